"""Sweeping a parameter up and then down while carrying the state along, as a slowly changing world would."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ...models import Model
from ..common.arguments import Span, Start, read_start, read_time
from ..common.results import Stage, finished, provenance
from ..dynamics.orbits import Duration, Orbits
from ..dynamics.system import System
from .census.budget import Budget
from .orbit_diagram import read_diagram, read_keep, status_variable
from .section import read_sampling, section
from .starts import reseeded

DIRECTIONS = ("up", "down")
_IMPORTED = 1e-6  # of its typical size: where a state that has died out starts again
_SMALLEST_JUMP = 0.04  # of all that a state spans in the sweep
_LOOK_BACK = 5
_STAGES = 12


@dataclass(frozen=True, eq=False)
class Loop:
    """The legs as far as they have come. Entry k of a leg is its k-th column in the order travelled."""

    orbits: tuple[Orbits, ...]  # for each leg, the state that each column ended in
    jumps: tuple[tuple[int, float], ...] = ()  # the leg and the parameter's value


def _hold(orbits: Orbits, wait: np.ndarray) -> np.ndarray:
    """Advance in place, and return the outline (orbit, least | mean | greatest, state) of the second half.

    Whole numbers count periods, and others are times.
    """
    if wait.dtype.kind == "f":
        seen = orbits.advance(Duration(wait / 2)).summarise(Duration(wait / 2))
    else:
        seen = orbits.advance(wait // 2).summarise(wait - wait // 2)
    return np.stack([seen.minimum, seen.mean, seen.maximum], axis=1)[:, :, : orbits.system.size]


def _moved(orbit: Orbits, outline: np.ndarray, cell: np.ndarray, start: Start) -> Orbits:
    """The orbit in other cells. A failed one begins again, and a few cases are imported if the disease has died out."""
    system = orbit.system
    if (orbit.status < 0).any() or not system.valid[cell].all():
        return Orbits.start(system, start, cell)
    dead = np.abs(outline).max(axis=1) < _IMPORTED * system.sizes / 10
    if dead.any():
        return reseeded(orbit, _IMPORTED, cell, dead)
    return orbit.in_cells(cell)


def _waits(system: System, transient: float | None, effort: int) -> np.ndarray:
    """How long the orbit stays in each column, as `_hold` takes it."""
    if transient is not None and system.kind.has_clock:
        return np.maximum(system.periods_in(transient), 2)
    if transient:
        return np.full(len(system), transient)
    budget = Budget.for_scan(system, effort)
    return budget.waiting(int(budget.spans.settling * system.kind.workload.share_of_settling))


def loop_stages(system: System, start: Start, transient: float | None, effort: int) -> Iterator[Stage[Loop]]:
    columns = len(system)
    wait = _waits(system, transient, effort)
    route = np.concatenate([np.arange(columns), np.arange(columns)[::-1]])
    orbit = Orbits.start(system, start, route[:1])
    ends = Orbits.start(system, start, route)
    outlines = np.empty((len(route), 3, system.size))
    legs = np.arange(columns), columns + np.arange(columns)
    for visit, cell in enumerate(route):
        if visit:
            orbit = _moved(orbit, outlines[visit - 1 : visit], route[visit : visit + 1], start)
        outlines[visit] = _hold(orbit, wait[cell : cell + 1])[0]
        ends[np.array([visit])] = orbit
        if visit % -(-len(route) // _STAGES) == 1:
            yield Stage(Loop(tuple(ends[leg[leg <= visit]] for leg in legs)), visit / (len(route) + 1))
    spans = np.ptp(np.nan_to_num(outlines), axis=(0, 1)) + 1e-9 * system.sizes
    jumps = [(k, value) for k, leg in enumerate(legs) for value in _jumps(ends[leg], outlines[leg], spans, wait, start)]
    yield Stage(Loop(tuple(ends[leg] for leg in legs), tuple(jumps)))


def _jumps(leg: Orbits, outlines: np.ndarray, spans: np.ndarray, wait: np.ndarray, start: Start) -> Iterator[float]:
    """Where the state changes abruptly and for good: just before, both the old and the new state must be able
    to last.
    """

    def apart(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.abs(one - other) / spans).max(axis=(-2, -1))

    values = next(iter(leg.system.varied.values()))[leg.cell]
    change = apart(outlines[1:], outlines[:-1])
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(change, 3), 7) if len(change) else np.empty((0, 7))
    for last in np.flatnonzero((change > _SMALLEST_JUMP) & (nearby.argmax(axis=1) == 3)).tolist():
        before = np.arange(last, max(-1, last - _LOOK_BACK), -1)
        after = np.full(len(before), min(last + 2, len(leg) - 1))
        old, new = (
            _hold(_moved(leg[source], outlines[source], leg.cell[before], start), 8 * wait[leg.cell[before]])
            for source in (before, after)
        )
        size = apart(outlines[before], outlines[after])
        lasting = (apart(old, outlines[before]) < size / 4) & (apart(old, new) > size / 2)
        if lasting.any():
            held = before[lasting.argmax()]
            yield float(values[held : held + 2].mean())


def hysteresis(
    model: Model,
    parameter: Span,
    variable: str | None = None,
    columns: int = 400,
    start: Start | None = None,
    transient: float | None = None,
    keep: int | None = None,
    *,
    sampling: str = "auto",
    effort: int = 1,
) -> xr.Dataset:
    """An orbit diagram in which each column starts where the last one ended, up a parameter and back down.

    A state that has died out starts the next column at a millionth of its typical size, so that the disease can
    invade again.

    Parameters
    ----------
    model : Model
        A map or a flow, unforced or periodically forced.
    parameter : tuple
        (name, low, high). The columns include both ends.
    variable : str, optional
        A state or definition. By default the one that the model's diagram opens with.
    columns : int, default 400
        How many values of the parameter.
    start : mapping of str to float, optional
        Values of some states in the first column.
    transient : float, optional
        How long to stay in each column, in units of t.
    keep : int, optional
        Values for each column and direction. By default 500 for a map and 100 for a flow.
    sampling : {"auto", "peaks", "period"}, default "auto"
        By default a map gives every step, and a flow its peaks.
    effort : int, default 1
        Stay this many times as long by default.

    Returns
    -------
    xarray.Dataset
        The variable over (parameter, direction, sample). `jump` holds the parameter's value at each jump, to within
        a column, and `jump_direction` its leg.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> loop = hysteresis(load_model("siv-treatment"), ("beta", 0.401, 0.801), "I", columns=201, keep=1)
    >>> loop["jump_direction"].values.tolist()
    ['up', 'down']
    """
    axis, shown, system = read_diagram(model, parameter, variable, columns)
    wait = None if transient is None else read_time(transient, "The transient")
    given = read_start(model, start)
    how = read_sampling(system, sampling)
    count = read_keep(system, keep, 2)
    loop = finished(loop_stages(system, given, wait, effort))
    legs = [leg[np.argsort(leg.cell)] for leg in loop.orbits]
    values = np.stack([section(leg, shown, count, how) for leg in legs], axis=1)
    status = np.stack([leg.status for leg in legs], axis=1)
    variables = {
        shown: ((axis.name, "direction", "sample"), values),
        "status": status_variable((axis.name, "direction"), status),
        "jump": ("jumps", np.array([value for _, value in loop.jumps], dtype=float)),
        "jump_direction": ("jumps", np.array([DIRECTIONS[leg] for leg, _ in loop.jumps], dtype=str)),
    }
    settings = {"parameter": axis, "variable": shown, "columns": len(system), "start": given, "transient": wait}
    attrs = provenance(system.model, **settings, keep=count, sampling=how, effort=effort)
    return xr.Dataset(variables, {axis.name: system.varied[axis.name], "direction": list(DIRECTIONS)}, attrs)
