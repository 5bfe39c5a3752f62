"""The cycles of one period as a system of equations in the states and the swept parameters.

A solution is one record of `Problem.dtype`, with the fields of `kernels.shooting.single.Solution`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....models import Model, ModelError
from ...common.arguments import Axis
from ...common.execution import pause
from ...kernels import dop853
from ...kernels.shooting import layout, newton, single
from ...kernels.shooting.single import BORDER, DOMAIN, ORIENTATION, ROUNDING, TROUGH, Shooter, Solution
from ...kernels.unchecked import call_unchecked
from ...kernels.vector import WIDTH
from . import kinds
from .compiled import (
    IntegratorAddresses,
    call,
    compiled_integrator,
    filled_block,
    shooting_kernel,
    zero_rows,
)
from .conservation import conservation
from .scales import BranchScales
from .scaling import Point, distance

_UNITS_PER_RANGE = 12  # with the longest step of 0.08, at least 150 steps cross the range
_COARSE_UNITS_PER_RANGE = 4  # for branches that are not drawn
_WORK_PER_PAUSE = 3_000_000  # lines of kernel source times steps: a few milliseconds
_MOST_MAP_STEPS = 4096
_NEWTON_ITERATIONS = 12

_ACCURACY = 1e-11  # of each step of the integrator, beside each state's own size
PATH_ACCURACY = 1e-9  # for paths that are drawn
_ERROR_FLOOR = 1e-3  # of its usual size: a state that changes sign needs no relative accuracy below this
_FIRST_STEP = 1 / 16  # as a share of the span
_FIRST_TIMED_STEP = 0.4  # a segment of a limit cycle takes few steps
_LEAST_STEP_LIMIT = 20_000
_STEP_LIMIT_FACTOR = 30  # an orbit that needs so many times the usual steps has run wild


class OrbitSteps(NamedTuple):
    """The steps of an orbit. The clock runs from 0 to 1 in each forcing period, and repeats a value at a switch."""

    clock: np.ndarray
    states: np.ndarray


@lru_cache(maxsize=128)
def _record_type(size: int, swept: int, points: int, kinks: int) -> np.dtype:
    shapes = {
        **dict.fromkeys(("z", "tangent", "weight"), (size + swept,)),
        **dict.fromkeys(("free", "image", "least", "peak", "residual"), (size,)),
        **dict.fromkeys(("matrix", "jacobian"), (size, size + swept)),
        **dict.fromkeys(("sides", "gaps", "truths"), (points, kinks)),
        "start": (size, 1 + swept),
        "points": (points, size),
        "marks": (3,),
    }
    return np.dtype([(name, float, shapes[name]) for name in Solution._fields])


class Problem:
    """It holds work space, so each thread needs its own.

    Without `axes` there is one idle parameter. If `timed` is set, a flow without forcing is integrated, for the
    time that a further, last coordinate of z gives. If `coarse` is set, steps go further in the parameters.
    """

    def __init__(
        self,
        model: Model,
        period: int,
        axes: Sequence[Axis],
        scales: BranchScales,
        timed: bool = False,
        coarse: bool = False,
    ):
        self._is_coarse = coarse
        self.model = model
        self.period = period
        self.axes = tuple(axes)
        self.scales = scales
        self.scale = scales.size
        self.subspaces = scales.subspaces
        self.size = len(model.states)
        self.kind = kinds.ADAPTIVE if timed else kinds.cycle_kind_of(model)
        self.resolution = self.kind.resolution
        self.conservation = conservation(model, tuple(axis.name for axis in axes))
        self.points_per_period = self._map_steps() if self.kind is kinds.MAP else 1
        kernel = shooting_kernel(model)
        self.program = kernel.program
        swept = [list(model.parameters).index(axis.name) for axis in axes] or [single.IDLE]
        swept += [single.DURATION] if timed else []

        kinks = 0 if timed else kernel.program.kinks
        self.dtype = _record_type(self.size, len(swept), period * self.points_per_period, kinks)
        self._slots = np.zeros(2, self.dtype)
        self._records = self._flat(self._slots)
        self._at, self._base = (Solution._make(self._slots[name][k] for name in Solution._fields) for k in (0, 1))
        self._system = np.empty((self.size + 1, self.size + 3))
        self._course = np.zeros((3, self.size + 3))
        self._longest_path = 0
        self.fixed_parameter = np.eye(self.size + 1)[-1]
        self.shooter = self._build_shooter(kernel.address, swept)
        groups = math.ceil((self.size + len(swept)) / WIDTH)
        self.shot_cost = groups * period * self._kernel_calls() * kernel.lines + 200 + self.size**3

    def with_period(self, period: int) -> Problem:
        return Problem(self.model, period, self.axes, self.scales, coarse=self._is_coarse)

    def timed(self) -> Problem:
        """The problem whose images are where a flow without forcing takes each place in a given time."""
        return Problem(self.model, 1, self.axes, self.scales, timed=True)

    def _forcing_periods(self) -> np.ndarray:
        assert self.model.forcing is not None
        swept = {axis.name: np.linspace(axis.low, axis.high, 9)[1:-1] for axis in self.axes}
        return np.atleast_1d(self.model.evaluate(self.model.forcing, swept))

    def _map_steps(self) -> int:
        if self.model.forcing is None:
            return 1
        periods = self._forcing_periods()
        if np.ptp(periods) != 0:
            names = [axis.name for axis in self.axes]
            message = f"A map's forcing period is a whole number, so no branch runs along {' or '.join(names)}."
            raise ModelError(f"{message} Sweep another parameter.", names=names)
        if periods[0] * self.period > _MOST_MAP_STEPS:
            raise ModelError(f"A cycle may have at most {_MOST_MAP_STEPS:,} steps. Ask for a shorter period.")
        return int(periods[0])

    def _kernel_calls(self) -> int:
        """About how many there are in one period."""
        if self.kind.is_adaptive:
            return self.scales.steps * dop853.END // 2  # a search takes most of its shots at a rough accuracy
        if self.kind.has_fixed_step:
            longest = np.nan_to_num(self._forcing_periods(), posinf=0).max().clip(0)
            return math.ceil(longest / self.shooter.largest_step) + 1
        return self.points_per_period

    def _build_shooter(self, address: int, swept: list[int]) -> Shooter:
        scales = self.scales
        units = _COARSE_UNITS_PER_RANGE if self._is_coarse else _UNITS_PER_RANGE
        weights = np.ones(len(swept))
        weights[: len(self.axes)] = [(axis.high - axis.low) / units for axis in self.axes]
        usual_values = {axis.name: max(axis.low, axis.high, key=abs) for axis in self.axes}
        work = zero_rows(layout.work_rows(self.size))
        work[layout.SETTINGS, layout.ACCURACY] = _ACCURACY
        work[layout.SETTINGS, layout.LONGEST_STEP] = 1.0
        work[layout.SETTINGS, layout.PATH_SPACING] = 1.0
        work[layout.SETTINGS, layout.FIRST_STEP] = _FIRST_TIMED_STEP if single.DURATION in swept else _FIRST_STEP
        work[layout.SETTINGS, layout.MOST_STEPS] = max(_LEAST_STEP_LIMIT, _STEP_LIMIT_FACTOR * scales.steps)
        integrator = (
            compiled_integrator() if self.kind.is_adaptive else IntegratorAddresses(driver=0, explicit=0, implicit=0)
        )
        work[layout.METHODS, layout.EXPLICIT] = integrator.explicit
        work[layout.METHODS, layout.IMPLICIT] = integrator.implicit
        per_state = work[layout.PER_STATE : layout.PER_STATE + self.size]
        per_state[:, layout.SIZE] = scales.size
        per_state[:, layout.ERROR_FLOOR] = np.where(scales.vanishing, 1e-300, _ERROR_FLOOR * scales.size)
        return Shooter(
            address=address,
            integrator=integrator.driver,
            rows=self.program.rows,
            method=self.kind.method,
            period=self.period,
            largest_step=float(self.model.step or 1.0),
            rate=scales.rate,
            block=filled_block(self.program, self.model, usual_values, scales.size),
            work=work,
            path=np.empty((0, 1 + self.size)),
            swept=np.array(swept, dtype=np.int64),
            scale=np.concatenate([scales.size, weights]),
            reach=0.5 * np.concatenate([np.maximum(scales.width, scales.size), weights]),
            farthest=scales.farthest,
            vanishing=scales.vanishing,
            laws=self.conservation.laws,
            record=self._records[0],
        )

    def _flat(self, solutions: np.ndarray) -> np.ndarray:
        return solutions.view(float).reshape(len(solutions), self.dtype.itemsize // 8)

    def _load(self, z: np.ndarray, free: np.ndarray, sides: np.ndarray | float, weight: np.ndarray | None) -> None:
        at = self._at
        at.z[:] = z
        at.free[:] = free
        at.sides[:] = sides
        if weight is not None:
            at.weight[:] = weight

    def slot(self, free: np.ndarray) -> Solution:
        """The solution that compiled code works on, with these states free and no switch held."""
        self._at.free[:] = free
        return self._at

    def stack(self, *parts: np.void | np.ndarray) -> np.ndarray:
        """Solutions and arrays of them as one array. NumPy's own joining compares every field of every part."""
        return np.frombuffer(bytearray(b"".join(part.tobytes() for part in parts)), self.dtype)

    def evaluate(
        self,
        places: np.ndarray,
        free: np.ndarray,
        sides: np.ndarray | float = 0.0,
        weight: np.ndarray | None = None,
        accuracy: float = _ACCURACY,
    ) -> np.ndarray:
        """Records for these places as they are, scaled by `weight` or else each by its own."""
        settings = self.shooter.work[layout.SETTINGS]
        settings[layout.ACCURACY] = accuracy
        records = np.empty(len(places), self.dtype)
        self._load(places[0], free, sides, weight)
        call(single.evaluate, self.shooter, self._at, np.array(places, order="C"), weight is None, self._flat(records))
        settings[layout.ACCURACY] = _ACCURACY
        return records

    def restate(self, solution: np.void, z: np.ndarray) -> np.void:
        """A solution like this one at another place, which is taken to lie on the branch."""
        restated = self.evaluate(z[None], solution["free"], solution["sides"])[0]
        restated["tangent"] = solution["tangent"]
        restated["marks"][ORIENTATION] = solution["marks"][ORIENTATION]
        return restated

    def path(
        self, places: np.ndarray, sides: np.ndarray | float = 0.0, least_steps: int = 1, least_points: int = 1
    ) -> OrbitSteps:
        """Every step once round from one place, or for the integrator from each of several in turn.

        The integrator takes at least `least_steps` in each period, and interpolates to give at least `least_points`.
        The block then holds the last place's parameters.
        """
        self._load(places[0], np.ones(self.size), sides, None)
        records = self._flat(np.empty(len(places), self.dtype))
        fixed = self.shooter.work.size
        expected = self.period * (len(places) * max(least_steps, least_points) + self.scales.steps)
        room = max(self._longest_path, 2 * expected)
        while True:
            memory = zero_rows((fixed + room * (1 + self.size)) // WIDTH + 1).ravel()
            work = memory[:fixed].reshape(-1, WIDTH)
            work[: layout.PER_STATE + self.size] = self.shooter.work[: layout.PER_STATE + self.size]
            work[layout.SETTINGS, layout.LONGEST_STEP] = 1 / least_steps
            work[layout.SETTINGS, layout.PATH_SPACING] = 1 / least_points
            work[layout.SETTINGS, layout.ACCURACY] = PATH_ACCURACY
            work[layout.SETTINGS, layout.PATH_LENGTH] = 0
            path = memory[fixed : fixed + room * (1 + self.size)].reshape(room, -1)
            shooter = self.shooter._replace(work=work, path=path)
            call(single.evaluate, shooter, self._at, np.array(places, order="C"), True, records)
            length = int(work[layout.SETTINGS, layout.PATH_LENGTH])
            if length <= room:
                return OrbitSteps(clock=shooter.path[:length, 0], states=shooter.path[:length, 1:])
            room = self._longest_path = 2 * length

    def solve(
        self,
        z: np.ndarray,
        normal: np.ndarray,
        free: np.ndarray,
        sides: np.ndarray | float = 0.0,
        weight: np.ndarray | None = None,
    ) -> np.void | None:
        """The cycle in the plane through `z` with this `normal`, scaled by `weight`, if Newton's method finds it."""
        self._load(z, free, sides, weight)
        trough = TROUGH if weight is None else 0.0
        arguments = (np.array(normal), self._system, _NEWTON_ITERATIONS, trough, False, self._records[:0])
        found = call_unchecked(newton.correct, self.shooter, self._at, *arguments)
        return self._slots[:1].copy()[0] if found else None

    def correct(self, guess: np.ndarray, base: Point, normal: np.ndarray) -> np.void | None:
        """`solve` in the subspace, on the sides and with the weights of a neighbouring solution."""
        return self.solve(guess, normal, base["free"], base["sides"], base["weight"])

    def search(self, seeds: np.ndarray, value: float) -> np.ndarray:
        """The cycles in the domain that these seeds lead to, as `newton.search` takes them. Some may repeat."""
        batch = max(1, _WORK_PER_PAUSE // (16 * self.shot_cost))
        points_at = self.dtype.fields["points"][1] // 8  # type: ignore[index]
        parts = []
        for first in range(0, len(seeds), batch):
            pause()
            chosen = np.ascontiguousarray(seeds[first : first + batch])
            found = np.empty(len(chosen), self.dtype)
            self._at.z[-1] = value
            self._at.sides[:] = 0.0
            arguments = (chosen, self.fixed_parameter, self._system, self._flat(found), points_at)
            parts.append(found[: call_unchecked(newton.search, self.shooter, self._at, *arguments)])
        return self.stack(*parts)

    def advance(self, start: np.void, step: float, bounds: tuple[float, float]) -> tuple[np.ndarray, int, float]:
        """Some milliseconds of steps along a branch: the new solutions, the verdict, and the step to go on with."""
        pause()
        solutions = np.empty(min(max(1, _WORK_PER_PAUSE // (4 * self.shot_cost)), 400), self.dtype)
        self._slots[1] = start
        self._course[2, :3] = (step, *bounds)
        arguments = (self._at, self._base, self._records[1], self._system, self._course, self._flat(solutions))
        count, verdict = call(newton.continue_branch, self.shooter, *arguments)
        return solutions[:count], verdict, float(self._course[2, 0])

    def swept_values(self, z: np.ndarray) -> Mapping[str, np.ndarray]:
        return {axis.name: z[..., self.size + k] for k, axis in enumerate(self.axes)}

    def is_inside(self, point: Point) -> bool:
        return bool(point["marks"][DOMAIN] >= -ROUNDING)

    def keeps_sides(self, solution: np.void) -> bool:
        return bool(solution["marks"][BORDER] >= -ROUNDING)

    def phases(self, solution: np.void) -> np.ndarray:
        """The place z of each point of the cycle at t = 0."""
        places = np.repeat(solution["z"][None], self.period, axis=0)
        places[:, : self.size] = solution["points"][:: self.points_per_period]
        return places

    def sides_from(self, solution: np.void, phase: int) -> np.ndarray:
        """The held sides of a cycle that is begun `phase` periods later."""
        return np.roll(solution["sides"], -phase * self.points_per_period, axis=0)

    def repeats_early(self, solution: np.void, tolerance: float) -> bool:
        return self.period > 1 and bool(distance(solution, self.phases(solution)[1:]).min() < tolerance)

    def from_lowest_point(self, solution: np.void) -> np.void:
        """The same cycle, begun at the point that sorts first, so that results do not depend on how it was found."""
        places = self.phases(solution)
        first = int(np.lexsort(places.T[::-1])[0])
        if first == 0:
            return solution
        turned = self.evaluate(places[[first]], solution["free"], self.sides_from(solution, first))[0]
        turned["points"] = np.roll(solution["points"], -first * self.points_per_period, axis=0)
        return turned
