"""The cells of a grid that an attractor visits, as a hash set in which many states can be looked up at once."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...kernels.elementary import floor, rough_log2
from ...kernels.jit import filling, inlined
from ...kernels.vector import WIDTH, gather, get, put, select, splat, store
from .linear import TINY

GRID_ROWS = 4  # of a grid (row, state):
(
    _ORIGIN,
    _CELLS_PER_UNIT,
    _IS_LOGGED,
    _WEIGHT,  # of the state's place in a cell's key
) = range(GRID_ROWS)
MOST_CELLS_ACROSS = 256
_BEYOND = MOST_CELLS_ACROSS + 2.0  # one place for all that lies past the last cell
_HEAVIEST = 2**36  # so that keys are exact, and two cells all but never share one
_OFF_ROUND = 0.47  # of a cell, by which the origin is moved, so that a state resting at 0 lies well inside one

ABSENT, OWN, SHARED = range(3)  # what a set says of a cell
_EMPTY = np.int64(-1)
_SHARED_BIT = np.int64(1 << 62)
_MIXER = np.int64(0x2545F4914F6CDD1D)  # the multiplier of xorshift*, which spreads nearby keys over the table
_MIXING_SHIFT = 32
_ROOM = 6  # slots for each cell at least, so that a search seldom goes past the first


def on_scale(states: np.ndarray, is_logged: np.ndarray) -> np.ndarray:
    """A state's coordinates on a grid. The logarithm is that of `rough_log2`."""
    mantissa, exponent = np.frexp(np.maximum(states, TINY))
    return np.where(is_logged, exponent + 2 * (mantissa - 1), states)


@cache
def _weights(size: int) -> np.ndarray:
    return np.random.default_rng(0).integers(1, _HEAVIEST, size)


def grid_over(low: np.ndarray, extent: np.ndarray, is_logged: np.ndarray, cells: int) -> np.ndarray:
    """A grid with so many cells across a box, which is given `on_scale`."""
    return np.stack([low - _OFF_ROUND * extent / cells, cells / extent, is_logged, _weights(len(low))])


@inlined
def _keys_of(states: np.ndarray, grid: np.ndarray) -> Any:
    """For states (state, lane), a whole number that stands for the cell of each."""
    key = splat(0.0)
    for k in range(len(states)):
        value = get(states, k)
        if grid[_IS_LOGGED, k]:
            value = rough_log2(select(value > TINY, value, TINY))
        place = floor((value - grid[_ORIGIN, k]) * grid[_CELLS_PER_UNIT, k])
        place = select(place >= 0.0, select(place < _BEYOND, place, _BEYOND), -1.0)
        key = key + (place + 1.0) * grid[_WEIGHT, k]
    return key


def cell_keys(states: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """The key of the cell of each of the states (point, state)."""
    keys = np.empty(len(states) + WIDTH)
    _fill_keys(np.ascontiguousarray(states), grid, keys, np.empty((states.shape[1], WIDTH)))
    return keys[: len(states)].astype(np.int64)


@filling
def _fill_keys(states: np.ndarray, grid: np.ndarray, keys: np.ndarray, work: np.ndarray) -> None:
    count, size = states.shape
    for first in range(0, count, WIDTH):
        for k in range(size):
            put(work, k, gather(states, first * size + k, size, count - first))
        store(keys, first, _keys_of(work, grid))


def empty_sets(count: int, most_cells: int) -> np.ndarray:
    """Tables (set, slot) with room for so many cells in each."""
    return np.full((count, 1 << (_ROOM * most_cells).bit_length()), _EMPTY)


def add_cells(table: np.ndarray, keys: np.ndarray, is_shared: np.ndarray) -> None:
    """Put cells into one set, and mark those that another attractor shares."""
    _insert(table, keys, np.where(is_shared, keys | _SHARED_BIT, keys))


@inlined
def _slot(table: np.ndarray, key: int) -> int:
    last = len(table) - 1
    slot = (key * _MIXER) >> _MIXING_SHIFT & last
    while table[slot] & ~_SHARED_BIT != key and table[slot] != _EMPTY:
        slot = (slot + 1) & last
    return int(slot)


@filling
def _insert(table: np.ndarray, keys: np.ndarray, entries: np.ndarray) -> None:
    for cell in range(len(keys)):
        table[_slot(table, keys[cell])] = entries[cell]


@inlined
def look_up(states: np.ndarray, grid: np.ndarray, table: np.ndarray, work: np.ndarray) -> Any:
    """ABSENT, OWN or SHARED for the cell of each of the states (state, lane). `work` is room for one vector."""
    put(work, 0, _keys_of(states, grid))
    for lane in range(WIDTH):
        entry = table[_slot(table, np.int64(work[0, lane]))]
        work[0, lane] = ABSENT if entry == _EMPTY else SHARED if entry & _SHARED_BIT else OWN
    return gather(work, 0, 1, WIDTH)
