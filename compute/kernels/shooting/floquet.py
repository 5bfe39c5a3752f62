"""Products of the Jacobians (segment, row, column) round a limit cycle, with chosen directions taken out."""

from __future__ import annotations

import math

import numpy as np

from ..jit import inner
from .single import entry, unit

_SQUARINGS = 5  # the 32nd root of the size of the 32nd power is near enough to the largest eigenvalue's


@inner
def scale_jacobians(
    z: np.ndarray,
    weight: np.ndarray,
    jacobians: np.ndarray,
    chosen: np.ndarray,
    basis: np.ndarray,
    matrices: np.ndarray,
    flow: np.ndarray,
) -> None:
    """Each segment's Jacobian, and the flow (node, 1, state) at its first node, in the scaled `chosen` states.

    `basis` (state, chosen) has the change in all states for a change in each of those.
    """
    count, size, columns = jacobians.shape
    for segment in range(count):
        following = (segment + 1) % count
        for i in range(len(chosen)):
            place = following * (size + 1) + chosen[i]
            gain = 1 / unit(z[place], weight[place])
            flow[following, 0, i] = gain * jacobians[segment, chosen[i], columns - 1]
            for j in range(len(chosen)):
                slope = 0.0
                for k in range(size):
                    slope += jacobians[segment, chosen[i], k] * basis[k, j]
                place = segment * (size + 1) + chosen[j]
                matrices[segment, i, j] = gain * slope * unit(z[place], weight[place])


@inner
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return total


@inner
def _orthonormalise(vectors: np.ndarray) -> None:
    for number in range(len(vectors)):
        vector = vectors[number]
        for other in range(number):
            overlap = _dot(vector, vectors[other])
            for k in range(len(vector)):
                vector[k] -= overlap * vectors[other, k]
        length = max(math.sqrt(_dot(vector, vector)), 1e-300)
        for k in range(len(vector)):
            vector[k] /= length


@inner
def _carry(matrices: np.ndarray, subspaces: np.ndarray) -> None:
    """Fill in the subspaces (node, vector, state) that the matrices carry the first one to."""
    for segment in range(len(matrices) - 1):
        _orthonormalise(subspaces[segment])
        for vector in range(subspaces.shape[1]):
            for k in range(subspaces.shape[2]):
                subspaces[segment + 1, vector, k] = _dot(matrices[segment, k], subspaces[segment, vector])


@inner
def deflate(matrices: np.ndarray, subspaces: np.ndarray) -> None:
    """Leave each matrix with what it does at right angles to the subspaces, whose multipliers so become 0."""
    count, size, _ = matrices.shape
    for node in range(count):
        _orthonormalise(subspaces[node])
        before = matrices[node - 1]
        after = matrices[node]
        for number in range(subspaces.shape[1]):
            vector = subspaces[node, number]
            for j in range(size):
                overlap = _dot(after[j], vector)
                for k in range(size):
                    after[j, k] -= overlap * vector[k]
            for j in range(size):
                overlap = 0.0
                for k in range(size):
                    overlap += vector[k] * before[k, j]
                for k in range(size):
                    before[k, j] -= overlap * vector[k]


@inner
def _multiply_into(factor: np.ndarray, product: np.ndarray, spare: np.ndarray) -> float:
    """Multiply a product from the left, and bring its largest entry to 1. Gives the log of what was divided out."""
    size = len(factor)
    largest = 1e-300
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += factor[i, k] * product[k, j]
            spare[i, j] = total
            largest = max(largest, abs(total))
    for i in range(size):
        for j in range(size):
            product[i, j] = spare[i, j] / largest
    return math.log(largest)


@inner
def _make_identity(matrix: np.ndarray) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = 1.0 if i == j else 0.0


@inner
def _multiply(matrices: np.ndarray, room: np.ndarray) -> tuple[float, float, float]:
    """Put the product once round in the first of two matrices, divided by a factor.

    Gives the log of that factor, and the sums of that matrix's eigenvalues and of their products in pairs.
    """
    _make_identity(room[0])
    logarithm = 0.0
    for segment in range(len(matrices)):
        logarithm += _multiply_into(matrices[segment], room[0], room[1])
    product = room[0]
    trace = 0.0
    minors = 0.0
    for i in range(len(product)):
        trace += product[i, i]
        for j in range(i):
            minors += product[i, i] * product[j, j] - product[i, j] * product[j, i]
    return logarithm, trace, minors


@entry
def go_round(
    z: np.ndarray,
    weight: np.ndarray,
    jacobians: np.ndarray,
    chosen: np.ndarray,
    basis: np.ndarray,
    matrices: np.ndarray,
    flow: np.ndarray,
    room: np.ndarray,
    has_flow: bool,
) -> tuple[float, float, float]:
    """`_multiply` after `scale_jacobians`, with the flow's direction taken out if it lies in the chosen states."""
    scale_jacobians(z, weight, jacobians, chosen, basis, matrices, flow)
    if has_flow:
        deflate(matrices, flow)
    return _multiply(matrices, room)


@entry
def go_round_without(matrices: np.ndarray, subspaces: np.ndarray, room: np.ndarray) -> tuple[float, float, float]:
    """`_multiply` once more, with an invariant subspace taken out. It is given at the first node."""
    _carry(matrices, subspaces)
    deflate(matrices, subspaces)
    return _multiply(matrices, room)


@inner
def growth_of(matrix: np.ndarray, room: np.ndarray) -> float:
    """About the log of a matrix's largest eigenvalue. `room` is for two matrices."""
    _make_identity(room[0])
    logarithm = _multiply_into(matrix, room[0], room[1])
    for squaring in range(1, _SQUARINGS + 1):
        logarithm += _multiply_into(room[0], room[0], room[1]) / 2**squaring
    return logarithm
