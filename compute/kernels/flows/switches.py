"""Jumps in the equations where a state crosses a threshold, made into steep ramps.

With `where(I > cap, low, high)` both sides can push the orbit onto the threshold, where it slides along (Filippov,
Differential Equations with Discontinuous Righthand Sides, 1988). No step could follow that switching. On a ramp the
sliding is a stiff stretch like any other, an equilibrium on the threshold has a Jacobian, and tangent vectors are
bent by a crossing as they should be. The price is an error of about the ramp's width.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ..graph import Graph

_RAMP = 2e-7  # of the terms that are compared
_RAMP_AT_ZERO = 1e-9  # of the state's typical size
_MOST_TERMS = 64


def magnitude(graph: Graph, node: int) -> int:
    """The sum of the sizes of a sum's terms, against which its rounding is judged."""
    terms: list[int] = []
    pending = [node]
    while pending:
        term = pending.pop()
        op, args, _ = graph.nodes[term]
        if op in ("add", "sub", "neg") and len(terms) + len(pending) < _MOST_TERMS:
            pending.extend(args)
        else:
            terms.append(graph.extreme("max", term, graph.apply("neg", term)))
    return graph.total(terms)


class _Ramps:
    def __init__(self, graph: Graph, jumping_at_zero: Collection[int]):
        self.graph = graph
        self.jumping_at_zero = jumping_at_zero
        self.new: dict[int, int] = {}
        self.is_used = False

    def rewrite(self, outputs: Sequence[int]) -> list[int]:
        graph = self.graph
        for node in graph.needed_for(outputs):
            op, args, _ = graph.nodes[node]
            weight = self._weight(args[0]) if op == "select" and not self._is_continuous(node) else None
            if weight is None:
                (self.new[node],) = graph.substitute([node], {arg: self.new[arg] for arg in args})
                continue
            yes = self.new[args[1]]
            no = self.new[args[2]]
            blend = graph.apply("add", no, graph.apply("mul", weight, graph.apply("sub", yes, no)))
            # A branch may be undefined beyond the threshold.
            plain = graph.apply("select", self.new[args[0]], yes, no)
            blend = graph.apply("select", graph.apply("eq", blend, blend), blend, plain)
            blend = graph.apply("select", graph.apply("lt", weight, graph.zero), no, blend)
            self.new[node] = graph.apply("select", graph.apply("ge", weight, graph.one), yes, blend)
            self.is_used = True
        return [self.new[node] for node in outputs]

    def _is_continuous(self, select: int) -> bool:
        """Whether this is a `min`, `max`, `abs` or `final_size`."""
        nodes = self.graph.nodes
        test, yes, no = nodes[select].args
        is_abs = nodes[yes].op == "neg" and nodes[yes].args == (no,) and nodes[test].args == (no, self.graph.zero)
        return is_abs or set(nodes[test].args) == {yes, no} or nodes[no].op == "outbreak"

    def _weight(self, test: int) -> int | None:
        """A number that passes from below 0 to above 1 as a test turns true, or None if it needs no ramp."""
        graph = self.graph
        op, args, detail = graph.nodes[test]
        if "state" not in graph.kinds[test] or detail == "smooth":
            return None
        if op in ("and", "or", "not"):
            weights = [self._weight(arg) for arg in args]
            if all(weight is None for weight in weights):
                return None
            parts = [self._plain(arg) if weight is None else weight for arg, weight in zip(args, weights, strict=True)]
            if op == "not":
                return graph.apply("sub", graph.one, parts[0])
            return graph.extreme("min" if op == "and" else "max", *parts)
        if op in ("lt", "le", "gt", "ge"):
            return self._ramp(test)
        return None

    def _plain(self, test: int) -> int:
        return self.graph.apply("select", self.new[test], self.graph.const(2.0), self.graph.const(-1.0))

    def _ramp(self, test: int) -> int | None:
        graph = self.graph
        op, args, _ = graph.nodes[test]
        high, low = (self.new[arg] for arg in (args if op in ("gt", "ge") else args[::-1]))
        if graph.zero in (high, low):
            other = graph.nodes[low if high == graph.zero else high]
            if other.op == "input":
                # A state that only tends to 0 never throws the switch, however rare it gets.
                if other.detail[1] not in self.jumping_at_zero:
                    return None
                width = graph.apply("mul", graph.const(_RAMP_AT_ZERO), graph.input("size", other.detail[1]))
                ramp = graph.apply("div", graph.input(*other.detail), width)
                return ramp if low == graph.zero else graph.apply("sub", graph.one, ramp)
            if other.op not in ("add", "sub"):
                return None
        gap = graph.apply("sub", high, low)
        width = graph.apply("mul", graph.const(_RAMP), magnitude(graph, gap))
        ramp = graph.apply("div", gap, width)
        if op in ("le", "ge"):
            ramp = graph.apply("add", ramp, graph.one)
        return graph.apply("select", graph.apply("gt", width, graph.zero), ramp, self._plain(test))


def with_ramps(graph: Graph, equations: Sequence[int], jumping_at_zero: Collection[int]) -> tuple[list[int], bool]:
    """The equations with ramps for their jumps, and whether they had any.

    `jumping_at_zero` holds the positions of the states whose own equation jumps where they reach 0.
    """
    ramps = _Ramps(graph, jumping_at_zero)
    return ramps.rewrite(equations), ramps.is_used
