"""Choosing how long a forced flow's steps of order 8 may be, to be more accurate than its given step and yet faster.

Trial orbits from all over the domain are followed at the given step. Each of their periods is then crossed again in
long steps, and both are compared with a crossing in short steps of order 8.
"""

from __future__ import annotations

import numpy as np

from ..dynamics.integrators.fixed_step import FixedStep
from ..dynamics.integrators.interface import Options
from ..dynamics.integrators.long_steps import FIRST_LEAP
from ..dynamics.orbits import Orbits
from ..dynamics.system import System
from .census.linear import TINY
from .starts import seeded

_LEAPS = (16, 14, 12, 10, 8)  # a step of order 8 costs about five of order 4, so a shorter leap gains too little
_LEAST_STEPS = 8  # long ones in a period
_STABLE_STEP = 5.0  # in units of the fastest time scale; the method is unstable beyond about 6
_TRIAL_CELLS = 5
_TRIAL_STARTS = 7  # in each of those, beside the default one
_TRIAL_PERIODS = 16
_MOST_GIVEN_ERROR = 1e-4  # in a period; a step that errs more makes a model of its own, which is kept to the letter
# These quantiles of the errors of long steps may be so many times the given step's.
_QUANTILES = (0.9, 1.0)
_ALLOWED = np.array([0.5, 3.0])
_NEGLIGIBLE_ERROR = 1e-11  # about rounding, so it is always allowed
_LEAST_SIZE = 1e-3  # of its typical size, against which the error of a state that cannot be rare is measured


def with_long_steps(system: System) -> System:
    """The system with the longest `leap` that is more accurate than its given step, if there is one."""
    stepper = system.integrator
    if not (type(stepper) is FixedStep and system.structure.is_smooth and system.valid.any()):
        return system
    valid = np.flatnonzero(system.valid)
    cells = np.unique(valid[np.linspace(0, len(valid) - 1, _TRIAL_CELLS).astype(np.int64)])
    orbits = seeded(system, cells, _TRIAL_STARTS, scouts=0)[0]
    longest = min(stepper.steps[valid].min() / _LEAST_STEPS, _STABLE_STEP / (_fastest_rate(orbits) * stepper.step()))
    leaps = [leap for leap in _LEAPS if leap <= longest]
    if not leaps:
        return system

    samples = orbits.advance(1).sample(_TRIAL_PERIODS + 1)
    has_lasted = np.isfinite(samples[:, 1:]).all(axis=2)
    if not has_lasted.any():
        return system
    trials = Orbits.at(system, samples[:, :-1][has_lasted], orbits.cell[np.nonzero(has_lasted)[0]])
    exact = _after_a_period(trials, FIRST_LEAP)
    sizes = np.abs(exact) + np.where(system.can_be_rare, TINY, _LEAST_SIZE * system.sizes)

    def errors_with(leap: int) -> np.ndarray:
        errors = (np.abs(_after_a_period(trials, leap) - exact) / sizes).max(axis=1)
        return np.quantile(errors, _QUANTILES)

    given = errors_with(1)
    if (given <= _MOST_GIVEN_ERROR).all():
        for leap in leaps:
            if (errors_with(leap) <= _ALLOWED * given + _NEGLIGIBLE_ERROR).all():
                return System(system.model, system.varied, system.scales, system.strictness, leap)
    return system


def _fastest_rate(orbits: Orbits) -> float:
    """The largest eigenvalue of the Jacobian at these starts, in size. Trial orbits may never be as fast again."""
    system = orbits.system
    jacobians = system.linearise(orbits.state, orbits.cell, 0.0, system.sizes)[1]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max()) + TINY


def _after_a_period(orbits: Orbits, leap: int) -> np.ndarray:
    """The states, which are NaN where a step failed."""
    stepper = FixedStep(orbits.system, orbits.system.scales, leap)
    lanes = stepper.lanes_at(orbits.state, orbits.cell)
    stepper.advance(lanes, 1, Options())
    return lanes.state
