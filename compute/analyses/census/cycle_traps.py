"""Finding by trial orbits how large the `ellipsoids` round a stable cycle may be, to serve as its trap."""

from __future__ import annotations

import math

import numpy as np

from ...dynamics.orbits import Orbits
from . import tolerances
from .budget import Budget
from .cycles import identify
from .ellipsoids import Ellipsoids, ellipsoids_round
from .limit_sets import LimitSets
from .linear import largest, shared_out, solve_each
from .traps import Trap

_OCTAVES = 16  # of the levels at which trial orbits start
_DENSE_OCTAVES = 5  # the first of those
_CHEAP_TRIALS = 48  # in each dense octave, in exact steps
_COSTLY_TRIALS = 12  # the same under error control
_SPARSE_TRIALS = 2  # in each other octave
_OCTAVES_BELOW = 2  # of dense trials that must lie below the nearest escape
_TRIES = 4  # for each trial, of which the first in the domain is taken
_TRIAL_EFOLDS = 4.0  # of the cycle's decay, for which a trial is followed
_TRIAL_LOOKS = 8
_NEWTON_COST = 48  # laps for each state, over all the times that it is tried
_MOST_PHASES = 256  # of a cycle that are reached by advancing its own orbit


def cycle_trap(cycle: LimitSets, budget: Budget) -> Trap:
    system = budget.system
    returns = int(cycle.returns[0])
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
    blur = tolerances.BLUR_MARGIN * ellipsoids.levels(points).max()  # the integration's own error

    widest = 1 / tolerances.ELLIPSOID_MARGIN
    while True:
        trials = _trial_orbits(ellipsoids, approaches, widest, budget)
        escape = _nearest_escape(cycle, trials, ellipsoids, decay, blur, budget)
        safe = max(tolerances.ELLIPSOID_MARGIN * min(escape, widest), tolerances.LEAST_LEVEL)
        if safe < tolerances.SMALLEST_USEFUL_TRAP or escape > widest / 2 ** (_DENSE_OCTAVES - _OCTAVES_BELOW):
            break
        widest = escape  # too few trials lay below it
    wait = np.log(1 / (tolerances.WIDEST_ELLIPSOID * safe)) / decay
    is_slow = wait > max(budget.periods(budget.spans.settling)[0] / 2, _NEWTON_COST * system.size * returns)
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
        trials = trials[away]
        nearest = nearest[away]
        goal = goal[away]
        if not len(trials):
            return np.inf
    if needed > allowed:  # the decay is too slow to wait for
        nearest = nearest[identify(cycle, trials, budget.spans.last_window) != 0]
    return float(nearest.min(initial=np.inf))


def _trial_orbits(ellipsoids: Ellipsoids, approaches: np.ndarray, widest: float, budget: Budget) -> Orbits:
    """Starts in the domain at levels from `widest` down: many at first, and then a few all the way to rounding."""
    system = budget.system
    random = np.random.default_rng(0)
    density = _COSTLY_TRIALS if system.integrator.noise else _CHEAP_TRIALS
    dense = np.arange(0, _DENSE_OCTAVES, 1 / density)
    sparse = np.arange(_DENSE_OCTAVES, _OCTAVES, 1 / _SPARSE_TRIALS)
    levels = np.repeat(widest * 2.0 ** -np.append(dense, sparse), _TRIES)
    which = random.integers(0, len(ellipsoids.centres), len(levels))
    shapes = ellipsoids.shapes[which]
    centres = ellipsoids.centres[which]
    draws = random.normal(size=centres.shape)
    offsets = solve_each(shapes, draws)
    # Among many states, few random directions are those along which orbits really arrive.
    arriving = np.einsum("oj,ojk->ok", draws, approaches[which])
    is_arriving = random.choice([False, True], len(levels)) & (
        largest(arriving) > tolerances.LEAST_LEVEL * largest(offsets)
    )
    offsets[is_arriving] = arriving[is_arriving]
    # A file may declare no domain, and yet a negative number of cases is no start.
    is_count = (system.structure.low == 0) & (centres >= 0)
    offsets = np.where(is_count & (centres == 0), np.abs(offsets), offsets)
    offsets *= (levels / np.linalg.norm(np.einsum("oij,oj->oi", shapes, offsets), axis=1))[:, None]
    starts = ellipsoids.moved(which, offsets)
    if len(laws := system.conserved):
        low, high = ellipsoids.boxes()
        starts -= shared_out((starts - centres) @ laws.T, laws, (high - low)[which] ** 2)
    starts = np.where(is_count & (starts < 0) & (not len(laws)), -starts, starts)
    orbits = Orbits.start(system, system.named(starts))
    usable = ((orbits.status == 0) & ~(is_count & (starts < 0)).any(axis=1)).reshape(-1, _TRIES)
    return orbits[np.flatnonzero(usable & (usable.cumsum(axis=1) == 1))]
