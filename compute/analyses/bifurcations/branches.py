"""Branches of cycles over one parameter, with their bifurcations."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ....models import Model
from ....models.reading.fields import read_count
from ...common.arguments import Span, read_axis
from ...common.results import Stage, finished, provenance
from .branch_search import Bifurcation, BranchSearch
from .limit_cycles.description import describe_limit_cycles
from .limit_cycles.search import LimitCycleSearch
from .observation import dataset, observe_points, peaks_along
from .periodic import posed_problem
from .records import Branch, Continuation, Event
from .tracing import TracedBranch

_MOST_DOUBLINGS = 6
_EQUILIBRIA_SHARE = 0.2  # of the work, when limit cycles follow


def read_doublings(doublings: Any) -> int:
    return read_count(doublings, 0, _MOST_DOUBLINGS, "The number of doublings")


def continuation(
    model: Model, parameter: Span, period: int = 1, *, doublings: int | None = None, limit_cycles: bool = False
) -> Continuation:
    """The branches of cycles over one parameter, the branches born from them, and their bifurcations.

    Branches are followed by pseudo-arclength steps through folds and kinks, within the domain and the model's limits
    (Kuznetsov, Elements of Applied Bifurcation Theory, chapter 10). They are sought at about 25 values, so a closed
    loop narrower than their spacing can be missed. Counters are left out.

    Parameters
    ----------
    model : Model
        A map or a flow, with the values of its other parameters.
    parameter : tuple of (str, float, float)
        The parameter's name, and the low and high ends of its range.
    period : int
        The least period of the cycles, in steps of a map or in forcing periods. It is 1 for equilibria.
    doublings : int, optional
        Flips lead on to at most 2^`doublings` times the period. The default is 3 for a map and 1 for a flow.
    limit_cycles : bool
        For a flow without forcing, also follow the limit cycles that are born at its Hopf points or that the census
        of attractors finds, by multiple shooting. Other models have none, and ignore it.

    Returns
    -------
    Continuation
        The branches, and the events in order of the parameter's value.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> result = continuation(load_model("siv-treatment"), ("beta", 0.4, 0.8))
    >>> [(event.kind, round(event.value, 6)) for event in result.events]
    [('transcritical', 0.5), ('fold', 0.594949), ('border-collision', 0.625)]
    """
    return finished(continuation_stages(model, parameter, period, doublings=doublings, limit_cycles=limit_cycles))


def continuation_stages(
    model: Model, parameter: Span, period: int = 1, *, doublings: int | None = None, limit_cycles: bool = False
) -> Iterator[Stage[Continuation]]:
    """`continuation` as it grows, with a stage for each finished branch."""
    axis = read_axis(parameter, model.require_parameter)
    problem = posed_problem(model, "A continuation", period, [axis])
    doublings = read_doublings(problem.kind.doublings if doublings is None else doublings)
    search = BranchSearch(problem, doublings)
    limit_cycles = bool(limit_cycles) and problem.kind.is_equilibrium
    settings = {"limit_cycles": True} if limit_cycles else {}
    attrs = provenance(model, parameter=axis, period=problem.period, doublings=doublings, **settings)
    branches: list[Branch] = []
    described: dict[tuple[str, bytes], Event] = {}

    def so_far() -> Continuation:
        branches.extend(_branch(branch, attrs) for branch in search.branches[len(branches) :])
        events = []
        for bifurcation in search.bifurcations:
            key = (bifurcation.form.kind, bifurcation.solution.tobytes())
            if key not in described:
                described[key] = _event(bifurcation, attrs)
            events.append(described[key])
        return Continuation(
            attrs=attrs,
            parameter=axis.name,
            branches=tuple(branches),
            events=tuple(sorted(events, key=_event_order)),
            truncated=search.truncated,
            counters=problem.model.dropped,
        )

    for done in search.run():
        yield Stage(so_far(), _EQUILIBRIA_SHARE * done if limit_cycles else done)
    result = so_far()
    if limit_cycles:
        cycle_search = LimitCycleSearch(search, doublings)
        for traced, done in cycle_search.run():
            branch, events = describe_limit_cycles(cycle_search.equations, traced, attrs)
            result = replace(
                result,
                branches=(*result.branches, branch),
                events=tuple(sorted([*result.events, *events], key=_event_order)),
            )
            yield Stage(result, _EQUILIBRIA_SHARE + (1 - _EQUILIBRIA_SHARE) * done)
        result = replace(result, truncated=result.truncated or cycle_search.truncated)
    yield Stage(result)


def _event_order(event: Event) -> tuple[float, float]:
    return event.value, event.period


def _branch(branch: TracedBranch, attrs: Mapping[str, Any]) -> Branch:
    problem = branch.problem
    solutions = branch.stretch.solutions
    by_step = {
        "parameter": solutions["z"][:, -1].copy(),
        "stable": branch.stretch.stable.copy(),
        "negative": problem.scales.is_negative(solutions["least"]),
    }
    return Branch(
        attrs=attrs,
        period=problem.period,
        data=dataset(observe_points(problem, solutions), "point", by_step),
        ends=branch.ends,
        peaks=peaks_along(problem, solutions) if problem.kind.is_integrated else None,
    )


def _event(bifurcation: Bifurcation, attrs: Mapping[str, Any]) -> Event:
    problem, solution, form = bifurcation
    axis = problem.axes[0]
    observed = {name: float(values[0, 0]) for name, values in observe_points(problem, problem.stack(solution)).items()}
    return Event(
        attrs=attrs,
        kind=form.kind,
        value=min(max(float(solution["z"][-1]), axis.low), axis.high),
        state={name: observed[name] for name in problem.model.states},
        coefficient=form.coefficient,
        criticality=form.criticality,
        period=problem.period,
        observed=observed,
        negative=bool(problem.scales.is_negative(solution["least"])),
    )
