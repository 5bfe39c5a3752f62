"""A model made ready to run. Analyses and pictures ask it what it can do (`kind`) and what its `scales` are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models import Model
from ...models.core.admissible import inside_domain
from ..common.caching import cached_property
from .cells import Cells
from .integrators import integrator_for
from .integrators.fixed_step import FixedStep
from .integrators.interface import Integrator
from .integrators.own_steps import OwnSteps
from .invariants import conserved_totals
from .scales import Scales, scales_at_start


class System(Cells):
    """A model at one set of parameter values, or at one for each entry of the arrays in `varied`.

    Making one runs no orbit, so its `scales` are those of the default start unless better ones are given, as
    `analyses.accuracy.checked_system` does. `strictness` multiplies the tolerance of error control. A `leap` lets a
    forced flow cross whole periods in steps of order 8 that are so many times as long as its given step.
    """

    def __init__(
        self,
        model: Model,
        varied: Mapping[str, Any] | None = None,
        scales: Scales | None = None,
        strictness: float = 1.0,
        leap: int = 1,
    ):
        super().__init__(model, varied)
        self.scales = scales or scales_at_start(Cells(model.without(*self.varied)) if self.varied else self)
        self.strictness = strictness
        self.leap = leap
        self.integrator = integrator_for(self, self.scales, strictness, leap)

    def __reduce__(self) -> tuple[Any, ...]:
        # A kernel's address means nothing in another process.
        return System, (self.model, self.varied, self.scales, self.strictness, self.leap)

    @property
    def size(self) -> int:
        """The number of states."""
        return self.structure.size

    @property
    def sizes(self) -> np.ndarray:
        """Each state's typical size."""
        return self.scales.sizes

    @cached_property
    def conserved(self) -> np.ndarray:
        """Orthonormal rows c for which c·x never changes."""
        return conserved_totals(self.model, tuple(self.varied))

    @cached_property
    def turns(self) -> np.ndarray:
        """(cell, state): the length of a full turn for each state that is an angle, and 0 for the others."""
        turns = np.zeros((len(self), self.size))
        for name, length in self.model.angles.items():
            turns[:, list(self.model.states).index(name)] = np.abs(self.model.evaluate(length, self.varied))
        return turns

    @cached_property
    def stepper(self) -> FixedStep:
        """The whole steps of a map or of a flow with a given step, for checking them."""
        return FixedStep(self, self.scales)

    @cached_property
    def error_control(self) -> Integrator:
        """A second opinion on a flow with a given step."""
        return OwnSteps(self, self.scales)

    def complete(self, given: Mapping[str, Any], cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole starts (orbit, state) from values or arrays for some states, and which of them are in the domain."""
        known = {**{name: values[cell] for name, values in self.varied.items()}, **given}
        values = self.model.resolve(known, self.model.states)
        starts = np.empty((len(cell), self.size))
        for column, name in enumerate(self.model.states):
            starts[:, column] = values[name]
        return starts, inside_domain(self.model, values) & self.valid[cell]

    def named(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """The last axis of an array as the model's states."""
        return {name: states[..., column] for column, name in enumerate(self.model.states)}

    def difference(self, one: np.ndarray, other: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """`one` less `other`, for states (orbit, state). Angles go the shorter way round."""
        change = one - other
        if self.model.angles:
            turn = self.turns[cell]
            change -= turn * np.round(change / np.where(turn > 0, turn, np.inf))
        return change
