"""The bifurcation diagram of every attractor, with strips of their exponents and basin shares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...compute.analyses.census.limit_sets import CYCLE, LimitSets
from ...compute.analyses.orbit_diagram import require_long_run_value
from ...compute.analyses.parameter_scan import ParameterScan
from ...compute.analyses.section import read_sampling, section_of_sets
from ...compute.common.outcomes import OUTCOMES
from ...compute.common.results import Stage
from ...compute.jobs.service import JOBS
from ...models import Model
from .columns import DiagramRequest, failure_banner, mark_failures, outcome_keys, widened
from .palette import HUES, OUTCOME_INKS
from .picture import Ink, InkedAttractors, Line, Picture, Raster, Rule, Scale
from .raster import flat_raster
from .shared import scan_recipe
from .tracks import TrackColours, colour_tracks

_SHORT_CYCLE = 16  # periods; it is drawn solid, and a longer one is shaded like chaos
_MOST_CYCLE_VALUES = 4096
_SHARE_ROWS = 64
_SHARE_ALPHA = 0.85
_LONGEST_GAP = 3  # columns that an exponent's line bridges
_LOWEST_EXPONENTS = 0.03  # this share may fall below the strip, as they plunge at superstable points
_CLEAR_CHAOS = 0.02  # of the lowest exponent's size
_MOST_BELOW_ZERO = 6  # times the highest exponent, so that chaos stays in sight
_STRIP_MARGIN = 0.12


class _Group(NamedTuple):
    """Limit sets that are drawn alike."""

    chosen: np.ndarray  # (set)
    values: np.ndarray  # (chosen set, value)
    solid: bool


class _Recorder:
    """The values of each set, recorded once however many stages show it."""

    def __init__(self, request: DiagramRequest, keep: int):
        self._request = request
        self._keep = keep
        self._known: dict[bytes, np.ndarray] = {}

    def _values(self, sets: LimitSets, count: int) -> np.ndarray:
        orbits = sets.orbits
        parameter = orbits.system.varied[self._request.axis.name][orbits.cell]
        identities = np.column_stack([parameter, orbits.nonzero_state, np.full(len(orbits), count)])
        keys = [row.tobytes() for row in identities]
        if new := [k for k, key in enumerate(keys) if key not in self._known]:
            sampling = read_sampling(orbits.system, self._request.sampling)
            recorded = section_of_sets(sets[np.array(new)], self._request.variable, count, sampling)
            self._known.update(zip([keys[k] for k in new], recorded, strict=True))
        return np.array([self._known[key] for key in keys]).reshape(len(keys), count)

    def groups(self, scan: ParameterScan) -> list[_Group]:
        system = scan.budget.system
        sets = scan.sets
        short = (sets.kind == CYCLE) & (sets.returns <= _SHORT_CYCLE)
        values_a_period = 1 if system.kind.is_continuous else int(system.period.max())
        two_laps = min(2 * _SHORT_CYCLE * values_a_period, _MOST_CYCLE_VALUES)
        return [
            _Group(chosen=~short, values=self._values(sets[~short], self._keep), solid=False),
            _Group(chosen=short, values=self._values(sets[short], two_laps), solid=True),
        ]


def attractor_diagram(model: Model, request: DiagramRequest) -> Iterator[Stage[Picture]]:
    require_long_run_value(model, request.variable)
    recorder = _Recorder(request, request.keep(model))
    for scan, done in JOBS.stream(scan_recipe(model, request.axis, request.columns(model), request.effort)):
        yield Stage(_draw(model, request, scan, recorder.groups(scan)), done)


def _extremes(groups: list[_Group], decided: np.ndarray) -> np.ndarray:
    """The values that the axis must hold. An undecided set may be a transient, so it counts only if all are."""
    counted = decided if decided.any() else ~decided
    extremes = []
    for group in groups:
        values = group.values[counted[group.chosen]]
        extremes += [extreme.reduce(values, axis=None, initial=np.nan) for extreme in (np.fmin, np.fmax)]
        extremes.append(values.min(where=values > 0, initial=np.inf))  # for a log axis
    return np.array(extremes)


def _draw(model: Model, request: DiagramRequest, scan: ParameterScan, groups: list[_Group]) -> Picture:
    system = scan.budget.system
    sets = scan.sets
    place = system.varied[request.axis.name][sets.cell]
    tracks = scan.tracks()
    decided = tracks >= 0
    colours = colour_tracks(scan, tracks)
    x, y = request.scales(model, _extremes(groups, decided))
    density = request.density(len(system), y)
    for chosen, values, solid in groups:
        for ink in np.unique(colours.inks[chosen]).tolist():
            own = colours.inks[chosen] == ink
            density.add(ink if ink >= 0 else "undecided", place[chosen][own, None], values[own], solid=solid)
    raster = widened(density.shade(colours.names), scan.computed)
    shares, others = scan.shares()
    empty = scan.computed & (np.bincount(sets.cell, minlength=len(system)) == 0)
    reasons = np.where(empty, np.array(list(OUTCOMES))[others.argmax(axis=1)], 0)
    attractors = InkedAttractors(
        outlines=scan.outlines[decided], periods=sets.period[decided], inks=colours.inks[decided], values=place[decided]
    )
    return Picture(
        x,
        y,
        raster=mark_failures(raster, reasons, scan.computed),
        keys=(*colours.keys, *outcome_keys({*reasons.tolist(), *tracks.tolist()})),
        strips=(
            _exponent_strip(scan, x, place, tracks, colours.inks),
            _share_strip(scan, raster, x, colours, shares, others),
        ),
        attractors=attractors,
        banner="" if len(sets) else failure_banner(reasons[scan.computed]),
    )


def exponent_scale(exponents: np.ndarray) -> Scale:
    known = exponents[np.isfinite(exponents)]
    if not len(known):
        return Scale("λ₁", -1, 1)
    low = min(0, np.quantile(known, _LOWEST_EXPONENTS))
    high = max(0, known.max())
    margin = _STRIP_MARGIN * (high - low) or 1
    if high > _CLEAR_CHAOS * -low:
        low = max(low, -_MOST_BELOW_ZERO * high)
    return Scale("λ₁", float(f"{low - margin:.2g}"), float(f"{high + margin:.2g}"))


def _exponent_strip(scan: ParameterScan, x: Scale, place: np.ndarray, tracks: np.ndarray, inks: np.ndarray) -> Picture:
    exponents = scan.sets.leading_exponents()
    column = np.cumsum(scan.computed)[scan.sets.cell]  # among those computed so far
    lines = []
    for ink in np.unique(inks[tracks >= 0]).tolist():
        own = np.flatnonzero(inks == ink)
        own = own[np.argsort(tracks[own], kind="stable")]
        breaks = np.flatnonzero((np.diff(tracks[own]) != 0) | (np.diff(column[own]) > _LONGEST_GAP)) + 1
        across, up = (np.insert(values[own], breaks, np.nan) for values in (place, exponents))
        lines.append(Line(across, up, ink=ink, width=1.3))
    return Picture(x, exponent_scale(exponents[tracks >= 0]), lines=tuple(lines), rules=(Rule(0, vertical=False),))


def _share_strip(
    scan: ParameterScan, main: Raster, x: Scale, colours: TrackColours, shares: np.ndarray, others: np.ndarray
) -> Picture:
    """Each column's shares of starts, stacked: the attractors' first, and then the other outcomes'."""
    inked = colours.inks >= 0
    by_ink = np.zeros((len(others), HUES))
    np.add.at(by_ink, (scan.sets.cell[inked], colours.inks[inked]), shares[inked])
    tops = np.cumsum(np.hstack([by_ink, others]), axis=1)
    heights = (np.arange(_SHARE_ROWS) + 0.5) / _SHARE_ROWS
    # Each top raises the entry of the rows above it by one.
    rises = np.zeros((_SHARE_ROWS + 1, len(tops)), np.int64)
    np.add.at(rises, (np.searchsorted(heights, tops), np.arange(len(tops))[:, None]), 1)
    image = 1 + np.cumsum(rises[:-1], axis=0)
    entries: list[tuple[Ink, str]] = [(ink, colours.names.get(ink, "")) for ink in range(HUES)]
    entries += [(OUTCOME_INKS[code], name) for code, name in OUTCOMES.items()]
    y = Scale("share", 0, 1)
    across = Scale("", *main.extent[:2])
    raster = flat_raster(np.where(image > len(entries), 0, image), across, y, entries, _SHARE_ALPHA)
    keys = outcome_keys(np.compress(others.any(axis=0), list(OUTCOMES)))
    return Picture(x, y, raster=widened(raster, scan.computed), keys=keys)
