"""Leaps over many transitions at once, by the weak trapezoidal method (Anderson and Koyama 2012), of order 2.

A leap is judged before any number is drawn, on a prediction of its end, so rejecting one biases nothing. Transitions
into or out of a nearly empty compartment are critical (Cao, Gillespie and Petzold 2006): they happen one at a time,
and each ends the leap.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import inner
from . import layout as row
from .draws import poisson, uniform
from .layout import OUTSIDE, RunPlan, RunRows

_FEW = 30.0  # individuals in a compartment, below which its transitions are critical
_MOST_LEAVING = 0.3  # the share of a compartment that may leave it in one leap
_LEAST_WORTH = 20.0  # transitions in a leap; fewer are made faster one by one
_RATE_CHANGE = 0.15  # the share by which a rate may change within a leap
_NEGLIGIBLE = 0.002  # transitions; a change in a rate that comes to fewer in a leap does not count
_BIAS = 0.025  # that leaps may add up to over one time scale, in standard deviations of the noise over that time
_FINEST = 0.002  # of that time scale; no leap need be shorter, as its relative error is then below 1e-6
_DEVIATIONS = 4.0  # a leap keeps this many standard deviations away from the condition of an event
_SAFETY = 0.8
_MOST_GROWTH = 2.0
_MOST_SHRINKING = 0.1


@inner
def _shift(work: np.ndarray, plan: RunPlan, lane: int, first: int, transition: int, amount: float) -> None:
    """Move an amount from a transition's source to its target, in a group of rows with one for each state."""
    if plan.sources[transition] != OUTSIDE:
        work[first + plan.sources[transition], lane] -= amount
    if plan.targets[transition] != OUTSIDE:
        work[first + plan.targets[transition], lane] += amount


@inner
def propose_leap(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int, stop: float) -> bool:
    """Set END, `trial` and `reach` for a leap that ends by `stop`, unless exact steps would be faster."""
    counts = rows.now + 1
    for state in range(rows.states):
        work[rows.drift + state, lane] = 0.0
        work[rows.variance + state, lane] = 0.0
        work[rows.scratch + state, lane] = 0.0  # the rate of leaving
    critical_rate = 0.0
    leaping_rate = 0.0
    for transition in range(rows.transitions):
        rate = work[rows.rates + transition, lane]
        ends = (plan.sources[transition], plan.targets[transition])
        is_critical = False
        for state in ends:
            is_critical |= state != OUTSIDE and work[counts + state, lane] < _FEW
        work[rows.is_critical + transition, lane] = 1.0 if is_critical else 0.0
        if is_critical:
            critical_rate += rate
            continue
        leaping_rate += rate
        _shift(work, plan, lane, rows.drift, transition, rate)
        for state in ends:
            if state != OUTSIDE:
                work[rows.variance + state, lane] += rate
        if ends[0] != OUTSIDE:
            work[rows.scratch + ends[0], lane] += rate

    time = work[rows.now, lane]
    span = work[row.STRIDE, lane]
    for state in range(rows.states):
        if work[rows.scratch + state, lane] * span > _MOST_LEAVING * work[counts + state, lane]:
            span = _MOST_LEAVING * work[counts + state, lane] / work[rows.scratch + state, lane]
    end = min(time + span, stop)
    span = end - time
    if leaping_rate * span < _LEAST_WORTH * max(1.0, critical_rate * span):
        work[row.STRIDE, lane] = min(_MOST_GROWTH * work[row.STRIDE, lane], plan.stops[-1])
        return False
    work[row.END, lane] = end
    work[rows.trial, lane] = end
    for state in range(rows.states):
        change = span * work[rows.drift + state, lane]
        work[rows.trial + 1 + state, lane] = work[counts + state, lane] + change
        if rows.conditions:
            noise = math.sqrt(span * work[rows.variance + state, lane])
            work[rows.reach + state, lane] = abs(change) + _DEVIATIONS * noise
    return True


@inner
def _excess(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int, span: float) -> float:
    """About how many times too long the proposed leap is."""
    excess = 0.0
    for state in range(rows.states):
        work[rows.scratch + state, lane] = 0.0  # the change in its drift
    for transition in range(rows.transitions):
        rate = work[rows.rates + transition, lane]
        change = work[rows.trial_rates + transition, lane] - rate
        in_time = work[rows.greatest + transition, lane] - work[rows.least + transition, lane]
        if not math.isfinite(change + in_time):
            return math.inf
        excess = max(excess, max(abs(change), in_time) * span / (_RATE_CHANGE * rate * span + _NEGLIGIBLE))
        if not work[rows.is_critical + transition, lane]:
            _shift(work, plan, lane, rows.scratch, transition, change)

    # The largest move of a count, and the largest bend in one, as squares and in units of the leap's own noise.
    move = 0.0
    bend = 0.0
    for state in range(rows.states):
        if work[rows.variance + state, lane] > 0:
            weight = span / work[rows.variance + state, lane]
            move = max(move, weight * work[rows.drift + state, lane] ** 2)
            bend = max(bend, weight * work[rows.scratch + state, lane] ** 2)
    # The leap is this share z of the time in which the drift changes. Its error is bend·z/6. Over 1/z leaps the
    # errors add up, while the noise grows only by the root of their number.
    share = math.sqrt(bend / move) if bend < move else 1.0
    bias = math.sqrt(bend * share) / 6
    return max(excess, min(math.sqrt(bias / _BIAS), share / _FINEST))


@inner
def accept_leap(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int) -> bool:
    """Judge the proposed leap by the rates at `trial` and their bounds, and choose the length of the next."""
    span = work[row.END, lane] - work[rows.now, lane]
    excess = _excess(work, rows, plan, lane, span)
    if work[row.UNSURE, lane]:
        excess = max(excess, _MOST_GROWTH)
    factor = max(_SAFETY / excess, _MOST_SHRINKING)
    work[row.STRIDE, lane] = min(factor * span, _MOST_GROWTH * work[row.STRIDE, lane], plan.stops[-1])
    return excess <= 1


@inner
def _move(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int, transition: int, count: float) -> None:
    if plan.sources[transition] != OUTSIDE:
        count = min(count, work[rows.now + 1 + plan.sources[transition], lane])
    _shift(work, plan, lane, rows.now + 1, transition, count)
    work[row.FIRED, lane] += count


@inner
def _first_critical(work: np.ndarray, rows: RunRows, lane: int, stream: np.ndarray) -> int:
    """The critical transition that ends the leap, or -1, with END brought forward to its time.

    It is found by thinning, with each rate taken as linear between the leap's start and its predicted end.
    """
    ceiling = 0.0
    for transition in range(rows.transitions):
        if work[rows.is_critical + transition, lane]:
            ceiling += max(work[rows.rates + transition, lane], work[rows.trial_rates + transition, lane])
    if not ceiling > 0:
        return -1
    span = work[row.END, lane] - work[rows.now, lane]
    wait = -math.log(uniform(stream)) / ceiling
    if wait >= span:
        return -1
    work[row.END, lane] = work[rows.now, lane] + wait
    pick = uniform(stream) * ceiling
    for transition in range(rows.transitions):
        if work[rows.is_critical + transition, lane]:
            rate = work[rows.rates + transition, lane]
            pick -= max(rate + (work[rows.trial_rates + transition, lane] - rate) * wait / span, 0.0)
            if pick < 0:
                return transition
    return -1


@inner
def first_half(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int, stream: np.ndarray) -> int:
    """Go to the leap's middle at the rates of its start. Returns the critical transition at its end, or -1."""
    for k in range(1 + rows.states):
        work[rows.before + k, lane] = work[rows.now + k, lane]
    critical = _first_critical(work, rows, lane, stream)
    half = (work[row.END, lane] - work[rows.now, lane]) / 2
    for transition in range(rows.transitions):
        if not work[rows.is_critical + transition, lane]:
            _move(work, rows, plan, lane, transition, poisson(stream, half * work[rows.rates + transition, lane]))
    work[rows.now, lane] += half
    return critical


@inner
def second_half(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int, stream: np.ndarray, critical: int) -> None:
    """Go on to END, at the rates extrapolated from the start through the middle, which are in `trial_rates`."""
    half = (work[row.END, lane] - work[rows.before, lane]) / 2
    for transition in range(rows.transitions):
        if not work[rows.is_critical + transition, lane]:
            rate = 2 * work[rows.trial_rates + transition, lane] - work[rows.rates + transition, lane]
            _move(work, rows, plan, lane, transition, poisson(stream, half * rate))
    if critical >= 0:
        _move(work, rows, plan, lane, critical, 1.0)
    work[rows.now, lane] = work[row.END, lane]
    work[row.HAS_LEAPT, lane] = 1.0
