"""Newton's method for the cycles that orbits seem to be near, and the tests of what it finds.

The method is single shooting (Parker and Chua, Practical Numerical Algorithms for Chaotic Systems, 1989, chapter 5).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...common.outcomes import LEFT_DOMAIN
from ...dynamics.orbits import Orbits
from ...dynamics.system import System
from ...kernels.jit import filling, inner
from . import tolerances
from .limit_sets import CYCLE, LimitSets, lap_of
from .linear import TINY, Correction, correct, largest, multiplier_sizes

_VANISHING = 1e-30  # the share of its way that a step to the origin leaves, so that I/N stays defined
_LARGEST_MULTIPLIER = 1e100  # so that its square can be held
_DEEPEST_SHARE = 1e-60  # of its peak; only a state below this can have been lifted


def velocity(system: System, states: np.ndarray, cell: np.ndarray) -> np.ndarray:
    return system.linearise(states, cell, 0.0, system.sizes)[0]


def _share_of_peak(orbits: Orbits, period: np.ndarray) -> np.ndarray:
    """(orbit, state): for a rare state that rises within the lap, its value now over that at its peak; and else 1.

    An infection of 1e-40 that breaks out within the lap is far from 0, even if it then falls to 1e-100.
    """
    system = orbits.system
    siphons = orbits.system.siphons
    share = np.ones((len(orbits), system.size))
    now = siphons.largest_source(np.abs(orbits.nonzero_state) / system.sizes)
    rare = np.flatnonzero(((now > 0) & (now < tolerances.RARE)).any(axis=1))
    if len(rare):
        seen = orbits[rare].summarise(lap_of(system, period[rare]))
        peak = siphons.largest_source(np.maximum(seen.maximum, -seen.minimum)[:, : system.size] / system.sizes)
        with np.errstate(all="ignore"):
            share[rare] = np.where((peak > now[rare]) & (now[rare] > 0), now[rare] / peak, 1.0)
    return share


class _Roots(NamedTuple):
    """The arrays of `Shooting` that a step changes."""

    point: np.ndarray
    reach: np.ndarray
    jacobian: np.ndarray
    converged: np.ndarray
    at_rest: np.ndarray


class _StoppingRules(NamedTuple):
    has_clock: bool
    noise: float  # of the integration
    shrinking: float  # the share of the last step's length below which this one's must be


@inner
def _move(roots: _Roots, guess: int, step: Correction, own: int) -> bool:
    """Move one guess, and return whether all its states head for 0.

    There the equations may be 0/0, so the origin is approached along the orbit's ray.
    """
    point = roots.point[guess]
    is_vanishing = step.length[own] > 0
    for k in range(len(point)):
        is_vanishing &= abs(point[k] + step.change[own, k]) <= tolerances.VANISHING_STEP * abs(point[k])
    for k in range(len(point)):
        point[k] = point[k] * _VANISHING if is_vanishing else point[k] + step.change[own, k]
        roots.reach[guess, k] = step.reach[own, k]
        for column in range(len(point)):
            roots.jacobian[guess, k, column] = step.jacobian[own, k, column]
    return bool(is_vanishing)


@filling
def _take_steps(
    roots: _Roots,
    active: np.ndarray,
    step: Correction,
    status: np.ndarray,
    last_length: np.ndarray,
    rules: _StoppingRules,
    going: np.ndarray,
) -> None:
    """Move the `active` guesses, and fill in which of them are `going` on."""
    for own, guess in enumerate(active):
        is_vanishing = _move(roots, guess, step, own)
        if not step.sound[own] or (is_vanishing and not rules.has_clock):
            continue
        length = step.length[own]
        is_tiny = length < tolerances.STALLED + tolerances.STALLED_NOISE * rules.noise
        is_stalled = is_tiny and length > tolerances.STALLED_SHRINKING * last_length[own]
        is_settled = (length < tolerances.CONVERGED + rules.noise or is_stalled) and not is_vanishing
        is_sliding = roots.at_rest[guess] and length > tolerances.EARLY_RETURN  # along a continuum
        roots.converged[guess] = is_settled and status[own] == 0
        going[own] = length < rules.shrinking * last_length[own] and not (is_settled or is_sliding)


class Shooting:
    """Newton's method on many guesses at once. For a kind without a clock the period is unknown too."""

    def __init__(self, orbits: Orbits, period: np.ndarray):
        self.system = orbits.system
        self.cell = orbits.cell
        self.start = orbits.nonzero_state
        self.point = self.start.copy()
        self.period = period.astype(float)
        share = _share_of_peak(orbits, self.period)
        self.scale = share * self.system.sizes
        # A state that is too small to hold, and yet breaks out within the lap, must keep its depth.
        self.orbits = Orbits.at(self.system, self.start, self.cell).precisely()
        is_deep = np.flatnonzero(((orbits.lift > 0) & (share < _DEEPEST_SHARE)).any(axis=1))
        if len(is_deep):
            self.orbits[is_deep] = orbits[is_deep]
        self.has_deep_states = bool((share < _DEEPEST_SHARE).any())
        self._conserving = _onto_totals(self.system)
        count, size = self.point.shape
        self.first_image = np.empty((count, size))
        self.reach = np.ones((count, size))
        self.jacobian = np.zeros((count, size, size))  # in units of `reach`, with the trivial multipliers set to 0
        self.converged = np.zeros(count, bool)
        self.at_rest = np.zeros(count, bool)
        noise = self.system.integrator.noise
        self.resting_error = tolerances.ON_CONTINUUM + noise * (
            1 if self.system.kind.has_clock else tolerances.SAMPLING_NOISE
        )
        active = np.arange(count)
        last_length = np.full(count, tolerances.LONGEST_FIRST_STEP)
        with np.errstate(all="ignore"):
            for iteration in range(tolerances.MOST_ITERATIONS):
                if len(active):
                    active, last_length = self._iterate(active, last_length, iteration)

    def _iterate(self, active: np.ndarray, last_length: np.ndarray, iteration: int) -> tuple[np.ndarray, np.ndarray]:
        """One step for these guesses. Returns those that go on, and the lengths of their steps."""
        system = self.system
        point = self.point.take(active, 0)
        scale = np.maximum(np.abs(point), self.scale.take(active, 0))
        trial = self.orbits[active].move_to(point)
        cell = trial.cell
        moved, monodromy = trial.monodromy(lap_of(system, self.period[active]), scale)
        image = moved.nonzero_state
        if self.has_deep_states:
            relifted = np.where(scale < _DEEPEST_SHARE * system.sizes, np.exp(trial.lift - moved.lift), 1.0)
            image = image * relifted
            monodromy *= relifted[:, :, None]
        residual = system.difference(image, point, cell)
        if not system.kind.has_clock:  # go on along the flow, to the plane through the point
            flow = velocity(system, moved.nonzero_state, cell)
            normal = velocity(system, point, cell) / scale**2
            normal /= (normal * flow).sum(axis=1, keepdims=True)
            lateness = (normal * residual).sum(axis=1)
            delay = np.einsum("oi,oij->oj", normal, monodromy)
            residual -= flow * lateness[:, None]
            monodromy -= flow[:, :, None] * delay[:, None, :]
        step = correct(residual, monodromy, scale, self._conserving)
        sound = step.sound & ((moved.status == 0) | (moved.status == LEFT_DOMAIN))
        if iteration == 0:
            self.first_image[active] = point + residual
            self.at_rest[active] = sound & (step.error < self.resting_error)
        if not system.kind.has_clock:
            lateness += (delay * step.change).sum(axis=1)
            sound &= np.abs(lateness) < tolerances.MOST_PERIOD_CHANGE * self.period[active]
            self.period[active] -= np.where(sound, lateness, 0)
        # Near a simple root the steps shrink ever faster. Those that do not would only run out of iterations.
        is_free = iteration < tolerances.FREE_ITERATIONS
        shrinking = tolerances.MOST_STEP_GROWTH if is_free else tolerances.LEAST_SHRINKING
        roots = _Roots(self.point, self.reach, self.jacobian, self.converged, self.at_rest)
        going = np.zeros(len(active), bool)
        rules = _StoppingRules(has_clock=system.kind.has_clock, noise=system.integrator.noise, shrinking=shrinking)
        _take_steps(roots, active, step._replace(sound=sound), moved.status, last_length, rules, going)
        return active[going], step.length[going]

    def multipliers(self) -> np.ndarray:
        """Their sizes, descending, or inf where no cycle was found."""
        sizes = np.full(self.point.shape, np.inf)
        known = (self.converged | self.at_rest) & np.isfinite(self.jacobian).all(axis=(1, 2))
        sizes[known] = multiplier_sizes(self.jacobian[known])
        if not self.system.kind.has_clock:
            speed = largest(velocity(self.system, self.point[known], self.cell[known]) / self.system.sizes)
            sizes[np.flatnonzero(known)[~(speed * self.period[known] > tolerances.LEAST_MOTION)]] = np.inf
        return sizes

    def distance(self, which: np.ndarray, states: np.ndarray) -> np.ndarray:
        """From each of these states to its cycle."""
        with np.errstate(all="ignore"):
            return largest((states - self.point.take(which, 0)) / self.reach.take(which, 0))

    def is_stable(self, contraction: np.ndarray) -> np.ndarray:
        has_clock = self.system.kind.has_clock
        least = tolerances.LEAST_CONTRACTION if has_clock else tolerances.LEAST_CYCLE_CONTRACTION
        stable = self.converged & (contraction > least)
        if not stable.any():
            return stable
        # States that were taken to 0 must also stay there. The Jacobian so far may be that of an orbit that leaves.
        dead = self._dead(contraction)
        tried = np.flatnonzero(stable & (dead & self.system.siphons.members).any(axis=1))
        if not len(tried):
            return stable
        on_face = Orbits.at(self.system, self.point[tried], self.cell[tried])
        on_face.bury(dead[tried])
        monodromy = on_face.monodromy(lap_of(self.system, self.period[tried]))[1] * dead[tried, :, None]
        invasion = np.nan_to_num(monodromy * dead[tried, None, :], nan=np.inf)
        invasion = invasion.clip(-_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER)
        stable[tried] = multiplier_sizes(invasion)[:, 0] < 1
        return stable

    def _dead(self, contraction: np.ndarray) -> np.ndarray:
        """The states that are 0 as nearly as Newton's method can tell, which is less near a bifurcation."""
        siphons = self.system.siphons
        blur = tolerances.ZERO / np.clip(contraction, tolerances.LEAST_CONTRACTION, tolerances.STRONG_CONTRACTION)
        is_zero = np.abs(self.point) < blur[:, None] * self.reach
        if self.system.kind.is_continuous:
            return siphons.closed_within(is_zero)
        return np.where(siphons.members, siphons.closed_within(is_zero), is_zero)  # a map needs no siphon to reach 0

    def is_linear(self, which: np.ndarray, start: np.ndarray, image: np.ndarray, contraction: np.ndarray) -> np.ndarray:
        """Whether laps from `start` to `image` are those that the linearisation at the cycles `which` foretells."""
        point = self.point.take(which, 0)
        reach = self.reach.take(which, 0)
        with np.errstate(all="ignore"):
            offset = (start - point) / reach
            surprise = (image - point) / reach - np.einsum("oij,oj->oi", self.jacobian.take(which, 0), offset)
            if not self.system.kind.has_clock:  # a shift along the cycle undoes none of the contraction
                along = velocity(self.system, point, self.cell[which]) / reach
                surprise -= along * ((surprise * along).sum(axis=1) / (along**2).sum(axis=1))[:, None]
            distance = largest(offset)
            allowed = tolerances.MOST_NONLINEAR * contraction[which] * distance
            noise = tolerances.CONVERGED + tolerances.ERROR_MARGIN * self.system.integrator.noise
            return (largest(surprise) <= allowed + noise) & (distance < tolerances.LINEAR_RANGE)

    def as_sets(self, chosen: np.ndarray, multipliers: np.ndarray, returns: np.ndarray) -> LimitSets:
        system = self.system
        point = self.point[chosen]
        if not len(point):
            return LimitSets.none(system)
        cycles = LimitSets.blank(self.orbits[chosen].move_to(point).plainly(), CYCLE)
        cycles.orbits.bury(self._dead(1 - multipliers[:, 0])[chosen])
        cycles.period = self.period[chosen]
        cycles.returns = returns[chosen]
        duration = cycles.period * system.period[cycles.cell] if system.kind.has_clock else cycles.period
        trivial = len(system.conserved) + system.kind.neutral_directions
        rates = np.log(np.maximum(multipliers[chosen, : system.size - trivial], TINY)) / duration[:, None]
        cycles.exponents = np.hstack([np.zeros((len(cycles), trivial)), rates])
        cycles.errors[:] = 0.0
        return cycles


def _onto_totals(system: System) -> np.ndarray:
    """The projection onto the conserved totals, at right angles when the states are in units of their sizes."""
    laws = system.conserved
    if not len(laws):
        return np.zeros((system.size, system.size))
    weighted = laws * system.sizes**2
    return np.ascontiguousarray(weighted.T @ np.linalg.solve(laws @ weighted.T, laws))
