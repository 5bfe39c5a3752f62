"""Keeping an infection to its full relative accuracy however rare it becomes, at little cost.

While some states are rare, their equations are linear in them and they act on nothing else. That allows two things.

*Shift.* Their present rate of growth r is taken out of the equations and applied exactly, as e^(rh), after the step.
This is Lawson's integrating factor (SIAM J. Numer. Anal. 4:372, 1967). It does what logarithms would, so that a
trough of a thousand e-folds takes few steps, and it also allows states that are 0 or change sign.

*Lifts.* Before a group of states underflows it is multiplied by a power of two, which is undone as it grows again. Its
*depth* counts these lifts. When all groups are rare they are lifted together, so that a ratio such as I/N holds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..elementary import log
from ..jit import inner
from ..vector import any_lane, get, put, put_where, select, splat
from . import workspace as row
from .workspace import Flow, Traits, larger, smaller

# As shares of the states' typical sizes.
_SHIFTED_BELOW = 1e-20
_LINEAR_BELOW = 1e-17
_ABSORBED_BELOW = 1e-12
_MOST_SHIFTED_GROWTH = 50.0  # e-folds in one step, which one lift must make up for
_ABSORBING_RATE = 1e3  # times the model's fastest ordinary rate

LIFT = 2.0**100
ALL_FLOOR = 1e-230  # with its surface, for the largest group
_ALL_SURFACE = 1e-170
GROUP_FLOOR = 1e-283  # for a group that is far below it
_GROUP_SURFACE = 1e-250
_NEVER_LIFTED = 1e-140
_RARE_TANGENT = 1e-100


@inner
def _largest(work: np.ndarray, first: int, members: int, count: int) -> Any:
    largest = splat(0.0)
    for k in range(count):
        if members >> k & 1:
            largest = larger(abs(get(work, first + k)), largest)
    return largest


@inner
def measure_rarity(work: np.ndarray, flow: Flow, traits: Traits) -> None:
    """For each state the largest of its sources, as a share of its typical size. It is 1 if there are none."""
    rows = flow.rows
    for k in range(flow.states):
        put(work, rows.trial + k, get(work, rows.now + k) * get(work, rows.per_size + k))
    for k in range(flow.states):
        rarity = _largest(work, rows.trial, traits.sources[k], flow.states) if traits.sources[k] else splat(1.0)
        put(work, rows.rarity + k, smaller(rarity, splat(1.0)))


@inner
def choose_shift(work: np.ndarray, flow: Flow, traits: Traits) -> Any:
    """Set SHIFT to the rare states' growth rate, and mark them. Returns the longest step for which they stay rare."""
    rows = flow.rows
    largest = splat(0.0)
    for k in range(flow.states):
        rarity = get(work, rows.rarity + k) if traits.linear[k] else splat(1.0)
        put(work, rows.shifted + k, select(rarity < _SHIFTED_BELOW, 1.0, 0.0))
        largest = larger(select(rarity < _SHIFTED_BELOW, rarity, 0.0), largest)
    if not any_lane((largest > 0.0) & (get(work, row.LIVE) > 0.0)):
        put(work, row.SHIFT, splat(0.0))
        return splat(np.inf)
    along = square = splat(0.0)
    for k in range(flow.states):
        unit = largest * get(work, rows.sizes + k)
        chosen = get(work, rows.shifted + k) > 0.0
        value = select(chosen, get(work, rows.now + k) / unit, 0.0)
        along = along + value * select(chosen, get(work, rows.slope + k) / unit, 0.0)
        square = square + value * value
    rate = along / square
    rate = select(abs(rate) < np.inf, rate, 0.0)
    put(work, row.SHIFT, rate)
    room = select(rate > 0.0, log(_LINEAR_BELOW / largest), np.inf)
    return smaller(room, splat(_MOST_SHIFTED_GROWTH)) / abs(rate)


@inner
def absorb(work: np.ndarray, flow: Flow, traits: Traits, live: Any, fastest_rate: float) -> None:
    """Set to 0 the states that are about to reach it in finite time. Their past no longer matters to the tangents."""
    rows = flow.rows
    for k in range(flow.states):
        if traits.absorbing[k]:
            value = get(work, rows.now + k)
            plunging = -get(work, rows.slope + k) >= _ABSORBING_RATE * fastest_rate * abs(value)
            gone = live & plunging & (abs(value) < _ABSORBED_BELOW * get(work, rows.sizes + k))
            for first in range(0, flow.unknowns, flow.states):
                put_where(work, rows.now + first + k, gone, splat(0.0))


@inner
def stop_at_zero(work: np.ndarray, flow: Flow, traits: Traits) -> None:
    """A fixed step can carry such a state past 0."""
    for k in range(flow.states):
        if traits.absorbing[k]:
            passed = (get(work, flow.rows.now + k) > 0.0) & (get(work, flow.rows.new + k) < 0.0)
            put_where(work, flow.rows.new + k, passed, splat(0.0))


@inner
def _rescale(work: np.ndarray, flow: Flow, members: int, lifts: Any) -> None:
    """Lift some states, or lower them for −1, with the same parts of each tangent vector in which they are rare too."""
    rows = flow.rows
    factor = select(lifts > 0.0, LIFT, select(lifts < 0.0, 1.0 / LIFT, 1.0))
    for first in range(rows.now, rows.now + flow.unknowns, flow.states):
        rare = _largest(work, first, members, flow.states) < select(lifts < 0.0, LIFT, 1.0) * _RARE_TANGENT
        for k in range(flow.states):
            if members >> k & 1:
                put_where(work, first + k, rare, get(work, first + k) * factor)
    for k in range(flow.states):
        if members >> k & 1:
            put(work, rows.depth + k, get(work, rows.depth + k) + lifts)


@inner
def keep_in_range(work: np.ndarray, flow: Flow, traits: Traits, live: Any) -> None:
    """Lift the groups that are about to underflow, and lower those that have grown."""
    rows = flow.rows
    size = flow.states
    everyone = 0
    least = splat(np.inf)
    for k in range(size):
        if traits.group[k]:
            everyone |= traits.group[k]
            least = smaller(abs(get(work, rows.now + k)), least)
    if not any_lane(least < _NEVER_LIFTED):
        return
    largest = _largest(work, rows.now, everyone, size)
    sinking = live & (largest > 0.0) & (largest < ALL_FLOOR)
    rising = live & (get(work, row.COMMON_DEPTH) > 0.0) & (largest > _ALL_SURFACE)
    if any_lane(sinking | rising):
        lifts = select(sinking, 1.0, select(rising, -1.0, 0.0))
        _rescale(work, flow, everyone, lifts)
        put(work, row.COMMON_DEPTH, get(work, row.COMMON_DEPTH) + lifts)
    for k in range(size):
        members = traits.group[k]
        if members & -members == 1 << k:  # each group once, at its first member
            largest = _largest(work, rows.now, members, size)
            sinking = live & (largest > 0.0) & (largest < GROUP_FLOOR)
            rising = live & (get(work, rows.depth + k) > get(work, row.COMMON_DEPTH)) & (largest > _GROUP_SURFACE)
            if any_lane(sinking | rising):
                _rescale(work, flow, members, select(sinking, 1.0, select(rising, -1.0, 0.0)))


@inner
def hidden_below(work: np.ndarray, flow: Flow) -> Any:
    """Values below this come from lifted states, and are shown as 0."""
    deepest = _largest(work, flow.rows.depth, np.int64(-1), flow.states)
    overshoot = np.exp(_MOST_SHIFTED_GROWTH)  # inside a step, before the states are lowered
    alone = select(deepest > 0.0, _GROUP_SURFACE * overshoot, 0.0)
    return select(get(work, row.COMMON_DEPTH) > 0.0, _ALL_SURFACE * overshoot, alone)
