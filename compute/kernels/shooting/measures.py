"""Measures of a limit cycle that a continuation needs at every step. z and its weights are as in `multiple`."""

from __future__ import annotations

import math

import numpy as np

from ..jit import inner
from .single import entry, scaled_offset, shifted

_SAME_MOMENT = 1e-9  # of a segment, as on the two sides of a switch
_PROBE = 0.01  # of the amplitude


@inner
def amplitude(z: np.ndarray, weight: np.ndarray, count: int, size: int) -> float:
    """The scaled distance from the cycle to a constant."""
    end = count * (size + 1)
    square = 0.0
    for k in range(size):
        mean = 0.0
        for place in range(k, end, size + 1):
            mean += scaled_offset(z[place], weight[place], z[k]) / count
        for place in range(k, end, size + 1):
            square += (scaled_offset(z[place], weight[place], z[k]) - mean) ** 2
    return math.sqrt(square)


@entry
def shrinking(z: np.ndarray, weight: np.ndarray, heading: np.ndarray, count: int, size: int, room: np.ndarray) -> float:
    """How fast the amplitude falls along a scaled unit vector. `room` is for a place."""
    before = amplitude(z, weight, count, size)
    for k in range(len(z)):
        room[k] = shifted(z[k], weight[k], _PROBE * before * heading[k])
    return (before - amplitude(room, weight, count, size)) / (_PROBE * before)


@entry
def halfway_segments(z: np.ndarray, count: int, size: int, period: float, halfway: np.ndarray) -> None:
    """For each node, the part of a segment that ends half a period after it. `halfway` begins as a copy of z."""
    segment = 0
    elapsed = period / 2  # since that segment began
    for node in range(count):
        for _ in range(count):
            if elapsed < z[segment * (size + 1) + size]:
                break
            elapsed -= z[segment * (size + 1) + size]
            segment = (segment + 1) % count
        for k in range(size):
            halfway[node * (size + 1) + k] = z[segment * (size + 1) + k]
        halfway[node * (size + 1) + size] = max(elapsed, 1e-13 * period)
        elapsed += z[node * (size + 1) + size]


@entry
def find_node_offsets(z: np.ndarray, weight: np.ndarray, targets: np.ndarray, offsets: np.ndarray) -> None:
    """The scaled moves from the nodes to the targets (node, state), one after another."""
    count, size = targets.shape
    for node in range(count):
        for k in range(size):
            own = node * (size + 1) + k
            offsets[node * size + k] = scaled_offset(z[own], weight[own], targets[node, k])


@entry
def join_segments(
    clock: np.ndarray, path: np.ndarray, durations: np.ndarray, times: np.ndarray, states: np.ndarray
) -> int:
    """Turn the path along each segment in turn into samples (state, sample) at distinct times. Gives their number."""
    count = 0
    segment = 0
    began = 0.0
    for record in range(len(clock) - 1):
        if clock[record + 1] == 0:
            began += durations[segment]
            segment += 1
        elif clock[record] < clock[record + 1] - _SAME_MOMENT:
            times[count] = began + clock[record] * durations[segment]
            for k in range(len(states)):
                states[k, count] = path[record, k]
            count += 1
    return count


@entry
def find_distances(corners: np.ndarray, places: np.ndarray, distances: np.ndarray) -> None:
    """From each place to the closed polygon through some corners. Both are (state, point)."""
    size, count = corners.shape
    for place in range(len(distances)):
        least = np.inf
        for corner in range(count):
            square = 1e-300
            along = 0.0
            for k in range(size):
                chord = corners[k, corner - 1] - corners[k, corner]
                square += chord**2
                along += chord * (places[k, place] - corners[k, corner])
            share = min(max(along / square, 0.0), 1.0)
            miss = 0.0
            for k in range(size):
                chord = corners[k, corner - 1] - corners[k, corner]
                miss += (places[k, place] - corners[k, corner] - share * chord) ** 2
            least = min(least, miss)
        distances[place] = math.sqrt(least)


@inner
def _greatest(times: np.ndarray, period: float, series: np.ndarray, sign: float) -> float:
    """The maximum of a periodic series times a sign, from the parabola through its three highest neighbours."""
    top = 0
    for k in range(len(times)):
        if sign * series[k] > sign * series[top] or np.isnan(series[k]):
            top = k
    after = (top + 1) % len(times)
    earlier_gap = (times[top] - times[top - 1]) % period
    later_gap = (times[after] - times[top]) % period
    rise = sign * (series[top] - series[top - 1]) / earlier_gap
    fall = sign * (series[after] - series[top]) / later_gap
    if not (rise > 0 and fall < 0):
        return series[top]
    curvature = (fall - rise) / (earlier_gap + later_gap)
    extreme = series[top] - sign * (rise + curvature * earlier_gap) ** 2 / (4 * curvature)
    return extreme if sign > 0 or extreme * series[top] > 0 else series[top]  # a deep trough must not pass zero


@entry
def portray(
    times: np.ndarray,
    period: float,
    series: np.ndarray,
    size: int,
    first: int,
    arcs: np.ndarray,
    points: np.ndarray,
    extremes: np.ndarray,
) -> None:
    """From samples (observable, sample) of one lap, whose first `size` rows are the states, fill in its picture.

    `points` (observable and then the time, point) begin at the sample `first`, and are spread over both time and arc.
    `extremes` are (least or greatest, observable), and `arcs` is room for a number for each sample.
    """
    count = len(times)
    for k in range(len(series)):
        extremes[0, k] = _greatest(times, period, series[k], -1.0)
        extremes[1, k] = _greatest(times, period, series[k], 1.0)
    arc = 1e-300
    for sample in range(count):
        square = 0.0
        for k in range(size):
            if extremes[1, k] > extremes[0, k]:
                square += ((series[k, sample] - series[k, sample - 1]) / (extremes[1, k] - extremes[0, k])) ** 2
        arcs[sample] = math.sqrt(square)  # from the sample before
        arc += arcs[sample]
    sample = first
    passed = 0
    elapsed = 0.0
    covered = 0.0
    last_point = points.shape[1] - 1
    for point in range(last_point + 1):
        while passed < count and (elapsed / period + covered / arc < 2 * point / last_point or point == last_point):
            passed += 1
            sample = (first + passed) % count
            elapsed = period if passed == count else (times[sample] - times[first]) % period
            covered += arcs[sample]
        for k in range(len(series)):
            points[k, point] = series[k, sample]
        points[len(series), point] = elapsed
