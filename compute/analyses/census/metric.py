"""Coordinates in which distances mean the same for every state, whatever its units."""

from __future__ import annotations

import math

import numpy as np

from ...dynamics.system import System
from ...kernels.jit import filling
from .tolerances import DEEPEST_COMPARED, RARE


def comparable(system: System, states: np.ndarray) -> np.ndarray:
    """States (orbit, sample, state) as shares of their sizes, which pass smoothly into logarithms where rare."""
    return made_comparable(system, np.array(states, dtype=float, order="C"))


def made_comparable(system: System, states: np.ndarray) -> np.ndarray:
    """Like `comparable`, in place."""
    _make_comparable(states, system.sizes, system.can_be_rare)
    return states


@filling
def _make_comparable(values: np.ndarray, sizes: np.ndarray, can_be_rare: np.ndarray) -> None:
    for k in range(len(sizes)):
        weight = 1 / sizes[k]
        for orbit in range(len(values)):
            for sample in range(values.shape[1]):
                share = values[orbit, sample, k] * weight
                if can_be_rare[k] and 0 <= share < RARE:
                    share = RARE * (1 + math.log(max(share, DEEPEST_COMPARED) / RARE))
                values[orbit, sample, k] = share


def unwrapped(system: System, states: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """States (orbit, sample, state) with each angle replaced by a smooth function of it, which has no seam."""
    if not system.model.angles:
        return states
    turn = system.turns[cell][:, None, :]
    phase = 2 * np.pi * states / np.where(turn > 0, turn, 1.0)
    # No phase shift or reflection leaves both of these terms as they are, so distinct cycles stay distinct.
    wave = 2 + np.sin(phase + 0.7) + 0.5 * np.sin(2 * phase + 0.2)
    return np.where(turn > 0, wave * system.sizes, states)
