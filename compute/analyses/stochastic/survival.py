"""The chance that each attractor survives in a population of whole individuals, and the critical community size."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from ....models import Model, ModelError
from ....models.reading.fields import read_count
from ...common.arguments import read_time
from ...common.results import Stage, finished, provenance
from ...dynamics.orbits import Orbits
from ...dynamics.system import System
from ...kernels.stochastic.source import infected_states
from ..census.attractors import take_census
from ..census.basin_mapping import BasinMapping
from ..census.records import Attractor, Census
from ..interventions.moments import moments_of, phase_of
from .process import Process, why_no_runs
from .runs import growing_counts, nearest_counts, read_seed, read_size

_CONFIDENCE = 0.95
_GOLDEN = (5**0.5 - 1) / 2  # its multiples cover a lap evenly, however many are taken
_CHANCES = ("fade_out", "moved", "undecided")


def wilson_interval(successes: np.ndarray, runs: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """The 95% score interval of a chance (Wilson 1927), which holds at 0 and 1 too."""
    z = ndtri((1 + _CONFIDENCE) / 2)
    middle = (successes + z**2 / 2) / (runs + z**2)
    half = z * np.sqrt(successes * (runs - successes) / runs + z**2 / 4) / (runs + z**2)
    return np.clip(middle - half, 0, 1), np.clip(middle + half, 0, 1)


def critical_size(sizes: np.ndarray, persistence: np.ndarray) -> float:
    """The size from which at least half of the runs persist (Bartlett 1957), or NaN if it is outside the `sizes`."""
    below = np.flatnonzero(persistence < 0.5)
    if not len(below) or below[-1] == len(sizes) - 1:
        return np.nan
    around = slice(below[-1], below[-1] + 2)
    return float(np.exp(np.interp(0.5, persistence[around], np.log(sizes[around]))))


def points_on(model: Model, system: System, attractor: Attractor, count: int) -> np.ndarray:
    """Starts (run, state) of `model` that are spread over an attractor of its long-run `system`, at t = 0."""
    moments = moments_of(system, attractor)
    states = moments.states[phase_of(system, moments.times) == 0]
    chosen = states[(np.arange(count) * _GOLDEN % 1 * len(states)).astype(int)]
    values: dict[str, Any] = {**model.start, **system.named(chosen)}
    return np.column_stack([np.broadcast_to(values[name], count) for name in model.states])


def _labels(model: Model, mapping: BasinMapping, ends: np.ndarray, origin: Attractor) -> np.ndarray:
    """The basins that states (run, state) lie in.

    Chance births and deaths move a total that the flow conserves, so the states are first scaled back to it.
    """
    system = mapping.budget.system
    states = ends[:, [list(model.states).index(name) for name in system.model.states]]
    if len(laws := system.conserved):
        missing = (np.array([origin.state[name] for name in system.model.states]) - states) @ laws.T
        weighted = laws * states[:, None, :]
        states = states + (missing[:, None, :] @ np.linalg.pinv(weighted @ laws.T) @ weighted)[:, 0]
    return mapping.label(Orbits.at(system, states))


def survival_stages(
    model: Model,
    sizes: float | Sequence[float],
    duration: float,
    runs: int = 200,
    seed: int = 0,
    moves: bool = True,
    census: tuple[Census, BasinMapping] | None = None,
) -> Iterator[Stage[xr.Dataset]]:
    """`survival` with ever more runs. The model's `census` spares it taking its own."""
    if reason := why_no_runs(model):
        raise ModelError(reason)
    if not infected_states(model):
        raise ModelError('Fade-out needs the infected states. Name them at the top, as in infected = ["E", "I"].')
    scales = np.unique([read_size(size) for size in np.ravel(np.array(sizes, dtype=object))])
    duration = read_time(duration, "The duration", positive=True)
    runs = read_count(runs, 1, 10**7, "The number of runs")
    seed = read_seed(seed)
    listed, mapping = census or take_census(model)
    system = mapping.budget.system
    # Basins are known at the start of a forcing period, so the runs go on to the next one.
    end = float(system.periods_in(duration)[0] * system.period[0]) if system.kind.has_clock else duration
    processes = [Process(model, size, np.array([0.0, end])) for size in scales]
    points = [points_on(model, system, attractor, runs) for attractor in listed]
    counts = np.zeros((len(_CHANCES), len(listed), len(scales)))
    for begin, done in growing_counts(runs):
        for own, column in np.ndindex(len(listed), len(scales)):
            process = processes[column]
            starts = nearest_counts(points[own][begin:done], process.size)
            made = process.run(starts, seed, "leap", first=own * 10**7 + begin)
            faded = np.zeros(len(starts), bool) if listed[own].disease_free else made.fade_out <= duration
            counts[0, own, column] += faded.sum()
            if moves:
                labels = _labels(model, mapping, made.values[: len(model.states), ~faded, -1].T, listed[own])
                counts[1, own, column] += np.sum((labels >= 0) & (labels != own))
                counts[2, own, column] += np.sum(labels < 0)
        attrs = provenance(model, sizes=scales, duration=duration, runs=done, seed=seed)
        yield Stage(_dataset(listed, scales, counts, done, moves).assign_attrs(attrs, runs=done), done / runs)


def _dataset(listed: Census, sizes: np.ndarray, counts: np.ndarray, runs: int, moves: bool) -> xr.Dataset:
    counts = counts.copy()
    counts[0, [bool(attractor.disease_free) for attractor in listed]] = np.nan
    variables: dict[str, tuple] = {}
    for name, successes in zip(_CHANCES if moves else _CHANCES[:1], counts, strict=False):
        low, high = wilson_interval(successes, runs)
        for key, values in ((name, successes / runs), (f"{name}_low", low), (f"{name}_high", high)):
            variables[key] = (("attractor", "size"), values)
    variables["critical_size"] = ("attractor", [critical_size(sizes, 1 - faded / runs) for faded in counts[0]])
    names = np.array([attractor.name for attractor in listed], dtype=object)
    return xr.Dataset(variables, coords={"attractor": names, "size": sizes})


def survival(
    model: Model, sizes: float | Sequence[float], duration: float, runs: int = 200, seed: int = 0, *, moves: bool = True
) -> xr.Dataset:
    """The chances that runs which start on each attractor fade out, or end in the basin of another.

    Starts are spread over the attractor at the beginning of a forcing period, and rounded to whole individuals. The
    runs leap, which is exact wherever counts are small.

    Parameters
    ----------
    model : Model
        A flow written as transitions, with its infected states, unforced or periodically forced.
    sizes : float or sequence of float
        Individuals for each unit of the states, as for `stochastic_runs`.
    duration : float
        In units of t.
    runs : int, default 200
        For each attractor and size.
    seed : int, default 0
        It fixes each run.
    moves : bool, default True
        Whether to follow the flow on from the end of each run, to find its basin.

    Returns
    -------
    xarray.Dataset
        Over (attractor, size), in the order of `attractors`: the chance of `fade_out`, that a run which lasts has
        `moved` to another basin, and that its basin is `undecided`. Each has a 95% interval, from `_low` to `_high`.
        `critical_size` (attractor) is where half of the runs fade out, or NaN if that is not between the sizes.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> chances = survival(load_model("seirs-seasonal").with_params(beta1=0), [1e3, 1e7], duration=2, runs=10)
    >>> chances.fade_out.values.tolist()
    [[1.0, 0.0]]
    """
    return finished(survival_stages(model, sizes, duration, runs, seed, moves))
