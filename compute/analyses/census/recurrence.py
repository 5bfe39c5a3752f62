"""Guessing the period of an orbit from a window of its samples. Newton's method has the last word."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...dynamics.orbits import Orbits
from ...kernels.jit import inner, jit
from .linear import generic_basis
from .tolerances import ABOUT_AS_CLOSE, EXACT_RETURN, LEAST_WINDOW_SIZE, NEAR_RETURN, SAMPLING_NOISE

_PLACES = 8  # in a window, at which it is compared with itself shifted
_SIZING_SAMPLES = 32  # the last of a window, which give each state's size in it
_NUMBERS_AT_ONCE = 250_000  # in the samples of some orbits, so that they stay in the processor's cache
_LEAST_AT_ONCE = 256  # orbits, so that threads have enough to share


class Guesses(NamedTuple):
    """The orbits that nearly repeat. Each lap is taken from its *summit*, a point that no shift in phase changes."""

    position: np.ndarray  # among the orbits
    returns: np.ndarray  # the periods in a lap
    period: np.ndarray  # its length: in periods given a clock, and else in time
    mismatch: np.ndarray  # between laps, as a share of the states' sizes in the window
    start: np.ndarray  # (guess, state): the last summit but one
    image: np.ndarray  # the last summit
    to_summit: np.ndarray  # the periods from where the orbit is now to its next summit

    def taken(self, chosen: np.ndarray) -> Guesses:
        return Guesses._make(part.take(chosen, axis=0) for part in self)


def guess_cycles(orbits: Orbits, positions: np.ndarray, windows: np.ndarray) -> Guesses:
    """Advance the orbits at these positions in place, each through its window, where cycles half as long show."""
    parts = []
    for window in np.unique(windows).tolist():
        alike = positions[windows == window]
        at_once = max(_LEAST_AT_ONCE, _NUMBERS_AT_ONCE // (window * orbits.system.size))
        for first in range(0, len(alike), at_once):
            chosen = alike[first : first + at_once]
            some = orbits[chosen]
            guesses = _guess(some, window)
            orbits[chosen] = some
            parts.append(guesses._replace(position=chosen[guesses.position]))
    return Guesses._make(map(np.concatenate, zip(*parts, strict=True)))


def _guess(orbits: Orbits, window: int) -> Guesses:
    system = orbits.system
    samples, times = orbits.sample_with_times(window)
    noise = SAMPLING_NOISE * system.integrator.noise
    returns, mismatch = _likely_periods(samples, system.sizes, system.turns[orbits.cell], noise)
    returns[orbits.status != 0] = 0
    position = np.flatnonzero(returns)
    returns = returns[position]
    summit, start, image = _last_laps(samples, position, returns, generic_basis(system.size)[0] / system.sizes)
    return Guesses(
        position=position,
        returns=returns,
        period=returns * 1.0 if system.kind.has_clock else times[position, -1] - times[position, -1 - returns],
        mismatch=mismatch[position],
        start=start,
        image=image,
        to_summit=summit + returns - window,
    )


def _last_laps(
    samples: np.ndarray, orbits: np.ndarray, returns: np.ndarray, upwards: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the highest of each orbit's last so many samples is, the state a lap before, and the state there."""
    _, window, size = samples.shape
    summits = np.full(len(orbits), window - 1)
    _find_summits(samples, orbits, window - returns, returns, upwards, summits, np.full(len(orbits), -np.inf))
    rows = samples.reshape(-1, size)
    at_summits = orbits * window + summits
    return summits, rows.take(at_summits - returns, axis=0), rows.take(at_summits, axis=0)


@jit
def _find_summits(
    samples: np.ndarray,
    orbits: np.ndarray,
    firsts: np.ndarray,
    lengths: np.ndarray,
    upwards: np.ndarray,
    summits: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Fill in where the highest of a stretch of each orbit's samples is, and its height."""
    for own in range(len(orbits)):
        for at in range(firsts[own], firsts[own] + lengths[own]):
            height = 0.0
            for k in range(len(upwards)):
                height += samples[orbits[own], at, k] * upwards[k]
            if height > heights[own]:
                heights[own] = height
                summits[own] = at


@inner
def _mismatch(samples: np.ndarray, orbit: int, shift: int, weight: np.ndarray, turn: np.ndarray, limit: float) -> float:
    """inf from the `limit` on. Several places are compared, as a rare infection looks constant for a while."""
    window = samples.shape[1]
    worst = 0.0
    for place in range(_PLACES):
        at = window - 1 - place * (window - 1 - shift) // (_PLACES - 1)
        for k in range(len(weight)):
            gap = abs(samples[orbit, at, k] - samples[orbit, at - shift, k])
            if turn[orbit, k]:
                gap = min(gap, abs(turn[orbit, k] - gap))
            if not gap * weight[k] < limit:
                return np.inf
            worst = max(worst, gap * weight[k])
    return worst


def _likely_periods(
    samples: np.ndarray, sizes: np.ndarray, turn: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """For samples (orbit, period, state), the shift that best maps each window onto itself, or 0, and its mismatch.

    Every multiple of a period returns too, so it is the first shift that is about as close as the best, or as close
    as the integration's `noise` allows. `turn` (orbit, state) is the length of a full turn for angles, and else 0.
    """
    orbits, window, size = samples.shape
    periods = np.zeros(orbits, np.int64)
    closeness = np.zeros(orbits)
    _compare_shifts(samples, sizes, turn, noise, periods, closeness, np.empty(window // 2 + 1), np.empty(size))
    return periods, closeness


@jit
def _compare_shifts(
    samples: np.ndarray,
    sizes: np.ndarray,
    turn: np.ndarray,
    noise: float,
    periods: np.ndarray,
    closeness: np.ndarray,
    mismatch: np.ndarray,
    weight: np.ndarray,
) -> None:
    """`mismatch` is room for a number for each shift, and `weight` for each state."""
    orbits, window, size = samples.shape
    for orbit in range(orbits):
        screened = 0  # the state that moves most for its size, by which most shifts are turned down at a glance
        most_motion = -1.0
        for k in range(size):
            own_size = max(LEAST_WINDOW_SIZE * sizes[k], turn[orbit, k])
            for at in range(max(0, window - _SIZING_SAMPLES), window):
                own_size = max(own_size, abs(samples[orbit, at, k]))
            weight[k] = 1 / own_size
            motion = abs(samples[orbit, window - 1, k] - samples[orbit, window - 2, k]) * weight[k]
            if motion > most_motion and not turn[orbit, k]:
                screened = k
                most_motion = motion
        last = samples[orbit, window - 1, screened]
        screening = 0.0 if turn[orbit, screened] else weight[screened]
        best = np.inf
        limit = NEAR_RETURN
        tried = 0
        while tried < window // 2 and best >= EXACT_RETURN + noise:
            tried += 1
            mismatch[tried] = np.inf
            if abs(samples[orbit, window - 1 - tried, screened] - last) * screening < limit:
                mismatch[tried] = _mismatch(samples, orbit, tried, weight, turn, limit)
                best = min(best, mismatch[tried])
                limit = min(limit, best)  # a later shift only counts if it is the best
        for shift in range(tried if best < np.inf else 0, 0, -1):
            if mismatch[shift] <= ABOUT_AS_CLOSE * best + EXACT_RETURN + noise:
                periods[orbit] = shift
                closeness[orbit] = mismatch[shift]


def supports(samples: np.ndarray, lengths: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far each cycle reaches in each of the `directions`, which is the same from whatever phase it starts.

    In generic directions only the same cycle reaches equally far.
    """
    orbits = np.arange(len(lengths))
    reach = np.full((len(directions), len(lengths)), -np.inf)
    for direction, heights in zip(directions, reach, strict=True):
        _find_summits(samples, orbits, np.zeros_like(orbits), lengths, direction.copy(), orbits.copy(), heights)
    return reach.T
