"""The compiled loop that takes runs from their starts to their last samples, for any model's kernel.

In each round, every lane deals with its events and samples, proposes a leap or a window of exact steps, and takes it
if it passes. A lane that has finished takes the next run. Nothing in a run depends on the other lanes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner, jit
from ..vector import WIDTH, call_kernel
from . import layout as row
from .draws import WORDS, fill_lanes, uniform
from .layout import LEAP, NO_RUN, NOT_KNOWN, STEP_EXACTLY, WAIT, RunPlan, RunRows
from .leaping import accept_leap, first_half, propose_leap, second_half

GOING = 0
FINISHED = 1
BAD_RATE = 2
BAD_EVENT = 3
TOO_MANY = 4
STALLED = 5

MOST_INDIVIDUALS = 2.0**53  # beyond it float64 skips whole numbers
MOST_STEPS = 256  # exact steps in one round
_STEPS_BETWEEN_LEAPS = 32
_WASTE = 0.25  # the share of a window's candidates that thinning may reject
_SHORTEST_WINDOW = 1e-13  # of the duration
_MOST_STALLS = 100_000
_WHOLE = 1e-6  # individuals; an event's result this near a whole number is that number


class Batch(NamedTuple):
    """Some runs, and all that is needed to go on with them."""

    starts: np.ndarray  # (run, state), in individuals
    streams: np.ndarray  # (run, word)
    values: np.ndarray  # (observable, run, sample), in the model's units
    fade_out: np.ndarray  # (run)
    fired: np.ndarray  # (run)
    work: np.ndarray  # (row, lane)
    words: np.ndarray  # (WORDS + 1, lane), for `fill_lanes`
    draws: np.ndarray  # (2·MOST_STEPS, lane)
    critical: np.ndarray  # (lane): the transition that ends its leap
    progress: np.ndarray  # how many runs have begun; after a failure, its lane and its transition or event


@inner
def _call(plan: RunPlan, batch: Batch, task: int, source: int, target: int, number: int) -> None:
    call_kernel(plan.kernel, task, batch.work, batch.draws, (source * WIDTH, target * WIDTH, number, np.int64(0)))


@inner
def _begin_run(rows: RunRows, plan: RunPlan, batch: Batch, lane: int) -> None:
    work = batch.work
    run = batch.progress[0]
    batch.progress[0] += 1
    for k in range(row.END, rows.total):
        work[k, lane] = 0.0
    work[row.RUN, lane] = run
    work[row.FADE_OUT, lane] = math.nan
    work[row.WINDOW, lane] = plan.stops[-1]
    work[row.STRIDE, lane] = plan.stops[-1]
    for state in range(rows.states):
        work[rows.now + 1 + state, lane] = batch.starts[run, state]
    for k in range(len(plan.parameters)):
        work[rows.parameters + k, lane] = plan.parameters[k]
    for k in range(rows.conditions):
        work[rows.held + k, lane] = NOT_KNOWN


@inner
def _fire_event(rows: RunRows, plan: RunPlan, batch: Batch, lane: int, event: int) -> int:
    """Counts are rounded up or down at random, so that each keeps its mean and a whole total stays as it is."""
    work = batch.work
    batch.progress[2] = event
    _call(plan, batch, np.int64(row.RESET), rows.now, rows.now, event)
    carried = uniform(batch.streams[int(work[row.RUN, lane])])
    for state in range(rows.states):
        count = work[rows.scratch + state, lane]
        if not -_WHOLE < count < math.inf:
            return BAD_EVENT
        whole = np.floor(count + _WHOLE)
        if count - whole > _WHOLE:
            carried += count - whole
        if carried >= 1:
            carried -= 1
            whole += 1
        work[rows.now + 1 + state, lane] = whole
    for k in range(len(plan.parameters)):
        work[rows.parameters + k, lane] = work[rows.changed + k, lane]
    work[row.STALLS, lane] += 1
    return GOING


@inner
def _check(rows: RunRows, batch: Batch, lane: int) -> int:
    work = batch.work
    for transition in range(rows.transitions):
        if not 0 <= work[rows.rates + transition, lane] < math.inf:
            batch.progress[2] = transition
            return BAD_RATE
    for state in range(rows.states):
        if work[rows.now + 1 + state, lane] > MOST_INDIVIDUALS:
            batch.progress[2] = state
            return TOO_MANY
    return STALLED if work[row.STALLS, lane] > _MOST_STALLS else GOING


@inner
def _arrive(rows: RunRows, plan: RunPlan, batch: Batch, lane: int) -> int:
    """Deal with all that is due at the lane's point. Its MOVE is WAIT if the point changed, or the run is over."""
    work = batch.work
    run = int(work[row.RUN, lane])
    has_leapt = work[row.HAS_LEAPT, lane]
    work[row.HAS_LEAPT, lane] = 0.0
    status = _check(rows, batch, lane)
    if status == BAD_RATE and has_leapt:  # it may have overdrawn a compartment that is no state, such as 1 - s - i
        work[row.STRIDE, lane] = (work[rows.now, lane] - work[rows.before, lane]) / 4
        for k in range(1 + rows.states):
            work[rows.now + k, lane] = work[rows.before + k, lane]
        return GOING
    if status != GOING:
        return status

    time = work[rows.now, lane]
    infected = 0.0
    for k in range(len(plan.infected)):
        infected += work[rows.now + 1 + plan.infected[k], lane]
    if len(plan.infected) and infected == 0 and math.isnan(work[row.FADE_OUT, lane]):
        work[row.FADE_OUT, lane] = time
    for event in range(rows.conditions):
        holds = work[rows.rates + rows.transitions + event, lane]
        held = work[rows.held + event, lane]
        work[rows.held + event, lane] = holds
        if holds and held == 0:
            return _fire_event(rows, plan, batch, lane, event)
    definitions = rows.rates + rows.transitions + rows.conditions
    for stop in range(int(work[row.NEXT_STOP, lane]), len(plan.stops)):
        if plan.stops[stop] > time:
            work[row.MOVE, lane] = STEP_EXACTLY
            return GOING
        work[row.NEXT_STOP, lane] = stop + 1
        if plan.events[stop] >= 0:
            return _fire_event(rows, plan, batch, lane, plan.events[stop])
        sample = plan.samples[stop]
        for state in range(rows.states):
            batch.values[state, run, sample] = work[rows.now + 1 + state, lane] / work[row.SIZE, lane]
        for k in range(rows.definitions):
            batch.values[rows.states + k, run, sample] = work[definitions + k, lane]
    batch.fade_out[run] = work[row.FADE_OUT, lane]
    batch.fired[run] = work[row.FIRED, lane]
    work[row.RUN, lane] = NO_RUN
    return GOING


@inner
def _propose(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int) -> None:
    stop = plan.stops[int(work[row.NEXT_STOP, lane])]
    if plan.may_leap and propose_leap(work, rows, plan, lane, stop):
        work[row.MOVE, lane] = LEAP
        return
    work[row.END, lane] = min(work[rows.now, lane] + work[row.WINDOW, lane], stop)
    for state in range(rows.states):
        work[rows.reach + state, lane] = 0.0


@inner
def _steps_in_window(work: np.ndarray, rows: RunRows, plan: RunPlan, lane: int) -> int:
    """How many exact steps to draw numbers for. None, if the window must shrink until the rates' bounds are close."""
    span = work[row.END, lane] - work[rows.now, lane]
    most = 0.0
    least = 0.0
    for transition in range(rows.transitions):
        most += span * work[rows.greatest + transition, lane]
        least += span * work[rows.least + transition, lane]
    is_bounded = math.isfinite(most)
    if is_bounded and most - least <= 1 + _WASTE * most and not work[row.UNSURE, lane]:
        work[row.WINDOW, lane] = min(2 * work[row.WINDOW, lane], plan.stops[-1])
        work[row.STALLS, lane] = 0.0
    elif span > _SHORTEST_WINDOW * plan.stops[-1]:
        work[row.WINDOW, lane] = span / 4
        return 0
    else:
        work[row.STALLS, lane] += 1
        if not is_bounded:  # at a single moment, as is sin(t)/t at 0
            work[rows.now, lane] = work[row.END, lane]
            return 0
    expected = max(most, 0.0)
    return int(min(expected + math.sqrt(expected) + 2, _STEPS_BETWEEN_LEAPS if plan.may_leap else MOST_STEPS))


@inner
def _step_exactly(rows: RunRows, plan: RunPlan, batch: Batch, most_steps: int) -> None:
    """Draw two numbers for each step in a lane's QUOTA, and take the steps."""
    work = batch.work
    for lane in range(WIDTH):
        batch.words[WORDS, lane] = 2 * int(work[row.QUOTA, lane])
        for word in range(WORDS if work[row.QUOTA, lane] else 0):
            batch.words[word, lane] = batch.streams[int(work[row.RUN, lane]), word]
    fill_lanes(batch.words, batch.draws, 2 * most_steps)
    for lane in range(WIDTH):
        for word in range(WORDS if work[row.QUOTA, lane] else 0):
            batch.streams[int(work[row.RUN, lane]), word] = batch.words[word, lane]
    _call(plan, batch, np.int64(row.FIRE), rows.now, rows.now, most_steps)


@jit
def advance(rows: RunRows, plan: RunPlan, batch: Batch, rounds: int) -> int:
    """Go on for at most this many rounds. Returns GOING, FINISHED or the code of a failure."""
    work = batch.work
    for _ in range(rounds):
        is_busy = False
        for lane in range(WIDTH):
            if work[row.RUN, lane] == NO_RUN and batch.progress[0] < len(batch.starts):
                _begin_run(rows, plan, batch, lane)
            is_busy |= work[row.RUN, lane] != NO_RUN
        if not is_busy:
            return FINISHED

        _call(plan, batch, np.int64(row.RATES), rows.now, rows.rates, rounds)
        any_leaps = False
        for lane in range(WIDTH):
            work[row.MOVE, lane] = WAIT
            work[row.QUOTA, lane] = 0.0
            if work[row.RUN, lane] != NO_RUN:
                status = _arrive(rows, plan, batch, lane)
                if status != GOING:
                    batch.progress[1] = lane
                    return status
            if work[row.MOVE, lane] != WAIT:
                _propose(work, rows, plan, lane)
                any_leaps |= work[row.MOVE, lane] == LEAP

        _call(plan, batch, np.int64(row.BOUND), rows.now, rows.now, rounds)
        if any_leaps:
            _call(plan, batch, np.int64(row.RATES), rows.trial, rows.trial_rates, rounds)
        most_steps = 0
        for lane in range(WIDTH):
            if work[row.MOVE, lane] == WAIT:
                continue
            if work[row.MOVE, lane] == STEP_EXACTLY:
                steps = _steps_in_window(work, rows, plan, lane)
                work[row.QUOTA, lane] = steps
                most_steps = max(most_steps, steps)
            elif accept_leap(work, rows, plan, lane):
                work[row.STALLS, lane] = 0.0
                batch.critical[lane] = first_half(work, rows, plan, lane, batch.streams[int(work[row.RUN, lane])])
            else:
                work[row.MOVE, lane] = WAIT

        if most_steps:
            _step_exactly(rows, plan, batch, most_steps)
        if any_leaps:
            _call(plan, batch, np.int64(row.RATES), rows.now, rows.trial_rates, rounds)
            for lane in range(WIDTH):
                if work[row.MOVE, lane] == LEAP:
                    second_half(work, rows, plan, lane, batch.streams[int(work[row.RUN, lane])], batch.critical[lane])
    return GOING
