"""Playing a parameter as an animation."""

from __future__ import annotations

import time
from collections.abc import Callable

from ..state import PageState, rounded

SWEEP_SECONDS = 24.0
_LONGEST_FRAME = 0.7


class Player:
    """The value follows the clock, to and fro across its range. Frames are dropped while the panes are busy."""

    def __init__(self, state: PageState, clock: Callable[[], float] = time.monotonic):
        self._state, self._clock = state, clock
        self.parameter = ""
        self._origin = self._last_frame = 0.0

    def _span(self) -> tuple[float, float]:
        diagram = self._state.view.diagram
        return (diagram.x == self.parameter and diagram.x_range) or self._state.base.parameters[self.parameter].range

    def toggle(self, name: str) -> None:
        self.parameter = "" if self.parameter == name else self._state.base.require_parameter(name)
        if self.parameter:
            low, high = self._span()
            self._origin = self._clock() - SWEEP_SECONDS * min(
                1, max(0, (self._state.model.params[name] - low) / (high - low))
            )

    def advance(self, ready: bool) -> None:
        """Move on, if the panes are `ready` or have had long enough."""
        now = self._clock()
        if self.parameter not in self._state.base.parameters:
            self.parameter = ""
        elif ready or now - self._last_frame > _LONGEST_FRAME:
            (low, high), phase = self._span(), (now - self._origin) / SWEEP_SECONDS % 2
            self._last_frame = now
            if not self._state.set(
                f"parameters.{self.parameter}", rounded(low + (high - low) * min(phase, 2 - phase), high - low)
            ):
                self.parameter = ""  # it has met one of the model's limits, whose message now shows
