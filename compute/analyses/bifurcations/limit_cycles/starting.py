"""First limit cycles: next to a Hopf point, next to a bifurcation of another cycle, or through a known point."""

from __future__ import annotations

import numpy as np

from ..normal_forms import CentreManifold
from ..scaling import heading, moved, units
from ..spectra import spectrum
from .equations import CycleEquations, LimitCycle, Unknowns
from .geometry import orbit
from .mesh import FEWEST_NODES, rebalanced, resampled

AMPLITUDES = (0.02, 4e-3, 5e-4, 5e-5)  # scaled distances from the bifurcation, tried in turn
_NEARLY_STRAIGHT = 0.9  # the least cosine between the first step and the branch's tangent after it
_NEGLIGIBLE = 1e-7  # a component of a unit vector that is rounding
_NODES_ON_ATTRACTOR = 24


def at_hopf_point(equations: CycleEquations, hopf: np.void) -> LimitCycle:
    """The cycle of no size at a Hopf point. Its tangent is the ellipse of the critical eigenvectors."""
    problem = equations.equilibria
    values = spectrum(problem, hopf)
    oscillating = values[values.imag > 0]
    centre = CentreManifold(problem, hopf, oscillating[np.abs(oscillating.real).argmin()])
    free = hopf["free"] != 0
    phases = np.exp(2j * np.pi * np.arange(FEWEST_NODES) / FEWEST_NODES)
    ellipse = np.outer(phases, centre.direction).real
    scaled = np.abs(ellipse / problem.scale).max(axis=0)
    free = ~problem.subspaces.within(~free & (scaled < _NEGLIGIBLE * scaled.max()))
    parameters = hopf["z"][problem.size :]
    durations = np.full(FEWEST_NODES, 2 * np.pi / centre.value.imag / FEWEST_NODES)
    z = Unknowns(np.tile(hopf["z"][: problem.size], (FEWEST_NODES, 1)), durations, parameters).joined()
    cycle = equations.cycle(z, free, Unknowns(ellipse * free, 0 * durations, 0 * parameters).joined())
    others = np.delete(values, [np.abs(values - value).argmin() for value in (centre.value, centre.value.conjugate())])
    multipliers = np.append(
        1.0, np.exp(np.minimum(others.real * durations.sum(), 690) + 1j * others.imag * durations.sum())
    )
    cycle["multipliers"] = multipliers[np.argsort(-np.abs(multipliers), kind="stable")]
    return cycle


def step_away(
    equations: CycleEquations, origin: LimitCycle, lengths: tuple[float, ...] = AMPLITUDES
) -> LimitCycle | None:
    """The cycle a short way along the tangent of `origin`, where Newton's method is singular."""
    straightest = None
    best = 0.0
    for length in lengths:
        guess = moved(origin["z"], origin["weight"], length * heading(origin))
        base = equations.cycle(guess, origin["free"], origin["tangent"], origin["shots"])
        cycle = equations.correct(guess, base, heading(base))
        if cycle is not None and (cosine := heading(cycle) @ heading(base)) > best:
            straightest = cycle
            best = cosine
        if best > _NEARLY_STRAIGHT:
            break
    return straightest


def doubled(equations: CycleEquations, cycle: LimitCycle) -> LimitCycle:
    """The cycle taken twice round, for which a flip is a branch point."""

    def twice(values: np.ndarray) -> np.ndarray:
        nodes, durations, parameters = equations.parts(values)
        return Unknowns(np.tile(nodes, (2, 1)), np.tile(durations, 2), parameters).joined()

    return equations.cycle(twice(cycle["z"]), cycle["free"], twice(cycle["tangent"]))


def halved(equations: CycleEquations, cycle: LimitCycle) -> LimitCycle:
    """A guess at the first half of a cycle, as a cycle of its own."""
    times = np.append(0.0, np.cumsum(equations.parts(cycle["z"]).durations))
    half = times[-1] / 2
    kept = np.union1d(times[times < 0.99 * half], [half / 2, half])
    return resampled(equations, cycle, kept[np.append(True, np.diff(kept) > 1e-6 * half)])


def _whole_matrix(blocks: np.ndarray) -> np.ndarray:
    """The derivative of a chain's equations with one parameter, as a square matrix whose last row is left zero."""
    count, size, _ = blocks.shape
    matrix = np.zeros((count * size + 1, count * size + 1))
    for segment, block in enumerate(blocks):
        own = slice(segment * size, (segment + 1) * size)
        first = (segment + 1) % count * size
        matrix[own, own] = block[:, :size]
        matrix[own, first : first + size] += block[:, size : 2 * size]
        matrix[own, -1] = block[:, 3 * size]
    return matrix


def across(equations: CycleEquations, cycle: LimitCycle) -> LimitCycle:
    """A cycle at a branch point, heading at right angles to its own branch in the plane of both."""
    z = cycle["z"]
    matrix = _whole_matrix(equations.linearised(z, cycle["weight"], equations.all_free)[1].blocks)
    matrix[-1] = heading(cycle)
    direction = np.linalg.svd(matrix / np.abs(matrix).max(axis=1, keepdims=True).clip(1.0))[2][-1]
    still = np.abs(equations.parts(direction).nodes).max(axis=0) < _NEGLIGIBLE
    free = ~equations.flow.subspaces.within(~cycle["free"] & still)
    tangent = direction * units(z, cycle["weight"])
    nodes = equations.parts(tangent).nodes
    nodes[:, ~free] = 0.0

    # An invader's troughs are lost in the rounding of its peak, so they are carried there from the peak.
    invading = np.flatnonzero(free & ~cycle["free"])
    if len(invading):
        jacobians = cycle["shots"].jacobians[:, invading][..., invading]
        first = int(np.abs(nodes[:, invading] / equations.flow.scale[invading]).max(axis=1).argmax())
        for node in (first + np.arange(len(nodes) - 1)) % len(nodes):
            nodes[(node + 1) % len(nodes), invading] = jacobians[node] @ nodes[node, invading]
    return equations.cycle(z, free, tangent, cycle["shots"])


def through_point(equations: CycleEquations, state: np.ndarray, period: float, value: float) -> LimitCycle | None:
    """The attracting cycle that passes near a state with about this period, at this value of the parameter."""
    free = ~equations.flow.subspaces.within(state == 0)
    parameters = np.array([value])
    times, states, _ = orbit(equations, Unknowns(state[None], np.array([period]), parameters).joined())
    if len(times) < _NODES_ON_ATTRACTOR:
        return None  # the integrator has given up
    chosen = np.arange(_NODES_ON_ATTRACTOR) * len(times) // _NODES_ON_ATTRACTOR
    z = Unknowns(states[chosen], np.diff(times[chosen], append=period), parameters).joined()
    guess = equations.cycle(z, free, np.zeros(len(z)))
    for _ in range(3):
        better = rebalanced(equations, guess)
        if better is guess:
            break
        guess = better
    return equations.at_value(guess["z"], guess)
