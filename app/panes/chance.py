"""The chance that each attractor keeps its disease, against the size of the population."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ...compute.analyses.stochastic.population import horizon_of, size_for
from ...compute.analyses.stochastic.process import why_no_runs
from ...models import Model
from ...models.presentation.view import View
from ..pictures.abilities import has_census, why_no_census
from ..pictures.chance import CHART_RUNS, persistence_chart, populations_in
from ..pictures.picture import Size
from ..pictures.population import has_runs
from .base import Layers, PicturePane, beyond_limit, layer
from .calls import ComputeCall
from .controls import Control, TextBox

_MOST_PERIODS = 10_000


class ChancePane(PicturePane):
    name = "chance"
    title = "Persistence"
    help = (
        "Real people fall ill one at a time, so an infection can vanish by chance when few have it. Each point is the"
        " share of runs that start on an attractor and still have the disease after the chosen time.",
        "The population at which half of them last is the critical community size. It is large for an attractor with"
        " deep troughs. Click to set the population, which adds runs to the time series, the portrait and the table.",
    )

    def heading(self, model: Model, view: View) -> str:
        return "Critical community size"

    def is_offered(self, model: Model) -> bool:
        return has_runs(model) and has_census(model) and model.prevalence is not None

    def why_not(self, model: Model) -> str:
        return why_no_runs(model) or why_no_census(model, "The persistence of attractors")

    def check_limits(self, model: Model, view: View) -> None:
        if view.chance.horizon and model.forcing_period and view.chance.horizon > _MOST_PERIODS * model.forcing_period:
            raise beyond_limit(f"On a page, runs last at most {_MOST_PERIODS:,} forcing periods.")

    def controls(self, model: Model, view: View) -> Iterator[Control]:
        if view.chance.population is None:  # with one, the sidebar has this box
            yield TextBox("chance.horizon", f"Within ({model.time_unit or 't'})")

    def layers(self, model: Model, view: View, size: Size) -> Layers:
        chosen = view.chance
        return {"base": layer(persistence_chart, model, chosen.x_range, chosen.y_range, chosen.horizon, view.effort)}

    def lists_findings(self, model: Model, view: View) -> bool:
        return True

    def pointer(self, model: Model, view: View) -> tuple[float | None, float | None]:
        return view.chance.population, None

    def click(self, model: Model, view: View, x: float, y: float) -> Mapping[str, Any]:
        return {"chance": {"population": max(1, round(float(f"{x:.2g}")))}}

    def calls(self, model: Model, view: View, size: Size) -> list[ComputeCall]:
        arguments = {
            "sizes": [size_for(model, population) for population in populations_in(view.chance.x_range).tolist()],
            "duration": horizon_of(model, view.chance.horizon),
            "runs": CHART_RUNS,
            "moves": False,
        }
        return [ComputeCall("chances", "survival", arguments)]


PANE = ChancePane()
