"""How slowly a model settles, from its equilibria. Its file does not say: births may be 10,000 times slower than
recovery.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....models import Model
from ...dynamics.orbits import Orbits
from ...dynamics.system import System
from ..pilot import measured_scales
from ..starts import reseeded, scattered
from .equilibria import Equilibria, solve_for_equilibria

_SEEDS = 96  # for Newton's method, at a single set of parameters
_SEEDS_PER_CELL = 16  # at each of many
_FEW_CASES = 1e-12  # of its size, for an infection that is absent from an equilibrium
_NUDGE = 1e-3  # of a state, off an unstable equilibrium
_LEAST_GROWTH = 1e-5  # of the fastest rate; a scout would never leave a more nearly neutral one


class Settling(NamedTuple):
    """Times are in units of t. They are 0 where there is no stable equilibrium to tell."""

    relaxation: float  # for a disturbance of a stable equilibrium to fall by a factor of e
    slowest: float  # the longer of that and the model's slowest time scale
    turns: float  # round a stable equilibrium, for the same fall


@lru_cache(maxsize=256)
def _equilibria(model: Model) -> Equilibria:
    system = System(model, scales=measured_scales(model))
    return solve_for_equilibria(scattered(system, np.zeros(1, np.int64), _SEEDS))


def settling_of(system: System) -> Settling:
    """At the file's own values of any varied parameters, so that no cell depends on the others."""
    if not system.kind.has_census:
        return Settling(relaxation=0.0, slowest=0.0, turns=0.0)
    found = _equilibria(system.model.without(*system.varied))
    stable = found[found.is_stable]
    unit = 1.0 if system.kind.is_continuous else float(found.system.period[0])  # a map's rates are for each period
    relaxation = unit * float((-1 / stable.growth).max(initial=0))
    return Settling(
        relaxation=relaxation,
        slowest=max(relaxation, 1 / system.scales.slowest_rate),
        turns=float((1 / (2 * np.pi * stable.damping)).max(initial=0)),
    )


def scouts_at_equilibria(system: System, cells: np.ndarray) -> Orbits:
    """Starts on the stable equilibria, which other starts may miss or take very long to reach.

    A single set of parameters also gets starts beside the unstable ones, where a small cycle may hide.
    """
    if system.varied:
        found = solve_for_equilibria(scattered(system, cells, _SEEDS_PER_CELL))
        found = found[found.is_stable]
        return Orbits.at(system, found.point, found.cell)
    found = _equilibria(system.model)
    found = found[found.is_stable | (found.growth > _LEAST_GROWTH * system.scales.fastest_rate)]
    is_nudged = ~found.is_stable & ~found.dead.any(axis=1)  # the others get a few cases
    nudge = np.where(is_nudged[:, None], _NUDGE * np.cos(np.arange(system.size)) * found.own_sizes, 0.0)
    nudge -= nudge @ system.conserved.T @ system.conserved
    states = np.where(found.dead, 0.0, found.point + nudge)
    is_possible = ((states >= 0) | (system.structure.low < 0)).all(axis=1)
    return reseeded(Orbits.at(system, states[is_possible]), _FEW_CASES)


def with_equilibria(orbits: Orbits, marks: np.ndarray) -> tuple[Orbits, np.ndarray]:
    """Orbits sorted by cell, and among them `scouts_at_equilibria` for a kind without a clock. Those are not marked."""
    if orbits.system.kind.has_clock:
        return orbits, marks
    joined = orbits.joined(scouts_at_equilibria(orbits.system, np.unique(orbits.cell)))
    order = np.argsort(joined.cell, kind="stable")
    return joined[order], np.pad(marks, (0, len(joined) - len(orbits)))[order]
