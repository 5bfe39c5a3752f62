"""One step of a model as graph nodes: a map's update or a flow's Runge–Kutta step, and what is watched beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...models import Model
from ...models.formulas.expression import Call, Expression, Name
from . import dop853
from .graph import Graph, model_nodes

_KINKED = frozenset({"lt", "le", "gt", "ge", "eq", "ne", "floor", "mod"})
_CHEAP = frozenset({"add", "sub", "mul", "neg"})


class Program:
    """A model's structure, whatever its parameter values.

    Forcing terms are cut out of the equations as inputs of kind `forcing`, to be computed once for many lanes.
    A flow has each of them at its `moments`, which are shares of the step h, and `stride` inputs for h over each of
    its `divisors`. Its step is the classical one of order 4, or with `is_high_order` that of `dop853`.
    """

    def __init__(self, model: Model, is_high_order: bool = False):
        graph = self.graph = Graph()
        names = model_nodes(graph, model)
        self.is_flow = model.kind == "flow"
        self.is_forced = model.forcing is not None
        self.parameter_count = len(model.parameters)
        self.states = graph.inputs("state", len(model.states))
        self.equations = [graph.lower(equation, names) for equation in model.equations.values()]
        if not self.is_flow:
            self.equations = self._pulsed(model, self.equations, names)
        definitions = [names[name] for name in model.definitions]
        # What an individual contributes to each coupling is observed like a definition, after the real ones.
        self.couplings = graph.inputs("coupling", len(model.network.couplings) if model.network else 0)
        if model.network:
            definitions += [graph.lower(entry.expression, names) for entry in model.network.couplings.values()]
        limits = [self._margin(entry.test, names) for entry in model.constraints if model.varies(entry.test)]
        # A limit that involves time is checked on starts only: its forcing is not at hand after a step.
        limits = [limit for limit in limits if "time" not in graph.kinds[limit]]
        self.forcing = self._forcing_terms([*self.equations, *definitions], are_whole=is_high_order)
        self.definitions = self._at(definitions, self.states, 0)
        self.moments: tuple[float, ...] = (0.0,)
        self.divisors: tuple[float, ...] = ()
        if not self.is_flow:
            self.next = self._at(self.equations, self.states, 0)
        elif is_high_order:
            self.moments = tuple(dop853.NODES[: dop853.END].tolist())
            self.divisors = (1.0,)
            self.next = self._dormand_prince()
        else:
            self.moments = (0.0, 0.5, 1.0)
            self.divisors = (1.0, 2.0, 6.0)
            self.next = self._runge_kutta()
        self.margin = graph.input("margin")  # the least distance to the domain's edge so far
        for limit in limits if self.is_flow else self._at(limits, self.next, 0):
            self.margin = graph.extreme("min", self.margin, limit)

    def _pulsed(self, model: Model, following: list[int], names: Mapping[str, int]) -> list[int]:
        """A map's next states, after any periodic events at that next time."""
        graph = self.graph
        later = graph.apply("add", graph.input("time"), graph.one)
        for event in model.events.values():
            if event.every is not None:
                since = later if event.at is None else graph.apply("sub", later, graph.lower(event.at, names))
                is_due = graph.apply("eq", graph.apply("mod", since, graph.lower(event.every, names)), graph.zero)
                changes = [graph.lower(event.set.get(name, Name(name)), names) for name in model.states]
                moved = {**dict(zip(self.states, following, strict=True)), graph.input("time"): later}
                changed = graph.substitute(changes, moved)
                following = [graph.apply("select", is_due, *pair) for pair in zip(changed, following, strict=True)]
        return following

    def _margin(self, test: Expression, names: Mapping[str, int]) -> int:
        """A number that is negative where a condition fails."""
        graph = self.graph
        if isinstance(test, Call) and test.op in ("and", "or"):
            return graph.extreme("min" if test.op == "and" else "max", *(self._margin(arg, names) for arg in test.args))
        if isinstance(test, Call) and test.op in ("lt", "le", "gt", "ge"):
            sides = [graph.lower(arg, names) for arg in test.args]
            return graph.apply("sub", *(sides if test.op in ("gt", "ge") else reversed(sides)))
        return graph.apply(
            "select", graph.apply("ne", graph.lower(test, names), graph.zero), graph.one, graph.const(-1e300)
        )

    def _forcing_terms(self, outputs: Sequence[int], are_whole: bool) -> list[int]:
        """The costly parts that depend on time and no state.

        Sums and products around them stay in the step, so that lanes which differ in an amplitude still share them.
        Terms that `are_whole` include those, which spares a step of many stages a twelfth of its work.
        """
        graph = self.graph
        terms = []
        wanted = set(outputs)
        for node in reversed(graph.needed_for(outputs)):
            if node in wanted and "time" in graph.kinds[node]:
                is_costly = are_whole or graph.nodes[node].op not in _CHEAP
                if is_costly and not graph.is_condition(node) and graph.kinds[node] <= {"time", "parameter"}:
                    terms.append(node)
                else:
                    wanted.update(graph.nodes[node].args)
        return terms

    def _at(self, outputs: Sequence[int], states: Sequence[int], moment: int) -> list[int]:
        count = len(self.forcing)
        forcing = {term: self.graph.input("forcing", moment * count + k) for k, term in enumerate(self.forcing)}
        return self.graph.substitute(outputs, {**dict(zip(self.states, states, strict=True)), **forcing})

    def _runge_kutta(self) -> list[int]:
        graph = self.graph
        whole, half, sixth = graph.inputs("stride", 3)

        def moved(base: Sequence[int], by: int, slopes: Sequence[int]) -> list[int]:
            return [graph.apply("add", x, graph.apply("mul", by, k)) for x, k in zip(base, slopes, strict=True)]

        first = self._at(self.equations, self.states, 0)
        second = self._at(self.equations, moved(self.states, half, first), 1)
        third = self._at(self.equations, moved(self.states, half, second), 1)
        fourth = self._at(self.equations, moved(self.states, whole, third), 2)
        two = graph.const(2.0)
        return moved(self.states, sixth, moved(moved(moved(first, two, second), two, third), graph.one, fourth))

    def _dormand_prince(self) -> list[int]:
        """The weights are multiplied by the `step` beforehand, so a lane whose stride is 0 is put back afterwards."""
        graph = self.graph
        slopes: list[list[int]] = []  # for each stage so far
        for moment, weights in enumerate(dop853.TABLEAU[: dop853.END + 1].tolist()):
            states = self.states
            for weight, slope in zip(weights, slopes, strict=False):
                factor = graph.apply("mul", graph.const(weight), graph.input("step"))
                terms = [graph.apply("mul", factor, part) for part in slope]
                states = [graph.apply("add", *pair) for pair in zip(states, terms, strict=True)]
            if moment < dop853.END:
                slopes.append(self._at(self.equations, states, moment))
        is_moving = graph.apply("gt", graph.input("stride"), graph.zero)
        return [graph.apply("select", is_moving, *pair) for pair in zip(states, self.states, strict=True)]

    @property
    def is_smooth(self) -> bool:
        """Whether the equations have no kink or jump that depends on the states."""
        graph = self.graph
        tests = [node for node in graph.needed_for(self.equations) if graph.nodes[node].op in _KINKED]
        return not any("state" in graph.kinds[node] for node in tests)

    def forcing_parameters(self) -> list[int]:
        """The positions of the parameters that the forcing terms depend on."""
        nodes = [self.graph.nodes[node] for node in self.graph.needed_for(self.forcing)]
        return [node.detail[1] for node in nodes if node.op == "input" and node.detail[0] == "parameter"]
