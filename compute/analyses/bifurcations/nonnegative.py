"""Which states the equations keep non-negative, so that solutions at negative counts can be marked.

A flow keeps a set of states non-negative if none of them falls at zero while the others are non-negative (Nagumo's
condition). That is tried at scattered points. Many models meet it only where their implicit classes, such as
1 − S − I, are non-negative too. For them it is tried below the start and the known cycles, and the start's orbit
must bear it out.
"""

from __future__ import annotations

import numpy as np

from ....models import Model
from ....models.formulas.expression import Expression
from ...dynamics.kinds import kind_of
from .problem import Problem
from .subspaces import sample_values, scattered_settings

_PROBES = 256
_DECADES = 4  # to either side of a state's usual size
_ROUNDING = 1e-9  # of a state's usual size
_ROUNDS = 40  # of the start's orbit: periods, or for a flow without forcing spans of `_FAST_TIMES`
_FAST_TIMES = 20


def nonnegative_states(problem: Problem) -> np.ndarray:
    """A mask of the states that stay non-negative at all values of the swept parameters."""
    scales = problem.scales
    random = np.random.default_rng(0)
    shape = (_PROBES, problem.size)
    candidates = (scales.low >= 0) & (scales.examples[0] >= 0)
    everywhere = _kept(problem, candidates, scales.size * 10 ** random.uniform(-_DECADES, _DECADES, shape))
    if (everywhere == candidates).all():
        return everywhere
    below = scales.examples[np.arange(_PROBES) % len(scales.examples)] * random.random(shape)
    nearby = _kept(problem, candidates, below)
    if (nearby & ~everywhere).any():
        nearby = _kept(problem, nearby & _orbit_stays_nonnegative(problem), below)
    return everywhere | nearby


def _formulas_of(model: Model, state: str) -> list[Expression]:
    """A state's equation, and each value that a pulse gives it."""
    return [model.equations[state], *(event.set[state] for event in model.events.values() if state in event.set)]


def _kept(problem: Problem, candidates: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The largest set of the candidates that meets the condition at these sizes. Other states take either sign."""
    model = problem.model
    random = np.random.default_rng(1)
    signs = random.choice([-1.0, 1.0], sizes.shape)
    settings = scattered_settings(model, problem.axes, len(sizes))
    # A flow is tried at zero alone. A map can leap over zero, so half of its probes lie above it.
    at_zero = (np.arange(len(sizes)) % 2 == 0) | kind_of(model).is_continuous
    kept = candidates.copy()
    while True:
        before = kept.copy()
        for k, name in enumerate(model.states):
            if kept[k]:
                states = dict(zip(model.states, np.where(kept, np.abs(sizes), signs * sizes).T, strict=True))
                states[name] = np.where(at_zero, 0.0, states[name])
                given = {**settings, **states}
                kept[k] = not any((model.evaluate(formula, given) < 0).any() for formula in _formulas_of(model, name))
        if (kept == before).all():
            return kept


def _orbit_stays_nonnegative(problem: Problem) -> np.ndarray:
    settings = sample_values(problem.model, problem.axes)
    start = np.tile(list(problem.model.start.values()), (len(settings), 1))
    places = np.hstack([start, settings])
    if problem.kind.is_equilibrium:
        places = np.column_stack([places, np.full(len(places), _FAST_TIMES / problem.scales.rate)])
        problem = problem.timed()
    stays = np.ones(problem.size, dtype=bool)
    for _ in range(_ROUNDS if len(places) else 0):
        records = problem.evaluate(places, np.ones(problem.size))
        stays &= ~(records["least"] < -_ROUNDING * problem.scale).any(axis=0)
        places[:, : problem.size] = records["image"]
    return stays
