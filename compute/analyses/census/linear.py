"""Linear algebra on many small matrices, for which NumPy's overhead on each would outweigh the work."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels.jit import filling, inlined, inner
from ...kernels.vector import WIDTH, load, put, select, splat

TINY = 1e-300  # stands for 0 under a logarithm or a division
_LARGEST = 1e6  # a scaled Jacobian beyond this belongs to no stable cycle
_NEARLY_ONE = 1 + 3.1e-14  # in place of the identity, so that a neutral direction is not singular
_ROUNDING = 1e-14


class Correction(NamedTuple):
    reach: np.ndarray  # (orbit, state)
    jacobian: np.ndarray  # in units of the reach
    change: np.ndarray  # the Newton step
    error: np.ndarray  # the largest residual, and the largest part of the step, in units of the reach
    length: np.ndarray
    sound: np.ndarray  # whether the step could be taken


@inner
def _set_reach(monodromy: np.ndarray, scale: np.ndarray, reach: np.ndarray, orbit: int) -> None:
    """How far each state can move before some state is off by its whole `scale` (orbit, state) after one lap.

    It is the natural unit for a state: an infection of 1e-24 that times the next outbreak has one of about 1e-23.
    """
    size = scale.shape[1]
    for column in range(size):
        effect = 1 / scale[orbit, column]
        for row in range(size):
            effect = max(effect, abs(monodromy[orbit, row, column]) / scale[orbit, row])
        reach[orbit, column] = 1 / effect


@inner
def _solve(system: np.ndarray) -> None:
    """Gauss–Jordan elimination with pivoting. The solution replaces the last column; it is not finite if singular."""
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


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For each matrix and right-hand side the solution, which is not finite if the matrix is singular."""
    systems = np.ascontiguousarray(np.concatenate([matrices, sides[:, :, None]], axis=2))
    _solve_all(systems)
    return systems[:, :, -1].copy()


@filling
def _solve_all(systems: np.ndarray) -> None:
    for which in range(len(systems)):
        _solve(systems[which])


def shared_out(surplus: np.ndarray, laws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What each state gives up (orbit, state) to remove a `surplus` (orbit, law) from conserved totals.

    The states share it in proportion to their `weights` (orbit, state), so that no rare one makes up a total.
    """
    weighted = laws * weights[:, None, :]
    return np.einsum("ol,olk->ok", solve_each(weighted @ laws.T, surplus), weighted)


def correct(residual: np.ndarray, monodromy: np.ndarray, scale: np.ndarray, conserving: np.ndarray) -> Correction:
    """A Newton step for each `residual`, the image less the point. A residual at the level of rounding gets none.

    `conserving` projects onto the conserved totals. Taking it from the Jacobian turns their multipliers from 1 to 0.
    """
    count, size = residual.shape
    step = Correction(
        reach=np.empty((count, size)),
        jacobian=np.empty((count, size, size)),
        change=np.zeros((count, size)),
        error=np.zeros(count),
        length=np.zeros(count),
        sound=np.zeros(count, bool),
    )
    _fill_correction(residual, monodromy, scale, conserving, step, np.empty((size, size + 1)))
    return step


@filling
def _fill_correction(
    residual: np.ndarray,
    monodromy: np.ndarray,
    scale: np.ndarray,
    conserving: np.ndarray,
    step: Correction,
    system: np.ndarray,
) -> None:
    count, size = residual.shape
    reach, jacobian, change, errors, lengths, sound = step
    for orbit in range(count):
        _set_reach(monodromy, scale, reach, orbit)
        total = 0.0
        for row in range(size):
            for column in range(size):
                entry = monodromy[orbit, row, column] - conserving[row, column]
                jacobian[orbit, row, column] = entry * reach[orbit, column] / reach[orbit, row]
                system[row, column] = -jacobian[orbit, row, column]
                total += abs(system[row, column])
            system[row, row] += _NEARLY_ONE
            system[row, size] = residual[orbit, row] / reach[orbit, row]
            errors[orbit] = max(errors[orbit], abs(system[row, size]))
            total += abs(system[row, size])
        sound[orbit] = total < _LARGEST
        if sound[orbit] and errors[orbit] >= _ROUNDING:
            _solve(system)
            for row in range(size):
                change[orbit, row] = system[row, size] * reach[orbit, row]
                lengths[orbit] = max(lengths[orbit], abs(system[row, size]))
                sound[orbit] &= abs(system[row, size]) < np.inf


def multiplier_sizes(matrices: np.ndarray) -> np.ndarray:
    """The sizes of the eigenvalues, descending. LAPACK is slow on many small matrices, so 2×2 ones use the formula."""
    if matrices.shape[1] != 2:
        return -np.sort(-np.abs(np.linalg.eigvals(matrices)), axis=1)
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    determinant = np.abs(a * d - b * c)
    discriminant = (a - d) ** 2 / 4 + b * c
    larger = np.where(discriminant < 0, np.sqrt(determinant), np.abs(a + d) / 2 + np.sqrt(np.abs(discriminant)))
    return np.stack([larger, determinant / np.maximum(larger, TINY)], axis=1)


def bounds(clouds: np.ndarray, chosen: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value of each state in each of the `clouds` (orbit, sample, state), or the `chosen`."""
    chosen = np.arange(len(clouds)) if chosen is None else chosen
    least, greatest = np.empty((2, len(chosen), clouds.shape[2]))
    _fill_bounds(np.ascontiguousarray(clouds), chosen, least, greatest, np.empty((2, WIDTH)))
    return least, greatest


@filling
def _fill_bounds(
    clouds: np.ndarray, chosen: np.ndarray, least: np.ndarray, greatest: np.ndarray, work: np.ndarray
) -> None:
    """WIDTH samples fill as many vectors as there are states, and each lane of those always holds the same state."""
    _, samples, size = clouds.shape
    whole = samples - samples % WIDTH
    for orbit in range(len(chosen)):
        own = chosen[orbit]
        for k in range(size):
            least[orbit, k] = np.inf
            greatest[orbit, k] = -np.inf
            for sample in range(whole, samples):
                _widen(least, greatest, orbit, k, clouds[own, sample, k], clouds[own, sample, k])
        for vector in range(size):
            low = splat(np.inf)
            high = splat(-np.inf)
            for sample in range(0, whole, WIDTH):
                values = load(clouds, (own * samples + sample) * size + vector * WIDTH)
                low = select(values < low, values, low)
                high = select(values > high, values, high)
            put(work, 0, low)
            put(work, 1, high)
            for lane in range(WIDTH):
                _widen(least, greatest, orbit, (vector * WIDTH + lane) % size, work[0, lane], work[1, lane])


@inlined
def _widen(least: np.ndarray, greatest: np.ndarray, orbit: int, k: int, low: float, high: float) -> None:
    least[orbit, k] = low if low < least[orbit, k] else least[orbit, k]
    greatest[orbit, k] = high if high > greatest[orbit, k] else greatest[orbit, k]


def supports(samples: np.ndarray, lengths: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far each cycle reaches in each of the `directions`, which is the same from whatever phase it starts.

    Only so many of its samples (cycle, sample, state) count. In generic directions only the same cycle reaches
    equally far.
    """
    reach = np.full((len(lengths), len(directions)), -np.inf)
    _fill_supports(samples, lengths, np.ascontiguousarray(directions), reach)
    return reach


@filling
def _fill_supports(samples: np.ndarray, lengths: np.ndarray, directions: np.ndarray, reach: np.ndarray) -> None:
    for cycle in range(len(lengths)):
        for direction in range(len(directions)):
            for at in range(lengths[cycle]):
                height = 0.0
                for k in range(samples.shape[2]):
                    height += samples[cycle, at, k] * directions[direction, k]
                if height > reach[cycle, direction]:
                    reach[cycle, direction] = height


def largest(values: np.ndarray) -> np.ndarray:
    """The largest size in each row. NumPy reduces a long first axis far faster than a short last one."""
    return np.abs(np.ascontiguousarray(values.T)).max(axis=0)


@cache
def generic_basis(size: int) -> np.ndarray:
    """Orthonormal rows that lie in no coordinate plane, where a model's structure could hold them."""
    return np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
