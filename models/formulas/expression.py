"""The tree that every expression of a model is parsed to. Nothing else of a model's text is kept as mathematics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

TIME = "t"
COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
CONDITIONS = frozenset({*COMPARISONS.values(), "and", "or", "not"})

# A model of format 1 may use these as names of its own, and then cannot call them.
_UNRESERVED = ("atan", "factorial")
# The least and the most arguments of each function; None allows any number.
FUNCTIONS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "abs", "floor", "final_size"), (1, 1)),
    **dict.fromkeys(_UNRESERVED, (1, 1)),
    "min": (2, None),
    "max": (2, None),
    "mod": (2, 2),
    "where": (3, 3),
    "cycle": (2, None),
}
RESERVED = frozenset({*FUNCTIONS, TIME, "pi", "and", "or", "not"}).difference(_UNRESERVED)


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """An operator (add, sub, mul, div, pow, neg, a comparison, and, or, not), a function, or the constant pi."""

    op: str
    args: tuple[Expression, ...]


Expression = Number | Name | Call


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node of the tree."""
    pending = [expression]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Call):
            pending.extend(reversed(node.args))


def names_in(expression: Expression) -> list[str]:
    """The names that an expression uses, once each, from left to right."""
    return list(dict.fromkeys(node.name for node in walk(expression) if isinstance(node, Name)))


def count_operations(expression: Expression) -> int:
    return sum(max(1, len(node.args) - 1) for node in walk(expression) if isinstance(node, Call))


def is_condition(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.op in CONDITIONS


def signed_terms(expression: Expression, sign: int = 1) -> list[tuple[int, Expression]]:
    """The terms of a sum from left to right, each with 1 if it is added and -1 if it is subtracted."""
    if isinstance(expression, Call) and expression.op == "neg":
        return signed_terms(expression.args[0], -sign)
    if isinstance(expression, Call) and expression.op in ("add", "sub"):
        left, right = expression.args
        return signed_terms(left, sign) + signed_terms(right, sign if expression.op == "add" else -sign)
    return [(sign, expression)]


def signed_sum(terms: Sequence[tuple[int, Expression]]) -> Expression:
    """The sum of one or more terms, each with its sign as in `signed_terms`."""
    sign, total = terms[0]
    if sign < 0:
        total = Call("neg", (total,))
    for sign, term in terms[1:]:
        total = Call("add" if sign > 0 else "sub", (total, term))
    return total


def depth_of(expression: Expression) -> int:
    """The most operations that lie inside one another."""
    depth = 0
    level = [expression]
    while calls := [node for node in level if isinstance(node, Call)]:
        level = [arg for call in calls for arg in call.args]
        depth += 1
    return depth
