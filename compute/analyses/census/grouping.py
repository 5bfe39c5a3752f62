"""Telling which orbits ended on the same set. The sets themselves are compared, never their averages.

Clouds of samples are in the coordinates of `metric`.
"""

from __future__ import annotations

import numpy as np

from ...kernels.jit import filling
from .distances import Targets, begins_run, some_points, touching, typical_distances
from .tolerances import NEIGHBOURS

_QUERIES = 48  # points of one cloud that are looked for in another


def first_alike(
    cell: np.ndarray, period: np.ndarray, extent: np.ndarray, tolerance: np.ndarray, same_period: bool = False
) -> np.ndarray:
    """For each entry, the position of the first in its cell whose period and extent agree to within its tolerance.

    With `same_period`, the periods must be equal.
    """
    order = np.argsort(cell, kind="stable")
    slack = np.zeros(len(period)) if same_period else tolerance * period
    leaders = np.arange(len(cell))
    known = np.empty_like(leaders)
    _link_cycles(order, cell, period.astype(float), slack, np.ascontiguousarray(extent), tolerance, leaders, known)
    return leaders


@filling
def _link_cycles(
    order: np.ndarray,
    cell: np.ndarray,
    period: np.ndarray,
    slack: np.ndarray,
    extent: np.ndarray,
    tolerance: np.ndarray,
    leaders: np.ndarray,
    known: np.ndarray,
) -> None:
    """`known` is room for the entries of a cell that lead themselves."""
    count = 0
    for own in order:
        if count and cell[own] != cell[known[0]]:
            count = 0
        for rank in range(count):
            other = known[rank]
            same = abs(period[own] - period[other]) <= slack[own]
            for k in range(extent.shape[1]):
                same &= abs(extent[own, k] - extent[other, k]) <= tolerance[own] * (1 + abs(extent[own, k]))
            if same:
                leaders[own] = other
                break
        if leaders[own] == own:
            known[count] = own
            count += 1


def cloud_leaders(cell: np.ndarray, clouds: np.ndarray) -> np.ndarray:
    """For clouds (orbit, sample, state) sorted by cell, the position of the first in each group that overlap.

    Distinct attractors lie a gap apart, so two clouds are one set if one comes as near the other as that one's own
    points lie to each other. Sets closer than that spacing are not told apart.
    """
    queries = some_points(clouds, _QUERIES)
    position = np.arange(len(cell))
    leaders = position.copy()
    unplaced = position
    while len(unplaced):
        # In each cell the first cloud without a group begins one, and all later ones are compared with it.
        founders = unplaced[begins_run(cell[unplaced])]
        target = founders[np.searchsorted(cell[founders], cell) % len(founders)]
        probes = position[(cell[target] == cell) & (target < position)]
        probes = probes[touching(queries, probes, clouds, target[probes])]
        is_new = leaders[probes] == probes
        leaders[probes[is_new]] = target[probes[is_new]]
        for bridge in probes[~is_new]:  # it has touched an earlier group too, so the two are one
            kept, dropped = sorted((leaders[bridge], leaders[target[bridge]]))
            leaders[leaders == dropped] = kept
        is_placed = np.zeros(len(cell), bool)
        is_placed[founders] = is_placed[probes] = True
        unplaced = unplaced[~is_placed[unplaced]]
    return leaders


def enclosing_clouds(cell: np.ndarray, glimpses: np.ndarray, cloud_cell: np.ndarray, clouds: np.ndarray) -> np.ndarray:
    """For a few samples of each orbit, the position of the first cloud in its cell that one of them lies in, or −1.

    The test is that of `cloud_leaders`. Both the orbits and the clouds are sorted by cell.
    """
    targets = np.full(len(cell), -1)
    tried = np.searchsorted(cloud_cell, cell)
    beyond = np.searchsorted(cloud_cell, cell, side="right")
    while len(seeking := np.flatnonzero((targets < 0) & (tried < beyond))):
        found = seeking[touching(glimpses, seeking, clouds, tried[seeking])]
        targets[found] = tried[found]
        tried += 1
    return targets


def retraces(earlier: np.ndarray, own: np.ndarray, later: np.ndarray, chosen: np.ndarray, strictly: bool) -> np.ndarray:
    """Whether most of each `chosen` later cloud lies on its `own` earlier one, as on a closed curve and no spiral.

    `strictly` forgives no gap in a cloud that `cloud_leaders` would not.
    """
    used, own = np.unique(own[chosen], return_inverse=True)
    targets = Targets.among(earlier, used)
    spacing = typical_distances(earlier, used, targets, NEIGHBOURS if strictly else 2 * NEIGHBOURS)
    return typical_distances(later, chosen, targets.taken(own), neighbours=1) <= 2 * spacing[own]
