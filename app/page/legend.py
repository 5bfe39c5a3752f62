"""The line under a plot that names its colours and marks."""

from __future__ import annotations

from collections.abc import Sequence

from ..dom import Node, flattened, h, swatch, typeset
from ..pictures.palette import Palette
from ..pictures.picture import ColourBar, Key, Picture

_DASHES = {"solid": "none", "dashed": "5 3", "dotted": "1.5 3", "dashdot": "6 2 1.5 2"}
_LINE = "M0 6h18"
_SHAPES = {
    "circle": "M9 1.5a4.5 4.5 0 100 9 4.5 4.5 0 000-9z",
    "square": "M5 2h8v8H5z",
    "diamond": "M9 .5l4 5.5-4 5.5-4-5.5z",
    "triangle": "M9 1l5 9.5H4z",
    "inverted_triangle": "M9 11l5-9.5H4z",
    "x": "M5 2l8 8M13 2l-8 8",
    "star": "M9 1l1.5 3.5 3.5.3-2.7 2.4.8 3.6L9 9l-3.1 1.8.8-3.6L4 4.8l3.5-.3z",
}


def _sample(key: Key, colour: str) -> Node:
    if key.shape == "patch":
        return swatch(colour)
    is_line = key.shape in _DASHES
    fill = "none" if is_line or key.hollow else colour
    path = h("path", d=_LINE if is_line else _SHAPES[key.shape], stroke_dasharray=_DASHES.get(key.shape))
    style = f"color:{colour};fill:{fill};stroke-width:1.5"
    return h("svg.key", path, viewBox="0 0 18 12", style=style, aria_hidden="true")


def _entry(key: Key, palette: Palette) -> Node:
    return h("span", _sample(key, palette(key.ink)), h("span", typeset(key.label)))


def _bar(bar: ColourBar) -> Node:
    low, middle, high = (text for _, text in bar.ticks)
    ramp = h("i.ramp", style=f"background:linear-gradient(90deg,{','.join(bar.colours)})")
    return h("span", low, ramp, high, h("span.muted", f"({middle} at the middle)"))


def legend(picture: Picture, palette: Palette, errors: Sequence[str]) -> list[Node]:
    notes = [h("span.note", note) for note in picture.notes]
    problems = [h("span.problem", error) for error in errors]
    keys = [_entry(key, palette) for key in picture.keys if not key.minor]
    if minor := [_entry(key, palette) for key in picture.keys if key.minor]:
        keys.append(h("details", h("summary.muted", f"{len(minor)} more"), minor))
    return flattened([notes, problems, picture.bar and _bar(picture.bar), keys])
