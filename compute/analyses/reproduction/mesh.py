"""One forcing period cut into steps, and products of matrices over them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...dynamics.cells import Cells
from ...dynamics.schedule import periodic_schedule
from .terms import Terms

GAUSS_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6  # as shares of a step
_EVEN_PIECES = 16  # of a flow's period, which its jumps and pulses cut further
_TAYLOR_NORM = 0.25  # at which the next constant's terms give an exponential to 1e-14
_TAYLOR_TERMS = 10


@dataclass(frozen=True)
class Mesh:
    """Arrays (cell, step). Steps of length 0 pad the cells that need fewer."""

    begins: np.ndarray
    lengths: np.ndarray
    actions: np.ndarray  # the bits of the pulses at each step's end
    shares: np.ndarray  # of a step, at which the equations are evaluated

    @property
    def nodes(self) -> np.ndarray:
        """The times (cell, step, node) at which the equations are evaluated."""
        return self.begins[..., None] + self.lengths[..., None] * self.shares

    @property
    def ends(self) -> np.ndarray:
        return self.begins + self.lengths

    def halved(self) -> Mesh:
        """A flow's mesh with each step cut in two."""
        begins = np.stack([self.begins, self.begins + self.lengths / 2], axis=2)
        actions = np.stack([np.zeros_like(self.actions), self.actions], axis=2)
        return Mesh(
            begins=begins.reshape(len(begins), -1),
            lengths=self.lengths.repeat(2, axis=1) / 2,
            actions=actions.reshape(len(begins), -1),
            shares=self.shares,
        )


def first_mesh(cells: Cells, terms: Terms) -> Mesh:
    """A map's own steps, or a coarse mesh for a flow that lands on each jump and pulse."""
    period = cells.period[:, None]
    if not terms.is_continuous:
        begins = np.broadcast_to(np.arange(period.max()), (len(cells), int(period.max())))
        actions = np.zeros(begins.shape, np.int64)
        for pulse in terms.pulses:
            first = cells.model.evaluate(pulse.first, cells.varied).reshape(-1, 1)
            every = cells.model.evaluate(pulse.every, cells.varied).reshape(-1, 1)
            actions[(np.mod(begins + 1 - first, every) == 0) & (begins < period)] += pulse.bit
        return Mesh(begins=begins, lengths=np.where(begins < period, 1.0, 0.0), actions=actions, shares=np.zeros(1))
    schedule = periodic_schedule(cells)
    even = period * np.arange(1, _EVEN_PIECES + 1) / _EVEN_PIECES
    ends = np.hstack([even, np.minimum(schedule.stops, period)])
    actions = np.hstack([np.zeros(even.shape, np.int64), np.where(np.isfinite(schedule.stops), schedule.actions, 0)])
    order = np.argsort(ends, axis=1, kind="stable")
    ends = np.take_along_axis(ends, order, 1)
    lengths = np.diff(ends, axis=1, prepend=0.0)
    actions = np.take_along_axis(actions, order, 1)
    matters = ((lengths > 0) | (actions != 0)).any(axis=0)
    return Mesh((ends - lengths)[:, matters], lengths[:, matters], actions[:, matters], GAUSS_NODES)


def running_products(matrices: np.ndarray) -> np.ndarray:
    """For matrices (cell, step, row, column), the product of each with all before it, latest on the left."""
    products = matrices.copy()
    reach = 1
    while reach < products.shape[1]:
        products[:, reach:] = products[:, reach:] @ products[:, :-reach]
        reach *= 2
    return products


def _normalised(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices of norm 1, and the logs of the factors that were taken out."""
    norms = np.sqrt(np.einsum("...ij,...ij->...", matrices, matrices))
    norms = np.where(norms > 0, norms, 1.0)
    return matrices / norms[..., None, None], np.log(norms)


def exponentials(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrix exponentials by scaling and squaring, and the logs of factors that were taken out against overflow."""
    size = matrices.shape[-1]
    if size == 1:
        return np.ones(matrices.shape), matrices[..., 0, 0]
    norm = size * np.abs(matrices[np.isfinite(matrices)]).max(initial=0.0)
    squarings = max(0, math.ceil(math.log2(norm / _TAYLOR_NORM))) if norm else 0
    small = matrices / 2.0**squarings
    result = np.eye(size) + small / _TAYLOR_TERMS
    for term in range(_TAYLOR_TERMS - 1, 0, -1):
        result = np.eye(size) + small @ result / term
    logs = np.zeros(matrices.shape[:-2])
    for _ in range(squarings):
        result, taken = _normalised(result @ result)
        logs = 2 * logs + taken
    return result, logs


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Of each matrix (cell, row, column), and NaN for one that is not finite."""
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    radii = np.full(len(matrices), np.nan)
    radii[is_finite] = np.abs(np.linalg.eigvals(matrices[is_finite])).max(axis=1, initial=0.0)
    return radii


def log_radius_of_product(matrices: np.ndarray) -> np.ndarray:
    """The log of the spectral radius of the product of matrices (cell, step, row, column), latest on the left."""
    logs = np.zeros(len(matrices))
    while (steps := matrices.shape[1]) > 1:
        paired, taken = _normalised(matrices[:, 1::2] @ matrices[:, : steps - 1 : 2])
        logs += taken.sum(axis=1)
        matrices = np.concatenate([paired, matrices[:, steps - steps % 2 :]], axis=1)
    return logs + np.log(spectral_radius(matrices[:, 0]))
