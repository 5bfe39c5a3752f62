"""What an integrator does. `Orbits` is its only caller."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.execution import Poll, parallel_map, pause, spare_threads
from ...kernels.lanes import Lanes, in_groups
from ..cells import Cells
from ..scales import Scales


class Duration(NamedTuple):
    """A span in units of t, for all orbits or for each. A kind with a clock rounds it up to whole periods."""

    time: float | np.ndarray


class Until(NamedTuple):
    """A run of new orbits from t = 0 to exactly this time, with every event in it. It cannot be continued."""

    time: float


Span = int | np.ndarray | Duration | Until  # a number counts periods


class Options(NamedTuple):
    renormalise: bool = True  # keep tangent vectors orthonormal
    precise: bool = False  # ask error control for all the digits that it can give, at about twice the cost
    rough: bool = False  # ask it for only enough digits to see where an orbit goes, at about half the cost
    rough_tangents: bool = False  # exponents that lie more than 9 a step below a map's first need not be resolved
    to_overflow: bool = False  # follow growth as far as float64 goes, and leave an exact 0 as it is


class Summary(NamedTuple):
    """Arrays (orbit, observable) over all of a span, and the peaks (orbit, peak) of one observable, padded with NaN."""

    minimum: np.ndarray
    maximum: np.ndarray
    mean: np.ndarray
    peaks: np.ndarray
    peak_count: np.ndarray
    time_of_maximum: np.ndarray | None = (
        None  # since the span began; a run `Until` a time gives it, unless a forced flow has a step
    )


class Series(NamedTuple):
    times: np.ndarray
    values: np.ndarray  # (time, observable); NaN after a failure


class Integrator(ABC):
    """Advances `Lanes` in place, from the start of a period. An orbit's result never depends on the others."""

    has_fixed_step: bool  # whether a step was given, which may be too long for the equations
    noise = 0.0  # the relative error by which two precise runs from nearby starts can differ, beyond rounding

    def __init__(self, cells: Cells, scales: Scales):
        self.cells = cells
        self.scales = scales

    @abstractmethod
    def lanes_at(self, states: np.ndarray, cell: np.ndarray) -> Lanes:
        """New orbits from states (orbit, state)."""

    @abstractmethod
    def advance(self, lanes: Lanes, span: Span, options: Options) -> None:
        """Go on without recording anything."""

    @abstractmethod
    def sample(self, lanes: Lanes, count: int, columns: np.ndarray, options: Options) -> np.ndarray:
        """Observables (orbit, period, column) at the start of each of `count` periods."""

    @abstractmethod
    def trace(self, lanes: Lanes, span: Span, columns: np.ndarray, most: int, options: Options) -> np.ndarray:
        """Observables (orbit, point, column), close enough to draw, for the first `most` points of the span."""

    @abstractmethod
    def summarise(self, lanes: Lanes, span: Span, column: int, peaks: int, options: Options) -> Summary:
        """Up to `peaks` local maxima of one observable are kept. If any are, all are counted."""

    @abstractmethod
    def series(self, lanes: Lanes, duration: float, most: int, options: Options) -> Series:
        """One orbit at evenly spaced times from 0, and for a flow at `duration` itself.

        Those are every step if that is fixed, and otherwise about `most` times at most.
        """

    @abstractmethod
    def bury(self, lanes: Lanes, dying: np.ndarray) -> None:
        """Make the `dying` states (orbit, state) read as 0, while they keep their ratios for terms such as I/N."""

    @abstractmethod
    def lifts(self, lanes: Lanes) -> np.ndarray:
        """The natural logs of the factors (orbit, state) by which the stored states overstate the true ones."""

    @abstractmethod
    def compile(self) -> None:
        """Compile the model's kernels now, so that no analysis has to wait for them."""

    def sample_sparsely(
        self, lanes: Lanes, count: int, every: int, columns: np.ndarray, options: Options
    ) -> np.ndarray:
        """Like `sample`, with `every` periods after each sample."""
        return np.ascontiguousarray(self.sample(lanes, count * every, columns, options)[:, ::every])

    def sample_in_groups(
        self, lanes: Lanes, count: int, every: int, columns: np.ndarray, options: Options
    ) -> np.ndarray:
        """Like `sample_sparsely`, with the axes (group, sample, column, lane) that vector code reads."""
        return in_groups(self.sample_sparsely(lanes, count, every, columns, options))

    def step(self) -> float | None:
        """The fixed step in the first cell, if there is one."""
        return None

    def stored_states(self, lanes: Lanes) -> np.ndarray:
        return lanes.state

    def periods_of(self, lanes: Lanes, span: Span) -> np.ndarray:
        """A span as whole periods for each orbit."""
        periods = np.empty(len(lanes.cell), np.int64)
        periods[:] = self.cells.periods_in(span.time, lanes.cell) if isinstance(span, Duration | Until) else span
        return periods


BURIED_DEPTH = 1e9  # so many lifts that a state which has died out never surfaces


def new_lanes(states: np.ndarray, cell: np.ndarray, memory: int) -> Lanes:
    count, size = states.shape
    return Lanes(
        state=np.array(states, dtype=float, order="C"),
        cell=np.array(cell, dtype=np.int64),
        status=np.zeros(count, np.int64),
        sunk=np.zeros(count, np.int64),
        tangent=np.empty((count, 0, size)),
        growth=np.empty((count, 0)),
        time=np.zeros(count),
        memory=np.zeros((count, memory)),
    )


def as_bits(chosen: np.ndarray) -> np.ndarray:
    """The last axis of a Boolean array as the bits of an integer."""
    return chosen @ (1 << np.arange(chosen.shape[-1]))


def shrunk_to(level: float | np.ndarray, states: np.ndarray, chosen: np.ndarray, signless: np.ndarray) -> np.ndarray:
    """The states, with the largest of the `chosen` at this level and the others of them in proportion."""
    sizes = np.where(chosen, np.where(signless, np.abs(states), states), 0)
    largest = np.maximum(np.abs(sizes).max(axis=1, keepdims=True, initial=0), 1e-290)
    return np.where(chosen, sizes / largest * level, states)


def run_in_parts(run: Callable[[int, int, int], bool], count: int, part: int | None) -> None:
    """Call `run(poll, first, last)` on all `count` orbits: at once, or on every thread in parts of this many."""

    def run_part(first: int) -> None:
        poll = Poll.of_this_thread()
        if not run(poll.address or 0, first, min(first + (part or count), count)):
            poll.raise_cause()

    if part is None or spare_threads() == 1:
        part = None
        run_part(0)
        pause()
    else:
        parallel_map(run_part, range(0, count, part))
