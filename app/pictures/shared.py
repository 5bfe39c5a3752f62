"""Analyses that several pictures and downloads build on. As recipes of their own they are computed once for all."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ...compute import Attractor, Basins, Census
from ...compute.analyses.basins import BasinTask
from ...compute.analyses.census.attractors import preview_census, take_census
from ...compute.analyses.census.basin_mapping import BasinMapping
from ...compute.analyses.half_step import outlines_of
from ...compute.analyses.parameter_scan import ParameterScan, scan_stages
from ...compute.analyses.plane import PlaneTask
from ...compute.common.arguments import Axis
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import others_are_waiting
from ...compute.jobs.service import JOBS
from ...compute.sweeps.live import image_stages
from ...models import Model
from ...models.presentation.panes import Axes
from ...models.reading.fields import Range
from .picture import InkedAttractors, Size

_PREVIEW_DONE = 0.3
SWEEPS = "sweeps"  # the family of the recipes along a parameter, which need no census at its present value


def _census(model: Model, effort: int) -> Iterator[Stage[tuple[Census, BasinMapping]]]:
    """In a crowd a preview comes first, so that everyone has named attractors soon."""
    if others_are_waiting() and (preview := preview_census(model)):
        yield Stage(preview, _PREVIEW_DONE)
    yield Stage(take_census(model, effort=effort))


def census_recipe(model: Model, effort: int) -> Recipe[tuple[Census, BasinMapping]]:
    return Recipe(_census, model, effort)


def _scan(model: Model, axis: Axis, columns: int, effort: int) -> Iterator[Stage[ParameterScan]]:
    yield from scan_stages(model, axis, columns, effort, is_hurried=others_are_waiting())


def scan_recipe(model: Model, axis: Axis, columns: int, effort: int) -> Recipe[ParameterScan]:
    return Recipe(_scan, model, axis, columns, effort, family=SWEEPS)


def _basins(model: Model, x: Axis, y: Axis, size: Size, effort: int) -> Iterator[Stage[Basins]]:
    """Nothing counts as done while the labels are those of a preview of the census."""
    for census, done in JOBS.stream(census_recipe(model, effort)):
        task = BasinTask.prepare(model, x, y, size[::-1], effort, census)
        if done < 1:
            yield Stage(next(task.stages()).result, 0.0)
    yield from image_stages(task)


def basins_recipe(model: Model, x: Axis, y: Axis, size: Size, effort: int) -> Recipe[Basins]:
    return Recipe(_basins, model, x, y, size, effort)


def _plane(model: Model, x: Axis, y: Axis, size: Size, measure: str, effort: int) -> Iterator[Stage[xr.DataArray]]:
    yield from image_stages(PlaneTask.prepare(model, x, y, size[::-1], measure, effort=effort))


def plane_recipe(model: Model, x: Axis, y: Axis, size: Size, measure: str, effort: int) -> Recipe[xr.DataArray]:
    return Recipe(_plane, model, x, y, size, measure, effort)


def axis_of(model: Model, name: str, window: Range | None) -> Axis:
    return Axis(name, *(window or model.variables[name].range))


def axes_of(model: Model, axes: Axes) -> tuple[Axis, Axis]:
    return axis_of(model, axes.x, axes.x_range), axis_of(model, axes.y, axes.y_range)


def inked(model: Model, listed: Sequence[Attractor], is_preview: bool = False) -> InkedAttractors:
    """These attractors, each with its index as its ink."""
    outlines, periods = outlines_of(listed, list(model.without_counters().states))
    return InkedAttractors(
        outlines=outlines,
        periods=periods,
        inks=np.arange(len(listed)),
        names=tuple(names_of(listed)),
        is_preview=is_preview,
    )


def names_of(listed: Sequence[Attractor]) -> list[str]:
    """Legend names, told apart by a letter where attractors are of one kind."""
    names = [attractor.name for attractor in listed]
    return [
        f"{name} {chr(ord('A') + names[:k].count(name))}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]
