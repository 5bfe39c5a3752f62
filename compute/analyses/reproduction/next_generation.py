"""R₀ for many sets of parameter values at once.

Without forcing it is the spectral radius of F V⁻¹ (van den Driessche and Watmough, Math. Biosci. 180:29, 2002), where
for a map V is the identity less the matrix of survival (Allen and van den Driessche, J. Difference Equ. Appl. 14:1127,
2008). With forcing or pulses it is the number by which new infections must be divided for a few cases to neither grow
nor fade over a period (Bacaër and Guernaoui, J. Math. Biol. 53:421, 2006; Wang and Zhao, J. Dyn. Differ. Equ. 20:699,
2008).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from ....models import Model
from ...common.execution import pause
from ...dynamics.cells import Cells
from ...dynamics.kinds import kind_of
from .disease_free import DiseaseFree, averaged_state, implied_start, steady_state
from .healthy_cycle import HealthyCycle, healthy_cycle
from .mesh import Mesh, exponentials, first_mesh, log_radius_of_product, spectral_radius
from .on_network import stand_in
from .terms import Terms, terms_of

TOLERANCE = 1e-8  # relative, of a forced flow's R₀
_MOST_ENTRIES = 4_000_000  # of all the matrices on a mesh, which bounds its refinement
_MOST_STEPS = 20_000  # in a period
_SMALLEST = 1e-15  # below this R₀ is 0, and above the next it is infinite
_LARGEST = 1e15
_PROPORTIONAL = 1e-6  # the relative error within which rates count as linear in a few cases
_CELLS_AT_ONCE = 64  # of a forced model, whose matrices fill a whole mesh
_MOST_SECANT_STEPS = 60
_LONGEST_SECANT_STEP = 5.0  # in the log of R₀
_ERROR_RATIO = 2**4 - 1  # by which the change on halving the steps exceeds the error that is left, at order 4
# A step is two exponentials, of these blends of the nodes (Blanes and Moan, Appl. Numer. Math. 56:1519, 2006).
_MAGNUS_WEIGHTS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


@dataclass(frozen=True)
class Reproduction:
    """Arrays with one entry for each cell. `value` is NaN where there is no R₀."""

    value: np.ndarray
    disease_free: DiseaseFree
    is_linear: np.ndarray  # whether the infected change in proportion to their number while they are few
    error: np.ndarray  # relative


class Matrices(NamedTuple):
    """The equations of a few cases, (..., row, column), in two parts."""

    infections: np.ndarray  # F
    transfers: np.ndarray  # −V for a flow, and survival for a map
    is_linear: np.ndarray  # (...)


def matrices_at(terms: Terms, parameters: np.ndarray, healthy: np.ndarray, time: float | np.ndarray) -> Matrices:
    states = terms.states(healthy)
    rates, jacobian = terms.infected(parameters, states, time)
    infections = terms.infections(parameters, states, time).jacobian
    few = states[..., terms.is_infected][..., :1]
    scale = (np.abs(jacobian) + np.abs(infections)).sum(axis=(-2, -1))[..., None]
    is_off = np.abs(rates / few - jacobian.sum(axis=-1)) > _PROPORTIONAL * scale
    return Matrices(infections=infections, transfers=jacobian - infections, is_linear=~is_off.any(axis=-1))


def radius_of(terms: Terms, infections: np.ndarray, transfers: np.ndarray) -> np.ndarray:
    """The spectral radius of F V⁻¹ in each cell. It is infinite where some who are infectious never cease to be."""
    size = transfers.shape[-1]
    leaving = -transfers if terms.is_continuous else np.eye(size) - transfers
    is_known = np.isfinite(leaving).all(axis=(1, 2)) & np.isfinite(infections).all(axis=(1, 2))
    leaving = np.where(is_known[:, None, None], leaving, np.eye(size))
    # The slightest loss lets a state that is never left count for nothing if it infects nobody, and else without end.
    rates = np.abs(np.einsum("cii->ci", leaving))
    slight = np.where(rates > 0, 0.0, _SMALLEST**2 * np.maximum(rates.max(axis=1, keepdims=True), 1.0))
    leaving = leaving + slight[:, :, None] * np.eye(size)
    ends = np.linalg.eigvals(leaving).real.min(axis=1) > 0
    ends &= np.linalg.det(leaving / np.abs(leaving).max(axis=2, keepdims=True)) != 0
    inverse = np.linalg.inv(np.where(ends[:, None, None], leaving, np.eye(size)))
    return np.where(is_known, np.where(ends, spectral_radius(infections @ inverse), np.inf), np.nan)


def _growth_over_period(
    terms: Terms, parameters: np.ndarray, mesh: Mesh, cycle: HealthyCycle, matrices: Matrices
) -> Callable[[np.ndarray], np.ndarray]:
    """The log of the growth of a few cases over a period, as a function of the log of the infections' divisor."""
    count, steps = mesh.lengths.shape
    size = len(terms.infected_names)
    # States in very different units would cost the exponentials their digits.
    typical = np.nan_to_num(np.abs(matrices.infections[0]) + np.abs(matrices.transfers[0]), posinf=0).mean(axis=(0, 1))
    units = matrix_balance(typical, permute=False, separate=True)[1][0]
    balance = units / units[:, None]
    jumps = np.broadcast_to(np.eye(size), (count, steps, size, size))
    for number, pulse in enumerate(terms.pulses):
        before = terms.states(cycle.before_pulses[:, :, number])
        jump = balance * pulse.infected(parameters[:, None], before, mesh.ends).jacobian
        jumps = np.where((mesh.actions & pulse.bit != 0)[:, :, None, None], jump @ jumps, jumps)
    infections = balance * matrices.infections
    transfers = balance * matrices.transfers
    lengths = mesh.lengths[:, :, None, None, None]
    if terms.is_continuous:
        infections = lengths * np.einsum("ab,csbij->csaij", _MAGNUS_WEIGHTS, infections)
        transfers = lengths * np.einsum("ab,csbij->csaij", _MAGNUS_WEIGHTS, transfers)

    def growth(log_divisor: np.ndarray) -> np.ndarray:
        rates = infections * np.exp(-log_divisor).reshape(-1, 1, 1, 1, 1) + transfers
        if not terms.is_continuous:
            return log_radius_of_product(jumps @ np.where(lengths > 0, rates, np.eye(size))[:, :, 0])
        halves, logs = exponentials(rates)
        return logs.sum(axis=(1, 2)) + log_radius_of_product(jumps @ halves[:, :, 1] @ halves[:, :, 0])

    return growth


def _root(growth: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, tolerance: float) -> np.ndarray:
    """The R₀ at which `growth` is 0, by secant steps in its log. Growth is convex in that, and falls."""
    bounds = math.log(_SMALLEST) - 1, math.log(_LARGEST) + 1
    earlier = np.log(np.where((guess > _SMALLEST) & (guess < _LARGEST), guess, 1.0))
    growth_earlier = growth(earlier)
    latest = earlier + 1e-3
    is_done = np.isnan(growth_earlier)
    for _ in range(_MOST_SECANT_STEPS):
        pause()
        growth_latest = growth(latest)
        slope = (growth_latest - growth_earlier) / (latest - earlier)
        step = np.where(slope < 0, -growth_latest / slope, np.sign(growth_latest) * _LONGEST_SECANT_STEP)
        step = np.where(is_done, 0.0, step.clip(-_LONGEST_SECANT_STEP, _LONGEST_SECANT_STEP))
        earlier = latest
        growth_earlier = growth_latest
        latest = (latest + step).clip(*bounds)
        is_done |= ~(np.abs(latest - earlier) > tolerance)
        if is_done.all():
            break
    return np.where(is_done & ~np.isnan(growth_latest), np.exp(latest), np.nan)


def _periodic(terms: Terms, parameters: np.ndarray, start: np.ndarray, mesh: Mesh, tolerance: float) -> Reproduction:
    """A flow's steps are halved until R₀ stops changing, in all cells alike, so that their differences are smooth."""
    state = averaged_state(terms, parameters, start, mesh)
    value = np.full(len(start), np.nan)
    while True:
        cycle = healthy_cycle(terms, parameters, state, mesh)
        matrices = matrices_at(terms, parameters[:, None, None], cycle.at_nodes, mesh.nodes)
        weights = mesh.lengths / mesh.lengths.sum(axis=1, keepdims=True) / len(mesh.shares)
        averaged = radius_of(terms, *(np.einsum("cs,csnij->cij", weights, part) for part in matrices[:2]))
        coarser = value
        growth = _growth_over_period(terms, parameters, mesh, cycle, matrices)
        value = _root(growth, np.where(np.isnan(coarser), averaged, coarser), tolerance / 10)
        is_linear = np.asarray(matrices.is_linear.all(axis=(1, 2)))
        if not terms.is_continuous:
            return Reproduction(value, cycle.state, is_linear, error=np.zeros(len(value)))
        error = (value - coarser) / value / _ERROR_RATIO
        is_rough = ~(np.abs(error) <= tolerance) & np.isfinite(value) & is_linear
        entries = mesh.nodes.size * len(terms.is_infected) ** 2
        if not is_rough.any() or entries > _MOST_ENTRIES or mesh.lengths.shape[1] > _MOST_STEPS:
            return Reproduction(value * (1 + np.nan_to_num(error)), cycle.state, is_linear, np.abs(error))
        mesh = mesh.halved()


def reproduction_in(
    model: Model, varied: Mapping[str, np.ndarray] | None = None, tolerance: float = TOLERANCE
) -> Reproduction:
    """R₀ at the model's parameters, or at each entry of the arrays in `varied`.

    Events that do not repeat are left out. Equations that use t without a forcing period are taken at t = 0.
    """
    terms = terms_of(model)
    model = stand_in(model)
    cells = Cells(model.without_counters(), varied)
    with np.errstate(all="ignore"):
        start = implied_start(model, terms, cells.varied, len(cells))[
            :, np.isin(list(model.states), terms.healthy_names)
        ]
        start[~cells.valid] = np.nan
        if cells.kind.is_forced:
            found = _periodic(terms, cells.parameters, start, first_mesh(cells, terms), tolerance)
        else:
            state = steady_state(terms, cells.parameters, start)
            matrices = matrices_at(terms, cells.parameters, state.healthy, 0.0)
            value = radius_of(terms, matrices.infections, matrices.transfers)
            found = Reproduction(value, state, matrices.is_linear, error=np.zeros(len(cells)))
    value = np.select([found.value < _SMALLEST, found.value > _LARGEST], [0.0, np.inf], found.value)
    exists = cells.valid & found.is_linear & np.isfinite(found.disease_free.healthy).all(axis=1)
    return Reproduction(np.where(exists, value, np.nan), found.disease_free, found.is_linear, found.error)


def reproduction_values(model: Model, varied: Mapping[str, np.ndarray], tolerance: float = TOLERANCE) -> np.ndarray:
    """R₀ alone, for any number of cells. The arrays in `varied` have one shape, which the result keeps."""
    flat = {name: np.ravel(values) for name, values in varied.items()}
    shape = np.shape(next(iter(varied.values())))
    count = math.prod(shape)
    batch = _CELLS_AT_ONCE if kind_of(model).is_forced else _CELLS_AT_ONCE**2
    values = np.empty(count)
    for first in range(0, count, batch):
        part = slice(first, first + batch)
        values[part] = reproduction_in(model, {name: each[part] for name, each in flat.items()}, tolerance).value
        pause()
    return values.reshape(shape)
