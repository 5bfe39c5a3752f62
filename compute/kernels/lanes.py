"""A batch of orbits as the compiled loops see it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .jit import jit
from .vector import WIDTH


class Lanes(NamedTuple):
    """Arrays with one entry for each orbit."""

    state: np.ndarray  # as stored: a state that is too small to hold has been lifted
    cell: np.ndarray  # its row in the table of parameter values
    status: np.ndarray  # 0, or the code of an outcome
    sunk: np.ndarray  # bits of the lifted states
    tangent: np.ndarray  # (orbit, vector, state)
    growth: np.ndarray  # (orbit, vector): the sum of the logs of its stretching
    time: np.ndarray  # for how long it has been followed
    memory: np.ndarray  # (orbit, entry): the integrator's own notes

    def taken(self, positions: np.ndarray) -> Lanes:
        """A copy of some orbits."""
        count = len(positions)
        # Taking from an array without tangent vectors would cost as much as from any other.
        return Lanes(
            *[part.take(positions, 0) if part.size else np.empty((count, *part.shape[1:]), part.dtype) for part in self]
        )

    def assign(self, positions: np.ndarray, other: Lanes) -> None:
        for mine, theirs in zip(self, other, strict=True):
            if mine.size:
                mine[positions] = theirs


def in_groups(samples: np.ndarray) -> np.ndarray:
    """Samples (orbit, sample, column) as (group, sample, column, lane), with NaN in the lanes that are left over."""
    padded = np.full((-(-len(samples) // WIDTH), WIDTH, *samples.shape[1:]), np.nan)
    padded.reshape(-1, *samples.shape[1:])[: len(samples)] = samples
    return np.ascontiguousarray(np.moveaxis(padded, 1, -1))


@jit
def aligned_vectors(count: int, rows: int) -> np.ndarray:
    """Room for (count, rows) vectors, each on one cache line. Numba aligns arrays to half a line only."""
    size = count * rows * WIDTH
    room = np.empty(size + WIDTH)
    skipped = -np.int64(room.ctypes.data // 8) % WIDTH
    return room[skipped : skipped + size].reshape(count, rows, WIDTH)
