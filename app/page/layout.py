"""The page's frame. Its elements never move, so plots stay mounted; what is shown is a matter of attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..pictures.layers import TITLES
from ..state import PageState
from .chrome import is_listing
from .dom import Memo, Node, h
from .pane import Pane


def _region(name: str) -> Node:
    return h("region", name=name)


def _part(index: int) -> Node:
    return h("part", index=index)


_HEADER = h("header", _region("header"))
_SIDEBAR = h(
    "aside",
    h("div.editor", _region("editor")),
    h("div.choice", _region("choice")),
    _region("sliders"),
    h("div.equations", _part(0), aria_label="Equations"),
    _region("settings"),
)


def _picture_pane(pane: Pane, parts: Sequence[Any]) -> list[Node]:
    name, count = pane.name, pane.strip_count
    strips = (
        h(f"div.plot.strip.{'last' if k + 1 == count else ''}", _part(parts.index(strip.figure)), hidden=k >= count)
        for k, strip in enumerate(pane.strips)
    )
    plots = h("div.plots", h("div.plot", _part(parts.index(pane.plot.figure)), data_plot=name), strips)
    side = h(
        "div.side",
        name == "portrait" and h("div.circle", _part(1), title="Multipliers and the unit circle"),
        _region(f"{name} side"),
    )
    legend = h(
        f"div.legend.{'tall' if pane.legend_lines > 1 or name == 'plane' else ''}",
        _region(f"{name} legend"),
        aria_label=f"Legend: {TITLES[name]}",
    )
    head = h("div.head", (_region(f"{name} {piece}") for piece in ("choices", "status", "tools")))
    return [head, h("div.body", plots, side, _region(f"{name} veil")), legend]


def page_layout(
    state: PageState, panes: Mapping[str, Pane], parts: Sequence[Any], table_condition: str, memo: Memo
) -> Node:
    """`parts` are the objects set into the page: the equations, the unit circle, then the panes' figures."""

    def section(name: str, condition: str, *content: Any) -> Node:
        order = f"order:{state.visible.index(name)}" if name in state.featured else None
        listing = "listing" if is_listing(state, name) else ""
        label = TITLES.get(name, "Table of attractors")
        return h(
            f"section.pane.{name}.{listing}",
            *content,
            hidden=name not in state.visible,
            data_state=condition,
            aria_label=label,
            style=order,
        )

    def picture_pane(pane: Pane) -> Node:
        content = memo(f"{pane.name} frame", (pane.strip_count, pane.legend_lines), lambda: _picture_pane(pane, parts))
        return section(pane.name, pane.condition, content)

    sections = [
        *map(picture_pane, panes.values()),
        section("theory", "ready", _region("theory")),
        section("table", table_condition, _region("table")),
    ]
    modes = {
        "dark": state.dark,
        "presenting": state.presenting,
        "editing": state.editing and not state.presenting,
        "featuring": state.featured,
    }
    return h(
        ".".join(["div.app", *(name for name, on in modes.items() if on)]),
        _HEADER,
        _SIDEBAR,
        h("main", _region("notices"), h("div.panes", sections)),
        _region("dialog"),
        data_tab=state.tab,
    )
