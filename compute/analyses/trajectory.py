"""One orbit over time."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
import xarray as xr

from ...models import Model, ModelError
from ...models.core.admissible import holds
from ...models.errors import require_known
from ..common.arguments import Start, read_start, read_time
from ..common.outcomes import status_text
from ..common.results import provenance
from ..dynamics.orbits import Orbits, Series
from ..dynamics.system import System
from .accuracy import checked_system

_MOST_VALUES = 200_000_000
# The default length of a series.
_MAP_STEPS = 200
_FORCING_PERIODS = 40
_FIXED_STEPS = 10_000
_OSCILLATIONS = 24
_FIRST_DURATION = 30.0  # of the fastest time scale
_LENGTHENING = 3.0
_MOST_LENGTHENINGS = 12
_QUIET = 0.01  # of all that a state has moved


def default_duration(system: System) -> float:
    """A span that shows a few dozen oscillations, or all that happens before the orbit comes to rest."""
    if not system.kind.is_continuous:
        return float(_MAP_STEPS)
    if system.kind.is_forced:
        return float(_FORCING_PERIODS * system.period[0])
    step = system.integrator.step()
    return _natural_duration(system.model) if step is None else _FIXED_STEPS * step


@lru_cache(maxsize=128)
def _natural_duration(model: Model) -> float:
    system = checked_system(model)
    orbit = Orbits.start(system, {})
    dates = [float(model.evaluate(event.at)) for event in model.events.values() if event.at is not None]
    duration = max([_FIRST_DURATION / system.scales.fastest_rate, *(2 * date for date in dates)])
    moving = [k for k, name in enumerate(model.states) if name not in model.counters]
    for _ in range(_MOST_LENGTHENINGS):
        (times, values), status = orbit.series(duration, most=5000)
        states = values[:, moving]
        if status:
            return float(f"{1.2 * times[np.isfinite(states).all(axis=1).sum() - 1] or duration:.2g}")
        spread = np.ptp(states, axis=0)
        changes = np.sign(np.diff(states, axis=0)) * (np.abs(states - states[-1]) > _QUIET * spread)[1:]
        peaks = ((changes[:-1] > 0) & (changes[1:] < 0)).cumsum(axis=0).max(axis=1)
        if peaks[-1] >= _OSCILLATIONS:
            return float(f"{times[np.searchsorted(peaks, _OSCILLATIONS)]:.2g}")
        last_moving = times[np.flatnonzero(changes.any(axis=1)).max(initial=0)]
        # What the present rates would bring about in the slowest time scale. A rare state may be on its way back.
        drift = (states[-1] - states[-2]) / (times[-1] - times[-2]) / system.scales.slowest_rate
        is_invading = system.siphons.members[moving] & (drift * np.sign(states[-1]) > _QUIET * np.abs(states[-1]))
        if last_moving < duration / 2 and (np.abs(drift) <= _QUIET * spread).all() and not is_invading.any():
            return float(f"{max([1.5 * last_moving, *(1.5 * date for date in dates)]) or duration:.2g}")
        duration *= _LENGTHENING
    return float(f"{duration / _LENGTHENING:.2g}")


def start_orbit(system: System, start: Start | None) -> Orbits:
    """The orbit from a user's start, which must lie in the domain."""
    model = system.model
    given = read_start(system.model, start)
    orbit = Orbits.start(system, given)
    if orbit.status[0]:
        broken = (entry.text for entry in model.constraints if not holds(entry.test, model.resolve(given)))
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(model.states, orbit.state[0], strict=True))
        needed = next(broken, "finite values")
        raise ModelError(f"The start {where} is outside the domain, which needs {needed}. Choose one inside.")
    return orbit


def trajectory(
    model: Model, start: Start | None = None, duration: float | None = None, *, sampling: str = "step"
) -> xr.Dataset:
    """The states and definitions of one orbit, from t = 0 to `duration`.

    A flow without a `step` is integrated under error control, and given at up to 100,000 evenly spaced times. With a
    step it takes classical Runge–Kutta steps, and is given at each. Either way the last time is `duration` itself.
    Values below about 1e-200 may be given as 0, though the orbit carries them on.

    Parameters
    ----------
    model : Model
        Any model.
    start : mapping of str to float, optional
        Values of some states. The others take the model's own start.
    duration : float, optional
        In units of t. By default a few dozen oscillations, or the time that the orbit takes to come to rest.
    sampling : {"step", "period"}, default "step"
        With "period", a forced model is given once in each forcing period.

    Returns
    -------
    xarray.Dataset
        Each state and definition over `t`. `attrs["status"]` is "ok" or says what became of the orbit; one that
        diverges or underflows ends early.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> run = trajectory(load_model("seirs-seasonal"), duration=2.5)
    >>> float(run.t[-1]), run.attrs["status"]
    (2.5, 'ok')
    """
    system = checked_system(model)
    span = default_duration(system) if duration is None else read_time(duration, "The duration")
    once_a_period = require_known(sampling, ("step", "period"), "a sampling") == "period" and system.kind.is_forced
    gap = system.period[0] if once_a_period else system.integrator.step()
    if gap and span / gap * len(model.observables) > _MOST_VALUES:
        raise ModelError(f'This would hold {span / gap:,.0f} times. Shorten the duration, or pass sampling="period".')
    orbit = start_orbit(system, start)
    series, status = orbit.series(span, once_a_period)
    if system.integrator.has_fixed_step:
        _refuse_a_failure_of_the_step(orbit, series, status)
    is_finite = np.isfinite(series.values[:, : system.size]).all(axis=1)
    kept = len(is_finite) if is_finite.all() else int(is_finite.argmin())
    variables = {
        name: ("t", series.values[:kept, k], {"long_name": model.variables[name].about or name})
        for k, name in enumerate(model.observables)
    }
    first = dict(zip(model.states, orbit.state[0], strict=True))
    attrs = {**provenance(model, start=first, duration=span, sampling=sampling), "status": status_text(status)}
    return xr.Dataset(variables, coords={"t": series.times[:kept]}, attrs=attrs)


def _refuse_a_failure_of_the_step(orbit: Orbits, series: Series, status: int) -> None:
    """An orbit that blew up or left the domain must do so under error control too."""
    system = orbit.system
    if not status and (np.abs(series.values[:, : system.size]) <= system.structure.ceiling).all():
        return
    controlled = Orbits.at(System(replace(system.model, step=None), scales=system.scales), orbit.state)
    checked, code = controlled.series(float(series.times[-1]), most=1000)
    if not code and (np.abs(checked.values[:, : system.size]) <= 1e-3 * system.structure.ceiling).all():
        message = f"The step {system.integrator.step():.3g} is too large for the orbit from this start."
        raise ModelError(f"{message} Leave it out, and each orbit chooses its own.", names=["step"])
