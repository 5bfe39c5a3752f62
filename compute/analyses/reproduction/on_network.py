"""R₀ on a contact graph, as that of one individual with as many neighbours as the graph's largest eigenvalue.

Without infection all individuals are alike. A few cases then follow equations that are built from the identity and the
adjacency matrix, so each of its eigenvalues has a next-generation matrix of its own, and the largest decides.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from types import MappingProxyType

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from ....models import Model
from ....models.core.network import DEGREE
from ....models.formulas.expression import Call, Expression, Number
from ...dynamics.integrators.network import contact_graph

_REGULAR_GRAPHS = ("ring", "regular")
_WITHOUT_EFFECT = {"product": 1.0, "sum": 0.0}  # what a neighbour may add for the number of them not to matter
_FEW = 1e-7  # of a state's range
_SECOND_ORDER = 1e-4  # of a few cases: a smaller effect is not linear in them


def is_uneven(model: Model) -> bool:
    """Whether the model runs on a graph whose members differ in their numbers of neighbours."""
    return model.network is not None and model.network.graph not in _REGULAR_GRAPHS


@lru_cache(maxsize=16)
def _largest_eigenvalue(graph: str, size: int, degree: int, seed: int) -> float:
    if graph in _REGULAR_GRAPHS:
        return float(degree)
    offsets, neighbours = contact_graph(graph, size, degree, seed)
    adjacency = sparse.csr_array((np.ones(len(neighbours)), neighbours, offsets), shape=(size, size))
    return float(eigsh(adjacency, k=1, which="LA", v0=np.ones(size), return_eigenvectors=False)[0])


def _coupled(model: Model, neighbours: float) -> Model:
    """One individual among so many neighbours like itself. The couplings become definitions."""
    network = model.network
    assert network is not None

    def reduced(reduction: str, formula: Expression) -> Expression:
        if reduction == DEGREE:
            return Number(float(network.degree))
        if reduction == "mean":
            return formula
        return Call("pow" if reduction == "product" else "mul", (formula, Number(neighbours)))

    couplings = {
        name: replace(coupling, expression=reduced(network.reductions[name], coupling.expression))
        for name, coupling in network.couplings.items()
    }
    memo = model.memo.setdefault(("one individual", network.degree, neighbours), {})
    return replace(model, network=None, definitions=MappingProxyType({**model.definitions, **couplings}), memo=memo)


def stand_in(model: Model) -> Model:
    """A model without a network that has the same R₀, which is the model itself if it has none."""
    return _coupled(model, _largest_eigenvalue(**model.network.settings)) if model.network else model


def has_stand_in(model: Model) -> bool:
    """On an uneven graph, only the infected may act on their neighbours, and a few cases not through a mean."""
    if not is_uneven(model):
        return True
    assert model.network is not None
    reductions = model.network.reductions
    single = _coupled(model, 1.0)
    mixed = {name: state.range[1] / (2 + len(model.states) + k) for k, (name, state) in enumerate(model.states.items())}
    healthy = single.resolve(mixed | dict.fromkeys(model.infected, 0.0))
    if any(healthy[name] != _WITHOUT_EFFECT[kind] for name, kind in reductions.items() if kind in _WITHOUT_EFFECT):
        return False
    few = {name: _FEW * mixed[name] for name in model.infected}
    means = {name: healthy[name] for name, kind in reductions.items() if kind == "mean"}

    def through_means(equation: Expression) -> float:
        return abs(float(single.evaluate(equation, mixed | few) - single.evaluate(equation, mixed | few | means)))

    return all(through_means(model.equations[name]) < _SECOND_ORDER * few[name] for name in model.infected)
