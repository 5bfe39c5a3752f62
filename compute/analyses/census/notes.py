"""What a reader of a census should know, in sentences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ....models import Model
from ...common.outcomes import NEUTRAL, OUTCOMES, UNDECIDED
from . import limit_sets
from .basin_mapping import BasinMapping
from .records import Attractor

_MORE_EFFORT = "Raise the effort to run longer."
_DOUBTS = {
    limit_sets.STILL_MOVING: f"Some orbits had not settled, as happens near a bifurcation. {_MORE_EFFORT}",
    limit_sets.EXPONENT_UNCLEAR: (
        f"Some orbits have no period, and an exponent too small or too noisy to tell chaos from a curve. {_MORE_EFFORT}"
    ),
    limit_sets.INVADING: f"On some orbits a state is very rare and not dying out, so it may yet invade. {_MORE_EFFORT}",
    limit_sets.GROWING: "On some orbits a state grows without bound, so they reach no attractor.",
    limit_sets.CONSERVATIVE: "These equations keep volumes, so nothing attracts: each orbit stays on a set of its own.",
    limit_sets.MANY_FREQUENCIES: (
        "Some orbits have several zero exponents, as on a family of curves or a torus of three frequencies."
        " Such sets are not named."
    ),
    limit_sets.REPELLING: (
        "Some orbits lie exactly on an unstable cycle, or have two states exactly equal where that is unstable."
        " Any disturbance would take them away."
    ),
}
_STALLED = (
    "Some orbits could not be followed: their equations switch back and forth faster than any step can resolve."
    " Replace a `floor` or `mod` of a state by a smooth formula."
)


def effort_may_help(mapping: BasinMapping, others: Mapping[str, float]) -> bool:
    if OUTCOMES[UNDECIDED] not in others or (mapping.has_stalled and not mapping.doubts):
        return False
    return not mapping.doubts or not mapping.doubts.isdisjoint(limit_sets.MAY_SETTLE)


def counters_note(model: Model) -> str:
    verbs = "only adds up and feeds" if len(model.dropped) == 1 else "only add up and feed"
    return f"This goes on without {', '.join(model.dropped)}, which {verbs} nothing back."


def notes_on_ranges(model: Model, listed: Sequence[Attractor]) -> Iterator[str]:
    """Shares mislead if the starts cover only a corner of where the attractors are."""
    if len(listed) < 2:
        return
    for name, state in model.states.items():
        low, high = state.range
        beyond = [a.mean[name] for a in listed if not 2 * low - high <= a.mean[name] <= 2 * high - low]
        if beyond and not state.has_range:
            yield (
                f"The shares are of starts with {name} from {low:,.6g} to {high:,.6g}, and an attractor lies far"
                f" outside, at {max(beyond, key=abs):,.6g}. Give {name} a `range` that holds the starts that matter."
            )
            return


def notes_on(mapping: BasinMapping, others: Mapping[str, float]) -> Iterator[str]:
    system = mapping.budget.system
    if OUTCOMES[NEUTRAL] in others:
        yield (
            "Orbits end on a continuum, such as a line of equilibria. Where on it depends on the start,"
            " so its points are not listed as attractors."
        )
    if OUTCOMES[UNDECIDED] in others:
        if mapping.has_stalled:
            yield _STALLED
        doubts = sorted(mapping.doubts) or [limit_sets.STILL_MOVING] * (not mapping.has_stalled)
        yield from (_DOUBTS[doubt] for doubt in doubts)
    for lifetime in mapping.sets.lifetime[mapping.sets.lifetime > 0]:
        yield (
            f"Orbits leave the long-lived chaos after roughly {float(f'{lifetime:.0e}'):,.0f}"
            f" {system.model.time_unit or 'units of t'}, so strictly it is a transient."
        )
    if len(system.conserved):
        yield "The equations conserve a total. All starts share the total of the model's own start."
    if system.model.dropped:
        yield counters_note(system.model)
