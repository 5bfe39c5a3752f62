"""Maps, and forced flows with a given step: blocks of orbits take the same steps together, and share the forcing.

A flow's step is the largest that divides the forcing period and does not exceed the model's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...common.execution import spare_threads
from ...kernels.driver import CELL_ORIGIN, CELL_STEPS, CELL_STRIDE, Plan, drive
from ...kernels.guards import INEXACT, LIFT, Limits
from ...kernels.lanes import Lanes
from ...kernels.layout import BLOCK, INTERVAL
from ...kernels.unchecked import call_unchecked
from ...kernels.vector import WIDTH
from ...kernels.watchers import BY_GROUP, BY_ORBIT, BY_TIME, NOTHING, SAMPLES, SUMMARY, Watch
from ..cells import Cells
from ..scales import Scales
from ..structure import StepKernel
from .interface import (
    BURIED_DEPTH,
    Integrator,
    Options,
    Series,
    Span,
    Summary,
    as_bits,
    new_lanes,
    run_in_parts,
    shrunk_to,
)

NO_LIMIT = 2**62
_WORK_PER_POLL = 4_000_000  # lines of kernel source times steps of a block: some milliseconds
_WORK_FOR_THREADS = 400_000_000  # lines times steps of all orbits, below which a thread costs more than it saves
_PARTS_PER_THREAD = 8
_ROUGH_INTERVAL = 4  # steps of a map between two orthonormalisations, each of which costs about ten
_FLOW_FLOOR = 1e-280  # states are lifted below this
_MAP_FLOOR = 1e-250  # a map can fall far between two inspections
_BURIED_LEVEL = 1e-180
_NO_WATCH = Watch(
    mode=NOTHING,
    every=0,
    columns=np.zeros(1, np.int64),
    samples=np.empty((0, 0, 0)),
    order=BY_ORBIT,
    summary=np.empty((0, 0, 0)),
    peak_counts=np.empty(0, np.int64),
)


class _Settings(NamedTuple):
    """What all runs with the same number of tangent vectors and the same options share."""

    kernel: StepKernel
    limits: Limits
    forcing_columns: np.ndarray  # of the table; orbits that agree in these share their forcing
    interval: int  # steps between inspections
    cost: int  # of a step, in lines of kernel source


class FixedStep(Integrator):
    samples_by_time = True  # one column of samples is quicker to write with time as the first axis

    def __init__(self, cells: Cells, scales: Scales, leap: int = 1):
        """With a `leap`, each step is of order 8 and stands for so many of the model's."""
        super().__init__(cells, scales)
        self.has_fixed_step = cells.kind.is_continuous
        self._is_high_order = leap > 1
        step = leap * (cells.model.step or 1.0)
        self.period = np.where(np.isfinite(cells.period), cells.period, step)
        self.steps = np.ceil(self.period / step * (1 - 1e-12)).astype(np.int64)  # in a period
        self.table = np.column_stack([cells.parameters, np.zeros((len(cells), 3))])
        self.table[:, CELL_STRIDE] = self.period / self.steps
        self.table[:, CELL_STEPS] = self.steps
        self._known_settings: dict[tuple[int, Options], _Settings] = {}

    def compile(self) -> None:
        structure = self.cells.structure
        for vectors in (0, 1, structure.size) if self.cells.kind.has_census else (0,):
            structure.kernel(vectors)

    def step(self) -> float:
        return float(self.table[0, CELL_STRIDE])

    def limits(self, options: Options) -> Limits:
        structure = self.cells.structure
        is_flow = self.cells.kind.is_continuous
        return Limits(
            floor=_FLOW_FLOOR if is_flow else _MAP_FLOOR,
            ceiling=1e300 if options.to_overflow else structure.ceiling,
            tolerance=structure.edge_tolerance,
            sticky=0 if is_flow or options.to_overflow else structure.sticky_states,
        )

    def lanes_at(self, states: np.ndarray, cell: np.ndarray) -> Lanes:
        return new_lanes(states, cell, memory=1)  # the depth of `kernels.guards`

    def advance(self, lanes: Lanes, span: Span, options: Options) -> None:
        self.run(lanes, self.periods_of(lanes, span), _NO_WATCH, options)

    def sample(self, lanes: Lanes, count: int, columns: np.ndarray, options: Options) -> np.ndarray:
        return self._sample(lanes, count, columns, options, every=1)

    def sample_sparsely(
        self, lanes: Lanes, count: int, every: int, columns: np.ndarray, options: Options
    ) -> np.ndarray:
        return self._sample(lanes, count, columns, options, every)

    def sample_in_groups(
        self, lanes: Lanes, count: int, every: int, columns: np.ndarray, options: Options
    ) -> np.ndarray:
        groups = -(-len(lanes.cell) // WIDTH)
        samples = np.empty((groups, count, len(columns) * WIDTH))
        samples[-1:] = np.nan  # for the lanes that are left over
        watch = _NO_WATCH._replace(mode=SAMPLES, every=every, columns=columns, samples=samples, order=BY_GROUP)
        self.run(lanes, self.periods_of(lanes, count * every), watch, options)
        return samples.reshape(groups, count, len(columns), WIDTH)

    def trace(self, lanes: Lanes, span: Span, columns: np.ndarray, most: int, options: Options) -> np.ndarray:
        steps = self.periods_of(lanes, span) * self.steps[lanes.cell]
        last_point = int(self.cells.kind.is_continuous)  # which closes a loop
        return self._sample(lanes, min(int(steps.max(initial=0)) + last_point, most), columns, options, every=0)

    def _sample(
        self,
        lanes: Lanes,
        count: int,
        columns: np.ndarray,
        options: Options,
        every: int,
        table: np.ndarray | None = None,
    ) -> np.ndarray:
        """Samples that lie `every` periods apart, or one step if that is 0. The orbits end one gap after the last."""
        orbits = len(lanes.cell)
        by_time = self.samples_by_time and len(columns) == 1 and self.cells.structure.size > 1
        samples = np.empty((count, orbits, 1) if by_time else (orbits, count, len(columns)))
        order = BY_TIME if by_time else BY_ORBIT
        watch = _NO_WATCH._replace(mode=SAMPLES, every=every, columns=columns, samples=samples, order=order)
        periods = self.periods_of(lanes, count * max(every, 1))
        self.run(lanes, periods, watch, options, NO_LIMIT if every else count, table)
        return samples.swapaxes(0, 1) if by_time else samples

    def summarise(self, lanes: Lanes, span: Span, column: int, peaks: int, options: Options) -> Summary:
        orbits = len(lanes.cell)
        periods = self.periods_of(lanes, span)
        watch = _NO_WATCH._replace(
            mode=SUMMARY,
            columns=np.array([column], dtype=np.int64),
            samples=np.full((orbits, peaks, 1), np.nan),
            summary=np.empty((orbits, 3, len(self.cells.model.observables))),
            peak_counts=np.zeros(orbits, np.int64),
        )
        self.run(lanes, periods, watch, options)
        watch.summary[lanes.status < 0] = np.nan
        least, greatest, total = watch.summary.swapaxes(0, 1)
        mean = total / np.maximum(periods * self.steps[lanes.cell], 1)[:, None]
        return Summary(least, greatest, mean, peaks=watch.samples[:, :, 0], peak_count=watch.peak_counts)

    def series(self, lanes: Lanes, duration: float, most: int, options: Options) -> Series:
        step = self.step()
        columns = np.arange(len(self.cells.model.observables))
        steps = math.floor(duration / step * (1 + 1e-12))
        times = np.arange(steps + 1) * step
        # Sampling runs one step past its last value, so the status comes from a second run that stops on it.
        values = self._sample(lanes.taken(np.arange(1)), steps + 1, columns, options, every=0)[0]
        self.run(lanes, self.periods_of(lanes, steps), _NO_WATCH, options, most_steps=steps)
        if not self.cells.kind.is_continuous:
            return Series(times.astype(np.int64), values)
        if duration - times[-1] > 1e-9 * min(step, duration):
            last = self.lanes_at(values[-1:, : self.cells.structure.size], lanes.cell)
            table = self._table_for(times[-1:], duration - times[-1], steps=2)
            values = np.vstack([values, self._sample(last, 2, columns, options, every=0, table=table)[0, 1]])
            times = np.append(times, duration)
        times[-1] = duration
        return Series(times, values)

    def _table_for(self, times: np.ndarray, step: float, steps: int) -> np.ndarray:
        """A cell for each of these times, like the first but for a period that begins then and has so many steps."""
        table = self.table[:1].repeat(len(times), axis=0)
        table[:, CELL_STRIDE] = step
        table[:, CELL_ORIGIN] = times % self.period[0]
        table[:, CELL_STEPS] = steps if self.cells.kind.is_forced else 1
        return table

    def every_step(self, states: np.ndarray, count: int) -> np.ndarray:
        """States (orbit, step, state) of the first cell from these starts."""
        lanes = self.lanes_at(states, np.zeros(len(states)))
        return self._sample(lanes, count, np.arange(states.shape[1]), Options(), every=0)

    def after_one_step(self, states: np.ndarray, times: np.ndarray, parts: int) -> np.ndarray:
        """States of the first cell one step later, when that step is taken in equal parts."""
        lanes = self.lanes_at(states, np.arange(len(states)))
        table = self._table_for(times, self.step() / parts, parts)
        periods = np.full(len(states), 1 if self.cells.kind.is_forced else parts)
        self.run(lanes, periods, _NO_WATCH, Options(), table=table)
        return lanes.state

    def bury(self, lanes: Lanes, dying: np.ndarray) -> None:
        buried = np.flatnonzero(dying.any(axis=1))
        lanes.state[buried] = shrunk_to(
            _BURIED_LEVEL, lanes.state[buried], dying[buried], self.cells.structure.low >= 0
        )
        lanes.sunk[buried] = as_bits(dying[buried])
        lanes.memory[buried] = BURIED_DEPTH

    def lifts(self, lanes: Lanes) -> np.ndarray:
        if not lanes.sunk.any():
            return np.zeros(lanes.state.shape)
        sunk = lanes.sunk[:, None] >> np.arange(lanes.state.shape[1]) & 1 == 1
        # Lifts that cannot be undone end an orbit as underflowed when it comes back, so until then it is dying.
        lifted = np.where(lanes.memory < INEXACT, lanes.memory * math.log(LIFT), np.inf)
        return np.where(sunk, lifted, 0)

    def _settings(self, vectors: int, options: Options) -> _Settings:
        structure = self.cells.structure
        kind = self.cells.kind
        kernel = structure.kernel(vectors, self._is_high_order)
        columns = self.table.shape[1]
        forcing_columns = [*kernel.forcing_parameters, *range(columns - 3, columns)] if kind.is_forced else []
        interval = INTERVAL // 2 if self._is_high_order else INTERVAL  # a long step falls far towards underflow
        if vectors > 1 and options.renormalise:  # they soon lose their independence, in a map within one step
            interval = INTERVAL // 2 if kind.is_continuous else _ROUGH_INTERVAL if options.rough_tangents else 1
        return _Settings(
            kernel=kernel,
            limits=self.limits(options),
            forcing_columns=np.array(forcing_columns, dtype=np.int64),
            interval=interval,
            cost=kernel.lines * max(1, vectors // 2),
        )

    def run(
        self,
        lanes: Lanes,
        periods: np.ndarray,
        watch: Watch,
        options: Options,
        most_steps: int = NO_LIMIT,
        table: np.ndarray | None = None,
    ) -> None:
        """Advance each orbit by its `periods`, but stop after `most_steps` even inside a period."""
        count, vectors = lanes.growth.shape
        if not count:
            return
        if (settings := self._known_settings.get((vectors, options))) is None:
            settings = self._known_settings[vectors, options] = self._settings(vectors, options)
        kernel, limits, forcing_columns, interval, cost = settings
        cells = self.table if table is None else table
        durations = self.period if table is None else np.zeros(len(table))
        renormalise = vectors > 0 and options.renormalise

        def run_part(poll: int, first: int, last: int) -> bool:
            plan = Plan(
                kernel=kernel.address,
                poll=poll,
                poll_every=_WORK_PER_POLL // cost,
                inspect_every=interval,
                renormalise=renormalise,
                most_steps=most_steps,
            )
            return call_unchecked(
                drive,
                plan,
                kernel.layout,
                limits,
                cells,
                durations,
                forcing_columns,
                lanes,
                periods,
                watch,
                first,
                last,
            )

        steps = min(most_steps, periods.item(-1) * cells.item(lanes.cell.item(-1), CELL_STEPS))
        is_worth_threads = count > WIDTH and count * steps * (1 + vectors) * cost >= _WORK_FOR_THREADS
        run_in_parts(run_part, count, _part_size(count) if is_worth_threads else None)


def _part_size(count: int) -> int:
    threads = spare_threads()
    if count >= threads * BLOCK:
        return BLOCK * math.ceil(count / (BLOCK * threads * _PARTS_PER_THREAD))
    return WIDTH * math.ceil(count / (WIDTH * threads))
