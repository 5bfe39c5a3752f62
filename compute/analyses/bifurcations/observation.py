"""Solutions turned into the states and definitions that are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...common.execution import pause
from ...common.xarray_hooks import plain_dataset
from ...kernels.shooting.single import ROUNDING
from .problem import OrbitSteps, Problem

_ZERO = 1e-14  # of a state's usual size
_CONSTANT = 1e-9  # of a series' size
_SAMPLES = 256  # the fewest in a forcing period, which puts a parabola's peak within about 1e-6
_JUST_BEFORE = 1e-9  # of the forcing period


def without_rounding(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Points (..., point, state) with an exact 0 for each state that is within rounding of it all round the cycle."""
    zero = (np.abs(points).max(axis=-2, keepdims=True) < _ZERO * problem.scale) & ~problem.scales.vanishing
    barely_negative = (points < 0) & (points > -ROUNDING * problem.scale)
    return np.where(zero | barely_negative, 0.0, points)


def observed_rows(problem: Problem, states: np.ndarray, given: Mapping[str, Any]) -> np.ndarray:
    """(observable, ...) at `states` (..., state), with the time and swept parameters in `given`."""
    model = problem.model
    values = {name: states[..., k] for k, name in enumerate(model.states)}
    if model.definitions:
        values = model.resolve({**given, **values}, model.observables)
    rows = np.empty((len(model.observables), *states.shape[:-1]))
    for k, name in enumerate(model.observables):
        rows[k] = values[name]
    return rows


def observe(problem: Problem, states: np.ndarray, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The same by name."""
    return dict(zip(problem.model.observables, observed_rows(problem, states, given), strict=True))


def observe_points(problem: Problem, solutions: np.ndarray) -> dict[str, np.ndarray]:
    """Arrays (solution, point) over the points of each cycle."""
    times = np.arange(solutions["points"].shape[1], dtype=float) % problem.points_per_period
    given = {**problem.swept_values(solutions["z"][:, None]), "t": times}
    return observe(problem, without_rounding(problem, solutions["points"]), given)


def local_maxima(times: np.ndarray, span: float, series: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The peaks of a series that repeats after `span`, or its value if it is constant.

    A smooth peak is that of the parabola through three samples. One at any of the `corners` is taken as it is.
    """
    if not np.ptp(series) > _CONSTANT * np.abs(series).max():
        return series[:1]
    changing = np.flatnonzero(series != np.roll(series, 1))
    values = series[changing]
    at = np.flatnonzero((values > np.roll(values, 1)) & (values > np.roll(values, -1)))
    laps, around = np.divmod(at[:, None] + np.arange(-2, 3), len(changing))
    gaps = np.diff(times[changing][around] + span * laps).T
    with np.errstate(all="ignore"):
        before, rise, fall, after = np.diff(values[around]).T / gaps
        curvature = (fall - rise) / (gaps[1] + gaps[2])
        excess = -((rise + curvature * gaps[1]) ** 2) / (4 * curvature)
    is_stepped = 2 * len(changing) <= len(series)
    smooth = (before > rise) & (fall > after) & ~corners[changing][at] & (not is_stepped)
    return values[at] + np.where(smooth, excess, 0.0)


def at_switches(path: OrbitSteps) -> np.ndarray:
    """Whether each step of a path is the one just before a switch."""
    return np.append(np.diff(path.clock) == 0, False)


def peaks_along(problem: Problem, solutions: np.ndarray) -> xr.Dataset:
    """The local maxima (step, peak) of every observable over each cycle of a forced flow, padded with NaN."""
    found: dict[str, list[np.ndarray]] = {name: [] for name in problem.model.observables}
    for solution in solutions:
        pause()
        path = problem.path(solution["z"][None], least_steps=_SAMPLES)
        length = problem.shooter.block[problem.shooter.rows.length, 0]
        before_switch = at_switches(path)
        corners = before_switch | np.roll(before_switch, 1) | ((path.clock == 0) & before_switch.any())
        kept = path.clock < 1  # the end of each period is the start of the next
        clock = np.where(before_switch, path.clock - _JUST_BEFORE, path.clock)[kept]
        times = np.cumsum(path.clock == 0)[kept] + clock
        given = {**problem.swept_values(solution["z"]), "t": clock * length}
        for name, series in observe(problem, path.states[kept], given).items():
            found[name].append(local_maxima(times, problem.period, series, corners[kept]))
    return peak_dataset(found, solutions["z"][:, -1].copy())


def peak_dataset(peaks: Mapping[str, list[np.ndarray]], parameter: np.ndarray) -> xr.Dataset:
    """Each observable's peaks at each step as (step, peak), padded with NaN."""
    width = max(len(row) for rows in peaks.values() for row in rows)
    tables = {name: np.full((len(parameter), width), np.nan) for name in peaks}
    for name, rows in peaks.items():
        for step, row in enumerate(rows):
            tables[name][step, : len(row)] = row
    return dataset(tables, "peak", {"parameter": parameter})


def dataset(
    observed: Mapping[str, np.ndarray], across: str, by_step: Mapping[str, np.ndarray], times: np.ndarray | None = None
) -> xr.Dataset:
    """An observable whose name the dataset needs for itself gets a trailing underscore. `times` are stored as t."""
    taken = {"step", across, *by_step}
    tables = {f"{name}_" if name in taken else name: values for name, values in observed.items()}
    if times is not None:
        tables["t"] = times
    variables = {name: (("step",), values) for name, values in by_step.items()}
    return plain_dataset(variables | {name: (("step", across), values) for name, values in tables.items()})
