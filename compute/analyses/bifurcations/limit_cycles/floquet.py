"""Floquet multipliers from the Jacobians of a cycle's segments.

The trivial multiplier is removed by projecting each segment along the flow, so it cannot be mistaken for one that
crosses 1. A huge multiplier is split off in the same way before the others are computed, as in the periodic Schur
method (Lust, Int. J. Bifurcation and Chaos 11:2389, 2001), so it does not drown them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ....kernels.shooting import floquet
from ..compiled import call
from ..detection import signature_of
from ..kinds import LIMIT_CYCLE
from .equations import CycleEquations, LimitCycle, Stability

_DOMINANT = 1e4  # a multiplier above this is split off
_LARGEST_LOGARITHM = 690.0  # of a multiplier, within the range of a float
_UNDECIDED = 1e-6  # the distance from 1 within which a multiplier's side is unknown
_REMOTE = 1e3  # multipliers beyond this factor from the unit circle are all alike to a step's length


class ScaledChain(NamedTuple):
    """A cycle's Jacobians in some of its states, and room to scale and multiply them, as compiled code takes them."""

    z: np.ndarray
    weight: np.ndarray
    jacobians: np.ndarray
    chosen: np.ndarray
    basis: np.ndarray
    matrices: np.ndarray
    flow: np.ndarray
    room: np.ndarray


def scaled_chain(equations: CycleEquations, cycle: LimitCycle, states: np.ndarray) -> ScaledChain:
    """That of the independent ones among the `states`."""
    chosen, basis = equations.independent_among(states)
    jacobians = cycle["shots"].jacobians
    count = len(jacobians)
    size = len(chosen)
    return ScaledChain(
        z=cycle["z"],
        weight=cycle["weight"],
        jacobians=jacobians,
        chosen=chosen,
        basis=basis,
        matrices=np.empty((count, size, size)),
        flow=np.empty((count, 1, size)),
        room=np.empty((2, size, size)),
    )


def multipliers(equations: CycleEquations, cycle: LimitCycle) -> np.ndarray:
    """All but the trivial one and those of conserved totals, by descending modulus."""
    if cycle["multipliers"] is not None:
        return cycle["multipliers"]
    free = cycle["free"]
    # In an invariant subspace the Jacobians are triangular by blocks, and an invasion cannot drown the rest.
    is_split = not all(free.tolist()) and not cycle["shots"].jacobians[:, ~free, : len(free)][..., free].any()
    values = _multipliers_of(scaled_chain(equations, cycle, free if is_split else equations.all_free), has_flow=True)
    if is_split:
        values += _multipliers_of(scaled_chain(equations, cycle, ~free), has_flow=False)
    found = np.array(sorted(values, key=abs, reverse=True), dtype=complex)
    cycle["multipliers"] = found
    return found


def stability(equations: CycleEquations, cycle: LimitCycle) -> Stability:
    if (known := cycle["stability"]) is None:
        values = multipliers(equations, cycle).tolist()
        known = cycle["stability"] = Stability(
            signature=signature_of(LIMIT_CYCLE, values, slope=0.0),
            is_undecided=any(abs(value - 1) < _UNDECIDED for value in values),
            trace=sum(values).real,
            growths=[math.log(min(max(abs(value), 1 / _REMOTE), _REMOTE)) for value in values],
        )
    return known


def _multipliers_of(chain: ScaledChain, has_flow: bool) -> list[complex]:
    count = len(chain.chosen) - 1 if has_flow else len(chain.chosen)
    return _largest_eigenvalues(chain, count, *call(floquet.go_round, *chain, has_flow)) if count > 0 else []


def _roots(total: float, product: float) -> list[complex]:
    """The two numbers with this sum and product, the larger first."""
    discriminant = total**2 / 4 - product
    if discriminant < 0:
        return [complex(total / 2, sign * math.sqrt(-discriminant)) for sign in (1, -1)]
    larger = total / 2 + math.copysign(math.sqrt(discriminant), total)
    return [complex(larger), complex(product / larger if larger else 0.0)]


def _largest_eigenvalues(
    chain: ScaledChain, count: int, logarithm: float, trace: float, minors: float
) -> list[complex]:
    """So many of the product that the chain holds. The others are the zeros of the directions that were taken out."""
    product = chain.room[0]
    if not math.isfinite(trace + minors):
        return [complex(math.nan)] * count
    factor = math.exp(min(logarithm, _LARGEST_LOGARITHM))
    if count == 1:
        return [complex(factor * trace)]
    if count == 2:
        scaled = _roots(trace, minors)
    else:
        real, imaginary, *_ = lapack.dgeev(product, compute_vl=False, compute_vr=False)
        scaled = sorted(map(complex, real.tolist(), imaginary.tolist()), key=abs, reverse=True)
    values = [factor * value for value in scaled]
    dominant = values[0]
    if abs(dominant) < _DOMINANT:
        return values[:count]

    sizes, vectors = np.linalg.eig(product)
    vector = vectors[:, np.abs(sizes).argmax()]
    split_off = [dominant, dominant.conjugate()] if dominant.imag else [dominant]
    if len(split_off) == count:
        return split_off
    subspaces = np.empty((len(chain.matrices), len(split_off), len(vector)))
    subspaces[0] = [vector.real, vector.imag][: len(split_off)]
    invariants = call(floquet.go_round_without, chain.matrices, subspaces, chain.room)
    return split_off + _largest_eigenvalues(chain, count - len(split_off), *invariants)
