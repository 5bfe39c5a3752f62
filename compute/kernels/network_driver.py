"""The compiled loop for a model on a contact graph. Its lanes are the individuals of one orbit."""

from __future__ import annotations

import numpy as np

from ..common.outcomes import DIVERGED, LEFT_DOMAIN
from . import layout as rows
from .guards import Limits
from .jit import inner, jit
from .layout import FORCE, INTERVAL, OBSERVE, PREPARE, STEP, Layout
from .vector import WIDTH, call_kernel

REDUCTIONS = ("product", "sum", "mean", "degree")
PRODUCT, SUM, MEAN, DEGREE = range(4)


@inner
def _mean(block: np.ndarray, row: int, size: int) -> float:
    total = 0.0
    for person in range(size):
        total += block[person // WIDTH, row, person % WIDTH]
    return total / size


@inner
def _couple(
    block: np.ndarray,
    layout: Layout,
    reductions: np.ndarray,
    offsets: np.ndarray,
    contacts: np.ndarray,
    own: np.ndarray,
) -> None:
    for coupling in range(len(reductions) - 1):  # the last is the degree, which is constant
        source = rows.STATES + layout.observables - len(reductions) + coupling
        target = layout.parameter_row + layout.parameters + coupling
        reduction = reductions[coupling]
        if reduction == MEAN:
            mean = _mean(block, source, len(own))
            for person in range(len(own)):
                block[person // WIDTH, target, person % WIDTH] = mean
            continue
        for person in range(len(own)):
            own[person] = block[person // WIDTH, source, person % WIDTH]
        for person in range(len(own)):
            value = 1.0 if reduction == PRODUCT else 0.0
            for contact in range(offsets[person], offsets[person + 1]):
                value = value * own[contacts[contact]] if reduction == PRODUCT else value + own[contacts[contact]]
            block[person // WIDTH, target, person % WIDTH] = value


@jit
def drive_network(
    kernel: int,
    layout: Layout,
    limits: Limits,
    cell: np.ndarray,
    degree: float,
    reductions: np.ndarray,
    offsets: np.ndarray,
    contacts: np.ndarray,
    people: np.ndarray,
    first: int,
    steps: int,
    columns: np.ndarray,
    means: np.ndarray,
) -> int:
    """Advance `people` (individual, state) by `steps` from step `first`, writing `means` (step, column) if any are
    asked.

    The graph is in compressed rows. Returns 0 or the code of an outcome.
    """
    size = len(people)
    groups = (size + WIDTH - 1) // WIDTH
    block = np.zeros((groups, layout.rows, WIDTH))
    table = np.zeros((1, max(1, layout.table_rows), WIDTH))
    for lane in range(groups * WIDTH):
        group = lane // WIDTH
        place = lane % WIDTH
        for k in range(layout.states):
            block[group, rows.STATES + k, place] = people[min(lane, size - 1), k]
        for k in range(layout.parameters):
            block[group, layout.parameter_row + k, place] = cell[k]
        block[group, layout.parameter_row + layout.parameters + len(reductions) - 1, place] = degree
        block[group, rows.STEPS, place] = cell[-1]
        block[group, rows.MARGIN, place] = np.inf
    call_kernel(kernel, PREPARE, block, table, (groups, 0, 0, 0))
    own = np.empty(size)
    status = 0
    for step in range(steps):
        call_kernel(kernel, FORCE, block, table, (1, 0, (first + step) % int(cell[-1]), 1))
        call_kernel(kernel, OBSERVE, block, table, (groups, 0, 0, 1))
        _couple(block, layout, reductions, offsets, contacts, own)
        if len(columns):
            call_kernel(kernel, OBSERVE, block, table, (groups, 0, 0, 1))
            for column in range(len(columns)):
                means[step, column] = _mean(block, rows.STATES + columns[column], size)
        call_kernel(kernel, STEP, block, table, (groups, 0, 0, 1))
        if (step + 1) % INTERVAL and step + 1 < steps:
            continue
        for person in range(size):
            if block[person // WIDTH, rows.MARGIN, person % WIDTH] < -limits.tolerance:
                status = LEFT_DOMAIN
            for k in range(layout.states):
                value = block[person // WIDTH, rows.STATES + k, person % WIDTH]
                if not abs(value) <= limits.ceiling:
                    return DIVERGED
                people[person, k] = 0.0 if abs(value) < limits.floor else value
                block[person // WIDTH, rows.STATES + k, person % WIDTH] = people[person, k]
    return status
