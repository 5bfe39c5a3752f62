"""Where a block of lanes keeps its numbers, shared by the generated kernels and the driver.

A block is GROUPS groups of WIDTH lanes. A group holds its rows one after another, each WIDTH numbers long.
"""

from __future__ import annotations

from typing import NamedTuple

from .vector import WIDTH

GROUPS = 8
BLOCK = GROUPS * WIDTH
INTERVAL = 16  # the most steps between two inspections of the lanes

# The tasks of a kernel.
PREPARE, FORCE, STEP, OBSERVE = range(4)

# The rows that every model has, then its states.
(
    MARGIN,  # the least distance to the domain's edge so far
    STRIDE,  # the length of a step
    ORIGIN,  # the time at which the period begins
    STEPS,  # in a period
    END,  # the step at which the orbit retires
    LIVE,
    ACTIVE,  # whether the operation in hand applies to the lane
    FAILURE,  # 0, or the code of an outcome
    DEPTH,  # see `guards`
    STATES,
) = range(10)


class Layout(NamedTuple):
    """Counts, and the first row of each part. The definitions follow the states, so that observables are adjacent."""

    states: int
    observables: int
    parameters: int
    vectors: int
    parameter_row: int
    tangent_row: int
    growth_row: int  # for each vector the log of its stretching, then for each a squared factor still to be added
    ceiling_row: int
    armed_row: int
    watch_row: int
    scratch_row: int
    rows: int
    table_rows: int  # for each step: the forcing terms, and a forced flow's strides
    is_flow: bool
    is_forced: bool
