"""Guessing the period of an orbit from a window of its samples. Newton's method has the last word."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...dynamics.orbits import Orbits
from ...kernels.jit import inlined, jit
from ...kernels.vector import WIDTH, any_lane, gather, get, load, put, select, splat, store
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
    for window in np.flatnonzero(np.bincount(windows)).tolist():
        alike = positions[windows == window]
        at_once = max(_LEAST_AT_ONCE, _NUMBERS_AT_ONCE // (window * orbits.system.size))
        for first in range(0, len(alike), at_once):
            chosen = alike[first : first + at_once]
            with orbits.part(chosen) as some:
                guesses = _guess(some, window)
            parts.append(guesses._replace(position=chosen[guesses.position]))
    return Guesses._make(map(np.concatenate, zip(*parts, strict=True)))


def _guess(orbits: Orbits, window: int) -> Guesses:
    system = orbits.system
    size = system.size
    samples = orbits.sample_in_groups(window)
    noise = SAMPLING_NOISE * system.integrator.noise
    shifts, mismatch, summits = np.empty((3, len(samples) * WIDTH))
    work = _Work(
        weight=np.empty((size, WIDTH)), turn=np.empty((size, WIDTH)), mismatch=np.empty((window // 2 + 1, WIDTH))
    )
    _compare_shifts(samples, system.sizes, system.turns.take(orbits.cell, 0), noise, shifts, mismatch, work)
    _find_summits(samples, shifts, generic_basis(size)[0] / system.sizes, summits)

    position = np.flatnonzero((shifts[: len(orbits)] > 0) & (orbits.status == 0))
    returns = shifts[position].astype(np.int64)
    summit = summits[position].astype(np.int64)
    period = returns * 1.0
    if not system.kind.has_clock:
        period = (_picked(samples, position, window - 1) - _picked(samples, position, window - 1 - returns))[:, size]
    return Guesses(
        position=position,
        returns=returns,
        period=period,
        mismatch=mismatch[position],
        start=_picked(samples, position, summit - returns)[:, :size],
        image=_picked(samples, position, summit)[:, :size],
        to_summit=summit + returns - window,
    )


def _picked(samples: np.ndarray, orbits: np.ndarray, at: int | np.ndarray) -> np.ndarray:
    """One sample (orbit, column) of each of these orbits."""
    _, window, columns, _ = samples.shape
    firsts = (orbits // WIDTH * window + at) * columns * WIDTH + orbits % WIDTH
    return samples.take(np.add.outer(WIDTH * np.arange(columns), firsts)).T


class _Work(NamedTuple):
    """Room for the lanes of one group."""

    weight: np.ndarray  # (state, lane): one over the state's size in the window
    turn: np.ndarray  # (state, lane)
    mismatch: np.ndarray  # (shift, lane)


@inlined
def _sample(samples: np.ndarray, group: int, at: int, k: int) -> Any:
    return load(samples, ((group * samples.shape[1] + at) * samples.shape[2] + k) * WIDTH)


@inlined
def _weigh(samples: np.ndarray, group: int, sizes: np.ndarray, turn: np.ndarray, work: _Work) -> None:
    window = samples.shape[1]
    first = group * WIDTH
    for k in range(len(sizes)):
        own_turn = gather(turn, first * len(sizes) + k, len(sizes), len(turn) - first)
        least = LEAST_WINDOW_SIZE * sizes[k]
        own_size = select(own_turn > least, own_turn, least)
        for at in range(max(0, window - _SIZING_SAMPLES), window):
            value = abs(_sample(samples, group, at, k))
            own_size = select(value > own_size, value, own_size)
        put(work.turn, k, own_turn)
        put(work.weight, k, 1.0 / own_size)


@inlined
def _mismatch(samples: np.ndarray, group: int, shift: int, limit: Any, work: _Work) -> Any:
    """inf from the `limit` on. Several places are compared, as a rare infection looks constant for a while."""
    window = samples.shape[1]
    worst = splat(0.0)
    for place in range(_PLACES):
        at = window - 1 - place * (window - 1 - shift) // (_PLACES - 1)
        for k in range(len(work.weight)):
            gap = abs(_sample(samples, group, at, k) - _sample(samples, group, at - shift, k))
            other_way = abs(get(work.turn, k) - gap)
            gap = select(other_way < gap, other_way, gap) * get(work.weight, k)
            worst = select(gap < limit, select(gap > worst, gap, worst), np.inf)
        if not any_lane(worst < limit):
            break
    return worst


@jit
def _compare_shifts(
    samples: np.ndarray,
    sizes: np.ndarray,
    turn: np.ndarray,
    noise: float,
    shifts: np.ndarray,
    mismatches: np.ndarray,
    work: _Work,
) -> None:
    """Fill in the shift that best maps each orbit's window onto itself, or 0, and its mismatch.

    Every multiple of a period returns too, so it is the first shift that is about as close as the best, or as close
    as the integration's `noise` allows. `turn` (orbit, state) is the length of a full turn for angles, and else 0.
    """
    exact = EXACT_RETURN + noise
    for group in range(len(samples)):
        _weigh(samples, group, sizes, turn, work)
        best = splat(NEAR_RETURN)
        tried = 0
        while tried < samples.shape[1] // 2 and any_lane(best >= exact):
            tried += 1
            # A later shift only counts if it is the best, and none does after an exact return.
            mismatch = _mismatch(samples, group, tried, select(best < exact, 0.0, best), work)
            put(work.mismatch, tried, mismatch)
            best = select(mismatch < best, mismatch, best)

        chosen = splat(0.0)
        closeness = splat(0.0)
        for shift in range(tried, 0, -1):
            is_close = get(work.mismatch, shift) <= ABOUT_AS_CLOSE * best + exact
            chosen = select(is_close, shift, chosen)
            closeness = select(is_close, get(work.mismatch, shift), closeness)
        store(shifts, group * WIDTH, chosen)
        store(mismatches, group * WIDTH, closeness)


@jit
def _find_summits(samples: np.ndarray, laps: np.ndarray, upwards: np.ndarray, summits: np.ndarray) -> None:
    """Fill in where the highest sample of each orbit's last lap is."""
    last = samples.shape[1] - 1
    for group in range(len(samples)):
        lap = load(laps, group * WIDTH)
        summit = splat(last)
        highest = splat(-np.inf)
        at = last
        while any_lane(lap > last - at):
            height = splat(0.0)
            for k in range(len(upwards)):
                height = height + _sample(samples, group, at, k) * upwards[k]
            is_higher = (lap > last - at) & (height >= highest)
            highest = select(is_higher, height, highest)
            summit = select(is_higher, at, summit)
            at -= 1
        store(summits, group * WIDTH, summit)
