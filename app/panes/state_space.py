"""What the panes of states and orbits share: launching an orbit, marking cycles, and orbits as numbers."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute.analyses.starts import launch
from ...compute.analyses.trajectory import start_orbit
from ...compute.common.results import provenance
from ...compute.dynamics.system import System
from ...compute.jobs.scheduler import REFINING
from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.presentation.view import MAX_STARTS, View
from ..pictures import overlays
from ..pictures.abilities import has_census, has_manifolds, has_periods
from ..pictures.shared import axis_of
from .base import Layers, layer
from .bifurcation_numbers import cycle_columns, manifold_columns
from .controls import Button, Choice, Control, Toggle, period_choices
from .datasets import free_name


def launch_at(model: Model, view: View, given: dict[str, float]) -> Mapping[str, Any]:
    """The change that adds an orbit from these values of some states. Past the limit, the oldest orbit goes."""
    for name in given.keys() - model.states.keys():
        raise ModelError(f"{name} is no state, so a click here fixes no start. Put two states on the axes.")
    system = System(model)
    start_orbit(system, given)  # it refuses a start outside the domain
    whole = launch(system, given, np.zeros(1, np.int64))
    if not system.kind.has_individuals and (whole.state != system.complete(given, whole.cell)[0]).any():
        # The other states have moved to keep a conserved total, so the start must name them too.
        given = dict(zip(model.states, whole.state[0].tolist(), strict=True))
    return {"starts": [*view.starts, given][-MAX_STARTS:]}


def orbit_controls(view: View) -> Iterator[Control]:
    if view.starts:
        yield Button("starts", "Clear orbits", [])


def marks_cycles(model: Model, view: View) -> bool:
    return view.portrait.cycles > 0 and has_census(model)


def cycle_options(model: Model, view: View, title: str) -> Iterator[Control]:
    if has_census(model):
        periods = period_choices(model, "none", "up to period {}")
        yield Choice("portrait.cycles", f"{title}: cycles to mark", periods, caption="Mark cycles")
    if has_manifolds(model) and marks_cycles(model, view):
        yield Toggle("portrait.manifolds", "Stable and unstable manifolds of saddles")


def cycle_layers(model: Model, view: View, x: str, y: str) -> Layers:
    layers = {}
    if marks_cycles(model, view):
        layers["cycles"] = layer(overlays.cycle_marks, model, x, y, view.portrait.cycles, rank=REFINING)
        if view.portrait.manifolds and has_manifolds(model):
            layers["manifolds"] = layer(overlays.manifolds, model, x, y, view.portrait.cycles, rank=REFINING)
        if not has_periods(model) and model.parameters:  # last, as manifolds wind onto the cycles
            axis = axis_of(model, view.diagram.x, view.diagram.x_range)
            layers["limit cycles"] = layer(overlays.limit_cycles, model, axis, x, y, rank=REFINING)
    return layers


def unstable_cycle_columns(model: Model, view: View) -> dict[str, xr.DataArray]:
    """The unstable limit cycles that the portrait draws."""
    x = view.portrait.x
    y = view.portrait.y
    if not marks_cycles(model, view) or has_periods(model) or not model.parameters:
        return {}
    if not {x, y} <= set(model.without_counters().observables):
        return {}
    result = JOBS.result(overlays.cycles_recipe(model, axis_of(model, view.diagram.x, view.diagram.x_range)))
    return cycle_columns((cycle for cycle, _ in overlays.own_cycles(model, result) if not cycle["stable"]), x, y)


def manifold_numbers(model: Model, view: View) -> dict[str, xr.DataArray]:
    """The manifolds that the portrait's options add."""
    axes = view.portrait
    if not (axes.manifolds and marks_cycles(model, view) and has_manifolds(model)):
        return {}
    if not {axes.x, axes.y} <= set(model.without_counters().observables):
        return {}
    return manifold_columns(overlays.manifold_curves(model, axes.x, axes.y, axes.cycles))


def joined_orbits(model: Model, orbits: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Trajectories, by name, as one Dataset over (orbit, t)."""
    dimension = free_name("orbit", model)
    names = xr.DataArray(list(orbits), dims=dimension, name=dimension)
    joined = xr.concat(list(orbits.values()), names, join="outer")
    settings = {
        name: json.loads(orbit.attrs["settings"]) | {"status": orbit.attrs["status"]} for name, orbit in orbits.items()
    }
    joined.attrs = provenance(model, orbits=settings)
    return joined
