"""The kinds of dynamical system, and all that analyses and pictures need to know about each.

Every kind is followed in *periods*, at whose ends its state is that of a map: see `Kind.period_name`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

from ...models import Model


@dataclass(frozen=True)
class Workload:
    """How much of one kind's work makes a fair batch or a full picture."""

    scouts: int  # starts from which a census first looks for attractors, and as many evenly spread ones
    further_scouts: int  # that are only checked against the attractors found
    starts_per_cell: int  # of a parameter plane
    cells_per_batch: int  # of a parameter plane
    exponents_per_batch: int  # the same for a plane of exponents
    orbits_per_batch: int  # of a basin image
    columns_per_batch: int  # of a diagram
    columns_per_thread: int  # at least; a map's threads would queue for the GIL, so only its steps are shared out
    pixels_per_column: int
    values_per_orbit: int  # in a column of a diagram
    measurements_in_spectrum: int  # the default duration of `lyapunov`, in those of the census
    share_of_settling: float  # that hysteresis waits in each column, as its orbit arrives nearly settled


@dataclass(frozen=True)
class Kind:
    period_name: str  # the unit of an attractor's period
    is_continuous: bool  # whether orbits are curves, which have peaks between the ends of periods
    is_forced: bool
    workload: Workload
    has_pulses: bool = False
    has_census: bool = True  # whether its attractors, exponents and cycles can be found
    has_individuals: bool = False  # whether its state is that of a network's members, of which the means are seen

    @property
    def has_clock(self) -> bool:
        """Whether all periods take the same time. If not, each lasts until the orbit is back on a section."""
        return self.is_forced or not self.is_continuous

    @property
    def neutral_directions(self) -> int:
        """The exponents that are 0 on every attractor but an equilibrium, apart from those of conserved totals."""
        return 0 if self.has_clock else 1

    @property
    def least_dimension_for_chaos(self) -> int:
        """Not counting conserved totals. A flow in a plane has only equilibria and cycles (Poincaré–Bendixson)."""
        return self.neutral_directions + (2 if self.is_continuous and not self.has_pulses else 1)

    @property
    def period_at_rest(self) -> int:
        """The period that a fixed point is stored with."""
        return 1 if self.has_clock else 0

    @property
    def sampling(self) -> str:
        """What a bifurcation diagram shows by default."""
        return "peaks" if self.is_continuous else "step"


_MAP_WORK = Workload(
    scouts=64,
    further_scouts=2048,
    starts_per_cell=16,
    cells_per_batch=4096,
    exponents_per_batch=8192,
    orbits_per_batch=8192,
    columns_per_batch=1200,
    columns_per_thread=1200,
    pixels_per_column=1,
    values_per_orbit=500,
    measurements_in_spectrum=64,
    share_of_settling=1.0,
)
_FLOW_WORK = Workload(
    scouts=32,
    further_scouts=256,
    starts_per_cell=8,
    cells_per_batch=256,
    exponents_per_batch=256,
    orbits_per_batch=1024,
    columns_per_batch=176,
    columns_per_thread=8,
    pixels_per_column=3,
    values_per_orbit=100,
    measurements_in_spectrum=4,
    share_of_settling=1 / 4,
)

MAP = Kind(period_name="steps", is_continuous=False, is_forced=False, workload=_MAP_WORK)
FORCED_MAP = replace(MAP, period_name="forcing periods", is_forced=True)
FLOW = Kind(period_name="time", is_continuous=True, is_forced=False, workload=_FLOW_WORK)
FORCED_FLOW = replace(FLOW, period_name="forcing periods", is_forced=True)


def kind_of(model: Model) -> Kind:
    unforced, forced = (FLOW, FORCED_FLOW) if model.kind == "flow" else (MAP, FORCED_MAP)
    kind = unforced if model.forcing is None else forced
    return _variant(kind, bool(model.network), bool(model.events), model.is_timed)


@cache
def _variant(kind: Kind, is_network: bool, has_events: bool, is_timed: bool) -> Kind:
    if is_network:
        workload = replace(kind.workload, pixels_per_column=6, share_of_settling=1 / 8)
        return replace(kind, has_census=False, has_individuals=True, workload=workload)
    return replace(kind, has_pulses=has_events, has_census=not is_timed)
