"""What a strip of running exponents costs the event loop, as the page draws it and as HoloViews would."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
from bokeh.document import Document
from epiphase.app.page.plot import Plot
from epiphase.app.pictures.palette import Palette
from epiphase.app.pictures.picture import DASHES, Line, Picture, Scale

from .timing import Row, best_of, faster

TIMES = np.arange(400.0)
STYLES = DASHES[:3]
REPEATS = 20
UNDER = Plot("series")


def estimates() -> np.ndarray:
    return np.random.default_rng().normal(size=(len(STYLES), len(TIMES)))


def by_the_page():
    """Build a strip, and give the function that redraws it."""
    strip = Plot("strip", under=UNDER)
    palette = Palette()
    strip.style(palette, large=False, has_axis=True, touch=False)

    def redraw() -> None:
        values = estimates()
        lines = tuple(Line(TIMES, row, dash=dash) for row, dash in zip(values, STYLES, strict=True))
        strip.show(Picture(Scale("t", 0, len(TIMES)), Scale("λ", values.min(), values.max()), lines=lines), palette)

    redraw()
    return redraw


def by_holoviews():
    def curves(data: np.ndarray) -> hv.Overlay:
        rows = zip(data, STYLES, strict=True)
        return hv.Overlay([hv.Curve((TIMES, row)).opts(line_dash=dash, framewise=True) for row, dash in rows])

    pipe = hv.streams.Pipe(data=estimates())
    plot = hv.renderer("bokeh").get_plot(hv.DynamicMap(curves, streams=[pipe]), doc=Document())
    return lambda: (pipe.send(estimates()), plot)  # the stream refers to its plot only weakly


def run() -> Iterator[Row]:
    hv.renderer("bokeh")
    (ours, redraw), (theirs, send) = (best_of(5, build) for build in (by_the_page, by_holoviews))
    yield faster("Building the strip of exponents, against HoloViews", ours, theirs, None)
    yield faster("Redrawing it", best_of(REPEATS, redraw)[0], best_of(REPEATS, send)[0], None)
