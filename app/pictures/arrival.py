"""Basins that are paler where an orbit takes longer to reach its attractor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...compute.analyses.arrival import times_away
from ...compute.common.arguments import Axis
from ...compute.common.results import Stage
from ...compute.jobs.service import JOBS
from ...models import Model
from .abilities import is_continuous
from .fields import zero_line
from .images import basin_picture
from .picture import Key, Marks, Picture, Raster, Size
from .scales import number, round_numbers
from .shared import census_recipe

_MAP_GRID = (96, 48)  # starts across and up, between which times are interpolated
_FLOW_GRID = (56, 28)
_MOST_LEVELS = 5
_SLOWEST_SHARE = 0.03  # of the starts lie beyond the last level, as times grow without bound towards a saddle
_PALEST = 0.2
_MOST_ENTRIES = 255  # of a raster
_MOST_PIECES = 12  # of a contour; chaotic transients break it into more, which would only blot the shades
_LABEL_GAP = 0.06  # of the window
_BASINS_DONE = 0.9
_LABEL_TARGET = 0.7 + 0.55j  # as shares of the window; each level is labelled where it comes nearest


def _filled(times: np.ndarray) -> np.ndarray:
    """Each unknown time is that of the nearest start that has one, so that shades reach the domain's edge."""
    nearest = ndimage.distance_transform_edt(np.isnan(times), return_distances=False, return_indices=True)
    return times[tuple(nearest)]


def _levels(times: np.ndarray) -> np.ndarray:
    """Round times that part the starts into bands. There are none if all take as long."""
    known = times[np.isfinite(times)]
    low, high = np.quantile(known, [0, 1 - _SLOWEST_SHARE]) if len(known) else (0, 0)
    if np.isclose(low, high):
        return np.empty(0)
    levels = round_numbers(low, high, _MOST_LEVELS + 1)
    return levels[levels > low]


def _shaded(raster: Raster, times: np.ndarray, levels: np.ndarray, unit: str) -> Raster:
    """The raster with an entry for each attractor in each band of times."""
    bands = [f"under {number(level)}" for level in levels] + [f"over {number(levels[-1])}"]
    alphas = np.linspace(1, _PALEST, len(bands)).tolist()
    band = np.searchsorted(levels, times)
    shaded = replace(raster, image=raster.image.copy())
    for value, (ink, name) in enumerate(zip(raster.inks, raster.names, strict=True), 1):
        own = raster.image == value
        if isinstance(ink, int) and own.any() and len(shaded.inks) + len(bands) <= _MOST_ENTRIES:
            shaded.image[own] = len(shaded.inks) + 1 + band[own]
            shaded = replace(
                shaded,
                inks=shaded.inks + (ink,) * len(bands),
                alphas=(*shaded.alphas, *alphas),
                names=(*shaded.names, *(f"{name}, {words} {unit} away" for words in bands)),
            )
    return shaded


def _contours(x: Axis, y: Axis, times: np.ndarray, levels: np.ndarray) -> Picture:
    across, up = np.meshgrid(x.centres(times.shape[1]), y.centres(times.shape[0]))
    lines = []
    labels = []
    taken: list[complex] = []
    for level in levels:
        line = replace(zero_line(across, up, times - level, "ink"), width=0.7, alpha=0.6)
        if not len(line.x) or np.isnan(line.x).sum() >= _MOST_PIECES:
            continue
        lines.append(line)
        shares = (line.x - x.low) / (x.high - x.low) + 1j * (line.y - y.low) / (y.high - y.low)
        at = np.nanargmin(np.abs(shares - _LABEL_TARGET), keepdims=True)
        if (np.abs(np.array(taken) - shares[at]) > _LABEL_GAP).all():
            taken.append(complex(shares[at[0]]))
            labels.append(Marks(line.x[at], line.y[at], size=2, label=number(level), note="time to arrive"))
    return Picture(lines=tuple(lines), marks=tuple(labels))


def basins_with_arrival(model: Model, x: Axis, y: Axis, size: Size, effort: int) -> Iterator[Stage[Picture]]:
    for picture, done in basin_picture(model, x, y, size, effort):
        yield Stage(picture, _BASINS_DONE * done)
    _, mapping = JOBS.result(census_recipe(model, effort))
    if picture.raster is None or not {x.name, y.name} <= mapping.budget.system.model.states.keys():
        yield Stage(picture)
        return
    columns, rows = _FLOW_GRID if is_continuous(model) else _MAP_GRID
    across, up = np.meshgrid(x.centres(columns), y.centres(rows))
    times = times_away(mapping, {x.name: across.ravel(), y.name: up.ravel()}).reshape(rows, columns)
    if not len(levels := _levels(times)):
        yield Stage(picture)
        return
    unit = model.time_unit or ("units of t" if is_continuous(model) else "steps")
    growth = np.divide(picture.raster.image.shape, times.shape)
    pixels = ndimage.zoom(_filled(times), growth, order=1, mode="nearest", grid_mode=True)
    picture = replace(picture, raster=_shaded(picture.raster, pixels, levels, unit))
    words = f"palest: over {number(levels[-1])} {unit} to arrive"
    yield Stage(picture.under(_contours(x, y, times, levels), Picture(keys=(Key("paper", words),))))
