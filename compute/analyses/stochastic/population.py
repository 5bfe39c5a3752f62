"""A population of people as a size for stochastic runs, whether the model is written in shares or in head counts."""

from __future__ import annotations

import numpy as np

from ....models import Model
from ...common.arguments import Start
from ..accuracy import checked_system
from ..census.attractors import Attractor
from ..trajectory import default_duration, start_orbit
from .runs import nearest_counts

_USUAL_NAME = "N"
_ROUNDING = 1e-9


def whole_population(model: Model) -> float:
    """In the model's units, at its start: its `population`, or N, or the states' total, or 1 if they are shares."""
    values = model.resolve()
    if model.population and values[model.population] > 0:
        return float(values[model.population])
    total = max(sum(model.start.values()), float(values.get(_USUAL_NAME, 0.0)))
    return total if total > 1 + _ROUNDING else 1.0


def size_for(model: Model, population: float) -> float:
    """The individuals for each unit of the states."""
    return population / whole_population(model)


def people_at_trough(model: Model, attractor: Attractor, population: float) -> float:
    """The least prevalence, in people. A prevalence that stays the same when all states double is a share."""
    assert model.prevalence
    once, twice = (
        model.resolve({name: factor * value for name, value in attractor.state.items()})[model.prevalence]
        for factor in (1, 2)
    )
    is_share = once != 0 and np.isclose(once, twice, rtol=_ROUNDING, atol=0)
    return attractor.minimum[model.prevalence] * (population if is_share else size_for(model, population))


def horizon_of(model: Model, chosen: float | None) -> float:
    """The time within which fade-out counts. By default it is that of the time series, as a round number."""
    return chosen or float(f"{default_duration(checked_system(model)):.1g}")


def start_in_people(model: Model, start: Start, size: float) -> np.ndarray:
    """A start, rounded to whole individuals. An infection that is there at all keeps at least one."""
    state = start_orbit(checked_system(model), start).state[0]
    counts = nearest_counts(state, size)
    infected = [k for k, name in enumerate(model.states) if name in model.infected]
    if state[infected].any() and not counts[infected].any():
        counts[counts.argmax()] -= min(1.0, counts.max())
        counts[infected[state[infected].argmax()]] = 1.0
    return counts
