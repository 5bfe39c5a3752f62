"""The solution inside a step, as the polynomial y₀ + θ(c₀ + (1 − θ)(c₁ + θ(c₂ + …))) in the share θ of the step.

The form is that of Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I, section II.6.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..elementary import exp
from ..jit import inner
from ..vector import get, put, put_where, select, splat
from . import workspace as row
from .workspace import INTERPOLANT_TERMS, Flow

_BISECTIONS = 10  # a secant step follows, so a summit is placed to about a millionth of the step


@inner
def fit_cubic(work: np.ndarray, flow: Flow, chosen: Any, end_slope: int) -> None:
    """Hermite's cubic through the step's ends, whose last rates are at the row `end_slope`. Higher terms are 0."""
    rows = flow.rows
    step = get(work, row.STEP)
    for k in range(flow.unknowns):
        first = rows.interpolant + k * INTERPOLANT_TERMS
        change = get(work, rows.new + k) - get(work, rows.now + k)
        begin = step * get(work, rows.slope + k)
        end = step * get(work, end_slope + k)
        put_where(work, first, chosen, change)
        put_where(work, first + 1, chosen, begin - change)
        put_where(work, first + 2, chosen, 2.0 * change - begin - end)
        for term in range(3, INTERPOLANT_TERMS):
            put_where(work, first + term, chosen, splat(0.0))


@inner
def change_at(work: np.ndarray, first: int, share: Any) -> Any:
    """The change since the step began, for the polynomial whose terms begin at the row `first`."""
    value = splat(0.0)
    for term in range(INTERPOLANT_TERMS - 1, -1, -1):
        value = (value + get(work, first + term)) * (1.0 - share if term % 2 else share)
    return value


@inner
def _slope_at(work: np.ndarray, first: int, share: Any) -> Any:
    value = slope = splat(0.0)
    for term in range(INTERPOLANT_TERMS - 1, -1, -1):
        value = value + get(work, first + term)
        factor = 1.0 - share if term % 2 else share
        slope = slope * factor + (-value if term % 2 else value)
        value = value * factor
    return slope


@inner
def probe(work: np.ndarray, flow: Flow, share: Any, shifting: bool) -> None:
    """Put the states at this share of the step in the rows `probe`."""
    rows = flow.rows
    growth = exp(get(work, row.SHIFT) * get(work, row.STEP) * share) if shifting else splat(1.0)
    for k in range(flow.states):
        value = get(work, rows.now + k) + change_at(work, rows.interpolant + k * INTERPOLANT_TERMS, share)
        put(work, rows.probe + k, select(get(work, rows.shifted + k) > 0.0, value * growth, value))


@inner
def summit_of_section(work: np.ndarray, flow: Flow) -> Any:
    """The share of the step at which the section's height stops rising."""
    rows = flow.rows
    height = rows.explicit  # the stages are done with
    for term in range(INTERPOLANT_TERMS):
        total = splat(0.0)
        for k in range(flow.states):
            total = total + get(work, rows.section + k) * get(work, rows.interpolant + k * INTERPOLANT_TERMS + term)
        put(work, height + term, total)
    low = splat(0.0)
    high = splat(1.0)
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        rising = _slope_at(work, height, middle) > 0.0
        low = select(rising, middle, low)
        high = select(rising, high, middle)
    rise = _slope_at(work, height, low)
    fall = _slope_at(work, height, high)
    return select((rise > 0.0) & (fall <= 0.0), low + (high - low) * rise / (rise - fall), high)
