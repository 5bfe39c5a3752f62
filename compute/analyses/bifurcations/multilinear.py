"""The second and third derivatives of a period map or a vector field, as the multilinear forms B and C."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from ...common.execution import idle, pause
from ...kernels.derivatives import differentiate
from ...kernels.graph import NUMPY_OPERATIONS
from ...kernels.shooting.source import ShootingProgram
from ...kernels.shooting.switches import kinks_in
from .problem import Problem
from .scaling import units

_DIRECTIONS = ("u", "v", "w")

_STENCIL = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
_FIRST_DIFFERENCE = np.array([1, -8, 0, 8, -1]) / 12  # both of order 4
_SECOND_DIFFERENCE = np.array([-1, 16, -30, 16, -1]) / 12
_SPACINGS = 0.01 * 0.25 ** np.arange(10)  # beside the states' sizes, and tried in turn
_NEARLY_LINEAR = 0.04  # the most that the Jacobian may change over the stencil, as a share of its size


class Forms(Protocol):
    """The symmetric forms B and C of the Taylor series at a solution, on real or complex vectors of all states."""

    are_complete: bool  # false if the cycle passes a kink whose curvature is left out
    accuracy: float

    def bilinear(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """B(u, v)."""

    def trilinear(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        """C(u, u, w)."""


def forms_at(problem: Problem, solution: np.void, rough: bool = False) -> Forms:
    """Exact forms where the steps are fixed. `rough` ones are far quicker, and good to about six digits."""
    return (DifferencedForms if rough or problem.kind.is_adaptive else ExactForms)(problem, solution)


class DifferencedForms:
    """Central differences of the exact Jacobian, which include every jump that the integrator locates."""

    are_complete = True
    accuracy = 1e-6

    def __init__(self, problem: Problem, solution: np.void):
        self._problem = problem
        self._solution = solution
        self._units = units(solution["z"], solution["weight"])[: problem.size]
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def _along(self, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and second derivatives of the Jacobian along a real direction."""
        key = direction.tobytes()
        if key not in self._known:
            self._known[key] = self._differences(direction)
        return self._known[key]

    def _differences(self, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = self._problem
        solution = self._solution
        size = problem.size
        sizes = np.where(solution["weight"][:size] > 0, np.maximum(self._units, problem.scale), self._units)
        length = np.abs(direction / sizes).max()
        if length == 0:
            return np.zeros((size, size)), np.zeros((size, size))
        places = np.tile(solution["z"], (len(_STENCIL), 1))
        for spacing in _SPACINGS / length:
            places[:, :size] = solution["z"][:size] + np.outer(spacing * _STENCIL, direction)
            jacobians = problem.evaluate(places, np.ones(size), solution["sides"])["jacobian"][..., :size]
            scaled = jacobians * sizes / sizes[:, None]
            usual = max(np.abs(scaled[2]).max(), problem.scales.rate)
            if np.ptp(scaled, axis=0).max() < _NEARLY_LINEAR * usual:
                break
        changes = jacobians - jacobians[2]
        first = np.tensordot(_FIRST_DIFFERENCE, changes, 1) / spacing
        return first, np.tensordot(_SECOND_DIFFERENCE, changes, 1) / spacing**2

    def bilinear(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return (self._along(u.real)[0] + 1j * self._along(u.imag)[0]) @ v

    def trilinear(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        real = self._along(u.real)[1]
        imaginary = self._along(u.imag)[1]
        mixed = self._along(u.real + u.imag)[1] - real - imaginary
        return (real - imaginary + 1j * mixed) @ w


class _StepDerivatives:
    """The first three directional derivatives of one step. They are needed too rarely to be worth compiling."""

    def __init__(self, program: ShootingProgram):
        self.graph = program.graph
        outputs = program.next
        unheld = kinks_in(self.graph, outputs) if program.fixed_step else []
        self.passing_kinks = [kink for kink in unheld if "state" in self.graph.kinds[kink]]
        self.orders = []
        for kind in _DIRECTIONS:
            direction = dict(zip(program.states, self.graph.inputs(kind, len(program.states)), strict=True))
            outputs = differentiate(self.graph, outputs, direction)
            self.orders.append((outputs, self.graph.needed_for(outputs)))

    def evaluate(self, inputs: Mapping[str, Any], known: dict[int, Any], *directions: np.ndarray) -> np.ndarray:
        """Directions and result are (state, ..., step). `known` gathers the values that no direction enters."""
        pause()
        outputs, order = self.orders[len(directions) - 1]
        inputs = {**inputs, **dict(zip(_DIRECTIONS, directions, strict=False))}
        values = dict(known)
        with np.errstate(all="ignore"):
            for node in order:
                if node not in values:
                    op, args, detail = self.graph.nodes[node]
                    if args:
                        values[node] = NUMPY_OPERATIONS[op](*[values[arg] for arg in args])
                    else:
                        values[node] = detail if op == "const" else inputs[detail[0]][detail[1]]
                    if self.graph.kinds[node].isdisjoint(_DIRECTIONS):
                        known[node] = values[node]
        result = np.empty_like(directions[0])
        for row, node in enumerate(outputs):
            result[row] = values[node]
        return result


@lru_cache(maxsize=32)
def _step_derivatives(program: ShootingProgram) -> _StepDerivatives:
    with idle():  # a graph of its own, as other threads read the program's
        return _StepDerivatives(ShootingProgram(program.model, program.fixed_step))


class ExactForms:
    """Exact derivatives of each step, joined by the chain rule along the cycle."""

    accuracy = 1e-8

    def __init__(self, problem: Problem, solution: np.void):
        states = problem.path(solution["z"][None], solution["sides"]).states
        rows = problem.shooter.rows
        block = problem.shooter.block[:, 0].copy()
        steps = len(states) // problem.period
        sides = np.zeros((rows.truth - rows.side, len(solution["sides"])))
        sides[: solution["sides"].shape[1]] = solution["sides"].T
        self._inputs = {
            "state": states.T,
            "parameter": block[rows.parameter :],
            "side": sides,
            "clock": [np.arange(len(states), dtype=float) % steps],
            "steps": [float(steps)],
            "length": [block[rows.length]],
        }
        self._derivatives = _step_derivatives(problem.program)
        self._known: dict[int, Any] = {}
        identity = np.repeat(np.eye(problem.size)[:, :, None], len(states), axis=2)
        self._jacobians = np.moveaxis(self._step(identity), 2, 0)
        # A flow that passes a kink picks up curvature there which no single step shows.
        passed = (self._known.get(kink, False) for kink in self._derivatives.passing_kinks)
        self.are_complete = not any(np.any(truth) and not np.all(truth) for truth in passed)

    def _step(self, *directions: np.ndarray) -> np.ndarray:
        return self._derivatives.evaluate(self._inputs, self._known, *directions)

    def _carried(self, first: np.ndarray | float, added: np.ndarray | None = None) -> np.ndarray:
        """The solution (state, step) of y ↦ Jy + added before each step and, in the last column, after them all."""
        pause()
        count, size, _ = self._jacobians.shape
        values = np.zeros((count + 1, size), dtype=complex)
        values[0] = first
        if added is not None:
            values[1:] = added.T
        for step, jacobian in enumerate(self._jacobians):
            values[step + 1] += jacobian @ values[step]
        return values.T

    def _second(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._carried(0.0, self._step(u, v))

    def bilinear(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self._second(self._carried(u)[:, :-1], self._carried(v)[:, :-1])[:, -1]

    def trilinear(self, u: np.ndarray, w: np.ndarray) -> np.ndarray:
        u = self._carried(u)[:, :-1]
        w = self._carried(w)[:, :-1]
        mixed = self._step(self._second(u, u)[:, :-1], w) + 2 * self._step(self._second(u, w)[:, :-1], u)
        return self._carried(0.0, self._step(u, u, w) + mixed)[:, -1]
