"""The time series of the launched orbits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import xarray as xr

from ...compute.analyses.twins import twin_start
from ...compute.jobs.scheduler import REFINING
from ...models import Model
from ...models.presentation.view import View
from ..pictures.abilities import has_census, has_individuals, is_continuous
from ..pictures.picture import Size
from ..pictures.population import shows_runs
from ..pictures.runs import run_arguments, series_with_runs
from ..pictures.series import exponent_strip, time_series, window_of
from .base import Layers, PicturePane, beyond_limit, layer
from .calls import ComputeCall
from .controls import Control, Toggle
from .state_space import joined_orbits, orbit_controls

_MOST_VALUES = 20_000_000  # 160 MB for one page
_NETWORK_COST = 50  # a step of a network, in steps of one population


def _has_exponents(model: Model, view: View) -> bool:
    return view.series.exponents and has_census(model)


class SeriesPane(PicturePane):
    name = "series"
    title = "Time series"
    short_title = "Series"
    help = (
        "The chosen variable over time, for each orbit that you have launched, in the colour of the attractor it"
        " reaches.",
        "The strip below has the first orbit's Lyapunov exponents, averaged from the start up to each time. They have"
        " converged once their lines are level. If they are not, zoom out to a longer time.",
        "A nearby start adds a twin that begins almost at the same place. In chaos their gap grows until they have"
        " nothing in common, which is why such epidemics cannot be forecast far ahead.",
    )
    most_strips = 2
    strip_height = 7
    has_log_axis = True

    def check_limits(self, model: Model, view: View) -> None:
        step = model.step if is_continuous(model) else 1.0
        if not step or not view.series.x_range:
            return
        values_a_step = max(1, len(view.starts)) * len(model.observables)
        if has_individuals(model):
            values_a_step *= _NETWORK_COST
        most = _MOST_VALUES // values_a_step
        if view.series.x_range[1] / step > most:
            raise beyond_limit(f"On a page this time series can reach t = {most * step:g}, which is {most:,} steps.")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view)
        yield Toggle("series.twin", "nearby start")
        if has_census(model):
            yield Toggle("series.exponents", "exponents")
        yield Toggle("log", "log axis")
        yield from orbit_controls(view)

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        axes = replace(view.series, exponents=False)  # they are an overlay, and must not redo the base
        layers = {"base": layer(time_series, model, axes, view.starts, view.log, size[0], view.effort)}
        if shows_runs(model, view):
            arguments = (model, axes, view.starts, view.log, size, view.effort, view.chance.population)
            layers["base"] = layer(series_with_runs, *arguments)
        if _has_exponents(model, view):
            first, *_ = (*view.starts, {})
            layers["exponents"] = layer(exponent_strip, model, replace(axes, y="", y_range=None), first, rank=REFINING)
        return layers

    def strip_count(self, model: Model, view: View) -> int:
        return [view.series.twin, _has_exponents(model, view)].count(True)

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        starts = [dict(start) for start in view.starts] or [{}]
        if view.series.twin:
            starts.append(twin_start(model, starts[0]))
        duration = max(window_of(model, view.series)[1], 0)
        calls = [
            ComputeCall(f"series_{k}", "trajectory", {"start": start, "duration": duration})
            for k, start in enumerate(starts, 1)
        ]
        if _has_exponents(model, view) and duration > 0:
            calls.append(ComputeCall("exponents", "running_exponents", {"start": starts[0], "duration": duration}))
        if view.chance.population and shows_runs(model, view) and duration > 0:
            arguments = run_arguments(model, starts[0], duration, view.chance.population)
            calls.append(ComputeCall("runs", "stochastic_runs", arguments))
        return calls

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        calls = [call for call in self.calls(model, view, size) if call.function == "trajectory"]
        return joined_orbits(model, {call.name: call.run(model) for call in calls})


PANE = SeriesPane()
