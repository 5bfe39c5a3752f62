"""Choosing each orbit's next step, and whether its equations are stiff at present.

Source: Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..elementary import exp, log
from ..jit import inner
from ..vector import get, put_where, select, splat
from . import workspace as row
from .workspace import Flow, larger, smaller

_SAFETY = 0.85
_MOST_GROWTH = 6.0
_MOST_SHRINKING = 0.15
_FIRST_CHANGE = 1e-2  # of a state, in the first step
_SMALL_STATE = 1e-3  # of its typical size: the first step may move a state that starts at 0 as if it were this large

# In units of the fastest time scale. The explicit method is stable up to about 6, and accuracy alone keeps it below 1.
_STIFF_STEP = 2.0
_MILD_STEP = 6.0
_VERY_STIFF_STEP = 30.0
_VOTES_TO_SWITCH = 6.0
_MOST_RELUCTANCE = 64.0


@inner
def first_step(work: np.ndarray, flow: Flow, fastest_rate: float) -> Any:
    """A step in which no state changes by much, and which is stable at the model's `fastest_rate`, as at rest."""
    rows = flow.rows
    fastest = splat(_FIRST_CHANGE * fastest_rate / _STIFF_STEP)
    for k in range(flow.states):
        size = abs(get(work, rows.now + k)) + _SMALL_STATE * get(work, rows.sizes + k)
        fastest = larger(abs(get(work, rows.slope + k)) / size, fastest)
    return _FIRST_CHANGE / fastest


@inner
def propose_step(work: np.ndarray, live: Any, order: Any) -> None:
    """From the error of the step in hand, which grows as this power of it."""
    step = get(work, row.STEP)
    error = get(work, row.ERROR)
    factor = _SAFETY * exp(-log(error + 1e-300) / order)
    proposed = step * smaller(larger(factor, splat(_MOST_SHRINKING)), splat(_MOST_GROWTH))
    # A step that was cut short, to land on some time, says nothing against the longer one that was planned.
    planned = get(work, row.PROPOSED)
    cut_short = (step < planned) & (factor >= 1.0) & (planned < np.inf)
    put_where(work, row.PROPOSED, live, select(cut_short, larger(planned, proposed), proposed))


@inner
def choose_method(work: np.ndarray, live: Any) -> None:
    """Change to the implicit method where stability has been limiting the step, and back where it brings no gain."""
    stiff = get(work, row.STIFF) > 0.0
    reach = get(work, row.STEP) * get(work, row.FASTEST_RATE)
    failed = get(work, row.ERROR) > 1.0
    for_change = (stiff & ~(reach >= _MILD_STEP)) | (~stiff & (reach > _STIFF_STEP))
    # An explicit step that fails says little: its stages may have run away.
    change = select(~stiff & failed, 0.0, select(for_change, 1.0, -1.0))
    votes = larger(get(work, row.VOTES) + change, splat(0.0))
    reluctance = get(work, row.RELUCTANCE)
    switching = votes > _VOTES_TO_SWITCH * select(stiff, 1.0, 1.0 + reluctance)
    reluctance = select(stiff & switching, smaller(2.0 * reluctance + 1.0, splat(_MOST_RELUCTANCE)), reluctance)
    put_where(work, row.RELUCTANCE, live, select(stiff & ~failed & (reach > _VERY_STIFF_STEP), 0.0, reluctance))
    put_where(work, row.VOTES, live, select(switching, 0.0, votes))
    put_where(work, row.STIFF, live & switching, select(stiff, 0.0, 1.0))
