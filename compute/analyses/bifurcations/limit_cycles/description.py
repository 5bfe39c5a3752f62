"""A traced branch of limit cycles turned into the public `Branch` and its events."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ....common.execution import pause
from ....common.xarray_hooks import plain_dataset
from ....kernels.shooting import measures
from .. import ends
from ..compiled import call
from ..detection import Change
from ..observation import dataset, observe, observed_rows
from ..records import Branch, Event
from .equations import CycleEquations, LimitCycle
from .floquet import multipliers
from .geometry import orbit
from .tracing import CycleBranch

_POINTS = 128  # of each cycle in the result
_CYCLES_AT_ONCE = 16
_EVENT_KINDS = {
    Change.FOLD: "cycle-fold",
    Change.FLIP: "cycle-flip",
    Change.BRANCHING: "cycle-branch",
    Change.OSCILLATION: "torus",
}


class _Seen(NamedTuple):
    """The cycles of a branch. Each begins at the peak of its first moving state."""

    times: np.ndarray  # (step, point)
    points: np.ndarray  # (observable, step, point)
    minimum: np.ndarray  # (observable, step)
    maximum: np.ndarray


def _see(equations: CycleEquations, cycles: list[LimitCycle]) -> _Seen:
    problem = equations.equilibria
    count = len(problem.model.observables)
    points = np.empty((len(cycles), count + 1, _POINTS))
    extremes = np.empty((len(cycles), 2, count))
    for first in range(0, len(cycles), _CYCLES_AT_ONCE):
        pause()
        some = cycles[first : first + _CYCLES_AT_ONCE]
        orbits = [orbit(equations, cycle["z"]) for cycle in some]
        lengths = [len(own.times) for own in orbits]
        given = {problem.axes[0].name: np.repeat([cycle["z"][-1] for cycle in some], lengths)}
        rows = observed_rows(problem, np.concatenate([own.states for own in orbits]), given)
        for step, (times, _, period), end in zip(itertools.count(first), orbits, itertools.accumulate(lengths)):
            series = rows[:, end - len(times) : end].copy()
            peak = int(series[cycles[step]["free"].argmax()].argmax())
            arcs = np.empty(len(times))
            call(measures.portray, times, period, series, problem.size, peak, arcs, points[step], extremes[step])
    return _Seen(
        times=points[:, -1], points=points[:, :-1].swapaxes(0, 1), minimum=extremes[:, 0].T, maximum=extremes[:, 1].T
    )


def _decided(stable: list[bool | None]) -> np.ndarray:
    """Each undecided cycle takes the stability of the nearest decided one."""
    known = np.flatnonzero([value is not None for value in stable])
    if not len(known):
        return np.zeros(len(stable), dtype=bool)
    nearest = known[np.abs(np.arange(len(stable))[:, None] - known).argmin(axis=1)]
    return np.array([stable[index] for index in nearest], dtype=bool)


def describe_limit_cycles(
    equations: CycleEquations, traced: CycleBranch, attrs: Mapping[str, Any]
) -> tuple[Branch, list[Event]]:
    """The branch, and the events on it."""
    problem = equations.equilibria
    names = problem.model.observables
    seen = _see(equations, traced.cycles)
    steps = {id(cycle): step for step, cycle in enumerate(traced.cycles)}
    parameter = np.array([cycle["z"][-1] for cycle in traced.cycles])
    by_step = {
        "parameter": parameter,
        "stable": _decided(traced.stable),
        "negative": np.zeros(len(parameter), dtype=bool),
        "period": np.array([cycle["period"] for cycle in traced.cycles]),
    }
    data = dataset(dict(zip(names, seen.points, strict=True)), "point", by_step, times=seen.times)

    def by_observable(rows: np.ndarray) -> xr.Dataset:
        return plain_dataset({name: (("step",), row) for name, row in zip(names, rows, strict=True)})

    def event(kind: str, value: float, period: float, cycle: LimitCycle, observed: Mapping[str, float]) -> Event:
        return Event(
            attrs=attrs,
            kind=kind,
            value=float(value),
            state={name: observed[name] for name in problem.model.states},
            coefficient=None,
            criticality=None,
            period=period,
            observed=observed,
            minimum=dict(zip(names, seen.minimum[:, steps[id(cycle)]].tolist(), strict=True)),
            maximum=dict(zip(names, seen.maximum[:, steps[id(cycle)]].tolist(), strict=True)),
        )

    events = []
    for change, cycle, _ in traced.special:
        observed = dict(zip(names, seen.points[:, steps[id(cycle)], 0].tolist(), strict=True))
        events.append(event(_EVENT_KINDS[change], cycle["z"][-1], cycle["period"], cycle, observed))
    for loop, cycle in traced.loops:
        at_saddle = observe(problem, loop.equilibrium, {problem.axes[0].name: loop.value})
        kind = "heteroclinic" if loop.reason == ends.HETEROCLINIC else "homoclinic"
        events.append(event(kind, loop.value, math.inf, cycle, {name: float(at_saddle[name]) for name in names}))
    branch = Branch(
        attrs=attrs,
        period=2 ** max(0, traced.level),
        data=data,
        ends=traced.ends,
        minimum=by_observable(seen.minimum),
        maximum=by_observable(seen.maximum),
        multipliers=xr.DataArray([multipliers(equations, cycle) for cycle in traced.cycles], dims=("step", "index")),
    )
    return branch, events
