"""A model's mathematics as a graph of primitive operations, in which equal parts are stored once.

Names from the model file end here: inputs are known by kind and position only. Every kink (min, max,
abs, where, final_size) becomes a comparison and a `select`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...models import Model
from ...models.formulas.evaluate import OPERATIONS, final_size
from ...models.formulas.expression import CONDITIONS, TIME, Expression, Name, Number
from ...models.formulas.parser import parse_expression

NUMPY_OPERATIONS: dict[str, Callable[..., Any]] = {
    **OPERATIONS,
    "select": np.where,
    "power": np.power,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "outbreak": final_size,
}
_LARGEST_UNROLLED_POWER = 64
# Γ(x + 1) by Stirling's series at z = x + 9, good to about 1e-13 (Abramowitz and Stegun, 6.1.40).
_STIRLING = parse_expression(
    "exp((z - 0.5)*log(z) - z + log(2*pi)/2 + 1/(12*z) - 1/(360*z^3) + 1/(1260*z^5) - 1/(1680*z^7) + 1/(1188*z^9)"
    " - 691/(360360*z^11) - log(x + 1) - log((x + 2)*(x + 3)*(x + 4)*(x + 5)*(x + 6)*(x + 7)*(x + 8)))",
    ("x", "z"),
)


class Node(NamedTuple):
    """An operation on earlier nodes, a `const` with its value, or an `input` with its (kind, position)."""

    op: str
    args: tuple[int, ...] = ()
    detail: Any = None


class Graph:
    """Nodes are known by their index, and always come after their arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.kinds: list[frozenset[str]] = []  # the kinds of input that each node depends on
        self._index: dict[Node, int] = {}
        self.zero = self.const(0.0)
        self.one = self.const(1.0)

    def _add(self, node: Node) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
            own = frozenset(node.detail[:1] if node.op == "input" else ())
            self.kinds.append(own.union(*(self.kinds[arg] for arg in node.args)))
        return self._index[node]

    def const(self, value: float) -> int:
        return self._add(Node("const", (), float(value)))

    def input(self, kind: str, position: int = 0) -> int:
        return self._add(Node("input", (), (kind, position)))

    def inputs(self, kind: str, count: int) -> list[int]:
        return [self.input(kind, position) for position in range(count)]

    def value(self, node: int) -> float | None:
        return self.nodes[node].detail if self.nodes[node].op == "const" else None

    def is_condition(self, node: int) -> bool:
        return self.nodes[node].op in CONDITIONS

    def apply(self, op: str, *args: int) -> int:
        """The node for an operation, simplified where that is exact or more accurate."""
        values = [self.value(arg) for arg in args]
        if None not in values:
            with np.errstate(all="ignore"):
                return self.const(NUMPY_OPERATIONS[op](*map(np.float64, values)))
        simpler = self._simplify(op, args, values)
        if simpler is not None:
            return simpler
        return self._add(Node(op, tuple(sorted(args)) if op in ("add", "mul") else args))

    def _simplify(self, op: str, args: tuple[int, ...], values: Sequence[float | None]) -> int | None:
        a = args[0]
        b = args[-1]
        if op == "add" and self.zero in args:
            return b if a == self.zero else a
        if op == "sub":
            return self._difference(a, b)
        if (op == "mul" and self.zero in args) or (op == "div" and a == self.zero):
            return self.zero
        if op in ("mul", "div") and b == self.one:
            return a
        if op == "mul" and (a == self.one or -1.0 in values):
            return b if a == self.one else self.apply("neg", b if values[0] == -1.0 else a)
        if op == "neg" and self.nodes[a].op == "neg":
            return self.nodes[a].args[0]
        if op == "select" and (values[0] is not None or args[1] == args[2]):
            return args[2] if values[0] == 0 else args[1]
        if op in ("and", "or") and (values[0] is not None or values[1] is not None):
            known, other = (a, b) if values[0] is not None else (b, a)
            return other if (known == self.one) == (op == "and") else known
        if op == "log" and (small := self._offset_from_one(a)) is not None:
            return self.apply("log1p", small)
        if op == "power" and values[1] is not None:
            return self._constant_power(a, values[1])
        return None

    def _difference(self, a: int, b: int) -> int | None:
        if b == self.zero or a == b:
            return self.zero if a == b else a
        if a == self.zero:
            return self.apply("neg", b)
        # The chance of infection, 1 − exp(−x) or 1 − (1 − x)^k, would round to 0 while a disease is rare.
        if self.one in (a, b) and (less_one := self._less_one(b if a == self.one else a)) is not None:
            return self.apply("neg", less_one) if a == self.one else less_one
        return None

    def _less_one(self, node: int) -> int | None:
        op, args, _ = self.nodes[node]
        if op == "exp":
            return self.apply("expm1", args[0])
        if op == "power" and (small := self._offset_from_one(args[0])) is not None:
            near = self.apply("expm1", self.apply("mul", args[1], self.apply("log1p", small)))
            # Both sides are the same function, so this select is no kink.
            valid = self._add(Node("gt", (args[0], self.zero), "smooth"))
            return self.apply("select", valid, near, self._add(Node("sub", (node, self.one))))
        return None

    def _offset_from_one(self, node: int) -> int | None:
        op, args, _ = self.nodes[node]
        if op == "add" and self.one in args:
            return args[1] if args[0] == self.one else args[0]
        return self.apply("neg", args[1]) if op == "sub" and args[0] == self.one else None

    def _constant_power(self, base: int, power: float) -> int | None:
        if power == 0.5:
            return self.apply("sqrt", base)
        if not abs(power) <= _LARGEST_UNROLLED_POWER or power != int(power):
            return None
        if power > 3 and self._offset_from_one(base) is not None:
            return None  # kept whole for `_less_one`
        if power < 0:
            return self.apply("div", self.one, self.apply("power", base, self.const(-power)))
        if power == 0:
            return self.one
        half = self.apply("power", base, self.const(power // 2))
        return self.apply("mul", self.apply("mul", half, half), base if power % 2 else self.one)

    def total(self, terms: Iterable[int]) -> int:
        return reduce(lambda a, b: self.apply("add", a, b), terms, self.zero)

    def needed_for(self, outputs: Iterable[int], given: Iterable[int] = ()) -> list[int]:
        """The nodes to compute for `outputs`, in order, when the `given` ones are at hand."""
        stop = set(given)
        found = set()
        pending = list(outputs)
        while pending:
            node = pending.pop()
            if node not in found and node not in stop:
                found.add(node)
                pending.extend(self.nodes[node].args)
        return sorted(found)

    def substitute(self, outputs: Sequence[int], replacements: Mapping[int, int]) -> list[int]:
        """`outputs` with some nodes replaced by others."""
        new = dict(replacements)
        for node in self.needed_for(outputs, replacements):
            op, args, detail = self.nodes[node]
            moved = tuple(new[arg] for arg in args)
            if moved == args:
                new[node] = node
            elif detail and any(self.value(arg) is None for arg in moved):
                new[node] = self._add(Node(op, moved, detail))
            else:
                new[node] = self.apply(op, *moved)
        return [new[node] for node in outputs]

    def lower(self, expression: Expression, names: Mapping[str, int]) -> int:
        """The node for an expression tree, as a number."""
        return self._number(self._lower(expression, names))

    def _number(self, node: int) -> int:
        return self.apply("select", node, self.one, self.zero) if self.is_condition(node) else node

    def _condition(self, node: int) -> int:
        op, args, _ = self.nodes[node]
        if op == "select" and args[1:] == (self.one, self.zero):
            return args[0]
        return node if self.is_condition(node) else self.apply("ne", node, self.zero)

    def _lower(self, expression: Expression, names: Mapping[str, int]) -> int:
        if isinstance(expression, Number):
            return self.const(expression.value)
        if isinstance(expression, Name):
            return names[expression.name]
        op = expression.op
        raw = [self._lower(arg, names) for arg in expression.args]
        if op in ("and", "or", "not"):
            return self.apply(op, *map(self._condition, raw))
        args = [self._number(arg) for arg in raw]
        if op == "where":
            return self.apply("select", self._condition(raw[0]), *args[1:])
        if op in ("min", "max"):
            return reduce(lambda a, b: self.extreme(op, a, b), args)
        if op == "abs":
            return self.apply("select", self.apply("lt", args[0], self.zero), self.apply("neg", args[0]), args[0])
        if op == "final_size":
            return self.apply("select", self.apply("le", args[0], self.one), self.zero, self.apply("outbreak", args[0]))
        if op == "factorial" and self.value(args[0]) is None:
            return self._factorial(args[0])
        if op == "cycle":
            phase = self.apply("mod", self.apply("floor", args[0]), self.const(len(args) - 1))
            chosen = args[-1]
            for position, value in enumerate(args[1:-1]):
                chosen = self.apply("select", self.apply("eq", phase, self.const(position)), value, chosen)
            return chosen
        return self.apply("power" if op == "pow" else op, *args)

    def _factorial(self, x: int) -> int:
        """The series, less its error at the whole number below, so that it is exact there and keeps its slope."""

        def series(node: int) -> int:
            return self._lower(_STIRLING, {"x": node, "z": self.apply("add", node, self.const(9))})

        below = series(self.apply("floor", self.extreme("max", x, self.zero)))
        rounded = self.apply("floor", self.apply("add", below, self.const(0.5)))
        return self.apply("add", series(x), self.apply("sub", rounded, below))

    def extreme(self, op: str, a: int, b: int) -> int:
        """The `min` or `max` of two nodes."""
        return self.apply("select", self.apply("lt", *((b, a) if op == "min" else (a, b))), b, a)


def model_nodes(graph: Graph, model: Model) -> dict[str, int]:
    """A node for each name of a model, on inputs of the kinds parameter, state, time and coupling."""
    names = {TIME: graph.input("time")}
    couplings = model.network.couplings if model.network else {}
    for kind, table in (("parameter", model.parameters), ("state", model.states), ("coupling", couplings)):
        names.update(zip(table, graph.inputs(kind, len(table)), strict=True))
    for name in model.order:
        if name in model.definitions:
            names[name] = graph.lower(model.definitions[name].expression, names)
    return names
