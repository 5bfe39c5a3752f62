"""Choosing the window and the label of an axis."""

from __future__ import annotations

import math

import numpy as np

from ...models import Model
from ...models.formulas.latex import name_to_text
from ...models.reading.fields import Range
from .picture import Scale

_MOST_DECADES = 40  # on a fitted log axis; deeper troughs would flatten all else
_DECADES_WITHOUT_DATA = 6
_LONGEST_EXPLANATION = 32  # letters in an axis's label
_LONGEST_PLAIN_NUMBER = 7  # digits before a power of ten is used
_MARGIN = 0.03  # of a window, on each side
_NEGLIGIBLE = 1e-12  # of a variable's range
_CONSTANT = 1e-6  # of their size: values this close together are one level
_NEAR_ZERO = 0.4  # of the highest value; if the lowest is below this, the axis starts at 0
_MOST_UNITS = 12  # across a window, whose ends are whole units
_ROUNDING = 1e-9  # of a unit


def label_of(model: Model, name: str) -> str:
    about = model.variables[name].about
    return f"{name_to_text(name)} ({about})" if 0 < len(about) <= _LONGEST_EXPLANATION else name_to_text(name)


def number(value: float, digits: int = 4) -> str:
    """A number for people, with a true minus sign."""
    mantissa, _, power = f"{value + 0.0:.{digits}g}".partition("e")
    if power and 0 <= int(power) < _LONGEST_PLAIN_NUMBER:
        return f"{float(f'{mantissa}e{power}'):,.0f}".replace("-", "−")
    return (f"{mantissa}e{int(power)}" if power else mantissa).replace("-", "−")


def fitted(label: str, window: Range | None, values: np.ndarray, fallback: Range, log: bool = False) -> Scale:
    """The chosen `window`, or else one round the values, with round ends so that it seldom moves as they do."""
    finite = values[np.isfinite(values)]
    if log:
        return Scale(label, *_decades(window, finite[finite > 0], fallback), log=True)
    if window is not None:
        return Scale(label, *window)
    low, high = _unrounded(finite, fallback)
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    unit = next(step * power for step in (1, 2, 5, 10) if step * power >= (high - low) / _MOST_UNITS)
    low = math.floor(low / unit + _ROUNDING) * unit
    high = math.ceil(high / unit - _ROUNDING) * unit
    return Scale(label, *_with_margins(low, high))


def _unrounded(finite: np.ndarray, fallback: Range) -> Range:
    size = np.abs(finite).max(initial=0)
    if size < _NEGLIGIBLE * (fallback[1] - fallback[0]):
        return fallback
    low = float(finite.min())
    high = float(finite.max())
    if high - low < _CONSTANT * size:
        return min(0, 1.5 * low), max(0, 1.5 * high)
    return (0, high) if 0 <= low < _NEAR_ZERO * high else (low, high)


def _with_margins(low: float, high: float) -> Range:
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)


def _decades(window: Range | None, positive: np.ndarray, fallback: Range) -> Range:
    if window is not None and window[0] > 0:
        return math.log10(window[0]), math.log10(window[1])
    if window is not None and window[1] > 0:
        top = window[1]
    else:
        top = positive.max() if positive.size else max(fallback[1], _NEGLIGIBLE)
    high = math.ceil(2 * math.log10(top)) / 2  # to half a decade
    low = math.floor(math.log10(positive.min())) if positive.size else high - _DECADES_WITHOUT_DATA
    return _with_margins(min(max(low, high - _MOST_DECADES), high - 1), high)


def range_of(model: Model, name: str) -> Range:
    return model.variables[name].range


def round_numbers(low: float, high: float, most_gaps: int) -> np.ndarray:
    """Evenly spaced multiples of 1, 2 or 5 times a power of ten, from `low` to `high`."""
    power = 10.0 ** np.floor(np.log10((high - low) / most_gaps))
    unit = next(step * power for step in (1, 2, 5, 10) if (high - low) / (step * power) <= most_gaps)
    return unit * np.arange(np.ceil(low / unit - 1e-6), np.floor(high / unit + 1e-6) + 1)
