"""The equations of a curve of bifurcations in two parameters.

They are those of the cycle, with a product over its spectrum that vanishes at the bifurcation: a determinant for a
fold or a flip, and that of the bialternate product for a Hopf or Neimark–Sacker point (Kuznetsov, Elements of Applied
Bifurcation Theory, section 10.3).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ....common.execution import pause
from ..problem import Problem
from ..scaling import Point, moved, units
from ..spectra import spectrum

_DIFFERENCE = 1e-6  # scaled; it bears on how fast Newton's method converges, not on where to
_ITERATIONS = 8
_CONVERGED = 1e-8  # the largest scaled correction, and the largest residual that it may leave
_RANK = 1e-13  # singular values below this share of the largest count as zero


def bounded(values: np.ndarray) -> np.ndarray:
    """Numbers below 1 in size that vanish with `values`, so that their products cannot overflow."""
    return values / np.hypot(1, np.abs(values))


@cache
def _pair_positions(count: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(count, 1)


def pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second members of all pairs along the last axis."""
    first, second = _pair_positions(values.shape[-1])
    return values[..., first], values[..., second]


def vanishing_factors(problem: Problem, kind: str, values: np.ndarray) -> np.ndarray:
    """Numbers of which one is zero where a spectrum has this kind of bifurcation."""
    if kind == "hopf":
        return np.add(*pairs(values))
    if kind == "neimark-sacker":
        return bounded(np.multiply(*pairs(values)) - 1)
    if kind == "flip":
        return bounded(values + 1)
    return values if problem.kind.is_equilibrium else bounded(values - 1)


def products(factors: np.ndarray) -> np.ndarray:
    """The product of each row, all divided by the largest of them, so that many small factors do not underflow."""
    sizes = np.maximum(np.abs(factors), 1e-300)
    logarithms = np.log(sizes).sum(axis=-1)
    return (factors / sizes).prod(axis=-1).real * np.exp(logarithms - logarithms.max())


class CurveEquations:
    """The curve of one `kind` through a solution, in its subspace and on its sides of any kinks.

    At a `crossing` of branches outside a subspace, the cycle's equations lose rank. Two more, which say that neither
    parameter restores it, make the system overdetermined but regular, and Gauss–Newton solves it.
    """

    def __init__(self, problem: Problem, kind: str, solution: np.void, crossing: bool):
        self.problem = problem
        self.kind = kind
        self.resolution = problem.resolution
        self._free = solution["free"]
        self._sides = solution["sides"]
        self._crossing = crossing
        self._moving = np.append(self._free != 0, [True, True])
        directions = np.eye(len(self._moving))[self._moving] * _DIFFERENCE
        self._stencil = np.vstack([np.zeros(len(self._moving)), directions, -directions])

    def _crossing_conditions(self, records: np.ndarray) -> np.ndarray:
        """The parts of the derivatives by both parameters that lie outside the Jacobian's range, by bordering."""
        matrices = records["matrix"][:, self._moving[:-2]][:, :, self._moving]
        left, _, right = np.linalg.svd(matrices[0, :, :-2])
        size = len(left)
        bordered = np.zeros((len(records), size + 1, size + 1))
        bordered[:, :-1, :-1] = matrices[..., :-2]
        bordered[:, :-1, -1] = left[:, -1]
        bordered[:, -1, :-1] = right[-1]
        return np.linalg.solve(bordered, np.pad(matrices[..., -2:], ((0, 0), (0, 1), (0, 0))))[:, -1]

    def _linearised(self, z: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The residual and its derivative. That of the conditions is by central differences."""
        records = self.problem.evaluate(moved(z, weight, self._stencil), self._free, self._sides, weight)
        rows = self._moving[:-2]
        matrices = records["matrix"][:, rows][..., self._moving]
        if not (np.isfinite(records["residual"]).all() and np.isfinite(matrices).all()):
            return None
        try:
            conditions = products(vanishing_factors(self.problem, self.kind, spectrum(self.problem, records)))[:, None]
            if self._crossing:
                conditions = np.hstack([conditions, self._crossing_conditions(records)])
        except np.linalg.LinAlgError:
            return None
        ahead, behind = np.split(conditions[1:], 2)
        gradients = (ahead - behind).T / (2 * _DIFFERENCE)
        steepness = np.linalg.norm(gradients[0])
        if not steepness > 0:
            return None
        gradients[0] /= steepness
        conditions[0, 0] /= steepness
        return np.concatenate([records["residual"][0][rows], conditions[0]]), np.vstack([matrices[0], gradients])

    def correct(self, guess: np.ndarray, base: Point, normal: np.ndarray) -> np.void | None:
        """The solution in the plane through `guess` with this `normal`, its tangent pointing the same way."""
        pause()
        z = guess
        weight = base["weight"]
        change = np.zeros(len(z))
        tangent = np.zeros(len(z))
        for _ in range(_ITERATIONS):
            linearised = self._linearised(z, weight)
            if linearised is None:
                return None
            residual, matrix = linearised
            wanted = np.zeros((len(residual) + 1, 2))
            wanted[:-1, 0] = -residual
            wanted[-1, 1] = 1.0
            solved, _, rank, _ = np.linalg.lstsq(np.vstack([matrix, normal[self._moving]]), wanted, rcond=_RANK)
            change[self._moving], tangent[self._moving] = solved.T
            if rank < len(solved) or not np.abs(change).max() < 1:
                return None
            z = moved(z, weight, change)
            if np.abs(change).max() < _CONVERGED:
                if np.abs(residual + matrix @ solved[:, 0]).max() > _CONVERGED:
                    return None  # only a least-squares minimum
                solution = self.problem.evaluate(z[None], self._free, self._sides)[0]
                solution["tangent"] = tangent * units(z, weight)
                return solution
        return None

    def restate(self, solution: np.void, z: np.ndarray) -> np.void:
        return self.problem.restate(solution, z)
