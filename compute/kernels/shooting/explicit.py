"""A step of DOP853 for the states and their tangents, and its interpolant."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..combinations import combinations
from ..dop853 import END, NODES, STAGES, TABLEAU, error_estimate, higher_term
from ..jit import inner
from ..vector import put, splat
from .job import Job, evaluate_slope, set_weights, weighted_size, worst_share

add_stages = combinations(TABLEAU)
_HIGHER_TERMS = 4


@inner
def _blended_error(job: Job, offset: int) -> Any:
    """The estimates of order 5 and 3, which are in the first two spare sets, give one of order 8."""
    fifth = weighted_size(job, job.spare, offset)
    third = weighted_size(job, job.spare + 2 * job.size, offset)
    return fifth * (fifth / (fifth + 0.1 * third))


@inner
def _take_stages(job: Job, clock: float, step: float, first: int, after: int) -> None:
    rows = 2 * job.size
    for stage in range(first, after):
        place = job.trial if stage == END else job.spare
        add_stages(job.work, stage, job.slopes, rows, job.current, splat(step), place)
        evaluate_slope(job, clock + NODES[stage] * step, place, job.slopes + stage * rows)


@inner
def take_step(job: Job, clock: float, step: float) -> float:
    """Fill the trial set and the slope there. Gives the error as a share of what is allowed."""
    rows = 2 * job.size
    _take_stages(job, clock, step, np.int64(1), np.int64(END + 1))
    for estimate in range(2):
        error_estimate(job.work, estimate, job.slopes, rows, -1, splat(step), job.spare + estimate * rows)
    tangent_unit = set_weights(job, job.trial)
    return worst_share(job, _blended_error(job, np.int64(0)), _blended_error(job, job.size) / tangent_unit)


@inner
def prepare(job: Job, clock: float, step: float) -> float:
    """Put the higher terms of the last step's interpolant in the spare sets. There is no answer, and it gives 0."""
    rows = 2 * job.size
    _take_stages(job, clock, step, np.int64(END + 1), np.int64(STAGES))
    for term in range(_HIGHER_TERMS):
        higher_term(job.work, term, job.slopes, rows, -1, splat(step), job.spare + term * rows)
    return 0.0


@inner
def interpolate(job: Job, step: float, share: float, into: int) -> None:
    """The states at a share of the last step."""
    work = job.work
    rows = 2 * job.size
    rest = 1 - share
    for k in range(job.size):
        change = work[job.trial + k, 0] - work[job.current + k, 0]
        early = step * work[job.slopes + k, 0] - change
        late = change - step * work[job.slopes + END * rows + k, 0] - early
        higher = work[job.spare + 2 * rows + k, 0] + share * work[job.spare + 3 * rows + k, 0]
        higher = work[job.spare + k, 0] + share * (work[job.spare + rows + k, 0] + rest * higher)
        bend = early + share * (late + rest * higher)
        put(work, into + k, splat(work[job.current + k, 0] + share * (change + rest * bend)))
