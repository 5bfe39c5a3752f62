"""What stands around a pane's plot or words: its heading and menus, messages and list of findings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..dom import (
    Memo,
    Node,
    button,
    checkbox,
    field,
    flattened,
    h,
    icon_button,
    menu,
    problem,
    select,
    text_box,
    typeset,
)
from ..panes.base import Pane
from ..panes.controls import AttractorChoice, Button, Choice, Control, Toggle
from ..pictures.picture import Finding, Picture
from ..state import PageState
from .controls import labelled_box
from .legend import legend
from .live_pane import LivePicture, LiveText

_FILE_KINDS = {"png": "PNG", "svg": "SVG", "pdf": "PDF", "csv": "CSV", "nc": "NetCDF"}
_MINUTE = 60
_HOUR = 3600
_LEAST_PROGRESS = 3  # per cent, so that the bar shows from the start


def duration_text(seconds: float) -> str:
    if seconds < 1.5 * _MINUTE:
        return f"{max(1, round(seconds))} s"
    if seconds < 1.5 * _HOUR:
        return f"{round(seconds / _MINUTE)} min"
    return f"{seconds / _HOUR:.1f} h"


def _control(state: PageState, control: Control, attractors: tuple[str, ...] = ()) -> Node:
    if isinstance(control, AttractorChoice):
        control = control.among(attractors)
    value = state.value_of(control.setting)
    if isinstance(control, Toggle):
        if control.member:
            box = checkbox(control.member in value, ("member", control.setting, control.member))
        else:
            box = checkbox(bool(value), ("set", control.setting))
        return h("label.row", box, h("span", typeset(control.label)))
    if isinstance(control, Choice):
        shown = value if value in control.choices else next(iter(control.choices))
        choice = select(control.label, control.choices, shown, ("set", control.setting))
        return field(control.caption, choice) if control.caption else choice
    if isinstance(control, Button):
        return button(control.label, ("set", control.setting, control.value))
    return labelled_box(state, control.label, control.setting, "" if value is None else f"{value:.10g}")


def _ranges(state: PageState, pane: LivePicture) -> Iterator[Node]:
    for axis, scale in zip("xy", pane.plot.scales or (), strict=False):
        boxes = []
        messages = []
        for end, word in enumerate(("from", "to")):
            control = f"{pane.name}.{axis}_range.{end}"
            box = text_box(
                label=f"{pane.definition.title}: {axis} {word}",
                value=state.typed.get(control, f"{scale.window[end]:.8g}"),
                action=("range", pane.name, axis, end),
                invalid=control in state.problems,
                size=8,
            )
            boxes.append(box)
            messages.append(problem(state.problems.get(control, "")))
        yield h("div", h("div.row", h("span.grow", typeset(scale.name)), boxes[0], "to", boxes[1]), messages)


def download_menu(pane: Pane, kinds: tuple[str, ...]) -> Node:
    buttons = (button(_FILE_KINDS[kind], ("download", pane.name, kind)) for kind in kinds)
    return menu("download", f"Download: {pane.title}", h("h3", "Download"), h("div.row.wrap", buttons))


def help_menu(pane: Pane) -> Node:
    return menu("help", f"Help: {pane.title}", (h("p", text) for text in pane.help))


def _enlarge_button(state: PageState, pane: Pane) -> Node | None:
    if state.compact:
        return None
    return icon_button("enlarge", f"Enlarge: {pane.title}", ("solo", pane.name), pressed=state.solo == pane.name)


def _heading(state: PageState, pane: Pane, refusal: str, attractors: tuple[str, ...] = ()) -> list[Node]:
    controls = () if refusal else pane.controls(state.model, state.view)
    return [
        h("h2", pane.heading(state.model, state.view)),
        h("div.not-presented.choices", (_control(state, control, attractors) for control in controls)),
    ]


def _tools(state: PageState, pane: LivePicture) -> list[Node]:
    definition = pane.definition
    options = (_control(state, control) for control in definition.options(state.model, state.view))
    tools = [
        icon_button("home", f"Reset zoom: {definition.title}", ("unzoom", pane.name)),
        menu("options", f"Options: {definition.title}", _ranges(state, pane), options),
        download_menu(definition, tuple(_FILE_KINDS)),
        help_menu(definition),
        _enlarge_button(state, definition),
    ]
    return flattened(tools)


def _status_text(pane: LivePicture) -> str:
    if not pane.base.is_working:
        return "adding the overlay…" if pane.is_working else ""
    if (left := pane.base.seconds_left) is None:
        return "coarse so far, sharpening…" if pane.has_shown else "computing…"
    return f"{pane.base.done:.0%}, {duration_text(left)} more to full resolution"


def _status(pane: LivePicture) -> list[Node]:
    nodes = [h("span.status", _status_text(pane))]
    if pane.base.is_working:
        percent = round(100 * pane.base.done) if pane.base.is_current else 0
        bar = h(
            "i.progress",
            style=f"width:{max(_LEAST_PROGRESS, percent)}%",
            role="progressbar",
            aria_valuenow=percent,
            aria_label=f"Computing: {pane.definition.title}",
        )
        nodes.append(bar)
    return nodes


def _veil(state: PageState, pane: LivePicture, picture: Picture) -> list[Node]:
    """A message across the plot."""
    if failure := state.problems.get(pane.name) or pane.base.error:
        return [h("p.banner.problem", failure, role="alert", on=("dismiss",))]
    if banner := pane.refusal or (picture.banner if pane.base.is_current else ""):
        return [h("p.banner", banner)]
    return []


def _finding(finding: Finding) -> Node:
    words = [h("b", typeset(finding.title)), h("span", typeset(finding.detail))]
    if finding.value is None:
        return h("li", words)
    return h("li", h("button", words, on=("visit", finding.value)))


def _findings(pane: LivePicture, picture: Picture) -> list[Node]:
    items = list(map(_finding, picture.findings)) or h("li.muted", "…" if pane.is_working else "None found.")
    return [h("ul", items, aria_label=f"Findings: {pane.definition.title}", tabindex=0)]


def picture_regions(state: PageState, pane: LivePicture, memo: Memo) -> dict[str, list[Node]]:
    name = pane.name
    picture = pane.picture or Picture()
    errors = pane.overlays.errors
    settings = (state.base, replace(state.view, parameters={}), pane.refusal, dict(state.problems), dict(state.typed))
    tools = (*settings, pane.plot.scales, state.solo, state.compact)
    keys = (picture.keys, picture.notes, picture.bar, pane.palette, errors)
    names = picture.attractors.names if picture.attractors else ()
    regions = {
        f"{name} heading": memo(
            f"{name} heading", (*settings, names), lambda: _heading(state, pane.definition, pane.refusal, names)
        ),
        f"{name} tools": memo(f"{name} tools", tools, lambda: _tools(state, pane)),
        f"{name} legend": memo(f"{name} legend", keys, lambda: legend(picture, pane.palette, errors)),
        f"{name} status": _status(pane),
        f"{name} veil": _veil(state, pane, picture),
    }
    if pane.lists_findings:
        regions[f"{name} side"] = _findings(pane, picture)
    return regions


def text_regions(state: PageState, pane: LiveText, memo: Memo) -> dict[str, list[Node]]:
    definition = pane.definition
    results = pane.feeds.results
    errors = pane.feeds.errors

    def build() -> list[Node]:
        refusal = definition.why_not(state.model)
        has_numbers = type(definition).numbers is not Pane.numbers or type(definition).calls is not Pane.calls
        tools = h(
            "div.tools",
            has_numbers and download_menu(definition, ("csv", "nc")),
            definition.file_kinds and download_menu(definition, definition.file_kinds),
            help_menu(definition),
            _enlarge_button(state, definition),
        )
        head = h("div.head", h("div.heading", _heading(state, definition, refusal)), tools)
        content = h("p.muted", refusal) if refusal else definition.content(state.model, state.view, results)
        problems = map(problem, [*errors, state.problems.get(pane.name, "")])
        return [head, h("div.scroll.columns", content, problems, tabindex=0)]

    arrived = [(feed.result_key, feed.done) for feed in pane.feeds.values()]
    shows = (state.model, state.view, state.solo, state.compact, dict(state.problems), arrived, errors)
    return {pane.name: memo(pane.name, shows, build)}
