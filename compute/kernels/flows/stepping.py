"""One attempt at a step, by every orbit of a group, each with its own length and method."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..elementary import exp, log, sqrt
from ..jit import inner
from ..vector import any_lane, get, put, put_where, select, splat
from . import methods
from . import workspace as row
from .events import find_triggers
from .field import evaluate, set_time, subtract_shift
from .interpolant import change_at, summit_of_section
from .rare_states import absorb, choose_shift, keep_in_range, measure_rarity, stop_at_zero
from .step_control import choose_method, first_step, propose_step
from .watchers import AT_TIMES, FlowWatch, watch_step
from .workspace import INTERPOLANT_TERMS, Flow, Traits, smaller

_STRETCH = 1.0 + 1e-6  # a step may be this much longer than planned, so that it leaves no sliver before a stop
_HELD_GROWTH = 1e100  # factors are multiplied up to this before a logarithm is taken
_COLLAPSED = 1e-300


class Stepping(NamedTuple):
    mild_method: int
    stiff_method: int
    mild_order: float
    stiff_order: float
    fixed_step: float  # or 0 for error control
    fastest_rate: float  # the model's ordinary one, in 1/t
    has_sections: bool  # whether a period ends where the section's height peaks
    has_rare_states: bool
    has_absorbing_states: bool


@inner
def _choose_step(work: np.ndarray, flow: Flow, traits: Traits, stepping: Stepping, live: Any, longest: Any) -> Any:
    """Evaluate the rates, and set STEP. Returns whether any orbit is shifted."""
    rows = flow.rows
    set_time(work, splat(0.0))
    evaluate(work, flow, rows.now, rows.slope, np.bool_(False))
    if stepping.has_absorbing_states:
        absorb(work, flow, traits, live, stepping.fastest_rate)
        evaluate(work, flow, rows.now, rows.slope, np.bool_(False))
    shifting = np.bool_(False)
    if stepping.fixed_step:
        step = splat(stepping.fixed_step)
    else:
        measure_rarity(work, flow, traits)
        if stepping.has_rare_states and not flow.vectors:  # a tangent vector need not be rare where the orbit is
            longest = smaller(choose_shift(work, flow, traits), longest)
            shifting = any_lane(get(work, row.SHIFT) != 0.0)
        if shifting:
            subtract_shift(work, flow, rows.now, rows.slope)
        unstarted = get(work, row.PROPOSED) == 0.0
        if any_lane(unstarted & live):
            put_where(work, row.PROPOSED, unstarted, first_step(work, flow, stepping.fastest_rate))
        step = smaller(get(work, row.PROPOSED), longest)
    remaining = get(work, row.STOP) - get(work, row.CLOCK)
    put(work, row.STEP, select(step * _STRETCH < remaining, step, remaining))
    return shifting


@inner
def _move(work: np.ndarray, flow: Flow, accepted: Any, share: Any, shifting: bool) -> None:
    rows = flow.rows
    step = get(work, row.STEP)
    cut = accepted & (share < 1.0)
    if any_lane(cut):
        for k in range(flow.unknowns):
            inside = get(work, rows.now + k) + change_at(work, rows.interpolant + k * INTERPOLANT_TERMS, share)
            put_where(work, rows.new + k, cut, inside)
    if shifting:
        growth = exp(get(work, row.SHIFT) * step * share)
        for k in range(flow.states):
            put_where(work, rows.new + k, get(work, rows.shifted + k) > 0.0, get(work, rows.new + k) * growth)
    for k in range(flow.unknowns):
        put_where(work, rows.now + k, accepted, get(work, rows.new + k))
    clock = get(work, row.CLOCK)
    stop = get(work, row.STOP)
    arrived = ~cut & (step == stop - clock)
    put_where(work, row.CLOCK, accepted, select(arrived, stop, smaller(clock + step * share, stop)))


@inner
def _product(work: np.ndarray, flow: Flow, one: int, other: int) -> Any:
    total = splat(0.0)
    for k in range(flow.states):
        weight = get(work, flow.rows.per_size + k)
        total = total + (weight * get(work, one + k)) * (weight * get(work, other + k))
    return total


@inner
def _orthonormalise(work: np.ndarray, flow: Flow, chosen: Any) -> None:
    """Gram–Schmidt in units of the states' sizes, adding the log of each vector's length to its growth."""
    rows = flow.rows
    size = flow.states
    for vector in range(flow.vectors):
        own = rows.now + (1 + vector) * size
        for other in range(rows.now + size, own, size):
            overlap = _product(work, flow, own, other)
            for k in range(size):
                put_where(work, own + k, chosen, get(work, own + k) - overlap * get(work, other + k))
        square = _product(work, flow, own, own)
        collapsed = square < _COLLAPSED  # as when a state is absorbed; any new direction will do
        length = select(chosen, sqrt(select(collapsed, _COLLAPSED, square)), 1.0)
        for k in range(size):
            fresh = (0.3 + 0.4 * ((k + vector) % 2)) * get(work, rows.sizes + k)
            part = get(work, own + k) * (1.0 / length)
            part = select(abs(part) < 1e-305, 0.0, part)  # subnormal numbers are slow
            put_where(work, own + k, chosen, select(collapsed, fresh, part))
        held = get(work, rows.growth + flow.vectors + vector) * length
        full = (held > _HELD_GROWTH) | (held < 1 / _HELD_GROWTH)
        if any_lane(full):
            put_where(work, rows.growth + vector, full, get(work, rows.growth + vector) + log(held))
        put(work, rows.growth + flow.vectors + vector, select(full, 1.0, held))


@inner
def take_step(
    work: np.ndarray, flow: Flow, traits: Traits, stepping: Stepping, watch: FlowWatch, orbits: np.ndarray, longest: Any
) -> Any:
    """Returns the lanes that have come back to the section."""
    live = get(work, row.LIVE) > 0.0
    shifting = _choose_step(work, flow, traits, stepping, live, longest)
    stiff = live & (get(work, row.STIFF) > 0.0)
    mild = live & ~stiff
    for is_stiff in range(2):
        chosen = stiff if is_stiff else mild
        if any_lane(chosen):
            methods.attempt(stepping.stiff_method if is_stiff else stepping.mild_method, work, flow, chosen, shifting)
    accepted = live & (get(work, row.ERROR) <= 1.0)

    slope = get(work, row.END_SLOPE)
    returning = accepted & (get(work, row.PERIODS) > 0.0) & (get(work, row.RISING) > 0.0) & (slope < 0.0)
    put_where(work, row.RISING, accepted, select(slope > 0.0, 1.0, 0.0))
    is_returning = stepping.has_sections and any_lane(returning)
    is_watched = watch.mode >= AT_TIMES
    for is_stiff in range(2 if is_returning or is_watched or flow.conditions else 0):
        chosen = accepted & (stiff if is_stiff else mild)
        if any_lane(chosen):
            method = stepping.stiff_method if is_stiff else stepping.mild_method
            methods.interpolate(method, work, flow, chosen, shifting)
    share = splat(1.0)
    if is_returning:
        share = select(returning, summit_of_section(work, flow), share)
    elif flow.conditions:
        share = find_triggers(work, flow, accepted, shifting)
    if is_watched:
        watch_step(work, flow, watch, orbits, accepted, share, shifting)

    if stepping.has_absorbing_states:
        stop_at_zero(work, flow, traits)
    _move(work, flow, accepted, share, shifting)
    if flow.vectors and flow.renormalise:
        _orthonormalise(work, flow, accepted)
    if stepping.has_rare_states:
        keep_in_range(work, flow, traits, accepted)
    if not stepping.fixed_step:
        propose_step(work, live, select(stiff, stepping.stiff_order, stepping.mild_order))
        choose_method(work, live)
    return returning if is_returning else live & ~live
