"""Making the trap of an attractor. See `traps`."""

from __future__ import annotations

import math

import numpy as np

from ...common.outcomes import NEUTRAL, UNDECIDED
from ...dynamics.orbits import Orbits
from . import tolerances
from .budget import Budget
from .clouds import companions, in_company, sample_states
from .cycles import confirm_cycles
from .ellipsoids import Ellipsoids, ellipsoids_round
from .equilibria import Equilibria
from .limit_sets import CYCLE, QUASIPERIODIC, LimitSets
from .linear import bounds, solve_each
from .traps import Trap, cell_keys, rough_log

_RADII = tolerances.LINEAR_RANGE / 3.0 ** np.arange(
    11
)  # of the boxes round an equilibrium, in units of each state's own size
_DENSE_OCTAVES, _OCTAVES = 5, 16  # of the levels at which trial orbits start round a cycle
_CHEAP_TRIALS, _COSTLY_TRIALS = 48, 12  # in each dense octave: with shared steps, and with each orbit's own
_TRIES = 4  # for each trial, of which the first in the domain is taken
_TRIAL_LOOKS = 8
_BLUR_MARGIN = 10.0
_LEAST_LEVEL = 1e-12
_NEWTON_COST = 12  # laps for each state
_TRIAL_EFOLDS = 4.0
_MOST_PHASES = 256  # of a cycle that are reached by advancing its own orbit
_COMPANIONS = 32
_GRIDS = (256, 128, 64, 32, 16, 8, 4, 2)  # cells across an attractor
_LOGGED_RATIO = 1e3  # a state whose extremes differ more is gridded by its logarithm
_MOST_TESTED = 8000
_KEPT_POINTS = 256


def identify(known: LimitSets, orbits: Orbits, window: int) -> np.ndarray:
    """By Newton's method, the index of the `known` cycle that each orbit is converging to, or NEUTRAL or UNDECIDED."""
    cycles = np.flatnonzero(known.kind == CYCLE)
    confirmed = confirm_cycles(orbits, int(min(window, max(16, 4 * known.returns[cycles].max(initial=1)))))
    leaders = known[cycles].joined(confirmed.cycles).leaders()[len(cycles) :]
    leaders = leaders[confirmed.own_cycle]
    is_known = leaders < len(cycles)
    labels = np.full(len(orbits), UNDECIDED)
    labels[confirmed.converging[is_known]] = cycles[leaders[is_known]]
    labels[confirmed.neutral] = NEUTRAL
    return labels


def trap_for(attractor: LimitSets, budget: Budget) -> Trap:
    if attractor.is_equilibrium[0]:
        return _equilibrium_trap(attractor)
    return _cycle_trap(attractor, budget) if attractor.kind[0] == CYCLE else _cloud_trap(attractor, budget)


def _equilibrium_trap(attractor: LimitSets) -> Trap:
    """A box within which the equations are nearly linear."""
    with np.errstate(all="ignore"):
        copies = np.zeros(len(_RADII), np.int64)
        root = Equilibria.at(attractor.system, attractor.orbits.nonzero_state, attractor.cell)
        safe = min(_RADII[~root[copies].is_linear_within(_RADII)].min(initial=np.inf) / 3, _RADII[0])
    widths = np.maximum(root.own_sizes * safe * tolerances.BOX_MARGIN, root.certain_box)
    if safe < _RADII[-1]:
        widths = root.certain_box
    return Trap(attractor.orbits.state, widths=widths, weak=safe < tolerances.SMALLEST_USEFUL_TRAP)


def _cycle_trap(cycle: LimitSets, budget: Budget) -> Trap:
    system, returns = budget.system, int(cycle.returns[0])
    orbit = cycle.orbits.copy().advance(0 if system.kind.has_clock else 1)  # onto the section
    points = orbit.copy().sample(2 * returns)[0]
    # Copies of the cycle's own orbit keep the ratios of states that have died out.
    is_short = returns <= _MOST_PHASES
    copies = np.zeros(returns, np.int64)
    phases = orbit[copies].advance(np.arange(returns)) if is_short else Orbits.at(system, points[:returns])
    lap_time = cycle.period[0] * (system.period[0] if system.kind.has_clock else 1.0)
    trivial = len(system.conserved) + system.kind.neutral_directions
    decay = -cycle.exponents[0, trivial] * lap_time / returns  # in each period
    ellipsoids, approaches = ellipsoids_round(phases, decay)
    blur = _BLUR_MARGIN * ellipsoids.levels(points).max()  # the integration's own error

    widest = 1 / tolerances.ELLIPSOID_MARGIN
    while True:
        trials = _trial_orbits(ellipsoids, approaches, widest, budget)
        escape = _nearest_escape(cycle, trials, ellipsoids, decay, blur, budget)
        safe = max(tolerances.ELLIPSOID_MARGIN * min(escape, widest), _LEAST_LEVEL)
        if safe < tolerances.SMALLEST_USEFUL_TRAP or escape > widest / 2 ** (_DENSE_OCTAVES - 2):
            break
        widest = escape  # too few trials lay below it
    wait = np.log(1 / (tolerances.WIDEST_ELLIPSOID * safe)) / decay
    is_slow = wait > max(budget.periods(budget.spans.settling)[0] / 2, 4 * _NEWTON_COST * system.size * returns)
    is_small = safe < max(blur, tolerances.SMALLEST_USEFUL_TRAP)
    return Trap(ellipsoids.centres, ellipsoids=ellipsoids.scaled(safe), weak=bool(is_small or is_slow))


def _nearest_escape(
    cycle: LimitSets, trials: Orbits, ellipsoids: Ellipsoids, decay: float, blur: float, budget: Budget
) -> float:
    """The least level at which any trial orbit was seen that did not come back."""
    nearest = ellipsoids.levels(trials.state)
    goal = tolerances.TRIAL_RETURN * nearest + blur
    needed = _TRIAL_EFOLDS / decay + 2 * cycle.returns[0] + _TRIAL_LOOKS
    allowed = 2 * budget.periods(budget.spans.settling)[0]
    for _ in range(_TRIAL_LOOKS):
        trials.advance(math.ceil(min(needed, allowed) / _TRIAL_LOOKS))
        nearest = np.minimum(nearest, ellipsoids.levels(trials.state))
        away = (nearest > goal) | (trials.status != 0)
        trials, nearest, goal = trials[away], nearest[away], goal[away]
        if not len(trials):
            return np.inf
    if needed > allowed:  # the decay is too slow to wait for
        nearest = nearest[identify(cycle, trials, budget.spans.last_window) != 0]
    return float(nearest.min(initial=np.inf))


def _trial_orbits(ellipsoids: Ellipsoids, approaches: np.ndarray, widest: float, budget: Budget) -> Orbits:
    """Starts in the domain at levels from `widest` down: many at first, and then a few all the way to rounding."""
    system, random = budget.system, np.random.default_rng(0)
    density = _COSTLY_TRIALS if system.integrator.noise else _CHEAP_TRIALS
    octaves = np.append(np.arange(0, _DENSE_OCTAVES, 1 / density), np.arange(_DENSE_OCTAVES, _OCTAVES, 1 / 2))
    levels = np.repeat(widest * 2.0**-octaves, _TRIES)
    which = random.integers(0, len(ellipsoids.centres), len(levels))
    shapes, centres = ellipsoids.shapes[which], ellipsoids.centres[which]
    draws = random.normal(size=centres.shape)
    offsets = solve_each(shapes, draws)
    # Among many states, few random directions are those along which orbits really arrive.
    arriving = np.einsum("oj,ojk->ok", draws, approaches[which])
    is_arriving = (random.random(len(levels)) < 0.5) & (
        np.abs(arriving).max(axis=1) > _LEAST_LEVEL * np.abs(offsets).max(axis=1)
    )
    offsets[is_arriving] = arriving[is_arriving]
    # A file may declare no domain, and yet a negative number of cases is no start.
    is_count = (system.structure.low == 0) & (centres >= 0)
    offsets = np.where(is_count & (centres == 0), np.abs(offsets), offsets)
    offsets *= (levels / np.linalg.norm(np.einsum("oij,oj->oi", shapes, offsets), axis=1))[:, None]
    starts = ellipsoids.moved(which, offsets)
    if len(laws := system.conserved):  # each state gives up its share of any surplus
        low, high = ellipsoids.boxes()
        weighted = laws * (high - low)[which][:, None, :] ** 2
        surplus = solve_each(weighted @ laws.T, (starts - centres) @ laws.T)
        starts -= (surplus[:, :, None] * weighted).sum(axis=1)
    starts = np.where(is_count & (starts < 0) & (not len(laws)), -starts, starts)
    orbits = Orbits.start(system, system.named(starts))
    usable = ((orbits.status == 0) & ~(is_count & (starts < 0)).any(axis=1)).reshape(-1, _TRIES)
    return orbits[np.flatnonzero(usable & (usable.cumsum(axis=1) == 1))]


def _long_sample(attractor: LimitSets, budget: Budget) -> np.ndarray:
    """Points (point, state) all over a set without a period."""
    spans, is_flow = budget.spans, budget.system.kind.is_continuous
    orbits = companions(attractor.orbits, _COMPANIONS)
    delays = 7 * np.arange(_COMPANIONS) % _COMPANIONS * (1 + spans.cloud // 64)
    if attractor.kind[0] == QUASIPERIODIC:
        # Copies never part on a curve, and near a resonance an orbit takes long to visit all of it.
        delays += np.arange(_COMPANIONS) * budget.periods(spans.measure // (_COMPANIONS if is_flow else 4))[0]
    orbits.advance(budget.periods(spans.measure // 8)[0] + delays)
    states = sample_states(orbits, spans.cloud if is_flow else spans.cloud // 2)
    return states[in_company(orbits)].reshape(-1, budget.system.size)


def _cloud_trap(attractor: LimitSets, budget: Budget) -> Trap:
    """The finest grid on which the cells of one long sample hold nearly all of another."""
    system, points = budget.system, _long_sample(attractor, budget)
    (least,), (greatest,) = bounds(points[None])
    logged = (least >= 0) & (greatest > _LOGGED_RATIO * least) & ((least > 0) | system.siphons.linear)
    low, high = (np.where(logged, rough_log.py_func(np.maximum(end, 1e-300)), end) for end in (least, greatest))
    widest = np.clip(((greatest - least) / system.sizes).max(), 1e-9, 1.0)
    thinnest = (
        tolerances.THINNEST_EXTENT * widest * np.where(greatest > 0, np.minimum(greatest, system.sizes), system.sizes)
    )
    extent = np.where(logged, high - low, np.maximum(high - low, thinnest))
    split = len(points) * 3 // 4

    def grid_of(cells: int) -> np.ndarray:
        # The origin is off any round value, so that a state resting at 0 lies well inside one cell.
        return np.stack([low - 0.47 * extent / cells, cells / extent, logged])

    def has_gaps(keys: np.ndarray, cells: int) -> bool:
        """An unbroken curve meets twice as many cells on a grid twice as fine."""
        return len(np.unique(keys)) < 1.9 * len(np.unique(cell_keys(points, grid_of(cells // 2))))

    for cells in _GRIDS:
        grid = grid_of(cells)
        keys = cell_keys(points, grid)
        if attractor.kind[0] == QUASIPERIODIC and cells > 64 and has_gaps(keys, cells):
            continue
        fresh = keys[split:][:: 1 + len(keys) // _MOST_TESTED]
        if np.isin(fresh, np.unique(keys[:split])).mean() >= tolerances.COVERAGE:
            break
    return Trap(points[:: 1 + len(points) // _KEPT_POINTS].copy(), grid=grid, cells=np.unique(keys))
