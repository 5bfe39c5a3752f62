"""Limit cycles whose branch has no Hopf point in the range: those that attract, and those born beyond the range."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ....common.arguments import Axis
from ....dynamics.orbits import Orbits
from ....dynamics.system import System
from ...census.budget import Budget
from ...census.cycles import confirm_cycles
from ...census.equilibria import confirm_equilibria
from ...census.recurrence import guess_cycles
from ...pilot import measured_scales
from ...starts import reseeded, seeded
from .. import ends
from ..branch_search import BranchSearch, allowed_intervals
from ..detection import Change
from ..problem import Problem
from ..scaling import distance, length_of
from ..segments import SAME_POINT
from ..tracing import Bounds, follow_one_way
from .equations import CycleEquations, LimitCycle
from .floquet import stability
from .geometry import half_gaps
from .starting import at_hopf_point, step_away, through_point
from .tracing import CycleWalk

_EVEN_STARTS = 8
_SCOUTS = 7
_FEW_CASES = 1e-9  # of a state's usual size, added where an unstable equilibrium has none
_TOGETHER = 1e-5  # of each state's own value
_PLAIN_LOOP = 0.05  # the scaled gap between its halves beyond which a cycle is no equilibrium, nor twice round
_WIDTHS_BEYOND = 2.0  # of the range: Hopf points are sought this far to either side, or over the parameter's own range
_SHORT_OF_ZERO = 1e-3  # a parameter that keeps its sign in the range keeps it beyond, down to this share of its end


class Sighting(NamedTuple):
    """A cycle that an orbit settled on."""

    state: np.ndarray
    period: float
    value: float
    is_confirmed: bool = True  # by the census. Otherwise the orbit may be passing by, or winding into an equilibrium

    def solved(self, equations: CycleEquations) -> LimitCycle | None:
        cycle = through_point(equations, self.state, self.period, self.value)
        if cycle is None or self.is_confirmed:
            return cycle
        known = stability(equations, cycle)
        attracts = known.signature.is_stable and not known.is_undecided
        return cycle if attracts and length_of(half_gaps(equations, cycle)) > _PLAIN_LOOP else None


def attracting_cycles(
    equilibria: BranchSearch, values: Sequence[float], are_familiar: Callable[[np.ndarray, float], np.ndarray]
) -> Iterator[Sighting]:
    """The cycles that orbits settle on at these values, in the census's own stages. Some may repeat.

    An orbit is followed no further once its state, at its value, is among those that `are_familiar`.
    """
    problem = equilibria.base
    name = problem.axes[0].name
    if not values or problem.size < 2:
        return
    system = System(problem.model, {name: np.array(values)}, measured_scales(problem.model.without(name)))
    orbits = seeded(system, np.arange(len(values)), _EVEN_STARTS, _SCOUTS)[0]
    beside = list(_equilibria_beside(equilibria, values))
    if unstable := [point for point in beside if not point.is_stable]:  # a small cycle may hide round each
        states = np.array([point.state for point in unstable])
        cells = np.array([point.cell for point in unstable])
        orbits = orbits.joined(reseeded(Orbits.at(system, states, cells), _FEW_CASES))
    orbits = orbits[np.argsort(orbits.cell, kind="stable")]
    budget = Budget.for_census(system)

    def unfamiliar(orbits: Orbits) -> Orbits:
        is_open = orbits.conclude() >= 0
        for cell, value in enumerate(values):
            if (here := is_open & (orbits.cell == cell)).any():
                is_open[here] = ~are_familiar(orbits.state[here], value)
        return orbits[is_open]

    (wait, window), *later = budget.spans.checkpoints
    orbits = unfamiliar(_distinct(orbits.advance(budget.periods(wait, orbits.cell))))
    # Most orbits are by now near an equilibrium or a cycle of one loop, which needs none of the census's tests.
    if len(orbits) and any(point.is_stable for point in beside):
        orbits = orbits[confirm_equilibria(orbits).others(len(orbits))]
    if len(orbits):
        yield from _single_loops(orbits, window, values)
    for wait, window in later:
        if not len(orbits := unfamiliar(orbits)):
            return
        if not len(orbits := unfamiliar(_distinct(orbits.advance(budget.periods(wait, orbits.cell))))):
            return
        confirmed = confirm_cycles(orbits, window)
        cycles = confirmed.cycles[confirmed.cycles.period > 0]
        for state, period, cell in zip(cycles.orbits.state, cycles.period, cycles.cell, strict=True):
            yield Sighting(state=state, period=float(period), value=values[cell])
        orbits = orbits[confirmed.others(len(orbits))]


def _single_loops(orbits: Orbits, window: int, values: Sequence[float]) -> Iterator[Sighting]:
    """At each value, the orbit that repeats best after one loop, if any does. All advance through the window."""
    guesses = guess_cycles(orbits, np.arange(len(orbits)), np.full(len(orbits), window))
    for cell, value in enumerate(values):
        here = np.flatnonzero((guesses.returns == 1) & (orbits.cell[guesses.position] == cell))
        if len(here):
            best = here[guesses.mismatch[here].argmin()]
            yield Sighting(guesses.image[best], float(guesses.period[best]), value, is_confirmed=False)


def _distinct(orbits: Orbits) -> Orbits:
    """One of each group that has run together, as most have once they are on an attractor's section."""
    states = orbits.state
    are_close = (np.abs(states[:, None] - states) <= _TOGETHER * np.abs(states)).all(axis=2)
    are_close &= (orbits.cell[:, None] == orbits.cell) & (orbits.status == 0)
    return orbits[~np.tril(are_close, -1).any(axis=1)]


class _Equilibrium(NamedTuple):
    state: np.ndarray
    cell: int
    is_stable: bool


def _equilibria_beside(equilibria: BranchSearch, values: Sequence[float]) -> Iterator[_Equilibrium]:
    """The steps of each branch that are next to a value, with its index, unless they have negative counts."""
    for branch in equilibria.branches:
        solutions, stable, _ = branch.stretch
        is_below = solutions["z"][:, -1] < np.array(values)[:, None]
        is_wanted = ~equilibria.base.scales.is_negative(solutions["least"])
        for cell, step in np.argwhere((is_below[:, 1:] != is_below[:, :-1]) & is_wanted[1:]).tolist():
            yield _Equilibrium(state=solutions["z"][1 + step, :-1], cell=cell, is_stable=stable[1 + step])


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
    wide = Problem(problem.model, 1, [_widened(problem)], problem.scales, coarse=True)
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
    returns: list[np.ndarray] = []  # the places at which branches come back to the edge
    for branch in equilibria.branches:
        for step, reason in zip((0, -1), branch.ends, strict=True):
            end = branch.stretch.solutions[step]
            if reason != ends.LEFT_RANGE or end["z"][-1] != edge or wide.scales.is_negative(end["least"]):
                continue
            if any(distance(end, place) < SAME_POINT for place in returns):
                continue
            seed = wide.solve(end["z"], wide.fixed_parameter, end["free"], end["sides"])
            if seed is None:
                continue
            solutions, _, special = follow_one_way(wide, seed, bounds, rising=edge == bounds[0])
            returns.append(solutions["z"][-1])
            for point in special:
                if point.change == Change.OSCILLATION and not wide.scales.is_negative(point.solution["least"]):
                    yield point.solution
