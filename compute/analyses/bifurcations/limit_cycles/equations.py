"""A limit cycle as a chain of orbit segments, each of which ends where the next begins.

This is multiple shooting (Guckenheimer and Meloon, SIAM J. Sci. Comput. 22:951, 2000). No segment magnifies errors
much, so strongly unstable cycles hold. The unknowns z are the nodes at which the segments begin, then each segment's
own duration, then the swept parameters. Any node can slide along the orbit, and the phase conditions forbid the
correction to do that. They keep a fast node on its section and let a slow one wait longer, so that a spike stays
resolved while the period grows.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from ....kernels.shooting.single import DOMAIN, ORIENTATION
from ..kinds import LIMIT_CYCLE
from ..nonnegative import nonnegative_states
from ..problem import Problem
from ..scaling import moved, offset, units
from .linear_algebra import block_positions, solve_bordered

_ITERATIONS = 8
_CONVERGED = 1e-8  # the largest scaled correction
_STALLED = 1e-6  # will do once corrections stop shrinking, as the integrator's error then drives them
_ACCURACY = 1e-10  # of the integrator's steps
ROUGH_ACCURACY = 1e-7  # while corrections are larger than `_FAR`
_FAR = 1e-3
_SCARCE = 0.03  # of its usual size: a state whose peak is below this may be about to die out
_E_FOLDS_PER_UNIT = 1.5  # of a positive state at its peak
_WIDENING = 0.3  # and so many more for each e-fold below the peak


class LimitCycle(TypedDict):
    z: np.ndarray
    weight: np.ndarray  # as in `kernels.shooting`, and such that a scaled length is a root mean square over the nodes
    tangent: np.ndarray
    marks: np.ndarray
    free: np.ndarray  # whether each state moves, or is held at zero
    segments: np.ndarray  # a record of the timed problem for each
    multipliers: np.ndarray | None  # kept by `floquet.multipliers`
    half_gaps: np.ndarray | None  # kept by `geometry.half_gaps`


class Parts(NamedTuple):
    """Views of z, or of any array like it."""

    nodes: np.ndarray  # (node, state)
    durations: np.ndarray
    parameters: np.ndarray

    def joined(self) -> np.ndarray:
        return np.concatenate([self.nodes.ravel(), self.durations, self.parameters])


class CycleEquations:
    """The limit cycles of the flow whose equilibria are `problem`."""

    resolution = LIMIT_CYCLE.resolution

    def __init__(self, problem: Problem):
        self.equilibria = problem
        self.size = problem.size
        self.positive = nonnegative_states(problem) | problem.scales.vanishing
        scales = replace(problem.scales, vanishing=self.positive)
        self.flow = Problem(problem.model, 1, problem.axes, scales, timed=True)
        self._minus_identity = -np.eye(self.size)
        self._parameter_weights = problem.shooter.scale[self.size :]

    def parts(self, z: np.ndarray) -> Parts:
        count = (len(z) - len(self._parameter_weights)) // (self.size + 1)
        first = count * self.size
        return Parts(z[:first].reshape(count, self.size), z[first : first + count], z[first + count :])

    def period(self, cycle: LimitCycle) -> float:
        return float(self.parts(cycle["z"]).durations.sum())

    def state_sizes(self, nodes: np.ndarray) -> np.ndarray:
        """Each state's size on a cycle."""
        return np.maximum(np.abs(nodes).max(axis=0), np.where(self.positive, _SCARCE, 1.0) * self.flow.scale)

    def weights(self, z: np.ndarray) -> np.ndarray:
        """Durations and positive states go by their logarithms, unless a state may be about to change sign."""
        nodes, durations, _ = self.parts(z)
        sizes = self.state_sizes(nodes)
        peaks = nodes.max(axis=0)
        positive = self.positive & (nodes.min(axis=0) > 0)
        shares = np.where(positive, nodes, 1.0) / np.where(positive, peaks, 1.0)
        logarithmic = _WIDENING * np.log(shares) - _E_FOLDS_PER_UNIT
        weights = np.where(positive & (peaks >= sizes), logarithmic, shares * sizes)
        root = np.sqrt(len(durations))
        return Parts(root * weights, np.full(len(durations), -root), self._parameter_weights).joined()

    def places(self, z: np.ndarray) -> np.ndarray:
        """The segments as rows for the timed problem."""
        nodes, durations, parameters = self.parts(z)
        places = np.empty((len(durations), self.size + len(parameters) + 1))
        places[:, : self.size] = nodes
        places[:, self.size : -1] = parameters
        places[:, -1] = durations
        return places

    def shoot(self, z: np.ndarray, accuracy: float = _ACCURACY) -> np.ndarray:
        return self.flow.evaluate(self.places(z), np.ones(self.size), accuracy=accuracy)

    def cycle(
        self, z: np.ndarray, free: np.ndarray, tangent: np.ndarray, segments: np.ndarray | None = None
    ) -> LimitCycle:
        """The record of a place as it is."""
        segments = self.shoot(z) if segments is None else segments
        marks = np.zeros(3)
        marks[DOMAIN] = segments["marks"][:, DOMAIN].min()
        return LimitCycle(
            z=z,
            weight=self.weights(z),
            tangent=tangent,
            marks=marks,
            free=free,
            segments=segments,
            multipliers=None,
            half_gaps=None,
        )

    def restate(self, solution: LimitCycle, z: np.ndarray) -> LimitCycle:
        restated = self.cycle(z, solution["free"], solution["tangent"])
        restated["marks"][ORIENTATION] = solution["marks"][ORIENTATION]
        return restated

    def moving(self, z: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The positions in z of all but the states that are held at zero."""
        nodes, durations, parameters = self.parts(z)
        return np.flatnonzero(np.append(np.tile(free, len(nodes)), np.ones(len(durations) + len(parameters))))

    def _blocks(self, z: np.ndarray, weight: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """The scaled equations (segment, row, column) of each segment: the gap after it, then a phase condition.

        The columns are the derivatives by its node and duration, by the next ones and by the parameters, and last the
        residual.
        """
        size = self.size
        nodes = self.parts(z).nodes
        following = np.arange(1 - len(nodes), 1)
        ends = nodes[following]
        unit = self.parts(units(z, weight))
        end_weights = self.parts(weight).nodes[following]
        slopes = segments["jacobian"] / units(segments["image"], end_weights)[:, :, None]

        blocks = np.zeros((len(nodes), size + 1, 2 * size + 3 + len(unit.parameters)))
        gaps = blocks[:, :size, -1]
        by_end = blocks[:, :size, size + 1 : 2 * size + 1]
        by_parameter = blocks[:, :size, 2 * size + 2 : -1]
        gaps[:] = offset(ends, end_weights, segments["image"])
        blocks[:, :size, :size] = slopes[..., :size] * unit.nodes[:, None]
        blocks[:, :size, size] = slopes[..., -1] * unit.durations[:, None]
        by_end[:] = self._minus_identity
        by_parameter[:] = slopes[..., size:-1] * unit.parameters

        for law in self.flow.conservation.laws:  # as in `kernels.shooting`, a total's error joins the gaps
            scaled = law * unit.nodes[following]
            gain = np.where(ends != 0, scaled, 0.0)
            gain /= np.maximum((gain**2).sum(axis=1, keepdims=True), 1e-300)
            start = law @ segments["start"][0]
            gaps -= gain * (ends @ law - start[0])[:, None]
            by_end -= gain[:, :, None] * scaled[:, None]
            by_parameter += gain[:, :, None] * start[1:-1] * unit.parameters

        # Sliding the node after a segment lengthens that segment and shortens the next.
        phases = blocks[:, size]
        phases[:, size] = 1 / unit.durations
        phases[:, size + 1 : 2 * size + 1] = slopes[..., -1]
        phases[:, 2 * size + 1] = -phases[following, size]
        phases /= np.sqrt((phases**2).sum(axis=1, keepdims=True))
        return blocks

    def linearised(self, z: np.ndarray, weight: np.ndarray, segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scaled residual and its derivative. The last rows, one for each parameter, are left zero."""
        blocks = self._blocks(z, weight, segments)
        rows, columns = block_positions(len(blocks), self.size, len(self._parameter_weights))
        residual = np.zeros(len(z))
        matrix = np.zeros((len(z), len(z)))
        residual[rows[..., 0]] = blocks[..., -1]
        matrix[rows, columns] = blocks[..., :-1]
        return residual, matrix

    def newton_step(
        self, z: np.ndarray, base: LimitCycle, segments: np.ndarray, normal: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float] | None:
        """The correction at right angles to `normal`, the scaled tangent, and the sign of the determinant."""
        blocks = self._blocks(z, base["weight"], segments)
        held = np.flatnonzero(~base["free"])
        if len(held):
            blocks[:, held] = 0.0
            blocks[:, :, held] = 0.0
            blocks[:, held, held] = 1.0
        return solve_bordered(blocks, normal)

    def correct(
        self, guess: np.ndarray, base: LimitCycle, normal: np.ndarray, hasty: bool = False
    ) -> LimitCycle | None:
        """The cycle in the plane through `guess` with this `normal`, on the mesh and with the weights of `base`.

        If `hasty`, the first shots are rough, and the multipliers are good to six digits rather than eight.
        """
        z = guess
        weight = base["weight"]
        previous = np.inf
        for _ in range(_ITERATIONS):
            is_rough = hasty and previous > _FAR
            segments = self.shoot(z, ROUGH_ACCURACY if is_rough else _ACCURACY)
            if not np.isfinite(segments["jacobian"]).all():
                return None
            with np.errstate(all="ignore"):
                step = self.newton_step(z, base, segments, normal)
            if step is None:
                return None
            change, tangent, orientation = step
            length = float(np.linalg.norm(change))
            if not length < min(1.0, max(2 * previous, _FAR if hasty else _STALLED)):
                return None
            z = moved(z, weight, change)
            self.parts(z).nodes[:, ~base["free"]] = 0.0
            if not is_rough and (length < _CONVERGED or (length < _STALLED and (hasty or length > 0.3 * previous))):
                cycle = self.cycle(z, base["free"], tangent * units(z, weight), segments)
                cycle["marks"][ORIENTATION] = orientation
                return cycle
            previous = length
        return None

    def at_value(self, guess: np.ndarray, base: LimitCycle, rising: bool = True) -> LimitCycle | None:
        """The cycle at the guess's own value of the last parameter."""
        normal = np.zeros(len(guess))
        normal[-1] = 1.0 if rising else -1.0
        cycle = self.correct(guess, base, normal)
        if cycle is not None:
            cycle["z"][-1] = guess[-1]
        return cycle


def turned(cycle: LimitCycle) -> LimitCycle:
    """The same cycle, heading the other way along its branch."""
    other = cycle.copy()
    other["tangent"] = -cycle["tangent"]
    other["marks"] = cycle["marks"].copy()
    other["marks"][ORIENTATION] *= -1
    return other
