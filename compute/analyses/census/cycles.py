"""Confirming that orbits are converging to stable cycles, by Newton's method and the multipliers.

A guess counts only if Newton's method converges inside the domain, every multiplier is inside the unit circle,
and the orbit already moves as the linearisation says. So saddles and slow passages are turned down.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...common.outcomes import NEUTRAL, UNDECIDED
from ...dynamics.orbits import Orbits
from . import tolerances
from .equilibria import confirm_equilibria
from .grouping import first_alike
from .limit_sets import CYCLE, Confirmed, LimitSets, lap_of
from .linear import generic_basis, largest, supports
from .metric import comparable, unwrapped
from .recurrence import Guesses, guess_cycles
from .shooting import Shooting

_SAMPLES_AT_ONCE = 2_000_000
_SIMILAR_LENGTH = 4  # the factor within which cycles are sampled together
_LEAST_WINDOW = 16  # for recognising a known cycle
_LAPS_IN_WINDOW = 4
_FEW_GUESSES = 8  # in a cell; to solve for each of so many costs less than a second pass for some of them
_UNSIGNED_BITS = 63  # of a float64, after its sign
_MISMATCH_BITS = 24  # that tell guesses apart: its exponent, and about four digits


class _Solved(NamedTuple):
    """What came of some guesses."""

    cycles: LimitSets
    reach: np.ndarray  # (cycle, state)
    own_cycle: np.ndarray  # for each guess a position in `cycles`, or −1
    is_neutral: np.ndarray
    is_open: np.ndarray  # its leader's cycle says nothing of it


def _in_batches(lengths: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """Positions grouped by similar length, in batches whose samples fit in memory."""
    rounded_up = _SIMILAR_LENGTH ** np.ceil(np.log2(lengths) / np.log2(_SIMILAR_LENGTH))
    for length in np.unique(rounded_up):
        members = np.flatnonzero(rounded_up == length)
        batches = 1 + len(members) * int(length) * size // _SAMPLES_AT_ONCE
        yield from np.array_split(members, min(len(members), batches))


@cache
def _lap_counts(returns: int) -> tuple[int, ...]:
    """The numbers of shorter laps that so many periods can consist of, descending."""
    return tuple(laps for laps in range(returns, 1, -1) if returns % laps == 0)


def _at_least_period(cycles: LimitSets, reach: np.ndarray) -> LimitSets:
    """A cycle that is approached from alternate sides is first seen with a multiple of its period."""
    system = cycles.system
    longer = np.flatnonzero(cycles.returns > 1)
    if not len(longer):
        return cycles
    counts = [_lap_counts(returns) for returns in cycles.returns[longer].tolist()]
    tried = np.repeat(longer, [len(own) for own in counts])
    returns = cycles.returns[tried] // np.concatenate(counts)
    order = np.argsort(returns, kind="stable")  # a block runs for as long as its longest
    tried = tried[order]
    returns = returns[order]
    orbits = cycles.orbits[tried]
    shorter = cycles.period[tried] / (cycles.returns[tried] // returns)
    later = orbits.precisely().advance(lap_of(system, shorter))
    gap = largest(system.difference(later.state, orbits.state, orbits.cell) / reach[tried])
    is_back = gap < tolerances.EARLY_RETURN
    if not is_back.any():
        return cycles
    shooting = Shooting(orbits[is_back], shorter[is_back])
    multipliers = shooting.multipliers()
    distance = shooting.distance(np.arange(is_back.sum()), shooting.start)
    is_same = shooting.is_stable(1 - multipliers[:, 0]) & (distance < tolerances.SAME_POINT)
    changed, shortest = np.unique(tried[is_back][is_same], return_index=True)
    cycles[changed] = shooting.as_sets(np.flatnonzero(is_same)[shortest], multipliers, returns[is_back])
    return cycles


def _measure_extents(cycles: LimitSets) -> None:
    system = cycles.system
    size = cycles.system.size
    orbits = cycles.orbits.precisely()
    if not system.kind.has_clock:
        seen = orbits.summarise(cycles.lap())
        extremes = np.stack([seen.minimum[:, :size], seen.maximum[:, :size]], axis=1)
        cycles.extent[:, size:] = comparable(system, extremes).reshape(len(cycles), 2 * size)
        orbits.advance(1)  # onto the section
    for batch in _in_batches(cycles.returns, size):
        samples = orbits[batch].sample(int(cycles.returns[batch].max()))
        places = comparable(system, unwrapped(system, samples, cycles.cell[batch]))
        cycles.extent[batch, :size] = supports(places, cycles.returns[batch], generic_basis(size))
    if not system.kind.has_clock:
        cycles.extent[:, :size] *= tolerances.SAME_LIMIT_CYCLE / tolerances.SAME_SECTION


def _are_twins(places: np.ndarray, others: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """Whether pairs of comparable states (orbit, state) are so near that they must share their fate."""
    return largest((places - others) / (1 + np.abs(places))) <= tolerances.SAME_ORBIT + noise


def _solve(orbits: Orbits, guesses: Guesses, tolerance: np.ndarray) -> _Solved:
    """Run Newton's method for the first of each group of guesses that agree to their tolerance: its *leader*.

    The others are tested against the leader's cycle, by the laps that they have already run.
    """
    system = orbits.system
    noise = tolerances.SAMPLING_NOISE * system.integrator.noise
    places = comparable(system, guesses.image[:, None])[:, 0]
    cell = orbits.cell[guesses.position]
    leader = first_alike(cell, guesses.returns, places, tolerance + noise, same_period=True)
    leaders = np.flatnonzero(leader == np.arange(len(leader)))
    leaders = leaders[np.lexsort((cell[leaders], guesses.returns[leaders]))]  # a block runs for as long as its longest
    which = np.empty(len(leader), np.int64)
    which[leaders] = np.arange(len(leaders))
    which = which[leader]

    led = guesses.taken(leaders)
    shooting = Shooting(orbits[led.position].advance(led.to_summit), led.period)
    multipliers = shooting.multipliers()
    contraction = 1 - multipliers[:, 0]
    stable = shooting.is_stable(contraction)
    is_led_in = stable & shooting.is_linear(np.arange(len(leaders)), shooting.start, shooting.first_image, contraction)
    is_marginal = np.abs(contraction) < tolerances.ERROR_MARGIN * shooting.resting_error + tolerances.NEUTRAL_GROWTH
    neutral = shooting.at_rest & ~is_led_in & is_marginal

    is_twin = _are_twins(places, places.take(leader, 0), noise)
    converging = is_twin & is_led_in[which]
    is_open = ~is_twin & (shooting.converged | shooting.at_rest)[which]
    tested = np.flatnonzero(is_open & stable[which])
    if len(tested):
        start = guesses.start.take(tested, 0)
        converging[tested] = shooting.is_linear(which[tested], start, guesses.image.take(tested, 0), contraction)
        # Its own Newton's method would lead a guess this near to the same cycle, and to the same test.
        is_open[tested] = ~(shooting.distance(which[tested], start) < tolerances.LINEAR_RANGE)

    is_reached = np.bincount(which, converging, len(leaders)) > 0
    return _Solved(
        cycles=shooting.as_sets(is_reached, multipliers, led.returns),
        reach=shooting.reach[is_reached],
        own_cycle=np.where(converging, (np.cumsum(is_reached) - 1)[which], -1),
        is_neutral=is_twin & neutral[which],
        is_open=is_open,
    )


def _best_first(cell: np.ndarray, mismatch: np.ndarray) -> np.ndarray:
    """The order by cell, and then by mismatch. One key is sorted far sooner than two, as the cells are in order."""
    bits = mismatch.view(np.int64)  # which rise with a number that is not negative
    leading_bits = bits >> (_UNSIGNED_BITS - _MISMATCH_BITS)
    return np.argsort((cell << _MISMATCH_BITS) | leading_bits, kind="stable")


def _confirm_guesses(orbits: Orbits, guesses: Guesses) -> Confirmed:
    guesses = guesses.taken(_best_first(orbits.cell[guesses.position], guesses.mismatch))
    cell = orbits.cell[guesses.position]
    tolerance = np.where(np.bincount(cell)[cell] > _FEW_GUESSES, tolerances.NEARBY_ORBIT, tolerances.SAME_ORBIT)
    cycles, reach, own_cycle, is_neutral, is_open = _solve(orbits, guesses, tolerance)
    if is_open.any():
        more = _solve(orbits, guesses.taken(np.flatnonzero(is_open)), np.full(is_open.sum(), tolerances.SAME_ORBIT))
        own_cycle[is_open] = np.where(more.own_cycle < 0, -1, len(cycles) + more.own_cycle)
        is_neutral[is_open] = more.is_neutral
        cycles = cycles.joined(more.cycles)
        reach = np.concatenate([reach, more.reach])
    if len(cycles):
        cycles = _at_least_period(cycles, reach)
        _measure_extents(cycles)
    return Confirmed(
        converging=guesses.position[own_cycle >= 0],
        cycles=cycles,
        own_cycle=own_cycle[own_cycle >= 0],
        neutral=guesses.position[is_neutral],
    )


def confirm_cycles(orbits: Orbits, window: int | np.ndarray) -> Confirmed:
    """Confirm the orbits that are converging to an equilibrium or a cycle.

    Those not at an equilibrium advance in place through a `window` of periods, for all or for each, in which cycles
    half as long show.
    """
    system = orbits.system
    confirmed = Confirmed.none(system) if system.kind.has_clock else confirm_equilibria(orbits)
    moving = confirmed.others(len(orbits))
    if not len(moving):
        return confirmed
    guesses = guess_cycles(orbits, moving, np.broadcast_to(window, len(orbits))[moving])
    return confirmed.joined(_confirm_guesses(orbits, guesses)) if len(guesses.position) else confirmed


def cycles_holding(orbits: Orbits, cycles: LimitSets) -> np.ndarray:
    """For each orbit the position of a stable cycle in its cell that it has all but reached, or −1.

    It needs no window, which for a long cycle costs more than the wait for it. Only the two points of the cycles that
    lie nearest in height are tried, so a few such orbits can be missed.
    """
    system = orbits.system
    owners = []
    states = []
    for batch in _in_batches(cycles.returns, system.size):
        returns = cycles.returns[batch]
        owners.append(batch.repeat(returns))
        states.append(cycles.orbits[batch].sample(int(returns.max()))[np.arange(returns.max()) < returns[:, None]])
    owner = np.concatenate(owners)
    points = comparable(system, np.concatenate(states)[None])[0]
    places = comparable(system, orbits.state[None])[0]

    # Complex numbers are sorted by their real part first.
    upwards = generic_basis(system.size)[0]
    heights = cycles.cell[owner] + 1j * (points @ upwards)
    order = np.argsort(heights)
    above = np.searchsorted(heights, orbits.cell + 1j * (places @ upwards), sorter=order)
    holder = np.full(len(orbits), -1)
    for nearest in (order[above - 1], order[above % len(order)]):
        is_near = _are_twins(places, points[nearest])
        holder = np.where(is_near & (cycles.cell[owner[nearest]] == orbits.cell), owner[nearest], holder)
    return holder


def identify(known: LimitSets, orbits: Orbits, window: int) -> np.ndarray:
    """By Newton's method, the index of the `known` cycle that each orbit is converging to, or NEUTRAL or UNDECIDED."""
    cycles = np.flatnonzero(known.kind == CYCLE)
    enough = max(_LEAST_WINDOW, _LAPS_IN_WINDOW * int(known.returns[cycles].max(initial=1)))
    confirmed = confirm_cycles(orbits, min(window, enough))
    leaders = known[cycles].joined(confirmed.cycles).leaders()[len(cycles) :]
    leaders = leaders[confirmed.own_cycle]
    is_known = leaders < len(cycles)
    labels = np.full(len(orbits), UNDECIDED)
    labels[confirmed.converging[is_known]] = cycles[leaders[is_known]]
    labels[confirmed.neutral] = NEUTRAL
    return labels
