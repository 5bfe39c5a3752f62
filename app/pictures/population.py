"""When the page shows stochastic runs, and how it words their time."""

from __future__ import annotations

from ...compute.analyses.stochastic.process import why_no_runs
from ...models import Model
from ...models.presentation.view import View


def has_runs(model: Model) -> bool:
    return not why_no_runs(model)


def shows_runs(model: Model, view: View) -> bool:
    return view.chance.population is not None and has_runs(model)


def time_text(model: Model, time: float) -> str:
    return f"{time:g} {model.time_unit}" if model.time_unit else f"t = {time:g}"
