"""R₀ and the choice of view beside the sliders, and the table of one outbreak."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import xarray as xr

from ...compute.analyses.outbreak import why_no_outbreak
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import Owner
from ...models import Model
from ...models.formulas.latex import name_to_text
from ..dom import Memo, Node, checkbox, flattened, h, problem, typeset
from ..panes.outbreak import STAND_INS, outbreak_numbers
from ..panes.registry import TABLE
from ..pictures.readout import has_readout, readout_recipe
from ..pictures.scales import number
from ..state import PageState
from .chrome import download_menu, help_menu
from .feed import Feed

_NEGLIGIBLE = 1e-8  # of a compartment's peak; less than this at the end only tells when the run stopped


def _table(model: Model, duration: float | None) -> Iterator[Stage[xr.Dataset]]:
    yield Stage(outbreak_numbers(model, duration))


class LiveEpidemic:
    def __init__(self, state: PageState, owner: Owner, wake: Callable[[], None]):
        self.number: Feed[tuple[str, str]] = Feed(owner, wake, patient=True)
        self.table: Feed[xr.Dataset] = Feed(owner, wake, patient=True)
        self._state = state
        self._text = ""
        self._is_put_off = False

    def request(self, picture_is_due: bool) -> None:
        """R₀ waits for a picture that is due at once, which showing the number first would hold up."""
        state = self._state
        model = state.model
        if self._text != model.text:
            self._text = model.text
            self.close()
        recipe = readout_recipe(model) if has_readout(model) else None
        self._is_put_off = picture_is_due and recipe is not None and recipe.key != self.number.result_key
        if not self._is_put_off:
            self.number.update(recipe)
        has_table = state.view.outbreak and TABLE in state.visible and not why_no_outbreak(model)
        self.table.update(Recipe(_table, model, state.view.duration) if has_table else None)

    @property
    def is_holding(self) -> bool:
        return (self.number.is_holding and not self._is_put_off) or self.table.is_holding

    @property
    def condition(self) -> str:
        return "stale" if self.table.is_working else "ready"

    def close(self) -> None:
        self.number.clear()
        self.table.clear()

    def beside_sliders(self) -> list[Node]:
        state = self._state
        has_outbreak = not why_no_outbreak(state.model)
        if not (has_outbreak or has_readout(state.model)):
            return []
        text, notes = self.number.result or ("R₀ = …" if has_readout(state.model) else "", "")
        if self.number.error:
            text = "No R₀"
            notes = self.number.error
        readout = h("b.stale" if self.number.is_working or self._is_put_off else "b", text)
        if notes:
            readout = h("details", h("summary", readout), h("p.about", typeset(notes)))
        switch = h("label.row.not-presented", checkbox(state.view.outbreak, ("set", "outbreak")), "one outbreak")
        return [h("div.reproduction", h("div.grow", readout), has_outbreak and switch)]

    def table_region(self, memo: Memo) -> list[Node]:
        state = self._state
        feed = self.table
        definition = STAND_INS[TABLE]
        refusal = definition.why_not(state.model)
        shown = state.view.diagram.y

        def build() -> list[Node]:
            data = None if refusal or feed.error else feed.result
            tools = h("div.tools", download_menu(definition, ("csv", "nc")), help_menu(definition))
            grid = data is not None and data.attrs["status"] == "ok" and _grid(state.model, data, shown)
            waiting = data is None and h("p.muted", "computing…")
            rows = h("div.rows", h("p.muted", refusal) if refusal else problem(feed.error) or grid or waiting)
            remarks = h("div.remarks", data is not None and _remarks(data), problem(state.problems.get(TABLE, "")))
            return [h("div.body", h("div.scroll.sheet", rows, remarks, tabindex=0), tools)]

        return memo(
            "outbreak table", (state.base, feed.result_key, feed.error, shown, state.problems.get(TABLE)), build
        )


def _grid(model: Model, data: xr.Dataset, shown: str) -> Node:
    headings = ("Peak", f"Time of peak ({model.time_unit})" if model.time_unit else "Time of peak", "At the end")
    rows = []
    for name in dict.fromkeys([shown, *model.infected, *model.states]):
        place = model.observables.index(name)
        peak, time, final = (float(data[measure].values[place]) for measure in ("peak", "peak_time", "final"))
        is_over = data.attrs["is_over"]
        cells = (
            number(peak, 5),
            "at the end" if time > 0 and math.isclose(final, peak, rel_tol=_NEGLIGIBLE) else number(time, 5),
            "0" if is_over and abs(final) < _NEGLIGIBLE * abs(peak) else number(final, 5),
        )
        columns = (h("td", cell, data_heading=heading) for cell, heading in zip(cells, headings, strict=True))
        rows.append(h("tr", h("td", typeset(name_to_text(name))), columns))
    head = h("tr", (h("th", heading) for heading in ("Outbreak", *headings)))
    return h("table", h("thead", head), h("tbody", rows), aria_label="Outbreak")


def _remarks(data: xr.Dataset) -> list[Node]:
    attrs = data.attrs
    if attrs["status"] != "ok":
        return [h("p", f"The orbit {attrs['status']}, so it has no measures. Set a shorter duration.")]
    size = "final_size" in attrs and h(
        "p", h("b", f"Final size {number(attrs['final_size'], 5)}. "), "That is the sum of all new infections."
    )
    end = (
        "The epidemic was followed to its end."
        if attrs["is_over"]
        else f"Measured until t = {number(attrs['duration'])}."
    )
    return flattened([size, h("p", end)])
