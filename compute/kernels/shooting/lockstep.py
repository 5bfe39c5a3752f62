"""DOP853 for WIDTH segments of a limit cycle at once, one in each lane, each with steps of its own length.

It is several times as quick as `integrator`, which has one orbit and a tangent in each lane, and it measures errors in
the same way. It knows no switches and no stiffness: it gives up on whatever takes many steps, and leaves that to
`integrator`. Like that, it is compiled on its own and called through its address.

A *set* holds the states, and then their tangents in each direction: by each state, and by each swept parameter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..dop853 import END, error_estimate
from ..elementary import sqrt
from ..jit import inner
from ..vector import any_lane, call_kernel, get, put, put_where, select, splat
from .explicit import add_stages
from .job import (
    ABSENT,
    JUST_PRESENT,
    MOST_GROWTH,
    MOST_SHRINKING,
    SAFETY,
    STATE,
    TANGENT_ALLOWANCE,
    TINY,
    copy_rows,
    inlined,
)
from .layout import ADVANCE, CLEARANCE

MOST_STEPS = 300  # which cost each segment about as much as three implicit steps
_FIRST_STEP = 4.0  # times the 8th root of the accuracy, which suits a segment that turns by an eighth of a circle

# The work space begins with a row of settings and a row of each lane's least distance to the domain's edge.
SETTINGS, LEAST_CLEARANCE, PER_STATE = range(3)
ACCURACY, LONGEST_STEP, STEPS_TAKEN = range(3)  # the last is 0 after a failure
_CURRENT, _TRIAL, _FIFTH, _THIRD, _SLOPES = range(5)
_SETS = _SLOPES + END + 1


class LaneLayout(NamedTuple):
    """The first row of each part of the work space. The first six have a row for each state."""

    floors: int  # the size below which a state needs no relative accuracy
    sizes: int  # its usual size
    least: int
    peak: int
    weights: int  # one over its size in a step, for its own error
    tangent_weights: int  # and for its tangents'
    tangent_floors: int  # for each direction
    current: int
    trial: int  # the result of a step
    fifth: int  # the estimates of its error, by their order
    third: int
    slopes: int  # of each stage
    path: int  # a clock and the states before each step, if there are no tangents
    total: int


@inlined
def lay_out(size: int, directions: int) -> LaneLayout:
    """The rows for each state keep their places, whatever the number of directions."""
    sets = PER_STATE + 6 * size + directions
    rows = size * (1 + directions)
    path = sets + _SETS * rows
    return LaneLayout(
        floors=PER_STATE,
        sizes=PER_STATE + size,
        least=PER_STATE + 2 * size,
        peak=PER_STATE + 3 * size,
        weights=PER_STATE + 4 * size,
        tangent_weights=PER_STATE + 5 * size,
        tangent_floors=PER_STATE + 6 * size,
        current=sets + _CURRENT * rows,
        trial=sets + _TRIAL * rows,
        fifth=sets + _FIFTH * rows,
        third=sets + _THIRD * rows,
        slopes=sets + _SLOPES * rows,
        path=path,
        total=path + (1 + size) * MOST_STEPS,
    )


class LockstepJob(NamedTuple):
    address: int  # of the model's kernel
    size: int
    directions: int
    blocks: np.ndarray  # the kernel's: one with no parameter moving, then one for each that is swept
    work: np.ndarray
    rows: LaneLayout


@inlined
def _evaluate_slope(job: LockstepJob, at: int, into: int) -> None:
    """The vector field and its tangents, from one set into another."""
    size = job.size
    work = job.work
    put(job.blocks[0], CLEARANCE, splat(np.inf))
    if not job.directions:
        block = job.blocks[0]
        copy_rows(work, at, block, STATE, size)
        call_kernel(job.address, ADVANCE, block, block, (0, 0, 0, 0))
        copy_rows(block, STATE, work, into, size)
    for direction in range(job.directions):
        block = job.blocks[max(0, 1 + direction - size)]
        tangents = size * (1 + direction)
        for k in range(size):
            put(block, STATE + k, get(work, at + k))
            put(block, STATE + size + k, get(work, at + tangents + k))
        call_kernel(job.address, ADVANCE, block, block, (0, 0, 0, 0))
        for k in range(size):
            put(work, into + k, get(block, STATE + k))
            put(work, into + tangents + k, get(block, STATE + size + k))


@inlined
def _weighted_size(job: LockstepJob, first: int, weights: int) -> Any:
    total = splat(TINY)
    for k in range(job.size):
        total = total + abs(get(job.work, first + k)) * get(job.work, weights + k)
    return total


@inlined
def _error(job: LockstepJob) -> Any:
    """The largest error of the step in each lane, as a share of what is allowed. It is infinite if undefined."""
    work = job.work
    rows = job.rows
    for k in range(job.size):
        before = abs(get(work, rows.current + k))
        after = abs(get(work, rows.trial + k))
        size = select(before > after, before, after) + get(work, rows.floors + k)
        usual = select(before == 0.0, get(work, rows.sizes + k), 0.0)
        put(work, rows.weights + k, 1 / (size + JUST_PRESENT * usual))
        put(work, rows.tangent_weights + k, 1 / (size + ABSENT * usual))
    worst = splat(0.0)
    for part in range(1 + job.directions):
        first = part * job.size
        weights = rows.tangent_weights if part else rows.weights
        fifth = _weighted_size(job, rows.fifth + first, weights)
        error = fifth * (fifth / (fifth + 0.1 * _weighted_size(job, rows.third + first, weights)))
        if part:
            length = get(work, rows.tangent_floors + part - 1) + _weighted_size(job, rows.trial + first, weights)
            error = error / (TANGENT_ALLOWANCE * length)
        worst = select(error != error, np.inf, select(error > worst, error, worst))
    return worst / work[SETTINGS, ACCURACY]


@inlined
def _note_extremes(job: LockstepJob, reached: Any) -> None:
    """Take in the current states. The block has the clearance of the lanes that have just `reached` them."""
    work = job.work
    rows = job.rows
    clearance = get(job.blocks[0], CLEARANCE)
    put_where(work, LEAST_CLEARANCE, reached & (clearance < get(work, LEAST_CLEARANCE)), clearance)
    for k in range(job.size):
        value = get(work, rows.current + k)
        put_where(work, rows.least + k, value < get(work, rows.least + k), value)
        put_where(work, rows.peak + k, abs(value) > get(work, rows.peak + k), abs(value))


@inlined
def _eighth_root(value: Any) -> Any:
    return sqrt(sqrt(sqrt(value)))


@inner
def run(job: LockstepJob) -> None:
    """Carry the current set from clock 0 to 1 in every lane. The first set of slopes is then that at the end."""
    work = job.work
    rows = job.rows
    size = job.size
    count = size * (1 + job.directions)
    last_slopes = rows.slopes + END * count
    longest = work[SETTINGS, LONGEST_STEP]
    clock = splat(0.0)
    proposed = _FIRST_STEP * _eighth_root(splat(work[SETTINGS, ACCURACY]))
    put(work, LEAST_CLEARANCE, splat(np.inf))
    for k in range(size):
        put(work, rows.least + k, splat(np.inf))
        put(work, rows.peak + k, splat(0.0))
    _evaluate_slope(job, rows.current, rows.slopes)
    _note_extremes(job, clock == 0.0)
    for attempt in range(MOST_STEPS):
        if not job.directions:
            put(work, rows.path + attempt * (1 + size), clock)
            copy_rows(work, rows.current, work, rows.path + attempt * (1 + size) + 1, size)
        remaining = 1 - clock
        step = select(proposed < longest, proposed, longest)
        # Two even steps end a segment better than a full one and a sliver, and rounding must not leave one either.
        step = select(remaining < (1 + 1e-9) * step, remaining, select(remaining < 2 * step, remaining / 2, step))
        for stage in range(1, END + 1):
            add_stages(work, stage, rows.slopes, count, rows.current, step, rows.trial)
            _evaluate_slope(job, rows.trial, rows.slopes + stage * count)
        for estimate in range(2):
            error_estimate(work, estimate, rows.slopes, count, -1, step, rows.fifth + estimate * count)
        error = _error(job)
        is_good = (error <= 1.0) & (clock < 1.0)
        for row in range(count):
            put_where(work, rows.current + row, is_good, get(work, rows.trial + row))
            put_where(work, rows.slopes + row, is_good, get(work, last_slopes + row))
        _note_extremes(job, is_good)
        clock = select(is_good, select(step == remaining, 1.0, clock + step), clock)
        if not any_lane(clock < 1.0):
            work[SETTINGS, STEPS_TAKEN] = attempt + 1
            return
        factor = SAFETY / _eighth_root(error)
        proposed = step * select(
            factor < MOST_SHRINKING, MOST_SHRINKING, select(factor < MOST_GROWTH, factor, MOST_GROWTH)
        )
    work[SETTINGS, STEPS_TAKEN] = 0
