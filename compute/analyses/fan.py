"""A fan of short orbits from a window of two variables, each with the attractor that it ends on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.orbits import Duration, Orbits, Span
from ..dynamics.system import System
from .census.basin_mapping import BasinMapping
from .starts import launch, spread

_MAP_STEPS = 40
_FORCING_PERIODS = 3  # more would wind a forced flow's orbits into one smear
_RETURNS = 2  # of an unforced flow
_MOST_POINTS = 4000  # of one orbit
_PROBES = 15  # pairs of starts along a curve
_PROBE_DISTANCE = 2e-3  # of the states' sizes: about a pixel, and well above a manifold's error
_RING = 24  # starts around a point
_RING_RADIUS = 1e-4  # of the states' sizes, or of a state's own value where that is smaller


class Fan(NamedTuple):
    values: np.ndarray  # (orbit, point, column), padded with NaN
    labels: np.ndarray  # (orbit): the index of its attractor, or the code of another outcome


def _span(system: System) -> Span:
    if not system.kind.is_continuous:
        return Duration(_MAP_STEPS)
    return _FORCING_PERIODS if system.kind.is_forced else _RETURNS


def fan_of_orbits(mapping: BasinMapping, starts: Mapping[str, np.ndarray], shown: Sequence[str]) -> Fan:
    """The first stretch of the orbits from some `starts`, in the `shown` states or definitions.

    The states that are not given take the model's own start, as for a basin image. Starts outside the domain are left
    out. Where the starts name a definition, which fixes no state, as many are spread over the domain in their place.
    """
    system = mapping.budget.system
    model = system.model
    count = len(next(iter(starts.values())))
    if not starts.keys() <= model.states.keys():
        starts = spread(model, count)
    orbits = launch(system, starts, np.zeros(count, np.int64))
    orbits = orbits[orbits.status == 0]
    if not len(orbits):
        return Fan(values=np.empty((0, 1, len(shown))), labels=np.empty(0, np.int64))
    most = _MOST_POINTS if system.kind.is_continuous else _MAP_STEPS
    values, _ = orbits.trace(_span(system), [model.observables.index(name) for name in shown], most)
    return Fan(values=values, labels=mapping.label(orbits))


def basins_meet_at(mapping: BasinMapping, state: np.ndarray) -> bool:
    """Whether the starts on a small ring around a state in a plane end on more than one attractor."""
    system = mapping.budget.system
    angles = 2 * np.pi * (np.arange(_RING) + 0.5) / _RING
    radii = _RING_RADIUS * np.where(state == 0, system.sizes, np.minimum(system.sizes, np.abs(state)))
    starts = state + radii * np.column_stack([np.cos(angles), np.sin(angles)])
    labels = mapping.label(Orbits.start(system, system.named(starts)))
    return len(np.unique(labels[labels >= 0])) > 1


def separates_basins(mapping: BasinMapping, curve: np.ndarray) -> bool:
    """Whether most starts just to the two sides of a curve (point, state) in a plane end on different attractors.

    Not every stable manifold bounds a basin: that of a disease-free saddle is often only the edge of the domain.
    """
    system = mapping.budget.system
    if len(curve) < 2:
        return False
    probed = np.unique(np.linspace(0, len(curve) - 2, _PROBES).astype(int))
    along = (curve[probed + 1] - curve[probed]) / system.sizes
    with np.errstate(all="ignore"):
        across = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
    offset = _PROBE_DISTANCE * np.nan_to_num(across) * system.sizes
    starts = np.concatenate([curve[probed] + offset, curve[probed] - offset])
    left, right = mapping.label(Orbits.start(system, system.named(starts))).reshape(2, -1)
    decided = (left >= 0) & (right >= 0)
    return bool(decided.any() and np.mean(left[decided] != right[decided]) > 0.5)
