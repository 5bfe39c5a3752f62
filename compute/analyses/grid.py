"""Filling an image of independent cells: from coarse to fine on local threads, or tile by tile on a cluster."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ..jobs.turns import get_threads, parallel_map
from ..results import Stage

Layers = dict[str, np.ndarray]
Tile = tuple[slice, slice]
_SECONDS_PER_STAGE = 0.2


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


def compute_cells(task: CellTask, rows: np.ndarray, columns: np.ndarray) -> Layers:
    """Some cells, in chunks on every thread."""
    pieces = min(max(-(-len(rows) // task.chunk), get_threads()), -(-len(rows) // 16))
    parts = parallel_map(lambda part: task(rows[part], columns[part]), np.array_split(np.arange(len(rows)), pieces))
    return {name: np.concatenate([part[name] for part in parts]) for name in task.layers}


def tiles(shape: tuple[int, int], size: tuple[int, int]) -> list[Tile]:
    return [
        (slice(top, min(top + size[0], shape[0])), slice(left, min(left + size[1], shape[1])))
        for top in range(0, shape[0], size[0])
        for left in range(0, shape[1], size[1])
    ]


def compute_tile(task: CellTask, tile: Tile) -> Layers:
    rows, columns = np.mgrid[tile]
    order: Any = "F" if task.by_columns else "C"
    cells = compute_cells(task, rows.ravel(order), columns.ravel(order))
    return {name: values.reshape(rows.shape, order=order) for name, values in cells.items()}


def fill_on_cluster(task: CellTask, client: Any) -> Layers:
    """The whole image, from the workers of a `dask.distributed` client. Dask runs a lost tile again."""
    side = max(8, min(int(np.sqrt(4 * task.chunk)), int(np.sqrt(task.shape[0] * task.shape[1] / 16))))
    image = {name: np.empty(task.shape, dtype) for name, dtype in task.layers.items()}
    places = tiles(task.shape, (side, side))
    recipe = client.submit(_identity, task, pure=False)  # unlike scattered data, it outlives the worker that holds it
    futures = [client.submit(compute_tile, recipe, tile, pure=False) for tile in places]
    for tile, part in zip(places, client.gather(futures), strict=True):
        for name, values in part.items():
            image[name][tile] = values
    return image


def _identity(task: CellTask) -> CellTask:
    return task


def fill_stages(task: CellTask) -> Iterator[Stage[Layers]]:
    """The image on ever finer lattices, each cell computed once. Cells still to come show their nearest neighbour.

    The arrays are filled in place, so copy a stage to keep it.
    """
    image = {name: np.zeros(task.shape, dtype) for name, dtype in task.layers.items()}
    views = {name: values.T if task.by_columns else values for name, values in image.items()}
    height, width = task.shape[::-1] if task.by_columns else task.shape
    first_cells = int(np.clip(task.chunk // 2, 100, 4000))
    coarsest = stride = 1 << max(0, int(np.ceil(np.log2(height * width / first_cells) / 2)))
    done, rate = 0, 0.0
    while stride:
        top = 0
        while top < height:
            wanted = np.clip(rate * _SECONDS_PER_STAGE, get_threads() * task.chunk // 2, 1_000_000)
            bottom = height if stride == coarsest else min(height, top + stride * int(1 + wanted * stride // width))
            lines, across = np.mgrid[top:bottom:stride, 0:width:stride]
            new = (stride == coarsest) | (lines % (2 * stride) > 0) | (across % (2 * stride) > 0)
            lines, across, began = lines[new], across[new], time.perf_counter()
            if len(lines):
                for name, values in compute_cells(
                    task, *((across, lines) if task.by_columns else (lines, across))
                ).items():
                    band = views[name][top:bottom]
                    band[lines - top, across] = values
                    band[:] = band[::stride, ::stride].repeat(stride, 0).repeat(stride, 1)[: len(band), :width]
                done, rate = done + len(lines), len(lines) / (time.perf_counter() - began)
                yield Stage(image, done / (height * width))
            top = bottom
        stride //= 2
