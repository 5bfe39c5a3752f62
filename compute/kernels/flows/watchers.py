"""What can be recorded while a flow's orbits advance: samples, or each observable's extremes, mean and peaks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..jit import inner
from ..vector import WIDTH, any_lane, get, put, put_where, select, splat
from . import workspace as row
from .field import run_task, set_time
from .interpolant import probe
from .rare_states import hidden_below
from .workspace import SUMMARY_ROWS, Flow

# At the start of each period; at given times; a few times in each step; or a summary of all that happens.
NOTHING, EACH_PERIOD, AT_TIMES, EACH_STEP, SUMMARY = range(5)

# The summary's rows for each observable, and then those for the one whose peaks are wanted.
LEAST, GREATEST, INTEGRAL, TIME_OF_GREATEST, _VALUES = range(5)
_TREND, _TURN = range(2)

POINTS_PER_STEP = 8
_BOOLE_WEIGHTS = np.array([7, 32, 12, 32, 14, 32, 12, 32, 7]) / 180
_LEAST_TURN = 1e-9  # relative; a smaller wiggle is no peak
_SAME_TIME = 1e-13  # relative


class FlowWatch(NamedTuple):
    mode: int
    columns: np.ndarray  # the observables to sample, then perhaps the time; or the one whose peaks to find
    times: np.ndarray  # since the call began
    samples: np.ndarray  # (orbit, sample, column); for a summary, the peaks
    counts: np.ndarray  # (orbit): the samples or peaks so far
    summary: np.ndarray  # (orbit, LEAST | GREATEST | INTEGRAL | TIME_OF_GREATEST, observable)


@inner
def _observe(work: np.ndarray, flow: Flow, offset: Any) -> None:
    """Complete the rows `probe`, whose states are those at this offset from the clock."""
    first = flow.rows.probe
    set_time(work, offset)
    if flow.observables > flow.states:
        run_task(work, flow, row.OBSERVE, first, first, flow.vectors)
    hidden = hidden_below(work, flow)
    for k in range(first, first + flow.observables):
        put_where(work, k, abs(get(work, k)) < hidden, splat(0.0))
    put(work, first + flow.observables, get(work, row.OFFSET) + get(work, row.CLOCK) + offset)


@inner
def _record(work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, chosen: Any) -> None:
    put(work, flow.rows.estimate, select(chosen, 1.0, 0.0))
    for lane in range(WIDTH):
        if work[flow.rows.estimate, lane] and watch.counts[orbits[lane]] < watch.samples.shape[1]:
            orbit = orbits[lane]
            for column in range(len(watch.columns)):
                watch.samples[orbit, watch.counts[orbit], column] = work[flow.rows.probe + watch.columns[column], lane]
            watch.counts[orbit] += 1


@inner
def watch_present(work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, chosen: Any) -> None:
    """Record the chosen orbits as they are."""
    for k in range(flow.states):
        put(work, flow.rows.probe + k, get(work, flow.rows.now + k))
    _observe(work, flow, splat(0.0))
    _record(work, flow, watch, orbits, chosen)


@inner
def _watch_times(
    work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, accepted: Any, share: Any, shifting: bool
) -> None:
    """A time at the step's very end is left to the next step, so that it shows what an event there has done."""
    begin = get(work, row.OFFSET) + get(work, row.CLOCK)
    step = get(work, row.STEP)
    end = (begin + step * share) * (1.0 - _SAME_TIME)
    while True:
        for lane in range(WIDTH):
            count = watch.counts[orbits[lane]] if orbits[lane] >= 0 else len(watch.times)
            work[flow.rows.estimate, lane] = watch.times[count] if count < len(watch.times) else np.inf
        time = get(work, flow.rows.estimate)
        due = accepted & (time < end)
        if not any_lane(due):
            return
        offset = select(time > begin, time - begin, 0.0)
        probe(work, flow, offset / step, shifting)
        _observe(work, flow, offset)
        _record(work, flow, watch, orbits, due)


@inner
def begin_summary(work: np.ndarray, flow: Flow, lane: int) -> None:
    for k in range(flow.observables):
        first = flow.rows.summary + k * SUMMARY_ROWS
        work[first + LEAST, lane] = np.inf
        work[first + GREATEST, lane] = -np.inf
        work[first + INTEGRAL, lane] = 0.0
    first = flow.rows.summary + flow.observables * SUMMARY_ROWS
    work[first + _TREND, lane] = 0.0
    work[first + _TURN, lane] = np.nan


@inner
def _turning_point(work: np.ndarray, values: int, piece: int) -> tuple[Any, Any, Any]:
    """Where the cubic through four neighbouring values turns in this piece: whether, at what share, and how high."""
    first = min(max(piece - 1, 0), POINTS_PER_STEP - 3)
    begin = piece - first
    start = get(work, values + first)
    rise = get(work, values + first + 1) - start
    bend = get(work, values + first + 2) - get(work, values + first + 1) - rise
    twist = get(work, values + first + 3) - start - 3.0 * (rise + bend)
    linear = rise - bend / 2.0 + twist / 3.0
    square = (bend - twist) / 2.0
    cubic = twist / 6.0
    before = linear + begin * (2.0 * square + begin * 3.0 * cubic)
    after = linear + (begin + 1) * (2.0 * square + (begin + 1) * 3.0 * cubic)
    smooth = abs(twist) < 0.5 * abs(bend)  # a cubic would overshoot a jump
    turns = smooth & (((before > 0.0) & (after <= 0.0)) | ((before < 0.0) & (after >= 0.0)))
    if not any_lane(turns):
        return turns, start, start
    x = begin + before / (before - after)
    x = x - (linear + x * (2.0 * square + x * 3.0 * cubic)) / (2.0 * square + x * 6.0 * cubic)
    return turns & (abs(x - (begin + 0.5)) < 1.0), x - begin, start + x * (linear + x * (square + x * cubic))


@inner
def _note_peak(work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, chosen: Any, value: Any) -> None:
    """Follow the trend of the watched observable. Its highest value counts as a peak once it has fallen again."""
    first = flow.rows.summary + flow.observables * SUMMARY_ROWS
    trend = get(work, first + _TREND)
    turn = get(work, first + _TURN)
    falls = chosen & (trend >= 0.0) & (value < turn - _LEAST_TURN * abs(turn))
    rises = chosen & (trend <= 0.0) & (value > turn + _LEAST_TURN * abs(turn))
    if any_lane(falls & (trend > 0.0)):
        put(work, flow.rows.estimate, select(falls, trend, 0.0))
        for lane in range(WIDTH):
            if work[flow.rows.estimate, lane] > 0:
                orbit = orbits[lane]
                if watch.counts[orbit] < watch.samples.shape[1]:
                    watch.samples[orbit, watch.counts[orbit], 0] = work[first + _TURN, lane]
                watch.counts[orbit] += 1
    further = chosen & ((trend * (value - turn) > 0.0) | (turn != turn))
    put_where(work, first + _TURN, falls | rises | further, value)
    put(work, first + _TREND, select(falls, -1.0, select(rises, 1.0, trend)))


@inner
def _raise_peak(work: np.ndarray, flow: Flow, chosen: Any, value: Any) -> None:
    """A turning point only refines a peak's height. Two cubics can each place one, with a false wiggle between them."""
    first = flow.rows.summary + flow.observables * SUMMARY_ROWS
    is_higher = (get(work, first + _TREND) > 0.0) & (value > get(work, first + _TURN))
    put_where(work, first + _TURN, chosen & is_higher, value)


@inner
def _note_extremes(work: np.ndarray, first: int, chosen: Any, value: Any, time: Any) -> None:
    higher = chosen & (value > get(work, first + GREATEST))
    put_where(work, first + GREATEST, higher, value)
    put_where(work, first + TIME_OF_GREATEST, higher, time)
    put_where(work, first + LEAST, chosen & (value < get(work, first + LEAST)), value)


@inner
def _summarise(work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, accepted: Any, length: Any) -> None:
    """Add a step of this length, whose values are in the summary's rows."""
    begin = get(work, row.OFFSET) + get(work, row.CLOCK)
    for k in range(flow.observables):
        first = flow.rows.summary + k * SUMMARY_ROWS
        has_peaks = k == watch.columns[0]
        mean = splat(0.0)
        for point in range(POINTS_PER_STEP + 1):
            value = get(work, first + _VALUES + point)
            mean = mean + _BOOLE_WEIGHTS[point] * value
            _note_extremes(work, first, accepted, value, begin + length * (point / POINTS_PER_STEP))
            if has_peaks:
                _note_peak(work, flow, watch, orbits, accepted, value)
            if point < POINTS_PER_STEP:
                turns, place, value = _turning_point(work, first + _VALUES, point)
                if any_lane(turns & accepted):
                    _note_extremes(
                        work, first, turns & accepted, value, begin + length * (point + place) / POINTS_PER_STEP
                    )
                    if has_peaks:
                        _raise_peak(work, flow, turns & accepted, value)
        put_where(work, first + INTEGRAL, accepted, get(work, first + INTEGRAL) + length * mean)


@inner
def watch_step(
    work: np.ndarray, flow: Flow, watch: FlowWatch, orbits: np.ndarray, accepted: Any, share: Any, shifting: bool
) -> None:
    """Record this `share` of the step in hand, from its interpolant."""
    if watch.mode == AT_TIMES:
        _watch_times(work, flow, watch, orbits, accepted, share, shifting)
        return
    step = get(work, row.STEP)
    for point in range(POINTS_PER_STEP + 1 if watch.mode == SUMMARY else POINTS_PER_STEP):
        probe(work, flow, share * (point / POINTS_PER_STEP), shifting)
        _observe(work, flow, step * share * (point / POINTS_PER_STEP))
        if watch.mode == EACH_STEP:
            _record(work, flow, watch, orbits, accepted)
        else:
            for k in range(flow.observables):
                put(work, flow.rows.summary + k * SUMMARY_ROWS + _VALUES + point, get(work, flow.rows.probe + k))
    if watch.mode == SUMMARY:
        _summarise(work, flow, watch, orbits, accepted, step * share)
