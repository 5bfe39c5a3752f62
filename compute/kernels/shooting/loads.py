"""How many segments each one of a limit cycle should be, by its growth of errors, its time and its arc."""

from __future__ import annotations

import math

import numpy as np

from ..jit import inner
from .floquet import deflate, growth_of, scale_jacobians
from .single import entry, scaled_offset

_LEAST_LOAD = 6.0  # of a whole cycle
_GROWTH_PER_SEGMENT = 2.0  # e-folds
_CONTRACTION_PER_SEGMENT = 5.0


@inner
def _add_shares(z: np.ndarray, weight: np.ndarray, size: int, loads: np.ndarray) -> None:
    """Share out the least load among the segments, half by their durations and half by their chords."""
    count = len(loads)
    period = 0.0
    arc = 1e-300
    for is_summed in range(2):
        for segment in range(count):
            own = segment * (size + 1)
            following = (segment + 1) % count * (size + 1)
            square = 0.0
            for k in range(size):
                square += scaled_offset(z[own + k], weight[own + k], z[following + k]) ** 2
            if is_summed:
                loads[segment] += _LEAST_LOAD * (z[own + size] / period + math.sqrt(square) / arc) / 2
            else:
                period += z[own + size]
                arc += math.sqrt(square)


@inner
def _add_contraction(matrices: np.ndarray, room: np.ndarray, growth: float, loads: np.ndarray) -> None:
    """Add the loads of the matrices' contraction, as far as it makes up for this `growth` round the cycle."""
    contraction = 0.0
    for is_summed in range(2):
        for segment in range(len(loads)):
            own = max(-growth_of(matrices[segment], room), 0.0)
            if is_summed:
                loads[segment] += own * (growth / max(growth, contraction) / _CONTRACTION_PER_SEGMENT)
            else:
                contraction += own


@entry
def find_loads(
    z: np.ndarray,
    weight: np.ndarray,
    jacobians: np.ndarray,
    chosen: np.ndarray,
    basis: np.ndarray,
    matrices: np.ndarray,
    flow: np.ndarray,
    room: np.ndarray,
    loads: np.ndarray,
) -> tuple[float, float]:
    """Fill in the loads, and give their sum and the heaviest. The other arguments are as for `floquet.go_round`."""
    scale_jacobians(z, weight, jacobians, chosen, basis, matrices, flow)
    growth = 0.0
    for segment in range(len(loads)):
        own = max(growth_of(matrices[segment], room), 0.0)
        loads[segment] = own / _GROWTH_PER_SEGMENT
        growth += own
    if growth > _CONTRACTION_PER_SEGMENT:
        # Where contraction makes up for such growth, as in a canard, the multiplier needs its digits too.
        deflate(matrices, flow)
        _add_contraction(matrices, room, growth, loads)
    _add_shares(z, weight, len(basis), loads)
    total = 0.0
    heaviest = 0.0
    for segment in range(len(loads)):
        total += loads[segment]
        heaviest = max(heaviest, loads[segment])
    return total, heaviest
