"""Measures of a limit cycle that do not depend on its mesh, and the equilibria that it lingers at."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....kernels.shooting import bundles, lockstep, measures
from ....kernels.shooting.multiple import ROUGH_ACCURACY
from ....kernels.unchecked import call_unchecked
from ..compiled import call
from ..problem import PATH_ACCURACY
from ..scaling import moved
from ..segments import Segment
from ..spectra import spectrum
from .equations import CycleEquations, LimitCycle, Unknowns

_SAMPLES = 160  # the fewest in a cycle, which puts a parabola's extreme within about 1e-5 of the amplitude
SAME_PERIOD = 1e-5  # relative
_SAME_ORBIT = 1e-4  # of the states' sizes
_NEAR_ENOUGH = 1e-7  # scaled, for comparing cycles by those two
_CLOSE = 1e-2  # in the scaled parameter, the relative period and the states' sizes
_REACH = 1.5  # of a segment's chord: no point of the segment is further from its start
_CANDIDATES = 8
_NEAR = 0.02  # of the states' sizes: an equilibrium is sought only this near a node
_ITERATIONS = 12
_CONVERGED = 1e-10  # scaled


class Orbit(NamedTuple):
    """Samples of one lap, without its end."""

    times: np.ndarray
    states: np.ndarray
    period: float


class Saddle(NamedTuple):
    state: np.ndarray
    distance: float  # from where it was sought, beside the states' sizes
    rates: np.ndarray  # of approach and departure, slowest first
    unstable: int  # how many are of departure
    is_slowest_real: bool
    trace: float  # the sum of its eigenvalues


def orbit(equations: CycleEquations, z: np.ndarray) -> Orbit:
    """At least every step of the integrator along the segments z."""
    segments = equations.count(z)
    period = equations.period_of(z)
    least = max(4, -(-_SAMPLES // segments))
    samples = np.empty((1 + equations.size, segments * lockstep.MOST_STEPS))
    if count := call_unchecked(
        bundles.sample, equations.bundle, np.ascontiguousarray(z), PATH_ACCURACY, 1 / least, samples
    ):
        return Orbit(times=samples[0, :count], states=samples.T[:count, 1:], period=period)
    durations = equations.parts(z).durations
    path = equations.flow.path(equations.places(z), least_points=least)
    times = np.empty(len(path.clock))
    states = np.empty((equations.size, len(times)))
    count = call(measures.join_segments, path.clock, path.states, np.array(durations), times, states)
    return Orbit(times=times[:count], states=states.T[:count], period=period)


def distances_to_lap(corners: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From each place (point, state) to the chords between the samples of a lap."""
    distances = np.empty(len(places))
    call(measures.find_distances, corners.T.copy(), places.T.copy(), distances)
    return distances


def _passes(equations: CycleEquations, cycle: LimitCycle, state: np.ndarray, within: float) -> bool:
    """Whether the orbit comes so near a state, beside the states' sizes."""
    _, states, period = orbit(equations, cycle["z"])
    sizes = equations.state_sizes(states)
    offsets = (states - state) / sizes
    distances = np.abs(offsets).max(axis=1)
    if distances.min() < within:
        return True
    bend = np.abs(np.diff(offsets, 2, axis=0)).max()  # the orbit strays from a chord by about an eighth of this
    if distances_to_lap(offsets, np.zeros((1, len(state))))[0] > math.sqrt(len(state)) * (within + bend):
        return False
    nearest = np.argsort(distances)[:_CANDIDATES]
    starts = states[nearest - 1]  # from the sample before, as backward orbits can be stiff
    durations = np.full(len(starts), 1e-9 * period)
    for _ in range(4):  # Gauss–Newton on the time from each of the nearest samples
        reached = equations.shots(Unknowns(starts, durations, equations.parts(cycle["z"]).parameters).joined())
        misses = (state - reached.images) / sizes
        speeds = reached.jacobians[..., -1] / sizes
        later = (misses * speeds).sum(axis=1) / np.maximum((speeds**2).sum(axis=1), 1e-300)
        if np.abs(misses).max(axis=1).min() < within:
            return True
        durations = np.clip(durations + np.nan_to_num(later), 1e-9 * period, 0.05 * period)
    return False


def _is_on(equations: CycleEquations, cycle: LimitCycle, state: np.ndarray, period: float) -> bool:
    """Whether a cycle has this period and passes through this state."""
    return abs(cycle["period"] / period - 1) < SAME_PERIOD and _passes(equations, cycle, state, _SAME_ORBIT)


def are_same(equations: CycleEquations, cycle: LimitCycle, other: LimitCycle) -> bool:
    """Whether two cycles are one. Mirror images agree in parameter and period, so the orbits are compared too."""
    if abs(cycle["z"][-1] - other["z"][-1]) > SAME_PERIOD * cycle["weight"][-1]:
        return False
    nodes = equations.parts(other["z"]).nodes
    return all(_is_on(equations, cycle, node, other["period"]) for node in nodes[[0, len(nodes) // 3]])


def are_close(equations: CycleEquations, cycle: LimitCycle, other: LimitCycle) -> bool:
    """Whether two cycles are no further apart than those on a branch's last steps to a flip."""
    nodes = equations.parts(other["z"]).nodes
    return (
        abs(cycle["z"][-1] - other["z"][-1]) < _CLOSE * cycle["weight"][-1]
        and abs(cycle["period"] / other["period"] - 1) < _CLOSE
        and all(_passes(equations, cycle, node, _CLOSE) for node in nodes[:: len(nodes) // 3 + 1])
    )


def half_gaps(equations: CycleEquations, cycle: LimitCycle) -> np.ndarray:
    """The scaled moves from each node to the state half a period on, which vanish if the cycle goes round twice."""
    if cycle["half_gaps"] is None:
        z = cycle["z"]
        halfway = z.copy()
        call(measures.halfway_segments, z, equations.count(z), equations.size, cycle["period"], halfway)
        reached = equations.ends(halfway, ROUGH_ACCURACY)
        cycle["half_gaps"] = np.empty(reached.size)
        call(measures.find_node_offsets, z, cycle["weight"], reached, cycle["half_gaps"])
    return np.asarray(cycle["half_gaps"])


def passage(equations: CycleEquations, segment: Segment, cycle: LimitCycle) -> LimitCycle | None:
    """The solution of a segment that is this cycle, if there is one."""

    if abs(segment.first["z"][-1] - cycle["z"][-1]) > _REACH * segment.length * cycle["weight"][-1]:
        return None

    def apart_in(measure: int, other: LimitCycle) -> float:
        if measure == 0:
            return float((other["z"][-1] - cycle["z"][-1]) / cycle["weight"][-1])
        return math.log(other["period"] / cycle["period"])

    first = (apart_in(0, segment.first), apart_in(1, segment.first))
    last = (apart_in(0, segment.last), apart_in(1, segment.last))
    if math.hypot(*first) + math.hypot(*last) > 1.5 * math.dist(first, last) + 0.1 * segment.length:
        return None
    for measure in np.argsort(-np.abs(np.subtract(last, first))).tolist():
        if first[measure] * last[measure] <= 0:
            found = segment.root(
                partial(apart_in, measure),
                _NEAR_ENOUGH,
                _NEAR_ENOUGH * abs(last[measure] - first[measure]) / segment.length,
            ).solution
            return found if are_same(equations, cycle, found) else None
    return None


def slow_nodes(equations: CycleEquations, cycle: LimitCycle) -> np.ndarray:
    """The positions of the nodes at which the speed has a local minimum, slowest first."""
    nodes = equations.parts(cycle["z"]).nodes
    speeds = np.roll(np.abs(cycle["shots"].jacobians[..., -1] / equations.state_sizes(nodes)).max(axis=1), 1)
    slow = np.flatnonzero((speeds <= np.roll(speeds, 1)) & (speeds <= np.roll(speeds, -1)))
    return slow[np.argsort(speeds[slow])]


def saddle_near(equations: CycleEquations, z: np.ndarray, node: np.ndarray, near: float = _NEAR) -> Saddle | None:
    """The saddle at the parameters of the cycle z that is `near` a node or another state, if there is one."""
    problem = equations.equilibria
    nodes, _, parameters = equations.parts(z)
    sizes = equations.state_sizes(nodes)
    place = np.append(node, parameters)
    weight = np.append(sizes, np.ones(len(parameters)))
    for _ in range(_ITERATIONS):
        record = problem.evaluate(place[None], np.ones(problem.size), 0.0, weight)[0]
        try:
            change = np.linalg.solve(record["matrix"][:, : problem.size], -record["residual"])
        except np.linalg.LinAlgError:
            return None
        place = moved(place, weight, np.append(change, 0 * parameters))
        distance = float(np.abs((place[: problem.size] - node) / sizes).max())
        if not distance < near:
            return None
        if np.abs(change).max() < _CONVERGED:
            values = spectrum(problem, problem.evaluate(place[None], np.ones(problem.size))[0])
            if not values[-1].real < 0 < values[0].real:
                return None
            values = values[np.argsort(np.abs(values.real))]
            return Saddle(
                state=place[: problem.size],
                distance=distance,
                rates=np.abs(values.real),
                unstable=int((values.real > 0).sum()),
                is_slowest_real=not values[0].imag,
                trace=float(values.real.sum()),
            )
    return None
