"""A picture as plain data. Coordinates are in the model's units, except a raster's, which are on the axes' scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# A number is an attractor's hue, which the page chooses; text is a role in `palette`, or a colour as #rrggbb.
Ink = int | str
Size = tuple[int, int]  # width and height in pixels
DASHES = ("solid", "dashed", "dotted", "dashdot")

_ZERO_PLACE = 0.006  # of a log axis: just inside its edge, so that the frame does not hide it
_MARGIN = 0.05  # of an axis, beyond the values that it has grown to hold
_MOST_DECADES = 300  # that a float holds


@dataclass(frozen=True)
class Scale:
    """An axis. On a `log` one, `low` and `high` are logarithms to base 10."""

    label: str
    low: float
    high: float
    log: bool = False

    @property
    def name(self) -> str:
        """The label without its explanation in brackets."""
        return self.label.split(" (")[0]

    @property
    def window(self) -> tuple[float, float]:
        """Its ends in the model's units."""
        return self.value(self.low), self.value(self.high)

    def place_of(self, value: float) -> float:
        return float(self.place(np.array(value)))

    def place(self, values: np.ndarray) -> np.ndarray:
        """Values on this axis. On a log axis, 0 stands at the lower edge."""
        if not self.log:
            return np.asarray(values, dtype=float)
        with np.errstate(all="ignore"):
            return np.where(np.asarray(values) <= 0, self.low + _ZERO_PLACE * (self.high - self.low), np.log10(values))

    def holding(self, values: Sequence[float]) -> Scale:
        """This axis, made longer at each end that some of the values lie beyond."""
        places = self.place(np.array(values, dtype=float))
        low = float(places.min(initial=self.low))
        high = float(places.max(initial=self.high))
        margin = _MARGIN * (high - low)
        if low < self.low:
            low -= margin
        if high > self.high:
            high += margin
        return replace(self, low=low, high=high)

    def value(self, place: float) -> float:
        return float(10.0 ** np.clip(place, -_MOST_DECADES, _MOST_DECADES)) if self.log else float(place)


@dataclass(frozen=True)
class Ticks:
    """Marks for an axis in another quantity than its own. Their `places` are in the axis's own units."""

    label: str
    places: tuple[float, ...]
    texts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Raster:
    """Pixels from the bottom row up. 0 is empty, and k stands for entry k − 1 of the other sequences."""

    image: np.ndarray
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    inks: tuple[Ink, ...]
    alphas: tuple[float, ...]
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Line:
    x: np.ndarray  # NaN breaks the line
    y: np.ndarray
    ink: Ink = "ink"
    dash: str = "solid"
    width: float = 1.5
    alpha: float = 1.0
    snaps: bool = False  # whether a click near it lands on it


@dataclass(frozen=True, eq=False)
class Marks:
    x: np.ndarray
    y: np.ndarray
    ink: Ink = "ink"
    shape: str = "circle"  # or square, diamond, triangle, inverted_triangle, x, star
    size: float = 8
    hollow: bool = False
    note: str = ""  # on hovering
    label: str = ""  # beside the first mark
    snaps: bool = False  # whether a click near one lands on it


@dataclass(frozen=True)
class Rule:
    """A line across the whole picture."""

    value: float
    label: str = ""
    vertical: bool = True
    ink: Ink = "muted"
    dash: str = "dotted"


@dataclass(frozen=True)
class Key:
    """An entry of the legend: a patch, a `dash` of a Line or a `shape` of Marks.

    The page folds a `minor` one away, and a saved figure lists it.
    """

    ink: Ink
    label: str
    shape: str = "patch"
    hollow: bool = False
    minor: bool = False


@dataclass(frozen=True)
class ColourBar:
    label: str
    colours: tuple[str, ...]
    ticks: tuple[tuple[float, str], ...]  # the share of the bar's length, and the text


@dataclass(frozen=True, eq=False)
class InkedAttractors:
    """The attractors behind a picture's numbered inks, so that each keeps one hue in every pane.

    Along a parameter there is an entry for each attractor in each column, whose value is in `values`.
    """

    outlines: np.ndarray
    periods: np.ndarray
    inks: np.ndarray
    values: np.ndarray | None = None
    names: tuple[str, ...] = ()  # of a census's attractors
    is_preview: bool = False  # of a census, whose own list may be longer


@dataclass(frozen=True)
class Finding:
    """A row of the list beside a picture. `value` is where a click moves the swept parameter."""

    title: str
    detail: str = ""
    value: float | None = None
    multipliers: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Picture:
    """A pane's base has axes; an overlay has none. A `provisional` picture only fills the moment until the real one."""

    x: Scale | None = None
    y: Scale | None = None
    raster: Raster | None = None
    lines: tuple[Line, ...] = ()
    marks: tuple[Marks, ...] = ()
    rules: tuple[Rule, ...] = ()
    keys: tuple[Key, ...] = ()
    bar: ColourBar | None = None
    strips: tuple[Picture, ...] = ()
    attractors: InkedAttractors | None = None
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    banner: str = ""  # said across a picture that would otherwise be blank
    provisional: bool = False
    x_ticks: Ticks | None = None
    heights: tuple[float, ...] = ()  # of an overlay: values that the base's vertical axis grows to hold

    @property
    def scales(self) -> tuple[Scale, Scale]:
        """Both axes of a base."""
        assert self.x and self.y
        return self.x, self.y

    def with_strips(self, count: int) -> Picture:
        """This picture with only its first strips, whose keys join its legend."""
        strips = tuple(replace(strip, x_ticks=self.x_ticks) for strip in self.strips[:count])
        return replace(self, strips=strips).under(*(Picture(keys=strip.keys) for strip in strips))

    def under(self, *overlays: Picture) -> Picture:
        """This picture with others drawn on it, and their strips below its own."""
        layers = (self, *overlays)
        parts = ("lines", "marks", "rules", "keys", "strips", "notes", "findings")
        merged = {
            part: tuple(dict.fromkeys(item for layer in layers for item in getattr(layer, part))) for part in parts
        }
        ticks = next((layer.x_ticks for layer in layers if layer.x_ticks), None)
        y = self.y and self.y.holding([height for overlay in overlays for height in overlay.heights])
        return replace(self, y=y, x_ticks=ticks, **merged)  # type: ignore[arg-type]
