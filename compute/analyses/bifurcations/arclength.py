"""One step of pseudo-arclength continuation, for the equations whose Newton's method is not compiled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common.execution import pause
from ...kernels.shooting.places import judge_step
from .compiled import call
from .scaling import Point, heading, moved

_MOST_STRAYING = 0.2  # of the corrected point from the predicted one, as a share of the step


@dataclass
class Stepper:
    """It keeps the length of the next step. Lengths are scaled, and angles are the turn of the tangent in radians."""

    correct: Callable[[np.ndarray, Point, np.ndarray], Point | None]  # as `segments.Equations.correct`
    step: float
    longest: float
    sharpest_turn: float
    shortest: float = 1e-6
    growth: float = 1.6  # after a step that turns little
    turn: float = 0.0  # in the last step
    is_too_far: Callable[[Point, Point, float], bool] | None = None  # a further test of a step and its length

    def advance(self, base: Point) -> Point | None:
        """The solution one step along the tangent from `base`, or None if no step succeeds."""
        ahead = heading(base)
        while self.step > self.shortest:
            pause()
            guess = moved(base["z"], base["weight"], self.step * ahead)
            point = self.correct(guess, base, ahead)
            if point is not None:
                strayed, turn = call(judge_step, guess, base["weight"], ahead, point["z"], point["tangent"])
                is_smooth = strayed < _MOST_STRAYING * self.step and turn < self.sharpest_turn
                if is_smooth and not (self.is_too_far and self.is_too_far(base, point, self.step)):
                    if turn < self.sharpest_turn / 2:
                        self.step = min(self.growth * self.step, self.longest)
                    self.turn = turn
                    return point
            self.step /= 2
        return None
