"""Where a limit cycle's nodes lie. Each segment gets an equal share of the growth of errors, the time and the arc."""

from __future__ import annotations

import math

import numpy as np

from ....kernels.shooting.loads import find_loads
from ....kernels.vector import WIDTH
from ..compiled import call
from ..scaling import heading
from .equations import CycleEquations, LimitCycle, Unknowns
from .floquet import scaled_chain

FEWEST_NODES = WIDTH  # so many are integrated at once, so fewer would save nothing
_MOST_UNKNOWNS = 1500  # beyond this, segments must magnify errors more
_HEAVIEST_LOAD = 2.0  # the mesh is renewed when a segment has this many times its share
_LIGHTEST_MEAN_LOAD = 0.4  # or when the mean falls to this


def resampled(equations: CycleEquations, cycle: LimitCycle, times: np.ndarray) -> LimitCycle:
    """A guess with its segments between these rising times, which begin at 0, and with its tangent carried over."""
    nodes, durations, parameters = equations.parts(cycle["z"])
    rates = equations.parts(cycle["tangent"])
    old_times = np.append(0.0, np.cumsum(durations))
    time_rates = np.interp(times, old_times, np.append(0.0, np.cumsum(rates.durations)))
    earlier = np.searchsorted(old_times, times[:-1], side="right") - 1
    shares = np.maximum((times[:-1] - old_times[earlier]) / durations[earlier], 1e-12)

    reached = equations.shots(Unknowns(nodes[earlier], shares * durations[earlier], parameters).joined())
    z = Unknowns(reached.images, np.diff(times), parameters).joined()
    place_rates = equations.places(cycle["tangent"])[earlier]
    place_rates[:, -1] *= shares
    node_rates = (reached.jacobians @ place_rates[:, :, None])[..., 0]
    return equations.cycle(z, cycle["free"], Unknowns(node_rates, np.diff(time_rates), rates.parameters).joined())


def rebalanced(equations: CycleEquations, cycle: LimitCycle) -> LimitCycle:
    """A guess on a better mesh, or the cycle itself if its own will do."""
    loads = np.empty(equations.count(cycle["z"]))  # how many segments each one should be
    total, heaviest = call(find_loads, *scaled_chain(equations, cycle, cycle["free"]), loads)
    if not math.isfinite(total):
        return cycle
    count = min(WIDTH * math.ceil(total / WIDTH), _MOST_UNKNOWNS // (equations.size + 1))
    share = max(1.0, total / count)
    if heaviest < _HEAVIEST_LOAD * share and total / len(loads) > _LIGHTEST_MEAN_LOAD:
        return cycle
    times = np.append(0.0, np.cumsum(equations.parts(cycle["z"]).durations))
    even = np.linspace(0, total, count + 1)
    return resampled(equations, cycle, np.interp(even, np.append(0.0, np.cumsum(loads)), times))


def remeshed(equations: CycleEquations, cycle: LimitCycle) -> LimitCycle:
    """The same cycle, solved on a better mesh if it needs one."""
    guess = rebalanced(equations, cycle)
    if guess is cycle:
        return cycle
    return equations.correct(guess["z"], guess, heading(guess)) or cycle
