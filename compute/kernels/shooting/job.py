"""One integration's work space, and what its two methods share: the vector field, and the measure of an error.

A *set* is 2·size rows of the work space: the states, which are the same in all lanes, and then their tangents.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

from ..jit import inner
from ..numba_hooks import lean_options, linking_options
from ..vector import WIDTH, call_kernel, get, put, put_where, splat
from . import layout
from .layout import ADVANCE, CLEARANCE, CLOCK, PER_STATE

STATE = np.int64(layout.STATE)  # as a plain integer, Numba would compile each function that gets it once more
TINY = 1e-300
TANGENT_ALLOWANCE = 10.0  # the tangents' tolerance, as a multiple of the states'
ABSENT = 1e-100  # the size, beside its usual one, by which the tangent of a state at zero is measured
JUST_PRESENT = 1e-3  # the same for the error of a state that starts a step from zero

# Factors on the length of the next step.
SAFETY = 0.9
MOST_SHRINKING = 0.2
MOST_GROWTH = 6.0

# Passing a job or a shooter to these would take longer than their work.
inlined = numba.njit(error_model="numpy", forceinline=True, **lean_options(), **linking_options())


class Job(NamedTuple):
    address: int  # of the model's kernel
    size: int
    switches: int
    block: np.ndarray
    work: np.ndarray
    memory: np.ndarray  # the work space as one row, and then the path
    room: int  # for records on the path
    # The first rows of sets:
    current: int
    trial: int  # the result of a step
    weights: int  # one over each state's size, for its own error and for its tangent's
    spare: int
    slopes: int  # of each stage
    # Places in `memory`:
    jacobian: int
    matrix: int  # the implicit method's
    path: int


@inner
def job_of(block: np.ndarray, work: np.ndarray, memory: np.ndarray, address: int, size: int, room: int) -> Job:
    """`block` ends with the switches' truths. `memory` is `work` as one row, followed by `room` records of the path."""
    current = PER_STATE + size
    jacobian = (current + 2 * size * layout.SETS) * WIDTH
    return Job(
        address=address,
        size=size,
        switches=(len(block) - layout.STATE) // 2 - size,
        block=block,
        work=work,
        memory=memory,
        room=room,
        current=current,
        trial=current + 2 * size * layout.TRIAL,
        weights=current + 2 * size * layout.WEIGHTS,
        spare=current + 2 * size * layout.SPARE,
        slopes=current + 2 * size * layout.SLOPES,
        jacobian=jacobian,
        matrix=jacobian + size**2,
        path=work.size,
    )


@inlined
def copy_rows(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    for row in range(count):
        put(target, to + row, get(source, first + row))


@inlined
def evaluate_slope(job: Job, clock: float, at: int, into: int) -> None:
    """The vector field and its tangents, from one set into another."""
    copy_rows(job.work, at, job.block, STATE, 2 * job.size)
    put(job.block, CLOCK, splat(clock))
    put(job.block, CLEARANCE, splat(np.inf))
    call_kernel(job.address, ADVANCE, job.block, job.block, (0, 0, 0, 0))
    copy_rows(job.block, STATE, job.work, into, 2 * job.size)


@inner
def set_weights(job: Job, reached: int) -> Any:
    """Weigh each state by its size over a step that ends on a set. Gives the unit of each lane's tangent."""
    work = job.work
    length = get(work, layout.TANGENT_FLOORS)
    for k in range(job.size):
        before = abs(work[job.current + k, 0])
        size = max(before, abs(work[reached + k, 0])) + work[PER_STATE + k, layout.ERROR_FLOOR]
        usual = work[PER_STATE + k, layout.SIZE] if before == 0 else 0.0
        tangent_weight = 1 / (size + ABSENT * usual)
        put(work, job.weights + k, splat(1 / (size + JUST_PRESENT * usual)))
        put(work, job.weights + job.size + k, splat(tangent_weight))
        length = length + abs(get(work, reached + job.size + k)) * tangent_weight
    return TANGENT_ALLOWANCE * length


@inlined
def weighted_size(job: Job, errors: int, offset: int) -> Any:
    """That of the states of a set, or with an `offset` of `job.size` that of their tangents."""
    total = splat(TINY)
    for row in range(offset, offset + job.size):
        total = total + abs(get(job.work, errors + row)) * get(job.work, job.weights + row)
    return total


@inner
def worst_share(job: Job, in_states: Any, in_tangents: Any) -> float:
    """The largest of these errors as a share of the accuracy, or infinity if one is undefined."""
    block = job.block  # the row of the slack is free until the switches are watched
    put(block, layout.SLACK, in_states)
    put_where(block, layout.SLACK, (in_tangents > in_states) | (in_tangents != in_tangents), in_tangents)
    worst = 0.0
    for lane in range(WIDTH):
        if np.isnan(block[layout.SLACK, lane]):
            return np.inf
        worst = max(worst, block[layout.SLACK, lane])
    return worst / job.work[layout.SETTINGS, layout.ACCURACY]
