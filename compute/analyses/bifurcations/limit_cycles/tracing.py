"""Following a branch of limit cycles in one direction, until it ends."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ....kernels.shooting.single import DOMAIN, ORIENTATION
from .. import ends
from ..arclength import Stepper
from ..detection import Detector, SpecialPoint
from ..kinds import LIMIT_CYCLE
from ..scaling import heading, length_of, moved
from ..segments import Segment
from ..tracing import NEAR_BOUND, Bounds, bound_reason
from .equations import CycleEquations, LimitCycle
from .floquet import multipliers, stability
from .geometry import half_gaps, passage
from .homoclinic import HomoclinicLoop, loop_reached
from .mesh import remeshed

# Scaled lengths. The range of the parameter is 12 long.
_FIRST_STEP = 0.02
_FIRST_SEARCHED_STEP = 0.075
_LONGEST_STEP = 0.3
_LONGEST_STRIDE = 0.9  # instead, where the branch is straight and no multiplier is on its way to the unit circle
_MOST_SAG = 4e-3  # of the branch from the chord of a stride
_CROSSING_STEP = 0.02  # the longest step that may pass over another branch
_RACING_STEP = 2e-3  # the longest step in which multipliers may race
_SHARPEST_TURN = 0.25  # radians
_MOST_STEPS = 1000

_VANISHED = 4e-3  # the amplitude at which a shrinking cycle has reached its Hopf point
_HALVED = 1e-3  # the gap between its halves at which a doubled cycle has reached its flip
_LEAST_GAP_KEPT = 0.25  # in one step
_SMALL = 0.1  # below this amplitude or gap, a multiplier may be too near 1 to tell its side
_UPRIGHT = 1e-7  # the slope of the parameter along a continuum of cycles
_RAREST = 1e-280
_LONGEST_PERIOD = 1e4  # times the shortest on the branch


@dataclass
class CycleBranch:
    """`stable` is None where the multipliers cannot tell, as next to a Hopf point."""

    cycles: list[LimitCycle] = field(default_factory=list)
    stable: list[bool | None] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)  # each on a mesh of its own
    special: list[SpecialPoint] = field(default_factory=list)
    loops: list[tuple[HomoclinicLoop, LimitCycle]] = field(default_factory=list)  # each with the last cycle before it
    ends: tuple[str, str] = ("", "")
    level: int = 0  # how many flips lie between it and a branch that was found for itself

    def add(self, cycle: LimitCycle, stable: bool | None) -> None:
        self.cycles.append(cycle)
        self.stable.append(stable)


class _CycleStop(NamedTuple):
    reason: str
    end: LimitCycle
    approach: LimitCycle | None = None  # the last regular cycle, if the end is singular


def cycle_stepper(equations: CycleEquations) -> Stepper:
    correct = partial(equations.correct, hasty=True)
    return Stepper(correct, step=_FIRST_STEP, longest=_LONGEST_STEP, sharpest_turn=_SHARPEST_TURN, growth=2.0)


def step_from(stepper: Stepper, equations: CycleEquations, cycle: LimitCycle) -> Segment | None:
    """The next segment of a branch or curve of cycles. No step is long enough to pass through a Hopf point."""
    base = remeshed(equations, cycle)
    if (shrinking := equations.shrinking(base)) > 0:
        stepper.step = min(stepper.step, 0.6 * base["amplitude"] / shrinking)
    step = stepper.step
    following = stepper.advance(base)
    if following is None:
        # The tangent was found with the weights of the cycle before. Where those jump, its nodes slide differently.
        afresh = equations.correct(base["z"], base, heading(base))
        if afresh is not None and heading(afresh) @ heading(base) < math.cos(_SHARPEST_TURN / 2):
            base = afresh
            stepper.step = step
            following = stepper.advance(base)
    return None if following is None else Segment(equations, base, following)


def cycle_at_value(equations: CycleEquations, segment: Segment, value: float) -> LimitCycle:
    """The cycle at a value of the parameter that the segment passes."""
    first = segment.first
    share = (value - first["z"][-1]) / (segment.last["z"][-1] - first["z"][-1])
    guess = moved(first["z"], first["weight"], share * segment.chord)
    guess[-1] = value
    cycle = equations.at_value(guess, first, rising=segment.chord[-1] > 0)
    if cycle is None or heading(cycle) @ heading(first) < 0.9:
        return segment.root(lambda cycle: cycle["z"][-1] - value).solution
    return cycle


class CycleWalk:
    """`folds` are the places z of the folds of equilibria, on which a cycle can end."""

    def __init__(
        self, equations: CycleEquations, bounds: Bounds, folds: Sequence[np.ndarray], with_events: bool = True
    ):
        self._with_events = with_events
        self._equations = equations
        self._bounds = bounds
        self._folds = folds
        self._stability = partial(stability, equations)
        self._detector = Detector(LIMIT_CYCLE, partial(multipliers, equations))
        problem = equations.equilibria
        self._own_value = problem.model.params[problem.axes[0].name]

    def follow(self, seed: LimitCycle, may_close: bool = False) -> CycleBranch:
        """The branch from `seed` along its tangent. Only its last end is filled in."""
        equations = self._equations
        branch = CycleBranch()
        branch.add(seed, self._is_stable(seed))
        stepper = cycle_stepper(equations)
        if not self._stability(seed).is_undecided:  # otherwise the first step is not searched for events
            stepper.step = _FIRST_SEARCHED_STEP
        stepper.is_too_far = self._is_too_far
        largest = seed["amplitude"]
        shortest = seed["period"]
        reason: str | None = None
        while reason is None:
            segment = step_from(stepper, equations, branch.cycles[-1])
            if segment is None:
                reason = self._failure(branch.cycles[-1])
                break
            stop = self._stop_within(segment)
            if may_close and len(branch.segments) > 3 and (closing := passage(equations, segment, seed)):
                stop = _CycleStop(ends.CLOSED, closing)
            self._extend(branch, segment, stop)
            stepper.longest = self._longest_after(segment, stepper.turn)
            stepper.step = min(stepper.step, stepper.longest)
            largest = max(largest, segment.last["amplitude"])
            shortest = min(shortest, segment.last["period"])
            reason = stop.reason if stop else self._reason_to_end(branch, segment, largest, shortest)
        branch.ends = ("", reason)
        return branch

    def _longest_after(self, segment: Segment, turn: float) -> float:
        """At its pace over this segment, no multiplier may come more than half way to the unit circle in a stride."""
        if segment.length < _LONGEST_STEP / 2:
            return _LONGEST_STEP
        stride = math.sqrt(8 * _MOST_SAG * segment.length / max(turn, 1e-9))
        earlier = self._stability(segment.first).growths
        for before, after in zip(earlier, self._stability(segment.last).growths, strict=True):
            stride = min(stride, segment.length * abs(after) / max(2 * abs(after - before), 1e-9))
        return min(max(stride, _LONGEST_STEP), _LONGEST_STRIDE)

    def _is_too_far(self, base: LimitCycle, cycle: LimitCycle, step: float) -> bool:
        """As for other cycles: crossings are passed in short steps, and so are multipliers that race."""
        if step > _CROSSING_STEP and base["marks"][ORIENTATION] != cycle["marks"][ORIENTATION]:
            return True
        # A doubled branch can hug the one that it was born from, so it must not close the gap in one step.
        gaps = half_gaps(self._equations, base)
        if gaps.dot(half_gaps(self._equations, cycle)) < _LEAST_GAP_KEPT * gaps.dot(gaps):
            return True
        before = self._stability(base).trace
        after = self._stability(cycle).trace
        least = min(abs(before), abs(after))
        is_exposed = least < 10 or (before < 0) != (after < 0)
        return bool(step > _RACING_STEP and is_exposed and abs(after - before) > 1 + least)

    def _is_stable(self, cycle: LimitCycle) -> bool | None:
        known = self._stability(cycle)
        return None if known.is_undecided else known.signature.is_stable

    def _failure(self, last: LimitCycle) -> str:
        bound = min(self._bounds, key=lambda end: abs(end - last["z"][-1]))
        if abs(bound - last["z"][-1]) < NEAR_BOUND * last["weight"][-1]:
            return bound_reason(self._equations.equilibria, bound)
        return ends.FAILED

    def _stop_within(self, segment: Segment) -> _CycleStop | None:
        """Where the branch ends within a segment, if it does."""
        equations = self._equations
        first = segment.first
        last = segment.last
        stop = None
        if (state := _dying_state(equations, segment)) is not None:
            node = int(equations.parts(first["z"]).nodes[:, state].argmax())
            place = segment.singular_root(lambda cycle: equations.parts(cycle["z"]).nodes[node, state])
            stop = _CycleStop(ends.DIED_OUT, place.solution, place.approach or first)
        elif segment.meets_branch and first["tangent"][-1] * last["tangent"][-1] < 0:
            # The side branch of a pitchfork turns there and goes on as its own mirror image.
            place = segment.singular_root(lambda cycle: heading(cycle)[-1])
            stop = _CycleStop(ends.AT_BRANCH_POINT, place.solution, place.approach or first)
        elif not equations.flow.is_inside(last):
            stop = _CycleStop(ends.LEFT_DOMAIN, segment.root(lambda cycle: cycle["marks"][DOMAIN] + 1e-12).solution)

        low, high = self._bounds
        value = (stop.end if stop else last)["z"][-1]
        if low <= value <= high:
            return stop
        bound = low if value < low else high
        within = Segment(equations, first, stop.end) if stop else segment
        return _CycleStop(bound_reason(equations.equilibria, bound), cycle_at_value(equations, within, bound))

    def _extend(self, branch: CycleBranch, segment: Segment, stop: _CycleStop | None) -> None:
        """Add a segment as far as any stop, with its special points and any cycle at the model's own value."""
        equations = self._equations
        first = segment.first
        last = segment.last if stop is None else stop.approach or stop.end
        branch.segments.append(Segment(equations, first, stop.end) if stop else segment)
        parts = [Segment(equations, first, last) if stop else segment]
        if (first["z"][-1] - self._own_value) * (last["z"][-1] - self._own_value) < 0 and not segment.meets_branch:
            own = cycle_at_value(equations, parts[0], self._own_value)
            parts = [Segment(equations, first, own), Segment(equations, own, last)]
        for part in parts:
            if self._with_events and self._may_hold_event(part):
                inside = self._detector.inside(part)
                branch.cycles += inside.solutions
                branch.stable += inside.stable
                branch.special += inside.special
            branch.add(part.last, self._is_stable(part.last))
        if stop is not None and stop.approach is not None:
            branch.add(stop.end, None)

    def _may_hold_event(self, segment: Segment) -> bool:
        first = segment.first
        last = segment.last
        turns = (first["tangent"][-1] > 0) != (last["tangent"][-1] > 0)
        if not turns and self._stability(first).signature == self._stability(last).signature:
            return False
        # A multiplier tends to 1 at a Hopf point, a halving or a continuum, and its noise there is no event.
        return not (self._is_degenerate(first) or self._is_degenerate(last))

    def _is_degenerate(self, cycle: LimitCycle) -> bool:
        if not self._stability(cycle).is_undecided:
            return False
        gap = length_of(half_gaps(self._equations, cycle))
        return bool(gap < _SMALL or abs(heading(cycle)[-1]) < _UPRIGHT)

    def _is_neutral(self, cycle: LimitCycle) -> bool:
        return self._stability(cycle).is_undecided and abs(heading(cycle)[-1]) < _UPRIGHT

    def _reason_to_end(self, branch: CycleBranch, segment: Segment, largest: float, shortest: float) -> str | None:
        """Why the branch goes no further than a segment's last cycle, if it does not."""
        equations = self._equations
        cycle = segment.last
        size = cycle["amplitude"]
        if size < min(_VANISHED, 0.2 * largest):
            return ends.AT_HOPF
        gap = length_of(half_gaps(equations, cycle))
        if gap < min(_HALVED, 0.2 * size) and gap < length_of(half_gaps(equations, segment.first)):
            return ends.HALVED
        if size > _SMALL and self._is_neutral(cycle) and self._is_neutral(segment.first):
            return ends.CONTINUUM
        if loop := loop_reached(equations, segment, self._folds):
            branch.loops.append((loop, cycle))
            return loop.reason
        if cycle["period"] > _LONGEST_PERIOD * shortest:
            return ends.ENDLESS_PERIOD
        if (limit := out_of_reach(equations, cycle)) or len(branch.segments) < _MOST_STEPS:
            return limit
        return ends.TOO_LONG


def _dying_state(equations: CycleEquations, segment: Segment) -> int | None:
    """A positive state that turns negative all round the cycle, if there is one."""
    for state, least in enumerate(segment.last["shots"].least.tolist()):
        has_turned = least < 0 and equations.positive[state] and segment.first["shots"].least[state] > 0
        if has_turned and equations.parts(segment.last["z"]).nodes[:, state].max() < 0:
            return state
    return None


def out_of_reach(equations: CycleEquations, cycle: LimitCycle) -> str | None:
    """Whether a cycle has grown too large or too rare to follow further."""
    shots = cycle["shots"]
    if any(map(operator.gt, shots.peak.tolist(), equations.flow.scales.farthest.tolist())):
        return ends.UNBOUNDED
    if any(0 < least < _RAREST for least in shots.least[equations.positive].tolist()):
        return ends.TOO_RARE
    return None
