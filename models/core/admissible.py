"""Which parameter values and states a model allows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import KeyPath, ModelError
from ..formulas.evaluate import Values, evaluate
from ..formulas.expression import TIME, Call, Expression, names_in, walk
from ..limits import MAX_STEPS_PER_PERIOD
from .mathematics import Mathematics
from .parts import Constraint

_ROUNDING = 1e-12  # so that 0.7 + 0.3 <= 1 holds however it rounds
_PHASES = (0.137, 0.421, 0.733, 0.958)  # far from simple fractions, at which a forcing might jump or vanish
_FEWEST_STEPS_COMPARED = 16
_MOST_STEPS_COMPARED = 64
_WHOLE = 1e-9  # the relative rounding allowed in a number of pulses to a period, as in 1/(1/12)


def holds(test: Expression, values: Values) -> np.ndarray:
    """Whether a limit is met by resolved `values`, forgiving rounding in <= and >=."""
    if isinstance(test, Call) and test.op == "and":
        return holds(test.args[0], values) & holds(test.args[1], values)
    if isinstance(test, Call) and test.op in ("le", "ge"):
        sides = test.args if test.op == "le" else reversed(test.args)
        low, high = (evaluate(side, values) for side in sides)
        if (met := low <= high).all():
            return met
        with np.errstate(invalid="ignore"):
            return met | (low - high < _ROUNDING * np.maximum(abs(low), abs(high)))
    return evaluate(test, values) != 0


class _Limits(NamedTuple):
    tests: tuple[tuple[Constraint, set[str]], ...]  # each with the parameters or states that it involves
    names: tuple[str, ...]  # to resolve for them


def _limits(model: Mathematics, on_states: bool) -> _Limits:
    """The limits on the parameters alone, or those that involve states. They are sorted once for each file."""
    if (key := ("limits", on_states)) not in model.memo:
        chosen = [entry for entry in model.constraints if model.varies(entry.test) == on_states]
        names = [
            *(model.states if on_states else model.parameters),
            *(n for entry in chosen for n in names_in(entry.test)),
        ]
        model.memo[key] = _Limits(tuple((entry, model.inputs_of(entry.test)) for entry in chosen), tuple(names))
    return model.memo[key]


class _Requirement(NamedTuple):
    """A demand on the parameters."""

    met: np.ndarray
    wording: str
    involved: set[str]
    path: KeyPath = ()  # where the file states it, if not at one of the parameters involved


def _requirements(model: Mathematics, given: Values) -> Iterator[_Requirement]:
    limits = _limits(model, on_states=False)
    values = model.resolve(given, limits.names)
    for name in model.parameters:
        yield _Requirement(np.isfinite(values[name]), f"a finite value of {name}", {name})
    for constraint, involved in limits.tests:
        yield _Requirement(holds(constraint.test, values), constraint.text, involved)
    yield from _schedule_requirements(model, values)
    yield from _forcing_requirements(model, values)


def _schedule_requirements(model: Mathematics, values: Values) -> Iterator[_Requirement]:
    for name, event in model.events.items():
        for key, formula in (("every", event.every), ("at", event.at)):
            if formula is None:
                continue
            time = model.evaluate(formula, values)
            involved = model.inputs_of(formula)
            path = ("events", name, key)
            if key == "every":
                yield _Requirement((time > 0) & np.isfinite(time), f"an interval above 0 for {name}", involved, path)
            else:
                yield _Requirement((time >= 0) & np.isfinite(time), f"a date of 0 or later for {name}", involved, path)
            if model.kind == "map":
                yield _Requirement(time == np.round(time), f"a whole number of steps for {name}", involved, path)


def _forcing_requirements(model: Mathematics, values: Values) -> Iterator[_Requirement]:
    if model.forcing is None:
        return
    period = model.evaluate(model.forcing, values)
    involved = model.inputs_of(model.forcing)
    yield _Requirement((period > 0) & np.isfinite(period), "a forcing period above 0", involved)
    if model.kind == "map":
        yield _Requirement(period == np.round(period), "a whole number of steps as its forcing period", involved)
    if model.kind == "map" or model.step is not None:
        short = period <= MAX_STEPS_PER_PERIOD * (model.step or 1.0)
        yield _Requirement(short, f"a forcing period of at most {MAX_STEPS_PER_PERIOD:,} steps", involved)
    for name, event in model.events.items():
        if event.every is not None:
            with np.errstate(all="ignore"):
                pulses = period / model.evaluate(event.every, values)
                fits = abs(pulses - np.round(pulses)) <= _WHOLE * pulses
            wording = f"a forcing_period, at the top of the file, that is a whole multiple of the interval of {name}"
            yield _Requirement(fits, wording, involved | model.inputs_of(event.every), ("events", name, "every"))
    if model.extras.get("period_can_drift"):
        wording = "equations that repeat after its forcing_period"
        yield _Requirement(repeats(model, values), wording, set(model.overrides))


def check_parameters(model: Mathematics) -> None:
    """Raise a ModelError that names the broken limit and its parameters, if there is one."""
    for met, wording, involved, path in _requirements(model, {}):
        if met:
            continue
        names = [name for name in model.parameters if name in involved]
        if not names:
            setting = "forcing_period" if "forcing" in wording else "domain"
            raise ModelError(f"The model needs {wording}.", path=path or (setting,))
        now = " and ".join(f"{name} = {model.params[name]:g}" for name in names)
        message = f"The model needs {wording}. With {now} that fails; change {' or '.join(names)}."
        raise ModelError(message, names=names, path=path or ("parameters", names[0]))


def admissible(model: Mathematics, given: Values) -> np.ndarray:
    """Where the arrays of parameter values in `given` are within the model's limits."""
    allowed = np.ones(np.broadcast_shapes(*map(np.shape, given.values())), dtype=bool)
    for requirement in _requirements(model, given):
        allowed &= requirement.met
    return allowed


def inside_domain(model: Mathematics, given: Values) -> np.ndarray:
    """Where the arrays of states (and parameters) in `given` lie in the domain."""
    limits = _limits(model, on_states=True)
    values = model.resolve(given, limits.names)
    inside = np.ones(np.broadcast_shapes(*map(np.shape, given.values())), dtype=bool)
    for name in model.states:
        inside &= np.isfinite(values[name])
    for constraint, _ in limits.tests:
        inside &= holds(constraint.test, values)
    return inside


def meets_start_limits(model: Mathematics, given: Values) -> np.ndarray:
    """Where the arrays of states in `given` meet the limits that name a dropped counter, with that at its start."""
    values = model.resolve(given, [name for limit in model.start_limits for name in names_in(limit.test)])
    return np.logical_and.reduce(np.broadcast_arrays(*(holds(limit.test, values) for limit in model.start_limits)))


def repeats(model: Mathematics, given: Values) -> np.ndarray:
    """Whether the equations return to their values one forcing period later, at a few times and states."""
    assert model.forcing is not None
    period = model.evaluate(model.forcing, given)
    along_first_axis = (-1,) + (1,) * max(np.ndim(value) for value in (period, *given.values()))
    if model.kind == "map":
        times = np.arange(_steps_to_compare(model), dtype=float).reshape(along_first_axis)
    else:
        times = np.add.outer(np.arange(3.0), _PHASES).reshape(along_first_axis) * period
    states = _unremarkable_state(model)
    now = model.resolve({**given, **states, TIME: times})
    later = model.resolve({**given, **states, TIME: times + period})
    same = np.ones(np.shape(times + period), dtype=bool)
    for formula in model.dynamic_formulas:
        before = evaluate(formula, now)
        after = evaluate(formula, later)
        same = same & np.isclose(before, after, rtol=1e-6, atol=1e-9, equal_nan=True)
    return np.asarray(same.all(axis=0))


def _steps_to_compare(model: Mathematics) -> int:
    """Enough steps of a map to see every value of its longest `cycle`, within a bound on the work."""
    formulas = (*model.dynamic_formulas, *(entry.expression for entry in model.definitions.values()))
    nodes = (node for formula in formulas for node in walk(formula))
    cycles = [len(node.args) for node in nodes if isinstance(node, Call) and node.op == "cycle"]
    return min(max([_FEWEST_STEPS_COMPARED, *cycles]), _MOST_STEPS_COMPARED)


def _unremarkable_state(model: Mathematics) -> dict[str, float]:
    """Unequal values low in the ranges, so that no term vanishes by symmetry and shares add up to less than 1."""
    states = {}
    for index, (name, state) in enumerate(model.states.items()):
        low, high = state.range
        states[name] = low + (high - low) * (0.31 + 0.07 * (index % 5)) / len(model.states)
    return states
