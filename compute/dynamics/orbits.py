"""The one stepping interface, for every kind of system: a batch of orbits, with or without tangent vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..common.outcomes import DIVERGED, LEFT_DOMAIN, OUTSIDE_DOMAIN, UNDECIDED
from ..kernels.flows.watchers import POINTS_PER_STEP
from ..kernels.lanes import Lanes
from .integrators.interface import Duration, Integrator, Options, Series, Span, Summary, Until
from .system import System

__all__ = ["Duration", "Orbits", "Series", "Span", "Summary", "Until"]

T = TypeVar("T")
# After leaving the domain an orbit is followed this long, to see whether it diverges.
_STEPS_OUTSIDE = 256
_PERIODS_OUTSIDE = 8
_MOST_TIMES = 100_000


@dataclass
class Orbits:
    """A batch of orbits at the start of a period. Advancing changes it in place, and indexing copies.

    A `Span` is a number of periods, for all orbits or for each, a `Duration` or `Until`. Analyses leave `_lanes` alone.
    """

    system: System
    _lanes: Lanes
    _options: Options = field(default_factory=Options)

    @staticmethod
    def start(system: System, given: Mapping[str, Any], cell: np.ndarray | None = None) -> Orbits:
        """Orbits from values or arrays for some states. Each belongs to one `cell`, by default the first."""
        if cell is None:
            cell = np.zeros(max((np.size(value) for value in given.values()), default=1), dtype=np.int64)
        states, inside = system.complete(given, cell)
        orbits = Orbits.at(system, states, cell)
        orbits.status[~inside] = OUTSIDE_DOMAIN
        return orbits

    @staticmethod
    def at(system: System, states: np.ndarray, cell: np.ndarray | None = None) -> Orbits:
        """Orbits from whole states (orbit, state), which are not checked against the domain."""
        return Orbits(system, system.integrator.lanes_at(states, np.zeros(len(states)) if cell is None else cell))

    def __len__(self) -> int:
        return len(self._lanes.cell)

    def __getitem__(self, chosen: np.ndarray) -> Orbits:
        positions = chosen.nonzero()[0] if chosen.dtype == bool else chosen
        return Orbits(self.system, self._lanes.taken(positions), self._options)

    def __setitem__(self, chosen: np.ndarray, other: Orbits) -> None:
        self._lanes.assign(chosen, other._lanes)

    @contextmanager
    def part(self, positions: np.ndarray) -> Iterator[Orbits]:
        """The orbits at these ascending positions, which are advanced in place within the block."""
        if len(positions) and positions[-1] - positions[0] == len(positions) - 1:  # neighbours need no copy
            stretch = slice(positions[0], positions[-1] + 1)
            yield Orbits(self.system, Lanes(*[array[stretch] for array in self._lanes]), self._options)
        else:
            some = self[positions]
            yield some
            self[positions] = some

    def copy(self) -> Orbits:
        return Orbits(self.system, Lanes(*[part.copy() for part in self._lanes]), self._options)

    def joined(self, other: Orbits) -> Orbits:
        lanes = Lanes._make(map(np.concatenate, zip(self._lanes, other._lanes, strict=True)))
        return Orbits(self.system, lanes, self._options)

    @property
    def cell(self) -> np.ndarray:
        return self._lanes.cell

    @property
    def status(self) -> np.ndarray:
        """0 for an orbit that is running, and otherwise the code of its outcome."""
        return self._lanes.status

    @property
    def time(self) -> np.ndarray:
        """For how long each orbit has been followed, in units of t."""
        return self._lanes.time

    @property
    def state(self) -> np.ndarray:
        """The states (orbit, state), with 0 for those that are too small to hold. Not to be written to."""
        states = self.nonzero_state
        sunk = self._lanes.sunk
        return np.where(sunk[:, None] >> np.arange(states.shape[1]) & 1, 0.0, states) if sunk.any() else states

    @property
    def nonzero_state(self) -> np.ndarray:
        """Like `state`, with negligible values in the right ratios in place of those zeros, so that I/N is defined."""
        return self.system.integrator.stored_states(self._lanes)

    @property
    def log_size(self) -> np.ndarray:
        """The natural log of each state's size (orbit, state), however small it is."""
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.nonzero_state)) - self.lift

    @property
    def lift(self) -> np.ndarray:
        """The natural log of the factor (orbit, state) by which `nonzero_state` overstates each."""
        return self.system.integrator.lifts(self._lanes)

    @property
    def tangent(self) -> np.ndarray:
        """(orbit, vector, state)."""
        return self._lanes.tangent

    @property
    def growth(self) -> np.ndarray:
        """(orbit, vector): the log of each tangent vector's stretching so far."""
        return self._lanes.growth

    def with_tangents(self, vectors: np.ndarray, renormalise: bool = True) -> Orbits:
        """A copy that carries `vectors` (vector, state), or (orbit, vector, state), along each orbit.

        They are kept orthonormal while `growth` sums the logs of their stretching, unless `renormalise` is off, when
        they become the product of the Jacobians applied to them. Their parts should be about the states' sizes.
        """
        tangent = np.empty((len(self), *vectors.shape[-2:]))
        tangent[:] = vectors
        lanes = self.copy()._lanes._replace(tangent=tangent, growth=np.zeros(tangent.shape[:2]))
        return Orbits(self.system, lanes, self._options._replace(renormalise=renormalise))

    def without_tangents(self) -> Orbits:
        return self.with_tangents(np.empty((0, self.system.size)))

    def precisely(self) -> Orbits:
        """A copy that error control follows to all the digits that it can give."""
        return Orbits(self.system, self.copy()._lanes, self._options._replace(precise=True))

    def plainly(self) -> Orbits:
        """The same orbits, followed with the usual accuracy again."""
        return Orbits(self.system, self._lanes)

    def roughly(self) -> Orbits:
        """A copy that error control follows only closely enough to see where it goes."""
        return Orbits(self.system, self.copy()._lanes, self._options._replace(rough=True))

    def with_rough_tangents(self) -> Orbits:
        """The same orbits, whose lesser exponents are only measured well enough to tell their signs."""
        return replace(self, _options=self._options._replace(rough_tangents=True))

    def multiplied(self, factors: np.ndarray) -> Orbits:
        """A copy with each state multiplied by its factor (orbit, state), which should be near 1."""
        moved = self.copy()
        moved._lanes.state[:] *= factors
        return moved

    def move_to(self, states: np.ndarray) -> Orbits:
        """Set the `nonzero_state` in place. States that are too small to hold keep their `lift`."""
        self._lanes.state[:] = states
        return self

    def in_cells(self, cell: np.ndarray) -> Orbits:
        """A copy that goes on at other parameter values."""
        moved = self.copy()
        moved.cell[:] = cell
        return moved

    def bury(self, dying: np.ndarray) -> None:
        """Make the `dying` states (orbit, state) read as 0 from now on."""
        self.system.integrator.bury(self._lanes, dying)

    def advance(self, span: Span) -> Orbits:
        if not self.system.integrator.has_fixed_step:
            self.system.integrator.advance(self._lanes, span, self._options)
            return self
        before = self.copy()
        self.system.integrator.advance(self._lanes, span, self._options)
        self._second_opinion(before, span, adopt=not self.growth.size)
        return self

    def sample(self, count: int, columns: Sequence[int] | None = None) -> np.ndarray:
        """Advance by `count` periods. Returns observables (orbit, period, column) at the start of each.

        By default the columns are the states. NaN follows a failure.
        """
        chosen = np.array(range(self.system.size) if columns is None else columns, dtype=np.int64)
        return self._watched(count, lambda integrator: integrator.sample(self._lanes, count, chosen, self._options))

    def sample_sparsely(self, count: int, every: int) -> np.ndarray:
        """Like `sample` for the states, with `every` periods after each sample."""
        states = np.arange(self.system.size)
        return self._watched(
            count * every,
            lambda integrator: integrator.sample_sparsely(self._lanes, count, every, states, self._options),
        )

    def sample_in_groups(self, count: int, every: int = 1) -> np.ndarray:
        """Like `sample_sparsely`, with the axes (group, sample, column, lane) and WIDTH orbits in each group.

        For a kind without a clock, a last column holds the time since the first sample.
        """
        columns = np.arange(self.system.size)
        if not self.system.kind.has_clock:
            columns = np.append(columns, len(self.system.model.observables))
        return self._watched(
            count * every,
            lambda integrator: integrator.sample_in_groups(self._lanes, count, every, columns, self._options),
        )

    def summarise(self, span: Span, column: int = 0, peaks: int = 0) -> Summary:
        """Advance, watching all that happens. Up to `peaks` local maxima of one observable are kept."""
        return self._watched(
            span, lambda integrator: integrator.summarise(self._lanes, span, column, peaks, self._options)
        )

    def trace(self, span: Span, columns: Sequence[int], most: int) -> tuple[np.ndarray, np.ndarray]:
        """Observables (orbit, point, column) close enough to draw, and the status after them. The orbits stay here.

        There are at most `most` points, from the start of the span. NaN pads the shorter orbits.
        """
        moved = self.copy()
        chosen = np.array(columns, dtype=np.int64)
        values = moved._watched(
            span, lambda integrator: integrator.trace(moved._lanes, span, chosen, most, moved._options)
        )
        return values, moved.conclude()

    def series(self, duration: float, once_a_period: bool = False, most: int = _MOST_TIMES) -> tuple[Series, int]:
        """All observables of a single orbit at even times, and its status after them. The orbit stays here.

        A series shows exactly what the arithmetic gives: growth is followed to overflow, and a zero stays zero.
        """
        system = self.system
        moved = replace(self.copy(), _options=Options(precise=True, to_overflow=True))
        if once_a_period and not system.model.events and not system.model.is_timed:
            periods = int(duration / system.period[0] * (1 + 1e-12))
            values = moved.copy().sample(periods + 1, range(len(system.model.observables)))[0]
            times = np.arange(periods + 1) * system.period[0]
            series = Series(times if system.kind.is_continuous else times.astype(np.int64), values)
            moved.advance(periods)
        else:
            series = system.integrator.series(moved._lanes, duration, most, moved._options)
            if once_a_period:
                periods = series.times / system.period[0]
                is_whole = np.abs(periods - np.round(periods)) < 1e-9
                series = Series(series.times[is_whole], series.values[is_whole])
        return series, int(moved.conclude()[0])

    def mean_step(self, span: Span) -> float:
        """Of the first orbit under error control."""
        times = self.trace(span, [len(self.system.model.observables)], _MOST_TIMES)[0][0, :, 0]
        return float(np.nanmean(np.diff(times))) * POINTS_PER_STEP

    def monodromy(self, span: Span, units: np.ndarray | None = None) -> tuple[Orbits, np.ndarray]:
        """The orbits after a span, and the Jacobians (orbit, row, column) of that map.

        `units` (orbit, state) are changes that matter about equally, by default the states' sizes.
        """
        units = (self.system.sizes if units is None else units)[..., None]
        moved = self.with_tangents(units * np.eye(self.system.size), renormalise=False).advance(span)
        return moved, np.ascontiguousarray((moved.tangent / units).swapaxes(1, 2))

    def conclude(self) -> np.ndarray:
        """The status, after following orbits that left the domain for long enough to see whether they diverge."""
        left = self.status == LEFT_DOMAIN
        if left.any() and not self.system.model.is_timed:
            span = _PERIODS_OUTSIDE if self.system.kind.is_continuous else Duration(_STEPS_OUTSIDE)
            diverged = self[left].without_tangents().advance(span).status == DIVERGED
            self.status[left] = np.where(diverged, DIVERGED, LEFT_DOMAIN)
        return self.status

    def _watched(self, span: Span, run: Callable[[Integrator], T]) -> T:
        before = self.copy() if self.system.integrator.has_fixed_step else None
        seen = run(self.system.integrator)
        if before is not None:
            self._second_opinion(before, span, adopt=False)
        return seen

    def _second_opinion(self, before: Orbits, span: Span, adopt: bool) -> None:
        """A given step can be too long for a far start. Only an orbit that fails under error control too has failed.

        The others `adopt` the state that error control reached, or else are undecided.
        """
        has_failed = (self.status == DIVERGED) | (self.status == LEFT_DOMAIN)
        failed = np.flatnonzero((before.status == 0) & has_failed)
        if not len(failed):
            return
        system = self.system
        if isinstance(span, Duration):
            span = Duration(np.broadcast_to(span.time, len(self))[failed])
        elif isinstance(span, np.ndarray):
            span = np.broadcast_to(span, len(self))[failed]
        lanes = system.error_control.lanes_at(before.nonzero_state[failed], before.cell[failed])
        system.error_control.advance(lanes, span, self._options)
        self.status[failed] = np.where(lanes.status == 0, UNDECIDED, lanes.status)
        # An orbit that only left the domain is followed further, which the state from a bad step cannot serve for.
        self._lanes.state[failed] = np.where(lanes.status[:, None] == LEFT_DOMAIN, lanes.state, np.nan)
        if adopt:
            sound = lanes.status == 0
            rescued = Orbits.at(system, lanes.state[sound], lanes.cell[sound])
            rescued.time[:] = before.time[failed[sound]] + lanes.time[sound]
            self[failed[sound]] = rescued
