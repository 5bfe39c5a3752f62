"""Evaluating a model's vector field and its Jacobian, for the methods and for Python."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..jit import inner, jit
from ..vector import WIDTH, call_kernel, get, put, splat
from . import workspace as row
from .workspace import Flow, larger, smaller


@inner
def run_task(work: np.ndarray, flow: Flow, task: int, source: int, target: int, vectors: int) -> None:
    """Call the model's kernel on the unknowns that begin at the row `source`."""
    call_kernel(flow.kernel, task, work, work, (source * WIDTH, target * WIDTH, vectors, 0))


@inner
def set_time(work: np.ndarray, offset: Any) -> None:
    """Evaluate from now on at this offset from the clock."""
    time = get(work, row.CLOCK) + offset
    put(work, row.TIME, smaller(larger(time, get(work, row.EARLIEST)), get(work, row.LATEST)))


@inner
def evaluate(work: np.ndarray, flow: Flow, source: int, target: int, shifting: bool) -> None:
    """The rates of the unknowns. With `shifting`, rare states lose the growth that is applied exactly afterwards."""
    run_task(work, flow, row.RATES, source, target, flow.vectors)
    if shifting:
        subtract_shift(work, flow, source, target)


@inner
def subtract_shift(work: np.ndarray, flow: Flow, source: int, target: int) -> None:
    for k in range(flow.states):
        shift = get(work, row.SHIFT) * get(work, flow.rows.shifted + k)
        put(work, target + k, get(work, target + k) - shift * get(work, source + k))


@inner
def differentiate(work: np.ndarray, flow: Flow) -> None:
    """Fill the rows `jacobian` at the present states."""
    size = flow.states
    first = flow.rows.unit_vectors
    for k in range(size):
        put(work, first + k, get(work, flow.rows.now + k))
        put(work, first + (1 + k) * size + k, splat(1.0))
    run_task(work, flow, row.RATES, first, flow.rows.jacobian, size)


@jit
def linearise(
    flow: Flow, parameters: np.ndarray, sizes: np.ndarray, states: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rates (point, state) and the Jacobians (point, row, column), for a row of each array at each point."""
    count, size = states.shape
    rows = flow.rows
    work = np.zeros((rows.total, WIDTH))
    rates = np.empty((count, size))
    jacobians = np.empty((count, size, size))
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(lanes):
            work[row.TIME, lane] = times[first + lane]
            for k in range(parameters.shape[1]):
                work[rows.parameters + k, lane] = parameters[first + lane, k]
            for k in range(size):
                work[rows.sizes + k, lane] = sizes[k]
                work[rows.now + k, lane] = states[first + lane, k]
        run_task(work, flow, row.PREPARE, rows.now, rows.now, flow.vectors)
        differentiate(work, flow)
        for lane in range(lanes):
            for k in range(size):
                rates[first + lane, k] = work[rows.jacobian + k, lane]
                for column in range(size):
                    jacobians[first + lane, k, column] = work[rows.jacobian + (1 + column) * size + k, lane]
    return rates, jacobians
