"""A picture's lines, marks and labels as the columns of Bokeh's data sources."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..pictures.lettering import runs_of
from ..pictures.palette import Palette
from ..pictures.picture import Marks, Picture, Raster, Scale

COLUMNS = {
    "image": ("image", "x", "y", "dw", "dh"),
    "lines": ("xs", "ys", "colour", "dash", "width", "alpha"),
    "marks": ("x", "y", "shape", "size", "fill", "edge", "width", "note"),
    "labels": ("x", "y", "text", "colour", "drop", "shift", "align", "backing"),
}
Columns = dict[str, Any]

_SUBSCRIPT_MARK = "\u2063"  # invisible; static/plots.js lowers what lies between two of them
_EMPTY = np.zeros((1, 1), np.uint8)
_RULE_WIDTH = 1.2
_REACH = 30  # windows; a canvas stalls on dashes that run for miles, as a diverging orbit's would
_DIAMOND_GROWTH = 1.3  # Bokeh draws diamonds smaller than its other shapes
_HOLLOW_ALPHA = "99"  # in hexadecimal; an attractor must show through a saddle that is about to meet it
_BACKING_ALPHA = "d9"  # of the paper behind a name that stands on an image
_CLEAR = "#00000000"
_LEAST_RINGED = 5  # pixels; a smaller mark would be all ring
_LABEL_ROWS = 3  # the labels of neighbouring rules take turns in these
_ROW_PIXELS = 16
_LABEL_GAP = 4  # pixels
_NEAR_EDGE = 0.15  # of the window


def canvas_text(label: str) -> str:
    # Bokeh would typeset a label between dollar signs, and labels come from the model's file.
    label = label.replace("$", "＄").replace("\\", "∖").replace(_SUBSCRIPT_MARK, "")
    return _SUBSCRIPT_MARK.join(run.text for run in runs_of(label))


def _columns(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Columns:
    return {name: [row[name] for row in rows] for name in names}


def image_columns(raster: Raster | None, x: Scale, y: Scale) -> Columns:
    """Without a raster an empty one covers the window, so that hovering still reads out the place."""
    left, right, bottom, top = raster.extent if raster else (x.low, x.high, y.low, y.high)
    image = np.ascontiguousarray(raster.image) if raster else _EMPTY
    return {"image": [image], "x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}


def _within_reach(places: np.ndarray, scale: Scale) -> np.ndarray:
    reach = _REACH * (scale.high - scale.low)
    return places.clip(scale.low - reach, scale.high + reach)


def line_columns(picture: Picture, x: Scale, y: Scale, palette: Palette) -> Columns:
    """Lines of one style travel as one, with NaN between them."""
    paths: dict[tuple[str, str, float, float], list[np.ndarray]] = {}
    for line in picture.lines:
        points = np.stack([np.append(x.place(line.x), np.nan), np.append(y.place(line.y), np.nan)])
        paths.setdefault((palette(line.ink), line.dash, line.width, line.alpha), []).append(points)
    for rule in picture.rules:
        if rule.vertical:
            place = x.place_of(rule.value)
            points = np.array([[place, place, np.nan], [y.low, y.high, np.nan]])
        else:
            place = y.place_of(rule.value)
            points = np.array([[x.low, x.high, np.nan], [place, place, np.nan]])
        paths.setdefault((palette(rule.ink), rule.dash, _RULE_WIDTH, 1.0), []).append(points)
    rows = []
    for (colour, dash, width, alpha), parts in paths.items():
        across, up = np.hstack(parts)
        style = {"colour": colour, "dash": dash, "width": width, "alpha": alpha}
        rows.append({"xs": _within_reach(across, x), "ys": _within_reach(up, y), **style})
    return _columns(rows, COLUMNS["lines"])


def _outline(marks: Marks, palette: Palette) -> dict[str, Any]:
    colour = palette(marks.ink)
    if marks.shape == "x":
        return {"fill": colour, "edge": colour, "width": 2.2}
    if marks.hollow:
        return {"fill": palette("paper") + _HOLLOW_ALPHA, "edge": colour, "width": 1.4}
    if marks.size >= _LEAST_RINGED:
        return {"fill": colour, "edge": palette("paper"), "width": 0.7}
    return {"fill": colour, "edge": colour, "width": 0.0}


def mark_columns(picture: Picture, x: Scale, y: Scale, palette: Palette) -> Columns:
    data: Columns = {name: [] for name in COLUMNS["marks"]}
    for marks in (marks for marks in picture.marks if marks.size):  # the others only place a label
        data["x"] += x.place(marks.x).tolist()
        data["y"] += y.place(marks.y).tolist()
        size = marks.size * _DIAMOND_GROWTH if marks.shape == "diamond" else marks.size
        style = {"shape": marks.shape, "size": size, "note": marks.note or "orbit", **_outline(marks, palette)}
        for name, value in style.items():
            data[name] += [value] * len(marks.x)
    return data | {name: np.array(data[name], float) for name in ("x", "y", "size", "width")}


def _side(place: float, x: Scale) -> dict[str, Any]:
    """A label stands to the right of its place, unless the frame would cut it there."""
    if place > x.high - _NEAR_EDGE * (x.high - x.low):
        return {"shift": -_LABEL_GAP, "align": "right"}
    return {"shift": _LABEL_GAP, "align": "left"}


def _beside(across: float, up: float, x: Scale, y: Scale) -> dict[str, Any]:
    """The place of a mark's label: above it, or below it near the top of the frame."""
    is_at_top = up > y.high - _NEAR_EDGE * (y.high - y.low)
    return {"x": across, "y": up, "drop": _LABEL_GAP if is_at_top else -_ROW_PIXELS - 1, **_side(across, x)}


def label_columns(picture: Picture, x: Scale, y: Scale, palette: Palette) -> Columns:
    rows = []
    for marks in picture.marks:
        if marks.label:
            spot = _beside(x.place_of(marks.x[0]), y.place_of(marks.y[0]), x, y)
            backing = palette("paper") + _BACKING_ALPHA if picture.raster and marks.size else _CLEAR
            rows.append({**spot, "text": canvas_text(marks.label), "colour": palette(marks.ink), "backing": backing})
    rules = [rule for rule in picture.rules if rule.label and (not rule.vertical or x.low <= rule.value <= x.high)]
    for k, rule in enumerate(sorted(rules, key=lambda rule: rule.value)):
        turn = k % _LABEL_ROWS
        if rule.vertical:
            spot = {"x": rule.value, "y": y.high, "drop": 3 + _ROW_PIXELS * turn}
        else:
            spot = {"x": x.low + 0.2 * turn * (x.high - x.low), "y": y.place_of(rule.value), "drop": 3}
        side = _side(spot["x"], x)
        rows.append({**spot, **side, "text": canvas_text(rule.label), "colour": palette(rule.ink), "backing": _CLEAR})
    return _columns(rows, COLUMNS["labels"])
