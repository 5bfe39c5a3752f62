"""The attractors known at one set of parameters, each with its trap, and the labelling of orbits by them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...common.caching import cached_property
from ...common.outcomes import NEUTRAL, OUTSIDE_DOMAIN, UNDECIDED
from ...dynamics.orbits import Orbits
from ...kernels.lanes import in_groups
from .budget import Budget, Checkpoint
from .cycles import identify
from .equilibria import confirm_equilibria
from .grouping import cloud_leaders
from .limit_sets import CYCLE, UNSETTLED, LimitSets
from .search import Endings, find_endings, long_clouds
from .tolerances import HITS_IN_CLOUD, HITS_IN_ONLY_CLOUD
from .trap_setting import trap_for
from .traps import Streaks, Trap, TrapSet, assemble

_SEARCHED_AT_ONCE = 64  # of the orbits that no trap caught
_MOST_ATTRACTORS = 64
_WAITING_MARGIN = 3  # orbits get this many times as long as the slowest in the search needed
_LEAST_CHECKS = 64  # of the traps, before an orbit is given up


@dataclass(frozen=True, eq=False)
class BasinMapping:
    budget: Budget
    sets: LimitSets
    traps: tuple[Trap, ...] = ()
    has_continuum: bool = False
    waited: int = 0  # the span that orbits needed in the search for these attractors
    doubts: frozenset[int] = frozenset()  # why orbits of the last search stayed unsettled
    has_strays: bool = False  # whether any orbit in the domain has reached no attractor
    has_stalled: bool = False  # whether the integrator gave up on some of them
    is_hasty: bool = False  # see `hasty`
    first_look: int = 0  # the periods before which no look at the traps is worth its cost

    @staticmethod
    def empty(budget: Budget) -> BasinMapping:
        return BasinMapping(budget, LimitSets.none(budget.system))

    @cached_property
    def _trap_set(self) -> TrapSet:
        return assemble(self.traps, self.budget.system.size, HITS_IN_ONLY_CLOUD if self.is_hasty else HITS_IN_CLOUD)

    def extended(self, orbits: Orbits) -> BasinMapping:
        """This mapping, followed by the attractors that these orbits reach and that it lacks."""
        return self.with_endings(find_endings(orbits, self.budget))

    def with_endings(self, endings: Endings) -> BasinMapping:
        """The same, for orbits that have been followed already."""
        outcomes = endings.outcomes()
        unsettled = endings.sets.kind == UNSETTLED
        new = endings.sets[~unsettled]
        if len(self.sets) and len(new):
            new = new[~self._are_known(new)]
        return BasinMapping(
            budget=self.budget,
            sets=self.sets.joined(new),
            traps=self.traps + tuple(trap_for(new[np.array([k])], self.budget) for k in range(len(new))),
            has_continuum=self.has_continuum or bool((endings.label == NEUTRAL).any()),
            waited=max(self.waited, endings.useful_wait()),
            doubts=frozenset(endings.sets.doubt[unsettled].tolist()),
            has_strays=self.has_strays or bool(((outcomes < 0) & (outcomes != OUTSIDE_DOMAIN)).any()),
            has_stalled=endings.has_stalled,
        )

    def _are_known(self, new: LimitSets) -> np.ndarray:
        known = (self.sets.joined(new).leaders() < len(self.sets))[len(self.sets) :]
        aperiodic = np.flatnonzero(new.kind != CYCLE)
        known[aperiodic] = self.label(new.orbits[aperiodic]) != UNDECIDED
        # A known set may have been met at a place that its trap does not cover.
        rivals = self.sets.orbits[self.sets.kind != CYCLE]
        if len(aperiodic) and len(rivals):
            both = rivals.joined(new.orbits[aperiodic])
            leaders = cloud_leaders(both.cell, long_clouds(both, self.budget))
            known[aperiodic] |= leaders[len(rivals) :] < len(rivals)
        return known

    def reordered(self, order: np.ndarray) -> BasinMapping:
        return replace(self, sets=self.sets[order], traps=tuple(self.traps[k] for k in order))

    def completed(self, orbits: Orbits, labels: np.ndarray) -> BasinMapping:
        """Look for new attractors among the orbits whose `labels` are UNDECIDED, and label them again in place."""
        mapping = self
        while len(open_ := np.flatnonzero(labels == UNDECIDED)) and len(mapping.sets) < _MOST_ATTRACTORS:
            before = mapping
            mapping = mapping.extended(orbits[open_[:: -(-len(open_) // _SEARCHED_AT_ONCE)]])
            has_news = (len(mapping.sets), mapping.has_continuum) != (len(before.sets), before.has_continuum)
            if not has_news and mapping._longest_wait == before._longest_wait:
                break
            labels[open_] = mapping.label(orbits[open_])
        return mapping

    @property
    def _longest_wait(self) -> int:
        spans = self.budget.spans
        return max(spans.settling + spans.measure, _WAITING_MARGIN * self.waited)

    def _inquiries(self) -> list[Checkpoint]:
        """When to ask Newton's method about the orbits that no trap holds, and with what window."""
        spans = self.budget.spans
        inquiries = []
        if self.has_continuum or any(trap.weak for trap in self.traps):
            ends = np.cumsum([checkpoint.wait for checkpoint in spans.checkpoints]).tolist()
            inquiries = [
                Checkpoint(end, checkpoint.window) for end, checkpoint in zip(ends, spans.checkpoints, strict=True)
            ]
            while 2 * inquiries[-1].wait < self._longest_wait / 2:  # the last one would follow too soon after
                inquiries.append(Checkpoint(2 * inquiries[-1].wait, inquiries[-1].window))
        return [*inquiries, Checkpoint(self._longest_wait, spans.last_window)]

    @property
    def _has_one_fate(self) -> bool:
        """Whether the search saw every orbit reach one attractor, so that no boundary calls for accuracy."""
        return len(self.traps) == 1 and not (self.traps[0].weak or self.has_strays)

    def hasty(self) -> BasinMapping:
        """If all orbits have ended on one set without a period, a mapping that watches them there for less long.

        A long stay only tells that set from a rival. So these labels hold only if no orbit is seen to end elsewhere.
        """
        return replace(self, is_hasty=True) if self._has_one_fate and self.sets.kind[0] != CYCLE else self

    def looking_later(self, orbits: Orbits) -> BasinMapping:
        """A mapping for starts like these, which does not look at the traps until shortly before one could be there."""
        every = self.budget.spans.check_every
        running = orbits[orbits.status == 0]
        streaks = Streaks(len(running))
        for looks in range(_LEAST_CHECKS):
            if not len(running) or (streaks.check(_looks_at(running, 1, every), self._trap_set) >= 0).any():
                return replace(self, first_look=looks * every)
        return self

    def label(self, orbits: Orbits) -> np.ndarray:
        """For each orbit the index of the attractor that catches it, or the code of another outcome.

        Where only one attractor is known, error control first tries with fewer digits. An orbit that does not soon
        arrive that way is followed again with all of them.
        """
        if not (self._has_one_fate and self.budget.system.integrator.noise):
            return self._follow(orbits, self._inquiries())
        labels = self._follow(orbits.roughly(), [Checkpoint(_WAITING_MARGIN * self.waited, window=0)])
        again = np.flatnonzero(labels != 0)
        labels[again] = self._follow(orbits[again], self._inquiries())
        return labels

    def _follow(self, orbits: Orbits, inquiries: list[Checkpoint]) -> np.ndarray:
        """Label the orbits, until the last of the inquiries is over. One without a window only ends the wait."""
        budget = self.budget
        labels = np.where(orbits.status < 0, orbits.status, UNDECIDED)
        position = np.flatnonzero(orbits.status == 0)
        running = orbits[position]
        streaks = Streaks(len(position))
        # Staying in a trap takes no longer to see in a model that settles slowly.
        shortest = min(budget.spans.check_every, int(budget.periods(budget.spans.check_every, least=1)[0]))
        at_once = budget.spans.looks_at_once
        if self.is_hasty:  # a run must not be long beside the stay that it looks for
            at_once = min(at_once, HITS_IN_ONLY_CLOUD // 2)
        elapsed = checks = 0
        while len(position) and inquiries:
            periods = max(shortest, elapsed // budget.spans.looks, (self.first_look - elapsed) // at_once)
            elapsed += at_once * periods
            checks += at_once
            caught = streaks.check(_looks_at(running, at_once, periods), self._trap_set)
            if self.has_continuum and not budget.system.kind.has_clock:  # its quiet periods are long and costly
                open_ = np.flatnonzero(caught == UNDECIDED)
                caught[open_[confirm_equilibria(running[open_]).neutral]] = NEUTRAL
            is_due = elapsed >= budget.periods(inquiries[0].wait)[0]
            if is_due and not inquiries[0].window:
                inquiries.pop(0)
            elif is_due and (checks >= _LEAST_CHECKS or len(inquiries) > 1):
                open_ = np.flatnonzero(caught == UNDECIDED)
                caught[open_] = identify(self.sets, running[open_], inquiries.pop(0).window)
            if not self.has_continuum:
                caught[caught == NEUTRAL] = UNDECIDED
            failed = running.conclude() < 0
            labels[position] = np.where(failed, running.status, caught)
            going = np.flatnonzero((caught == UNDECIDED) & ~failed)
            if len(going) < len(position):
                position = position.take(going)
                running = running[going]
                streaks.keep(going)
        return labels


def _looks_at(orbits: Orbits, count: int, every: int) -> np.ndarray:
    """Advance in place, and return so many states (group, look, state, lane) that lie `every` periods apart."""
    return orbits.sample_in_groups(count, every) if count > 1 else in_groups(orbits.advance(every).state[:, None])
