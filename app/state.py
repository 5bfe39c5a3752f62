"""What one page is showing, and every change that a user can make to it. It knows no browser."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..models import Model, ModelError
from ..models.errors import require_known
from ..models.presentation.view import View, plain_view
from ..models.reading.fields import Range
from .library import Library, shipped
from .limits import check_view
from .links import Link, read_link, write_link
from .panes.registry import ALL_PANES, PICTURE_PANES, TABLE, TABS, beside_the_tab, picture_in, picture_pane, tab_of

_DIGITS_OF_A_SPAN = 4  # no screen has more than ten thousand pixels across
_MOST_NOTICES = 12


def nested(control: str, value: Any) -> dict[str, Any]:
    """A control's name, such as diagram.x, and its value, as changes to a view."""
    table, _, key = control.partition(".")
    return {table: {key: value} if key else value}


def rounded(value: float, span: float) -> float:
    """A value from a click or a zoom, without the digits that are finer than a pixel."""
    return round(value, math.ceil(-math.log10(span)) + _DIGITS_OF_A_SPAN)


def _rounded_window(low: float, high: float) -> list[float]:
    span = high - low
    # On a log axis the lower end can be far smaller than the span, and must keep its own digits.
    return [rounded(low, min(span, low) if low > 0 else span), rounded(high, span)]


class PageState:
    """A change that is refused leaves the view as it was, and a message in `problems` under its control's name.

    `base` is the model as its file has it, and `model` has the view applied.
    """

    def __init__(self, library: Library):
        self.library = library
        self.problems: dict[str, str] = {}
        self.typed: dict[str, str] = {}  # refused text, which stays in its box
        self.notices: list[str] = []
        self.preset = ""
        self.lesson_step: int | None = None
        self.dark = False
        self.presenting = False
        self.editing = False
        self.compact = False  # the screen has room for one pane only
        self.touch = False  # fingers, and not a mouse
        self.solo = ""  # a pane that fills the page
        self.dialog = ""
        self.own_model: Model | None = None  # the last one that the library does not offer
        self.base = library.default
        self.model = self.base
        self.view = self.base.view
        self._own_view = self.view
        self.choose_model(library.default.name)

    def _show(self, base: Model, view: View) -> None:
        model = view.apply(base)
        check_view(model, view)
        self.base = base
        self.view = view
        self.model = model
        self.problems = {}
        self.typed = {}

    def open(self, base: Model, view: View, preset: str = "") -> None:
        """Show another view. Any part of it that is beyond the page's limits is left out, with a notice."""
        self.notices = []
        if self.base is self.own_model:
            self._own_view = self.view
        try:
            self._show(base, view)
        except ModelError:
            plain = plain_view(base)
            view, problems = plain.changed_where_valid(base, view.differences(plain), check_view)
            self._show(base, view)
            self.notices = list(map(str, problems))
        self.preset = preset
        self.lesson_step = None
        self.solo = ""
        if not self.library.offers(base):
            self.own_model = base

    def choose_model(self, name: str) -> None:
        model = self.library.named(name)
        self.open(model, self.library.opening_view(model))

    def choose_own_model(self) -> None:
        """Back to the user's own model, as it was left."""
        if self.own_model is not None and self.own_model is not self.base:
            self.open(self.own_model, self._own_view)

    def _preset_view(self, name: str) -> View:
        presets = self.base.presets
        return presets[require_known(name, presets, "a preset")].view if name else self.library.opening_view(self.base)

    def choose_preset(self, name: str) -> None:
        self.open(self.base, self._preset_view(name), name)

    def go_to_step(self, index: int) -> None:
        if 0 <= index < len(self.base.lesson):
            self.open(self.base, self.base.lesson[index].view)
            self.lesson_step = index

    def replace_model(self, base: Model) -> None:
        """Take an edited model, and keep as much of the view as still fits it."""
        old = self.base
        view = base.view
        if list(old.variables) == list(base.variables) and old.view == base.view and old.kind == base.kind:
            changes = self.view.differences(old.view)
            edited = {
                name for name, entry in base.variables.items() if entry.expression != old.variables[name].expression
            }
            for table in {"parameters", "start"} & changes.keys():
                changes[table] = {name: value for name, value in changes[table].items() if name not in edited}
            if old.step != base.step:
                changes.pop("step", None)
            view, _ = view.changed_where_valid(base, changes)
        self.open(base, view)

    def change(self, control: str, changes: Mapping[str, Any], typed: str | None = None) -> bool:
        try:
            self._show(self.base, self.view.changed(self.base, changes))
        except ModelError as error:
            self.refuse(control, error, typed)
            return False
        return True

    def refuse(self, control: str, error: ModelError, typed: str | None = None) -> None:
        self.problems = {control: str(error)}
        self.typed = {} if typed is None else {control: typed}

    def value_of(self, control: str) -> Any:
        """One value of the view, such as "log" or "diagram.mode"."""
        part, _, key = control.partition(".")
        value = getattr(self.view, part)
        return getattr(value, key) if key else value

    def set(self, control: str, value: Any) -> bool:
        """Set one value of the view, such as "parameters.r0". Choosing one axis's name for the other swaps them."""
        changes = nested(control, value)
        pane, _, axis = control.partition(".")
        if axis in ("x", "y") and pane in PICTURE_PANES and PICTURE_PANES[pane].swaps_axes:
            other = "y" if axis == "x" else "x"
            if value == self.value_of(f"{pane}.{other}"):
                changes[pane][other] = self.value_of(control)
        if control == "log":
            changes |= {name: {"y_range": None} for name, each in PICTURE_PANES.items() if each.has_log_axis}
        if control == "outbreak" and isinstance(value, bool):
            switched = replace(self.view, outbreak=value)
            beside = [name for name in beside_the_tab(self.model, switched) if name != TABLE]
            changes |= {"diagram": {"y_range": None}, "panes": [self.tab, *beside]}
            self.solo = ""
        return self.change(control, changes)

    def type_in(self, control: str, text: str) -> bool:
        """Text from a box. An empty one goes back to the model's own value."""
        return self.change(control, nested(control, text.strip() or None), text)

    def type_range_end(self, pane: str, axis: str, end: int, text: str, shown: Range) -> None:
        window: list[Any] = list(shown)
        window[end] = text
        self.change(f"{pane}.{axis}_range.{end}", {pane: {f"{axis}_range": window if text.strip() else None}}, text)

    def zoom(self, pane: str, x: Range, y: Range) -> None:
        windows = {"x_range": x, "y_range": y}
        tidy = {key: _rounded_window(low, high) for key, (low, high) in windows.items() if high > low}
        self.change(pane, {pane: tidy})

    def reset_zoom(self, pane: str) -> None:
        """Back to the window that the pane opened with; if it is there already, out to the whole range."""
        home = picture_pane(pane).axes(self._preset_view(self.preset))
        axes = picture_pane(pane).axes(self.view)
        windows = {
            "x_range": home.x_range if home.x == axes.x else None,
            "y_range": home.y_range if home.y == axes.y else None,
        }
        if windows == {"x_range": axes.x_range, "y_range": axes.y_range}:
            windows = {"x_range": None, "y_range": None}
        self.change(pane, {pane: windows})

    def click(self, pane: str, x: float, y: float) -> None:
        """Do what a click at this point of a pane does, such as move sliders or launch an orbit."""
        try:
            changes = picture_in(self.view, pane).click(self.model, self.view, x, y)
        except ModelError as error:
            self.refuse(pane, error)
        else:
            self.change(pane, changes)

    @property
    def tab(self) -> str:
        """The pane in the main place."""
        return tab_of(self.view)

    @property
    def tabs(self) -> tuple[str, ...]:
        """Those on offer. On a compact screen every pane has one."""
        shown = (*TABS, *beside_the_tab(self.model, self.view), *self.visible)
        names = [name for name in ALL_PANES if name in shown] if self.compact else TABS
        return tuple(name for name in names if name in self.visible or ALL_PANES[name].is_offered(self.model))

    def choose_tab(self, name: str) -> None:
        self.solo = ""
        if require_known(name, ALL_PANES, "a tab") == TABLE:
            self.solo = TABLE
            return
        beside = beside_the_tab(self.model, self.view)
        panes = dict.fromkeys([name, *beside] if name in TABS else [name, self.tab, *beside])
        self.change("panes", {"panes": [pane for pane in panes if pane != TABLE]})

    @property
    def featured(self) -> tuple[str, ...]:
        """The panes that have the page to themselves, if any do."""
        if self.solo:
            return (self.solo,)
        if self.compact:
            return self.view.panes[:1]
        return self.view.panes[:2] if self.presenting else ()

    @property
    def visible(self) -> tuple[str, ...]:
        return self.featured or (self.tab, *beside_the_tab(self.model, self.view))

    @property
    def address(self) -> str:
        plain = shipped().get(self.base.name)
        by_name = (plain is not None and plain.text == self.base.text) or not self.library.own_models
        return write_link(Link(self.base, self.view, self.preset, self.presenting), by_name)

    def read_address(self, address: str) -> Link | None:
        """The link in an address, if there is one. It changes nothing, so any thread may call it."""
        if not address.strip("?#"):
            return None
        return read_link(address, self.library.default, self.library.named, self.library.own_models)

    def open_link(self, link: Link | None) -> None:
        if link is None:
            return
        self.open(link.model, link.view, link.preset)
        self.presenting = link.presenting
        self.notices = [*link.problems[:_MOST_NOTICES], *self.notices]

    @property
    def bookmark(self) -> dict[str, Any]:
        """Where the user is, beyond the address. The browser keeps it for when the page has to load again."""
        return {"editing": self.editing, "lesson": self.lesson_step, "solo": self.solo}

    def resume(self, bookmark: Mapping[str, Any]) -> None:
        """Go back to a `bookmark`, leaving out what no longer fits."""
        self.editing = bookmark.get("editing") is True and self.library.own_models
        if isinstance(step := bookmark.get("lesson"), int) and 0 <= step < len(self.base.lesson):
            self.lesson_step = step
        if (solo := str(bookmark.get("solo"))) in ALL_PANES:
            self.solo = solo
