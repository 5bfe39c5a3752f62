"""R₀ as a formula, where a bounded amount of algebra finds one.

SymPy's objects are built from the expression graph and turned back into a tree, so no text reaches its parsers.
"""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....models import Model
from ....models.formulas.expression import Call, Expression, Name, Number, count_operations, names_in, signed_sum
from ...dynamics.kinds import kind_of
from ...kernels.graph import Graph
from .terms import Terms

_MOST_CALLS = 600_000  # about a second; a clock would make the answer depend on the machine's load
_CALLS_PER_LOOK = 500
_MOST_NODES = 1500
_MOST_OPERATIONS = 150  # a longer formula tells a reader nothing
_LARGEST_POWER = 12  # beyond it, one multiplication of polynomials could outlast the limit on work
_LARGEST_DENOMINATOR = 10_000  # of a number that is written as a fraction
_AGREEMENT = 1e-7  # relative
_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "atan")


class _NoFormula(BaseException):
    """It is no Exception, so that no handler inside SymPy takes it for one of its own."""


@contextmanager
def _work_limit() -> Iterator[None]:
    """SymPy cannot be asked to stop, so this thread's calls are counted, and one of them raises."""
    calls = 0

    def look(frame: Any, event: str, _: Any) -> None:
        nonlocal calls
        calls += 1
        is_importing = frame.f_code.co_name == "<module>" or "importlib" in frame.f_code.co_filename
        if calls > _MOST_CALLS and calls % _CALLS_PER_LOOK == 0 and not is_importing:
            raise _NoFormula

    previous = sys.gettrace()
    sys.settrace(look)
    try:
        yield
    finally:
        sys.settrace(previous)


class _Algebra:
    """A model's graph in SymPy, without infection. Each kink keeps the side that holds at the disease-free state."""

    def __init__(self, model: Model, terms: Terms, healthy: np.ndarray):
        import sympy

        self.sympy = sympy
        self.model = model
        self.terms = terms
        self.symbols = {name: sympy.Symbol(name) for name in (*model.parameters, *model.states)}
        numbers = {**model.params, **dict(zip(terms.healthy_names, healthy.tolist(), strict=True))}
        self.numbers = {self.symbols[name]: sympy.Float(value) for name, value in numbers.items()}
        self._point = np.array(list(model.params.values())), terms.states(healthy), 0.0
        self._known: dict[int, Any] = {}

    def matrix(self, block: Any) -> Any:
        """A block's formulas in the first column, and their derivatives in the others."""
        graph = self.terms.graph
        needed = graph.needed_for(block.nodes.ravel().tolist())
        if len(needed) > _MOST_NODES:
            raise _NoFormula
        values = block.interpreted.values(*self._point)
        for node in needed:
            if node not in self._known and not graph.is_condition(node):
                self._known[node] = self._converted(graph, node, values)
        return self.sympy.Matrix(*block.nodes.shape, [self._known[node] for node in block.nodes.ravel().tolist()])

    def _converted(self, graph: Graph, node: int, values: Mapping[int, Any]) -> Any:
        sympy = self.sympy
        op, args, detail = graph.nodes[node]
        if op == "const":
            return self.number(detail)
        if op == "input":
            kind, position = detail
            if kind == "time":
                return sympy.S.Zero
            name = list(self.model.states if kind == "state" else self.model.parameters)[position]
            return sympy.S.Zero if name in self.model.infected else self.symbols[name]
        if op == "select":
            return self._known[args[1] if values[args[0]] else args[2]]
        parts = [self._known[arg] for arg in args]
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*parts)
        if op in _FUNCTIONS:
            return getattr(sympy, op)(*parts)
        if op == "power" and not (parts[1].is_Number and abs(parts[1]) > _LARGEST_POWER and parts[0] not in (0, 1)):
            return parts[0] ** parts[1]
        if op == "expm1":
            return sympy.exp(parts[0]) - 1
        if op == "log1p":
            return sympy.log(1 + parts[0])
        return self.number(float(values[node])) if all(part.is_Number for part in parts) else sympy.nan

    def number(self, value: float) -> Any:
        if not math.isfinite(value):
            return self.sympy.nan
        simple = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        exact = simple if math.isclose(simple, value, rel_tol=1e-12) else Fraction(f"{value:.15g}")
        return self.sympy.Rational(exact.numerator, exact.denominator)

    def value(self, expression: Any) -> float:
        number = expression.xreplace(self.numbers)
        return float(number) if number.is_real else math.nan

    def vanishes(self, expression: Any) -> bool:
        """Whether it is 0 at the disease-free state."""
        parts = [self.value(part) for part in self.sympy.Add.make_args(expression)]
        return abs(sum(parts)) <= _AGREEMENT * sum(map(abs, parts))


def _disease_free(algebra: _Algebra) -> dict[Any, Any]:
    """Formulas for those healthy states that can be eliminated one by one. The others keep their names."""
    sympy = algebra.sympy
    terms = algebra.terms
    unknowns = [algebra.symbols[name] for name in terms.healthy_names]
    changes = list(algebra.matrix(terms.healthy)[:, 0]) if unknowns else []
    if not terms.is_continuous:
        changes = [following - state for following, state in zip(changes, unknowns, strict=True)]
    solved: dict[Any, Any] = {}

    def eliminate(equation: Any) -> None:
        numerator = sympy.together(equation.xreplace(solved)).as_numer_denom()[0]
        for factor in sympy.Mul.make_args(sympy.factor(numerator)):
            for state in unknowns:
                slope = factor.diff(state)
                if not slope.has(state) and algebra.vanishes(factor) and not algebra.vanishes(slope):
                    root = sympy.factor(-factor.xreplace({state: 0}) / slope)
                    solved.update({known: each.xreplace({state: root}) for known, each in solved.items()})
                    solved[state] = root
                    return

    for change in sorted(changes, key=lambda change: len(change.free_symbols.intersection(unknowns))):
        eliminate(change)
    free = [state for state in unknowns if state not in solved]
    if len(free) == 1 and sympy.cancel(sum(changes)) == 0:
        eliminate(sum(unknowns) - _total(algebra, unknowns))
    for state, change in zip(unknowns, changes, strict=True):
        is_left_alone = change.xreplace(solved) == 0 and not any(each.has(state) for each in solved.values())
        if state not in solved and is_left_alone:
            eliminate(state - _total(algebra, [state]))
    return solved


def _total(algebra: _Algebra, states: list[Any]) -> Any:
    """The sum of states that only the start decides: a parameter of that value, such as N, or else the number."""
    model = algebra.model
    total = algebra.value(sum(states))
    in_starts = set().union(*(model.inputs_of(state.expression) for state in model.states.values()))
    for name in sorted(model.parameters, key=lambda name: name not in in_starts):
        if math.isclose(model.params[name], total, rel_tol=1e-12) and (name in in_starts or total > 1):
            return algebra.symbols[name]
    return algebra.number(total)


def _radius(algebra: _Algebra, matrix: Any) -> Any:
    """The leading eigenvalue of an irreducible matrix that has rank 1, is one loop, or has two rows."""
    sympy = algebra.sympy
    size = matrix.rows
    entries = [entry for entry in matrix if entry != 0]
    if size > 1 and len(entries) == size:
        return sympy.Pow(sympy.factor(sympy.Mul(*entries)), sympy.Rational(1, size), evaluate=False)
    minors = (matrix[0, 0] * matrix[i, j] - matrix[i, 0] * matrix[0, j] for i in range(1, size) for j in range(1, size))
    if len(entries) == size**2 and all(algebra.vanishes(minor) and sympy.cancel(minor) == 0 for minor in minors):
        return sympy.factor(matrix.trace())
    if size == 2:
        first, across, back, second = matrix
        root = sympy.Pow((first - second) ** 2 + 4 * across * back, sympy.S.Half, evaluate=False)
        return sympy.Mul(sympy.S.Half, first + second + root, evaluate=False)
    if size == 1:
        return matrix[0, 0]
    raise _NoFormula


def _next_generation(algebra: _Algebra) -> Expression:
    sympy = algebra.sympy
    terms = algebra.terms
    state = _disease_free(algebra)
    infections = algebra.matrix(terms.infections)[:, 1:]
    transfers = (algebra.matrix(terms.infected)[:, 1:] - infections).xreplace(state).applyfunc(sympy.factor)
    infections = infections.xreplace(state).applyfunc(sympy.factor)
    leaving = -transfers if terms.is_continuous else sympy.eye(transfers.rows) - transfers
    if leaving.has(sympy.nan, sympy.zoo) or infections.has(sympy.nan, sympy.zoo):
        raise _NoFormula
    # Each state's whole rate of leaving stays one factor, as papers print it. That also spares most of the algebra.
    sums = {}
    for k in range(leaving.rows):
        if not leaving[k, k].is_Atom:
            whole = sympy.Dummy()
            algebra.numbers[whole] = sympy.Float(algebra.value(leaving[k, k]))
            sums[whole] = leaving[k, k]
            leaving[k, k] = whole
    # Only the states that people enter on infection matter (Diekmann, Heesterbeek and Roberts, 2010).
    entered = [row for row in range(infections.rows) if any(infections[row, :])]
    stays = leaving.LUsolve(sympy.eye(leaving.rows)[:, entered])
    matrix = (infections[entered, :] * stays).applyfunc(sympy.factor)
    count, labels = connected_components(np.array(matrix.tolist()) != 0, connection="strong")
    groups = (np.flatnonzero(labels == label).tolist() for label in range(count))
    radii = [radius for group in groups if (radius := _radius(algebra, matrix[group, group])) != 0]
    trees = tuple(dict.fromkeys(_tree(algebra, radius.xreplace(sums)) for radius in radii)) or (Number(0.0),)
    return trees[0] if len(trees) == 1 else Call("max", trees)


def _tree(algebra: _Algebra, expression: Any) -> Expression:
    if expression.is_Symbol:
        return Name(expression.name)
    if expression.is_Add:
        terms = [(-1, -term) if term.as_coeff_Mul()[0] < 0 else (1, term) for term in expression.as_ordered_terms()]
        return signed_sum([(sign, _tree(algebra, term)) for sign, term in sorted(terms, key=lambda term: -term[0])])
    if expression.is_Mul or (expression.is_Pow and expression.exp.is_negative):
        return _quotient(algebra, expression)
    if expression.is_Pow:
        is_root = 2 * expression.exp == 1
        return (
            Call("sqrt", (_tree(algebra, expression.base),))
            if is_root
            else Call("pow", tuple(_tree(algebra, arg) for arg in expression.args))
        )
    if expression.is_number and expression.is_real:
        return Number(float(expression))
    if type(expression).__name__ in _FUNCTIONS:
        return Call(type(expression).__name__, tuple(_tree(algebra, arg) for arg in expression.args))
    raise _NoFormula


def _quotient(algebra: _Algebra, expression: Any) -> Expression:
    """A product as one fraction. Each difference is turned so that it is positive, as 1 − p is."""
    coefficient, factors = expression.as_coeff_mul()
    above = [factor for factor in factors if not (factor.is_Pow and factor.exp.is_negative)]
    below = [factor.base**-factor.exp for factor in factors if factor not in above]
    for side in (above, below):
        for k, factor in enumerate(side):
            if factor.is_Add and algebra.value(factor) < 0:
                side[k] = -factor
                coefficient = -coefficient
    numerator = abs(coefficient.p)
    denominator = coefficient.q
    if denominator > _LARGEST_DENOMINATOR:
        numerator = numerator / denominator
        denominator = 1

    def product(number: float, side: list[Any]) -> Expression:
        parts = [_tree(algebra, factor) for factor in sorted(side, key=lambda factor: bool(factor.is_Add))]
        if number != 1 or not parts:
            parts.insert(0, Number(float(number)))
        return reduce(lambda left, right: Call("mul", (left, right)), parts)

    tree = product(numerator, above)
    if below or denominator != 1:
        tree = Call("div", (tree, product(denominator, below)))
    return Call("neg", (tree,)) if coefficient < 0 else tree


def find_formula(model: Model, terms: Terms, healthy: np.ndarray, value: float) -> Expression | None:
    """R₀ in the parameters, and in any healthy states for whose disease-free values there is no formula.

    It is given only if it reproduces `value`. A forced model has none.
    """
    if kind_of(model).is_forced or not math.isfinite(value):
        return None
    algebra = _Algebra(model.without_counters(), terms, healthy)
    try:
        with _work_limit():
            formula = _next_generation(algebra)
    except (_NoFormula, ArithmeticError, RecursionError, TypeError, ValueError, algebra.sympy.PolynomialError):
        return None
    if count_operations(formula) > _MOST_OPERATIONS or not names_in(formula):
        return None
    given = dict(zip(terms.healthy_names, healthy, strict=True))
    return formula if math.isclose(model.evaluate(formula, given), value, rel_tol=_AGREEMENT) else None
