"""The panes, and what a view stores for each. A new pane is registered here, as a field of `PaneViews`.

Settings are part of the formats of model files and links, and a file is checked without the app. So they are declared
here, and all else about a pane is in its module in `app/panes`.
"""

# ruff: noqa: RUF009 (`setting` makes a field, and no shared default)
from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from ..core.adjustable import Adjustable
from ..errors import ModelError, require_known
from ..reading.fields import Range, read_count, read_flag, read_list, read_number, read_positive, read_range

MODES = ("attractors", "hysteresis", "starts")
SAMPLINGS = ("auto", "peaks", "period")
MEASURES = ("lyapunov", "period", "peaks", "attractors", "periodic_share", "peak", "mean", "outcome")
OUTBREAK_MEASURES = ("peak", "peak_time", "final_size", "final")
REPRODUCTION_NUMBER = "R₀"  # the computed one; no name in a file can be written so
MAX_CYCLE_PERIOD = 12
MAX_POPULATION = 10**12
_MAX_ROW = 1000  # of the table of attractors


def setting(default: Any, read: Callable[[Any, Adjustable], Any]) -> Any:
    """A field whose values `read(value, model)` checks and converts. A plain field is true or false."""
    return field(default=default, metadata={"read": read})


def one_of(choices: Collection[str], what: str) -> Callable[[Any, Adjustable], str]:
    return lambda value, _: require_known(value, choices, what)


def _read_window(value: Any, _: Adjustable) -> Range | None:
    return None if value in (None, "auto") else read_range(value)


def _read_period(value: Any, _: Adjustable) -> int:
    return read_count(value, 0, MAX_CYCLE_PERIOD, "The period")


def _read_longest_period(value: Any, _: Adjustable) -> int:
    return read_count(value, 1, MAX_CYCLE_PERIOD, "The period")


def _read_conditions(value: Any, model: Adjustable) -> tuple[str, ...]:
    names = (require_known(name, model.extras["theory"].conditions, "a condition") for name in read_list(value))
    return tuple(dict.fromkeys(names))


def tick_choices(model: Adjustable) -> tuple[str, ...]:
    """What a diagram's axis can be marked in: R₀, and all else that follows from the parameters alone."""
    formulas = {name: entry.expression for name, entry in {**model.parameters, **model.definitions}.items()}
    constants = [name for name, formula in formulas.items() if model.uses[name] and not model.varies(formula)]
    quantities = [name for name, quantity in model.extras["theory"].quantities.items() if quantity.about]
    return (REPRODUCTION_NUMBER, *constants, *quantities)


def _read_ticks(value: Any, model: Adjustable) -> str:
    return "" if value == "" else require_known(value, tick_choices(model), "a quantity to mark the axis in")


@dataclass(frozen=True)
class PaneSettings:
    """The settings of one pane. This base has none."""

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        """The settings for a model whose file asks for none.

        Stored links list their differences from these, so a released pane must never choose otherwise.
        """
        return cls()

    def changed(self, model: Adjustable, pane: str, key: str, value: Any) -> Self:
        """A copy with one value set. A bad key or value raises a ModelError."""
        known = self.__dataclass_fields__
        read = known[require_known(key, known, f"a setting of the {pane}")].metadata.get("read")
        return replace(self, **{key: read(value, model) if read else read_flag(value)})


@dataclass(frozen=True)
class Axes(PaneSettings):
    """What a picture plots, and its window. A range of None is the model's own, or fits the data."""

    x: str = ""
    y: str = ""
    x_range: Range | None = setting(None, _read_window)
    y_range: Range | None = setting(None, _read_window)

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        """The names that the axis "x" or "y" can show."""
        return model.observables

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        x, y = _pair_of_states(model)
        return cls(x=x, y=y)

    def changed(self, model: Adjustable, pane: str, key: str, value: Any) -> Self:
        if key not in ("x", "y"):
            return super().changed(model, pane, key, value)
        require_known(value, self.axis_choices(model, key), f"a choice for {key} in the {pane}")
        if value == getattr(self, key):
            return self
        changes: dict[str, Any] = {key: value, f"{key}_range": None}
        return replace(self, **changes)


def _main_variable(model: Adjustable) -> str:
    return model.prevalence or next(iter(model.states))


def _pair_of_states(model: Adjustable) -> tuple[str, str]:
    """The first two states, unless that leaves out the one that measures prevalence."""
    states = list(model.states)
    if (shown := _main_variable(model)) in states[2:]:
        return states[0], shown
    return states[0], states[:2][-1]


@dataclass(frozen=True)
class DiagramView(Axes):
    mode: str = setting("attractors", one_of(MODES, "a mode"))
    sampling: str = setting("auto", one_of(SAMPLINGS, "a sampling"))
    branches: int = setting(0, _read_period)  # continue the cycles of this period; 0 for none
    markers: bool = True
    strips: bool = True
    ticks: str = setting("", _read_ticks)  # what the axis is marked in, if not in the parameter
    resilience: bool = False  # a strip of the distances to the basins' edges

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return tuple(model.parameters) if axis == "x" else model.observables

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        return cls(x=next(iter(model.parameters), ""), y=_main_variable(model))


@dataclass(frozen=True)
class PortraitView(Axes):
    cycles: int = setting(0, _read_period)  # mark the cycles of periods up to this one; 0 for none
    manifolds: bool = False
    regions: bool = True
    nullclines: bool = True
    transients: bool = True
    dynamics: bool = True  # a fan of orbits, arrows on cycles, and saddles


@dataclass(frozen=True)
class BasinsView(Axes):
    arrival: bool = False  # shade each basin by the time to its attractor

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return tuple(model.states)

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        """Where some starts follow from others, as S = 1 − E − I does, the slice is over those others."""
        states = model.states
        free = [name for name, state in states.items() if not model.inputs_of(state.expression) & set(states)]
        if 1 < len(free) < len(states):
            return cls(x=free[-2], y=free[-1])
        return super().plain(model)


@dataclass(frozen=True)
class PlaneView(Axes):
    # "theory" is the regions alone, and "coefficient" is that of a `bifurcation` met by moving the parameter `over`.
    measure: str = setting("lyapunov", one_of((*MEASURES, "theory", "coefficient"), "a measure"))
    bifurcation: str = setting("flip", one_of(("flip", "neimark-sacker", "hopf"), "a bifurcation with a coefficient"))
    over: str = setting("", lambda value, model: value and require_known(value, model.parameters, "a parameter"))
    curves: bool = False
    periods: int = setting(1, _read_longest_period)  # the longest that has its curves drawn
    regions: tuple[str, ...] = setting((), _read_conditions)  # to outline
    threshold: bool = False  # draw R₀ = 1
    outbreak_measure: str = setting("peak", one_of(OUTBREAK_MEASURES, "a measure of an outbreak"))

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return tuple(model.parameters)

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        x, y, *_ = (*model.parameters, "", "")
        return cls(x=x, y=y)


@dataclass(frozen=True)
class TimeAxes(Axes):
    """A variable against time."""

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return ("t",) if axis == "x" else model.observables

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        return cls(x="t", y=_main_variable(model))


@dataclass(frozen=True)
class SeriesView(TimeAxes):
    twin: bool = False
    exponents: bool = True


@dataclass(frozen=True)
class CourseView(Axes):
    """All compartments against time."""

    infected_only: bool = False

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return ("t",) if axis == "x" else ()

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        return cls(x="t")


def _read_population(value: Any, _: Adjustable) -> int | None:
    if value is None:
        return None
    if isinstance(value, str) and re.fullmatch(r"\d{1,3}([, ]\d{3})+", value):  # as in 200,000
        value = re.sub("[, ]", "", value)
    return read_count(read_number(value), 1, MAX_POPULATION, "The population")


@dataclass(frozen=True)
class ChanceView(Axes):
    """A population of whole individuals, which adds runs to other panes too, and the chart of persistence."""

    population: int | None = setting(None, _read_population)
    horizon: float | None = setting(None, lambda value, _: None if value is None else read_positive(value))

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return ("population",) if axis == "x" else ("persistence",)

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        return cls(x="population", y="persistence")


def _read_row(value: Any, _: Adjustable) -> int:
    return read_count(value, 0, _MAX_ROW, "The attractor's row")


def _read_state_or_none(value: Any, model: Adjustable) -> str:
    return "" if value in (None, "") else model.require_state(value)


def _read_error(value: Any, _: Adjustable) -> float:
    if not 0 <= (error := read_number(value)) < 1:
        raise ModelError(f"The error is a share from 0 to below 1, such as 0.05 for 5%, not {error:g}.")
    return error


@dataclass(frozen=True)
class InterventionView(Axes):
    source: int = setting(0, _read_row)  # in the table of attractors, from 1; 0 for the one with the highest peak
    target: int = setting(0, _read_row)  # 0 for the one with the lowest
    take: str = setting("", _read_state_or_none)  # with neither of these two, the direction is free
    give: str = setting("", _read_state_or_none)
    error: float = setting(0.01, _read_error)
    shows: str = setting("series", one_of(("series", "basins"), "a picture of an intervention"))

    @classmethod
    def axis_choices(cls, model: Adjustable, axis: str) -> tuple[str, ...]:
        return TimeAxes.axis_choices(model, axis)

    @classmethod
    def plain(cls, model: Adjustable) -> Self:
        return cls(x="t", y=_main_variable(model))

    def changed(self, model: Adjustable, pane: str, key: str, value: Any) -> Self:
        new = super().changed(model, pane, key, value)
        if new.shows != self.shows:  # the two pictures have other axes
            return replace(new, x_range=None, y_range=None)
        return new


@dataclass(frozen=True, kw_only=True)
class PaneViews:
    """Every pane's settings, in the order of the page's tabs."""

    diagram: DiagramView = DiagramView()
    portrait: PortraitView = PortraitView()
    basins: BasinsView = BasinsView()
    plane: PlaneView = PlaneView()
    series: SeriesView = SeriesView()
    chance: ChanceView = ChanceView()
    intervention: InterventionView = InterventionView()
    theory: PaneSettings = PaneSettings()
    boxes: PaneSettings = PaneSettings()
    course: CourseView = CourseView()


PANES = tuple(entry.name for entry in fields(PaneViews))
AXES = tuple(entry.name for entry in fields(PaneViews) if isinstance(entry.default, Axes))
