"""Values at t = 0. SBML's initial assignments hold at the start only, while a parameter's formula holds throughout."""

from __future__ import annotations

from collections.abc import Iterable

from ...errors import ModelError
from ...formulas.evaluate import evaluate
from ...formulas.expression import TIME, Call, Expression, Name, names_in
from .mathml import ZERO
from .quantities import Quantities, SbmlQuantity


class Start:
    def __init__(self, quantities: Quantities):
        self.quantities = quantities
        self.table = quantities.table
        self._changes = {TIME: True} | {quantities.names[id_]: True for id_ in quantities.set_by_events}
        self._values = {TIME: 0.0}
        self._copies: dict[str, Expression] = {TIME: ZERO}

    def formula_of(self, name: str) -> Expression:
        quantity = self.table[name]
        if quantity.formula is None:
            raise ModelError(f"{name} has no finite value in the SBML file. Give it one.", line=quantity.line)
        return quantity.formula

    def changes(self, expression: Expression) -> bool:
        """Whether an expression can change after the start."""
        for name in names_in(expression):
            if name not in self._changes:
                role = self.table[name].role
                self._changes[name] = role == "states" or (
                    role == "definitions" and self.changes(self.formula_of(name))
                )
        return any(self._changes[name] for name in names_in(expression))

    def moves(self, expression: Expression) -> bool:
        """Whether an expression can change between events too."""
        has_time = TIME in names_in(expression)
        return has_time or any(self.table[name].role != "parameters" for name in self.reads([expression]))

    def reads(self, expressions: Iterable[Expression]) -> set[str]:
        """The names that these expressions use, directly or through definitions."""
        names: set[str] = set()
        pending = list(expressions)
        while pending:
            for name in set(names_in(pending.pop())) - names - {TIME}:
                names.add(name)
                formula = self.table[name].formula
                if self.table[name].role == "definitions" and formula is not None:
                    pending.append(formula)
        return names

    def value(self, expression: Expression) -> float:
        for name in names_in(expression):
            if name not in self._values:
                self._values[name] = self.value(self.formula_of(name))
        return float(evaluate(expression, self._values))

    def freeze_parameters(self) -> None:
        """Where a parameter's formula uses an x that changes, have it use a new parameter x_0, at which x starts."""
        for quantity in list(self.table.values()):
            if quantity.role == "parameters" and quantity.formula is not None:
                quantity.formula = self._frozen(quantity.formula)

    def _frozen(self, expression: Expression) -> Expression:
        if isinstance(expression, Call):
            return Call(expression.op, tuple(map(self._frozen, expression.args)))
        if not isinstance(expression, Name) or not self.changes(expression):
            return expression
        name = expression.name
        if name not in self._copies:
            copy = SbmlQuantity("parameters", self._frozen(self.formula_of(name)), about=f"{name} at the start")
            self._copies[name] = Name(self.quantities.add(f"{name}_0", copy))
            if self.table[name].role != "definitions":
                self.table[name].formula = self._copies[name]
        return self._copies[name]
