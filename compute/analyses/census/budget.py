"""How long to follow orbits before giving a verdict.

Spans are counted in periods, which a flow takes from its forcing or from its own oscillation. So they do not depend
on the step or on the unit of time. They stretch where the model's equilibria show that it settles slowly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....models.reading.fields import read_count
from ...common.caching import cached_property
from ...dynamics.system import System
from .settling_time import settling_of

_LEAST_PERIODS = 8
_LONG_FORCING = 16  # steps; a map with a longer forcing period is as costly as a flow, and gets a flow's spans
# A forced flow's spans suit one that relaxes in this many periods, as SEIRS with yearly seasons does.
_USUAL_RELAXATION = 2.7
_LEAST_STRETCH = 1 / 16
_MOST_STRETCH = 4.0
_RELAXATIONS_TO_SETTLE = 30.0
_WAITING_SHARE = 0.3  # of the slowest motion's time to die away
_MOST_WAITING = 32  # times the usual span
ROUND_GROWTH = 4  # each further round is this many times as long
_MOST_ROUNDS = 4
_MOST_WINDOW_GROWTH = 8
_DESCRIBED_SHARE = 1 / 4  # of a measurement
_ROUNDING = 1e-9  # keeps a whole number from being rounded to its neighbour


class Checkpoint(NamedTuple):
    wait: int
    window: int  # of samples after the wait, which shows cycles up to half as long


@dataclass(frozen=True)
class Spans:
    checkpoints: tuple[Checkpoint, ...]
    measure: int  # for the exponents of the orbits that are left after the checkpoints
    last_window: int
    cloud: int  # samples of each of those orbits
    witnesses: int  # for each set that they are on
    starts: int  # evenly spread ones, for each set of parameters
    scouts: int = 0  # further starts that look for small basins, in each column of a diagram
    spread: int = 0  # of a cloud's samples, if they are not to be taken at once
    check_every: int = 1  # the shortest time between two looks at the traps
    looks: int = 96  # the time so far over the time to the next look; they cost a flow little
    looks_at_once: int = 1  # in one run; a map takes less time to step than to start and stop
    has_all_exponents: bool = True  # whether they are reported, or only the largest

    @property
    def settling(self) -> int:
        return sum(checkpoint.wait for checkpoint in self.checkpoints)

    @property
    def described(self) -> int:
        """For how long a set without a period is watched for its extremes and means."""
        return int(_DESCRIBED_SHARE * self.measure)

    def with_effort(self, effort: int) -> Spans:
        """More effort adds checkpoints and lengthens the measurement, so orbits that settle quickly cost no more."""
        checkpoints = list(self.checkpoints)
        wanted = effort * self.settling
        while (spent := sum(checkpoint.wait for checkpoint in checkpoints)) < wanted:
            checkpoints.append(Checkpoint(wait=min(spent, wanted - spent), window=checkpoints[-1].window))
        return replace(
            self,
            checkpoints=tuple(checkpoints),
            measure=self.measure * effort,
            last_window=self.last_window * min(effort, _MOST_WINDOW_GROWTH),
        )


# For one set of parameters, and for each of the many in a diagram or a plane.
MAP_CENSUS = Spans(
    checkpoints=(Checkpoint(256, 32), Checkpoint(1024, 128), Checkpoint(4096, 512), Checkpoint(16_384, 2048)),
    measure=16_384,  # resolves an exponent of 0.0004 a step
    last_window=8192,
    cloud=2048,
    witnesses=48,
    starts=4096,
    check_every=12,
    looks=24,
    looks_at_once=8,
)
MAP_SCAN = Spans(
    checkpoints=(Checkpoint(512, 24), Checkpoint(2368, 256)),
    measure=6144,
    last_window=2048,
    cloud=256,
    witnesses=2,
    starts=32,
    scouts=8,
    check_every=12,
    looks=24,
    looks_at_once=8,
    has_all_exponents=False,
)
FORCED_CENSUS = Spans(
    checkpoints=(Checkpoint(30, 16), Checkpoint(50, 24), Checkpoint(100, 40), Checkpoint(150, 64)),
    measure=400,  # resolves 0.015 a period
    last_window=128,
    cloud=192,
    witnesses=16,
    starts=1024,
    check_every=2,
)
FORCED_SCAN = Spans(
    checkpoints=(Checkpoint(40, 16), Checkpoint(50, 20), Checkpoint(70, 32)),
    measure=200,
    last_window=64,
    cloud=64,
    witnesses=1,
    starts=8,
    scouts=3,
    check_every=2,
    has_all_exponents=False,
)
FLOW_CENSUS = Spans(
    checkpoints=(Checkpoint(8, 12), Checkpoint(24, 24), Checkpoint(64, 48), Checkpoint(160, 96)),
    measure=512,
    last_window=192,
    cloud=256,
    witnesses=16,
    starts=1024,
)
FLOW_SCAN = Spans(
    checkpoints=(Checkpoint(8, 12), Checkpoint(24, 24), Checkpoint(64, 48)),
    measure=192,
    last_window=96,
    cloud=96,
    witnesses=1,
    starts=8,
    scouts=3,
    has_all_exponents=False,
)


@dataclass(frozen=True)
class Budget:
    """Spans for a system. `periods` fits each of them to a cell."""

    system: System
    spans: Spans
    transient: float = 0.0  # a time that the user wants every orbit to wait first

    @staticmethod
    def for_census(system: System, effort: int = 1) -> Budget:
        """For one set of parameters."""
        return _budget(system, effort, for_maps=MAP_CENSUS, for_forced=FORCED_CENSUS, for_flows=FLOW_CENSUS)

    @staticmethod
    def for_scan(system: System, effort: int = 1) -> Budget:
        """For each of many sets of parameters."""
        return _budget(system, effort, for_maps=MAP_SCAN, for_forced=FORCED_SCAN, for_flows=FLOW_SCAN)

    @cached_property
    def _stretch(self) -> np.ndarray:
        system = self.system
        if not system.kind.is_continuous:
            return np.where(_counts_steps(system), 1 / system.period, 1.0)
        if not system.kind.is_forced or not (relaxation := settling_of(system).relaxation):
            return np.ones(len(system))
        return np.clip(relaxation / (_USUAL_RELAXATION * system.period), _LEAST_STRETCH, _MOST_STRETCH)

    def periods(self, span: int, cell: np.ndarray | None = None, least: int = _LEAST_PERIODS) -> np.ndarray:
        """Whole periods for one of the spans, in each cell of the system or in the given ones."""
        stretch = self._stretch if cell is None else self._stretch[cell]
        return np.maximum(span * stretch * (1 + _ROUNDING), least).astype(np.int64)

    def waiting(self, span: int, cell: np.ndarray | None = None) -> np.ndarray:
        """Like `periods`, for a wait that no test of convergence follows. It is longer for a slow model."""
        periods = self.periods(span, cell)
        slow = self.slow_periods if cell is None else self.slow_periods[cell]
        return np.clip(slow * _WAITING_SHARE, periods, _MOST_WAITING * periods).astype(np.int64)

    def with_one_checkpoint(self) -> Budget:
        """For a few orbits of a map, whose steps cost less than further runs of Newton's method would."""
        if self.system.kind.is_continuous:
            return self
        checkpoint = Checkpoint(wait=self.spans.settling, window=self.spans.checkpoints[-1].window)
        return replace(self, spans=replace(self.spans, checkpoints=(checkpoint,)))

    def longer(self, rounds: int) -> Budget:
        """For a further round with the orbits that are still unsettled."""
        if not rounds:
            return self
        measure = self.spans.measure * ROUND_GROWTH**rounds
        spans = replace(
            self.spans,
            measure=measure,
            last_window=self.spans.last_window * ROUND_GROWTH,
            cloud=self.spans.cloud * 2 ** min(rounds, 2),
            spread=measure // 2,
        )
        return replace(self, spans=spans)

    def rounds_to_reach(self, periods: float | np.ndarray) -> np.ndarray:
        """For each cell the further rounds, at least one, after which a measurement is this long."""
        ratio = np.maximum(periods / self.periods(self.spans.measure), ROUND_GROWTH)
        return np.minimum(np.ceil(np.log(ratio) / math.log(ROUND_GROWTH) - _ROUNDING), _MOST_ROUNDS)

    @property
    def slow_periods(self) -> np.ndarray:
        """For each cell, the periods that the model's slowest motion takes to die away."""
        settling = settling_of(self.system)
        system = self.system
        if system.kind.has_clock:
            return _RELAXATIONS_TO_SETTLE * settling.slowest / system.period
        # A given step cannot afford a time scale that may only be that of a line of equilibria.
        is_fixed = system.integrator.has_fixed_step
        lulls = (settling.relaxation if is_fixed else settling.slowest) / system.scales.lull(is_fixed)
        return np.full(len(system), _RELAXATIONS_TO_SETTLE * max(settling.turns, lulls))


def _counts_steps(system: System) -> bool:
    """Whether this is a map whose spans are counted in steps. All cells go by the file's own forcing period."""
    return not system.kind.is_continuous and (system.model.without(*system.varied).forcing_period or 1) <= _LONG_FORCING


def _budget(system: System, effort: int, for_maps: Spans, for_forced: Spans, for_flows: Spans) -> Budget:
    spans = for_maps if _counts_steps(system) else for_forced if system.kind.is_forced else for_flows
    return Budget(system, spans.with_effort(read_count(effort, 1, 4096, "The effort")))
