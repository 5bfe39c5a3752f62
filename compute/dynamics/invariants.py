"""What evaluating a model's equations at scattered points reveals: conserved totals, and states that stay zero."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...models import Model

_PROBES = 96


def as_written(model: Model) -> Model:
    """The model with nothing set on it, which is made once for each file."""
    if "as written" not in model.memo:
        model.memo["as written"] = model.as_written()
    return model.memo["as written"]


def probe_times(model: Model, count: int) -> np.ndarray:
    """Times all over the forcing period, or over many orders of magnitude if the model uses t without one."""
    period = model.forcing_period
    times = np.arange(count) * 0.618034 * period if period else np.geomspace(1e-2, 1e6, count)
    return times if model.kind == "flow" else np.round(times)


def _probe(model: Model, moved: Iterable[str], fixed: Mapping[str, float]) -> dict[str, Any]:
    """The model's names at scattered states and times, with the `moved` parameters scattered near their values."""
    random = np.random.default_rng(0)
    given = {name: random.uniform(*state.range, _PROBES) for name, state in model.states.items()}
    for name in moved:
        given[name] = model.params[name] + np.ptp(model.parameters[name].range) * random.uniform(0, 0.01, _PROBES)
    return model.resolve({**given, "t": probe_times(model, _PROBES), **fixed})


def stays_zero(model: Model, state: str) -> bool:
    """Whether a map's state stays 0 once it is, whatever the other states and the parameters."""
    values = _probe(model, model.parameters, {state: 0.0})
    formulas = [model.equations[state], *(event.set[state] for event in model.events.values() if state in event.set)]
    return not model.network and all(np.all(model.evaluate(formula, values) == 0) for formula in formulas)


@lru_cache(maxsize=256)
def conserved_totals(model: Model, varied: tuple[str, ...] = ()) -> np.ndarray:
    """Orthonormal rows c for which c·x never changes, such as the total of a closed population.

    They hold at the model's parameters, and for all values of the `varied` ones.
    """
    values = _probe(model.without(*varied), varied, {})
    size = len(model.states)
    change: np.ndarray = np.zeros((1 + len(model.events), _PROBES, size))
    for column, (name, equation) in enumerate(model.equations.items()):
        change[0, :, column] = model.evaluate(equation, values) - (0 if model.kind == "flow" else values[name])
        for number, event in enumerate(model.events.values(), 1):
            if name in event.set:
                change[number, :, column] = model.evaluate(event.set[name], values) - values[name]
    change = change.reshape(-1, size)
    change = change[np.isfinite(change).all(axis=1) & change.any(axis=1)]
    if len(change) <= size or model.network:
        return np.empty((0, size))
    sizes = np.abs(change).max(axis=0)
    sizes[sizes == 0] = 1.0
    _, singular, directions = np.linalg.svd(change / sizes, full_matrices=False)
    laws = directions[singular < 1e-12 * singular[0]] / sizes
    return np.linalg.qr(laws.T)[0].T if len(laws) else laws
