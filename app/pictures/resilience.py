"""The diagram's strip of each attractor's distance from the edge of its basin."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...compute.analyses.interventions.resilience import edge_distances
from ...compute.common.arguments import Axis
from ...compute.common.results import Stage
from ...compute.jobs.service import JOBS
from ...models import Model
from .abilities import is_continuous
from .picture import Key, Line, Marks, Picture, Scale
from .scales import label_of
from .shared import scan_recipe
from .tracks import colour_tracks

_MAP_COLUMNS = 40
_FLOW_COLUMNS = 16
_MARGIN = 0.12
_LABEL = "edge"


def _coarse_to_fine(columns: np.ndarray, most: int) -> np.ndarray:
    """At most this many columns, evenly spread from the first to the last, in an order that soon covers them all."""
    chosen = columns[np.unique(np.linspace(0, len(columns) - 1, most).round().astype(int))]
    position = np.arange(len(chosen)) + 2**20
    return chosen[np.argsort(-(position & -position), kind="stable")]  # by the powers of 2 that divide them


def resilience_strip(model: Model, axis: Axis, columns: int, effort: int) -> Iterator[Stage[Picture]]:
    """An overlay. It rests on the diagram's own scan, so that each attractor has the ink that it has there."""
    scan = JOBS.result(scan_recipe(model, axis, columns, effort))
    tracks = scan.tracks()
    inks = colour_tracks(scan, tracks).inks
    places = scan.budget.system.varied[axis.name][scan.sets.cell]
    x = Scale(label_of(model, axis.name), axis.low, axis.high)
    if not len(shared := np.flatnonzero(scan.counts() > 1)):
        keys = (Key("muted", f"{_LABEL}: no two attractors coexist here", shape="circle"),)
        yield Stage(Picture(strips=(Picture(x, Scale(_LABEL, 0, 1), keys=keys),)))
        return
    keys = (Key("muted", f"{_LABEL}: least push into another basin", shape="circle"),)
    chosen = _coarse_to_fine(shared, _FLOW_COLUMNS if is_continuous(model) else _MAP_COLUMNS)
    distances = np.full(len(tracks), np.nan)
    for done, column in enumerate(chosen, 1):
        own = np.flatnonzero((scan.sets.cell == column) & (tracks >= 0))
        there = model.with_params(**{axis.name: places[own[0]]})
        distances[own] = edge_distances(there, scan.sets.orbits[own].state, effort)
        known = np.isfinite(distances)
        lines = []
        marks = []
        for track in np.unique(tracks[known]):
            own = np.flatnonzero(known & (tracks == track))
            lines.append(Line(places[own], distances[own], ink=int(inks[own[0]]), width=1.3))
            marks.append(Marks(places[own], distances[own], ink=int(inks[own[0]]), size=3, note="distance to the edge"))
        top = float(f"{(1 + _MARGIN) * distances[known].max(initial=0):.2g}") or 1.0
        strip = Picture(x, Scale(_LABEL, -_MARGIN * top, top), lines=tuple(lines), marks=tuple(marks), keys=keys)
        yield Stage(Picture(strips=(strip,)), done / len(chosen))
