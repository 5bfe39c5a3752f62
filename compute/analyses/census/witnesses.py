"""Following a few *witnesses* of each set without a period, with tangent vectors, to see what becomes of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...dynamics.orbits import Orbits
from ..exponents import Growth, aligned, measure_growth
from . import tolerances
from .budget import Budget
from .clouds import nudged, sample_cloud
from .cycles import confirm_cycles
from .limit_sets import Confirmed

_MEASURED_EXPONENTS = 3  # beyond the trivial zeros; the others change no label
_ALIGNING = 16  # the measurement is this many times as long as the time that tangent vectors get to turn
_SHARED_WITNESSES = 3  # times those of one set, for all the sets of a cell together
_SEED = 1e-100  # of its size, for a state that is exactly 0


class WitnessRuns(NamedTuple):
    """What each witness did during the measurement."""

    orbits: Orbits
    growth: Growth
    cloud: np.ndarray  # at the end
    vanishing: np.ndarray  # (witness, state)
    is_invaded: np.ndarray  # some state is negligible, and yet not falling
    cycles: Confirmed


def choose_witnesses(orbits: Orbits, group: np.ndarray, leaders: np.ndarray, wanted: int) -> tuple[Orbits, np.ndarray]:
    """Slightly moved copies of some members of each group, and the group of each."""
    rivals = np.bincount(orbits.cell[leaders])[orbits.cell[leaders]]
    counts = np.clip(_SHARED_WITNESSES * wanted // rivals, 1, wanted)
    own = np.repeat(np.arange(len(leaders)), counts)
    rank = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
    members = np.argsort(group, kind="stable")
    sizes = np.bincount(group)
    first_member = np.cumsum(sizes) - sizes
    reuses, member = np.divmod(rank, sizes[own])  # a small group's members serve several times
    chosen = members[first_member[own] + member]
    return nudged(orbits[chosen], 1 + reuses, tolerances.WITNESS_NUDGE), own


def _seeded(orbits: Orbits) -> Orbits:
    """A state that is exactly 0 stays so, which would hide whether it can invade."""
    system = orbits.system
    absent = system.siphons.closed_within(orbits.nonzero_state == 0) & system.siphons.linear
    chosen = absent.any(axis=1)
    states = np.where(absent, _SEED * system.sizes, orbits.state)
    orbits[chosen] = Orbits.at(system, states[chosen], orbits.cell[chosen])
    return orbits


def _measure(carried: Orbits, periods: np.ndarray, leading: int) -> Growth:
    """Advance orbits whose tangent vectors have just turned, and measure their growth over so many periods.

    All but the `leading` vectors only tell whether volumes are kept, and whether a curve attracts. Where their turning
    has already shown that, they keep its rough exponents and are left behind, as they cost most of the time.
    """
    vectors = carried.growth.shape[1]
    turned = carried.growth.copy()
    is_calm = turned.max(axis=1) < tolerances.MOST_GROWTH_ON_CURVE
    may_be_curve = is_calm & (periods >= tolerances.LEAST_PERIODS_FOR_ZERO)
    is_attracting = (turned[:, leading:] < -tolerances.CLEAR_CONTRACTION).all(axis=1)
    # A flow may keep volumes within bounds, and a map only counts as keeping them if it does so exactly.
    kept_within = tolerances.CLEAR_CONTRACTION if carried.system.kind.is_continuous else tolerances.KEPT_VOLUME
    is_clear = (np.abs(turned.sum(axis=1)) > kept_within) & (is_attracting | ~may_be_curve)
    whole = Growth(
        exponents=turned / carried.time[:, None],
        errors=np.zeros(turned.shape),
        duration=np.empty(len(carried)),
        volume=turned.sum(axis=1),
        running=np.empty((len(carried), 0, vectors)),
        latest=np.empty(len(carried)),
    )
    for chosen, kept in ((is_clear, leading), (~is_clear, vectors)):
        if not chosen.any():
            continue
        some = carried[chosen].with_tangents(carried.tangent[chosen, :kept])
        growth = measure_growth(some, periods[chosen])
        whole.exponents[chosen, :kept] = growth.exponents
        whole.errors[chosen, :kept] = growth.errors
        whole.duration[chosen] = growth.duration
        whole.latest[chosen] = growth.latest
        if kept == vectors:
            whole.volume[chosen] = growth.volume
        carried[chosen] = some.with_tangents(carried.tangent[chosen])
    return whole


def follow_witnesses(witnesses: Orbits, budget: Budget) -> WitnessRuns:
    """Measure their leading exponents, then sample their clouds, and last look for long cycles."""
    system = witnesses.system
    spans = budget.spans
    periods = budget.periods(spans.measure, witnesses.cell)
    leading = len(system.conserved) + system.kind.neutral_directions + 1
    vectors = leading if system.scales.is_stiff else leading - 1 + _MEASURED_EXPONENTS
    witnesses = _seeded(witnesses)
    witnesses.time[:] = 0
    if not spans.has_all_exponents:
        witnesses = witnesses.with_rough_tangents()
    carried = aligned(witnesses, 1 + periods // _ALIGNING, vectors)
    before = system.siphons.largest_source(carried.log_size)
    if spans.has_all_exponents or carried.growth.shape[1] <= leading:
        growth = measure_growth(carried, periods)
    else:
        growth = _measure(carried, periods, leading)
    with np.errstate(invalid="ignore"):
        is_lasting = system.siphons.largest_source(carried.log_size) - before > -tolerances.LEAST_DECLINE
    witnesses = carried.without_tangents()
    cloud, negligible = sample_cloud(witnesses, spans.cloud, spans.spread)
    # A witness that was still chaotic at the end has had no time to settle on a long cycle.
    windows = np.where(growth.latest > tolerances.BOUNDED_GROWTH, spans.checkpoints[-1].window, spans.last_window)
    return WitnessRuns(
        orbits=witnesses,
        growth=growth,
        cloud=cloud,
        vanishing=negligible & ~is_lasting,
        is_invaded=(negligible & is_lasting).any(axis=1),
        cycles=confirm_cycles(witnesses.advance(spans.last_window - windows), windows),
    )
