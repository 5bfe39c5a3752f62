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
    chosen, basis = equations.independent_among(states)
    jacobians = cycle["shots"].jacobians
    matrices = np.empty((len(jacobians), len(chosen), len(chosen)))
    flow = np.empty((len(jacobians), 1, len(chosen)))
    call(floquet.scale_jacobians, cycle["z"], cycle["weight"], jacobians, chosen, basis, matrices, flow)
    return matrices, flow


def multipliers(equations: CycleEquations, cycle: LimitCycle) -> np.ndarray:
    """All but the trivial one and those of conserved totals, by descending modulus."""
    if cycle["multipliers"] is not None:
        return cycle["multipliers"]
    free = cycle["free"]
    # In an invariant subspace the Jacobians are triangular by blocks, and an invasion cannot drown the rest.
    is_split = not all(free.tolist()) and not cycle["shots"].jacobians[:, ~free, : len(free)][..., free].any()
    matrices, flow = scaled_jacobians(equations, cycle, free if is_split else equations.all_free)
    call(floquet.deflate, matrices, flow)
    values = _largest_eigenvalues(matrices, matrices.shape[-1] - 1)
    if is_split:
        invading = scaled_jacobians(equations, cycle, ~free)[0]
        values += _largest_eigenvalues(invading, invading.shape[-1])
    found = np.array(sorted(values, key=abs, reverse=True), dtype=complex)
    cycle["multipliers"] = found
    return found


def _roots(total: float, product: float) -> list[complex]:
    """The two numbers with this sum and product, the larger first."""
    discriminant = total**2 / 4 - product
    if discriminant < 0:
        return [complex(total / 2, sign * math.sqrt(-discriminant)) for sign in (1, -1)]
    larger = total / 2 + math.copysign(math.sqrt(discriminant), total)
    return [complex(larger), complex(product / larger if larger else 0.0)]


def _largest_eigenvalues(matrices: np.ndarray, count: int) -> list[complex]:
    """So many of the product's. The others are the zeros of the directions that were taken out."""
    if count < 1:
        return []
    room = np.empty((2, *matrices.shape[1:]))
    logarithm, trace, minors = call(floquet.multiply, matrices, room)
    if not math.isfinite(trace + minors):
        return [complex(math.nan)] * count
    factor = math.exp(min(logarithm, _LARGEST_LOGARITHM))
    if count == 1:
        return [complex(factor * trace)]
    if count == 2:
        scaled = _roots(trace, minors)
    else:
        real, imaginary, *_ = lapack.dgeev(room[0], compute_vl=False, compute_vr=False)
        scaled = sorted(map(complex, real.tolist(), imaginary.tolist()), key=abs, reverse=True)
    values = [factor * value for value in scaled]
    dominant = values[0]
    if abs(dominant) < _DOMINANT:
        return values[:count]

    sizes, vectors = np.linalg.eig(room[0])
    vector = vectors[:, np.abs(sizes).argmax()]
    split_off = [dominant, dominant.conjugate()] if dominant.imag else [dominant]
    subspaces = np.empty((len(matrices), len(split_off), len(vector)))
    subspaces[0] = [vector.real, vector.imag][: len(split_off)]
    call(floquet.carry, matrices, subspaces)
    call(floquet.deflate, matrices, subspaces)
    return split_off + _largest_eigenvalues(matrices, count - len(split_off))
