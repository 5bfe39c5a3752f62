"""The points that show an attractor or an orbit in a phase portrait."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.orbits import Duration, Orbits, Span
from ..dynamics.system import System
from .census.clouds import companions, in_company
from .census.limit_sets import CYCLE, LimitSets
from .starts import launch, spread

_MOST_POINTS = 400_000  # of one drawn orbit
_MOST_MARKS = 64
_MOST_BANDS = 16
_LEAST_BAND_POINTS = 20  # fewer could lie apart by chance
_AT_REST = 1e-7  # relative


class _Drawing(NamedTuple):
    """Spans are in periods for flows, and in steps for maps."""

    orbits: int  # on a set without a period, or in a first look
    mixing: int  # for those to spread over the set
    on_attractor: int
    launched: int
    first_wait: int
    first_look: int


_CURVES = _Drawing(orbits=8, mixing=40, on_attractor=25, launched=30, first_wait=30, first_look=6)
_DOTS = _Drawing(orbits=32, mixing=400, on_attractor=2000, launched=600, first_wait=600, first_look=64)


class OrbitPath(NamedTuple):
    """Values (orbit, point, column), padded with NaN, to draw as `points`, a `path`, a `loop` or large `marks`."""

    attractor: int
    values: np.ndarray
    style: str


def _drawing(system: System) -> _Drawing:
    return _CURVES if system.kind.is_continuous else _DOTS


def _span(system: System, length: int) -> Span:
    return length if system.kind.is_continuous else Duration(length)


def _traced(orbits: Orbits, length: int, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    most = _MOST_POINTS // len(orbits) if orbits.system.kind.is_continuous else length
    return orbits.trace(_span(orbits.system, length), columns, most)


def attractor_paths(sets: LimitSets, columns: Sequence[int], plenty: int = 1) -> list[OrbitPath]:
    """Each attractor's observables in these `columns`. A map's get `plenty` times the points of an unzoomed picture."""
    return [
        OrbitPath(k, *(_cycle_path if sets.kind[k] == CYCLE else _aperiodic_path)(sets[np.array([k])], columns, plenty))
        for k in range(len(sets))
    ]


def _cycle_path(cycle: LimitSets, columns: Sequence[int], plenty: int) -> tuple[np.ndarray, str]:
    values, _ = cycle.orbits.precisely().trace(cycle.lap(), columns, _MOST_POINTS)
    if np.ptp(values, axis=1).max() <= _AT_REST * np.abs(values).max():
        return values[:, :1], "marks"
    if cycle.system.kind.is_continuous:
        return values, "loop"
    return values, "marks" if values.shape[1] <= _MOST_MARKS else "points"


def _aperiodic_path(attractor: LimitSets, columns: Sequence[int], plenty: int) -> tuple[np.ndarray, str]:
    drawing = _drawing(attractor.system)
    is_curve = attractor.system.kind.is_continuous
    orbits = companions(attractor.orbits, drawing.orbits)
    orbits.advance(drawing.mixing + 7 * np.arange(len(orbits)))
    length = drawing.on_attractor * (1 if is_curve else plenty)
    return _traced(orbits[in_company(orbits)], length, columns)[0], "path" if is_curve else "points"


def orbit_path(
    system: System, start: Mapping[str, float], columns: Sequence[int], with_transient: bool = True
) -> tuple[np.ndarray, int]:
    """Observables (point, column) along the orbit from a start, and 0 or the code of what became of it."""
    orbit = Orbits.start(system, start)
    length = _drawing(system).launched
    if not with_transient:
        orbit.advance(_span(system, 4 * length))
    values, status = _traced(orbit, length, columns)
    return values[0, np.isfinite(values[0]).all(axis=1)], int(status[0])


def first_look(system: System, columns: Sequence[int]) -> np.ndarray:
    """Observables (orbit, point, column) of a few orbits after a short while, for before the census is ready."""
    drawing = _drawing(system)
    orbits = launch(system, spread(system.model, drawing.orbits), np.zeros(drawing.orbits, np.int64))
    orbits.advance(_span(system, drawing.first_wait))
    running = orbits[orbits.status == 0]
    return _traced(running, drawing.first_look, columns)[0] if len(running) else np.empty((0, 1, len(columns)))


def band_centres(points: np.ndarray) -> np.ndarray:
    """A point in each of the separate pieces that a map's orbit (step, axis) visits in turn, if there are several."""
    for count in range(min(_MOST_BANDS, len(points) // _LEAST_BAND_POINTS), 1, -1):
        bands = points[: len(points) // count * count].reshape(-1, count, 2)
        low = bands.min(axis=0)
        high = bands.max(axis=0)
        apart = ((low[:, None] > high) | (high[:, None] < low)).any(axis=2)
        if apart[~np.eye(count, dtype=bool)].all():
            nearest = np.abs(bands - bands.mean(axis=0)).sum(axis=2).argmin(axis=0)
            return bands[nearest, np.arange(count)]
    return np.empty((0, 2))
