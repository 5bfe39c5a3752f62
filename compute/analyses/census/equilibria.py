"""Equilibria, which need no waiting: they are solved for by Newton's method, and judged by their eigenvalues.

For a map they are its fixed points. For a forced flow they are those of the equations averaged over a period, which
are no solutions, but show its slow time and where to look for its smallest cycle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...dynamics.orbits import Orbits
from ...dynamics.system import System
from . import tolerances
from .limit_sets import CYCLE, Confirmed, LimitSets
from .linear import largest, shared_out, solve_each
from .metric import comparable

_PHASES = 12  # of the forcing, for its average
_SEARCH_ITERATIONS = 48
_MAP_SEARCH_ITERATIONS = 20  # a map's orbits are quick, and find the fixed points that so many steps miss
_MOST_FACTOR = 8.0  # by which a search moves a count in one step
_NEVER_SINGULAR = 1e-14  # of the fastest rate
_ABSORBED_RATE = 1e12  # times the fastest rate; it stands for the −∞ of a state that reaches 0 in finite time
_STEEP_RATE = 1e3  # times the fastest rate; such a state's own slope is not believed beyond it
_PROBES = 8  # points round an equilibrium at which the equations must be nearly linear
_VANISHING = 1e-30  # of its size: a state that is 0 for all purposes, but keeps I/N defined
_LEAST_ROOM = 1e-3  # of its size, by which a search may move a count however small it is
_ARRIVED = 1e-4  # a relative step after which plain Newton's method takes over from the search
_SEARCH_FLOOR = 1e-6  # of its size, below which a state's steps are no longer relative
_FARTHEST = 3  # times a state's size or range
_FARTHEST_UNRANGED = 10  # the same in a map, for a state whose file does not say where to look


def _residuals(system: System, states: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What vanishes at an equilibrium, and its Jacobian, with the states in units of their sizes."""
    sizes = system.sizes
    if not system.kind.is_continuous:
        moved, monodromy = Orbits.at(system, states, cell).monodromy(1)
        change = system.difference(moved.nonzero_state, states, cell)
        jacobian = monodromy - np.eye(system.size)
    elif system.kind.is_forced:
        times = np.outer(system.period[cell], (np.arange(_PHASES) + 0.5) / _PHASES).ravel()
        parts = system.linearise(states.repeat(_PHASES, axis=0), cell.repeat(_PHASES), times, sizes)
        change, jacobian = (part.reshape(len(cell), _PHASES, *part.shape[1:]).mean(axis=1) for part in parts)
    else:
        change, jacobian = system.linearise(states, cell, 0.0, sizes)
    if system.siphons.absorbing.any():
        absorbed = system.siphons.absorbing & (np.abs(states) < tolerances.ZERO * sizes)
        steep = absorbed & ~(np.einsum("oii->oi", jacobian) > -system.scales.fastest_rate * _STEEP_RATE)
        jacobian = np.where(
            steep[:, None, :], -_ABSORBED_RATE * system.scales.fastest_rate * np.eye(len(sizes)), jacobian
        )
    return change / sizes, jacobian * sizes / sizes[:, None]


def _free_directions(system: System) -> np.ndarray:
    """Orthonormal columns, in units of the sizes, along which every conserved total stays as it is."""
    laws = system.conserved * system.sizes
    return np.linalg.svd(laws)[2][len(laws) :].T if len(laws) else np.eye(system.size)


def _regular(system: System, jacobian: np.ndarray) -> np.ndarray:
    """The Jacobians made invertible along conserved totals, so that Newton's steps keep those."""
    free = _free_directions(system)
    along_totals = np.eye(system.size) * (1 + _NEVER_SINGULAR) - free @ free.T
    return jacobian - system.scales.fastest_rate * along_totals


def _stepped(system: System, states: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The states after a Newton step. Those bound for 0 approach it along their ray, as I/N must stay defined."""
    sizes = system.sizes
    following = states + step * sizes
    dead = system.siphons.closed_within(np.abs(following) < tolerances.ZERO * sizes)
    return np.where(dead, np.where(np.abs(states) > _VANISHING**3 * sizes, _VANISHING, 1.0) * states, following)


@dataclass(frozen=True)
class Equilibria:
    """Arrays with one entry for each."""

    system: System
    point: np.ndarray
    cell: np.ndarray
    matrix: np.ndarray  # the `_regular` Jacobian
    eigenvalues: np.ndarray  # without the zeros of conserved totals; for a map, the logs of its multipliers

    @staticmethod
    def at(system: System, point: np.ndarray, cell: np.ndarray) -> Equilibria:
        jacobian = _residuals(system, point, cell)[1]
        free = _free_directions(system)
        is_finite = np.isfinite(jacobian).all(axis=(1, 2))
        values = np.full((len(cell), free.shape[1]), np.nan, complex)
        values[is_finite] = np.linalg.eigvals(free.T @ jacobian[is_finite] @ free)
        if not system.kind.is_continuous:
            values = np.log(values + 1 + 1e-300j)
        return Equilibria(system, point, cell, matrix=_regular(system, jacobian), eigenvalues=values)

    def __getitem__(self, chosen: np.ndarray) -> Equilibria:
        parts = (self.point, self.cell, self.matrix, self.eigenvalues)
        return Equilibria(self.system, *(part[chosen] for part in parts))

    @property
    def growth(self) -> np.ndarray:
        """The largest rate at which a small disturbance grows."""
        return self.eigenvalues.real.max(axis=1, initial=-np.inf)

    @property
    def is_stable(self) -> np.ndarray:
        return self.growth < -tolerances.LEAST_DECAY * self.system.scales.fastest_rate

    @property
    def damping(self) -> np.ndarray:
        """The least ratio of decay to speed: 1 for a node, and near 0 for a focus that is circled many times."""
        return (np.abs(self.eigenvalues.real) / np.abs(self.eigenvalues)).min(axis=1, initial=1.0)

    @property
    def dead(self) -> np.ndarray:
        """(equilibrium, state): which states have died out."""
        return self.system.siphons.closed_within(np.abs(self.point) < tolerances.ZERO * self.system.sizes)

    @property
    def own_sizes(self) -> np.ndarray:
        """What a distance from each is measured against: a state's own value, unless that is about 0."""
        system = self.system
        own = np.abs(self.point)
        own = np.where(system.can_be_rare, own, np.maximum(own, tolerances.LEAST_OWN_SIZE * system.sizes))
        return np.where(np.abs(self.point) < tolerances.ZERO * system.sizes, system.sizes, own)

    @property
    def certain_box(self) -> np.ndarray:
        """The half-widths within which an orbit needs no test. A few cases can still be enough for an outbreak."""
        return self.own_sizes * np.where(self.dead, tolerances.NEGLIGIBLE, tolerances.CERTAINLY_CONVERGING)

    def is_linear_within(self, radius: np.ndarray) -> np.ndarray:
        """Whether, at scattered points this far from each, a step of its linearisation leads nearly back to it."""
        system = self.system
        own = self.own_sizes[:, None, :]
        random = np.random.default_rng(0)
        offsets = random.uniform(0.5, 1, (_PROBES, system.size)) * random.choice([-1, 1], (_PROBES, system.size))
        offsets = np.where(self.dead[:, None, :] & (system.structure.low >= 0), np.abs(offsets), offsets)
        offsets = (offsets * own * radius[:, None, None]).reshape(-1, system.size)
        change = _residuals(system, self.point.repeat(_PROBES, axis=0) + offsets, self.cell.repeat(_PROBES))[0]
        free = _free_directions(system)
        matrix = self.matrix.repeat(_PROBES, axis=0)
        shares = offsets / system.sizes
        linear = np.einsum("oij,oj->oi", matrix, shares) @ free @ free.T
        surprise = (solve_each(matrix, change - linear) * system.sizes).reshape(-1, _PROBES, system.size) / own
        return np.abs(surprise).max(axis=(1, 2), initial=0) <= tolerances.MOST_NONLINEAR * self.damping * radius

    def as_sets(self) -> LimitSets:
        system = self.system
        rounding = (np.abs(self.point) < tolerances.ZERO * system.sizes) & ~self.dead
        sets = LimitSets.blank(Orbits.at(system, np.where(rounding, 0.0, self.point), self.cell), CYCLE)
        sets.orbits.bury(self.dead)
        sets.period[:] = system.kind.period_at_rest
        rates = -np.sort(-self.eigenvalues.real, axis=1)
        sets.exponents = np.hstack([np.zeros((len(sets), len(system.conserved))), rates])
        sets.errors[:] = 0.0
        sets.extent[:, : system.size] = comparable(system, sets.orbits.state[:, None])[:, 0]
        return sets


def _refined(system: System, states: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Plain Newton's method from states near a root. Returns where they ended, and which converged."""
    point = states.copy()
    converged = np.zeros(len(cell), bool)
    active = np.arange(len(cell))
    last_length = np.full(len(cell), tolerances.LONGEST_FIRST_STEP)
    for _ in range(tolerances.MOST_ITERATIONS):
        if not len(active):
            break
        change, jacobian = _residuals(system, point[active], cell[active])
        step = -solve_each(_regular(system, jacobian), change)
        length = largest(step / np.maximum(1, np.abs(point[active]) / system.sizes))
        is_sound = length < tolerances.MOST_STEP_GROWTH * last_length
        is_stalled = (length < tolerances.STALLED) & (length > tolerances.STALLED_SHRINKING * last_length)
        converged[active] = (length < tolerances.CONVERGED) | is_stalled
        point[active] = _stepped(system, point[active], step)
        going = is_sound & ~converged[active]
        active = active[going]
        last_length = length[going]
    return point, converged


def _is_inside(system: System, states: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Whether states are in the domain, to within the error of Newton's method."""
    tidy = np.where(np.abs(states) < tolerances.ZERO * system.sizes, 0.0, states)
    inside = system.complete(system.named(tidy), cell)[1]
    if not inside.all():
        shrunk = tidy * (1 - tolerances.ERROR_MARGIN * tolerances.CONVERGED)
        inside |= system.complete(system.named(shrunk), cell)[1]
    return inside


def confirm_equilibria(orbits: Orbits, or_at_rest: bool = False) -> Confirmed:
    """The orbits of a flow without a clock that are converging to a stable equilibrium, or rest on a line of them.

    `or_at_rest`, the latter count as converging too, and so does an orbit that lies exactly on an unstable one.
    """
    system = orbits.system
    running = np.flatnonzero(orbits.status == 0)
    states = orbits.nonzero_state[running]
    cell = orbits.cell[running]
    with np.errstate(all="ignore"):
        point, converged = _refined(system, states, cell)
        tried = np.flatnonzero(converged)
        tried = tried[_is_inside(system, point[tried], cell[tried])]
        roots = Equilibria.at(system, point[tried], cell[tried])
        offset = np.abs(states[tried] - roots.point)
        distance = largest(offset / roots.own_sizes)
        converging = roots.is_stable & (offset <= roots.certain_box).all(axis=1)
        doubtful = np.flatnonzero(roots.is_stable & ~converging & (distance < tolerances.LINEAR_RANGE))
        converging[doubtful] = roots[doubtful].is_linear_within(distance[doubtful])
        others = np.setdiff1d(np.arange(len(running)), tried[converging])
        neutral = others[_rests_on_continuum(system, states[others], cell[others])]
        confirmed = Confirmed.one_each(running[tried[converging]], roots[converging].as_sets(), running[neutral])
        if not or_at_rest:
            return confirmed
        is_still = ~_residuals(system, states[others], cell[others])[0].any(axis=1)
        resting = np.union1d(neutral, others[is_still])
        sets = Equilibria.at(system, states[resting], cell[resting]).as_sets()
    return confirmed.joined(Confirmed.one_each(running[resting], sets, running[:0]))


def _rests_on_continuum(system: System, states: np.ndarray, cell: np.ndarray) -> np.ndarray:
    rate = system.scales.fastest_rate
    resting = largest(_residuals(system, states, cell)[0]) < tolerances.ON_CONTINUUM * rate
    growth = Equilibria.at(system, states[resting], cell[resting]).growth
    resting[resting] = np.abs(growth) < tolerances.NEUTRAL_GROWTH * rate
    return resting


def _search_step(system: System, states: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """A Newton step for the rates *for each individual* of every infection that is present.

    The plain rates vanish with the infection, so their steps lead to the disease-free state from most places.
    """
    change, jacobian = _residuals(system, states, cell)
    for siphon in system.siphons.primary:
        total = (np.abs(states) / system.sizes)[:, siphon].sum(axis=1)
        is_present = total > _VANISHING
        own = np.where(siphon & is_present[:, None], change, 0.0) / np.maximum(total, _VANISHING)[:, None]
        jacobian -= own[:, :, None] * (np.sign(states) * siphon)[:, None, :]
    return -solve_each(_regular(system, jacobian), change) * system.sizes


def _farthest(system: System) -> np.ndarray:
    """For each state, the size beyond which no equilibrium is kept."""
    is_bounded = [state.has_range or system.kind.is_continuous for state in system.model.states.values()]
    usual = np.maximum(system.sizes, np.maximum(-system.structure.low, system.structure.high))
    return np.where(is_bounded, _FARTHEST, _FARTHEST_UNRANGED) * usual


def solve_for_equilibria(seeds: Orbits) -> Equilibria:
    """The distinct equilibria in the domain that a damped Newton's method finds from the seeds, each in its cell.

    They have the conserved totals of the default start.
    """
    system = seeds.system
    cell = seeds.cell
    point = seeds.nonzero_state.copy()
    sizes = system.sizes
    is_count = system.structure.low >= 0
    laws = system.conserved
    totals = system.complete({}, cell)[0] @ laws.T if len(laws) else np.empty((len(cell), 0))
    active = np.flatnonzero(system.valid[cell])
    arrived = np.zeros(len(seeds), bool)
    with np.errstate(all="ignore"):
        for _ in range(_SEARCH_ITERATIONS if system.kind.is_continuous else _MAP_SEARCH_ITERATIONS):
            if not len(active):
                break
            states = point[active]
            step = _search_step(system, states, cell[active])
            absent = system.siphons.closed_within(np.abs(states) <= _VANISHING * sizes)
            room = np.abs(states) + np.where(is_count, _LEAST_ROOM, 1 / _MOST_FACTOR) * sizes
            following = states + np.clip(np.where(absent, 0.0, step), -_MOST_FACTOR * room, _MOST_FACTOR * room)
            following = np.where(is_count, np.maximum(following, states / _MOST_FACTOR), following)
            if len(laws):  # the limits on the step have moved the totals
                following -= shared_out(following @ laws.T - totals[active], laws, np.abs(following))
            point[active] = following
            length = largest((following - states) / (np.abs(states) + _SEARCH_FLOOR * sizes))
            arrived[active] = length < _ARRIVED
            active = active[~arrived[active] & np.isfinite(length)]
        point, converged = _refined(system, point[arrived], cell[arrived])
        point = point[converged]
        cell = cell[arrived][converged]
        # Orbits find what lies farther out, if it attracts them. An angle would bring an equilibrium at every turn.
        is_near = np.abs(point) <= _farthest(system)
        is_possible = is_near & ~(is_count & (point < -tolerances.ZERO * sizes))
        kept = np.flatnonzero(is_possible.all(axis=1) & _is_inside(system, point, cell))
        places = comparable(system, np.abs(point[kept, None]))[:, 0] * np.sign(point[kept])
        places = np.round(places, tolerances.SAME_EQUILIBRIUM_DECIMALS)
        places[np.abs(point[kept]) < tolerances.ZERO * sizes] = 0
        kept = kept[np.unique(np.column_stack([cell[kept], places]), axis=0, return_index=True)[1]]
        return Equilibria.at(system, point[kept], cell[kept])
