"""What stands in for the diagram, the plane and the table while a view shows one outbreak."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute.analyses.outbreak import has_final_size, measure_one, why_no_outbreak
from ...compute.analyses.outbreak_scan import MEASURE_NAMES
from ...compute.common.outcomes import status_text
from ...compute.common.results import provenance
from ...models import Model
from ...models.formulas.latex import name_to_text
from ...models.presentation.view import View
from ..pictures.outbreak import COLUMNS, measures_picture, outbreak_plane_picture, plane_shape
from ..pictures.picture import Picture, Size
from ..pictures.shared import axes_of, axis_of
from ..pictures.theory import diagram_theory
from .base import Layers, Pane, PicturePane, layer
from .calls import ComputeCall
from .controls import Choice, Control
from .reproduction import threshold_layers, threshold_options, tick_layers, tick_options


def _duration_argument(view: View) -> dict[str, float]:
    return {"duration": view.duration} if view.duration else {}


def _adds_up(model: Model, view: View) -> bool:
    return view.diagram.y not in model.without_counters().observables


class OutbreakDiagramPane(PicturePane):
    name = "diagram"
    title = "Outbreak measures"
    help = (
        "Each value of the parameter is one epidemic from the same start. The curves give its peak, its final size,"
        " which is the sum of all new infections, and the time of the peak.",
        "Click to move the slider there. The options can mark the axis in R₀.",
    )
    most_strips = 2
    strip_height = 17
    has_log_axis = True

    def why_not(self, model: Model) -> str:
        return why_no_outbreak(model) or ("" if model.parameters else "These curves need a parameter to vary.")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view, across="swept parameter")

    def options(self, model: Model, view: View) -> Iterator[Control]:
        yield from tick_options(model, view)

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        settings = view.diagram
        axis = axis_of(model, settings.x, settings.x_range)
        rest = model.without(axis.name)
        base = layer(measures_picture, rest, axis, settings.y, settings.y_range, view.duration, view.log)
        return {"base": base, **tick_layers(model, view)}

    def annotations(self, model: Model, view: View) -> Picture:
        """The file's thresholds. Its formulas give final values, which are peaks only for a variable that adds up."""
        settings = view.diagram
        if not settings.markers:
            return Picture()
        theory = diagram_theory(model, axis_of(model, settings.x, settings.x_range), settings.y)
        return theory if _adds_up(model, view) else Picture(rules=theory.rules)

    def strip_count(self, model: Model, view: View) -> int:
        """What only adds up peaks whenever the run ends, so the time of its peak is left out."""
        return 1 if _adds_up(model, view) else self.most_strips

    def annotations_depend_on(self, model: Model, view: View) -> tuple[Any, ...]:
        return model.without(view.diagram.x), view.diagram

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        return model.params.get(view.diagram.x), None

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return {"parameters": {view.diagram.x: x}}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        axis = axis_of(model, view.diagram.x, view.diagram.x_range)
        arguments = {"parameter": tuple(axis), "columns": COLUMNS, "variable": view.diagram.y}
        return [ComputeCall("measures", "outbreak_diagram", arguments | _duration_argument(view))]


def _measures(model: Model) -> dict[str, str]:
    return {name: text for name, text in MEASURE_NAMES.items() if name != "final_size" or has_final_size(model)}


class OutbreakPlanePane(PicturePane):
    name = "plane"
    title = "Parameter plane"
    help = (
        "Each pixel is one epidemic from the same start, coloured by its peak, the time of its peak or its final size.",
        "Click to set both sliders, and the other panes show that epidemic.",
    )
    place = "square"
    swaps_axes = True

    def why_not(self, model: Model) -> str:
        few = "The parameter plane needs two parameters to vary."
        return why_no_outbreak(model) or ("" if len(model.parameters) >= 2 else few)

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view)
        yield Choice("plane.outbreak_measure", "Measure", _measures(model))

    def options(self, model: Model, view: View) -> Iterator[Control]:
        names = {name: name_to_text(name) for name in model.observables}
        yield Choice("diagram.y", "Variable to measure", names, caption="Peak and final value of")
        yield from threshold_options(model)

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        x, y = axes_of(model, view.plane)
        measure = view.plane.outbreak_measure if view.plane.outbreak_measure in _measures(model) else "peak"
        rest = model.without(x.name, y.name)
        base = layer(outbreak_plane_picture, rest, x, y, size, measure, view.diagram.y, view.duration)
        return {"base": base, **threshold_layers(model, view)}

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        return model.params.get(view.plane.x), model.params.get(view.plane.y)

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return {"parameters": {view.plane.x: x, view.plane.y: y}}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        x, y = axes_of(model, view.plane)
        arguments = {"x": tuple(x), "y": tuple(y), "shape": plane_shape(size), "variable": view.diagram.y}
        return [ComputeCall("plane", "outbreak_plane", arguments | _duration_argument(view))]

    def thumbnail_coarseness(self, model: Model, view: View) -> int:
        return 2


def outbreak_numbers(model: Model, duration: float | None) -> xr.Dataset:
    """The peak, its time and the final value of each state and definition."""
    measures = measure_one(model, duration)
    count = len(model.observables)
    columns = {name: ("variable", getattr(measures, name)[0, :count]) for name in ("peak", "peak_time", "final")}
    attrs = {
        **provenance(model, duration=duration),
        "duration": float(measures.duration[0]),
        "is_over": int(measures.is_over[0]),
        "status": status_text(int(measures.status[0])),
    }
    whole = {"final_size": float(measures.final_size[0])} if has_final_size(model) and not measures.status[0] else {}
    return xr.Dataset(columns, coords={"variable": np.array(model.observables, dtype=object)}, attrs=attrs | whole)


class OutbreakTablePane(Pane):
    name = "table"
    title = "Outbreak"
    help = (
        "The highest value of each compartment, when it is reached, and the value at the end. The final size is the sum"
        " of all new infections, in which a person who is infected twice counts twice.",
    )
    place = "foot"

    def why_not(self, model: Model) -> str:
        return why_no_outbreak(model)

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        return [ComputeCall("epidemic", "outbreak", _duration_argument(view))]

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        return outbreak_numbers(model, view.duration)


STAND_INS: dict[str, Pane] = {
    pane.name: pane for pane in (OutbreakDiagramPane(), OutbreakPlanePane(), OutbreakTablePane())
}
