"""The census: every attractor at one set of parameters, and the share of starts that reach it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....models import Model
from ....models.reading.fields import read_count
from ...common.arguments import long_run_model
from ...common.outcomes import NEUTRAL, OUTCOMES, OUTSIDE_DOMAIN, UNDECIDED
from ...common.results import provenance, spectrum_array
from ...dynamics.orbits import Duration
from ..accuracy import checked_system
from ..exponents import whole_spectrum
from ..long_steps import with_long_steps
from ..starts import seeded
from .basin_mapping import BasinMapping
from .budget import Budget
from .clouds import companions, in_company
from .describe import KINDS, Description, describe
from .limit_sets import CYCLE, UNSETTLED, LimitSets
from .notes import effort_may_help, notes_on, notes_on_ranges
from .records import Attractor, Census
from .search import find_endings
from .settling_time import scouts_at_equilibria, with_equilibria

__all__ = ["Attractor", "Census", "attractors", "census_at_hand", "list_attractors", "preview_census", "take_census"]

_LONGEST_PATTERN = 12  # signs that still fit in a name
_RESOLVED_GROWTH = -9.0  # a multiplier below e^-9 is lost in the rounding of the larger ones
_PREVIEW_ROUNDS = 2  # the second costs far less than the whole census that would be waited for without it
_COMPANIONS = 16  # orbits whose extremes and means describe a set without a period
_SPECTRUM_ORBITS = 8  # that measure its lesser exponents,
_SPECTRUM_SHORTENING = 4  # for a span so many times shorter than the witnesses', of which the same share turns them
_CYCLE_SHORTENING = 64  # the same for a cycle's, which converge within a few laps
_latest: list[tuple[tuple[Model, int], tuple[Census, BasinMapping]]] = []  # one census at most


def attractors(model: Model, *, starts: int | None = None, effort: int = 1) -> Census:
    """Find every attractor unaided, and the share of starts that reach each.

    Equilibria are solved for. Other attractors are found from starts spread evenly over the states' ranges, and from
    scouts that look for small basins. Cycles are confirmed by Newton's method, and other sets are named by their
    Lyapunov exponents. States that only add something up, such as cumulative cases, are left out.

    Parameters
    ----------
    model : Model
        A map or a flow, unforced or periodically forced.
    starts : int, optional
        How many even starts to count. By default 4,096 for a map and 1,024 for a flow.
    effort : int, default 1
        Follow unsettled orbits this many times as long.

    Returns
    -------
    Census
        A sequence of `Attractor`. One that only scouts reached has a fraction of 0. Starts whose fate is unclear
        count as undecided, and the notes say why.

    Examples
    --------
    >>> from epiphase.models import load_model
    >>> [attractor.name for attractor in attractors(load_model("influenza"))]
    ['3(0,0,+)', 'chaos']
    """
    return take_census(model, starts, effort)[0]


def take_census(
    model: Model, starts: int | None = None, effort: int = 1, strictness: float = 1.0
) -> tuple[Census, BasinMapping]:
    """The census, and the mapping that labels further starts by its attractors."""
    given = model
    model = long_run_model(model, "The census of attractors")
    system = with_long_steps(checked_system(model, strictness=strictness))
    budget = Budget.for_census(system, effort)
    count = budget.spans.starts if starts is None else read_count(starts, 1, 10**6, "The number of starts")
    cell = np.zeros(1, np.int64)
    scouts = system.kind.workload.scouts
    first_starts = seeded(system, cell, scouts, scouts - 1)[0].joined(scouts_at_equilibria(system, cell))
    mapping = BasinMapping.empty(budget).extended(first_starts)
    orbits, counted = seeded(system, cell, count, system.kind.workload.further_scouts)
    labels = mapping.label(orbits)
    mapping = mapping.completed(orbits, labels)
    taken = _listed(mapping, labels[counted], provenance(model, starts=count, effort=effort))
    if starts is None and strictness == 1:
        _latest[:] = [((given, effort), taken)]
    return taken


def preview_census(model: Model) -> tuple[Census, BasinMapping] | None:
    """A census with the starts and spans of one column of a diagram, or None if that leaves any start undecided.

    It takes a fraction of the time. Its shares and exponents are rougher, and it can lack an attractor with a small
    basin.
    """
    model = long_run_model(model, "The census of attractors")
    system = with_long_steps(checked_system(model))
    budget = Budget.for_scan(system).with_one_checkpoint()
    spans = budget.spans
    orbits, counted = with_equilibria(*seeded(system, np.zeros(1, np.int64), spans.starts, spans.scouts))
    endings = find_endings(orbits, budget, most_rounds=_PREVIEW_ROUNDS)
    if (endings.sets.kind == UNSETTLED).any() or np.isin(endings.label, (UNDECIDED, NEUTRAL)).any():
        return None
    mapping = BasinMapping.empty(budget).with_endings(endings)
    return _listed(mapping, endings.label[counted], provenance(model, starts=spans.starts, effort=1))


def _listed(mapping: BasinMapping, labels: np.ndarray, attrs: dict[str, Any]) -> tuple[Census, BasinMapping]:
    """The census of a mapping, given the labels of the even starts, and that mapping in the census's order."""
    model = mapping.budget.system.model
    labels = labels[labels != OUTSIDE_DOMAIN]
    listed = list_attractors(mapping.sets, mapping.budget, labels)
    order = sorted(range(len(listed)), key=lambda k: _rank(listed[k], model))
    others = {name: float(np.mean(labels == code)) for code, name in OUTCOMES.items() if (labels == code).any()}
    census = Census(
        attrs=attrs,
        attractors=tuple(listed[k] for k in order),
        others=others,
        notes=(*notes_on_ranges(model, listed), *notes_on(mapping, others)),
        effort_may_help=effort_may_help(mapping, others),
    )
    return census, mapping.reordered(np.array(order, np.int64))


def census_at_hand(model: Model, effort: int = 1) -> tuple[Census, BasinMapping]:
    """Like `take_census`, but a script that has just listed the attractors does not wait for them again."""
    return next((taken for key, taken in _latest[:] if key == (model, effort)), None) or take_census(
        model, None, effort
    )


def _rank(attractor: Attractor, model: Model) -> tuple[float, ...]:
    """Mirror images agree only to rounding in some of these, so a few digits are compared."""
    shown = model.prevalence or next(iter(model.states))
    numbers = (attractor.period or 0, attractor.mean[shown], *attractor.mean.values())
    return KINDS.index(attractor.kind), *(float(f"{number:.5e}") for number in numbers)


def list_attractors(sets: LimitSets, budget: Budget, labels: np.ndarray) -> list[Attractor]:
    """Attractors from the sets of a single cell. Their fractions are their shares of the `labels`."""
    return [_attractor(sets[np.array([k])], budget, labels == k) for k in range(len(sets))]


def _attractor(one: LimitSets, budget: Budget, reached: np.ndarray) -> Attractor:
    system = budget.system
    model = budget.system.model
    is_cycle = one.kind[0] == CYCLE
    seen = describe(one, budget, 0) if is_cycle else _describe_aperiodic(one, budget)
    exponents, errors = _cycle_spectrum(one, budget) if is_cycle else _aperiodic_spectrum(one, budget)
    order = np.argsort(-exponents, kind="stable")
    period = float(one.period[0]) if one.period[0] > 0 else None
    share = float(reached.mean()) if len(reached) else 0.0

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(model.observables, map(float, values[0]), strict=False))

    is_extinct = bool(seen.is_extinct(model)[0])
    return Attractor(
        kind=KINDS[seen.kind[0]],
        period=int(period) if period and system.kind.has_clock else period,
        exponents=spectrum_array(exponents[order], "exponent"),
        errors=spectrum_array(errors[order], "error"),
        fraction=share,
        fraction_error=math.sqrt(share * (1 - share) / max(1, len(reached))),
        minimum=by_name(seen.minimum),
        mean=by_name(seen.mean),
        maximum=by_name(seen.maximum),
        state=by_name(one.orbits.state),
        disease_free=None if model.prevalence is None else bool(seen.is_gone(model, model.prevalence)[0]),
        extinct=is_extinct if is_extinct or model.population is not None else None,
        pattern=_pattern(one),
        lifetime=float(one.lifetime[0]) if one.lifetime[0] > 0 else None,
    )


def _describe_aperiodic(one: LimitSets, budget: Budget) -> Description:
    orbits = companions(one.orbits, _COMPANIONS)
    seen = orbits.summarise(min(budget.spans.measure, budget.periods(budget.spans.measure)[0]))
    stayed = in_company(orbits) & (orbits.status == 0)
    return Description(
        kind=one.kind + 1,
        minimum=np.fmin.reduce(seen.minimum[stayed], keepdims=True, initial=np.nan),
        mean=seen.mean[stayed].mean(axis=0, keepdims=True),
        maximum=np.fmax.reduce(seen.maximum[stayed], keepdims=True, initial=np.nan),
    )


def _aperiodic_spectrum(one: LimitSets, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """The witnesses measured the leading exponents only. The others converge faster, and a shorter run gives them."""
    exponents = one.exponents[0].copy()
    errors = one.errors[0].copy()
    if (missing := np.isnan(exponents)).any():
        periods = budget.periods(budget.spans.measure // _SPECTRUM_SHORTENING)[0]
        orbits = companions(one.orbits, _SPECTRUM_ORBITS)
        _, growth = whole_spectrum(orbits, periods // _SPECTRUM_SHORTENING, periods)
        exponents[missing] = np.median(growth.exponents, axis=0)[missing]
        errors[missing] = np.median(growth.errors, axis=0)[missing]
    return exponents, errors


def _cycle_spectrum(cycle: LimitSets, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """From the multipliers, and from tangent vectors along the cycle for any that are too small to resolve.

    A fixed point's come from its Jacobian alone.
    """
    system = budget.system
    exponents = -np.sort(-cycle.exponents[0])
    errors = cycle.errors[0].copy()
    if cycle.period[0] == system.kind.period_at_rest and not system.kind.is_forced:
        return exponents, errors
    lap_time = float(cycle.period[0] * (system.period[0] if system.kind.has_clock else 1.0))
    if (lost := exponents * lap_time < _RESOLVED_GROWTH).any():
        laps = 1 + budget.periods(budget.spans.measure // _CYCLE_SHORTENING)[0] // cycle.returns[0]
        _, growth = whole_spectrum(cycle.orbits, Duration(laps * lap_time), Duration(2 * laps * lap_time), blocks=2)
        lost &= np.isfinite(growth.exponents[0])
        exponents[lost] = growth.exponents[0, lost]
        errors[lost] = growth.errors[0, lost]
    return exponents, errors


def _pattern(cycle: LimitSets) -> str | None:
    """Whether the model's `pattern` variable is zero or positive at each point, the zeros first: 3(0,0,+)."""
    model = cycle.system.model
    if model.pattern is None or cycle.system.kind.is_continuous or not 1 < cycle.period[0] <= _LONGEST_PATTERN:
        return None
    period = int(cycle.period[0])
    signs = np.sign(cycle.orbits.copy().sample(period, [model.observables.index(model.pattern)])[0, :, 0]).tolist()
    first = min(signs[k:] + signs[:k] for k in range(period))
    return f"{period}({','.join('−0+'[int(sign) + 1] for sign in first)})"
