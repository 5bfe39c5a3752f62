"""The methods that take one step of a flow. A new one is a module here, and its lines in this file.

A method's module has:

- `ERROR_ORDER`: the power of the step that its error estimate grows with, or 0 if it keeps a fixed step.
- `attempt(work, flow, chosen, shifting)`: from the rows `now`, `slope` and STEP, it fills `new`, ERROR and
  END_SLOPE, and under error control also FASTEST_RATE.
- `interpolate(work, flow, chosen, shifting)`: it fills the rows `interpolant` for the step just attempted.

Both write only to the lanes in the mask `chosen`. They pass `shifting` on to `field.evaluate`, which explains it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...jit import inner
from ..workspace import Flow
from . import dormand_prince, rosenbrock, runge_kutta

RUNGE_KUTTA, DORMAND_PRINCE, ROSENBROCK = range(3)
ERROR_ORDERS = (runge_kutta.ERROR_ORDER, dormand_prince.ERROR_ORDER, rosenbrock.ERROR_ORDER)

# The method for each purpose.
FOR_A_GIVEN_STEP = RUNGE_KUTTA
FOR_MILD_STRETCHES = DORMAND_PRINCE
FOR_STIFF_STRETCHES = ROSENBROCK


@inner
def attempt(method: int, work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    if method == RUNGE_KUTTA:
        runge_kutta.attempt(work, flow, chosen, shifting)
    elif method == DORMAND_PRINCE:
        dormand_prince.attempt(work, flow, chosen, shifting)
    elif method == ROSENBROCK:
        rosenbrock.attempt(work, flow, chosen, shifting)


@inner
def interpolate(method: int, work: np.ndarray, flow: Flow, chosen: Any, shifting: bool) -> None:
    if method == RUNGE_KUTTA:
        runge_kutta.interpolate(work, flow, chosen, shifting)
    elif method == DORMAND_PRINCE:
        dormand_prince.interpolate(work, flow, chosen, shifting)
    elif method == ROSENBROCK:
        rosenbrock.interpolate(work, flow, chosen, shifting)
