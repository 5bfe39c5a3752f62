"""The sizes by which a problem measures its states. `sizing` finds them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .subspaces import InvariantSubspaces

_NEGATIVE = 1e-9  # of a state's usual size: anything less negative may be the error of a point where it is zero


@dataclass(frozen=True)
class BranchScales:
    """Arrays have an entry for each state. Its range says only where to look for cycles."""

    size: np.ndarray  # the usual size on a cycle
    farthest: np.ndarray  # the size at which a branch counts as unbounded
    low: np.ndarray  # of the box that seeds are spread over
    width: np.ndarray
    examples: np.ndarray  # (example, state): the default start and some cycles, round which seeds are spread too
    rate: float  # a usual eigenvalue of a flow's equilibria
    steps: int  # about how many the integrator takes in a forcing period
    subspaces: InvariantSubspaces
    vanishing: np.ndarray  # whether it can be arbitrarily rare without changing sign
    counts: np.ndarray  # whether the equations keep it non-negative, in a model that has no domain to say so

    def is_negative(self, least: np.ndarray) -> np.ndarray:
        """Whether the least values (..., state) of each cycle include a negative count."""
        return np.asarray((self.counts & (least < -_NEGATIVE * self.size)).any(axis=-1))
