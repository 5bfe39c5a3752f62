"""Moving and measuring in the chart of a station, as `kernels.shooting` defines it. All of these broadcast."""

from __future__ import annotations

import numpy as np


def units(z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The change in each coordinate for one unit of the chart, to first order."""
    return np.where(weight > 0, weight, -weight * z)


def moved(z: np.ndarray, weight: np.ndarray, by: np.ndarray) -> np.ndarray:
    if weight.min() > 0:
        return z + weight * by
    return np.where(weight > 0, z + weight * by, z * np.exp(-np.minimum(weight, 0) * by))


def offset(z: np.ndarray, weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The move that takes `z` to `target`. It is huge where a logarithmic coordinate would have to change sign."""
    if weight.min() > 0:
        return (target - z) / weight
    with np.errstate(all="ignore"):
        return np.where(weight > 0, (target - z) / weight, np.log(np.maximum(target / z, 1e-300)) / -weight)


def distance(station: np.void, target: np.ndarray) -> np.ndarray:
    return np.linalg.norm(offset(station["z"], station["weight"], target), axis=-1)


def heading(station: np.void) -> np.ndarray:
    """The tangent of the branch as a unit vector of the chart."""
    tangent = station["tangent"] / units(station["z"], station["weight"])
    return tangent / np.linalg.norm(tangent)


def nearest_on_chords(starts: np.ndarray, ends: np.ndarray, places: np.ndarray) -> list[tuple[int, float, int]]:
    """The chords between stations that pass close by any of `places`, nearest first: (chord, fraction, place)."""
    z, weight = starts["z"][:, None], starts["weight"][:, None]
    chords, towards = offset(z, weight, ends["z"][:, None]), offset(z, weight, places)
    squares = np.maximum((chords**2).sum(axis=-1), 1e-300)
    fractions = (towards * chords).sum(axis=-1) / squares
    misses = ((towards - np.clip(fractions, 0, 1)[..., None] * chords) ** 2).sum(axis=-1)
    close = np.argwhere(misses < 0.01 * squares)
    return [(chord, fractions[chord, place], place) for chord, place in close[np.argsort(misses[tuple(close.T)])]]
