"""What a strip of running exponents costs the event loop, in HoloViews as the page draws it, and in plain Bokeh."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from epiphase.app.page.plot import Plot
from epiphase.app.page.strip import Strip
from epiphase.app.pictures.palette import Palette
from epiphase.app.pictures.picture import DASHES, Line, Picture, Scale

from .timing import Row, best_of

TIMES = np.arange(400.0)
STYLES = DASHES[:3]
REPEATS = 20
UNDER = Plot("series")


def estimates() -> np.ndarray:
    return np.random.default_rng().normal(size=(len(STYLES), len(TIMES)))


def built(kind: type[Plot] | type[Strip]):
    """Build a strip, and give the function that redraws it."""
    strip = kind("strip", under=UNDER)
    palette = Palette()
    strip.style(palette, large=False, has_axis=True, touch=False)

    def redraw() -> None:
        values = estimates()
        lines = tuple(Line(TIMES, row, dash=dash) for row, dash in zip(values, STYLES, strict=True))
        strip.show(Picture(Scale("t", 0, len(TIMES)), Scale("λ", values.min(), values.max()), lines=lines), palette)
        if isinstance(strip, Strip):
            strip.send()

    redraw()
    return redraw


def run() -> Iterator[Row]:
    for name, kind in (("HoloViews", Strip), ("plain Bokeh", Plot)):
        building, redraw = best_of(5, partial(built, kind))
        redrawing, _ = best_of(REPEATS, redraw)
        times = f"{1000 * building:.0f} ms, {1000 * redrawing:.1f} ms"
        yield f"Building the strip of exponents in {name}, and redrawing it", times, "", True
