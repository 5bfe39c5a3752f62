"""Every cycle of one period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ....models import Model, ModelError
from ....models.core.admissible import admissible
from ....models.reading.fields import read_count
from ...common.arguments import Axis, long_run_model
from ...common.results import provenance, spectrum_array
from ..accuracy import check_step
from .kinds import cycle_kind_of
from .observation import without_rounding
from .problem import Problem
from .records import Cycle
from .search import Collection, make_seeds
from .sizing import pinned, sized_problem
from .spectra import spectrum

MOST_PERIOD = 256
_WORK_PER_BATCH = 6_000_000  # seeds times the cost of a shot
_FEWEST_SEEDS = 48
_MOST_SEEDS = 2048
_MOST_BATCHES = 48
_MOST_CYCLES = 2000


def posed_problem(model: Model, what: str, period: Any, axes: Sequence[Axis] = ()) -> Problem:
    """The problem behind a public call, once the model, the period and any fixed step are known to suit it."""
    model = long_run_model(model, what)
    count = read_count(period, 1, MOST_PERIOD, "The period")
    kind = cycle_kind_of(model)
    if count > 1 and kind.is_equilibrium:
        raise ModelError("A flow without forcing has no period to count in. Use period=1 for its equilibria.")
    if kind.has_fixed_step:
        values = {axis.name: np.linspace(axis.low, axis.high, 9) for axis in axes}
        allowed = np.flatnonzero(admissible(model, values))
        for index in {*allowed[:1], *allowed[-1:]}:
            check_step(pinned(model, {name: float(line[index]) for name, line in values.items()}))
    return sized_problem(model, count, axes)


def cycles(model: Model, period: int = 1) -> tuple[Cycle, ...]:
    """Every cycle of this least period in the domain, once each, unstable ones too.

    For a forced system they are cycles of the period map at t = 0, and for a flow without forcing its equilibria,
    with any conserved total that of the default start. Newton's method runs from batches of seeds, until the later
    half of the batches has found nothing new. Cycles that are not isolated are left out, and so are counters.

    Parameters
    ----------
    model : Model
        A map or a flow, at the parameter values wanted.
    period : int
        In steps of a map, or in forcing periods. It must be 1 for a flow without forcing.

    Returns
    -------
    tuple of Cycle
        Sorted by their first points.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> [cycle.kind for cycle in cycles(load_model("influenza"), period=3)]
    ['stable', 'saddle']
    """
    problem = posed_problem(model, "Cycles", period)
    count = min(max(_WORK_PER_BATCH // problem.shot_cost, _FEWEST_SEEDS), _MOST_SEEDS)
    collection = Collection(problem, _MOST_CYCLES + 1)
    last_fruitful = 0
    for batch in range(1, _MOST_BATCHES + 1):
        if collection.extend(make_seeds(problem, count, batch=batch)):
            last_fruitful = batch
        if len(collection.solutions) > _MOST_CYCLES:
            raise ModelError(
                f"There are over {_MOST_CYCLES:,} cycles of period {problem.period}. Ask for a shorter one."
            )
        if batch >= 2 * last_fruitful + 2:
            break
    solutions = sorted(map(problem.from_lowest_point, collection.solutions), key=lambda solution: tuple(solution["z"]))
    attrs = provenance(model, period=problem.period)
    return tuple(_describe(problem, solution, attrs) for solution in solutions)


def _describe(problem: Problem, solution: np.void, attrs: Mapping[str, Any]) -> Cycle:
    kind = problem.kind
    values = spectrum(problem, solution)
    growth = kind.growth(values)
    band = kind.neutral_band(values)
    stable = bool(kind.is_stable(values))
    points = without_rounding(problem, solution["points"])[:: problem.points_per_period]
    with np.errstate(over="ignore", invalid="ignore"):
        multipliers = np.exp(values) if kind.is_equilibrium else values
    return Cycle(
        attrs=attrs,
        period=problem.period,
        points=xr.DataArray(points, dims=("point", "state"), coords={"state": list(problem.model.states)}),
        multipliers=spectrum_array(multipliers, "multiplier"),
        stable=stable,
        kind="stable" if stable else "repelling" if (growth > band).all() else "saddle",
        hyperbolic=bool((np.abs(growth) > band).all()),
        eigenvalues=spectrum_array(values, "eigenvalue") if kind.is_equilibrium else None,
        negative=bool(problem.scales.is_negative(solution["least"])),
        counters=problem.model.dropped,
    )
