"""The search for all curves of bifurcations in a plane of two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .....models import Model
from ....common.arguments import Span, read_axes
from ....common.results import Stage, finished, provenance
from ..branch_search import Bifurcation, BranchSearch
from ..branches import read_doublings
from ..ends import LOST
from ..normal_forms import CentreManifold
from ..observation import without_rounding
from ..periodic import posed_problem
from ..problem import Problem
from ..records import BifurcationCurve, BifurcationCurves, CurvePoint
from ..scaling import distance
from ..sizing import pinned
from .cycle_folds import cycle_fold_curve
from .equations import CurveEquations
from .homoclinic import homoclinic_curve
from .of_limit_cycles import CycleCurve
from .tracing import TracedCurve, follow_curve, passes_through, within_axes

# Where the lines that look for curves cross the other axis: in the middle, along both edges, and unevenly between.
_LINES = (0.5137, 1.37e-3, 1 - 1.37e-3, 0.2573, 0.7591, 0.1279, 0.3821, 0.6353, 0.8867)
_LINES_OF_FORCED_FLOWS = 3
_THOROUGHNESS = 0.25  # of the search along each line
_MOST_CURVES = 100
_LINES_SHARE = 0.8  # of the work; curves of limit cycles take the rest
_SAME_POINT = 1e-3  # scaled
_ON_CURVE = 1e-4  # scaled, from an event to the curve that it starts
_NEGLIGIBLE = 1e-7  # of a critical vector's largest scaled component


def bifurcation_curves(model: Model, x: Span, y: Span, period: int = 1, *, doublings: int = 0) -> BifurcationCurves:
    """The curves of bifurcations over two parameters, with their points of codimension two.

    Maps and forced flows have fold, transcritical, pitchfork, flip and Neimark–Sacker curves. Other flows have the
    first three and Hopf curves, the folds of cycles that leave each Bautin point, and the homoclinic orbits that leave
    each Bogdanov–Takens point (Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10). Curves start from the
    events along nine lines in each direction, or three for a forced flow, so a closed curve between them is missed.

    Parameters
    ----------
    model : Model
        A map or a flow, with the values of its other parameters.
    x, y : tuple of (str, float, float)
        Each parameter's name, and the low and high ends of its range.
    period : int
        The least period of the cycles, in steps of a map or in forcing periods. It is 1 for equilibria.
    doublings : int
        Cycles of up to 2^`doublings` times the period are included.

    Returns
    -------
    BifurcationCurves
        The curves, and the points in order of x.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> plane = bifurcation_curves(load_model("siv-treatment"), x=("beta", 0.3, 1), y=("I0", 0, 0.5))
    >>> sorted(curve.kind for curve in plane.curves)
    ['fold', 'transcritical']
    """
    return finished(bifurcation_curves_stages(model, x, y, period, doublings=doublings))


def bifurcation_curves_stages(
    model: Model, x: Span, y: Span, period: int = 1, *, doublings: int = 0
) -> Iterator[Stage[BifurcationCurves]]:
    """`bifurcation_curves` as they are found, with a stage for each."""
    axes = read_axes(x, y, model.require_parameter)
    doublings = read_doublings(doublings)
    problem = posed_problem(model, "Bifurcation curves", period, axes)
    search = _CurveSearch(problem, provenance(model, x=axes[0], y=axes[1], period=problem.period, doublings=doublings))
    shares = _LINES[:_LINES_OF_FORCED_FLOWS] if problem.kind.is_integrated else _LINES
    lines = [(share, along) for share in shares for along in (0, 1)]
    for index, (share, along) in enumerate(lines):
        across = axes[1 - along]
        value = across.low + share * (across.high - across.low)
        on_line = pinned(problem.model, {across.name: value})
        line = Problem(on_line, problem.period, [axes[along]], problem.scales, coarse=problem.kind.is_integrated)
        for bifurcation in _events_on(line, doublings):
            if search.add(bifurcation, along, value):
                done = (index + 1 - 1 / (1 + len(search.curves))) / len(lines)
                yield Stage(search.result(), _LINES_SHARE * done)
    for curve in search.curves_of_limit_cycles():
        search.add_cycle_curve(curve)
        yield Stage(search.result(), 1 - (1 - _LINES_SHARE) / len(search.curves))
    yield Stage(search.result())


def _events_on(line: Problem, doublings: int) -> list[Bifurcation]:
    search = BranchSearch(line, doublings, _THOROUGHNESS, on_bounds=True)  # a curve may run along an edge
    for _ in search.run():
        pass
    return [entry for entry in search.bifurcations if entry.form.kind != "border-collision"]


class _KnownPoint(NamedTuple):
    point: CurvePoint
    solution: np.void


class _CurveSearch:
    """The curves and points found so far."""

    def __init__(self, problem: Problem, attrs: Mapping[str, Any]):
        self.curves: list[BifurcationCurve] = []
        self._base = problem
        self._attrs = attrs
        self._problems = {problem.period: problem}
        self._traced: list[TracedCurve] = []
        self._points: list[_KnownPoint] = []

    def result(self) -> BifurcationCurves:
        points = sorted((known.point for known in self._points), key=lambda point: (point.x, point.y))
        return BifurcationCurves(
            attrs=self._attrs, curves=tuple(self.curves), points=tuple(points), counters=self._base.model.dropped
        )

    def add(self, bifurcation: Bifurcation, along: int, value: float) -> bool:
        """Follow the curve through an event on the line along one axis at this value of the other, if it is new."""
        period = bifurcation.problem.period
        solution = bifurcation.solution
        kind = bifurcation.form.kind
        if period not in self._problems:
            self._problems[period] = self._base.with_period(period)
        problem = self._problems[period]
        fixed = problem.size + 1 - along
        z = np.insert(solution["z"], fixed, value)
        start = problem.evaluate(z[None], solution["free"], solution["sides"])[0]
        equations = CurveEquations(problem, kind, solution, _is_crossing(bifurcation))
        seed = equations.correct(z, start, np.eye(len(z))[fixed])
        if seed is None or distance(start, seed["z"]) > _ON_CURVE or len(self.curves) == _MOST_CURVES:
            return False
        for known in self._traced:
            alike = known.equations.problem is problem and known.equations.kind == kind
            if alike and passes_through(known.equations, known.solutions, seed):
                return False
        traced = follow_curve(equations, seed)
        if len(traced.solutions) < 2:
            return False
        self._traced.append(traced)
        negative = problem.scales.is_negative(traced.solutions["least"])
        self._add_curve(kind, period, traced.solutions["z"], traced.ends, negative)
        for name, point in traced.points:
            self._add_point(problem, name, problem.from_lowest_point(point))
        return True

    def _add_curve(self, kind: str, period: int, z: np.ndarray, ends: tuple[str, str], negative: np.ndarray) -> None:
        x, y = (xr.DataArray(values, dims="step", name=name) for name, values in within_axes(self._base, z).items())
        marked = xr.DataArray(negative, dims="step", name="negative")
        self.curves.append(
            BifurcationCurve(attrs=self._attrs, kind=kind, period=period, x=x, y=y, ends=ends, negative=marked)
        )

    def add_cycle_curve(self, curve: CycleCurve) -> None:
        self._add_curve(curve.kind, 1, curve.parameters, curve.ends, np.zeros(len(curve.parameters), dtype=bool))

    def _add_point(self, problem: Problem, kind: str, solution: np.void) -> None:
        """Several curves meet at such a point, and each reports it."""
        if problem.repeats_early(solution, _SAME_POINT):
            return
        for point, known in self._points:
            if (point.kind, point.period) == (kind, problem.period) and distance(solution, known["z"]) < _SAME_POINT:
                return
        state = without_rounding(problem, solution["points"])[0]
        point = CurvePoint(
            attrs=self._attrs,
            kind=kind,
            x=float(solution["z"][-2]),
            y=float(solution["z"][-1]),
            state=dict(zip(problem.model.states, state.tolist(), strict=True)),
            period=problem.period,
            negative=bool(problem.scales.is_negative(solution["least"])),
        )
        self._points.append(_KnownPoint(point, solution))

    def curves_of_limit_cycles(self) -> Iterator[CycleCurve]:
        """The curve that leaves each Bautin and Bogdanov–Takens point, unless an earlier one has ended there."""
        for kind in ("bautin", "bogdanov-takens"):
            starts = [
                (traced, point)
                for traced in self._traced
                for name, point in traced.points
                if name == kind
                and traced.equations.kind == "hopf"
                and not self._base.scales.is_negative(point["least"])
            ]
            points = [point for _, point in starts]
            reached: list[np.ndarray] = []
            lost = []
            for traced, point in starts:
                if _is_among(point["z"][-2:], reached):
                    continue
                if kind == "bautin":
                    curve = cycle_fold_curve(self._base, point, points)
                else:
                    curve = homoclinic_curve(traced, point, points)
                if curve.ends[1] in LOST:
                    lost.append(curve)
                else:
                    reached += [curve.parameters[0], curve.parameters[-1]]
                    yield curve
            # A curve that is lost from one end may have been followed all the way from the other.
            yield from (curve for curve in lost if not _is_among(curve.parameters[0], reached))


def _is_among(place: np.ndarray, places: list[np.ndarray]) -> bool:
    return any(np.array_equal(place, other) for other in places)


def _is_crossing(bifurcation: Bifurcation) -> bool:
    """Whether two branches cross here within the free states, rather than one leaving the other's subspace."""
    problem, solution, form = bifurcation
    if form.kind not in ("transcritical", "pitchfork"):
        return False
    direction = np.abs(CentreManifold(problem, solution, problem.kind.steady_value).direction) / problem.scale
    return bool((direction[solution["free"] == 0] < _NEGLIGIBLE * direction.max()).all())
