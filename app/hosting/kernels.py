"""Compiling ahead of time. The loops that all models share are compiled by running each analysis on a tiny case."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ... import compute
from ...compute.analyses.bifurcations.compiled import compiled_integrator, shooting_kernel
from ...compute.dynamics.system import System
from ...models import Model, ModelError, parse_model
from ..pictures.abilities import has_census, has_individuals, is_continuous

_LOG = logging.getLogger("epiphase.kernels")
# A flow whose analyses take no time. It needs the same loops as any other.
SMALL_FLOW = """
kind = "flow"
[parameters]
beta = { value = 3, range = [2, 4] }
[states]
S = { start = 0.9, range = [0, 1] }
I = { start = 0.1, range = [0, 1] }
[equations]
S = "1 - S - beta*S*I"
I = "beta*S*I - 1.5*I"
"""


def _attempt(analysis: Callable[..., Any], model: Model, *args: Any, **kwargs: Any) -> None:
    try:
        analysis(model, *args, **kwargs)
    except ModelError as error:  # not every analysis applies to every model
        _LOG.debug("%s was not warmed: %s", analysis.__name__, error)


def compile_stepping(model: Model) -> None:
    """The model's kernels with no tangent vector, one, and all."""
    System(model).integrator.compile()


def compile_shooting(model: Model) -> None:
    if has_census(model):
        shooting_kernel(model.without_counters())
    if is_continuous(model):
        compiled_integrator()


def _sweep(model: Model) -> tuple[str, float, float]:
    name = model.view.diagram.x
    return name, *model.parameters[name].range


def compile_picture_loops(model: Model) -> None:
    """What an opening view needs."""
    _attempt(compute.trajectory, model, duration=1)
    _attempt(compute.basins, model, shape=(8, 8))
    if model.parameters:
        diagram = compute.hysteresis if has_individuals(model) else compute.orbit_diagram
        _attempt(diagram, model, _sweep(model), columns=8)


def compile_cycle_loops(model: Model) -> None:
    _attempt(compute.cycles, model)
    _attempt(compute.continuation, model, _sweep(model), doublings=0)


def compile_steps(models: Iterable[Model]) -> Iterator[tuple[str, Callable[[Model], None], Model]]:
    """Everything that these models can need, as named steps."""
    listed = list(models)
    for model in listed:
        yield f"{model.name}: stepping", compile_stepping, model
        yield f"{model.name}: cycles", compile_shooting, model
    maps = [model for model in listed if not is_continuous(model) and model.parameters]
    for model in [model for model in maps if not has_individuals(model) and len(model.states) > 1][:1]:
        yield "orbits and attractors", compile_picture_loops, model
        yield "continuation", compile_cycle_loops, model
    if any(is_continuous(model) for model in listed):
        yield "flows", compile_picture_loops, parse_model(SMALL_FLOW)
    for model in [model for model in maps if has_individuals(model)][:1]:
        yield "networks", compile_picture_loops, model
