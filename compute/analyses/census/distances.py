"""Distances between points and clouds of samples (orbit, sample, state), with one point in each lane of a vector.

All distances are squared, and measure each state with its weight.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...kernels.jit import filling, inlined
from ...kernels.vector import WIDTH, any_lane, gather, get, put, select, splat, store
from .linear import bounds, largest
from .tolerances import LEAST_WIDTH, NEIGHBOURS, THINNEST_EXTENT

_TYPICAL_OF = 16  # points whose distances give a typical one
_OLD_SHARE = 0.75  # of a cloud, in which the rest is looked for to find its spacing


class Targets(NamedTuple):
    """Some of many clouds, which are too large to be copied."""

    clouds: np.ndarray
    position: np.ndarray
    weights: np.ndarray  # (target, state)

    @staticmethod
    def among(clouds: np.ndarray, position: np.ndarray) -> Targets:
        """Each state is weighted by one over the cloud's extent in it, unless that is negligible beside the others'."""
        least, greatest = bounds(clouds, position)
        extent = greatest - least
        widest = largest(extent).clip(LEAST_WIDTH, 1.0)
        return Targets(clouds, position, weights=1 / np.maximum(extent, THINNEST_EXTENT * widest[:, None]))

    def taken(self, chosen: np.ndarray) -> Targets:
        return Targets(self.clouds, position=self.position[chosen], weights=self.weights.take(chosen, 0))


def some_points(clouds: np.ndarray, most: int) -> np.ndarray:
    """So many samples from all over each cloud."""
    samples = clouds.shape[1]
    rank = np.arange(min(samples, most))
    shift = rank % 2 if samples > 2 * most else 0  # so that both of two bands are among them
    return clouds.take(rank * (samples // len(rank)) + shift, axis=1)


def typical_distances(
    points: np.ndarray, probes: np.ndarray, targets: Targets, neighbours: int, split: int = 0
) -> np.ndarray:
    """For each probe the median, over some of its points, of the distance to their k-th nearest in its target.

    k is `neighbours`. With a `split`, only the points from there on count, and the target's samples before it.
    """
    available = points.shape[1] - split
    count = min(available, _TYPICAL_OF)
    places = split + np.arange(count) * available // count
    queries = points[probes[:, None], places]
    distances = np.empty((len(probes), -(-count // WIDTH) * WIDTH))
    _find_neighbours(queries, targets, neighbours, distances, np.empty((split or targets.clouds.shape[1], WIDTH)))
    return np.sort(distances[:, :count], axis=1)[:, count // 2]


def touching(points: np.ndarray, probes: np.ndarray, clouds: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For pairs of positions, whether any of the probe's points lies within the *spacing* of the target's cloud.

    That is the distance within which a new point of the same set typically finds a few of the cloud's. The targets
    are in ascending order.
    """
    touches = np.zeros(len(probes), bool)
    if len(probes):
        is_next = begins_run(targets)
        distinct = Targets.among(clouds, targets[is_next])
        split = int(clouds.shape[1] * _OLD_SHARE)
        spacing = typical_distances(clouds, distinct.position, distinct, NEIGHBOURS, split) + LEAST_WIDTH**2
        work = np.empty((clouds.shape[2], WIDTH))
        _find_touches(points, probes, distinct, is_next.cumsum() - 1, spacing, touches, work)
    return touches


def begins_run(values: np.ndarray) -> np.ndarray:
    """Which entries differ from the one before."""
    is_new = np.ones(len(values), bool)
    is_new[1:] = values[1:] != values[:-1]
    return is_new


@inlined
def _load_points(
    points: np.ndarray, orbit: int, first: Any, weights: np.ndarray, target: int, work: np.ndarray
) -> None:
    """Put an orbit's points from the `first` on into the lanes, with a row for each state."""
    _, count, size = points.shape
    for k in range(size):
        put(work, k, gather(points, (orbit * count + first) * size + k, size, count - first) * weights[target, k])


@inlined
def _distances_to(targets: Targets, target: int, sample: int, work: np.ndarray) -> Any:
    clouds, position, weights = targets
    square = splat(0.0)
    for k in range(clouds.shape[2]):
        gap = get(work, k) - clouds[position[target], sample, k] * weights[target, k]
        square = square + gap * gap
    return square


@inlined
def _sorted_pair(one: Any, other: Any) -> tuple[Any, Any]:
    return select(one < other, one, other), select(one > other, one, other)


@inlined
def _kth_least(squares: np.ndarray, k: int) -> Any:
    """In each lane of `squares` (sample, lane), which is spoilt. Each pass takes out the four least that are left."""
    if k == 1:
        first = splat(np.inf)
        for sample in range(len(squares)):
            first = _sorted_pair(first, get(squares, sample))[0]
        return first
    while True:
        first = second = third = fourth = splat(np.inf)
        for sample in range(len(squares)):
            first, rest = _sorted_pair(first, get(squares, sample))
            second, rest = _sorted_pair(second, rest)
            third, rest = _sorted_pair(third, rest)
            fourth, rest = _sorted_pair(fourth, rest)
            put(squares, sample, rest)
        least = (first, second, third, fourth)
        if k <= len(least):
            return least[k - 1]
        k -= len(least)


@filling
def _find_neighbours(points: np.ndarray, targets: Targets, k: int, distances: np.ndarray, squares: np.ndarray) -> None:
    """`squares` has a row for each of a cloud's samples that count."""
    clouds, position, weights = targets
    orbits, count, size = points.shape
    for orbit in range(orbits):
        own = position[orbit]
        for first in range(0, count, WIDTH):
            for state in range(size):
                place = gather(points, (orbit * count + first) * size + state, size, count - first)
                weight = weights[orbit, state]
                for sample in range(len(squares)):
                    gap = (place - clouds[own, sample, state]) * weight
                    put(squares, sample, get(squares, sample) + gap * gap if state else gap * gap)
            store(distances, orbit * distances.shape[1] + first, _kth_least(squares, k))


@filling
def _find_touches(
    points: np.ndarray,
    probes: np.ndarray,
    targets: Targets,
    own_target: np.ndarray,
    spacing: np.ndarray,
    touches: np.ndarray,
    work: np.ndarray,
) -> None:
    for pair in range(len(probes)):
        target = own_target[pair]
        first = np.int64(0)  # as a plain 0, it would have `_load_points` compiled twice
        while first < points.shape[1] and not touches[pair]:
            _load_points(points, probes[pair], first, targets.weights, target, work)
            for sample in range(targets.clouds.shape[1]):
                if any_lane(_distances_to(targets, target, sample, work) <= spacing[target]):
                    touches[pair] = True
                    break
            first += WIDTH
