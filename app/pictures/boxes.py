"""A model's transitions as boxes and arrows, in SVG. Lengths are in pixels, and points are complex numbers."""

from __future__ import annotations

from xml.etree import ElementTree

from ...models import Model
from ...models.core.parts import Transition
from ...models.formulas.expression import Call, Expression, Name
from ...models.formulas.latex import name_to_text
from ...models.formulas.printing import to_text
from ..dom import Node, h
from .box_layout import FONT_SIZE, place_arrows, place_boxes, place_labels

_INFECTED_INK = "#d53e4f"
_LONGEST_RATE = 26  # letters; a longer rate goes by its transition's name
_HEAD = (-9 + 4j, 0, -9 - 4j)  # of an arrow that points right
_MARGIN = 16
_NAME_SIZE = 16
_BASELINE = 0.35  # below the middle of a line, as a share of the type's size


def _lettered(expression: Expression) -> Expression:
    if isinstance(expression, Call):
        return Call(expression.op, tuple(map(_lettered, expression.args)))
    return Name(name_to_text(expression.name)) if isinstance(expression, Name) else expression


def formula_text(expression: Expression) -> str:
    """A formula for reading, with Greek letters."""
    return to_text(_lettered(expression)).replace("*", "·").replace(" - ", " − ")


def _label(name: str, transition: Transition) -> str:
    text = formula_text(transition.rate)
    return text if len(text) <= _LONGEST_RATE else name


def _points(*points: complex) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)


def _text(words: str, centre: complex, size: int) -> Node:
    place = {"x": f"{centre.real:.1f}", "y": f"{centre.imag + _BASELINE * size:.1f}"}
    return h("text", words, **place, text_anchor="middle", font_size=str(size), fill="currentColor", stroke="none")


def box_diagram(model: Model) -> Node:
    """The states that have transitions, with the infected and the new infections in red."""
    labels = {name: _label(name, entry) for name, entry in model.transitions.items()}
    boxes = place_boxes(model, labels)
    arrows = place_arrows(model, boxes)
    rooms = place_labels(model, boxes, arrows, labels)
    parts = []
    for name, arrow in arrows.items():
        ink = _INFECTED_INK if model.transitions[name].is_new_infection else "currentColor"
        heading = (arrow.end - arrow.control) / abs(arrow.end - arrow.control)
        head = _points(*(arrow.end + heading * point for point in _HEAD))
        curve = h("path", d=f"M{_points(arrow.begin)} Q{_points(arrow.control, arrow.end)} M{head}", stroke=ink)
        parts.append(h("g", curve, _text(labels[name], rooms[name].centre, FONT_SIZE)))
    for name, box in boxes.items():
        corner = box.centre - box.half
        ink = _INFECTED_INK if name in model.infected else "currentColor"
        size = {"width": f"{2 * box.half.real:.1f}", "height": f"{2 * box.half.imag:.1f}", "rx": "7"}
        frame = h(
            "rect", x=f"{corner.real:.1f}", y=f"{corner.imag:.1f}", **size, stroke=ink, fill=ink, fill_opacity="0.1"
        )
        parts.append(h("g", frame, _text(name_to_text(name), box.centre, _NAME_SIZE)))
    corners = [frame.centre + way * frame.half for frame in (*boxes.values(), *rooms.values()) for way in (-1, 1)]
    corners += [point for arrow in arrows.values() for point in arrow.points]
    left = min(point.real for point in corners) - _MARGIN
    top = min(point.imag for point in corners) - _MARGIN
    width = max(point.real for point in corners) + _MARGIN - left
    height = max(point.imag for point in corners) + _MARGIN - top
    return h(
        "svg.boxes",
        h("g", parts, fill="none", stroke_width="1.5", font_family="sans-serif"),
        viewBox=f"{left:.0f} {top:.0f} {width:.0f} {height:.0f}",
        style=f"width:100%;height:auto;min-width:{0.7 * width:.0f}px;max-width:{1.4 * width:.0f}px",
        role="img",
        aria_label="The compartments as boxes, and the transitions as arrows",
    )


def _element(node: Node) -> ElementTree.Element:
    tag, attributes, *children = node
    element = ElementTree.Element(tag, attributes)
    element.text = "".join(child for child in children if isinstance(child, str))
    element.extend(_element(child) for child in children if not isinstance(child, str))
    return element


def svg_bytes(model: Model) -> bytes:
    """The diagram as a file."""
    root = _element(box_diagram(model))
    *_, width, height = root.attrib["viewBox"].split()
    del root.attrib["style"]
    root.attrib |= {"xmlns": "http://www.w3.org/2000/svg", "width": width, "height": height, "color": "#1c2530"}
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
