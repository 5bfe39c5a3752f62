"""The search for all branches of limit cycles: from Hopf points, from other seeds, and from each other."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import ends
from ..branch_search import BranchSearch
from ..detection import Change, SpecialPoint
from ..scaling import heading, moved
from .equations import CycleEquations, LimitCycle, turned
from .familiar import FamiliarCycles
from .geometry import are_close, are_same, passage
from .homoclinic import HomoclinicLoop
from .seeds import attracting_cycles, cycles_from_beyond
from .starting import across, at_hopf_point, doubled, halved, step_away
from .tracing import CycleBranch, CycleWalk

_MOST_BRANCHES = 40
_END_SHARE = 1.37e-3  # of the range: the census keeps off its very ends, where models are often degenerate
_DEAD = 1e-6  # of a state's usual size
_SAME_HOPF = 0.05  # in period, states and scaled parameter, from the last small cycle
_SAME_LOOP = 1e-6  # scaled
_ASIDE = 0.01  # the scaled step that takes a seed off the bifurcation where it was found


class _Seed(NamedTuple):
    cycle: LimitCycle
    level: int
    origin: LimitCycle | None = None  # the bifurcation that it was born at
    origin_reason: str = ""  # why the branch begins there. Without one it is followed both ways


class LimitCycleSearch:
    """It starts from a finished search for the branches of equilibria."""

    def __init__(self, equilibria: BranchSearch, doublings: int):
        self.equations = CycleEquations(equilibria.base)
        self.truncated = False
        self._equilibria = equilibria
        self._intervals = equilibria.intervals
        self._doublings = doublings
        scales = equilibria.base.scales
        real = [entry for entry in equilibria.bifurcations if not scales.is_negative(entry.solution["least"])]
        self._folds = [entry.solution["z"] for entry in real if entry.form.kind == "fold"]
        self._hopf_points = [
            at_hopf_point(self.equations, entry.solution) for entry in real if entry.form.kind == "hopf"
        ]
        self._unvisited = list(self._hopf_points)
        self._branches: list[CycleBranch] = []
        self._special: list[SpecialPoint] = []
        self._loops: list[HomoclinicLoop] = []
        self._pending: deque[_Seed] = deque()

    def run(self) -> Iterator[tuple[CycleBranch, float]]:
        """Each new branch, with the share done. A special point is given with the first branch that has it."""
        while self._unvisited:
            hopf = self._unvisited.pop(0)
            cycle = step_away(self.equations, hopf)
            if cycle is None:
                yield CycleBranch(cycles=[hopf], stable=[False], ends=(ends.AT_HOPF, ends.FAILED)), self._done()
            else:
                self._pending.append(_Seed(cycle, level=0, origin=hopf, origin_reason=ends.AT_HOPF))
            yield from self._follow_pending()
        familiar = FamiliarCycles(self.equations, self._branches)
        for sighting in attracting_cycles(self._equilibria, list(self._census_values()), familiar.are_near):
            if not familiar.include(sighting) and (cycle := sighting.solved(self.equations)):
                self._pending.append(_Seed(cycle, level=0))
                yield from self._follow_pending()
        for entering in cycles_from_beyond(self._equilibria):
            cycle = self.equations.cycle(entering["z"], entering["free"], entering["tangent"], entering["shots"])
            if not any(are_same(self.equations, cycle, end) for end in self._last_cycles()):
                self._pending.append(_Seed(cycle, level=0, origin_reason=ends.LEFT_RANGE))
                yield from self._follow_pending()

    def _last_cycles(self) -> list[LimitCycle]:
        return [branch.cycles[step] for branch in self._branches for step in (0, -1)]

    def _done(self) -> float:
        return 1 - 3 / (4 + len(self._branches))

    def _census_values(self) -> Iterator[float]:
        """The model's own value, and each end of the range that no branch has reached by then.

        Most branches with no Hopf point in the range pass through one of these.
        """
        problem = self.equations.equilibria
        own = problem.model.params[problem.axes[0].name]
        for low, high in self._intervals:
            margin = _END_SHARE * (high - low)
            if low <= own <= high:
                yield min(max(own, low + margin), high - margin)
            for end, inside in ((low, low + margin), (high, high - margin)):
                if own != end and not any(abs(cycle["z"][-1] - end) < margin for cycle in self._last_cycles()):
                    yield inside

    def _follow_pending(self) -> Iterator[tuple[CycleBranch, float]]:
        while self._pending:
            seed = self._pending.popleft()
            if self._is_known(seed.cycle) or self._has_been_reached(seed) or not self._is_allowed(seed.cycle):
                continue
            if len(self._branches) == _MOST_BRANCHES:
                self.truncated = True
                continue
            branch = self._follow(seed)
            self._branches.append(branch)
            branch.special = [point for point in branch.special if self._record(point, seed.level)]
            branch.loops = [(loop, cycle) for loop, cycle in branch.loops if self._record_loop(loop, cycle)]
            yield branch, self._done()

    def _is_allowed(self, cycle: LimitCycle) -> bool:
        equations = self.equations
        is_negative = (equations.parts(cycle["z"]).nodes[:, equations.positive] < 0).any()
        in_range = any(low <= cycle["z"][-1] <= high for low, high in self._intervals)
        return in_range and not is_negative and equations.flow.is_inside(cycle)

    def _is_known(self, cycle: LimitCycle) -> bool:
        return any(passage(self.equations, segment, cycle) for known in self._branches for segment in known.segments)

    def _has_been_reached(self, seed: _Seed) -> bool:
        """Whether a branch ends at the flip where a seed was born. It may have stopped short of the seed."""
        if seed.origin is None or seed.origin_reason != ends.HALVED:
            return False
        return any(
            reason == ends.HALVED and are_close(self.equations, branch.cycles[step], seed.origin)
            for branch in self._branches
            for step, reason in zip((0, -1), branch.ends, strict=True)
        )

    def _follow(self, seed: _Seed) -> CycleBranch:
        bounds = next((low, high) for low, high in self._intervals if low <= seed.cycle["z"][-1] <= high)
        walk = CycleWalk(self.equations, bounds, self._folds)
        forward = self._finished(walk.follow(seed.cycle, may_close=not seed.origin_reason), seed.level)
        if seed.origin is not None:
            backward = CycleBranch([seed.cycle, seed.origin], [None, None], ends=("", seed.origin_reason))
        elif seed.origin_reason:
            backward = CycleBranch(ends=("", seed.origin_reason))
        elif forward.ends[1] == ends.CLOSED:
            backward = CycleBranch(ends=forward.ends)
        else:
            backward = self._finished(walk.follow(turned(seed.cycle), may_close=False), seed.level)
        return CycleBranch(
            cycles=backward.cycles[:0:-1] + forward.cycles,
            stable=backward.stable[:0:-1] + forward.stable,
            segments=backward.segments + forward.segments,
            special=backward.special + forward.special,
            loops=backward.loops + forward.loops,
            ends=(backward.ends[1], forward.ends[1]),
            level=seed.level,
        )

    def _finished(self, branch: CycleBranch, level: int) -> CycleBranch:
        """Join a branch to what it has ended on, and queue the branch that it has met there."""
        equations = self.equations
        last = branch.cycles[-1]
        reason = branch.ends[1]
        if reason == ends.AT_HOPF:
            if hopf := self._hopf_point_at(last):
                branch.add(hopf, None)
                self._unvisited = [other for other in self._unvisited if other is not hopf]
        elif reason == ends.DIED_OUT:
            z = last["z"].copy()
            nodes = equations.parts(z).nodes
            free = ~equations.flow.subspaces.within(np.abs(nodes).max(axis=0) < _DEAD * equations.flow.scale)
            nodes[:, ~free] = 0.0
            self._queue_beside(equations.cycle(z, free, last["tangent"]), level)
        elif reason == ends.HALVED:
            self._queue_beside(halved(equations, last), level - 1)
        elif reason == ends.AT_BRANCH_POINT and (cycle := step_away(equations, across(equations, last))):
            self._pending.append(_Seed(cycle, level))
        return branch

    def _queue_beside(self, guess: LimitCycle, level: int) -> None:
        """Queue the branch through a guess from a little way off, so that it passes the bifurcation there."""
        cycle = self.equations.at_value(guess["z"], guess)
        for step in (_ASIDE, -_ASIDE) if cycle else ():
            assert cycle is not None
            ahead = np.sign(step) * heading(cycle)
            if beside := self.equations.correct(moved(cycle["z"], cycle["weight"], abs(step) * ahead), cycle, ahead):
                self._pending.append(_Seed(beside, level))

    def _hopf_point_at(self, cycle: LimitCycle) -> LimitCycle | None:
        equations = self.equations
        nodes = equations.parts(cycle["z"]).nodes

        def distance(hopf: LimitCycle) -> float:
            in_states = np.abs((equations.parts(hopf["z"]).nodes[0] - nodes[0]) / equations.state_sizes(nodes)).max()
            in_period = abs(hopf["period"] / cycle["period"] - 1)
            return max(in_states, in_period, abs(hopf["z"][-1] - cycle["z"][-1]) / cycle["weight"][-1])

        nearest = min(self._hopf_points, key=distance, default=None)
        return nearest if nearest is not None and distance(nearest) < _SAME_HOPF else None

    def _record(self, point: SpecialPoint, level: int) -> bool:
        """Queue the branches that are born at a special point, and say whether it is new."""
        equations = self.equations
        cycle = point.solution
        if any(known.change == point.change and are_same(equations, cycle, known.solution) for known in self._special):
            return False
        self._special.append(point)
        if point.change == Change.BRANCHING:
            origin = across(equations, cycle)
            for side in (origin, turned(origin)):
                if born := step_away(equations, side):
                    self._pending.append(_Seed(born, level, origin=side, origin_reason=ends.AT_BRANCH_POINT))
        elif point.change == Change.FLIP and level < self._doublings:
            origin = across(equations, doubled(equations, cycle))
            if born := step_away(equations, origin):  # the other side is the same cycle
                self._pending.append(_Seed(born, level + 1, origin=origin, origin_reason=ends.HALVED))
        return True

    def _record_loop(self, loop: HomoclinicLoop, cycle: LimitCycle) -> bool:
        """Say whether an orbit of infinite period is new. Many branches can end on one loop of a saddle-focus."""
        sizes = self.equations.state_sizes(self.equations.parts(cycle["z"]).nodes)
        for known in self._loops:
            same_value = abs(known.value - loop.value) < _SAME_LOOP * cycle["weight"][-1]
            if same_value and (np.abs(known.equilibrium - loop.equilibrium) < _SAME_LOOP * sizes).all():
                return False
        self._loops.append(loop)
        return True
