"""Judging orbits that have not settled on a cycle: chaos, an invariant curve, or too little evidence.

Orbits are grouped by the set that they are on, and each set is named by what its `witnesses` do.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...dynamics.orbits import Orbits
from ...kernels.jit import filling
from ..exponents import Growth
from . import limit_sets, tolerances
from .budget import Budget
from .clouds import glimpse, interleaved, link_clouds, sample_cloud, widths
from .grouping import cloud_leaders, enclosing_clouds, retraces
from .limit_sets import CHAOTIC, QUASIPERIODIC, UNSETTLED, LimitSets
from .linear import generic_basis
from .witnesses import WitnessRuns, choose_witnesses, follow_witnesses

_ODD_SHARES = (0.382, 0.707)  # of the measurement, and in no simple ratio to it
_DRIFT_STEPS = 64  # of a cloud, that are compared to see whether it moves one way


class Judged(NamedTuple):
    sets: LimitSets
    label: np.ndarray  # for each orbit, its position in `sets`
    was_transient: np.ndarray  # the orbits whose set was a transient, in that a witness left it for a cycle


def _is_drifting(clouds: np.ndarray) -> np.ndarray:
    """(orbit, state): whether it moves one way only, as on the way to somewhere."""
    stride = max(1, clouds.shape[1] // _DRIFT_STEPS) | 1  # odd, so that a state which alternates is seen to
    drifting = np.empty((len(clouds), clouds.shape[2]), bool)
    _find_drifts(clouds, stride, drifting)
    return drifting


@filling
def _find_drifts(clouds: np.ndarray, stride: int, drifting: np.ndarray) -> None:
    orbits, samples, size = clouds.shape
    for orbit in range(orbits):
        for k in range(size):
            never_falls = never_rises = True
            at = 0
            while at + stride < samples and (never_falls or never_rises):
                step = clouds[orbit, at + stride, k] - clouds[orbit, at, k]
                never_falls &= step >= 0
                never_rises &= step <= 0
                at += stride
            has_moved = abs(clouds[orbit, at, k] - clouds[orbit, 0, k]) > tolerances.LEAST_DRIFT
            drifting[orbit, k] = has_moved and (never_falls or never_rises)


def _drifting_sets(orbits: Orbits, drifting: np.ndarray, clouds: np.ndarray) -> LimitSets:
    """Each of these orbits as an unsettled set of its own. No exponent would change that."""
    sets = LimitSets.blank(orbits)
    first_half, second_half = np.abs(np.diff(clouds[:, [0, clouds.shape[1] // 2, -1]], axis=1)).swapaxes(0, 1)
    reach = np.minimum(1, orbits.system.structure.ranges / orbits.system.sizes)
    is_far = np.abs(clouds[:, -1]) > np.maximum(tolerances.FAR_OUT * reach, np.abs(clouds[:, 0]))
    is_unslowed = second_half > tolerances.UNSLOWED * first_half
    sets.doubt[(drifting & is_far & is_unslowed).any(axis=1)] = limit_sets.GROWING
    return sets


def _all_of(family: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.bincount(family, ~truth) == 0


def _any_of(family: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.bincount(family, truth) > 0


def _pooled_sets(runs: WitnessRuns, family: np.ndarray, stays: np.ndarray) -> tuple[LimitSets, np.ndarray]:
    """A set for each family of witnesses, with the mean exponents of those that stayed. Also the one that it is on."""
    count = np.bincount(family)
    is_counted = stays | ~_any_of(family, stays)[family]
    by_family = np.lexsort((~is_counted, family))  # in each, those that are counted come first
    representative = by_family[np.cumsum(count) - count]
    counted = np.bincount(family, is_counted)
    sets = LimitSets.blank(runs.orbits[representative])
    sets.orbits.bury(runs.vanishing[representative])
    for k in range(runs.growth.exponents.shape[1]):
        sets.exponents[:, k] = np.bincount(family, np.where(is_counted, runs.growth.exponents[:, k], 0)) / counted
        sets.errors[:, k] = (
            np.sqrt(np.bincount(family, np.where(is_counted, runs.growth.errors[:, k] ** 2, 0))) / counted
        )
    return sets, representative


def _traces_a_curve(first: np.ndarray, own: np.ndarray, runs: WitnessRuns, stays: np.ndarray) -> np.ndarray:
    """Whether each witness kept its extent, and later went over its `own` one of the `first` clouds again."""
    then = widths(first)[own]
    now = widths(runs.cloud)
    is_steady = np.abs(now - then).max(axis=1) < tolerances.STEADY_EXTENT * then.max(axis=1)
    is_calm = runs.growth.exponents[:, 0] * runs.growth.duration < tolerances.MOST_GROWTH_ON_CURVE
    traces = stays & is_steady & is_calm
    traces[traces] = retraces(first, own, runs.cloud, np.flatnonzero(traces), strictly=False)
    return traces


def _is_whole_curve(orbits: Orbits, first: np.ndarray, budget: Budget) -> np.ndarray:
    """A second look at curves that share a cell.

    Near a resonance a cloud is a row of dashes that drift along one curve, and two rows can each be back on their own
    dashes by chance.
    """
    whole = np.ones(len(orbits), bool)
    every = np.arange(len(orbits))
    for share in _ODD_SHARES if len(orbits) else ():
        orbits.advance(budget.periods(int(share * budget.spans.measure), orbits.cell))
        later, _ = sample_cloud(orbits, budget.spans.cloud, budget.spans.spread)
        whole &= retraces(first, every, later, every, strictly=True)
    return whole


def _name_sets(
    sets: LimitSets, growth: Growth, periods: np.ndarray, is_sustained: np.ndarray, is_closed: np.ndarray
) -> None:
    """Set each kind, or else the reason for doubt, from the exponents. `growth` is that of each set's own orbit."""
    system = sets.system
    measured = growth.exponents.shape[1]
    if system.size - len(system.conserved) < system.kind.least_dimension_for_chaos:
        return
    # Leave out the zeros that a flow's direction and conserved totals bring.
    trivial = len(system.conserved) + system.kind.neutral_directions
    kept = np.sort(np.argsort(np.abs(sets.exponents[:, :measured]), axis=1, kind="stable")[:, trivial:], axis=1)
    efolds = np.take_along_axis(sets.exponents, kept, 1) * growth.duration[:, None]
    leading = efolds[:, 0]
    noise = tolerances.STANDARD_ERRORS * np.take_along_axis(sets.errors, kept, 1)[:, 0] * growth.duration

    is_growing = leading > np.maximum(tolerances.BOUNDED_GROWTH, noise)
    is_flat = np.abs(leading) < np.clip(noise, tolerances.SURELY_NO_GROWTH, tolerances.MOST_GROWTH_FOR_ZERO)
    is_zero = is_flat & (periods >= tolerances.LEAST_PERIODS_FOR_ZERO) & (noise < tolerances.MOST_NOISE_FOR_ZERO)
    is_attracting = (efolds[:, 1:] < -tolerances.LEAST_ATTRACTION).all(axis=1)
    # Where volumes are kept, nothing attracts. A flow may keep them in other coordinates, and so only within bounds.
    most_slack = tolerances.BOUNDED_GROWTH if system.kind.is_continuous else 0.0
    slack = np.clip(tolerances.KEPT_VOLUME_SLACK * leading, 0, most_slack)
    is_whole_spectrum = measured == system.size and kept.shape[1] > 1
    keeps_volume = is_whole_spectrum & (np.abs(growth.volume) < tolerances.KEPT_VOLUME + slack)

    sets.kind[is_sustained & is_growing] = CHAOTIC
    sets.kind[is_closed & is_zero & is_attracting] = QUASIPERIODIC
    sets.kind[keeps_volume] = UNSETTLED
    sets.doubt[(is_sustained | is_closed) & (leading > -tolerances.BOUNDED_GROWTH)] = limit_sets.EXPONENT_UNCLEAR
    sets.doubt[is_closed & is_zero & ~is_attracting] = limit_sets.MANY_FREQUENCIES
    sets.doubt[keeps_volume] = limit_sets.CONSERVATIVE


def _repeats(clouds: np.ndarray) -> np.ndarray:
    """Whether most of each cloud's points occur again in it."""
    heights = np.sort(clouds @ generic_basis(clouds.shape[2])[0], axis=1)
    return (np.diff(heights, axis=1) < tolerances.REPEATING).mean(axis=1) > tolerances.REPEATING_SHARE


def is_symmetric(states: np.ndarray) -> np.ndarray:
    """Whether two of each orbit's states are exactly equal, and not 0."""
    ordered = np.sort(states, axis=1)
    return ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != 0)).any(axis=1)


def _judge_recurrent(orbits: Orbits, clouds: np.ndarray, budget: Budget) -> Judged:
    """Group the orbits by their clouds, follow witnesses of each group, and name the sets by what those did.

    Groups between which a witness moved are one set. All the witnesses of a set are its *family*.
    """
    leaders, group = np.unique(cloud_leaders(orbits.cell, clouds), return_inverse=True)
    first = clouds[leaders]
    witnesses, own = choose_witnesses(orbits, group, leaders, budget.spans.witnesses)
    runs = follow_witnesses(witnesses, budget)

    set_of_group, stays = link_clouds(orbits.cell[leaders], first, runs.cloud, own)
    family = set_of_group[own]
    found_cycle = np.isin(np.arange(len(own)), runs.cycles.converging)
    stays &= (runs.orbits.status == 0) & ~found_cycle & ~runs.is_invaded
    count = np.bincount(family)
    stayed = np.bincount(family, stays)
    sets, representative = _pooled_sets(runs, family, stays)

    is_sustained = stayed >= tolerances.LEAST_STAYING * count
    is_closed = _all_of(family, _traces_a_curve(first, own, runs, stays))
    shares_cell = np.flatnonzero(is_closed & (np.bincount(sets.cell, is_closed)[sets.cell] > 1))
    group_of_set = own[representative]
    is_closed[shares_cell] = _is_whole_curve(sets.orbits[shares_cell], first[group_of_set[shares_cell]], budget)
    growth = Growth._make(part[representative] for part in runs.growth)
    _name_sets(sets, growth, budget.periods(budget.spans.measure, sets.cell), is_sustained, is_closed)

    is_expanding = runs.growth.exponents[:, 0] > 0
    is_mixed = (sets.kind == CHAOTIC) & _any_of(family, stays & ~is_expanding)
    sets.kind[is_mixed] = UNSETTLED
    sets.doubt[runs.is_invaded[representative]] = limit_sets.INVADING
    named = np.flatnonzero(sets.kind != UNSETTLED)
    sets.kind[named[_repeats(runs.cloud[representative[named]])]] = UNSETTLED
    # An orbit can lie exactly on an unstable cycle or in an unstable symmetry, where no waiting would move it.
    is_left = (sets.kind == UNSETTLED) & ~is_sustained
    is_held = is_left[set_of_group]
    is_held[is_held] = _repeats(first[is_held]) | is_symmetric(orbits.state[leaders[is_held]])
    sets.doubt[is_left & _all_of(set_of_group, is_held)] = limit_sets.REPELLING

    leaking = (sets.kind == CHAOTIC) & (stayed < count)
    watched = 2 * growth.duration  # the clouds and the last window take about as long as the measurement
    sets.lifetime[leaking] = watched[leaking] / np.log(count[leaking] / stayed[leaking])
    was_transient = (sets.kind == UNSETTLED) & _any_of(family, found_cycle)
    return Judged(
        sets.joined(runs.cycles.cycles), label=set_of_group[group], was_transient=was_transient[set_of_group[group]]
    )


def _kept(clouds: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Mostly all are, and then they need no copy."""
    return clouds if is_kept.all() else clouds[is_kept]


def _judge_by_clouds(orbits: Orbits, clouds: np.ndarray, budget: Budget) -> Judged:
    drifting = _is_drifting(clouds)
    on_the_way = drifting.any(axis=1) | (orbits.status != 0)
    sets = _drifting_sets(orbits[on_the_way], drifting[on_the_way], clouds[on_the_way])
    label = np.cumsum(on_the_way) - 1
    was_transient = np.zeros(len(orbits), bool)
    if not on_the_way.all():
        judged = _judge_recurrent(orbits[~on_the_way], _kept(clouds, ~on_the_way), budget)
        label[~on_the_way] = len(sets) + judged.label
        was_transient[~on_the_way] = judged.was_transient
        sets = sets.joined(judged.sets)
    return Judged(sets, label, was_transient)


def _clouds_of(orbits: Orbits, chosen: np.ndarray, budget: Budget) -> np.ndarray:
    """The clouds of some of the orbits, which advance in place."""
    with orbits.part(chosen) as some:
        return sample_cloud(some, budget.spans.cloud, budget.spans.spread)[0]


def clouds_holding(orbits: Orbits, cloud_cell: np.ndarray, clouds: np.ndarray) -> np.ndarray:
    """For each orbit the position of a cloud in its cell that a few samples of it lie in, or −1.

    Both are sorted by cell. An orbit that drifts lies in no cloud, and a cloud that drifts holds no orbit.
    """
    glimpses = glimpse(orbits)
    is_recurrent = np.logical_not(_is_drifting(clouds).any(axis=1))
    enclosing = enclosing_clouds(orbits.cell, glimpses, cloud_cell[is_recurrent], _kept(clouds, is_recurrent))
    targets = np.append(np.flatnonzero(is_recurrent), -1)[enclosing]
    return np.where(_is_drifting(glimpses).any(axis=1) | (orbits.status != 0), -1, targets)


def judge_aperiodic(orbits: Orbits, budget: Budget) -> Judged:
    """Name the sets that running orbits, sorted by cell, are on. Some advance in place while they are sampled.

    A curve counts only if every witness stays on it. A chaotic set counts if most do, and is given a
    lifetime if any left: a saddle that holds orbits for so long shapes what is seen as an attractor would.
    Witnesses that reach a long cycle add that cycle to the sets.

    The first orbits of each cell get whole clouds. Any other that lies in one of those shares its label.
    """
    position = np.arange(len(orbits))
    is_first = position - np.searchsorted(orbits.cell, orbits.cell) < budget.spans.witnesses
    first = position[is_first]
    others = position[~is_first]
    clouds = _clouds_of(orbits, first, budget)
    representative = position.copy()
    if len(others):
        targets = clouds_holding(orbits[others], orbits.cell[first], clouds)
        is_held = (targets >= 0) & (orbits.status[first[targets]] == 0)
        representative[others[is_held]] = first[targets[is_held]]
        if len(apart := others[~is_held]):
            clouds = interleaved(clouds, _clouds_of(orbits, apart, budget), np.argsort(np.concatenate([first, apart])))
    representatives, own = np.unique(representative, return_inverse=True)
    judged = _judge_by_clouds(orbits[representatives], clouds, budget)
    return Judged(judged.sets, label=judged.label[own], was_transient=judged.was_transient[own])
