"""Recognising an attractor again at nearby parameters, by its outline and period."""

from __future__ import annotations

import numpy as np

from ..kernels.jit import inner, jit

_NEAR = 0.25
_NEAR_ACROSS_A_GAP = 0.12
_UNCHANGED = 0.02
_SAME_OCTAVE = 0.07  # doublings, or about 5% of a period
_UNRELATED = 0.15  # the cost of linking unrelated periods


def track(
    column: np.ndarray, outlines: np.ndarray, periods: np.ndarray, memory: int = 1, may_jump: bool = True
) -> np.ndarray:
    """A number for each attractor, shared with the same one in neighbouring columns, from 0 in order of appearance.

    `column` is ascending, `outlines` is (attractor, least | mean | greatest, state), and `periods` is NaN for none.
    An attractor stays itself through doublings, chaos and its windows, and can go unseen for `memory` columns.
    With `may_jump`, one without a rival is linked to the next however unlike they are.
    """
    outlines = np.nan_to_num(outlines)
    floor = 0.05 * np.abs(outlines).max(axis=(0, 1), initial=0) + 1e-300
    return _track(
        np.ascontiguousarray(column, np.int64), outlines, np.ascontiguousarray(periods, float), floor, memory, may_jump
    )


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
        return (periods > 0) & (others > 0) & (np.abs(doublings - doublings.round()) >= _SAME_OCTAVE)


@inner
def _distance(outlines: np.ndarray, one: int, other: int, floor: np.ndarray, first_row: int, last_row: int) -> float:
    worst = 0.0
    for k in range(len(floor)):
        size = floor[k]
        for row in range(3):
            size = max(size, floor[k] + abs(outlines[one, row, k]), floor[k] + abs(outlines[other, row, k]))
        for row in range(first_row, last_row + 1):
            worst = max(worst, abs(outlines[one, row, k] - outlines[other, row, k]) / size)
    return worst


@inner
def _period_penalty(one: float, other: float) -> float:
    if not (one > 0 and other > 0):
        return 0.0 if (one == other or (one != one and other != other)) else 0.03
    doublings = abs(np.log2(one / other))
    return 0.0 if doublings < _SAME_OCTAVE else 0.03 if abs(doublings - round(doublings)) < _SAME_OCTAVE else _UNRELATED


@inner
def _link_cost(
    outlines: np.ndarray, periods: np.ndarray, own: int, other: int, floor: np.ndarray, adjacent: bool, alone: bool
) -> float:
    """How unlike two attractors are, or inf if they cannot be the same. `alone` says that neither has a rival."""
    cost = _distance(outlines, own, other, floor, 0, 2) + _period_penalty(periods[own], periods[other])
    if cost < (_NEAR if adjacent else _NEAR_ACROSS_A_GAP):
        return cost
    # A crisis or a periodic window changes an attractor's extent at once, but hardly its mean.
    aperiodic = int(np.isnan(periods[own])) + int(np.isnan(periods[other]))
    sudden = aperiodic >= 2 - adjacent and _distance(outlines, own, other, floor, 1, 1) < _NEAR
    return cost + 10 if sudden or (alone and adjacent) else np.inf


@inner
def _goes_on(outlines: np.ndarray, periods: np.ndarray, own: int, other: int, floor: np.ndarray) -> bool:
    """Whether these are one cycle, which has hardly moved and has at most doubled."""
    shorter, longer = min(periods[own], periods[other]), max(periods[own], periods[other])
    in_step = min(longer - shorter, abs(longer - 2 * shorter)) <= 0.01 * shorter and periods[own] + periods[other] >= 0
    return in_step and _distance(outlines, own, other, floor, 0, 2) < _UNCHANGED


@jit
def _track(
    column: np.ndarray, outlines: np.ndarray, periods: np.ndarray, floor: np.ndarray, memory: int, may_jump: bool
) -> np.ndarray:
    numbers, latest, tracks = np.full(len(column), -1), np.empty(len(column), np.int64), 0
    born = np.empty(len(column), np.int64)
    first = previous = 0
    while first < len(column):
        last = first
        while last < len(column) and column[last] == column[first]:
            last += 1
        for _ in range(first, last):  # the closest pair is linked first
            best, best_own, best_track = np.inf, -1, -1
            for number in range(tracks):
                other = latest[number]
                if other >= first or (other < previous and column[first] - column[other] > memory):
                    continue
                for own in range(first, last):
                    if numbers[own] < 0:
                        alone = may_jump and last - first == 1 and first - previous == 1
                        cost = _link_cost(outlines, periods, own, other, floor, other >= previous, alone)
                        if not _goes_on(outlines, periods, own, other, floor):
                            # A brief companion, such as a small window of its own, must not take over a long track.
                            cost += 0.05 + 0.1 * (0 < born[number] > column[first] - column[0] - memory)
                        cost += 0.05 * (other < previous)
                        if cost < best:
                            best, best_own, best_track = cost, own, number
            if best_own >= 0:
                numbers[best_own], latest[best_track] = best_track, best_own
        for own in range(first, last):
            if numbers[own] < 0:
                numbers[own], latest[tracks], born[tracks] = tracks, own, column[own] - column[0]
                tracks += 1
        previous, first = first, last
    return numbers
