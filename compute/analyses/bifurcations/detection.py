"""Finding the bifurcations on a smooth run of stations.

The test functions are the sorted growth rates of the multipliers. Unlike determinants they do not overflow, and they
do not vanish at a neutral saddle. A segment in which several things change is halved until each part has one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.newton import CROSSING_STEP
from ...kernels.shooting import FLOW
from .charts import heading
from .problem import Problem
from .segments import Segment
from .spectra import growth_of, is_stable, neutral_band, spectrum, steady_value

# The last two are ends of a branch: on a cycle of half its period, and on a cycle that lies on a face.
FOLD, BRANCHING, FLIP, OSCILLATION, BORDER_COLLISION, HALVING, LANDING = range(7)


class Finding(NamedTuple):
    """A special station of one of the kinds above, with its critical multiplier or eigenvalue."""

    kind: int
    station: np.void
    value: complex = 0j


class Run(NamedTuple):
    stations: np.ndarray
    stable: np.ndarray
    findings: list[Finding]


def _signatures(problem: Problem, stations: np.ndarray) -> np.ndarray:
    """For each station: how many directions grow, the parities of the real ones by sign, its heading, its stability."""
    values = spectrum(problem, stations)
    growing = growth_of(problem, values) > neutral_band(problem, values)
    real = growing & (values.imag == 0)
    parities = [(real & (sign * values.real > 0)).sum(axis=1) % 2 for sign in (1, -1)]
    return np.column_stack([growing.sum(axis=1), *parities, stations["tangent"][:, -1] > 0, is_stable(problem, values)])


def examine(problem: Problem, stations: np.ndarray) -> Run:
    """The stations with their special points put in, twice where stability changes there."""
    signatures = _signatures(problem, stations)
    stable = signatures[:, -1].astype(bool)
    parts, done = [], 0
    for index in np.flatnonzero((signatures[1:, :-1] != signatures[:-1, :-1]).any(axis=1)):
        parts.append(Run(stations[done : index + 1], stable[done : index + 1], []))
        parts.append(_inside(Segment(problem, stations[index], stations[index + 1]), *signatures[index : index + 2]))
        done = int(index) + 1
    return joined(problem, [*parts, Run(stations[done:], stable[done:], [])])


def joined(problem: Problem, runs: list[Run]) -> Run:
    return Run(
        problem.stack(*(run.stations for run in runs)),
        np.concatenate([run.stable for run in runs]),
        [finding for run in runs for finding in run.findings],
    )


def single(problem: Problem, station: np.void, stable: bool, *findings: Finding) -> Run:
    return Run(problem.stack(station), np.array([stable], dtype=bool), list(findings))


def _inside(segment: Segment, before: np.ndarray, after: np.ndarray) -> Run:
    """What lies strictly between the ends of a segment that have these signatures."""
    problem = segment.problem
    count, steady, flipping, turning = np.abs(after - before)[:-1]
    if not (count or steady or flipping or turning) or not segment.length:
        return Run(problem.stack(), np.empty(0, dtype=bool), [])
    lone = (count, steady, flipping) in ((1, 1, 0), (0, 0, 0)) or (
        not turning and (count, steady, flipping) in ((1, 0, 1), (2, 0, 0))
    )
    if lone:
        station, finding = _locate(segment, min(before[0], after[0]) if count else None, bool(turning))
        lone = count < 2 or (finding is not None and finding.kind == OSCILLATION)
    middle = None if lone or segment.length < (2 * CROSSING_STEP if segment.meets_branch else 1e-7) else segment.at(0.5)
    if middle is not None:
        halfway = _signatures(problem, problem.stack(middle))[0]
        earlier = _inside(Segment(problem, segment.first, middle), before, halfway)
        later = _inside(Segment(problem, middle, segment.last), halfway, after)
        return joined(problem, [earlier, single(problem, middle, halfway[-1]), later])
    if not lone:
        station, finding = _locate(segment, min(before[0], after[0]) if count else None, bool(turning))
    sides = [before[-1]] if before[-1] == after[-1] else [before[-1], after[-1]]
    return Run(problem.stack(*[station] * len(sides)), np.array(sides, dtype=bool), [finding] if finding else [])


def _locate(segment: Segment, rank: int | None, turning: bool) -> tuple[np.void, Finding | None]:
    """The station where the multiplier of this `rank` is neutral, or with None where the branch turns back."""
    problem, steady = segment.problem, steady_value(segment.problem)
    root = segment.singular_root if segment.meets_branch else segment.root
    ends = spectrum(problem, problem.stack(segment.first, segment.last))
    if rank is None:
        station = root(lambda station: heading(station)[-1]).station
        values = spectrum(problem, station)
        value = values[np.abs(values - steady).argmin()]
    else:
        # From a stretch that is neutral throughout, as in a map that keeps areas, the growth never passes through 0.
        band = float(neutral_band(problem, ends).max())
        level = 0.0 if growth_of(problem, ends[:, rank]).min() < 0 else band
        station = root(lambda station: growth_of(problem, spectrum(problem, station))[rank] - level).station
        value = spectrum(problem, station)[rank]
    size = max(np.abs(ends).max(), 1e-300) if problem.kind == FLOW else 1.0
    if abs(growth_of(problem, value)) > 1e-6 * size:
        return station, None  # the multiplier jumped, so this is no smooth bifurcation
    if abs(value.imag) > (1e-9 * size if problem.kind == FLOW else 1e-5):
        kind = OSCILLATION
    elif problem.kind != FLOW and value.real < 0:
        kind = FLIP
    else:
        kind = FOLD if turning and not segment.meets_branch else BRANCHING
    return station, Finding(kind, station, complex(value))
