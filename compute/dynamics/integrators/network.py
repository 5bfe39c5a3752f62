"""Maps that run once for each individual of a contact graph. Their orbits show population means."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...common.execution import idle, parallel_map, pause
from ...common.outcomes import DIVERGED, LEFT_DOMAIN
from ...kernels.guards import Limits
from ...kernels.lanes import Lanes
from ...kernels.network_driver import REDUCTIONS, drive_network
from ...kernels.watchers import SAMPLES, SUMMARY, Watch
from .fixed_step import NO_LIMIT, FixedStep
from .interface import Options

_WORK_PER_CALL = 2_000_000  # individuals times steps


@lru_cache(maxsize=8)
def contact_graph(graph: str, size: int, degree: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Compressed rows: individual k's neighbours are contacts[offsets[k]:offsets[k + 1]]."""
    import networkx as nx

    makers = {
        "ring": lambda: nx.circulant_graph(size, range(1, degree // 2 + 1)),
        "regular": lambda: nx.random_regular_graph(degree, size, seed=seed),
        "erdos-renyi": lambda: nx.fast_gnp_random_graph(size, degree / (size - 1), seed=seed),
        "barabasi-albert": lambda: nx.barabasi_albert_graph(size, degree // 2, seed=seed),
    }
    with idle():
        matrix = nx.to_scipy_sparse_array(makers[graph](), nodelist=range(size), format="csr")
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)


class OnNetwork(FixedStep):
    """Each orbit holds every individual's states. A start gives them all the same ones. Time is linear in the edges."""

    samples_by_time = False

    def lanes_at(self, states: np.ndarray, cell: np.ndarray) -> Lanes:
        assert self.cells.model.network is not None
        lanes = super().lanes_at(states, cell)
        return lanes._replace(state=np.tile(lanes.state, self.cells.model.network.size))

    def _individuals(self, lanes: Lanes) -> np.ndarray:
        """(orbit, individual, state)."""
        assert self.cells.model.network is not None
        return lanes.state.reshape(len(lanes.cell), self.cells.model.network.size, self.cells.structure.size)

    def stored_states(self, lanes: Lanes) -> np.ndarray:
        return self._individuals(lanes).mean(axis=1)

    def run(
        self,
        lanes: Lanes,
        periods: np.ndarray,
        watch: Watch,
        options: Options,
        most_steps: int = NO_LIMIT,
        table: np.ndarray | None = None,
    ) -> None:
        per_period = self.steps[lanes.cell]
        steps = np.minimum(periods * per_period, most_steps)
        everything = np.arange(len(self.cells.model.observables))
        columns = {SAMPLES: watch.columns, SUMMARY: everything}.get(watch.mode, everything[:0])
        lanes.time[:] += steps

        def run_one(orbit: int) -> None:
            means = self._means(lanes, orbit, int(steps[orbit]), columns, self.limits(options))
            if watch.mode == SAMPLES:
                watch.samples[orbit] = means[:: max(1, watch.every * per_period[orbit])]
            elif watch.mode == SUMMARY:
                watch.summary[orbit] = means.min(axis=0), means.max(axis=0), means.sum(axis=0)
                series = means[:, watch.columns[0]]
                peaks = series[1:-1][(series[1:-1] > series[:-2]) & (series[1:-1] >= series[2:])]
                kept = peaks[: watch.samples.shape[1]]
                watch.peak_counts[orbit] = len(peaks)
                watch.samples[orbit, : len(kept), 0] = kept

        parallel_map(run_one, range(len(steps)))

    def _means(self, lanes: Lanes, orbit: int, steps: int, columns: np.ndarray, limits: Limits) -> np.ndarray:
        """Advance one orbit. Returns the population's means (step, column)."""
        network = self.cells.model.network
        kernel = self.cells.structure.kernel(0)
        assert network is not None
        reductions = np.array([REDUCTIONS.index(name) for name in network.reductions.values()])
        fixed = (kernel.address, kernel.layout, limits, self.table[lanes.cell[orbit]], float(network.degree))
        graph = contact_graph(**network.settings)
        people = self._individuals(lanes)[orbit]
        means = np.full((steps, len(columns)), np.nan)
        stretch = max(16, _WORK_PER_CALL // network.size)
        for first in range(0, steps, stretch):
            if lanes.status[orbit] not in (0, LEFT_DOMAIN):
                break
            pause()
            span = min(stretch, steps - first)
            code = drive_network(*fixed, reductions, *graph, people, first, span, columns, means[first:])
            lanes.status[orbit] = code or lanes.status[orbit]
            if code == DIVERGED:
                people[:] = np.nan
        return means
