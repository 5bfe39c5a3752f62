"""The state on which a population without infection settles, from the start of each cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ....models import Model
from ...dynamics.invariants import conserved_totals
from ..census.linear import solve_each
from .mesh import Mesh
from .terms import Linearised, Terms

_MOST_STEPS = 250  # a growing population doubles in each
_LENGTHENING = 30.0  # of the implicit step, each time
_LONGEST_STEP = 1e12  # fast times
CONVERGED = 1e-11  # relative
NEUTRAL = 1e-11  # a singular value below this share of the largest is the zero of a conserved total
ENDLESS = 1e30  # a population that has grown or shrunk by this factor has no level of its own


@dataclass(frozen=True)
class DiseaseFree:
    """Arrays with one entry for each cell."""

    healthy: np.ndarray  # (cell, healthy state) at t = 0; NaN where none was found
    is_one_of_many: np.ndarray
    is_unstable: np.ndarray  # even without infection
    is_endless: np.ndarray  # it grows or shrinks for ever, and `healthy` is far along that way


def implied_start(model: Model, terms: Terms, varied: Mapping[str, np.ndarray], count: int) -> np.ndarray:
    """The start (cell, state) with nobody infected, for all states of the model, its counters too.

    Starts that are formulas, such as S = N − I, follow. Where that leaves a conserved total short, the rest returns to
    the states that infection draws on, in proportion to their sizes.
    """

    def table(given: Mapping[str, float], names: list[str]) -> np.ndarray:
        values = model.resolve({**varied, **given}, names)
        return np.array([np.broadcast_to(values[name], count) for name in names]).reshape(len(names), count).T

    names = list(model.states)
    start = table({}, names)
    cleared = table(dict.fromkeys(model.infected, 0.0), names)
    laws = conserved_totals(model)
    missing = (start - cleared) @ laws.T
    if not (np.abs(missing) > CONVERGED * np.abs(start) @ np.abs(laws.T)).any():
        return cleared
    healthy = [names.index(name) for name in terms.healthy_names]
    jacobian = terms.whole(table({}, list(model.parameters)), terms.states(cleared[:, healthy]), 0.0).jacobian
    # Recovery can hide the loss in SIS, so a state counts if the infected act on it either way.
    is_touched = (jacobian[:, ~terms.is_infected][:, :, terms.is_infected] != 0).any(axis=2)
    is_drawn_on = (jacobian[:, ~terms.is_infected][:, :, terms.is_infected] < 0).any(axis=2)
    weights = np.zeros(cleared.shape)
    weights[:, healthy] = np.abs(cleared[:, healthy]) * np.select([is_drawn_on, is_touched], [1.0, 1e-6], 1e-12)
    weighted = laws * np.nan_to_num(weights)[:, None, :]
    shares = np.linalg.pinv(weighted @ laws.T) @ missing[:, :, None]
    return cleared + (shares * weighted).sum(axis=1)


def units_of(start: np.ndarray) -> np.ndarray:
    """What a change of each state (cell, state) is measured against."""
    largest = np.abs(start).max(axis=1, keepdims=True, initial=0.0)
    return np.where(start != 0, np.abs(start), np.where(largest > 0, largest, 1.0))


def largest_of(vectors: np.ndarray) -> np.ndarray:
    return np.abs(vectors).max(axis=1, initial=0.0)


def along_totals(jacobian: np.ndarray, least_rate: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The projector onto the totals that a Jacobian conserves, and its largest rate.

    Subtracting the projector makes the Jacobian invertible, and a Newton step then keeps those totals.
    """
    left, singular, _ = np.linalg.svd(np.nan_to_num(jacobian, posinf=0.0, neginf=0.0))
    rate = singular.max(axis=1, initial=least_rate)
    totals = left * (singular <= NEUTRAL * rate[:, None])[:, None, :]
    return totals @ totals.swapaxes(1, 2), np.where(rate > 0, rate, 1.0)


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.eigvals(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))


def settle(
    change: Callable[[np.ndarray, np.ndarray], Linearised], start: np.ndarray, is_continuous: bool
) -> DiseaseFree:
    """The root of `change(states, cell)` to which its flow leads, by implicit Euler steps that grow into Newton's.

    This is pseudo-transient continuation (Kelley and Keyes, SIAM J. Numer. Anal. 35:508, 1998). For a map the change
    is that over one step, whose flow also leads to a fixed point that the map itself overshoots.
    """
    count, size = start.shape
    units = units_of(start)
    states = start.copy()
    is_found = np.zeros(count, bool)
    is_endless = np.zeros(count, bool)
    jacobians = np.zeros((count, size, size))
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    patience = 1 / _LENGTHENING  # the longest step, in fast times
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        unit = units[active]
        rates, jacobian = change(states[active], active)
        jacobian = jacobians[active] = jacobian * unit[:, None, :] / unit[:, :, None]
        projector, fastest = along_totals(jacobian)
        # A longer step than half the time of growth would lead back to an unstable root, such as an empty world.
        growth = _eigenvalues(jacobian).real.max(axis=1, initial=0.0)
        patience = min(patience * _LENGTHENING, _LONGEST_STEP)
        inverse_step = np.maximum(fastest / patience, 2 * growth)[:, None, None]
        regular = inverse_step * np.eye(size) - jacobian + fastest[:, None, None] * projector
        step = solve_each(regular, rates / unit) if size else rates
        states[active] += step * unit
        level = largest_of(states[active] / unit)
        is_still = ~rates.any(axis=1)
        is_found[active] = is_still | ((largest_of(step) <= CONVERGED * level) & (patience == _LONGEST_STEP))
        is_endless[active] = ~is_still & ((level > ENDLESS) | (level < 1 / ENDLESS))
        active = active[~is_found[active] & ~is_endless[active] & np.isfinite(level)]
    scaled = np.abs(states / units)
    states[(scaled < CONVERGED * largest_of(scaled)[:, None]) & (start != states)] = 0.0
    states[~is_found & ~is_endless] = np.nan
    projector, fastest = along_totals(jacobians)
    eigenvalues = _eigenvalues(jacobians)
    growth = eigenvalues.real if is_continuous else np.abs(1 + eigenvalues) - 1
    return DiseaseFree(
        healthy=states,
        is_one_of_many=np.count_nonzero(projector, axis=(1, 2)) > 0,
        is_unstable=(growth > math.sqrt(NEUTRAL) * fastest[:, None]).any(axis=1) & ~is_endless,
        is_endless=is_endless,
    )


def _change(terms: Terms, parameters: np.ndarray, healthy: np.ndarray, time: float | np.ndarray) -> Linearised:
    value, jacobian = terms.healthy(parameters, terms.states(healthy, 0.0), time)
    if terms.is_continuous:
        return Linearised(value, jacobian)
    return Linearised(value - healthy, jacobian - np.eye(healthy.shape[-1]))


def steady_state(terms: Terms, parameters: np.ndarray, start: np.ndarray) -> DiseaseFree:
    """The disease-free equilibrium or fixed point, with the rates of t = 0."""
    return settle(lambda states, cell: _change(terms, parameters[cell], states, 0.0), start, terms.is_continuous)


def averaged_state(terms: Terms, parameters: np.ndarray, start: np.ndarray, mesh: Mesh) -> DiseaseFree:
    """The same for the equations averaged over a period, with each pulse spread over it: a guess at the cycle."""
    period = mesh.lengths.sum(axis=1, keepdims=True)
    weights = mesh.lengths / period / len(mesh.shares)
    nodes = mesh.nodes

    def change(states: np.ndarray, cell: np.ndarray) -> Linearised:
        parts = _change(terms, parameters[cell, None, None], states[:, None, None], nodes[cell])
        value, jacobian = (np.einsum("cs,csn...->c...", weights[cell], part) for part in parts)
        for pulse in terms.pulses:
            frequency = (mesh.actions[cell] & pulse.bit != 0) / period[cell]
            after = pulse.healthy(parameters[cell, None], terms.states(states[:, None], 0.0), mesh.ends[cell])
            value += np.einsum("cs,csi->ci", frequency, after.value - states[:, None])
            jacobian += np.einsum("cs,csij->cij", frequency, after.jacobian - np.eye(states.shape[1]))
        return Linearised(value, jacobian)

    return settle(change, start, terms.is_continuous)
