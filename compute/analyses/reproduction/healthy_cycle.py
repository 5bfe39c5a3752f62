"""The cycle that a forced or pulsed population without infection follows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..census.linear import solve_each
from .disease_free import CONVERGED, ENDLESS, NEUTRAL, DiseaseFree, along_totals, largest_of, units_of
from .mesh import Mesh, running_products, spectral_radius
from .terms import Linearised, Terms

_ORBIT_STEPS = 300  # of a map, in which to look for a near return
_MOST_NEWTON_STEPS = 40
_SQUARINGS = 30  # of a growing population's monodromy, which leave its stable structure
_GAUSS_MATRIX = 0.25 + np.array([[0, -1], [1, 0]]) * math.sqrt(3) / 6  # of the two-stage collocation method


@dataclass(frozen=True)
class HealthyCycle:
    """The healthy states over one period of a mesh."""

    state: DiseaseFree
    at_nodes: np.ndarray  # (cell, step, node, state)
    before_pulses: np.ndarray  # (cell, step, pulse, state)


def _affine(linearised: Linearised, point: np.ndarray) -> np.ndarray:
    """The tangent at a point, as a matrix (..., row, column + 1) that acts on the states with a 1 appended."""
    offset = linearised.value - np.einsum("...ij,...j->...i", linearised.jacobian, point)
    return np.concatenate([linearised.jacobian, offset[..., None]], axis=-1)


def _step_matrices(terms: Terms, tangents: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For affine equations at the nodes, the affine maps from a step's start to its nodes and to its end."""
    count, steps, nodes, size, _ = tangents.shape
    stay = np.eye(size, size + 1)
    lengths = lengths[:, :, None, None]
    if not terms.is_continuous:
        return np.broadcast_to(stay, tangents.shape), np.where(lengths > 0, tangents[:, :, 0], stay)
    coupling = np.einsum("ab,csaij->csaibj", _GAUSS_MATRIX, tangents[..., :size])
    system = np.eye(nodes * size) - lengths * coupling.reshape(count, steps, nodes * size, nodes * size)
    right = tangents.reshape(count, steps, nodes * size, size + 1)
    slopes = np.linalg.solve(np.where(np.isfinite(system), system, np.eye(nodes * size)), right).reshape(tangents.shape)
    to_nodes = stay + lengths[..., None] * np.einsum("ab,csbij->csaij", _GAUSS_MATRIX, slopes)
    return to_nodes, stay + lengths * slopes.mean(axis=2)


def _square(affine: np.ndarray) -> np.ndarray:
    """An affine map as a square matrix, which passes the appended 1 on."""
    last_row = np.eye(affine.shape[-1])[-1]
    return np.concatenate([affine, np.broadcast_to(last_row, (*affine.shape[:-2], 1, len(last_row)))], axis=-2)


def _stable_structure(monodromy: np.ndarray, states: np.ndarray) -> np.ndarray:
    """States of the same size, in the proportions that an endlessly growing or shrinking population tends to."""
    for _ in range(_SQUARINGS):
        monodromy = monodromy @ monodromy
        monodromy /= np.abs(monodromy).max(axis=(1, 2), keepdims=True, initial=0.0)
    moved = np.einsum("cij,cj->ci", monodromy, states)
    return moved * (largest_of(states) / largest_of(moved))[:, None]


def _nearest_return(terms: Terms, parameters: np.ndarray, start: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The states (cell, step, node, state) over that period of a map's orbit which ends nearest to where it began."""
    states = start
    paths = []
    misses = []
    for _ in range(max(1, _ORBIT_STEPS // mesh.lengths.shape[1])):
        path = []
        for step in range(mesh.lengths.shape[1]):
            path.append(states)
            following = terms.healthy(parameters, terms.states(states, 0.0), mesh.begins[:, step]).value
            states = np.where(mesh.lengths[:, step, None] > 0, following, states)
            for pulse in terms.pulses:
                after = pulse.healthy(parameters, terms.states(states, 0.0), mesh.ends[:, step]).value
                states = np.where(mesh.actions[:, step, None] & pulse.bit != 0, after, states)
        paths.append(np.stack(path, axis=1))
        misses.append(largest_of((states - path[0]) / units_of(path[0])))
    nearest = np.nan_to_num(misses, nan=np.inf).argmin(axis=0)
    return np.array(paths)[nearest, np.arange(len(start)), :, None]


def healthy_cycle(terms: Terms, parameters: np.ndarray, guess: DiseaseFree, mesh: Mesh) -> HealthyCycle:
    """The disease-free solution of one period, from a guess at its mean."""
    count, size = guess.healthy.shape
    level = np.broadcast_to(guess.healthy[:, None, None], (count, *mesh.nodes.shape[1:], size))
    cycle = _refined(terms, parameters, guess, level, mesh)
    is_lost = np.isnan(cycle.state.healthy).any(axis=1) & np.isfinite(guess.healthy).all(axis=1)
    if terms.is_continuous or not is_lost.any():
        return cycle
    # A population that overshoots can have no cycle near its mean, and yet one that its orbit passes close to.
    path = np.where(is_lost[:, None, None, None], _nearest_return(terms, parameters, guess.healthy, mesh), level)
    return _refined(terms, parameters, replace(guess, healthy=path[:, 0, 0]), path, mesh)


def _refined(
    terms: Terms, parameters: np.ndarray, guess: DiseaseFree, at_nodes: np.ndarray, mesh: Mesh
) -> HealthyCycle:
    """Newton's method on all steps at once.

    A flow's steps are Gauss collocation of order 4. Equations that are linear in the healthy states, as most are, need
    one Newton step.
    """
    count, size = guess.healthy.shape
    steps = mesh.lengths.shape[1]
    start = guess.healthy
    unit = units_of(start)
    before_pulses = np.broadcast_to(start[:, None, None], (count, steps, len(terms.pulses), size))
    for _ in range(_MOST_NEWTON_STEPS):
        rates = terms.healthy(parameters[:, None, None], terms.states(at_nodes, 0.0), mesh.nodes)
        to_nodes, to_end = _step_matrices(terms, _affine(rates, at_nodes), mesh.lengths)
        stages = [_square(to_end)]
        for number, pulse in enumerate(terms.pulses):
            point = before_pulses[:, :, number]
            jump = _square(_affine(pulse.healthy(parameters[:, None], terms.states(point, 0.0), mesh.ends), point))
            is_due = (mesh.actions & pulse.bit != 0)[:, :, None, None]
            stages.append(np.where(is_due, jump @ stages[-1], stages[-1]))
        products = running_products(stages[-1])
        linear = products[:, -1, :size, :size]
        monodromy = linear * unit[:, None, :] / unit[:, :, None]
        projector, _ = along_totals(monodromy - np.eye(size), least_rate=1.0)
        miss = np.einsum("cij,cj->ci", linear, start) + products[:, -1, :size, size] - start
        following = start + unit * solve_each(np.eye(size) - monodromy + projector, miss / unit) if size else start
        if guess.is_endless.any():
            following = np.where(guess.is_endless[:, None], _stable_structure(linear, start), following)
        start = following
        first = np.append(start, np.ones((count, 1)), axis=1)
        begins = np.concatenate([first[:, None], np.einsum("csij,cj->csi", products[:, :-1], first)], axis=1)
        previous = at_nodes
        at_nodes = np.einsum("csnij,csj->csni", to_nodes, begins)
        before_pulses = np.einsum("pcsij,csj->cspi", np.array(stages), begins)[:, :, :-1, :size]
        movement = largest_of(((at_nodes - previous) / unit[:, None, None]).reshape(count, -1))
        # A population that dies out over the period, though not on average, is followed until it is negligible.
        is_moving = movement > 100 * CONVERGED * np.maximum(largest_of(start / unit), 1 / ENDLESS)
        if not is_moving.any():
            break
    is_unstable = (spectral_radius(monodromy) > 1 + math.sqrt(NEUTRAL)) & ~guess.is_endless
    # Newton's method can also end on an empty world that any population would leave, or on negative numbers.
    is_empty = (largest_of(start / unit) < math.sqrt(CONVERGED)) & guess.healthy.any(axis=1)
    is_negative = ((start < -math.sqrt(CONVERGED) * unit) & (guess.healthy > 0)).any(axis=1)
    is_lost = is_moving | (is_unstable & (is_empty | is_negative))
    state = DiseaseFree(
        healthy=np.where(is_lost[:, None], np.nan, start),
        is_one_of_many=np.count_nonzero(projector, axis=(1, 2)) > 0,
        is_unstable=is_unstable,
        is_endless=guess.is_endless,
    )
    return HealthyCycle(state, np.where(is_lost[:, None, None, None], np.nan, at_nodes), before_pulses)
