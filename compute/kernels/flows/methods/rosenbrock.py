"""The L-stable Rosenbrock method RODAS of order 4, for stiff stretches. It takes one exact Jacobian for each step.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II, sections IV.7 and VI.4. Stage i solves

    (1/γh − J)·uᵢ = f(t + αᵢh, y + Σ aᵢⱼuⱼ) + Σ cᵢⱼuⱼ/h + γᵢh·∂f/∂t.

Tangent vectors follow the derivative of that equation, with the same matrix.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...combinations import combinations
from ...elementary import sqrt
from ...jit import inner
from ...vector import get, put, put_where, splat
from .. import workspace as row
from ..error_norm import error_or_infinity, set_weights
from ..field import differentiate, evaluate, run_task, set_time
from ..workspace import INTERPOLANT_TERMS, Flow

ERROR_ORDER = 4
_STAGES = 6
_TIME_RATE = 6  # further sets of unknowns in the rows `implicit`
_NUDGED = 7
_SLACK = 100.0  # the estimate is that of a solution of order 3, which overstates the error about this much
_NUDGE = 1e-5  # of a stage, for the change in the Jacobian along it

_GAMMA = 0.25
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_TIME_WEIGHTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_A = np.zeros((_STAGES, _STAGES))
_A[1, :1] = [1.544]
_A[2, :2] = [0.9466785280815826, 0.2557011698983284]
_A[3, :3] = [3.314825187068521, 2.896124015972201, 0.9986419139977817]
_A[4, :4] = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_A[5, :5] = [*_A[4, :4], 1.0]
_C = np.zeros((_STAGES, _STAGES))
_C[1, :1] = [-5.6688]
_C[2, :2] = [-2.430093356833875, -0.2063599157091915]
_C[3, :3] = [-0.1073529058151375, -9.594562251023355, -20.47028614809616]
_C[4, :4] = [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160]
_C[5, :5] = [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054]
_HIGHER_TERMS = np.array(
    [
        [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568723, 1.025137723295662],
        [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
    ]
)
_add_a = combinations(_A)
_add_c = combinations(_C)
_higher_term = combinations(_HIGHER_TERMS)


@inner
def _fill_matrix(work: np.ndarray, flow: Flow) -> Any:
    """Fill the rows `matrix` with 1/γh − J. Returns a bound on J's eigenvalues that no choice of units changes."""
    rows = flow.rows
    size = flow.states
    differentiate(work, flow)
    for i in range(size):
        for j in range(size):
            put(work, rows.matrix + i * size + j, -get(work, rows.jacobian + (1 + j) * size + i))
        diagonal = rows.matrix + i * size + i
        put(work, diagonal, get(work, diagonal) + get(work, row.SHIFT) * get(work, rows.shifted + i))
    square = splat(0.0)
    for i in range(size):
        for j in range(size):
            square = square + abs(get(work, rows.matrix + i * size + j) * get(work, rows.matrix + j * size + i))
    for i in range(size):
        diagonal = rows.matrix + i * size + i
        put(work, diagonal, get(work, diagonal) + 1.0 / (_GAMMA * get(work, row.STEP)))
    return sqrt(square)


@inner
def _factorise(work: np.ndarray, matrix: int, size: int) -> None:
    """LU in place, with the pivots inverted. Lanes cannot swap rows apart; a poor pivot fails the step's check."""
    for pivot in range(size):
        inverse = 1.0 / get(work, matrix + pivot * size + pivot)
        put(work, matrix + pivot * size + pivot, inverse)
        for i in range(pivot + 1, size):
            factor = get(work, matrix + i * size + pivot) * inverse
            put(work, matrix + i * size + pivot, factor)
            for j in range(pivot + 1, size):
                entry = matrix + i * size + j
                put(work, entry, get(work, entry) - factor * get(work, matrix + pivot * size + j))


@inner
def _solve(work: np.ndarray, matrix: int, size: int, vector: int) -> None:
    for i in range(1, size):
        value = get(work, vector + i)
        for j in range(i):
            value = value - get(work, matrix + i * size + j) * get(work, vector + j)
        put(work, vector + i, value)
    for i in range(size - 1, -1, -1):
        value = get(work, vector + i)
        for j in range(i + 1, size):
            value = value - get(work, matrix + i * size + j) * get(work, vector + j)
        put(work, vector + i, value * get(work, matrix + i * size + i))


@inner
def _solve_tangents(work: np.ndarray, flow: Flow, stage: int) -> None:
    """The matrix depends on the states too. Its part in the derivative is a finite difference along the stage."""
    rows = flow.rows
    size = flow.states
    own = rows.implicit + stage * flow.unknowns
    nudged = rows.implicit + _NUDGED * flow.unknowns
    rates = nudged + flow.unknowns
    nudge = -_NUDGE if _TIME_WEIGHTS[stage] < 0 else _NUDGE  # forwards in time, as a jump may lie just behind
    for k in range(flow.unknowns):
        put(work, nudged + k, get(work, rows.now + k) + (nudge * get(work, own + k) if k < size else splat(0.0)))
    set_time(work, abs(nudge * _TIME_WEIGHTS[stage]) * get(work, row.STEP))
    run_task(work, flow, row.RATES, nudged, rates, flow.vectors)
    for first in range(size, flow.unknowns, size):
        for k in range(first, first + size):
            put(work, own + k, get(work, own + k) + (get(work, rates + k) - get(work, rows.slope + k)) / nudge)
        _solve(work, rows.matrix, size, own + first)


@inner
def _take_stage(work: np.ndarray, flow: Flow, stage: int, shifting: bool) -> None:
    rows = flow.rows
    step = get(work, row.STEP)
    own = rows.implicit + stage * flow.unknowns
    _add_a(work, stage, rows.implicit, flow.unknowns, rows.now, splat(1.0), rows.trial)
    set_time(work, _NODES[stage] * step)
    evaluate(work, flow, rows.trial, own, shifting)
    _add_c(work, stage, rows.implicit, flow.unknowns, own, 1.0 / step, own)
    for k in range(flow.states if flow.is_timed else 0):
        time_rate = get(work, rows.implicit + _TIME_RATE * flow.unknowns + k)
        put(work, own + k, get(work, own + k) + _TIME_WEIGHTS[stage] * step * time_rate)
    _solve(work, rows.matrix, flow.states, own)
    if flow.vectors:
        _solve_tangents(work, flow, stage)


@inner
def attempt(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    rows = flow.rows
    set_time(work, splat(0.0))
    put_where(work, row.FASTEST_RATE, chosen, _fill_matrix(work, flow))
    _factorise(work, rows.matrix, flow.states)
    if flow.is_timed:
        run_task(work, flow, row.TIME_RATES, rows.now, rows.implicit + _TIME_RATE * flow.unknowns, flow.vectors)
    for stage in range(_STAGES):
        _take_stage(work, flow, stage, shifting)
    # The last stage is both the final correction and the estimate of the error.
    last = rows.implicit + (_STAGES - 1) * flow.unknowns
    for k in range(flow.unknowns):
        put_where(work, rows.new + k, chosen, get(work, rows.trial + k) + get(work, last + k))
    set_weights(work, flow, rows.new, _SLACK)
    square = splat(0.0)
    for k in range(flow.unknowns):
        part = get(work, last + k) * get(work, rows.weight + k)
        square = square + part * part
    put_where(work, row.ERROR, chosen, error_or_infinity(sqrt(square)))
    # In a stiff stretch the rates magnify the error of the states, so the slope comes from the interpolant.
    interpolate(work, flow, chosen, shifting)
    slope = splat(0.0)
    for k in range(flow.states):
        first = rows.interpolant + k * INTERPOLANT_TERMS
        slope = slope + get(work, rows.section + k) * (get(work, first) - get(work, first + 1) - get(work, first + 2))
    put_where(work, row.END_SLOPE, chosen, slope)


@inner
def interpolate(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    rows = flow.rows
    for k in range(flow.unknowns):
        first = rows.interpolant + k * INTERPOLANT_TERMS
        put_where(work, first, chosen, get(work, rows.new + k) - get(work, rows.now + k))
        for term in range(3, INTERPOLANT_TERMS):
            put_where(work, first + term, chosen, splat(0.0))
    for term in range(1, 3):
        _higher_term(work, term - 1, rows.implicit, flow.unknowns, -1, splat(1.0), rows.trial)
        for k in range(flow.unknowns):
            put_where(work, rows.interpolant + k * INTERPOLANT_TERMS + term, chosen, get(work, rows.trial + k))
