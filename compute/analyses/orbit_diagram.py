"""The orbit (bifurcation) diagram: what one variable does in the long run, along one parameter."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...models import Model, ModelError
from ...models.reading.fields import read_count
from ..common.arguments import Axis, Span, Start, read_axis, read_start, read_time, require_long_run
from ..common.outcomes import OUTCOMES, OUTSIDE_DOMAIN
from ..common.results import provenance, to_json
from ..dynamics.orbits import Duration, Orbits
from ..dynamics.system import System
from .accuracy import checked_system
from .census.budget import Budget
from .census.describe import KINDS
from .parameter_scan import ParameterScan, whole_scan
from .section import read_sampling, section, section_of_sets

_MOST_VALUES = 400_000_000
_UNCHANGED = 1e-15  # relative, over a whole period
_NEGLIGIBLE = 1e-20  # of a state's typical size


def read_diagram(model: Model, parameter: Span, variable: str | None, columns: int) -> tuple[Axis, str, System]:
    """The axis, the variable shown, and the system of the columns. It has no counters unless the variable needs one."""
    require_long_run(model, "A bifurcation diagram")
    axis = read_axis(parameter, model.require_parameter)
    shown = model.require_observable(model.view.diagram.y if variable is None else variable)
    if shown in model.without_counters().observables:
        model = model.without_counters()
    values = np.linspace(axis.low, axis.high, read_count(columns, 1, 10**6, "The number of columns"))
    return axis, shown, checked_system(model, {axis.name: values})


def require_long_run_value(model: Model, name: str) -> None:
    if name not in model.without_counters().observables:
        raise ModelError(
            f"{name} only adds up what has happened, so it has no value on an attractor."
            " Show another variable, or follow it in a time series."
        )


def read_keep(system: System, keep: int | None, orbits: int) -> int:
    count = system.kind.workload.values_per_orbit if keep is None else read_count(keep, 1, 10**8, "keep")
    if count * orbits * len(system) > _MOST_VALUES:
        raise ModelError(f"The diagram would hold more than {_MOST_VALUES:,} values. Lower keep or columns.")
    return count


def settled(
    system: System, starts: Sequence[Start], cells: np.ndarray, transient: float | None, effort: int
) -> Iterator[Orbits]:
    """For each start, its orbits in these cells after the transient, which is in t and rounded up to whole periods."""
    budget = Budget.for_scan(system, effort)
    wait = budget.waiting(budget.spans.settling // 2, cells) if transient is None else Duration(transient)
    for start in starts:
        orbits = Orbits.start(system, start, cells)
        if isinstance(wait, Duration) or system.kind.has_clock:
            yield orbits.advance(wait)
        else:
            yield _advance_unless_at_rest(orbits, wait)


def _advance_unless_at_rest(orbits: Orbits, periods: np.ndarray) -> Orbits:
    """An unforced flow's periods are longest when nothing happens, so an orbit that has come to rest waits no more.

    At rest, each state stays the same to rounding, or is negligible and falling. It then falls for good.
    """
    left = periods.copy()
    stretch = 1
    while len(active := np.flatnonzero(left)):
        span = np.minimum(left[active], stretch)
        with orbits.part(active) as some:
            states = some.state.copy()
            log_sizes = some.log_size
            some.advance(span)
        is_same = np.abs(some.state - states) <= _UNCHANGED * np.abs(states)
        is_negligible = np.abs(states) < _NEGLIGIBLE * orbits.system.sizes
        is_resting = np.where(is_negligible, some.log_size <= log_sizes, is_same).all(axis=1)
        left[active] = np.where(is_resting, 0, left[active] - span)
        stretch += 1
    return orbits


def orbit_diagram(
    model: Model,
    parameter: Span,
    variable: str | None = None,
    columns: int = 1000,
    starts: Sequence[Start] | None = None,
    transient: float | None = None,
    keep: int | None = None,
    *,
    sampling: str = "auto",
    effort: int = 1,
) -> xr.Dataset:
    """The bifurcation diagram: what one variable does in the long run, along one parameter.

    Parameters
    ----------
    model : Model
        A map or a flow, unforced or periodically forced.
    parameter : tuple
        (name, low, high). The columns include both ends.
    variable : str, optional
        A state or definition. By default the one that the model's diagram opens with.
    columns : int, default 1000
        How many values of the parameter.
    starts : sequence of mappings, optional
        Follow an orbit from each of these. Without them there is an orbit for each attractor found in the column.
    transient : float, optional
        How long to wait first, in units of t. By default it follows from the model's own time scales.
    keep : int, optional
        Values for each orbit. By default 500 for a map and 100 for a flow.
    sampling : {"auto", "peaks", "period"}, default "auto"
        By default a map gives every step, and a flow its peaks.
    effort : int, default 1
        Follow unsettled orbits this many times as long.

    Returns
    -------
    xarray.Dataset
        The variable over (parameter, orbit, sample), NaN where there is no value; `status` is then the code of the
        reason, or −1 where a column has fewer orbits than others. Without `starts`, `attractor` numbers each orbit
        alike for as long as its attractor exists; `kind`, `period`, `exponent` and `share` describe it, and `others`
        holds the share of starts with each other outcome.
        A column has few starts, so it can lack an attractor with a small basin, which `attractors` lists. With few
        columns, an attractor that changes much from one to the next can get a new number.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> diagram = orbit_diagram(load_model("sis-periodic"), ("alpha", 5, 50), "I", columns=2)
    >>> diagram["period"].values.tolist()
    [[1.0], [2.0]]
    """
    axis, shown, system = read_diagram(model, parameter, variable, columns)
    wait = None if transient is None else read_time(transient, "The transient")
    how = read_sampling(system, sampling)
    if starts is not None and (isinstance(starts, dict | str) or not len(starts)):
        raise ModelError('starts is a list of one or more starts, such as [{"x": 0.1}]. Leave it out to find them all.')
    given = [read_start(model, start) for start in starts] if starts else [{}] if not system.kind.has_census else None
    count = read_keep(system, keep, len(given) if given else 2)
    model = system.model
    if given is None:
        require_long_run_value(model, shown)
        variables = _of_attractors(whole_scan(model, axis, len(system), effort, wait or 0), axis, shown, count, how)
    else:
        variables = _of_starts(system, axis, given, shown, count, how, wait, effort)
    settings = {"parameter": axis, "variable": shown, "columns": len(system), "starts": given, "transient": wait}
    attrs = provenance(model, **settings, keep=count, sampling=how, effort=effort)
    return xr.Dataset(variables, {axis.name: system.varied[axis.name]}, attrs)


def status_variable(dims: tuple[str, ...], codes: np.ndarray) -> tuple[Any, ...]:
    return dims, codes.astype(np.int8), {"legend": to_json({0: "ok", **OUTCOMES})}


def _of_starts(
    system: System,
    axis: Axis,
    starts: Sequence[Start],
    variable: str,
    count: int,
    how: str,
    wait: float | None,
    effort: int,
) -> dict[str, Any]:
    early = 0
    if wait is not None and how == "step" and np.ptp(system.period) == 0:
        # A transient that ends inside a forced map's period is kept to the step.
        early = int(np.ceil(wait) % system.period[0])
        wait = float(np.ceil(wait) - early)
    values = []
    status = []
    for orbits in settled(system, starts, np.arange(len(system)), wait, effort):
        values.append(section(orbits, variable, early + count, how)[:, early:])
        status.append(orbits.status)
    stacked = values[0][:, None] if len(values) == 1 else np.stack(values, axis=1)
    dims = (axis.name, "orbit")
    return {variable: ((*dims, "sample"), stacked), "status": status_variable(dims, np.stack(status, axis=1))}


def _of_attractors(scan: ParameterScan, axis: Axis, variable: str, count: int, how: str) -> dict[str, Any]:
    cell = scan.sets.cell
    columns = len(scan.computed)
    slot = np.arange(len(cell)) - np.searchsorted(cell, cell)
    dims = (axis.name, "orbit")
    shares, others = scan.shares()

    def laid_out(values: np.ndarray, fill: Any) -> np.ndarray:
        table = np.full((columns, slot.max(initial=0) + 1, *values.shape[1:]), fill, dtype=values.dtype)
        table[cell, slot] = values
        return table

    numbers = scan.tracks()
    status = laid_out(np.minimum(numbers, 0), OUTSIDE_DOMAIN)
    empty = np.bincount(cell, minlength=columns) == 0
    status[empty] = np.array(list(OUTCOMES))[others[empty].argmax(axis=1), None]
    described = {
        "status": status_variable(dims, status),
        "attractor": (dims, laid_out(np.maximum(numbers, -1), -1)),
        "kind": (dims, laid_out(np.array(KINDS)[scan.kind], "")),
        "period": (dims, laid_out(np.where(scan.sets.period > 0, scan.sets.period, np.nan), np.nan)),
        "exponent": (dims, laid_out(scan.sets.leading_exponents(), np.nan)),
        "share": (dims, laid_out(shares, np.nan)),
        "others": ((axis.name, "outcome"), others),
        "outcome": list(OUTCOMES.values()),
    }
    values = laid_out(section_of_sets(scan.sets, variable, count, how), np.nan)
    ours = {f"{key}_" if key in (axis.name, variable) else key: value for key, value in described.items()}
    return {variable: ((*dims, "sample"), values), **ours}  # a model may have a `period` or a `share` of its own
