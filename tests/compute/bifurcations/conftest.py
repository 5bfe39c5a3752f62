"""Textbook models whose bifurcations have closed forms."""

import json

import pytest
from epiphase.models import parse_model


def build_model(kind, equations, parameters, states, domain=(), **settings):
    """`states` maps each name to (start, low, high)."""
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"kind": kind, "domain": domain, **settings}.items()]
    lines += ["[parameters]", *(f"{name} = {json.dumps(value)}" for name, value in parameters.items()), "[states]"]
    for name, (start, low, high) in states.items():
        lines.append(f"{name} = {{ start = {json.dumps(start)}, range = [{low}, {high}] }}")
    lines += ["[equations]", *(f'{name} = "{text}"' for name, text in equations.items())]
    return parse_model("\n".join(lines))


@pytest.fixture
def build():
    return build_model


@pytest.fixture
def logistic():
    return build_model("map", {"x": "r*x*(1 - x)"}, {"r": 4}, {"x": (0.3, 0, 1)}, ["x >= 0", "x <= 1"])


@pytest.fixture
def henon():
    states = {"x": (0, -1.5, 1.5), "y": (0, -0.5, 0.5)}
    return build_model("map", {"x": "1 - a*x^2 + y", "y": "b*x"}, {"a": 1.4, "b": 0.3}, states)


@pytest.fixture
def lorenz():
    equations = {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - b*z"}
    states = {"x": (1, -20, 20), "y": (1, -30, 30), "z": (1, 0, 50)}
    return build_model("flow", equations, {"sigma": 10, "rho": 28, "b": "8/3"}, states, step=0.005)


@pytest.fixture
def closed_sirs():
    """Head counts with every compartment written out, so that their total N is conserved."""
    equations = {"S": "xi*R - beta*S*I/1000", "I": "beta*S*I/1000 - gamma*I", "R": "gamma*I - xi*R"}
    states = {"S": ("N - I - R", 0, 1000), "I": (1, 0, 1000), "R": (0, 0, 1000)}
    parameters = {"beta": 0.5, "gamma": 0.2, "xi": 0.05, "N": 1000}
    return build_model("flow", equations, parameters, states, ["S >= 0", "I >= 0", "R >= 0"], step=0.1)


@pytest.fixture
def predator_prey():
    equations = {"x": "x*(1 - x/K) - m*x*y/(1 + x)", "y": "m*x*y/(1 + x) - c*y"}
    states = {"x": (1, 0, 5), "y": (1, 0, 5)}
    return build_model("flow", equations, {"K": 1.5, "m": 3, "c": 1}, states, ["x >= 0", "y >= 0"], step=0.01)
