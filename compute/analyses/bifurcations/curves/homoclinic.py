"""The curve of homoclinic orbits that leaves a Bogdanov–Takens point.

Source: Kuznetsov, Elements of Applied Bifurcation Theory, sections 7.1 and 8.4. A homoclinic orbit is followed as a
cycle of very long period, whose parameters differ from the orbit's by about exp(−period × the saddle's slowest rate).
Where the curve meets the saddle's fold that rate falls to zero, so the last stretch is extrapolated in it.
"""

from __future__ import annotations

import numpy as np

from .. import ends
from ..limit_cycles.equations import LimitCycle, turned
from ..limit_cycles.geometry import Saddle, orbit, saddle_near, slow_nodes
from ..limit_cycles.starting import at_hopf_point, step_away
from ..limit_cycles.tracing import cycle_stepper, step_from
from ..problem import Problem
from ..scaling import heading, length_of, offset
from .of_limit_cycles import AcrossHopfCurve, CurveOfCycles, CycleCurve, joined_to
from .tracing import TracedCurve, plane_limits

_E_FOLDS = 20.0  # period times slowest rate, which puts the parameters within about 1e-7
_CLOSE = 1e-3  # of the cycle's extent: if it comes no nearer to the saddle, the period must grow
_LENGTHENING = 1.05
_FROM_POINT = (0.3, 0.06, 0.012, 1.5)  # scaled distances along the Hopf curve at which to look for the homoclinic orbit
_MOST_STEPS_TO_LOOP = 150
_SADDLE_MOVE = 0.3  # the most in one step, beside the states' sizes
_SEPARATED = 0.15  # the slowest rate beside the next, below which the saddle's fold may be near
_LAST_STRETCH = 0.05  # scaled: the longest that is extrapolated
_AGREEMENT = 3e-3  # scaled: the most by which two parabolas may differ there
_RATE_RATIOS = (1.0, 1.3, 1.7, 2.2)  # of the points that are extrapolated from, to the last


def _long_cycle(problem: Problem, hopf: np.void) -> tuple[LimitCycle, Saddle] | None:
    """The first cycle that is as good as homoclinic, on the way across a Hopf curve, with its saddle."""
    equations = AcrossHopfCurve(problem, hopf)
    stepper = cycle_stepper(equations)
    cycle = step_away(equations, at_hopf_point(equations, hopf))
    for _ in range(_MOST_STEPS_TO_LOOP):
        if cycle is None:
            break
        nodes = equations.parts(cycle["z"]).nodes
        saddle = saddle_near(equations, cycle["z"], nodes[slow_nodes(equations, cycle)[0]])
        if saddle and cycle["period"] * saddle.rates[0] > _E_FOLDS and _is_close(equations, cycle, saddle):
            return cycle, saddle
        segment = step_from(stepper, equations, cycle)
        cycle = segment.last if segment else None
    return None


def _is_close(equations: CurveOfCycles, cycle: LimitCycle, saddle: Saddle) -> bool:
    def is_among(states: np.ndarray) -> bool:
        extents = np.maximum(np.ptp(states, axis=0), 1e-300)
        return bool(np.abs((states - saddle.state) / extents).max(axis=1).min() < _CLOSE)

    return is_among(equations.parts(cycle["z"]).nodes) or is_among(orbit(equations, cycle["z"]).states)


class _Loops(CurveOfCycles):
    """The cycles that last a fixed number of the slowest times of one saddle, which is followed along with them."""

    at_point = ends.AT_BOGDANOV_TAKENS
    at_standstill = ends.SADDLE_NODE_LOOP

    def __init__(self, problem: Problem, cycle: LimitCycle, saddle: Saddle):
        super().__init__(problem)
        self._e_folds = cycle["period"] * saddle.rates[0]
        self._saddles = [saddle]  # one for each step

    def _saddle(self, z: np.ndarray) -> Saddle | None:
        last = self._saddles[-1]
        saddle = saddle_near(self, z, last.state, _SADDLE_MOVE)
        return saddle if saddle and saddle.unstable == last.unstable else None

    def condition(self, z: np.ndarray, base: LimitCycle) -> float:
        saddle = self._saddle(z)
        return float(np.log(self.parts(z).durations.sum() * saddle.rates[0] / self._e_folds)) if saddle else np.nan

    def accept(self, cycle: LimitCycle) -> LimitCycle:
        self._saddles.append(self._saddle(cycle["z"]) or self._saddles[-1])
        if _is_close(self, cycle, self._saddles[-1]):
            return cycle
        # The rest of the loop has come to take more of the period.
        self._e_folds *= _LENGTHENING
        along = np.zeros(len(cycle["z"]))
        along[-2:] = heading(cycle)[-2:] / length_of(heading(cycle)[-2:])
        longer = self.correct(cycle["z"], cycle, along)
        if longer is None:
            self._e_folds /= _LENGTHENING
        return longer or cycle

    def foreseen_end(self, parameters: list[np.ndarray]) -> np.ndarray | None:
        """Where the saddle's slowest rate falls to zero, if that is close by."""
        saddle = self._saddles[-1]
        if not (saddle.is_slowest_real and saddle.rates[0] < _SEPARATED * saddle.rates[1]):
            return None
        rates = np.array([earlier.rates[0] for earlier in self._saddles]) / saddle.rates[0]
        chosen = [int(np.flatnonzero(rates >= ratio).max(initial=0)) for ratio in _RATE_RATIOS]
        if len(set(chosen)) < len(chosen) or (np.diff(rates[chosen[-1] :]) >= 0).any():
            return None
        places = np.array(parameters)
        end, earlier = (np.polyfit(rates[three], places[three], 2)[-1] for three in (chosen[:3], chosen[1:]))
        units = self.equilibria.shooter.scale[-2:]
        is_near = length_of((end - parameters[-1]) / units) < _LAST_STRETCH
        return end if is_near and length_of((end - earlier) / units) < _AGREEMENT else None


def homoclinic_curve(hopf_curve: TracedCurve, point: np.void, all_points: list[np.void]) -> CycleCurve:
    """The homoclinic orbits that leave a Bogdanov–Takens point at an end of a Hopf curve."""
    problem = hopf_curve.equations.problem
    solutions = hopf_curve.solutions
    if np.array_equal(solutions["z"][-1], point["z"]):
        solutions = solutions[::-1]
    chords = offset(solutions["z"][:-1], solutions["weight"][:-1], solutions["z"][1:])
    lengths = np.cumsum(np.linalg.norm(chords, axis=1))
    inside = plane_limits(problem)[ends.LEFT_RANGE]
    for index in dict.fromkeys(np.abs(lengths - length).argmin() for length in _FROM_POINT):
        found = _long_cycle(problem, solutions[1 + index])
        if found is None:
            continue
        cycle, saddle = found
        outwards = np.zeros(len(cycle["z"]))
        outwards[-2:] = chords[index, -2:] / length_of(chords[index, -2:])
        seed = _Loops(problem, cycle, saddle).correct(cycle["z"], cycle, outwards)
        if seed is None or inside(seed) < 0:
            continue
        # From further along the Hopf curve, the cycles may grow into the loops of another curve.
        inward, first_end = _Loops(problem, cycle, saddle).walk(turned(seed))
        inward = joined_to(problem, inward, first_end, all_points)
        if np.array_equal(inward[-1], point["z"][-2:]):
            outward, last_end = _Loops(problem, cycle, saddle).walk(seed)
            outward = joined_to(problem, outward, last_end, all_points)
            return CycleCurve("homoclinic", np.array(inward[:0:-1] + outward), (first_end, last_end))
    return CycleCurve("homoclinic", point["z"][None, -2:], (ends.AT_BOGDANOV_TAKENS, ends.FAILED))
