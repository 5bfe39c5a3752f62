"""The saddles that belong in a phase portrait, and those of their stable manifolds that bound a basin."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ...models import Model, ModelError
from ...models.core.admissible import inside_domain
from ..dynamics.kinds import kind_of
from ..dynamics.orbits import Orbits
from ..dynamics.system import System
from .bifurcations import Cycle, cycles, stable_manifold
from .census.attractors import Census
from .census.basin_mapping import BasinMapping
from .fan import basins_meet_at, separates_basins

_LONGEST_PERIOD = 12  # a longer cycle has too many saddles around it to find quickly, or to tell apart
_CURVE_POINTS = 1000  # for each forcing period
_BOUNDARY_POINTS = 2000  # for each saddle


def saddle_periods(model: Model, census: Census) -> list[int]:
    """The periods at which to look for saddles, the shortest first.

    A cycle that coexists with another attractor is usually born in a fold, with a saddle of the same period that then
    lies on the edge of its basin. It may have doubled its period since. A forced flow's saddles are slow to find, so
    they are sought only where there is such an edge.
    """
    kind = kind_of(model)
    if len(census) < 2 or not kind.has_clock:
        return [] if kind.is_continuous and kind.is_forced else [1]
    periods = {1}
    for period in (int(attractor.period) for attractor in census if attractor.period):
        periods.add(period)
        while period % 2 == 0:
            period //= 2
            periods.add(period)
    return sorted(period for period in periods if period <= _LONGEST_PERIOD)


def saddles_of(model: Model, period: int) -> tuple[Cycle, ...]:
    """The hyperbolic saddles of one period. A model whose cycles cannot be found has none."""
    try:
        found = cycles(model, period)
    except ModelError:
        return ()
    return tuple(cycle for cycle in found if cycle.kind == "saddle" and cycle.hyperbolic and not cycle.negative)


def is_listed(saddle: Cycle, census: Census) -> bool:
    """Whether the census lists this point as an attractor, as it does an extinction that only the disease brings.

    The equations have I/N there, so the multipliers only tell of a population without disease, which recovers.
    """
    point = saddle.points.values[0].tolist()
    return any(list(attractor.state.values()) == point for attractor in census)


def closed_orbit(system: System, saddle: Cycle) -> np.ndarray:
    """The states (point, state) along a forced flow's cycle, with NaN between its forcing periods.

    Each period is followed from its own point of the cycle, since one orbit would soon leave a saddle.
    """
    states, _ = Orbits.at(system, saddle.points.values).precisely().trace(1, range(system.size), _CURVE_POINTS)
    gap = np.full((len(states), 1, system.size), np.nan)
    return np.concatenate([states, gap], axis=1).reshape(-1, system.size)


def basin_boundaries(mapping: BasinMapping, saddle: Cycle) -> Iterator[np.ndarray]:
    """The pieces (point, state) of a planar saddle's stable manifold that part two basins. NaN is off the domain.

    For a forced model they part the starts at t = 0. A saddle inside one basin has none, and is soon told.
    """
    system = mapping.budget.system
    model = system.model
    if not basins_meet_at(mapping, saddle.points.values[0]):
        return
    with contextlib.suppress(ModelError):  # a manifold that cannot be grown bounds nothing that can be drawn
        for curve in stable_manifold(model, saddle, points=_BOUNDARY_POINTS):
            if separates_basins(mapping, curve.values):
                inside = inside_domain(model, model.resolve(system.named(curve.values)))
                yield np.where(np.reshape(inside, (-1, 1)), curve.values, np.nan)
