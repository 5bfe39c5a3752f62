"""What explicit Runge–Kutta methods share. Stage j's rates are the j-th set of unknowns in the rows `explicit`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...combinations import combinations
from ...jit import inner
from ...vector import get, put, put_where, splat
from .. import workspace as row
from ..field import evaluate, set_time
from ..workspace import Flow


def stages_of(tableau: np.ndarray, nodes: np.ndarray) -> Any:
    """A compiled function that evaluates some stages of a Butcher tableau. It leaves the last one's unknowns in the
    rows `trial`.
    """
    combine = combinations(tableau)

    @inner
    def take_stages(work: np.ndarray, flow: Flow, first: int, last: int, shifting: bool) -> None:
        rows = flow.rows
        step = get(work, row.STEP)
        for k in range(flow.unknowns):
            put(work, rows.explicit + k, get(work, rows.slope + k))
        for stage in range(max(first, 1), last):
            combine(work, stage, rows.explicit, flow.unknowns, rows.now, step, rows.trial)
            set_time(work, nodes[stage] * step)
            evaluate(work, flow, rows.trial, rows.explicit + stage * flow.unknowns, shifting)

    return take_stages


@inner
def finish(work: np.ndarray, flow: Flow, chosen: Any, last_stage: int) -> None:
    """Take the last stage, which lies at the step's end, as the result."""
    rows = flow.rows
    for k in range(flow.unknowns):
        put_where(work, rows.new + k, chosen, get(work, rows.trial + k))
    slope = splat(0.0)
    for k in range(flow.states):
        slope = slope + get(work, rows.section + k) * get(work, rows.explicit + last_stage * flow.unknowns + k)
    put_where(work, row.END_SLOPE, chosen, slope)
