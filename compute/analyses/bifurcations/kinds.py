"""What differs between maps, forced flows and flows without forcing. No other module here asks a model its kind."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....models import Model
from ...dynamics.kinds import kind_of
from ...kernels.shooting import single


@dataclass(frozen=True)
class CycleKind:
    """A kind of cycle, with the method that finds it.

    The spectrum of an equilibrium holds eigenvalues, and that of any other cycle holds multipliers.
    """

    method: int  # one of those in `kernels.shooting.single`
    doublings: int  # how many flips a continuation follows by default
    search_values: int  # at how many values of the parameter it looks for branches
    rounding: float  # the growth that cannot be told from none, as a share of the spectrum's `magnitude`
    resolution: float  # the shortest scaled distance over which a test function is more than noise
    jump: float = 1e-6  # more growth than this where it changes sign, in the same measure, means that it jumped
    noise: float = 0.0  # the growth within which a multiplier's own error hides its side
    blur: float = 1e-5  # the scaled error in the states at a crossing of branches, where they are ill-conditioned

    @property
    def is_equilibrium(self) -> bool:
        return self.method == single.EQUILIBRIUM

    @property
    def is_integrated(self) -> bool:
        """Whether going once round means integrating a flow, which costs hundreds of times more than a map's step."""
        return self.method in (single.FIXED_STEP, single.ADAPTIVE)

    @property
    def has_fixed_step(self) -> bool:
        return self.method == single.FIXED_STEP

    @property
    def is_adaptive(self) -> bool:
        return self.method == single.ADAPTIVE

    @property
    def steady_value(self) -> float:
        """The multiplier or eigenvalue at a fold."""
        return 0.0 if self.is_equilibrium else 1.0

    def growth(self, values: np.ndarray) -> np.ndarray:
        """Positive for the multipliers or eigenvalues whose directions grow."""
        return values.real if self.is_equilibrium else np.abs(values) - 1

    def magnitude(self, values: np.ndarray) -> np.ndarray:
        """What each spectrum along the last axis is measured against: its fastest rate, or the unit circle."""
        if self.is_equilibrium:
            return np.abs(values).max(axis=-1, keepdims=True, initial=1e-300)
        return np.ones((*values.shape[:-1], 1))

    def neutral_band(self, values: np.ndarray) -> np.ndarray:
        """The growth that rounding cannot tell from none, for each spectrum."""
        return self.rounding * self.magnitude(values)

    def is_stable(self, values: np.ndarray) -> np.ndarray:
        return np.asarray((self.growth(values) < -self.neutral_band(values)).all(axis=-1))


MAP = CycleKind(method=single.MAP, doublings=3, search_values=24, rounding=1e-10, resolution=2e-13)
EQUILIBRIUM = CycleKind(method=single.EQUILIBRIUM, doublings=1, search_values=24, rounding=1e-13, resolution=2e-13)
FIXED_STEP = CycleKind(method=single.FIXED_STEP, doublings=1, search_values=12, rounding=1e-10, resolution=2e-13)
ADAPTIVE = replace(FIXED_STEP, method=single.ADAPTIVE, rounding=1e-9, resolution=1e-10, jump=1e-3, blur=3e-3)
LIMIT_CYCLE = replace(ADAPTIVE, rounding=1e-8, resolution=1e-9, noise=1e-10)


def cycle_kind_of(model: Model) -> CycleKind:
    """The kind of a model's cycles."""
    kind = kind_of(model)
    if not kind.is_continuous:
        return MAP
    if not kind.is_forced:
        return EQUILIBRIUM
    return ADAPTIVE if model.step is None or model.events else FIXED_STEP
