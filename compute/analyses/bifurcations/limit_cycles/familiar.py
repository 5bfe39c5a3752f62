"""The stable cycles of the branches found so far, which the search for attracting cycles need not find again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .equations import CycleEquations, LimitCycle
from .floquet import stability
from .geometry import SAME_PERIOD, Orbit, distances_to_lap, orbit
from .seeds import Sighting
from .tracing import CycleBranch, cycle_at_value

_CAUGHT = 1e-3  # of a state's size, or of its value if it is positive: an orbit this near a stable cycle ends on it


class FamiliarCycles:
    """It watches a list of branches that grows."""

    def __init__(self, equations: CycleEquations, branches: Sequence[CycleBranch]):
        self._equations = equations
        self._branches = branches
        self._orbits: dict[tuple[int, float], list[Orbit]] = {}  # by branch and value

    def are_near(self, states: np.ndarray, value: float) -> np.ndarray:
        """Which of the states (orbit, state) are as good as on one, at this value of the parameter."""
        is_near = np.zeros(len(states), dtype=bool)
        for known in self._orbits_at(value):
            is_near |= self._distances(known, states) < _CAUGHT
        return is_near

    def include(self, sighting: Sighting) -> bool:
        return any(
            abs(known.period / sighting.period - 1) < SAME_PERIOD
            and self._distances(known, sighting.state[None])[0] < _CAUGHT
            for known in self._orbits_at(sighting.value)
        )

    def _orbits_at(self, value: float) -> Iterator[Orbit]:
        for number, branch in enumerate(self._branches):
            if (number, value) not in self._orbits:
                cycles = self._stable_cycles(branch, value)
                self._orbits[number, value] = [orbit(self._equations, cycle["z"]) for cycle in cycles]
            yield from self._orbits[number, value]

    def _stable_cycles(self, branch: CycleBranch, value: float) -> Iterator[LimitCycle]:
        def is_stable(cycle: LimitCycle) -> bool:
            return max(stability(self._equations, cycle).growths, default=-1.0) < 0

        if there := [cycle for cycle in branch.cycles if cycle["z"][-1] == value]:  # as at the model's own value
            yield from filter(is_stable, there)
            return
        for segment in branch.segments:
            is_across = (segment.first["z"][-1] < value) != (segment.last["z"][-1] < value)
            if is_across and not segment.meets_branch and is_stable(segment.first) and is_stable(segment.last):
                yield cycle_at_value(self._equations, segment, value)

    def _distances(self, known: Orbit, states: np.ndarray) -> np.ndarray:
        """From each state to the chords of an orbit. Logarithms tell apart the troughs of different outbreaks."""
        is_positive = self._equations.positive & (known.states.min(axis=0) > 0)
        both = np.vstack([known.states, states]) / self._equations.state_sizes(known.states)
        both[:, is_positive] = np.log(np.maximum(both[:, is_positive], 1e-300))
        return distances_to_lap(both[: len(known.states)], both[len(known.states) :])
