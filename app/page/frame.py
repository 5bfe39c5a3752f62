"""What lies around a plot's data, and looks the same for each: axes, grids, margins and the marks of the sliders."""

from __future__ import annotations

from typing import Any, NamedTuple

from bokeh import models

from ..pictures.palette import Palette
from ..pictures.picture import Scale, Ticks
from .plot_data import canvas_text

FONT = 'system-ui, "Segoe UI", Roboto, "Helvetica Neue", "Liberation Sans", Arial, sans-serif'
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


def _tick_formatter() -> Any:
    return models.CustomJSTickFormatter(code=_TICK, args={"log": False, "decades": False, "texts": []})


def update(model: Any, **values: Any) -> None:
    if changed := {name: value for name, value in values.items() if getattr(model, name) != value}:
        model.update(**changed)


class Seen(dict[str, tuple[Any, ...]]):
    """What each part of a plot was last made of."""

    def is_new(self, part: str, *made_of: Any) -> bool:
        known = self.get(part)
        self[part] = made_of
        return known != made_of


class PlotFrame:
    """It adds itself to a Bokeh plot that has no axes. `hover` reads out the place, once it is given renderers."""

    def __init__(self, figure: Any, name: str, is_strip: bool):
        self._figure = figure
        self._is_strip = is_strip
        self._seen = Seen()
        self._room = (99, 99)  # how many letters fit along each axis
        figure.update(
            name=name,
            background_fill_color=None,
            border_fill_color=None,
            lod_threshold=None,
        )
        self._axes = (
            models.LinearAxis(formatter=_tick_formatter()),
            models.LinearAxis(
                formatter=_tick_formatter(), ticker=models.BasicTicker(desired_num_ticks=2 if is_strip else 5)
            ),
        )
        self._tickers = [axis.ticker for axis in self._axes]
        self._grids = [models.Grid(dimension=k, axis=axis) for k, axis in enumerate(self._axes)]
        for part, side in zip((*self._axes, *self._grids), ("below", "left", "center", "center"), strict=True):
            figure.add_layout(part, side)
        self._cursors = [
            models.Span(dimension=way, line_width=1.5, visible=False, name=f"{name} {way}")
            for way in ("height", "width")
        ]
        figure.center.extend(self._cursors)
        coordinate = models.CustomJSHover(code=_COORDINATE)
        formatters: Any = {"$x": coordinate, "$y": coordinate}
        self.hover: Any = models.HoverTool(
            renderers=[], formatters=formatters, tooltips=[], attachment="below", visible=False
        )
        figure.add_tools(self.hover)

    def forget(self) -> None:
        """Set everything anew at the next calls, as something else has changed the plot."""
        self._seen.clear()

    def fit(self, width: float, height: float, large: bool, has_axis: bool) -> tuple[float, float]:
        """Take note of its size in pixels, and give that of the area inside its axes."""
        lettering = _LARGE if large else _NORMAL
        across = width - lettering.left_margin - _RIGHT_MARGIN
        up = height - _TOP_MARGIN - (lettering.axis_height if has_axis else _GAP)
        self._room = int(across / lettering.letter_width), int(up / lettering.letter_width)
        return across, up

    def style(self, palette: Palette, large: bool, has_axis: bool) -> None:
        if not self._seen.is_new("style", palette.dark, large, has_axis):
            return
        lettering = _LARGE if large else _NORMAL
        update(
            self._figure,
            outline_line_color=palette("grid"),
            min_border_right=_RIGHT_MARGIN,
            min_border_top=_TOP_MARGIN,
            min_border_left=lettering.left_margin,
            min_border_bottom=lettering.axis_height if has_axis else _GAP,
        )
        x_axis, y_axis = self._axes
        for axis in self._axes:
            tick_size = lettering.size - 1 if self._is_strip and axis is y_axis else lettering.size
            update(
                axis,
                axis_line_color=None,
                minor_tick_line_color=None,
                major_tick_line_color=palette("muted"),
                major_tick_in=0,
                major_tick_out=3,
                major_label_text_color=palette("muted"),
                major_label_text_font=FONT,
                major_label_text_font_size=f"{tick_size}px",
                major_label_standoff=3,
                axis_label_text_color=palette("ink"),
                axis_label_text_font=FONT,
                axis_label_text_font_size=f"{lettering.size + 1}px",
                axis_label_text_font_style="normal",
                axis_label_standoff=3,
            )
        update(x_axis, visible=has_axis)
        for grid in self._grids:
            update(grid, grid_line_color=palette("grid"))
        for cursor in self._cursors:
            update(cursor, line_color=palette("current"))

    def point_at(self, x: float | None, y: float | None) -> None:
        """Mark the current parameter values."""
        if self._seen.is_new("cursors", x, y):
            for cursor, value in zip(self._cursors, (x, y), strict=True):
                if value is None:
                    update(cursor, visible=False)
                else:
                    update(cursor, visible=True, location=value)

    def label(self, x: Scale, y: Scale, ticks: Ticks | None) -> None:
        if self._seen.is_new("marked in", ticks):
            self._axes[0].ticker = models.FixedTicker(ticks=list(ticks.places)) if ticks else self._tickers[0]
        for k, (axis, scale, room) in enumerate(zip(self._axes, (x, y), self._room, strict=True)):
            decades = bool(scale.log and scale.high - scale.low > _MOST_PLAIN_DECADES)
            own = ticks if ticks and k == 0 else Ticks(label="", places=(), texts=())
            if self._seen.is_new(f"ticks {k}", scale.log, decades, own):
                # A new formatter would make Bokeh walk the whole document.
                axis.formatter.args = {
                    "log": scale.log,
                    "decades": decades,
                    "texts": list(zip(own.places, own.texts, strict=True)),
                }
                self._tickers[k].min_interval = 1.0 if decades else 0.0
            label = own.label or (scale.label if len(scale.label) <= room else scale.name)
            if self._seen.is_new(f"label {k}", label):
                axis.axis_label = canvas_text(label)
        if self._seen.is_new("hover", x.name, y.name, x.log, y.log):
            self.hover.tooltips = [
                (x.name, "$x{log}" if x.log else "$x{linear}"),
                (y.name, "$y{log}" if y.log else "$y{linear}"),
                *([("", "@image{name}")] if "@image" in self.hover.formatters else []),
            ]


def type_size(large: bool) -> str:
    """Of the names inside a plot."""
    return f"{(_LARGE if large else _NORMAL).size}px"
