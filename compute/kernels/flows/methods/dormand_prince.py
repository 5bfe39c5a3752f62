"""Dormand and Prince's explicit method of order 8, with estimates of orders 5 and 3 and an interpolant of order 7.

Its coefficients and their source are in `kernels.dop853`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import dop853
from ...elementary import sqrt
from ...jit import inner
from ...vector import get, put, put_where, select, splat
from .. import workspace as row
from ..error_norm import error_or_infinity, set_weights
from ..interpolant import fit_cubic
from ..workspace import INTERPOLANT_TERMS, Flow
from .explicit import finish, stages_of

ERROR_ORDER = dop853.ERROR_ORDER
_END = dop853.END
_STAGES = dop853.STAGES
_RUNAWAY = 30.0  # the rates of the interpolant's own stages over those of the others

_take_stages = stages_of(dop853.TABLEAU, dop853.NODES)
_estimate = dop853.error_estimate
_higher_term = dop853.higher_term


@inner
def _error(work: np.ndarray, flow: Flow) -> Any:
    rows = flow.rows
    step = get(work, row.STEP)
    _estimate(work, 0, rows.explicit, flow.unknowns, -1, step, rows.estimate)
    _estimate(work, 1, rows.explicit, flow.unknowns, -1, step, rows.trial)
    fifth = third = splat(0.0)
    for k in range(flow.unknowns):
        part = get(work, rows.weight + k) * get(work, rows.estimate + k)
        fifth = fifth + part * part
        part = get(work, rows.weight + k) * get(work, rows.trial + k)
        third = third + part * part
    return error_or_infinity(fifth / sqrt(fifth + 0.01 * third + 1e-300))


@inner
def _fastest_rate(work: np.ndarray, flow: Flow) -> Any:
    """The last two stages both lie at the step's end, so their difference shows the Jacobian's largest eigenvalue."""
    rows = flow.rows
    end = rows.explicit + _END * flow.unknowns
    rates = states = splat(0.0)
    for k in range(flow.states):
        weight = get(work, rows.weight + k)
        part = weight * (get(work, end + k) - get(work, end - flow.unknowns + k))
        rates = rates + part * part
        part = weight * (get(work, rows.trial + k) - get(work, rows.estimate + k))
        states = states + part * part
    return select(states > 0.0, sqrt(rates / states), rates)


@inner
def attempt(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    rows = flow.rows
    _take_stages(work, flow, np.int64(0), np.int64(_END), shifting)
    for k in range(flow.states):
        put(work, rows.estimate + k, get(work, rows.trial + k))
    _take_stages(work, flow, np.int64(_END), np.int64(_END + 1), shifting)
    finish(work, flow, chosen, np.int64(_END))
    set_weights(work, flow, rows.trial, 1.0)
    put_where(work, row.FASTEST_RATE, chosen, _fastest_rate(work, flow))
    put_where(work, row.ERROR, chosen, _error(work, flow))


@inner
def _size_of_rates(work: np.ndarray, flow: Flow, first: int, last: int) -> Any:
    """The sum of the weighted squares of the states' rates in these stages."""
    total = splat(0.0)
    for stage in range(first, last):
        for k in range(flow.states):
            part = get(work, flow.rows.weight + k) * get(work, flow.rows.explicit + stage * flow.unknowns + k)
            total = total + part * part
    return total


@inner
def interpolate(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    rows = flow.rows
    step = get(work, row.STEP)
    _take_stages(work, flow, np.int64(_END + 1), np.int64(_STAGES), shifting)
    fit_cubic(work, flow, chosen, rows.explicit + _END * flow.unknowns)
    # At rest, a step far beyond the stability limit can pass the error test, and the further stages then run away.
    further = _size_of_rates(work, flow, np.int64(_END + 1), np.int64(_STAGES))
    is_sound = further <= _RUNAWAY**2 * _size_of_rates(work, flow, np.int64(0), np.int64(_END + 1))
    for term in range(3, INTERPOLANT_TERMS):
        _higher_term(work, term - 3, rows.explicit, flow.unknowns, -1, step, rows.trial)
        for k in range(flow.unknowns):
            higher = select(is_sound, get(work, rows.trial + k), 0.0)
            put_where(work, rows.interpolant + k * INTERPOLANT_TERMS + term, chosen, higher)
