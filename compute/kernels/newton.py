"""Newton's method for cycles: from scattered seeds, onto a plane, and step by step along a branch."""

from __future__ import annotations

import math

import numpy as np

from .jit import inner
from .shooting import (
    BORDER,
    DOMAIN,
    FLOW,
    FORCED_FLOW,
    ORIENTATION,
    TROUGH,
    Rig,
    Station,
    choose_chart,
    copy,
    entry,
    linearise,
    shifted,
    shoot,
    unit,
)

# Why `march` stopped. After CROSSED, its last record lies beyond the domain's edge, a border or a halving.
PAUSED, AT_BOUND, CROSSED, FAILED, UNBOUNDED, TOO_RARE = range(6)

# Lengths in the chart.
LONGEST_STEP = 0.08
CROSSING_STEP = 1e-3  # the longest step that may pass over another branch
_SHORTEST_STEP = 1e-8
SAME, LOOSELY_SAME = 1e-7, 1e-3

_LEAST_COSINE, _EASY_COSINE = 0.99, 0.998  # of the turn of the tangent in one step
# As plain integers these would be literals to Numba, and each would get its own copy of Newton's method.
_SEARCH_ITERATIONS, _STEP_ITERATIONS = np.int64(40), np.int64(8)
_RAREST, _FARTHEST = 1e-280, 1e6


@inner
def _solve(system: np.ndarray) -> float:
    """Gaussian elimination, which leaves the solutions in the last two columns. Gives the determinant's sign."""
    size, sign = len(system), 1.0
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


@inner
def _newton_step(at: Station, normal: np.ndarray, system: np.ndarray) -> float:
    """Solve for the correction within the plane and for the tangent. Gives the largest residual."""
    size, worst = len(at.free), 0.0
    for row in range(size):
        for column in range(size + 1):
            moves = at.free[row] != 0 and (column == size or at.free[column] != 0)
            system[row, column] = at.matrix[row, column] if moves else 1.0 * (row == column)
        system[row, size + 1], system[row, size + 2] = -at.residual[row] * at.free[row], 0.0
        worst = max(worst, abs(at.residual[row])) if math.isfinite(at.residual[row]) else np.inf
    for column in range(size + 1):
        system[size, column] = normal[column]
    system[size, size + 1], system[size, size + 2] = 0.0, 1.0
    at.marks[ORIENTATION] = _solve(system)
    return worst


@inner
def _damping(rig: Rig, at: Station, system: np.ndarray) -> float:
    """The share of a correction that moves no coordinate further than its own order of size."""
    excess = 1.0
    for k in range(len(at.z)):
        if at.weight[k] > 0:
            allowed = 0.5 * max(rig.scale[k], abs(at.z[k]) * (k < len(at.free)))
        else:
            allowed = 2.0 + 0.2 * abs(math.log(at.z[k] / rig.scale[k]))
        excess = max(excess, abs(system[k, len(at.z)] * at.weight[k]) / allowed)
    return 1 / excess


@entry
def correct(rig: Rig, at: Station, normal: np.ndarray, system: np.ndarray, most: int, trough: float) -> int:
    """Move `at` onto a cycle, at right angles to `normal`. Gives the number of shots, or 0 for a failure.

    With a `trough` above 0 the chart is chosen afresh at each shot, and otherwise it is kept until the end.
    """
    count, previous = len(at.z), np.inf
    for shots in range(1, most + 1):
        shoot(rig, at)
        if trough > 0:
            choose_chart(rig, at, trough)
        linearise(rig, at)
        worst = _newton_step(at, normal, system)
        regular, length = at.marks[ORIENTATION] != 0, 0.0
        for k in range(count):
            length += abs(system[k, count])
        exact = worst <= (0.0 if rig.kind == FLOW else 4e-16)
        # Rounding can keep the corrections from vanishing, so two tiny ones in a row will do.
        stalled = max(length, previous) < 1e-8 and worst < (1e-8 if length > 0.5 * previous else 1e-11)
        # A cycle that is sought for its own sake takes even its last correction, which its later points magnify.
        tiny = length < (1e-15 if trough > 0 and previous >= 1e-13 else 1e-13)
        if exact or (regular and (stalled or (tiny and worst < 1e-5))):
            for k in range(count):
                at.tangent[k] = (system[k, count + 1] if regular else normal[k]) * unit(at.z[k], at.weight[k])
            choose_chart(rig, at, TROUGH)
            linearise(rig, at)
            return shots
        if tiny or not (regular and length < np.inf):
            return 0
        share, previous = _damping(rig, at, system), length
        for k in range(count):
            at.z[k] = shifted(at.z[k], at.weight[k], share * system[k, count])
    return 0


@inner
def _coincides(rig: Rig, at: Station, record: np.ndarray, points_at: int, phase: int) -> bool:
    """Whether `at` is the cycle in a flat record, begun `phase` periods later.

    Distinct cycles can pass very near each other, so the later points are compared too, though more loosely.
    """
    count, size = at.points.shape
    for point in range(count):
        first = points_at + (point + phase * (count // rig.period)) % count * size
        for k in range(size):
            allowed = LOOSELY_SAME * max(rig.scale[k], abs(at.points[point, k]))
            if point == 0:
                allowed = SAME * unit(at.z[k], at.weight[k])
            if abs(record[first + k] - at.points[point, k]) > allowed:
                return False
    return True


@entry
def search(
    rig: Rig, at: Station, seeds: np.ndarray, normal: np.ndarray, system: np.ndarray, out: np.ndarray, points_at: int
) -> int:
    """Write the distinct cycles in the domain that Newton's method finds from `seeds`, and give their number.

    A seed is its states, then which of them are free, then how often to go round before starting.
    """
    size, found = len(at.free), 0
    for seed in range(len(seeds)):
        for k in range(size):
            at.z[k], at.free[k] = seeds[seed, k], seeds[seed, size + k]
        for _ in range(int(seeds[seed, 2 * size])):
            shoot(rig, at)
            for k in range(size):
                at.z[k] = rig.reached[k, 0]
        trough = 2.0 if rig.kind == FORCED_FLOW else TROUGH  # outbreaks grow exponentially from any level
        if not correct(rig, at, normal, system, _SEARCH_ITERATIONS, trough) or not at.marks[DOMAIN] >= -rig.tolerance:
            continue
        copy(rig.record, out[found])
        known = False
        for row in range(found + 1):
            for phase in range(int(row == found), rig.period):
                known = known or _coincides(rig, at, out[row], points_at, phase)
        found += not known
    return found


@inner
def _halves_swapped(rig: Rig, at: Station, base: Station) -> bool:
    """Whether a cycle of even period has passed through one of half that period."""
    half, overlap = len(at.points) // 2, 0.0
    for k in range(len(at.free) * (1 - rig.period % 2)):
        split = (at.points[half, k] - at.z[k]) * (base.points[half, k] - base.z[k])
        overlap += split / rig.scale[k] ** 2
    return overlap < 0


@inner
def _smoothness(rig: Rig, at: Station, base: Station, heading: np.ndarray, step: float) -> float:
    """The cosine of the tangent's turn over a step, or 0 if the step may have jumped to another branch."""
    along = square = strayed = trace = trace_before = 0.0
    for k in range(len(at.z)):
        size = unit(at.z[k], base.weight[k])
        along += heading[k] * at.tangent[k] / size
        square += (at.tangent[k] / size) ** 2
        strayed += ((at.z[k] - shifted(base.z[k], base.weight[k], step * heading[k])) / size) ** 2
    for k in range(len(at.free)):
        trace, trace_before = trace + at.jacobian[k, k], trace_before + base.jacobian[k, k]
    if strayed > (0.2 * step) ** 2:
        return 0.0
    if step > CROSSING_STEP:
        # Two branches that cross cannot be told from two that swerve past each other, except from close by.
        if at.marks[ORIENTATION] != base.marks[ORIENTATION]:
            return 0.0
        # Multipliers that race could pass through a whole window of stability unseen.
        least = min(abs(trace), abs(trace_before))
        exposed = rig.kind != FLOW and (least < 1e3 or trace * trace_before < 0)
        if exposed and abs(trace - trace_before) > 0.5 * (1 + least):
            return 0.0
    return along / math.sqrt(square)


@inner
def _verdict(rig: Rig, at: Station, base: Station) -> int:
    inside = at.marks[DOMAIN] >= -rig.tolerance and at.marks[BORDER] >= -rig.tolerance
    if not inside or _halves_swapped(rig, at, base):
        return CROSSED
    for k in range(len(at.free)):
        if abs(at.z[k]) > _FARTHEST * rig.scale[k]:
            return UNBOUNDED
        if at.weight[k] < 0 and rig.reached[k, 1] < _RAREST:
            return TOO_RARE
    return PAUSED


@entry
def march(
    rig: Rig, at: Station, base: Station, kept: np.ndarray, system: np.ndarray, course: np.ndarray, out: np.ndarray
) -> tuple[int, int]:
    """Pseudo-arclength steps from `base`, whose flat record is `kept`. Gives how many were written, and why no more.

    The rows of `course` are room for the heading, room for a normal, and (step, low, high), whose step is updated.
    """
    last, heading, normal = len(at.free), course[0], course[1]
    step, low, high = course[2, 0], course[2, 1], course[2, 2]
    written, verdict = 0, PAUSED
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
        copy(kept, rig.record)
        for k in range(last + 1):
            at.z[k] = shifted(base.z[k], base.weight[k], length * heading[k])
            normal[k] = math.copysign(1.0 * (k == last), heading[last]) if landing else heading[k]
        if landing:
            at.z[last] = bound
        shots = correct(rig, at, normal, system, _STEP_ITERATIONS, 0.0)
        cosine = _smoothness(rig, at, base, heading, length) if shots and low <= at.z[last] <= high else 0.0
        if cosine > _LEAST_COSINE:
            verdict = _verdict(rig, at, base)
            copy(rig.record, kept)
            copy(rig.record, out[written])
            written += 1
            if cosine > _EASY_COSINE and shots <= 5:
                step = min(1.6 * step, LONGEST_STEP)
        else:
            step = length / 2
            verdict = FAILED if step < _SHORTEST_STEP else PAUSED
        if verdict != PAUSED:
            break
    course[2, 0] = step
    return written, verdict
