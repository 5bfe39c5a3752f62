"""Cycles, branches and bifurcation curves, drawn over the simulated pictures. None of them delays its picture.

Solutions at negative counts are left out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...compute import Branch, Continuation, Cycle, Event, cycles, stable_manifold, unstable_manifold
from ...compute.analyses.bifurcations import (
    BifurcationCurve,
    BifurcationCurves,
    CurvePoint,
    bifurcation_curves_stages,
    continuation_stages,
    ends,
)
from ...compute.common.arguments import Axis
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.formulas.latex import name_to_text
from .abilities import has_periods
from .bifurcation_names import appearance
from .picture import Finding, Key, Line, Marks, Picture
from .scales import number

_CYCLE_STYLES = {"stable": ("circle", False), "saddle": ("diamond", True), "repelling": ("square", True)}
_CYCLE_INK = "current"
_MOST_MANIFOLDS = 8
_SAME_VALUE = 1e-9  # relative
_LABEL_PLACES = (0.45, 0.6, 0.8, 0.3, 0.7)  # along successive curves, so that their labels keep apart


class Manifold(NamedTuple):
    kind: str  # "stable" or "unstable"
    period: int  # of its saddle
    pieces: list[np.ndarray]  # each (point, the portrait's two variables)


def continuation_recipe(model: Model, axis: Axis, period: int) -> Recipe[Continuation]:
    return Recipe(_continuation, model, axis, period)


def _continuation(model: Model, axis: Axis, period: int) -> Iterator[Stage[Continuation]]:
    return continuation_stages(model, axis, period, limit_cycles=True)


def _widened(model: Model, axis: Axis) -> Axis:
    """The axis with its slider's range. Unstable limit cycles are found from Hopf points, which a zoom hides."""
    low, high = model.parameters[axis.name].range
    return Axis(axis.name, min(axis.low, low), max(axis.high, high))


def with_cycles_from_beyond(model: Model, axis: Axis, result: Continuation) -> Continuation:
    """A result without limit cycles, with those that enter its range from the rest of the slider's."""
    wide = _widened(model, axis)
    if has_periods(model) or wide == axis or any(branch.of_limit_cycles for branch in result.branches):
        return result
    whole = JOBS.result(continuation_recipe(model, wide, 1))
    entering = [
        branch
        for branch in whole.branches
        if branch.of_limit_cycles
        and branch.data["parameter"].min() < axis.high
        and branch.data["parameter"].max() > axis.low
    ]
    events = [event for event in whole.events if event.maximum is not None and axis.low <= event.value <= axis.high]
    return replace(
        result,
        branches=(*result.branches, *entering),
        events=tuple(sorted([*result.events, *events], key=lambda event: event.value)),
    )


def _left_out(model: Model, *names: str) -> Picture | None:
    """A note in place of an overlay, if one of the names is a counter or depends on one."""
    missing = [name for name in names if name not in model.without_counters().observables]
    return Picture(notes=(f"{name_to_text(missing[0])} only adds up, so it has no steady value.",)) if missing else None


def branch_values(branch: Branch, variable: str, sampling: str) -> np.ndarray:
    """(step, point): what the diagram under the branch shows of it, or a limit cycle's extremes."""
    if branch.minimum is not None and branch.maximum is not None:
        values = np.column_stack([branch.minimum[variable], branch.maximum[variable]])
    elif branch.peaks is not None and sampling != "period":
        values = np.sort(branch.peaks[variable].values, axis=1)
    else:
        values = branch.data[variable].values
        if sampling == "period":
            values = values[:, :: values.shape[1] // branch.period]
    return np.where(branch.data["negative"].values[:, None], np.nan, values)


def branch_lines(branch: Branch, values: np.ndarray) -> Iterator[Line]:
    """The stable parts solid, and the unstable ones dashed."""
    across = np.tile(np.append(branch.data["parameter"].values, np.nan), values.shape[1])
    stable = branch.data["stable"].values
    ink = _CYCLE_INK if branch.of_limit_cycles else "ink"
    for chosen, dash, width in ((stable, "solid", 0.8), (~stable, "dashed", 1.2)):
        up = np.vstack([np.where(chosen[:, None], values, np.nan), np.full(values.shape[1], np.nan)])
        if np.isfinite(up).any():
            yield Line(across, up.T.ravel(), ink, dash, 1.5 if branch.of_limit_cycles else width)


def _event_finding(model: Model, event: Event, parameter: str) -> Finding:
    details = [f"{name_to_text(parameter)} = {number(event.value, 9)}"]
    if has_periods(model):
        details.append(f"period {event.period}")
    elif event.maximum is not None and math.isfinite(event.period):
        details.append(f"period {number(event.period, 6)}")
    if event.coefficient is not None:
        details.append(f"coefficient {number(event.coefficient, 7)}")
    title = f"{event.criticality or ''} {appearance(event.kind).name}".strip()
    return Finding(title=title, detail=", ".join(details), value=event.value)


def _event_height(event: Event, variable: str, shown: list[tuple[Branch, np.ndarray]]) -> float:
    if event.maximum is not None:
        return event.maximum[variable]
    for branch, values in shown:  # a forced flow is drawn by its peaks, not by its state at t = 0
        if branch.peaks is not None and branch.period == event.period:
            at = np.abs(branch.data["parameter"].values - event.value) <= _SAME_VALUE * abs(event.value)
            if np.isfinite(values[at]).any():
                return float(np.nanmax(values[at]))
    return event.observed[variable]


def _lost_ends(model: Model, branch: Branch) -> Iterator[Finding]:
    what = f"A branch of period {branch.period}" if has_periods(model) else "A branch"
    what = "A branch of limit cycles" if branch.of_limit_cycles else what
    for reason, step in zip(branch.ends, (0, -1), strict=True):
        value = float(branch.data["parameter"][step])
        if reason in ends.LOST and not branch.data["negative"][step]:
            yield Finding(title=f"{what} stops", detail=f"{reason}, at {number(value, 7)}", value=value)


def _branch_picture(model: Model, result: Continuation, variable: str, sampling: str) -> Picture:
    shown = [(branch, branch_values(branch, variable, sampling)) for branch in result.branches]
    keys = [Key("ink", "stable", "solid"), Key("ink", "unstable", "dashed")]
    if any(branch.of_limit_cycles for branch in result.branches):
        keys.append(Key(_CYCLE_INK, "extremes of cycles", "solid"))
    marks = []
    findings = []
    for event in (event for event in result.events if not event.negative):
        look = appearance(event.kind)
        finding = _event_finding(model, event, result.parameter)
        explained = replace(finding, detail=f"{finding.detail}. {look.meaning}")
        key = Key("ink", look.name, look.shape, hollow=True)
        findings.append(explained if model.prevalence and key not in keys else finding)
        keys.append(key)
        height = _event_height(event, variable, shown)
        note = f"{explained.title}: {explained.detail}"
        marks.append(
            Marks(np.array([event.value]), np.array([height]), shape=look.shape, size=10, hollow=True, note=note)
        )
    findings += [finding for branch in result.branches for finding in _lost_ends(model, branch)]
    return Picture(
        lines=tuple(line for branch, values in shown for line in branch_lines(branch, values)),
        marks=tuple(marks),
        keys=tuple(dict.fromkeys(keys)),
        findings=tuple(findings),
        notes=result.notes,
    )


def _heights(model: Model, picture: Picture, variable: str) -> tuple[float, ...]:
    """The lowest and the highest of the events and the cycles' extremes, as far as they lie in a state's range."""
    low, high = model.states[variable].range if variable in model.states else (-math.inf, math.inf)
    cycle_lines = [line for line in picture.lines if line.ink == _CYCLE_INK]
    values = np.concatenate([np.empty(0), *(part.y for part in picture.marks), *(line.y for line in cycle_lines)])
    values = values[np.isfinite(values) & (low <= values) & (values <= high)]
    return (float(values.min()), float(values.max())) if len(values) else ()


def branches(
    model: Model, axis: Axis, variable: str, sampling: str, period: int, is_zoomed: bool
) -> Iterator[Stage[Picture]]:
    """The diagram's branches and events. Unless it `is_zoomed`, its vertical axis grows to show events and cycles."""
    if refusal := _left_out(model, variable):
        yield Stage(refusal)
        return
    for result, done in JOBS.stream(continuation_recipe(model, axis, period)):
        if done >= 1:
            result = with_cycles_from_beyond(model, axis, result)
        picture = _branch_picture(model, result, variable, sampling)
        if not is_zoomed:
            picture = replace(picture, heights=_heights(model, picture, variable))
        if done >= 1 and not picture.lines:
            sought = f"cycle of period {period}" if has_periods(model) else "equilibrium"
            picture = picture.under(Picture(notes=(f"No {sought} was found in this range.",)))
        yield Stage(picture, done)


def _cycles_up_to(model: Model, longest: int) -> Iterator[Stage[tuple[Cycle, ...]]]:
    found: tuple[Cycle, ...] = ()
    longest = longest if has_periods(model) else 1
    for period in range(1, longest + 1):
        found += tuple(cycle for cycle in cycles(model, period) if not cycle.negative)
        yield Stage(found, period / longest)


def _projected(model: Model, points: np.ndarray, x: str, y: str) -> list[np.ndarray]:
    model = model.without_counters()
    values = model.resolve(dict(zip(model.states, points.T, strict=True)), (x, y))
    return [np.broadcast_to(values[name], len(points)).copy() for name in (x, y)]


def _multiplier_finding(title: str, multipliers: np.ndarray) -> Finding:
    sizes = ", ".join(number(abs(value), 3) for value in multipliers)
    pairs = tuple((float(value.real), float(value.imag)) for value in multipliers)
    return Finding(title=title, detail=f"|μ| = {sizes}", multipliers=pairs)


def _cycle_title(model: Model, cycle: Cycle) -> str:
    if not has_periods(model):
        what = "equilibrium"
    elif cycle.period == 1 and model.forcing is None:
        what = "fixed point"
    else:
        what = f"{cycle.period}-cycle"
    return f"{cycle.kind if cycle.hyperbolic else 'neutral'} {what}"


def cycle_marks(model: Model, x: str, y: str, longest: int) -> Iterator[Stage[Picture]]:
    """The portrait's equilibria and cycles, up to this period."""
    if refusal := _left_out(model, x, y):
        yield Stage(refusal)
        return
    for found, done in JOBS.stream(Recipe(_cycles_up_to, model, longest)):
        marks = []
        findings = []
        for cycle in found:
            finding = _multiplier_finding(_cycle_title(model, cycle), cycle.multipliers.values)
            across, up = _projected(model, cycle.points.values, x, y)
            shape, hollow = _CYCLE_STYLES[cycle.kind]
            note = f"{finding.title}, {finding.detail}"
            marks.append(Marks(across, up, shape=shape, size=9 if hollow else 5, hollow=hollow, note=note))
            findings.append(finding)
        kinds = {cycle.kind for cycle in found}
        keys = tuple(Key("ink", kind, *style) for kind, style in _CYCLE_STYLES.items() if kind in kinds)
        yield Stage(Picture(marks=tuple(marks), keys=keys, findings=tuple(findings)), done)


def cycles_recipe(model: Model, axis: Axis) -> Recipe[Continuation]:
    """The continuation along an axis from which the limit cycles at the model's own parameters are taken."""
    value = model.params[axis.name]
    return continuation_recipe(model, _widened(model, Axis(axis.name, min(axis.low, value), max(axis.high, value))), 1)


def own_cycles(model: Model, result: Continuation) -> Iterator[tuple[xr.Dataset, np.ndarray]]:
    """Each limit cycle at the model's own parameters, with its multipliers."""
    value = model.params[result.parameter]
    for branch in result.branches:
        if branch.multipliers is not None:
            for step in np.flatnonzero(np.abs(branch.data["parameter"].values - value) <= _SAME_VALUE * abs(value)):
                yield branch.data.isel(step=step), branch.multipliers.values[step]


def limit_cycles(model: Model, axis: Axis, x: str, y: str) -> Iterator[Stage[Picture]]:
    """The limit cycles at the model's own parameters, from their branches along an axis. Unstable ones are drawn."""
    if _left_out(model, x, y):
        yield Stage(Picture())
        return
    for result, done in JOBS.stream(cycles_recipe(model, axis)):
        picture = Picture()
        for cycle, multipliers in own_cycles(model, result):
            title = f"{'stable' if cycle['stable'] else 'unstable'} cycle of period {number(float(cycle['period']), 6)}"
            picture = picture.under(Picture(findings=(_multiplier_finding(title, multipliers),)))
            if not cycle["stable"]:
                line = Line(cycle[x].values, cycle[y].values, _CYCLE_INK, "dashed", width=2)
                key = Key(_CYCLE_INK, "unstable cycle", "dashed")
                picture = picture.under(Picture(lines=(line,), keys=(key,)))
        yield Stage(picture, done)


def _saddles_up_to(model: Model, longest: int) -> list[Cycle]:
    found = JOBS.result(Recipe(_cycles_up_to, model, longest))
    return [cycle for cycle in found if cycle.kind == "saddle" and cycle.hyperbolic]


def manifold_curves(model: Model, x: str, y: str, longest: int) -> Iterator[Manifold]:
    """Those of the saddles among the marked cycles, as far as the portrait draws them."""
    for saddle in _saddles_up_to(model, longest)[:_MOST_MANIFOLDS]:
        for grow, kind in ((unstable_manifold, "unstable"), (stable_manifold, "stable")):
            pieces = [np.column_stack(_projected(model, curve.values, x, y)) for curve in grow(model, saddle)]
            if pieces:
                yield Manifold(kind=kind, period=saddle.period, pieces=pieces)


def manifolds(model: Model, x: str, y: str, longest: int) -> Iterator[Stage[Picture]]:
    """The stable and unstable manifolds of the saddles among the marked cycles."""
    if _left_out(model, x, y) or not (saddles := _saddles_up_to(model, longest)):
        yield Stage(Picture(notes=("There is no saddle to draw a manifold of.",)))
        return
    picture = Picture()
    for count, manifold in enumerate(manifold_curves(model, x, y, longest), 1):
        ink = "ink" if manifold.kind == "stable" else "current"
        # One line with breaks, since a map's stable manifold can have hundreds of pieces.
        points = np.concatenate([np.vstack([piece, [np.nan, np.nan]]) for piece in manifold.pieces])
        line = Line(points[:, 0].copy(), points[:, 1].copy(), ink, width=0.8, alpha=0.75)
        picture = picture.under(Picture(lines=(line,), keys=(Key(ink, f"{manifold.kind} manifold", "solid"),)))
        yield Stage(picture, count / (2 * _MOST_MANIFOLDS + 1))
    if len(saddles) > _MOST_MANIFOLDS:
        picture = picture.under(Picture(notes=(f"Only the first {_MOST_MANIFOLDS} saddles have theirs drawn.",)))
    yield Stage(picture)


def _place(x: float, y: float) -> str:
    return f"({number(x, 7)}, {number(y, 7)})"


def _curve_picture(curve: BifurcationCurve, index: int) -> Picture:
    look = appearance(curve.kind)
    shown = np.ones(len(curve.x), dtype=bool) if curve.negative is None else ~curve.negative.values
    notes = tuple(
        f"A {look.name} curve stops at {_place(float(curve.x[step]), float(curve.y[step]))}: {reason}."
        for reason, step in zip(curve.ends, (0, -1), strict=True)
        if reason in ends.LOST and shown[step]
    )
    if shown.sum() < 2:
        return Picture(notes=notes)
    x = np.where(shown, curve.x.values, np.nan)
    y = np.where(shown, curve.y.values, np.nan)
    travelled = np.cumsum(sum(np.abs(np.diff(part[shown])) / (np.ptp(part[shown]) or 1.0) for part in (x, y)))
    place = np.searchsorted(travelled, _LABEL_PLACES[index % len(_LABEL_PLACES)] * travelled[-1])
    at = np.flatnonzero(shown)[[place]]
    label = look.name if curve.period == 1 else f"{look.name} ({curve.period})"
    return Picture(
        lines=(Line(x, y, look.colour, look.dash, width=2, snaps=True),),
        marks=(Marks(x[at], y[at], look.colour, size=5, note=f"{look.name}: {look.meaning}", label=label),),
        keys=(Key(look.colour, look.name, look.dash),),
        notes=notes,
    )


def _point_marks(point: CurvePoint) -> Marks:
    look = appearance(point.kind)
    note = f"{look.name} at {_place(point.x, point.y)}. {look.meaning}"
    across = np.array([point.x])
    return Marks(across, np.array([point.y]), look.colour, size=9, hollow=True, note=note, label=look.name, snaps=True)


def curves_recipe(model: Model, x: Axis, y: Axis, period: int) -> Recipe[BifurcationCurves]:
    return Recipe(bifurcation_curves_stages, model, x, y, period)


def curves(model: Model, x: Axis, y: Axis, longest: int = 1) -> Iterator[Stage[Picture]]:
    """The plane's bifurcation curves and their points, for the cycles of each period up to `longest`."""
    earlier = Picture()
    longest = longest if has_periods(model) else 1
    for period in range(1, longest + 1):
        for result, done in JOBS.stream(curves_recipe(model, x, y, period)):
            drawn = [_curve_picture(curve, index + period - 1) for index, curve in enumerate(result.curves)]
            points = tuple(_point_marks(point) for point in result.points if not point.negative)
            picture = earlier.under(*drawn, Picture(marks=points, notes=result.notes))
            yield Stage(picture, (period - 1 + done) / longest)
        earlier = picture
