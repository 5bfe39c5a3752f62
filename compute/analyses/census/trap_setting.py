"""Making the trap of an attractor. See `traps`."""

from __future__ import annotations

import numpy as np

from . import tolerances
from .budget import Budget
from .clouds import companions, in_company, sample_states
from .cycle_traps import cycle_trap
from .equilibria import Equilibria
from .limit_sets import CYCLE, QUASIPERIODIC, LimitSets
from .linear import bounds
from .traps import Trap, cell_keys, rough_log

# Of the boxes that are tried round an equilibrium, in units of each state's own size.
_RADIUS_RATIO = 3.0
_RADII = tolerances.LINEAR_RANGE / _RADIUS_RATIO ** np.arange(11)
_COMPANIONS = 32
_GRIDS = (256, 128, 64, 32, 16, 8, 4, 2)  # cells across an attractor
_LOGGED_RATIO = 1e3  # a state whose extremes differ more is gridded by its logarithm
_MOST_TESTED = 8000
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
    spans, is_flow = budget.spans, budget.system.kind.is_continuous
    orbits = companions(attractor.orbits, _COMPANIONS)
    delays = 7 * np.arange(_COMPANIONS) % _COMPANIONS * (1 + spans.cloud // 64)
    if attractor.kind[0] == QUASIPERIODIC:
        # Copies never part on a curve, and near a resonance an orbit takes long to visit all of it.
        delays += np.arange(_COMPANIONS) * budget.periods(spans.measure // (_COMPANIONS if is_flow else 4))[0]
    orbits.advance(budget.periods(spans.measure // 8)[0] + delays)
    states = sample_states(orbits, spans.cloud if is_flow else spans.cloud // 2)
    return states[in_company(orbits)].reshape(-1, budget.system.size)


def _cloud_trap(attractor: LimitSets, budget: Budget) -> Trap:
    """The finest grid on which the cells of one long sample hold nearly all of another."""
    system, points = budget.system, _long_sample(attractor, budget)
    (least,), (greatest,) = bounds(points[None])
    logged = (least >= 0) & (greatest > _LOGGED_RATIO * least) & ((least > 0) | system.siphons.linear)
    low, high = (np.where(logged, rough_log.py_func(np.maximum(end, 1e-300)), end) for end in (least, greatest))
    widest = np.clip(((greatest - least) / system.sizes).max(), 1e-9, 1.0)
    thinnest = (
        tolerances.THINNEST_EXTENT * widest * np.where(greatest > 0, np.minimum(greatest, system.sizes), system.sizes)
    )
    extent = np.where(logged, high - low, np.maximum(high - low, thinnest))
    split = len(points) * 3 // 4

    def grid_of(cells: int) -> np.ndarray:
        # The origin is off any round value, so that a state resting at 0 lies well inside one cell.
        return np.stack([low - 0.47 * extent / cells, cells / extent, logged])

    def has_gaps(keys: np.ndarray, cells: int) -> bool:
        """An unbroken curve meets twice as many cells on a grid twice as fine."""
        return len(np.unique(keys)) < 1.9 * len(np.unique(cell_keys(points, grid_of(cells // 2))))

    for cells in _GRIDS:
        grid = grid_of(cells)
        keys = cell_keys(points, grid)
        if attractor.kind[0] == QUASIPERIODIC and cells > 64 and has_gaps(keys, cells):
            continue
        fresh = keys[split:][:: 1 + len(keys) // _MOST_TESTED]
        if np.isin(fresh, np.unique(keys[:split])).mean() >= tolerances.COVERAGE:
            break
    return Trap(points[:: 1 + len(points) // _KEPT_POINTS].copy(), grid=grid, cells=np.unique(keys))
