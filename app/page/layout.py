"""The page's frame. Its elements never move, so plots stay mounted; what is shown is a matter of attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..dom import Memo, Node, h
from ..panes.registry import ALL_PANES, pane_in, place_in
from ..pictures.abilities import has_census
from ..state import PageState
from .live_pane import LivePicture

_EQUATIONS = 0  # places among the parts
_UNIT_CIRCLE = 1
_KEYS = "Arrow keys move a pointer, Enter clicks there, and plus and minus zoom."


def _region(name: str) -> Node:
    return h("region", name=name)


def _part(index: int) -> Node:
    return h("part", index=index)


def _sidebar(inert: bool) -> Node:
    return h(
        "aside",
        h("div.editor", _region("editor")),
        h("div.choice", _region("choice")),
        _region("reproduction"),
        _region("sliders"),
        h("div.equations", _part(_EQUATIONS), aria_hidden="true", inert=True),
        h("div.unseen", _region("equations"), role="group", aria_label="Equations"),
        _region("settings"),
        aria_label="Model and parameters",
        inert=inert,
    )


def _plots(pane: LivePicture, parts: Sequence[Any]) -> Node:
    main = h(
        "div.plot",
        _part(parts.index(pane.plot.holder)),
        h("i.pointer"),
        data_plot=pane.name,
        tabindex=0,
        role="application",
        aria_label=f"Plot: {pane.definition.title}",
        aria_description=_KEYS,
    )
    count = pane.strip_count
    strips = (
        h(
            "div.plot.strip.last" if k + 1 == count else "div.plot.strip",
            _part(parts.index(strip.holder)),
            hidden=k >= count,
        )
        for k, strip in enumerate(pane.strips)
    )
    return h("div.plots", main, strips, style=f"--strip:{pane.definition.strip_height}vh")


def _picture_frame(pane: LivePicture, parts: Sequence[Any]) -> list[Node]:
    name = pane.name
    head = h("div.head", h("div.heading", _region(f"{name} heading")), h("div.tools", _region(f"{name} tools")))
    circle = h("div.circle", _part(_UNIT_CIRCLE), title="Multipliers and the unit circle")
    side = h("div.side", pane.definition.shows_multipliers and circle, _region(f"{name} side"))
    body = h("div.body", _plots(pane, parts), side, _region(f"{name} veil"), _region(f"{name} status"))
    legend = h("div.legend", _region(f"{name} legend"), role="group", aria_label=f"Legend: {pane.definition.title}")
    return [head, body, legend]


def page_layout(
    state: PageState,
    pictures: Mapping[str, LivePicture],
    conditions: Mapping[str, str],
    parts: Sequence[Any],
    memo: Memo,
) -> Node:
    """`parts` are the objects set into the page: the equations, the unit circle, then the panes' plots."""

    def section(name: str) -> Node:
        picture = pictures.get(name)
        if picture:
            content = memo(
                f"{name} frame", (picture.strip_count, picture.definition), lambda: _picture_frame(picture, parts)
            )
        else:
            content = [_region(name)]
        listing = "listing" if picture and picture.lists_findings else ""
        return h(
            f"section.pane.{name}.{listing}",
            content,
            hidden=name not in state.visible,
            data_place=place_in(state.view, name),
            data_state=conditions[name],
            aria_label=pane_in(state.view, name).title,
            style=f"order:{state.featured.index(name)}" if name in state.featured else None,
        )

    modes = {
        "dark": state.dark,
        "presenting": state.presenting,
        "editing": state.editing and not state.presenting,
        "featuring": state.featured,
        "compact": state.compact,
        "outbreak": state.view.outbreak,
        "no-census": not (state.view.outbreak or has_census(state.model)),
    }
    behind_dialog = bool(state.dialog)
    reading_order = sorted(ALL_PANES, key=lambda name: not ALL_PANES[name].has_tab)
    return h(
        ".".join(["div.app", *(name for name, on in modes.items() if on)]),
        h("header", _region("header"), inert=behind_dialog),
        _sidebar(behind_dialog),
        h("main", _region("notices"), h("div.panes", map(section, reading_order)), inert=behind_dialog),
        _region("dialog"),
        data_shape=ALL_PANES[state.tab].place,
    )
