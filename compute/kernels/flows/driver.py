"""The compiled loop that advances a flow's orbits. A lane whose orbit has arrived takes the next one that waits.

Every decision is made lane by lane, so an orbit's result never depends on which others share its group.

Time goes by in *periods*. For a forced flow that is the forcing period. For any other it is the time until the next
peak of a generic sum of the states, which is a Poincaré section, or until a `lull` has passed without one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...common.outcomes import DIVERGED, LEFT_DOMAIN, UNDECIDED
from ..jit import inner, jit
from ..lanes import Lanes, aligned_vectors
from ..vector import WIDTH, any_lane, call_poll, get, put, put_where, select, splat
from . import workspace as row
from .events import fire
from .field import run_task, set_time
from .stepping import Stepping, take_step
from .watchers import AT_TIMES, EACH_PERIOD, SUMMARY, FlowWatch, begin_summary, watch_present
from .workspace import REMEMBERED, SUMMARY_ROWS, Flow, Traits

_BESIDE_A_JUMP = 1e-13  # relative; the equations are evaluated this far inside a smooth stretch of time
_TINY_STEP = 1e-13  # of the model's fastest time scale
_MOST_TINY_STEPS = 500  # in a row; then the equations are singular there
_ATTEMPTS_PER_CHECK = 200_000
# The share of the way to the next stop that those attempts must cover, in one period or in a span of time.
_LEAST_PROGRESS = 0.1
_LEAST_PROGRESS_IN_TIME = 1e-3


class Schedule(NamedTuple):
    """Arrays with one entry for each cell."""

    parameters: np.ndarray
    period: np.ndarray  # of the forcing, or inf
    longest: np.ndarray  # step
    stops: np.ndarray  # (cell, k): the times of jumps and events, sorted, and ending in inf
    actions: np.ndarray  # (cell, k): bits of the events at each stop


class Goal(NamedTuple):
    """Each orbit goes from its `clock` through so many `periods`, and then on until its clock reads `end`."""

    clock: np.ndarray  # updated in place
    periods: np.ndarray
    end: np.ndarray


class FlowLimits(NamedTuple):
    sizes: np.ndarray
    section: np.ndarray
    lull: float
    ceiling: float  # a state above this has diverged
    has_domain: bool
    tolerance: float  # how far outside the domain rounding may carry a state
    steps_per_poll: int


@inner
def _aim(work: np.ndarray, lane: int, cell: int, stop: int, end: float, schedule: Schedule, lull: float) -> None:
    """Set the lane's next STOP, and the stretch of time in which its equations are smooth."""
    earliest = schedule.stops[cell, stop - 1] if stop else 0.0
    latest = min(schedule.stops[cell, stop], schedule.period[cell])
    margin = _BESIDE_A_JUMP * (latest if latest < np.inf else earliest)
    work[row.EARLIEST, lane] = earliest + margin + 1e-300
    work[row.LATEST, lane] = latest - margin
    work[row.STOP, lane] = min(latest, work[row.CLOCK, lane] + lull if work[row.PERIODS, lane] else end)
    work[row.CHECKPOINT, lane] = work[row.CLOCK, lane]
    work[row.ATTEMPTS, lane] = 0.0


@inner
def _load(work: np.ndarray, flow: Flow, lane: int, orbit: int, lanes: Lanes, goal: Goal, schedule: Schedule) -> int:
    """Put an orbit in a lane. Returns the position of its next stop."""
    rows = flow.rows
    cell = lanes.cell[orbit]
    clock = goal.clock[orbit]
    for k in range(REMEMBERED, row.FIRST_FREE_ROW):
        work[k, lane] = 0.0
    for k in range(REMEMBERED):
        work[k, lane] = lanes.memory[orbit, k]
    work[row.LIVE, lane] = work[row.DUE, lane] = 1.0
    work[row.CLOCK, lane] = clock
    work[row.OFFSET, lane] = -clock
    work[row.PERIODS, lane] = goal.periods[orbit]
    for k in range(schedule.parameters.shape[1]):
        work[rows.parameters + k, lane] = schedule.parameters[cell, k]
    for k in range(flow.conditions):
        work[rows.gaps_before + k, lane] = np.inf  # a condition that holds at the start has not turned true
    for k in range(flow.states):
        work[rows.now + k, lane] = lanes.state[orbit, k]
        work[rows.depth + k, lane] = lanes.memory[orbit, REMEMBERED + k]
    for vector in range(flow.vectors):
        work[rows.growth + vector, lane] = lanes.growth[orbit, vector]
        work[rows.growth + flow.vectors + vector, lane] = 1.0
        for k in range(flow.states):
            work[rows.now + (1 + vector) * flow.states + k, lane] = lanes.tangent[orbit, vector, k]
    begin_summary(work, flow, lane)
    stop = 0
    while schedule.stops[cell, stop] <= clock:
        stop += 1
    return stop


@inner
def _unload(work: np.ndarray, flow: Flow, lane: int, orbit: int, lanes: Lanes, goal: Goal, watch: FlowWatch) -> None:
    rows = flow.rows
    sunk = 0
    goal.clock[orbit] = work[row.CLOCK, lane]
    lanes.time[orbit] += work[row.OFFSET, lane] + work[row.CLOCK, lane]
    for k in range(REMEMBERED):
        lanes.memory[orbit, k] = work[k, lane]
    for k in range(flow.states):
        lanes.state[orbit, k] = np.nan if lanes.status[orbit] == DIVERGED else work[rows.now + k, lane]
        lanes.memory[orbit, REMEMBERED + k] = work[rows.depth + k, lane]
        if work[rows.depth + k, lane] > 0:
            sunk |= 1 << k
    lanes.sunk[orbit] = sunk
    for vector in range(flow.vectors):
        held = work[rows.growth + flow.vectors + vector, lane]
        lanes.growth[orbit, vector] = work[rows.growth + vector, lane] + np.log(held)
        for k in range(flow.states):
            lanes.tangent[orbit, vector, k] = work[rows.now + (1 + vector) * flow.states + k, lane]
    for part in range(watch.summary.shape[1] if watch.mode == SUMMARY else 0):
        for k in range(flow.observables):
            watch.summary[orbit, part, k] = work[rows.summary + k * SUMMARY_ROWS + part, lane]


@inner
def _pass_stop(work: np.ndarray, lane: int, cell: int, stop: int, schedule: Schedule, has_sections: bool) -> int:
    """Note what happens at the stop that a lane has reached. Returns the position of the next one."""
    events = np.int64(work[row.FIRING, lane])
    period_ends = has_sections and work[row.PERIODS, lane] > 0
    while work[row.CLOCK, lane] >= schedule.stops[cell, stop]:
        events |= schedule.actions[cell, stop]
        stop += 1
    if work[row.CLOCK, lane] >= schedule.period[cell]:
        work[row.OFFSET, lane] += schedule.period[cell]
        work[row.CLOCK, lane] = 0.0
        period_ends = True
        stop = 0
    if period_ends:
        work[row.PERIODS, lane] -= 1.0
        work[row.DUE, lane] = 1.0
    work[row.FIRING, lane] = events
    return stop


@inner
def _failures(work: np.ndarray, flow: Flow, stepping: Stepping, limits: FlowLimits) -> Any:
    """For each lane 0, or the code of what has become of its orbit."""
    code = splat(0.0)
    if limits.has_domain:
        run_task(work, flow, row.MARGIN, flow.rows.now, flow.rows.now, flow.vectors)
        code = select(get(work, row.CLEARANCE) < -limits.tolerance, LEFT_DOMAIN, code)
    if not stepping.fixed_step:
        clock = get(work, row.CLOCK)
        checkpoint = get(work, row.CHECKPOINT)
        checked = get(work, row.ATTEMPTS) >= _ATTEMPTS_PER_CHECK
        wanted = select(get(work, row.PERIODS) > 0.0, _LEAST_PROGRESS, _LEAST_PROGRESS_IN_TIME)
        code = select(checked & (clock - checkpoint < wanted * (get(work, row.STOP) - checkpoint)), UNDECIDED, code)
        put(work, row.ATTEMPTS, select(checked, 0.0, get(work, row.ATTEMPTS) + 1.0))
        put_where(work, row.CHECKPOINT, checked, clock)
        is_tiny = ~(get(work, row.STEP) * stepping.fastest_rate > _TINY_STEP)
        put(work, row.TINY_STEPS, select(is_tiny, get(work, row.TINY_STEPS) + 1.0, 0.0))
        code = select(get(work, row.TINY_STEPS) > _MOST_TINY_STEPS, DIVERGED, code)
    for k in range(flow.states):
        code = select(abs(get(work, flow.rows.now + k)) <= limits.ceiling, code, DIVERGED)
    return select(get(work, row.LIVE) > 0.0, code, 0.0)


@jit
def drive_flow(
    flow: Flow,
    traits: Traits,
    stepping: Stepping,
    limits: FlowLimits,
    schedule: Schedule,
    lanes: Lanes,
    goal: Goal,
    watch: FlowWatch,
    poll: int,
    first: int,
    last: int,
) -> bool:
    """Take each of the orbits from `first` to `last` to its goal. False if the C function at `poll` said to stop."""
    rows = flow.rows
    work = aligned_vectors(np.int64(1), rows.total)[0]
    work[:] = 0.0
    for k in range(flow.states):
        put(work, rows.sizes + k, splat(limits.sizes[k]))
        put(work, rows.per_size + k, splat(1.0 / limits.sizes[k]))
        put(work, rows.section + k, splat(limits.section[k]))
    orbits = np.full(WIDTH, -1)
    stops = np.zeros(WIDTH, np.int64)
    notes = np.zeros((3, WIDTH))  # each lane's longest step, failure and return to the section
    steps = 0
    while True:
        # Fill the empty lanes.
        is_loaded = False
        for lane in range(WIDTH):
            while orbits[lane] < 0 and first < last:
                if lanes.status[first] == 0 or lanes.status[first] == LEFT_DOMAIN:
                    orbits[lane] = first
                    stops[lane] = _load(work, flow, lane, first, lanes, goal, schedule)
                    _aim(work, lane, lanes.cell[first], stops[lane], goal.end[first], schedule, limits.lull)
                    notes[0, lane] = schedule.longest[lanes.cell[first]]
                    is_loaded = True
                first += 1
        live = get(work, row.LIVE) > 0.0
        if not any_lane(live):
            return True
        if is_loaded:
            run_task(work, flow, row.PREPARE, rows.now, rows.now, flow.vectors)

        # Step until some orbit needs attention.
        arrived = live & (get(work, row.PERIODS) == 0.0) & (get(work, row.CLOCK) >= get(work, row.STOP))
        due = live & (get(work, row.DUE) > 0.0)
        if watch.mode == EACH_PERIOD and any_lane(due):
            watch_present(work, flow, watch, orbits, due)
        put(work, row.DUE, splat(0.0))
        if any_lane(arrived):
            if watch.mode >= AT_TIMES and watch.mode != SUMMARY:
                watch_present(work, flow, watch, orbits, arrived)
            for lane in range(WIDTH):
                if orbits[lane] >= 0 and work[row.PERIODS, lane] == 0 and work[row.CLOCK, lane] >= work[row.STOP, lane]:
                    _unload(work, flow, lane, orbits[lane], lanes, goal, watch)
                    work[row.LIVE, lane] = 0.0
                    orbits[lane] = -1
            continue
        while True:
            returned = take_step(work, flow, traits, stepping, watch, orbits, get(notes, 0))
            failure = _failures(work, flow, stepping, limits)
            stopped = returned | (live & (get(work, row.CLOCK) >= get(work, row.STOP)))
            steps += 1
            if steps % limits.steps_per_poll == 0 and call_poll(poll):
                return False
            if any_lane(stopped | (failure != 0.0) | (get(work, row.FIRING) > 0.0)):
                break

        # Attend to those.
        put(notes, 1, failure)
        put(notes, 2, select(stopped, 1.0, 0.0))
        for lane in range(WIDTH):
            orbit = orbits[lane]
            if notes[1, lane]:
                lanes.status[orbit] = np.int64(notes[1, lane])
            if notes[1, lane] and notes[1, lane] != LEFT_DOMAIN:
                _unload(work, flow, lane, orbit, lanes, goal, watch)
                work[row.LIVE, lane] = work[row.FIRING, lane] = 0.0
                orbits[lane] = -1
            elif notes[2, lane]:
                stops[lane] = _pass_stop(work, lane, lanes.cell[orbit], stops[lane], schedule, stepping.has_sections)
                _aim(work, lane, lanes.cell[orbit], stops[lane], goal.end[orbit], schedule, limits.lull)
        if any_lane(get(work, row.FIRING) > 0.0):
            set_time(work, splat(0.0))
            fire(work, flow)
