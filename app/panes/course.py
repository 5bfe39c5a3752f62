"""The course of one epidemic: all compartments over time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import xarray as xr

from ...compute import trajectory
from ...compute.analyses.outbreak import why_no_outbreak
from ...models import Model
from ...models.presentation.view import View
from ..pictures.abilities import is_continuous
from ..pictures.outbreak import course, course_duration
from ..pictures.picture import Size
from .base import Layers, PicturePane, beyond_limit, layer
from .calls import ComputeCall
from .controls import Control, TextBox, Toggle

_MOST_PERIODS = 100_000  # steps of a map, or forcing periods


class CoursePane(PicturePane):
    name = "course"
    title = "Epidemic"
    help = (
        "Every compartment from the start, over the time that the epidemic takes. Dotted lines mark dated events.",
        "Compartments that would be too small to see are multiplied by the factor in the legend."
        " The start is under Numerical settings, and the duration in this pane's options.",
    )
    place = "left"
    has_log_axis = True

    def why_not(self, model: Model) -> str:
        return why_no_outbreak(model)

    def check_limits(self, model: Model, view: View) -> None:
        period = model.forcing_period if is_continuous(model) else 1.0
        end = max(view.duration or 0.0, view.course.x_range[1] if view.course.x_range else 0.0)
        if period and end > _MOST_PERIODS * period:
            raise beyond_limit(f"On a page this epidemic can be followed until t = {_MOST_PERIODS * period:g}.")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        if model.infected:
            yield Toggle("course.infected_only", "infected only")
        yield Toggle("log", "log axis")

    def options(self, model: Model, view: View) -> Iterator[Control]:
        yield TextBox("duration", "Measure until t =")

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        return {"base": layer(course, model, view.course, view.duration, view.log)}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        # The epidemic's own time takes a run to find, which the event loop cannot wait for.
        is_given = view.course.x_range or view.duration
        arguments = {"duration": course_duration(model, view.course, view.duration)} if is_given else {}
        return [ComputeCall("course", "trajectory", arguments)]

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        return trajectory(replace(model, step=None), duration=course_duration(model, view.course, view.duration))


PANE = CoursePane()
