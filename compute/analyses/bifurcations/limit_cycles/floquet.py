"""Floquet multipliers from the Jacobians of a cycle's segments.

The trivial multiplier is removed by projecting each segment along the flow, so it cannot be mistaken for one that
crosses 1. A huge multiplier is split off in the same way before the others are computed, as in the periodic Schur
method (Lust, Int. J. Bifurcation and Chaos 11:2389, 2001), so it does not drown them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from ....kernels.shooting import floquet
from ..compiled import call
from .equations import CycleEquations, LimitCycle

_DOMINANT = 1e4  # a multiplier above this is split off
_LARGEST_LOGARITHM = 690.0  # of a multiplier, within the range of a float


def scaled_jacobians(equations: CycleEquations, cycle: LimitCycle, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's Jacobian, and the flow (node, 1, state) at its first node, in the independent `states`, scaled."""
    _, independent, basis = equations.flow.conservation
    kept = states[independent]
    chosen = independent[kept]
    jacobians = cycle["shots"].jacobians
    matrices = np.empty((len(jacobians), len(chosen), len(chosen)))
    flow = np.empty((len(jacobians), 1, len(chosen)))
    call(
        floquet.scale_jacobians, cycle["z"], cycle["weight"], jacobians, chosen, basis.compress(kept, 1), matrices, flow
    )
    return matrices, flow


def multipliers(equations: CycleEquations, cycle: LimitCycle) -> np.ndarray:
    """All but the trivial one and those of conserved totals, by descending modulus."""
    if cycle["multipliers"] is not None:
        return cycle["multipliers"]
    free = cycle["free"]
    # In an invariant subspace the Jacobians are triangular by blocks, and an invasion cannot drown the rest.
    is_split = not free.all() and not cycle["shots"].jacobians[:, ~free, : len(free)][..., free].any()
    matrices, flow = scaled_jacobians(equations, cycle, free if is_split else free | True)
    call(floquet.deflate, matrices, flow)
    values = _largest_eigenvalues(matrices, matrices.shape[-1] - 1)
    if is_split:
        invading = scaled_jacobians(equations, cycle, ~free)[0]
        values += _largest_eigenvalues(invading, invading.shape[-1])
    found = np.array(sorted(values, key=abs, reverse=True), dtype=complex)
    cycle["multipliers"] = found
    return found


def _largest_eigenvalues(matrices: np.ndarray, count: int) -> list[complex]:
    """So many of the product's. The others are the zeros of the directions that were taken out."""
    if count < 1:
        return []
    room = np.empty((2, *matrices.shape[1:]))
    factor = math.exp(min(call(floquet.multiply, matrices, room), _LARGEST_LOGARITHM))
    if not math.isfinite(room[0].sum()):
        return [complex(math.nan)] * count
    real, imaginary, *_ = lapack.dgeev(room[0], compute_vl=False, compute_vr=False)
    values = sorted(map(complex, (factor * real).tolist(), (factor * imaginary).tolist()), key=abs, reverse=True)
    dominant = values[0]
    if abs(dominant) < _DOMINANT or count == 1:
        return values[:count]

    sizes, vectors = np.linalg.eig(room[0])
    vector = vectors[:, np.abs(sizes).argmax()]
    split_off = [dominant, dominant.conjugate()] if dominant.imag else [dominant]
    subspaces = np.empty((len(matrices), len(split_off), len(vector)))
    subspaces[0] = [vector.real, vector.imag][: len(split_off)]
    call(floquet.carry, matrices, subspaces)
    call(floquet.deflate, matrices, subspaces)
    return split_off + _largest_eigenvalues(matrices, count - len(split_off))
