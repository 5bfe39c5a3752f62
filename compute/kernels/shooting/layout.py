"""Where the shooting kernel and its integrator keep their numbers. Every row holds one vector of WIDTH lanes."""

from __future__ import annotations

from typing import NamedTuple

from ..vector import WIDTH

# The tasks of a model's shooting kernel.
RESOLVE = 0  # the parameters, the default start and the forcing period, once followers have moved
ADVANCE = 1  # a map's update, a Runge–Kutta step or the vector field
WATCH = 2  # which side of each switch a flow is on, and how far from leaving it
PULSE = 3  # the periodic events that have fallen due

# Those of a method of integration.
TAKE_STEP = 0
PREPARE = 1  # the explicit method's interpolant after a step, or the implicit one's Jacobian before it


class BlockLayout(NamedTuple):
    """The first row of each part of the kernel's block. Each name is also a kind of input to the graph."""

    clock: int  # the step's number within the forcing period, or for the integrator the share of `length` gone
    steps: int
    length: int  # of the forcing period, or of a segment of a limit cycle
    length_rate: int
    clearance: int  # the least distance to the domain's edge so far
    slack: int  # negative once any held switch has tipped
    slack_rate: int
    slack_speed: int  # its derivative by the clock, along the orbit
    state: int
    state_rate: int
    side: int  # for each switch: 0 leaves it alone, 1 holds it true and −1 false; 2k + 1 holds a floor at k
    truth: int  # the side that it is on
    gap: int  # positive where a comparison is true
    gap_scale: int  # one over the size of what is compared
    limit_scale: int  # the same for each limit of the domain
    start: int
    start_rate: int
    start_follows: int
    parameter: int
    parameter_rate: int
    parameter_follows: int
    total: int


CLOCK, STEPS, LENGTH, LENGTH_RATE, CLEARANCE, SLACK, SLACK_RATE, SLACK_SPEED, STATE = range(9)

# The integrator's work space begins with a row of settings, one for its methods, two for the lanes' tangents and one
# for each state.
SETTINGS, METHODS, TANGENT_FLOORS, TANGENT_SCALES, PER_STATE = range(5)
ACCURACY, LONGEST_STEP, FIRST_STEP, MOST_STEPS, STEPS_TAKEN, PATH_LENGTH, PATH_SPACING, LEAST_CLEARANCE = range(8)
EXPLICIT, IMPLICIT, STEP_START, STEP_LENGTH, ANSWER = range(5)  # the first two are addresses
ERROR_FLOOR, SIZE, LEAST, PEAK = range(4)

# Then come sets of the states with their tangents, of which these are the first, as `job.Job` describes them.
IMPLICIT_STAGES = 5
CURRENT, TRIAL, WEIGHTS, SPARE = range(4)
SLOPES = SPARE + IMPLICIT_STAGES
SETS = SLOPES + 13 + IMPLICIT_STAGES  # the implicit method's corrections follow the 13 stages of a step of DOP853


def work_rows(size: int) -> int:
    """The rows of work space for this many states. The path, as records (clock, *states), comes after them."""
    order = IMPLICIT_STAGES * size
    matrices = size**2 + order * (order + 2)
    return PER_STATE + size + 2 * size * SETS + matrices // WIDTH + 1
