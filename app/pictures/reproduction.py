"""R₀ on the pictures: as the scale of a diagram's axis, and as the curve R₀ = 1 on a plane."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...compute.analyses.reproduction.next_generation import reproduction_values
from ...compute.common.arguments import Axis
from ...compute.common.results import Stage
from ...models import Model
from ...models.formulas.latex import name_to_text
from ...models.presentation.panes import REPRODUCTION_NUMBER
from .fields import zero_line
from .picture import Key, Picture, Rule, Ticks
from .scales import number, round_numbers

_TOLERANCE = 1e-4  # of a forced model's R₀, which is finer than a pixel
_POINTS = 193  # along an axis, between which values are interpolated
_PLANE_POINTS = 97
_FORCED_PLANE_POINTS = 33
_CURVE_INK = "#ff4f8b"  # it stands out from a plane's own colours in both themes
_MOST_TICKS = 8
_LEAST_GAP = 0.07  # between two ticks, as a share of the axis


def _values_along(model: Model, name: str, parameter: str, across: np.ndarray) -> np.ndarray:
    given = {parameter: across}
    if name == REPRODUCTION_NUMBER:
        return reproduction_values(model, given, _TOLERANCE)
    values = model.resolve(given, [name]) if name in model.variables else model.theory.values(model, given)
    return np.broadcast_to(values[name], across.shape)


def axis_ticks(model: Model, axis: Axis, name: str) -> Iterator[Stage[Picture]]:
    """An overlay that marks the swept parameter's axis in R₀, or in another quantity that is monotone in it."""
    across = np.linspace(axis.low, axis.high, _POINTS)
    values = _values_along(model, name, axis.name, across)
    across = across[np.isfinite(values)]
    values = values[np.isfinite(values)]
    label = name if name == REPRODUCTION_NUMBER else name_to_text(name)
    swept = name_to_text(axis.name)
    steps = np.diff(values)
    if not ((steps >= 0).all() or (steps <= 0).all()) or not len(steps) or np.isclose(values[0], values[-1], atol=0):
        yield Stage(
            Picture(notes=(f"{label} does not rise or fall steadily with {swept} here, so the axis shows {swept}.",))
        )
        return
    if values[0] > values[-1]:
        across = across[::-1]
        values = values[::-1]
    # Where the quantity is far from linear, round values crowd at one end. Others then fill the gaps.
    evenly = [float(f"{value:.2g}") for value in values[:: len(values) // _MOST_TICKS or 1]]
    ticks: dict[float, str] = {}
    for value in [1.0, *round_numbers(values[0], values[-1], _MOST_TICKS), *evenly]:
        place = float(np.interp(value, values, across))
        gaps = np.abs(np.array([*ticks, np.inf]) - place) / (axis.high - axis.low)
        is_inside = values[0] - 1e-9 * np.ptp(values) <= value <= values[-1] + 1e-9 * np.ptp(values)
        is_wanted = value != 1 or name == REPRODUCTION_NUMBER or bool(ticks)
        if is_inside and is_wanted and gaps.min() >= _LEAST_GAP:
            ticks[place] = number(value, 8)
    rules: tuple[Rule, ...] = ()
    if name == REPRODUCTION_NUMBER and values[0] < 1 < values[-1]:
        rules = (Rule(float(np.interp(1.0, values, across))),)
    places, texts = zip(*sorted(ticks.items()), strict=True)
    yield Stage(Picture(rules=rules, x_ticks=Ticks(f"{label}, as {swept} varies", places, texts)))


def threshold_curve(model: Model, x: Axis, y: Axis) -> Iterator[Stage[Picture]]:
    """An overlay with the curve R₀ = 1."""
    points = _PLANE_POINTS if model.forcing is None else _FORCED_PLANE_POINTS
    across, up = np.meshgrid(np.linspace(x.low, x.high, points), np.linspace(y.low, y.high, points))
    values = reproduction_values(model, {x.name: across, y.name: up}, _TOLERANCE)
    line = zero_line(across, up, values - 1, _CURVE_INK, "dashed")
    if len(line.x):
        yield Stage(Picture(lines=(line,), keys=(Key(_CURVE_INK, "R₀ = 1", "dashed"),)))
    elif np.isnan(values).all():
        yield Stage(Picture(notes=("There is no R₀ in this window.",)))
    else:
        yield Stage(Picture(notes=(f"R₀ is {'above' if np.nanmax(values) > 1 else 'below'} 1 in this window.",)))
