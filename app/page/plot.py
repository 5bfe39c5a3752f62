"""A Bokeh figure that shows Pictures. It is built once, and only the data that changed is sent."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from bokeh import events, models

from ...models.reading.fields import Range
from ..pictures.palette import Palette
from ..pictures.picture import Picture, Scale, Ticks
from . import plot_data

_FONT = 'system-ui, "Segoe UI", Roboto, "Helvetica Neue", "Liberation Sans", Arial, sans-serif'
# An axis's largest tick sets the style for all of them: 0.25, 500k, 2M or 5e−6. Longer labels would widen
# the margin, and put a strip out of line with its plot.
_TICK = """
    if (texts.length) return texts.find(([place]) => place == tick)?.[1] ?? ""
    const raised = (power) => "10" + String(power).replace(/./g, (sign) => "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"["-0123456789".indexOf(sign)])
    if (log && decades) return tick == 0 ? "1" : raised(Math.round(tick))
    const gap = ticks.length > 1 ? Math.abs(ticks[1] - ticks[0]) : Math.abs(tick) || 1
    const top = Math.max(...ticks.map((each) => log ? 10 ** each : Math.abs(each)))
    const value = log ? 10 ** tick : tick
    if (!log && Math.abs(value) < 1e-6 * gap) return "0"
    const digits = log ? Math.min(14, Math.max(2, Math.ceil(1 - Math.log10(gap)))) : 14
    const written = (number) => String(Number(number.toPrecision(digits))).replace("-", "−")
    if (top >= 1e9 || top < 1e-3) {
        const [mantissa, power] = value.toExponential(digits - 1).split("e")
        return written(Number(mantissa)) + "e" + String(Number(power)).replace("-", "−")
    }
    return top >= 1e6 ? written(value / 1e6) + "M" : top >= 1e4 ? written(value / 1e3) + "k" : written(value)
"""
_COORDINATE = 'return String(Number((format == "log" ? 10 ** value : value).toPrecision(6)))'
_PIXEL_NAME = 'return names.data.name[value - 1] ?? ""'
_NOTE = '<div style="width: max-content; max-width: 22em; white-space: normal">@note</div>'  # Bokeh escapes the note
_STILL = 1e-3  # of the window; a smaller move is only the rounding of a zoom
_MOST_PLAIN_DECADES = 2  # a longer log axis has its ticks at powers of ten
_RIGHT_MARGIN = 14
_TOP_MARGIN = 4
_GAP = 3  # pixels between a plot and the strip under it


class _Type(NamedTuple):
    """A size of lettering, and the room that it takes in pixels."""

    size: int
    letter_width: float
    left_margin: int
    axis_height: int


_NORMAL = _Type(size=11, letter_width=6.6, left_margin=60, axis_height=38)
_LARGE = _Type(size=17, letter_width=10, left_margin=88, axis_height=58)


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({name: [] for name in columns}, syncable=True)


def _tick_formatter() -> Any:
    return models.CustomJSTickFormatter(code=_TICK, args={"log": False, "decades": False, "texts": []})


def _update(model: Any, **values: Any) -> None:
    if changed := {name: value for name, value in values.items() if getattr(model, name) != value}:
        model.update(**changed)


class Plot:
    """A `strip` shares the x range of the plot that it lies under, and has no tools."""

    def __init__(self, name: str, under: Plot | None = None):
        self._drawn: dict[str, Any] = {}
        self._window: tuple[float, ...] = ()  # as the browser shows it
        self._is_strip = under is not None
        self.scales: tuple[Scale, Scale] | None = None
        self._room = (99, 99)  # how many letters fit along each axis
        self.figure: Any
        plot = self.figure = models.Plot(
            name=name,
            x_range=under.figure.x_range if under else models.Range1d(0, 1),
            y_range=models.Range1d(0, 1),
            sizing_mode="stretch_both",
            toolbar_location=None if under else "right",
            toolbar_inner=True,
            background_fill_color=None,
            border_fill_color=None,
            min_border_right=_RIGHT_MARGIN,
            min_border_top=_TOP_MARGIN,
            lod_threshold=None,
        )
        self._axes = (
            models.LinearAxis(formatter=_tick_formatter()),
            models.LinearAxis(
                formatter=_tick_formatter(), ticker=models.BasicTicker(desired_num_ticks=2 if under else 5)
            ),
        )
        self._tickers = [axis.ticker for axis in self._axes]
        self._grids = [models.Grid(dimension=k, axis=axis) for k, axis in enumerate(self._axes)]
        for part, side in zip((*self._axes, *self._grids), ("below", "left", "center", "center"), strict=True):
            plot.add_layout(part, side)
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
                text_font={"value": _FONT},
            ),
        }
        renderers = {
            key: plot.add_glyph(self._sources[key], glyph, name=f"{name} {key}") for key, glyph in glyphs.items()
        }
        self._text = glyphs["labels"]
        self._cursors = [
            models.Span(dimension=way, line_width=1.5, visible=False, name=f"{name} {way}")
            for way in ("height", "width")
        ]
        plot.center.extend(self._cursors)
        self._names = _source("name")
        self._hover = self._add_tools(renderers)

    def _add_tools(self, renderers: dict[str, Any]) -> Any:
        coordinate = models.CustomJSHover(code=_COORDINATE)
        formatters = {
            "$x": coordinate,
            "$y": coordinate,
            "@image": models.CustomJSHover(code=_PIXEL_NAME, args={"names": self._names}),
        }
        hover = models.HoverTool(
            renderers=[renderers["image"]], formatters=formatters, tooltips=[], attachment="below", visible=False
        )
        self.figure.add_tools(hover)
        if not self._is_strip:
            notes = models.HoverTool(
                renderers=[renderers["marks"]], tooltips=_NOTE, attachment="above", limit=1, visible=False
            )
            self._box_zoom = models.BoxZoomTool()
            self._pan = models.PanTool()
            self._wheel = models.WheelZoomTool()
            self.figure.add_tools(notes, self._box_zoom, self._pan, self._wheel)
            self.figure.toolbar.update(active_drag=self._box_zoom, active_scroll=self._wheel, autohide=True, logo=None)
        return hover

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

    def _is_new(self, part: str, *made_of: Any) -> bool:
        known = self._drawn.get(part)
        self._drawn[part] = made_of
        return known != made_of

    def fit(self, width: float, height: float, large: bool, has_axis: bool) -> tuple[float, float]:
        """Take note of its size in pixels, and give that of the area inside its axes."""
        lettering = _LARGE if large else _NORMAL
        across = width - lettering.left_margin - _RIGHT_MARGIN
        up = height - _TOP_MARGIN - (lettering.axis_height if has_axis else _GAP)
        self._room = int(across / lettering.letter_width), int(up / lettering.letter_width)
        return across, up

    def style(self, palette: Palette, large: bool, has_axis: bool, touch: bool) -> None:
        """With `touch` a drag moves the window, as it does a map, since two fingers zoom."""
        if not self._is_new("style", palette.dark, large, has_axis, touch):
            return
        lettering = _LARGE if large else _NORMAL
        _update(
            self.figure,
            outline_line_color=palette("grid"),
            min_border_left=lettering.left_margin,
            min_border_bottom=lettering.axis_height if has_axis else _GAP,
        )
        x_axis, y_axis = self._axes
        for axis in self._axes:
            tick_size = lettering.size - 1 if self._is_strip and axis is y_axis else lettering.size
            _update(
                axis,
                axis_line_color=None,
                minor_tick_line_color=None,
                major_tick_line_color=palette("muted"),
                major_tick_in=0,
                major_tick_out=3,
                major_label_text_color=palette("muted"),
                major_label_text_font=_FONT,
                major_label_text_font_size=f"{tick_size}px",
                major_label_standoff=3,
                axis_label_text_color=palette("ink"),
                axis_label_text_font=_FONT,
                axis_label_text_font_size=f"{lettering.size + 1}px",
                axis_label_text_font_style="normal",
                axis_label_standoff=3,
            )
        _update(x_axis, visible=has_axis)
        _update(self._text, text_font_size=f"{lettering.size}px")
        for grid in self._grids:
            _update(grid, grid_line_color=palette("grid"))
        for cursor in self._cursors:
            _update(cursor, line_color=palette("current"))
        if not self._is_strip:
            if touch:
                _update(self.figure.toolbar, active_drag=self._pan, active_scroll=None, visible=False)
            else:
                _update(self.figure.toolbar, active_drag=self._box_zoom, active_scroll=self._wheel, visible=True)

    def point_at(self, x: float | None, y: float | None) -> None:
        """Mark the current parameter values."""
        if self._is_new("cursors", x, y):
            for cursor, value in zip(self._cursors, (x, y), strict=True):
                if value is None:
                    _update(cursor, visible=False)
                else:
                    _update(cursor, visible=True, location=value)

    def show(self, picture: Picture, palette: Palette, move: bool = True) -> None:
        """Without `move`, the window stays where the user has put it."""
        x, y = picture.scales
        raster = picture.raster
        colours = (palette.dark, tuple(palette.hues))
        if move:
            self._move_window(x, y)
            self._label_axes(x, y, picture.x_ticks)
        # Points are sent again for a new window only where their places depend on it.
        log_window = (x, y) if x.log or y.log else None
        rule_window = (x, y) if picture.rules else log_window
        if self._is_new("image", raster or (x, y)):
            self._sources["image"].data = plot_data.image_columns(raster, x, y)
        if raster and self._is_new("names", raster.names):
            self._names.data = {"name": list(raster.names)}
        if raster and self._is_new("palette", raster.inks, raster.alphas, colours):
            _update(self._mapper, palette=palette.table(raster))
        if self._is_new("lines", picture.lines, picture.rules, colours, rule_window):
            self._sources["lines"].data = plot_data.line_columns(picture, x, y, palette)
        if self._is_new("marks", picture.marks, colours, log_window):
            self._sources["marks"].data = plot_data.mark_columns(picture, x, y, palette)
        labelled = [marks for marks in picture.marks if marks.label]
        if self._is_new("labels", picture.rules, labelled, colours, (x, y) if labelled else rule_window):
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

    def _label_axes(self, x: Scale, y: Scale, ticks: Ticks | None) -> None:
        if self._is_new("marked in", ticks):
            self._axes[0].ticker = models.FixedTicker(ticks=list(ticks.places)) if ticks else self._tickers[0]
        for k, (axis, scale, room) in enumerate(zip(self._axes, (x, y), self._room, strict=True)):
            decades = bool(scale.log and scale.high - scale.low > _MOST_PLAIN_DECADES)
            own = ticks if ticks and k == 0 else Ticks(label="", places=(), texts=())
            if self._is_new(f"ticks {k}", scale.log, decades, own):
                # A new formatter would make Bokeh walk the whole document.
                axis.formatter.args = {
                    "log": scale.log,
                    "decades": decades,
                    "texts": list(zip(own.places, own.texts, strict=True)),
                }
                self._tickers[k].min_interval = 1.0 if decades else 0.0
            label = own.label or (scale.label if len(scale.label) <= room else scale.name)
            if self._is_new(f"label {k}", label):
                axis.axis_label = plot_data.canvas_text(label)
        if self._is_new("hover", x.name, y.name, x.log, y.log):
            self._hover.tooltips = [
                (x.name, "$x{log}" if x.log else "$x{linear}"),
                (y.name, "$y{log}" if y.log else "$y{linear}"),
                ("", "@image{name}"),
            ]
