"""The equations of a cycle and their exact Jacobian, at one point z = (states, swept parameters), by single shooting.

Everything is measured in scaled coordinates that suit the point. A positive weight w makes one scaled unit a change
of w in that coordinate. A negative one makes it a change of |w| in its logarithm, which is how an infection that falls
to 1e-24 between outbreaks stays as well conditioned as any other state.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....models.limits import MAX_STEPS_PER_PERIOD
from ..jit import inner, jit
from ..vector import WIDTH, call_kernel, splat, store
from . import layout
from .job import inlined
from .layout import ADVANCE, PER_STATE, RESOLVE, SETTINGS, BlockLayout

# The methods: iterate a map, take fixed Runge–Kutta steps, integrate under error control, or take the field itself.
MAP, FIXED_STEP, ADAPTIVE, EQUILIBRIUM = range(4)
# The marks of a solution: its least distance inside the domain and inside the held sides, and a determinant's sign.
DOMAIN, BORDER, ORIENTATION = range(3)
# Swept coordinates that are no parameter: one that moves nothing, and the time that the flow is integrated for.
IDLE = -1
DURATION = -2

ROUNDING = 1e-12  # how far rounding may carry a point over the domain's edge or a border, as a share of their size
SMALLEST_WEIGHT = 3e-3  # as a share of a state's usual size
TROUGH = 0.2  # a state below this share of its peak is measured by its logarithm
_EXTINCT = 1e-6  # unless the peak is so small a share of its usual size that the state may be about to change sign
FADED_TANGENT = 1e-3  # a tangent that has shrunk to this share needs no more relative accuracy
FADED_BY_PARAMETER = 0.1  # and nor does one that changes the states by less than this share in a scaled unit

# Nothing here allocates, and counting references to so many arrays would take longer to compile than the rest.
entry = partial(jit, _nrt=False)


class Solution(NamedTuple):
    """A point with all that is known there. The arrays are views into one flat record."""

    z: np.ndarray
    tangent: np.ndarray  # of the branch, in the units of z
    weight: np.ndarray
    free: np.ndarray  # 0 for the states that are held at zero
    image: np.ndarray  # the states once round the cycle, or the vector field
    least: np.ndarray  # each state's least value on the way
    peak: np.ndarray  # and its greatest size
    residual: np.ndarray  # scaled
    matrix: np.ndarray  # the residual's derivative, scaled
    jacobian: np.ndarray  # of the image, in the units of z
    start: np.ndarray  # (state, 1 + swept): the default start, then its derivative by each swept coordinate
    points: np.ndarray  # every step of a map; once a period for a forced flow
    sides: np.ndarray  # (step, kink), as are the next two
    gaps: np.ndarray
    truths: np.ndarray
    marks: np.ndarray


class Shooter(NamedTuple):
    """A model's kernel, the settings of one problem, and room to work in."""

    address: int
    integrator: int  # its address, for the adaptive method
    rows: BlockLayout
    method: int
    period: int
    largest_step: float  # for the fixed-step method
    rate: float  # a usual rate of the flow, which makes an equilibrium's residual independent of the unit of time
    block: np.ndarray
    work: np.ndarray  # the integrator's
    path: np.ndarray  # records (clock, *states) of every step, as far as there is room
    swept: np.ndarray  # positions of parameters, IDLE or DURATION
    scale: np.ndarray  # each state's usual size, then the weight of each swept coordinate
    reach: np.ndarray  # how far one step of Newton's method may move each coordinate
    farthest: np.ndarray  # the size at which each state counts as unbounded
    vanishing: np.ndarray  # the states that can be arbitrarily rare
    laws: np.ndarray  # (law, state): the conserved totals
    record: np.ndarray  # the flat record of the solution that is being worked on


@inlined
def _prepare_lanes(shooter: Shooter, at: Solution, first: int) -> None:
    """Load z into the block, with the lanes differentiating by its coordinates from `first` on."""
    block = shooter.block
    rows = shooter.rows
    size = len(at.free)
    store(shooter.work, layout.TANGENT_FLOORS * WIDTH, splat(1.0))
    for k in range(len(at.z)):
        if k < size:
            row = rows.state + k
            rate = rows.state_rate + k
            usual = shooter.scale[k] if at.z[k] == 0 else abs(at.z[k]) + shooter.work[PER_STATE + k, layout.ERROR_FLOOR]
            floor = FADED_TANGENT / usual
        elif shooter.swept[k - size] >= 0:
            row = rows.parameter + shooter.swept[k - size]
            rate = rows.parameter_rate + shooter.swept[k - size]
            floor = FADED_BY_PARAMETER / shooter.scale[k]
        else:
            continue
        store(block, row * WIDTH, splat(at.z[k]))
        store(block, rate * WIDTH, splat(0.0))
        if first <= k < first + WIDTH:
            block[rate, k - first] = 1.0
            shooter.work[layout.TANGENT_FLOORS, k - first] = floor
    call_kernel(shooter.address, RESOLVE, block, block, (0, 0, 0, 0))
    last = len(at.z) - 1
    if shooter.swept[last - size] == DURATION:
        store(block, rows.length * WIDTH, splat(at.z[last]))
        if last < first + WIDTH:
            block[rows.length_rate, last - first] = 1.0
            shooter.work[layout.TANGENT_FLOORS, last - first] = 1 / abs(at.z[last])


@inlined
def _take_steps(shooter: Shooter, at: Solution, steps: int) -> None:
    """Go once round a cycle of a map, or of a flow with a fixed step. An equilibrium is one step."""
    block = shooter.block
    rows = shooter.rows
    size = len(at.free)
    store(block, rows.steps * WIDTH, splat(steps))
    store(block, rows.clearance * WIDTH, splat(np.inf))
    for period in range(shooter.period):
        for clock in range(steps):
            step = period * steps + clock
            for k in range(size):
                if shooter.method != FIXED_STEP or clock == 0:
                    at.points[period if shooter.method == FIXED_STEP else step, k] = block[rows.state + k, 0]
                if step < len(shooter.path):
                    shooter.path[step, 0] = clock / steps
                    shooter.path[step, 1 + k] = block[rows.state + k, 0]
            for k in range(at.sides.shape[1]):
                store(block, (rows.side + k) * WIDTH, splat(at.sides[step, k]))
            store(block, rows.clock * WIDTH, splat(clock))
            call_kernel(shooter.address, ADVANCE, block, block, (0, 0, 0, 0))
            for k in range(at.sides.shape[1]):
                at.gaps[step, k] = block[rows.gap + k, 0]
                at.truths[step, k] = block[rows.truth + k, 0]
                if at.sides[step, k] * at.gaps[step, k] < at.marks[BORDER]:
                    at.marks[BORDER] = at.sides[step, k] * at.gaps[step, k]
            if shooter.method != EQUILIBRIUM:
                for k in range(size):
                    at.least[k] = min(at.least[k], block[rows.state + k, 0])
                    at.peak[k] = max(at.peak[k], abs(block[rows.state + k, 0]))
    at.marks[DOMAIN] = block[rows.clearance, 0]
    shooter.work[SETTINGS, layout.PATH_LENGTH] = shooter.period * steps


@inner
def _integrate(shooter: Shooter, at: Solution, room: int) -> None:
    """Go once round a cycle of a flow under error control."""
    work = shooter.work
    size = len(at.free)
    switches = shooter.rows.truth - shooter.rows.side
    work[SETTINGS, layout.LEAST_CLEARANCE] = np.inf
    for period in range(shooter.period):
        for k in range(size):
            at.points[period, k] = shooter.block[shooter.rows.state + k, 0]
            work[PER_STATE + k, layout.LEAST] = at.least[k]
            work[PER_STATE + k, layout.PEAK] = at.peak[k]
        call_kernel(shooter.integrator, len(work), shooter.block, work, (shooter.address, size, switches, room))
        for k in range(size):
            at.least[k] = work[PER_STATE + k, layout.LEAST]
            at.peak[k] = work[PER_STATE + k, layout.PEAK]
    at.marks[DOMAIN] = work[SETTINGS, layout.LEAST_CLEARANCE]


@inlined
def shoot(shooter: Shooter, at: Solution) -> None:
    """Follow the orbit of `at.z` once round, WIDTH columns of the Jacobian at a time."""
    block = shooter.block
    rows = shooter.rows
    size = len(at.free)
    at.marks[BORDER] = np.inf
    for k in range(size):
        at.least[k] = at.z[k]
        at.peak[k] = abs(at.z[k])
    for first in range(0, len(at.z), WIDTH):
        _prepare_lanes(shooter, at, first)
        steps = float(len(at.points) // shooter.period)
        if shooter.method == FIXED_STEP:
            steps = np.ceil(block[rows.length, 0] / shooter.largest_step * (1 - 1e-12))
        possible = 0 < steps <= 2 * MAX_STEPS_PER_PERIOD
        if shooter.method == ADAPTIVE:
            _integrate(shooter, at, len(shooter.path) if first == 0 else 0)
        elif possible:
            _take_steps(shooter, at, int(steps))
        for k in range(size):
            at.image[k] = block[rows.state + k, 0] if possible else np.nan
            at.start[k, 0] = block[rows.start + k, 0]
            for column in range(first, min(first + WIDTH, len(at.z))):
                at.jacobian[k, column] = block[rows.state_rate + k, column - first]
                if column >= size:
                    at.start[k, 1 + column - size] = block[rows.start_rate + k, column - first]


@inlined
def choose_weights(shooter: Shooter, at: Solution, trough: float) -> None:
    """Weigh each state by its size along the orbit that was shot last."""
    for k in range(len(at.z)):
        at.weight[k] = shooter.scale[k]
    for k in range(len(at.free)):
        peak = at.peak[k]
        at.weight[k] = max(peak, SMALLEST_WEIGHT * shooter.scale[k])
        if shooter.vanishing[k] and at.least[k] > 0:
            share = at.z[k] / peak
            if share < trough and peak > _EXTINCT * shooter.scale[k]:
                at.weight[k] = 0.3 * math.log(share) - 3.0  # the deeper the trough, the more e-folds to a unit
            else:
                at.weight[k] *= share


@inner
def unit(value: float, weight: float) -> float:
    """The change in a coordinate for one scaled unit, to first order."""
    return weight if weight > 0 else -weight * value


@inner
def shifted(value: float, weight: float, by: float) -> float:
    """A coordinate moved by so many scaled units."""
    return value + weight * by if weight > 0 else value * math.exp(-weight * by)


@inner
def scaled_offset(value: float, weight: float, target: float) -> float:
    """The move that takes a coordinate to `target`. It is huge where a logarithm would have to change sign."""
    return (target - value) / weight if weight > 0 else math.log(max(target / value, 1e-300)) / -weight


@inner
def _add_conservation(law: np.ndarray, at: Solution) -> None:
    """Add the error of a conserved total to the equations of the states that make it up.

    The total makes the plain equations dependent. This mends that and changes no solution, since the plain residual
    has no part along the total.
    """
    size = len(at.free)
    held = 1e-30  # the share of a state that is held at zero, which counts only if all of them are
    error = 0.0
    square = 0.0
    for k in range(size):
        error += law[k] * (at.z[k] - at.start[k, 0])
        square += max(at.free[k], held) * (law[k] * unit(at.z[k], at.weight[k])) ** 2
    for row in range(size):
        gain = max(at.free[row], held) * law[row] * unit(at.z[row], at.weight[row]) / square
        at.residual[row] += gain * error
        for k in range(size):
            at.matrix[row, k] += gain * law[k] * unit(at.z[k], at.weight[k])
            for column in range(size, len(at.z)):
                at.matrix[row, column] -= gain * law[k] * at.start[k, 1 + column - size] * at.weight[column]


@inlined
def linearise(shooter: Shooter, at: Solution) -> None:
    """The scaled residual and its derivative."""
    for k in range(len(at.free)):
        if shooter.method == EQUILIBRIUM:
            divisor = at.weight[k] * shooter.rate
            at.residual[k] = at.image[k] / divisor
        elif at.weight[k] > 0:
            divisor = at.weight[k]
            at.residual[k] = (at.image[k] - at.z[k]) / divisor
        else:
            divisor = unit(at.image[k], at.weight[k])
            at.residual[k] = math.log(at.image[k] / at.z[k]) / -at.weight[k]
        for column in range(len(at.z)):
            at.matrix[k, column] = at.jacobian[k, column] * unit(at.z[column], at.weight[column]) / divisor
        if shooter.method != EQUILIBRIUM:
            at.matrix[k, k] -= 1.0
    for law in range(len(shooter.laws)):
        _add_conservation(shooter.laws[law], at)


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@entry
def evaluate(shooter: Shooter, at: Solution, places: np.ndarray, reweigh: bool, out: np.ndarray) -> None:
    """A record for each row of `places`, with the sides of `at`, and with its weights unless `reweigh` is set."""
    for row in range(len(places)):
        copy(places[row], at.z)
        shoot(shooter, at)
        if reweigh:
            choose_weights(shooter, at, TROUGH)
        linearise(shooter, at)
        copy(shooter.record, out[row])
