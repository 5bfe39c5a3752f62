"""The least push that still works when it, and the state that it is given to, are a little off."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .pushes import Pushes, scaled, sizes_of
from .search import bred, by_size, fresh, spread_over

RELIABILITY = 0.95
# Candidates are thinned in stages: so many tries, of which so many may fail, for this share of a batch of candidates.
_STAGES = ((4, 0, 1 / 4), (32, 3, 1 / 24), (256, 12, 1 / 128))
_FINAL_TRIES = 1024  # new ones, so that the luck of the search's winner does not count
_FINAL_GROWTH = (1.0, 1.005, 1.01, 1.02, 1.04, 1.08, 1.16)
_SHORTENINGS = 4
_SAMPLING_ERROR = 0.004  # of a share near 95% among those tries, which are evenly spread
_LARGER = 1 + np.geomspace(0.005, 8, 24)  # multiples of the least push to begin with


class Tries:
    """Fixed errors, the same for every push, so that pushes compare fairly.

    Each state is off by a normal error of relative size `error`, and so is each amount in a push, or its one amount if
    it has a given direction. Conserved totals are kept, and what would leave the domain stops at its edge.
    """

    def __init__(self, space: Pushes, error: float, count: int, seed: int):
        self.space = space
        from scipy.stats import qmc  # it takes half a second to load

        even = qmc.Sobol(2 * space.system.size, rng=seed).random(count)
        self._of_state, self._of_push = np.hsplit(error * ndtri(even.clip(1e-9, 1 - 1e-9)), 2)

    def _offsets(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The errors of `values`, given that they leave the conserved totals as they are."""
        if len(laws := self.space.system.conserved):
            weighted = laws * values[:, None, :]
            errors = errors - (np.linalg.pinv(weighted) @ weighted @ errors[:, :, None])[:, :, 0]
        return values * errors

    def failures(self, pushes: np.ndarray, tries: slice) -> np.ndarray:
        """For each push, how many of these tries miss the target."""
        space = self.space
        count = len(self._of_state[tries])
        repeated = pushes.repeat(count, axis=0)
        moment = space.moment(repeated)
        states = space.moments.states[moment]
        offsets = self._offsets(states, np.tile(self._of_state[tries], (len(pushes), 1)))
        states = states + offsets * space.share_inside(states, offsets, moment)[:, None]
        changes = space.changes(repeated)
        errors = np.tile(self._of_push[tries], (len(pushes), 1))
        changes += changes * errors[:, :1] if space.dimension == 1 else self._offsets(changes, errors)
        states += changes * space.share_inside(states, changes, moment)[:, None]
        return (~space.arrive(states, moment)).reshape(len(pushes), count).sum(axis=1)

    def success(self, push: np.ndarray) -> float:
        """The share of all the tries in which one push works."""
        return float(1 - self.failures(push, slice(None))[0] / len(self._of_state))


def _reliable(tries: Tries, candidates: np.ndarray, batch: int) -> np.ndarray:
    """Some of the candidates that pass every stage."""
    done = 0
    candidates = by_size(candidates)
    failed = np.zeros(len(candidates), np.int64)
    for count, allowed, share in _STAGES:
        chosen = np.arange(len(candidates))
        if done >= _STAGES[1][0]:  # by now the failures tell which are worth the costly stage
            chosen = chosen[failed <= max(1, failed.min(initial=allowed))]
        chosen = spread_over(chosen, int(share * batch))
        failed = failed[chosen] + tries.failures(candidates[chosen], slice(done, count))
        candidates = candidates[chosen][failed <= allowed]
        failed = failed[failed <= allowed]
        done = count
    return candidates


def least_reliable(
    space: Pushes, found: np.ndarray, error: float, batch: int, rounds: int, random: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """The least push that works in 95% of tries, and its share of new tries. `found` are those that work exactly."""
    tries = Tries(space, error, _STAGES[-1][0], seed=0)
    multiples = space.cut_to_domain(scaled(found[[0] * len(_LARGER)], _LARGER))
    reliable = np.concatenate([_reliable(tries, some, batch) for some in (multiples, found)])
    for _ in range(rounds):
        reliable = by_size(reliable)
        bound = sizes_of(reliable)[0] if len(reliable) else 2 * sizes_of(found)[-1]
        candidates = fresh(space, batch // 4 if len(reliable) else batch, bound, random)
        candidates = candidates[space.work(candidates)]
        if len(reliable):
            children = bred(reliable[:4], batch, random)
            children = children[(sizes_of(children) < bound) & space.are_allowed(children)]
            candidates = np.concatenate([candidates, children])
        reliable = np.concatenate([reliable, _reliable(tries, candidates, batch)])

    final = Tries(space, error, _FINAL_TRIES, seed=1)
    reliable = by_size(reliable)
    finalists = [scaled(reliable[:1], growth) for growth in _FINAL_GROWTH]
    for push in by_size(space.cut_to_domain(np.concatenate([*finalists, spread_over(reliable[1:], 4)])))[:, None]:
        success = final.success(push)
        if success >= RELIABILITY and space.are_confirmed(push)[0]:
            return _shortened(final, push, success, sizes_of(found)[0])
    return None


def _shortened(tries: Tries, push: np.ndarray, success: float, least: float) -> tuple[np.ndarray, float]:
    """Cut a reliable push by ever smaller parts of its excess over the `least` size, for as long as it stays so."""
    for halvings in range(2, 2 + _SHORTENINGS):
        shorter = scaled(push, 1 - max(0.0, 1 - least / sizes_of(push)[0]) / 2**halvings)
        if (share := tries.success(shorter)) >= RELIABILITY + _SAMPLING_ERROR and tries.space.are_confirmed(shorter)[0]:
            push = shorter
            success = share
    return push[0], success
