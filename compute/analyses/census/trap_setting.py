"""Making the trap of an attractor. See `traps`."""

from __future__ import annotations

import numpy as np

from . import tolerances
from .budget import Budget
from .cell_sets import MOST_CELLS_ACROSS, cell_keys, grid_over, on_scale
from .clouds import companions, in_company, sample_states
from .cycle_traps import cycle_trap
from .equilibria import Equilibria
from .limit_sets import CYCLE, QUASIPERIODIC, LimitSets
from .linear import bounds
from .traps import Trap

# Of the boxes that are tried round an equilibrium, in units of each state's own size.
_RADIUS_RATIO = 3.0
_RADII = tolerances.LINEAR_RANGE / _RADIUS_RATIO ** np.arange(11)
_COMPANIONS = 32  # orbits that sample a set without a period
_SHUFFLE = 7  # has no factor in common with their number, so that neighbours get unlike delays
_SAMPLES_PER_DELAY = 64
_MIXING_SHARE = 1 / 8  # of a measurement, for chaos to spread them
_MAP_LAG_SHARE = 1 / 4  # of a measurement, between two of them on a map's curve
_GRIDS = (MOST_CELLS_ACROSS, 128, 64, 32, 16, 8, 4, 2)  # cells across an attractor
_GAPLESS_GRID = 64  # up to this many cells across, a sample of a curve is taken to have no gaps
_OLD_SHARE = 0.75  # of a sample, whose cells must hold the rest
_MOST_TESTED = 8000  # of that rest
_KEPT_POINTS = 256


def trap_for(attractor: LimitSets, budget: Budget) -> Trap:
    if attractor.is_equilibrium[0]:
        return _equilibrium_trap(attractor)
    return cycle_trap(attractor, budget) if attractor.kind[0] == CYCLE else _cloud_trap(attractor, budget)


def _equilibrium_trap(attractor: LimitSets) -> Trap:
    """A box within which the equations are nearly linear."""
    with np.errstate(all="ignore"):
        copies = np.zeros(len(_RADII), np.int64)
        root = Equilibria.at(attractor.system, attractor.orbits.nonzero_state, attractor.cell)
        safe = min(_RADII[~root[copies].is_linear_within(_RADII)].min(initial=np.inf) / _RADIUS_RATIO, _RADII[0])
    widths = np.maximum(root.own_sizes * safe * tolerances.BOX_MARGIN, root.certain_box)
    if safe < _RADII[-1]:
        widths = root.certain_box
    return Trap(attractor.orbits.state, widths=widths, weak=safe < tolerances.SMALLEST_USEFUL_TRAP)


def _long_sample(attractor: LimitSets, budget: Budget) -> np.ndarray:
    """Points (point, state) all over a set without a period."""
    spans = budget.spans
    is_continuous = budget.system.kind.is_continuous
    orbits = companions(attractor.orbits, _COMPANIONS)
    rank = np.arange(_COMPANIONS)
    delays = _SHUFFLE * rank % _COMPANIONS * (1 + spans.cloud // _SAMPLES_PER_DELAY)
    if attractor.kind[0] == QUASIPERIODIC:
        # Copies never part on a curve, and near a resonance an orbit takes long to visit all of it.
        lag_share = 1 / _COMPANIONS if is_continuous else _MAP_LAG_SHARE
        delays += rank * budget.periods(int(lag_share * spans.measure))[0]
    orbits.advance(budget.periods(int(_MIXING_SHARE * spans.measure))[0] + delays)
    states = sample_states(orbits, spans.cloud if is_continuous else spans.cloud // 2)
    return states[in_company(orbits)].reshape(-1, budget.system.size)


def _cloud_trap(attractor: LimitSets, budget: Budget) -> Trap:
    """The finest grid on which the cells of one long sample hold nearly all of another."""
    system = budget.system
    points = _long_sample(attractor, budget)
    (least,), (greatest,) = bounds(points[None])
    logged = (least >= 0) & (greatest > tolerances.LOGGED_RATIO * least) & ((least > 0) | system.siphons.linear)
    low = on_scale(least, logged)
    widest = np.clip(((greatest - least) / system.sizes).max(), tolerances.LEAST_WIDTH, 1.0)
    thinnest = (
        tolerances.THINNEST_EXTENT * widest * np.where(greatest > 0, np.minimum(greatest, system.sizes), system.sizes)
    )
    extent = np.where(logged, on_scale(greatest, logged) - low, np.maximum(greatest - least, thinnest))
    split = int(len(points) * _OLD_SHARE)

    def has_gaps(keys: np.ndarray, cells: int) -> bool:
        coarser = cell_keys(points, grid_over(low, extent, logged, cells // 2))
        return len(np.unique(keys)) < tolerances.UNBROKEN_CURVE * len(np.unique(coarser))

    for cells in _GRIDS:
        grid = grid_over(low, extent, logged, cells)
        keys = cell_keys(points, grid)
        if attractor.kind[0] == QUASIPERIODIC and cells > _GAPLESS_GRID and has_gaps(keys, cells):
            continue
        fresh = keys[split:][:: 1 + len(keys) // _MOST_TESTED]
        if np.isin(fresh, np.unique(keys[:split])).mean() >= tolerances.COVERAGE:
            break
    return Trap(points[:: 1 + len(points) // _KEPT_POINTS].copy(), grid=grid, cells=np.unique(keys))
