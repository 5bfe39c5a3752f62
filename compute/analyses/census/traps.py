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

from ...common.outcomes import UNDECIDED
from ...kernels.jit import filling, inlined
from ...kernels.vector import WIDTH, any_lane, first_lanes, gather, get, least_lane, scatter, select, splat
from .cell_sets import ABSENT, GRID_ROWS, OWN, add_cells, cell_keys, empty_sets, look_up
from .ellipsoids import Ellipsoids, squared_levels
from .tolerances import ELLIPSOID_MARGIN, HITS_IN_BOX, HITS_IN_CLOUD, LEAST_LEVEL

_NOBODY = -1.0
_BOX_GAIN = HITS_IN_CLOUD / HITS_IN_BOX  # the hits in a cloud that one in a box or an ellipsoid counts for
_LANDMARKS = 256  # points of an attractor that other traps keep clear of


@dataclass(frozen=True, eq=False)
class Trap:
    """It has a box, or ellipsoids, or a grid."""

    points: np.ndarray  # (point, state), on the attractor
    widths: np.ndarray | None = None  # half those of a box round the points
    ellipsoids: Ellipsoids | None = None
    grid: np.ndarray | None = None  # see `cell_sets`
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
    cloud_gain: float  # the hits that one in a cloud counts for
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


def assemble(traps: Sequence[Trap], size: int, hits_in_cloud: int) -> TrapSet:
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
    tables = empty_sets(len(clouds), max((len(cells) for _, cells in clouds.values()), default=0))
    for table, (grid, cells) in zip(tables, clouds.values(), strict=True):
        # A cycle can lie inside a cloud's cells. Being in those says nothing, as an orbit may be on its way to either.
        add_cells(table, cells, is_shared=np.isin(cells, cell_keys(regions.centres, grid)))
    return TrapSet(
        regions=_Regions._make(part[order] for part in regions),
        widest=float((regions.high - regions.low)[:, 0].max(initial=0)),
        cloud_gain=HITS_IN_CLOUD / hits_in_cloud,
        cloud_owners=np.array(list(clouds), np.int64),
        grids=np.array([grid for grid, _ in clouds.values()]).reshape(len(clouds), GRID_ROWS, size),
        tables=tables,
    )


@inlined
def _first_region(low: np.ndarray, least: float) -> int:
    """The first whose first state begins no lower than this."""
    first = 0
    last = len(low)
    while first < last:
        middle = (first + last) >> 1
        first, last = (middle + 1, last) if low[middle, 0] < least else (first, middle)
    return first


@inlined
def _region_owners(states: np.ndarray, seeking: Any, traps: TrapSet, work: np.ndarray) -> Any:
    """For the `seeking` lanes of states (state, lane), the attractor whose box or ellipsoid holds each, or _NOBODY."""
    low, high, centres, logged, shapes, owners = traps.regions
    owner = splat(_NOBODY)
    own = 0
    while own < len(owners):
        seeking = seeking & (get(states, 0) >= low[own, 0])  # the later regions begin no lower
        if not any_lane(seeking):
            break
        if not any_lane(seeking & (get(states, 0) - traps.widest <= low[own, 0])):
            own = _first_region(low, least_lane(select(seeking, get(states, 0), np.inf)) - traps.widest)
            continue
        inside = seeking
        for k in range(len(states)):
            inside = inside & (get(states, k) >= low[own, k]) & (get(states, k) <= high[own, k])
        if any_lane(inside):
            inside = inside & (squared_levels(states, centres[own], logged[own], shapes[own], work) <= 1.0)
            owner = select(inside, owners[own], owner)
            seeking = seeking & ~inside
        own += 1
    return owner


@inlined
def _cloud_owners(states: np.ndarray, traps: TrapSet, work: np.ndarray) -> tuple[Any, Any]:
    """For states (state, lane), an attractor whose cells hold each, or _NOBODY. Also how many attractors share them."""
    owner = splat(_NOBODY)
    sharers = splat(0.0)
    for cloud in range(len(traps.cloud_owners)):
        answer = look_up(states, traps.grids[cloud], traps.tables[cloud], work)
        owner = select(answer == ABSENT, owner, traps.cloud_owners[cloud])
        sharers = sharers + select(answer == ABSENT, 0.0, select(answer == OWN, 1.0, 2.0))
    return owner, sharers


@inlined
def _check_group(looks: np.ndarray, traps: TrapSet, last_owner: Any, hits: Any, work: np.ndarray) -> tuple[Any, Any]:
    """The streaks of a group of orbits after their `looks` (look, state, lane)."""
    for look in range(len(looks)):
        states = looks[look]
        is_open = (hits < HITS_IN_CLOUD) & (get(states, 0) == get(states, 0))  # an orbit that has failed is NaN
        if not any_lane(is_open):
            break
        owner = _region_owners(states, is_open, traps, work)
        gain = splat(_BOX_GAIN)
        is_outside = is_open & (owner == _NOBODY)
        if any_lane(is_outside):
            cloud_owner, sharers = _cloud_owners(states, traps, work)
            owner = select(is_outside, cloud_owner, owner)
            gain = select(is_outside, sharers * traps.cloud_gain, gain)
            is_open = is_open & ~(is_outside & (sharers > 1.0))  # a cell that two attractors share says nothing
        hits = select(is_open, gain + select(owner == last_owner, hits, 0.0), hits)
        last_owner = select(is_open, owner, last_owner)
    return last_owner, hits


@filling
def _check_orbits(looks: np.ndarray, traps: TrapSet, owners: np.ndarray, hits: np.ndarray, work: np.ndarray) -> None:
    for group in range(len(looks)):
        first = group * WIDTH
        count = len(hits) - first
        last_owner = gather(owners, first, 1, count)
        owner, own_hits = _check_group(looks[group], traps, last_owner, gather(hits, first, 1, count), work)
        scatter(owners, first, 1, first_lanes(count), owner)
        scatter(hits, first, 1, first_lanes(count), own_hits)


class Streaks:
    """For each of some orbits, the trap in which it was last seen and for how long that has held it."""

    def __init__(self, count: int):
        self._owners = np.full(count, _NOBODY)
        self._hits = np.zeros(count)

    def check(self, looks: np.ndarray, traps: TrapSet) -> np.ndarray:
        """After further states (group, look, state, lane), the attractor that has caught each orbit, or UNDECIDED."""
        _check_orbits(looks, traps, self._owners, self._hits, np.empty(looks.shape[2:]))
        return np.where(self._hits >= HITS_IN_CLOUD, self._owners, UNDECIDED).astype(np.int64)

    def keep(self, positions: np.ndarray) -> None:
        """Forget all orbits but these."""
        self._owners = self._owners.take(positions)
        self._hits = self._hits.take(positions)
