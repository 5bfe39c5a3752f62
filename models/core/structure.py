"""States of a special kind, recognised from the form of the equations: counters and angles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from ..formulas.expression import Call, Expression, Name, names_in, signed_terms
from .mathematics import Mathematics
from .parts import ModelEvent, Transition


def find_counters(model: Mathematics) -> tuple[str, ...]:
    """The states that only add something up, and that nothing but other counters reads."""
    if model.network:
        return ()
    candidates = {name for name in model.states if _only_accumulates(model, name)}
    for event in model.events.values():
        if event.when is not None:
            candidates -= model.inputs_of(event.when)
        for name in event.set.keys() & model.parameters.keys():
            candidates -= model.inputs_of(event.set[name])
    reads = {name: _inputs_of_state(model, name) - {name} for name in model.states}
    counters: set[str] = set()
    while True:
        read = set().union(*(reads[name] for name in model.states if name not in counters))
        unread = candidates - counters - read
        if not unread:
            break
        counters |= unread
    if len(counters) == len(model.states):
        return ()
    return tuple(name for name in model.states if name in counters)


def _jumps(model: Mathematics, state: str) -> list[Expression]:
    """The values that events give a state."""
    return [event.set[state] for event in model.events.values() if state in event.set]


def _inputs_of_state(model: Mathematics, state: str) -> set[str]:
    return set().union(*map(model.inputs_of, [model.equations[state], *_jumps(model, state)]))


def _only_accumulates(model: Mathematics, state: str) -> bool:
    """Whether no change of a state depends on its own value."""
    next_values = _jumps(model, state)
    if model.kind == "map":
        next_values.append(model.equations[state])
    elif state in model.inputs_of(model.equations[state]):
        return False
    return all(_adds_to(model, state, value) for value in next_values)


def _adds_to(model: Mathematics, state: str, value: Expression) -> bool:
    """Whether the next value of C is C plus or minus terms without C."""
    terms = signed_terms(_written_out(model, value))
    return [(sign, term) for sign, term in terms if state in model.inputs_of(term)] == [(1, Name(state))]


def parts_without(model: Mathematics, counters: tuple[str, ...]) -> dict[str, Any]:
    """The fields of a model that change when its counters, and all that depends on them, are taken out."""
    gone = set(counters)
    for name in model.order:
        if name in model.definitions and gone.intersection(model.uses[name]):
            gone.add(name)
    start_limits = tuple(entry for entry in model.constraints if gone.intersection(names_in(entry.test)))
    needed = (set(model.order) - gone).union(*(names_in(entry.test) for entry in start_limits))
    for name in reversed(model.order):
        if name in needed:
            needed.update(model.uses[name])
    return {
        "dropped": counters,
        "states": _less(model.states, gone),
        "definitions": _less(model.definitions, gone),
        "equations": _less(model.equations, gone),
        "written_equations": _less(model.written_equations, gone),
        "transitions": _transitions_without(model.transitions, gone),
        "infected": tuple(name for name in model.infected if name not in gone),
        "infections": _less(model.infections, gone),
        "events": _events_without(model.events, gone),
        "constraints": tuple(entry for entry in model.constraints if entry not in start_limits),
        "start_limits": start_limits,
        "order": tuple(name for name in model.order if name in needed),
        "start_only": MappingProxyType({name: model.variables[name] for name in gone & needed}),
        **{role: None for role in ("prevalence", "population", "pattern") if getattr(model, role) in gone},
        "memo": {"counters": ()},
    }


def _less(table: Mapping[str, Any], gone: set[str]) -> Mapping[str, Any]:
    return MappingProxyType({name: entry for name, entry in table.items() if name not in gone})


def _transitions_without(transitions: Mapping[str, Transition], gone: set[str]) -> Mapping[str, Transition]:
    """A flow into a counter becomes a departure from the model, and a flow out of one an arrival."""
    kept = {}
    for name, transition in transitions.items():
        if transition.source in gone:
            transition = replace(transition, source=None)
        if transition.target in gone:
            transition = replace(transition, target=None, is_new_infection=False)
        if transition.source or transition.target:
            kept[name] = transition
    return MappingProxyType(kept)


def _events_without(events: Mapping[str, ModelEvent], gone: set[str]) -> Mapping[str, ModelEvent]:
    trimmed = {name: replace(event, set=_less(event.set, gone)) for name, event in events.items()}
    return MappingProxyType({name: event for name, event in trimmed.items() if event.set})


def _written_out(model: Mathematics, expression: Expression) -> Expression:
    """The formula of a definition in place of its bare name."""
    while isinstance(expression, Name) and expression.name in model.definitions:
        expression = model.definitions[expression.name].expression
    return expression


def find_angles(model: Mathematics) -> dict[str, Expression]:
    """The states of a map that `mod` wraps, each with the length of a full turn."""
    if model.kind != "map":
        return {}
    turns = {name: _turn(model, equation) for name, equation in model.equations.items()}
    return {name: turn for name, turn in turns.items() if turn is not None}


def _turn(model: Mathematics, expression: Expression) -> Expression | None:
    """P, if the expression is mod(anything, P) plus or minus constants."""
    while True:
        moving = [term for _, term in signed_terms(expression) if model.varies(term)]
        if len(moving) != 1:
            return None
        term = moving[0]
        if isinstance(term, Call) and term.op == "mod" and not model.varies(term.args[1]):
            return term.args[1]
        expression = _written_out(model, term)
        if expression is term:
            return None
