"""Holding a model's switches, which are its comparisons and whole parts, so that its formulas are smooth.

Newton's method and the integrator both work on one smooth piece at a time, and locate the border between pieces as
the zero of a gap. This is the discontinuity locking of Park and Barton (1996).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..derivatives import differentiate
from ..graph import Graph

_ORDERINGS = ("lt", "le", "gt", "ge")
_MOVING = frozenset({"state", "parameter", "length"})


def kinks_in(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """The comparisons that a change of state or parameter, or a flow's time, can tip."""
    return [
        node
        for node in graph.needed_for(outputs)
        if graph.nodes[node].op in _ORDERINGS and graph.nodes[node].detail != "smooth" and graph.kinds[node] & _MOVING
    ]


def whole_parts_in(graph: Graph, outputs: Sequence[int]) -> list[int]:
    """Each `floor` and `mod` that changes along an orbit."""
    return [
        node
        for node in graph.needed_for(outputs)
        if graph.nodes[node].op in ("floor", "mod") and graph.kinds[node] & {"state", "clock"}
    ]


def time_guards(graph: Graph, switches: Sequence[int]) -> list[int]:
    """Idle switches between which the gap of every switch in time is monotone, so that no step spans a whole pulse.

    They tip at the gap's turning points, and at each quarter turn of a sine or cosine inside it.
    """
    clock = graph.input("clock")
    in_time = [node for node in switches if "clock" in graph.kinds[node] and "state" not in graph.kinds[node]]
    guards = []
    for node in in_time:
        (slope,) = differentiate(graph, [_argument(graph, node)], {clock: graph.one})
        guards.append(graph.apply("gt", slope, graph.zero))
    for node in graph.needed_for(in_time):
        op, args, _ = graph.nodes[node]
        if op in ("sin", "cos", "tan"):
            guards.append(graph.apply("floor", graph.apply("div", args[0], graph.const(math.pi / 2))))
    return [node for node in dict.fromkeys(guards) if "clock" in graph.kinds[node] and node not in switches]


def _argument(graph: Graph, switch: int) -> int:
    """The number that decides a switch: what a whole part is taken of, or by how much a comparison is true."""
    op, args, _ = graph.nodes[switch]
    if op == "floor":
        return args[0]
    if op == "mod":
        return graph.apply("div", *args)
    return graph.apply("sub", *(args if op in ("gt", "ge") else reversed(args)))


class HeldSwitches:
    """The switches, each made to obey its input of the kind `side`. The lists are in the order of `switches`."""

    def __init__(self, graph: Graph, switches: Sequence[int]):
        self._graph = graph
        self._replacements: dict[int, int] = {}
        self.count = len(switches)
        self.operands = [graph.nodes[node].args for node in switches]
        self.gaps = [graph.zero] * self.count
        self.truths = [graph.zero] * self.count
        self._slacks = [graph.zero] * self.count
        for node in sorted(switches):  # inner switches first
            hold = self._hold_comparison if graph.is_condition(node) else self._hold_whole_part
            self._replacements[node] = hold(node, switches.index(node))

    def held(self, outputs: Sequence[int]) -> list[int]:
        """The same outputs, computed with the switches held."""
        return self._graph.substitute(outputs, self._replacements)

    def slack(self) -> int:
        """A number that is negative where some switch is held on the wrong side."""
        least = self._graph.const(math.inf)
        for slack in self._slacks:
            least = self._graph.extreme("min", least, slack)
        return least

    def _hold_comparison(self, node: int, position: int) -> int:
        graph = self._graph
        side = graph.input("side", position)
        natural = graph.apply(graph.nodes[node].op, *self.held(graph.nodes[node].args))
        (gap,) = self.held([_argument(graph, node)])
        self.gaps[position] = graph.apply("mul", gap, graph.input("gap_scale", position))
        self.truths[position] = graph.apply("select", natural, graph.one, graph.const(-1.0))
        self._slacks[position] = graph.apply("mul", side, gap)
        left_alone = graph.apply("and", graph.apply("eq", side, graph.zero), natural)
        return graph.apply("or", graph.apply("gt", side, graph.zero), left_alone)

    def _hold_whole_part(self, node: int, position: int) -> int:
        graph = self._graph
        side = graph.input("side", position)
        (argument,) = self.held([_argument(graph, node)])
        natural = graph.apply("floor", argument)
        kept = graph.apply("mul", graph.apply("sub", side, graph.one), graph.const(0.5))
        whole = graph.apply("select", graph.apply("eq", side, graph.zero), natural, kept)
        fraction = graph.apply("sub", argument, whole)
        self.truths[position] = graph.apply("add", graph.apply("add", natural, natural), graph.one)
        self._slacks[position] = graph.extreme("min", fraction, graph.apply("sub", graph.one, fraction))
        if graph.nodes[node].op == "floor":
            return whole
        dividend, divisor = self.held(graph.nodes[node].args)
        return graph.apply("sub", dividend, graph.apply("mul", divisor, whole))
