"""The least one-off change that moves the system from one attractor to another."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from ...compute.common.results import to_json
from ...compute.jobs.scheduler import REFINING
from ...compute.jobs.service import JOBS
from ...models import Model, ModelError
from ...models.formulas.latex import name_to_text
from ...models.presentation.view import View
from ..pictures.abilities import why_no_census
from ..pictures.intervention import PushRequest, intervention_picture, push_arrow, ranking_variable, search_recipe
from ..pictures.picture import Size
from ..pictures.shared import axes_of
from .base import Layers, PicturePane, layer
from .calls import ComputeCall, effort_argument
from .controls import AttractorChoice, Choice, Control, Toggle

_ERRORS = (0.001, 0.01, 0.02, 0.05, 0.1)


class _Code(str):
    """An argument that a script spells out as it is."""

    def __repr__(self) -> str:
        return str(self)


def _attractor_code(model: Model, row: int, extreme: str) -> _Code:
    by_peak = f"{extreme}(attractors, key=lambda attractor: attractor.maximum[{ranking_variable(model)!r}])"
    return _Code(f"attractors[{row - 1}]" if row else by_peak)


def arrow_layers(model: Model, view: View, size: Size) -> Layers:
    """The push on the basins, while this pane is open."""
    if InterventionPane.name not in view.panes:
        return {}
    request = PushRequest.of(view.intervention, view.effort)
    return {"push": layer(push_arrow, model, request, *axes_of(model, view.basins), size, rank=REFINING)}


class InterventionPane(PicturePane):
    name = "intervention"
    title = "Intervention"
    help = (
        "The least one-off change of state that takes the epidemic from one attractor into the basin of another, and"
        " the best moment for it. Leave the direction open, or take from one state and give to another, as a round of"
        " vaccination does. Sizes are in units of the states' ranges.",
        "The very least push ends on the basin's edge, and where basins are finely mixed it works only by luck. So the"
        " pictures show the least that still works in 95% of tries, when it and the state are a little off.",
    )
    has_log_axis = True

    def is_offered(self, model: Model) -> bool:
        return False  # only the census can tell, so the table offers it

    def why_not(self, model: Model) -> str:
        return why_no_census(model, "An intervention")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        yield AttractorChoice("intervention.source", "Attractor to leave", "from", automatic="highest peak")
        yield AttractorChoice("intervention.target", "Attractor to reach", "to", automatic="lowest peak")
        states = {name: name_to_text(name) for name in model.states}
        chosen = view.intervention
        for key, other, word in (("take", chosen.give, "take from"), ("give", chosen.take, "give to")):
            choices = {"": "none" if other else "any", **states}
            yield Choice(f"intervention.{key}", f"State to {word}", choices, caption=word)
        if len(model.without_counters().states) > 1:
            yield Choice(
                "intervention.shows", "What the pane shows", {"series": "over time", "basins": "on its basins"}
            )

    def options(self, model: Model, view: View) -> Iterator[Control]:
        errors = {error: f"{100 * error:g}%" for error in sorted({*_ERRORS, view.intervention.error})}
        yield Choice("intervention.error", "Error of the state and the push", errors, caption="Errors of")
        if view.intervention.shows == "series":
            variables = {name: name_to_text(name) for name in model.without_counters().observables}
            yield Choice("intervention.y", f"{self.title}: vertical axis", variables, caption="Show")
            yield Toggle("log", "Log axis")

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        request = PushRequest.of(view.intervention, view.effort)
        return {"base": layer(intervention_picture, model, request, view.intervention, view.log, size)}

    def lists_findings(self, model: Model, view: View) -> bool:
        return True

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        request = PushRequest.of(view.intervention, view.effort)
        arguments = {
            "source": _attractor_code(model, request.source, "max"),
            "target": _attractor_code(model, request.target, "min"),
            "direction": request.direction,
            "error": request.error,
        }
        effort = effort_argument(view)
        return [
            ComputeCall("attractors", "attractors", effort),
            ComputeCall("push", "smallest_intervention", arguments | effort),
        ]

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        result = JOBS.result(search_recipe(model, PushRequest.of(view.intervention, view.effort)))
        if result is None:
            raise ModelError("No push was found, so there are no numbers. Try another direction.")
        push = result.robust or result
        return push.series.assign_attrs(result.attrs, change=to_json(push.change), size=push.size, time=push.time)


PANE = InterventionPane()
