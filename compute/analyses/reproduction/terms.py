"""A model's equations split as the next-generation method needs them, with their exact derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ....models import Model, ModelError
from ....models.formulas.expression import Expression, Name, signed_sum, signed_terms
from ...dynamics.kinds import kind_of
from ...kernels.derivatives import differentiate
from ...kernels.flows.source import numbered_events
from ...kernels.graph import Graph, model_nodes
from ...kernels.interpreter import Interpreted
from .on_network import has_stand_in, stand_in

_RARE = 1e-60  # of the largest state: the infected at which derivatives are taken, so that I/N and I > 0 are defined
_FEW = 1e-8  # a share that is not lost in the rounding of 1 − exp(−βI)
_NEGLIGIBLE = 1e-20  # of a term, when a state that it is in proportion to is made rare


def why_no_reproduction_number(model: Model) -> str:
    """A sentence on what the model's file lacks for R₀, or nothing. It computes next to nothing."""
    if not model.without_counters().infected:
        return 'R₀ needs the infected states. Name them at the top of the file, as in infected = ["E", "I"].'
    if not has_stand_in(model):
        return (
            "R₀ is not computed on an uneven graph if neighbours act without infection, or cases act through a mean."
            " Use a regular graph or the mean-field model for it."
        )
    if not new_infections(model):
        return (
            "R₀ needs to know which terms are new infections. Name them in a table [infections], as in"
            ' E = "beta*S*I/N", or mark a transition with new = true.'
        )
    return ""


def new_infections(model: Model) -> Mapping[str, Expression]:
    """The file's new infections, or else those that the form of its equations leaves no doubt about."""
    if model.infections:
        return model.infections
    if "evident infections" not in model.memo:
        model.memo["evident infections"] = _evident_infections(stand_in(model.as_written()))
    return model.memo["evident infections"]


def _evident_infections(model: Model) -> dict[str, Expression]:
    """The gains of infected states that need both the infected and the others, and vanish without either."""
    infected = set(model.infected)
    others = model.states.keys() - infected
    mixed = {name: state.range[1] / (2 + len(model.states) + k) for k, (name, state) in enumerate(model.states.items())}
    # A parameter that is 0 for now must not hide a route.
    mixed |= {name: value or 0.5 for name, value in model.params.items()}

    def without(names: set[str], term: Expression, share: float = _RARE) -> float:
        return abs(float(model.evaluate(term, mixed | {name: share * mixed[name] for name in names})))

    found = {}
    for state in model.infected:
        gains = []
        for sign, term in signed_terms(model.equations[state]):
            inputs = model.inputs_of(term)
            value = sign * float(model.evaluate(term, mixed))
            is_reinfection = without(infected, term, _FEW) <= _FEW**1.5 * abs(value)  # it needs two cases
            if inputs & infected and inputs & others and not is_reinfection:
                needs_both = max(without(infected, term), without(others, term)) <= _NEGLIGIBLE * abs(value)
                if needs_both and value > 0:
                    gains.append((sign, term))
                elif not needs_both and sign > 0:
                    return {}  # it mixes gains and losses, as I*(beta*S - gamma) does
        if gains:
            found[state] = signed_sum(gains)
    return found


class Linearised(NamedTuple):
    value: np.ndarray  # (..., row)
    jacobian: np.ndarray  # (..., row, column)


class Block:
    """Some formulas and their derivatives with respect to some states."""

    def __init__(self, graph: Graph, formulas: Sequence[int], states: Sequence[int]):
        inputs = [node for node, entry in enumerate(graph.nodes) if entry.op == "input"]
        still = dict.fromkeys(inputs, graph.zero)
        columns = [differentiate(graph, formulas, still | {state: graph.one}) for state in states]
        self.nodes = np.array([formulas, *columns], dtype=np.int64).T  # (row, the formula and then each derivative)
        self.interpreted = Interpreted(graph, self.nodes)

    def __call__(self, parameters: np.ndarray, states: np.ndarray, time: float | np.ndarray) -> Linearised:
        both = self.interpreted(parameters, states, time)
        return Linearised(value=both[..., 0], jacobian=both[..., 1:])


class Pulse(NamedTuple):
    """A periodic event that sets states."""

    bit: int  # in the actions of a schedule
    every: Expression
    first: Expression
    healthy: Block
    infected: Block


class Terms:
    """The blocks of a model without its counters. "Healthy" states are all those that are not infected."""

    def __init__(self, model: Model):
        graph = self.graph = Graph()
        names = model_nodes(graph, model)
        states = list(model.states)
        self.is_continuous = kind_of(model).is_continuous
        self.is_infected = np.isin(states, model.infected)
        self.healthy_names = [name for name in states if name not in model.infected]
        self.infected_names = [name for name in states if name in model.infected]

        def block(formulas: Mapping[str, Expression], rows: Sequence[str], columns: Sequence[str]) -> Block:
            nodes = [graph.lower(formulas[name], names) if name in formulas else graph.zero for name in rows]
            return Block(graph, nodes, [names[name] for name in columns])

        self.healthy = block(model.equations, self.healthy_names, self.healthy_names)
        self.infected = block(model.equations, self.infected_names, self.infected_names)
        self.infections = block(new_infections(model), self.infected_names, self.infected_names)
        self.whole = block(model.equations, states, states)
        self.pulses = []
        for number, event in enumerate(numbered_events(model)):
            if event.every is not None and event.set.keys() <= model.states.keys():
                after = {name: event.set.get(name, Name(name)) for name in states}
                pulse = Pulse(
                    bit=1 << number,
                    every=event.every,
                    first=event.at or event.every,
                    healthy=block(after, self.healthy_names, self.healthy_names),
                    infected=block(after, self.infected_names, self.infected_names),
                )
                self.pulses.append(pulse)

    def states(self, healthy: np.ndarray, infected: float = _RARE) -> np.ndarray:
        """Whole states (..., state), with each infected one at this share of the largest `healthy` one."""
        states = np.empty((*healthy.shape[:-1], len(self.is_infected)))
        largest = np.abs(healthy).max(axis=-1, keepdims=True, initial=0.0)
        states[..., ~self.is_infected] = healthy
        states[..., self.is_infected] = infected * np.where(largest > 0, largest, 1.0)
        return states


def terms_of(model: Model) -> Terms:
    """The terms of a model without its counters, which are made once for each file."""
    if reason := why_no_reproduction_number(model):
        raise ModelError(reason)
    model = stand_in(model)
    if "next-generation terms" not in model.memo:
        model.memo["next-generation terms"] = Terms(model.without_counters())
    return model.memo["next-generation terms"]
