"""Following one branch from a cycle on it to both its ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels import newton
from ...kernels.shooting import BORDER, DOMAIN, ORIENTATION
from .borders import cross_border
from .charts import distance
from .detection import BORDER_COLLISION, HALVING, LANDING, Finding, Run, examine, joined, single
from .problem import Problem
from .search import face_of
from .segments import CLEARANCE, Located, Segment, passage

LEFT_RANGE = "left the range"
AT_LIMITS = "reached the model's limits"
LEFT_DOMAIN = "left the domain"
AT_BORDER = "border collision"
HALVED = "joined a cycle of half the period"
CLOSED = "closed on itself"
FAILED = "Newton's method failed"
TOO_LONG = "reached the most steps allowed"
UNBOUNDED = "grew without bound"
_VERDICTS = {newton.FAILED: FAILED, newton.UNBOUNDED: UNBOUNDED, newton.TOO_RARE: "became too rare to compute"}

_FIRST_STEP = 2e-3
_MOST_STEPS = 5000


class Trace(NamedTuple):
    run: Run
    ends: tuple[str, str]


class _Stop(NamedTuple):
    reason: str
    place: Located
    finding: int | None = None


def follow(problem: Problem, seed: np.void, bounds: tuple[float, float]) -> Trace:
    """The whole branch through `seed` within the `bounds` of the parameter, ordered to end no lower than it begins."""
    trace = _follow_as_seeded(problem, seed, bounds)
    if FAILED not in trace.ends or problem.period == 1 or len(trace.run.stations) < 2:
        return trace
    # A turn can be too sharp to take at a point where the map has squeezed it, and easy at another of the cycle.
    last_two = trace.run.stations[:2] if trace.ends[0] == FAILED else trace.run.stations[-2:]
    movement = np.diff(last_two["points"][:, :: problem.points_per_period], axis=0)[0] / problem.scale
    phase = int(np.linalg.norm(movement, axis=1).argmax())
    sides = np.roll(seed["sides"], -phase * problem.points_per_period, axis=0)
    other = problem.solve(problem.phases(seed)[phase], problem.fixed_parameter, seed["free"], sides) if phase else None
    again = trace if other is None else _follow_as_seeded(problem, other, bounds)
    return min(trace, again, key=lambda attempt: attempt.ends.count(FAILED))


def _follow_as_seeded(problem: Problem, seed: np.void, bounds: tuple[float, float]) -> Trace:
    forward, last_end = _walk(problem, seed, bounds)
    if last_end == CLOSED:
        return Trace(forward, (CLOSED, CLOSED))
    turned = problem.stack(seed)[0]
    turned["tangent"] *= -1
    turned["marks"][ORIENTATION] *= -1
    backward, first_end = _walk(problem, turned, bounds)
    run = joined(problem, [Run(backward.stations[:0:-1], backward.stable[:0:-1], backward.findings), forward])
    if run.stations["z"][0, -1] > run.stations["z"][-1, -1]:
        return Trace(Run(run.stations[::-1], run.stable[::-1], run.findings), (last_end, first_end))
    return Trace(run, (first_end, last_end))


def halves_apart(problem: Problem, station: np.void) -> np.ndarray:
    """How far a cycle of even period is from repeating half way round."""
    points = station["points"]
    return (points[len(points) // 2] - points[0]) / problem.scale * (1 - problem.period % 2)


def _walk(problem: Problem, seed: np.void, bounds: tuple[float, float]) -> tuple[Run, str]:
    """One direction of a branch. Each smooth leg between two kinks is examined on its own."""
    runs: list[Run] = []
    leg, step, taken = problem.stack(seed), _FIRST_STEP, 0
    while taken < _MOST_STEPS:
        stations, verdict, step = problem.march(leg[-1], step, bounds)
        unchecked = len(leg) - 1 + (taken == 0)
        leg, taken = problem.stack(leg, stations), taken + len(stations)
        if len(leg) > unchecked + 1 and (closing := passage(problem, leg[unchecked:], seed)):
            index, station = closing
            if problem.keeps_sides(station):
                leg = problem.stack(leg[: unchecked + index + 1], station)
                return joined(problem, [*runs, examine(problem, leg)]), CLOSED
        if verdict == newton.PAUSED:
            continue
        if verdict != newton.CROSSED:
            return joined(problem, [*runs, examine(problem, leg)]), _reason(problem, leg[-1], verdict, bounds)
        segment = Segment(problem, leg[-2], leg[-1])
        stop = _first_stop(segment)
        if stop is None:
            continue
        runs.append(_up_to(segment, leg[:-1], stop))
        end = stop.place.station
        if stop.finding is not None:
            runs[-1].findings.append(Finding(stop.finding, end))
        if stop.reason != AT_BORDER:
            return joined(problem, runs), stop.reason
        onward, is_collision = cross_border(segment, end)
        if is_collision:
            runs[-1].findings.append(Finding(BORDER_COLLISION, end))
        if onward is not None and onward["free"][face_of(problem, onward)].any():
            runs[-1].findings.append(Finding(LANDING, onward))
            onward = None
        if onward is None:
            return joined(problem, runs), AT_BORDER
        if not bounds[0] <= onward["z"][-1] <= bounds[1]:
            return joined(problem, runs), _reason(problem, end, newton.AT_BOUND, bounds)
        leg, step, taken = problem.stack(onward), _FIRST_STEP, taken + 10
        runs.append(single(problem, problem.restate(onward, end["z"]), examine(problem, leg).stable[0]))
    return joined(problem, [*runs, examine(problem, leg)]), TOO_LONG


def _reason(problem: Problem, last: np.void, verdict: int, bounds: tuple[float, float]) -> str:
    axis, value = problem.axes[0], last["z"][-1]
    bound = min(bounds, key=lambda end: abs(end - value))
    # A range that ends exactly on a bifurcation cannot be landed on, only approached.
    if verdict == newton.AT_BOUND or (verdict == newton.FAILED and abs(bound - value) < 1e-5 * last["weight"][-1]):
        return LEFT_RANGE if bound in (axis.low, axis.high) else AT_LIMITS
    return _VERDICTS[verdict]


def _edge(segment: Segment, mark: int) -> Located:
    """Where a mark turns negative. On a face it is zero all along, and rounding must not count."""
    tolerance = segment.problem.tolerance
    level = 0.0 if segment.first["marks"][mark] > tolerance else -tolerance
    return segment.root(lambda station: station["marks"][mark] - level)


def _domain_stop(segment: Segment) -> _Stop:
    problem = segment.problem
    vanished = (segment.first["z"] * segment.last["z"] < 0)[:-1] & problem.faces.union
    if not (segment.meets_branch and vanished.any()):
        return _Stop(LEFT_DOMAIN, _edge(segment, DOMAIN))
    place = segment.singular_root(lambda station: station["z"][vanished.argmax()])
    on_face = problem.restate(place.station, np.where(np.append(vanished, False), 0.0, place.station["z"]))
    if np.isfinite(on_face["points"]).all() and distance(place.station, on_face["z"]) < 1e-6:
        return _Stop(LEFT_DOMAIN, place._replace(station=on_face), LANDING)
    return _Stop(LEFT_DOMAIN, _edge(segment, DOMAIN))


def _first_stop(segment: Segment) -> _Stop | None:
    """The earliest of the reasons for which the last station of a segment cannot stand."""
    problem, stops = segment.problem, []
    if not problem.is_inside(segment.last):
        stops.append(_domain_stop(segment))
    if not problem.keeps_sides(segment.last):
        stops.append(_Stop(AT_BORDER, _edge(segment, BORDER)))
    apart = halves_apart(problem, segment.first)
    if apart @ halves_apart(problem, segment.last) < 0:
        place = segment.singular_root(lambda station: apart @ halves_apart(problem, station))
        if problem.repeats_early(place.station, 4 * newton.CROSSING_STEP):
            stops.append(_Stop(HALVED, place, HALVING))
    earliest = min((stop.place.fraction for stop in stops), default=0.0)
    tied = [stop for stop in stops if (stop.place.fraction - earliest) * segment.length < CLEARANCE]
    for stop in tied[1:]:
        # A border on the domain's edge can turn the branch along that edge.
        if stop.reason == AT_BORDER and cross_border(segment, stop.place.station).onward is not None:
            return stop
    return tied[0] if tied else None


def _up_to(segment: Segment, leg: np.ndarray, stop: _Stop) -> Run:
    """The leg examined to just before its stop, which takes the stability found there."""
    problem, (fraction, end, approach) = segment.problem, stop.place
    if approach is None:
        approach = segment.at(fraction - CLEARANCE / segment.length)
    clearance = CLEARANCE if approach is None else distance(end, approach["z"])
    clear = np.flatnonzero(distance(end, leg["z"]) > 1.2 * clearance)
    leg = leg[: clear[-1] + 1 if len(clear) else 1]
    run = examine(problem, problem.stack(leg, approach) if approach is not None and len(clear) else leg)
    return joined(problem, [run, single(problem, end, run.stable[-1])])
