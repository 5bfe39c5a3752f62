"""The sets that orbits were found to end on, as arrays with one entry for each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...dynamics.orbits import Duration, Orbits, Span
from ...dynamics.system import System
from .grouping import first_alike
from .tolerances import SAME_CYCLE, SAME_CYCLE_NOISE, SAME_LIMIT_CYCLE

CYCLE, QUASIPERIODIC, CHAOTIC, UNSETTLED = range(4)  # a fixed point is a CYCLE

# Why a set is unsettled. Running longer can help with the first three.
(
    STILL_MOVING,
    EXPONENT_UNCLEAR,
    INVADING,
    GROWING,
    CONSERVATIVE,
    MANY_FREQUENCIES,
    REPELLING,
) = range(7)
MAY_SETTLE = (STILL_MOVING, EXPONENT_UNCLEAR, INVADING)


@dataclass
class LimitSets:
    orbits: Orbits  # one on each set
    kind: np.ndarray
    period: np.ndarray  # of a cycle: in periods, or in time for a kind without a clock, where an equilibrium has 0
    returns: np.ndarray  # of a cycle: the periods in one lap
    lifetime: np.ndarray  # of a chaotic set that was seen to lose orbits: their mean stay, in t
    doubt: np.ndarray  # of an unsettled set: the reason
    extent: np.ndarray  # of a cycle: how far it reaches in some directions
    exponents: np.ndarray  # the largest first; NaN for those that were not measured
    errors: np.ndarray

    @staticmethod
    def blank(orbits: Orbits, kind: int = UNSETTLED) -> LimitSets:
        count = len(orbits)
        size = orbits.system.size
        return LimitSets(
            orbits=orbits,
            kind=np.full(count, kind),
            period=np.full(count, np.nan),
            returns=np.ones(count, np.int64),
            lifetime=np.full(count, np.nan),
            doubt=np.full(count, STILL_MOVING),
            extent=np.zeros((count, size if orbits.system.kind.has_clock else 3 * size)),
            exponents=np.full((count, size), np.nan),
            errors=np.full((count, size), np.nan),
        )

    @staticmethod
    def none(system: System) -> LimitSets:
        return LimitSets.blank(Orbits.at(system, np.empty((0, system.size))))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, chosen: np.ndarray) -> LimitSets:
        return LimitSets(**{name: part[chosen] for name, part in vars(self).items()})

    def __setitem__(self, chosen: np.ndarray, other: LimitSets) -> None:
        for name, part in vars(self).items():
            part[chosen] = getattr(other, name)

    def joined(self, other: LimitSets) -> LimitSets:
        names = [name for name in vars(self) if name != "orbits"]
        arrays = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in names}
        return LimitSets(orbits=self.orbits.joined(other.orbits), **arrays)

    @property
    def system(self) -> System:
        return self.orbits.system

    @property
    def cell(self) -> np.ndarray:
        return self.orbits.cell

    @property
    def is_equilibrium(self) -> np.ndarray:
        """Which are equilibria of a flow without a clock."""
        return self.period == 0

    def leading_exponents(self) -> np.ndarray:
        """Each set's largest exponent, apart from the zeros that conserved totals bring. NaN if none was measured."""
        zeros = min(len(self.system.conserved), self.system.size - 1)
        kept = np.argsort(np.abs(self.exponents), axis=1)[:, zeros:]
        return np.fmax.reduce(np.take_along_axis(self.exponents, kept, 1), axis=1)

    def leaders(self) -> np.ndarray:
        """For cycles: the position of the first one in each one's cell with the same period and extent."""
        is_limit_cycle = (self.period > 0) & (not self.system.kind.has_clock)
        noise = SAME_CYCLE_NOISE * self.system.integrator.noise
        tolerance = np.where(is_limit_cycle, SAME_LIMIT_CYCLE, SAME_CYCLE + noise)
        return first_alike(self.cell, self.period, self.extent, tolerance)

    def lap(self) -> Span:
        """For cycles: the span that takes each exactly once round."""
        return lap_of(self.system, self.period)


def lap_of(system: System, period: np.ndarray) -> Span:
    return period.astype(np.int64) if system.kind.has_clock else Duration(period)


class Confirmed(NamedTuple):
    """What Newton's method made of some orbits."""

    converging: np.ndarray  # positions among the orbits
    cycles: LimitSets  # one may be listed more than once
    own_cycle: np.ndarray  # for each converging orbit, a position in `cycles`
    neutral: np.ndarray  # positions of orbits that repeat, with a multiplier on the unit circle

    @staticmethod
    def none(system: System) -> Confirmed:
        nobody = np.empty(0, np.int64)
        return Confirmed(converging=nobody, cycles=LimitSets.none(system), own_cycle=nobody, neutral=nobody)

    @staticmethod
    def one_each(converging: np.ndarray, cycles: LimitSets, neutral: np.ndarray) -> Confirmed:
        return Confirmed(converging=converging, cycles=cycles, own_cycle=np.arange(len(cycles)), neutral=neutral)

    def joined(self, other: Confirmed) -> Confirmed:
        return Confirmed(
            converging=np.concatenate([self.converging, other.converging]),
            cycles=self.cycles.joined(other.cycles),
            own_cycle=np.concatenate([self.own_cycle, len(self.cycles) + other.own_cycle]),
            neutral=np.concatenate([self.neutral, other.neutral]),
        )

    def others(self, count: int) -> np.ndarray:
        """The positions, among so many, of the orbits about which nothing was confirmed."""
        open_ = np.ones(count, bool)
        open_[self.converging] = open_[self.neutral] = False
        return np.flatnonzero(open_)
