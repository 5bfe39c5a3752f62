"""A step of the Radau IIA method of order 9 for the states and their tangents, for stiff stretches.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8. The five stages' increments Z
solve Z = h·A·f(y + Z), by Newton's method with the Jacobian J of the step's start. The tangents obey equations with
the same leading part, so they share the matrix 1 − h·A⊗J and converge one iteration behind the states.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import legendre

from ..combinations import combinations
from ..dop853 import END
from ..jit import inner
from ..vector import WIDTH, get, put, splat
from .job import Job, copy_rows, evaluate_slope, set_weights, weighted_size, worst_share
from .layout import IMPLICIT_STAGES as STAGES
from .layout import PER_STATE, SIZE

ERROR_ORDER = STAGES + 1
_SLACK = 100.0  # the estimate is that of a solution of order 5, which overstates the error at least this much
_MOST_ITERATIONS = 16
_UNSOLVED = 2.0**ERROR_ORDER  # the error given where Newton's method fails, which halves the step

# The first of five sets each, among those of the slopes. The slopes at the step's ends stay where DOP853 has them.
_INCREMENTS = 1
_STAGE_SLOPES = _INCREMENTS + STAGES
_CORRECTIONS = END + 1

_NODES = (1 + np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)) / 2
_NODES[-1] = 1.0
_POWERS = np.arange(1, STAGES + 1)
_A = _NODES[:, None] ** _POWERS / _POWERS @ np.linalg.inv(_NODES[:, None] ** (_POWERS - 1))
_FILTER = 1 / np.linalg.inv(_A)[-1, -1]  # so that a stiff error at the step's start is estimated as itself
_add_stages = combinations(_A)
_first_slope = combinations(np.linalg.inv(_NODES[:, None] ** _POWERS)[:1])  # of the polynomial through the stages


@inner
def prepare(job: Job, clock: float, step: float) -> float:
    """Fill in the Jacobian at the current states. Gives a bound on its eigenvalues that no choice of units changes."""
    work = job.work
    size = job.size
    seeds = job.spare + size
    by_parameters = job.spare + 2 * size  # the part of the tangents' slopes that is there without any tangent
    copy_rows(work, job.current, work, job.spare, size)
    for first in range(-WIDTH, size, WIDTH):
        for k in range(size):
            put(work, seeds + k, splat(0.0))
            if first <= k < first + WIDTH:
                work[seeds + k, k - first] = work[PER_STATE + k, SIZE]
        evaluate_slope(job, clock, job.spare, by_parameters if first < 0 else job.trial)
        for column in range(max(first, 0), min(first + WIDTH, size)):
            for k in range(size):
                slope = work[job.trial + size + k, column - first] - work[by_parameters + size + k, column - first]
                job.memory[job.jacobian + k * size + column] = slope / work[PER_STATE + column, SIZE]
    square = 0.0
    for i in range(size):
        for j in range(size):
            square += abs(job.memory[job.jacobian + i * size + j] * job.memory[job.jacobian + j * size + i])
    return math.sqrt(square)


@inner
def _factorise(job: Job, step: float) -> None:
    """LU of 1 − h·A⊗J. After each row come its weight, by which pivots are chosen, and the row swapped with it."""
    memory = job.memory
    size = job.size
    order = STAGES * size
    width = order + 2
    set_weights(job, job.current)
    for i in range(order):
        row = job.matrix + i * width
        for stage in range(STAGES):
            factor = -step * _A[i // size, stage]
            for k in range(size):
                memory[row + stage * size + k] = factor * memory[job.jacobian + i % size * size + k]
        memory[row + i] += 1.0
        memory[row + order] = job.work[job.weights + size + i % size, 0]
    for column in range(order):
        pivot = column
        largest = 0.0
        for i in range(column, order):
            entry = abs(memory[job.matrix + i * width + column]) * memory[job.matrix + i * width + order]
            if entry > largest:
                largest = entry
                pivot = i
        top = job.matrix + column * width
        for j in range(order + 1):
            kept = memory[top + j]
            memory[top + j] = memory[job.matrix + pivot * width + j]
            memory[job.matrix + pivot * width + j] = kept
        memory[top + order + 1] = pivot
        for row in range(top + width, job.matrix + order * width, width):
            factor = memory[row + column] / memory[top + column]
            memory[row + column] = factor
            if factor != 0:
                for j in range(column + 1, order):
                    memory[row + j] -= factor * memory[top + j]


@inner
def _solve(job: Job, first: int) -> None:
    """Apply the inverse of the matrix to five sets, which are put state by state in the spare ones meanwhile."""
    work = job.work
    size = job.size
    order = STAGES * size
    width = order + 2
    states = job.spare
    tangents = job.spare + order
    for stage in range(STAGES):
        copy_rows(work, first + 2 * stage * size, work, states + stage * size, size)
        copy_rows(work, first + (2 * stage + 1) * size, work, tangents + stage * size, size)
    for i in range(order):
        row = job.matrix + i * width
        pivot = int(job.memory[row + order + 1])
        state = get(work, states + pivot)
        tangent = get(work, tangents + pivot)
        put(work, states + pivot, get(work, states + i))
        put(work, tangents + pivot, get(work, tangents + i))
        for j in range(i):
            state = state - job.memory[row + j] * get(work, states + j)
            tangent = tangent - job.memory[row + j] * get(work, tangents + j)
        put(work, states + i, state)
        put(work, tangents + i, tangent)
    for i in range(order - 1, -1, -1):
        row = job.matrix + i * width
        state = get(work, states + i)
        tangent = get(work, tangents + i)
        for j in range(order - 1, i, -1):
            state = state - job.memory[row + j] * get(work, states + j)
            tangent = tangent - job.memory[row + j] * get(work, tangents + j)
        put(work, states + i, state * (1 / job.memory[row + i]))
        put(work, tangents + i, tangent * (1 / job.memory[row + i]))
    for stage in range(STAGES):
        copy_rows(work, states + stage * size, work, first + 2 * stage * size, size)
        copy_rows(work, tangents + stage * size, work, first + (2 * stage + 1) * size, size)


@inner
def _last_correction(job: Job) -> float:
    """Solve for the corrections. Gives the size of the last stage's, as a share of the accuracy."""
    corrections = job.slopes + _CORRECTIONS * 2 * job.size
    last = corrections + (STAGES - 1) * 2 * job.size
    _solve(job, corrections)
    tangent_unit = set_weights(job, job.trial)
    return worst_share(job, weighted_size(job, last, np.int64(0)), weighted_size(job, last, job.size) / tangent_unit)


@inner
def take_step(job: Job, clock: float, step: float) -> float:
    """As `explicit.take_step`, once `prepare` has run."""
    work = job.work
    rows = 2 * job.size
    increments = job.slopes + _INCREMENTS * rows
    stage_slopes = job.slopes + _STAGE_SLOPES * rows
    corrections = job.slopes + _CORRECTIONS * rows
    last = (STAGES - 1) * rows
    _factorise(job, step)
    for row in range(STAGES * rows):
        put(work, increments + row, splat(0.0))

    correction = np.inf
    for iteration in range(_MOST_ITERATIONS):
        for stage in range(STAGES):
            for row in range(rows):
                put(work, job.trial + row, get(work, job.current + row) + get(work, increments + stage * rows + row))
            evaluate_slope(job, clock + _NODES[stage] * step, job.trial, stage_slopes + stage * rows)
        for stage in range(STAGES):
            _add_stages(work, stage, stage_slopes, rows, -1, splat(step), corrections + stage * rows)
        for row in range(STAGES * rows):
            put(work, corrections + row, get(work, corrections + row) - get(work, increments + row))
        previous = correction
        correction = _last_correction(job)
        for row in range(STAGES * rows):
            put(work, increments + row, get(work, increments + row) + get(work, corrections + row))
        if iteration > 0 and (correction < 1 or (iteration > 2 and not correction < previous)):
            break
    if not correction < 1:
        return _UNSOLVED

    for row in range(rows):
        put(work, job.trial + row, get(work, job.current + row) + get(work, increments + last + row))
    evaluate_slope(job, clock + step, job.trial, job.slopes + END * rows)
    # The polynomial misses the slope at the step's start. The matrix damps the stiff part of that miss.
    for row in range(last):
        put(work, corrections + row, splat(0.0))
    _first_slope(work, 0, increments, rows, job.slopes, splat(-1 / step), corrections + last)
    return _last_correction(job) * step * _FILTER / _SLACK
