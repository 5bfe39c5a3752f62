"""The phase portrait: the attractors, and the orbits that were launched."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compute import Census
from ...compute.analyses.accuracy import checked_system
from ...compute.analyses.census.basin_mapping import BasinMapping
from ...compute.analyses.mean_field import mean_field_of
from ...compute.analyses.paths import attractor_paths, band_centres, first_look, orbit_path
from ...compute.common.outcomes import OUTCOMES
from ...compute.common.results import Stage
from ...compute.dynamics.orbits import Orbits
from ...compute.dynamics.system import System
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.panes import PortraitView
from .arrows import Screen, loop_direction, visiting_order
from .fields import field_overlay
from .launched import MEAN_FIELD, Start, launched_inks, start_name, start_values
from .palette import ORBIT_INKS
from .picture import Ink, Key, Line, Marks, Picture, Scale, Size
from .raster import Density, dotted
from .scales import fitted, label_of, range_of
from .shared import census_recipe, inked, names_of
from .theory import state_regions

START_KEY = Key("ink", "start", shape="x")
_THIN = 0.015  # of the picture's pixels
_PATH_POINTS = 5000  # that are sent for one line
_UNTHINNED = 1000  # first points of a flow's orbit, where it is fastest
_JOINED_STEPS = 40  # first steps of a map's orbit; more lines would hide the dots
_BAND_STEPS = 2000  # that are searched for bands
_FEW_MARKS = 20  # are drawn larger
_ZOOMED_PLENTY = 16  # times as many points, as a zoom shows only some of them
_FAR_AWAY = 1e12  # an orbit that gets there must not set the window
_CORNER = 0.05  # of a state's range
_AT_REST = 1e-3  # of their size: first orbits that move less than this are taken for fixed points
_FIRST_LOOK_DONE = 0.2


class DrawnOrbits(NamedTuple):
    """Values (orbit, time, axis) to draw as `points`, a `path`, a `loop` or large `marks`."""

    ink: Ink
    values: np.ndarray
    style: str


class _Launched(NamedTuple):
    picture: Picture
    points: np.ndarray  # (point, axis) that a window may be fitted to


def columns_of(model: Model, axes: PortraitView) -> list[int]:
    return [model.observables.index(name) for name in (axes.x, axes.y)]


def no_attractor(census: Census) -> str:
    if len(census):
        return ""
    return "No attractor: " + ", ".join(f"{share:.0%} of starts {name}" for name, share in census.others.items()) + "."


def draw_paths(paths: Sequence[DrawnOrbits], x: Scale, y: Scale, size: Size, names: Mapping[Ink, str]) -> Picture:
    density = Density(x, y, size)
    lines = []
    marks = []
    for ink, values, style in paths:
        points = values[0]
        if style == "marks":
            diameter = 9 if len(points) < _FEW_MARKS else 6
            marks.append(Marks(points[:, 0], points[:, 1], ink=ink, size=diameter, note=names.get(ink, "")))
        elif style == "loop":
            thinned = np.vstack([points[:: 1 + len(points) // _PATH_POINTS], points[-1:]])
            lines.append(Line(thinned[:, 0], thinned[:, 1], ink=ink, width=2.2))
        else:
            density.add(ink, values[..., 0], values[..., 1], joined=style == "path")
    # A thin attractor would fade from sight if it were shaded by density.
    for ink in [ink for ink, counts in density.counts.items() if np.count_nonzero(counts) < _THIN * counts.size]:
        density.solid[ink] = density.counts.pop(ink)
    raster = None
    if density.counts or density.solid:
        raster = density.shade(names, spread=all(path.style != "path" for path in paths))
    return Picture(x, y, raster=raster, lines=tuple(lines), marks=tuple(marks))


def _directions(paths: Sequence[DrawnOrbits], screen: Screen) -> Iterator[Picture]:
    for ink, values, style in paths:
        if style == "loop":
            yield loop_direction(screen, values[0], ink)
        elif style == "marks" and values.shape[1] > 1:
            yield visiting_order(screen, values[0], ink)
        elif style == "points" and len(values) and len(centres := band_centres(values[0, :_BAND_STEPS])):
            yield visiting_order(screen, centres, ink)


def _start_mark(system: System, start: Start, axes: PortraitView) -> Marks:
    model = system.model
    state, _ = system.complete(start, np.zeros(1, np.int64))
    origin = model.resolve(system.named(state[0]), (axes.x, axes.y))
    note = start_name(start or model.start)
    return Marks(np.ravel(origin[axes.x]), np.ravel(origin[axes.y]), shape="x", size=11, note=note)


def _launched(system: System, start: Start, ink: Ink, axes: PortraitView) -> _Launched:
    where = start_values(start or system.model.start)
    if Orbits.start(system, start).status[0]:
        return _Launched(Picture(notes=(f"The start {where} is outside the domain.",)), np.empty((0, 2)))
    points, code = orbit_path(system, start, columns_of(system.model, axes), axes.transients)
    marks = []
    if system.kind.is_continuous:
        points = np.vstack([points[:_UNTHINNED], points[_UNTHINNED :: 1 + len(points) // _PATH_POINTS]])
        line = Line(points[:, 0], points[:, 1], ink=ink, width=1, alpha=0.75)
    else:
        joined = points[: _JOINED_STEPS if axes.transients else 0]
        line = Line(joined[:, 0], joined[:, 1], ink=ink, width=0.8, alpha=0.75)
        marks.append(Marks(points[:, 0], points[:, 1], ink=ink, size=3))
    if axes.transients:
        marks.append(_start_mark(system, start, axes))
    notes = (f"The orbit from {where} {OUTCOMES[code]}.",) if code else ()
    picture = Picture(lines=(line,), marks=tuple(marks), notes=notes)
    return _Launched(picture, points[:3] if code else points[(np.abs(points) < _FAR_AWAY).all(axis=1)])


def _scales(
    model: Model, axes: PortraitView, log: bool, points: Sequence[np.ndarray], whole: bool
) -> tuple[Scale, Scale]:
    """With `whole`, lone points are shown in their states' ranges, unless they would be lost in a corner of them."""
    logged = 0 if axes.x == model.prevalence != axes.y else 1
    scales = []
    for k, (name, window) in enumerate(((axes.x, axes.x_range), (axes.y, axes.y_range))):
        values = np.concatenate([np.empty(0), *(part[..., k].ravel() for part in points)])
        limits = range_of(model, name)
        is_log = log and k == logged
        if whole and name in model.states and not is_log:
            size = np.fmax.reduce(np.abs(values), initial=0)
            values = np.append(values, limits if size > _CORNER * np.ptp(limits) else (0, 2 * size))
        scales.append(fitted(label_of(model, name), window, values, limits, is_log))
    return scales[0], scales[1]


def _first_look(system: System, axes: PortraitView, log: bool, size: Size) -> Picture:
    """Where a few orbits are after a short while, in grey, for the moment until the census has named them."""
    values = first_look(system, columns_of(system.model, axes))
    spread = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    whole = len(values) == 0 or bool(spread.max() < _AT_REST * np.fmax.reduce(np.abs(values), axis=None))
    x, y = _scales(system.model, axes, log, [values], whole)
    half = (size[0] // 2, size[1] // 2)
    if system.kind.is_continuous:
        picture = draw_paths([DrawnOrbits("undecided", values, "path")], x, y, half, {})
    else:
        picture = Picture(x, y, raster=dotted(x, y, half, values, "undecided"))
    return replace(picture, keys=(Key("undecided", "first look"),), provisional=True)


def portrait(
    model: Model, axes: PortraitView, starts: Sequence[Start], log: bool, size: Size, effort: int
) -> Iterator[Stage[Picture]]:
    system = checked_system(model)
    if not system.kind.has_census:
        yield Stage(_orbits_alone(system, axes, starts or [{}], log))
        return
    if not _shows_counter(model, axes) and not JOBS.is_ready(census_recipe(model, effort)):
        yield Stage(_first_look(checked_system(model.without_counters()), axes, log, size), _FIRST_LOOK_DONE)
    for (census, mapping), done in JOBS.stream(census_recipe(model, effort)):
        picture = _of_census(system, census, mapping, axes, starts, log, size)
        yield Stage(replace(picture, attractors=inked(model, census, is_preview=done < 1)), done)


def _shows_counter(model: Model, axes: PortraitView) -> bool:
    return not {axes.x, axes.y} <= set(model.without_counters().observables)


def _of_census(
    system: System,
    census: Census,
    mapping: BasinMapping,
    axes: PortraitView,
    starts: Sequence[Start],
    log: bool,
    size: Size,
) -> Picture:
    model = system.model
    plenty = _ZOOMED_PLENTY if axes.x_range or axes.y_range else 1
    paths = []
    if not _shows_counter(model, axes):
        found = attractor_paths(mapping.sets, columns_of(model.without_counters(), axes), plenty)
        paths = [DrawnOrbits(*path) for path in found]
    if not paths:
        starts = starts or [{}]
    inks = launched_inks(mapping, starts)
    launched = [_launched(system, start, ink, axes) for start, ink in zip(starts, inks, strict=True)]
    # Transients set the window only where there is no attractor to set it.
    points = [path.values for path in paths] or [orbit.points for orbit in launched]
    x, y = _scales(model, axes, log, points, whole=all(path.values.shape[1] == 1 for path in paths))
    names = names_of(census)
    attractors = draw_paths(paths, x, y, size, dict(enumerate(names)))
    keys = [Key(ink, name) for ink, name in enumerate(names)]
    if launched and axes.transients:
        keys.append(START_KEY)
    layers = [field_overlay(model, axes, x, y)]
    if axes.regions:
        layers.append(state_regions(model, axes, x, y))
    if axes.dynamics:
        layers += _directions(paths, Screen(x, y, size))
    layers += [orbit.picture for orbit in launched]
    base = Picture(x, y, raster=attractors.raster, keys=tuple(keys), banner=no_attractor(census))
    return base.under(*layers, attractors)


def _orbits_alone(system: System, axes: PortraitView, starts: Sequence[Start], log: bool) -> Picture:
    """For a model that has no census. A network's orbits are those of its means."""
    model = system.model
    is_network = system.kind.has_individuals
    drawn = []
    keys = []
    for start, ink in zip(starts, ORBIT_INKS, strict=False):
        drawn.append(_launched(system, start, ink, axes))
        keys.append(Key(ink, f"network, {start_name(start)}" if is_network else start_name(start)))
    if (plain := mean_field_of(model)) and {axes.x, axes.y} <= set(plain.observables):
        drawn += [_launched(System(plain), start, "muted", axes) for start in starts]
        keys.append(Key("muted", MEAN_FIELD))
    x, y = _scales(model, axes, log, [orbit.points for orbit in drawn], whole=False)
    if is_network:
        x, y = (replace(scale, label=f"mean {scale.label}") for scale in (x, y))
    return Picture(x, y, keys=tuple(keys)).under(*(orbit.picture for orbit in drawn))
