"""Curves of limit cycles in two parameters, on which one further condition holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....kernels.shooting.multiple import (
    FAR,
    FINE_ACCURACY,
    ITERATIONS,
    LOST,
    ROUGH_ACCURACY,
    SOLVED,
    Linear,
    progress,
    solve_linear,
)
from .. import ends
from ..compiled import call
from ..limit_cycles.equations import CycleEquations, LimitCycle
from ..limit_cycles.tracing import cycle_stepper, out_of_reach, step_from
from ..problem import Problem
from ..scaling import heading, length_of, moved, offset, units
from ..segments import Segment
from .tracing import first_limit, plane_limits, reason_for_failure

_DIFFERENCE = 1e-4  # scaled, and the longest
_SHORTEST_DIFFERENCE = 2e-9
_SMALL_CYCLE_SHARE = 3e-3  # of the amplitude, which a difference does not exceed
_LINEAR_CHANGE = 3e-3  # the most in a condition over a difference
_MOST_STEPS = 400
_VANISHED = 5e-3  # the amplitude at which a shrinking cycle has reached its point
_SMALL = 0.05  # a shrinking cycle that is lost below this amplitude has come as near as the integrator can tell
_SHRUNK = 0.5  # of its largest extent so far
_STANDING = 2e-5  # the share of a step that moves the parameters, once only the period still grows
_CREEPING_STEPS = 25  # deep in a canard, noise shortens the steps until so many of them
_CREEPING = 0.7  # cover less than this share of the amplitude
_NEARBY = 1.0  # scaled, in the parameters


class CycleCurve(NamedTuple):
    kind: str
    parameters: np.ndarray  # (step, 2)
    ends: tuple[str, str]


class CurveOfCycles(CycleEquations):
    """Limit cycles over two parameters on which a `condition` on z vanishes.

    The cycles form a surface, so Newton's method needs the condition's derivatives in two directions only.
    """

    at_point = ends.AT_HOPF  # why the curve ends where its cycles vanish
    at_standstill = ends.ENDLESS_PERIOD  # and where only their period still grows
    _difference = _DIFFERENCE

    def condition(self, z: np.ndarray, base: LimitCycle) -> float:
        raise NotImplementedError

    def accept(self, cycle: LimitCycle) -> LimitCycle:
        """Take note of a step's cycle, and give the one to go on from."""
        return cycle

    def foreseen_end(self, parameters: list[np.ndarray]) -> np.ndarray | None:
        """The parameters of the standstill, once those of the steps so far show them."""
        return None

    def end_within(self, segment: Segment) -> tuple[LimitCycle, str] | None:
        """The cycle of a step at which this kind of curve ends, if there is one, and why."""
        return None

    def correct(
        self, guess: np.ndarray, base: LimitCycle, normal: np.ndarray, hasty: bool = False
    ) -> LimitCycle | None:
        z = guess
        weight = base["weight"]
        previous = np.inf
        for _ in range(ITERATIONS):
            accuracy = ROUGH_ACCURACY if hasty and previous > FAR else FINE_ACCURACY
            shots, linear = self.linearised(z, weight, base["free"], accuracy)
            with np.errstate(all="ignore"):
                step = self._newton_step(z, base, linear, normal)
            if step is None:
                return None
            change, tangent = step
            verdict = call(progress, length_of(change), previous, hasty)
            if verdict == LOST:
                return None
            z = moved(z, weight, change)
            if verdict == SOLVED:
                return self.cycle(z, base["free"], tangent * units(z, weight), shots)
            previous = length_of(change)
        return None

    def _newton_step(
        self, z: np.ndarray, base: LimitCycle, linear: Linear, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The correction at right angles to `normal`, and the scaled tangent."""
        if not call(solve_linear, linear, base["free"]):
            return None
        first, second, onto_surface = linear.solutions
        first /= length_of(first)
        for _ in range(2):  # the first pass leaves much rounding where the two are nearly parallel
            second -= second.dot(first) * first
            second /= length_of(second)
        along_surface = linear.solutions[:2]
        onto_surface -= along_surface @ onto_surface @ along_surface
        if not length_of(onto_surface) < 1:
            return None
        try:
            value, gradient = self._differences(z, base, onto_surface, along_surface)
            system = np.array([gradient, along_surface @ normal])
            wanted = np.array([[-value, 0.0], [-normal @ onto_surface, 1.0]])
            correction, tangent = np.linalg.solve(system, wanted).T
        except np.linalg.LinAlgError:
            return None
        return onto_surface + correction @ along_surface, tangent @ along_surface

    def _differences(
        self, z: np.ndarray, base: LimitCycle, move: np.ndarray, directions: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The condition after a move, and its slopes. It is steep in a canard, so the difference adapts."""
        value = self.condition(moved(z, base["weight"], move), base)
        while True:
            difference = min(self._difference, max(_SMALL_CYCLE_SHARE * base["amplitude"], _SHORTEST_DIFFERENCE))
            places = moved(z, base["weight"], move + difference * np.vstack([directions, -directions]))
            changes = np.array([self.condition(place, base) for place in places]) - value
            gradient = (changes[:2] - changes[2:]) / (2 * difference)
            largest = np.abs(changes).max()
            if largest < _LINEAR_CHANGE or difference <= _SHORTEST_DIFFERENCE or not np.isfinite(value):
                break
            self._difference = difference / 10
        if largest < _LINEAR_CHANGE / 30:
            self._difference = min(10 * self._difference, _DIFFERENCE)
        return value, gradient

    def walk(self, seed: LimitCycle) -> tuple[list[np.ndarray], str]:
        """The parameters along a curve, and why it ends."""
        limits = plane_limits(self.equilibria)
        stepper = cycle_stepper(self)
        parameters = [seed["z"][-2:]]
        cycle = seed
        lengths: list[float] = []
        largest = 0.0
        is_shrinking = False
        while len(parameters) < _MOST_STEPS:
            segment = step_from(stepper, self, cycle)
            if segment is None:
                has_shrunk = is_shrinking and cycle["amplitude"] < _SMALL
                return parameters, self.at_point if has_shrunk else reason_for_failure(limits, cycle)
            end = self.end_within(segment)
            if stop := first_limit(Segment(self, segment.first, end[0]) if end else segment, limits):
                return [*parameters, stop[0].solution["z"][-2:]], stop[1]
            if end:
                return [*parameters, end[0]["z"][-2:]], end[1]
            cycle = self.accept(segment.last)
            parameters.append(cycle["z"][-2:])
            if (foreseen := self.foreseen_end(parameters)) is not None:
                return [*parameters, foreseen], self.at_standstill
            largest = max(largest, self._extent(cycle))
            is_shrinking = self._extent(cycle) < max(_SHRUNK * largest, self._extent(seed))
            if is_shrinking and cycle["amplitude"] < min(_VANISHED, segment.first["amplitude"]):
                return parameters, self.at_point
            is_standing = all(length_of(heading(end)[-2:]) < _STANDING for end in (segment.first, cycle))
            if is_standing and cycle["amplitude"] > 4 * _SMALL and cycle["period"] > segment.first["period"]:
                return parameters, self.at_standstill
            if reason := out_of_reach(self, cycle):
                return parameters, reason
            lengths.append(segment.length / cycle["amplitude"])
            if len(lengths) > _CREEPING_STEPS and sum(lengths[-_CREEPING_STEPS:]) < _CREEPING:
                break
        return parameters, ends.TOO_LONG

    def _extent(self, cycle: LimitCycle) -> float:
        """Unlike the amplitude, it does not fall when nodes crowd at a saddle."""
        return float((np.ptp(self.parts(cycle["z"]).nodes, axis=0) / self.flow.scale).max())


class AcrossHopfCurve(CurveOfCycles):
    """The cycles on the line that crosses a Hopf curve at right angles."""

    def __init__(self, problem: Problem, hopf: np.void):
        super().__init__(problem)
        self._hopf = hopf
        self._along = heading(hopf)[-2:] / length_of(heading(hopf)[-2:])

    def condition(self, z: np.ndarray, base: LimitCycle) -> float:
        return float(offset(self._hopf["z"][-2:], self._hopf["weight"][-2:], z[-2:]) @ self._along)


def joined_to(problem: Problem, parameters: list[np.ndarray], reason: str, points: list[np.void]) -> list[np.ndarray]:
    """A curve that has shrunk to one of the points, with that point added."""
    if reason not in (ends.AT_BAUTIN, ends.AT_BOGDANOV_TAKENS):
        return parameters
    distances = [np.linalg.norm((point["z"][-2:] - parameters[-1]) / problem.shooter.scale[-2:]) for point in points]
    return [*parameters, points[np.argmin(distances)]["z"][-2:]] if min(distances) < _NEARBY else parameters
