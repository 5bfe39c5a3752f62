"""Finding the cycles at one set of parameter values, by Newton's method from seeds all over the domain."""

from __future__ import annotations

import numpy as np

from ....models.core.admissible import inside_domain
from ...common.execution import pause
from ...kernels.shooting.newton import LOOSELY_SAME, SAME
from .problem import Problem
from .scaling import distance, moved
from .spectra import spectrum

_NEGLIGIBLE = 1e-9  # a share of a state's usual size that may be rounding error on a zero
_ROUNDS = (0, 0, 0, 0, 1, 3, 10, 30)  # how often a seed may go round before Newton's method starts
_RETURNS = 6  # how often a seed outside the domain is drawn half way to the start

_NEUTRAL = 1e-7  # a cycle with a multiplier this near 1 may be part of a continuum
_CONTINUUM_SAMPLES = 6  # after so many points of a continuum, any other such cycle is taken for one
_SINGULAR = 1e-6  # of the largest singular value
_NEIGHBOUR = 0.01  # the scaled distance at which another cycle is sought
_SOLVED = 1e-11  # the residual of that neighbour
_GREATEST_BLUR = 2e-3


def make_seeds(problem: Problem, count: int, value: float | np.ndarray = 0.0, batch: int = 0) -> np.ndarray:
    """Rows for `Problem.search`. They depend on the model and the number of the `batch` alone.

    `value` is that of the swept parameters, for all seeds or as (seed, parameter).
    A third are put in invariant subspaces. Half are first iterated, which carries them to the attractors and the cycles
    among them. Equilibria cannot be sought that way, so half of their seeds are kept from turning negative instead.
    """
    model = problem.model
    random = np.random.default_rng(batch)
    low = problem.scales.low
    start = np.array(list(model.start.values()))
    states = _scattered_states(problem, count, random)
    states[0] = start
    swept = {axis.name: value[:, k] if isinstance(value, np.ndarray) else value for k, axis in enumerate(problem.axes)}
    for _ in range(_RETURNS):  # a simplex fills little of its box, so strays are drawn in rather than thrown away
        outside = ~inside_domain(model, {**swept, **dict(zip(model.states, states.T, strict=True))})
        if not outside.any():
            break
        states[outside] = start + 0.5 * (low + np.abs(states[outside] - low) - start)

    free = np.ones((count, problem.size))
    subspaces = problem.subspaces.listed
    if subspaces:
        chosen = np.arange(1, count, 3)
        free[chosen] = ~np.array(subspaces)[(np.arange(len(chosen)) + batch * len(chosen)) % len(subspaces)]
    rounds = random.choice(_ROUNDS, count)
    keep_signs = np.zeros(count, dtype=bool)
    if problem.kind.is_equilibrium:
        keep_signs = (rounds > 0) & (states >= 0).all(axis=1)
        rounds[:] = 0
    return np.column_stack([states * free, free, rounds, keep_signs])


def _scattered_states(problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
    """Of every eight, three cover the ranges evenly, one lies beyond them and one far nearer their low ends.

    Three lie round the start and the known cycles: near by, decades away, and with all rare states scaled together.
    """
    scales = problem.scales
    shape = (count, problem.size)
    shares = random.random(shape)
    examples = scales.examples[random.integers(len(scales.examples), size=count)]
    reach = random.uniform(0, 1.5, (count, 1))  # these four are in decades
    shrinking = np.minimum(0, random.uniform(-6, 3, shape))
    outbreak = np.where(scales.vanishing, random.uniform(-4, 2, (count, 1)), 0.0)
    scatter = random.normal(0, 1.5, shape)
    near, beyond, together, low, far = (slice(first, None, 8) for first in range(3, 8))
    states = scales.low + scales.width * shares
    states[near] = examples[near] * 2 * shares[near]
    states[beyond] = scales.low + scales.width * (0.5 + (shares[beyond] - 0.5) * 10 ** reach[beyond])
    states[together] = examples[together] * 10 ** outbreak[together] * (0.5 + shares[together])
    states[low] = scales.low + scales.width * (shares[low] * 10 ** shrinking[low])
    states[far] = examples[far] * 10 ** scatter[far]
    return states


def zero_states(problem: Problem, solution: np.void) -> np.ndarray:
    """The largest set of states that stays at zero and is zero on a cycle, to within rounding."""
    return problem.subspaces.within(solution["peak"] < _NEGLIGIBLE * problem.scale)


def snapped(problem: Problem, solution: np.void) -> np.void:
    """A cycle that is within rounding of an invariant subspace, put exactly in it."""
    zero = zero_states(problem, solution)
    if not solution["free"][zero].any():
        return solution
    within = problem.solve(np.where(np.append(zero, False), 0.0, solution["z"]), problem.fixed_parameter, ~zero)
    return solution if within is None else within


def settled(problem: Problem, solution: np.void) -> np.void:
    """A cycle made ready to follow: exactly in its subspace, if it has one, and with its kinks held on their sides."""
    solution = snapped(problem, solution)
    if not solution["sides"].size:
        return solution
    choices = [solution["truths"]]
    if (solution["gaps"] == 0).any() and not solution["free"].all():
        # On the edge, as with max(0, I) at I = 0, the side that counts is the one within the domain.
        z = solution["z"] + np.append(np.where(solution["free"] == 0, 1e-30 * problem.scale, 0.0), 0.0)
        choices.insert(0, problem.evaluate(z[None], solution["free"])[0]["truths"])
    for sides in choices:
        held = problem.solve(solution["z"], problem.fixed_parameter, solution["free"], sides)
        if held is not None and problem.keeps_sides(held) and distance(solution, held["z"]) < 1e-6:
            return held
    return solution


def _is_isolated(problem: Problem, solution: np.void) -> bool:
    """Whether a cycle with a singular Jacobian is alone: on a continuum, Gauss–Newton finds another close by."""
    size = problem.size
    weight = solution["weight"]
    _, singular, directions = np.linalg.svd(np.nan_to_num(solution["matrix"][:, :size]))
    level = max(singular[0], 1e-300 if problem.kind.is_equilibrium else 1.0)
    reach = np.where(weight > 0, np.maximum(problem.shooter.scale / weight, 1), 1)[:size]
    for direction in directions[singular <= max(_SINGULAR * level, singular[-1])]:
        for step in (_NEIGHBOUR, -_NEIGHBOUR):
            z = moved(solution["z"], weight, np.append(direction * step / np.abs(direction / reach).max(), 0))
            for _ in range(8):
                near = problem.evaluate(z[None], solution["free"], 0.0, weight)[0]
                if not (np.isfinite(near["matrix"]).all() and np.isfinite(near["residual"]).all()):
                    break
                if np.abs(near["residual"]).max() <= _SOLVED * level:
                    return False
                system = np.vstack([near["matrix"][:, :size] / level, direction])
                change = np.linalg.lstsq(system, np.append(-near["residual"] / level, 0), rcond=1e-10)[0]
                z = moved(z, weight, np.append(change, 0))
    return True


class Collection:
    """The distinct isolated cycles of least period found so far at one value of the parameter, up to `most`."""

    def __init__(self, problem: Problem, most: int, value: float = 0.0):
        self.problem = problem
        self.most = most
        self.value = value
        self.solutions: list[np.void] = []
        self._places = np.empty((0, problem.size + 1))
        self._on_continuum = 0

    def extend(self, seeds: np.ndarray) -> int:
        """Search from more seeds, and say how many cycles were new."""
        return self.include(self.problem.search(seeds, self.value))

    def include(self, found: np.ndarray) -> int:
        """Take in the results of a search, and say how many cycles were new."""
        if not len(found):
            return 0
        problem = self.problem
        before = len(self.solutions)
        values = spectrum(problem, found)
        # Where a line of equilibria changes stability, all eigenvalues can be small together.
        magnitudes = np.maximum(problem.kind.magnitude(values), problem.scales.rate)
        gaps = (np.abs(values - problem.kind.steady_value) / magnitudes).min(axis=-1, initial=np.inf)
        for index in np.lexsort((-gaps, found["free"].sum(axis=1))):
            pause()
            if len(self.solutions) == self.most:
                break
            self._add(snapped(problem, found[index]), float(gaps[index]))
        return len(self.solutions) - before

    def _add(self, solution: np.void, gap: float) -> None:
        """Keep a cycle if it is new. `gap` is how far its spectrum is from that of a fold."""
        problem = self.problem
        # Near a bifurcation Newton's method stalls short of the cycle, the further the nearer a multiplier is to 1.
        blur = min(max(5 * problem.resolution / max(gap, 1e-300), SAME), _GREATEST_BLUR)
        places = problem.phases(solution)
        known = np.vstack([self._places, places])
        allowed = max(LOOSELY_SAME, 100 * blur) * np.maximum(problem.shooter.scale, np.abs(places))
        for index in np.flatnonzero(distance(solution, known) < blur):
            phase = index % problem.period
            other = np.roll(known[index - phase : index - phase + problem.period], -phase, axis=0)
            if index != len(self._places) and (np.abs(other - places) < allowed).all():
                return  # it is known, or it repeats early
        if gap < _NEUTRAL and (self._on_continuum >= _CONTINUUM_SAMPLES or not _is_isolated(problem, solution)):
            self._on_continuum += 1
            return
        self.solutions.append(settled(problem, solution))
        self._places = np.vstack([self._places, problem.phases(self.solutions[-1])])
