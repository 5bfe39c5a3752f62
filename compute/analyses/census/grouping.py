"""Telling which orbits ended on the same set. The sets themselves are compared, never their averages.

Clouds of samples are in the coordinates of `metric`.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import inner, jit
from .tolerances import LEAST_WIDTH, NEIGHBOURS, THINNEST_EXTENT

_QUERIES = 48  # points of one cloud that are looked for in another
_MEDIAN_QUERIES = 16  # points whose distances give a typical one
_OLD_SHARE = 0.75  # of a cloud, in which the rest is looked for to find its spacing


def first_alike(
    cell: np.ndarray, period: np.ndarray, extent: np.ndarray, tolerance: np.ndarray, same_period: bool = False
) -> np.ndarray:
    """For each entry, the position of the first in its cell whose period and extent agree to within its tolerance.

    With `same_period`, the periods must be equal.
    """
    order = np.argsort(cell, kind="stable")
    slack = np.zeros(len(period)) if same_period else tolerance * period
    return _cycle_leaders(order, cell, period.astype(float), slack, np.ascontiguousarray(extent), tolerance)


@jit
def _cycle_leaders(
    order: np.ndarray,
    cell: np.ndarray,
    period: np.ndarray,
    slack: np.ndarray,
    extent: np.ndarray,
    tolerance: np.ndarray,
) -> np.ndarray:
    leaders = np.arange(len(cell))
    known = np.empty(len(cell), np.int64)
    count = 0
    for own in order:
        if count and cell[own] != cell[known[0]]:
            count = 0
        for rank in range(count):
            other = known[rank]
            same = abs(period[own] - period[other]) <= slack[own]
            for k in range(extent.shape[1]):
                same &= abs(extent[own, k] - extent[other, k]) <= tolerance[own] * (1 + abs(extent[own, k]))
            if same:
                leaders[own] = other
                break
        if leaders[own] == own:
            known[count] = own
            count += 1
    return leaders


@inner
def _set_weights(cloud: np.ndarray, weights: np.ndarray) -> None:
    """Measure each state against the cloud's extent in it, unless that is negligible beside the other states'."""
    widest = LEAST_WIDTH
    for k in range(len(weights)):
        low = high = cloud[0, k]
        for point in range(len(cloud)):
            low = min(low, cloud[point, k])
            high = max(high, cloud[point, k])
        weights[k] = high - low
        widest = max(widest, weights[k])
    for k in range(len(weights)):
        weights[k] = 1 / max(weights[k], THINNEST_EXTENT * min(widest, 1.0))


@inner
def _insert(value: float, ascending: np.ndarray) -> None:
    """Put a value in its place, and drop the largest."""
    for k in range(len(ascending)):
        ascending[k], value = min(ascending[k], value), max(ascending[k], value)


@inner
def _keep_least(values: np.ndarray, least: np.ndarray) -> None:
    for k in range(len(least)):
        least[k] = np.inf
    limit = np.inf
    for at in range(len(values)):
        if values[at] < limit:
            _insert(values[at], least)
            limit = least[-1]


@inner
def _is_within(point: np.ndarray, cloud: np.ndarray, weights: np.ndarray, spacing: float) -> bool:
    """Whether some point of a cloud lies within this squared distance."""
    for other in range(len(cloud)):
        square = 0.0
        for k in range(len(weights)):
            square += ((point[k] - cloud[other, k]) * weights[k]) ** 2
        if square <= spacing:
            return True
    return False


@jit
def _median_distance(points: np.ndarray, cloud: np.ndarray, weights: np.ndarray, neighbours: int) -> float:
    """Over some of the points, of the squared distance to their k-th nearest in a cloud, where k is `neighbours`."""
    count, size = cloud.shape
    queries = min(len(points), _MEDIAN_QUERIES)
    by_state = np.empty((size, count))  # so that the distances to many points are computed at once
    for other in range(count):
        for k in range(size):
            by_state[k, other] = cloud[other, k] * weights[k]
    squares = np.empty(count)
    nearest = np.empty(neighbours)
    kth = np.full(queries, np.inf)
    for query in range(queries):
        for other in range(count):
            squares[other] = 0.0
        for k in range(size):
            own = points[query * len(points) // queries, k] * weights[k]
            for other in range(count):
                squares[other] += (own - by_state[k, other]) ** 2
        _keep_least(squares, nearest)
        _insert(nearest[-1], kth)
    return kth[queries // 2]


@jit
def _spacing(cloud: np.ndarray, weights: np.ndarray) -> float:
    """The squared distance within which a new point of the same set typically finds a few of the cloud's."""
    split = int(len(cloud) * _OLD_SHARE)
    return _median_distance(cloud[split:], cloud[:split], weights, np.int64(NEIGHBOURS)) + LEAST_WIDTH**2


@jit
def cloud_leaders(cell: np.ndarray, clouds: np.ndarray) -> np.ndarray:
    """For clouds (orbit, sample, state) sorted by cell, the position of the first in each group that overlap.

    Distinct attractors lie a gap apart, so two clouds are one set if one comes as near the other as that one's own
    points lie to each other. Sets closer than that spacing are not told apart.
    """
    count, samples, size = clouds.shape
    queries = min(samples, _QUERIES)
    leaders = np.arange(count)
    spacing = np.empty(count)
    weights = np.empty((count, size))
    known = np.empty(count, np.int64)
    known_count = 0
    for own in range(count):
        if own and cell[own] != cell[own - 1]:
            known_count = 0
        for other in known[:known_count]:
            if leaders[other] == leaders[own]:
                continue
            for query in range(queries):
                shift = query % 2 if samples > 2 * _QUERIES else 0  # so that both of two bands are tried
                point = clouds[own, query * (samples // queries) + shift]
                if _is_within(point, clouds[other], weights[other], spacing[other]):
                    kept = min(leaders[own], leaders[other])
                    dropped = max(leaders[own], leaders[other])
                    for member in range(dropped, own + 1):
                        if leaders[member] == dropped:
                            leaders[member] = kept
                    break
        if leaders[own] == own:
            _set_weights(clouds[own], weights[own])
            spacing[own] = _spacing(clouds[own], weights[own])
            known[known_count] = own
            known_count = known_count + 1
    return leaders


@jit
def hosts_of(cell: np.ndarray, glimpses: np.ndarray, cloud_cell: np.ndarray, clouds: np.ndarray) -> np.ndarray:
    """For a few samples of each orbit, the position of the first cloud in its cell that one of them lies in, or −1.

    The test is that of `cloud_leaders`. Both the orbits and the clouds are sorted by cell.
    """
    hosts = np.full(len(cell), -1)
    spacing = np.zeros(len(clouds))
    weights = np.empty((len(clouds), clouds.shape[2]))
    first = 0
    for orbit in range(len(cell)):
        while first < len(clouds) and cloud_cell[first] < cell[orbit]:
            first += 1
        host = first
        while hosts[orbit] < 0 and host < len(clouds) and cloud_cell[host] == cell[orbit]:
            if not spacing[host]:
                _set_weights(clouds[host], weights[host])
                spacing[host] = _spacing(clouds[host], weights[host])
            for sample in range(glimpses.shape[1]):
                if _is_within(glimpses[orbit, sample], clouds[host], weights[host], spacing[host]):
                    hosts[orbit] = host
                    break
            host += 1
    return hosts


@jit
def retraces(earlier: np.ndarray, later: np.ndarray, strictly: bool) -> np.ndarray:
    """Whether most of each later cloud lies on the earlier one, as it does on a closed curve and not on a spiral.

    `strictly` forgives no gap in a cloud that `cloud_leaders` would not.
    """
    same = np.empty(len(earlier), np.bool_)
    weights = np.empty(earlier.shape[2])
    for orbit in range(len(earlier)):
        _set_weights(earlier[orbit], weights)
        own = _median_distance(earlier[orbit], earlier[orbit], weights, NEIGHBOURS if strictly else 2 * NEIGHBOURS)
        same[orbit] = _median_distance(later[orbit], earlier[orbit], weights, np.int64(1)) <= 2 * own
    return same
