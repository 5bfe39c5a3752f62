"""A limit cycle as a chain of orbit segments, each of which ends where the next begins, and Newton's method on it.

This is multiple shooting (Guckenheimer and Meloon, SIAM J. Sci. Comput. 22:951, 2000). No segment magnifies errors
much, so strongly unstable cycles hold. The unknowns z are each segment's first node and its own duration, and then the
swept parameters. Any node can slide along the orbit, and the phase conditions forbid the correction to do that. They
keep a fast node on its section and let a slow one wait longer, so that a spike stays resolved while the period grows.

Coordinates are scaled as in `single`, and such that a length is a root mean square over the nodes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..jit import inner
from ..vector import WIDTH
from . import lockstep
from .bundles import Bundle, advance
from .condensation import solve
from .layout import ACCURACY, SETTINGS
from .measures import amplitude
from .single import DOMAIN, ORIENTATION, Shooter, Solution, entry, scaled_offset, shifted, shoot, unit

FINE_ACCURACY = 1e-10  # of the integrator's steps
ROUGH_ACCURACY = 1e-7  # while corrections are larger than `FAR`
FAR = 1e-3
ITERATIONS = 8
_CONVERGED = 1e-8  # the largest scaled correction
_STALLED = 1e-6  # will do once corrections stop shrinking, as the integrator's error then drives them
GO_ON, SOLVED, LOST = range(3)

SCARCE = 0.03  # of its usual size: a state whose peak is below this may be about to die out
_E_FOLDS_PER_UNIT = 1.5  # of a positive state at its peak
_WIDENING = 0.3  # and so many more for each e-fold below the peak


class Shots(NamedTuple):
    """What the integrator found on each segment of a chain."""

    images: np.ndarray  # (segment, state)
    jacobians: np.ndarray  # (segment, state, column): by the node, the parameters and last the duration
    least: np.ndarray  # each state's least value on the whole cycle
    peak: np.ndarray  # and its greatest size
    marks: np.ndarray  # as of a `Solution`


class Linear(NamedTuple):
    """Room for the linear equations of a chain, as `condensation` takes them."""

    blocks: np.ndarray
    pivots: np.ndarray
    solutions: np.ndarray


@entry
def weigh(
    z: np.ndarray, count: int, scale: np.ndarray, positive: np.ndarray, weight: np.ndarray
) -> tuple[float, float]:
    """Fill in the weights, and give the period and the amplitude.

    Durations and positive states go by their logarithms, unless a state may be about to change sign.
    """
    size = len(positive)
    end = count * (size + 1)
    root = math.sqrt(count)
    for k in range(size):
        least = np.inf
        peak = 0.0
        for place in range(k, end, size + 1):
            least = min(least, z[place])
            peak = max(peak, abs(z[place]))
        usual = SCARCE * scale[k] if positive[k] else scale[k]
        for place in range(k, end, size + 1):
            if not (positive[k] and least > 0):
                weight[place] = root * max(peak, usual)
            elif peak >= usual:
                weight[place] = root * (_WIDENING * math.log(z[place] / peak) - _E_FOLDS_PER_UNIT)
            else:
                weight[place] = root * usual * z[place] / peak
    period = 0.0
    for place in range(size, end, size + 1):
        weight[place] = -root
        period += z[place]
    for place in range(end, len(z)):
        weight[place] = scale[size + place - end]
    return period, amplitude(z, weight, count, size)


@inner
def _shoot_alone(shooter: Shooter, at: Solution, z: np.ndarray, segment: int, shots: Shots, accuracy: float) -> None:
    """Add a segment to the shots, by the integrator that copes with switches and stiffness."""
    count, size, columns = shots.jacobians.shape
    for k in range(size):
        at.z[k] = z[segment * (size + 1) + k]
    for k in range(size, columns - 1):
        at.z[k] = z[count * (size + 1) + k - size]
    at.z[columns - 1] = z[segment * (size + 1) + size]
    usual_accuracy = shooter.work[SETTINGS, ACCURACY]
    shooter.work[SETTINGS, ACCURACY] = accuracy
    shoot(shooter, at)
    shooter.work[SETTINGS, ACCURACY] = usual_accuracy
    shots.marks[DOMAIN] = min(shots.marks[DOMAIN], at.marks[DOMAIN])
    for k in range(size):
        shots.images[segment, k] = at.image[k]
        shots.least[k] = min(shots.least[k], at.least[k])
        shots.peak[k] = max(shots.peak[k], at.peak[k])
        for column in range(columns):
            shots.jacobians[segment, k, column] = at.jacobian[k, column]


@inner
def _take_from_lane(bundle: Bundle, z: np.ndarray, segment: int, shots: Shots) -> None:
    """Add a segment to the shots, from the bundle that has just been integrated."""
    _, size, columns = shots.jacobians.shape
    work = bundle.work
    rows = lockstep.lay_out(size, columns - 1)
    lane = segment % WIDTH
    shots.marks[DOMAIN] = min(shots.marks[DOMAIN], work[lockstep.LEAST_CLEARANCE, lane])
    for k in range(size):
        shots.images[segment, k] = work[rows.current + k, lane]
        shots.least[k] = min(shots.least[k], work[rows.least + k, lane])
        shots.peak[k] = max(shots.peak[k], work[rows.peak + k, lane])
        for column in range(columns - 1):
            shots.jacobians[segment, k, column] = work[rows.current + size * (1 + column) + k, lane]
        shots.jacobians[segment, k, columns - 1] = work[rows.slopes + k, lane] / z[segment * (size + 1) + size]


@inner
def _shoot_segments(
    shooter: Shooter, at: Solution, bundle: Bundle, z: np.ndarray, shots: Shots, accuracy: float
) -> bool:
    """Says whether all were integrated."""
    count, size, columns = shots.jacobians.shape
    shots.marks[DOMAIN] = np.inf
    for k in range(size):
        shots.least[k] = np.inf
        shots.peak[k] = 0.0
    is_finite = True
    is_bundled = False
    for segment in range(count):
        if segment % WIDTH == 0:
            is_bundled = advance(bundle, z, segment, columns - 1, accuracy, 1.0)
        if is_bundled:
            _take_from_lane(bundle, z, segment, shots)
        else:
            _shoot_alone(shooter, at, z, segment, shots, accuracy)
        for k in range(size):
            for column in range(columns):
                is_finite = is_finite and math.isfinite(shots.jacobians[segment, k, column])
    if is_bundled:
        for k in range(size):
            at.start[k, 0] = bundle.blocks[0, shooter.rows.start + k, 0]
            for moving in range(1, len(bundle.blocks)):
                at.start[k, moving] = bundle.blocks[moving, shooter.rows.start_rate + k, 0]
    return is_finite


@inner
def _add_conservation(
    law: np.ndarray, at: Solution, z: np.ndarray, weight: np.ndarray, following: int, block: np.ndarray
) -> None:
    """As in `single`, the error of a total at the `following` node joins the gaps."""
    size = len(law)
    parameters = len(at.z) - size - 1
    error = 0.0
    square = 1e-300
    for k in range(size):
        error += law[k] * (z[following + k] - at.start[k, 0])
        if z[following + k] != 0:
            square += (law[k] * unit(z[following + k], weight[following + k])) ** 2
    for row in range(size):
        if z[following + row] != 0:
            gain = law[row] * unit(z[following + row], weight[following + row]) / square
            block[row, -1] -= gain * error
            for k in range(size):
                block[row, size + 1 + k] -= gain * law[k] * unit(z[following + k], weight[following + k])
                for j in range(parameters):
                    block[row, 3 * (size + 1) + j] += gain * law[k] * at.start[k, 1 + j] * weight[j - parameters]


@inner
def _fill_blocks(
    shooter: Shooter, at: Solution, z: np.ndarray, weight: np.ndarray, shots: Shots, blocks: np.ndarray
) -> None:
    """The scaled equations of each segment: the gap after it, then a phase condition. `at.free` holds states at 0."""
    count, size, columns = shots.jacobians.shape
    parameters = columns - size - 1
    for segment in range(count):
        block = blocks[segment]
        own = segment * (size + 1)
        following = (segment + 1) % count * (size + 1)
        for row in range(size + 1):
            for column in range(block.shape[1]):
                block[row, column] = 0.0
        duration_unit = unit(z[own + size], weight[own + size])
        # Sliding the node after a segment lengthens that segment and shortens the next.
        block[size, size] = 1 / duration_unit
        block[size, 2 * size + 1] = -1 / unit(z[following + size], weight[following + size])
        for k in range(size):
            image = shots.images[segment, k]
            gain = 1 / unit(image, weight[following + k])
            for j in range(size):
                block[k, j] = gain * shots.jacobians[segment, k, j] * unit(z[own + j], weight[own + j])
            for j in range(parameters):
                block[k, 3 * (size + 1) + j] = gain * shots.jacobians[segment, k, size + j] * weight[j - parameters]
            speed = gain * shots.jacobians[segment, k, columns - 1]
            block[k, size] = speed * duration_unit
            block[k, size + 1 + k] = -1.0
            block[k, -1] = scaled_offset(z[following + k], weight[following + k], image)
            block[size, size + 1 + k] = speed
        square = 0.0
        for column in range(size, 2 * size + 2):
            square += block[size, column] ** 2
        for column in range(size, 2 * size + 2):
            block[size, column] /= math.sqrt(square)
        for law in range(len(shooter.laws)):
            _add_conservation(shooter.laws[law], at, z, weight, following, block)
        for k in range(size):
            if not at.free[k]:
                for column in range(block.shape[1]):
                    block[k, column] = 0.0
                for row in range(size + 1):
                    block[row, k] = 0.0
                    block[row, size + 1 + k] = 0.0
                block[k, k] = 1.0


@entry
def linearise(
    shooter: Shooter,
    at: Solution,
    bundle: Bundle,
    z: np.ndarray,
    weight: np.ndarray,
    shots: Shots,
    blocks: np.ndarray,
    accuracy: float,
) -> bool:
    """Fill in the shots and the blocks at z, and say whether they are finite."""
    is_finite = _shoot_segments(shooter, at, bundle, z, shots, accuracy)
    _fill_blocks(shooter, at, z, weight, shots, blocks)
    return is_finite


@entry
def solve_linear(linear: Linear, free: np.ndarray) -> float:
    """`condensation.solve`, with exact zeros for the states that are held."""
    sign = solve(linear.blocks, linear.pivots, linear.solutions)
    size = len(free)
    for k in range(size):
        if not free[k]:
            for solution in range(len(linear.solutions)):
                for segment in range(len(linear.blocks)):
                    linear.solutions[solution, segment * (size + 1) + k] = 0.0
    return sign


@entry
def progress(length: float, previous: float, hasty: bool) -> int:
    """What a correction of this length, after one of the `previous` length, says of Newton's method."""
    if not length < min(1.0, max(2 * previous, FAR if hasty else _STALLED)):
        return LOST
    if hasty and previous > FAR:
        return GO_ON  # that shot was rough
    is_enough = length < _CONVERGED or (length < _STALLED and (hasty or length > 0.3 * previous))
    return SOLVED if is_enough else GO_ON


@entry
def correct(
    shooter: Shooter,
    at: Solution,
    bundle: Bundle,
    z: np.ndarray,
    weight: np.ndarray,
    normal: np.ndarray,
    shots: Shots,
    linear: Linear,
    tangent: np.ndarray,
    hasty: bool,
) -> bool:
    """Move z onto a cycle at right angles to `normal`, with one parameter, and say whether that succeeded.

    If `hasty`, the first shots are rough, and the multipliers are good to six digits rather than eight.
    """
    along = linear.solutions[0]
    change = linear.solutions[1]
    previous = np.inf
    for _ in range(ITERATIONS):
        accuracy = ROUGH_ACCURACY if hasty and previous > FAR else FINE_ACCURACY
        if not linearise(shooter, at, bundle, z, weight, shots, linear.blocks, accuracy):
            return False
        sign = solve_linear(linear, at.free)
        slope = 0.0
        miss = 0.0
        for k in range(len(z)):
            slope += normal[k] * along[k]
            miss += normal[k] * change[k]
        square = 0.0
        for k in range(len(z)):
            change[k] -= miss / slope * along[k]
            square += change[k] ** 2
            z[k] = shifted(z[k], weight[k], change[k])
            tangent[k] = along[k] / slope * unit(z[k], weight[k])
        shots.marks[ORIENTATION] = sign * math.copysign(1.0, slope)
        verdict = progress(math.sqrt(square), previous, hasty) if sign else LOST
        if verdict != GO_ON:
            return verdict == SOLVED
        previous = math.sqrt(square)
    return False
