"""Multipliers of cycles and eigenvalues of equilibria, without those that a conserved total adds."""

from __future__ import annotations

import numpy as np

from .problem import Problem

_STEEP = 1e300
_LOST_IN_ROUNDING = 1e-13  # of the largest multiplier


def linear_part(problem: Problem, solutions: np.ndarray | np.void) -> np.ndarray:
    """The Jacobian in the independent states. A slope that overflows, as of √I at 0, counts as very steep."""
    jacobian = solutions["jacobian"][..., : problem.size]
    if not np.isfinite(jacobian).all():
        steep = np.where(jacobian < 0, -_STEEP, _STEEP) * np.eye(problem.size)
        jacobian = np.where(np.isfinite(jacobian), jacobian, steep)
    _, independent, basis = problem.conservation
    return jacobian if len(independent) == problem.size else jacobian[..., independent, :] @ basis


def _resolved_values(problem: Problem, matrices: np.ndarray) -> np.ndarray:
    """A multiplier that is lost in the rounding of a far larger one is given as 0, so that its noise is no event."""
    values = np.linalg.eigvals(matrices).astype(complex)
    if not problem.kind.is_equilibrium:
        sizes = np.abs(values)
        values[sizes < _LOST_IN_ROUNDING * sizes.max(axis=-1, keepdims=True, initial=0)] = 0
    return values


def _sorted(problem: Problem, values: np.ndarray) -> np.ndarray:
    order = (-problem.kind.growth(values)).argsort(kind="stable")
    return values[order] if values.ndim == 1 else np.take_along_axis(values, order, axis=-1)


def spectrum(problem: Problem, solutions: np.ndarray | np.void) -> np.ndarray:
    """Complex values along the last axis, by descending growth.

    In an invariant subspace the Jacobian is triangular by blocks. Taken apart, a fast invasion cannot drown the
    multipliers within.
    """
    matrices = linear_part(problem, solutions)
    if solutions["free"].all():
        return _sorted(problem, _resolved_values(problem, matrices))
    free = solutions["free"].reshape(-1, problem.size).sum(axis=0)[problem.conservation.independent] > 0
    if free.all() or not free.any() or matrices[..., ~free, :][..., free].any():
        values = _resolved_values(problem, matrices)
    else:
        blocks = [matrices[..., part, :][..., part] for part in (free, ~free)]
        values = np.concatenate([_resolved_values(problem, block) for block in blocks], axis=-1)
    return _sorted(problem, values)
