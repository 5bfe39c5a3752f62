"""Linear algebra on many small matrices, for which NumPy's overhead on each would outweigh the work."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels.jit import inner, jit

_LARGEST = 1e6  # a scaled Jacobian beyond this belongs to no stable cycle


class Correction(NamedTuple):
    reach: np.ndarray  # (orbit, state)
    jacobian: np.ndarray  # in units of the reach
    change: np.ndarray  # the Newton step
    error: np.ndarray  # the largest residual, and the largest part of the step, in units of the reach
    size: np.ndarray
    sound: np.ndarray  # whether the step could be taken


@jit
def reach_of(monodromy: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """How far each state can move before some state is a whole range off after one lap.

    It is the natural unit for a state: an infection of 1e-24 that times the next outbreak has one of about 1e-23.
    """
    reach = np.empty((len(monodromy), len(scale)))
    for orbit in range(len(monodromy)):
        for column in range(len(scale)):
            effect = 1 / scale[column]
            for row in range(len(scale)):
                effect = max(effect, abs(monodromy[orbit, row, column]) / scale[row])
            reach[orbit, column] = 1 / effect
    return reach


@inner
def _solve(system: np.ndarray) -> None:
    """Gauss–Jordan elimination with pivoting. The solution replaces the last column, and is not finite if there is
    none.
    """
    size = len(system)
    for column in range(size):
        pivot = column
        for row in range(column, size):
            pivot = row if abs(system[row, column]) > abs(system[pivot, column]) else pivot
        divisor = system[pivot, column]
        for k in range(column, size + 1):
            system[pivot, k], system[column, k] = system[column, k], system[pivot, k] / divisor
        for row in range(size):
            factor = system[row, column] * (row != column)
            for k in range(column, size + 1):
                system[row, k] -= factor * system[column, k]


@jit
def correct(residual: np.ndarray, monodromy: np.ndarray, scale: np.ndarray, conserving: np.ndarray) -> Correction:
    """A Newton step for each `residual`, the image less the point. A residual at the level of rounding gets none.

    `conserving` projects onto the conserved totals. Taking it from the Jacobian turns their multipliers from 1 to 0.
    """
    count, size = residual.shape
    reach, system = reach_of(monodromy, scale), np.empty((size, size + 1))
    jacobian, change = np.zeros((count, size, size)), np.zeros((count, size))
    errors, sizes, sound = np.zeros(count), np.zeros(count), np.zeros(count, np.bool_)
    for orbit in range(count):
        total = 0.0
        for row in range(size):
            for column in range(size):
                entry = (
                    (monodromy[orbit, row, column] - conserving[row, column]) * reach[orbit, column] / reach[orbit, row]
                )
                jacobian[orbit, row, column], total = entry, total + abs(entry)
                system[row, column] = (row == column) * (
                    1 + 3.1e-14
                ) - entry  # so that a neutral direction is not singular
            system[row, size] = residual[orbit, row] / reach[orbit, row]
            errors[orbit], total = max(errors[orbit], abs(system[row, size])), total + abs(system[row, size])
        sound[orbit] = total < _LARGEST
        if sound[orbit] and errors[orbit] >= 1e-14:
            _solve(system)
            for row in range(size):
                change[orbit, row] = system[row, size] * reach[orbit, row]
                sizes[orbit] = max(sizes[orbit], abs(system[row, size]))
                sound[orbit] &= np.isfinite(system[row, size])
    return Correction(reach, jacobian, change, errors, sizes, sound)


@jit
def bounds(clouds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value of each state in each of the `clouds` (orbit, sample, state)."""
    count, samples, size = clouds.shape
    least, greatest = np.empty((count, size)), np.empty((count, size))
    for orbit in range(count):
        for k in range(size):
            low, high = np.inf, -np.inf
            for sample in range(samples):
                low, high = min(low, clouds[orbit, sample, k]), max(high, clouds[orbit, sample, k])
            least[orbit, k], greatest[orbit, k] = low, high
    return least, greatest


def largest(values: np.ndarray) -> np.ndarray:
    """The largest size in each row. NumPy reduces a long first axis far faster than a short last one."""
    return np.abs(np.ascontiguousarray(values.T)).max(axis=0)


@cache
def generic_basis(size: int) -> np.ndarray:
    """Orthonormal rows that lie in no coordinate plane, where a model's structure could hold them."""
    return np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
