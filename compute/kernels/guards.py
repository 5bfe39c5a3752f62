"""The inspection of lanes between runs of steps: divergence, underflow, and the tangent vectors' growth.

Underflow. An infection can fall to 1e-600 and return. While it is that rare its equations are linear in it,
so the rare states can be multiplied by a power of two without changing anything else. The lane counts these
lifts as its depth, and undoes them as the states grow again. Where that would not be exact (two rare groups
fall at different rates, or a state jumps to 0) the state is held just above underflow, and the lane is
reported as underflowed if it ever comes back.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..common.outcomes import DIVERGED, UNDERFLOWED
from .elementary import log, sqrt
from .jit import inlined, inner
from .layout import ACTIVE, DEPTH, FAILURE, LIVE, STATES, Layout
from .vector import WIDTH, any_lane, load, select, splat, store

RARE = 1e-100
LIFT = 2.0**266  # about 1e80
SURFACE = 1e-130  # a lifted state that grows past this is lowered again
INEXACT = 1e15  # the depth of a lane whose lifts cannot be undone
_LEAST_SQUARE = 1e-200
_RESCALING = 2.0**600


class Limits(NamedTuple):
    floor: float  # a state below this is lifted
    ceiling: float  # a state above this has diverged
    tolerance: float  # how far outside the domain rounding may carry a state
    sticky: int  # bits of the states that stay zero alone, and so reach it only by underflow


@inlined
def all_ordinary(block: np.ndarray, groups: int, layout: Layout, limits: Limits) -> bool:
    """Whether no state is tiny, lifted, huge or NaN. It rules out suspects at a third of the cost of finding them."""
    least = splat(np.inf)
    total = splat(0.0)
    depth = splat(0.0)
    for group in range(groups):
        at = group * layout.rows * WIDTH
        own_least = own_total = abs(load(block, at + STATES * WIDTH))
        for k in range(1, layout.states):
            size = abs(load(block, at + (STATES + k) * WIDTH))
            own_least = select(size < own_least, size, own_least)
            own_total = own_total + size
        least = select(own_least < least, own_least, least)
        total = total + own_total
        depth = depth + load(block, at + DEPTH * WIDTH)
    return not any_lane((least < limits.floor) | ~(total <= limits.ceiling) | (depth > 0.0))


@inner
def any_suspect(block: np.ndarray, groups: int, layout: Layout, floor: float) -> bool:
    """Whether a live lane has a state above its ceiling or below the floor."""
    suspect = splat(0.0) > 1.0
    for k in range(layout.states):
        for group in range(groups):
            at = (group * layout.rows + k) * WIDTH
            size = abs(load(block, at + STATES * WIDTH))
            low = (size < floor) & ((size + load(block, at + layout.armed_row * WIDTH)) > 0.0)
            odd = low | ~(size <= load(block, at + layout.ceiling_row * WIDTH))
            suspect = suspect | (odd & (load(block, at + (LIVE - k) * WIDTH) > 0.0))
    return any_lane(suspect)


@inner
def inspect_lanes(block: np.ndarray, groups: int, layout: Layout, limits: Limits) -> None:
    for group in range(groups):
        if any_suspect(block[group:], np.int64(1), layout, limits.floor):
            for lane in range(WIDTH):
                if block[group, LIVE, lane]:
                    failure = _inspect(block, group, lane, layout, limits)
                    if failure:
                        block[group, FAILURE, lane] = failure
                        block[group, LIVE, lane] = 0.0


@inner
def _inspect(block: np.ndarray, group: int, lane: int, layout: Layout, limits: Limits) -> int:
    sunk = rare = below = risen = np.int64(0)
    largest_rare = 0.0
    for k in range(layout.states):
        size = abs(block[group, STATES + k, lane])
        bit = 1 << k
        if not size <= limits.ceiling:
            return UNDERFLOWED if block[group, layout.ceiling_row + k, lane] == SURFACE else DIVERGED
        if block[group, layout.ceiling_row + k, lane] == SURFACE:
            if size > 1e-60 and not limits.sticky & bit:  # fed by another state, so its past does not matter
                block[group, layout.ceiling_row + k, lane] = limits.ceiling
            else:
                sunk |= bit
                risen |= bit * (size > SURFACE)
                if size > 1e-60:
                    return UNDERFLOWED
        if size < RARE and size + block[group, layout.armed_row + k, lane] > 0:
            rare |= bit
            below |= bit * (size < limits.floor)
            largest_rare = max(largest_rare, size)
    depth = block[group, DEPTH, lane] if sunk else 0.0
    if risen:
        if depth >= INEXACT:
            return UNDERFLOWED
        _rescale(block, group, lane, layout, sunk, 1 / LIFT)
        depth -= 1
        if depth == 0:
            _mark(block, group, lane, layout, sunk, limits.ceiling)
    elif below:
        if 0 < largest_rare < limits.floor * 1e30:
            _rescale(block, group, lane, layout, rare, LIFT)
            _mark(block, group, lane, layout, rare, SURFACE)
            depth = INEXACT if sunk and sunk != rare else depth + 1
        for k in range(layout.states):
            if below >> k & 1 and abs(block[group, STATES + k, lane]) < limits.floor:
                block[group, STATES + k, lane] = np.copysign(limits.floor * 1e20, block[group, STATES + k, lane])
                _mark(block, group, lane, layout, 1 << k, SURFACE)
                depth = INEXACT
    block[group, DEPTH, lane] = depth
    return 0


@inner
def _mark(block: np.ndarray, group: int, lane: int, layout: Layout, states: int, ceiling: float) -> None:
    for k in range(layout.states):
        if states >> k & 1:
            block[group, layout.ceiling_row + k, lane] = ceiling


@inner
def _rescale(block: np.ndarray, group: int, lane: int, layout: Layout, states: int, factor: float) -> None:
    """Multiply some states, and the same components of each tangent vector in which they are rare too."""
    for vector in range(-1, layout.vectors):
        first = STATES if vector < 0 else layout.tangent_row + vector * layout.states
        largest = 0.0
        for k in range(layout.states):
            if states >> k & 1:
                largest = max(largest, abs(block[group, first + k, lane]))
        if vector < 0 or largest < (1e-150 if factor > 1 else 1e-60):
            for k in range(layout.states):
                if states >> k & 1:
                    block[group, first + k, lane] *= factor


@inlined
def _square_length(block: np.ndarray, first: int, size: int) -> Any:
    square = splat(0.0)
    for k in range(0, size, WIDTH):
        square = square + load(block, first + k) * load(block, first + k)
    return square


@inner
def orthonormalise(block: np.ndarray, groups: int, layout: Layout) -> None:
    """Gram–Schmidt on the active lanes' tangent vectors, adding the log of each length to its growth."""
    size = layout.states * WIDTH
    for group in range(groups):
        at = group * layout.rows * WIDTH
        active = load(block, at + ACTIVE * WIDTH) > 0.0
        first = at + layout.tangent_row * WIDTH
        for vector in range(layout.vectors):
            own = first + vector * size
            for other in range(first, own, size):
                overlap = splat(0.0)
                for k in range(0, size, WIDTH):
                    overlap = overlap + load(block, own + k) * load(block, other + k)
                overlap = select(active, overlap, 0.0)
                for k in range(0, size, WIDTH):
                    store(block, own + k, load(block, own + k) - overlap * load(block, other + k))
            growth = at + (layout.growth_row + vector) * WIDTH
            square = select(active, _square_length(block, own, size), 1.0)
            if any_lane((square < _LEAST_SQUARE) | (square > 1 / _LEAST_SQUARE)):
                # The square of a length that can be held may be out of range itself.
                factor = select(square < _LEAST_SQUARE, _RESCALING, 1.0)
                factor = select(square > 1 / _LEAST_SQUARE, 1 / _RESCALING, factor)
                for k in range(0, size, WIDTH):
                    store(block, own + k, load(block, own + k) * factor)
                store(block, growth, load(block, growth) - log(factor))
                square = select(active, _square_length(block, own, size), 1.0)
            collapsed = square < 1e-300  # a singular Jacobian; any new direction will do
            square = select(collapsed, 1e-300, square)
            pending = load(block, growth + layout.vectors * WIDTH)
            product = pending * square
            # Logarithms are costly, so factors are multiplied up for as long as they can be held.
            full = (product < 1e-200) | (product > 1e200)
            if any_lane(full):
                store(block, growth, load(block, growth) + select(full, (log(pending) + log(square)) * 0.5, 0.0))
            store(block, growth + layout.vectors * WIDTH, select(full, 1.0, product))
            shrink = 1.0 / sqrt(square)
            for k in range(0, size, WIDTH):
                part = load(block, own + k) * shrink
                part = select(abs(part) < 1e-305, 0.0, part)  # subnormal numbers are slow
                store(block, own + k, select(collapsed, 0.3 + 0.4 * ((k // WIDTH + vector) % 2), part))
