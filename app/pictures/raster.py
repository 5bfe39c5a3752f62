"""Points and paths to pixels, through Datashader. Memory follows the pixels, however many points go through."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ...compute.common.execution import idle
from .picture import Ink, Raster, Scale

_ALPHAS = (0.42, 0.54, 0.66, 0.78, 0.9, 1.0)
_FEW_POINTS = 200_000  # Datashader's set-up would take longer than counting them, and the first time it compiles
_compiling = threading.Lock()


def _aggregate(canvas: Any, x: np.ndarray, y: np.ndarray, joined: bool) -> np.ndarray:
    import datashader
    import pandas as pd

    frame = pd.DataFrame({"x": x, "y": y}, copy=False)
    return (canvas.line if joined else canvas.points)(frame, "x", "y", agg=datashader.count()).values


@cache
def _compile(joined: bool) -> None:
    import datashader

    _aggregate(datashader.Canvas(2, 2, (0.0, 1.0), (0.0, 1.0)), np.zeros(2), np.ones(2), joined)


_compiled: set[bool] = set()


def warm(joined: bool) -> None:
    """Datashader compiles anew in each process, for a second or two, which should not hold up other jobs."""
    if joined not in _compiled:
        with idle(), _compiling:
            _compile(joined)
            _compiled.add(joined)


def _counted(x: Scale, y: Scale, size: tuple[int, int], across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The points in each pixel (row, column), as Datashader counts them: the last pixel includes its far edge."""
    width, height = size
    inside = (across >= x.low) & (across <= x.high) & (up >= y.low) & (up <= y.high)
    column = ((across[inside] - x.low) * (width / (x.high - x.low))).astype(np.int64).clip(max=width - 1)
    row = ((up[inside] - y.low) * (height / (y.high - y.low))).astype(np.int64).clip(max=height - 1)
    return np.bincount(row * width + column, minlength=width * height).astype(np.uint32).reshape(height, width)


class Density:
    """Counts of points in each pixel, kept apart by ink."""

    def __init__(self, x: Scale, y: Scale, size: tuple[int, int]):
        self.x = x
        self.y = y
        self.size = size
        self.counts: dict[Ink, np.ndarray] = {}
        self.solid: dict[Ink, np.ndarray] = {}

    def add(self, ink: Ink, x: np.ndarray, y: np.ndarray, joined: bool = False, solid: bool = False) -> None:
        """Points, or a path if `joined`. Those that are `solid`, such as a cycle's, are drawn bolder and on top."""
        if not np.size(y):
            return
        across, up = np.broadcast_arrays(self.x.place(x), self.y.place(y))
        if joined:  # rows are separate paths
            across, up = (np.pad(np.atleast_2d(v), ((0, 0), (0, 1)), constant_values=np.nan) for v in (across, up))
        if joined or across.size > _FEW_POINTS:
            counts = self._aggregated(across.flatten(), up.flatten(), joined)
        else:
            counts = _counted(self.x, self.y, self.size, across.ravel(), up.ravel())
        layers = self.solid if solid else self.counts
        layers[ink] = layers[ink] + counts if ink in layers else counts

    def _aggregated(self, across: np.ndarray, up: np.ndarray, joined: bool) -> np.ndarray:
        warm(joined)
        import datashader

        windows = ((float(scale.low), float(scale.high)) for scale in (self.x, self.y))
        return _aggregate(datashader.Canvas(*self.size, *windows), across, up, joined)

    def shade(self, names: Mapping[Ink, str], spread: bool = False) -> Raster:
        """Each ink in six strengths, by histogram equalisation. With `spread`, every point covers 2×2 pixels."""
        from datashader.transfer_functions import eq_hist

        inks = list(dict.fromkeys([*self.counts, *self.solid]))
        levels = len(_ALPHAS)
        image = np.zeros(self.size[::-1], np.uint8)
        for ink, counts in self.counts.items():
            hit = np.flatnonzero(counts)
            if len(hit):
                rank = eq_hist(counts.ravel()[hit].astype(float), nbins=256)[0]
                level = np.minimum(rank * levels, levels - 1).astype(np.uint8)
                image.ravel()[hit] = 1 + inks.index(ink) * levels + level
        if spread:
            for shifted, original in ((image[1:], image[:-1]), (image[:, 1:], image[:, :-1])):
                np.copyto(shifted, original.copy(), where=shifted == 0)
        for ink, counts in self.solid.items():
            image[_bolder(counts > 0, also_across=spread)] = (inks.index(ink) + 1) * levels
        each = [ink for ink in inks for _ in _ALPHAS]
        extent = (self.x.low, self.x.high, self.y.low, self.y.high)
        named = tuple(names.get(ink, "") for ink in each)
        return Raster(image=image, extent=extent, inks=tuple(each), alphas=_ALPHAS * len(inks), names=named)


def dotted(x: Scale, y: Scale, size: tuple[int, int], points: np.ndarray, ink: Ink) -> Raster:
    """A few points (..., axis) as plain dots of 2×2 pixels."""
    is_hit = _counted(x, y, size, x.place(points[..., 0].ravel()), y.place(points[..., 1].ravel())) > 0
    return flat_raster(_bolder(is_hit, also_across=True), x, y, [(ink, "")])


def _bolder(is_hit: np.ndarray, also_across: bool) -> np.ndarray:
    is_hit[1:] |= is_hit[:-1].copy()
    if also_across:
        is_hit[:, 1:] |= is_hit[:, :-1].copy()
    return is_hit


def flat_raster(image: np.ndarray, x: Scale, y: Scale, entries: list[tuple[Ink, str]], alpha: float = 1.0) -> Raster:
    """A raster of plain colours: pixel value k shows the ink and name of entry k − 1."""
    return Raster(
        image=image.astype(np.uint8),
        extent=(x.low, x.high, y.low, y.high),
        inks=tuple(ink for ink, _ in entries),
        alphas=(alpha,) * len(entries),
        names=tuple(name for _, name in entries),
    )
