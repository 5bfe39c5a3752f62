"""Time series of the launched orbits, with strips for a twin's gap and for the running Lyapunov exponents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute import running_exponents, trajectory
from ...compute.analyses.accuracy import checked_system
from ...compute.analyses.mean_field import mean_field_of
from ...compute.analyses.trajectory import default_duration
from ...compute.analyses.twins import gap_between, twin_start
from ...compute.common.results import Stage
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.panes import SeriesView
from ...models.reading.fields import Range
from .abilities import has_census, is_continuous
from .launched import MEAN_FIELD, Start, launched_inks, start_name
from .palette import ORBIT_INKS
from .picture import DASHES, Ink, Key, Line, Marks, Picture, Rule, Scale
from .scales import fitted, label_of, number, range_of
from .shared import census_recipe, inked
from .theory import series_theory

_MOST_DOTS = 300  # of a map's series; more would merge into the line
_LEAST_THINNED = 4  # points for each pixel
_FAR_AWAY = 100  # ranges; a failing orbit that gets there must not set the window
_SMALLEST_GAP = 1e-18  # below rounding, and so that a gap of 0 has a place on a log axis
_EXPONENTS = (("λ₁", "solid"), ("λ₂", "dashed"), ("λ₃", "dotted"))
_WILD_SHARE = 0.15  # of the running estimates: the first, which must not set the window
_COMPARABLE = 5  # times the size of λ₁; a lower exponent would flatten it, and gets only its key


class _Curve(NamedTuple):
    name: str
    times: np.ndarray
    values: np.ndarray


def window_of(model: Model, axes: SeriesView) -> Range:
    if axes.x_range:
        return axes.x_range
    duration = default_duration(checked_system(model))
    return 0.0, 2 * duration if axes.twin else duration  # twins part late


def _time_scale(model: Model, window: Range) -> Scale:
    return Scale(f"t ({model.time_unit})" if model.time_unit else "t", *window)


def _thinned(name: str, series: xr.DataArray, window: Range, width: int) -> _Curve:
    """The part in the window, cut down to each pixel column's lowest and highest value."""
    first = max(0, int(np.searchsorted(series["t"].values, window[0])) - 1)
    times = series["t"].values[first:].astype(float)
    values = series.values[first:]
    if (run := len(times) // width) < _LEAST_THINNED:
        return _Curve(name, times, values)
    runs = np.nan_to_num(values[: len(values) // run * run]).reshape(-1, run)
    extremes = np.sort(np.stack([runs.argmin(axis=1), runs.argmax(axis=1)], axis=1), axis=1)
    extremes += run * np.arange(len(runs))[:, None]
    kept = np.concatenate([[0], extremes.ravel(), np.arange(runs.size, len(values))])
    return _Curve(name, times[kept], values[kept])


def _gap_strip(x: Scale, gap: _Curve) -> Picture:
    y = fitted("gap", None, np.maximum(gap.values, _SMALLEST_GAP), (0, 1), log=True)
    return Picture(x, y, lines=(Line(gap.times, gap.values),))


def _drawn(model: Model, orbits: Sequence[_Curve], inks: Sequence[Ink], others: Sequence[_Curve]) -> Picture:
    """Orbits of one ink are told apart by their dashes. `others` are only there to compare with."""
    styles = [(ink, DASHES[list(inks[:k]).count(ink) % len(DASHES)]) for k, ink in enumerate(inks)]
    styles += [("muted", "dashed") for _ in others]
    lines = []
    dots = []
    keys = []
    for curve, (ink, dash) in zip([*orbits, *others], styles, strict=True):
        lines.append(Line(curve.times, curve.values, ink=ink, dash=dash))
        keys.append(Key(ink, curve.name, shape=dash))
        if not is_continuous(model) and len(curve.times) <= _MOST_DOTS:
            dots.append(Marks(curve.times, curve.values, ink=ink, size=4))
    return Picture(lines=tuple(lines), marks=tuple(dots), keys=tuple(keys))


def time_series(
    model: Model, axes: SeriesView, starts: Sequence[Start], log: bool, width: int, effort: int
) -> Iterator[Stage[Picture]]:
    starts = starts or [{}]
    window = window_of(model, axes)
    duration = max(window[1], 0)
    x = _time_scale(model, window)
    names = [start_name(start or model.start) for start in starts]
    runs = dict(enumerate(trajectory(model, start, duration) for start in starts))
    orbits = [_thinned(names[k], run[axes.y], window, width) for k, run in runs.items()]
    notes = [f"The orbit {names[k]} {run.attrs['status']}." for k, run in runs.items() if run.attrs["status"] != "ok"]
    others = []
    strips = []
    if axes.twin:
        twin = trajectory(model, twin_start(model, starts[0]), duration)
        others.append(_thinned("twin, started a part in 10⁸ away", twin[axes.y], window, width))
        strips.append(_gap_strip(x, _thinned("gap", gap_between(model, runs[0], twin), window, width)))
    if (plain := mean_field_of(model)) and axes.y in plain.observables:
        others.append(_thinned(MEAN_FIELD, trajectory(plain, starts[0], duration)[axes.y], window, width))
    shown = np.concatenate([curve.values[curve.times >= window[0]] for curve in orbits + others])
    limits = range_of(model, axes.y)
    if notes:
        shown = shown[np.abs(shown) < _FAR_AWAY * np.ptp(limits)]
    y = fitted(label_of(model, axes.y), axes.y_range, shown, limits, log)
    base = Picture(x, y, strips=tuple(strips), notes=tuple(notes)).under(series_theory(model, axes.y))
    if not has_census(model):
        yield Stage(base.under(_drawn(model, orbits, ORBIT_INKS[: len(starts)], others)))
        return
    if not JOBS.is_ready(census_recipe(model, effort)):
        grey = base.under(_drawn(model, orbits, ["undecided"] * len(starts), others))
        yield Stage(replace(grey, provisional=True), 0.5)
    census, mapping = JOBS.result(census_recipe(model, effort))
    picture = base.under(_drawn(model, orbits, launched_inks(mapping, starts, otherwise="ink"), others))
    yield Stage(replace(picture, attractors=inked(model, census)))


def exponent_strip(model: Model, axes: SeriesView, start: Start) -> Iterator[Stage[Picture]]:
    """An overlay whose strip has the leading exponents of the orbit from `start`, as estimated up to each time."""
    window = window_of(model, axes)
    x = _time_scale(model, window)
    estimates = running_exponents(model, start, window[1])["exponent"] if window[1] > 0 else None
    if estimates is None or estimates.isnull().all():
        yield Stage(Picture(strips=(Picture(x, Scale("λ", -1, 1)),)))
        return
    times = estimates["t"].values
    settled = estimates.values[int(_WILD_SHARE * len(times)) :]
    size = np.fmax.reduce(np.abs(settled[:, 0]))
    lines = []
    keys = []
    shown = [np.zeros(1)]
    for k, (name, dash) in enumerate(_EXPONENTS[: settled.shape[1]]):
        last = settled[-1, k]
        if k == 0 or abs(last) <= _COMPARABLE * size:
            lines.append(Line(times, estimates.values[:, k], dash=dash, width=1.3))
            shown.append(settled[:, k])
        if np.isfinite(last):
            keys.append(Key("ink", f"{name} so far {number(last, 3)}", shape=dash))
    y = fitted("λ", None, np.concatenate(shown), (-1, 1))
    margin = _WILD_SHARE * (y.high - y.low)
    y = replace(y, low=y.low - margin, high=y.high + margin)
    strip = Picture(x, y, lines=tuple(lines), rules=(Rule(0, vertical=False),), keys=tuple(keys))
    yield Stage(Picture(strips=(strip,)))
