"""The equations of a flow's limit cycles, by the multiple shooting of `kernels.shooting.multiple`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from ....kernels.shooting import bundles, layout, lockstep, measures, multiple
from ....kernels.shooting.condensation import block_width
from ....kernels.shooting.multiple import FINE_ACCURACY, SCARCE, Linear, Shots
from ....kernels.shooting.single import FADED_BY_PARAMETER, ORIENTATION
from ....kernels.unchecked import call_unchecked
from ..compiled import call, compiled_lockstep, zero_rows
from ..detection import Signature
from ..kinds import LIMIT_CYCLE
from ..nonnegative import nonnegative_states
from ..problem import Problem
from ..scaling import heading
from ..sizing import has_domain


class Stability(NamedTuple):
    """What each step of a branch asks of a cycle's multipliers, as plain numbers."""

    signature: Signature  # without the slope of the parameter
    is_undecided: bool  # whether one is too near 1 to tell its side
    trace: float
    growths: list[float]  # the logs of their sizes, with all remote ones alike


class LimitCycle(TypedDict):
    z: np.ndarray
    weight: np.ndarray
    tangent: np.ndarray
    marks: np.ndarray
    free: np.ndarray  # whether each state moves, or is held at zero
    shots: Shots
    period: float
    amplitude: float  # the scaled distance to a constant
    multipliers: np.ndarray | None  # kept by `floquet.multipliers`
    half_gaps: np.ndarray | None  # kept by `geometry.half_gaps`
    stability: Stability | None  # kept by `floquet.stability`


class Unknowns(NamedTuple):
    """Views of z, or of any array like it."""

    nodes: np.ndarray  # (node, state)
    durations: np.ndarray
    parameters: np.ndarray

    def joined(self) -> np.ndarray:
        return np.append(np.column_stack([self.nodes, self.durations]), self.parameters)


def _bundle_for(flow: Problem) -> bundles.Bundle:
    shooter = flow.shooter
    size = flow.size
    swept = shooter.swept[:-1]
    blocks = zero_rows((1 + len(swept)) * len(shooter.block)).reshape(-1, *shooter.block.shape)
    blocks[:] = shooter.block
    rows = lockstep.lay_out.py_func(size, size + len(swept))
    work = zero_rows(rows.total)
    per_state = shooter.work[layout.PER_STATE : layout.PER_STATE + size]
    work[rows.floors : rows.floors + size] = per_state[:, [layout.ERROR_FLOOR]]
    work[rows.sizes : rows.sizes + size] = per_state[:, [layout.SIZE]]
    return bundles.Bundle(
        address=shooter.address,
        integrator=0 if flow.program.switches.count else compiled_lockstep(),
        size=size,
        swept=np.column_stack([shooter.rows.parameter + swept, shooter.rows.parameter_rate + swept]),
        floors=FADED_BY_PARAMETER / shooter.scale[size:-1],
        blocks=blocks,
        work=work,
    )


class CycleEquations:
    """The limit cycles of the flow whose equilibria are `problem`. It holds work space, as that does."""

    resolution = LIMIT_CYCLE.resolution

    def __init__(self, problem: Problem):
        self.equilibria = problem
        self.size = problem.size
        counts = nonnegative_states(problem) if has_domain(problem.model) else problem.scales.counts
        self.positive = counts | problem.scales.vanishing
        scales = replace(problem.scales, vanishing=self.positive)
        self.flow = Problem(problem.model, 1, problem.axes, scales, timed=True)
        self.bundle = _bundle_for(self.flow)
        self.all_free = np.ones(self.size, dtype=bool)
        self._swept = len(problem.axes)
        self._independent: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._linear: dict[int, Linear] = {}  # the room of `correct`, by the number of segments

    def count(self, z: np.ndarray) -> int:
        """The number of segments."""
        return (len(z) - self._swept) // (self.size + 1)

    def parts(self, z: np.ndarray) -> Unknowns:
        segments = z[: -self._swept].reshape(-1, self.size + 1)
        return Unknowns(segments[:, :-1], segments[:, -1], z[-self._swept :])

    def period_of(self, z: np.ndarray) -> float:
        return sum(z[self.size : -self._swept : self.size + 1].tolist())

    def independent_among(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of some states that no conserved total fixes, and the change (state, chosen) in all for one in each."""
        key = states.tobytes()
        if key not in self._independent:
            _, independent, basis = self.flow.conservation
            kept = states[independent]
            self._independent[key] = (independent[kept], basis.compress(kept, 1))
        return self._independent[key]

    def state_sizes(self, nodes: np.ndarray) -> np.ndarray:
        """Each state's size on a cycle."""
        return np.maximum(np.abs(nodes).max(axis=0), np.where(self.positive, SCARCE, 1.0) * self.flow.scale)

    def shrinking(self, cycle: LimitCycle) -> float:
        """How fast the amplitude falls along the branch."""
        z = cycle["z"]
        return call(measures.shrinking, z, cycle["weight"], heading(cycle), self.count(z), self.size, np.empty(len(z)))

    def places(self, z: np.ndarray) -> np.ndarray:
        """The segments as rows for the timed problem."""
        nodes, durations, parameters = self.parts(z)
        places = np.empty((len(durations), self.size + len(parameters) + 1))
        places[:, : self.size] = nodes
        places[:, self.size : -1] = parameters
        places[:, -1] = durations
        return places

    def _blank_shots(self, count: int) -> Shots:
        size = self.size
        return Shots(
            images=np.empty((count, size)),
            jacobians=np.empty((count, size, size + self._swept + 1)),
            least=np.empty(size),
            peak=np.empty(size),
            marks=np.zeros(3),
        )

    def _blank_linear(self, count: int) -> Linear:
        unknowns = self.size + 1
        return Linear(
            blocks=np.empty((count, unknowns, block_width(unknowns, self._swept))),
            pivots=np.empty(unknowns + self._swept, dtype=np.int64),
            solutions=np.empty((self._swept + 1, count * unknowns + self._swept)),
        )

    def linearised(
        self, z: np.ndarray, weight: np.ndarray, free: np.ndarray, accuracy: float = FINE_ACCURACY
    ) -> tuple[Shots, Linear]:
        """The shots from a place, and its scaled equations in `Linear.blocks`."""
        shots = self._blank_shots(self.count(z))
        linear = self._blank_linear(self.count(z))
        call(
            multiple.linearise,
            self.flow.shooter,
            self.flow.slot(free),
            self.bundle,
            z,
            weight,
            shots,
            linear.blocks,
            accuracy,
        )
        return shots, linear

    def shots(self, z: np.ndarray) -> Shots:
        """Those of any segments, which need not join up."""
        return self.linearised(z, np.ones(len(z)), self.all_free)[0]

    def ends(self, z: np.ndarray, accuracy: float) -> np.ndarray:
        """The images of those shots alone."""
        images = np.empty((self.count(z), self.size))
        if call_unchecked(bundles.find_ends, self.bundle, z, accuracy, images):
            return images
        return np.array(self.flow.evaluate(self.places(z), self.all_free, accuracy=accuracy)["image"])

    def cycle(self, z: np.ndarray, free: np.ndarray, tangent: np.ndarray, shots: Shots | None = None) -> LimitCycle:
        """The record of a place as it is."""
        weight = np.empty(len(z))
        period, amplitude = call(multiple.weigh, z, self.count(z), self.flow.shooter.scale, self.positive, weight)
        shots = shots or self.linearised(z, weight, free)[0]
        return LimitCycle(
            z=z,
            weight=weight,
            tangent=tangent,
            marks=shots.marks.copy(),
            free=free,
            shots=shots,
            period=period,
            amplitude=amplitude,
            multipliers=None,
            half_gaps=None,
            stability=None,
        )

    def restate(self, solution: LimitCycle, z: np.ndarray) -> LimitCycle:
        restated = self.cycle(z, solution["free"], solution["tangent"])
        restated["marks"][ORIENTATION] = solution["marks"][ORIENTATION]
        return restated

    def correct(
        self, guess: np.ndarray, base: LimitCycle, normal: np.ndarray, hasty: bool = False
    ) -> LimitCycle | None:
        """The cycle in the plane through `guess` with this `normal`, on the mesh and with the weights of `base`.

        If `hasty`, the first shots are rough, and the multipliers are good to six digits rather than eight.
        """
        z = guess.copy()
        tangent = np.empty(len(z))
        count = self.count(z)
        shots = self._blank_shots(count)
        if count not in self._linear:
            self._linear[count] = self._blank_linear(count)
        at = self.flow.slot(base["free"])
        if not call_unchecked(
            multiple.correct,
            self.flow.shooter,
            at,
            self.bundle,
            z,
            base["weight"],
            normal,
            shots,
            self._linear[count],
            tangent,
            hasty,
        ):
            return None
        return self.cycle(z, base["free"], tangent, shots)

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
