"""Regions that an orbit can only stay in if it belongs to a known attractor, so that it can retire early.

An equilibrium's trap is a box in which the equations are nearly linear. A cycle's is an ellipsoid round each of its
points, small enough that the trial orbits from well beyond it all came back.
Any other attractor's trap is the set of grid cells that it visits, and must hold an orbit for many checks in a row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import inner, jit
from .ellipsoids import Ellipsoids, squared_level
from .linear import TINY
from .tolerances import ELLIPSOID_MARGIN, HITS_IN_BOX, HITS_IN_CLOUD, LEAST_LEVEL

_EMPTY = np.int64(-1)
_SHARED = np.int64(1 << 62)  # set in the key of a cell that holds a cycle's point too
_MIXER = np.int64(0x2545F4914F6CDD1D)  # the multiplier of xorshift*, which spreads nearby cells over the table
_MIXING_SHIFT = 29
_FARTHEST_CELL = 1e6
_LANDMARKS = 256  # points of an attractor that other traps keep clear of


@dataclass(frozen=True, eq=False)
class Trap:
    """It has a box, or ellipsoids, or a grid."""

    points: np.ndarray  # (point, state), on the attractor
    widths: np.ndarray | None = None  # half those of a box round the points
    ellipsoids: Ellipsoids | None = None
    grid: np.ndarray | None = None  # (origin | cells per unit | 1 for a log scale, state)
    cells: np.ndarray | None = None  # keys of the visited cells
    weak: bool = False  # so small that waiting for orbits to enter it is slower than Newton's method


class _Regions(NamedTuple):
    """Boxes, of which only the part inside an ellipsoid counts. A whole box has a shape of zeros."""

    low: np.ndarray  # (region, state)
    high: np.ndarray
    centres: np.ndarray
    logged: np.ndarray
    shapes: np.ndarray
    owners: np.ndarray


class TrapSet(NamedTuple):
    regions: _Regions  # sorted by where their first state begins
    widest: float  # in that state
    cloud_owners: np.ndarray
    grids: np.ndarray
    tables: np.ndarray  # for each cloud, a hash set of its cells


def _boxes(points: np.ndarray, widths: np.ndarray, owner: int) -> _Regions:
    count, size = points.shape
    return _Regions(
        low=points - widths,
        high=points + widths,
        centres=points,
        logged=np.zeros((count, size), bool),
        shapes=np.zeros((count, size, size)),
        owners=np.full(count, owner),
    )


def _clear_of_others(ellipsoids: Ellipsoids, traps: Sequence[Trap], owner: int) -> _Regions:
    """The trial orbits may all have missed a small attractor nearby."""
    others = [trap.points[:: 1 + len(trap.points) // _LANDMARKS] for k, trap in enumerate(traps) if k != owner]
    nearest = min((ellipsoids.levels(points).min() for points in others), default=np.inf)
    ellipsoids = ellipsoids.scaled(float(np.clip(ELLIPSOID_MARGIN * nearest, LEAST_LEVEL, 1.0)))
    return _Regions(*ellipsoids.boxes(), *ellipsoids, owners=np.full(len(ellipsoids.centres), owner))


def assemble(traps: Sequence[Trap], size: int) -> TrapSet:
    parts = [_boxes(np.empty((0, size)), np.empty((0, size)), 0)]
    for owner, trap in enumerate(traps):
        if trap.widths is not None:
            parts.append(_boxes(trap.points, trap.widths, owner))
        if trap.ellipsoids is not None:
            parts.append(_clear_of_others(trap.ellipsoids, traps, owner))
    regions = _Regions._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(regions.low[:, 0], kind="stable")
    clouds = {
        k: (trap.grid, trap.cells) for k, trap in enumerate(traps) if trap.grid is not None and trap.cells is not None
    }
    capacity = 1 << int(3 * max((len(cells) for _, cells in clouds.values()), default=1)).bit_length()
    tables = np.full((len(clouds), capacity), _EMPTY)
    for table, (grid, cells) in zip(tables, clouds.values(), strict=True):
        # A cycle can lie inside a cloud's cells. Being in those says nothing, as an orbit may be on its way to either.
        shared = np.intersect1d(cells, cell_keys(regions.centres, grid))
        _fill(table, np.concatenate([np.setdiff1d(cells, shared), shared | _SHARED]))
    return TrapSet(
        regions=_Regions._make(part[order] for part in regions),
        widest=float((regions.high - regions.low)[:, 0].max(initial=0)),
        cloud_owners=np.array(list(clouds), np.int64),
        grids=np.array([grid for grid, _ in clouds.values()]).reshape(len(clouds), 3, size),
        tables=tables,
    )


@inner
def rough_log(value: Any) -> Any:
    """The bits of a positive number rise nearly as its logarithm does, and that is all that a grid needs."""
    return np.float64(value).view(np.int64) * 2.0**-52


@inner
def _key(state: np.ndarray, grid: np.ndarray) -> np.int64:
    key = np.int64(0)
    for k in range(len(state)):
        value = rough_log(max(state[k], TINY)) if grid[2, k] else state[k]
        place = min(max((value - grid[0, k]) * grid[1, k], -1.0), _FARTHEST_CELL)
        key = (key + np.int64(place + 2.0)) * _MIXER
        key ^= key >> _MIXING_SHIFT
    return key & (_SHARED - 1)


@inner
def _slot(table: np.ndarray, key: int) -> int:
    slot = key & (len(table) - 1)
    while table[slot] | _SHARED != key | _SHARED and table[slot] != _EMPTY:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@jit
def _fill(table: np.ndarray, keys: np.ndarray) -> None:
    for key in keys:
        table[_slot(table, key)] = key


def cell_keys(states: np.ndarray, grid: np.ndarray) -> np.ndarray:
    keys = np.empty(len(states), np.int64)
    _fill_keys(states, grid, keys)
    return keys


@jit
def _fill_keys(states: np.ndarray, grid: np.ndarray, keys: np.ndarray) -> None:
    for orbit in range(len(states)):
        keys[orbit] = _key(states[orbit], grid)


@inner
def _first_region(low: np.ndarray, least: float) -> int:
    """The first whose first state begins no lower than this."""
    first = 0
    last = len(low)
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if low[middle, 0] < least else (first, middle)
    return first


@jit
def _check_orbits(looks: np.ndarray, traps: TrapSet, streak: np.ndarray, label: np.ndarray, offset: np.ndarray) -> None:
    low, high, centres, logged, shapes, owners = traps.regions
    for orbit in range(len(looks)):
        last_owner = streak[orbit, 0]
        held = streak[orbit, 1]
        for look in range(looks.shape[1]):
            state = looks[orbit, look]
            if np.isnan(state[0]):
                break

            owner = -1
            for own in range(_first_region(low, state[0] - traps.widest), len(owners)):
                if low[own, 0] > state[0]:
                    break
                inside = True
                for k in range(len(state)):
                    inside &= (low[own, k] <= state[k]) & (state[k] <= high[own, k])
                if inside and squared_level(state, centres[own], logged[own], shapes[own], offset) <= 1:
                    owner = owners[own]
                    break

            gain = HITS_IN_CLOUD // HITS_IN_BOX
            if owner < 0:
                gain = 0
                for cloud in range(len(traps.cloud_owners)):
                    key = _key(state, traps.grids[cloud])
                    entry = traps.tables[cloud, _slot(traps.tables[cloud], key)]
                    if entry != _EMPTY:
                        owner = traps.cloud_owners[cloud]
                        gain += 2 if entry & _SHARED else 1  # the cycle that shares it counts too
                if gain > 1:  # a cell that two attractors share says nothing
                    continue

            held = gain + (held if owner == last_owner else 0)
            last_owner = owner
            if held >= HITS_IN_CLOUD:
                label[orbit] = owner
                break
        streak[orbit, 0] = last_owner
        streak[orbit, 1] = held


def check_traps(looks: np.ndarray, traps: TrapSet, streak: np.ndarray, label: np.ndarray) -> None:
    """Give a `label` to each orbit that a trap holds through its states `looks` (orbit, look, state).

    `streak` holds each orbit's last trap, and how long that has held it.
    """
    _check_orbits(looks, traps, streak, label, np.empty(looks.shape[2]))
