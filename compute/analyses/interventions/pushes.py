"""The pushes that can be given to one attractor, and where each of them leads.

A push is a row of numbers: its moment as a share of the lap, then its coordinates. The coordinates are along
orthonormal directions in units of the states' ranges, so their length is the push's size.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ....models.core.admissible import inside_domain
from ...common.caching import cached_property
from ...common.outcomes import OUTSIDE_DOMAIN
from ...dynamics.orbits import Orbits
from ...dynamics.system import System
from ..census.basin_mapping import BasinMapping
from ..census.records import Attractor
from .moments import moments_of, phase_of, resumed

_BISECTIONS = 40
_STRICTNESS = 1e-3  # times the tolerance of error control, in a confirming run
_BELOW_ZERO = 1e-9  # of a state's size: rounding, on an attractor where it is 0


def sizes_of(pushes: np.ndarray) -> np.ndarray:
    return np.linalg.norm(pushes[:, 1:], axis=1)


def scaled(pushes: np.ndarray, factors: float | np.ndarray) -> np.ndarray:
    """The pushes at the same moments, each this many times as large."""
    return np.column_stack([pushes[:, 0], pushes[:, 1:] * np.reshape(factors, (-1, 1))])


class Pushes:
    """Pushes from `attractors[source]` that aim at any of the `targets`, which are positions in that list too.

    With a `direction` (state) they are its multiples. Without one they are all that keep the conserved totals.
    """

    def __init__(
        self,
        mapping: BasinMapping,
        attractors: list[Attractor],
        source: int,
        targets: list[int],
        direction: np.ndarray | None = None,
    ):
        self.mapping = mapping
        self.targets = targets
        system = self.system = mapping.budget.system
        self.moments = moments_of(system, attractors[source])
        self._phases = phase_of(system, self.moments.times)
        self._goals = [attractors[target] for target in targets]
        self.ranges = system.structure.ranges
        if direction is not None:
            self.basis = (direction / self.ranges / np.linalg.norm(direction / self.ranges))[None]
        elif len(system.conserved):
            self.basis = null_space(system.conserved * self.ranges).T
        else:
            self.basis = np.eye(system.size)
        # Few files say that their compartments cannot be negative, but their attractors show it.
        lowest = np.array([min(each.minimum[name] for each in attractors) for name in system.model.states])
        self._is_count = (system.structure.low >= 0) & (lowest >= -_BELOW_ZERO * system.sizes)
        self.moments.states[:, self._is_count] = np.maximum(self.moments.states[:, self._is_count], 0)

    @property
    def dimension(self) -> int:
        return len(self.basis)

    def moment(self, pushes: np.ndarray) -> np.ndarray:
        """Positions in `moments`."""
        count = len(self.moments.times)
        return np.floor(pushes[:, 0] * count).astype(np.int64) % count

    def changes(self, pushes: np.ndarray) -> np.ndarray:
        """(push, state), in the model's units."""
        return pushes[:, 1:] @ self.basis * self.ranges

    def coordinates(self, changes: np.ndarray) -> np.ndarray:
        """Of the nearest pushes to these changes (push, state)."""
        return changes / self.ranges @ self.basis.T

    @cached_property
    def _goal_states(self) -> np.ndarray:
        """Points (point, state) of the targets."""
        return np.concatenate([moments_of(self.system, goal).states for goal in self._goals])

    def onto_targets(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Pushes that come as near to points of the targets as they can. The first ones, at t = 0, land on them."""
        pushes = np.zeros((count, 1 + self.dimension))
        pushes[:, 0] = random.random(count)
        goals = random.choice(self._goal_states, count)
        for k, goal in enumerate(self._goals[:count]):
            pushes[k, 0] = 0.0
            goals[k] = [goal.state[name] for name in self.system.model.states]
        before = self.moments.states[self.moment(pushes)]
        pushes[:, 1:] = self.coordinates(self.system.difference(goals, before, np.zeros(count, np.int64)))
        return pushes

    def are_inside(self, states: np.ndarray, moment: np.ndarray) -> np.ndarray:
        in_domain = inside_domain(self.system.model, {**self.system.named(states), "t": self._phases[moment]})
        return in_domain & (states[:, self._is_count] >= 0).all(axis=1)

    def are_allowed(self, pushes: np.ndarray) -> np.ndarray:
        moment = self.moment(pushes)
        return self.are_inside(self.moments.states[moment] + self.changes(pushes), moment)

    def share_inside(self, states: np.ndarray, changes: np.ndarray, moment: np.ndarray) -> np.ndarray:
        """The share of each change, up to 1, that can be made before the state leaves the domain."""
        shares = np.ones(len(states))
        cut = np.flatnonzero(~self.are_inside(states + changes, moment))
        shares[cut] = 0.0
        for halvings in range(1, _BISECTIONS + 1 if len(cut) else 0):
            longer = shares[cut] + 0.5**halvings
            fits = self.are_inside(states[cut] + longer[:, None] * changes[cut], moment[cut])
            shares[cut[fits]] = longer[fits]
        return shares

    def cut_to_domain(self, pushes: np.ndarray) -> np.ndarray:
        moment = self.moment(pushes)
        return scaled(pushes, self.share_inside(self.moments.states[moment], self.changes(pushes), moment))

    def arrive(self, states: np.ndarray, moment: np.ndarray) -> np.ndarray:
        """Whether the orbits through these states, at these moments, end on a target."""
        orbits = resumed(self.system, states, self._phases[moment])
        orbits.status[~self.are_inside(states, moment)] = OUTSIDE_DOMAIN
        return np.isin(self.mapping.label(orbits), self.targets)

    def work(self, pushes: np.ndarray) -> np.ndarray:
        moment = self.moment(pushes)
        return self.arrive(self.moments.states[moment] + self.changes(pushes), moment)

    def are_confirmed(self, pushes: np.ndarray) -> np.ndarray:
        """Whether they also work when a flow's transient is run under much stricter error control, with no traps."""
        system = self.system
        budget = self.mapping.budget
        strict = System(replace(system.model, step=None), scales=system.scales, strictness=_STRICTNESS)
        moment = self.moment(pushes)
        orbits = resumed(strict, self.moments.states[moment] + self.changes(pushes), self._phases[moment])
        orbits.advance(int(budget.periods(budget.spans.settling)[0]))
        ends = orbits.nonzero_state
        stayed = orbits.status == 0
        confirmed = np.zeros(len(pushes), dtype=bool)
        confirmed[stayed] = np.isin(self.mapping.label(Orbits.at(system, ends[stayed])), self.targets)
        return confirmed & self.work(pushes)
