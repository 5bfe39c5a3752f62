"""The equations of a cycle and their exact Jacobian, at one point z = (states, swept parameters).

Everything is measured in a chart that suits the point. A positive weight w makes a unit of the chart a change of w
in that coordinate. A negative one makes it a change of |w| in its logarithm, which is how an infection that falls to
1e-24 between outbreaks stays as well conditioned as any other state.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.limits import MAX_STEPS_PER_PERIOD
from .jit import inner, jit
from .shooting_source import ADVANCE, RESOLVE, Rows
from .vector import WIDTH, call_kernel, splat, store

MAP, FORCED_FLOW, FLOW = range(3)
DOMAIN, BORDER, ORIENTATION = range(3)  # the marks of a station
SMALLEST_WEIGHT = 3e-3  # as a share of a state's scale
TROUGH = 0.2  # a state below this share of its peak is charted by its logarithm
_EXTINCT = 1e-6  # unless the peak is so small a share of its scale that the state may be about to change sign

# Nothing here allocates, and counting references to so many arrays would take longer to compile than the rest.
entry = partial(jit, _nrt=False)


class Station(NamedTuple):
    """A point with all that is known there. The arrays are views into one flat record."""

    z: np.ndarray
    tangent: np.ndarray  # of the branch, in the units of z
    weight: np.ndarray
    free: np.ndarray  # 0 for the states that are held at zero
    peak: np.ndarray  # each state's greatest size at any step of the cycle
    residual: np.ndarray  # in the chart
    matrix: np.ndarray  # the residual's derivative in the chart
    jacobian: np.ndarray  # of the period map or the vector field, in the units of z
    points: np.ndarray  # every step of a map; once a period for a forced flow
    sides: np.ndarray  # (step, kink), as are the next two
    gaps: np.ndarray
    truths: np.ndarray
    marks: np.ndarray  # the least distance inside the domain and inside the held sides, and a determinant's sign


class Rig(NamedTuple):
    """A model's kernel, the settings of one problem, and room to work in."""

    address: int
    rows: Rows
    kind: int
    period: int
    largest_step: float
    tolerance: float  # how far rounding may carry a point over the domain's edge or a border
    block: np.ndarray
    swept: np.ndarray  # positions of parameters, or −1 for an axis that moves none
    scale: np.ndarray  # of each state, then the weight of each swept parameter
    vanishing: np.ndarray  # the states that can be arbitrarily rare
    conserving: np.ndarray  # the projection onto the conserved totals
    reached: np.ndarray  # for each state: its image and its least value
    excess: np.ndarray  # for each state: its distance from the default start, and that distance's rate by each axis
    trail: np.ndarray  # every step's state, as far as there is room
    record: np.ndarray


@inner
def _prepare_lanes(rig: Rig, at: Station, first: int) -> None:
    block, rows, size = rig.block, rig.rows, len(at.free)
    for k in range(len(at.z)):
        row, rate = rows.state + k, rows.state_rate + k
        if k >= size:
            if rig.swept[k - size] < 0:
                continue
            row, rate = rows.parameter + rig.swept[k - size], rows.parameter_rate + rig.swept[k - size]
        store(block, row * WIDTH, splat(at.z[k]))
        store(block, rate * WIDTH, splat(0.0))
        if first <= k < first + WIDTH:
            block[rate, k - first] = 1.0
    call_kernel(rig.address, RESOLVE, block, block, (0, 0, 0, 0))
    store(block, rows.clearance * WIDTH, splat(np.inf))


@inner
def _run(rig: Rig, at: Station, steps: int) -> None:
    block, rows, size, kinks = rig.block, rig.rows, len(at.free), at.sides.shape[1]
    store(block, rows.steps * WIDTH, splat(steps))
    at.marks[BORDER] = np.inf
    for k in range(size):
        rig.reached[k, 1], at.peak[k] = at.z[k], abs(at.z[k])
    for period in range(rig.period):
        for clock in range(steps):
            step = period * steps + clock
            for k in range(size):
                if rig.kind != FORCED_FLOW or clock == 0:
                    at.points[period if rig.kind == FORCED_FLOW else step, k] = block[rows.state + k, 0]
                if step < len(rig.trail):
                    rig.trail[step, k] = block[rows.state + k, 0]
            for k in range(kinks):
                store(block, (rows.side + k) * WIDTH, splat(at.sides[step, k]))
            store(block, rows.clock * WIDTH, splat(clock))
            call_kernel(rig.address, ADVANCE, block, block, (0, 0, 0, 0))
            for k in range(kinks):
                at.gaps[step, k], at.truths[step, k] = block[rows.gap + k, 0], block[rows.truth + k, 0]
                if at.sides[step, k] * at.gaps[step, k] < at.marks[BORDER]:
                    at.marks[BORDER] = at.sides[step, k] * at.gaps[step, k]
            for k in range(size if rig.kind != FLOW else 0):
                value = block[rows.state + k, 0]
                rig.reached[k, 1], at.peak[k] = min(rig.reached[k, 1], value), max(at.peak[k], abs(value))
    at.marks[DOMAIN] = block[rows.clearance, 0]


@inner
def shoot(rig: Rig, at: Station) -> None:
    """Follow the orbit of `at.z` once round, WIDTH columns of the Jacobian at a time."""
    block, rows, size = rig.block, rig.rows, len(at.free)
    for first in range(0, len(at.z), WIDTH):
        _prepare_lanes(rig, at, first)
        steps = float(len(at.points) // rig.period)
        if rig.kind == FORCED_FLOW:
            steps = np.ceil(block[rows.length, 0] / rig.largest_step * (1 - 1e-12))
        possible = 0 < steps <= 2 * MAX_STEPS_PER_PERIOD
        _run(rig, at, int(steps) if possible else 0)
        for k in range(size):
            rig.reached[k, 0] = block[rows.state + k, 0] if possible else np.nan
            rig.excess[k, 0] = at.z[k] - block[rows.start + k, 0]
            for column in range(first, min(first + WIDTH, len(at.z))):
                at.jacobian[k, column] = block[rows.state_rate + k, column - first]
                if column >= size:
                    rig.excess[k, 1 + column - size] = -block[rows.start_rate + k, column - first]


@inner
def choose_chart(rig: Rig, at: Station, trough: float) -> None:
    """Weigh each state by its size along the orbit that was shot last."""
    for k in range(len(at.z)):
        at.weight[k] = rig.scale[k]
    for k in range(len(at.free)):
        least, peak = rig.reached[k, 1], at.peak[k]
        at.weight[k] = max(peak, SMALLEST_WEIGHT * rig.scale[k])
        if rig.vanishing[k] and least > 0:
            share = at.z[k] / peak
            if share < trough and peak > _EXTINCT * rig.scale[k]:
                at.weight[k] = 0.3 * math.log(share) - 3.0
            else:
                at.weight[k] *= share


@inner
def unit(value: float, weight: float) -> float:
    """The change in a coordinate for one unit of the chart, to first order."""
    return weight if weight > 0 else -weight * value


@inner
def shifted(value: float, weight: float, by: float) -> float:
    return value + weight * by if weight > 0 else value * math.exp(-weight * by)


@inner
def linearise(rig: Rig, at: Station) -> None:
    """The residual and its derivative in the chart.

    A conserved total makes the plain equations dependent. Adding the total's own error to them mends that and
    changes no solution, since the plain residual has no part along the total.
    """
    size = len(at.free)
    for k in range(size):
        image, weight = rig.reached[k, 0], at.weight[k]
        if weight > 0:
            at.residual[k] = (image if rig.kind == FLOW else image - at.z[k]) / weight
        else:
            at.residual[k] = math.log(image / at.z[k]) / -weight
        for column in range(len(at.z)):
            slope = at.jacobian[k, column] * unit(at.z[column], at.weight[column]) / unit(image, weight)
            at.matrix[k, column] = slope - (column == k and rig.kind != FLOW)
        for other in range(size):
            share = rig.conserving[k, other] / rig.scale[k]
            if share != 0:
                at.residual[k] += share * rig.excess[other, 0]
                at.matrix[k, other] += share * unit(at.z[other], at.weight[other])
                for column in range(size, len(at.z)):
                    at.matrix[k, column] += share * rig.excess[other, 1 + column - size] * at.weight[column]


@inner
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@entry
def survey(rig: Rig, at: Station, places: np.ndarray, rechart: bool, out: np.ndarray) -> None:
    """A record for each row of `places`, with the sides of `at`, and with its chart unless `rechart` is set."""
    for row in range(len(places)):
        copy(places[row], at.z)
        shoot(rig, at)
        if rechart:
            choose_chart(rig, at, TROUGH)
        linearise(rig, at)
        copy(rig.record, out[row])
