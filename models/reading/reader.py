"""The text of a model file to a checked Model."""

from __future__ import annotations

import copyreg
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from ..core.parts import Constraint
from ..errors import KeyPath, ModelError, require_known
from ..formulas.expression import TIME, Expression
from ..formulas.parser import normal_name
from ..model import Model
from ..presentation.presets import read_presentation
from ..presentation.published import read_published
from ..presentation.theory import read_theory
from .classes import write_out_classes
from .compartments import assemble_equation, read_formulas, read_transitions, with_default_prevalence, with_infections
from .events import with_events
from .fields import (
    at,
    read_condition,
    read_count,
    read_expression,
    read_list,
    read_positive,
    read_table,
    read_text,
    read_texts,
)
from .misplaced import refuse_misplaced_keys
from .network import coupling_names, read_network
from .syntax import line_of, read_toml
from .validate import check_reading_effort, validate
from .variables import bounds_of, evaluation_order, read_declarations, read_variables, with_default_ranges

FORMAT = 1
_PROSE = ("title", "about", "source", "group", "time_unit")
_ROLES = ("prevalence", "population", "pattern")
_KEYS = (
    *("format", "kind", "forcing_period", "step", "domain", "infected", *_PROSE, *_ROLES),
    *("classes", "parameters", "states", "definitions", "equations", "transitions", "infections", "events", "network"),
    *("view", "sweep", "presets", "lesson", "quantities", "conditions", "published"),
)


@lru_cache(maxsize=64)
def read_model(text: str, name: str) -> Model:
    """The model in the tidied text of a model file. A mistake raises a ModelError, with its line if it has one."""
    document = read_toml(text)
    origins: Mapping[KeyPath, KeyPath] = {}
    try:
        _check_layout(document)
        document, origins = write_out_classes(document)
        return _build(document, text, name)
    except ModelError as error:
        error.path = (*origins.get(error.path[:2], error.path[:2]), *error.path[2:])
        error.line = line_of(text, error.path)
        raise


def restore_model(text: str, name: str, settings: Mapping[str, Any], dropped: tuple[str, ...] = ()) -> Model:
    """The model that had this text, these `Model.settings` and these counters dropped."""
    model = read_model(text, name).configured(settings)
    return model.without_counters() if dropped else model


def _pickled(model: Model) -> tuple[Any, ...]:
    return restore_model, (model.text, model.name, model.settings, model.dropped)


# A model travels between processes as its text and settings, and is read again on arrival.
copyreg.pickle(Model, _pickled)


def _check_layout(document: Mapping[str, Any]) -> None:
    with at("format"):
        if read_count(document.get("format", FORMAT), 1, 10**6, "format") > FORMAT:
            raise ModelError(f"This file needs a newer Epiphase, as this one reads format {FORMAT}. Upgrade it.")
    refuse_misplaced_keys(document)
    read_table(document, _KEYS, required=("kind", "states"))


def _build(document: dict[str, Any], text: str, name: str) -> Model:
    model = _read_mathematics(document, text, name)
    model = _with_roles(model, document)
    model = validate(model)
    model = with_default_ranges(model)
    check_reading_effort(model, document)
    model = _with_extras(model, written_settings=model.settings, theory=read_theory(document, model))
    model = _with_extras(model, published=read_published(document, model, model.theory))
    return _with_extras(model, **read_presentation(document, model))


def _with_extras(model: Model, **extras: Any) -> Model:
    return replace(model, extras=MappingProxyType({**model.extras, **extras}))


def _read_mathematics(document: Mapping[str, Any], text: str, name: str) -> Model:
    with at("kind"):
        kind = require_known(read_text(document["kind"]).lower(), ("map", "flow"), "a kind of model")
    declared = read_declarations(document)
    known = dict.fromkeys([*(key for table in declared.values() for key in table), *coupling_names(document), TIME])
    tables = {title: read_variables(title, table, known) for title, table in declared.items()}
    parameters = tables["parameters"]
    states = tables["states"]
    with at("network"):
        network = read_network(document["network"], kind, known, declared) if "network" in document else None
    with at("equations"):
        written = read_formulas(document.get("equations", {}), states, "a state", known)
    with at("transitions"):
        transitions = read_transitions(document.get("transitions", {}), states, known)
    equations = {state: assemble_equation(state, kind, written, transitions, parameters) for state in states}
    model = Model(
        name=name,
        text=text,
        kind=kind,
        parameters=parameters,
        states=states,
        definitions=tables["definitions"],
        equations=MappingProxyType(equations),
        written_equations=MappingProxyType(written),
        transitions=MappingProxyType(transitions),
        constraints=(*bounds_of(parameters), *bounds_of(states), *_domain(document, known)),
        order=evaluation_order({**tables, "network": network.couplings if network else {}}),
        network=network,
        forcing=_forcing(document, known),
        step=_step(document, kind),
        **{"title": name, **read_texts(document, *_PROSE)},
    )
    model = with_infections(model, document, known)
    with at("events"):
        return with_events(model, document.get("events", {}), known)


def _domain(document: Mapping[str, Any], known: Mapping[str, Any]) -> list[Constraint]:
    entries = document.get("domain", [])
    with at("domain"):
        listed = [entries] if isinstance(entries, str) else read_list(entries)
        return [Constraint(text=read_text(entry), test=read_condition(entry, known)) for entry in listed]


def _forcing(document: Mapping[str, Any], known: Mapping[str, Any]) -> Expression | None:
    with at("forcing_period"):
        return read_expression(document["forcing_period"], known) if "forcing_period" in document else None


def _step(document: Mapping[str, Any], kind: str) -> float | None:
    if "step" not in document:
        return None
    with at("step"):
        if kind == "map":
            raise ModelError('A map takes no step. Remove it, or write kind = "flow" if the equations give d/dt.')
        return read_positive(document["step"])


def _with_roles(model: Model, document: Mapping[str, Any]) -> Model:
    if "prevalence" not in document:
        model = with_default_prevalence(model)
    roles: dict[str, Any] = {}
    for role, name in read_texts(document, *_ROLES).items():
        with at(role):
            roles[role] = model.require_observable(normal_name(name))
    return replace(model, **roles)
