"""Invariant subspaces: sets of states that stay at zero once they are all there, such as the infected classes.

A cycle in one is found and followed with those states held at exactly zero. That keeps it on the domain's edge, and
makes the point where a disease invades a regular point of its branch.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....models import Model
from ....models.core.admissible import admissible
from ...common.arguments import Axis
from ...common.caching import cached_property
from ...dynamics.kinds import kind_of
from ...dynamics.siphons import PROBES, Probe

_MOST_LISTED = 64
_SHARES = (0.5137, 0.9871, 0.0213, 0.2573, 0.7591)  # of each range: its middle and ends, avoiding round numbers


def sample_values(model: Model, axes: Sequence[Axis]) -> np.ndarray:
    """A few rows of values for the swept coordinates, within the model's limits."""
    if not axes:
        return np.zeros((1, 1))
    shares = np.append(_SHARES, np.arange(1, 64) * 0.6180339887 % 1)
    values = {axis.name: axis.low + (axis.high - axis.low) * np.roll(shares, -2 * k) for k, axis in enumerate(axes)}
    return np.column_stack(list(values.values()))[admissible(model, values)][: len(_SHARES)]


def scattered_settings(model: Model, axes: Sequence[Axis], count: int) -> dict[str, np.ndarray]:
    """Values of the swept parameters all over their ranges, with times all over the forcing period."""
    random = np.random.default_rng(0)
    settings = {axis.name: random.uniform(axis.low, axis.high, count) for axis in axes}
    period = 1.0 if model.forcing is None else model.evaluate(model.forcing, settings)
    times = np.arange(count) / count * period
    return {**settings, "t": times if kind_of(model).is_continuous else np.floor(times)}


class InvariantSubspaces:
    """Each subspace is a mask of the states that are zero in it: a siphon at all values of the swept parameters."""

    def __init__(self, model: Model, axes: Sequence[Axis]):
        self._probe = Probe(model, scattered_settings(model, axes, PROBES), np.random.default_rng(1))
        self._known: dict[bytes, np.ndarray] = {}
        self.union = self.within(np.ones(len(model.states), dtype=bool))

    def within(self, zero: np.ndarray) -> np.ndarray:
        """The largest set among these states that stays at zero, which may be empty."""
        key = zero.tobytes()
        if key not in self._known and zero.any():
            self._known[key] = self._probe.largest_siphons(zero[None])[0].copy()
        return self._known.get(key, zero)

    @cached_property
    def listed(self) -> list[np.ndarray]:
        """The sets that are not empty, largest first."""
        found = {self.union.tobytes(): self.union}
        pending = [self.union]
        while pending and len(found) < _MOST_LISTED:
            zero = pending.pop(0)
            each_left_out = (zero & ~np.eye(len(zero), dtype=bool))[zero]
            for smaller in self._probe.largest_siphons(each_left_out) if len(each_left_out) > 1 else ():
                if smaller.tobytes() not in found:
                    found[smaller.tobytes()] = smaller
                    pending.append(smaller)
        return [zero for zero in found.values() if zero.any()]
