"""The curve of folds of cycles that leaves a Bautin point.

Source: Kuznetsov, Elements of Applied Bifurcation Theory, sections 8.3 and 8.4. Such a curve often ends on a curve of
homoclinic orbits, where the saddle's two rates are equal. The two curves have contact of infinite order there, and
long before that the cycles pass within rounding of the saddle. So the last stretch is followed as homoclinic orbits.
"""

from __future__ import annotations

import math

import numpy as np

from .. import ends
from ..limit_cycles.equations import LimitCycle
from ..limit_cycles.floquet import multipliers
from ..limit_cycles.geometry import Saddle, saddle_near, slow_nodes
from ..limit_cycles.starting import at_hopf_point, step_away
from ..problem import Problem
from ..scaling import heading, length_of
from ..segments import Segment
from .equations import bounded
from .of_limit_cycles import AcrossHopfCurve, CurveOfCycles, CycleCurve, joined_to

_FIRST_AMPLITUDES = (0.05, 0.02, 8e-3, 3e-3, 1.2e-3, 5e-4, 0.2)  # next to a Bautin point, tried in turn
_AT_SADDLE = 1e-6  # of the states' sizes. A hundred times nearer, rounding in the flow's direction spoils a multiplier
_SADDLE_MOVE = 0.3  # the most in one step, beside the states' sizes


class _Folds(CurveOfCycles):
    at_point = ends.AT_BAUTIN
    at_standstill = ends.HOMOCLINIC
    at_saddle: tuple[LimitCycle, Saddle] | None = None  # the last cycle, if the curve has ended for that

    def condition(self, z: np.ndarray, base: LimitCycle) -> float:
        return float(bounded(multipliers(self, self.cycle(z, base["free"], base["tangent"])) - 1).prod().real)

    def end_within(self, segment: Segment) -> tuple[LimitCycle, str] | None:
        cycle = segment.last
        slowest = self.parts(cycle["z"]).nodes[slow_nodes(self, cycle)[0]]
        saddle = saddle_near(self, cycle["z"], slowest, _AT_SADDLE)
        if saddle is None or cycle["period"] < segment.first["period"]:
            return None
        self.at_saddle = (cycle, saddle)
        return cycle, ends.NEAR_HOMOCLINIC


def _nearing_rate(saddle: Saddle) -> float:
    """In the plane, a cycle of period T comes within about exp(−T × this) of the saddle."""
    return float(saddle.rates.prod() / saddle.rates.sum())


class _FoldsAlongLoops(CurveOfCycles):
    """The cycles of a planar flow that stay equally near a saddle, for as long as a fold lies even nearer.

    Between such a cycle and the homoclinic orbit, the multiplier tends to 0 or ∞ by the sign of the saddle's trace.
    So it passes 1 if the cycle's own lies on the other side.
    """

    at_standstill = ends.HOMOCLINIC

    def __init__(self, problem: Problem, cycle: LimitCycle, saddle: Saddle):
        super().__init__(problem)
        self._e_folds = cycle["period"] * _nearing_rate(saddle)
        self._saddle = saddle

    def _saddle_at(self, z: np.ndarray) -> Saddle | None:
        return saddle_near(self, z, self._saddle.state, _SADDLE_MOVE)

    def _trace(self, cycle: LimitCycle) -> float:
        saddle = self._saddle_at(cycle["z"])
        return saddle.trace if saddle else math.nan

    def condition(self, z: np.ndarray, base: LimitCycle) -> float:
        saddle = self._saddle_at(z)
        return math.log(self.period_of(z) * _nearing_rate(saddle) / self._e_folds) if saddle else math.nan

    def accept(self, cycle: LimitCycle) -> LimitCycle:
        self._saddle = self._saddle_at(cycle["z"]) or self._saddle
        return cycle

    def end_within(self, segment: Segment) -> tuple[LimitCycle, str] | None:
        trace = self._trace(segment.last)
        if trace * self._saddle.trace < 0:
            return segment.root(self._trace).solution, ends.HOMOCLINIC
        has_fold = trace * (abs(multipliers(self, segment.last)[0]) - 1) < 0
        return None if has_fold else (segment.first, ends.NEAR_HOMOCLINIC)


def _last_stretch(problem: Problem, fold: LimitCycle, saddle: Saddle) -> tuple[list[np.ndarray], str]:
    """The parameters after a fold that is all but homoclinic, and why they end."""
    if len(saddle.rates) == 2:
        equations = _FoldsAlongLoops(problem, fold, saddle)
        onwards = np.zeros(len(fold["z"]))
        onwards[-2:] = heading(fold)[-2:] / length_of(heading(fold)[-2:])
        if seed := equations.correct(fold["z"], fold, onwards):
            parameters, reason = equations.walk(seed)
            return parameters[1:], reason
    return [], ends.NEAR_HOMOCLINIC


def _first_fold(equations: _Folds, bautin: np.void) -> LimitCycle | None:
    """A fold of small cycles. It is sought from a true cycle, as it depends on terms that an ellipse leaves out."""
    across = AcrossHopfCurve(equations.equilibria, bautin)
    origin = at_hopf_point(across, bautin)
    for amplitude in _FIRST_AMPLITUDES:
        small = step_away(across, origin, (amplitude,))
        if small is not None and (fold := equations.correct(small["z"], small, heading(small))):
            return fold
    return None


def cycle_fold_curve(problem: Problem, bautin: np.void, all_bautin: list[np.void]) -> CycleCurve:
    """The folds of cycles that leave a Bautin point."""
    equations = _Folds(problem)
    seed = _first_fold(equations, bautin)
    parameters, reason = equations.walk(seed) if seed else ([], ends.FAILED)
    if reason == ends.NEAR_HOMOCLINIC and equations.at_saddle:
        later, reason = _last_stretch(problem, *equations.at_saddle)
        parameters += later
    parameters = joined_to(problem, [bautin["z"][-2:], *parameters], reason, all_bautin)
    return CycleCurve("cycle-fold", np.array(parameters), (ends.AT_BAUTIN, reason))
