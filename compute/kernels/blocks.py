"""Moving orbits and their parameters into a block of lanes, and back out of it. A group of lanes moves at once."""

from __future__ import annotations

import numpy as np

from ..common.outcomes import DIVERGED, LEFT_DOMAIN, UNDERFLOWED
from . import layout as rows
from .elementary import log
from .guards import SURFACE, Limits
from .jit import inlined
from .lanes import Lanes
from .layout import Layout
from .vector import WIDTH, any_lane, first_lanes, gather, get, put, scatter, select, splat
from .watchers import SUMMARY, Watch


@inlined
def load_cells(group: np.ndarray, layout: Layout, cells: np.ndarray, cell: np.ndarray, first: int, count: int) -> None:
    """Fill a group (row, lane) with the parameters of `count` orbits. Spare lanes repeat the last."""
    for lane in range(WIDTH):
        own = cell[first + min(lane, count - 1)]
        for k in range(layout.parameters):
            group[layout.parameter_row + k, lane] = cells[own, k]
        for k in range(3):
            group[rows.STRIDE + k, lane] = cells[own, layout.parameters + k]


@inlined
def load_orbits(group: np.ndarray, layout: Layout, limits: Limits, lanes: Lanes, first: int, count: int) -> None:
    """Fill a group with `count` orbits. Spare lanes repeat the last, and are not live."""
    size = layout.states
    vectors = layout.vectors
    put(group, rows.ACTIVE, splat(1.0))
    put(group, rows.FAILURE, splat(0.0))
    put(group, rows.MARGIN, splat(np.inf))
    put(group, rows.DEPTH, gather(lanes.memory, first, 1, count))
    for k in range(size):
        state = gather(lanes.state, first * size + k, size, count)
        put(group, rows.STATES + k, state)
        put(group, layout.ceiling_row + k, splat(limits.ceiling))
        put(group, layout.armed_row + k, select(state != 0.0, limits.sticky >> k & 1, 0.0))
    for vector in range(vectors):
        put(group, layout.growth_row + vector, gather(lanes.growth, first * vectors + vector, vectors, count))
        put(group, layout.growth_row + vectors + vector, splat(1.0))
    for k in range(vectors * size):
        put(group, layout.tangent_row + k, gather(lanes.tangent, first * vectors * size + k, vectors * size, count))
    put(group, rows.LIVE, select(first_lanes(count), 1.0, 0.0))
    for lane in range(min(count, WIDTH)):
        status = lanes.status[first + lane]
        sunk = lanes.sunk[first + lane]
        if status != 0 and status != LEFT_DOMAIN:
            group[rows.LIVE, lane] = 0.0
        for k in range(size if sunk else 0):
            if sunk >> k & 1:
                group[layout.ceiling_row + k, lane] = SURFACE


@inlined
def unload_orbits(
    group: np.ndarray, layout: Layout, limits: Limits, lanes: Lanes, watch: Watch, first: int, count: int
) -> None:
    """Write back the orbits in a group's ACTIVE lanes, which are no longer live afterwards."""
    size = layout.states
    vectors = layout.vectors
    ended = get(group, rows.ACTIVE) > 0.0
    failure = select(get(group, rows.MARGIN) < -limits.tolerance, LEFT_DOMAIN, 0.0)
    has_sunk = False
    for k in range(size):
        state = get(group, rows.STATES + k)
        failure = select(abs(state) <= limits.ceiling, failure, DIVERGED)
        has_sunk |= any_lane(get(group, layout.ceiling_row + k) == SURFACE)
        scatter(lanes.state, first * size + k, size, ended, state)
    scatter(lanes.memory, first, 1, ended, get(group, rows.DEPTH))
    for vector in range(vectors):
        pending = get(group, layout.growth_row + vectors + vector)
        growth = get(group, layout.growth_row + vector) + 0.5 * log(pending)
        scatter(lanes.growth, first * vectors + vector, vectors, ended, growth)
    for k in range(vectors * size):
        scatter(lanes.tangent, first * vectors * size + k, vectors * size, ended, get(group, layout.tangent_row + k))
    parts = 3 * layout.observables if watch.mode == SUMMARY else 0
    for k in range(parts):
        scatter(watch.summary, first * parts + k, parts, ended, get(group, layout.watch_row + k))

    put(group, rows.FAILURE, select(ended & (get(group, rows.LIVE) > 0.0), failure, get(group, rows.FAILURE)))
    put(group, rows.LIVE, select(ended, 0.0, get(group, rows.LIVE)))
    for lane in range(min(count, WIDTH)):
        if not group[rows.ACTIVE, lane]:
            continue
        orbit = first + lane
        sunk = 0
        if group[rows.FAILURE, lane]:
            lanes.status[orbit] = np.int64(group[rows.FAILURE, lane])
        for k in range(size if has_sunk else 0):
            sunk |= (group[layout.ceiling_row + k, lane] == SURFACE) << k
        lanes.sunk[orbit] = sunk
        if lanes.status[orbit] == DIVERGED or lanes.status[orbit] == UNDERFLOWED:
            for k in range(size):
                lanes.state[orbit, k] = np.nan
