"""The classical Runge–Kutta method of order 4, for a flow whose file gives a step. It has no error estimate."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...jit import inner
from ...vector import put_where, splat
from .. import workspace as row
from ..interpolant import fit_cubic
from ..workspace import Flow
from .explicit import finish, stages_of

ERROR_ORDER = 0  # the step is fixed
_END = 4  # a further stage, at the step's result
# A row for each stage. The last, at `_END`, holds the weights and has the node 1.
_TABLEAU = np.array([[0, 0, 0, 0], [1 / 2, 0, 0, 0], [0, 1 / 2, 0, 0], [0, 0, 1, 0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])
_NODES = np.array([0, 1 / 2, 1 / 2, 1, 1])
_take_stages = stages_of(_TABLEAU, _NODES)


@inner
def attempt(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    _take_stages(work, flow, np.int64(0), np.int64(_END + 1), shifting)
    finish(work, flow, chosen, np.int64(_END))
    put_where(work, row.ERROR, chosen, splat(0.0))


@inner
def interpolate(work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    fit_cubic(work, flow, chosen, flow.rows.explicit + _END * flow.unknowns)
