"""The box-and-arrow diagram of a model that is written as transitions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...models import Model
from ...models.formulas.expression import Name, Number
from ...models.formulas.latex import name_to_text
from ...models.presentation.view import View
from ..dom import Node, h, typeset
from ..pictures.boxes import box_diagram, formula_text, svg_bytes
from .base import TextPane


def _drawn(model: Model) -> Iterator[Stage[Node]]:
    """A job, as the time to lay out the labels grows with the square of their number."""
    yield Stage(box_diagram(model))


class BoxesPane(TextPane):
    name = "boxes"
    title = "Boxes"
    help = (
        "Each box is a compartment, and each arrow a flow of individuals, with its whole rate. Red boxes hold the"
        " infected, and red arrows are new infections. An arrow with a loose end comes from outside the model's states,"
        " as births do, or leaves them.",
    )
    file_kinds = ("svg",)

    def heading(self, model: Model, view: View) -> str:
        return "Boxes and arrows"

    def is_offered(self, model: Model) -> bool:
        return bool(model.transitions)

    def why_not(self, model: Model) -> str:
        return "" if model.transitions else "Boxes and arrows are drawn for a model that is written as [transitions]."

    def recipes(self, model: Model, view: View) -> dict[str, Recipe[Any]]:
        return {"drawing": Recipe(_drawn, model)}

    def content(self, model: Model, view: View, results: Mapping[str, Any]) -> list[Node]:
        rows = []
        for name, entry in model.transitions.items():
            way = " → ".join(name_to_text(end) if end else "" for end in (entry.source, entry.target))
            rows.append(h("tr", h("td", name), h("td", typeset(way)), h("td", typeset(formula_text(entry.rate)))))
        further = [
            name_to_text(name)
            for name, written in model.written_equations.items()
            if written not in (Number(0.0), Name(name))
        ]
        note = further and h(
            "p.muted", f"The equations of {', '.join(further)} have further terms, which are not drawn."
        )
        drawing = h("div.drawing", results.get("drawing"), tabindex=0)  # a long chain scrolls, to stay legible
        return [h("div", drawing, note, h("table", h("tbody", rows), aria_label="Transitions"))]

    def drawing(self, model: Model) -> bytes:
        return svg_bytes(model)


PANE = BoxesPane()
