"""How R₀ answers to each parameter, where it equals 1, and which way the endemic states branch off there."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ....models import Model, ModelError
from ....models.core.single_outbreak import is_single_outbreak
from ...dynamics.invariants import conserved_totals
from ...dynamics.kinds import kind_of
from ...dynamics.orbits import Orbits
from ...dynamics.structure import structure_of
from ...dynamics.system import System
from .next_generation import matrices_at, reproduction_in, reproduction_values
from .terms import new_infections, terms_of

_NUDGE = 1e-5  # relative; a central difference then errs by about 1e-10
_KINK = 1e-2  # by which the slopes on the two sides may differ
_NO_EFFECT = 1e-7
_AT_THRESHOLD = 1e-9
_MOST_PARAMETERS = 12
_MOST_STEPS = 30
_LONGEST_STEP = 3.0  # in the log of the parameter
_FEW_CASES = 10.0 ** np.arange(-30, 0)  # as shares of the largest state
_LEAST_CHANGE = 1e-6  # of the growth of a few cases, in units of the fastest rate, that is no error of integration
_NEGLIGIBLE = 1e-20  # of the Jacobian's largest entry: the trace of the few cases at which it was taken
_SOLVABLE = 1e-6  # the relative residual of the equations for the branch's direction


class Threshold(NamedTuple):
    """R₀ is 1 where this parameter has this value."""

    parameter: str
    value: float
    direction: str | None  # "forward" or "backward"; None if no endemic states branch off, or it cannot be told


def sensitivities(model: Model, value: float) -> dict[str, float]:
    """(p/R₀) dR₀/dp for each parameter p. Parameters that follow it move with it.

    It is NaN where R₀ has no derivative, or where p cannot move a little, as a map's period cannot.
    """
    names = list(model.parameters)
    if not names or not 0 < value < math.inf:
        return dict.fromkeys(names, math.nan)
    factors = np.exp(_NUDGE * np.array([-1.0, 0.0, 1.0]))
    nudged = [model.resolve({name: model.params[name] * factors}, names) for name in names]
    varied = {name: np.array([np.broadcast_to(values[name], 3) for values in nudged]) for name in names}
    with np.errstate(all="ignore"):
        below, above = np.diff(np.log(reproduction_values(model, varied)), axis=1).T / _NUDGE
        slopes = np.select([np.isnan(below), np.isnan(above)], [above, below], (below + above) / 2)
        slopes[np.isinf(slopes) | (np.abs(above - below) > _KINK * (1 + np.abs(slopes)))] = np.nan
    slopes[np.abs(slopes) < _NO_EFFECT] = 0.0
    return dict(zip(names, slopes.tolist(), strict=True))


def find_threshold(model: Model, value: float, slopes: Mapping[str, float]) -> Threshold | None:
    """Where R₀ = 1 as transmission changes.

    The parameter is the first that can take R₀ to 1. Those that raise new infections and leave the disease-free state
    alone are tried first, and at last those that R₀ falls with, such as the rate of recovery.
    """
    inputs = set().union(*map(model.inputs_of, new_infections(model).values()))
    for name in reversed(model.order):
        if name in inputs and name in model.parameters:
            inputs.update(model.uses[name])
    healthy = reproduction_in(model).disease_free.healthy[0]

    def moves_the_healthy(name: str) -> bool:
        moved = reproduction_in(model, {name: np.array([model.params[name] * (1 - 1e-3)])}).disease_free.healthy[0]
        return not np.allclose(moved, healthy, rtol=1e-6, atol=0)

    acting = [name for name in model.parameters if abs(slopes[name]) > 0]
    transmitting = [name for name in acting if name in inputs and slopes[name] > 0 and not moves_the_healthy(name)]
    others = sorted(set(acting) - set(transmitting), key=lambda name: (-round(abs(slopes[name]), 6), name))
    for name in [*transmitting, *others][:_MOST_PARAMETERS]:
        if (critical := _critical_value(model, name, value, slopes[name])) is not None:
            return Threshold(name, critical, _direction(model.with_params(**{name: critical})))
    return None


def _critical_value(model: Model, name: str, value: float, slope: float) -> float | None:
    """By secant steps in the logs, which are exact at once where R₀ is a power of the parameter."""
    parameter = model.params[name]
    height = math.log(value)
    for _ in range(_MOST_STEPS):
        if abs(height) < _AT_THRESHOLD:
            return parameter
        step = float(np.clip(-height / slope, -_LONGEST_STEP, _LONGEST_STEP))
        parameter *= math.exp(step)
        value = float(reproduction_in(model, {name: np.array([parameter])}).value[0])
        if not 0 < value < math.inf or (math.log(value) - height) / step / slope <= 0:
            return None
        slope = (math.log(value) - height) / step
        height = math.log(value)
    return None


def _direction(model: Model) -> str | None:
    """At R₀ = 1, whether a few more cases spread worse than fewer (forward) or better (backward).

    That is the sign of the coefficient a of Castillo-Chavez and Song (Math. Biosci. Eng. 1:361, 2004), here measured
    along the null vector, so that it serves for a map and for a forced model's period map too.
    """
    if model.is_timed or is_single_outbreak(model):
        return None
    terms = terms_of(model)
    found = reproduction_in(model).disease_free
    if found.is_endless[0] or found.is_unstable[0]:
        return None
    model = model.without_counters()
    origin = terms.states(found.healthy[0], 0.0)
    try:
        change, jacobian = _change_near(model, terms.states(found.healthy[0], _FEW_CASES[0]))
    except ModelError:
        return None
    if not np.isfinite(jacobian).all():
        return None
    jacobian[np.abs(jacobian) < _NEGLIGIBLE * np.abs(jacobian).max()] = 0.0
    sick = terms.is_infected
    block = jacobian[np.ix_(sick, sick)]
    left = _leading_vector(block.T)
    right = np.zeros(len(origin))
    right[sick] = _leading_vector(block)
    # The healthy states stay at rest along the branch, and conserved totals stay as they are.
    rows = jacobian[~sick]
    rate = 1.0  # for each period
    if not kind_of(model).has_clock:
        parameters = np.array(list(model.params.values()))
        rate = np.abs(np.diag(matrices_at(terms, parameters, found.healthy[0], 0.0).transfers)).max()
    conditions = np.vstack([rows, rate * conserved_totals(model)])
    right[~sick] = np.linalg.lstsq(conditions[:, ~sick], -conditions[:, sick] @ right[sick], rcond=1e-10)[0]
    if np.abs(conditions @ right).max(initial=0) > _SOLVABLE * (np.abs(conditions) @ np.abs(right)).max(initial=0):
        return None  # the susceptible are used up and never replaced
    amounts = _FEW_CASES * max(*np.abs(origin), *structure_of(model).ranges) / np.abs(right).max()
    growth = change(origin + np.outer(amounts, right))[:, sick] @ left / (amounts * (left @ right[sick]))
    excess = growth - growth[0]
    is_clear = np.abs(excess) > _LEAST_CHANGE * rate
    if not is_clear.any():
        return None
    return "backward" if excess[is_clear.argmax()] > 0 else "forward"


def _leading_vector(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eig(matrix)
    return np.abs(vectors[:, values.real.argmax()])


def _change_near(model: Model, state: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """A flow's rates or else the change over one period, as a function of states (point, state), and its Jacobian."""
    if kind_of(model).is_forced:
        system = System(model)

        def over_a_period(states: np.ndarray) -> np.ndarray:
            return Orbits.at(system, states).precisely().advance(1).state - states

        monodromy = Orbits.at(system, state[None]).precisely().monodromy(1)[1][0]
        return over_a_period, monodromy - np.eye(len(state))
    whole = terms_of(model).whole
    parameters = np.array(list(model.params.values()))
    kept = 0.0 if kind_of(model).is_continuous else 1.0  # a map's equations give the next state, and not the change
    jacobian = whole(parameters, state, 0.0).jacobian - kept * np.eye(len(state))
    return lambda states: whole(parameters, states, 0.0).value - kept * states, jacobian
