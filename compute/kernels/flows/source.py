"""The Python source of a flow's kernel: its vector field, with exact derivatives, and what is watched beside it.

It knows nothing of any method, so it is small, and one compiled kernel serves any number of tangent vectors.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

from ....models import Model
from ....models.core.parts import ModelEvent
from ....models.formulas.expression import Call, Expression, Name, names_in
from ..derivatives import differentiate
from ..graph import Graph, model_nodes
from ..source import HEADER, constant_parts, indented, statements
from ..vector import WIDTH
from . import workspace as row
from .switches import magnitude, with_ramps
from .workspace import FlowRows, lay_out

_EDGE_SLACK = 1e-6  # of the terms in a limit: how far the integration's error may carry an orbit over it
_FOLLOWING = 1e-12  # relative; a parameter this near its formula has not been set
_UNBOUNDED_SLOPES = frozenset({"log", "power", "sqrt"})


def numbered_events(model: Model) -> list[ModelEvent]:
    """The events in the order of their numbers: those with a condition come first."""
    return sorted(model.events.values(), key=lambda event: event.when is None)


def _place(base: str | int, position: int) -> str:
    return f"block, {base} + {position * WIDTH}" if isinstance(base, str) else f"block, {(base + position) * WIDTH}"


class FieldSource:
    """`jumping_at_zero` holds the positions of the states whose own equation jumps where they reach 0."""

    def __init__(self, model: Model, jumping_at_zero: Collection[int]):
        self.model = model
        graph = self.graph = Graph()
        names = self.names = model_nodes(graph, model)
        self.states = graph.inputs("state", len(model.states))
        self.tangent = graph.inputs("tangent", len(model.states))
        written = [graph.lower(equation, names) for equation in model.equations.values()]
        self.rates, self.has_ramps = with_ramps(graph, written, jumping_at_zero)
        self.is_timed = any("time" in graph.kinds[node] for node in self.rates)
        self.definitions = [names[name] for name in model.definitions]
        limits = [self._gap(entry.test, _EDGE_SLACK) for entry in model.constraints if model.varies(entry.test)]
        self.limits = [limit for limit in limits if "time" not in graph.kinds[limit]]  # the others bind starts only
        self.events = numbered_events(model)
        self.gaps = [self._gap(event.when, 0.0) for event in self.events if event.when is not None]
        self.constants = constant_parts(graph, [*self.rates, *self._along(self.rates), *self.definitions])
        self.loads = self._loads()

    def rows(self, vectors: int) -> FlowRows:
        return lay_out(
            states=len(self.states),
            observables=len(self.model.observables),
            parameters=len(self.model.parameters),
            constants=len(self.constants),
            conditions=len(self.gaps),
            vectors=vectors,
        )

    def _along(self, nodes: Sequence[int]) -> list[int]:
        """The derivatives along a tangent vector."""
        return differentiate(self.graph, nodes, dict(zip(self.states, self.tangent, strict=True)))

    def _gap(self, test: Expression, slack: float) -> int:
        """A number that is positive where a condition holds, with `slack` times the size of its terms added."""
        graph = self.graph
        if isinstance(test, Call) and test.op in ("and", "or"):
            return graph.extreme("min" if test.op == "and" else "max", *(self._gap(arg, slack) for arg in test.args))
        if isinstance(test, Call) and test.op in ("lt", "le", "gt", "ge"):
            sides = [graph.lower(arg, self.names) for arg in test.args]
            gap = graph.apply("sub", *(sides if test.op in ("gt", "ge") else reversed(sides)))
            return graph.apply("add", gap, graph.apply("mul", graph.const(slack), magnitude(graph, gap)))
        holds = graph.apply("ne", graph.lower(test, self.names), graph.zero)
        return graph.apply("select", holds, graph.one, graph.const(-1e300))

    def _loads(self) -> dict[int, str]:
        graph = self.graph
        rows = self.rows(0)
        places = {graph.input("time"): _place(row.TIME, 0)}
        for nodes, base in (
            (self.states, "source"),
            (self.tangent, "vector"),
            (graph.inputs("parameter", len(self.model.parameters)), rows.parameters),
            (graph.inputs("size", len(self.states)), rows.sizes),
            (self.constants, rows.constants),
        ):
            places |= {node: _place(base, k) for k, node in enumerate(nodes)}
        return {node: f"load({place})" for node, place in places.items()}

    def _order(self, outputs: Sequence[int], loads: Mapping[int, str]) -> list[int]:
        computed = self.graph.needed_for(outputs, loads)
        used = {*outputs, *(arg for node in computed for arg in self.graph.nodes[node].args)}
        return sorted({*computed, *(used & loads.keys())})

    def _stored(self, outputs: Sequence[int], base: str | int, first: int = 0) -> list[str]:
        loads = self.loads
        if outputs is self.constants:
            loads = {node: text for node, text in loads.items() if node not in self.constants}
        stores = [f"store({_place(base, first + k)}, v{node})" for k, node in enumerate(outputs)]
        return statements(self.graph, self._order(outputs, loads), loads) + stores

    def _guarded_products(self, order: Sequence[int]) -> dict[int, str]:
        """Products of the chain rule in which 0·∞ must count as 0, as in the slope of √I along I = 0."""
        graph = self.graph
        guarded = {}
        unbounded: set[int] = set()
        for node in order:
            op, args, _ = graph.nodes[node]
            is_touched = not unbounded.isdisjoint(args)
            if "tangent" not in graph.kinds[node]:
                if op in _UNBOUNDED_SLOPES or is_touched:
                    unbounded.add(node)
            elif is_touched and op == "mul":
                a, b = (f"v{arg}" for arg in args)
                guarded[node] = f"select(({a} == 0.0) | ({b} == 0.0), splat(0.0), {a} * {b})"
        return guarded

    def _with_tangents(self, outputs: Sequence[int], target: str) -> list[str]:
        """Statements that store these nodes, and after them their derivatives along each tangent vector."""
        graph = self.graph
        size = len(self.states) * WIDTH
        along = self._along(outputs)
        plain = self._order(outputs, self.loads)
        further = [node for node in self._order(along, self.loads) if node not in set(plain)]
        written = {**self.loads, **self._guarded_products(sorted(plain + further))}
        each = [f"vector = source + index * {size}", f"image = {target} + index * {size}"]
        each += statements(graph, [node for node in further if "tangent" in graph.kinds[node]], written)
        each += [f"store({_place('image', k)}, v{node})" for k, node in enumerate(along)]
        slopes = statements(graph, [node for node in further if "tangent" not in graph.kinds[node]], written)
        lines = statements(graph, plain, written)
        lines += [f"store({_place(target, k)}, v{node})" for k, node in enumerate(outputs)]
        return lines + indented("if vectors:", slopes + indented("for index in range(1, vectors + 1):", each))

    def _parameters_after(self, event: ModelEvent) -> list[int]:
        """A parameter that has been following its formula goes on doing so."""
        graph = self.graph
        before = self.names
        model = self.model
        after = dict(before)
        for name in (name for name in model.order if name in model.parameters):
            formula = model.parameters[name].expression
            if name in event.set:
                after[name] = graph.lower(event.set[name], before)
            elif any(after[used] != before[used] for used in names_in(formula)):
                gap = graph.apply("sub", graph.lower(formula, before), before[name])
                rounding = graph.apply("mul", graph.const(_FOLLOWING), magnitude(graph, before[name]))
                follows = graph.apply("le", graph.extreme("max", gap, graph.apply("neg", gap)), rounding)
                after[name] = graph.apply("select", follows, graph.lower(formula, after), before[name])
        return [after[name] for name in model.parameters]

    def _resets(self) -> list[str]:
        lines = []
        for number, event in enumerate(self.events):
            states = [self.graph.lower(event.set.get(name, Name(name)), self.names) for name in self.model.states]
            body = self._stored(self._parameters_after(event), self.rows(0).changed)
            lines += indented(f"if event == {number}:", body + self._with_tangents(states, "target"))
        return lines

    @property
    def text(self) -> str:
        graph = self.graph
        time_rates = differentiate(graph, self.rates, {graph.input("time"): graph.one}) if self.is_timed else []
        margin = [reduce(lambda a, b: graph.extreme("min", a, b), self.limits)] if self.limits else []
        tasks = {
            row.RATES: self._with_tangents(self.rates, "target"),
            row.OBSERVE: self._stored(self.definitions, "target", first=len(self.states)),
            row.MARGIN: self._stored(margin, row.CLEARANCE),
            row.TIME_RATES: self._stored(time_rates, "target"),
            row.TRIGGERS: self._stored(self.gaps, "target"),
            row.RESET: self._resets(),
            row.PREPARE: self._stored(self.constants, self.rows(0).constants),
        }
        body = [line for task, lines in tasks.items() for line in indented(f"if task == {task}:", [*lines, "return"])]
        signature = "def kernel(task, block, table, source, target, vectors, event):"
        return HEADER + "\n" + "\n".join(indented(signature, body)) + "\n"
