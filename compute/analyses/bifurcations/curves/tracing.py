"""Following one curve of bifurcations across a plane of two parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .....models.core.admissible import admissible
from ....kernels.shooting.single import BORDER, DOMAIN, ROUNDING
from .. import ends
from ..arclength import Stepper
from ..problem import Problem
from ..scaling import Point, distance, nearest_on_chords
from ..segments import SAME_POINT, Located, Segment
from ..tracing import NEAR_BOUND, halves_apart
from .equations import CurveEquations
from .points import PointFinder

_FIRST_STEP = 0.01  # scaled
_LONGEST_STEP = 0.15
_LONGEST_INTEGRATED_STEP = 0.4  # each costs hundreds of times more, and bends shorten them anyway
_SHARPEST_TURN = 0.127  # radians
_MOST_STEPS = 1500
_FEWEST_STEPS_IN_LOOP = 8
_EDGE_ROUNDING = 1e-11  # of a range, so that a curve may run along its very edge

Limits = dict[str, Callable[[Point], float]]  # why a curve can end, each with a function that is negative beyond


class TracedCurve(NamedTuple):
    equations: CurveEquations
    solutions: np.ndarray
    points: list[tuple[str, np.void]]
    ends: tuple[str, str]


def within_axes(problem: Problem, z: np.ndarray) -> dict[str, np.ndarray]:
    """The two parameters at these places, without any rounding beyond their ranges."""
    return {axis.name: np.clip(z[..., k - 2], axis.low, axis.high) for k, axis in enumerate(problem.axes)}


def passes_through(equations: CurveEquations, solutions: np.ndarray, other: np.void) -> bool:
    places = equations.problem.phases(other)
    for chord, fraction, place in nearest_on_chords(solutions[:-1], solutions[1:], places)[:3]:
        found = Segment(equations, solutions[chord], solutions[chord + 1]).at(fraction)
        if found is not None and distance(found, places[place]) < SAME_POINT:
            return True
    return False


def follow_curve(equations: CurveEquations, seed: np.void) -> TracedCurve:
    """The whole curve through a solution."""
    stack = equations.problem.stack
    forward, points, last_end = _walk(equations, seed)
    if last_end == ends.CLOSED:
        return TracedCurve(equations, stack(*forward), points, (last_end, last_end))
    turned = stack(seed)[0]
    turned["tangent"] *= -1
    backward, earlier, first_end = _walk(equations, turned)
    return TracedCurve(equations, stack(*backward[:0:-1], *forward), earlier + points, (first_end, last_end))


def plane_limits(problem: Problem) -> Limits:
    """The limits that bind every curve."""

    def within_range(point: Point) -> float:
        shares = [
            (value - axis.low) / (axis.high - axis.low)
            for axis, value in zip(problem.axes, point["z"][-2:], strict=True)
        ]
        return min(*shares, 1 - max(shares)) + _EDGE_ROUNDING

    return {
        ends.LEFT_RANGE: within_range,
        ends.AT_LIMITS: lambda point: 1.0 if admissible(problem.model, within_axes(problem, point["z"])) else -1.0,
        ends.LEFT_DOMAIN: lambda point: point["marks"][DOMAIN] + ROUNDING,
    }


def first_limit(segment: Segment, limits: Limits) -> tuple[Located, str] | None:
    """The first limit that a segment passes, with the reason."""
    stops = [(segment.root(test), reason) for reason, test in limits.items() if test(segment.last) < 0]
    return min(stops, key=lambda stop: stop[0].fraction, default=None)


def reason_for_failure(limits: Limits, last: Point) -> str:
    """A curve that is singular on the edge of the plane, or of the domain, can only approach it."""
    if limits[ends.LEFT_RANGE](last) < NEAR_BOUND:
        return ends.LEFT_RANGE
    return ends.LEFT_DOMAIN if 2 * ROUNDING < limits[ends.LEFT_DOMAIN](last) < NEAR_BOUND else ends.FAILED


def _walk(equations: CurveEquations, seed: np.void) -> tuple[list[np.void], list[tuple[str, np.void]], str]:
    problem = equations.problem
    longest = _LONGEST_INTEGRATED_STEP if problem.kind.is_integrated else _LONGEST_STEP
    stepper = Stepper(equations.correct, step=_FIRST_STEP, longest=longest, sharpest_turn=_SHARPEST_TURN)
    finder = PointFinder(equations)
    limits = plane_limits(problem)
    limits[ends.AT_BORDER] = lambda solution: solution["marks"][BORDER] + ROUNDING
    limits[ends.HALVED] = lambda solution: halves_apart(problem, base) @ halves_apart(problem, solution)
    solutions = [seed]
    points: list[tuple[str, np.void]] = []
    while len(solutions) < _MOST_STEPS:
        base = solutions[-1]
        solution = stepper.advance(base)
        if solution is None:
            return solutions, points, reason_for_failure(limits, base)
        segment = Segment(equations, base, solution)
        stop = first_limit(segment, limits)
        for place, name, ends_curve in finder.on(segment):
            if stop is None or place.fraction < stop[0].fraction:
                solutions.append(place.solution)
                points += [(name, place.solution)] if name else []
                if ends_curve:
                    return solutions, points, ends_curve
        if stop is not None:
            return [*solutions, stop[0].solution], points, stop[1]
        solutions.append(solution)
        if (np.abs(solution["z"][:-2]) > problem.scales.farthest).any():
            return solutions, points, ends.UNBOUNDED
        if len(solutions) > _FEWEST_STEPS_IN_LOOP and passes_through(equations, problem.stack(base, solution), seed):
            return solutions, points, ends.CLOSED
    return solutions, points, ends.TOO_LONG
