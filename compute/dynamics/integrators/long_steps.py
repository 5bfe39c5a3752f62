"""Crossing whole periods of a forced flow in steps of order 8, each as long as several of its given ones.

They serve where only the end of each period matters. All that is reported of a cycle or drawn within a period still
comes from the given step. `analyses.long_steps` chooses their length.
"""

from __future__ import annotations

import numpy as np

from ...kernels.lanes import Lanes
from ...kernels.watchers import NOTHING, SAMPLES, Watch
from ..cells import Cells
from ..scales import Scales
from .fixed_step import NO_LIMIT, FixedStep
from .interface import Options

FIRST_LEAP = 4  # in an orbit's first period, as a far start is fast for a short while
_MOST_VECTORS = 1  # a kernel for more would take longer to compile than it saves


class LongSteps(FixedStep):
    def __init__(self, cells: Cells, scales: Scales, leap: int):
        super().__init__(cells, scales)
        self._usual = FixedStep(cells, scales, leap)
        self._first = FixedStep(cells, scales, FIRST_LEAP)

    def compile(self) -> None:
        super().compile()
        for vectors in range(_MOST_VECTORS + 1):
            self.cells.structure.kernel(vectors, is_high_order=True)

    def run(
        self,
        lanes: Lanes,
        periods: np.ndarray,
        watch: Watch,
        options: Options,
        most_steps: int = NO_LIMIT,
        table: np.ndarray | None = None,
    ) -> None:
        sees_ends_only = watch.mode == NOTHING or (watch.mode == SAMPLES and watch.every > 0)
        is_plain = not options.precise and table is None and most_steps == NO_LIMIT
        if not (sees_ends_only and is_plain and lanes.growth.shape[1] <= _MOST_VECTORS):
            super().run(lanes, periods, watch, options, most_steps, table)
            return
        if watch.mode == NOTHING and len(fresh := np.flatnonzero((lanes.time == 0) & (periods > 0))):
            started = lanes.taken(fresh)
            self._first.run(started, np.ones(len(fresh), np.int64), watch, options)
            lanes.assign(fresh, started)
            periods = periods.copy()
            periods[fresh] -= 1
        self._usual.run(lanes, periods, watch, options)
