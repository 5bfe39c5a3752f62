"""The values that an orbit contributes to a bifurcation diagram."""

from __future__ import annotations

import numpy as np

from ...models import ModelError
from ...models.errors import require_known
from ...models.presentation.panes import SAMPLINGS
from ..dynamics.orbits import Duration, Orbits
from ..dynamics.system import System
from .census.equilibria import confirm_equilibria
from .census.limit_sets import CYCLE, LimitSets

_RETURNS_AT_ONCE = 32  # of a flow without a clock, between looks at its peaks
_MOST_RETURNS_PER_PEAK = 4
_AT_REST = 1e-6  # relative; error control leaves less noise than this
_STEPS_PER_PEAK = 4  # of a map


def read_sampling(system: System, sampling: str) -> str:
    """One of step, period and peaks. By default a map shows every step, and a flow its peaks."""
    if require_known(sampling, SAMPLINGS, "a sampling") == "period" and not system.kind.has_clock:
        raise ModelError("An unforced flow has no period to sample once in. Show its peaks instead.")
    return system.kind.sampling if sampling == "auto" else sampling


def section(orbits: Orbits, variable: str, count: int, sampling: str) -> np.ndarray:
    """Up to `count` values (orbit, value) of a variable, padded with NaN. The orbits advance in place.

    A flow's peaks are located between steps. A forced flow is watched for `count` periods. An orbit without peaks
    gives its last value, so that equilibria appear too. One that fails gives none.
    """
    column = orbits.system.model.observables.index(variable)
    if sampling == "peaks":
        values = _peaks(orbits, column, count)
    elif sampling == "step" and orbits.system.kind.is_forced:
        values = orbits.trace(Duration(count), [column], count)[0][:, :, 0]
        orbits.advance(Duration(count))
    else:
        values = orbits.sample(count, [column])[:, :, 0]
    values[orbits.conclude() < 0] = np.nan
    return values


def section_of_sets(sets: LimitSets, variable: str, count: int, sampling: str) -> np.ndarray:
    """Like `section` for an orbit on each of the sets. A forced flow's short cycles are only followed for one lap."""
    kind = sets.system.kind
    has_laps = sampling == "peaks" and kind.is_continuous and kind.is_forced
    is_short = (sets.kind == CYCLE) & (sets.returns < count) & has_laps
    if not is_short.any():
        return section(sets.orbits.copy(), variable, count, sampling)
    values = np.empty((len(sets), count))
    cycles = np.flatnonzero(is_short)
    cycles = cycles[np.argsort(sets.returns[cycles], kind="stable")]  # a block runs for as long as its longest
    values[cycles] = _peaks_of_cycles(sets[cycles], sets.system.model.observables.index(variable), count)
    is_left = ~is_short | np.isnan(values[:, 0])
    values[is_left] = section(sets.orbits[is_left], variable, count, sampling)
    return values


def _peaks_of_cycles(cycles: LimitSets, column: int, count: int) -> np.ndarray:
    """The peaks of a first period, and then those of one lap over and over, for `count` periods in all."""
    # A run misses a peak at its very start or end, so a lap's are told by two runs from the same start.
    before = cycles.orbits.copy().summarise(1, column, count).peak_count[:, None]
    seen = cycles.orbits.copy().summarise(1 + cycles.returns, column, count)
    in_a_lap = seen.peak_count[:, None] - before
    rank = np.arange(count)
    repeated = np.minimum(rank, before + (rank - before) % np.maximum(in_a_lap, 1))
    is_shown = rank < before + in_a_lap * count // cycles.returns[:, None]
    return np.where(is_shown, np.take_along_axis(seen.peaks, repeated, axis=1), np.nan)


def _resting(orbits: Orbits) -> np.ndarray:
    """The positions of the orbits that are at an equilibrium, whose only peaks would be the integrator's noise."""
    confirmed = confirm_equilibria(orbits)
    points = confirmed.cycles.orbits.state[confirmed.own_cycle]
    is_there = (np.abs(orbits.state[confirmed.converging] - points) <= _AT_REST * np.abs(points)).all(axis=1)
    return np.concatenate([confirmed.converging[is_there], confirmed.neutral])


def _peaks(orbits: Orbits, column: int, count: int) -> np.ndarray:
    kind = orbits.system.kind
    values = np.full((len(orbits), count), np.nan)
    filled = np.zeros(len(orbits), np.int64)
    stretches = [count + 1 if kind.is_continuous else _STEPS_PER_PEAK * count]
    active = np.arange(len(orbits))
    if not kind.has_clock:  # a short first look tells those that are coming to rest
        active = np.setdiff1d(active, _resting(orbits))
        stretches = [3] + [min(_RETURNS_AT_ONCE, 2 * count)] * (1 + count * _MOST_RETURNS_PER_PEAK // _RETURNS_AT_ONCE)
    for stretch in stretches:
        with orbits.part(active) as some:
            seen = some.summarise(stretch, column, count)
        rows, places = np.nonzero(np.arange(count) < np.minimum(seen.peak_count, count - filled[active])[:, None])
        values[active[rows], filled[active[rows]] + places] = seen.peaks[rows, places]
        filled[active] = np.minimum(filled[active] + seen.peak_count, count)
        is_moving = (seen.maximum - seen.minimum > _AT_REST * np.abs(seen.mean) + 1e-30)[:, column]
        if not len(active := active[is_moving & (filled[active] < count)]):
            break
    values[filled == 0, 0] = orbits[filled == 0].sample(1, [column])[:, 0, 0]
    return values
