"""Where a model's boxes, arrows and labels go. Lengths are in pixels, and points are complex numbers, y downwards.

Boxes stand in columns. Each arrow then takes the least bow that misses the boxes, and each label the place beside its
arrow that covers least of what is already drawn.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...models import Model
from ...models.formulas.latex import name_to_text

FONT_SIZE = 13
_LETTER = 7.2  # a letter's width at that size
_BOX_HEIGHT = 44
_LEAST_GAP = 64.0  # between columns
_ROW_HEIGHT = 170  # with one arrow from the outside to the lower box, and one from the upper box to the outside
_LOOSE_LENGTH = 40  # of such an arrow
_LOOSE_GROWTH = 18  # for each further one at the same box
_LOOSE_GAP = 14
_BOWS: tuple[float, ...] = (0, 60, -60, 130, 190, 250, -130, 320, -190, 400, -250, 500)  # positive is upwards
_CLEARANCE = 3  # round a box or a label
_ARROW_CLEARANCE = 9  # between an arrow and a box that it passes
_LABEL_GAP = 5
_LABEL_PLACES = (0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8)  # along an arrow, the best first
_POINT_GAP = 6  # between the points of an arrow that are tested, which is less than a label's height
_COVERED_TEXT = 50  # points of arrows that are as bad to cover as one box or label


class Frame(NamedTuple):
    """An upright rectangle: a box, or the room of a label."""

    centre: complex
    half: complex  # its half width and half height

    def edge(self, towards: complex) -> complex:
        """Where the line from the centre to a point comes clear of it."""
        way = towards - self.centre
        across = abs(way.real) / (self.half.real + _CLEARANCE)
        down = abs(way.imag) / (self.half.imag + _CLEARANCE)
        return self.centre + way / max(across, down)

    def reaches(self, centres: np.ndarray, halves: np.ndarray | complex) -> int:
        """How many of some other rectangles it overlaps."""
        apart = centres - self.centre
        room = np.asarray(halves + self.half)
        return int(np.count_nonzero((np.abs(apart.real) < room.real) & (np.abs(apart.imag) < room.imag)))


class Arrow(NamedTuple):
    begin: complex
    control: complex  # of a quadratic curve
    end: complex

    def at(self, share: np.ndarray) -> np.ndarray:
        return (1 - share) ** 2 * self.begin + 2 * share * (1 - share) * self.control + share**2 * self.end

    @property
    def points(self) -> np.ndarray:
        length = abs(self.control - self.begin) + abs(self.end - self.control)
        return self.at(np.linspace(0, 1, 2 + int(length / _POINT_GAP)))


def _columns(model: Model) -> dict[str, int]:
    """Each state's column: the longest chain of transitions to it, leaving out those that close a loop."""
    arrows = [(entry.source, entry.target) for entry in model.transitions.values() if entry.source and entry.target]
    finished: list[str] = []
    seen: set[str] = set()

    def visit(state: str) -> None:
        if state not in seen:
            seen.add(state)
            for source, target in arrows:
                if source == state:
                    visit(target)
            finished.append(state)

    for state in sorted(model.states, key=lambda name: name in model.infected):
        visit(state)
    columns: dict[str, int] = {}
    for state in reversed(finished):
        earlier = [columns[source] for source, target in arrows if target == state and source in columns]
        columns[state] = max(earlier, default=-1) + 1
    return columns


def _most_at_one_box(ends: Sequence[str | None]) -> int:
    return max(Counter(ends).values(), default=1)


def place_boxes(model: Model, labels: Mapping[str, str]) -> dict[str, Frame]:
    """A box for each state that has transitions, with room between them for the transitions' `labels`."""
    columns = _columns(model)
    transitions = model.transitions.values()
    ends = {end for entry in transitions for end in (entry.source, entry.target)}
    shown = [name for name in model.states if name in ends]
    width = max(56, *(1.25 * _LETTER * len(name_to_text(name)) + 22 for name in shown))
    gaps = [_LEAST_GAP] * len(columns)  # after each column, with room for the labels that begin there
    for name, entry in model.transitions.items():
        if entry.source:
            gaps[columns[entry.source]] = max(gaps[columns[entry.source]], _LETTER * len(labels[name]) + 24)
    arrivals = _most_at_one_box([entry.target for entry in transitions if not entry.source])
    departures = _most_at_one_box([entry.source for entry in transitions if not entry.target])
    row_height = _ROW_HEIGHT + _LOOSE_GROWTH * (arrivals + departures - 2)
    rows: Counter[int] = Counter()
    boxes = {}
    for name in shown:
        column = columns[name]
        centre = complex(column * width + sum(gaps[:column]), rows[column] * row_height)
        boxes[name] = Frame(centre=centre, half=complex(width, _BOX_HEIGHT) / 2)
        rows[column] += 1
    return boxes


def _bowed(source: Frame, target: Frame, bow: float) -> Arrow:
    way = target.centre - source.centre
    rightwards = way if (way.real, way.imag) > (0, 0) else -way
    control = source.centre + way / 2 - 1j * bow * rightwards / abs(way)
    return Arrow(begin=source.edge(control), control=control, end=target.edge(control))


def _clearest_bow(source: Frame, target: Frame, boxes: Sequence[Frame], taken: Sequence[float]) -> float:
    """The first bow that no earlier arrow between these boxes has, and that misses the other boxes if any does."""
    others = [box for box in boxes if box not in (source, target)]
    blocked: dict[float, int] = {}
    for bow in [bow for bow in _BOWS if bow not in taken] or [max(taken) + _BOWS[1]]:
        points = _bowed(source, target, bow).points
        blocked[bow] = sum(box.reaches(points, _ARROW_CLEARANCE * (1 + 1j)) for box in others)
        if not blocked[bow]:
            break
    return min(blocked, key=blocked.__getitem__)


def _loose(box: Frame, is_arrival: bool, earlier: int) -> Arrow:
    """An arrival comes from above and a departure goes down. Further ones are longer, and lie to the left."""
    way = -1j if is_arrival else 1j
    near = box.centre + way * (box.half.imag + _CLEARANCE) - _LOOSE_GAP * earlier
    far = near + way * (_LOOSE_LENGTH + _LOOSE_GROWTH * earlier)
    if is_arrival:
        return Arrow(begin=far, control=(near + far) / 2, end=near)
    return Arrow(begin=near, control=(near + far) / 2, end=far)


def place_arrows(model: Model, boxes: Mapping[str, Frame]) -> dict[str, Arrow]:
    """An arrow for each transition."""
    bows: dict[frozenset[str], list[float]] = defaultdict(list)
    loose: Counter[tuple[str | None, str | None]] = Counter()
    arrows = {}
    for name, entry in model.transitions.items():
        if entry.source and entry.target:
            source = boxes[entry.source]
            target = boxes[entry.target]
            taken = bows[frozenset((entry.source, entry.target))]
            taken.append(_clearest_bow(source, target, list(boxes.values()), taken))
            arrows[name] = _bowed(source, target, taken[-1])
        else:
            box = boxes[str(entry.source or entry.target)]
            arrows[name] = _loose(box, entry.source is None, loose[entry.source, entry.target])
            loose[entry.source, entry.target] += 1
    return arrows


def _beside(point: complex, side: complex, half: complex) -> Frame:
    """The room that lies off a point in the direction `side`, clear of the line through it at right angles to that."""
    reach = abs(side.real) * half.real + abs(side.imag) * half.imag
    if abs(side.real) * half.real > half.imag:  # a long label on a slope touches it with its end
        return Frame(point + _LABEL_GAP * side + complex(np.sign(side.real) * half.real, side.imag * half.imag), half)
    return Frame(point + (reach + _LABEL_GAP) * side, half)


def _rooms(arrow: Arrow, half: complex, outer_end: complex | None) -> Iterator[Frame]:
    """The places for an arrow's label, the best first. `outer_end` is the end that touches no box, if there is one."""
    if outer_end is not None:
        outwards = (outer_end - arrow.control) / abs(outer_end - arrow.control)
        yield from (_beside(outer_end - half.imag * outwards + _CLEARANCE * side, side, half) for side in (1, -1))
        yield _beside(outer_end, outwards, half)
    for share in _LABEL_PLACES:
        heading = (1 - share) * (arrow.control - arrow.begin) + share * (arrow.end - arrow.control)
        side = 1j * heading / abs(heading)
        upper = side if (side.imag, -side.real) < (0, 0) else -side
        yield from (_beside(complex(arrow.at(np.array(share))), each, half) for each in (upper, -upper))


def place_labels(
    model: Model, boxes: Mapping[str, Frame], arrows: Mapping[str, Arrow], labels: Mapping[str, str]
) -> dict[str, Frame]:
    """The room of each transition's label. Short arrows go first, as they leave the least choice."""
    points = np.concatenate([arrow.points for arrow in arrows.values()])
    rooms: dict[str, Frame] = {}
    for name in sorted(arrows, key=lambda name: abs(arrows[name].end - arrows[name].begin)):
        entry = model.transitions[name]
        arrow = arrows[name]
        outer_end = arrow.begin if entry.source is None else arrow.end if entry.target is None else None
        centres, halves = np.array([*boxes.values(), *rooms.values()]).T
        covered = {}
        for room in _rooms(arrow, complex(_LETTER * len(labels[name]), FONT_SIZE) / 2, outer_end):
            texts = room.reaches(centres, halves + _CLEARANCE * (1 + 1j))
            covered[room] = room.reaches(points, 1 + 1j) + _COVERED_TEXT * texts
            if not covered[room]:
                break
        rooms[name] = min(covered, key=covered.__getitem__)
    return rooms
