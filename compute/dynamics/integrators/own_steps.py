"""Flows whose orbits each keep their own time: all without a given step, and unforced ones with one.

Without a step, the error of each is controlled, and an orbit changes between an explicit and an implicit method as
its equations turn stiff. See `kernels.flows`.
"""

from __future__ import annotations

import math

import numpy as np

from ...common.caching import cached_property
from ...common.execution import spare_threads
from ...kernels.flows import methods, rare_states, watchers
from ...kernels.flows.driver import FlowLimits, Goal, Schedule, drive_flow
from ...kernels.flows.stepping import Stepping
from ...kernels.flows.watchers import FlowWatch
from ...kernels.flows.workspace import COMMON_DEPTH, REMEMBERED, Flow, Traits
from ...kernels.lanes import Lanes
from ...kernels.records import as_record
from ...kernels.vector import WIDTH
from ..cells import Cells
from ..scales import Scales
from ..schedule import AFTER_FIRST_EVENTS, dated_schedule, periodic_schedule
from .interface import (
    BURIED_DEPTH,
    Duration,
    Integrator,
    Options,
    Series,
    Span,
    Summary,
    Until,
    as_bits,
    new_lanes,
    run_in_parts,
    shrunk_to,
)

# The relative error of one step: enough to tell where an orbit ends, and enough for eight digits of a result.
TOLERANCE = 1e-8
PRECISE_TOLERANCE = 1e-11
ROUGH_TOLERANCE = 1e-6  # enough where no boundary between basins is near
_NOISE = 1e-9

_SERIES_GAP = 0.05  # of the fastest time scale
_LEAST_TIMES = 500  # in a series
_WORK_PER_POLL = 500_000  # lines of kernel source times steps: some milliseconds
_PARTS_PER_THREAD = 4
_BELOW_THE_FLOOR = 1e23  # buried states lie this far above the level at which they would be lifted again


def _watch(mode: int, orbits: int, columns: np.ndarray, samples: int = 0, observables: int = 0) -> FlowWatch:
    return FlowWatch(
        mode=mode,
        columns=columns,
        times=np.empty(0),
        samples=np.full((orbits, samples, len(columns)), np.nan),
        counts=np.zeros(orbits, np.int64),
        summary=np.full((orbits, watchers.TIME_OF_GREATEST + 1, observables), np.nan),
    )


def _round_number(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is not above this."""
    power = math.floor(math.log10(value))
    return max(number for digit in (0.5, 1, 2, 5) if (number := float(f"{digit}e{power}")) <= value)


class OwnSteps(Integrator):
    """`strictness` multiplies the tolerances. Without a `step`, the error is controlled."""

    def __init__(self, cells: Cells, scales: Scales, step: float | None = None, strictness: float = 1.0):
        super().__init__(cells, scales)
        self._step = step
        self.strictness = strictness
        self.has_fixed_step = step is not None
        self.noise = _NOISE
        siphons = cells.siphons
        traits = Traits(
            sources=as_bits(siphons.sources),
            group=as_bits(siphons.groups),
            linear=siphons.linear,
            absorbing=siphons.absorbing,
        )
        self.traits = as_record(traits)
        mild = methods.FOR_MILD_STRETCHES if step is None else methods.FOR_A_GIVEN_STEP
        stepping = Stepping(
            mild_method=mild,
            stiff_method=methods.FOR_STIFF_STRETCHES,
            mild_order=float(methods.ERROR_ORDERS[mild]),
            stiff_order=float(methods.ERROR_ORDERS[methods.FOR_STIFF_STRETCHES]),
            fixed_step=float(step or 0.0),
            fastest_rate=float(scales.fastest_rate),
            has_sections=not cells.kind.has_clock,
            has_rare_states=bool(siphons.members.any()),
            has_absorbing_states=bool(siphons.absorbing.any()),
        )
        self.stepping = as_record(stepping)
        self._known_settings: dict[tuple[int, Options], tuple[Flow, FlowLimits]] = {}

    @cached_property
    def schedule(self) -> Schedule:
        return periodic_schedule(self.cells)

    def compile(self) -> None:
        self.advance(self.lanes_at(self.scales.sizes[None], np.zeros(1)), Until(0.0), Options())

    def step(self) -> float | None:
        return self._step

    def lanes_at(self, states: np.ndarray, cell: np.ndarray) -> Lanes:
        return new_lanes(states, cell, memory=REMEMBERED + self.cells.structure.size)

    def advance(self, lanes: Lanes, span: Span, options: Options) -> None:
        self._run(lanes, span, _watch(watchers.NOTHING, 0, np.zeros(1, np.int64)), options)

    def advance_within_period(self, lanes: Lanes, since: np.ndarray, until: np.ndarray, options: Options) -> None:
        """Take each orbit of a forced flow from one time in its period to a later one, at most the period's end."""
        is_whole = until >= self.cells.period[lanes.cell]
        goal = Goal(clock=since.astype(float), periods=is_whole.astype(np.int64), end=np.where(is_whole, 0.0, until))
        self._run(lanes, goal, _watch(watchers.NOTHING, 0, np.zeros(1, np.int64)), options)

    def sample(self, lanes: Lanes, count: int, columns: np.ndarray, options: Options) -> np.ndarray:
        watch = _watch(watchers.EACH_PERIOD, len(lanes.cell), columns, count)
        self._run(lanes, count, watch, options)
        return watch.samples

    def trace(self, lanes: Lanes, span: Span, columns: np.ndarray, most: int, options: Options) -> np.ndarray:
        watch = _watch(watchers.EACH_STEP, len(lanes.cell), columns, most)
        self._run(lanes, span, watch, options)
        return watch.samples[:, : watch.counts.max(initial=0)]

    def summarise(self, lanes: Lanes, span: Span, column: int, peaks: int, options: Options) -> Summary:
        observables = len(self.cells.model.observables)
        watch = _watch(watchers.SUMMARY, len(lanes.cell), np.array([column]), peaks, observables)
        began = lanes.time.copy()
        self._run(lanes, span, watch, options)
        watch.summary[lanes.status < 0] = np.nan
        with np.errstate(all="ignore"):
            mean = watch.summary[:, watchers.INTEGRAL] / (lanes.time - began)[:, None]
        least = watch.summary[:, watchers.LEAST]
        greatest = watch.summary[:, watchers.GREATEST]
        return Summary(
            minimum=least,
            maximum=greatest,
            mean=np.clip(mean, least, greatest),
            peaks=watch.samples[:, :, 0],
            peak_count=watch.counts,
            time_of_maximum=watch.summary[:, watchers.TIME_OF_GREATEST],
        )

    def series(self, lanes: Lanes, duration: float, most: int, options: Options) -> Series:
        gap = self._step or self._gap_for(duration, most)
        times = np.arange(math.ceil(duration / gap * (1 - 1e-12)) + 1) * gap
        times[-1] = duration
        columns = np.arange(len(self.cells.model.observables))
        watch = _watch(watchers.AT_TIMES, 1, columns, len(times))._replace(times=times[:-1].copy())
        if self.cells.model.events:
            watch.times[:1] = AFTER_FIRST_EVENTS  # as at any later date, the value is the one just after
        self._run(lanes, Until(duration), watch, options)
        return Series(times, watch.samples[0])

    def _gap_for(self, duration: float, most: int) -> float:
        """The time between the values of a series: a round number, or a round share of the forcing period."""
        if duration == 0:
            return 1.0
        wanted = np.clip(_SERIES_GAP / self.scales.fastest_rate, 2.5 * duration / most, duration / _LEAST_TIMES)
        unit = self.cells.period[0] if self.cells.kind.has_clock else 1.0
        return unit * _round_number(wanted / unit)

    def bury(self, lanes: Lanes, dying: np.ndarray) -> None:
        dying = dying & self.cells.siphons.members
        buried = np.flatnonzero(dying.any(axis=1))
        dying = dying[buried]
        states = lanes.state[buried]
        are_all = (dying | ~self.cells.siphons.members).all(axis=1)
        floor = np.where(are_all, rare_states.ALL_FLOOR, rare_states.GROUP_FLOOR)[:, None]
        lanes.state[buried] = shrunk_to(floor * _BELOW_THE_FLOOR, states, dying, self.cells.structure.low >= 0)
        lanes.sunk[buried] = as_bits(dying)
        lanes.memory[buried, COMMON_DEPTH] = np.where(are_all, BURIED_DEPTH, 0.0)
        lanes.memory[buried, REMEMBERED:] = np.where(dying, BURIED_DEPTH, 0.0)

    def lifts(self, lanes: Lanes) -> np.ndarray:
        return lanes.memory[:, REMEMBERED:] * math.log(rare_states.LIFT)

    def _goal(self, lanes: Lanes, span: Span) -> tuple[Goal, Schedule]:
        count = len(lanes.cell)
        model = self.cells.model
        goal = Goal(clock=np.zeros(count), periods=np.zeros(count, np.int64), end=np.zeros(count))
        if isinstance(span, Until) and (model.events or model.is_timed):
            goal.end[:] = span.time
            return goal, dated_schedule(self.cells, span.time)
        if isinstance(span, Duration | Until) and not self.cells.kind.has_clock:
            goal.end[:] = span.time
        elif isinstance(span, Until):
            period = self.cells.period[lanes.cell]
            goal.periods[:] = np.floor(span.time / period * (1 + 1e-14))
            goal.end[:] = np.maximum(0.0, span.time - goal.periods * period)
        else:
            goal.periods[:] = self.periods_of(lanes, span)
        return goal, self.schedule

    def _settings(self, vectors: int, options: Options) -> tuple[Flow, FlowLimits]:
        structure = self.cells.structure
        sizes = self.scales.sizes
        field = structure.field
        tolerance = ROUGH_TOLERANCE if options.rough else TOLERANCE
        # A ramp is narrow, and an orbit must not be carried across it by the error of a step.
        if options.precise or field.parts.has_ramps:
            tolerance = PRECISE_TOLERANCE
        flow = structure.flow(vectors)._replace(renormalise=options.renormalise, tolerance=tolerance * self.strictness)
        limits = FlowLimits(
            sizes=sizes,
            section=_generic_weights(structure.size) / sizes,
            lull=np.inf if self.cells.kind.has_clock else float(self.scales.lull(self.has_fixed_step)),
            ceiling=1e300 if options.to_overflow else float(structure.ceiling),
            has_domain=bool(field.parts.limits),
            tolerance=structure.edge_tolerance,
            steps_per_poll=1 + _WORK_PER_POLL // (field.lines * (1 + vectors)),
        )
        return as_record(flow), as_record(limits)

    def _run(self, lanes: Lanes, span: Span | Goal, watch: FlowWatch, options: Options) -> None:
        count, vectors = lanes.growth.shape
        if not count:
            return
        if (vectors, options) not in self._known_settings:
            self._known_settings[vectors, options] = self._settings(vectors, options)
        flow, limits = self._known_settings[vectors, options]
        goal, schedule = (span, self.schedule) if isinstance(span, Goal) else self._goal(lanes, span)

        def run_part(poll: int, first: int, last: int) -> bool:
            return drive_flow(flow, self.traits, self.stepping, limits, schedule, lanes, goal, watch, poll, first, last)

        part = WIDTH * math.ceil(count / (WIDTH * spare_threads() * _PARTS_PER_THREAD))
        run_in_parts(run_part, count, part if count > WIDTH else None)


def _generic_weights(size: int) -> np.ndarray:
    """Between 1 and 2, and in no simple ratio, so that no conserved total or symmetry makes their sum constant."""
    return 1 + np.arange(1, size + 1) ** 1.5 * (math.sqrt(5) - 1) / 2 % 1
