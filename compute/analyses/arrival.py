"""How long the orbit from each start spends away from the attractors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ..common.execution import pause
from ..dynamics.orbits import Duration, Span
from .census.basin_mapping import BasinMapping
from .paths import attractor_paths
from .starts import launch
from .trajectory import default_duration

NEAR = 0.05  # in units of the states' ranges
_ARRIVED = NEAR / 3  # an orbit this close is taken to stay near, which leaves a spiral room to be oval
_MAP_PERIODS = 4000  # that are sampled on each attractor
_FLOW_PERIODS = 500
_GRAIN = _ARRIVED / 10  # points of an attractor that are closer than this count as one
_MOST_LOOKS = 1000
_LOOKS_IN_A_SERIES = 200  # of an unforced flow, in the default length of its time series
_ROUNDING = 1e-12


def _cloud(mapping: BasinMapping) -> np.ndarray:
    """States (point, state) all over the attractors. Those of a forced system are at the start of its period."""
    system = mapping.budget.system
    if system.kind.has_clock:
        parts = list(mapping.sets.orbits.copy().sample(_FLOW_PERIODS if system.kind.is_continuous else _MAP_PERIODS))
    else:
        parts = [path.values.reshape(-1, system.size) for path in attractor_paths(mapping.sets, range(system.size))]
    points = np.concatenate(parts)
    return points[np.isfinite(points).all(axis=1)]


def _thinned(points: np.ndarray) -> np.ndarray:
    _, kept = np.unique(np.round(points / _GRAIN), axis=0, return_index=True)
    return points[kept]


def _share_outside(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the time between two looks, given the log of the distance over NEAR at each. That log is taken as linear."""
    above = np.maximum(before, 0) + np.maximum(after, 0)
    return above / np.maximum(np.abs(before) + np.abs(after), _ROUNDING)


def times_away(mapping: BasinMapping, starts: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each start, the time that its orbit spends further than NEAR from every attractor, in units of t.

    The states that are not given take the model's own start, as for a basin image. Orbits are looked at once a period,
    or at even times if the system has no clock. One that fails, or is still away after the last look, gets NaN.
    """
    system = mapping.budget.system
    count = len(next(iter(starts.values())))
    times = np.full(count, np.nan)
    if not len(mapping.sets):
        return times
    ranges = np.array([np.ptp(state.range) for state in system.model.states.values()])
    attractors = KDTree(_thinned(_cloud(mapping) / ranges))
    interval = float(system.period[0]) if system.kind.has_clock else default_duration(system) / _LOOKS_IN_A_SERIES
    span: Span = 1 if system.kind.has_clock else Duration(interval)
    orbits = launch(system, starts, np.zeros(count, np.int64))
    which = np.arange(count)
    so_far = np.zeros(count)
    levels = np.zeros(count)
    for look in range(_MOST_LOOKS):
        running = (orbits.status == 0) & np.isfinite(orbits.state).all(axis=1)
        orbits = orbits[running]
        which = which[running]
        distances, _ = attractors.query(orbits.state / ranges)
        level = np.log(np.maximum(distances, _ROUNDING) / NEAR)
        if look:
            so_far[which] += interval * _share_outside(levels[which], level)
        levels[which] = level
        has_arrived = distances < _ARRIVED
        times[which[has_arrived]] = so_far[which[has_arrived]]
        if has_arrived.all():
            break
        orbits = orbits[~has_arrived].advance(span)
        which = which[~has_arrived]
        pause()
    return times
