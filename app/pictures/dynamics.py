"""Overlays that show how the states of a phase portrait move: a fan of orbits, saddles and basin boundaries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from ...compute import Cycle
from ...compute.analyses.fan import fan_of_orbits
from ...compute.analyses.saddles import basin_boundaries, closed_orbit, is_listed, saddle_periods, saddles_of
from ...compute.common.results import Stage
from ...compute.dynamics.system import System
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import INSTANT
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.panes import PortraitView
from .abilities import has_periods, is_continuous, is_forced
from .arrows import Screen, heads_along
from .launched import Start
from .picture import Ink, Key, Line, Marks, Picture, Size
from .portrait import portrait
from .shared import census_recipe

_STARTS = 55  # of a Fibonacci lattice, which covers the window evenly without rows or columns
_FLOW_STARTS = 21  # their orbits are long
_FORCED_FLOW_STARTS = 13  # their orbits cross each other
_LATTICE_STEP = (5**0.5 - 1) / 2
_ALPHA = 0.36
_HEAD_DISTANCE = np.array([22.0])  # pixels from an orbit's start
_LEAST_STEP = 1.5  # pixels between the points that are sent
_SMOOTH_TURN = 0.5  # radians a step; a map that turns less than this is drawn as curves
_DASH_PIXELS = 5
_DASHED_STEPS = 10  # of a map that jumps; later ones would only redraw the attractors
_MOST_BOUNDARIES = 8  # saddles, the shortest first; each costs more than the rest of a portrait


def portrait_recipe(
    model: Model, axes: PortraitView, starts: Sequence[Start], log: bool, size: Size, effort: int
) -> Recipe[Picture]:
    return Recipe(portrait, model, axes, starts, log, size, effort, rank=INSTANT, durable=True)


def _lattice(screen: Screen, count: int) -> np.ndarray:
    k = np.arange(count) + 0.5
    return k / count * screen.size[0] + 1j * (k * _LATTICE_STEP % 1) * screen.size[1]


def _jumps_about(orbits: np.ndarray) -> bool:
    """Whether a map's orbits (orbit, step) turn so sharply that lines between their points would make a cobweb."""
    steps = np.diff(orbits[:, : _DASHED_STEPS + 1], axis=1)
    with np.errstate(all="ignore"):
        turns = np.abs(np.angle(steps[:, 1:] / steps[:, :-1]))
    turns = turns[np.isfinite(turns)]
    return len(turns) > 0 and bool(turns.mean() > _SMOOTH_TURN)


def _curve(path: np.ndarray) -> np.ndarray:
    """An orbit's pixels, without those that add nothing, and then an arrowhead."""
    path = path[np.isfinite(path)]
    travelled = np.cumsum(np.abs(np.diff(path, prepend=path[:1])))
    path = path[np.diff(travelled // _LEAST_STEP, prepend=-1) > 0]
    return np.concatenate([path, [np.nan], heads_along(path, _HEAD_DISTANCE).ravel()])


def _dashes(path: np.ndarray) -> np.ndarray:
    """A short dash at each of an orbit's first points, towards the next."""
    here = path[:_DASHED_STEPS]
    with np.errstate(all="ignore"):
        heading = path[1 : _DASHED_STEPS + 1] - here
        there = here + _DASH_PIXELS * heading / np.abs(heading)
    return np.column_stack([here, there, np.full(len(here), np.nan)]).ravel()


def fan(
    model: Model, axes: PortraitView, starts: Sequence[Start], log: bool, size: Size, effort: int
) -> Iterator[Stage[Picture]]:
    """Orbits from all over the window of the portrait with these arguments, in the ink of where they end."""
    screen = Screen(*JOBS.result(portrait_recipe(model, axes, starts, log, size, effort)).scales, size)
    _, mapping = JOBS.result(census_recipe(model, effort))
    count = _STARTS
    if is_continuous(model):
        count = _FORCED_FLOW_STARTS if has_periods(model) else _FLOW_STARTS
    across, up = screen.values(_lattice(screen, count))
    found = fan_of_orbits(mapping, {axes.y: up, axes.x: across}, (axes.x, axes.y))
    orbits = screen.pixels(found.values)
    jumps = not is_continuous(model) and _jumps_about(orbits)
    lines: list[Line] = []
    for label in np.unique(found.labels).tolist():
        ink: Ink = label if label >= 0 else "muted"
        pixels = np.concatenate([_dashes(path) if jumps else _curve(path) for path in orbits[found.labels == label]])
        lines.append(screen.line(pixels, ink, width=1.6 if jumps else 1, alpha=_ALPHA))
    yield Stage(Picture(lines=tuple(lines)))


def _saddles(model: Model, period: int) -> Iterator[Stage[tuple[Cycle, ...]]]:
    yield Stage(saddles_of(model, period))


def projected(model: Model, states: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """States (point, state) as values (point, name) of states or definitions."""
    values = model.resolve(dict(zip(model.states, states.T, strict=True)), names)
    return np.column_stack([np.broadcast_to(values[name], len(states)) for name in names])


def _saddle_picture(system: System, saddle: Cycle, axes: PortraitView, screen: Screen) -> Picture:
    """A diamond at each of its points, or a dashed loop if it is a forced flow's. Nothing if it is out of sight."""
    is_curve = _is_forced_flow(system.model)
    states = closed_orbit(system, saddle) if is_curve else saddle.points.values
    points = projected(system.model, states, (axes.x, axes.y))
    pixels = screen.pixels(points)
    if not screen.holds(pixels).any():
        return Picture()
    if is_curve and np.nanmax(np.abs(pixels - pixels[0])) > _DASH_PIXELS:
        loop = Line(points[:, 0], points[:, 1], dash="dashed", width=0.9, alpha=0.7)
        return Picture(lines=(loop,), keys=(Key("ink", "saddle cycle", shape="dashed"),))
    if is_curve:
        points = points[:1]
    note = "saddle" if saddle.period == 1 else f"saddle of period {saddle.period}"
    marks = Marks(points[:, 0], points[:, 1], shape="diamond", size=9, hollow=True, note=note)
    return Picture(marks=(marks,), keys=(Key("ink", "saddle", shape="diamond", hollow=True),))


def saddles(
    model: Model, axes: PortraitView, starts: Sequence[Start], log: bool, size: Size, effort: int
) -> Iterator[Stage[Picture]]:
    """The saddles in the window of the portrait with these arguments."""
    screen = Screen(*JOBS.result(portrait_recipe(model, axes, starts, log, size, effort)).scales, size)
    census, mapping = JOBS.result(census_recipe(model, effort))
    long_run = model.without_counters()
    periods = saddle_periods(long_run, census)
    picture = Picture()
    for searched, period in enumerate(periods, 1):
        found = [saddle for saddle in JOBS.result(Recipe(_saddles, long_run, period)) if not is_listed(saddle, census)]
        picture = picture.under(*(_saddle_picture(mapping.budget.system, saddle, axes, screen) for saddle in found))
        if found:
            yield Stage(picture, searched / (len(periods) + 1))
    yield Stage(picture)


def _is_forced_flow(model: Model) -> bool:
    return is_continuous(model) and has_periods(model)


def boundaries(model: Model, x: str, y: str, effort: int) -> Iterator[Stage[Picture]]:
    """The stable manifolds that part the basins of a planar model, through the saddles that the portrait marks."""
    census, mapping = JOBS.result(census_recipe(model, effort))
    long_run = model.without_counters()
    periods = saddle_periods(long_run, census) if len(census) > 1 else []
    # A forced model's boundary moves with the season, so orbits cross the one that parts their starts.
    key = Key("ink", "boundary at t = 0" if is_forced(model) else "boundary", shape="solid")
    found = (saddle for period in periods for saddle in JOBS.result(Recipe(_saddles, long_run, period)))
    bounding = filter(None, (list(basin_boundaries(mapping, saddle)) for saddle in found))
    picture = Picture()
    for count, pieces in enumerate(islice(bounding, _MOST_BOUNDARIES), 1):
        curves = [projected(long_run, states, (x, y)) for states in pieces]
        lines = tuple(Line(curve[:, 0], curve[:, 1], width=1.1, alpha=0.8) for curve in curves)
        picture = picture.under(Picture(lines=lines, keys=(key,)))
        yield Stage(picture, count / (_MOST_BOUNDARIES + 1))
    yield Stage(picture)
