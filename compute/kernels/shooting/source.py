"""The kernel behind Newton's method: one step of one orbit, with a direction of differentiation in each lane.

Unlike the orbit kernels it differentiates by parameters too, and it can hold each switch on a chosen side, so that
a smooth piece of the model extends beyond its border. Which parameters are swept is run-time data.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ....models import Model
from ....models.core.parts import ModelEvent
from ....models.formulas.expression import TIME, Call, Expression, Name
from ..derivatives import differentiate
from ..graph import Graph, model_nodes
from ..source import HEADER, indented, statements
from ..vector import WIDTH
from .layout import ADVANCE, PULSE, RESOLVE, STATE, WATCH, BlockLayout
from .switches import HeldSwitches, kinks_in, time_guards, whole_parts_in

_UNBOUNDED_SLOPES = frozenset({"log", "power", "sqrt"})
_FAR_OUTSIDE = -1e300  # the margin of a failed condition that has no measure of distance
_PULSE_LEAD = 1e-12  # of the forcing period: pulses come this early, so that one at its very end falls within it

Outputs = Mapping[str, Sequence[int]]  # nodes, by the part of the block that they are stored in


class ShootingProgram:
    """`next` is a map's update, a flow's classical Runge–Kutta step if `fixed_step` is set, or else its vector field.

    The vector field is by the clock, which runs from 0 to 1 while t runs from 0 to `length`.
    """

    def __init__(self, model: Model, fixed_step: bool):
        self.model = model
        self.fixed_step = fixed_step
        graph = self.graph = Graph()
        self._names = model_nodes(graph, model)
        self.states = graph.inputs("state", len(model.states))
        self._equations = [graph.lower(equation, self._names) for equation in model.equations.values()]
        self.limits: list[tuple[int, ...]] = []  # the two sides of each inequality of the domain
        margin = self._domain_margin()
        clock = graph.input("clock")
        self._is_field = model.kind == "flow" and not fixed_step

        if self._is_field:
            length = graph.input("length")
            slopes = self._equations_at(self.states, graph.apply("mul", clock, length))
            following = [graph.apply("mul", length, slope) for slope in slopes]
            kinks = kinks_in(graph, following)
            switches = [*kinks, *whole_parts_in(graph, following)]
            switches += time_guards(graph, switches)
            pulse_counts = [self._pulse_count(event) for event in model.events.values()]
            switches += [node for node in dict.fromkeys(pulse_counts) if node not in switches]
            self._pulse_switches = [switches.index(node) for node in pulse_counts]
            # A forced flow passes its kinks on the way round, so only an equilibrium lies on one side of each.
            self.kinks = 0 if model.forcing is not None else len(kinks)
        elif fixed_step:
            following = self._runge_kutta_step()
            switches = []
            self.kinks = 0
        else:
            following = self._map_update()
            (margin,) = graph.substitute([margin], dict(zip(self.states, following, strict=True)))
            switches = kinks_in(graph, following)
            self.kinks = len(switches)

        self.switches = HeldSwitches(graph, switches)
        *self.next, self._clearance = self.switches.held([*following, margin])
        sizes = [1] * STATE + [len(model.states)] * 2 + [self.switches.count] * 4 + [len(self.limits)]
        sizes += [len(model.states)] * 3 + [len(model.parameters)] * 3
        self.rows = BlockLayout._make(np.cumsum([0, *sizes]).tolist())

    def _at(self, outputs: Sequence[int], states: Sequence[int], time: int) -> list[int]:
        replacements = {**dict(zip(self.states, states, strict=True)), self.graph.input("time"): time}
        return self.graph.substitute(outputs, replacements)

    def _equations_at(self, states: Sequence[int], time: int) -> list[int]:
        return self._at(self._equations, states, time)

    def _schedule(self, event: ModelEvent, time: int) -> tuple[int, int]:
        """The time since a pulse's first date, and its interval. In the long run it has gone on for ever."""
        assert event.every is not None
        graph = self.graph
        first = graph.zero if event.at is None else graph.lower(event.at, self._names)
        return graph.apply("sub", time, first), graph.lower(event.every, self._names)

    def _after(self, event: ModelEvent, is_due: int, states: Sequence[int], time: int) -> list[int]:
        """The states after an event, if it is due."""
        graph = self.graph
        formulas = [graph.lower(event.set.get(name, Name(name)), self._names) for name in self.model.states]
        changed = self._at(formulas, states, time)
        return [graph.apply("select", is_due, new, old) for new, old in zip(changed, states, strict=True)]

    def _map_update(self) -> list[int]:
        graph = self.graph
        later = graph.apply("add", graph.input("clock"), graph.one)
        states = self._equations_at(self.states, graph.input("clock"))
        for event in self.model.events.values():
            is_due = graph.apply("eq", graph.apply("mod", *self._schedule(event, later)), graph.zero)
            states = self._after(event, is_due, states, later)
        return states

    def _pulse_count(self, event: ModelEvent) -> int:
        """A switch that rises by one at each of a flow's pulses."""
        graph = self.graph
        clock = graph.apply("add", graph.input("clock"), graph.const(_PULSE_LEAD))
        time = graph.apply("mul", clock, graph.input("length"))
        return graph.apply("floor", graph.apply("div", *self._schedule(event, time)))

    def _pulsing(self) -> list[str]:
        graph = self.graph
        time = graph.apply("mul", graph.input("clock"), graph.input("length"))
        states = self.states
        for event, switch in zip(self.model.events.values(), self._pulse_switches, strict=True):
            is_due = graph.apply("gt", self.switches.truths[switch], graph.input("side", switch))
            states = self._after(event, is_due, states, time)
        return self._task({"state": states}, {})

    def _runge_kutta_step(self) -> list[int]:
        graph = self.graph
        stride = graph.apply("div", graph.input("length"), graph.input("steps"))
        half = graph.apply("mul", stride, graph.const(1 / 2))
        sixth = graph.apply("mul", stride, graph.const(1 / 6))
        two = graph.const(2.0)

        def moved(base: Sequence[int], by: int, slopes: Sequence[int]) -> list[int]:
            return [graph.apply("add", x, graph.apply("mul", by, k)) for x, k in zip(base, slopes, strict=True)]

        def time(share: float) -> int:
            return graph.apply("mul", graph.apply("add", graph.input("clock"), graph.const(share)), stride)

        first = self._equations_at(self.states, time(0.0))
        second = self._equations_at(moved(self.states, half, first), time(0.5))
        third = self._equations_at(moved(self.states, half, second), time(0.5))
        fourth = self._equations_at(moved(self.states, stride, third), time(1.0))
        return moved(self.states, sixth, moved(moved(moved(first, two, second), two, third), graph.one, fourth))

    def _domain_margin(self) -> int:
        """The least of the clearance so far and the distance inside each limit. Limits in time bind starts only."""
        model = self.model
        margin = self.graph.input("clearance")
        for constraint in model.constraints:
            if model.varies(constraint.test) and TIME not in model.inputs_of(constraint.test):
                margin = self.graph.extreme("min", margin, self._margin(constraint.test))
        return margin

    def _margin(self, test: Expression) -> int:
        """A number that is negative where a condition fails."""
        graph = self.graph
        if isinstance(test, Call) and test.op in ("and", "or"):
            return graph.extreme("min" if test.op == "and" else "max", *map(self._margin, test.args))
        if isinstance(test, Call) and test.op in ("lt", "le", "gt", "ge"):
            sides = tuple(graph.lower(arg, self._names) for arg in test.args)
            distance = graph.apply("sub", *(sides if test.op in ("gt", "ge") else reversed(sides)))
            self.limits.append(sides)
            return graph.apply("mul", distance, graph.input("limit_scale", len(self.limits) - 1))
        holds = graph.apply("ne", graph.lower(test, self._names), graph.zero)
        return graph.apply("select", holds, graph.one, graph.const(_FAR_OUTSIDE))

    def _resolved(self) -> Outputs:
        """The parameters, the default start and the forcing period, once followers have moved."""
        graph = self.graph
        model = self.model
        places = {name: ("parameter", k) for k, name in enumerate(model.parameters)}
        places |= {name: ("start", k) for k, name in enumerate(model.states)}
        names = {TIME: graph.zero}
        for name in model.order:
            names[name] = graph.lower(model.variables[name].expression, names)
            if name in places:
                kind, position = places[name]
                follows = graph.apply("gt", graph.input(f"{kind}_follows", position), graph.zero)
                names[name] = graph.apply("select", follows, names[name], graph.input(kind, position))
        return {
            "parameter": [names[name] for name in model.parameters],
            "start": [names[name] for name in model.states],
            "length": [graph.one if model.forcing is None else graph.lower(model.forcing, names)],
        }

    def _watching(self) -> list[str]:
        slack = self.switches.slack()
        along_orbit = {**dict(zip(self.states, self.next, strict=True)), self.graph.input("clock"): self.graph.one}
        speed = differentiate(self.graph, [slack], along_orbit)
        return self._task({"slack": [slack]}, {"slack_speed": speed, "truth": self.switches.truths})

    def _task(self, moving: Outputs, watched: Outputs) -> list[str]:
        """Statements that store the `moving` nodes with their rates of change, and the `watched` ones without."""
        graph = self.graph
        rows = self.rows._asdict()
        plain = set(graph.needed_for(node for nodes in (*moving.values(), *watched.values()) for node in nodes))
        inputs = {node: graph.nodes[node].detail for node in sorted(plain) if graph.nodes[node].op == "input"}
        direction = {
            node: graph.input(f"{kind}_rate", position)
            for node, (kind, position) in inputs.items()
            if kind in ("state", "parameter", "length")
        }
        rates = {f"{kind}_rate": differentiate(graph, nodes, direction) for kind, nodes in moving.items()}
        outputs = {
            rows[kind] + k: node
            for kind, nodes in {**moving, **rates, **watched}.items()
            for k, node in enumerate(nodes)
        }
        order = graph.needed_for(outputs.values())
        written = _guarded_products(graph, order, plain)
        for node in order:
            if graph.nodes[node].op == "input":
                kind, position = graph.nodes[node].detail
                written[node] = f"load(block, {(rows[kind] + position) * WIDTH})"
        stores = [f"store(block, {row * WIDTH}, v{node})" for row, node in outputs.items()]
        return statements(graph, order, written) + stores

    def source(self) -> str:
        """The text of the kernel, for `compile_kernel`."""
        watched = {
            "clearance": [self._clearance],
            "gap": self.switches.gaps[: self.kinks],
            "truth": self.switches.truths[: self.kinks],
        }
        body = indented(f"if task == {ADVANCE}:", self._task({"state": self.next}, watched))
        body += indented(f"if task == {RESOLVE}:", self._task(self._resolved(), {}))
        if self._is_field and self.switches.count:
            body += indented(f"if task == {WATCH}:", self._watching())
        if self._is_field and self.model.events:
            body += indented(f"if task == {PULSE}:", self._pulsing())
        signature = "def kernel(task, block, table, groups, spacing, first, count):"
        return HEADER + "\n" + "\n".join(indented(signature, body)) + "\n"


def _guarded_products(graph: Graph, order: Sequence[int], plain: set[int]) -> dict[int, str]:
    """Products of the chain rule in which 0·∞ must count as 0, as in the slope of I^p by p where I = 0."""
    unbounded: set[int] = set()
    guarded = {}
    for node in order:
        op, args, _ = graph.nodes[node]
        touched = not unbounded.isdisjoint(args)
        if touched and op == "mul" and node not in plain:
            a, b = (f"v{arg}" for arg in args)
            guarded[node] = f"select(({a} == 0.0) | ({b} == 0.0), splat(0.0), {a} * {b})"
        is_rate = any(kind.endswith("_rate") for kind in graph.kinds[node])
        if op in _UNBOUNDED_SLOPES or (touched and not is_rate):
            unbounded.add(node)
    return guarded
