"""A census in every column along one parameter, with each attractor followed for as long as it exists."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ...models import Model
from ..common.arguments import Axis, long_run_model
from ..common.caching import cached_property
from ..common.execution import parallel_map, spare_threads
from ..common.outcomes import OUTCOMES, OUTSIDE_DOMAIN, UNDECIDED
from ..common.results import Stage
from ..dynamics.orbits import Orbits
from .accuracy import checked_system
from .census.budget import Budget
from .census.describe import describe
from .census.limit_sets import CYCLE, UNSETTLED, LimitSets
from .census.search import find_endings, leaders_among
from .census.settling_time import with_equilibria
from .census.tolerances import LEAST_PERIODS_FOR_ZERO
from .long_steps import with_long_steps
from .starts import reseeded, seeded
from .tracking import are_unrelated, track

_PREVIEW_COLUMNS = 72  # of which some may be left out
_HURRIED_COLUMNS = 32
_PREVIEW_THINNING = 4  # it has one start for so many of a whole scan
_MOST_PART = 1200  # for memory's sake; each part ends with a few slow orbits in mostly empty lanes
_RUN = 8  # neighbouring columns that stay in one part, as their orbits step well together
_PREVIEW_DONE = 0.05  # the share of the work that is done by then
_BEFORE_CARRYING = 0.9
_REACH = 6  # columns by which an attractor is first carried past the end of its track
_MOST_REACH = 48
_ROUNDS = 12  # of carrying
_UNSEEN_SHARE = 0.02  # of the columns, for which an attractor may be missing and still be the same
_SEED = 1e-9  # of its size: where a state that has died out starts in another column
_MOST_UNSETTLED = 3  # kept in one column, to be drawn
_DESCRIBING = ("kind", "outlines", "disease_free", "extinct", "weight")


@dataclass(frozen=True, eq=False)
class ParameterScan:
    """The sets found so far, sorted by column (their `cell`), with an entry for each in the arrays that follow."""

    budget: Budget
    sets: LimitSets
    kind: np.ndarray  # positions in KINDS
    outlines: np.ndarray
    disease_free: np.ndarray
    extinct: np.ndarray
    weight: np.ndarray  # how many of its column's even starts reach it
    others: np.ndarray  # (column, outcome): the even starts with each of OUTCOMES, but for those on unsettled sets
    computed: np.ndarray  # (column)

    def tracks(self) -> np.ndarray:
        """For each set a number that it shares with itself in other columns, or UNDECIDED."""
        return self._tracks.copy()

    @cached_property
    def _tracks(self) -> np.ndarray:
        settled = self.sets.kind != UNSETTLED
        numbers = np.full(len(self.sets), UNDECIDED)
        memory = max(2, int(_UNSEEN_SHARE * len(self.computed)), 2 * len(self.computed) // max(1, self.computed.sum()))
        numbers[settled] = track(self.sets.cell[settled], self.outlines[settled], self.sets.period[settled], memory)
        return numbers

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the even starts in the domain: each set's share, and each other outcome's (column, outcome)."""
        others = self.others.copy()
        unsettled = self.sets.kind == UNSETTLED
        outside = others[:, list(OUTCOMES).index(OUTSIDE_DOMAIN)].copy()
        inside = others.sum(axis=1) - outside + np.bincount(self.sets.cell, self.weight, len(others))
        others[:, list(OUTCOMES).index(OUTSIDE_DOMAIN)] = (inside == 0) & self.computed
        others[:, list(OUTCOMES).index(UNDECIDED)] += np.bincount(self.sets.cell, self.weight * unsettled, len(others))
        inside = np.maximum(inside, 1)
        return np.where(unsettled, 0, self.weight) / inside[self.sets.cell], others / inside[:, None]

    def counts(self) -> np.ndarray:
        """The number of attractors in each column."""
        return np.bincount(self.sets.cell, self.sets.kind != UNSETTLED, len(self.computed))

    def _taken(self, chosen: np.ndarray) -> ParameterScan:
        parts = {name: getattr(self, name)[chosen] for name in ("sets", *_DESCRIBING)}
        return replace(self, **parts)

    def joined(self, other: ParameterScan) -> ParameterScan:
        """This scan, with the other's sets and outcomes added."""
        both = ParameterScan(
            budget=self.budget,
            sets=self.sets.joined(other.sets),
            **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _DESCRIBING},
            others=self.others + other.others,
            computed=self.computed | other.computed,
        )
        return both._taken(np.argsort(both.sets.cell, kind="stable"))

    def without(self, columns: np.ndarray) -> ParameterScan:
        """This scan as if the columns that are marked had not been computed."""
        kept = self._taken(~columns[self.sets.cell])
        return replace(kept, others=self.others * ~columns[:, None], computed=self.computed & ~columns)


def _described(sets: LimitSets, budget: Budget) -> ParameterScan:
    """A scan that holds these sets, which no even start has reached."""
    system = budget.system
    described = describe(sets, budget, budget.spans.described)
    return ParameterScan(
        budget=budget,
        sets=sets,
        kind=described.kind,
        outlines=described.outline(system.size),
        disease_free=described.is_gone(system.model, system.model.prevalence),
        extinct=described.is_extinct(system.model),
        weight=np.zeros(len(sets)),
        others=np.zeros((len(system), len(OUTCOMES))),
        computed=np.zeros(len(system), bool),
    )


def _begun_at_given_step(orbits: Orbits, budget: Budget) -> tuple[Orbits, Budget]:
    """Orbits that have spent half of their first wait without long steps, and what is left of their budget.

    Which small basin a start falls into depends on the last digits of its first outbreaks. This way it is the one that
    a time series from that start shows.
    """
    system = budget.system
    if system.leap == 1:
        return orbits, budget
    first, *later = budget.spans.checkpoints
    spent = first.wait // 2
    begun = orbits.precisely().advance(budget.periods(spent, orbits.cell)).plainly()
    left = replace(budget.spans, checkpoints=(first._replace(wait=first.wait - spent), *later))
    return begun, replace(budget, spans=left)


def _census_of(columns: np.ndarray, budget: Budget, is_preview: bool) -> ParameterScan:
    """Each of these columns from its own starts, so that its result does not depend on any other."""
    system = budget.system
    orbits, even = seeded(system, columns, budget.spans.starts, budget.spans.scouts, varying=True)
    orbits, even = with_equilibria(orbits, even)
    if is_preview:
        seen = find_endings(orbits, budget, most_rounds=1)
    else:
        seen = find_endings(*_begun_at_given_step(orbits, budget))
    unsettled = seen.sets.kind == UNSETTLED
    rank = np.cumsum(unsettled) - np.append(0, np.cumsum(unsettled))[np.searchsorted(seen.sets.cell, seen.sets.cell)]
    kept = ~unsettled | (rank <= _MOST_UNSETTLED)
    label = np.where(seen.of_orbits(~kept, False), UNDECIDED, seen.label)[even]
    cell = orbits.cell[even]
    return replace(
        _described(seen.sets[kept], budget),
        weight=np.bincount(label[label >= 0], minlength=len(seen.sets))[kept].astype(float),
        others=np.stack([np.bincount(cell, label == code, len(system)) for code in OUTCOMES], axis=1),
        computed=np.bincount(columns, minlength=len(system)) > 0,
    )


def _in_parts(compute: Callable[[np.ndarray], ParameterScan], columns: np.ndarray, budget: Budget) -> ParameterScan:
    """Share columns among the threads. Each part gets some from every stretch."""
    worth_a_thread = len(columns) // budget.system.kind.workload.columns_per_thread
    parts = max(min(spare_threads(), worth_a_thread), -(-len(columns) // _MOST_PART))
    run = max(1, min(_RUN, len(columns) // parts))
    part = np.arange(len(columns)) // run % parts
    return reduce(ParameterScan.joined, parallel_map(compute, [columns[part == k] for k in range(parts)]))


def _examine(columns: np.ndarray, budget: Budget, is_preview: bool = False) -> ParameterScan:
    return _in_parts(lambda some: _census_of(some, budget, is_preview), columns, budget)


def _loose_ends(scan: ParameterScan, side: int) -> np.ndarray:
    """The attractors whose track stops on this side, or goes on with what may be a look-alike in their place."""
    numbers = scan.tracks()
    cell = scan.sets.cell
    periods = scan.sets.period
    tracked = np.flatnonzero(numbers >= 0)
    if not len(tracked):
        return tracked
    keys = numbers[tracked] * (len(scan.computed) + 2) + cell[tracked]
    order = np.argsort(keys)

    def period_at(distance: int) -> np.ndarray:
        """That of each attractor's own track so many columns on, or −1 if it is not there."""
        found = order[np.searchsorted(keys, keys + distance * side, sorter=order) % len(keys)]
        return np.where(keys[found] == keys + distance * side, periods[tracked[found]], -1)

    own = periods[tracked]
    beside = period_at(1)
    is_loose = (beside == -1) | are_unrelated(own, beside) | (np.isnan(beside) & (own == period_at(2)))
    return tracked[is_loose]


def _new_attractors(seeds: Orbits, scan: ParameterScan) -> ParameterScan:
    """Those that the seeds reach, and that their columns lack."""
    known = scan.sets[np.isin(scan.sets.cell, seeds.cell)]
    # A seed starts on its attractor, so it only needs further rounds where a curve takes those to be told.
    most_rounds = 1 if scan.budget.spans.measure >= LEAST_PERIODS_FOR_ZERO else math.inf
    found = find_endings(seeds, scan.budget.with_one_checkpoint(), most_rounds, known).sets
    found = found[found.kind != UNSETTLED]
    rivals = known[(known.kind == CYCLE) | np.isin(known.cell, found.cell[found.kind != CYCLE])]
    leaders = leaders_among(rivals.joined(found), scan.budget.longer(1))
    return _described(found[leaders[len(rivals) :] >= len(rivals)], scan.budget)


def _extended(scan: ParameterScan, tried: np.ndarray, reach: int) -> ParameterScan | None:
    """Carry attractors past the ends of their tracks, where their basins may just have been too small to hit.

    `tried` (side, set's column) notes from where that has been done. Returns None if it brings nothing.
    """
    cell = scan.sets.cell
    sources = []
    targets = []
    for is_tried, side in zip(tried, (-1, 1), strict=True):
        ends = _loose_ends(scan, side)
        ends = ends[~is_tried[cell[ends]]]
        is_tried[cell[ends]] = True
        sources.append(ends.repeat(reach))
        targets.append(np.add.outer(cell[ends], side * np.arange(1, reach + 1)).ravel())
    source = np.concatenate(sources)
    target = np.concatenate(targets)
    within = np.flatnonzero((target >= 0) & (target < len(scan.computed)))
    if not len(within):
        return None
    within = within[np.argsort(target[within], kind="stable")]
    seeds = reseeded(scan.sets.orbits[source[within]], _SEED, target[within])
    columns = np.unique(seeds.cell)
    new = _in_parts(lambda some: _new_attractors(seeds[np.isin(seeds.cell, some)], scan), columns, scan.budget)
    return scan.joined(new) if len(new.sets) else None


def _completed(scan: ParameterScan) -> ParameterScan:
    tried = np.zeros((2, len(scan.computed)), bool)
    for round_ in range(_ROUNDS):
        longer = _extended(scan, tried, reach=min(_REACH * 2**round_, _MOST_REACH))
        if longer is None:
            break
        scan = longer
    return scan


def _budget_for(model: Model, axis: Axis, columns: int, effort: int, transient: float) -> Budget:
    model = long_run_model(model, "The census of attractors")
    system = checked_system(model, {axis.name: np.linspace(axis.low, axis.high, columns)})
    return replace(Budget.for_scan(with_long_steps(system), effort), transient=transient)


def whole_scan(model: Model, axis: Axis, columns: int, effort: int = 1, transient: float = 0) -> ParameterScan:
    """A census in each column, after which attractors are carried into the neighbouring columns that lack them."""
    return _completed(_examine(np.arange(columns), _budget_for(model, axis, columns, effort, transient)))


def _preview(budget: Budget) -> ParameterScan:
    """A scan from a few starts. Columns that need further rounds are left out, so nothing in it is unsure."""
    spans = replace(budget.with_one_checkpoint().spans, starts=budget.spans.starts // _PREVIEW_THINNING, scouts=0)
    scan = _examine(np.arange(len(budget.system)), replace(budget, spans=spans), is_preview=True)
    return scan.without(np.bincount(scan.sets.cell, scan.sets.kind == UNSETTLED, len(scan.computed)) > 0)


def scan_stages(
    model: Model, axis: Axis, columns: int, effort: int = 1, is_hurried: bool = False
) -> Iterator[Stage[ParameterScan]]:
    """A preview with fewer columns of its own, and then ever more of the columns of `whole_scan`."""
    previewed = min(columns, _HURRIED_COLUMNS if is_hurried else _PREVIEW_COLUMNS)
    preview = _preview(_budget_for(model, axis, previewed, effort, transient=0))
    if preview.computed.any():
        yield Stage(preview, _PREVIEW_DONE)
    budget = _budget_for(model, axis, columns, effort, transient=0)
    batches = -(-columns // budget.system.kind.workload.columns_per_batch)
    scan = _described(LimitSets.none(budget.system), budget)
    for batch in range(batches):
        scan = scan.joined(_examine(np.arange(batch, columns, batches), budget))
        if batches > 1:  # after a single one, carrying takes no longer than drawing would
            yield Stage(scan, _BEFORE_CARRYING * scan.computed.mean())
    yield Stage(_completed(scan))
