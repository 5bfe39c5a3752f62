"""The bifurcation diagram: the long run along one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from ...compute.jobs.scheduler import REFINING
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.view import View
from ..pictures import overlays
from ..pictures.abilities import has_census, has_periods, is_continuous, is_forced, why_no_long_run
from ..pictures.columns import DiagramRequest
from ..pictures.diagram import attractor_diagram
from ..pictures.followed import MOST_HYSTERESIS_COLUMNS, hysteresis_diagram, starts_diagram
from ..pictures.picture import Picture, Size
from ..pictures.resilience import resilience_strip
from ..pictures.shared import SWEEPS, axis_of
from ..pictures.theory import diagram_theory
from .base import Layers, PicturePane, layer
from .bifurcation_numbers import branch_columns
from .calls import ComputeCall, effort_argument
from .controls import Choice, Control, Toggle, period_choices
from .datasets import dataset
from .reproduction import tick_layers, tick_options

_MODES = {"attractors": "every attractor", "hysteresis": "hysteresis", "starts": "from the starts"}
_STRIPS = {"attractors": 2, "hysteresis": 0, "starts": 1}
_KEPT_FOR_MAPS = 100  # values in each column of a download; more would only swell the file


def _mode(model: Model, view: View) -> str:
    if view.diagram.mode == "attractors" and not has_census(model):
        return "hysteresis"
    return view.diagram.mode


def _has_branches(model: Model, view: View) -> bool:
    return view.diagram.branches > 0 and has_census(model)


def _has_resilience(model: Model, view: View) -> bool:
    return view.diagram.resilience and view.diagram.strips and _mode(model, view) == "attractors"


def _request(model: Model, view: View, size: Size) -> DiagramRequest:
    settings = view.diagram
    return DiagramRequest(
        axis=axis_of(model, settings.x, settings.x_range),
        variable=settings.y,
        window=settings.y_range,
        log=view.log,
        sampling=settings.sampling,
        size=size,
        effort=view.effort,
    )


class DiagramPane(PicturePane):
    name = "diagram"
    title = "Bifurcation diagram"
    short_title = "Diagram"
    help = (
        "Each column is one value of the parameter, and its dots are what the model keeps doing once the start is"
        " forgotten. One dot is a steady state, a few are a cycle, and a smear is chaos or a rhythm that never quite"
        " repeats.",
        "Two colours in one column are two possible futures. Below, λ₁ above 0 means chaos, and the shares show how"
        " many starts reach each future.",
        "Click to move the slider there. Drag a box, scroll or pinch to zoom. Branches add the states that theory"
        " finds, dashed where they are unstable; hysteresis changes the parameter slowly, up and then down.",
    )
    most_strips = 3
    plain_strips = 2
    has_log_axis = True

    def why_not(self, model: Model) -> str:
        if not model.parameters:
            return "The bifurcation diagram needs a parameter to vary."
        return why_no_long_run(model, "A bifurcation diagram")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view, across="swept parameter")
        modes = {mode: text for mode, text in _MODES.items() if mode != "attractors" or has_census(model)}
        yield Choice("diagram.mode", "What the diagram shows", modes)
        if has_census(model):
            periods = period_choices(model, "no branches", "branches, period {}")
            yield Choice("diagram.branches", "Branches to continue", periods)
        yield Toggle("log", "log axis")

    def options(self, model: Model, view: View) -> Iterator[Control]:
        samplings = {"auto": "peaks"} if is_continuous(model) else {"auto": "every step", "peaks": "peaks"}
        if is_forced(model):
            samplings["period"] = "once a period"
        yield Choice("diagram.sampling", "Sampling", samplings, caption="Show")
        yield Toggle("diagram.strips", "Strips of exponents and shares")
        if view.diagram.strips and _mode(model, view) == "attractors":
            yield Toggle("diagram.resilience", "Strip of distances to the basins' edges")
        if model.theory.quantities:
            yield Toggle("diagram.markers", "The paper's thresholds")
        yield from tick_options(model, view)

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        request = _request(model, view, size)
        rest = model.without(request.axis.name)
        mode = _mode(model, view)
        if mode == "starts":
            layers = {"base": layer(starts_diagram, rest, request, view.starts, family=SWEEPS)}
        elif mode == "hysteresis":
            layers = {"base": layer(hysteresis_diagram, rest, request, family=SWEEPS)}
        else:
            layers = {"base": layer(attractor_diagram, rest, request, family=SWEEPS)}
        if _has_resilience(model, view):
            columns = request.columns(rest)
            layers["resilience"] = layer(
                resilience_strip, rest, request.axis, columns, view.effort, rank=REFINING, family=SWEEPS
            )
        if _has_branches(model, view):
            period = view.diagram.branches
            arguments = (rest, request.axis, request.variable, request.sampling, period, request.window is not None)
            layers["branches"] = layer(overlays.branches, *arguments, rank=REFINING)
        return layers | tick_layers(model, view)

    def annotations(self, model: Model, view: View) -> Picture:
        settings = view.diagram
        if not settings.markers:
            return Picture()
        return diagram_theory(model, axis_of(model, settings.x, settings.x_range), settings.y)

    def annotations_depend_on(self, model: Model, view: View) -> tuple[Any, ...]:
        return model.without(view.diagram.x), view.diagram

    def strip_count(self, model: Model, view: View) -> int:
        if _has_resilience(model, view):
            return self.most_strips
        return _STRIPS[view.diagram.mode] if view.diagram.strips and has_census(model) else 0

    def lists_findings(self, model: Model, view: View) -> bool:
        return _mode(model, view) == "hysteresis" or _has_branches(model, view)

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        return model.params.get(view.diagram.x), None

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return {"parameters": {view.diagram.x: x}}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        request = _request(model, view, size)
        mode = _mode(model, view)
        columns = request.columns(model)
        if mode == "hysteresis":
            columns = min(columns, MOST_HYSTERESIS_COLUMNS)
        arguments: dict[str, Any] = {"parameter": tuple(request.axis), "variable": request.variable, "columns": columns}
        if not is_continuous(model):
            arguments["keep"] = _KEPT_FOR_MAPS
        if mode == "starts":
            arguments["starts"] = [dict(start) for start in view.starts] or [{}]
        if request.sampling != "auto":
            arguments["sampling"] = request.sampling
        function = "hysteresis" if mode == "hysteresis" else "orbit_diagram"
        calls = [ComputeCall("diagram", function, arguments | effort_argument(view))]
        if _has_branches(model, view):
            branches = {"parameter": tuple(request.axis), "period": view.diagram.branches}
            branches |= {} if has_periods(model) else {"limit_cycles": True}
            calls.append(ComputeCall("branches", "continuation", branches))
        return calls

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        numbers = super().numbers(model, view, size)
        request = _request(model, view, size)
        if not _has_branches(model, view) or request.variable not in model.without_counters().observables:
            return numbers
        rest = model.without(request.axis.name)
        result = JOBS.result(overlays.continuation_recipe(rest, request.axis, view.diagram.branches))
        drawn = overlays.with_cycles_from_beyond(rest, request.axis, result)
        return numbers.merge(dataset(branch_columns(drawn, request.variable, request.sampling), model, {}))


PANE = DiagramPane()
