"""Exact derivatives of a graph: SymPy differentiates each primitive, and the chain rule runs along the graph.

Differentiating whole equations symbolically can grow without bound as definitions nest, and yields terms
such as I/N² that overflow near extinction. Along the graph, a derivative costs a small multiple of the function.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, reduce
from typing import Any

from .graph import Graph


@cache
def _partials(op: str) -> tuple[Any, ...]:
    """The derivatives of y = op(a, b) with respect to its arguments, using y itself where that saves work."""
    import sympy

    a, b, y = sympy.symbols("a b y")
    relations = {
        "div": y * b - a,
        "sqrt": y**2 - a,
        "expm1": sympy.log(1 + y) - a,
        "outbreak": sympy.log(1 - y) + a * y,
    }
    if op in relations:
        relation = relations[op]
        return tuple(sympy.factor(-relation.diff(argument) / relation.diff(y)) for argument in (a, b))
    explicit = {"add": a + b, "sub": a - b, "mul": a * b, "neg": -a, "power": a**b, "log1p": sympy.log(1 + a)}
    explicit["mod"] = a - b * sympy.Symbol("quotient")
    function = explicit[op] if op in explicit else getattr(sympy, op)(a)
    return tuple(sympy.powsimp(function.diff(argument)).xreplace({function: y}) for argument in (a, b))


def _from_sympy(graph: Graph, expression: Any, symbols: Mapping[str, int]) -> int:
    if expression.is_Number:
        return graph.const(float(expression))
    if expression.is_Symbol:
        if expression.name == "quotient":
            return graph.apply("floor", graph.apply("div", symbols["a"], symbols["b"]))
        return symbols[expression.name]
    op = {"Add": "add", "Mul": "mul", "Pow": "power"}.get(type(expression).__name__, type(expression).__name__)
    args = [_from_sympy(graph, arg, symbols) for arg in expression.args]
    return graph.apply(op, *args) if len(args) == 1 else reduce(lambda a, b: graph.apply(op, a, b), args)


def differentiate(graph: Graph, outputs: Sequence[int], direction: Mapping[int, int]) -> list[int]:
    """The derivative of `outputs` when each input node in `direction` moves at the rate of the node it maps to.

    At a kink this is the derivative of the side in force. Apply it again for higher derivatives.
    """
    rate = dict(direction)
    for node in graph.needed_for(outputs, direction):
        op, args, _ = graph.nodes[node]
        if op == "select":
            rate[node] = graph.apply(op, args[0], rate[args[1]], rate[args[2]])
        elif op == "floor" or graph.is_condition(node) or all(rate[arg] == graph.zero for arg in args):
            rate[node] = graph.zero
        else:
            symbols = {"a": args[0], "b": args[-1], "y": node}
            rate[node] = graph.total(
                graph.apply("mul", _from_sympy(graph, partial, symbols), rate[arg])
                for partial, arg in zip(_partials(op), args, strict=False)
                if rate[arg] != graph.zero
            )
    return [rate[node] for node in outputs]
