"""The times at which a model's formulas jump or kink in t, so that an integrator can step onto them.

Every jump comes from a switch: a comparison, `floor` or `mod` of time and parameters alone (`abs`, `min`, `max` and
`cycle` are made of these). Switches are taken from the innermost outwards, so that the argument of each is smooth
between the times already found. Those pieces are cut again at the argument's turning points. On what remains the
argument is monotone, so bisection finds every change of the switch, however short the pulse.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models import Model, ModelError
from ...models.formulas.expression import COMPARISONS
from ..kernels.derivatives import differentiate
from ..kernels.graph import NUMPY_OPERATIONS, Graph, model_nodes

_FIRST_INTERVALS = 64  # separates the turning points of arguments that do not oscillate
_ROUNDING = 8 * np.finfo(float).eps  # times this close, as a share of the duration, are one time
_MOST_INTERVALS = 2_000_000  # bounds the memory of one search
_CELLS_AT_ONCE = 256


class _Level(NamedTuple):
    """A node that is constant between isolated times. If it is no jump, those times only cut the search into pieces."""

    node: int
    order: list[int]  # the nodes that it is computed from
    is_jump: bool


class _Times(NamedTuple):
    """Times of several cells, in one flat list."""

    cell: np.ndarray
    time: np.ndarray


class _Switches:
    """A model's switches in time, each after those that its argument contains."""

    def __init__(self, model: Model):
        self.graph = graph = Graph()
        names = model_nodes(graph, model)
        outputs = [graph.lower(equation, names) for equation in model.equations.values()]
        outputs += [names[name] for name in model.definitions]
        outputs += [graph.lower(event.when, names) for event in model.events.values() if event.when is not None]
        switches = [node for node in graph.needed_for(outputs) if self._is_switch(node)]
        self.levels: list[_Level] = []
        for node in graph.needed_for(switches):
            if node in switches:
                self._add_switch(node)
            elif graph.nodes[node].op in ("sin", "cos", "tan") and "time" in graph.kinds[node]:
                quarter_turns = graph.apply("div", graph.nodes[node].args[0], graph.const(np.pi / 2))
                self._add_level(graph.apply("floor", quarter_turns), is_jump=False)
        used = set(graph.needed_for(switches))
        self.parameters = {name: names[name] for name in model.parameters if names[name] in used}

    def _is_switch(self, node: int) -> bool:
        op, _, detail = self.graph.nodes[node]
        of_time_alone = self.graph.kinds[node] - {"parameter"} == {"time"}
        return of_time_alone and op in (*COMPARISONS.values(), "floor", "mod") and detail != "smooth"

    def _add_switch(self, node: int) -> None:
        graph = self.graph
        op, args, _ = graph.nodes[node]
        if op == "floor":
            argument = args[0]
        elif op == "mod":
            argument = graph.apply("div", *args)
            node = graph.apply("floor", argument)
        else:
            argument = graph.apply("sub", *args)
        (slope,) = differentiate(graph, [argument], {graph.input("time"): graph.one})
        self._add_level(graph.apply("gt", slope, graph.zero), is_jump=False)
        self._add_level(node, is_jump=True)

    def _add_level(self, node: int, is_jump: bool) -> None:
        if "time" in self.graph.kinds[node]:
            self.levels.append(_Level(node=node, order=self.graph.needed_for([node]), is_jump=is_jump))

    def locate(self, parameters: np.ndarray, duration: np.ndarray) -> _Times:
        """The jumps in (0, duration), sorted by cell and time, for `parameters` of shape (cell, parameter)."""
        grid = np.outer(duration, np.linspace(0, 1, _FIRST_INTERVALS + 1))
        knots = _Times(cell=np.repeat(np.arange(len(duration)), grid.shape[1]), time=grid.ravel())
        jumps = _Times(cell=np.empty(0, dtype=int), time=np.empty(0))
        for level in self.levels:
            before, after = self._changes(level, knots, parameters, duration)
            knots = _joined(knots, before, after)
            if level.is_jump:
                jumps = _joined(jumps, after)
        rounding = _ROUNDING * duration[jumps.cell]
        keep = (jumps.time > rounding) & (jumps.time < duration[jumps.cell] - rounding)
        keep[1:] &= (np.diff(jumps.cell) != 0) | (np.diff(jumps.time) > rounding[1:])
        return _Times(cell=jumps.cell[keep], time=jumps.time[keep])

    def _changes(
        self, level: _Level, knots: _Times, parameters: np.ndarray, duration: np.ndarray
    ) -> tuple[_Times, _Times]:
        """The neighbouring times just before and just after each change of a level, by bisection between knots."""
        values = self._evaluate(level, knots.time, parameters[knots.cell])
        changing = np.flatnonzero((np.diff(knots.cell) == 0) & (values[:-1] != values[1:]))
        cell = knots.cell[changing]
        ends = np.column_stack([knots.time[changing], knots.time[changing + 1]])
        end_values = np.column_stack([values[changing], values[changing + 1]])
        while True:
            resolution = np.maximum(np.spacing(ends[:, 0]), _ROUNDING / 64 * duration[cell])
            if np.all(ends[:, 1] - ends[:, 0] <= resolution):
                return _Times(cell=cell, time=ends[:, 0]), _Times(cell=cell, time=ends[:, 1])
            if len(cell) > _MOST_INTERVALS:
                raise ModelError(
                    "The formulas jump in t too often to step onto each jump. "
                    "Shorten the time span, or replace the fastest floor, mod or comparison of t by a smooth formula."
                )
            middle = ends.mean(axis=1)
            middle_values = self._evaluate(level, middle, parameters[cell])
            ends = _halves(ends, middle)
            end_values = _halves(end_values, middle_values)
            changes = end_values[:, 0] != end_values[:, 1]
            cell = np.tile(cell, 2)[changes]
            ends = ends[changes]
            end_values = end_values[changes]

    def _evaluate(self, level: _Level, time: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        values: dict[int, Any] = dict(zip(self.parameters.values(), parameters.T, strict=True))
        values[self.graph.input("time")] = time
        with np.errstate(all="ignore"):
            for node in level.order:
                op, args, detail = self.graph.nodes[node]
                if op == "const":
                    values[node] = detail
                elif op != "input":
                    values[node] = NUMPY_OPERATIONS[op](*(values[arg] for arg in args))
        result = np.asarray(values[level.node], dtype=float)
        return np.where(np.isnan(result), np.inf, result)  # NaN would differ from itself everywhere


def _halves(ends: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """The left halves of all intervals, then the right halves."""
    halves = np.concatenate([ends, ends])
    halves[: len(ends), 1] = middle
    halves[len(ends) :, 0] = middle
    return halves


def _joined(*lists: _Times) -> _Times:
    cell = np.concatenate([times.cell for times in lists])
    time = np.concatenate([times.time for times in lists])
    order = np.lexsort((time, cell))
    return _Times(cell=cell[order], time=time[order])


def _switches_of(model: Model) -> _Switches:
    # Copies share the memo, and some of them have fewer formulas.
    key = ("switches in time", tuple(model.equations), tuple(model.definitions), tuple(model.events))
    if key not in model.memo:
        model.memo[key] = _Switches(model)
    return model.memo[key]


def _padded(switches: _Switches, parameters: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """The jumps of many cells as (cell, k), padded with +inf."""
    cells = []
    times = []
    for first in range(0, len(duration), _CELLS_AT_ONCE):
        block = slice(first, first + _CELLS_AT_ONCE)
        found = switches.locate(parameters[block], duration[block])
        cells.append(found.cell + first)
        times.append(found.time)
    cell = np.concatenate(cells)
    position = np.arange(len(cell)) - np.searchsorted(cell, cell)
    table = np.full((len(duration), position.max(initial=-1) + 1), np.inf)
    table[cell, position] = np.concatenate(times)
    return table


@lru_cache(maxsize=256)
def _of_one_cell(switches: _Switches, parameters: tuple[float, ...], duration: float) -> np.ndarray:
    return _padded(switches, np.array([parameters]), np.array([duration]))


def jump_times(model: Model, varied: Mapping[str, ArrayLike], duration: ArrayLike) -> np.ndarray:
    """The times in (0, duration) at which the equations, definitions or events' tests jump or kink in t.

    Switches that also depend on a state are not included. Each time is exact to rounding, so a formula evaluated
    at that very time may give either side: evaluate it a little inside the piece that you mean.

    Parameters
    ----------
    model : Model
        The model, with the values of all parameters that are not varied.
    varied : mapping of str to array_like
        Values of some parameters, one entry for each cell. It may be empty.
    duration : array_like
        The end of the span in each cell, in the model's unit of time. It is usually the forcing period.

    Returns
    -------
    numpy.ndarray
        The sorted times, of shape (cell, k), padded with +inf. For a smooth model k is 0.

    Examples
    --------
    >>> from epiphase.models import parse_model
    >>> model = parse_model('''
    ... kind = "flow"
    ... forcing_period = 1
    ... parameters = { term = 0.75 }
    ... states = { I = 1 }
    ... equations = { I = "where(mod(t, 1) < term, 1, -3)*I" }
    ... ''')
    >>> jump_times(model, {"term": [0.25, 0.5, 2.0]}, [1.0, 1.0, 1.0]).tolist()
    [[0.25], [0.5], [inf]]
    """
    arrays = {name: np.asarray(values, dtype=float).ravel() for name, values in varied.items()}
    spans = np.broadcast_arrays(np.asarray(duration, dtype=float).ravel(), *arrays.values())[0]
    switches = _switches_of(model)
    if not switches.levels or not len(spans):
        return np.empty((len(spans), 0))
    spans = np.where(np.isfinite(spans) & (spans > 0), spans, 0.0)
    values = model.resolve(arrays, switches.parameters)
    parameters = np.empty((len(spans), len(switches.parameters)))
    for column, name in enumerate(switches.parameters):
        parameters[:, column] = values[name]

    if np.all(parameters == parameters[0]):
        table = _of_one_cell(switches, tuple(parameters[0]), float(spans.max()))
    else:
        distinct, which = np.unique(np.column_stack([parameters, spans]), axis=0, return_inverse=True)
        table = _padded(switches, distinct[:, :-1], distinct[:, -1])[which.ravel()]
    return np.where(table < spans[:, None] * (1 - _ROUNDING), table, np.inf)
