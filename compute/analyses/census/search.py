"""Where each of many orbits ends, with no attractor known beforehand. One set of parameters or many, alike."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...common.outcomes import DIVERGED, NEUTRAL, OUTSIDE_DOMAIN, UNDECIDED
from ...dynamics.orbits import Duration, Orbits
from .aperiodic import Judged, clouds_holding, is_symmetric, judge_aperiodic
from .budget import Budget
from .clouds import sample_cloud
from .cycles import confirm_cycles, cycles_holding
from .grouping import cloud_leaders
from .limit_sets import (
    CYCLE,
    EXPONENT_UNCLEAR,
    MAY_SETTLE,
    QUASIPERIODIC,
    REPELLING,
    STILL_MOVING,
    UNSETTLED,
    LimitSets,
)
from .tolerances import LEAST_PERIODS_FOR_ZERO, SURE_TO_LOCK
from .transients import transients_among

_FIRST_SHARE = 16  # of a wait, after which diverging orbits are dropped


class Endings(NamedTuple):
    sets: LimitSets  # sorted by cell; the UNSETTLED among them are no attractors
    label: np.ndarray  # for each orbit a position in `sets`, or the code of another outcome
    waited: np.ndarray  # for each orbit, the span after which it was labelled
    has_stalled: bool  # whether the integrator gave up on some orbit

    def of_orbits(self, values: np.ndarray, other: float) -> np.ndarray:
        """For each orbit its set's entry in `values`, or `other` if it has no set."""
        return np.append(values, other)[np.where(self.label >= 0, self.label, -1)]

    def useful_wait(self) -> int:
        """The span within which orbits reached attractors.

        The slowest are left out, as many as there are undecided orbits, which would be followed that long in vain.
        """
        outcomes = self.outcomes()
        longest_first = -np.sort(-self.waited[outcomes >= 0])
        undecided = (outcomes == UNDECIDED).sum()
        return int(longest_first[undecided:].max(initial=0))

    def outcomes(self) -> np.ndarray:
        """`label`, with UNDECIDED for the orbits on unsettled sets."""
        return np.where(self.of_orbits(self.sets.kind == UNSETTLED, False), UNDECIDED, self.label)


def _holds_a_cycle(sets: LimitSets, others: LimitSets, budget: Budget) -> np.ndarray:
    """Which sets are curves on which a long stable cycle lies. Their orbits lock onto it in the end, however slowly."""
    is_curve = sets.kind == QUASIPERIODIC
    is_long = (others.kind == CYCLE) & (others.returns > SURE_TO_LOCK)
    cycles = others.orbits[is_long & np.isin(others.cell, sets.cell[is_curve])]
    holds = np.zeros(len(sets), bool)
    if len(cycles):
        curves = np.flatnonzero(is_curve & np.isin(sets.cell, cycles.cell))
        curves = curves[np.argsort(sets.cell[curves], kind="stable")]
        clouds = long_clouds(sets.orbits[curves], budget)
        targets = clouds_holding(cycles[np.argsort(cycles.cell, kind="stable")], sets.cell[curves], clouds)
        holds[curves[targets[targets >= 0]]] = True
    return holds


def long_clouds(orbits: Orbits, budget: Budget) -> np.ndarray:
    """Clouds that cover a curve near a resonance too."""
    spans = budget.longer(1).spans
    return sample_cloud(orbits, spans.cloud, spans.spread)[0]


class _Search:
    """Orbits that are followed until each has a label."""

    def __init__(self, orbits: Orbits, budget: Budget, known: LimitSets):
        self.budget = budget
        self.known = known
        self.cell = orbits.cell
        self.label = np.full(len(orbits), UNDECIDED)
        self.sets = LimitSets.none(budget.system)
        self.running = orbits.copy()
        self.position = np.arange(len(orbits))  # of the running orbits among all
        self.last_chance = self.position[:0]  # the orbits that get no further round
        self.elapsed = 0
        self.waited = np.zeros(len(orbits), np.int64)
        self.has_stalled = False
        self.retire(np.zeros(len(orbits), bool))

    def retire(self, done: np.ndarray) -> None:
        """Stop following these of the running orbits, and any that have failed."""
        failed = self.running.conclude() < 0
        self.label[self.position[failed]] = self.running.status[failed]
        self.has_stalled |= bool((self.running.status == UNDECIDED).any())
        self.waited[self.position] = self.elapsed
        self._keep(~(done | failed))

    def _keep(self, going: np.ndarray) -> None:
        if not going.all():
            self.position = self.position[going]
            self.running = self.running[going]

    def _shed_diverging(self, wait: int) -> int:
        """Spend a little of a wait, and drop the orbits that diverge in it, often most. Returns the periods spent."""
        spent = int(self.budget.periods(wait).min()) // _FIRST_SHARE
        has_diverged = self.running.advance(spent).status == DIVERGED
        self.label[self.position[has_diverged]] = DIVERGED
        self._keep(~has_diverged)
        return spent

    def wait_for_cycles(self, wait: int, window: int | np.ndarray) -> None:
        """Wait, and then look for cycles in a window, which may be given for each running orbit."""
        if not len(self.running):
            return
        is_early_in_a_map = not self.elapsed and not self.budget.system.kind.is_continuous
        spent = self._shed_diverging(wait) if is_early_in_a_map else 0
        if not len(self.running):
            return
        self.running.advance(self.budget.periods(wait, self.running.cell) - spent)
        self.elapsed += wait + int(np.max(window))
        confirmed = confirm_cycles(self.running, window)
        self.label[self.position[confirmed.converging]] = len(self.sets) + confirmed.own_cycle
        self.label[self.position[confirmed.neutral]] = NEUTRAL
        self.sets = self.sets.joined(confirmed.cycles)
        self.retire(self.label[self.position] != UNDECIDED)

    def judge(self, rounds: int) -> None:
        """Label the running orbits by the sets that they are on, but for those that a longer round may settle."""
        budget = self.budget.longer(rounds)
        judged = judge_aperiodic(self.running, budget)
        sets = judged.sets
        is_transient = transients_among(sets, self._is_contested(judged), budget)
        is_transient |= _holds_a_cycle(sets, self.known.joined(self.sets).joined(sets), self.budget)
        sets.kind[is_transient] = UNSETTLED
        sets.doubt[is_transient] = STILL_MOVING
        goes_on = self._goes_on(sets, rounds)
        # One orbit's way out of a transient says nothing of another's, so each gets the time that the witnesses had.
        open_ = (goes_on | is_transient)[judged.label] | judged.was_transient
        self.label[self.position[~open_]] = len(self.sets) + judged.label[~open_]
        self.sets = self.sets.joined(sets)
        self.last_chance = self.position[open_ & ~goes_on[judged.label]]
        self.retire(~open_)

    def _goes_on(self, sets: LimitSets, rounds: int) -> np.ndarray:
        """Which sets get a further round: those in doubt, until they have had the time that their doubt calls for."""
        may_settle = (sets.kind == UNSETTLED) & np.isin(sets.doubt, MAY_SETTLE)
        if not rounds or not may_settle.any():
            return may_settle
        most_rounds = self.budget.rounds_to_reach(self.budget.slow_periods)[sets.cell]
        for_zero = self.budget.rounds_to_reach(LEAST_PERIODS_FOR_ZERO)[sets.cell]
        most_rounds = np.where(sets.doubt == EXPONENT_UNCLEAR, np.maximum(most_rounds, for_zero), most_rounds)
        return may_settle & (rounds < most_rounds)

    def catch_up(self, rounds: int) -> None:
        """Give the orbits that a round left open as much time as its witnesses had, with their clouds and windows."""
        self._retire_on_long_cycles()
        self.wait_for_cycles(2 * self.budget.longer(rounds).spans.measure, self._windows()[self.running.cell])
        self.leave_unsettled(np.isin(self.position, self.last_chance))

    def _retire_on_long_cycles(self) -> None:
        """Witnesses find cycles too long for the checkpoints' windows, which many orbits had reached by then."""
        is_long = (self.sets.kind == CYCLE) & (2 * self.sets.returns > self.budget.spans.checkpoints[-1].window)
        cycles = np.flatnonzero(is_long & np.isin(self.sets.cell, self.running.cell))
        if len(cycles):
            holder = cycles_holding(self.running, self.sets[cycles])
            self.label[self.position[holder >= 0]] = cycles[holder[holder >= 0]]
            self.retire(holder >= 0)

    def _windows(self) -> np.ndarray:
        """For each cell a window that shows the longest cycle found there. Only witnesses look for longer ones."""
        windows = np.full(len(self.budget.system), self.budget.spans.checkpoints[-1].window)
        cycles = self.sets.kind == CYCLE
        two_laps_and_more = 2 * (self.sets.returns[cycles] + 1)
        doublings = np.ceil(np.log2(two_laps_and_more))  # few lengths, so that many orbits run together
        np.maximum.at(windows, self.sets.cell[cycles], 2 ** doublings.astype(np.int64))
        return windows

    def drop_known(self) -> None:
        """Stop following the orbits that are on a known set without a period. They stay undecided."""
        targets = self.known.orbits[(self.known.kind != CYCLE) & np.isin(self.known.cell, self.running.cell)]
        if len(targets):
            self.retire(clouds_holding(self.running, targets.cell, long_clouds(targets, self.budget)) >= 0)

    def _is_contested(self, judged: Judged) -> np.ndarray:
        """Whether some start in each set's cell ended elsewhere."""
        cells = len(self.budget.system)
        ends = np.bincount(judged.sets.cell, minlength=cells) + np.bincount(self.known.cell, minlength=cells)
        has_ended = (self.label != UNDECIDED) & (self.label != OUTSIDE_DOMAIN)
        ends += np.bincount(self.cell[has_ended], minlength=cells)
        return ends[judged.sets.cell] > 1

    def leave_unsettled(self, chosen: np.ndarray) -> None:
        """Give up on these of the running orbits, each as an unsettled set of its own."""
        sets = LimitSets.blank(self.running[chosen])
        sets.doubt[is_symmetric(sets.orbits.state)] = REPELLING
        self.label[self.position[chosen]] = len(self.sets) + np.arange(len(sets))
        self.sets = self.sets.joined(sets)
        self.retire(chosen)


def find_endings(
    orbits: Orbits, budget: Budget, most_rounds: float = math.inf, known: LimitSets | None = None
) -> Endings:
    """Follow orbits, sorted by cell, to checkpoints. Those on a cycle retire, and the rest are judged by cloud.

    Orbits that are still unsettled go through longer rounds. After `most_rounds` of judging, each of the rest is left
    as an unsettled set of its own. Orbits that join a `known` set without a period are not judged again.
    """
    search = _Search(orbits, budget, LimitSets.none(budget.system) if known is None else known)
    if budget.transient:
        search.running.advance(Duration(budget.transient))
    for checkpoint in budget.spans.checkpoints:
        search.wait_for_cycles(checkpoint.wait, checkpoint.window)
    rounds = 0
    search.drop_known()
    while rounds < most_rounds and len(search.running):
        search.judge(rounds)
        if rounds + 1 < most_rounds:
            search.catch_up(rounds)
        rounds += 1
    search.leave_unsettled(np.ones(len(search.running), bool))
    endings = _once_each(search, budget)
    # Exactly at a bifurcation a few orbits rest on a neutral point while most still creep to it. That is no continuum.
    neutral, creeping = (np.bincount(orbits.cell, endings.outcomes() == code) for code in (NEUTRAL, UNDECIDED))
    endings.label[(endings.label == NEUTRAL) & (neutral < creeping)[orbits.cell]] = UNDECIDED
    return endings


def leaders_among(sets: LimitSets, budget: Budget) -> np.ndarray:
    """For each set the position of the first that is the same. Different rounds can each have found one."""
    leader = np.arange(len(sets))
    cycles = np.flatnonzero(sets.kind == CYCLE)
    leader[cycles] = cycles[sets[cycles].leaders()]
    others = np.flatnonzero((sets.kind != CYCLE) & (sets.kind != UNSETTLED))
    others = others[np.bincount(sets.cell[others])[sets.cell[others]] > 1]
    if len(others):
        others = others[np.argsort(sets.cell[others], kind="stable")]
        clouds = long_clouds(sets.orbits[others], budget)
        leader[others] = others[cloud_leaders(sets.cell[others], clouds)]
    return leader


def _relabel(label: np.ndarray, new: np.ndarray) -> None:
    """Replace each label that is the position of a set by that set's entry in `new`."""
    has_set = label >= 0
    label[has_set] = new[label[has_set]]


def _once_each(search: _Search, budget: Budget) -> Endings:
    sets = search.sets
    label = search.label
    leader = leaders_among(sets, budget)
    # An orbit that failed while it was a witness takes its set's outcome with it.
    outcome = np.where(sets.orbits.conclude() < 0, sets.orbits.status, leader)
    _relabel(label, outcome)
    kept = np.flatnonzero(np.bincount(np.concatenate([label[label >= 0], leader[sets.kind == CYCLE]])))
    kept = kept[np.argsort(sets.cell[kept], kind="stable")]
    renumbered = np.empty(len(sets), np.int64)
    renumbered[kept] = np.arange(len(kept))
    _relabel(label, renumbered)
    return Endings(sets=sets[kept], label=label, waited=search.waited, has_stalled=search.has_stalled)
