"""The times that a flow's steps must land on: jumps in the equations, and events."""

from __future__ import annotations

import numpy as np

from ...models import Model, ModelError
from ...models.formulas.expression import TIME
from ..kernels.flows.driver import Schedule
from ..kernels.flows.source import numbered_events
from .cells import Cells
from .jumps import jump_times

_LEAST_STEPS = 12  # in a forcing period, so that no step passes over a short season unseen
_LEAST_TIMED_STEPS = 400  # in a whole run of equations that use t and do not repeat
_SAME_TIME = 1e-12  # of the span
_AT_ONCE = 1e-200  # in place of an event's time of 0
AFTER_FIRST_EVENTS = 2 * _AT_ONCE
_MOST_EVENTS = 20_000_000  # in all cells together


def _event_times(cells: Cells, span: np.ndarray, repeating: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times (cell, k) of scheduled events in (0, span], padded with inf, and the bit of each.

    If the span is `repeating`, a pulse that begins late is taken to have been going on for ever.
    """
    model = cells.model
    times = [np.empty((len(cells), 0))]
    bits = [np.empty(0, np.int64)]
    for number, event in enumerate(numbered_events(model)):
        if (timing := event.at or event.every) is None:
            continue
        first = np.broadcast_to(model.evaluate(timing, cells.varied), len(cells))
        own = np.maximum(first, _AT_ONCE)[:, None]
        if event.every is not None:
            every = np.where(cells.valid, model.evaluate(event.every, cells.varied), np.inf)
            if repeating:
                first = first - every * (np.ceil(first / every - _SAME_TIME) - 1)
            count = int(np.nan_to_num(span / every).max()) + 1
            if count * len(cells) > _MOST_EVENTS:
                raise ModelError(f"An event would happen {count:,} times. Shorten the duration, or lengthen `every`.")
            own = np.maximum(first[:, None] + np.outer(np.nan_to_num(every), np.arange(count)), _AT_ONCE)
        own = np.where(np.abs(own - span[:, None]) <= _SAME_TIME * span[:, None], span[:, None], own)
        times.append(np.where(own <= span[:, None], own, np.inf))
        bits.append(np.full(own.shape[1], 1 << number))
    return np.hstack(times), np.concatenate(bits)


def _watches_time(model: Model) -> bool:
    return any(TIME in model.inputs_of(event.when) for event in model.events.values() if event.when is not None)


def _stops(cells: Cells, span: np.ndarray, repeating: bool) -> tuple[np.ndarray, np.ndarray]:
    jumps = jump_times(cells.model, cells.varied, span)
    with np.errstate(all="ignore"):
        events, bits = _event_times(cells, span, repeating)
    stops = np.hstack([jumps, events, np.full((len(cells), 1), np.inf)])
    actions = np.concatenate([np.zeros(jumps.shape[1], np.int64), bits, [0]])
    order = np.argsort(stops, axis=1, kind="stable")
    return np.take_along_axis(stops, order, 1), actions[order]


def periodic_schedule(cells: Cells) -> Schedule:
    """The stops within one forcing period, if there is one."""
    stops, actions = _stops(cells, cells.period, repeating=True)
    return Schedule(
        parameters=cells.parameters,
        period=cells.period,
        longest=cells.period / _LEAST_STEPS,
        stops=stops,
        actions=actions,
    )


def dated_schedule(cells: Cells, duration: float) -> Schedule:
    """All stops from t = 0 until `duration`, for a clock that never starts again."""
    stops, actions = _stops(cells, np.full(len(cells), float(duration)), repeating=False)
    longest = cells.period / _LEAST_STEPS
    if cells.model.forcing is None and (cells.model.uses_time or _watches_time(cells.model)):
        longest = np.full(len(cells), duration / _LEAST_TIMED_STEPS)
    return Schedule(
        parameters=cells.parameters, period=np.full(len(cells), np.inf), longest=longest, stops=stops, actions=actions
    )
