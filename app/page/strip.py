"""A strip of lines and marks under a plot, drawn by HoloViews. Few pages show one, so it is built on first use."""

from __future__ import annotations

from typing import Any

import numpy as np
import panel as pn
from bokeh import models
from bokeh.document import Document
from panel.io.state import set_curdoc

from ..pictures.palette import Palette
from ..pictures.picture import Picture
from . import plot_data
from .frame import PlotFrame, Seen
from .plot import Plot

_BARE: dict[str, Any] = {
    "toolbar": None,
    "default_tools": [],
    "active_tools": [],
    "apply_ranges": False,
    "show_legend": False,
}


def _overlay(data: tuple[Picture, Palette]) -> Any:
    """A curve for each style of line, and dots for each colour. Columns of styles take five times as long."""
    import holoviews as hv

    picture, palette = data
    x, y = picture.scales
    layers = []
    lines = plot_data.line_columns(picture, x, y, palette)
    for k, colour in enumerate(lines["colour"]):
        curve = hv.Curve({"x": lines["xs"][k], "y": lines["ys"][k]}, datatype=["dictionary"])
        style = {"line_dash": lines["dash"][k], "line_width": lines["width"][k], "alpha": lines["alpha"][k]}
        layers.append(curve.opts(backend="bokeh", color=colour, **style, **_BARE))
    marks = plot_data.mark_columns(picture, x, y, palette)
    for colour in dict.fromkeys(marks["fill"]):
        own = np.array(marks["fill"]) == colour
        dots = hv.Scatter({"x": marks["x"][own], "y": marks["y"][own]}, datatype=["dictionary"])
        # Plain `color` would also set the hatching's, to a value that the browser cannot read.
        style = {"fill_color": colour, "line_color": None, "size": float(marks["size"][own].max())}
        layers.append(dots.opts(backend="bokeh", **style, **_BARE))
    return hv.Overlay(layers or [hv.Curve([]).opts(backend="bokeh", **_BARE)])


class Strip:
    """It takes the calls of a `Plot`, and acts on them at `send`, since HoloViews needs Bokeh's validation on."""

    def __init__(self, name: str, under: Plot):
        self._box = models.Column(sizing_mode="stretch_both")
        self.holder = pn.pane.Bokeh(self._box, sizing_mode="stretch_both", margin=0, theme=None, autodispatch=False)
        self._name = name
        self._under = under
        self._seen = Seen()
        self._shown: tuple[Picture, Palette] | None = None
        self._large = False
        self._has_axis = True
        self._pointer: float | None = None
        self._aside = Document()
        self._pipe: Any = None
        self._plot: Any = None  # the pipe refers to it only weakly
        self._frame: PlotFrame | None = None

    def style(self, palette: Palette, large: bool, has_axis: bool, touch: bool) -> None:
        self._large = large
        self._has_axis = has_axis

    def show(self, picture: Picture, palette: Palette, move: bool = True) -> None:
        """Without `move` the picture is out of date, and the one that shows may stay."""
        if move or self._shown is None:
            self._shown = picture, palette

    def point_at(self, x: float | None, y: float | None) -> None:
        self._pointer = x

    def send(self) -> None:
        if self._shown is None:
            return
        picture, palette = self._shown
        drawn = (picture.scales, picture.lines, picture.marks, picture.rules, palette.dark, tuple(palette.hues))
        if self._seen.is_new("data", *drawn):
            # If HoloViews saw the page's document, it would send its changes ahead of those that they build on.
            with set_curdoc(self._aside):
                if self._pipe is None:
                    self._build()
                else:
                    self._pipe.send(self._shown)
        if self._frame:
            self._frame.style(palette, self._large, self._has_axis)
            self._frame.label(*picture.scales, picture.x_ticks)
            self._frame.point_at(self._pointer, None)

    def _build(self) -> None:
        import holoviews as hv
        import holoviews.plotting.bokeh

        self._pipe = hv.streams.Pipe(data=self._shown)
        chart = hv.DynamicMap(_overlay, streams=[self._pipe])
        chart = chart.opts(backend="bokeh", responsive=True, hooks=[self._fit], **_BARE)
        self._plot = hv.plotting.bokeh.BokehRenderer.instance(theme=None).get_plot(chart, doc=self._aside)
        self._box.children = [self._plot.state]

    def _fit(self, plot: Any, _: Any) -> None:
        """Give HoloViews' figure the page's frame in place of its own, so that it lines up with the plot above."""
        assert self._shown
        figure = plot.state
        if self._frame is None:
            figure.update(below=[], left=[], center=[], tools=[], title=None, output_backend="canvas")
            figure.x_range = self._under.figure.x_range
            self._frame = PlotFrame(figure, self._name, is_strip=True)
        self._frame.hover.renderers = list(figure.renderers)
        self._frame.forget()  # each update brings back HoloViews' own margins and labels
        _, y = self._shown[0].scales
        figure.y_range.update(start=y.low, end=y.high)
