"""Checks on the arguments that several analyses share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models import Model, ModelError
from ...models.errors import shorten
from ...models.reading.fields import read_count, read_number, read_range, read_values

Span = tuple[str, float, float]
Start = Mapping[str, float]


class Axis(NamedTuple):
    name: str
    low: float
    high: float

    def centres(self, count: int) -> np.ndarray:
        """The middles of `count` equal cells."""
        return self.low + (self.high - self.low) * (np.arange(count) + 0.5) / count


def read_axis(span: Any, require: Callable[[object], str]) -> Axis:
    """A (name, low, high) whose name passes `require`, such as `Model.require_parameter`."""
    if not isinstance(span, Sequence) or isinstance(span, str) or len(span) != 3:
        raise ModelError(f'An axis is (name, low, high), such as ("r0", 1, 2), not {shorten(span)}.')
    return Axis(require(span[0]), *read_range(span[1:]))


def read_axes(x: Any, y: Any, require: Callable[[object], str]) -> tuple[Axis, Axis]:
    across = read_axis(x, require)
    up = read_axis(y, require)
    if across.name == up.name:
        raise ModelError(f"Both axes show {up.name}. Choose another for one of them.")
    return across, up


def read_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, Sequence) or len(shape) != 2:
        raise ModelError(f"A shape is (rows, columns), such as (400, 400), not {shorten(shape)}.")
    return read_count(shape[0], 1, 10**5, "The number of rows"), read_count(shape[1], 1, 10**5, "The number of columns")


def read_start(model: Model, start: Start | None) -> dict[str, float]:
    return read_values({} if start is None else start, (*model.states, *model.dropped), "a state")


def read_time(value: Any, what: str, positive: bool = False) -> float:
    time = read_number(value)
    if time < 0 or (positive and time == 0) or time > 1e15:
        raise ModelError(f"{what} must be {'above' if positive else 'at least'} 0 and below 1e15, not {time:g}.")
    return time


def require_single_population(model: Model, what: str) -> None:
    if model.network:
        raise ModelError(
            f"{what} cannot be computed for a network, whose state has {model.network.size * len(model.states):,}"
            " dimensions. Use time series or the orbit diagram, or the mean-field model."
        )


def require_long_run(model: Model, what: str) -> None:
    if model.is_timed:
        raise ModelError(
            f"{what} is about the long run, and this model has none, because {model.why_timed}."
            " Use its time series or outbreak measures."
        )


def long_run_model(model: Model, what: str) -> Model:
    """The model for an analysis of its long run: without counters, which would never settle."""
    require_single_population(model, what)
    require_long_run(model, what)
    return model.without_counters()
