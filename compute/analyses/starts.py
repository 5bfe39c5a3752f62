"""Starts spread over a model's domain. They depend on the model alone, never on chance or on earlier calls."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ...models import Model
from ...models.core.admissible import meets_start_limits
from ..common.outcomes import OUTSIDE_DOMAIN
from ..dynamics.orbits import Orbits
from ..dynamics.system import System

_OVERSAMPLING = 16
_SCOUT_POOL = 251
_SEED_DECADES = 7
_ABSENT_SHARE = 0.25
_LARGEST_SEED_DECADE = 0.3  # twice a state's size
_SIGNED_SEED_REACH = 2  # times its size, to either side, for a state that can be negative
_IN_RANGE_EVERY = 4  # one seed in so many is spread over the ranges instead
_SHRINKING_DECADES = 8  # over which a scout's factor is drawn,
_UNSHRUNK_DECADES = 3  # of which so many leave the state as it is
_WANDERING_SWEEPS = 40
_WANDERING_DECADES = 1.5  # from a state's range down to the shortest stride
_FEW_CASES = 1e-9  # of its size, for a state that the default start has at 0
_INDEPENDENT = 1e-9  # the least singular value of the laws' columns that can make up the totals
_SEED_ROOM = 4  # times the seeds' sum, by which the other states shrink to stay in the domain


@lru_cache(maxsize=16)
def _even_points(dimensions: int, count: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, rng=0).random_base2(int(np.ceil(np.log2(count))))


def free_states(model: Model) -> list[str]:
    """The states whose start does not follow another state's."""
    following = {
        name for name, state in model.states.items() if model.inputs_of(state.expression) & model.states.keys()
    }
    return [name for name in model.states if name not in following]


def launch(system: System, given: Mapping[str, Any], cell: np.ndarray) -> Orbits:
    """Like `Orbits.start`, but states that are not given make up any conserved total, such as a closed population.

    Each total has attractors of its own, so starts are only comparable if they share it. A limit such as
    S + I + R <= 1 still binds them after the counter R has been left out.
    """
    orbits = _with_totals(system, given, cell)
    if system.model.start_limits:
        values = {name: column[cell] for name, column in system.varied.items()} | system.named(orbits.state)
        is_allowed = meets_start_limits(system.model, {**given, **values})
        orbits.status[:] = np.where(is_allowed, orbits.status, OUTSIDE_DOMAIN)
    return orbits


def _with_totals(system: System, given: Mapping[str, Any], cell: np.ndarray) -> Orbits:
    orbits = Orbits.start(system, given, cell)
    laws = system.conserved
    model = system.model
    if not len(laws):
        return orbits
    missing = (system.complete({}, cell)[0] - orbits.state) @ laws.T
    spare = _balancing_states(laws, [name in given for name in model.states])
    if len(spare) < len(laws) or np.allclose(missing, 0, atol=system.structure.edge_tolerance):
        return orbits
    states = orbits.state.copy()
    states[:, spare] += np.linalg.solve(laws[:, spare], missing.T).T
    balanced = Orbits.start(system, system.named(states), cell)
    balanced.status[(states < system.structure.low - system.structure.edge_tolerance)[:, spare].any(axis=1)] = (
        OUTSIDE_DOMAIN
    )
    return balanced


def _balancing_states(laws: np.ndarray, taken: list[bool]) -> list[int]:
    chosen: list[int] = []
    for position in np.flatnonzero(np.logical_not(taken)).tolist():
        if np.linalg.matrix_rank(laws[:, [*chosen, position]], tol=_INDEPENDENT) > len(chosen):
            chosen.append(position)
    return chosen


def _sampled_states(system: System, everywhere: bool) -> list[str]:
    model = system.model
    laws = system.conserved
    free = free_states(model)
    names = list(model.states) if everywhere or not free else free
    if not len(laws):
        return names
    # The states that follow others are the first choice for making up a total.
    order = sorted(range(len(model.states)), key=lambda k: list(model.states)[k] in free)
    spare = {list(model.states)[order[k]] for k in _balancing_states(laws[:, order], [False] * len(order))}
    return [name for name in names if name not in spare] or names


def spread(model: Model, count: int, scouts: bool = False) -> dict[str, np.ndarray]:
    """Values of some states for up to `count` starts in the domain, for `launch`.

    They cover the states' ranges evenly, while states that follow others keep doing so. Scouts look for small
    basins instead: they vary every state, and in many of them states lie orders of magnitude nearer their low end.
    """
    limits = [*(entry for entry in model.constraints if model.varies(entry.test)), *model.start_limits]
    shaping = {name for entry in limits for name in model.inputs_of(entry.test)}
    shaping |= {name for state in model.states.values() for name in model.inputs_of(state.expression)}
    if shaping & model.parameters.keys():
        return _spread(model, count, scouts)
    return _spread(model.without(*model.parameters), count, scouts)


@lru_cache(maxsize=128)
def _spread(model: Model, count: int, scouts: bool) -> dict[str, np.ndarray]:
    system = System(model)
    names = _sampled_states(system, scouts)
    low, high = np.array([model.states[name].range for name in names]).T

    def inside(points: np.ndarray) -> np.ndarray:
        return launch(system, dict(zip(names, points.T, strict=True)), np.zeros(len(points), np.int64)).status == 0

    unit = _even_points(2 * len(names), _OVERSAMPLING * count)
    shares = unit[:, : len(names)]
    shrinking = unit[:, len(names) :]
    if scouts:
        shares = shares * 10.0 ** np.minimum(0, _UNSHRUNK_DECADES - _SHRINKING_DECADES * shrinking)
    points = low + (high - low) * shares
    points = points[inside(points)][:count]
    if len(points) < count:
        points = _wander(np.tile([model.start[name] for name in names], (count, 1)), low, high, inside)
    return dict(zip(names, points.T, strict=True))


def _wander(points: np.ndarray, low: np.ndarray, high: np.ndarray, inside: Any) -> np.ndarray:
    """A random walk that tends to the uniform distribution, for a domain such as a simplex that fills little of its
    box.
    """
    random = np.random.default_rng(0)
    for _ in range(_WANDERING_SWEEPS):
        for column in range(points.shape[1]):
            trial = points.copy()
            reach = (high - low)[column] * 10 ** random.uniform(-_WANDERING_DECADES, 0, len(points))
            trial[:, column] += reach * random.uniform(-1, 1, len(points))
            moved = inside(trial) & (trial[:, column] >= low[column]) & (trial[:, column] <= high[column])
            points[moved] = trial[moved]
    return points


def reseeded(orbits: Orbits, size: float, cell: np.ndarray | None = None, dead: np.ndarray | None = None) -> Orbits:
    """New orbits from these, perhaps in other cells, with each state that is 0 (or `dead`) raised to this share of its
    typical size.

    A plane such as I = 0 holds an orbit for ever, and would hide that the disease can invade.
    """
    system = orbits.system
    states = orbits.state
    cell = orbits.cell if cell is None else cell
    laws = system.conserved
    dead = states == 0 if dead is None else dead
    seeds = np.where(dead, size * system.sizes / np.sqrt(np.arange(1, states.shape[1] + 1)) - states, 0)
    moved = states + seeds
    if len(laws):  # the largest state gives up what the others gain
        largest = np.abs(states * np.abs(laws).sum(axis=0)).argmax(axis=1)
        along = laws.T[largest]
        surplus = (along * (seeds @ laws.T)).sum(axis=1)
        moved[np.arange(len(moved)), largest] -= surplus / np.maximum((along**2).sum(axis=1), 1e-300)
    fresh = Orbits.start(system, system.named(moved), cell)
    for attempt in (states * (1 - _SEED_ROOM * states.shape[1] * size) + seeds, states):
        if (outside := fresh.status != 0).any():
            fresh[outside] = Orbits.start(system, system.named(attempt[outside]), cell[outside])
    return fresh


def scattered(system: System, cells: np.ndarray, count: int) -> Orbits:
    """For each of these cells, seeds for Newton's method: the default start, and others over orders of magnitude.

    In some, one or another infection is absent. They need not lie in the domain.
    """
    structure = system.structure
    siphons = system.siphons.primary
    unit = _even_points(system.size + len(siphons) + 1, count)[:count]
    shares = unit[:, : system.size]
    absent = unit[:, system.size : -1] < _ABSENT_SHARE
    counts = system.sizes * 10.0 ** (_LARGEST_SEED_DECADE - _SEED_DECADES * (shares * unit[:, -1:]))
    states = np.where(structure.low >= 0, counts, system.sizes * _SIGNED_SEED_REACH * (2 * shares - 1))
    states[1::_IN_RANGE_EVERY] = structure.low + structure.ranges * shares[1::_IN_RANGE_EVERY]
    states = np.tile(np.where(absent @ siphons, 0.0, states), (len(cells), 1))
    states[::count] = system.complete({}, cells)[0]
    return Orbits.at(system, states, cells.repeat(count))


def seeded(
    system: System, cells: np.ndarray, even: int, scouts: int, varying: bool = False
) -> tuple[Orbits, np.ndarray]:
    """For each of these cells: `even` starts, the default start and `scouts`. Also which orbits are the even ones.

    With `varying`, each cell gets other scouts, so that a sweep sees a small basin sooner or later.
    """
    given = {name: np.tile(column, len(cells)) for name, column in spread(system.model, even).items()}
    counted = launch(system, given, np.repeat(cells, even))
    pool = max(scouts, _SCOUT_POOL)
    picks = np.add.outer(cells * scouts * varying, np.arange(scouts)).ravel() % pool
    given = {name: column[picks] for name, column in spread(system.model, pool, scouts=True).items()}
    for name, size in zip(system.model.states, system.sizes, strict=True):
        state = system.model.states[name]
        if name in given and not state.has_range:  # every other scout looks within the state's own size instead
            given[name] *= np.where(picks % 2, min(1.0, 2 * size / state.range[1]), 1.0)
    orbits = counted.joined(reseeded(Orbits.start(system, {}, cells), _FEW_CASES))
    orbits = orbits.joined(launch(system, given, np.repeat(cells, scouts)))
    order = np.argsort(orbits.cell, kind="stable")
    return orbits[order], order < len(counted)
