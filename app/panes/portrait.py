"""The phase portrait: attractors and orbits among the states. A model with one state gets a cobweb plot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import xarray as xr

from ...compute import trajectory
from ...compute.jobs.scheduler import BACKGROUND, REFINING
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.view import View
from ..pictures.abilities import has_census, has_direction_field, has_manifolds, has_periods, is_continuous
from ..pictures.cobweb import cobweb
from ..pictures.dynamics import boundaries, fan, portrait_recipe, saddles
from ..pictures.picture import Size
from ..pictures.population import shows_runs
from ..pictures.runs import portrait_with_runs
from ..pictures.shared import census_recipe, names_of
from .base import Layers, PicturePane, layer
from .calls import ComputeCall, effort_argument
from .controls import Control, Toggle
from .state_space import (
    cycle_layers,
    cycle_options,
    joined_orbits,
    launch_at,
    manifold_numbers,
    marks_cycles,
    orbit_controls,
    unstable_cycle_columns,
)

_STEPS_ON_AN_ATTRACTOR = 2000  # of a map, in a download: enough to trace a chaotic one


def _has_one_state(model: Model, view: View) -> bool:
    long_run = model.without_counters()
    return has_census(model) and tuple(long_run.states) == (view.portrait.x,) == (view.portrait.y,)


def _shows_dynamics(model: Model, view: View) -> bool:
    axes = view.portrait
    return axes.dynamics and has_census(model) and {axes.x, axes.y} <= set(model.without_counters().observables)


class PortraitPane(PicturePane):
    name = "portrait"
    title = "Phase portrait"
    short_title = "Portrait"
    help = (
        "A point here is one state of the epidemic. The coloured sets are the attractors: where states end up and"
        " then stay. Faint orbits have the colour of where they end; where a map jumps about, each dash points to its"
        " next state. Arrows and numbers give the order in which a cycle is visited, and diamonds or dashed loops"
        " are saddles. A thin line through a saddle is the boundary between two basins.",
        "Click anywhere to launch an orbit from there, and watch which attractor takes it. In the options you can"
        " mark the cycles that exist but repel. A cycle is stable if all its multipliers lie inside the unit circle.",
    )
    place = "left"
    has_log_axis = True
    swaps_axes = True
    shows_multipliers = True

    def heading(self, model: Model, view: View) -> str:
        return "Cobweb plot" if _has_one_state(model, view) and not is_continuous(model) else self.title

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        if not _has_one_state(model, view):
            yield from self.axis_controls(model, view)
        yield from orbit_controls(view)

    def options(self, model: Model, view: View) -> Iterator[Control]:
        yield from cycle_options(model, view, self.title)
        if has_census(model) and not _has_one_state(model, view):
            yield Toggle("portrait.dynamics", "Faint orbits, arrows and saddles")
        yield Toggle("log", "Log axis")
        yield Toggle("portrait.transients", "Launched orbits from their start")
        if model.theory.conditions:
            yield Toggle("portrait.regions", "The paper's regions")
        if has_direction_field(model):
            yield Toggle("portrait.nullclines", "Nullclines and directions")

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        axes = replace(view.portrait, cycles=0, manifolds=False)  # these are overlays, and must not redo the base
        if not _has_one_state(model, view):
            arguments = (model, axes, view.starts, view.log, size, view.effort)
            layers = {"base": portrait_recipe(*arguments)}
            if shows_runs(model, view):
                layers["base"] = layer(portrait_with_runs, *arguments, view.chance.population, view.chance.horizon)
            elif _shows_dynamics(model, view):
                layers["fan"] = layer(fan, *arguments, rank=REFINING)
                if not marks_cycles(model, view):
                    layers["saddles"] = layer(saddles, *arguments, rank=REFINING)
                    if has_manifolds(model):
                        layers["boundaries"] = layer(boundaries, model, axes.x, axes.y, view.effort, rank=BACKGROUND)
            return layers | cycle_layers(model, view, axes.x, axes.y)
        layers = {"base": layer(cobweb, model.without_counters(), axes, view.starts, view.effort)}
        if not is_continuous(model):
            layers |= cycle_layers(model, view, axes.x, axes.x)
        return layers

    def lists_findings(self, model: Model, view: View) -> bool:
        return marks_cycles(model, view)

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        # With one state both axes have its name, and x is the one that counts.
        return launch_at(model, view, {view.portrait.y: y, view.portrait.x: x})

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        starts = [dict(start) for start in view.starts]
        if not has_census(model):
            starts = starts or [{}]
        orbits = [ComputeCall(f"orbit_{k}", "trajectory", {"start": start}) for k, start in enumerate(starts, 1)]
        if not has_census(model):
            return orbits
        longest = view.portrait.cycles if has_periods(model) else min(view.portrait.cycles, 1)
        cycles = [ComputeCall(f"cycles_{period}", "cycles", {"period": period}) for period in range(1, longest + 1)]
        return [ComputeCall("attractors", "attractors", effort_argument(view)), *orbits, *cycles]

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        orbits = {call.name: call.run(model) for call in self.calls(model, view, size) if call.function == "trajectory"}
        if has_census(model):
            census, _ = JOBS.result(census_recipe(model, view.effort))
            duration = None if is_continuous(model) else _STEPS_ON_AN_ATTRACTOR
            for name, attractor in zip(names_of(census), census, strict=True):
                orbits[name] = trajectory(model, attractor.state, duration)
        joined = joined_orbits(model, orbits or {"default start": trajectory(model)})
        return joined.assign(unstable_cycle_columns(model, view) | manifold_numbers(model, view))


PANE = PortraitPane()
