"""Making a system ready for an analysis: measuring its scales, and catching a given step that is too large."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...models import Model, ModelError
from ..dynamics.kinds import kind_of
from ..dynamics.orbits import Orbits
from ..dynamics.system import System
from .pilot import measured_scales
from .starts import launch, spread

# The error of one step, relative to the size of the state: on the default start's orbit, and on any other.
_REFUSED = np.array([1e-2, 1e-1])
_WANTED = np.array([2e-6, 1e-3])
_OTHER_STARTS = 7
_STEPS = 8000
_CHECKED = np.unique(np.concatenate([np.arange(24), np.linspace(0, _STEPS - 1, 160).astype(int)]))
_NEAR = 3.0  # ranges, or sizes of the start; no step can follow a solution that blows up beyond
_LEAST_SIZE = 1e-3  # of the range


def step_errors(model: Model) -> np.ndarray:
    """The largest difference between one step and two half steps, on the default orbit and on some spread ones.

    A step that gives NaN has failed, unless the equations themselves are undefined where it starts.
    """
    system = System(model)
    structure = system.structure
    stepper = system.stepper
    others = launch(system, spread(model, _OTHER_STARTS), np.zeros(_OTHER_STARTS, np.int64))
    starts = Orbits.start(system, {}).joined(others).state
    paths = stepper.every_step(starts, _STEPS)[:, _CHECKED]
    points = paths.reshape(-1, system.size)
    times = np.tile(_CHECKED * stepper.step(), len(paths))
    whole, halves = (stepper.after_one_step(points, times, parts).reshape(paths.shape) for parts in (1, 2))
    middle = (structure.low + structure.high) / 2
    near = (np.abs(paths - middle) <= _NEAR * (structure.ranges + np.abs(paths[:, :1]))).all(axis=2, keepdims=True)
    with np.errstate(all="ignore"):
        sizes = np.where(near, np.abs(paths), 0).max(axis=1, keepdims=True) + _LEAST_SIZE * structure.ranges
        errors = np.where(near, np.abs(whole - halves) / sizes, 0).max(axis=2)
    for orbit, moment in zip(*np.nonzero(np.isnan(errors)), strict=True):
        failed = _fails_by_itself(system, paths[orbit, moment], stepper.step())
        errors[orbit, moment] = 0.0 if failed else np.inf
    worst = errors.max(axis=1)
    return np.array([worst[0], worst[1:].max()])


def _fails_by_itself(system: System, state: np.ndarray, step: float) -> bool:
    """Whether the solution from here blows up or becomes undefined within about one step."""
    orbit = Orbits.at(System(replace(system.model, step=None)), state[None])
    return orbit.series(2 * step)[1] < 0


def working_step(model: Model, largest: float) -> float | None:
    """The first round step below `largest` that is accurate, if one of the next 24 is."""
    decade = math.floor(math.log10(largest))
    steps = [float(f"{digit}e{power}") for power in range(decade, decade - 8, -1) for digit in (5, 2, 1)]
    for step in steps:
        if step <= largest and (step_errors(replace(model, step=step)) <= _WANTED).all():
            return step
    return None


def step_is_too_large(model: Model, step: float) -> ModelError:
    better = working_step(model, step / 1.5)
    remedy = f"A step of {better:g} works." if better else "No smaller step helps: look for a jump or a pole."
    message = f"The step {step:.3g} is too large for these equations at these parameters."
    return ModelError(f"{message} Leave it out, and each orbit chooses its own. {remedy}", names=["step"])


@lru_cache(maxsize=1024)
def check_step(model: Model) -> None:
    """Raise a ModelError with a step that works, if a flow's given step makes grossly wrong orbits."""
    is_checkable = kind_of(model).is_forced or not model.uses_time  # the check's kernel takes t from the forcing
    if model.step is not None and is_checkable and not (step_errors(model) <= _REFUSED).all():
        raise step_is_too_large(model, System(model).stepper.step())


def checked_system(model: Model, varied: dict[str, np.ndarray] | None = None, strictness: float = 1.0) -> System:
    """The system for a model, with measured scales. A given step is checked, at the corners of any `varied` values."""
    if not varied:
        check_step(model)
    system = System(model, varied, measured_scales(model.without(*varied or ())), strictness)
    if varied and model.step is not None and system.valid.any():
        valid = np.flatnonzero(system.valid)
        scaled = [values[valid] / (np.ptp(values) or 1.0) for values in system.varied.values()]
        for blend in (scaled[0] + scaled[-1], scaled[0] - scaled[-1]):
            for cell in {valid[blend.argmin()], valid[blend.argmax()]}:
                check_step(model.with_params(**{name: values[cell] for name, values in system.varied.items()}))
    return system
