"""Moving and measuring in the scaled coordinates of a solution, as `kernels.shooting.single` defines them.

These broadcast. Single places, which each step of a branch needs many times, are left to compiled code.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...kernels.shooting import places
from .compiled import call

# Anything with the fields "z", "weight", "tangent" and "marks": a record of `Problem.dtype`, or a limit cycle.
Point = Any

_CLOSE_BY = 0.1  # of a chord's length


def _compiled(function: Any, z: np.ndarray, weight: np.ndarray, other: np.ndarray) -> np.ndarray:
    result = np.empty(len(z))
    call(function, z, weight, other, result)
    return result


def units(z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The change in each coordinate for one scaled unit, to first order."""
    return np.where(weight > 0, weight, -weight * z)


def moved(z: np.ndarray, weight: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The place that lies a scaled step from `z`."""
    if z.ndim == weight.ndim == by.ndim == 1:
        return _compiled(places.move, z, weight, by)
    if weight.min() > 0:
        return z + weight * by
    return np.where(weight > 0, z + weight * by, z * np.exp(-np.minimum(weight, 0) * by))


def offset(z: np.ndarray, weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The move that takes `z` to `target`. It is huge where a logarithmic coordinate would have to change sign."""
    if z.ndim == weight.ndim == target.ndim == 1:
        return _compiled(places.find_chord, z, weight, target)
    if weight.min() > 0:
        return (target - z) / weight
    with np.errstate(all="ignore"):
        return np.where(weight > 0, (target - z) / weight, np.log(np.maximum(target / z, 1e-300)) / -weight)


def chord_to(point: Point, target: np.ndarray) -> tuple[np.ndarray, float]:
    """The move from a point to one place, and its length."""
    move = np.empty(len(target))
    return move, call(places.find_chord, point["z"], point["weight"], target, move)


def distance(point: Point, target: np.ndarray) -> np.ndarray:
    """The scaled distance from a point to the places in `target`."""
    return np.linalg.norm(offset(point["z"], point["weight"], target), axis=-1)


def length_of(vector: np.ndarray) -> float:
    """That of one vector, several times as quickly as by `np.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def heading(point: Point, weight: np.ndarray | None = None) -> np.ndarray:
    """The tangent of the branch as a scaled unit vector, in the point's own weights unless others are given."""
    return _compiled(places.find_heading, point["z"], point["weight"] if weight is None else weight, point["tangent"])


def nearest_on_chords(starts: np.ndarray, ends: np.ndarray, targets: np.ndarray) -> list[tuple[int, float, int]]:
    """The chords between solutions that pass close by any of `targets`, nearest first: (chord, fraction, target)."""
    z = starts["z"][:, None]
    weight = starts["weight"][:, None]
    chords = offset(z, weight, ends["z"][:, None])
    towards = offset(z, weight, targets)
    squares = np.maximum((chords**2).sum(axis=-1), 1e-300)
    fractions = (towards * chords).sum(axis=-1) / squares
    misses = ((towards - np.clip(fractions, 0, 1)[..., None] * chords) ** 2).sum(axis=-1)
    close = np.argwhere(misses < _CLOSE_BY**2 * squares)
    return [(chord, fractions[chord, place], place) for chord, place in close[np.argsort(misses[tuple(close.T)])]]
