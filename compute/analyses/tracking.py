"""Recognising an attractor again at nearby parameters, by its outline and period."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels.jit import filling, inner
from .census import tolerances
from .census.linear import TINY

# Ranges of an outline's rows.
_WHOLE = (0, 3)
_MEAN = (1, 2)


def track(
    column: np.ndarray, outlines: np.ndarray, periods: np.ndarray, memory: int = 1, may_jump: bool = True
) -> np.ndarray:
    """A number for each attractor, shared with the same one in neighbouring columns, from 0 in order of appearance.

    `column` is ascending, `outlines` is (attractor, least | mean | greatest, state), and `periods` is NaN for none.
    An attractor stays itself through doublings, chaos and its windows, and can go unseen for `memory` columns.
    With `may_jump`, one without a rival is linked to the next however unlike they are.
    """
    outlines = np.nan_to_num(outlines)
    floor = tolerances.OUTLINE_FLOOR * np.abs(outlines).max(axis=(0, 1), initial=0) + TINY
    numbers, latest, born = np.full((3, len(column)), -1)
    column = np.ascontiguousarray(column, np.int64)
    periods = np.ascontiguousarray(periods, float)
    _track(column, outlines, periods, floor, memory, may_jump, numbers, latest, born, np.zeros(len(column), bool))
    return numbers


def match(
    outlines: np.ndarray, periods: np.ndarray, other_outlines: np.ndarray, other_periods: np.ndarray
) -> np.ndarray:
    """For each of the other attractors, the position of its counterpart among the first ones, or −1.

    Sets without a period are paired first, since a long cycle beside one can have all but the same outline.
    """
    counterparts = np.full(len(other_periods), -1)
    is_free = np.ones(len(periods), bool)
    for wanted, other_wanted in ((np.isnan(periods), np.isnan(other_periods)), (True, True)):
        own = np.flatnonzero(is_free & wanted)
        others = np.flatnonzero((counterparts < 0) & other_wanted)
        if len(own) and len(others):
            is_alone = len(periods) == len(other_periods) == 1
            linked = _linked(outlines[own], periods[own], other_outlines[others], other_periods[others], is_alone)
            counterparts[others[linked >= 0]] = own[linked[linked >= 0]]
            is_free[own[linked[linked >= 0]]] = False
    return counterparts


def _linked(
    outlines: np.ndarray, periods: np.ndarray, other_outlines: np.ndarray, other_periods: np.ndarray, is_alone: bool
) -> np.ndarray:
    """One round of `match`. Only an attractor that has no rival at all is linked however much it has changed."""
    column = np.repeat([0, 1], [len(periods), len(other_periods)])
    numbers = track(
        column, np.concatenate([outlines, other_outlines]), np.concatenate([periods, other_periods]), may_jump=is_alone
    )
    return np.where(numbers < len(periods), numbers, -1)[len(periods) :]


def are_unrelated(periods: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether the periods of pairs of cycles are neither about equal nor a few doublings apart."""
    with np.errstate(all="ignore"):
        doublings = np.log2(periods / others)
        return (periods > 0) & (others > 0) & (np.abs(doublings - doublings.round()) >= tolerances.SAME_OCTAVE)


@inner
def _distance(outlines: np.ndarray, one: int, other: int, floor: np.ndarray, rows: tuple[int, int]) -> float:
    worst = 0.0
    for k in range(len(floor)):
        size = floor[k]
        for row in range(3):
            size = max(size, floor[k] + max(abs(outlines[one, row, k]), abs(outlines[other, row, k])))
        for row in range(rows[0], rows[1]):
            worst = max(worst, abs(outlines[one, row, k] - outlines[other, row, k]) / size)
    return worst


@inner
def _is_same_period(one: float, other: float) -> bool:
    return bool(one == other or (np.isnan(one) and np.isnan(other)))


@inner
def _period_penalty(one: float, other: float) -> float:
    if _is_same_period(one, other):
        return 0.0
    if not (one > 0 and other > 0):
        return tolerances.COST_OF_DOUBLING
    doublings = abs(np.log2(one / other))
    if doublings < tolerances.SAME_OCTAVE:
        return 0.0
    is_related = abs(doublings - round(doublings)) < tolerances.SAME_OCTAVE
    return tolerances.COST_OF_DOUBLING if is_related else tolerances.COST_OF_UNRELATED_PERIOD


@inner
def _link_cost(
    outlines: np.ndarray, periods: np.ndarray, own: int, other: int, floor: np.ndarray, adjacent: Any, alone: Any
) -> float:
    """How unlike two attractors are, or inf if they cannot be the same. `alone` says that neither has a rival."""
    cost = _distance(outlines, own, other, floor, _WHOLE) + _period_penalty(periods[own], periods[other])
    if cost < (tolerances.NEAR_OUTLINE if adjacent else tolerances.NEAR_ACROSS_A_GAP):
        return cost
    # A crisis or a periodic window changes an attractor's extent at once, but hardly its mean.
    may_be_crisis = np.isnan(periods[own]) and np.isnan(periods[other])
    if adjacent:
        may_be_crisis = np.isnan(periods[own]) or np.isnan(periods[other])
    is_sudden = may_be_crisis and _distance(outlines, own, other, floor, _MEAN) < tolerances.NEAR_OUTLINE
    return cost + tolerances.COST_OF_JUMP if is_sudden or (alone and adjacent) else np.inf


@inner
def _goes_on(outlines: np.ndarray, periods: np.ndarray, own: int, other: int, floor: np.ndarray) -> bool:
    """Whether these are one cycle, which has hardly moved and has at most doubled."""
    if np.isnan(periods[own]) or np.isnan(periods[other]):
        return False
    shorter = min(periods[own], periods[other])
    longer = max(periods[own], periods[other])
    in_step = min(longer - shorter, abs(longer - 2 * shorter)) <= tolerances.UNCHANGED_PERIOD * shorter
    return in_step and _distance(outlines, own, other, floor, _WHOLE) < tolerances.UNCHANGED_OUTLINE


@inner
def _has_predecessor(
    outlines: np.ndarray, periods: np.ndarray, own: int, floor: np.ndarray, is_old: np.ndarray, previous: int
) -> bool:
    """Whether it may be an attractor with its period that `is_old`. Those of the last column begin at `previous`."""
    found = False
    for other in range(previous, own):
        if is_old[other] and _is_same_period(periods[own], periods[other]):
            found |= _link_cost(outlines, periods, own, other, floor, np.bool_(True), np.bool_(False)) < np.inf
    return found


@filling
def _track(
    column: np.ndarray,
    outlines: np.ndarray,
    periods: np.ndarray,
    floor: np.ndarray,
    memory: int,
    may_jump: bool,
    numbers: np.ndarray,
    latest: np.ndarray,
    born: np.ndarray,
    is_old: np.ndarray,
) -> None:
    """Column by column, link the closest pair of an attractor and a track until none is left. The rest begin tracks.

    `latest` is room for each track's last attractor so far, and `born` for its first column. `is_old` marks the
    attractors of the last column that end a track which is not young.
    """
    tracks = 0
    previous = first = np.int64(0)  # the first attractor of the last column, and of this one
    while first < len(column):
        last = first
        while last < len(column) and column[last] == column[first]:
            last += 1
        alone = may_jump and last - first == 1 and first - previous == 1
        young_after = max(column[0], column[first] - memory)  # the column in which a track was born
        for other in range(previous, first):
            is_old[other] = born[numbers[other]] <= young_after
        for _ in range(first, last):
            best = np.inf
            best_own = best_track = -1
            for number in range(tracks):
                other = latest[number]
                adjacent = other >= previous
                if other >= first or (not adjacent and column[first] - column[other] > memory):
                    continue
                is_young = born[number] > young_after
                cost_of_change = tolerances.COST_OF_CHANGE + (tolerances.COST_OF_YOUTH if is_young else 0.0)
                for own in range(first, last):
                    if numbers[own] >= 0:
                        continue
                    # Between columns that lie far apart, one attractor can grow to the outline that its rival had.
                    is_changed = not _is_same_period(periods[own], periods[other])
                    if is_changed and _has_predecessor(outlines, periods, own, floor, is_old, previous):
                        continue
                    cost = _link_cost(outlines, periods, own, other, floor, adjacent, alone)
                    if not _goes_on(outlines, periods, own, other, floor):
                        cost += cost_of_change
                    if not adjacent:
                        cost += tolerances.COST_OF_GAP
                    if cost < best:
                        best = cost
                        best_own = own
                        best_track = number
            if best_own >= 0:
                numbers[best_own] = best_track
                is_old[latest[best_track]] = False
                latest[best_track] = best_own
        for own in range(first, last):
            if numbers[own] < 0:
                numbers[own] = tracks
                latest[tracks] = own
                born[tracks] = column[own]
                tracks += 1
        previous = first
        first = last
