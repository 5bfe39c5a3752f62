"""Maps from t = 0 on, with events at a date or on a condition and any dependence on t.

The compiled loop of `FixedStep` starts the clock again in each period, which suits the long run. A run that knows the
date is short, so it takes its steps in NumPy, all orbits at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ....models import Model, ModelError
from ....models.core.admissible import inside_domain
from ....models.formulas.expression import TIME, Name, Number
from ...common.caching import cached_property
from ...common.execution import pause
from ...common.outcomes import DIVERGED, LEFT_DOMAIN
from ...kernels.graph import Graph, model_nodes
from ...kernels.interpreter import Interpreted
from ...kernels.lanes import Lanes
from .fixed_step import FixedStep
from .interface import Options, Series, Span, Summary, Until

_MOST_STEPS = 1_000_000  # about a minute


class _MapFormulas:
    """An event's `changes` give all the states and then all the parameters."""

    def __init__(self, model: Model):
        graph = Graph()
        names = model_nodes(graph, model)
        self.following = Interpreted(graph, [graph.lower(equation, names) for equation in model.equations.values()])
        self.observables = Interpreted(graph, [names[name] for name in model.observables])
        events = model.events.values()
        self.tests = Interpreted(graph, [graph.lower(event.when or Number(0.0), names) for event in events])
        settable = (*model.states, *model.parameters)
        self.changes = [
            Interpreted(graph, [graph.lower(event.set.get(name, Name(name)), names) for name in settable])
            for event in events
        ]


class DatedMap(FixedStep):
    """A span that is `Until` a time, and the series of a map with dates in it, run here. All else is compiled."""

    @cached_property
    def _formulas(self) -> _MapFormulas:
        model = self.cells.model
        if "dated map" not in model.memo:
            model.memo["dated map"] = _MapFormulas(model)
        return model.memo["dated map"]

    def compile(self) -> None:
        if not self.cells.model.is_timed:  # such a map only ever runs here
            super().compile()

    def advance(self, lanes: Lanes, span: Span, options: Options) -> None:
        if isinstance(span, Until):
            self.summarise(lanes, span, 0, 0, options)
        else:
            super().advance(lanes, span, options)

    def summarise(self, lanes: Lanes, span: Span, column: int, peaks: int, options: Options) -> Summary:
        """Until a time, the mean is over the steps before the last, as for whole periods, and no peaks are counted."""
        if not isinstance(span, Until):
            return super().summarise(lanes, span, column, peaks, options)
        run = self._each_step(lanes, span.time, options)
        least = greatest = last = next(run)
        total = np.zeros(last.shape)
        time_of_maximum = np.zeros(last.shape)
        for time, values in enumerate(run, 1):
            time_of_maximum[values > greatest] = time
            least = np.minimum(least, values)
            greatest = np.maximum(greatest, values)
            total += last
            last = values
        return Summary(
            minimum=least,
            maximum=greatest,
            mean=total / max(math.floor(span.time), 1),
            peaks=np.full((len(last), peaks), np.nan),
            peak_count=np.zeros(len(last), np.int64),
            time_of_maximum=time_of_maximum,
        )

    def series(self, lanes: Lanes, duration: float, most: int, options: Options) -> Series:
        model = self.cells.model
        if not model.is_timed and not any(event.at for event in model.events.values()):
            return super().series(lanes, duration, most, options)
        values = np.array([values[0] for values in self._each_step(lanes, duration, options)])
        return Series(np.arange(len(values)), values)

    def _timetable(self, cell: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each event, its first time and its interval in each orbit. Either is inf if it has none."""
        model = self.cells.model
        given = {name: values[cell] for name, values in self.cells.varied.items()}
        never = Number(math.inf)
        return [
            (model.evaluate(event.at or event.every or never, given), model.evaluate(event.every or never, given))
            for event in model.events.values()
        ]

    def _is_inside(self, parameters: np.ndarray, states: np.ndarray, time: int) -> np.ndarray:
        model = self.cells.model
        rounded = np.where(np.abs(states) < self.cells.structure.edge_tolerance, 0.0, states)
        given = dict(zip((*model.parameters, *model.states), (*parameters.T, *rounded.T), strict=True))
        return inside_domain(model, {**given, TIME: time})

    def _each_step(self, lanes: Lanes, duration: float, options: Options) -> Iterator[np.ndarray]:
        """The observables (orbit, observable) at t = 0, 1, ..., each after that time's events."""
        if duration > _MOST_STEPS:
            raise ModelError(f"A map is followed by date for at most {_MOST_STEPS:,} steps. Shorten the duration.")
        formulas = self._formulas
        limits = self.limits(options)
        timetable = self._timetable(lanes.cell)
        parameters = self.cells.parameters[lanes.cell]
        states = lanes.state.copy()
        was_true = formulas.tests(parameters, states, 0) != 0
        for time in range(math.floor(duration) + 1):
            if time:
                states = formulas.following(parameters, states, time - 1)
            has_turned = (formulas.tests(parameters, states, time) != 0) & ~was_true
            for number, (first, interval) in enumerate(timetable):
                with np.errstate(invalid="ignore"):
                    is_due = has_turned[:, number] | ((time >= first) & (np.fmod(time - first, interval) == 0))
                if is_due.any():
                    changed = formulas.changes[number](parameters, states, time)[is_due]
                    states[is_due], parameters[is_due] = np.hsplit(changed, [states.shape[1]])
            was_true = formulas.tests(parameters, states, time) != 0
            has_diverged = ~(np.abs(states) <= limits.ceiling).all(axis=1)
            has_left = ~self._is_inside(parameters, states, time)
            lanes.status[has_left & (lanes.status == 0)] = LEFT_DOMAIN
            lanes.status[has_diverged & np.isin(lanes.status, (0, LEFT_DOMAIN))] = DIVERGED
            states[has_diverged] = np.nan
            lanes.state[:] = states
            lanes.time[:] = time
            yield formulas.observables(parameters, states, time)
            pause()
