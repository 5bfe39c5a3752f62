"""Newton's method for cycles: from scattered seeds, onto a plane, and step by step along a branch.

The steps along a branch are Keller's pseudo-arclength continuation (Kuznetsov, Elements of Applied Bifurcation
Theory, section 10.2). All lengths are in the scaled coordinates of `single`.
"""

from __future__ import annotations

import math

import numpy as np

from ..jit import inner
from .job import inlined
from .layout import ACCURACY, SETTINGS
from .single import (
    ADAPTIVE,
    BORDER,
    DOMAIN,
    EQUILIBRIUM,
    FIXED_STEP,
    ORIENTATION,
    ROUNDING,
    TROUGH,
    Shooter,
    Solution,
    choose_weights,
    copy,
    entry,
    linearise,
    shifted,
    shoot,
    unit,
)

# Why `continue_branch` stopped. After CROSSED, its last record lies beyond the domain's edge, a border or a halving.
PAUSED, AT_BOUND, CROSSED, FAILED, UNBOUNDED, TOO_RARE = range(6)

LONGEST_STEP = 0.08
CROSSING_STEP = 1e-3  # the longest step that may pass over another branch
_SHORTEST_STEP = 1e-8
_STEP_GROWTH = 1.6
_MOST_STRAYING = 0.2  # of the corrected point from the predicted one, as a share of the step
_LEAST_COSINE = 0.99  # of the turn of the tangent in one step
_EASY_COSINE = 0.998  # after which the step grows, if Newton's method took few shots
_FEW_SHOTS = 5
_HUGE_TRACE = 1e3  # multipliers this large may change freely in one step

SAME = 1e-7  # the distance within which two cycles are one
LOOSELY_SAME = 1e-3  # the same for their later points, which magnify it

# When Newton's method has converged.
_EPSILON = 4e-16  # a residual that is rounding, as a share of the terms that make it up
_TINY_CORRECTION = 1e-13
_STALLED_CORRECTION = 1e-8  # rounding can keep the corrections from vanishing, so two of these in a row will do
_ILL_CONDITIONED_CORRECTION = 1e-4  # and so will this, if the residual is rounding
_SMALL_RESIDUAL = 1e-5  # a tiny correction with more than this is the mark of a pole
_INTEGRATION_NOISE = 10.0  # a correction within this multiple of the integrator's accuracy means nothing
_ROUGH_ACCURACY = 1e-6  # of the integrator, until a seed has come close to a cycle

# A seed has arrived at a known equilibrium if it is this near, after so small a correction.
_ARRIVED = 1e-4
_CONVERGING = 1e-2

# As plain integers these would be literals to Numba, and each would get its own copy of Newton's method.
_SEARCH_ITERATIONS = np.int64(40)
_STEP_ITERATIONS = np.int64(8)
_RAREST = 1e-280
_STEEPEST_FALL = 0.05  # the least share of a positive state that one correction leaves, where signs are kept


@inner
def _solve(system: np.ndarray) -> float:
    """Gauss–Jordan elimination, which leaves the solutions in the last two columns. Gives the determinant's sign."""
    size = len(system)
    sign = 1.0
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[pivot, column]):
                pivot = row
        lead = system[pivot, column]
        if not 0 < abs(lead) < np.inf:
            return 0.0
        if (lead < 0) != (pivot != column):
            sign = -sign
        for k in range(column, size + 2):
            value = system[pivot, k] / lead
            system[pivot, k] = system[column, k]
            system[column, k] = value
        for row in range(size):
            factor = system[row, column]
            if row != column and factor != 0:
                for k in range(column, size + 2):
                    system[row, k] -= factor * system[column, k]
    return sign


@inlined
def _newton_step(at: Solution, normal: np.ndarray, system: np.ndarray) -> tuple[float, bool]:
    """Solve for the correction within the plane and for the tangent.

    Gives the largest residual, and whether every residual is within the rounding of its own terms.
    """
    size = len(at.free)
    worst = 0.0
    is_rounding = True
    for row in range(size):
        terms = 0.0
        for column in range(size + 1):
            if at.free[row] != 0 and (column == size or at.free[column] != 0):
                system[row, column] = at.matrix[row, column]
                terms += abs(at.matrix[row, column] * at.z[column] / unit(at.z[column], at.weight[column]))
            else:
                system[row, column] = 1.0 if row == column else 0.0
        system[row, size + 1] = -at.residual[row] * at.free[row]
        system[row, size + 2] = 0.0
        worst = max(worst, abs(at.residual[row])) if math.isfinite(at.residual[row]) else np.inf
        is_rounding = is_rounding and abs(at.residual[row]) <= _EPSILON * (terms + 1e-12)
    for column in range(size + 1):
        system[size, column] = normal[column]
    system[size, size + 1] = 0.0
    system[size, size + 2] = 1.0
    at.marks[ORIENTATION] = _solve(system)
    return worst, is_rounding


@inlined
def _apply_correction(shooter: Shooter, at: Solution, system: np.ndarray, keep_signs: bool) -> None:
    """Take the share of the correction that moves no coordinate further than its own order of size."""
    count = len(at.z)
    excess = 1.0
    for k in range(count):
        if at.weight[k] < 0:
            allowed = 2.0 + 0.2 * abs(math.log(at.z[k] / shooter.scale[k]))
        elif k < len(at.free) and abs(at.z[k]) > 2 * shooter.reach[k]:
            allowed = 2 * abs(at.z[k])
        else:
            allowed = shooter.reach[k]
        excess = max(excess, abs(system[k, count] * at.weight[k]) / allowed)
    for k in range(count):
        moved = shifted(at.z[k], at.weight[k], system[k, count] / excess)
        at.z[k] = max(moved, _STEEPEST_FALL * at.z[k]) if keep_signs and k < len(at.free) else moved


@inlined
def _is_among(at: Solution, known: np.ndarray) -> bool:
    for row in range(len(known)):
        apart = 0.0
        for k in range(len(at.free)):
            apart += abs((known[row, k] - at.z[k]) / unit(at.z[k], at.weight[k]))
        if apart < _ARRIVED:
            return True
    return False


@entry
def correct(
    shooter: Shooter,
    at: Solution,
    normal: np.ndarray,
    system: np.ndarray,
    most: int,
    trough: float,
    keep_signs: bool,
    known: np.ndarray,
) -> int:
    """Move `at` onto a cycle, at right angles to `normal`. Gives the number of shots, or 0 for a failure.

    With a `trough` above 0 the weights are chosen afresh at each shot, and otherwise they are kept until the end.
    It gives up once it is plainly converging to the place z with which a row of `known` begins.
    """
    count = len(at.z)
    previous = np.inf
    for shots in range(1, most + 1):
        shoot(shooter, at)
        if trough > 0:
            choose_weights(shooter, at, trough)
        linearise(shooter, at)
        worst, is_rounding = _newton_step(at, normal, system)
        regular = at.marks[ORIENTATION] != 0
        length = 0.0
        for k in range(count):
            length += abs(system[k, count])

        enough = _TINY_CORRECTION
        if shooter.method == ADAPTIVE:
            enough = _INTEGRATION_NOISE * shooter.work[SETTINGS, ACCURACY]
        elif trough > 0 and previous >= _TINY_CORRECTION:
            enough /= 100  # a cycle sought for its own sake takes even its last correction, which later points magnify
        tiny = length < enough and worst < max(_SMALL_RESIDUAL, 1e3 * enough)
        exact = worst <= (0.0 if shooter.method == EQUILIBRIUM else _EPSILON)
        if length > 0.5 * previous:
            stalled = max(length, previous, worst) < _STALLED_CORRECTION
            stalled = stalled or (is_rounding and length < _ILL_CONDITIONED_CORRECTION)
        else:
            stalled = max(length, previous, 1e3 * worst) < _STALLED_CORRECTION

        if exact or (regular and (stalled or tiny)):
            for k in range(count):
                at.tangent[k] = (system[k, count + 1] if regular else normal[k]) * unit(at.z[k], at.weight[k])
            choose_weights(shooter, at, TROUGH)
            linearise(shooter, at)
            return shots
        if length < enough or not (regular and length < np.inf):
            return 0
        previous = length
        _apply_correction(shooter, at, system, keep_signs)
        if length < _CONVERGING and _is_among(at, known):
            return 0
    return 0


@inlined
def _coincides(shooter: Shooter, at: Solution, record: np.ndarray, points_at: int, phase: int) -> bool:
    """Whether `at` is the cycle in a flat record, begun `phase` periods later.

    Distinct cycles can pass very near each other, so the later points are compared too, though more loosely.
    """
    count, size = at.points.shape
    for point in range(count):
        first = points_at + (point + phase * (count // shooter.period)) % count * size
        for k in range(size):
            allowed = LOOSELY_SAME * max(shooter.scale[k], abs(at.points[point, k]))
            if point == 0:
                allowed = SAME * unit(at.z[k], at.weight[k])
            if abs(record[first + k] - at.points[point, k]) > allowed:
                return False
    return True


@entry
def search(
    shooter: Shooter,
    at: Solution,
    seeds: np.ndarray,
    normal: np.ndarray,
    system: np.ndarray,
    out: np.ndarray,
    points_at: int,
) -> int:
    """Write the distinct cycles in the domain that Newton's method finds from `seeds`, and give their number.

    A seed is its states, which of them are free, how often to go round before starting, and whether to keep signs.
    """
    size = len(at.free)
    found = 0
    accuracy = shooter.work[SETTINGS, ACCURACY]
    # A forced flow's outbreaks grow exponentially from any level, so all its rare states go by their logarithms.
    trough = 2.0 if shooter.method in (FIXED_STEP, ADAPTIVE) else TROUGH
    for seed in range(len(seeds)):
        for k in range(size):
            at.z[k] = seeds[seed, k]
            at.free[k] = seeds[seed, size + k]
        keep_signs = seeds[seed, 2 * size + 1] != 0
        shooter.work[SETTINGS, ACCURACY] = _ROUGH_ACCURACY
        for _ in range(int(seeds[seed, 2 * size])):
            shoot(shooter, at)
            copy(at.image, at.z)
        # Distinct cycles can pass very near each other, so only an equilibrium is known by its place alone.
        places = out[: found if shooter.method == EQUILIBRIUM else 0]
        shots = correct(shooter, at, normal, system, _SEARCH_ITERATIONS, trough, keep_signs, places)
        shooter.work[SETTINGS, ACCURACY] = accuracy
        if shots and shooter.method == ADAPTIVE:
            shots = correct(shooter, at, normal, system, _SEARCH_ITERATIONS, trough, keep_signs, places)
        if not shots or not at.marks[DOMAIN] >= -ROUNDING:
            continue
        copy(shooter.record, out[found])
        known = False
        for row in range(found + 1):
            for phase in range(1 if row == found else 0, shooter.period):
                known = known or _coincides(shooter, at, out[row], points_at, phase)
        if not known:
            found += 1
    return found


@inner
def _halves_swapped(shooter: Shooter, at: Solution, base: Solution) -> bool:
    """Whether a cycle of even period has passed through one of half that period."""
    if shooter.period % 2:
        return False
    half = len(at.points) // 2
    overlap = 0.0
    for k in range(len(at.free)):
        overlap += (at.points[half, k] - at.z[k]) * (base.points[half, k] - base.z[k]) / shooter.scale[k] ** 2
    return overlap < 0


@inner
def _smoothness(shooter: Shooter, at: Solution, base: Solution, heading: np.ndarray, step: float) -> float:
    """The cosine of the tangent's turn over a step, or 0 if the step may have jumped to another branch."""
    along = square = strayed = trace = trace_before = 0.0
    for k in range(len(at.z)):
        size = unit(at.z[k], base.weight[k])
        along += heading[k] * at.tangent[k] / size
        square += (at.tangent[k] / size) ** 2
        strayed += ((at.z[k] - shifted(base.z[k], base.weight[k], step * heading[k])) / size) ** 2
    for k in range(len(at.free)):
        trace += at.jacobian[k, k]
        trace_before += base.jacobian[k, k]
    if strayed > (_MOST_STRAYING * step) ** 2:
        return 0.0
    if step > CROSSING_STEP:
        # Two branches that cross cannot be told from two that swerve past each other, except from close by.
        if at.marks[ORIENTATION] != base.marks[ORIENTATION]:
            return 0.0
        # Multipliers that race could pass through a whole window of stability unseen.
        least = min(abs(trace), abs(trace_before))
        exposed = shooter.method != EQUILIBRIUM and (least < _HUGE_TRACE or trace * trace_before < 0)
        if exposed and abs(trace - trace_before) > 0.5 * (1 + least):
            return 0.0
    return along / math.sqrt(square)


@inner
def _verdict(shooter: Shooter, at: Solution, base: Solution) -> int:
    inside = at.marks[DOMAIN] >= -ROUNDING and at.marks[BORDER] >= -ROUNDING
    if not inside or _halves_swapped(shooter, at, base):
        return CROSSED
    for k in range(len(at.free)):
        if abs(at.z[k]) > shooter.farthest[k]:
            return UNBOUNDED
        if at.weight[k] < 0 and at.least[k] < _RAREST:
            return TOO_RARE
    return PAUSED


@entry
def continue_branch(
    shooter: Shooter,
    at: Solution,
    base: Solution,
    kept: np.ndarray,
    system: np.ndarray,
    course: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int]:
    """Pseudo-arclength steps from `base`, whose flat record is `kept`. Gives how many were written, and why no more.

    The rows of `course` are room for the heading, room for a normal, and (step, low, high), whose step is updated.
    """
    last = len(at.free)
    heading = course[0]
    normal = course[1]
    step = course[2, 0]
    low = course[2, 1]
    high = course[2, 2]
    written = 0
    verdict = PAUSED
    for _ in range(len(out)):
        square = 0.0
        for k in range(last + 1):
            heading[k] = base.tangent[k] / unit(base.z[k], base.weight[k])
            square += heading[k] ** 2
        for k in range(last + 1):
            heading[k] /= math.sqrt(square)
        bound = high if heading[last] > 0 else low
        room = abs((bound - base.z[last]) / (heading[last] * base.weight[last]))
        landing = room <= step
        length = room if landing else step
        if room < 100 * _SHORTEST_STEP:
            verdict = AT_BOUND
            break
        copy(kept, shooter.record)
        for k in range(last + 1):
            at.z[k] = shifted(base.z[k], base.weight[k], length * heading[k])
            normal[k] = 0.0 if landing else heading[k]
        if landing:
            at.z[last] = bound
            normal[last] = math.copysign(1.0, heading[last])
        shots = correct(shooter, at, normal, system, _STEP_ITERATIONS, 0.0, np.bool_(False), out[:0])
        cosine = _smoothness(shooter, at, base, heading, length) if shots and low <= at.z[last] <= high else 0.0
        if cosine > _LEAST_COSINE:
            verdict = _verdict(shooter, at, base)
            copy(shooter.record, kept)
            copy(shooter.record, out[written])
            written += 1
            if cosine > _EASY_COSINE and shots <= _FEW_SHOTS:
                step = min(_STEP_GROWTH * step, LONGEST_STEP)
        else:
            step = length / 2
            verdict = FAILED if step < _SHORTEST_STEP else PAUSED
        if verdict != PAUSED:
            break
    course[2, 0] = step
    return written, verdict
