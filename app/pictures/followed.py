"""Bifurcation diagrams that follow particular orbits: from given starts, or swept up and down."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...compute.analyses.hysteresis import Loop, loop_stages
from ...compute.analyses.mean_field import mean_field_of
from ...compute.analyses.orbit_diagram import read_diagram, settled
from ...compute.analyses.running_exponents import settled_exponents
from ...compute.analyses.section import read_sampling, section
from ...compute.common.results import Stage, finished
from ...compute.dynamics.orbits import Orbits
from ...compute.dynamics.system import System
from ...models import Model
from ...models.formulas.latex import name_to_text
from .columns import DiagramRequest, failure_banner, mark_failures, outcome_keys, widened
from .diagram import exponent_scale
from .launched import MEAN_FIELD, Start, start_name
from .palette import ORBIT_INKS
from .picture import Finding, Ink, Key, Line, Picture, Rule, Scale
from .scales import number

MOST_HYSTERESIS_COLUMNS = 500  # each column waits for the one before it
_RESTING = 0.004  # of the picture's height
_JUMP = 0.08  # of the picture's height
_PROBED_VALUES = 64  # of an orbit, to tell whether it is a short cycle
_SHORT_CYCLE = 16
_STRIPES = 60  # across the picture
_MEAN_FIELD_COLUMNS = 300
_MEAN_FIELD_VALUES = 64
_LEGS = ("up", "down")


class _Trace(NamedTuple):
    """One orbit's values (column, value) in some of the columns."""

    ink: Ink
    name: str
    cell: np.ndarray
    values: np.ndarray
    status: np.ndarray


def _system(model: Model, request: DiagramRequest, columns: int) -> System:
    _, _, system = read_diagram(model, request.axis, request.variable, columns)
    return system


def _trace(ink: Ink, name: str, orbits: Orbits, request: DiagramRequest) -> _Trace:
    system = orbits.system
    orbits = orbits.copy()
    values = section(orbits, request.variable, request.keep(system.model), read_sampling(system, request.sampling))
    return _Trace(ink=ink, name=name, cell=orbits.cell, values=values, status=orbits.status)


def _is_resting(trace: _Trace, y: Scale) -> np.ndarray:
    placed = y.place(trace.values)
    return np.fmax.reduce(placed, axis=1) - np.fmin.reduce(placed, axis=1) < _RESTING * (y.high - y.low)


def _is_short_cycle(trace: _Trace) -> np.ndarray:
    ordered = np.sort(trace.values[:, :_PROBED_VALUES].astype(np.float32))
    return np.count_nonzero(np.diff(ordered, axis=1) > 0, axis=1) <= _SHORT_CYCLE


def _levels(traces: Sequence[_Trace], place: np.ndarray, y: Scale) -> Iterator[Line]:
    """Where an orbit rests at one value, a line from column to column, broken at jumps."""
    for k, ink in enumerate(dict.fromkeys(trace.ink for trace in traces)):
        own = [trace for trace in traces if trace.ink == ink]
        cell = np.concatenate([trace.cell for trace in own])
        level = np.concatenate([np.where(_is_resting(trace, y), trace.values[:, 0], np.nan) for trace in own])
        level = level[np.argsort(cell)]
        breaks = np.flatnonzero(np.abs(np.diff(y.place(level))) > _JUMP * (y.high - y.low)) + 1
        across, up = (np.insert(values, breaks, np.nan) for values in (place[np.sort(cell)], level))
        yield Line(across, up, ink=ink, dash="dashed" if k % 2 else "solid", width=2.4)


def _draw(
    system: System, request: DiagramRequest, traces: Sequence[_Trace], reference: Picture, coarse: bool = False
) -> Picture:
    """With `coarse`, columns that are still to come show their neighbours."""
    # What a failing orbit did on its way must not stretch the axis.
    lasting = [trace.values[trace.status == 0].ravel() for trace in traces]
    x, y = request.scales(system.model, np.concatenate([*lasting, *(line.y for line in reference.lines)]))
    density = request.density(len(system), y)
    place = system.varied[request.axis.name]
    computed = np.zeros(len(system), bool)
    running = np.zeros(len(system), bool)
    reasons = np.zeros(len(system), int)
    wide = request.size[0] > 2 * len(system)  # columns so wide that dots would make a staircase
    for trace in traces:
        dotted = ~_is_resting(trace, y) if wide else np.ones(len(trace.cell), bool)
        short = _is_short_cycle(trace)
        for chosen, solid in ((dotted & ~short, False), (dotted & short, True)):
            density.add(trace.ink, place[trace.cell[chosen], None], trace.values[chosen], solid=solid)
        computed[trace.cell] = True
        running[trace.cell[trace.status == 0]] = True
        reasons[trace.cell] = np.minimum(reasons[trace.cell], trace.status)
    shown = computed if coarse else np.ones_like(computed)
    raster = widened(density.shade({trace.ink: trace.name for trace in traces}), shown)
    return Picture(
        x,
        y,
        raster=mark_failures(raster, np.where(running, 0, reasons), shown),
        lines=tuple(_levels(traces, place, y)) if wide else (),
        keys=(*(Key(trace.ink, trace.name) for trace in traces), *outcome_keys(reasons)),
        banner="" if running.any() or not computed.all() else failure_banner(reasons),
    ).under(reference)


def starts_diagram(model: Model, request: DiagramRequest, starts: Sequence[Start]) -> Iterator[Stage[Picture]]:
    system = _system(model, request, request.columns(model))
    starts = starts or [{}]
    reference = _mean_field(model, request)
    traces: list[_Trace] = []
    exponents = np.full((len(starts), len(system)), np.nan)
    cells = np.arange(len(system))
    known = np.zeros(len(system), bool)
    for part in (cells[::8], cells[4::8], cells[cells % 4 > 0]):  # an eighth, another eighth, and the rest
        known[part] = True
        for k, orbits in enumerate(settled(system, starts, part, None, request.effort)):
            traces.append(_trace(ORBIT_INKS[k], start_name(starts[k]), orbits, request))
            if system.kind.has_census:
                exponents[k, part] = settled_exponents(orbits, request.effort)
        picture = _draw(system, request, traces, reference, coarse=True)
        if system.kind.has_census:
            place = system.varied[request.axis.name][known]
            lines = (Line(place, row[known], ink=ORBIT_INKS[k], width=1.3) for k, row in enumerate(exponents))
            strip = Picture(picture.x, exponent_scale(exponents), lines=tuple(lines), rules=(Rule(0, vertical=False),))
            picture = replace(picture, strips=(strip,))
        yield Stage(picture, float(known.mean()))


def hysteresis_diagram(model: Model, request: DiagramRequest) -> Iterator[Stage[Picture]]:
    system = _system(model, request, min(request.columns(model), MOST_HYSTERESIS_COLUMNS))
    reference = _mean_field(model, request)
    traces: list[_Trace] = []
    for loop, done in loop_stages(system, {}, None, request.effort):
        for leg, ink, way in zip(loop.orbits, ORBIT_INKS, _LEGS, strict=False):
            drawn = sum(len(trace.cell) for trace in traces if trace.ink == ink)
            if drawn < len(leg):
                traces.append(_trace(ink, f"sweeping {way}", leg[np.arange(drawn, len(leg))], request))
        both = _interleaved(*(_draw(system, request, order, reference) for order in (traces, traces[::-1])))
        yield Stage(both.under(_jumps(loop, request)), done)


def _interleaved(one: Picture, other: Picture) -> Picture:
    """Where both legs agree each would hide the other, so they take turns in stripes."""
    assert one.raster and other.raster
    value_of = {entry: k + 1 for k, entry in enumerate(zip(one.raster.inks, one.raster.alphas, strict=True))}
    entries = zip(other.raster.inks, other.raster.alphas, strict=True)
    translated = np.array([0, *(value_of[entry] for entry in entries)], np.uint8)
    width = one.raster.image.shape[1]
    stripes = np.arange(width) * _STRIPES // width % 2 == 1
    image = np.where(stripes, translated[other.raster.image], one.raster.image)
    return replace(one, raster=replace(one.raster, image=image))


def _jumps(loop: Loop, request: DiagramRequest) -> Picture:
    rules = []
    findings = []
    for leg, value in loop.jumps:
        text = f"jump going {_LEGS[leg]}"
        rules.append(Rule(value, text, ink=ORBIT_INKS[leg], dash="dashed"))
        findings.append(Finding(text, detail=f"{name_to_text(request.axis.name)} ≈ {number(value)}", value=value))
    return Picture(rules=tuple(rules), findings=tuple(findings))


def _mean_field(model: Model, request: DiagramRequest) -> Picture:
    """For a network, the hysteresis loop of its mean-field map."""
    plain = mean_field_of(model)
    if plain is None or request.axis.name not in plain.parameters or request.variable not in plain.observables:
        return Picture()
    system = _system(plain, request, _MEAN_FIELD_COLUMNS)
    lines = []
    for leg in finished(loop_stages(system, {}, None, 1)).orbits:
        place = system.varied[request.axis.name][leg.cell]
        values = section(leg, request.variable, _MEAN_FIELD_VALUES, "step")
        lines += [Line(place, edge, ink="muted", width=1.2) for edge in (values.min(axis=1), values.max(axis=1))]
    return Picture(lines=tuple(lines), keys=(Key("muted", MEAN_FIELD, shape="solid"),))
