"""SBML's events, as events at a date where the trigger is only a date, and otherwise on a condition."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, permutations
from typing import Any, NamedTuple

from ...errors import shorten
from ...formulas.expression import TIME, Call, Expression, Name, Number, is_condition, walk
from .document import unsupported
from .mathml import ONE, ZERO, call
from .quantities import Quantities
from .start import Start

_LONGEST_ID = 80  # leaves room for a suffix in the name of an event
_JUST_AFTER_THE_START = Number(1e-100)  # for time > 0, which must leave the value at t = 0 as it is


class _Event(NamedTuple):
    element: Any
    name: str
    test: Expression
    date: Expression | None
    changes: dict[str, Expression]
    priority: float | None
    watches: set[str]  # the names that its test uses
    reads: set[str]  # and its changes
    is_conditional: bool = False  # whether at its date it happens only if its test holds


def read_events(quantities: Quantities, start: Start) -> dict[str, dict[str, Any]]:
    """Events that come together happen in the order of the result, each with the values that the last one left."""
    listed = sorted(_effective_events(quantities, start), key=lambda event: -(event.priority or 0))
    _refuse_unknown_orders(listed)
    _refuse_shared_crossings(listed, start)
    _refuse_indirect_resizing(listed, start)
    events: dict[str, dict[str, Any]] = {}
    for event in _merged(listed, start):
        moment = {"when": event.test} if event.date is None else {"at": event.date}
        changes = _together([event])
        for value in changes.values() if event.is_conditional else ():
            quantities.translator.spend(value)
        events[event.name] = {**moment, "set": changes}
    return events


def _effective_events(quantities: Quantities, start: Start) -> Iterator[_Event]:
    names = set()
    for number, event in enumerate(quantities.model.getListOfEvents(), start=1):
        name = event.getId()[:_LONGEST_ID] or "event"
        if name in names or not event.isSetId():
            name = f"{name}_{number}"
        names.add(name)
        _refuse_delay(event, name, quantities)
        trigger = event.getTrigger()
        changes = _assignments(event, quantities)
        if trigger is None or not trigger.isSetMath() or not changes:
            continue  # SBML gives such an event no effect
        test = as_condition(quantities.translator.formula(trigger))
        date = _date(test, start)
        if date is not None and (start.value(date) < 0 or (trigger.getInitialValue() and start.value(test))):
            date = None
        elif date == ZERO and not start.value(test):
            date = _JUST_AFTER_THE_START
        priority = _priority(event, name, quantities, start)
        read = _Event(
            element=event,
            name=name,
            test=test,
            date=date,
            changes=changes,
            priority=priority,
            watches=start.reads([test]),
            reads=start.reads(changes.values()),
        )
        if date is None and not trigger.getInitialValue():
            yield read._replace(name=f"{name} at the start", date=ZERO, is_conditional=True)
        yield read


def _priority(event: Any, name: str, quantities: Quantities, start: Start) -> float | None:
    if not (event.isSetPriority() and event.getPriority().isSetMath() and quantities.model.getNumEvents() > 1):
        return None
    priority = quantities.translator.formula(event.getPriority())
    if start.changes(priority):
        raise unsupported(f"events with a priority that changes, such as {shorten(name)}", "Make it a number.", event)
    return start.value(priority)


def _refuse_unknown_orders(events: list[_Event]) -> None:
    """Only a run can tell whether events on different conditions come together, so that must not matter."""
    for event, other in permutations(events, 2):
        has_priority = event.priority is not None or other.priority is not None
        if has_priority and None in (event.date, other.date) and _affects(event, other):
            what = f"a priority between events on a condition, such as {shorten(event.name)} and {shorten(other.name)}"
            raise unsupported(what, "Remove it, and list the events in the order in which they happen.", event.element)
    watching = [event for event in events if event.date is None]
    for cause in events:
        set_off = [event for event in watching if event is not cause and event.watches & cause.changes.keys()]
        for earlier, later in combinations(set_off, 2):
            reads_earlier = later.reads & earlier.changes.keys()
            if earlier.test != later.test and reads_earlier and later.element.getUseValuesFromTriggerTime():
                what = f"events that are set off together and read each other, such as {shorten(later.name)}"
                raise unsupported(what, 'Give it useValuesFromTriggerTime="false".', later.element)


def _crossings(test: Expression, start: Start) -> set[tuple[Expression, ...]]:
    """A test's comparisons that the motion itself can make true, each as its lesser and its greater side."""
    return {
        node.args if node.op in ("lt", "le") else node.args[::-1]
        for node in walk(test)
        if isinstance(node, Call) and node.op in ("lt", "le", "gt", "ge") and start.moves(node)
    }


def _refuse_shared_crossings(events: list[_Event], start: Start) -> None:
    """Different triggers that share a comparison turn true together, and cannot be made into one event."""
    crossings = {event.name: _crossings(event.test, start) for event in events}
    for earlier, later in combinations(events, 2):
        is_one_moment = earlier.test == later.test or None not in (earlier.date, later.date)
        if is_one_moment or crossings[earlier.name].isdisjoint(crossings[later.name]):
            continue
        needs_old_values = later.element.getUseValuesFromTriggerTime() and later.reads & earlier.changes.keys()
        may_be_withdrawn = not later.element.getTrigger().getPersistent() and later.watches & earlier.changes.keys()
        if needs_old_values or may_be_withdrawn:
            what = f"events whose triggers overlap and that affect each other, such as {shorten(later.name)}"
            raise unsupported(what, "Give them one trigger, or make them one event.", later.element)


def _refuse_indirect_resizing(events: list[_Event], start: Start) -> None:
    """A concentration with a rate rule must jump with its compartment, which is followed only if an event sets that."""
    quantities = start.quantities
    changed = {name for event in events for name in event.changes}
    for id_ in quantities.rate_rules.keys() & quantities.species.keys():
        species = quantities.species[id_]
        has_rule = species.getCompartment() in quantities.assignment_rules
        if has_rule and start.reads([quantities.volume(species)]) & changed:
            what = f"an event that resizes the compartment of {shorten(id_)} through a rule"
            raise unsupported(what, "Have the event set the compartment itself.", species)


def _merged(events: list[_Event], start: Start) -> list[_Event]:
    """Events that come together and must not see each other's changes, made into one."""
    moments: dict[Any, list[_Event]] = defaultdict(list)
    for event in events:
        moments[event.test if event.date is None else start.value(event.date)].append(event)
    replacements: dict[str, _Event | None] = {}
    for together in moments.values():
        if not any(_must_not_see(later, earlier) for earlier, later in combinations(together, 2)):
            continue
        first = together[0]
        if not all(map(_keeps_to_trigger_time, together)):
            what = f"events that come together and take their values in different ways, such as {shorten(first.name)}"
            raise unsupported(what, "Make them one event.", first.element)
        replacements |= {event.name: None for event in together}
        replacements[first.name] = first._replace(changes=_together(together), is_conditional=False)
    return [kept for event in events if (kept := replacements.get(event.name, event))]


def _keeps_to_trigger_time(event: _Event) -> bool:
    """Whether neither its values nor its happening depend on the other events of its moment."""
    is_certain = event.element.getTrigger().getPersistent() or (event.date is not None and not event.is_conditional)
    return bool(is_certain and event.element.getUseValuesFromTriggerTime())


def _together(events: list[_Event]) -> dict[str, Expression]:
    """The changes of events that all read the values from before the first."""
    changes: dict[str, Expression] = {}
    for event in events:
        for target, value in event.changes.items():
            otherwise = changes.get(target, Name(target))
            changes[target] = call("where", event.test, value, otherwise) if event.is_conditional else value
    return changes


def _affects(event: _Event, other: _Event) -> bool:
    """Whether an event sets what another sets or reads."""
    return not event.changes.keys().isdisjoint({*other.changes, *other.watches, *other.reads})


def _must_not_see(event: _Event, earlier: _Event) -> bool:
    """Whether an event would go wrong if it simply followed an earlier one of the same moment."""
    names = event.watches | event.reads if event.element.getUseValuesFromTriggerTime() else event.watches
    return not names.isdisjoint(earlier.changes)


def as_condition(test: Expression) -> Expression:
    """SBML takes any number but 0 as true."""
    return test if is_condition(test) else call("ne", test, ZERO)


def _refuse_delay(event: Any, name: str, quantities: Quantities) -> None:
    delay = event.getDelay()
    if delay is not None and delay.isSetMath() and quantities.translator.formula(delay) != ZERO:
        raise unsupported(f"events with a delay, such as {shorten(name)}", "Move the delay into the trigger.", event)


def _assignments(event: Any, quantities: Quantities) -> dict[str, Expression]:
    values = {
        entry.getVariable(): quantities.translator.formula(entry)
        for entry in event.getListOfEventAssignments()
        if entry.isSetMath()
    }
    changes = {}
    for id_, value in values.items():
        if id_ in quantities.amounts:
            changes[quantities.amounts[id_]] = call("mul", value, quantities.volume(quantities.species[id_]))
        else:
            changes[quantities.names[id_]] = value
    # A concentration with a rate rule is a state itself, and keeps its amount when its compartment is resized.
    for id_ in quantities.rate_rules:
        species = quantities.species.get(id_)
        if species and id_ not in values and species.getCompartment() in values and quantities.volume(species) != ONE:
            amount = call("mul", quantities.symbol(id_), quantities.volume(species))
            diluted = call("div", amount, values[species.getCompartment()])
            changes[quantities.names[id_]] = quantities.translator.spend(diluted)
    return changes


def _date(test: Expression, start: Start) -> Expression | None:
    """d, if the test is t > d, t >= d or t == d, either way round, and d never changes."""
    if not isinstance(test, Call) or len(test.args) != 2:
        return None
    left, right = test.args
    if left == Name(TIME) and test.op in ("gt", "ge", "eq") and not start.changes(right):
        return right
    if right == Name(TIME) and test.op in ("lt", "le", "eq") and not start.changes(left):
        return left
    return None
