"""A flow with its variational equations, integrated under error control from one end of a span to the other.

Steps are those of DOP853, or of Radau IIA where that is quicker. The error is controlled in the tangents too, since an
orbit can be constant while its multipliers are far from 1. Switches are held during a step. Where one tips, the step
is cut there and the tangents get the saltation term (di Bernardo et al., Piecewise-smooth Dynamical Systems,
chapter 2), so derivatives stay exact when a state or a parameter moves a jump.

It is compiled on its own and called through its address, so that maps and equilibria never pay for it. So is each
method, which Numba would otherwise compile again into every function above it.
"""

from __future__ import annotations

import math

import numpy as np

from .. import dop853
from ..jit import inner
from ..vector import WIDTH, call_kernel, load, select, splat, store
from . import explicit, implicit, layout
from .job import MOST_GROWTH, MOST_SHRINKING, SAFETY, STATE, TINY, Job, copy_rows, evaluate_slope
from .layout import CLEARANCE, CLOCK, METHODS, PER_STATE, PULSE, SETTINGS, WATCH

_HUGE_TANGENT = 2.0**480
_LARGEST = 1e290  # a larger tangent is given as this

# Lengths of time, as shares of the span.
_SHORTEST_STEP = 1e-14
_OVERSHOOT = 2e-14  # a step that is cut ends this far beyond the switch, so that the new side is beyond doubt
_SWITCH_PRECISION = 1e-13
_CHATTER = 1e-11  # switches that follow each other this closely mean that the orbit slides along one
_MOST_CHATTER = 32
_MOST_CUTS = 120

# As plain integers, these would each get their own compiled copy of `_ask`.
_EXPLICIT = np.int64(layout.EXPLICIT)
_IMPLICIT = np.int64(layout.IMPLICIT)
_TAKE_STEP = np.int64(layout.TAKE_STEP)
_PREPARE = np.int64(layout.PREPARE)

# Steps times the fastest rate:
_STRAINED = 1.5  # from here on, an explicit step may be held back by stiffness
_STABLE = 4.0  # about the longest explicit step
# An implicit step costs about so many explicit ones, and so many more for each state.
_IMPLICIT_COST = 10
_IMPLICIT_COST_PER_STATE = 2


@inner
def _ask(job: Job, method: int, task: int, clock: float, step: float) -> float:
    """Run a task of a method, and give its answer."""
    work = job.work
    work[METHODS, layout.STEP_START] = clock
    work[METHODS, layout.STEP_LENGTH] = step
    call_kernel(int(work[METHODS, method]), len(work), job.block, work, (job.address, job.size, job.switches, task))
    return work[METHODS, layout.ANSWER]


@inner
def _watch(job: Job, first: int, clock: float) -> None:
    """Evaluate the switches at the states in these rows of the work space."""
    copy_rows(job.work, first, job.block, STATE, 2 * job.size)
    store(job.block, CLOCK * WIDTH, splat(clock))
    call_kernel(job.address, WATCH, job.block, job.block, (0, 0, 0, 0))


@inner
def _hold_sides(job: Job, clock: float, nudge: float) -> None:
    """Hold each switch on the side where it is once `nudge` is added to every state, and take the slope there."""
    sides = STATE + 2 * job.size
    for k in range(job.switches):
        store(job.block, (sides + k) * WIDTH, splat(0.0))
    for k in range(job.size):
        store(job.work, (job.trial + k) * WIDTH, load(job.work, (job.current + k) * WIDTH) + nudge)
    _watch(job, job.trial, clock)
    copy_rows(job.block, sides + job.switches, job.block, sides, job.switches)
    evaluate_slope(job, clock, job.current, job.slopes)


@inner
def _hold_first_sides(job: Job) -> None:
    """On a kink at zero, as with max(0, I), the side that counts is that of I > 0, unless the field jumps there."""
    _hold_sides(job, 0.0, 0.0)
    if job.switches:
        spare = job.slopes + 2 * job.size
        copy_rows(job.work, job.slopes, job.work, spare, job.size)
        _hold_sides(job, 0.0, TINY)
        for k in range(job.size):
            if job.work[job.slopes + k, 0] != job.work[spare + k, 0]:
                _hold_sides(job, 0.0, 0.0)
                return


@inner
def _cut_at_switch(job: Job, clock: float, step: float, method: int) -> float:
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
        _ask(job, method, _TAKE_STEP, clock, step)
        _watch(job, job.trial, clock + step)
    return np.nan


@inner
def _pass_switch(job: Job, clock: float) -> None:
    """Apply any pulse and change sides. In each lane the switch comes later by `delay`, and the old field acts on."""
    work = job.work
    tangents = job.current + job.size
    delay = -load(job.block, layout.SLACK_RATE * WIDTH) / load(job.block, layout.SLACK_SPEED * WIDTH)
    delay = select(abs(delay) < np.inf, delay, 0.0)
    for k in range(job.size):
        store(work, (tangents + k) * WIDTH, load(work, (tangents + k) * WIDTH) + delay * work[job.slopes + k, 0])
    copy_rows(work, job.current, job.block, STATE, 2 * job.size)
    call_kernel(job.address, PULSE, job.block, job.block, (0, 0, 0, 0))
    copy_rows(job.block, STATE, work, job.current, 2 * job.size)
    _hold_sides(job, clock, 0.0)
    for k in range(job.size):
        store(work, (tangents + k) * WIDTH, load(work, (tangents + k) * WIDTH) - delay * work[job.slopes + k, 0])
    _hold_sides(job, clock, 0.0)  # for the slopes of the new tangents


@inner
def _shrink_huge_tangents(job: Job) -> None:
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
def _record(job: Job, clock: float, states: int) -> None:
    """Note the states in these rows among the extremes and on the path, whose length counts even beyond its room."""
    work = job.work
    work[SETTINGS, layout.LEAST_CLEARANCE] = min(work[SETTINGS, layout.LEAST_CLEARANCE], job.block[CLEARANCE, 0])
    length = int(work[SETTINGS, layout.PATH_LENGTH])
    record = job.path + length * (1 + job.size)
    if job.room:
        work[SETTINGS, layout.PATH_LENGTH] += 1
    for k in range(job.size):
        value = work[states + k, 0]
        work[PER_STATE + k, layout.LEAST] = min(work[PER_STATE + k, layout.LEAST], value)
        work[PER_STATE + k, layout.PEAK] = max(work[PER_STATE + k, layout.PEAK], abs(value))
        if length < job.room:
            job.memory[record] = clock
            job.memory[record + 1 + k] = value


@inner
def _record_within(job: Job, clock: float, step: float) -> None:
    """Add as many points from inside an explicit step as keep the path to its spacing."""
    parts = math.ceil(step / job.work[SETTINGS, layout.PATH_SPACING])
    _ask(job, _EXPLICIT, _PREPARE, clock, step)
    for part in range(1, parts):
        explicit.interpolate(job, step, part / parts, job.weights)
        _record(job, clock + step * part / parts, job.weights)


@inner
def _reaches_end(job: Job) -> bool:
    """Carry the current state from clock 0 to 1, and say whether that succeeded."""
    work = job.work
    rows = 2 * job.size
    clock = 0.0
    proposed = work[SETTINGS, layout.FIRST_STEP]
    spacing = work[SETTINGS, layout.PATH_SPACING]
    chatter = 0
    is_stiff = np.bool_(False)
    cost = _IMPLICIT_COST + _IMPLICIT_COST_PER_STATE * job.size
    patience = cost  # explicit steps between two looks at the stiffness
    next_look = patience
    _hold_first_sides(job)
    _record(job, clock, job.current)
    for attempt in range(int(work[SETTINGS, layout.MOST_STEPS])):
        work[SETTINGS, layout.STEPS_TAKEN] += 1
        remaining = 1.0 - clock
        longest = min(work[SETTINGS, layout.LONGEST_STEP], remaining)
        if is_stiff or attempt == next_look:
            fastest_rate = _ask(job, _IMPLICIT, _PREPARE, clock, 0.0)
            if not is_stiff and proposed * fastest_rate > _STRAINED:
                is_stiff = min(longest, spacing) * fastest_rate > cost * _STABLE
                proposed = cost * _STABLE / fastest_rate if is_stiff else proposed
            elif is_stiff and not proposed * fastest_rate > cost * _STRAINED:
                is_stiff = np.bool_(False)
                proposed = min(proposed, _STRAINED / fastest_rate)
                patience += cost
            next_look = attempt + patience
        step = min(proposed, longest, spacing if is_stiff else 1.0)
        method = _IMPLICIT if is_stiff else _EXPLICIT
        error = _ask(job, method, _TAKE_STEP, clock, step)
        order = implicit.ERROR_ORDER if is_stiff else dop853.ERROR_ORDER
        proposed = step * min(max(SAFETY * error ** (-1 / order), MOST_SHRINKING), MOST_GROWTH)
        if error > 1:
            if proposed < _SHORTEST_STEP:
                return False
            continue
        tipped = False
        if job.switches:
            _watch(job, job.trial, clock + step)
            tipped = job.block[layout.SLACK, 0] < 0
        if tipped:
            step = _cut_at_switch(job, clock, step, method)
            chatter = chatter + 1 if step < _CHATTER else 0
            if chatter > _MOST_CHATTER or np.isnan(step):
                return False
        if step > spacing:
            _record_within(job, clock, step)
        clock = 1.0 if step == remaining else clock + step
        copy_rows(work, job.trial, work, job.current, rows)
        copy_rows(work, job.slopes + dop853.END * rows, work, job.slopes, rows)
        _record(job, clock, job.current)
        if clock >= 1:
            return True
        if tipped:
            _pass_switch(job, clock)
            _record(job, clock, job.current)
        _shrink_huge_tangents(job)
    return False


@inner
def run(job: Job) -> None:
    """Replace the block's states and tangents by their values at the span's end, or by NaN if it is not reached."""
    block = job.block
    work = job.work
    size = job.size
    current = job.current
    copy_rows(block, STATE, work, current, 2 * size)
    store(work, layout.TANGENT_SCALES * WIDTH, splat(1.0))
    _shrink_huge_tangents(job)
    outcome = 1.0 if _reaches_end(job) else np.nan
    for k in range(size):
        tangent = load(work, (current + size + k) * WIDTH)
        tangent = select(tangent == 0.0, tangent, tangent * load(work, layout.TANGENT_SCALES * WIDTH))
        tangent = select(tangent > _LARGEST, _LARGEST, select(tangent < -_LARGEST, -_LARGEST, tangent))
        store(block, (STATE + k) * WIDTH, outcome * load(work, (current + k) * WIDTH))
        store(block, (STATE + size + k) * WIDTH, outcome * tangent)
