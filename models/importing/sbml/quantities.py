"""The quantities of an SBML model, each as a parameter, a state or a definition.

A species keeps the meaning that its id has in SBML's formulas: a concentration, unless it has only substance units.
In a compartment whose size changes, the state is its amount, and the id is a definition.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from ...errors import ModelError, shorten
from ...formulas.expression import FUNCTIONS, RESERVED, Expression, Name, Number
from ...limits import MAX_NAME_LENGTH
from .document import unsupported
from .mathml import ONE, ZERO, Translator, call

Role = Literal["parameters", "states", "definitions"]


@dataclass
class SbmlQuantity:
    """`formula` is a parameter's value, a state's start or a definition. It is None if the file gives none."""

    role: Role
    formula: Expression | None = None
    about: str = ""
    is_optional: bool = False  # written only if a formula uses it
    line: int | None = None


class Quantities:
    """The quantities of one model, by their names in the model file. `id_uses` counts local parameters too."""

    def __init__(self, model: Any):
        self.model = model
        self.table: dict[str, SbmlQuantity] = {}
        self.amounts: dict[str, str] = {}  # for a species in a changing compartment, the name of its amount
        self.rates: dict[str, str] = {}  # for a quantity whose rateOf is used, the name of that rate
        self.assignment_rules = {
            rule.getVariable(): rule for rule in _with_math(model.getListOfRules()) if rule.isAssignment()
        }
        self.rate_rules = {rule.getVariable(): rule for rule in _with_math(model.getListOfRules()) if rule.isRate()}
        self.initial_assignments = {
            entry.getSymbol(): entry for entry in _with_math(model.getListOfInitialAssignments())
        }
        self.set_by_events = {
            entry.getVariable()
            for event in model.getListOfEvents()
            for entry in _with_math(event.getListOfEventAssignments())
        }
        self.species = {entry.getId(): entry for entry in model.getListOfSpecies()}
        self.compartments = {entry.getId(): entry for entry in model.getListOfCompartments()}
        elements = list(self._elements())
        ids = [element.getId() for element in elements]
        if repeated := [id_ for id_, count in Counter(ids).items() if count > 1]:
            raise ModelError(f"The id {shorten(repeated[0])} is given twice. Rename one.")
        self.id_uses = Counter(
            entry.getId() for reaction in model.getListOfReactions() for entry in local_parameters(reaction)
        )
        self.id_uses.update(ids)
        self._taken = set(ids)
        self._suffixes: dict[str, int] = {}
        self.names = {id_: id_ if _can_be_name(id_) else self.unused_name(id_) for id_ in ids}
        functions = {entry.getId(): entry for entry in model.getListOfFunctionDefinitions()}
        self.translator = Translator(functions, self.symbol, self._rate_of)
        for id_ in (*self.assignment_rules, *self.rate_rules, *self.initial_assignments, *self.set_by_events):
            self.symbol(id_)
        for element in elements:
            self._declare(element)

    def _elements(self) -> Iterator[Any]:
        """All whose id can stand in a formula."""
        yield from self.model.getListOfParameters()
        yield from self.species.values()
        yield from self.compartments.values()
        for reaction in self.model.getListOfReactions():
            yield reaction
            references = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            yield from (entry for entry in references if entry.isSetId() and self.model.getLevel() > 2)

    def unused_name(self, wanted: str) -> str:
        """A name like `wanted` that nothing has yet."""
        name = wanted
        stem = wanted[: MAX_NAME_LENGTH - 6]  # leaves room for a number
        while name in self._taken or not _can_be_name(name):
            self._suffixes[stem] = self._suffixes.get(stem, 0) + 1
            name = f"{stem}_" if self._suffixes[stem] == 1 else f"{stem}_{self._suffixes[stem]}"
            if not name.isidentifier():
                raise ModelError(f"'{shorten(wanted)}' is no valid id. Use letters, digits and _.")
        self._taken.add(name)
        return name

    def add(self, wanted: str, quantity: SbmlQuantity) -> str:
        """Add a quantity that has no id of its own, and return its name."""
        name = self.unused_name(wanted)
        self.table[name] = quantity
        return name

    def symbol(self, id_: str) -> Name:
        if id_ not in self.names:
            raise ModelError(f"{shorten(id_)} is used but not defined in the SBML file. Define it.")
        return Name(self.names[id_])

    def _rate_of(self, name: str) -> Name:
        if name not in self.rates:
            self.rates[name] = self.add(f"{name}_rate", SbmlQuantity("definitions", about=f"rate of change of {name}"))
        return Name(self.rates[name])

    def volume(self, species: Any) -> Expression:
        """What a species' amount is divided by to give the value of its id."""
        size = self.symbol(species.getCompartment())
        compartment = self.compartments.get(species.getCompartment())
        is_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return ONE if species.getHasOnlySubstanceUnits() or is_point else size

    def _changes(self, id_: str) -> bool:
        return id_ in self.assignment_rules or id_ in self.rate_rules or id_ in self.set_by_events

    def is_assigned(self, id_: str) -> bool:
        """Whether a rule, an event or an initial assignment overrides the value in an element's attributes."""
        return self._changes(id_) or id_ in self.initial_assignments

    def _declare(self, element: Any) -> None:
        id_ = element.getId()
        name = self.names[id_]
        kind = element.getElementName()
        about = element.getName().removesuffix(f" ({name})") if element.getName() != name else ""
        quantity = SbmlQuantity(
            "parameters", about=about, is_optional=kind not in ("species", "parameter"), line=element.getLine()
        )
        self.table[name] = quantity
        if kind == "reaction":
            quantity.role = "definitions"  # its rate, which the reactions fill in
            return
        if id_ in self.assignment_rules:
            quantity.role = "definitions"
            quantity.formula = self.translator.formula(self.assignment_rules[id_])
            quantity.is_optional = False
            return
        if id_ in self.initial_assignments:
            quantity.formula = self.translator.formula(self.initial_assignments[id_])
        else:
            quantity.formula = self._initial_value(element)
        if id_ in self.rate_rules:
            quantity.role = "states"
            quantity.is_optional = False
        elif kind == "species":
            self._declare_species(element, quantity)

    def _declare_species(self, species: Any, quantity: SbmlQuantity) -> None:
        id_ = species.getId()
        if id_ in self.set_by_events or not (species.getConstant() or species.getBoundaryCondition()):
            quantity.role = "states"
        volume = self.volume(species)
        if volume == ONE or not self._changes(species.getCompartment()) or quantity.formula is None:
            return
        if species.isSetInitialAmount() and id_ not in self.initial_assignments:
            start: Expression = Number(species.getInitialAmount())
        else:
            start = call("mul", quantity.formula, volume)
        name = self.names[id_]
        self.amounts[id_] = self.add(f"{name}_amount", SbmlQuantity(quantity.role, start, about=f"amount of {name}"))
        quantity.role = "definitions"
        quantity.formula = call("div", Name(self.amounts[id_]), volume)

    def _initial_value(self, element: Any) -> Expression | None:
        kind = element.getElementName()
        if kind == "parameter":
            return finite(element.getValue()) if element.isSetValue() else None
        if kind == "compartment":
            return finite(element.getSize()) if element.isSetSize() else ONE
        if kind == "speciesReference":
            return finite(element.getStoichiometry())
        volume = self.volume(element)
        if element.isSetInitialAmount() and (amount := finite(element.getInitialAmount())):
            return ZERO if amount == ZERO else call("div", amount, self._unless_one(volume, element))
        if element.isSetInitialConcentration() and (concentration := finite(element.getInitialConcentration())):
            size = self._unless_one(self.symbol(element.getCompartment()), element)
            return call("mul", concentration, size) if volume == ONE else concentration
        return None

    def _unless_one(self, size: Expression, species: Any) -> Expression:
        """1 in place of a compartment whose size is 1 throughout, so that starts stay plain numbers."""
        return ONE if self.is_unit_compartment(species.getCompartment()) else size

    def is_unit_compartment(self, id_: str) -> bool:
        compartment = self.compartments.get(id_)
        if compartment is None or self.is_assigned(id_):
            return False
        return not compartment.isSetSize() or compartment.getSize() == 1


def refuse_algebraic_rules(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise unsupported("algebraic rules", "Solve it for one quantity, and make it an assignment rule.", rule)


def local_parameters(reaction: Any) -> list[Any]:
    law = reaction.getKineticLaw()
    if law is None:
        return []
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())


def finite(value: float) -> Number | None:
    return Number(value) if math.isfinite(value) else None


def _with_math(elements: Any) -> Iterator[Any]:
    """In level 3 version 2, an element without math has no effect."""
    return (element for element in elements if element.isSetMath())


def _can_be_name(id_: str) -> bool:
    # A parameter named like a setting would be taken for a misplaced one.
    is_taken = id_ in (*RESERVED, *FUNCTIONS, "step", "forcing_period")
    return id_.isidentifier() and not is_taken and len(id_) <= MAX_NAME_LENGTH
