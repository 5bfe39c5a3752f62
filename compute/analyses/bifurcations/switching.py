"""First cycles on the branches that are born at a bifurcation."""

from __future__ import annotations

import numpy as np

from .charts import distance, heading, moved, units
from .problem import Problem
from .search import settled

_DISTANCES = (4e-3, 4e-4, 1e-5)  # in the chart, tried in turn


def crossing_direction(station: np.void) -> np.ndarray | None:
    """At a crossing of branches, the direction in the plane of both that is at right angles to the station's own."""
    matrix = station["matrix"]
    if not np.isfinite(matrix).all():
        return None
    return np.linalg.svd(np.vstack([matrix / (np.abs(matrix).max() or 1.0), heading(station)]))[2][-1]


def doubling_direction(station: np.void, critical: np.ndarray) -> np.ndarray:
    """A flip's critical vector as a direction of the chart."""
    direction = np.append(critical.real, 0) / units(station["z"], station["weight"])
    return direction / np.linalg.norm(direction)


def offshoots(problem: Problem, station: np.void, direction: np.ndarray) -> list[np.void]:
    """Cycles of `problem` in the domain a little way to either side of a station, which may have half its period."""
    direction = np.where(np.abs(direction) < 1e-8, 0.0, direction)
    free = ~problem.faces.within((station["free"] == 0) & (direction[:-1] == 0))
    found = []
    for normal in (direction, -direction):
        for length in _DISTANCES:
            guess = moved(station["z"], station["weight"], length * normal)
            cycle = problem.solve(guess, normal, free, 0.0, station["weight"])
            if cycle is None or distance(station, cycle["z"]) > 1:
                continue
            # A branch that keeps the parameter fixed is a continuum of cycles.
            upright = abs(cycle["z"][-1] - station["z"][-1]) < 1e-12 * station["weight"][-1]
            if problem.is_inside(cycle) and not upright and not problem.repeats_early(cycle, 0.01 * length):
                found.append(settled(problem, cycle))
                break
    return found


def on_face_below(problem: Problem, station: np.void) -> list[np.void]:
    """The cycle on the face that a branch has landed on, if it is one of the same period."""
    cycle = settled(problem, station)
    landed = cycle["free"].sum() < station["free"].sum() and not problem.repeats_early(cycle, 1e-6)
    return [cycle] if landed else []
