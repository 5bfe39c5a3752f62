"""Arrowheads and visiting numbers, which show the way that orbits go."""

from __future__ import annotations

import numpy as np

from .picture import Ink, Line, Marks, Picture, Scale, Size

_BARBS = np.array([-1 + 0.5j, 0, -1 - 0.5j, np.nan])  # of a head that points right, with its tip at 0
_HEAD_PIXELS = 6
_HEADS_ON_A_LOOP = np.array([1, 3, 5]) / 6  # as shares of its length
_MOST_NUMBERED = 16  # points of a cycle
_LEAST_NUMBER_GAP = 9  # pixels; closer numbers would run into each other


class Screen:
    """Points (..., axis) of a picture as complex numbers in pixels, where lengths and angles are as they look."""

    def __init__(self, x: Scale, y: Scale, size: Size):
        self.x = x
        self.y = y
        self.size = size

    def pixels(self, points: np.ndarray) -> np.ndarray:
        across = (self.x.place(points[..., 0]) - self.x.low) / (self.x.high - self.x.low)
        up = (self.y.place(points[..., 1]) - self.y.low) / (self.y.high - self.y.low)
        with np.errstate(all="ignore"):
            return across * self.size[0] + 1j * up * self.size[1]

    def values(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        def along(scale: Scale, shares: np.ndarray) -> np.ndarray:
            places = scale.low + shares * (scale.high - scale.low)
            return 10.0**places if scale.log else places

        return along(self.x, pixels.real / self.size[0]), along(self.y, pixels.imag / self.size[1])

    def holds(self, pixels: np.ndarray) -> np.ndarray:
        return (pixels.real >= 0) & (pixels.real <= self.size[0]) & (pixels.imag >= 0) & (pixels.imag <= self.size[1])

    def line(self, pixels: np.ndarray, ink: Ink, width: float, alpha: float = 1.0) -> Line:
        return Line(*self.values(pixels.ravel()), ink=ink, width=width, alpha=alpha)


def heads(tips: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The pixels (head, point) of arrowheads."""
    with np.errstate(all="ignore"):
        return tips[:, None] + np.outer(directions / np.abs(directions), _HEAD_PIXELS * _BARBS)


def heads_along(path: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Arrowheads at these distances along a path, all in pixels."""
    steps = np.diff(path)
    reached = np.cumsum(np.abs(steps))
    distances = distances[distances < reached.max(initial=0)]
    step = np.searchsorted(reached, distances, side="right")
    beyond = (reached[step] - distances) / np.abs(steps[step])
    return heads(path[step + 1] - beyond * steps[step], steps[step])


def loop_direction(screen: Screen, points: np.ndarray, ink: Ink) -> Picture:
    """Arrowheads on a flow's cycle."""
    path = screen.pixels(points)
    path = path[np.isfinite(path)]
    arrows = heads_along(path, _HEADS_ON_A_LOOP * np.abs(np.diff(path)).sum())
    return Picture(lines=(screen.line(arrows, ink, width=2),))


def visiting_order(screen: Screen, points: np.ndarray, ink: Ink) -> Picture:
    """A map's cycle as arrows from each point to the next, with the points numbered from the leftmost."""
    points = np.roll(points, -points[:, 0].argmin(), axis=0)
    here = screen.pixels(points)
    there = np.roll(here, -1)
    shafts = np.column_stack([here, there, np.full(len(here), np.nan)])
    arrows = np.concatenate([shafts.ravel(), heads((here + there) / 2, there - here).ravel()])
    numbered: list[int] = []
    for k in range(len(here) if len(here) <= _MOST_NUMBERED else 0):
        if (np.abs(here[numbered] - here[k]) >= _LEAST_NUMBER_GAP).all():
            numbered.append(k)
    numbers = (Marks(points[k, :1], points[k, 1:], ink=ink, size=0, label=str(k + 1)) for k in numbered)
    return Picture(lines=(screen.line(arrows, ink, width=1, alpha=0.55),), marks=tuple(numbers))
