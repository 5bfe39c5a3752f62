"""The compiled loop for orbits that share a clock: it packs them into blocks, calls a kernel and inspects them.

An orbit's result never depends on which others share its block, so no result depends on how work is divided.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import layout as rows
from .blocks import load_cells, load_orbits, unload_orbits
from .guards import Limits, all_ordinary, any_suspect, inspect_lanes, orthonormalise
from .jit import inlined, inner, jit
from .lanes import Lanes, aligned_vectors
from .layout import BLOCK, FORCE, GROUPS, INTERVAL, OBSERVE, PREPARE, STEP, Layout
from .vector import WIDTH, any_lane, call_kernel, call_poll, get, least_lane, put, select, splat
from .watchers import NOTHING, SAMPLES, STAGED, SUMMARY, Watch, begin_summary, summarise_step, take_samples

# The columns of a cell after its parameters.
CELL_STRIDE = -3
CELL_ORIGIN = -2
CELL_STEPS = -1
_TABLE_STEPS = 4096  # the forcing is tabulated once for a period up to this long, and else as the lanes go
_OVERHEAD = 2  # a step of any block costs about as much as this many more groups
_MOST_WAITING = 0.08  # by which the longest period in a block of a flow may exceed the shortest
_LEAST_GROUPS = 2  # that keep the processor busy with a flow's steps
_STOPPED = _NEVER = -1
# Numba would compile a function once for a counter's first value, and again for the others.
_variable: Callable[[int], int] = np.int64  # type: ignore[assignment]


class Plan(NamedTuple):
    kernel: int  # addresses of C functions
    poll: int
    poll_every: int  # steps of a full block
    inspect_every: int
    renormalise: bool
    most_steps: int  # stop after this many, even inside a period


class _Batch(NamedTuple):
    """The orbits in the block at present, and where their forcing is in the table."""

    first: int
    size: int
    groups: int  # of WIDTH lanes
    steps: int  # in a period, of the lane that has most
    is_shared: bool  # whether all have the same forcing
    is_tabulated: bool  # whether the table holds a whole period of it
    spacing: int  # between the groups' parts of the table


@jit
def drive(
    plan: Plan,
    layout: Layout,
    limits: Limits,
    cells: np.ndarray,
    durations: np.ndarray,
    forcing_columns: np.ndarray,
    lanes: Lanes,
    periods: np.ndarray,
    watch: Watch,
    first: int,
    last: int,
) -> bool:
    """Advance each of the orbits from `first` to `last` by its number of `periods`. False if a poll said to stop.

    Each period adds its cell's entry in `durations` to an orbit's time.
    """
    for orbit in range(first, last):
        lanes.time[orbit] += periods[orbit] * durations[lanes.cell[orbit]]
    block = aligned_vectors(np.int64(GROUPS), layout.rows)
    own_tables = GROUPS if len(cells) > 1 else 1
    table = aligned_vectors(own_tables * (_TABLE_STEPS + INTERVAL) if layout.is_forced else 0, layout.table_rows)
    staged = aligned_vectors(STAGED * len(watch.columns), np.int64(GROUPS))
    block[:] = 0
    mixable = _is_paced(layout) and not (watch.mode == SAMPLES and watch.every == 0)
    work = _variable(0)
    tabulated_cell = _variable(-1)
    prepared = False
    while first < last:
        count, shared, steps = _next_block(cells, forcing_columns, lanes.cell, first, last, mixable)
        is_tabulated = layout.is_forced and steps <= _TABLE_STEPS
        entries = steps + INTERVAL if is_tabulated else INTERVAL
        batch = _Batch(
            first=first,
            size=count,
            groups=(count + WIDTH - 1) // WIDTH,
            steps=steps,
            is_shared=shared,
            is_tabulated=is_tabulated,
            spacing=0 if shared else entries * layout.table_rows * WIDTH,
        )
        if not prepared:  # with one cell, the first block is the largest
            for group in range(batch.groups):
                load_cells(block[group], layout, cells, lanes.cell, first + group * WIDTH, count - group * WIDTH)
            call_kernel(plan.kernel, PREPARE, block, table, (batch.groups, 0, 0, 0))
            prepared = len(cells) == 1
        is_in_table = tabulated_cell >= 0 and _alike(cells, forcing_columns, tabulated_cell, lanes.cell[first])
        if is_tabulated and not (shared and is_in_table):
            call_kernel(plan.kernel, FORCE, block, table, (1 if shared else batch.groups, batch.spacing, 0, entries))
        tabulated_cell = lanes.cell[first] if is_tabulated and shared else -1
        _load_batch(plan, layout, limits, block, batch, lanes, periods)
        if watch.mode == SUMMARY:
            begin_summary(block, layout)
        work = _run_batch(plan, layout, limits, block, table, staged, batch, lanes, watch, work)
        if work == _STOPPED:
            return False
        first += count
    return True


@inlined
def _is_paced(layout: Layout) -> bool:
    """Whether lanes may differ in their steps per period, so that some wait for the others at its end."""
    return layout.is_flow and layout.is_forced


@inlined
def _has_definitions(layout: Layout, watch: Watch) -> bool:
    """Whether any is among the watched columns. NumPy's `max` would take long to compile."""
    found = False
    for column in watch.columns:
        found |= column >= layout.states
    return found


@inner
def _run_batch(
    plan: Plan,
    layout: Layout,
    limits: Limits,
    block: np.ndarray,
    table: np.ndarray,
    staged: np.ndarray,
    batch: _Batch,
    lanes: Lanes,
    watch: Watch,
    work: int,
) -> int:
    """Step until every orbit has retired. Takes and returns the `work` since the last poll, or returns _STOPPED."""
    is_observed = watch.mode == SUMMARY or (watch.mode == SAMPLES and _has_definitions(layout, watch))
    # Counters, as a division for each would cost a tenth of a map's time.
    tick = end = phase = uninspected = unwatched = samples = _variable(0)
    is_ordinary = True
    while True:
        if tick == end:
            end = _retire(plan, layout, limits, block, batch, lanes, watch, tick)
            if end == _NEVER:
                return work
        span = min(plan.inspect_every - uninspected, end - tick)
        if _is_paced(layout):
            span = min(span, batch.steps - phase)
        if layout.is_forced and not batch.is_tabulated:
            groups = 1 if batch.is_shared else batch.groups
            call_kernel(plan.kernel, FORCE, block, table, (groups, batch.spacing, phase, span))
        if watch.mode == NOTHING:
            entry = phase if batch.is_tabulated else 0
            call_kernel(plan.kernel, STEP, block, table, (batch.groups, batch.spacing, entry, span))
        else:
            unwatched, samples = _step_watching(
                plan, layout, block, table, staged, batch, watch, is_observed, phase, span, unwatched, samples
            )
        tick += span
        uninspected += span
        if uninspected == plan.inspect_every or (_is_paced(layout) and phase + span == batch.steps):
            uninspected = 0
            if plan.renormalise:
                _renormalise(layout, block, batch, phase)
            is_ordinary = is_ordinary and all_ordinary(block, batch.groups, layout, limits)  # zeros and failures last
            if not is_ordinary and any_suspect(block, batch.groups, layout, limits.floor):
                inspect_lanes(block, batch.groups, layout, limits)
        if layout.is_forced:
            phase = (phase + span) % batch.steps
        work += span * (batch.groups + _OVERHEAD)
        if work > plan.poll_every * GROUPS:
            work = 0
            if call_poll(plan.poll):
                return _STOPPED


@inlined
def _step_watching(
    plan: Plan,
    layout: Layout,
    block: np.ndarray,
    table: np.ndarray,
    staged: np.ndarray,
    batch: _Batch,
    watch: Watch,
    is_observed: bool,
    phase: int,
    span: int,
    unwatched: int,
    samples: int,
) -> tuple[int, int]:
    """Take `span` steps, recording on the way. Returns the steps since the last record, and the samples so far."""
    every = max(1, watch.every * batch.steps)
    entry = phase if batch.is_tabulated else 0
    done = 0
    while done < span:
        if unwatched == 0 and is_observed:
            call_kernel(plan.kernel, OBSERVE, block, table, (batch.groups, batch.spacing, entry + done, 1))
        if watch.mode == SUMMARY:
            place = phase + done if _is_paced(layout) else 0
            summarise_step(block, batch.groups, layout, place, batch.first, batch.size, watch)
        elif unwatched == 0:
            take_samples(block, staged, layout, batch.first, batch.size, samples, watch)
            samples += 1
        run = min(span - done, every - unwatched)
        unwatched = 0 if unwatched + run == every else unwatched + run
        call_kernel(plan.kernel, STEP, block, table, (batch.groups, batch.spacing, entry + done, run))
        done += run
    return unwatched, samples


@inlined
def _renormalise(layout: Layout, block: np.ndarray, batch: _Batch, phase: int) -> None:
    """Orthonormalise the tangent vectors of the lanes that have moved since this `phase`."""
    if _is_paced(layout):
        for lane in range(batch.groups * WIDTH):
            has_moved = block[lane // WIDTH, rows.STEPS, lane % WIDTH] > phase
            block[lane // WIDTH, rows.ACTIVE, lane % WIDTH] = has_moved
    orthonormalise(block, batch.groups, layout)


@inlined
def _alike(cells: np.ndarray, columns: np.ndarray, one: int, other: int) -> bool:
    same = True
    for column in columns:
        same &= cells[one, column] == cells[other, column]
    return same


@inner
def _next_block(
    cells: np.ndarray, forcing_columns: np.ndarray, cell: np.ndarray, first: int, last: int, mixable: bool
) -> tuple[int, bool, int]:
    """How many orbits the next block takes, whether they share their forcing, and their most steps per period."""
    most = min(BLOCK, last - first)
    low = high = own = cells[cell[first], CELL_STEPS]
    if len(cells) == 1 or len(forcing_columns) == 0:
        return most, True, int(own)
    count = 1
    while count < most and _alike(cells, forcing_columns, cell[first], cell[first + count]):
        count += 1
    alike = count
    while count < most and alike < BLOCK // 2:
        steps = cells[cell[first + count], CELL_STEPS]
        # Lanes with a shorter period wait for the longest. That costs less than a group that is left partly empty.
        is_near = max(high, steps) < (1 + _MOST_WAITING) * min(low, steps)
        is_full = count % WIDTH == 0 and count >= _LEAST_GROUPS * WIDTH
        if steps != own and (not mixable or (is_full and not is_near)):
            break
        low = min(low, steps)
        high = max(high, steps)
        count = count + 1
    return count, count == alike, int(high)


@inner
def _load_batch(
    plan: Plan, layout: Layout, limits: Limits, block: np.ndarray, batch: _Batch, lanes: Lanes, periods: np.ndarray
) -> None:
    for group in range(batch.groups):
        first = batch.first + group * WIDTH
        count = batch.size - group * WIDTH
        load_orbits(block[group], layout, limits, lanes, first, count)
        for lane in range(WIDTH):
            end = min(periods[first + lane] * batch.steps, plan.most_steps) if lane < count else _NEVER
            block[group, rows.END, lane] = end


@inner
def _retire(
    plan: Plan, layout: Layout, limits: Limits, block: np.ndarray, batch: _Batch, lanes: Lanes, watch: Watch, tick: int
) -> int:
    """Write back the orbits that end at this tick. Returns the tick at which the next ones end, or _NEVER."""
    soonest = splat(np.inf)
    is_ending = False
    for group in range(batch.groups):
        end = get(block[group], rows.END)
        put(block[group], rows.ACTIVE, select(end == tick, 1.0, 0.0))
        soonest = select((end > tick) & (end < soonest), end, soonest)
        is_ending |= any_lane(end == tick)
    if is_ending and plan.renormalise and not _is_paced(layout) and tick % plan.inspect_every:
        orthonormalise(block, batch.groups, layout)
    for group in range(batch.groups):
        if any_lane(get(block[group], rows.ACTIVE) > 0.0):
            first = batch.first + group * WIDTH
            count = batch.size - group * WIDTH
            unload_orbits(block[group], layout, limits, lanes, watch, first, count)
        put(block[group], rows.ACTIVE, splat(1.0))
    next_end = least_lane(soonest)
    return int(next_end) if next_end < np.inf else _NEVER
