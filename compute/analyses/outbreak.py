"""One epidemic from its start: how high it peaks, when, and what it leaves behind."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ...models import Model
from ...models.core.parts import Variable
from ...models.core.single_outbreak import is_single_outbreak
from ...models.formulas.expression import TIME, Expression, Name, signed_sum, signed_terms
from ..common.arguments import Start, read_start, read_time, require_single_population
from ..common.outcomes import status_text
from ..common.results import Result, provenance
from ..dynamics.kinds import kind_of
from ..dynamics.orbits import Duration, Orbits, Until
from ..dynamics.system import System
from .accuracy import checked_system
from .reproduction.terms import new_infections
from .trajectory import default_duration, start_orbit

_INCIDENCE = "new infections"  # no file can give a name with a space
_LENGTHENING = 3.0
_MOST_LENGTHENINGS = 10  # enough for one case in 10⁹ people at R₀ = 1, where an epidemic is slowest
_MOST_TRIAL_LENGTHENINGS = 3  # to learn whether a model with dates in it comes to rest at all
_FEWEST_TIMES = 1250  # of a series of which only the end is wanted
_MOST_TIMES = 20_000  # of a series in which to find the end
_QUIET = 0.01  # of a state's range: too little movement to see in a picture
_MOST_MAP_STEPS = 50_000
# Of a state's range over the run. What moves this little after a third of the run has about its cube left to go.
_SETTLED = 1e-3
_ROUNDING = 1e-9  # relative


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(Result):
    """The measures of one epidemic.

    Attributes
    ----------
    variable : str
        The state or definition whose peak this is: the model's prevalence, or else its first state.
    peak, peak_time : float
        Its largest value, and the first time at which it has that.
    final : mapping of str to float
        Each state and definition at the end.
    final_size : float or None
        All new infections from the start to the end, in the units of the states. Where there are several hosts, they
        are those of the hosts that `variable` counts. None if the model's new infections are not known.
    duration : float
        The time of the end.
    is_over : bool
        Whether the epidemic was followed until it had ended. If not, `final` depends on the duration.
    status : str
        "ok", or what became of the orbit. The measures of one that failed are NaN.
    """

    variable: str
    peak: float
    peak_time: float
    final: Mapping[str, float]
    final_size: float | None
    duration: float
    is_over: bool
    status: str

    def __repr__(self) -> str:
        if self.status != "ok":
            return f"<Outbreak: the orbit {self.status}>"
        size = "" if self.final_size is None else f", final size {self.final_size:.7g}"
        return f"<Outbreak: {self.variable} peaks at {self.peak:.7g} at t = {self.peak_time:.7g}{size}>"


class Measures(NamedTuple):
    """Arrays with one entry for each orbit. They are NaN where it failed."""

    peak: np.ndarray  # (orbit, observable)
    peak_time: np.ndarray
    trough: np.ndarray
    final: np.ndarray
    final_size: np.ndarray  # (orbit)
    duration: np.ndarray
    is_over: np.ndarray
    status: np.ndarray


def why_no_outbreak(model: Model) -> str:
    return (
        "Outbreak measures are not computed on a network. Use its time series."
        if kind_of(model).has_individuals
        else ""
    )


def main_variable(model: Model) -> str:
    return model.prevalence or next(iter(model.states))


def _incidence(model: Model) -> Expression | None:
    """The new infections that lead to the states of the prevalence without another infection between."""
    infections = new_infections(model) if model.infected else {}
    infected = set(model.infected)
    counted = infected & model.inputs_of(Name(main_variable(model)))
    pending = list(counted)
    while pending:
        state = pending.pop()
        new = signed_terms(infections[state]) if state in infections else []
        for sign, term in signed_terms(model.equations[state]):
            if sign > 0 and (sign, term) not in new:
                earlier = (model.inputs_of(term) & infected) - counted
                counted |= earlier
                pending += earlier
    terms = [(1, term) for state, term in infections.items() if state in counted or not counted]
    return signed_sum(terms) if terms else None


def measured_model(model: Model) -> Model:
    """The model under error control, with its incidence as a last definition, whose integral is the final size."""
    require_single_population(model, "An outbreak")
    if "with incidence" not in model.memo:
        parts = {}
        if (incidence := _incidence(model)) is not None:
            parts = {
                "text": f"{model.text}\n# {_INCIDENCE}",  # compiled code is kept by the text
                "definitions": MappingProxyType({**model.definitions, _INCIDENCE: Variable(incidence)}),
                "order": (*model.order, _INCIDENCE),
                "memo": {},
            }
        model.memo["with incidence"] = parts
    return replace(model, step=None, **model.memo["with incidence"])


def _final_values(orbits: Orbits, time: float) -> np.ndarray:
    """The observables (orbit, observable). Those that read a parameter which an event may have set are NaN."""
    system = orbits.system
    model = system.model
    given = {name: values[orbits.cell] for name, values in system.varied.items()}
    unknown = {name for event in model.events.values() for name in event.set if name in model.parameters}
    values = model.resolve({**given, **system.named(orbits.state), TIME: time})
    for name in model.definitions:
        if not model.inputs_of(Name(name)).isdisjoint(unknown):
            values[name] = np.nan
    return np.column_stack([np.broadcast_to(values[name], len(orbits)) for name in model.observables])


def _measure(orbits: Orbits, span: Until | Duration, end: float) -> Measures:
    """Advance the orbits to the time `end`, and measure that stretch."""
    seen = orbits.summarise(span)
    assert seen.time_of_maximum is not None
    final = _final_values(orbits, end)
    final_size = np.full(len(orbits), np.nan)
    if _INCIDENCE in orbits.system.model.definitions:
        final_size = seen.mean[:, -1] * span.time if span.time else np.zeros(len(orbits))
    measures = Measures(
        peak=np.where(np.isfinite(seen.maximum), seen.maximum, final),
        peak_time=np.nan_to_num(seen.time_of_maximum) + (end - span.time),
        trough=seen.minimum,
        final=final,
        final_size=final_size,
        duration=np.full(len(orbits), end),
        is_over=np.zeros(len(orbits), bool),
        status=orbits.status.copy(),
    )
    for part in (measures.peak, measures.peak_time, measures.final, measures.final_size):
        part[orbits.status != 0] = np.nan
    return measures


def _joined(earlier: Measures, later: Measures) -> Measures:
    """The measures of two stretches, one after the other."""
    return later._replace(
        peak=np.maximum(earlier.peak, later.peak),
        peak_time=np.where(later.peak <= earlier.peak, earlier.peak_time, later.peak_time),
        trough=np.minimum(earlier.trough, later.trough),
        final_size=earlier.final_size + later.final_size,
    )


def _is_over(system: System, earlier: Measures, later: Measures) -> np.ndarray:
    """Whether a longer run ends as a shorter one did, with few infected and none on the rise."""
    size = system.size
    before = earlier.final[:, :size]
    after = later.final[:, :size]
    is_infected = np.isin(list(system.model.states), system.model.infected)
    is_quiet = np.abs(after - before) <= _SETTLED * (later.peak - later.trough)[:, :size] + _ROUNDING * np.abs(after)
    is_rising = (is_infected | system.siphons.members) & (after > 2 * before) & (before > 0)
    is_endemic = is_infected & (after > _SETTLED * later.peak[:, :size])
    return (is_quiet & ~is_rising & ~is_endemic).all(axis=1)


def _until_over(starts: Orbits, duration: float, lengthenings: int) -> Measures:
    """Each orbit is followed for ever longer times. One that knows the date has to begin again for each."""
    system = starts.system
    can_go_on = not system.kind.has_clock and not system.model.is_timed
    orbits = starts.copy()
    result = _measure(orbits, Until(duration), duration)
    pending = np.flatnonzero(result.status == 0)
    for _ in range(lengthenings):
        if not len(pending) or (not system.kind.is_continuous and duration > _MOST_MAP_STEPS):
            break
        earlier = Measures._make(part[pending] for part in result)
        end = _LENGTHENING * duration
        if can_go_on:
            going = orbits[pending]
            later = _joined(earlier, _measure(going, Duration(end - duration), end))
            orbits[pending] = going
        else:
            later = _measure(starts[pending], Until(end), end)
        later.is_over[:] = _is_over(system, earlier, later)
        for whole, part in zip(result, later, strict=True):
            whole[pending] = part
        pending = pending[~later.is_over & (later.status == 0)]
        duration = end
    return result


class Horizon(NamedTuple):
    duration: float  # that shows the epidemic of the model's own parameters and start
    is_open: bool  # whether epidemics come to an end, so that each can be followed to its own


def _latest_date(system: System) -> float:
    dates = [system.model.evaluate(event.at, system.varied) for event in system.model.events.values() if event.at]
    return max((float(np.nanmax(date)) for date in dates), default=0.0)


@lru_cache(maxsize=256)
def horizon_of(model: Model) -> Horizon:
    """For a model without a `step`."""
    system = checked_system(model)
    duration = max(default_duration(system), 1.5 * _latest_date(system))
    if not system.kind.is_continuous:
        duration = float(np.ceil(duration))
    if not model.is_timed:
        return Horizon(duration, is_open=is_single_outbreak(model))
    trial = _until_over(Orbits.start(system, {}), duration, _MOST_TRIAL_LENGTHENINGS)
    return Horizon(duration, is_open=bool(trial.is_over[0]))


def shown_duration(model: Model) -> float:
    """The time that shows the epidemic whole, and little after it. For a model with dates, that includes the last."""
    model = replace(model, step=None)
    horizon = horizon_of(model)
    kind = kind_of(model)
    if kind.is_continuous and not (kind.is_forced and horizon.is_open):
        return horizon.duration
    # The default span of a map or a forced flow is a fixed number of periods, whatever happens in them.
    orbit = start_orbit(checked_system(model), None)
    whole = measure_outbreaks(orbit, None)
    if not whole.is_over[0]:
        return horizon.duration
    times, values = orbit.series(float(whole.duration[0]), most=_MOST_TIMES)[0]
    states = values[:, : len(model.states)]
    is_moving = (np.abs(states - states[-1]) > _QUIET * np.ptp(states, axis=0)).any(axis=1)
    last = max(float(times[is_moving].max(initial=0)), _latest_date(orbit.system))
    return float(1.5 * last if kind.is_continuous else np.ceil(1.5 * last)) or horizon.duration


def measure_outbreaks(orbits: Orbits, duration: float | None) -> Measures:
    """For new orbits of a `measured_model`. Without a duration, an epidemic that comes to an end is followed to it."""
    system = orbits.system
    if duration is None:
        horizon = horizon_of(system.model.without(*system.varied))
        duration = max(horizon.duration, _latest_date(system))
        if horizon.is_open:
            return _until_over(orbits, duration, _MOST_LENGTHENINGS)
    if not system.kind.is_continuous:
        duration = float(np.floor(duration))
    return _measure(orbits.copy(), Until(duration), duration)


def measure_one(model: Model, duration: float | None) -> Measures:
    """From the model's own start, to all the digits that error control gives. The model's observables come first."""
    orbit = start_orbit(checked_system(measured_model(model)), None)
    measures = measure_outbreaks(orbit.precisely(), duration)
    if not measures.status[0] and np.isnan(measures.final[0, : len(model.observables)]).any():
        measures.final[0] = orbit.series(float(measures.duration[0]), most=_FEWEST_TIMES)[0].values[-1]
    return measures


def outbreak(model: Model, start: Start | None = None, duration: float | None = None) -> Outbreak:
    """The peak, the time of the peak and the final state of one epidemic, with every event in it.

    A flow is integrated under error control, also if it has a `step`, and the peak is located between the steps.

    Parameters
    ----------
    model : Model
        A flow or a map.
    start : mapping of str to float, optional
        Values of some states. The others take the model's own start.
    duration : float, optional
        In units of t. By default an epidemic that comes to an end is followed until it has, and any other model for
        as long as `trajectory` shows it.

    Returns
    -------
    Outbreak
        The peak of the model's prevalence and its time, the final value of each state and definition, and the final
        size.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> result = outbreak(load_model("influenza-season"))
    >>> round(result.peak, 4), round(result.final["S"], 4), round(result.final_size, 4)
    (0.1534, 0.2032, 0.7968)
    """
    span = None if duration is None else read_time(duration, "The duration")
    started = model.with_start(**read_start(model, start))
    measures = measure_one(started, span)
    variable = main_variable(model)
    column = model.observables.index(variable)
    return Outbreak(
        attrs=provenance(model, start=started.start, duration=span),
        variable=variable,
        peak=float(measures.peak[0, column]),
        peak_time=float(measures.peak_time[0, column]),
        final=dict(zip(model.observables, measures.final[0].tolist(), strict=False)),
        final_size=float(measures.final_size[0]) if has_final_size(model) else None,
        duration=float(measures.duration[0]),
        is_over=bool(measures.is_over[0]),
        status=status_text(int(measures.status[0])),
    )


def has_final_size(model: Model) -> bool:
    return bool(model.infected and new_infections(model))
