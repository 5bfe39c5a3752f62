"""Telling chaos from a chaotic transient where a scan could afford only a witness or two.

Of many starts, some outstay a transient's mean lifetime several times over, and a lone witness can be one of those.
"""

from __future__ import annotations

import numpy as np

from .budget import Budget
from .clouds import is_whole, nudged, sample_cloud
from .cycles import confirm_cycles
from .grouping import enclosing_clouds
from .limit_sets import CHAOTIC, LimitSets
from .tolerances import LEAST_STAYING, WITNESS_NUDGE

_COPIES = 8  # fresh orbits on each set
_LATER_SAMPLES = 48  # of each, to see whether it is still there


def transients_among(sets: LimitSets, contested: np.ndarray, budget: Budget) -> np.ndarray:
    """Which sets are chaotic and lose more than a quarter of some fresh orbits, as the census would find.

    Only the `contested` are tried: those in whose cell some start ended elsewhere.
    """
    spans = budget.spans
    leaking = np.zeros(len(sets), bool)
    tried = np.flatnonzero((sets.kind == CHAOTIC) & contested)
    if spans.witnesses >= _COPIES or not len(tried):
        return leaking
    first, _ = sample_cloud(sets.orbits[tried], spans.cloud)
    own = np.repeat(np.arange(len(tried)), _COPIES)
    copies = nudged(sets.orbits[tried[own]], 1 + np.arange(len(own)) % _COPIES, WITNESS_NUDGE)
    copies.advance(budget.periods(2 * spans.measure, copies.cell))
    later, _ = sample_cloud(copies, min(spans.cloud, _LATER_SAMPLES))
    stays = (
        (enclosing_clouds(own, later, np.arange(len(tried)), first) >= 0)
        & is_whole(later, first, own)
        & (copies.status == 0)
    )
    stays[confirm_cycles(copies, spans.checkpoints[-1].window).converging] = False
    leaking[tried] = np.bincount(own, stays) < LEAST_STAYING * _COPIES
    return leaking
