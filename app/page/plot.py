"""A Bokeh figure that shows Pictures. It is built once, and only the data that changed is sent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import panel as pn
from bokeh import events, models

from ...models.reading.fields import Range
from ..pictures.palette import Palette
from ..pictures.picture import Picture, Scale
from . import plot_data
from .frame import FONT, PlotFrame, Seen, type_size, update

_PIXEL_NAME = 'return names.data.name[value - 1] ?? ""'
_NOTE = '<div style="width: max-content; max-width: 22em; white-space: normal">@note</div>'  # Bokeh escapes the note
_STILL = 1e-3  # of the window; a smaller move is only the rounding of a zoom


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({name: [] for name in columns}, syncable=True)


class Plot:
    """A `strip` shares the x range of the plot that it lies under, and has no tools."""

    def __init__(self, name: str, under: Plot | None = None):
        self._seen = Seen()
        self._window: tuple[float, ...] = ()  # as the browser shows it
        self._is_strip = under is not None
        self.scales: tuple[Scale, Scale] | None = None
        self.figure: Any
        plot = self.figure = models.Plot(
            x_range=under.figure.x_range if under else models.Range1d(0, 1),
            y_range=models.Range1d(0, 1),
            sizing_mode="stretch_both",
            toolbar_location=None if under else "right",
            toolbar_inner=True,
        )
        self.holder = pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0, theme=None, autodispatch=False)
        self.frame = PlotFrame(plot, name, self._is_strip)
        self._mapper = models.LinearColorMapper(palette=["#00000000"], low=-0.5, high=255.5)
        self._sources = {key: _source(*columns) for key, columns in plot_data.COLUMNS.items()}
        glyphs = {
            "image": models.Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=self._mapper),
            "lines": models.MultiLine(
                xs="xs", ys="ys", line_color="colour", line_dash="dash", line_width="width", line_alpha="alpha"
            ),
            "marks": models.Scatter(
                x="x", y="y", marker="shape", size="size", fill_color="fill", line_color="edge", line_width="width"
            ),
            "labels": models.Text(
                x="x",
                y="y",
                text="text",
                text_color="colour",
                x_offset="shift",
                text_align="align",
                background_fill_color="backing",
                padding=(2, 0),
                border_radius=3,
                y_offset="drop",
                text_baseline="top",
                text_font={"value": FONT},
            ),
        }
        renderers = {
            key: plot.add_glyph(self._sources[key], glyph, name=f"{name} {key}") for key, glyph in glyphs.items()
        }
        self._text = glyphs["labels"]
        self._names = _source("name")
        self._add_tools(renderers)

    def _add_tools(self, renderers: dict[str, Any]) -> None:
        self.frame.hover.renderers = [renderers["image"]]
        self.frame.hover.formatters["@image"] = models.CustomJSHover(code=_PIXEL_NAME, args={"names": self._names})
        if not self._is_strip:
            notes = models.HoverTool(
                renderers=[renderers["marks"]], tooltips=_NOTE, attachment="above", limit=1, visible=False
            )
            self._box_zoom = models.BoxZoomTool()
            self._pan = models.PanTool()
            self._wheel = models.WheelZoomTool()
            self.figure.add_tools(notes, self._box_zoom, self._pan, self._wheel)
            self.figure.toolbar.update(active_drag=self._box_zoom, active_scroll=self._wheel, autohide=True, logo=None)

    def listen(
        self, on_zoom: Callable[[Range, Range], None], on_click: Callable[[float, float, Range, Range], None]
    ) -> None:
        """Callbacks get values in the model's units; a click also gets the window that it fell in."""

        def zoomed(event: Any) -> None:
            if window := self.moved_to((event.x0, event.x1, event.y0, event.y1)):
                on_zoom(*window)

        def clicked(event: Any) -> None:
            if self.scales and event.x is not None and event.y is not None:
                on_click(self.scales[0].value(event.x), self.scales[1].value(event.y), *self._window_in_units())

        self.figure.on_event(events.RangesUpdate, zoomed)
        self.figure.on_event(events.Tap, clicked)

    def moved_to(self, window: tuple[Any, ...]) -> tuple[Range, Range] | None:
        """Take note that the user has moved the window, and give it in the model's units unless it is nonsense."""
        if not self.scales or not all(isinstance(end, int | float) and np.isfinite(end) for end in window):
            return None
        self._window = window
        return self._window_in_units()

    def _window_in_units(self) -> tuple[Range, Range]:
        assert self.scales
        x, y = self.scales
        left, right, bottom, top = self._window
        return (x.value(left), x.value(right)), (y.value(bottom), y.value(top))

    def style(self, palette: Palette, large: bool, has_axis: bool, touch: bool) -> None:
        """With `touch` a drag moves the window, as it does a map, since two fingers zoom."""
        if not self._seen.is_new("style", palette.dark, large, has_axis, touch):
            return
        self.frame.style(palette, large, has_axis)
        update(self._text, text_font_size=type_size(large))
        if not self._is_strip:
            if touch:
                update(self.figure.toolbar, active_drag=self._pan, active_scroll=None, visible=False)
            else:
                update(self.figure.toolbar, active_drag=self._box_zoom, active_scroll=self._wheel, visible=True)

    def point_at(self, x: float | None, y: float | None) -> None:
        """Mark the current parameter values."""
        self.frame.point_at(x, y)

    def show(self, picture: Picture, palette: Palette, move: bool = True) -> None:
        """Without `move`, the window stays where the user has put it."""
        x, y = picture.scales
        raster = picture.raster
        colours = (palette.dark, tuple(palette.hues))
        if move:
            self._move_window(x, y)
            self.frame.label(x, y, picture.x_ticks)
        # Points are sent again for a new window only where their places depend on it.
        log_window = (x, y) if x.log or y.log else None
        rule_window = (x, y) if picture.rules else log_window
        if self._seen.is_new("image", raster or (x, y)):
            self._sources["image"].data = plot_data.image_columns(raster, x, y)
        if raster and self._seen.is_new("names", raster.names):
            self._names.data = {"name": list(raster.names)}
        if raster and self._seen.is_new("palette", raster.inks, raster.alphas, colours):
            update(self._mapper, palette=palette.table(raster))
        if self._seen.is_new("lines", picture.lines, picture.rules, colours, rule_window):
            self._sources["lines"].data = plot_data.line_columns(picture, x, y, palette)
        if self._seen.is_new("marks", picture.marks, colours, log_window):
            self._sources["marks"].data = plot_data.mark_columns(picture, x, y, palette)
        labelled = [marks for marks in picture.marks if marks.label]
        if self._seen.is_new("labels", picture.rules, labelled, colours, (x, y) if labelled else rule_window):
            self._sources["labels"].data = plot_data.label_columns(picture, x, y, palette)

    def _move_window(self, x: Scale, y: Scale) -> None:
        self.scales = x, y
        window = (x.low, x.high, y.low, y.high)
        slack = _STILL * np.repeat([x.high - x.low, y.high - y.low], 2)
        if not self._window or (np.abs(np.subtract(window, self._window)) > slack).any():
            self._window = window
            self.figure.y_range.update(start=y.low, end=y.high)
            if not self._is_strip:
                self.figure.x_range.update(start=x.low, end=x.high)
