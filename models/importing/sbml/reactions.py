"""Reactions as transitions where one individual moves, and otherwise as terms of the equations."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ...errors import ModelError, shorten
from ...formulas.expression import Call, Expression, Name, Number, signed_sum
from .document import unsupported
from .mathml import ONE, ZERO, call
from .quantities import Quantities, SbmlQuantity, finite, local_parameters

Term = tuple[int, Expression]  # a sign, and what is added with it


@dataclass
class Changes:
    """How the states change between events."""

    transitions: dict[str, dict[str, Any]] = field(default_factory=dict)
    terms: dict[str, list[Term]] = field(default_factory=lambda: defaultdict(list))

    def whole_equation(self, state: str) -> Expression:
        terms = list(self.terms.get(state, []))
        for transition in self.transitions.values():
            terms += [
                (sign, transition["rate"]) for key, sign in (("to", 1), ("from", -1)) if transition.get(key) == state
            ]
        return signed_sum(terms) if terms else ZERO


def read_changes(quantities: Quantities) -> Changes:
    changes = Changes()
    for id_, rule in quantities.rate_rules.items():
        changes.terms[quantities.names[id_]].append((1, quantities.translator.formula(rule)))
    for reaction in quantities.model.getListOfReactions():
        _add_reaction(changes, reaction, quantities)
    return changes


def _add_reaction(changes: Changes, reaction: Any, quantities: Quantities) -> None:
    name = quantities.names[reaction.getId()]
    rate = _rate(reaction, quantities)
    quantities.table[name].formula = rate
    moves = _net_moves(reaction, quantities)
    ends: dict[str, Any] = {"to" if sign > 0 else "from": species for species, sign, _ in moves}
    flows = {_flow(rate, count, species, quantities) for species, _, count in moves}
    if len(ends) == len(moves) and len(flows) == 1 and all(count == ONE for _, _, count in moves):
        states: dict[str, str] = {key: _state(ends[key], quantities) for key in ("from", "to") if key in ends}
        about = quantities.table[name].about
        is_news = about.replace(" ", "_") != name
        changes.transitions[name] = {**states, "rate": flows.pop(), "about": about if is_news else ""}
        return
    for species, sign, count in moves:
        changes.terms[_state(species, quantities)].append((sign, _flow(Name(name), count, species, quantities)))


def _rate(reaction: Any, quantities: Quantities) -> Expression:
    """The kinetic law, whose local parameters become the model's."""
    id_ = reaction.getId()
    if reaction.isSetFast() and reaction.getFast():
        raise unsupported(f"fast reactions, such as {shorten(id_)}", "Give it a large, finite rate.", reaction)
    law = reaction.getKineticLaw()
    if law is None or not law.isSetMath():
        raise unsupported(f"reactions without a kinetic law, such as {shorten(id_)}", "Give it a rate.", reaction)
    local = {}
    for parameter in local_parameters(reaction):
        value = finite(parameter.getValue()) if parameter.isSetValue() else None
        quantity = SbmlQuantity("parameters", value, about=f"in {reaction.getName() or id_}", line=parameter.getLine())
        wanted = parameter.getId() if quantities.id_uses[parameter.getId()] == 1 else f"{id_}_{parameter.getId()}"
        local[parameter.getId()] = Name(quantities.add(wanted, quantity))
    return quantities.translator.formula(law, local)


def _net_moves(reaction: Any, quantities: Quantities) -> list[tuple[Any, int, Expression]]:
    """Each species that the reaction changes, with a sign and a count. So S + I -> 2 I moves one from S to I."""
    counts: dict[str, float] = defaultdict(float)
    moves = []
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            id_ = reference.getSpecies()
            if id_ not in quantities.species:
                raise ModelError(f"{shorten(id_)} is no species of the model. Define it.", line=reference.getLine())
            species = quantities.species[id_]
            if species.getBoundaryCondition():
                continue
            if species.getConstant() or id_ in quantities.assignment_rules or id_ in quantities.rate_rules:
                message = (
                    f"A reaction changes {shorten(id_)}, which is constant or has a rule. Make it a boundary species."
                )
                raise ModelError(message, line=reference.getLine())
            count = _stoichiometry(reference, quantities)
            if isinstance(count, Number):
                counts[id_] += sign * count.value
            else:
                moves.append((species, sign, count))
    fixed = [(quantities.species[id_], 1 if net > 0 else -1, Number(abs(net))) for id_, net in counts.items() if net]
    return [*fixed, *moves]


def _stoichiometry(reference: Any, quantities: Quantities) -> Expression:
    if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
        return quantities.translator.formula(reference.getStoichiometryMath())
    if quantities.is_assigned(reference.getId()):
        return quantities.symbol(reference.getId())
    # Level 3 has no default, and files that leave it out mean 1.
    return finite(reference.getStoichiometry() / reference.getDenominator()) or ONE


def _state(species: Any, quantities: Quantities) -> str:
    return quantities.amounts.get(species.getId(), quantities.names[species.getId()])


def _flow(rate: Expression, count: Expression, species: Any, quantities: Quantities) -> Expression:
    """A reaction's rate in substance, as a change of the species' state."""
    if species.getId() not in quantities.amounts and (volume := quantities.volume(species)) != ONE:
        is_unit = quantities.is_unit_compartment(species.getCompartment())
        rate = _cancelled(rate, volume) or (rate if is_unit else call("div", rate, volume))
    if factor := species.getConversionFactor() or quantities.model.getConversionFactor():
        rate = call("mul", quantities.symbol(factor), rate)
    return quantities.translator.spend(call("mul", count, rate))


def _cancelled(product: Expression, factor: Expression) -> Expression | None:
    """The product without this factor, or None if it has none. Tools write most rates as compartment*(...)."""
    if product == factor:
        return ONE
    if isinstance(product, Call) and product.op in ("mul", "div"):
        left, right = product.args
        if rest := _cancelled(left, factor):
            return call(product.op, rest, right)
        if product.op == "mul" and (rest := _cancelled(right, factor)):
            return call("mul", left, rest)
    return None
