"""Each state's own size, from a quick first search for cycles.

Neither the range nor the start gives it: a range that the file left out is that of the whole population, and a start
may be a single case. The first search measures every state relative to its current value, so it needs no sizes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....models import Model
from ...common.arguments import Axis
from ...kernels.shooting import layout
from ...kernels.shooting.single import SMALLEST_WEIGHT
from .nonnegative import nonnegative_states
from .problem import Problem
from .scales import BranchScales
from .scaling import units
from .search import make_seeds
from .subspaces import InvariantSubspaces, sample_values

_FIRST_SIZE = 1e-6  # of the start: small enough to make the first search relative
_SEEDS_PER_STATE = 16
_FORCED_SEEDS = 16
_RESOLVED = 1e3  # a state is zero unless it is this many times its own error
_UNDERFLOWING = 1e-30  # of the first size: a state that is dying out can stall among the smallest floats
_UNBOUNDED = 1e6  # times the largest size seen
_USUAL_STEPS = 100
_STEPS_WHEN_MEASURING = 100_000  # 30 times as many are allowed


def sized_problem(model: Model, period: int, axes: Sequence[Axis] = ()) -> Problem:
    """The problem of the cycles of this period over up to two axes, with its scales found."""
    first = _first_scales(model, axes)
    settings = sample_values(model, axes)
    problem = Problem(model, 1, axes, first)
    if problem.kind.is_adaptive and len(settings):
        first = replace(first, steps=_count_steps(problem, settings[0]))
        problem = Problem(model, 1, axes, first)
    scales = _measured(problem, _first_search(problem, settings) if len(settings) else [])

    if not has_domain(model):
        counts = nonnegative_states(Problem(model, 1, axes, scales))
        scales = replace(scales, counts=counts, vanishing=scales.vanishing & counts)
    return Problem(model, period, axes, scales)


def has_domain(model: Model) -> bool:
    return any(model.varies(constraint.test) for constraint in model.constraints)


def pinned(model: Model, values: dict[str, float]) -> Model:
    """The model with these parameters set. Its limits are not checked, as they may involve one that is swept."""
    return model.configured({**model.settings, "parameters": {**model.overrides, **values}})


def _first_scales(model: Model, axes: Sequence[Axis]) -> BranchScales:
    start = np.array(list(model.start.values()))
    low, high = np.array([state.range for state in model.states.values()]).T
    width = np.maximum(high - low, np.abs(start))
    smallest = np.abs(start[start != 0]).min(initial=np.inf)
    guess = np.where(start != 0, np.abs(start), np.minimum(smallest, width))
    subspaces = InvariantSubspaces(model, axes)
    return BranchScales(
        size=_FIRST_SIZE * guess,
        farthest=np.full(len(start), np.inf),
        low=low,
        width=width,
        examples=np.where(start != 0, start, guess)[None],
        rate=1.0,
        steps=_USUAL_STEPS,
        subspaces=subspaces,
        vanishing=subspaces.union & (low >= 0),
        counts=np.zeros(len(start), dtype=bool),
    )


def _count_steps(problem: Problem, values: np.ndarray) -> int:
    """The integrator's steps over one forcing period from the default start, which a stiff model needs more of."""
    patient = Problem(problem.model, 1, problem.axes, replace(problem.scales, steps=_STEPS_WHEN_MEASURING))
    record = patient.evaluate(np.append(problem.scales.examples[0], values)[None], np.ones(problem.size))[0]
    steps = int(patient.shooter.work[layout.SETTINGS, layout.STEPS_TAKEN])
    return max(steps, _USUAL_STEPS // 2) if np.isfinite(record["image"]).all() else _USUAL_STEPS


def _first_search(problem: Problem, settings: np.ndarray) -> list[np.ndarray]:
    """The cycles found at each row of values."""
    count = _FORCED_SEEDS if problem.kind.is_integrated else _SEEDS_PER_STATE * (1 + problem.size)
    batches = make_seeds(problem, count * len(settings), settings.repeat(count, axis=0))
    batches = batches.reshape(len(settings), count, -1)
    batches[:, 0] = batches[0, 0]  # the default start
    found = []
    for values, seeds in zip(settings, batches, strict=True):
        line = problem
        if len(problem.axes) == 2:
            on_line = pinned(problem.model, {problem.axes[0].name: float(values[0])})
            line = Problem(on_line, 1, problem.axes[1:], problem.scales)
        found.append(line.search(seeds, values[-1]))
    return found


def _resolved_peaks(problem: Problem, solutions: np.ndarray) -> np.ndarray:
    """Each state's greatest size on each cycle, or NaN if that is within its error by Skeel's componentwise bound."""
    size = problem.size
    free = solutions["free"] != 0
    identity = np.eye(size)
    matrices = np.where(free[:, :, None] & free[:, None, :], solutions["matrix"][..., :size], identity)
    with np.errstate(all="ignore"):
        scaled = np.abs(solutions["z"] / units(solutions["z"], solutions["weight"]))[:, :size]
        terms = np.einsum("cij,cj->ci", np.abs(matrices), scaled) + problem.kind.steady_value * scaled
        error = np.where(free, np.abs(solutions["residual"]) + 0.01 * problem.resolution * terms, 0.0)
        is_regular = np.linalg.slogdet(matrices).sign != 0
        inverses = np.linalg.inv(np.where(is_regular[:, None, None], matrices, identity))
        uncertainty = np.einsum("cij,cj->ci", np.abs(inverses), error)
    peak = solutions["peak"]
    scaled_peak = np.minimum(1.0, peak / (SMALLEST_WEIGHT * problem.scale))
    is_resolved = (scaled_peak > _RESOLVED * uncertainty) & (peak > _UNDERFLOWING * problem.scale)
    return np.where(is_resolved & free & is_regular[:, None], peak, np.nan)


def _measured(problem: Problem, found: list[np.ndarray]) -> BranchScales:
    """The geometric mean of each state over the cycles found, leaving out those at negative counts if others exist."""
    first = problem.scales
    solutions = np.concatenate(found) if found else problem.stack()
    peaks = _resolved_peaks(problem, solutions)
    resolved = ~np.isnan(peaks)
    plausible = ~(resolved & (solutions["least"] < 0) & (first.low >= 0)).any(axis=1)

    guess = np.abs(first.examples[0])
    size = guess.copy()
    largest = guess.copy()
    for k in range(problem.size):
        preferred = resolved[:, k] & plausible
        sizes = peaks[preferred if preferred.any() else resolved[:, k], k]
        if len(sizes):
            size[k] = np.exp(np.log(sizes).mean())
            largest[k] = max(largest[k], sizes.max())

    rate = 1.0
    jacobians = solutions["jacobian"][np.isfinite(solutions["jacobian"]).all(axis=(1, 2)), :, :-1]
    if problem.kind.is_equilibrium and len(jacobians):
        rate = float(np.median(np.abs(np.linalg.eigvals(jacobians)).max(axis=1))) or 1.0
    examples = np.where(resolved, solutions["z"][:, : problem.size], size)[plausible & resolved.any(axis=1)]
    return replace(
        first, size=size, farthest=_UNBOUNDED * largest, rate=rate, examples=np.vstack([first.examples, examples])
    )
