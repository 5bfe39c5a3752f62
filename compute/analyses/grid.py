"""Filling an image of independent cells from coarse to fine, on local threads."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..common.execution import get_threads, parallel_map
from ..common.results import Stage

Layers = dict[str, np.ndarray]
_SECONDS_PER_STAGE = 0.2
_UNHURRIED_CHUNK = 8192  # when nobody watches; each chunk ends with a few slow orbits in mostly empty lanes
_UNHURRIED_CHUNKS = 3  # of the task's own, if that is more
_FEWEST_CELLS = 16  # of a chunk
_CELLS_AT_ONCE = 131_072


class CellTask(Protocol):
    """A picklable recipe for an image. A cell's values never depend on which others are computed with it."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def layers(self) -> dict[str, Any]:
        """The dtype of each array of the image."""

    @property
    def chunk(self) -> int:
        """How many cells are best computed in one call."""

    @property
    def by_columns(self) -> bool:
        """Whether the cells of a column run faster together than those of a row."""

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> Layers: ...


def compute_cells(task: CellTask, rows: np.ndarray, columns: np.ndarray, least_chunk: int = 0) -> Layers:
    """Some cells, in chunks on every thread."""
    rounds = -(-len(rows) // (max(task.chunk, least_chunk) * get_threads()))
    pieces = min(rounds * get_threads(), -(-len(rows) // _FEWEST_CELLS))
    parts = parallel_map(lambda part: task(rows[part], columns[part]), np.array_split(np.arange(len(rows)), pieces))
    return {name: np.concatenate([part[name] for part in parts]) for name in task.layers}


def fill(task: CellTask) -> Layers:
    """The whole image at once, in bands so that the work takes little memory."""
    height, width = task.shape
    image = {name: np.zeros(task.shape, dtype) for name, dtype in task.layers.items()}
    chunk = max(_UNHURRIED_CHUNK, _UNHURRIED_CHUNKS * task.chunk)
    band = 1 + _CELLS_AT_ONCE // width
    for top in range(0, height, band):
        rows, columns = np.divmod(np.arange(top * width, min(top + band, height) * width), width)
        for name, values in compute_cells(task, rows, columns, chunk).items():
            image[name][top : top + band] = values.reshape(-1, width)
    return image


def fill_stages(task: CellTask) -> Iterator[Stage[Layers]]:
    """The image on ever finer lattices, each cell computed once. Cells still to come show their nearest neighbour.

    The arrays are filled in place, so copy a stage to keep it.
    """
    image = {name: np.zeros(task.shape, dtype) for name, dtype in task.layers.items()}
    views = {name: values.T if task.by_columns else values for name, values in image.items()}
    height, width = task.shape[::-1] if task.by_columns else task.shape
    first_cells = int(np.clip(task.chunk // 2, 100, 4000))
    coarsest = stride = 1 << max(0, int(np.ceil(np.log2(height * width / first_cells) / 2)))
    done = 0
    rate = 0.0
    while stride:
        top = 0
        while top < height:
            wanted = np.clip(rate * _SECONDS_PER_STAGE, get_threads() * task.chunk // 2, 1_000_000)
            bottom = height if stride == coarsest else min(height, top + stride * int(1 + wanted * stride // width))
            lines, across = np.mgrid[top:bottom:stride, 0:width:stride]
            new = (stride == coarsest) | (lines % (2 * stride) > 0) | (across % (2 * stride) > 0)
            lines = lines[new]
            across = across[new]
            began = time.perf_counter()
            if len(lines):
                for name, values in compute_cells(
                    task, *((across, lines) if task.by_columns else (lines, across))
                ).items():
                    band = views[name][top:bottom]
                    band[lines - top, across] = values
                    band[:] = band[::stride, ::stride].repeat(stride, 0).repeat(stride, 1)[: len(band), :width]
                done = done + len(lines)
                rate = len(lines) / (time.perf_counter() - began)
                yield Stage(image, done / (height * width))
            top = bottom
        stride //= 2
