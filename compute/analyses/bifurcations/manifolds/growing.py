"""Growing one side of a manifold outwards from its saddle. Lengths are shares of the states' ranges."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .....models.core.admissible import inside_domain
from ....common.execution import pause
from ....kernels.shooting.single import DOMAIN, ROUNDING
from ..problem import Problem
from ..scaling import units

_FIRST_OFFSET = 1e-6  # in the saddle's scaled coordinates
LONGEST_GAP = 4e-3
_SHORTEST_GAP = 2e-5
_SHARPEST_TURN = math.cos(0.15)
_LONGEST_CURVE = 30.0
_SETTLED = 1e-6  # of the length so far: a piece this short ends the curve
_MARGIN = 0.5  # how far beyond the ranges a stable manifold is followed
_MOST_IMAGES = 80
_MOST_REFINEMENTS = 24
_MOST_ROUNDS_PER_IMAGE = 256
_MOST_PREIMAGES = 3000
_MOST_RESUMPTIONS = 24  # of one of them
_NEWTON_ITERATIONS = 10
_CONVERGED = 1e-9
_STEPS_PER_SPAN = 32
_MOST_SPANS = 4000

Image = Callable[[np.ndarray], np.ndarray]


class Direction(NamedTuple):
    """One of the four ways out of a saddle."""

    origin: np.ndarray
    offset: np.ndarray  # to the first point of the manifold
    value: float  # the multiplier or eigenvalue


class PlanarSystem:
    """A problem of two states, with the box in which its manifolds are drawn."""

    def __init__(self, problem: Problem, saddle: np.ndarray):
        """A state without a range gets one that holds the known cycles and the `saddle` (point, state)."""
        self.problem = problem
        scales = problem.scales
        known = np.concatenate([scales.examples, saddle])
        reach = np.maximum(scales.width, 2 * np.abs(known).max(axis=0))
        is_signed = (known < -ROUNDING * reach).any(axis=0) & ~scales.counts
        has_range = [state.has_range for state in problem.model.states.values()]
        self.low = np.where(has_range, scales.low, np.where(is_signed, -reach, scales.low))
        self.width = np.where(has_range, scales.width, np.where(is_signed, 2 * reach, reach))

    def leaving(self, saddle: np.void, stable: bool, side: int) -> Direction:
        unit = units(saddle["z"], saddle["weight"])[:2]
        values, vectors = np.linalg.eig(np.nan_to_num(saddle["jacobian"][:, :2] * unit / unit[:, None]))
        growth = self.problem.kind.growth(values)
        chosen = growth.argmin() if stable else growth.argmax()
        offset = side * _FIRST_OFFSET * vectors[:, chosen].real * unit
        return Direction(origin=saddle["z"][:2], offset=offset, value=float(values[chosen].real))

    def contains(self, states: np.ndarray, margin: float = np.inf) -> np.ndarray:
        """Whether states (..., state) are in the domain, at no negative count, and within a margin of the box."""
        model = self.problem.model
        near = np.abs((states - self.low) / self.width - 0.5) <= 0.5 + margin
        inside = inside_domain(model, {name: states[..., k] for k, name in enumerate(model.states)})
        return near[..., 0] & near[..., 1] & inside & ~self.problem.scales.is_negative(states)

    def mapped(self, states: np.ndarray, problem: Problem | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The images of states (point, state), or NaN for those that leave the domain, and the Jacobians."""
        pause()
        records = (problem or self.problem).evaluate(np.column_stack([states, np.zeros(len(states))]), np.ones(2))
        stayed = records["marks"][:, DOMAIN] >= -ROUNDING
        return np.where(stayed[:, None], records["image"], np.nan), records["jacobian"][..., :2]

    def gaps(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(np.diff(points, axis=0) / self.width, axis=1)


def separatrix(planar: PlanarSystem, direction: Direction, budget: int) -> np.ndarray:
    """The orbit of a flow that leaves a saddle, forwards or backwards in time as the eigenvalue's sign says."""
    flow = planar.problem.timed()
    margin = _MARGIN if direction.value < 0 else np.inf
    pieces = [np.array([direction.origin, direction.origin + direction.offset])]
    if not planar.contains(pieces[0][1]):
        return direction.origin[None]
    span = 1 / direction.value
    length = 0.0
    for _ in range(_MOST_SPANS):
        pause()
        path = flow.path(np.append(pieces[-1][-1], [0.0, span])[None], least_steps=_STEPS_PER_SPAN)
        outside = np.flatnonzero(~planar.contains(path.states, margin))
        points = path.states[: outside[0] + 1] if len(outside) else path.states
        gaps = planar.gaps(points)
        if gaps.max(initial=0) > (_SHORTEST_GAP if len(outside) else LONGEST_GAP):
            span /= 2
            continue
        if len(outside) or path.clock[-1] < 1:
            pieces.append(points[1:-1])
            break
        pieces.append(_thinned(points, gaps, planar.width)[:budget])
        budget -= len(pieces[-1])
        length += gaps.sum()
        has_settled = gaps.sum() < _SETTLED * length and abs(span * direction.value) >= 1
        if budget <= 0 or length > _LONGEST_CURVE or has_settled:
            break
        if gaps.max() < LONGEST_GAP / 2.5:
            span *= 2
    return np.concatenate(pieces)


def _thinned(points: np.ndarray, gaps: np.ndarray, width: np.ndarray) -> np.ndarray:
    """All points but the first, less those of a stiff stretch that neither advance nor turn the curve."""
    chords = np.diff(points, axis=0) / width
    turned = np.cumsum(np.abs(np.diff(np.unwrap(np.arctan2(*chords.T)), append=np.arctan2(*chords[-1])))).clip(max=1e3)
    progress = np.floor(np.cumsum(gaps) / (LONGEST_GAP / 4)) + np.floor(turned / 0.05)
    return points[1:][np.append(np.diff(progress) > 0, True) | (np.append(gaps[1:], 0.0) > LONGEST_GAP / 4)]


def grown_by_images(planar: PlanarSystem, direction: Direction, budget: int) -> np.ndarray:
    """One side of the unstable manifold of a period map."""
    origin, offset, multiplier = direction
    # Each image should be about twice as far out as the last, and on the same side.
    rounds = min(math.ceil(math.log(2) / math.log(abs(multiplier))), _MOST_ROUNDS_PER_IMAGE)
    if multiplier < 0:
        rounds += rounds % 2
    stretch = abs(multiplier) ** rounds

    def image(count: int, shares: np.ndarray) -> np.ndarray:
        points = origin + np.outer(stretch ** (shares - 1), offset)
        for _ in range(count * rounds):
            points = planar.mapped(points)[0]
        return np.where(planar.contains(points)[:, None], points, np.nan)

    if not planar.contains(origin + offset):
        return origin[None]
    pieces = [origin[None]]
    shares = np.linspace(0, 1, 5)
    length = 0.0
    for count in range(1, _MOST_IMAGES):
        shares, piece, whole = _refined(partial(image, count), shares, planar.width, budget)
        pieces.append(piece[1:])
        added = planar.gaps(piece).sum()
        budget -= len(pieces[-1])
        length += added
        if not whole or length > _LONGEST_CURVE or added < _SETTLED * length:
            break
        if len(shares) > 8:
            shares = np.append(shares[:-1:2], 1.0)
    return np.concatenate(pieces)


def grown_by_preimages(planar: PlanarSystem, direction: Direction, budget: int) -> np.ndarray:
    """One side of the stable manifold of a period map, as far as Newton's method can invert the map along it.

    Each piece is the preimage of the polyline before it. Pulling back shrinks errors across the manifold.
    """
    origin, offset, multiplier = direction
    offset = 100 * offset  # a straight start is forgiven here, and a slow saddle takes long to leave
    if not planar.contains(origin + offset):
        return origin[None]
    rounds = 2 if multiplier < 0 else 1
    piece = origin + np.outer([multiplier**rounds, 1.0], offset)
    pieces = [origin[None], piece]
    length = 0.0
    for _ in range(_MOST_PREIMAGES):
        piece, whole = _piece_before(planar, piece, rounds, budget)
        if len(piece) < 2 or not planar.gaps(np.array([pieces[-1][-1], piece[0]]))[0] < _SHORTEST_GAP:
            break
        pieces.append(piece[1:])
        added = planar.gaps(piece).sum()
        budget -= len(pieces[-1])
        length += added
        if not whole or length > _LONGEST_CURVE or added < _SETTLED * length:
            break
    return np.concatenate(pieces)


def _piece_before(planar: PlanarSystem, targets: np.ndarray, rounds: int, budget: int) -> tuple[np.ndarray, bool]:
    """The preimage of a piece under so many `rounds` of the map, as far as it is resolved, and whether that is all.

    It begins where that piece ends, so Newton's method starts there. Where that fails, the last point found takes over.
    """
    arc = np.append(0.0, np.cumsum(planar.gaps(targets)))

    def near(anchor: np.ndarray) -> Image:
        guesses = [anchor[None]]
        for _ in range(rounds - 1):
            guesses.append(planar.mapped(guesses[-1])[0])

        def preimage(shares: np.ndarray) -> np.ndarray:
            points = np.column_stack([np.interp(shares * arc[-1], arc, column) for column in targets.T])
            for guess in reversed(guesses):
                points = _pulled_back(planar, points, guess.repeat(len(points), axis=0))
            return np.where(planar.contains(points, _MARGIN)[:, None], points, np.nan)

        return preimage

    shares = np.linspace(0, 1, max(3, len(targets) // 2))
    shares, piece, whole = _refined(near(targets[-1]), shares, planar.width, budget)
    for _ in range(_MOST_RESUMPTIONS):
        if whole or len(shares) < 2 or len(piece) >= budget:
            break
        resumed = near(piece[-1])
        beyond = resumed(2 * shares[-1:] - shares[-2])
        if not planar.gaps(np.concatenate([piece[-1:], beyond]))[0] < 2 * LONGEST_GAP:
            break
        shares, more, whole = _refined(resumed, np.linspace(shares[-1], 1, 3), planar.width, budget - len(piece))
        piece = np.concatenate([piece, more[1:]])
    return piece, whole


def _pulled_back(planar: PlanarSystem, targets: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """The preimages of the targets that Newton's method finds from the guesses, or NaN."""
    points = guesses.copy()
    for _ in range(_NEWTON_ITERATIONS):
        images, jacobians = planar.mapped(points)
        (a, b), (c, d) = jacobians.transpose(1, 2, 0)
        u, v = (targets - images).T
        with np.errstate(all="ignore"):
            changes = np.column_stack([d * u - b * v, a * v - c * u]) / (a * d - b * c)[:, None]
        points += changes
        moving = np.abs(changes / planar.width).max(axis=1) > _CONVERGED
        if not moving.any():
            break
    return np.where(moving[:, None], np.nan, points)


def _is_end_located(shares: np.ndarray, gaps: np.ndarray) -> bool:
    """Whether the last gap, which leads to a lost point, would be among the shortest at the pace of the one before."""
    if len(gaps) < 2 or not np.isnan(gaps[-1]):
        return False
    return bool(gaps[-2] * (shares[-1] - shares[-2]) < _SHORTEST_GAP * (shares[-2] - shares[-3]))


def _refined(image: Image, shares: np.ndarray, scale: np.ndarray, budget: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """The shares and points of one piece, as far as it is resolved, and whether that is all of it."""
    points = image(shares)
    whole = True
    for attempt in range(_MOST_REFINEMENTS + 1):
        lost = np.flatnonzero(np.isnan(points).any(axis=1))
        kept = min(lost[0] + 1 if len(lost) else len(points), budget)
        whole &= kept == len(points) and not len(lost)
        shares = shares[:kept]
        points = points[:kept]
        chords = np.diff(points, axis=0) / scale
        gaps = np.linalg.norm(chords, axis=1)
        bent = np.zeros(len(gaps) + 1, bool)
        bent[1:-1] = (chords[1:] * chords[:-1]).sum(axis=1) < _SHARPEST_TURN * gaps[1:] * gaps[:-1]
        torn = ~(gaps <= LONGEST_GAP)
        is_coarse = torn | ((bent[1:] | bent[:-1]) & (gaps > _SHORTEST_GAP))
        if len(lost) and _is_end_located(shares, gaps):
            is_coarse[-1] = False
        coarse = np.flatnonzero(is_coarse)
        if not len(coarse) or attempt == _MOST_REFINEMENTS:
            break
        middles = (shares[coarse] + shares[coarse + 1]) / 2
        shares = np.concatenate([shares, middles])
        order = np.argsort(shares, kind="stable")
        shares = shares[order]
        points = np.concatenate([points, image(middles)])[order]
    resolved = int(torn.argmax()) + 1 if torn.any() else len(points)
    return shares[:resolved], points[:resolved], whole and not torn.any()
