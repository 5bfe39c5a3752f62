"""Interval arithmetic on the expression graph: nodes that bound a formula while some inputs range over intervals.

The bounds hold to rounding for any formula, however it jumps or however narrow its peaks, and tighten as the
intervals shrink (Moore, Interval Analysis, 1966).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from ..graph import Graph

# Each rising function, and the least argument that it takes.
_RISING = {"exp": None, "expm1": None, "tanh": None, "floor": None, "sqrt": 0.0, "log": 0.0, "log1p": -1.0}
_RISING |= {"atan": None, "outbreak": 1 + 1e-9}
_CRESTS = {"sin": math.pi / 2, "cos": 0.0}


class Interval(NamedTuple):
    """Two nodes. For a condition they are whether it surely holds, and whether it may."""

    low: int
    high: int


def bounds(graph: Graph, outputs: Sequence[int], ranging: Mapping[int, Interval]) -> list[Interval]:
    """An interval for each of the `outputs`, given one for each input that is `ranging`."""
    rules = _Rules(graph)
    known = dict(ranging)
    for node in graph.needed_for(outputs, ranging):
        op, args, _ = graph.nodes[node]
        is_fixed = all(known[arg] == (arg, arg) for arg in args)
        known[node] = Interval(node, node) if is_fixed else rules.apply(op, [known[arg] for arg in args])
        if op == "mul" and args[0] == args[1] and not is_fixed:  # a square
            known[node] = Interval(graph.extreme("max", known[node].low, graph.zero), known[node].high)
    return [known[node] for node in outputs]


class _Rules:
    def __init__(self, graph: Graph):
        self.graph = graph
        self.everything = Interval(graph.const(-math.inf), graph.const(math.inf))

    def apply(self, op: str, args: Sequence[Interval]) -> Interval:
        node = self.graph.apply
        a = args[0]
        b = args[-1]
        if op in _RISING:
            return self._rising(op, a)
        if op in _CRESTS:
            return self._wave(op, a)
        match op:
            case "add" | "and" | "or":
                return Interval(node(op, a.low, b.low), node(op, a.high, b.high))
            case "neg" | "not":
                return Interval(node(op, a.high), node(op, a.low))
            case "sub" | "gt" | "ge":
                return Interval(node(op, a.low, b.high), node(op, a.high, b.low))
            case "lt" | "le":
                return Interval(node(op, a.high, b.low), node(op, a.low, b.high))
            case "eq":
                return self.apply("and", [self.apply("le", args), self.apply("ge", args)])
            case "ne":
                return self.apply("not", [self.apply("eq", args)])
            case "mul":
                return self._corners(op, a, b)
            case "div":
                spans_zero = node("and", node("le", b.low, self.graph.zero), node("ge", b.high, self.graph.zero))
                quotient = self._corners(op, a, b)
                return quotient if b.low == b.high else self._either(spans_zero, self.everything, quotient)
            case "tan":
                ends = Interval(node(op, a.low), node(op, a.high))
                return self._either(self._passes(a, math.pi / 2, math.pi), self.everything, ends)
            case "select":
                undecided = self._either(a.high, self._hull([*args[1], *b]), b)
                return self._either(a.low, args[1], b if a.low == a.high else undecided)
            case "power":
                return self._power(a, b)
            case "mod":
                return self._remainder(a, b)
        raise NotImplementedError(f"No rule bounds {op}.")

    def _hull(self, nodes: Sequence[int]) -> Interval:
        distinct = list(dict.fromkeys(nodes))
        return Interval(
            low=reduce(lambda a, b: self.graph.extreme("min", a, b), distinct),
            high=reduce(lambda a, b: self.graph.extreme("max", a, b), distinct),
        )

    def _corners(self, op: str, a: Interval, b: Interval) -> Interval:
        return self._hull([self.graph.apply(op, x, y) for x in a for y in b])

    def _either(self, condition: int, one: Interval, other: Interval) -> Interval:
        return Interval._make(self.graph.apply("select", condition, *pair) for pair in zip(one, other, strict=True))

    def _rising(self, op: str, a: Interval) -> Interval:
        graph = self.graph
        least = _RISING[op]
        ends = a if least is None else [graph.extreme("max", end, graph.const(least)) for end in a]
        return Interval._make(graph.apply(op, end) for end in ends)

    def _passes(self, a: Interval, phase: float, period: float) -> int:
        """Whether the interval holds `phase` plus a multiple of `period`."""
        graph = self.graph
        shifted = [graph.apply("sub", end, graph.const(phase)) for end in a]
        turns = [graph.apply("floor", graph.apply("mul", end, graph.const(1 / period))) for end in shifted]
        return graph.apply("lt", *turns)

    def _wave(self, op: str, a: Interval) -> Interval:
        graph = self.graph
        ends = self._hull([graph.apply(op, end) for end in a])
        return Interval(
            low=graph.apply("select", self._passes(a, _CRESTS[op] + math.pi, math.tau), graph.const(-1), ends.low),
            high=graph.apply("select", self._passes(a, _CRESTS[op], math.tau), graph.one, ends.high),
        )

    def _power(self, base: Interval, exponent: Interval) -> Interval:
        """A power is monotone on each side of a base of 0. A fractional one has no values on the negative side."""
        graph = self.graph
        nearest_zero = graph.extreme("min", graph.extreme("max", base.low, graph.zero), base.high)
        values = []
        for power in exponent:
            innermost = graph.apply("power", nearest_zero, power)
            ends = [graph.apply("power", end, power) for end in base]
            values += [innermost, *(graph.apply("select", graph.apply("eq", end, end), end, innermost) for end in ends)]
        return self._hull(values)

    def _remainder(self, a: Interval, b: Interval) -> Interval:
        turns = self.apply("floor", [self.apply("div", [a, b])])
        within_a_turn = self.apply("sub", [a, self.apply("mul", [turns, b])])
        return self._either(self.graph.apply("eq", *turns), within_a_turn, self._hull([self.graph.zero, *b]))
