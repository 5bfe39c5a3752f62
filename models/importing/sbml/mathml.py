"""libSBML's trees of MathML as expression trees, with the file's own functions written in."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from itertools import pairwise
from typing import Any

from ...errors import ModelError, shorten
from ...formulas.expression import TIME, Call, Expression, Name, Number, walk
from ...formulas.parser import delay_refusal
from ...limits import MAX_THEORY_OPERATIONS
from .document import unsupported

ZERO = Number(0.0)
ONE = Number(1.0)
_TWO = Number(2.0)
_AVOGADRO = 6.02214179e23  # as level 3 fixes it


def call(op: str, *args: Expression) -> Expression:
    """An operation, without a factor or a divisor of 1."""
    if op == "mul" and ONE in args:
        return args[1] if args[0] == ONE else args[0]
    return args[0] if op == "div" and args[1] == ONE else Call(op, args)


def _chain(op: str, empty: Expression) -> Callable[..., Expression]:
    return lambda *args: reduce(lambda left, right: call(op, left, right), args) if args else empty


def _relation(op: str) -> Callable[..., Expression]:
    return lambda *args: _chain("and", _TRUE)(*(call(op, left, right) for left, right in pairwise(args)))


def _exponentials(op: str, x: Expression) -> Expression:
    """sinh for "sub", and cosh for "add"."""
    return call("div", call(op, call("exp", x), call("exp", call("neg", x))), _TWO)


def _area(op: str, x: Expression) -> Expression:
    """arcsinh for "add", and arccosh for "sub"."""
    return call("log", call("add", x, call("sqrt", call(op, call("pow", x, _TWO), ONE))))


def _area_tanh(x: Expression) -> Expression:
    return call("div", call("log", call("div", call("add", ONE, x), call("sub", ONE, x))), _TWO)


def _arcsine(x: Expression) -> Expression:
    """By the tangent of half the angle, which is finite at ±1."""
    cosine = call("sqrt", call("sub", ONE, call("pow", x, _TWO)))
    return call("mul", _TWO, call("atan", call("div", x, call("add", ONE, cosine))))


def _arccosine(x: Expression) -> Expression:
    return call("sub", call("div", call("pi"), _TWO), _arcsine(x))


def _ceiling(x: Expression) -> Expression:
    return call("neg", call("floor", call("neg", x)))


def _quotient(a: Expression, b: Expression) -> Expression:
    ratio = call("div", a, b)
    return call("where", call("lt", ratio, ZERO), _ceiling(ratio), call("floor", ratio))


def _root(*args: Expression) -> Expression:
    if len(args) == 1 or args[0] == _TWO:
        return call("sqrt", args[-1])
    degree, radicand = args
    return call("pow", radicand, call("div", ONE, degree))


def _piecewise(*args: Expression) -> Expression:
    """Where no piece applies SBML leaves the value undefined, and it is 0 here."""
    result = args[-1] if len(args) % 2 else ZERO
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = call("where", test, value, result)
    return result


def _exclusive_or(*args: Expression) -> Expression:
    return reduce(lambda left, right: call("ne", call("not", left), call("not", right)), args) if args else _FALSE


def _inverse(x: Expression) -> Expression:
    return call("div", ONE, x)


_TRUE = Call("eq", (ONE, ONE))
_FALSE = Call("eq", (ZERO, ONE))
# By libSBML's name for each kind of node.
_OPERATORS: dict[str, Callable[..., Expression]] = {
    "CONSTANT_E": lambda: call("exp", ONE),
    "CONSTANT_PI": lambda: call("pi"),
    "CONSTANT_TRUE": lambda: _TRUE,
    "CONSTANT_FALSE": lambda: _FALSE,
    "NAME_AVOGADRO": lambda: Number(_AVOGADRO),
    "NAME_TIME": lambda: Name(TIME),
    "PLUS": _chain("add", ZERO),
    "TIMES": _chain("mul", ONE),
    "MINUS": lambda a, b=None: call("neg", a) if b is None else call("sub", a, b),
    "DIVIDE": lambda a, b: call("div", a, b),
    "POWER": lambda a, b: call("pow", a, b),
    "FUNCTION_POWER": lambda a, b: call("pow", a, b),
    "FUNCTION_ROOT": _root,
    "FUNCTION_ABS": lambda x: call("abs", x),
    "FUNCTION_EXP": lambda x: call("exp", x),
    "FUNCTION_LN": lambda x: call("log", x),
    "FUNCTION_LOG": lambda base, x: call("div", call("log", x), call("log", base)),
    "FUNCTION_FLOOR": lambda x: call("floor", x),
    "FUNCTION_FACTORIAL": lambda x: call("factorial", x),
    "FUNCTION_CEILING": _ceiling,
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: call("sub", a, call("mul", b, _quotient(a, b))),
    "FUNCTION_MIN": lambda first, *rest: call("min", first, *rest) if rest else first,
    "FUNCTION_MAX": lambda first, *rest: call("max", first, *rest) if rest else first,
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_SIN": lambda x: call("sin", x),
    "FUNCTION_COS": lambda x: call("cos", x),
    "FUNCTION_TAN": lambda x: call("tan", x),
    "FUNCTION_CSC": lambda x: _inverse(call("sin", x)),
    "FUNCTION_SEC": lambda x: _inverse(call("cos", x)),
    "FUNCTION_COT": lambda x: _inverse(call("tan", x)),
    "FUNCTION_ARCSIN": _arcsine,
    "FUNCTION_ARCCOS": _arccosine,
    "FUNCTION_ARCTAN": lambda x: call("atan", x),
    "FUNCTION_ARCCSC": lambda x: _arcsine(_inverse(x)),
    "FUNCTION_ARCSEC": lambda x: _arccosine(_inverse(x)),
    "FUNCTION_ARCCOT": lambda x: call("atan", _inverse(x)),
    "FUNCTION_SINH": lambda x: _exponentials("sub", x),
    "FUNCTION_COSH": lambda x: _exponentials("add", x),
    "FUNCTION_TANH": lambda x: call("tanh", x),
    "FUNCTION_CSCH": lambda x: _inverse(_exponentials("sub", x)),
    "FUNCTION_SECH": lambda x: _inverse(_exponentials("add", x)),
    "FUNCTION_COTH": lambda x: _inverse(call("tanh", x)),
    "FUNCTION_ARCSINH": lambda x: _area("add", x),
    "FUNCTION_ARCCOSH": lambda x: _area("sub", x),
    "FUNCTION_ARCTANH": _area_tanh,
    "FUNCTION_ARCCSCH": lambda x: _area("add", _inverse(x)),
    "FUNCTION_ARCSECH": lambda x: _area("sub", _inverse(x)),
    "FUNCTION_ARCCOTH": lambda x: _area_tanh(_inverse(x)),
    "LOGICAL_AND": _chain("and", _TRUE),
    "LOGICAL_OR": _chain("or", _FALSE),
    "LOGICAL_XOR": _exclusive_or,
    "LOGICAL_NOT": lambda x: call("not", x),
    "LOGICAL_IMPLIES": lambda a, b: call("or", call("not", a), b),
    "RELATIONAL_EQ": _relation("eq"),
    "RELATIONAL_NEQ": _relation("ne"),
    "RELATIONAL_LT": _relation("lt"),
    "RELATIONAL_LEQ": _relation("le"),
    "RELATIONAL_GT": _relation("gt"),
    "RELATIONAL_GEQ": _relation("ge"),
}


@cache
def _kinds() -> dict[int, str]:
    import libsbml

    return {getattr(libsbml, name): name.removeprefix("AST_") for name in dir(libsbml) if name.startswith("AST_")}


class Translator:
    """Translates the formulas of one file, within one allowance of nodes for them all.

    `symbol` gives the expression for an id of the model, and `rate_of` that for its rate of change.
    """

    def __init__(
        self, functions: Mapping[str, Any], symbol: Callable[[str], Expression], rate_of: Callable[[str], Expression]
    ):
        self.functions = functions
        self.symbol = symbol
        self.rate_of = rate_of
        self._allowance = 5 * MAX_THEORY_OPERATIONS  # far above any model that will pass the limit on operations

    def spend(self, expression: Expression) -> Expression:
        """Count a tree's nodes. Shared parts count each time, as they will when it is written out."""
        for _ in walk(expression):
            self._allowance -= 1
            if self._allowance < 0:
                raise ModelError("With its functions written out, the model is too large. Simplify it.")
        return expression

    def formula(self, element: Any, local: Mapping[str, Expression] | None = None) -> Expression:
        """The math of an SBML element, in which the `local` ids hide the model's."""
        try:
            return self.spend(self._translate(element.getMath(), local or {}))
        except ModelError as error:
            error.line = error.line or element.getLine()
            raise

    def _translate(self, node: Any, local: Mapping[str, Expression]) -> Expression:
        self.spend(ZERO)
        kind = _kinds().get(node.getType(), "UNKNOWN")
        name = node.getName() or kind
        children = [node.getChild(index) for index in range(node.getNumChildren())]
        if node.isNumber():
            return _number(node.getValue())
        if kind == "NAME":
            return local[name] if name in local else self.symbol(name)
        if kind == "FUNCTION_DELAY":
            raise delay_refusal(shorten(children[0].getName() or "I") if children else "I")
        if kind == "FUNCTION_RATE_OF" or (kind == "FUNCTION" and self._is_rate_of(name)):
            return self._rate([self._translate(child, local) for child in children])
        args = [self._translate(child, local) for child in children]
        if kind == "FUNCTION":
            return self._apply(name, args)
        try:
            if kind in _OPERATORS:
                return _OPERATORS[kind](*args)
        except (TypeError, ValueError):
            raise ModelError(f"{name.lower()} has the wrong arguments here. Mend the formula.") from None
        raise unsupported(f"the function {shorten(name)}", "Write the formula without it.")

    def _is_rate_of(self, name: str) -> bool:
        """Before level 3 version 2, tools wrote rateOf as a function whose body is NaN."""
        body = self.functions[name].getBody() if name == "rateOf" and name in self.functions else None
        return body is not None and body.isNaN()

    def _rate(self, args: list[Expression]) -> Expression:
        if len(args) != 1 or not isinstance(args[0], Name):
            raise ModelError("rateOf takes the id of one quantity. Mend the formula.")
        return self.rate_of(args[0].name)

    def _apply(self, name: str, args: list[Expression]) -> Expression:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f"The function {shorten(name)} is not defined. Add its definition.")
        if function.getNumArguments() != len(args):
            raise ModelError(f"{shorten(name)} takes {function.getNumArguments()} arguments, and has {len(args)} here.")
        if function.getBody().isNaN():
            raise unsupported(f"the function {shorten(name)}, which only an annotation defines", "Give it a formula.")
        bound = {function.getArgument(index).getName(): arg for index, arg in enumerate(args)}
        return self.spend(self._translate(function.getBody(), bound))


def _number(value: float) -> Number:
    if not math.isfinite(value):
        raise unsupported(f"the number {value}", "Give a finite number.")
    return Number(float(value))
