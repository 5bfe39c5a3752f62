"""Repeating a flow's census and basins at half the integration step, to see what the step decides."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models import Model, ModelError
from ..common.arguments import Span
from ..common.outcomes import OUTSIDE_DOMAIN
from ..common.results import Result, finished, provenance
from ..dynamics.kinds import kind_of
from ..dynamics.orbits import Orbits
from .accuracy import checked_system
from .basins import BasinTask
from .census.attractors import Attractor, take_census
from .tracking import match

_TYPICAL_PERIODS = 4
_HALF_STEP_TOLERANCE = 2.0**-8  # error control of order 8 takes half the step for it


@dataclass(frozen=True, eq=False, repr=False)
class StepCheck(Result):
    """`lost` and `gained` name the attractors seen at only one of the steps. The largest changes are over the others:
    in the leading exponent, in the share of starts, and in a state's peak relative to its size. `relabelled` is the
    share of basin cells whose outcome differs, or None for a model with one state. If the error `is_controlled`, `step`
    is the mean step on the default orbit.
    """

    step: float
    lost: tuple[str, ...]
    gained: tuple[str, ...]
    exponent_change: float
    share_change: float
    peak_change: float
    relabelled: float | None
    is_controlled: bool = False

    def __repr__(self) -> str:
        lines = [f"The step was halved from {self.step:.3g} to {self.step / 2:.3g}."]
        if self.is_controlled:
            lines = [
                f"The error allowed in each step was cut {1 / _HALF_STEP_TOLERANCE:g} times, which halves the steps."
            ]
        lines += [f"Lost: {', '.join(self.lost)}."] * bool(self.lost) + [f"New: {', '.join(self.gained)}."] * bool(
            self.gained
        )
        lines += ["The attractors are the same."] * (not self.lost and not self.gained)
        lines.append(
            f"Leading exponents moved by at most {self.exponent_change:.2g}, peaks by {self.peak_change:.2%}"
            f" and shares by {100 * self.share_change:.1f} points."
        )
        if self.relabelled is not None:
            lines.append(f"{self.relabelled:.1%} of the basin cells changed their outcome.")
        return " ".join(lines)


def outlines_of(listed: Sequence[Attractor], states: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The outlines and periods of attractors, for `match`."""
    outlines = [[[row[name] for name in states] for row in (a.minimum, a.mean, a.maximum)] for a in listed]
    periods = [a.period or (0 if a.kind == "fixed" else np.nan) for a in listed]
    return np.array(outlines, dtype=float).reshape(len(listed), 3, len(states)), np.array(periods, dtype=float)


def half_step_check(
    model: Model, x: Span | None = None, y: Span | None = None, shape: tuple[int, int] = (48, 48), *, effort: int = 1
) -> StepCheck:
    """Repeat a flow's census and basins at half the step, to see what the step decides.

    Without a given step, the tolerance of error control is cut by as much as halves the steps.

    Parameters
    ----------
    model : Model
        A flow.
    x, y : tuple, optional
        The window of the basins, each as (state, low, high).
    shape : tuple of int, default (48, 48)
        Its rows and columns.
    effort : int, default 1
        Follow unsettled orbits this many times as long.

    Returns
    -------
    StepCheck
        What changed.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> check = half_step_check(load_model("seirs-seasonal").with_params(beta1=0), shape=(4, 4))
    >>> check.lost, check.gained, check.relabelled
    ((), (), 0.0)
    """
    if not kind_of(model).is_continuous:
        raise ModelError("A map has no integration step to halve. This check is for flows.")
    system = checked_system(model)
    states = list(model.without_counters().states)
    step = system.integrator.step()
    trials = [(model, 1.0), (model, _HALF_STEP_TOLERANCE) if step is None else (model.with_step(step / 2), 1.0)]
    censuses = [take_census(each, effort=effort, strictness=strictness) for each, strictness in trials]
    images = [
        finished(BasinTask.prepare(each, x, y, shape, effort, census).stages())
        for (each, _), census in zip(trials, censuses, strict=True)
        if len(model.states) > 1
    ]
    old, new = [image.attractors for image in images] or [tuple(census) for census, _ in censuses]
    counterpart = match(*outlines_of(old, states), *outlines_of(new, states))
    for k, own in enumerate(counterpart):
        if own >= 0 and (
            old[own].kind != new[k].kind or not np.isclose(old[own].period or 0, new[k].period or 0, rtol=0.05)
        ):
            counterpart[k] = -1
    pairs = [(old[own], new[k]) for k, own in enumerate(counterpart) if own >= 0]
    relabelled = None
    if images:
        before, after = (image.labels.values for image in images)
        translated = np.where(
            after >= 0, np.append(np.where(counterpart < 0, -99, counterpart), 0)[after.clip(-1)], after
        )
        inside = before != OUTSIDE_DOMAIN
        relabelled = float((before != translated)[inside].mean()) if inside.any() else 0.0
    peaks = [
        abs(a.maximum[s] - b.maximum[s]) / (max(abs(a.maximum[s]), abs(a.minimum[s])) or 1)
        for a, b in pairs
        for s in states
    ]
    return StepCheck(
        provenance(model, x=x, y=y, shape=shape, effort=effort),
        step or Orbits.start(system, {}).mean_step(_TYPICAL_PERIODS),
        lost=tuple(a.name for k, a in enumerate(old) if k not in counterpart),
        gained=tuple(a.name for k, a in enumerate(new) if counterpart[k] < 0),
        exponent_change=max((abs(float(a.exponents[0] - b.exponents[0])) for a, b in pairs), default=0.0),
        share_change=max((abs(a.fraction - b.fraction) for a, b in pairs), default=0.0),
        peak_change=max(peaks, default=0.0),
        relabelled=relabelled,
        is_controlled=model.step is None,
    )
