"""One measure of the long-term behaviour over a plane of two parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...models import Model, ModelError
from ...models.errors import require_known
from ...models.presentation.panes import MEASURES
from ...models.reading.fields import read_count
from ..common.arguments import (
    Axis,
    Span,
    Start,
    long_run_model,
    read_axes,
    read_shape,
    read_start,
    read_time,
)
from ..common.outcomes import DIVERGED, OUTCOMES, OUTSIDE_DOMAIN, UNDECIDED
from ..common.results import Stage, finished, provenance, to_json
from ..dynamics.kinds import kind_of
from ..dynamics.orbits import Duration, Orbits
from ..dynamics.structure import structure_of
from ..dynamics.system import System
from ..sweeps.cluster import fill_on_cluster
from .accuracy import checked_system
from .census.budget import Budget
from .census.describe import FIXED, describe, whole_population
from .census.limit_sets import CYCLE, UNSETTLED, LimitSets, lap_of
from .census.search import find_endings
from .census.settling_time import with_equilibria
from .census.tolerances import BOUNDED_GROWTH, GONE_DECLINE, LASTING_SHARE, NEGLIGIBLE
from .exponents import largest_exponents
from .grid import Layers, fill_stages
from .pilot import measured_scales
from .starts import seeded

FATES = ("extinct", "disease-free", "endemic", "diverged")
MEASURE_NAMES = {
    "lyapunov": "Largest Lyapunov exponent",
    "period": "Period",
    "peaks": "Peaks per period",
    "attractors": "Number of attractors",
    "periodic_share": "Share of starts that end periodic",
    "peak": "Peak prevalence",
    "mean": "Mean prevalence",
    "outcome": "Outcome",
}
_TURNING = 16  # a tangent vector turns during the end of the transient, for this part of a span
_TURNING_IN_TRANSIENT = 4  # or for this part of a transient that the user gave
_PILOT_SIDE = 9  # of the grid of cells on which a given step is checked
_LEAD = 5  # periods
_MANY_STARTS = ("attractors", "periodic_share")
Cells = tuple[np.ndarray, np.ndarray]  # values, and 0 or the code of an outcome


@dataclass(frozen=True, eq=False)
class PlaneTask:
    """The `CellTask` of a parameter plane."""

    model: Model
    x: Axis
    y: Axis
    shape: tuple[int, int]
    measure: str
    start: Mapping[str, float]
    transient: float | None
    duration: float | None
    starts: int
    effort: int

    @staticmethod
    def prepare(
        model: Model,
        x: Span,
        y: Span,
        shape: Any,
        measure: str,
        start: Start | None = None,
        transient: float | None = None,
        duration: float | None = None,
        starts: int | None = None,
        effort: int = 1,
    ) -> PlaneTask:
        model = long_run_model(model, "A parameter plane")
        across, up = read_axes(x, y, model.require_parameter)
        require_known(measure, MEASURES, "a measure")
        if measure in ("peak", "mean", "outcome") and model.prevalence is None:
            raise ModelError(f'The measure {measure} needs to know the infected. Add prevalence = "..." to the model.')
        corners = np.meshgrid(across.centres(_PILOT_SIDE), up.centres(_PILOT_SIDE))
        checked_system(model, {across.name: corners[0], up.name: corners[1]})
        times = (
            None if transient is None else read_time(transient, "The transient"),
            None if duration is None else read_time(duration, "The duration", positive=True),
        )
        count = kind_of(model).workload.starts_per_cell if starts is None else read_count(starts, 1, 10**4, "starts")
        effort = read_count(effort, 1, 4096, "The effort")
        return PlaneTask(model, across, up, read_shape(shape), measure, read_start(model, start), *times, count, effort)

    @property
    def layers(self) -> dict[str, Any]:
        return {"value": np.float64, "status": np.int8}

    @property
    def chunk(self) -> int:
        workload = kind_of(self.model).workload
        cells = workload.exponents_per_batch if self.measure == "lyapunov" else workload.cells_per_batch
        return max(16, 2 * cells // self.starts) if self.measure in _MANY_STARTS else cells

    @property
    def by_columns(self) -> bool:
        timing = self.model.inputs_of(self.model.forcing) if self.model.forcing else set()
        positions = structure_of(self.model).forcing_parameters
        forcing = [list(self.model.parameters)[k] for k in positions]
        return self.x.name in timing or self.x.name in forcing

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> Layers:
        varied = {self.x.name: self.x.centres(self.shape[1])[columns], self.y.name: self.y.centres(self.shape[0])[rows]}
        system = System(self.model, varied, measured_scales(self.model.without(*varied)))
        budget = Budget.for_scan(system, self.effort)
        cells = np.arange(len(system))
        if self.measure in _MANY_STARTS:
            value, status = _over_starts(budget, self.starts, self.measure)
        elif self.measure == "lyapunov":
            value, status = self._exponent(Orbits.start(system, self.start, cells), budget)
        else:
            value, status = _from_one_start(Orbits.start(system, self.start, cells), budget, self.measure)
        return {"value": value, "status": status}

    def _exponent(self, orbits: Orbits, budget: Budget) -> Cells:
        system = orbits.system
        spans = budget.spans

        def measured(orbits: Orbits) -> tuple[Orbits, np.ndarray, np.ndarray]:
            span = budget.periods(spans.measure // 2, orbits.cell) if self.duration is None else Duration(self.duration)
            if self.transient is None:
                wait = budget.periods(spans.settling // 2, orbits.cell)
                turning = np.minimum(wait, budget.periods(spans.measure // _TURNING, orbits.cell, least=2))
                return largest_exponents(orbits.advance(wait - turning), turning, span)
            first_part = Duration(self.transient * (1 - 1 / _TURNING))
            if not system.kind.has_clock:
                return largest_exponents(orbits.advance(first_part), Duration(self.transient / _TURNING), span)
            wait = system.periods_in(self.transient, orbits.cell)
            turning = np.minimum(wait, np.maximum(wait // _TURNING_IN_TRANSIENT, 2))
            return largest_exponents(orbits.advance(wait - turning), turning, span)

        orbits, exponent, efolds = measured(orbits)
        if self.transient is None and self.duration is None:
            # Growth may be a chaotic transient's, so it is measured again at the end of the time that a period gets.
            again = np.flatnonzero((efolds > 1) & (orbits.conclude() == 0))
            orbits[again], exponent[again], efolds[again] = measured(orbits[again])
        status = np.where((orbits.conclude() == 0) & np.isnan(exponent), UNDECIDED, orbits.status)
        if self.duration is None and system.size - len(system.conserved) < system.kind.least_dimension_for_chaos:
            is_passing = efolds > BOUNDED_GROWTH  # where there can be no chaos, clear growth is a transient's
            return np.where(is_passing, np.nan, exponent), np.where(is_passing, UNDECIDED, status)
        return exponent, status

    def result(self, image: Layers) -> xr.DataArray:
        settings = {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "model"}
        attrs = {**provenance(self.model, **settings), "long_name": MEASURE_NAMES[self.measure]}
        if self.measure == "outcome":
            attrs["legend"] = to_json(dict(enumerate(FATES)))
        dims = (self.y.name, self.x.name)
        coords = {self.y.name: self.y.centres(self.shape[0]), self.x.name: self.x.centres(self.shape[1])}
        status = (dims, image["status"].copy(), {"legend": to_json({0: "ok", **OUTCOMES})})
        return xr.DataArray(image["value"].copy(), {**coords, "status": status}, dims, self.measure, attrs)

    finish = result

    def stages(self) -> Iterator[Stage[xr.DataArray]]:
        for image, done in fill_stages(self):
            yield Stage(self.result(image), done)


def _over_starts(budget: Budget, starts: int, measure: str) -> Cells:
    count = len(budget.system)
    scouts = starts // 2 if measure == "attractors" else 0
    orbits, even = seeded(budget.system, np.arange(count), starts, scouts)
    if measure == "attractors":
        orbits, even = with_equilibria(orbits, even)
    seen = find_endings(orbits, budget)
    outcomes = seen.outcomes()

    def per_cell(truth: np.ndarray) -> np.ndarray:
        return np.bincount(orbits.cell, truth, count)

    inside = per_cell(even & (outcomes != OUTSIDE_DOMAIN))
    undecided = per_cell(even & (outcomes == UNDECIDED))
    settled = per_cell(even & (outcomes >= 0))
    status = np.select([inside == 0, undecided > settled], [OUTSIDE_DOMAIN, UNDECIDED], 0)
    if measure == "attractors":
        value = np.bincount(seen.sets.cell, seen.sets.kind != UNSETTLED, count)
    else:
        periodic = seen.of_orbits(seen.sets.kind == CYCLE, False)
        value = per_cell(even & periodic) / np.maximum(inside - undecided, 1)
    return np.where(status == 0, value, np.nan), status


def _from_one_start(orbits: Orbits, budget: Budget, measure: str) -> Cells:
    of_period = measure in ("period", "peaks")
    alone = replace(budget, spans=replace(budget.spans, witnesses=1))
    seen = find_endings(orbits, alone) if of_period else find_endings(orbits, alone, most_rounds=0)
    values = (
        _period_measure(seen.sets, budget, measure) if of_period else _prevalence_measure(seen.sets, budget, measure)
    )
    value = seen.of_orbits(values, np.nan)
    status = np.where(seen.label < 0, seen.label, np.where(np.isnan(value), UNDECIDED, 0))
    if measure == "outcome":
        value[status == DIVERGED] = FATES.index("diverged")
    return value, status


def _period_measure(sets: LimitSets, budget: Budget, measure: str) -> np.ndarray:
    values = np.select([sets.kind == CYCLE, sets.kind == UNSETTLED], [sets.period, np.nan], np.inf)
    if measure == "peaks":
        cycles = sets[sets.kind == CYCLE]
        model = budget.system.model
        column = model.observables.index(model.prevalence or model.observables[0])
        # Peaks at the ends of a run go unseen, so a run is compared with one that is a lap longer.
        laps = np.ceil(_LEAD / cycles.returns)
        counts = [
            cycles.orbits.precisely().summarise(lap_of(budget.system, cycles.period * length), column, 1).peak_count
            for length in (laps, laps + 1)
        ]
        values[sets.kind == CYCLE] = np.where(describe(cycles, budget, 0).kind == FIXED, 0, counts[1] - counts[0])
    return values


def _prevalence_measure(sets: LimitSets, budget: Budget, measure: str) -> np.ndarray:
    model = budget.system.model
    span = budget.spans.described
    earlier = describe(sets, budget, span)
    drifting = sets.kind == UNSETTLED
    sets.orbits[drifting] = sets.orbits[drifting].advance(budget.periods(2 * span, sets.cell[drifting]))
    later = describe(sets, budget, span)

    def size_of(name: str) -> float:
        return abs(float(model.resolve(budget.system.named(budget.system.sizes), [name])[name]))

    def fate(name: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Where a variable has died out, and where it clearly persists."""
        if name is None:
            return np.zeros(len(sets), bool), np.ones(len(sets), bool)
        then, now = (np.abs(seen.maximum[:, model.observables.index(name)]) for seen in (earlier, later))
        gone = (now == 0) | ((now < NEGLIGIBLE * size_of(name)) & (now < GONE_DECLINE * then))
        return gone, ~gone & (now > LASTING_SHARE * then)

    healthy, endemic = fate(model.prevalence)
    fates = [fate(name) for name in whole_population(model)] or [fate(None)]
    extinct = np.all([gone for gone, _ in fates], axis=0)
    alive = np.any([persists for _, persists in fates], axis=0)
    if measure == "outcome":
        return np.select([extinct, alive & healthy, alive & endemic], [0, 1, 2], np.nan)
    both = np.stack([seen.maximum if measure == "peak" else seen.mean for seen in (earlier, later)])
    level = (both.max(axis=0) if measure == "peak" else both.mean(axis=0))[
        :, model.observables.index(str(model.prevalence))
    ]
    return np.select([healthy, endemic], [0, level], np.nan)


def parameter_plane(
    model: Model,
    x: Span,
    y: Span,
    shape: tuple[int, int] = (400, 400),
    measure: str = "lyapunov",
    client: Any = None,
    *,
    start: Start | None = None,
    transient: float | None = None,
    duration: float | None = None,
    starts: int | None = None,
    effort: int = 1,
) -> xr.DataArray:
    """One measure of the long run at the centre of each cell of a grid over two parameters.

    Parameters
    ----------
    model : Model
        A map or a flow, unforced or periodically forced.
    x, y : tuple
        Each is (parameter, low, high).
    shape : tuple of int, default (400, 400)
        Rows and columns.
    measure : str, default "lyapunov"
        From one `start`: "lyapunov", the largest exponent; "period", and "peaks" of prevalence in one period, which
        are inf for an attractor without a period; "peak" and "mean" prevalence; or "outcome", an index into `FATES`.
        From many `starts`: the number of "attractors", or the "periodic_share" of the starts that are decided.
    client : dask.distributed.Client, optional
        Run the tiles on its workers. The result is the same.
    start : mapping of str to float, optional
        Values of some states. The others take the model's own start.
    transient, duration : float, optional
        For "lyapunov": how long to wait and then to average, in units of t.
    starts : int, optional
        How many starts to spread over the domain in each cell. By default 16 for a map and 8 for a flow.
    effort : int, default 1
        Follow unsettled orbits this many times as long.

    Returns
    -------
    xarray.DataArray
        Over (y, x). A cell without a value is NaN, and the coordinate `status` holds the code of the reason.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> plane = parameter_plane(load_model("sir-logistic"), ("r", 1.9, 2.1), ("beta", 2.9, 3.1), (1, 1), "period")
    >>> plane.values.tolist()
    [[1.0]]
    """
    task = PlaneTask.prepare(model, x, y, shape, measure, start, transient, duration, starts, effort)
    return finished(task.stages()) if client is None else task.finish(fill_on_cluster(task, client))
