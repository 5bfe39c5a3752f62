"""Limit cycles whose branch has no Hopf point in the range: those that attract, and those born beyond the range."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ....common.arguments import Axis
from ....dynamics.orbits import Orbits
from ....dynamics.system import System
from ...census.budget import Budget
from ...census.search import find_endings
from ...pilot import measured_scales
from ...starts import reseeded, seeded
from .. import ends
from ..branch_search import BranchSearch, allowed_intervals
from ..detection import Change
from ..problem import Problem
from ..tracing import Bounds, follow
from .equations import CycleEquations, LimitCycle
from .starting import at_hopf_point, step_away, through_point
from .tracing import CycleWalk

_EVEN_STARTS = 8
_SCOUTS = 7
_FEW_CASES = 1e-9  # of a state's usual size, added where an unstable equilibrium has none
_WIDTHS_BEYOND = 2.0  # of the range: Hopf points are sought this far to either side, or over the parameter's own range
_SHORT_OF_ZERO = 1e-3  # a parameter that keeps its sign in the range keeps it beyond, down to this share of its end


class Sighting(NamedTuple):
    """A cycle that an orbit settled on."""

    state: np.ndarray
    period: float
    value: float

    def solved(self, equations: CycleEquations) -> LimitCycle | None:
        return through_point(equations, self.state, self.period, self.value)


def attracting_cycles(equilibria: BranchSearch, values: Sequence[float]) -> list[Sighting]:
    """What the census's own search finds at these values, without its exponents, shares and aperiodic attractors."""
    problem = equilibria.base
    name = problem.axes[0].name
    if not values or problem.size < 2:
        return []
    system = System(problem.model, {name: np.array(values)}, measured_scales(problem.model.without(name)))
    orbits = seeded(system, np.arange(len(values)), _EVEN_STARTS, _SCOUTS)[0]
    states, cells = _beside_unstable_equilibria(equilibria, values)
    if len(cells):
        orbits = orbits.joined(reseeded(Orbits.at(system, states, cells), _FEW_CASES))
    sets = find_endings(orbits[np.argsort(orbits.cell, kind="stable")], Budget.for_census(system), most_rounds=0).sets
    cycles = sets[sets.period > 0]
    return [
        Sighting(state=state, period=float(period), value=values[cell])
        for state, period, cell in zip(cycles.orbits.state, cycles.period, cycles.cell, strict=True)
    ]


def _beside_unstable_equilibria(equilibria: BranchSearch, values: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The unstable steps of each branch that are next to a value, round which a small cycle may hide, and its index."""
    states = []
    cells = []
    for branch in equilibria.branches:
        solutions, stable, _ = branch.stretch
        is_below = solutions["z"][:, -1] < np.array(values)[:, None]
        is_wanted = ~stable & ~equilibria.base.scales.is_negative(solutions["least"])
        cell, step = np.nonzero((is_below[:, 1:] != is_below[:, :-1]) & is_wanted[1:])
        states += list(solutions["z"][1 + step, :-1])
        cells += list(cell)
    return np.array(states), np.array(cells, dtype=np.int64)


def _widened(problem: Problem) -> Axis:
    name, low, high = problem.axes[0]
    own_low, own_high = problem.model.parameters[name].range
    reach = _WIDTHS_BEYOND * (high - low)
    lowest = min(low - reach, own_low)
    highest = max(high + reach, own_high)
    return Axis(
        name=name,
        low=max(lowest, _SHORT_OF_ZERO * low) if low >= 0 else lowest,
        high=min(highest, _SHORT_OF_ZERO * high) if high <= 0 else highest,
    )


def cycles_from_beyond(equilibria: BranchSearch) -> Iterator[LimitCycle]:
    """The cycles that enter the range from the Hopf points of its equilibria beyond it, each at an end, heading in."""
    problem = equilibria.base
    if problem.size < 2:
        return
    axis = problem.axes[0]
    wide = Problem(problem.model, 1, [_widened(problem)], problem.scales)
    equations = cache(lambda: CycleEquations(wide))
    for low, high in allowed_intervals(problem.model, wide.axes[0]):
        for edge, bounds in ((axis.low, (low, axis.low)), (axis.high, (axis.high, high))):
            if not low < edge < high:
                continue
            for hopf in _hopf_points(equilibria, wide, edge, bounds):
                first = step_away(equations(), at_hopf_point(equations(), hopf))
                if first is not None and bounds[0] < first["z"][-1] < bounds[1]:
                    last = CycleWalk(equations(), bounds, (), with_events=False).follow(first).cycles[-1]
                    if abs(last["z"][-1] - edge) < 10 * CycleEquations.resolution * last["weight"][-1]:
                        last["z"][-1] = edge
                        yield last


def _hopf_points(equilibria: BranchSearch, wide: Problem, edge: float, bounds: Bounds) -> Iterator[np.void]:
    """Those within the bounds, on the branches that leave the range at this edge."""
    for branch in equilibria.branches:
        for step, reason in zip((0, -1), branch.ends, strict=True):
            end = branch.stretch.solutions[step]
            if reason != ends.LEFT_RANGE or end["z"][-1] != edge or wide.scales.is_negative(end["least"]):
                continue
            seed = wide.solve(end["z"], wide.fixed_parameter, end["free"], end["sides"])
            for point in follow(wide, seed, bounds).stretch.special if seed is not None else ():
                if point.change == Change.OSCILLATION and not wide.scales.is_negative(point.solution["least"]):
                    yield point.solution
