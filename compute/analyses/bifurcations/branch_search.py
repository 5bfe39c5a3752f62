"""The search for all branches over a range of one parameter, and for the events on them."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models import Model
from ....models.core.admissible import admissible
from ...common.arguments import Axis
from ...kernels.shooting.places import mark_on_branch
from .branch_switching import crossing_direction, doubling_direction, in_subspace_reached, offshoots
from .compiled import call
from .detection import Change, SpecialPoint
from .normal_forms import CentreManifold, NormalForm
from .problem import Problem
from .scaling import distance
from .search import Collection, make_seeds
from .segments import SAME_POINT, passage
from .tracing import Bounds, TracedBranch, follow

MOST_BRANCHES = 200
_WORK = 1_200_000  # seeds times the cost of a shot, over all values, for period 1
_GOLDEN_SHARE = 0.6180339887  # spreads any number of values evenly
_FIRST_SHARE = 0.5137  # these two avoid round values, at which models are often degenerate
_END_SHARE = 1.37e-5
_SAME_EVENT = 1e-5  # scaled, in the parameter
_AT_BOUND = 1e-8  # scaled
_AT_HALVING = 1e-3  # scaled


class Bifurcation(NamedTuple):
    problem: Problem
    solution: np.void
    form: NormalForm


def allowed_intervals(model: Model, axis: Axis) -> list[Bounds]:
    """The parts of a range that are within the model's limits. Parts narrower than 1/512 of it may be missed."""

    def edge(inside: float, outside: float) -> float:
        for _ in range(5):
            values = np.linspace(inside, outside, 257)
            first_outside = max(1, int(admissible(model, {axis.name: values}).argmin()))
            inside, outside = values[first_outside - 1 : first_outside + 1]
        return float(inside)

    values = np.linspace(axis.low, axis.high, 513)
    allowed = np.concatenate([[False], admissible(model, {axis.name: values}), [False]])
    intervals = []
    for first, after in np.flatnonzero(allowed[1:] != allowed[:-1]).reshape(-1, 2):
        low = edge(values[first], values[first - 1]) if first else axis.low
        high = edge(values[after - 1], values[after]) if after < len(values) else axis.high
        if high - low > 1e-6 * (axis.high - axis.low):
            intervals.append((low, high))
    return intervals


def _is_at_bound(solution: np.void, bounds: Bounds) -> bool:
    return bool(np.abs(solution["z"][-1] - bounds).min() < _AT_BOUND * solution["weight"][-1])


class BranchSearch:
    """Cycles are sought at values spread over the range. Each that lies on no known branch starts a new one.

    A `thoroughness` below 1 looks at that share of the usual number of values. An event on the very end of the range
    is kept only if `on_bounds` is set, as rounding alone decides whether anything is crossed there.
    """

    def __init__(self, problem: Problem, doublings: int, thoroughness: float = 1.0, on_bounds: bool = False):
        self.base = problem
        self.intervals = allowed_intervals(problem.model, problem.axes[0])
        self.branches: list[TracedBranch] = []
        self.bifurcations: list[Bifurcation] = []
        self.truncated = False
        self._on_bounds = on_bounds
        self._longest = problem.period * 2**doublings
        self._values = thoroughness * problem.kind.search_values
        self._problems = {problem.period: problem}
        self._steps: list[list[np.ndarray]] = []  # of the branches of the base period, for `mark_on_branch`
        self._pending: deque[tuple[Problem, np.void]] = deque()

    def _problem(self, period: int) -> Problem:
        if period not in self._problems:
            self._problems[period] = self.base.with_period(period)
        return self._problems[period]

    def _search_values(self) -> list[tuple[float, Bounds]]:
        """Both ends, which catch any branch that leaves the range, and values between."""
        total = sum(high - low for low, high in self.intervals)
        chosen = []
        for low, high in self.intervals:
            count = max(2, round(self._values * (high - low) / total))
            shares = np.append((np.arange(count) * _GOLDEN_SHARE + _FIRST_SHARE) % 1, [1 - _END_SHARE, _END_SHARE])
            chosen += [(low + (high - low) * share, (low, high)) for share in shares]
        return chosen

    def _seeds_per_value(self, values: int) -> int:
        """Longer cycles are more numerous and have smaller basins under Newton's method, so they get more."""
        base = self.base
        affordable = _WORK * base.period**3 // (values * base.shot_cost)
        least = 16 if base.kind.is_integrated else 24 * base.size
        return max(min(affordable, 96 * base.period**2, 4096), least)

    def run(self) -> Iterator[float]:
        """Add to `branches` and `bifurcations`, yielding the share done, below 1, after each new branch."""
        base = self.base
        values = self._search_values()
        if not values:
            return
        count = self._seeds_per_value(len(values))
        seeds = make_seeds(base, count * len(values), values[0][0]).reshape(len(values), count, -1)
        for index, (value, bounds) in enumerate(values):
            found = self._unfamiliar(base.search(seeds[index], value))
            if not len(found):
                continue
            collection = Collection(base, 2 * MOST_BRANCHES, value)
            collection.include(found)
            subspaces_first = sorted(collection.solutions, key=lambda solution: solution["free"].sum())
            self._pending.extend((base, solution) for solution in subspaces_first)
            while self._pending:
                if self._follow(*self._pending.popleft(), bounds):
                    yield (index + 1 - 1 / (1 + len(self.branches))) / (len(values) + 1)
                if self.truncated:
                    return

    def _unfamiliar(self, found: np.ndarray) -> np.ndarray:
        """Those of the cycles that do not plainly lie on a known branch, as most do."""
        places = np.array(found["z"], order="C")
        is_on = np.zeros(len(found), dtype=bool)
        for steps in self._steps:
            call(mark_on_branch, *steps, places, SAME_POINT, is_on)
        return found[~is_on]

    def _follow(self, problem: Problem, seed: np.void, bounds: Bounds) -> bool:
        """Follow the branch through a seed, and say whether it was new."""
        if not bounds[0] <= seed["z"][-1] <= bounds[1]:
            return False
        if any(known.problem is problem and passage(problem, known.stretch.solutions, seed) for known in self.branches):
            return False
        if len(self.branches) == MOST_BRANCHES:
            self.truncated = True
            return False
        branch = follow(problem, seed, bounds)
        if len(branch.stretch.solutions) < 2:
            return False
        self.branches.append(branch)
        if problem is self.base:
            self._steps.append([np.array(branch.stretch.solutions[name]) for name in ("z", "tangent", "weight")])
        for point in branch.stretch.special:
            if point.change == Change.HALVING:
                self._record_halving(problem, point.solution)
            elif point.change == Change.EXTINCTION:
                self._pending.extend((problem, cycle) for cycle in in_subspace_reached(problem, point.solution))
            elif self._on_bounds or not _is_at_bound(point.solution, bounds):
                self._record(problem, point)
        return True

    def _record_halving(self, doubled: Problem, solution: np.void) -> None:
        """The end of a doubled branch is a flip, also when the branch that flips was not asked for."""
        problem = self._problem(doubled.period // 2)
        sides = solution["sides"][: len(solution["sides"]) // 2]
        half = problem.solve(solution["z"], problem.fixed_parameter, solution["free"], sides)
        if half is not None and abs(CentreManifold(problem, half, -1).value + 1) < max(1e-6, 1e5 * problem.resolution):
            self._record(problem, SpecialPoint(Change.FLIP, half, -1))

    def _is_known(self, problem: Problem, point: SpecialPoint) -> bool:
        """Whether another branch has seen this point at least as well. If it saw it less well, its event is dropped.

        A kink outranks a fold, and otherwise the branch with more states at zero is the more exact.
        """
        solution = point.solution
        for index, known in enumerate(self.bifurcations):
            close = abs(known.solution["z"][-1] - solution["z"][-1]) < _SAME_EVENT * solution["weight"][-1]
            if not close or known.problem is not problem:
                continue
            is_kink = known.form.kind == "border-collision" or point.change == Change.BORDER_COLLISION
            is_one_hopf = (known.form.kind == "hopf") != (point.change == Change.OSCILLATION)
            if problem.kind.is_equilibrium and is_one_hopf and not is_kink:
                continue  # a zero-Hopf point is two events
            if distance(solution, problem.phases(known.solution)).min() < problem.kind.blur:
                if point.change == Change.BORDER_COLLISION:
                    better = known.form.kind == "fold"
                else:
                    better = not is_kink and solution["free"].sum() < known.solution["free"].sum()
                if better:
                    del self.bifurcations[index]
                return not better
        return False

    def _record(self, problem: Problem, point: SpecialPoint) -> None:
        """Name a special point, and queue the branches that are born there."""
        change, solution, value = point
        if self._is_known(problem, point):
            return
        if change == Change.FOLD and problem.repeats_early(solution, _AT_HALVING):
            return  # a doubled branch turns at the flip where it ends
        if change == Change.BRANCHING and (direction := crossing_direction(solution)) is not None:
            self._pending.extend((problem, cycle) for cycle in offshoots(problem, solution, direction))
        solution = problem.from_lowest_point(solution)
        if change == Change.BORDER_COLLISION:
            self.bifurcations.append(Bifurcation(problem, solution, NormalForm("border-collision")))
            return
        centre = CentreManifold(problem, solution, value)
        forms = {
            Change.FOLD: centre.fold,
            Change.BRANCHING: centre.branching,
            Change.FLIP: centre.flip,
            Change.OSCILLATION: centre.oscillation,
        }
        if form := forms[change]():
            self.bifurcations.append(Bifurcation(problem, solution, form))
        if change == Change.FLIP and 2 * problem.period <= self._longest:
            doubled = self._problem(2 * problem.period)
            born = offshoots(doubled, solution, doubling_direction(solution, centre.direction))
            self._pending.extend((doubled, cycle) for cycle in born[:1])  # the other side is the same cycle
