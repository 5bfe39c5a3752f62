"""The basins of attraction: where each start in a slice of two states ends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute import OUTCOMES
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.formulas.latex import name_to_text
from ...models.presentation.view import View
from ..pictures.abilities import is_continuous, why_no_census
from ..pictures.arrival import basins_with_arrival
from ..pictures.images import basin_picture
from ..pictures.picture import Marks, Picture, Size
from ..pictures.shared import axes_of, basins_recipe, names_of
from .base import Layers, PicturePane, layer
from .calls import ComputeCall, effort_argument
from .controls import Control, Toggle
from .datasets import dataset
from .intervention import arrow_layers
from .state_space import cycle_layers, cycle_options, launch_at


class BasinsPane(PicturePane):
    name = "basins"
    title = "Basins of attraction"
    short_title = "Basins"
    help = (
        "Each pixel is a starting state, coloured by the attractor that it ends on. All the starts of one colour"
        " are that attractor's basin, as all the land that drains to a river is its basin.",
        "Where colours are finely mixed, a tiny error in the start changes the future. Zoom in to see whether the"
        " mixing goes on, and click to launch an orbit.",
        "Shaded by the time to arrive, a basin is paler where orbits take longer to come near their attractor.",
    )
    place = "right"
    swaps_axes = True

    def why_not(self, model: Model) -> str:
        if reason := why_no_census(model, "A slice of starts"):
            return reason
        if len(model.without_counters().states) < 2:
            return "Basins are drawn over two states, and this model has one. The table gives each attractor's share."
        return ""

    def options(self, model: Model, view: View) -> Iterator[Control]:
        yield from cycle_options(model, view, self.title)
        yield Toggle("basins.arrival", "Shade by the time to arrive")

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        x, y = axes_of(model, view.basins)
        base = layer(basins_with_arrival if view.basins.arrival else basin_picture, model, x, y, size, view.effort)
        return {"base": base} | cycle_layers(model, view, x.name, y.name) | arrow_layers(model, view, size)

    def annotations(self, model: Model, view: View) -> Picture:
        """A cross at each launched start."""
        names = (view.basins.x, view.basins.y)
        marks = []
        for start in view.starts:
            values = model.resolve(start, names)
            x, y = (np.ravel(values[name]) for name in names)
            where = ", ".join(f"{name_to_text(name)} = {float(values[name]):.4g}" for name in names)
            marks.append(Marks(x, y, shape="x", size=11, note=f"start: {where}"))
        return Picture(marks=tuple(marks))

    def annotations_depend_on(self, model: Model, view: View) -> tuple[Any, ...]:
        return view.starts, view.basins

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return launch_at(model, view, {view.basins.y: y, view.basins.x: x})

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        x, y = axes_of(model, view.basins)
        arguments = {"x": tuple(x), "y": tuple(y), "shape": size[::-1]}
        return [ComputeCall("basins", "basins", arguments | effort_argument(view))]

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        result = JOBS.result(basins_recipe(model, *axes_of(model, view.basins), size, view.effort))
        # Other outcomes have the labels −1, −2 and so on, which count from the end.
        names = np.array([*names_of(result.attractors), *reversed(OUTCOMES.values())], dtype=object)
        labels = result.labels.rename(None)
        return dataset({"label": labels, "outcome": labels.copy(data=names[labels.values])}, model, result.attrs)

    def thumbnail_coarseness(self, model: Model, view: View) -> int:
        return 3 if is_continuous(model) else 1


PANE = BasinsPane()
