"""Ellipsoids round the points of a stable cycle, shaped so that orbits near it stay within them.

They are level sets of a quadratic Lyapunov function: the mean square of a disturbance over the next periods, with its
steady decay taken out (Khalil, Nonlinear Systems, 2002, on estimating a region of attraction). States that can be rare
are measured by their logarithms, in which an epidemic's swings are nearly linear.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...dynamics.orbits import Orbits
from ...kernels.elementary import log
from ...kernels.jit import filling, inlined
from ...kernels.lanes import in_groups
from ...kernels.vector import WIDTH, get, put, select, splat
from .shooting import velocity
from .tolerances import WIDEST_ELLIPSOID

_LEAST_PERIODS = 12  # over which disturbances are followed
_MOST_PERIODS = 48
_MOST_DECAY = 0.35  # e-folds a period; taking out more would magnify rounding
_LARGEST_RESPONSE = 1e60


class Ellipsoids(NamedTuple):
    """Arrays with one entry for each. A state's *level* is its distance from a centre, and is 1 on the surface."""

    centres: np.ndarray  # (point, state)
    logged: np.ndarray  # whether each state's offset is that of its logarithm
    shapes: np.ndarray  # (point, row, state): matrices that take an offset to a vector whose length is the level

    def scaled(self, factor: float) -> Ellipsoids:
        return self._replace(shapes=self.shapes / factor)

    def moved(self, which: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The states at these offsets from the centres `which`."""
        centres = self.centres[which]
        logged = self.logged[which]
        return np.where(logged, centres * np.exp(np.where(logged, offsets, 0)), centres + offsets)

    def boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value (point, state) within each."""
        reach = np.linalg.norm(np.linalg.inv(self.shapes), axis=2)
        every = np.arange(len(reach))
        return self.moved(every, -reach), self.moved(every, reach)

    def levels(self, states: np.ndarray) -> np.ndarray:
        """For states (orbit, state), the least level in any of the ellipsoids."""
        groups = in_groups(states[:, None])[:, 0]
        squares = np.empty((len(groups), WIDTH))
        _find_least_levels(groups, self, squares, np.empty(groups.shape[1:]))
        return np.sqrt(squares.ravel()[: len(states)])


@inlined
def squared_levels(
    states: np.ndarray, centre: np.ndarray, logged: np.ndarray, shape: np.ndarray, offsets: np.ndarray
) -> Any:
    """Of states (state, lane) in one ellipsoid, or NaN where a logged state is negative. `offsets` is work space."""
    for k in range(len(states)):
        put(offsets, k, log(get(states, k) / centre[k]) if logged[k] else get(states, k) - centre[k])
    square = splat(0.0)
    for row in range(len(states)):
        part = splat(0.0)
        for k in range(len(states)):
            part = part + shape[row, k] * get(offsets, k)
        square = square + part * part
    return square


@filling
def _find_least_levels(groups: np.ndarray, ellipsoids: Ellipsoids, squares: np.ndarray, offsets: np.ndarray) -> None:
    centres, logged, shapes = ellipsoids
    for group in range(len(groups)):
        least = splat(np.inf)
        for point in range(len(centres)):
            square = squared_levels(groups[group], centres[point], logged[point], shapes[point], offsets)
            least = select(square < least, square, least)
        put(squares, group, least)


def ellipsoids_round(phases: Orbits, decay: float) -> tuple[Ellipsoids, np.ndarray]:
    """Ellipsoids round a cycle, given an orbit at each of its points in order and its `decay` in e-folds a period.

    Also returns, for each point, offsets (point, offset, state) along which orbits arrive there.
    """
    system = phases.system
    centres = phases.state.copy()
    count, size = centres.shape
    logged = system.can_be_rare & (centres > 0)
    widest = WIDEST_ELLIPSOID * np.maximum(np.abs(centres), system.sizes)
    units = np.where(logged, np.minimum(centres, widest), widest)
    laws = system.conserved * units[:, None, :]
    keeping_totals = np.eye(size) - np.linalg.pinv(laws) @ laws  # in units, so that no rare state makes up a total
    carried = phases.with_tangents(keeping_totals * units[:, None, :], renormalise=False)
    periods = min(count * math.ceil(_LEAST_PERIODS / count), _MOST_PERIODS)
    squares = np.zeros((count, size, size))
    with np.errstate(all="ignore"):
        for period in range(1, periods + 1):
            arrival = (np.arange(count) + period) % count
            response = carried.advance(1).tangent / units[arrival, None, :]
            if not system.kind.has_clock:  # a shift along the cycle never decays, and leads nowhere else
                along = velocity(system, carried.nonzero_state, carried.cell) / units[arrival]
                along /= np.linalg.norm(along, axis=1, keepdims=True)
                response -= (response @ along[:, :, None]) * along[:, None, :]
            response = np.nan_to_num(response * math.exp(min(decay, _MOST_DECAY) * period), nan=np.inf)
            response = response.clip(-_LARGEST_RESPONSE, _LARGEST_RESPONSE)
            squares += response @ response.swapaxes(1, 2) / periods
    # The diagonal bounds the directions that die at once, in which the linearisation soon fails.
    squares += (1 + squares) * np.eye(size)
    chart_units = np.where(logged, units / np.where(logged, centres, 1.0), units)
    shapes = np.linalg.cholesky(squares).swapaxes(1, 2) / chart_units[:, None, :]
    approaches = np.empty((count, size, size))
    approaches[arrival] = response * chart_units[arrival, None, :]
    return Ellipsoids(centres=centres, logged=logged, shapes=np.ascontiguousarray(shapes)), approaches
