"""How large an error each unknown is allowed in one step."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..jit import inner
from ..vector import get, put, select, splat
from .workspace import Flow, larger

# A state may be the difference of terms of its typical size, so no error below their rounding can be asked for.
# One that can be arbitrarily rare has this floor scaled by the rarity of its sources, and so keeps its digits.
_ROUNDING_FLOOR = 1e-15
_SMALLEST_ALLOWANCE = 1e-305
_TANGENT_SLACK = 100.0  # tangent vectors feed exponents and Newton's method, which need fewer digits than the orbit


@inner
def set_weights(work: np.ndarray, flow: Flow, new: int, slack: float) -> None:
    """Fill the rows `weight` for a step to the unknowns at the row `new`, at `slack` times the tolerance."""
    rows = flow.rows
    size = flow.states
    for k in range(size):
        own = larger(abs(get(work, rows.now + k)), abs(get(work, new + k)))
        floor = _ROUNDING_FLOOR * get(work, rows.sizes + k) * get(work, rows.rarity + k)
        weight = 1.0 / (slack * (flow.tolerance * own + floor) + _SMALLEST_ALLOWANCE)
        # A result that has overflowed would be allowed any error.
        put(work, rows.weight + k, select(abs(get(work, new + k)) < np.inf, weight, np.nan))
    for first in range(size, flow.unknowns, size):
        # A product of Jacobians starts at length 1, and what has shrunk far below that no longer matters.
        length = splat(0.0 if flow.renormalise else 1.0)
        for k in range(size):
            own = larger(abs(get(work, rows.now + first + k)), abs(get(work, new + first + k)))
            length = larger(length, own * get(work, rows.per_size + k))
        weight = 1.0 / (slack * _TANGENT_SLACK * flow.tolerance * length + 1e-200)
        for k in range(size):
            put(work, rows.weight + first + k, weight * get(work, rows.per_size + k))


@inner
def error_or_infinity(error: Any) -> Any:
    """A check that gives NaN has failed."""
    return select(error >= 0.0, error, np.inf)
