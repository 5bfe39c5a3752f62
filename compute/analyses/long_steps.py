"""Choosing how long a forced flow's steps of order 8 may be, to be more accurate than its given step and yet faster.

Trial orbits are followed from their starts in both kinds of step, and compared with a run in short steps of order 8.
What counts is the error that an orbit has collected, as that decides where it ends. Most of the given step's comes from
the first period, in which a far start moves fast, and which long steps cross with more care.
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

_LONGEST_LEAP = 24
_SHORTEST_LEAP = 8  # a step of order 8 costs about five of order 4, so a shorter leap gains too little
_SHORTENING = 0.9  # from one leap to the next that is tried, which has under half of its error
_EXACT_LEAP = 2
_LEAST_STEPS = 8  # long ones in a period
_STABLE_STEP = 5.9  # in units of the fastest time scale; the method is stable to 6.4 for decay and 5.96 for oscillation
_PHASES = 8  # of the forcing, at which that time scale is sought
_TRIAL_CELLS = 5
_TRIAL_STARTS = 40  # in all of those together
_TRIAL_PERIODS = 16
_MOST_ERROR = 1e-4  # in a period after the first; a given step that errs more makes a model of its own, which is kept
_PARTED = 1e-2  # orbits that chaos has taken this far apart say no more about a step
# The share of starts that an error sends elsewhere is a power of it: 1 at a smooth boundary, and less at a fractal
# one (Grebogi et al., Phys. Lett. A 99:415, 1983). With either, long steps may have this share of the given step's.
_UNCERTAINTY_EXPONENTS = np.array([0.3, 1.0])
_ALLOWED_SHARE = 0.85
_NEGLIGIBLE_ERROR = 1e-10  # about what rounding collects, so it is always allowed
_LEAST_SIZE = 1e-3  # of its typical size, against which the error of a state that cannot be rare is measured


def with_long_steps(system: System) -> System:
    """The system with the longest `leap` that is more accurate than its given step, if there is one."""
    stepper = system.integrator
    if not (type(stepper) is FixedStep and system.structure.is_smooth and system.valid.any()):
        return system
    valid = np.flatnonzero(system.valid)
    longest = min(_LONGEST_LEAP, stepper.steps[valid].min() // _LEAST_STEPS)
    if longest < _SHORTEST_LEAP:
        return system
    cells = np.unique(valid[np.linspace(0, len(valid) - 1, _TRIAL_CELLS).astype(np.int64)])
    return _with_leap_for(seeded(system, cells, _TRIAL_STARTS // len(cells) - 1, scouts=0)[0], longest)


def with_steps_for(starts: Orbits) -> System:
    """Their system, with a shorter `leap` if these starts call for one, as mild ones do that the given step suits."""
    system = starts.system
    return _with_leap_for(starts, system.leap) if (starts.status == 0).any() else system


def _with_leap_for(starts: Orbits, longest: int) -> System:
    system = starts.system
    leap = _longest_accurate_leap(starts[starts.status == 0], longest)
    if leap == system.leap:
        return system
    return System(system.model, system.varied, system.scales, system.strictness, leap)


def _longest_accurate_leap(starts: Orbits, longest: int) -> int:
    """Or 1, for the given step."""
    if not len(starts):
        return 1
    leap = int(min(longest, _STABLE_STEP / (_fastest_rate(starts) * starts.system.stepper.step())))
    if leap < _SHORTEST_LEAP:
        return 1
    exact = _path(starts, _EXACT_LEAP)
    has_lasted = np.isfinite(exact).all(axis=(1, 2))
    starts = starts[has_lasted]
    exact = exact[has_lasted]
    if not len(starts) or not _errs_little(starts, exact, leap=1):
        return 1
    given = _errors(starts.system, _path(starts, leap=1), exact)
    is_compared = np.logical_and.accumulate(given < _PARTED, axis=1)
    allowed = _ALLOWED_SHARE * _uncertain_shares(np.where(is_compared, given, 0) + _NEGLIGIBLE_ERROR)
    while leap >= _SHORTEST_LEAP:
        errors = np.where(is_compared, _errors(starts.system, _path(starts, leap), exact), 0)
        if (_uncertain_shares(errors) <= allowed).all() and _errs_little(starts, exact, leap):
            return leap
        leap = int(leap * _SHORTENING)
    return 1


def _uncertain_shares(errors: np.ndarray) -> np.ndarray:
    """For errors (orbit, period) and each uncertainty exponent, a measure of the orbits that may end elsewhere."""
    return (errors.max(axis=1, keepdims=True) ** _UNCERTAINTY_EXPONENTS).mean(axis=0)


def _fastest_rate(starts: Orbits) -> float:
    """The largest eigenvalue of the Jacobian at these starts, in size. Trial orbits may never be as fast again."""
    system = starts.system
    states = starts.state.repeat(_PHASES, axis=0)
    cell = starts.cell.repeat(_PHASES)
    times = system.period[cell] * np.tile(np.arange(_PHASES), len(starts)) / _PHASES
    jacobians = system.linearise(states, cell, times, system.sizes)[1]
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max()) + TINY


def _errors(system: System, states: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """The largest relative error among the last axis, or NaN where a step failed."""
    sizes = np.abs(exact) + np.where(system.can_be_rare, TINY, _LEAST_SIZE * system.sizes)
    return (np.abs(states - exact) / sizes).max(axis=-1)


def _errs_little(starts: Orbits, exact: np.ndarray, leap: int) -> bool:
    """Whether the error is small in each single period of the `exact` paths."""
    system = starts.system
    stepper = FixedStep(system, system.scales, leap)
    lanes = stepper.lanes_at(exact[:, :-1].reshape(-1, system.size), starts.cell.repeat(_TRIAL_PERIODS - 1))
    stepper.advance(lanes, 1, Options())
    return bool((_errors(system, lanes.state, exact[:, 1:].reshape(-1, system.size)) <= _MOST_ERROR).all())


def _path(starts: Orbits, leap: int) -> np.ndarray:
    """States (orbit, period, state) at the end of each period, which are NaN after a step has failed."""
    system = starts.system
    first = FixedStep(system, system.scales, min(leap, FIRST_LEAP))
    lanes = first.lanes_at(starts.state, starts.cell)
    first.advance(lanes, 1, Options())
    return FixedStep(system, system.scales, leap).sample(lanes, _TRIAL_PERIODS, np.arange(system.size), Options())
