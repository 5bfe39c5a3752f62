"""The Python source of a model's kernel. It holds only names and numbers that are made here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

from . import layout as rows
from .derivatives import differentiate
from .graph import Graph
from .layout import Layout
from .program import Program
from .vector import WIDTH

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "and": "&", "or": "|"}
_INFIX |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_PACKAGE = __package__
HEADER = f"""\
from math import inf, nan

from {_PACKAGE}.elementary import atan, cos, exp, expm1, floor, log, log1p, mod, outbreak, power, sin, sqrt
from {_PACKAGE}.elementary import tan, tanh
from {_PACKAGE}.vector import load, select, splat, store

"""
_PEAK_WINDOW = 5


def statements(graph: Graph, nodes: Iterable[int], loads: Mapping[int, str]) -> list[str]:
    """An assignment to v<node> for each node, computed from its arguments unless `loads` has an expression for it."""
    lines = []
    for node in nodes:
        op, args, detail = graph.nodes[node]
        names = [f"v{arg}" for arg in args]
        if node in loads:
            value = loads[node]
        elif op == "const":
            value = f"splat({'nan' if math.isnan(detail) else repr(detail)})"
        elif op in _INFIX:
            value = f" {_INFIX[op]} ".join(names)
        elif op in ("neg", "not"):
            value = ("-" if op == "neg" else "~") + names[0]
        else:
            value = f"{op}({', '.join(names)})"
        lines.append(f"v{node} = {value}")
    return lines


def indented(header: str, body: Iterable[str]) -> list[str]:
    return [header, *([f"    {line}" for line in body] or ["    pass"])]


def constant_parts(graph: Graph, outputs: Iterable[int]) -> list[int]:
    """The largest parts that depend on parameters and the step alone, which are computed once for an orbit."""
    parts = []
    wanted = set(outputs)
    for node in reversed(graph.needed_for(wanted)):
        if node in wanted and graph.nodes[node].args:
            if graph.kinds[node] <= {"parameter", "step"} and not graph.is_condition(node):
                parts.append(node)
            else:
                wanted.update(graph.nodes[node].args)
    return parts


def _row(row: int, base: str = "at") -> str:
    return f"block, {base} + {row * WIDTH}"


class KernelSource:
    """Source and layout of the kernel that advances a program's lanes with `vectors` tangent vectors each."""

    def __init__(self, program: Program, vectors: int):
        self.program = program
        self.graph = program.graph
        self.vectors = vectors
        graph = self.graph
        self.tangent = graph.inputs("tangent", len(program.states))
        direction = dict(zip(program.states, self.tangent, strict=True))
        self.next_tangent = differentiate(graph, program.next, direction) if vectors else []
        self.outputs = [*program.next, *self.next_tangent, program.margin, *program.definitions]
        self.hoisted = constant_parts(graph, [*self.outputs, *program.forcing])
        self.layout = self._lay_out()
        self.loads = self._loads()

    def _lay_out(self) -> Layout:
        program = self.program
        states = len(program.states)
        observables = len(program.states) + len(program.definitions)
        sizes = (
            observables,
            program.parameter_count + len(program.couplings),
            self.vectors * states,
            2 * self.vectors,
            states,
            states,
        )
        sizes += (3 * observables + _PEAK_WINDOW, 2 + len(self.hoisted))  # type: ignore[assignment]
        firsts = [rows.STATES + sum(sizes[: k + 1]) for k in range(len(sizes))]
        table = len(program.moments) * len(program.forcing) + len(program.divisors)
        counts = (states, observables, program.parameter_count, self.vectors)
        return Layout._make((*counts, *firsts, table * program.is_forced, program.is_flow, program.is_forced))

    def _loads(self) -> dict[int, str]:
        graph = self.graph
        layout = self.layout
        program = self.program
        places = {graph.input("margin"): _row(rows.MARGIN), graph.input("step"): _row(rows.STRIDE)}
        for nodes, first in (
            (program.states, rows.STATES),
            (graph.inputs("parameter", layout.parameters) + program.couplings, layout.parameter_row),
            (self.hoisted, layout.scratch_row + 2),
        ):
            places |= {node: _row(first + k) for k, node in enumerate(nodes)}
        places |= {node: _row(k, "vector") for k, node in enumerate(self.tangent)}
        strides = graph.inputs("stride", 3)
        if program.is_forced:
            tabled = graph.inputs("forcing", len(program.forcing) * len(program.moments))
            places |= {node: f"table, entry + {k * WIDTH}" for k, node in enumerate(tabled + strides)}
        else:
            places |= dict(
                zip(strides, map(_row, (rows.STRIDE, layout.scratch_row, layout.scratch_row + 1)), strict=True)
            )
        return {node: f"load({place})" for node, place in places.items()}

    def _compute(self, outputs: Sequence[int], loads: Mapping[int, str] | None = None) -> list[str]:
        loads = self.loads if loads is None else loads
        return statements(self.graph, self._order(outputs, loads), loads)

    def _order(self, outputs: Sequence[int], loads: Mapping[int, str]) -> list[int]:
        computed = self.graph.needed_for(outputs, loads)
        used = {*outputs, *(arg for node in computed for arg in self.graph.nodes[node].args)}
        return sorted({*computed, *(used & loads.keys())})

    def _each_group(self, body: Iterable[str], step: str = "first") -> list[str]:
        entry = f"entry = group * spacing + {step} * {self.layout.table_rows * WIDTH}"
        return indented("for group in range(groups):", [f"at = group * {self.layout.rows * WIDTH}", entry, *body])

    def _prepare(self) -> list[str]:
        first = self.layout.scratch_row
        inputs = {node: text for node, text in self.loads.items() if node not in self.hoisted}
        body = self._compute(self.hoisted, inputs)
        body += [f"store({_row(first + 2 + k)}, v{node})" for k, node in enumerate(self.hoisted)]
        body += [f"store({_row(first + k)}, load({_row(rows.STRIDE)}) / {n})" for k, n in enumerate((2.0, 6.0))]
        return self._each_group(body)

    def _force(self) -> list[str]:
        """Tabulate `count` steps from step `first` of the period. A lane past its own period's end gets stride 0."""
        program = self.program
        terms = self.program.forcing
        if not program.is_forced:
            return []

        # Along a flow the moments of a step are a loop, as their code would take long to compile.
        time = "origin + (index + moment) * stride" if program.is_flow else "index"
        at_moment = self._compute(terms, {**self.loads, self.graph.input("time"): time})
        at_moment += [f"store(table, entry + {k * WIDTH}, v{node})" for k, node in enumerate(terms)]
        if program.is_flow:  # a step begins with the forcing that ended the last
            back = self.layout.table_rows - (len(program.moments) - 1) * len(terms)
            copies = [
                f"store(table, entry + {k * WIDTH}, load(table, entry + {(k - back) * WIDTH}))"
                for k in range(len(terms))
            ]
            at_moment = [*indented("if moment == 0.0 and step > 0:", copies), *indented("else:", at_moment)]
        body = indented(f"for moment in {program.moments}:", [*at_moment, f"entry += {len(terms) * WIDTH}"])
        start = [f"steps = load({_row(rows.STEPS)})", "index = splat(first)"]
        if program.is_flow:
            start += [f"stride = load({_row(rows.STRIDE)})", f"origin = load({_row(rows.ORIGIN)})"]
            for divisor in program.divisors:
                body += [f"store(table, entry, select(index < steps, stride / {divisor}, 0.0))", f"entry += {WIDTH}"]
            body += ["index = index + 1.0"]
        else:
            body += ["index = select(index + 1.0 < steps, index + 1.0, 0.0)"]
        return self._each_group([*start, *indented("for step in range(count):", body)], "0")

    def _step(self) -> list[str]:
        program = self.program
        layout = self.layout
        watch_edge = program.margin != self.graph.input("margin")
        margin = [program.margin] if watch_edge and not program.is_flow else []
        order = self._order([*program.next, *margin, *self.next_tangent], self.loads)
        body = statements(self.graph, [n for n in order if "tangent" not in self.graph.kinds[n]], self.loads)
        if self.vectors:
            inner = [f"vector = at + {layout.tangent_row * WIDTH} + index * {layout.states * WIDTH}"]
            inner += statements(self.graph, [n for n in order if "tangent" in self.graph.kinds[n]], self.loads)
            inner += [f"store({_row(k, 'vector')}, v{node})" for k, node in enumerate(self.next_tangent)]
            body += indented(f"for index in range({self.vectors}):", inner)
        body += [f"store({_row(rows.STATES + k)}, v{node})" for k, node in enumerate(program.next)]
        keep_margin = [f"store({_row(rows.MARGIN)}, v{program.margin})"]
        lines = indented(
            "for step in range(first, first + count):", self._each_group(body + keep_margin * len(margin), "step")
        )
        if watch_edge and program.is_flow:  # a flow moves little in one call, so its end is checked alone
            lines += self._each_group(self._compute([program.margin]) + keep_margin)
        return lines

    def _observe(self) -> list[str]:
        definitions = self.program.definitions
        first = rows.STATES + self.layout.states
        stores = [f"store({_row(first + k)}, v{node})" for k, node in enumerate(definitions)]
        return self._each_group(self._compute(definitions) + stores)

    @property
    def text(self) -> str:
        tasks = {
            rows.STEP: self._step,
            rows.OBSERVE: self._observe,
            rows.FORCE: self._force,
            rows.PREPARE: self._prepare,
        }
        body = [line for task, lines in tasks.items() for line in indented(f"if task == {task}:", lines())]
        signature = "def kernel(task, block, table, groups, spacing, first, count):"
        return HEADER + "\n" + "\n".join(indented(signature, body)) + "\n"
