"""Measuring the growth of tangent vectors that are kept orthonormal (Benettin et al., Meccanica 15:9, 1980)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..dynamics.orbits import Duration, Orbits, Span
from ..dynamics.scales import STIFF_EFOLDS
from .census.equilibria import confirm_equilibria
from .census.linear import generic_basis
from .census.tolerances import RARE

BLOCKS = 16
_LATEST_BLOCKS = 2
_RARE_PART = 1e-100
_FROZEN_PERIODS = 8
_MOST_FROZEN_POINTS = 200_000
_INVASION_MATCH = 0.01
_DEEP_TROUGH = np.log(1e3)  # the span of a state's logarithm from which it is measured relative to itself


class Growth(NamedTuple):
    exponents: np.ndarray  # (orbit, vector), descending, in 1/t; NaN for an orbit that failed
    errors: np.ndarray  # standard errors over the blocks
    duration: np.ndarray  # (orbit), in t
    volume: np.ndarray  # (orbit): the log of the change in the volume that the vectors span
    running: np.ndarray  # (orbit, block, vector): the estimates as they stood after each block
    latest: np.ndarray  # (orbit): the log of the first vector's stretching in the last blocks


def aligned(orbits: Orbits, span: Span, vectors: int | None = None) -> Orbits:
    """A copy of the orbits after a span, with tangent vectors that turned to their limiting directions meanwhile."""
    system = orbits.system
    return orbits.with_tangents(generic_basis(system.size)[:vectors] * system.sizes).advance(span)


def _blocks_of(carried: Orbits, span: Span, blocks: int) -> list[Span]:
    if isinstance(span, Duration) and not carried.system.kind.has_clock:
        return [Duration(span.time / blocks)] * blocks
    periods = carried.system.periods_in(span.time, carried.cell) if isinstance(span, Duration) else span
    periods = np.broadcast_to(periods, len(carried))
    blocks = max(1, int(periods.min(initial=blocks)))  # at most one for each period
    return [periods * (block + 1) // blocks - periods * block // blocks for block in range(blocks)]


def _change_of_norm(carried: Orbits, states: np.ndarray, logs: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """What to add to the first vector's growth (moment, orbit), to measure it relative to the states with troughs.

    A disturbance of an infection shrinks with it by hundreds of e-folds in a trough, and then recovers. The exponent
    is the same in any norm, but in this one a finite run shows it.
    """
    system = carried.system
    third = len(states) // 3
    change = np.zeros(states.shape[:2])
    if not third or not system.siphons.members.any():
        return change
    with np.errstate(all="ignore"):
        early = logs[:third]
        late = logs[-third:]
        has_trend = (late.max(axis=0) < early.min(axis=0)) | (late.min(axis=0) > early.max(axis=0))
        has_troughs = (states > 0).all(axis=0) & (np.ptp(logs, axis=0) > _DEEP_TROUGH) & ~has_trend
        has_troughs &= system.siphons.members & (states.max(axis=0) > _RARE_PART * system.sizes)
        chosen = np.flatnonzero(has_troughs.any(axis=1))
        # Where a state has been lifted, so has the vector's part in it, unless that part is not rare.
        parts = np.abs(leading[:, chosen])
        own = np.where(parts > _RARE_PART * system.sizes, logs[:, chosen], np.log(states[:, chosen]))
        units = np.where(has_troughs[chosen], own, np.log(system.sizes))
        change[:, chosen] = (np.log(parts) - units).max(axis=2)
    return np.where(np.isfinite(change).all(axis=0), change, 0.0)


def measure_growth(carried: Orbits, span: Span, blocks: int = BLOCKS) -> Growth:
    """Advance orbits that carry tangent vectors, and measure their growth in `blocks` equal parts of the span."""
    moments = []
    for part in (None, *_blocks_of(carried, span, blocks)):
        if part is not None:
            carried.advance(part)
        seen = (carried.growth, carried.time, carried.nonzero_state, carried.log_size, carried.tangent[:, 0])
        moments.append([array.copy() for array in seen])
    growth, time, states, logs, leading = map(np.array, zip(*moments, strict=True))
    volume = (growth[-1] - growth[0]).sum(axis=1)
    growth[:, :, 0] += _change_of_norm(carried, states, logs, leading)
    blocks = len(time) - 1
    with np.errstate(all="ignore"):
        running = (growth[1:] - growth[0]) / (time[1:] - time[0])[:, :, None]
        exponents = np.where(carried.status[:, None] < 0, np.nan, running[-1])
        duration = time[-1] - time[0]
        surplus = np.diff(growth, axis=0) - exponents * np.diff(time, axis=0)[:, :, None]
        errors = np.sqrt((surplus**2).sum(axis=0) * blocks / np.float64(blocks - 1)) / duration[:, None]
    order = np.argsort(-exponents, axis=1)
    return Growth(
        exponents=np.take_along_axis(exponents, order, 1),
        errors=np.take_along_axis(errors, order, 1),
        duration=duration,
        volume=volume,
        running=np.take_along_axis(running.swapaxes(0, 1), order[:, None, :], 2),
        latest=growth[-1, :, 0] - growth[max(0, blocks - _LATEST_BLOCKS), :, 0],
    )


def largest_exponents(orbits: Orbits, turning: Span, span: Span) -> tuple[Orbits, np.ndarray, np.ndarray]:
    """Each orbit's largest exponent over a span, once a tangent vector has had some time for `turning`.

    Returns the orbits afterwards, the exponents, and the e-folds of growth that those stand for. An orbit that is
    converging to an equilibrium gets that one's exponent at once. One whose growth is only that of a rare state,
    which has yet to invade, gets NaN.
    """
    exponents = np.full(len(orbits), np.nan)
    efolds = np.zeros(len(orbits))
    moving = np.arange(len(orbits))
    if not orbits.system.kind.has_clock:
        resting = confirm_equilibria(orbits, or_at_rest=True)
        exponents[resting.converging] = resting.cycles.leading_exponents()[resting.own_cycle]
        moving = np.setdiff1d(moving, resting.converging)

    def of_moving(whole: Span) -> Span:
        return whole[moving] if isinstance(whole, np.ndarray) else whole

    carried = aligned(orbits[moving], of_moving(turning), vectors=1)
    siphons = orbits.system.siphons
    sizes = np.log(orbits.system.sizes)
    before = siphons.largest_source(carried.log_size - sizes)
    growth = measure_growth(carried, of_moving(span), blocks=1)
    efolds[moving] = growth.exponents[:, 0] * growth.duration
    after = siphons.largest_source(carried.log_size - sizes)
    with np.errstate(invalid="ignore"):
        is_all_its_own = np.abs(after - before - efolds[moving, None]) < _INVASION_MATCH * efolds[moving, None]
    is_invading = (is_all_its_own & (after < np.log(RARE))).any(axis=1)
    exponents[moving] = np.where(is_invading, np.nan, growth.exponents[:, 0])
    later = orbits.copy()
    later[moving] = carried.without_tangents()
    return later, exponents, efolds


def _frozen_exponents(orbit: Orbits, span: Span) -> np.ndarray | None:
    """The real parts of the Jacobian's eigenvalues, descending, averaged over a span of an orbit.

    They add up to the sum of the exponents (Liouville's formula), and equal those that are far faster than the orbit.
    None unless the orbit is under error control.
    """
    system = orbit.system
    if system.integrator.step() is not None:
        return None
    columns = [*range(system.size), len(system.model.observables)]
    points = orbit.trace(span, columns, _MOST_FROZEN_POINTS)[0][0]
    states = points[:, :-1]
    times = points[:, -1]
    if len(points) < 2 or not times[-1] > 0 or not np.isfinite(points).all():
        return None
    states = np.where(states == 0, orbit.nonzero_state * (orbit.lift > 0), states)
    phases = times % system.period[orbit.cell[0]]
    jacobians = system.linearise(states, orbit.cell.repeat(len(states)), phases, system.sizes)[1]
    rates = -np.sort(-np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0)).real, axis=1)
    return np.trapezoid(rates, times, axis=0) / times[-1]


def whole_spectrum(orbits: Orbits, turning: Span, span: Span, blocks: int = BLOCKS) -> tuple[Orbits, Growth]:
    """All exponents of orbits that are on one set, and the orbits afterwards.

    A vector in a stiff direction would hold every step to that direction's time scale. Such exponents come from the
    Jacobian's eigenvalues instead, and have no error.
    """
    system = orbits.system
    followed = orbits.system.size
    first = orbits[np.arange(1)]
    frozen = _frozen_exponents(first, turning) if system.scales.is_stiff else None
    if frozen is not None:
        period = (first.copy().advance(_FROZEN_PERIODS).time - first.time)[0] / _FROZEN_PERIODS
        followed = max(1, int((frozen * period > -STIFF_EFOLDS).sum()))
    carried = aligned(orbits, turning, followed)
    growth = measure_growth(carried, span, blocks)
    if frozen is not None and followed < system.size:
        stiff = np.where(carried.status[:, None] < 0, np.nan, frozen[followed:])
        if not system.kind.has_pulses:  # the stiff ones take up what Liouville's formula leaves over
            stiff += (frozen[:followed].sum() - growth.exponents.sum(axis=1, keepdims=True)) / stiff.shape[1]
        growth = growth._replace(
            exponents=np.hstack([growth.exponents, stiff]), errors=np.hstack([growth.errors, 0 * stiff])
        )
    return carried.without_tangents(), growth
