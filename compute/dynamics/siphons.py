"""Which states can be arbitrarily rare, and how they behave near 0.

A *siphon* is a set of states that stay at 0 once they all are, such as the infected classes (Angeli, De Leenheer and
Sontag, Math. Biosci. 210:598, 2007). Siphons are found by evaluating the equations at scattered points.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...models import Model
from ..common.caching import cached_property
from .invariants import as_written, probe_times

PROBES = 32
_SMALL = 1e-50  # of a state's range
_TINY = 1e-100
_NEGLIGIBLE = 1e-40  # a rate that is 0 but for the tiny values that stand in for 0 in a ratio such as I/N
_UNBOUNDED = 100.0  # a rate for each individual that grows this much from small to tiny values has no limit


@dataclass(frozen=True, eq=False)
class Siphons:
    """Boolean arrays, whose first axis is the state."""

    sources: np.ndarray  # (state, state): a smallest siphon that holds it; empty if there is none
    linear: np.ndarray  # its sources' equations are linear in them while they are rare
    absorbing: np.ndarray  # it can reach 0 in finite time
    jumping: np.ndarray  # its equation jumps at 0

    @cached_property
    def members(self) -> np.ndarray:
        """The states that belong to some siphon."""
        return self.sources.diagonal()

    @cached_property
    def groups(self) -> np.ndarray:
        """(state, state): the states with the same sources, which become rare together."""
        return (self.sources[:, None] == self.sources[None]).all(axis=2) & self.members[:, None]

    @cached_property
    def primary(self) -> np.ndarray:
        """(siphon, state): the siphons that hold no smaller one, such as each strain's infected classes."""
        return np.unique(self.sources[self.members & (self.groups == self.sources).all(axis=1)], axis=0)

    def closed_within(self, chosen: np.ndarray) -> np.ndarray:
        """Of the `chosen` states (..., state), those whose sources are all chosen too."""
        return self.members & ~(~chosen @ self.sources.T)

    def largest_source(self, values: np.ndarray) -> np.ndarray:
        """For values (orbit, state), the largest among each state's sources, or −inf if it has none."""
        by_source = np.ascontiguousarray(values.T)[:, None, :]  # NumPy reduces a first axis far faster than a last
        return np.where(self.sources.T[:, :, None], by_source, -np.inf).max(axis=0).T


class Probe:
    """A model's equations at scattered states. `given` has PROBES values of the time and of any parameters."""

    def __init__(self, model: Model, given: Mapping[str, np.ndarray], random: np.random.Generator):
        self.model = model
        self.given = given
        low, high = np.array([state.range for state in model.states.values()]).T
        shrunk = 10.0 ** np.minimum(0, random.uniform(-5, 5, (PROBES, len(low))))
        self.states = random.uniform(low, high, shrunk.shape) * shrunk

    def rates(self, factors: np.ndarray, with_events: bool = False) -> np.ndarray:
        """The equations (case, probe, state), with the states multiplied by `factors` (case, state).

        `with_events`, the size of each value that an event gives a state is added to the size of its rate.
        """
        states = factors[:, None, :] * self.states
        model = self.model
        values = model.resolve({**self.given, **dict(zip(model.states, np.moveaxis(states, 2, 0), strict=True))})
        rates = np.empty(states.shape)
        for k, (name, equation) in enumerate(model.equations.items()):
            rates[..., k] = model.evaluate(equation, values)
            for event in model.events.values():
                if with_events and name in event.set:
                    rates[..., k] = np.abs(rates[..., k]) + np.abs(model.evaluate(event.set[name], values))
        return rates

    def largest_siphons(self, candidates: np.ndarray) -> np.ndarray:
        """The largest siphon within each row of `candidates`."""
        while True:
            rates = self.rates(np.where(candidates, 0.0, 1.0), with_events=True)
            if np.isnan(rates).any():
                nearby = self.rates(np.where(candidates, _TINY, 1.0), with_events=True)
                rates = np.where(np.isnan(rates), np.abs(nearby) > _NEGLIGIBLE, rates)
            staying = candidates & ~rates.any(axis=1)
            if (staying == candidates).all():
                return candidates
            candidates = staying


def _smallest_siphons(probe: Probe, size: int) -> np.ndarray:
    """For each state, drop the others from the largest siphon one by one, as long as it stays in."""
    own = np.arange(size)
    sources = probe.largest_siphons(np.ones((1, size), bool)).repeat(size, axis=0)
    members = sources[0].copy()
    for dropped in np.flatnonzero(members):
        smaller = probe.largest_siphons(sources & (own != dropped))
        sources = np.where(smaller[own, own, None], smaller, sources)
    sources &= members[:, None]
    # Without births, E stays 0 while either S or I does. The siphon that holds no other is the one that matters.
    for state in np.flatnonzero(members):
        holding = sources[sources[:, state]]
        is_within = ~(sources[members] @ ~holding.T)
        is_smaller = sources[members].sum(axis=1)[:, None] < holding.sum(axis=1)
        sources[state] = holding[np.lexsort((holding.sum(axis=1), (is_within & is_smaller).sum(axis=0)))[0]]
    return sources


@lru_cache(maxsize=256)
def _siphons(model: Model, zeros: frozenset[str]) -> Siphons:
    size = len(model.states)
    random = np.random.default_rng(0)
    given = {"t": probe_times(model, PROBES)}
    for name, value in model.params.items():
        given[name] = (value or 0.1) * random.uniform(0.8, 1.0, PROBES) * (name not in zeros)
    probe = Probe(model, given, random)
    own = np.arange(size)
    alone = np.eye(size, dtype=bool)
    sources = _smallest_siphons(probe, size)

    def own_rates(factors: np.ndarray) -> np.ndarray:
        return probe.rates(factors)[own, :, own]

    with np.errstate(all="ignore"):
        small, tiny = (np.abs(own_rates(np.where(sources, share, 1.0))) / share for share in (_SMALL, _TINY))
        nonlinear = (tiny > _UNBOUNDED * small).any(axis=1)
        small, tiny = (own_rates(np.where(alone, share, 1.0 * ~sources)) / share for share in (_SMALL, _TINY))
        absorbing = ((tiny < 0) & (tiny < _UNBOUNDED * small)).any(axis=1)
        above, at, below = (own_rates(np.where(alone, share, 1.0)) for share in (_TINY, 0.0, -_TINY))
        jump = np.fmax(np.abs(above - at), np.abs(below - at))
    return Siphons(
        sources=sources,
        linear=sources.diagonal() & ~(sources & nonlinear).any(axis=1),
        absorbing=sources.diagonal() & absorbing,
        jumping=((jump > _NEGLIGIBLE) & (jump < 1 / _NEGLIGIBLE)).any(axis=1),
    )


def find_siphons(model: Model, varied: Collection[str] = ()) -> Siphons:
    """The siphons at all values of the `varied` parameters. Of the others, it only matters which are 0."""
    changed = [name for event in model.events.values() for name in event.set if name in model.parameters]
    values = model.resolve(dict.fromkeys([*varied, *changed], np.nan), model.parameters)
    return _siphons(as_written(model), frozenset(name for name in model.parameters if values[name] == 0))
