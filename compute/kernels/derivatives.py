"""Exact derivatives of a graph: each primitive has its own, and the chain rule runs along the graph.

Differentiating whole equations symbolically can grow without bound as definitions nest, and yields terms
such as I/N² that overflow near extinction. Along the graph, a derivative costs a small multiple of the function.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

from ...models.formulas.expression import Expression
from ...models.formulas.parser import parse_expression
from .graph import Graph

# The derivatives of y = op(a, b) with respect to a, and to any b. They use y itself where that saves work. SymPy would
# give the same, but loading it takes each process half a second.
_PARTIALS = {
    "add": ("1", "1"),
    "sub": ("1", "-1"),
    "mul": ("b", "a"),
    "div": ("1/b", "-y*(1/b)"),
    "neg": ("-1",),
    "mod": ("1", "-floor(a/b)"),
    "power": ("b*a^(b - 1)", "y*log(a)"),
    "sqrt": ("0.5*(1/y)",),
    "exp": ("y",),
    "expm1": ("y + 1",),
    "log": ("1/a",),
    "log1p": ("1/(a + 1)",),
    "sin": ("cos(a)",),
    "cos": ("-sin(a)",),
    "tan": ("y^2 + 1",),
    "atan": ("1/(a^2 + 1)",),
    "tanh": ("1 - y^2",),
    "outbreak": ("y*(1 - y)/(a*y - a + 1)",),  # from the final size equation, 1 − y = exp(−a·y)
}


@cache
def _partials(op: str) -> list[Expression]:
    return [parse_expression(text, ("a", "b", "y")) for text in _PARTIALS[op]]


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
                graph.apply("mul", graph.lower(partial, symbols), rate[arg])
                for partial, arg in zip(_partials(op), args, strict=True)
                if rate[arg] != graph.zero
            )
    return [rate[node] for node in outputs]
