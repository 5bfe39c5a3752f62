"""Finding the bifurcations on a smooth stretch of a branch.

The test functions are the sorted growth rates of the multipliers. Unlike determinants they do not overflow, and they
do not vanish at a neutral saddle. A segment in which several things change is halved until each part has one.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ...kernels.shooting.newton import CROSSING_STEP
from .kinds import CycleKind
from .problem import Problem
from .scaling import Point, heading
from .segments import Segment
from .spectra import spectrum

_SHORTEST_SEGMENT = 1e-7  # scaled; changes that stay together down to this length are simultaneous
_UPRIGHT = 10.0  # a slope of the parameter below this multiple of the resolution is none
_SIMULTANEOUS = 1e-7  # a growth, beside the frequency of a pair
_REMOTE = 1e3  # a factor from the unit circle
# As shares of the spectrum's magnitude:
_COMPLEX_EIGENVALUE = 1e-9
_COMPLEX_MULTIPLIER = 1e-5


class Change(Enum):
    """What happens at a special point of a branch."""

    FOLD = auto()
    BRANCHING = auto()
    FLIP = auto()
    OSCILLATION = auto()
    BORDER_COLLISION = auto()
    HALVING = auto()  # the branch ends on a cycle of half its period
    EXTINCTION = auto()  # the branch ends on a cycle in an invariant subspace


class SpecialPoint(NamedTuple):
    change: Change
    solution: Point
    value: complex = 0j  # the critical multiplier or eigenvalue


class Stretch(NamedTuple):
    """A part of a branch."""

    solutions: np.ndarray
    stable: np.ndarray
    special: list[SpecialPoint]


def joined(problem: Problem, stretches: list[Stretch]) -> Stretch:
    return Stretch(
        solutions=problem.stack(*(stretch.solutions for stretch in stretches)),
        stable=np.concatenate([stretch.stable for stretch in stretches]),
        special=[point for stretch in stretches for point in stretch.special],
    )


def single(problem: Problem, solution: np.void, stable: bool) -> Stretch:
    return Stretch(solutions=problem.stack(solution), stable=np.array([stable], dtype=bool), special=[])


class Signature(NamedTuple):
    """What stays the same between bifurcations."""

    growing: int  # the number of multipliers or eigenvalues that grow
    steady_parity: int  # that of the real ones among them above zero
    flipping_parity: int  # and below
    is_rising: bool  # whether the parameter rises along the branch
    is_stable: bool


def signature_of(kind: CycleKind, values: list[complex], slope: float) -> Signature:
    """That of a spectrum and a slope of the parameter. Plain numbers are quicker than such short arrays."""
    is_equilibrium = kind.is_equilibrium
    band = kind.rounding * max(map(abs, values), default=0.0) if is_equilibrium else kind.rounding
    growing = 0
    steady = 0
    flipping = 0
    is_stable = True
    for value in values:
        growth = value.real if is_equilibrium else abs(value) - 1
        is_stable = is_stable and growth < -band
        if growth > band:
            growing += 1
            if value.imag == 0 and value.real < 0:
                flipping += 1
            elif value.imag == 0:
                steady += 1
    return Signature(
        growing=growing,
        steady_parity=steady % 2,
        flipping_parity=flipping % 2,
        is_rising=slope > 0,
        is_stable=is_stable,
    )


def _may_differ(kind: CycleKind, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The positions in a run of spectra and slopes after which the signature can change."""
    growing = kind.growth(values) > kind.neutral_band(values)
    real = growing & (values.imag == 0)
    counts = np.column_stack([growing.sum(axis=1), (real & (values.real < 0)).sum(axis=1) % 2, slopes > 0])
    return np.flatnonzero((counts[1:] != counts[:-1]).any(axis=1))


def examine(problem: Problem, solutions: np.ndarray) -> Stretch:
    """The solutions with their special points put in, twice where stability changes there."""
    known: dict[bytes, np.ndarray] = {}  # the detector asks for most spectra several times

    def spectrum_of(solution: np.void) -> np.ndarray:
        key = solution.tobytes()
        if key not in known:
            known[key] = spectrum(problem, solution)
        return known[key]

    detector = Detector(problem.kind, spectrum_of)
    values = spectrum(problem, solutions)
    stable = problem.kind.is_stable(values)
    parts = []
    done = 0
    for index in _may_differ(problem.kind, values, solutions["tangent"][:, -1]):
        known.update((solutions[end].tobytes(), values[end]) for end in (index, index + 1))
        parts.append(Stretch(solutions[done : index + 1], stable[done : index + 1], []))
        inside = detector.inside(Segment(problem, solutions[index], solutions[index + 1]))
        parts.append(Stretch(problem.stack(*inside.solutions), np.array(inside.stable, dtype=bool), inside.special))
        done = int(index) + 1
    return joined(problem, [*parts, Stretch(solutions[done:], stable[done:], [])])


class Inside(NamedTuple):
    """The points that were found strictly between the ends of a segment, in order."""

    solutions: list[Point]
    stable: list[bool]
    special: list[SpecialPoint]


class Detector:
    """Finds the special points of a segment from the `spectrum` of its solutions, sorted by descending growth."""

    def __init__(self, kind: CycleKind, spectrum: Callable[[Point], np.ndarray]):
        self._kind = kind
        self._spectrum = spectrum

    def signature(self, solution: Point) -> Signature:
        return signature_of(self._kind, self._spectrum(solution).tolist(), float(solution["tangent"][-1]))

    def inside(self, segment: Segment) -> Inside:
        return self._inside(segment, self.signature(segment.first), self.signature(segment.last))

    def _inside(self, segment: Segment, before: Signature, after: Signature) -> Inside:
        count = abs(after.growing - before.growing)
        steady = abs(after.steady_parity - before.steady_parity)
        flipping = abs(after.flipping_parity - before.flipping_parity)
        turning = after.is_rising != before.is_rising
        if not (count or steady or flipping or turning) or not segment.length:
            return Inside([], [], [])
        # Where the parameter stands still, as in a canard, its turns are noise and the spectrum alone shows a fold.
        if max(abs(heading(end)[-1]) for end in (segment.first, segment.last)) < _UPRIGHT * self._kind.resolution:
            if not (count or steady or flipping):
                return Inside([], [], [])
            turning = bool(steady)
        # No branch turns without a multiplier at 1, so this too is noise, as next to a homoclinic orbit.
        if not (count or steady or flipping) and self._is_far_from_folding(segment):
            return Inside([], [], [])
        # One multiplier that passes 1 where no branch crosses or leaves a subspace means a turn, however slight.
        if steady and not segment.meets_branch and segment.first["free"].all():
            turning = True
        rank = min(before.growing, after.growing) if count else None
        one_steady = (count, steady, flipping) in ((1, 1, 0), (0, 0, 0))
        one_flip_or_pair = not turning and (count, steady, flipping) in ((1, 0, 1), (2, 0, 0))
        alone = one_steady or one_flip_or_pair
        if alone:
            solution, point = self._locate(segment, rank, turning)
            # A pair can cross and part again within one step, as near a Bogdanov–Takens point, and look like a fold.
            is_pair = point is not None and point.change == Change.OSCILLATION
            alone = is_pair == (count == 2)

        shortest = 2 * CROSSING_STEP if segment.meets_branch else _SHORTEST_SEGMENT
        middle = None if alone or segment.length < shortest else segment.at(0.5)
        if middle is not None:
            halfway = self.signature(middle)
            earlier = self._inside(Segment(segment.equations, segment.first, middle), before, halfway)
            later = self._inside(Segment(segment.equations, middle, segment.last), halfway, after)
            return Inside(
                solutions=[*earlier.solutions, middle, *later.solutions],
                stable=[*earlier.stable, halfway.is_stable, *later.stable],
                special=earlier.special + later.special,
            )
        if not alone:
            solution, point = self._locate(segment, rank, turning)
        special = [point] if point else []
        if steady and self._kind.is_equilibrium:
            special = self._at_zero_hopf(segment, solution, turning) or special
        sides = list(dict.fromkeys([before.is_stable, after.is_stable]))
        return Inside(solutions=[solution] * len(sides), stable=sides, special=special)

    def _at_zero_hopf(self, segment: Segment, solution: Point, turning: bool) -> list[SpecialPoint]:
        """Both changes, if a real eigenvalue and a pair are neutral together, as in Rössler's flow with a = b."""
        values = self._spectrum(solution).tolist()
        pairs = [value for value in values if abs(value.real) < _SIMULTANEOUS * value.imag]
        if len(pairs) != 1:
            return []
        (pair,) = pairs
        real = min(values, key=abs)
        before, after = (
            min(self._spectrum(end), key=lambda value: abs(value - pair)) for end in (segment.first, segment.last)
        )
        band = self._kind.rounding * max(map(abs, values))
        if abs(real) > _SIMULTANEOUS * pair.imag or (before.real > band) == (after.real > band):
            return []
        steady = Change.FOLD if turning and not segment.meets_branch else Change.BRANCHING
        return [SpecialPoint(steady, solution, real), SpecialPoint(Change.OSCILLATION, solution, pair)]

    def _is_far_from_folding(self, segment: Segment) -> bool:
        if self._kind.is_equilibrium or segment.meets_branch:
            return False
        sizes = np.abs([self._spectrum(segment.first), self._spectrum(segment.last)])
        return bool(((sizes > _REMOTE) | (sizes < 1 / _REMOTE)).all())

    def _locate(self, segment: Segment, rank: int | None, turning: bool) -> tuple[Point, SpecialPoint | None]:
        """The solution where the multiplier of this `rank` is neutral, or with None where the branch turns back."""
        kind = self._kind
        root = segment.singular_root if segment.meets_branch else partial(segment.root, negligible=kind.noise)
        ends = np.array([self._spectrum(segment.first), self._spectrum(segment.last)])
        if rank is None:
            solution = root(lambda solution: heading(solution)[-1]).solution
            values = self._spectrum(solution)
            value = values[np.abs(values - kind.steady_value).argmin()]
        else:
            # From a stretch that is neutral throughout, as in a map that keeps areas, the growth never passes 0.
            level = 0.0 if kind.growth(ends[:, rank]).min() < 0 else float(kind.neutral_band(ends).max())
            solution = root(lambda solution: kind.growth(self._spectrum(solution))[rank] - level).solution
            value = self._spectrum(solution)[rank]

        magnitude = kind.magnitude(ends).max()
        if abs(kind.growth(value)) > kind.jump * magnitude:
            return solution, None
        if abs(value.imag) > (_COMPLEX_EIGENVALUE if kind.is_equilibrium else _COMPLEX_MULTIPLIER) * magnitude:
            change = Change.OSCILLATION
        elif not kind.is_equilibrium and value.real < 0:
            change = Change.FLIP
        else:
            change = Change.FOLD if turning and not segment.meets_branch else Change.BRANCHING
        return solution, SpecialPoint(change, solution, complex(value))
