"""What the page may offer for a model. These run on the event loop, so none of them compiles or integrates."""

from __future__ import annotations

from ...compute.dynamics.kinds import kind_of
from ...models import Model


def is_continuous(model: Model) -> bool:
    """Whether its orbits are curves, and not sequences of points."""
    return kind_of(model).is_continuous


def is_forced(model: Model) -> bool:
    return kind_of(model).is_forced


def has_periods(model: Model) -> bool:
    """Whether its cycles last a whole number of steps or forcing periods."""
    return kind_of(model).has_clock


def has_census(model: Model) -> bool:
    """Whether its attractors, exponents and cycles can be found."""
    return kind_of(model).has_census


def has_individuals(model: Model) -> bool:
    """Whether it follows each member of a network, and shows their means."""
    return kind_of(model).has_individuals


def has_direction_field(model: Model) -> bool:
    return has_census(model) and not has_periods(model) and len(model.states) == 2


def has_manifolds(model: Model) -> bool:
    return has_census(model) and len(model.without_counters().states) == 2


def has_bifurcation_curves(model: Model) -> bool:
    return has_census(model)


def why_no_long_run(model: Model, what: str) -> str:
    """Why `what`, which shows where orbits settle, cannot be shown. Nothing if it can."""
    if not model.is_timed:
        return ""
    return f"{what} does not apply, as this model's rules change with time and never repeat. See the time series."


def why_no_census(model: Model, what: str) -> str:
    """Why `what`, which rests on a census, cannot be shown. Nothing if it can."""
    if not has_individuals(model):
        return why_no_long_run(model, what)
    return f"{what} does not apply to a network, where each individual has its own state. Use the mean-field model."
