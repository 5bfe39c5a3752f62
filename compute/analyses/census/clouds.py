"""Clouds of samples, which stand for the sets that orbits without a period are on."""

from __future__ import annotations

import itertools
from functools import cache

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...dynamics.orbits import Orbits
from .grouping import cloud_leaders
from .linear import bounds, shared_out
from .metric import made_comparable
from .tolerances import GLIMPSE, LEAST_EXTENT, NEGLIGIBLE

_BURSTS = 4
_WATCHED_PERIODS = 32  # for an outbreak between the samples
_ROUNDING_NUDGE = 1e-12
_UNEVEN = 0.5**0.5  # a power that leaves no simple ratio between the states' errors
_COMPANY_SAMPLES = {False: 512, True: 128}  # for maps and for flows


def sample_states(orbits: Orbits, count: int, spread: int = 0) -> np.ndarray:
    """States in bursts: consecutive ones visit every band of an attractor, and a map's pauses let it mix.

    Near a resonance, consecutive samples only make a row of dashes on a curve. So with a `spread` they cover about that
    many periods, each burst at a prime spacing of its own. An orbit that fails gives zeros.
    """
    if spread:
        bursts = [orbits.sample_sparsely(count // _BURSTS, every) for every in _spacings(spread // count)]
    else:
        bursts = []
        for _ in range(_BURSTS):
            bursts.append(orbits.sample(count // _BURSTS))
            if not orbits.system.kind.is_continuous:
                orbits.advance(count + 1)
    return _zero_where_failed(orbits, np.concatenate(bursts, axis=1))


@cache
def _spacings(mean: int) -> list[int]:
    """One for each burst, without common factors, and up to just above the `mean`."""
    spacings = [1]
    for number in itertools.count(2):
        if all(number % other for other in spacings[1:]):
            spacings.append(number)
        if len(spacings) >= _BURSTS and spacings[-1] > mean:
            break
    return spacings[-_BURSTS:]


def _zero_where_failed(orbits: Orbits, states: np.ndarray) -> np.ndarray:
    states[np.isnan(states[:, -1, 0]) | np.isnan(orbits.nonzero_state[:, 0])] = 0
    return states


def sample_cloud(orbits: Orbits, count: int, spread: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Comparable samples (orbit, sample, state), and which states (orbit, state) were negligible in all of them.

    Those are given as 0, since how far they have fallen says nothing of the set.
    """
    return _as_cloud(orbits, sample_states(orbits, count, spread))


def glimpse(orbits: Orbits) -> np.ndarray:
    """A few comparable samples in a row, which are enough to look for in a cloud."""
    return _as_cloud(orbits, _zero_where_failed(orbits, orbits.sample(GLIMPSE)))[0]


def _as_cloud(orbits: Orbits, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    system = orbits.system
    least, greatest = bounds(states)
    negligible = system.siphons.closed_within(np.maximum(-least, greatest) < NEGLIGIBLE * system.sizes)
    if system.kind.is_continuous or system.kind.is_forced:  # an outbreak can come and go between two samples
        doubtful = np.flatnonzero(negligible.any(axis=1))
        seen = orbits[doubtful].summarise(min(states.shape[1], _WATCHED_PERIODS))
        largest = np.maximum(-seen.minimum, seen.maximum)[:, : system.size]
        negligible[doubtful] &= system.siphons.closed_within(~(largest >= NEGLIGIBLE * system.sizes))
    states.swapaxes(1, 2)[negligible] = 0
    return made_comparable(system, np.ascontiguousarray(states)), negligible


def widths(clouds: np.ndarray) -> np.ndarray:
    """(orbit, state)."""
    least, greatest = bounds(clouds)
    return greatest - least


def is_whole(later: np.ndarray, first: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Whether each later cloud has not shrunk to a part of its `own` one among the `first`."""
    return widths(later).max(axis=1) > LEAST_EXTENT * widths(first).max(axis=1)[own]


def nudged(orbits: Orbits, amounts: np.ndarray, nudge: float = _ROUNDING_NUDGE) -> Orbits:
    """Copies of the orbits, each moved by so many small relative errors, which chaos will spread over its attractor.

    Each state gets another error, or two identical patches would stay in step where that is unstable.
    """
    laws = orbits.system.conserved
    size = orbits.system.size
    errors = np.tile(np.linspace(1, 2, size) ** _UNEVEN, (len(orbits), 1))
    if len(laws):
        states = orbits.nonzero_state
        with np.errstate(all="ignore"):
            relative = shared_out((states * errors) @ laws.T, laws, states**2) / states
        errors -= np.nan_to_num(relative, posinf=0, neginf=0)
    return orbits.multiplied(1 - nudge * amounts[:, None] * errors)


def companions(orbit: Orbits, count: int) -> Orbits:
    """Nudged copies of one orbit."""
    return nudged(orbit[np.zeros(count, np.int64)], np.arange(count))


def in_company(orbits: Orbits) -> np.ndarray:
    """Which of these orbits are on the set that most of them are on."""
    clouds, _ = sample_cloud(orbits.copy(), _COMPANY_SAMPLES[orbits.system.kind.is_continuous])
    leaders = cloud_leaders(orbits.cell, clouds)
    return leaders == np.bincount(leaders, orbits.status == 0).argmax()


def interleaved(some: np.ndarray, others: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Two arrays of clouds joined and put in this order, with one copy instead of two."""
    places = np.argsort(order)
    clouds = np.empty((len(order), *some.shape[1:]))
    clouds[places[: len(some)]] = some
    clouds[places[len(some) :]] = others
    return clouds


def link_clouds(
    cell: np.ndarray, first: np.ndarray, later: np.ndarray, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compare `later` clouds, each from an orbit that began on its `own` one of the `first`, with those.

    Returns a number for each first cloud, shared where an orbit went from one to another; and whether each later
    cloud overlaps a first one without having shrunk to a part of its own.
    """
    cells = np.concatenate([cell, cell[own]])
    count = len(cell)
    order = np.argsort(cells, kind="stable")
    leader = np.empty(len(order), np.int64)
    leader[order] = order[cloud_leaders(cells[order], interleaved(first, later, order))]
    is_known = leader < count
    origin = np.concatenate([np.arange(count), own])
    links = coo_array((np.ones(is_known.sum()), (origin[is_known], leader[is_known])), shape=(count, count))
    return connected_components(links, directed=False)[1], is_known[count:] & is_whole(later, first, own)
