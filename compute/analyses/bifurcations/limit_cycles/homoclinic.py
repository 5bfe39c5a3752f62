"""Recognising that a branch of limit cycles has reached an orbit of infinite period.

Near a homoclinic orbit of a saddle, the parameter converges exponentially in the period T. Near one of a saddle-node
it converges as 1/T² (Kuznetsov, Elements of Applied Bifurcation Theory, chapters 6 and 7).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import ends
from ..segments import Segment
from .equations import CycleEquations, LimitCycle
from .geometry import orbit, saddle_near, slow_nodes

# The drift is the scaled change in the parameter for each e-fold of the period.
_CONVERGED_DRIFT = 1e-7  # the parameter is then within about a twentieth of this of its limit
# The integrator's error can shorten the steps before that, as it does where the period is shared between two saddles.
_SHORT_STEP = 0.05
_STALLING_DRIFT = 2e-6
_SADDLE_NODE_DRIFT = 2e-3
_AT_SADDLE = 1e-4  # distances beside the states' sizes
_NEAR_NODE = 0.1
_AT_SADDLE_NODE = 0.02
_DISTINCT_SADDLES = 1e-3
_EXTRAPOLATION = 0.1  # the share by which the limit by the law of 1/T² may miss the fold


class HomoclinicLoop(NamedTuple):
    """An orbit of infinite period."""

    reason: str
    value: float
    equilibrium: np.ndarray


def _drift(equations: CycleEquations, cycle: LimitCycle) -> float:
    """It is infinite unless the period is growing."""
    lengthening = equations.period_of(cycle["tangent"]) / cycle["period"]
    return float(cycle["tangent"][-1] / cycle["weight"][-1] / lengthening) if lengthening > 0 else np.inf


def loop_reached(equations: CycleEquations, segment: Segment, folds: Sequence[np.ndarray]) -> HomoclinicLoop | None:
    """The orbit that a branch has as good as reached with this segment. `folds` are places z of equilibria."""
    cycle = segment.last
    drift = _drift(equations, cycle)
    if abs(drift) > _SADDLE_NODE_DRIFT:
        return None
    value = float(cycle["z"][-1])
    nodes = equations.parts(cycle["z"]).nodes
    slow = nodes[slow_nodes(equations, cycle)]
    sizes = equations.state_sizes(nodes)
    for fold in folds:
        remaining = (fold[-1] - value) / cycle["weight"][-1]
        is_near = np.abs((fold[:-1] - slow[0]) / sizes).max() < _AT_SADDLE_NODE
        if is_near and abs(remaining - drift / 2) < _EXTRAPOLATION * abs(remaining):
            return HomoclinicLoop(reason=ends.SADDLE_NODE_LOOP, value=float(fold[-1]), equilibrium=fold[:-1])

    # Both ends count, since the parameter winds in towards its limit near a saddle-focus.
    allowed = _STALLING_DRIFT if segment.length < _SHORT_STEP else _CONVERGED_DRIFT
    if max(abs(drift), abs(_drift(equations, segment.first))) > allowed:
        return None
    # Nodes can be far apart where little happens, so the whole orbit says how near it comes.
    states = orbit(equations, cycle["z"]).states
    saddles = [saddle.state for node in slow if (saddle := saddle_near(equations, cycle["z"], node, _NEAR_NODE))]
    distances = np.array([np.abs((states - saddle) / sizes).max(axis=1).min() for saddle in saddles])
    if not saddles or distances.min() > _AT_SADDLE:
        return None
    nearest = saddles[distances.argmin()]
    is_other = np.abs((saddles - nearest) / sizes).max(axis=1) > _DISTINCT_SADDLES
    visits_others = (distances[is_other] < 10 * _AT_SADDLE).any()
    return HomoclinicLoop(
        reason=ends.HETEROCLINIC if visits_others else ends.HOMOCLINIC, value=value, equilibrium=nearest
    )
