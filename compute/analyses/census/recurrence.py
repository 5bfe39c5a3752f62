"""Guessing the period of an orbit from a window of its samples. Newton's method has the last word."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...common.execution import spare_threads
from ...dynamics.orbits import Orbits
from ...kernels.jit import filling, inlined
from ...kernels.layout import BLOCK
from ...kernels.vector import WIDTH, any_lane, gather, get, load, put, select, splat, store
from .linear import generic_basis
from .tolerances import ABOUT_AS_CLOSE, EXACT_RETURN, LEAST_WINDOW_SIZE, NEAR_RETURN, SAMPLING_NOISE

_PLACES = 8  # in a window, at which it is compared with itself shifted
_SIZING_SAMPLES = 32  # the last of a window, which give each state's size in it
_NUMBERS_AT_ONCE = 80_000  # in the samples of some orbits, so that they stay in the processor's cache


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


class _Returns(NamedTuple):
    """What the windows show, for each of some orbits and then for the lanes that are left over."""

    shift: np.ndarray  # that best maps the window onto itself, or 0
    mismatch: np.ndarray
    summit: np.ndarray  # its place in the window
    start: np.ndarray  # (orbit, state)
    image: np.ndarray
    duration: np.ndarray  # of the last lap, for a kind without a clock


def guess_cycles(orbits: Orbits, positions: np.ndarray, windows: np.ndarray) -> Guesses:
    """Advance the orbits at these positions in place, each through its window, where cycles half as long show."""
    lengths = np.flatnonzero(np.bincount(windows)).tolist()
    if len(lengths) == 1:
        return _guess(orbits, positions, lengths[0])
    parts = [_guess(orbits, positions[windows == window], window) for window in lengths]
    return Guesses._make(map(np.concatenate, zip(*parts, strict=True)))


def _guess(orbits: Orbits, positions: np.ndarray, window: int) -> Guesses:
    system = orbits.system
    size = system.size
    noise = SAMPLING_NOISE * system.integrator.noise
    upwards = generic_basis(size)[0] / system.sizes
    room = len(positions) + WIDTH
    shift, mismatch, summit, duration = np.empty((4, room))
    start, image = np.empty((2, room, size))
    seen = _Returns(shift=shift, mismatch=mismatch, summit=summit, start=start, image=image, duration=duration)
    work = _Work(
        weight=np.empty((size, WIDTH)), turn=np.empty((size, WIDTH)), mismatch=np.empty((window // 2 + 1, WIDTH))
    )
    at_once = max(BLOCK * spare_threads(), _NUMBERS_AT_ONCE // (window * size * WIDTH) * WIDTH)
    for first in range(0, len(positions), at_once):
        with orbits.part(positions[first : first + at_once]) as some:
            samples = some.sample_in_groups(window)
        _read_windows(samples, system.sizes, system.turns.take(some.cell, 0), noise, upwards, seen, first, work)

    found = np.flatnonzero((shift[: len(positions)] > 0) & (orbits.status[positions] == 0))
    returns = shift[found].astype(np.int64)
    return Guesses(
        position=positions[found],
        returns=returns,
        period=shift[found] if system.kind.has_clock else duration[found],
        mismatch=mismatch[found],
        start=start.take(found, 0),
        image=image.take(found, 0),
        to_summit=summit[found].astype(np.int64) + returns - window,
    )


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


@inlined
def _best_shift(samples: np.ndarray, group: int, noise: float, work: _Work) -> tuple[Any, Any]:
    """The shift that best maps each lane's window onto itself, or 0, and its mismatch.

    Every multiple of a period returns too, so it is the first shift that is about as close as the best, or as close
    as the integration's `noise` allows.
    """
    exact = EXACT_RETURN + noise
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
    return chosen, closeness


@inlined
def _summit(samples: np.ndarray, group: int, lap: Any, upwards: np.ndarray) -> Any:
    """Where the highest sample of each lane's last lap is."""
    at = last = samples.shape[1] - 1
    summit = splat(last)
    highest = splat(-np.inf)
    while any_lane(lap > last - at):
        height = splat(0.0)
        for k in range(len(upwards)):
            height = height + _sample(samples, group, at, k) * upwards[k]
        is_higher = (lap > last - at) & (height >= highest)
        highest = select(is_higher, height, highest)
        summit = select(is_higher, at, summit)
        at -= 1
    return summit


@filling
def _read_windows(
    samples: np.ndarray,
    sizes: np.ndarray,
    turn: np.ndarray,
    noise: float,
    upwards: np.ndarray,
    seen: _Returns,
    first: int,
    work: _Work,
) -> None:
    """Fill in `seen` from the `first` orbit on.

    `turn` (orbit, state) is the length of a full turn for angles, and else 0. The samples' last column may be the time.
    """
    last = samples.shape[1] - 1
    for group in range(len(samples)):
        _weigh(samples, group, sizes, turn, work)
        shifts, mismatch = _best_shift(samples, group, noise, work)
        store(seen.shift, first + group * WIDTH, shifts)
        store(seen.mismatch, first + group * WIDTH, mismatch)
        store(seen.summit, first + group * WIDTH, _summit(samples, group, shifts, upwards))
        for lane in range(WIDTH):
            orbit = first + group * WIDTH + lane
            shift = int(seen.shift[orbit])
            summit = int(seen.summit[orbit])
            seen.duration[orbit] = samples[group, last, -1, lane] - samples[group, last - shift, -1, lane]
            for k in range(len(sizes)):
                seen.start[orbit, k] = samples[group, summit - shift, k, lane]
                seen.image[orbit, k] = samples[group, summit, k, lane]
