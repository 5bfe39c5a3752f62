"""The values that an orbit contributes to a bifurcation diagram."""

from __future__ import annotations

import numpy as np

from ...models import ModelError
from ...models.errors import require_known
from ...models.presentation.panes import SAMPLINGS
from ..dynamics.orbits import Duration, Orbits
from ..dynamics.system import System
from .census.equilibria import confirm_equilibria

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


def _peaks(orbits: Orbits, column: int, count: int) -> np.ndarray:
    kind = orbits.system.kind
    values = np.full((len(orbits), count), np.nan)
    filled = np.zeros(len(orbits), np.int64)
    stretches = [count + 1 if kind.is_continuous else _STEPS_PER_PEAK * count]
    active = np.arange(len(orbits))
    if not kind.has_clock:  # a short first look tells the equilibria
        active = np.setdiff1d(active, confirm_equilibria(orbits).neutral)  # as after an outbreak, where a look is long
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
