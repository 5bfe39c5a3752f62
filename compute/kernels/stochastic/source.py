"""The Python source of a process's kernel: its rates, their bounds in time, its exact steps and its events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate

from ....models import Model
from ....models.core.parts import ModelEvent, Transition
from ....models.formulas.expression import Expression, Name
from ..flows.source import FieldSource
from ..source import HEADER, indented, statements
from ..vector import WIDTH
from . import layout as row
from .bounds import Interval, bounds

_ROUNDING = 1e-14  # of the terms in a rate: 1 - s - i is 0 when no one is left, however it rounds
_ARITHMETIC = frozenset({"input", "add", "sub", "neg", "mul", "div"})
_CHANGING = frozenset({"time", "count", "step"})  # the kinds of input that differ from one exact step to the next


class _RunFormulas(FieldSource):
    """The flow's own graph, so that an event means the same to a run as to an orbit."""

    def after(self, event: ModelEvent) -> tuple[list[int], list[int]]:
        """The states and the parameters."""
        states = [self.graph.lower(event.set.get(name, Name(name)), self.names) for name in self.model.states]
        return states, self._parameters_after(event)


def infected_states(model: Model) -> list[int]:
    """The positions of the infected states, or if none are named, of those that the prevalence is made of."""
    names = model.infected or (model.inputs_of(Name(model.prevalence)) if model.prevalence else ())
    return [position for position, name in enumerate(model.states) if name in names]


def _place(first: int | str, position: int = 0) -> str:
    offset = f"{first} + {position * WIDTH}" if isinstance(first, str) else (first + position) * WIDTH
    return f"block, {offset}"


class ProcessSource:
    """The kernel's text, and the rows that it works on."""

    def __init__(self, model: Model):
        self.model = model
        self.formulas = _RunFormulas(model, jumping_at_zero=())
        graph = self.graph = self.formulas.graph
        self.time = graph.input("time")
        self.size = graph.input("individuals")
        self.counts = graph.inputs("count", len(model.states))
        self.window = Interval(*graph.inputs("window", 2))
        self.unrounded = [self._rate(transition) for transition in model.transitions.values()]
        self.rates = [self._without_rounding(rate) for rate in self.unrounded]
        self.conditions = [self._truth(event.when) for event in self.formulas.events if event.when is not None]
        self.held = graph.inputs("held", len(self.conditions))
        self.rows = row.lay_out(
            states=len(model.states),
            transitions=len(self.rates),
            conditions=len(self.conditions),
            definitions=len(model.definitions),
            parameters=len(model.parameters),
        )

    def _of_counts(self, nodes: Sequence[int]) -> list[int]:
        in_units = [self.graph.apply("div", count, self.size) for count in self.counts]
        return self.graph.substitute(nodes, dict(zip(self.formulas.states, in_units, strict=True)))

    def _lowered(self, formula: Expression) -> int:
        return self._of_counts([self.graph.lower(formula, self.formulas.names)])[0]

    def _number(self, condition: int) -> int:
        return self.graph.apply("select", condition, self.graph.one, self.graph.zero)

    def _truth(self, test: Expression) -> int:
        return self._number(self.graph.apply("ne", self._lowered(test), self.graph.zero))

    def _all(self, conditions: Sequence[int]) -> int:
        return reduce(lambda a, b: self.graph.apply("and", a, b), conditions, self.graph.one)

    def _rate(self, transition: Transition) -> int:
        """No one leaves an empty compartment, and 0/0 in a population that has died out is 0."""
        graph = self.graph
        rate = graph.apply("mul", self._with_reciprocals(self._lowered(transition.rate)), self.size)
        if transition.source is not None:
            present = self.counts[list(self.model.states).index(transition.source)]
            return graph.apply("select", graph.apply("gt", present, graph.zero), rate, graph.zero)
        used = set(graph.needed_for([rate]))
        counts = [count for count in self.counts if count in used]
        if not counts:
            return rate
        (of_no_one,) = graph.substitute([rate], {self.time: graph.one} | dict.fromkeys(counts, graph.input("nobody")))
        is_defined = graph.apply("eq", of_no_one, of_no_one)
        is_peopled = graph.apply("gt", graph.total(counts), graph.zero)
        return graph.apply("select", graph.apply("or", is_peopled, is_defined), rate, graph.zero)

    def _with_reciprocals(self, rate: int) -> int:
        """The rate with products for its divisions by constants, on which each exact step would otherwise wait.

        They round differently, so a rate in which counts meet a threshold or a root is left alone.
        """
        graph = self.graph
        parts = [node for node in graph.needed_for([rate]) if "count" in graph.kinds[node]]
        if any(graph.nodes[node].op not in _ARITHMETIC for node in parts):
            return rate
        new: dict[int, int] = {}
        for node in parts:
            op, args, _ = graph.nodes[node]
            args = tuple(new.get(arg, arg) for arg in args)
            if op == "div" and not graph.kinds[args[1]] & _CHANGING:
                new[node] = graph.apply("mul", args[0], graph.apply("div", graph.one, args[1]))
            elif args:
                new[node] = graph.apply(op, *args)
        return new.get(rate, rate)

    def _without_rounding(self, rate: int) -> int:
        graph = self.graph
        if not any(graph.nodes[node].op in ("sub", "neg") for node in graph.needed_for([rate])):
            return rate
        noise = graph.apply("mul", graph.const(_ROUNDING), self._size_of_terms(rate))
        is_noise = graph.apply("lt", graph.extreme("max", rate, graph.apply("neg", rate)), noise)
        return graph.apply("select", is_noise, graph.zero, rate)

    def _size_of_terms(self, node: int) -> int:
        """What a formula would come to if nothing in it cancelled."""
        graph = self.graph
        sizes: dict[int, int] = {}
        for part in graph.needed_for([node]):
            op, args, _ = graph.nodes[part]
            if graph.is_condition(part):
                continue
            if op in ("add", "sub", "mul"):
                sizes[part] = graph.apply("mul" if op == "mul" else "add", *(sizes[arg] for arg in args))
            elif op == "div":
                sizes[part] = graph.apply("div", sizes[args[0]], self._absolute(args[1]))
            elif op == "select":
                sizes[part] = graph.apply("select", args[0], sizes[args[1]], sizes[args[2]])
            else:
                sizes[part] = sizes[args[0]] if op == "neg" else self._absolute(part)
        return sizes[node]

    def _absolute(self, node: int) -> int:
        if node == self.size or node in self.counts:
            return node
        return self.graph.extreme("max", node, self.graph.apply("neg", node))

    def _loads(self, point: int | str) -> dict[int, str]:
        graph = self.graph
        rows = self.rows
        places: dict[int, str] = {}
        for nodes, first in (
            ([self.time, *self.counts], point),
            ([self.size], row.SIZE),
            ([self.window.low], rows.now),
            ([self.window.high], row.END),
            (self.held, rows.held),
            (graph.inputs("reach", rows.states), rows.reach),
            (graph.inputs("parameter", len(self.model.parameters)), rows.parameters),
        ):
            places |= {node: f"load({_place(first, k)})" for k, node in enumerate(nodes)}
        return places | {graph.input("nobody"): "splat(0.0)"}

    @staticmethod
    def _stores(outputs: Mapping[int | str, Sequence[int]]) -> list[str]:
        return [f"store({_place(first, k)}, v{node})" for first in outputs for k, node in enumerate(outputs[first])]

    def _task(self, point: int | str, outputs: Mapping[int | str, Sequence[int]]) -> list[str]:
        """Statements that compute groups of nodes at a point, and store each group from its first row on."""
        order = self.graph.needed_for(node for nodes in outputs.values() for node in nodes)
        return statements(self.graph, order, self._loads(point)) + self._stores(outputs)

    def _conditions_stay(self, ranging: Mapping[int, Interval]) -> int:
        ranges = bounds(self.graph, self.conditions, ranging)
        pairs = zip(ranges, self.held, strict=True)
        return self._all([self.graph.apply("eq", end, held) for ends, held in pairs for end in ends])

    def _rate_bounds(self) -> list[Interval]:
        ranges = bounds(self.graph, self.unrounded, {self.time: self.window})
        return [
            ends if "time" in self.graph.kinds[rate] else Interval(rate, rate)
            for rate, ends in zip(self.rates, ranges, strict=True)
        ]

    def _bound(self) -> list[str]:
        graph = self.graph
        box = {self.time: self.window}
        for count, reach in zip(self.counts, graph.inputs("reach", len(self.counts)), strict=True):
            box[count] = Interval(graph.apply("sub", count, reach), graph.apply("add", count, reach))
        ranges = self._rate_bounds()
        outputs: dict[int | str, Sequence[int]] = {
            self.rows.least: [ends.low for ends in ranges],
            self.rows.greatest: [ends.high for ends in ranges],
            row.UNSURE: [self._number(graph.apply("not", self._conditions_stay(box)))],
        }
        return self._task(self.rows.now, outputs)

    def _counts_after(self, passed: Sequence[int]) -> list[int]:
        """`passed` is 0 for the transitions before the chosen one, and 1 from that one on."""
        graph = self.graph
        changes = dict.fromkeys(self.model.states, graph.zero)
        for transition, before, own in zip(
            self.model.transitions.values(), [graph.zero, *passed], passed, strict=False
        ):
            fires = graph.apply("sub", own, before)
            for state, op in ((transition.source, "sub"), (transition.target, "add")):
                if state is not None:
                    changes[state] = graph.apply(op, changes[state], fires)
        return [graph.apply("add", count, change) for count, change in zip(self.counts, changes.values(), strict=True)]

    def _exact_step(self) -> dict[int | str, Sequence[int]]:
        """One step of Gillespie's direct method, by thinning where rates depend on t (Lewis and Shedler 1979).

        A candidate time comes at the rate `ceiling`, which no total rate in the window exceeds. Each transition then
        takes it with a chance of its own rate over the ceiling. A lane halts by setting its quota to 0: at the
        window's end, at a rate that is negative or undefined, and once the condition of an event may have changed.
        """
        graph = self.graph
        node = graph.apply
        index, first_draw, second_draw, quota, fade_out, fired = graph.inputs("step", 6)
        highest = [ends.high for ends in self._rate_bounds()]
        ceiling = graph.total(
            high if high == rate else graph.extreme("max", high, graph.zero)
            for high, rate in zip(highest, self.rates, strict=True)
        )
        is_active = self._all([node("lt", index, quota), node("ge", ceiling, graph.zero)])
        hazard = node("neg", node("log", first_draw))
        is_inside = node("lt", hazard, node("mul", ceiling, node("sub", self.window.high, self.time)))
        candidate = node("select", is_inside, node("add", self.time, node("div", hazard, ceiling)), self.window.high)
        rates = graph.substitute(self.rates, {self.time: candidate})
        goes_on = self._all([is_active, is_inside, *(node("ge", rate, graph.zero) for rate in rates)])
        pick = node("mul", second_draw, ceiling)
        totals = accumulate(rates, lambda a, b: node("add", a, b))
        passed = [self._number(node("and", goes_on, node("lt", pick, total))) for total in totals]
        counts = self._counts_after(passed)
        time = node("select", is_active, candidate, self.time)
        stay = self._conditions_stay({self.time: self.window})
        (stay,) = graph.substitute([stay], dict(zip(self.counts, counts, strict=True)))
        outputs: dict[int | str, Sequence[int]] = {
            self.rows.now: [time, *counts],
            row.QUOTA: [node("select", node("and", goes_on, stay), quota, graph.zero)],
            row.FIRED: [node("add", fired, passed[-1])],
        }
        if infected := infected_states(self.model):
            is_clear = node("eq", graph.total(counts[k] for k in infected), graph.zero)
            is_first = self._all([goes_on, is_clear, node("ne", fade_out, fade_out)])
            outputs[row.FADE_OUT] = [node("select", is_first, time, fade_out)]
        return outputs

    def _fire(self) -> list[str]:
        graph = self.graph
        outputs = self._exact_step()
        inputs = ["splat(index)", *(f"load(table, index * {2 * WIDTH} + {k * WIDTH})" for k in range(2))]
        inputs += [f"load({_place(place)})" for place in (row.QUOTA, row.FADE_OUT, row.FIRED)]
        loads = self._loads(self.rows.now) | dict(zip(graph.inputs("step", len(inputs)), inputs, strict=True))
        order = graph.needed_for(node for nodes in outputs.values() for node in nodes)
        once = statements(graph, [node for node in order if not graph.kinds[node] & _CHANGING], loads)
        each = statements(graph, [node for node in order if graph.kinds[node] & _CHANGING], loads)
        return once + indented("for index in range(number):", each + self._stores(outputs))

    def _resets(self) -> list[str]:
        lines = []
        for number, event in enumerate(self.formulas.events):
            states, parameters = map(self._of_counts, self.formulas.after(event))
            counts = [
                self.graph.apply("mul", state, self.size) if name in event.set else count
                for name, state, count in zip(self.model.states, states, self.counts, strict=True)
            ]
            body = self._task(self.rows.now, {self.rows.scratch: counts, self.rows.changed: parameters})
            lines += indented(f"if number == {number}:", body)
        return lines

    @property
    def text(self) -> str:
        definitions = self._of_counts(self.formulas.definitions)
        tasks = {
            row.RATES: self._task("source", {"target": [*self.rates, *self.conditions, *definitions]}),
            row.BOUND: self._bound(),
            row.FIRE: self._fire(),
            row.RESET: self._resets(),
        }
        body = [line for task, lines in tasks.items() for line in indented(f"if task == {task}:", [*lines, "return"])]
        signature = "def kernel(task, block, table, source, target, number, unused):"
        return HEADER + "\n" + "\n".join(indented(signature, body)) + "\n"
