"""A model's parameter values as a table, with one row for each cell of a picture."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...models import Model
from ...models.core.admissible import admissible
from ..kernels.flows.field import linearise
from .kinds import kind_of
from .siphons import find_siphons
from .structure import structure_of


class Cells:
    """One set of parameter values, or one for each entry of the arrays in `varied`."""

    def __init__(self, model: Model, varied: Mapping[str, Any] | None = None):
        self.model = model
        self.kind = kind_of(model)
        self.structure = structure_of(model)
        self.varied = {name: np.asarray(values, dtype=float).ravel() for name, values in (varied or {}).items()}
        self.siphons = find_siphons(model, self.varied)
        self.valid = admissible(model, self.varied) if self.varied else np.ones(1, dtype=bool)
        values = model.resolve(self.varied, model.parameters)
        self.parameters = np.empty((len(self.valid), len(model.parameters)))
        for column, name in enumerate(model.parameters):
            self.parameters[:, column] = values[name]
        period: Any = 1.0 if self.kind.has_clock else np.inf
        if model.forcing is not None:
            period = np.where(self.valid, model.evaluate(model.forcing, values), model.step or 1.0)
        self.period = np.array(np.broadcast_to(period, len(self)))  # inf for a kind without a clock

    def __len__(self) -> int:
        return len(self.valid)

    @property
    def can_be_rare(self) -> np.ndarray:
        """Which states can die out and are never negative, so that their logarithms measure them."""
        return self.siphons.members & (self.structure.low >= 0)

    def periods_in(self, time: float | np.ndarray, cell: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The whole periods that cover this much of t, in each cell or in the given ones."""
        return np.ceil(time / self.period[cell] * (1 - 1e-12)).astype(np.int64)

    def linearise(
        self, states: np.ndarray, cell: np.ndarray, times: float | np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A flow's rates (point, state) and Jacobians (point, row, column), given its states' typical `sizes`."""
        times = np.array(np.broadcast_to(times, len(states)), dtype=float)
        return linearise(self.structure.plain_flow, self.parameters[cell], sizes, np.array(states, order="C"), times)
