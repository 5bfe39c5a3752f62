"""The numbers that a group of WIDTH orbits works on: an array (row, lane), and the names of its rows.

The *unknowns* of an orbit are its states, followed by each of its tangent vectors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..vector import vector_function

# The tasks of a model's field kernel.
PREPARE, RATES, TIME_RATES, OBSERVE, MARGIN, TRIGGERS, RESET = range(7)

(
    # What an orbit remembers from one call to the next.
    PROPOSED,  # the step to try next, or 0 before the first
    STIFF,  # 1 while the implicit method is in use
    VOTES,  # recent steps that spoke for the other method
    RELUCTANCE,  # how many times more votes than usual it takes to try the implicit method again
    RISING,  # 1 once the section's height has been seen to rise
    COMMON_DEPTH,  # see `rare_states`
    # Where it is, and where it is going.
    LIVE,
    CLOCK,  # t, which starts again with each forcing period
    TIME,  # the t at which the kernel evaluates
    EARLIEST,  # bounds on TIME, which keep it on one side of the jumps in the forcing
    LATEST,
    STOP,  # the step must not pass this value of the clock
    PERIODS,  # still to go
    OFFSET,  # the time since the call began, less the clock
    DUE,  # 1 at the start of a period, until the watcher has seen it
    FIRING,  # bits of the events that are about to happen
    ATTEMPTS,  # since the checkpoint
    CHECKPOINT,  # the clock when progress was last checked
    TINY_STEPS,  # in a row
    CLEARANCE,  # the distance inside the domain
    # The step in hand.
    STEP,
    SHIFT,  # see `rare_states`
    ERROR,  # as a share of the tolerance
    FASTEST_RATE,
    END_SLOPE,  # of the section's height
    FIRST_FREE_ROW,
) = range(26)
REMEMBERED = LIVE

EXPLICIT_STAGES = 16  # room that an explicit method may use, in sets of unknowns
IMPLICIT_STAGES = 9
INTERPOLANT_TERMS = 7
SUMMARY_ROWS = 13  # for each observable


class FlowRows(NamedTuple):
    """The first row of each part. Those up to `probe` are the same for any number of tangent vectors."""

    parameters: int
    sizes: int  # each state's typical size
    per_size: int  # one over that
    constants: int  # parts of the equations that depend on parameters alone
    gaps: int  # for each event with a condition: positive while that holds
    changed: int  # the parameters after an event
    probe: int  # states and definitions at a moment of interest, then the time
    gaps_before: int
    depth: int
    rarity: int
    shifted: int
    section: int  # the weight of each state in the section's height
    summary: int
    growth: int  # for each tangent vector the log of its stretching, then a factor still to be added
    now: int
    slope: int
    new: int
    trial: int
    estimate: int  # of the error
    weight: int  # one over the error that each unknown is allowed
    explicit: int
    implicit: int
    interpolant: int
    unit_vectors: int  # the states, then the identity as tangent vectors
    jacobian: int  # the rates, then the Jacobian column by column
    matrix: int
    total: int


class Flow(NamedTuple):
    """A model's kernel and the settings of one run."""

    kernel: int  # the address of a C function
    rows: FlowRows
    states: int
    vectors: int
    unknowns: int
    observables: int
    conditions: int  # events that a condition sets off
    is_timed: bool  # whether the equations use t
    renormalise: bool
    tolerance: float


class Traits(NamedTuple):
    """What is known of each state beforehand. See `dynamics.invariants`."""

    sources: np.ndarray  # bits of the states that keep it at 0 while they all are, or 0 if there are none
    group: np.ndarray  # bits of the states that become rare with it
    linear: np.ndarray  # whether its equation is linear in its sources while they are rare
    absorbing: np.ndarray  # whether it can reach 0 in finite time


def lay_out(states: int, observables: int, parameters: int, constants: int, conditions: int, vectors: int) -> FlowRows:
    unknowns = states * (1 + vectors)
    lengths = {
        "parameters": parameters,
        "sizes": states,
        "per_size": states,
        "constants": constants,
        "gaps": conditions,
        "changed": parameters,
        "probe": observables + 1,
        "gaps_before": conditions,
        **dict.fromkeys(("depth", "rarity", "shifted", "section"), states),
        "summary": SUMMARY_ROWS * (observables + 1),
        "growth": 2 * vectors,
        **dict.fromkeys(("now", "slope", "new", "trial", "estimate", "weight"), unknowns),
        "explicit": EXPLICIT_STAGES * unknowns,
        "implicit": IMPLICIT_STAGES * unknowns,
        "interpolant": INTERPOLANT_TERMS * unknowns,
        **dict.fromkeys(("unit_vectors", "jacobian"), states * (1 + states)),
        "matrix": states * states,
        "total": 0,
    }
    firsts = FIRST_FREE_ROW + np.cumsum([0, *lengths.values()])
    return FlowRows(**dict(zip(lengths, firsts.tolist(), strict=False)))


# These are inlined at once. As compiled functions they would be compiled anew for each constant row.
larger = vector_function(lambda a, b: (a > b).choose(a, b))  # b, where either is NaN
smaller = vector_function(lambda a, b: (a < b).choose(a, b))
