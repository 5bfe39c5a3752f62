"""The piece of a branch or curve between two neighbouring solutions, and the zeros of test functions on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ...common.execution import pause
from ...kernels.shooting.newton import CROSSING_STEP
from ...kernels.shooting.single import ORIENTATION
from .problem import Problem
from .scaling import Point, chord_to, distance, heading, moved, nearest_on_chords, offset

Test = Callable[[Point], float]
CLEARANCE = 1e-5  # scaled: on a border itself, slopes can be 0/0
SAME_POINT = 1e-6  # scaled
_MOST_TRIES = 150
_GREATEST_BEND = 0.01  # radians across the stencil, which keeps the cubic's error near 1e-11
_STENCIL = np.array([-2.0, -1.0, 1.0, 2.0])
_TO_CUBIC = np.linalg.inv(np.vander(_STENCIL))


class Equations(Protocol):
    """Equations with one unknown to spare, whose solutions form curves."""

    resolution: float  # the shortest scaled distance over which a test function is more than noise

    def correct(self, guess: np.ndarray, base: Point, normal: np.ndarray) -> Point | None:
        """The solution in the plane through `guess` with this `normal`, scaled as its neighbour `base` is."""

    def restate(self, solution: Point, z: np.ndarray) -> Point:
        """A solution like this one at another place, which is taken to lie on the curve."""


class Located(NamedTuple):
    fraction: float
    solution: Point
    approach: Point | None = None  # before a singular point, the nearest solution whose multipliers can be trusted


class Segment:
    """Solutions on it are known by the fraction of the chord at which they lie."""

    def __init__(self, equations: Equations, first: Point, last: Point):
        self.equations = equations
        self.first = first
        self.last = last
        self.chord, self.length = chord_to(first, last["z"])

    @property
    def meets_branch(self) -> bool:
        """Whether another branch crosses here, which makes Newton's method singular at the crossing."""
        return bool(self.first["marks"][ORIENTATION] * self.last["marks"][ORIENTATION] < 0)

    def _solve(self, guess: np.ndarray) -> Point | None:
        pause()
        return self.equations.correct(guess, self.first, self.chord / self.length)

    def at(self, fraction: float) -> Point | None:
        return self._solve(moved(self.first["z"], self.first["weight"], fraction * self.chord))

    def _between(self, low: Located, high: Located, share: float) -> Located | None:
        """A guess from the bracket's own chord gets better as fast as the bracket closes in on a singular point."""
        z = low.solution["z"]
        weight = self.first["weight"]
        solution = self._solve(moved(z, weight, share * offset(z, weight, high.solution["z"])))
        if solution is None or (self.meets_branch and heading(solution, weight) @ self.chord < 0.9 * self.length):
            return None  # it failed, or landed on the other branch
        return Located(low.fraction + share * (high.fraction - low.fraction), solution)

    def root(self, test: Test, resolution: float = 0.0, negligible: float = 0.0) -> Located:
        """The solution at a change of sign, on the side of the first. It is found by Anderson and Björck's rule.

        Whenever three tries have not halved the bracket the next one does, so that a test with a jump or a flat stretch
        is located too. A `resolution` coarser than that of the equations ends the search sooner, and so does a
        value whose size is `negligible`, on either side.
        """
        resolution = max(resolution, self.equations.resolution)
        ends = [Located(0.0, self.first), Located(1.0, self.last)]
        values = [test(self.first), test(self.last)]
        replaced = None
        widths = [np.inf] * 3
        for _ in range(_MOST_TRIES):
            low, high = ends
            width = (high.fraction - low.fraction) * self.length
            if width < resolution or values[0] == 0:
                break
            share = values[0] / (values[0] - values[1]) if values[0] != values[1] else 0.5
            widths.append(width)
            if width > widths[-4] / 2 or not 0 <= share <= 1:
                share = 0.5
            least = min(0.5, resolution / 4 / width)
            middle = self._between(low, high, min(max(share, least), 1 - least)) or self._between(low, high, 0.4)
            if middle is None:
                break
            value = test(middle.solution)
            if abs(value) < negligible:
                return middle
            side = 1 if value != 0 and np.sign(value) != np.sign(values[0]) else 0
            if side == replaced:
                shrinking = 1 - value / values[side]
                values[1 - side] *= shrinking if shrinking > 0 else 0.5
            ends[side] = middle
            values[side] = value
            replaced = side
        return ends[0]

    def singular_root(self, test: Test) -> Located:
        """The zero of a smooth test where branches cross, by a cubic through solutions at a safe distance from it."""
        low = best = Located(0.0, self.first)
        high = Located(1.0, self.last)
        sign = np.sign(test(self.first))
        for spacing in CROSSING_STEP * 0.2 ** np.arange(5):
            while (high.fraction - low.fraction) * self.length > spacing:
                middle = self._between(low, high, 0.5) or self._between(low, high, 0.3)
                if middle is None:
                    return best
                if test(middle.solution) * sign > 0:
                    low = middle
                else:
                    high = middle
            gap = spacing / self.length
            width = high.fraction - low.fraction
            around = [self._between(low, high, 0.5 + node * gap / width) for node in _STENCIL]
            solutions = [point.solution for point in around if point is not None]
            if len(solutions) < len(_STENCIL):
                continue
            roots = np.roots(_TO_CUBIC @ [test(solution) for solution in solutions])
            if not len(roots) or not np.abs(roots).min() < 1:
                continue
            node = roots[np.abs(roots).argmin()].real
            z = np.vander([node], len(_STENCIL))[0] @ _TO_CUBIC @ [solution["z"] for solution in solutions]
            best = Located(low.fraction + width / 2 + node * gap, self.equations.restate(low.solution, z), solutions[1])
            if np.linalg.norm(heading(solutions[0]) - heading(solutions[-1])) < _GREATEST_BEND:
                break
        return best


def passage(problem: Problem, solutions: np.ndarray, cycle: np.void) -> tuple[int, np.void] | None:
    """Where a run of solutions passes through a cycle at any of its points, if it does: the segment and the point."""
    if (solutions["free"][0] != cycle["free"]).any():
        return None
    values = solutions["z"][:, -1] - cycle["z"][-1]
    near_fold = np.abs(values[:-1]) < 3e-3 * cycle["weight"][-1]  # a branch may reach the value between two solutions
    near = np.flatnonzero((values[:-1] * values[1:] <= 0) | near_fold)
    if not len(near):
        return None
    places = problem.phases(cycle)
    for chord, fraction, place in nearest_on_chords(solutions[near], solutions[near + 1], places)[:4]:
        index = int(near[chord])
        found = Segment(problem, solutions[index], solutions[index + 1]).at(fraction)
        if found is not None and distance(found, places[place]) < SAME_POINT:
            return index, found
    return None
