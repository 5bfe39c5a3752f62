"""The parameter plane: one measure of the long run over two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute.analyses.plane import MEASURE_NAMES
from ...compute.common.arguments import Axis
from ...compute.common.results import provenance
from ...compute.jobs.scheduler import REFINING
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.core.admissible import admissible
from ...models.formulas.latex import name_to_text
from ...models.presentation.panes import MAX_CYCLE_PERIOD
from ...models.presentation.view import View
from ..pictures import overlays
from ..pictures.abilities import has_bifurcation_curves, has_periods, is_continuous, why_no_census
from ..pictures.bifurcation_names import appearance
from ..pictures.coefficients import coefficient_picture, coefficient_recipe
from ..pictures.images import plane_picture
from ..pictures.picture import Size
from ..pictures.shared import axes_of, plane_recipe
from .base import Layers, PicturePane, layer
from .bifurcation_numbers import curve_columns
from .calls import ComputeCall, effort_argument
from .controls import Choice, Control, Toggle
from .datasets import dataset
from .reproduction import threshold_layers, threshold_options

_CENSUS_MEASURES = ("attractors", "periodic_share")  # these run many starts in each cell


def _has_curves(model: Model, view: View) -> bool:
    return view.plane.curves and has_bifurcation_curves(model)


def _curve_periods(model: Model, view: View) -> range:
    longest = view.plane.periods if has_periods(model) else 1
    return range(1, longest + 1 if _has_curves(model, view) else 1)


def _coefficient_kinds(model: Model) -> tuple[str, ...]:
    return ("flip", "neimark-sacker") if has_periods(model) else ("hopf",)


def _other_parameters(model: Model, view: View) -> list[str]:
    return [name for name in model.parameters if name not in (view.plane.x, view.plane.y)]


def _coefficient_arguments(model: Model, view: View) -> tuple[Model, Axis, Axis, str, str]:
    """A choice that does not suit the model or the axes gives way to the first that does."""
    x, y = axes_of(model, view.plane)
    others = _other_parameters(model, view) or [x.name]  # which the analysis refuses, with the reason
    over = view.plane.over if view.plane.over in others else others[0]
    kinds = _coefficient_kinds(model)
    kind = view.plane.bifurcation if view.plane.bifurcation in kinds else kinds[0]
    return model.without(x.name, y.name, over), x, y, over, kind


def _regions(model: Model, view: View, size: Size) -> xr.Dataset:
    """1 where each chosen condition of the paper holds, and 0 elsewhere."""
    x, y = axes_of(model, view.plane)
    coords = {y.name: y.centres(size[1]), x.name: x.centres(size[0])}
    across, up = np.meshgrid(coords[x.name], coords[y.name])
    given = {x.name: across, y.name: up}
    values = model.theory.values(model, given)
    allowed = admissible(model, given)
    regions = {"within_limits": allowed}
    regions |= {name: model.theory.holds(name, values) & allowed for name in view.plane.regions}
    arrays = {name: xr.DataArray(inside.astype(np.int8), coords, tuple(coords)) for name, inside in regions.items()}
    return dataset(arrays, model, provenance(model, x=x, y=y, shape=size[::-1]))


class PlanePane(PicturePane):
    name = "plane"
    title = "Parameter plane"
    short_title = "Plane"
    help = (
        "Each pixel is the model at one pair of parameter values, coloured by the chosen measure. For the Lyapunov"
        " exponent, blue is regular, white is on the edge and red is chaos.",
        "The picture sharpens as you watch. Click to set both sliders, and the other panes show what happens there.",
    )
    place = "square"
    swaps_axes = True

    def why_not(self, model: Model) -> str:
        if reason := why_no_census(model, "A plane of verdicts"):
            return reason
        return "" if len(model.parameters) >= 2 else "The parameter plane needs two parameters to vary."

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield from self.axis_controls(model, view)
        measures = dict(MEASURE_NAMES)
        if model.theory.conditions or view.plane.measure == "theory":
            measures["theory"] = "The paper's regions"
        if len(model.parameters) > 2:
            measures["coefficient"] = "Normal-form coefficient"
        yield Choice("plane.measure", "Measure", measures)

    def options(self, model: Model, view: View) -> Iterator[Control]:
        if view.plane.measure == "coefficient":
            kinds = {kind: appearance(kind).name for kind in _coefficient_kinds(model)}
            yield Choice("plane.bifurcation", "The bifurcation whose coefficient is shown", kinds, caption="Of the")
            names = {name: name_to_text(name) for name in _other_parameters(model, view)}
            yield Choice("plane.over", "The parameter that is moved to the bifurcation", names, caption="Met in")
        if has_bifurcation_curves(model):
            yield Toggle("plane.curves", "Bifurcation curves")
        if _has_curves(model, view) and has_periods(model):
            periods = {period: f"up to period {period}" for period in range(1, MAX_CYCLE_PERIOD + 1)}
            yield Choice("plane.periods", "Cycles whose curves are drawn", periods, caption="Curves")
        yield from threshold_options(model)
        for name, condition in model.theory.conditions.items():
            if condition.when is not None:
                yield Toggle("plane.regions", condition.title, member=name)

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        x, y = axes_of(model, view.plane)
        rest = model.without(x.name, y.name)
        if view.plane.measure == "coefficient":
            base = layer(coefficient_picture, *_coefficient_arguments(model, view))
        else:
            base = layer(plane_picture, rest, x, y, view.plane.measure, view.plane.regions, size, view.effort)
        layers = {"base": base}
        if _has_curves(model, view):
            layers["curves"] = layer(overlays.curves, rest, x, y, view.plane.periods, rank=REFINING)
        return layers | threshold_layers(model, view)

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        return model.params.get(view.plane.x), model.params.get(view.plane.y)

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return {"parameters": {view.plane.x: x, view.plane.y: y}}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        if view.plane.measure in ("theory", "coefficient"):
            return []
        x, y = axes_of(model, view.plane)
        window = {"x": tuple(x), "y": tuple(y)}
        arguments = {**window, "shape": size[::-1], "measure": view.plane.measure, **effort_argument(view)}
        calls = [ComputeCall("plane", "parameter_plane", arguments)]
        for period in _curve_periods(model, view):
            name, chosen = ("curves", {}) if period == 1 else (f"curves_{period}", {"period": period})
            calls.append(ComputeCall(name, "bifurcation_curves", window | chosen))
        return calls

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        x, y = axes_of(model, view.plane)
        rest = model.without(x.name, y.name)
        curves = [JOBS.result(overlays.curves_recipe(rest, x, y, period)) for period in _curve_periods(model, view)]
        return self._image_numbers(model, view, size).merge(dataset(curve_columns(curves), model, {}))

    def _image_numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        measure = view.plane.measure
        if measure == "theory":
            return _regions(model, view, size)
        if measure == "coefficient":
            return JOBS.result(coefficient_recipe(*_coefficient_arguments(model, view)))
        x, y = axes_of(model, view.plane)
        plane = JOBS.result(plane_recipe(model.without(x.name, y.name), x, y, size, measure, view.effort))
        return dataset({measure: plane.rename(None)}, model, plane.attrs).reset_coords()

    def thumbnail_coarseness(self, model: Model, view: View) -> int:
        # Each cell is a run of its own, and a flow's cells take a thousand times as long as a map's.
        coarseness = 8 if is_continuous(model) else 2
        return 2 * coarseness if view.plane.measure in _CENSUS_MEASURES else coarseness


PANE = PlanePane()
