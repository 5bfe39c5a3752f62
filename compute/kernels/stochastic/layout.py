"""What a process's kernel and its driver share: the tasks, and the rows of the work array (row, lane).

Each lane holds one run, with its own time and its own random numbers. Counts are in individuals, and rates in
individuals for each unit of t.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The kernel's tasks.
RATES = 0  # the rates, the conditions and the definitions at a point
BOUND = 1  # the least and greatest rates until END, and UNSURE
FIRE = 2  # up to QUOTA exact steps, until END
RESET = 3  # the counts and parameters after an event

# Rows that the kernel uses too.
SIZE = 0  # individuals for each unit of the states
END = 1  # of the step that is being tried
QUOTA = 2
UNSURE = 3  # 1 if the condition of an event may change within the step
FADE_OUT = 4  # when no one was infected for the first time, or NaN
FIRED = 5  # transitions so far
# Rows of the driver alone.
RUN = 6  # or NO_RUN
NEXT_STOP = 7
MOVE = 8  # what the lane does in this round
WINDOW = 9  # the span to try for the next exact steps
STRIDE = 10  # the span to try for the next leap
HAS_LEAPT = 11  # 1 if `before` holds the point from which the last move leapt
STALLS = 12  # rounds in a row in which time has hardly passed
_NAMED_ROWS = 13

NO_RUN = -1.0
WAIT = 0.0
STEP_EXACTLY = 1.0
LEAP = 2.0
NOT_KNOWN = -1.0  # whether a condition held, at the start of a run


class RunRows(NamedTuple):
    """How many there are of each thing, and the first row of each group. A point is a time and then the counts."""

    states: int
    transitions: int
    conditions: int
    definitions: int
    now: int  # a point
    trial: int  # a point
    before: int  # a point
    rates: int  # what RATES gives at `now`
    trial_rates: int  # and at `trial`
    least: int
    greatest: int
    is_critical: int  # for each transition
    held: int  # for each condition
    drift: int  # for each state, as are the next three
    variance: int
    scratch: int
    reach: int  # how far a leap may take the count
    parameters: int
    changed: int  # the parameters after an event
    total: int


def lay_out(states: int, transitions: int, conditions: int, definitions: int, parameters: int) -> RunRows:
    results = transitions + conditions + definitions
    lengths = {
        **dict.fromkeys(("now", "trial", "before"), 1 + states),
        **dict.fromkeys(("rates", "trial_rates"), results),
        **dict.fromkeys(("least", "greatest", "is_critical"), transitions),
        "held": conditions,
        **dict.fromkeys(("drift", "variance", "scratch", "reach"), states),
        **dict.fromkeys(("parameters", "changed"), parameters),
        "total": 0,
    }
    firsts = {}
    row = _NAMED_ROWS
    for name, length in lengths.items():
        firsts[name] = row
        row += length
    return RunRows(states=states, transitions=transitions, conditions=conditions, definitions=definitions, **firsts)


OUTSIDE = -1  # the source of a birth, or the target of a death


class RunPlan(NamedTuple):
    """All that the runs of one call have in common."""

    kernel: int  # its address
    may_leap: bool
    sources: np.ndarray  # the state that each transition leaves
    targets: np.ndarray
    infected: np.ndarray  # positions of states
    parameters: np.ndarray
    stops: np.ndarray  # the times of samples and scheduled events, in order
    samples: np.ndarray  # for each stop, the position of its sample, or -1
    events: np.ndarray  # for each stop, the number of its event, or -1
