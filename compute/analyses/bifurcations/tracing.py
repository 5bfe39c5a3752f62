"""Following one branch from a cycle on it to both its ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.shooting import newton
from ...kernels.shooting.single import BORDER, DOMAIN, ORIENTATION, ROUNDING
from . import ends
from .borders import cross_border
from .detection import Change, SpecialPoint, Stretch, examine, joined, single
from .problem import Problem
from .scaling import distance
from .search import zero_states
from .segments import CLEARANCE, SAME_POINT, Located, Segment, passage

Bounds = tuple[float, float]

_VERDICTS = {newton.FAILED: ends.FAILED, newton.UNBOUNDED: ends.UNBOUNDED, newton.TOO_RARE: ends.TOO_RARE}
_FIRST_STEP = 2e-3
_MOST_STEPS = 5000
_STEPS_PER_BORDER = 10  # what a border counts for, so that endless borders end too
NEAR_BOUND = 1e-5  # scaled: a range that ends exactly on a bifurcation cannot be landed on, only approached


class TracedBranch(NamedTuple):
    problem: Problem
    stretch: Stretch
    ends: tuple[str, str]


class _Stop(NamedTuple):
    reason: str
    place: Located
    change: Change | None = None


def follow(problem: Problem, seed: np.void, bounds: Bounds) -> TracedBranch:
    """The whole branch through `seed` within the `bounds` of the parameter, ordered to end no lower than it begins."""
    branch = _follow_as_seeded(problem, seed, bounds)
    solutions = branch.stretch.solutions
    if ends.FAILED not in branch.ends or problem.period == 1 or len(solutions) < 2:
        return branch
    # A turn can be too sharp to take at a point where the map has squeezed it, and easy at another of the cycle.
    last_two = solutions[:2] if branch.ends[0] == ends.FAILED else solutions[-2:]
    movement = np.diff(last_two["points"][:, :: problem.points_per_period], axis=0)[0] / problem.scale
    phase = int(np.linalg.norm(movement, axis=1).argmax())
    if phase == 0:
        return branch
    sides = problem.sides_from(seed, phase)
    other = problem.solve(problem.phases(seed)[phase], problem.fixed_parameter, seed["free"], sides)
    again = branch if other is None else _follow_as_seeded(problem, other, bounds)
    return min(branch, again, key=lambda attempt: attempt.ends.count(ends.FAILED))


def _turned(problem: Problem, seed: np.void) -> np.void:
    turned = problem.stack(seed)[0]
    turned["tangent"] *= -1
    turned["marks"][ORIENTATION] *= -1
    return turned


def follow_one_way(problem: Problem, seed: np.void, bounds: Bounds, rising: bool) -> Stretch:
    """The part of the branch through `seed` along which the parameter at first rises, or else falls.

    The seed is on a bound, so the branch cannot close.
    """
    return _walk(problem, seed if (seed["tangent"][-1] > 0) == rising else _turned(problem, seed), bounds)[0]


def _follow_as_seeded(problem: Problem, seed: np.void, bounds: Bounds) -> TracedBranch:
    forward, last_end = _walk(problem, seed, bounds, may_close=True)
    if last_end == ends.CLOSED:
        return TracedBranch(problem, forward, (last_end, last_end))
    backward, first_end = _walk(problem, _turned(problem, seed), bounds)
    whole = joined(problem, [Stretch(backward.solutions[:0:-1], backward.stable[:0:-1], backward.special), forward])
    if whole.solutions["z"][0, -1] <= whole.solutions["z"][-1, -1]:
        return TracedBranch(problem, whole, (first_end, last_end))
    return TracedBranch(
        problem, Stretch(whole.solutions[::-1], whole.stable[::-1], whole.special), (last_end, first_end)
    )


def halves_apart(problem: Problem, solution: np.void) -> np.ndarray:
    """How far a cycle of even period is from repeating half way round."""
    points = solution["points"]
    return np.zeros(problem.size) if problem.period % 2 else (points[len(points) // 2] - points[0]) / problem.scale


def _walk(problem: Problem, seed: np.void, bounds: Bounds, may_close: bool = False) -> tuple[Stretch, str]:
    """One direction of a branch. Each smooth leg between two kinks is examined on its own."""
    done: list[Stretch] = []
    leg = problem.stack(seed)
    step = _FIRST_STEP
    taken = 0
    while taken < _MOST_STEPS:
        solutions, verdict, step = problem.advance(leg[-1], step, bounds)
        unchecked = len(leg) - 1 if taken else 1  # the first segment passes the seed without closing
        leg = problem.stack(leg, solutions)
        taken += len(solutions)
        if may_close and len(leg) > unchecked + 1 and (closing := passage(problem, leg[unchecked:], seed)):
            index, solution = closing
            if problem.keeps_sides(solution):
                leg = problem.stack(leg[: unchecked + index + 1], solution)
                return joined(problem, [*done, examine(problem, leg)]), ends.CLOSED
        if verdict == newton.PAUSED:
            continue
        if verdict != newton.CROSSED:
            return joined(problem, [*done, examine(problem, leg)]), _reason(problem, leg[-1], verdict, bounds)

        segment = Segment(problem, leg[-2], leg[-1])
        stop = _first_stop(problem, segment)
        if stop is None:
            continue
        done.append(_up_to(problem, segment, leg[:-1], stop))
        end = stop.place.solution
        if stop.change is not None:
            done[-1].special.append(SpecialPoint(stop.change, end))
        if stop.reason != ends.AT_BORDER:
            return joined(problem, done), stop.reason
        onward = _beyond_border(problem, segment, end, done[-1].special)
        if onward is None:
            return joined(problem, done), ends.AT_BORDER
        if not bounds[0] <= onward["z"][-1] <= bounds[1]:
            return joined(problem, done), _reason(problem, end, newton.AT_BOUND, bounds)
        leg = problem.stack(onward)
        step = _FIRST_STEP
        taken += _STEPS_PER_BORDER
        done.append(single(problem, problem.restate(onward, end["z"]), examine(problem, leg).stable[0]))
    return joined(problem, [*done, examine(problem, leg)]), ends.TOO_LONG


def _beyond_border(problem: Problem, segment: Segment, border: np.void, special: list[SpecialPoint]) -> np.void | None:
    """The solution to go on from, if there is one. What happens at the border is added to `special`."""
    onward, is_collision = cross_border(problem, segment, border)
    if is_collision:
        special.append(SpecialPoint(Change.BORDER_COLLISION, border))
    if onward is not None and onward["free"][zero_states(problem, onward)].any():
        special.append(SpecialPoint(Change.EXTINCTION, onward))
        return None
    return onward


def bound_reason(problem: Problem, bound: float) -> str:
    """Why the parameter can go no further than this."""
    axis = problem.axes[0]
    return ends.LEFT_RANGE if bound in (axis.low, axis.high) else ends.AT_LIMITS


def _reason(problem: Problem, last: np.void, verdict: int, bounds: Bounds) -> str:
    value = last["z"][-1]
    bound = min(bounds, key=lambda end: abs(end - value))
    if verdict == newton.AT_BOUND or (
        verdict == newton.FAILED and abs(bound - value) < NEAR_BOUND * last["weight"][-1]
    ):
        return bound_reason(problem, bound)
    return _VERDICTS[verdict]


def _edge(segment: Segment, mark: int) -> Located:
    """Where a mark turns negative. In an invariant subspace it is zero all along, and rounding must not count."""
    level = 0.0 if segment.first["marks"][mark] > ROUNDING else -ROUNDING
    return segment.root(lambda solution: solution["marks"][mark] - level)


def _domain_stop(problem: Problem, segment: Segment) -> _Stop:
    vanished = (segment.first["z"] * segment.last["z"] < 0)[:-1] & problem.subspaces.union
    if segment.meets_branch and vanished.any():
        place = segment.singular_root(lambda solution: solution["z"][vanished.argmax()])
        extinct = problem.restate(place.solution, np.where(np.append(vanished, False), 0.0, place.solution["z"]))
        if np.isfinite(extinct["points"]).all() and distance(place.solution, extinct["z"]) < SAME_POINT:
            return _Stop(ends.LEFT_DOMAIN, place._replace(solution=extinct), Change.EXTINCTION)
    return _Stop(ends.LEFT_DOMAIN, _edge(segment, DOMAIN))


def _first_stop(problem: Problem, segment: Segment) -> _Stop | None:
    """The earliest of the reasons for which the last solution of a segment cannot stand."""
    stops = []
    if not problem.is_inside(segment.last):
        stops.append(_domain_stop(problem, segment))
    if not problem.keeps_sides(segment.last):
        stops.append(_Stop(ends.AT_BORDER, _edge(segment, BORDER)))
    apart = halves_apart(problem, segment.first)
    if apart @ halves_apart(problem, segment.last) < 0:
        place = segment.singular_root(lambda solution: apart @ halves_apart(problem, solution))
        if problem.repeats_early(place.solution, 4 * newton.CROSSING_STEP):
            stops.append(_Stop(ends.HALVED, place, Change.HALVING))
    earliest = min((stop.place.fraction for stop in stops), default=0.0)
    tied = [stop for stop in stops if (stop.place.fraction - earliest) * segment.length < CLEARANCE]
    for stop in tied[1:]:
        # A border on the domain's edge can turn the branch along that edge.
        if stop.reason == ends.AT_BORDER and cross_border(problem, segment, stop.place.solution).onward is not None:
            return stop
    return tied[0] if tied else None


def _up_to(problem: Problem, segment: Segment, leg: np.ndarray, stop: _Stop) -> Stretch:
    """The leg examined to just before its stop, which takes the stability found there."""
    fraction, end, approach = stop.place
    if approach is None:
        approach = segment.at(fraction - CLEARANCE / segment.length)
    clearance = CLEARANCE if approach is None else distance(end, approach["z"])
    clear = np.flatnonzero(distance(end, leg["z"]) > 1.2 * clearance)
    leg = leg[: clear[-1] + 1 if len(clear) else 1]
    stretch = examine(problem, problem.stack(leg, approach) if approach is not None and len(clear) else leg)
    return joined(problem, [stretch, single(problem, end, stretch.stable[-1])])
