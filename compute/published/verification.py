"""Recomputing the numbers that a model file records from its paper, and judging each."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...models import Model, ModelError
from ...models.formulas.evaluate import evaluate
from ...models.presentation.published import Published, PublishedValue
from .rows import Row, rows_of

AGREES = "agrees"
MISPRINT = "misprint"
DIFFERENCE = "known difference"
FAILS = "FAILS"
_MOST_HALVINGS = 60


@dataclass(frozen=True)
class Check:
    """A recorded value beside the `computed` one, which is NaN if the analysis gave none: `problem` then says why."""

    value: PublishedValue
    computed: float
    problem: str = ""

    @property
    def verdict(self) -> str:
        """A misprint or a known difference is excused only while the result is the recorded correction."""
        value = self.value
        excused = MISPRINT if value.misprint else DIFFERENCE if value.difference else ""
        binding = [value.recomputed] if excused else [value.printed, value.recomputed]
        if not all(figure.matches(self.computed) for figure in binding if figure is not None):
            return FAILS
        return excused or AGREES

    @property
    def passed(self) -> bool:
        return self.verdict != FAILS


class _NoValue(Exception):
    """The analysis ran, and its result does not hold the number."""


def verify(model: Model) -> Iterator[Check]:
    """A check of each of the model's published values, in the file's order, as each is computed.

    Each entry runs its analysis once, at the file's own values and those that the entry sets. An analysis that
    refuses, or that finds no or several candidates, fails its values and leaves the other entries to run.
    """
    for entry in model.published:
        rows: Sequence[Row] | None = None
        for value in entry.values:
            try:
                case = model.with_params(**entry.parameters)
                if value.between is not None:
                    yield Check(value, _turning_point(case, entry, value))
                    continue
                if rows is None:
                    rows = rows_of(case, entry)
                yield Check(value, _take(rows, value))
            except (_NoValue, ModelError) as error:
                yield Check(value, math.nan, str(error))


def _take(rows: Sequence[Row], value: PublishedValue) -> float:
    chosen = [
        row
        for row in rows
        if value.kind in ("", row.kind) and (value.where is None or evaluate(value.where, row.values))
    ]
    if len(chosen) < (value.rank or 1) or (value.rank is None and len(chosen) > 1):
        expected = "one" if value.rank is None else f"at least {value.rank}"
        raise _NoValue(f"The analysis found {len(chosen)} that fit, where {expected} was expected.")
    number = sorted(float(evaluate(value.take, row.values)) for row in chosen)[(value.rank or 1) - 1]
    if math.isnan(number):
        raise _NoValue(chosen[0].status or "The value is undefined here.")
    return number


def _turning_point(model: Model, entry: Published, value: PublishedValue) -> float:
    """Bisection, to a hundredth of the finest recorded digit. The test must turn once in the interval."""
    assert value.between is not None
    name, low, high = value.between
    precision = min(figure.tolerance for figure in (value.printed, value.recomputed) if figure is not None) / 100

    def holds(at: float) -> bool:
        return bool(_take(rows_of(model.with_params(**{name: at}), entry), value))

    below = holds(low)
    if holds(high) == below:
        raise _NoValue(f"The test gives the same answer at {name} = {low:g} and at {high:g}.")
    for _ in range(_MOST_HALVINGS):
        if high - low <= precision:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) == below else (low, middle)
    return (low + high) / 2
