"""Stochastic runs on the time series and the portrait. Each picture sharpens as runs arrive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...compute.analyses.stochastic.population import horizon_of, size_for, start_in_people
from ...compute.analyses.stochastic.process import Process, Runs
from ...compute.analyses.stochastic.runs import growing_counts, nearest_counts
from ...compute.analyses.stochastic.survival import points_on
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.presentation.panes import PortraitView, SeriesView
from .abilities import has_census
from .dynamics import portrait_recipe
from .launched import Start
from .palette import ORBIT_INKS
from .picture import Key, Line, Marks, Picture, Raster, Scale, Size
from .population import time_text
from .raster import Density, flat_raster
from .scales import fitted, range_of
from .series import time_series, window_of
from .shared import census_recipe

RUNS = 200
SAMPLES = 801
_SHOWN_RUNS = 3
_RUN_INKS = ORBIT_INKS[3 : 3 + _SHOWN_RUNS]  # unlike the first launched orbits, and not grey like the band
_BAND = (0.05, 0.95)
_BAND_ALPHA = 0.3
_PORTRAIT_RUNS = 72  # from each attractor
_PORTRAIT_SAMPLES = 2001
_DENSITY_STRENGTH = 0.6  # so that the attractors stay in front
_BASE_DONE = 0.02


def run_arguments(model: Model, start: Start, duration: float, population: float) -> dict[str, object]:
    """For `stochastic_runs`, to make the runs of a time series."""
    size = size_for(model, population)
    whole = dict(zip(model.states, (start_in_people(model, start, size) / size).tolist(), strict=True))
    return {"duration": duration, "runs": RUNS, "size": size, "start": whole, "samples": SAMPLES, "method": "leap"}


def _arriving(process: Process, starts: np.ndarray) -> Iterator[Runs]:
    so_far = None
    for begin, end in growing_counts(len(starts)):
        new = process.run(starts[begin:end], seed=0, method="leap", first=begin)
        so_far = new if so_far is None else so_far.joined(new)
        yield so_far


def _band(times: np.ndarray, edges: np.ndarray, x: Scale, y: Scale, size: Size, name: str) -> Raster:
    across = x.low + (x.high - x.low) * (np.arange(size[0]) + 0.5) / size[0]
    up = y.low + (y.high - y.low) * (np.arange(size[1])[:, None] + 0.5) / size[1]
    low, high = (np.interp(across, times, y.place(edge), left=np.nan, right=np.nan) for edge in edges)
    return flat_raster((low <= up) & (up <= high), x, y, [("undecided", name)], _BAND_ALPHA)


def series_with_runs(
    model: Model, axes: SeriesView, starts: Sequence[Start], log: bool, size: Size, effort: int, population: float
) -> Iterator[Stage[Picture]]:
    """The time series, with a few runs from its first start and the band of all."""
    base = JOBS.result(Recipe(time_series, model, axes, starts, log, size[0], effort, durable=True))
    yield Stage(base, _BASE_DONE)
    x, y = base.scales
    duration = window_of(model, axes)[1]
    if duration <= 0:
        raise ModelError("Runs begin at t = 0. Move the window to later times.")
    times = np.linspace(max(0.0, x.low), duration, SAMPLES)
    process = Process(model, size_for(model, population), times)
    counts = start_in_people(model, (*starts, {})[0], process.size)
    for runs in _arriving(process, np.tile(counts, (RUNS, 1))):
        values = runs.values[model.observables.index(axes.y)]
        edges = np.quantile(values, _BAND, axis=0)
        if axes.y_range is None:
            shown = np.concatenate([edges.ravel(), *values[:_SHOWN_RUNS], *(line.y for line in base.lines)])
            y = fitted(y.label, None, shown, range_of(model, axes.y), log)
        name = f"90% of {len(values)} runs in {population:,.0f} people"
        lines = tuple(
            Line(times, run, ink=ink, width=0.9, alpha=0.8) for run, ink in zip(values, _RUN_INKS, strict=False)
        )
        faded = runs.fade_out[:_SHOWN_RUNS]
        marks = tuple(
            Marks(faded[k : k + 1], np.interp(faded[k : k + 1], times, values[k]), _RUN_INKS[k], "x", note="fade-out")
            for k in np.flatnonzero(np.isfinite(faded))
        )
        keys = [Key("undecided", name), *(Key(ink, f"run {k}", shape="solid") for k, ink in enumerate(_RUN_INKS, 1))]
        if share := np.isfinite(runs.fade_out).mean():
            keys.append(Key("ink", f"fade-out, in {share:.0%} of runs", shape="x"))
        picture = replace(base, y=y, raster=_band(times, edges, x, y, size, name), lines=lines + base.lines)
        yield Stage(picture.under(Picture(marks=marks, keys=tuple(keys))), len(values) / RUNS)


def _behind(density: Raster, front: Raster | None) -> Raster:
    alphas = tuple(_DENSITY_STRENGTH * alpha for alpha in density.alphas)
    if front is None or front.image.shape != density.image.shape:
        return replace(density, alphas=alphas)
    return Raster(
        image=np.where(front.image > 0, front.image + len(density.inks), density.image).astype(np.uint8),
        extent=density.extent,
        inks=density.inks + front.inks,
        alphas=alphas + front.alphas,
        names=density.names + front.names,
    )


def portrait_with_runs(
    model: Model,
    axes: PortraitView,
    starts: Sequence[Start],
    log: bool,
    size: Size,
    effort: int,
    population: float,
    horizon: float | None,
) -> Iterator[Stage[Picture]]:
    """The portrait, over the density of runs from each attractor that has the disease, or else from the starts."""
    base = JOBS.result(portrait_recipe(model, axes, starts, log, size, effort))
    yield Stage(base, _BASE_DONE)
    duration = horizon_of(model, horizon)
    process = Process(model, size_for(model, population), np.linspace(0, duration, _PORTRAIT_SAMPLES))
    origins = []
    if has_census(model):
        census, mapping = JOBS.result(census_recipe(model, effort))
        points = [points_on(model, mapping.budget.system, a, _PORTRAIT_RUNS) for a in census if not a.disease_free]
        origins = [nearest_counts(each, process.size) for each in points]
    if not origins:
        origins = [
            np.tile(start_in_people(model, start, process.size), (_PORTRAIT_RUNS, 1)) for start in starts or [{}]
        ]
    counts = np.stack(origins, axis=1).reshape(-1, len(model.states))  # the origins take turns
    density = Density(*base.scales, size)
    for begin, end in growing_counts(len(counts)):
        values = process.run(counts[begin:end], seed=0, method="leap", first=begin).values
        density.add("muted", *(values[model.observables.index(name)] for name in (axes.x, axes.y)))
        name = f"{end} runs, to {time_text(model, duration)}"
        picture = replace(base, raster=_behind(density.shade({"muted": name}), base.raster))
        yield Stage(picture.under(Picture(keys=(Key("muted", name),))), end / len(counts))
