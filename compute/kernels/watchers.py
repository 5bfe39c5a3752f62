"""What the driver can record while lanes advance: samples, or each observable's extremes, sum and peaks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .guards import RARE
from .jit import inlined, inner
from .layout import BLOCK, DEPTH, LIVE, STATES, STEPS, Layout
from .vector import WIDTH, any_lane, first_lanes, load, prefetch, scatter, select, splat, store, transpose

NOTHING, SAMPLES, SUMMARY = range(3)
# The axes of samples. The second order is quicker to write for one column, and the third for any number.
(
    BY_ORBIT,  # (orbit, sample, column)
    BY_TIME,  # (sample, orbit, column)
    BY_GROUP,  # (group, sample, column and lane), with WIDTH orbits in each group
) = range(3)
STAGED = 16  # samples that are written out together
_AHEAD = 6  # samples


class Watch(NamedTuple):
    mode: int
    every: int  # periods between samples; 0 for every step
    columns: np.ndarray  # the observables to sample, or the one whose peaks to find
    samples: np.ndarray  # peaks, for a summary
    order: int  # of the samples' axes
    summary: np.ndarray  # (lane, least | greatest | sum, observable)
    peak_counts: np.ndarray


@inlined
def take_samples(
    block: np.ndarray, staged: np.ndarray, layout: Layout, first: int, count: int, index: int, watch: Watch
) -> None:
    """Record one sample of each lane. Those that go orbit by orbit wait in `staged` (sample and column, lane)."""
    columns = watch.columns
    samples = watch.samples
    orbits = samples.shape[1]  # if they are by time
    group_length = samples.shape[1] * samples.shape[2]  # if they are by group
    for column in range(len(columns)):
        row = (STATES + columns[column]) * WIDTH
        waiting = (index % STAGED * len(columns) + column) * BLOCK
        if watch.order == BY_GROUP and first % WIDTH == 0:  # the usual case, which is quicker in a loop of its own
            to = first // WIDTH * group_length + (index * len(columns) + column) * WIDTH
            for group in range((count + WIDTH - 1) // WIDTH):
                store(samples, to + group * group_length, _shown(block, group * WIDTH * layout.rows, row))
            continue
        for lane in range(0, count, WIDTH):
            value = _shown(block, lane * layout.rows, row)
            to = index * orbits + first + lane
            if watch.order == BY_ORBIT:
                store(staged, waiting + lane, value)
            elif watch.order == BY_GROUP:
                _store_in_groups(samples, first + lane, count - lane, index * len(columns) + column, value)
            elif lane + WIDTH <= count:
                store(samples, to, value)
                prefetch(samples, to + _AHEAD * orbits)  # too far away for the processor to foresee
            else:
                scatter(samples, to, 1, first_lanes(count - lane), value)
    if watch.order == BY_ORBIT and (index % STAGED == STAGED - 1 or index == samples.shape[1] - 1):
        _write_staged(staged, samples, first, count, index - index % STAGED, index + 1)


@inlined
def _shown(block: np.ndarray, at: int, row: int) -> Any:
    """An observable of the group that begins `at` this place: 0 where it was lifted, and NaN where no orbit lives."""
    value = load(block, at + row)
    value = select((load(block, at + DEPTH * WIDTH) > 0.0) & (abs(value) < RARE), 0.0, value)
    return select(load(block, at + LIVE * WIDTH) > 0.0, value, np.nan)


@inlined
def _store_in_groups(samples: np.ndarray, first: int, count: int, row: int, value: Any) -> None:
    """Write a number of each of `count` orbits from the `first`, which need not be the first of its group."""
    group_length = samples.shape[1] * samples.shape[2]
    skipped = first % WIDTH
    to = first // WIDTH * group_length + row * WIDTH + skipped
    _store_some(samples, to, min(count, WIDTH - skipped), value)
    if skipped:
        scatter(samples, to + group_length - WIDTH, 1, first_lanes(count) & ~first_lanes(WIDTH - skipped), value)


@inlined
def _store_some(samples: np.ndarray, to: int, count: int, value: Any) -> None:
    if count >= WIDTH:
        store(samples, to, value)
    else:
        scatter(samples, to, 1, first_lanes(count), value)


@inner
def _write_staged(staged: np.ndarray, samples: np.ndarray, first: int, count: int, since: int, until: int) -> None:
    """Writing one number at a time to each orbit's row would be several times slower, as the rows lie far apart.

    For the same reason, the places of the next writing are fetched ahead: further on, or in the next block's rows.
    """
    _, length, columns = samples.shape
    numbers = (until - since) * columns
    for group in range(0, count, WIDTH):
        for done in range(0, numbers, WIDTH):
            transpose(staged, done * BLOCK + group, BLOCK)
            for lane in range(min(WIDTH, count - group)):
                to = ((first + group + lane) * length + since) * columns + done
                _store_some(samples, to, numbers - done, load(staged, (done + lane) * BLOCK + group))
                prefetch(samples, to + (STAGED * columns if until < length else (BLOCK * length - since) * columns))


@inner
def begin_summary(block: np.ndarray, layout: Layout) -> None:
    first = layout.watch_row
    count = layout.observables
    for group in range(len(block)):
        for row in range(layout.scratch_row - first):
            for lane in range(WIDTH):
                block[group, first + row, lane] = (np.inf, -np.inf, 0.0, np.nan)[min(row // count, 3)]


@inner
def summarise_step(
    block: np.ndarray, groups: int, layout: Layout, phase: int, first: int, count: int, watch: Watch
) -> None:
    size = layout.observables * WIDTH
    for group in range(groups):
        at = group * layout.rows * WIDTH
        active = (load(block, at + STEPS * WIDTH) > phase) & (load(block, at + LIVE * WIDTH) > 0.0)
        hidden = select(load(block, at + DEPTH * WIDTH) > 0.0, RARE, 0.0)
        least = at + layout.watch_row * WIDTH
        for k in range(0, size, WIDTH):
            value = load(block, at + STATES * WIDTH + k)
            value = select(abs(value) < hidden, 0.0, value)
            low = load(block, least + k)
            high = load(block, least + size + k)
            store(block, least + k, select(active & (value < low), value, low))
            store(block, least + size + k, select(active & (value > high), value, high))
            store(block, least + 2 * size + k, load(block, least + 2 * size + k) + select(active, value, 0.0))
        if watch.samples.shape[1] == 0:  # no peaks are wanted
            continue
        window = least + 3 * size
        newer = load(block, at + (STATES + watch.columns[0]) * WIDTH)
        newer = select(abs(newer) < hidden, splat(0.0), newer)
        for k in range(4 * WIDTH, -1, -WIDTH):
            older = load(block, window + k)
            store(block, window + k, select(active, newer, older))
            newer = older
        middle = load(block, window + 2 * WIDTH)
        if any_lane(active & (middle > load(block, window + WIDTH)) & (middle >= load(block, window + 3 * WIDTH))):
            for lane in range(min(WIDTH, count - group * WIDTH)):
                if block[group, STEPS, lane] > phase and block[group, LIVE, lane]:
                    _note_peak(block, group, lane, layout, first + group * WIDTH + lane, watch)


@inner
def _note_peak(block: np.ndarray, group: int, lane: int, layout: Layout, orbit: int, watch: Watch) -> None:
    row = layout.watch_row + 3 * layout.observables
    a = block[group, row, lane]
    b = block[group, row + 1, lane]
    c = block[group, row + 2, lane]
    d = block[group, row + 3, lane]
    e = block[group, row + 4, lane]
    if c > b and c >= d and a == a:
        if watch.peak_counts[orbit] < watch.samples.shape[1]:
            watch.samples[orbit, watch.peak_counts[orbit], 0] = _summit(a, b, c, d, e) if layout.is_flow else c
        watch.peak_counts[orbit] += 1


@inner
def _summit(a: float, b: float, c: float, d: float, e: float) -> float:
    """The top of the quartic through five equally spaced values, which is as accurate as the Runge–Kutta step."""
    if c == d == e:  # a plateau, as where a definition is capped
        return c
    linear = (8 * (d - b) - (e - a)) / 12
    square = (16 * (d + b) - (e + a) - 30 * c) / 24
    cubic = ((e - a) - 2 * (d - b)) / 12
    quartic = ((e + a) - 4 * (d + b) + 6 * c) / 24
    x = (d - b) / (2 * (2 * c - d - b))
    for _ in range(2):
        x -= (linear + x * (2 * square + x * (3 * cubic + 4 * x * quartic))) / (
            2 * square + x * (6 * cubic + 12 * x * quartic)
        )
    return max(c, c + x * (linear + x * (square + x * (cubic + x * quartic)))) if abs(x) <= 1 else c
