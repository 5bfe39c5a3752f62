"""A flow with its variational equations, integrated under error control from one end of a span to the other.

The method is that of Dormand and Prince of order 8, with the error estimate of DOP853 (Hairer, Nørsett and Wanner,
Solving Ordinary Differential Equations I, section II.10). The error is controlled in the tangents too, since an
orbit can be constant while its multipliers are far from 1. Switches are held during a step. Where one tips, the step
is cut there and the tangents get the saltation term (di Bernardo et al., Piecewise-smooth Dynamical Systems,
chapter 2), so derivatives stay exact when a state or a parameter moves a jump.

It is compiled on its own and called through its address, so that maps and equilibria never pay for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from ..jit import inner
from ..vector import WIDTH, call_kernel, load, select, splat, store
from . import layout
from .layout import ADVANCE, CLEARANCE, CLOCK, PER_STATE, PULSE, SETTINGS, STAGES, WATCH

_WEIGHTS = np.vstack([DOP853.A, DOP853.B])  # the last stage is the slope at the step's end
_MOMENTS = np.append(DOP853.C, 1.0)
_FIFTH_ORDER_ERROR = np.array(DOP853.E5)
_THIRD_ORDER_ERROR = np.array(DOP853.E3)

_SAFETY = 0.9
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 6.0
_TANGENT_ALLOWANCE = 10.0  # the tangents' tolerance, as a multiple of the states'
_ABSENT = 1e-100  # the size, beside its usual one, by which the tangent of a state at zero is measured
_JUST_PRESENT = 1e-3  # the same for the error of a state that starts a step from zero
_TINY = 1e-300
_HUGE_TANGENT = 2.0**480
_LARGEST = 1e290  # a larger tangent is given as this

# Lengths of time, as shares of the span.
_SHORTEST_STEP = 1e-14
_OVERSHOOT = 2e-14  # a step that is cut ends this far beyond the switch, so that the new side is beyond doubt
_SWITCH_PRECISION = 1e-13
_CHATTER = 1e-11  # switches that follow each other this closely mean that the orbit slides along one
_MOST_CHATTER = 32
_MOST_CUTS = 120

_STATE = np.int64(layout.STATE)  # as a plain integer, Numba would compile each function that gets it once more


class _Job(NamedTuple):
    address: int  # of the model's kernel
    size: int
    switches: int
    block: np.ndarray
    work: np.ndarray
    memory: np.ndarray  # the work space as one row, with the path from `path` on
    path: int
    room: int  # for records on the path
    current: int  # the first rows in `work` of the states with their tangents, of a trial for them, and of the slopes
    trial: int
    slopes: int


@inner
def _copy_rows(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    for row in range(count):
        store(target, (to + row) * WIDTH, load(source, (first + row) * WIDTH))


@inner
def _evaluate_slope(job: _Job, clock: float, into: int) -> None:
    """The vector field and its tangents at the block's state."""
    store(job.block, CLOCK * WIDTH, splat(clock))
    store(job.block, CLEARANCE * WIDTH, splat(np.inf))
    call_kernel(job.address, ADVANCE, job.block, job.block, (0, 0, 0, 0))
    _copy_rows(job.block, _STATE, job.work, into, 2 * job.size)


@inner
def _take_step(job: _Job, clock: float, step: float) -> None:
    work = job.work
    rows = 2 * job.size
    for stage in range(1, STAGES):
        for k in range(job.size):
            slope = 0.0  # a state is the same in all lanes
            tangent_slope = splat(0.0)
            for earlier in range(stage):
                row = job.slopes + earlier * rows + k
                slope += _WEIGHTS[stage, earlier] * work[row, 0]
                tangent_slope = tangent_slope + _WEIGHTS[stage, earlier] * load(work, (row + job.size) * WIDTH)
            tangent = load(work, (job.current + job.size + k) * WIDTH) + step * tangent_slope
            store(job.block, (_STATE + k) * WIDTH, splat(work[job.current + k, 0] + step * slope))
            store(job.block, (_STATE + job.size + k) * WIDTH, tangent)
        if stage == STAGES - 1:
            _copy_rows(job.block, _STATE, work, job.trial, rows)
        _evaluate_slope(job, clock + _MOMENTS[stage] * step, job.slopes + stage * rows)


@inner
def _step_error(job: _Job, step: float) -> float:
    """The last step's error as a share of what is allowed. Each state is measured by its own size."""
    work = job.work
    accuracy = work[SETTINGS, layout.ACCURACY]
    worst = 0.0
    for part in range(2):  # the states, then their tangents
        fifth = splat(_TINY)
        third = splat(_TINY)
        length = load(work, layout.TANGENT_FLOORS * WIDTH)
        for k in range(job.size):
            before = abs(work[job.current + k, 0])
            size = max(before, abs(work[job.trial + k, 0])) + work[PER_STATE + k, layout.ERROR_FLOOR]
            if before == 0:
                size += work[PER_STATE + k, layout.SIZE] * (_JUST_PRESENT if part == 0 else _ABSENT)
            row = part * job.size + k
            fifth_part = splat(0.0)
            third_part = splat(0.0)
            for stage in range(STAGES):
                slope = load(work, (job.slopes + stage * 2 * job.size + row) * WIDTH)
                fifth_part = fifth_part + _FIFTH_ORDER_ERROR[stage] * slope
                third_part = third_part + _THIRD_ORDER_ERROR[stage] * slope
            fifth = fifth + abs(fifth_part) / size
            third = third + abs(third_part) / size
            length = length + abs(load(work, (job.trial + row) * WIDTH)) / size
        error = step / accuracy * fifth * (fifth / (fifth + 0.1 * third))
        if part == 1:
            error = error / (_TANGENT_ALLOWANCE * length)
        # The row of the slack is free until the switches are watched.
        store(job.block, layout.SLACK * WIDTH, select(error == error, error, np.inf))
        for lane in range(WIDTH):
            worst = max(worst, job.block[layout.SLACK, lane])
    return worst


@inner
def _watch(job: _Job, first: int, clock: float) -> None:
    """Evaluate the switches at the states in these rows of the work space."""
    _copy_rows(job.work, first, job.block, _STATE, 2 * job.size)
    store(job.block, CLOCK * WIDTH, splat(clock))
    call_kernel(job.address, WATCH, job.block, job.block, (0, 0, 0, 0))


@inner
def _hold_sides(job: _Job, clock: float, nudge: float) -> None:
    """Hold each switch on the side where it is once `nudge` is added to every state, and take the slope there."""
    sides = _STATE + 2 * job.size
    for k in range(job.switches):
        store(job.block, (sides + k) * WIDTH, splat(0.0))
    for k in range(job.size):
        store(job.work, (job.trial + k) * WIDTH, load(job.work, (job.current + k) * WIDTH) + nudge)
    _watch(job, job.trial, clock)
    _copy_rows(job.block, sides + job.switches, job.block, sides, job.switches)
    _copy_rows(job.work, job.current, job.block, _STATE, 2 * job.size)
    _evaluate_slope(job, clock, job.slopes)


@inner
def _hold_first_sides(job: _Job) -> None:
    """On a kink at zero, as with max(0, I), the side that counts is that of I > 0, unless the field jumps there."""
    _hold_sides(job, 0.0, 0.0)
    if job.switches:
        spare = job.slopes + 2 * job.size
        _copy_rows(job.work, job.slopes, job.work, spare, job.size)
        _hold_sides(job, 0.0, _TINY)
        for k in range(job.size):
            if job.work[job.slopes + k, 0] != job.work[spare + k, 0]:
                _hold_sides(job, 0.0, 0.0)
                return


@inner
def _cut_at_switch(job: _Job, clock: float, step: float) -> float:
    """Shorten a step in which a switch has tipped until it ends just beyond it, by Newton's method and bisection."""
    low = 0.0
    high = step
    for _ in range(_MOST_CUTS):
        slack = job.block[layout.SLACK, 0]
        since = slack / job.block[layout.SLACK_SPEED, 0]
        if slack < 0:
            high = step
            if 0 < since < _SWITCH_PRECISION or high - low < _SWITCH_PRECISION:
                return step
        else:
            low = step
        step += _OVERSHOOT - since
        if high - low < _SWITCH_PRECISION:
            step = high
        elif not low < step < high:
            step = (low + high) / 2
        _take_step(job, clock, step)
        _watch(job, job.trial, clock + step)
    return np.nan


@inner
def _pass_switch(job: _Job, clock: float) -> None:
    """Apply any pulse and change sides. In each lane the switch comes later by `delay`, and the old field acts on."""
    work = job.work
    tangents = job.current + job.size
    delay = -load(job.block, layout.SLACK_RATE * WIDTH) / load(job.block, layout.SLACK_SPEED * WIDTH)
    delay = select(abs(delay) < np.inf, delay, 0.0)
    for k in range(job.size):
        store(work, (tangents + k) * WIDTH, load(work, (tangents + k) * WIDTH) + delay * work[job.slopes + k, 0])
    _copy_rows(work, job.current, job.block, _STATE, 2 * job.size)
    call_kernel(job.address, PULSE, job.block, job.block, (0, 0, 0, 0))
    _copy_rows(job.block, _STATE, work, job.current, 2 * job.size)
    _hold_sides(job, clock, 0.0)
    for k in range(job.size):
        store(work, (tangents + k) * WIDTH, load(work, (tangents + k) * WIDTH) - delay * work[job.slopes + k, 0])
    _hold_sides(job, clock, 0.0)  # for the slopes of the new tangents


@inner
def _shrink_huge_tangents(job: _Job) -> None:
    """Keep the tangent of a fast invasion from overflowing. The factors are put back at the end."""
    work = job.work
    factor = splat(1.0)
    for k in range(job.size):
        factor = select(
            abs(load(work, (job.current + job.size + k) * WIDTH)) > _HUGE_TANGENT, 1 / _HUGE_TANGENT, factor
        )
    for k in range(job.size):
        for row in (job.current + job.size + k, job.slopes + job.size + k):
            store(work, row * WIDTH, factor * load(work, row * WIDTH))
    store(work, layout.TANGENT_SCALES * WIDTH, load(work, layout.TANGENT_SCALES * WIDTH) / factor)


@inner
def _record(job: _Job, clock: float) -> None:
    """Note the current state among the extremes and on the path, whose length is counted even beyond its room."""
    work = job.work
    work[SETTINGS, layout.LEAST_CLEARANCE] = min(work[SETTINGS, layout.LEAST_CLEARANCE], job.block[CLEARANCE, 0])
    length = int(work[SETTINGS, layout.PATH_LENGTH])
    record = job.path + length * (1 + job.size)
    if job.room:
        work[SETTINGS, layout.PATH_LENGTH] += 1
    for k in range(job.size):
        value = work[job.current + k, 0]
        work[PER_STATE + k, layout.LEAST] = min(work[PER_STATE + k, layout.LEAST], value)
        work[PER_STATE + k, layout.PEAK] = max(work[PER_STATE + k, layout.PEAK], abs(value))
        if length < job.room:
            job.memory[record] = clock
            job.memory[record + 1 + k] = value


@inner
def _run(job: _Job) -> bool:
    """Carry the current state from clock 0 to 1, and say whether that succeeded."""
    work = job.work
    rows = 2 * job.size
    clock = 0.0
    proposed = work[SETTINGS, layout.FIRST_STEP]
    chatter = 0
    _hold_first_sides(job)
    _record(job, clock)
    for _ in range(int(work[SETTINGS, layout.MOST_STEPS])):
        work[SETTINGS, layout.STEPS_TAKEN] += 1
        remaining = 1.0 - clock
        step = min(proposed, work[SETTINGS, layout.LONGEST_STEP], remaining)
        _take_step(job, clock, step)
        error = _step_error(job, step)
        factor = min(max(_SAFETY * error**-0.125, _MOST_SHRINKING), _MOST_GROWTH)
        proposed = step * factor
        if error > 1:
            if proposed < _SHORTEST_STEP:
                return False
            continue
        tipped = False
        if job.switches:
            _watch(job, job.trial, clock + step)
            tipped = job.block[layout.SLACK, 0] < 0
        if tipped:
            step = _cut_at_switch(job, clock, step)
            chatter = chatter + 1 if step < _CHATTER else 0
            if chatter > _MOST_CHATTER or np.isnan(step):
                return False
        clock = 1.0 if step == remaining else clock + step
        _copy_rows(work, job.trial, work, job.current, rows)
        _copy_rows(work, job.slopes + (STAGES - 1) * rows, work, job.slopes, rows)
        _record(job, clock)
        if clock >= 1:
            return True
        if tipped:
            _pass_switch(job, clock)
            _record(job, clock)
        _shrink_huge_tangents(job)
    return False


@inner
def integrate(block: np.ndarray, work: np.ndarray, memory: np.ndarray, address: int, size: int, room: int) -> None:
    """Replace the block's states and tangents by their values at the span's end, or by NaN if it is not reached.

    `block` ends with the switches' truths. `memory` is `work` as one row, followed by `room` records for the path.
    """
    current = PER_STATE + size
    job = _Job(
        address=address,
        size=size,
        switches=(len(block) - layout.STATE) // 2 - size,
        block=block,
        work=work,
        memory=memory,
        path=work.size,
        room=room,
        current=current,
        trial=current + 2 * size,
        slopes=current + 4 * size,
    )
    _copy_rows(block, _STATE, work, current, 2 * size)
    store(work, layout.TANGENT_SCALES * WIDTH, splat(1.0))
    _shrink_huge_tangents(job)
    outcome = 1.0 if _run(job) else np.nan
    for k in range(size):
        tangent = load(work, (current + size + k) * WIDTH)
        tangent = select(tangent == 0.0, tangent, tangent * load(work, layout.TANGENT_SCALES * WIDTH))
        tangent = select(tangent > _LARGEST, _LARGEST, select(tangent < -_LARGEST, -_LARGEST, tangent))
        store(block, (_STATE + k) * WIDTH, outcome * load(work, (current + k) * WIDTH))
        store(block, (_STATE + size + k) * WIDTH, outcome * tangent)
