"""What the model's paper proves, at the sliders' values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...compute.jobs.recipe import Recipe
from ...models import Model
from ...models.presentation.view import View
from ..dom import Node, flattened, h, typeset
from ..pictures.picture import Size
from ..pictures.scales import number
from ..pictures.theory import quantity_label
from .base import TextPane
from .reproduction import sensitivity_numbers, theory_recipes, theory_section

_DIGITS = 7  # as many as papers print


def _quantities(model: Model, values: Mapping[str, Any]) -> list[Node]:
    rows = []
    for name, quantity in model.theory.quantities.items():
        if quantity.about:
            label = h("b", typeset(quantity_label(name, quantity)))
            value = number(float(values[name]), _DIGITS) if np.isfinite(values[name]) else "none"
            rows.append(h("tr", h("td", label), h("td", value), h("td.muted", typeset(quantity.about))))
    return [h("h3", "At these parameters"), h("table", h("tbody", rows))] if rows else []


def _conditions(model: Model, values: Mapping[str, Any]) -> list[Node]:
    theory = model.theory
    applying = []
    others = []
    for name, condition in theory.conditions.items():
        title = [h("b", typeset(condition.title)), condition.source and h("span.muted", f" ({condition.source})")]
        if not theory.holds(name, values):
            others.append(h("p.condition.off", title, condition.counterexample and " Fails as printed."))
        elif condition.counterexample:
            words = f" Its conditions are met, but the statement fails as printed. {condition.counterexample}"
            applying.append(h("p.condition.wrong", title, typeset(words)))
        else:
            applying.append(h("p.condition", title, " ", typeset(theory.statement(name, values))))
    return flattened(
        [applying and [h("h3", "Applies now"), applying], others and [h("h3", "Does not apply now"), others]]
    )


class TheoryPane(TextPane):
    name = "theory"
    title = "Theory"
    help = (
        "What the model's paper proves, evaluated at the sliders' values. Its thresholds are also marked on the"
        " bifurcation diagram, and its regions can be drawn on the parameter plane.",
        "R₀ is the number of cases that one case causes where nobody else is infected. It is computed from the"
        " equations, for any model that names its infected states.",
    )

    def recipes(self, model: Model, view: View) -> dict[str, Recipe[Any]]:
        return theory_recipes(model)

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        return sensitivity_numbers(model)

    def content(self, model: Model, view: View, results: Mapping[str, Any]) -> list[Node]:
        values = model.theory.values(model)
        quantities = _quantities(model, values)
        conditions = _conditions(model, values)
        reproduction, bars = theory_section(model, results.get("R0"))
        if not quantities and not conditions and not reproduction:
            quantities = [h("p.muted", "This model's file declares no [quantities] or [conditions].")]
        return [h("div", reproduction, quantities, h("p.muted", model.source)), h("div", bars, conditions)]


PANE = TheoryPane()
