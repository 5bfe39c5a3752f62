"""An SBML file as the text of a model file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ... import limits
from ...errors import ModelError
from ...formulas.expression import TIME, Call, Expression, Name, Number, names_in, signed_sum
from ...reading.reader import read_model
from ...reading.text import check_size
from ..infected import infer_infected, named_prevalence
from ..writing import write_model_file
from .document import read_document, unsupported
from .events import as_condition, read_events
from .mathml import ONE, ZERO
from .quantities import Quantities, SbmlQuantity, refuse_algebraic_rules
from .reactions import Changes, read_changes
from .start import Start

_SECONDS = {60: "minutes", 3600: "hours", 86400: "days", 604800: "weeks", 31536000: "years", 31557600: "years"}


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def convert_sbml(text: str) -> str:
    """The model file for the text of an SBML file. What cannot be converted raises a ModelError that names it."""
    source = read_document(text)
    try:
        document, comments = _convert(source.getModel())
        converted = write_model_file(document, comments)
    except RecursionError:
        raise ModelError(
            "The SBML file's formulas use one another in a circle, or nest too deep. Check them."
        ) from None
    try:
        check_size(len(converted))
        model = read_model(converted, "model")
    except ModelError as error:
        place = f" at {'.'.join(map(str, error.path))}" if error.path else ""
        raise ModelError(f"As a model file, this SBML fails{place}. {error.message}") from None
    if infected := infer_infected(model):
        document["infected"] = infected
        comments.append("SBML does not name the infected states. They were inferred from the reactions: check them.")
    document["prevalence"] = named_prevalence({name: state.about for name, state in model.states.items()})
    return write_model_file(document, comments)


def _convert(model: Any) -> tuple[dict[str, Any], list[str]]:
    refuse_algebraic_rules(model)
    _check_counts(model)
    quantities = Quantities(model)
    changes = read_changes(quantities)
    constraints = [entry for entry in model.getListOfConstraints() if entry.isSetMath()]
    domain = [as_condition(quantities.translator.formula(entry)) for entry in constraints]
    _ensure_a_state(quantities, changes)
    start = Start(quantities)
    _define_rates(quantities, changes)
    events = read_events(quantities, start)
    _define_rates(quantities, changes)  # events may have asked for more
    start.freeze_parameters()
    dynamics = {"equations": _equations(quantities, changes), "transitions": changes.transitions, "events": events}
    tables, comments = _tables(quantities, start, [*_formulas_in(dynamics), *domain])
    document = {
        "format": Number(1),
        "title": model.getName() or model.getId(),
        "kind": "flow",
        "time_unit": _time_unit(model),
        "infected": [],
        "prevalence": "",
        "domain": domain,
        **tables,
        **dynamics,
    }
    return document, [f"Converted from SBML level {model.getLevel()} version {model.getVersion()}.", *comments]


def _check_counts(model: Any) -> None:
    for what, count, most in (
        ("reactions", model.getNumReactions(), limits.MAX_TRANSITIONS),
        ("events", model.getNumEvents(), limits.MAX_EVENTS),
    ):
        if count > most:
            raise ModelError(f"The model has {count} {what}, and the limit is {most}. Remove some.")


def _ensure_a_state(quantities: Quantities, changes: Changes) -> None:
    """A model file needs a state. Failing any other, what the events set will do, or else a clock."""
    if any(quantity.role == "states" for quantity in quantities.table.values()):
        return
    if not quantities.set_by_events:
        clock = quantities.add("clock", SbmlQuantity("states", ZERO, about="the time, as the file has no state"))
        changes.terms[clock].append((1, ONE))
    for id_ in quantities.set_by_events:
        quantities.table[quantities.names[id_]].role = "states"


def _define_rates(quantities: Quantities, changes: Changes) -> None:
    for name, rate in quantities.rates.items():
        if quantities.table[name].role == "definitions":
            raise unsupported(f"rateOf({name}), as {name} is given by a formula", "Write out its derivative.")
        quantities.table[rate].formula = quantities.translator.spend(changes.whole_equation(name))


def _equations(quantities: Quantities, changes: Changes) -> dict[str, Expression]:
    connected = {entry.get(key) for entry in changes.transitions.values() for key in ("from", "to")}
    return {
        name: signed_sum(changes.terms[name]) if name in changes.terms else ZERO
        for name, quantity in quantities.table.items()
        if quantity.role == "states" and (name in changes.terms or name not in connected)
    }


def _formulas_in(table: Mapping[str, Any]) -> Iterator[Expression]:
    for key, value in table.items():
        if isinstance(value, Name | Number | Call):
            yield value
        elif isinstance(value, Mapping):
            yield from _formulas_in(value)
            if key == "set":
                yield from map(Name, value)


def _needed(start: Start, formulas: list[Expression]) -> set[str]:
    """The names that these formulas use, directly or through others."""
    needed = set()
    pending = list(formulas)
    while pending:
        for name in names_in(pending.pop()):
            if name not in needed and name != TIME:
                needed.add(name)
                pending.append(start.formula_of(name))
    return needed


def _tables(quantities: Quantities, start: Start, dynamics: list[Expression]) -> tuple[dict[str, Any], list[str]]:
    """The parameters, states and definitions, and comments on the ids that they do not keep."""
    table = quantities.table
    driving = _needed(start, dynamics)
    listed = [
        name for name, entry in table.items() if entry.role == "states" or (entry.formula and not entry.is_optional)
    ]
    written = driving | _needed(start, [Name(name) for name in listed])

    def rank(name: str) -> tuple[bool, ...]:
        """The page opens on the first parameters, so plain numbers that drive the model come first."""
        if table[name].role != "parameters":
            return ()
        return name not in driving, table[name].is_optional, not isinstance(table[name].formula, Number)

    tables: dict[str, Any] = {"parameters": {}, "states": {}, "definitions": {}}
    for name in sorted(filter(written.__contains__, table), key=rank):
        entry = table[name]
        key = "start" if entry.role == "states" else "value"
        tables[entry.role][name] = {key: entry.formula, "about": entry.about} if entry.about else entry.formula
    renamed = [f"{id_} is {name}" for id_, name in quantities.names.items() if id_ != name and name in written]
    valueless = [name for name, entry in table.items() if name not in written and not entry.is_optional]
    comments = []
    if renamed:
        comments.append(f"Some ids cannot be names here: {', '.join(renamed)}.")
    if valueless:
        comments.append(f"These have no finite value and no use, and are left out: {', '.join(valueless)}.")
    return tables, comments


def _time_unit(model: Any) -> str:
    """The unit, if the file defines one. Seconds are only SBML's default, which most epidemic models leave wrong."""
    import libsbml

    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None or definition.getNumUnits() != 1:
        return ""
    unit = definition.getUnit(0)
    is_plain_time = unit.getKind() == libsbml.UNIT_KIND_SECOND and unit.getExponent() == 1 and unit.getScale() == 0
    return _SECONDS.get(unit.getMultiplier(), "") if is_plain_time else ""
