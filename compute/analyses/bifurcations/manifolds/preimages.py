"""All preimages of a stable manifold within the states' ranges, also for a map that has no inverse.

The preimage of a curve is where the image of a point has no signed distance from it. That is a contour on a grid,
whose points Newton's method then puts on the preimage itself. Lengths are shares of the ranges.
"""

from __future__ import annotations

import contourpy
import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from ....dynamics.orbits import Orbits
from ...accuracy import checked_system
from ..problem import Problem
from .growing import LONGEST_GAP, PlanarSystem

_GRID = 257  # points along each side
_GRID_OF_FORCED_FLOWS = 65
_POINTS_AT_ONCE = 256
_MOST_ROUNDS = 12
_NEWTON_ITERATIONS = 4
_ON_CURVE = 1e-7  # from a point's image to the curve
_FEWEST_POINTS = 3
_SCOUT_EVERY = 4  # points of the grid, at which the distance is measured first
_SEARCH_SLACK = 0.1  # by which the chord that is found may be farther than the nearest


def _dot(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of vectors (..., state) in the plane. NumPy sums over so short an axis many times slower."""
    return some[..., 0] * others[..., 0] + some[..., 1] * others[..., 1]


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors))


class _Polylines:
    """Curves (point, state) in the unit square, as chords that can be searched."""

    def __init__(self, curves: list[np.ndarray]):
        starts = np.concatenate([curve[:-1] for curve in curves])
        chords = np.concatenate([np.diff(curve, axis=0) for curve in curves])
        lengths = np.linalg.norm(chords, axis=1)
        self._starts = starts[lengths > 0]
        self._lengths = lengths[lengths > 0]
        self._along = chords[lengths > 0] / self._lengths[:, None]
        self._tree = KDTree(self._starts + self._along * self._lengths[:, None] / 2)

    def measure(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each point, its signed distance from the nearest chord's line, that line's normal, and its distance."""
        known = np.nan_to_num(points).clip(-1e6, 1e6)
        candidates = self._tree.query(known, k=[1, 2, 3][: len(self._starts)], eps=_SEARCH_SLACK)[1]
        offsets = points[:, None] - self._starts.take(candidates, 0)
        along = self._along.take(candidates, 0)
        feet = np.clip(_dot(offsets, along), 0, self._lengths[candidates])
        distances = _lengths(offsets - feet[..., None] * along)
        nearest = (np.arange(len(points)), distances.argmin(axis=1))
        normals = along[nearest][:, ::-1] * [-1, 1]
        return _dot(offsets[nearest], normals), normals, distances[nearest]


class _MappedGrid:
    """The images (row, column, state) of a grid, most of which lie too far from a curve to be worth measuring."""

    def __init__(self, images: np.ndarray):
        self._images = images
        self._scouts = images[::_SCOUT_EVERY, ::_SCOUT_EVERY]
        nearest = (np.arange(len(images)) + _SCOUT_EVERY // 2) // _SCOUT_EVERY
        self._own_scout = np.ix_(nearest, nearest)
        edges = [_lengths(np.diff(images, axis=k, append=np.nan)) for k in (0, 1)]
        across_a_cell = 2 * maximum_filter(np.nan_to_num(np.fmax(*edges)), size=3)
        from_scout = _lengths(images - self._scouts[self._own_scout])
        self._reach = across_a_cell + from_scout + LONGEST_GAP

    def signed_distances(self, lines: _Polylines) -> np.ndarray:
        """(row, column), with NaN at the corners of cells whose images cannot meet the lines."""
        distances = lines.measure(self._scouts.reshape(-1, 2))[2].reshape(self._scouts.shape[:2])
        is_far = distances[self._own_scout] > (1 + _SEARCH_SLACK) * self._reach
        is_measured = ~is_far & np.isfinite(self._images[..., 0])
        signed = np.full(is_far.shape, np.nan)
        signed[is_measured] = lines.measure(self._images[is_measured])[0]
        return signed


def _unit_map(planar: PlanarSystem, once: Problem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map of one period and its Jacobian, in the unit square."""
    states = planar.low + planar.width * points
    batch = _POINTS_AT_ONCE if once.kind.is_integrated else _POINTS_AT_ONCE**2
    parts = [planar.mapped(states[first : first + batch], once) for first in range(0, len(states), batch)]
    images, jacobians = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    images[~planar.contains(states)] = np.nan
    return (images - planar.low) / planar.width, jacobians * planar.width / planar.width[:, None]


def _unit_images(planar: PlanarSystem, points: np.ndarray) -> np.ndarray:
    """The images of `_unit_map`, which many orbits at once give far sooner."""
    states = planar.low + planar.width * points
    inside = np.flatnonzero(planar.contains(states))
    orbits = Orbits.at(checked_system(planar.problem.model), states.take(inside, 0)).advance(1)
    images = np.full(points.shape, np.nan)
    images[inside] = np.where(orbits.status[:, None] == 0, orbits.state, np.nan)
    return (images - planar.low) / planar.width


def _runs(points: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], kept, [0]]))).reshape(-1, 2)
    return [points[first:after] for first, after in edges if after - first >= _FEWEST_POINTS]


def further_preimages(planar: PlanarSystem, curves: list[np.ndarray], budget: int) -> list[np.ndarray]:
    """The pieces (point, state) that some number of periods carries onto the `curves`, apart from those themselves.

    The curves come in pairs that leave a saddle to either side.
    """
    once = planar.problem.with_period(1)
    count = _GRID_OF_FORCED_FLOWS if once.kind.is_integrated else _GRID
    cell = 1 / (count - 1)
    side = np.linspace(0, 1, count)
    images = _unit_images(planar, np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2))
    grid = _MappedGrid(images.reshape(count, count, 2))
    known = [(curve - planar.low) / planar.width for curve in curves]
    for k in range(1, len(known)):
        if np.array_equal(known[k][0], known[k - 1][0]):
            known[k - 1] = known[k - 1][::-1]  # so that the distance keeps its sign past the saddle
    targets = known
    for _ in range(_MOST_ROUNDS):
        lines = _Polylines(targets)
        signed = grid.signed_distances(lines)
        contours = contourpy.contour_generator(side, side, np.ma.masked_invalid(signed), line_type="Separate").lines(0)
        if not len(contours):
            break
        guesses = np.concatenate([np.vstack([np.asarray(contour), [np.nan, np.nan]]) for contour in contours])
        points, valid = _on_preimage(planar, once, lines, guesses)
        valid &= np.linalg.norm(points - guesses, axis=1) < cell
        new = valid & (_Polylines(known).measure(points)[2] > min(cell, LONGEST_GAP) / 8)
        # A new piece keeps a known point at each end, to join on.
        pieces = _runs(points, valid & (new | np.roll(new, 1) | np.roll(new, -1)))
        budget -= sum(map(len, pieces))
        if not pieces or budget < 0:
            break
        known = known + pieces
        targets = pieces
    return [planar.low + planar.width * piece for piece in known[len(curves) :]]


def _on_preimage(
    planar: PlanarSystem, once: Problem, lines: _Polylines, guesses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points whose images lie on the lines, and where they were found."""
    points = guesses.copy()
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_ITERATIONS):
            images, jacobians = _unit_map(planar, once, points)
            signed, normals, _ = lines.measure(images)
            gradients = (normals[:, None] @ jacobians)[:, 0]
            points -= gradients * (signed / (gradients**2).sum(axis=1))[:, None]
        return points, lines.measure(_unit_map(planar, once, points)[0])[2] < _ON_CURVE
