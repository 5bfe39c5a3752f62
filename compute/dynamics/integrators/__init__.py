"""The ways to advance a batch of orbits. A new one is a subclass of `Integrator`, and its line in `integrator_for`."""

from __future__ import annotations

from ..cells import Cells
from ..scales import Scales
from .dated_map import DatedMap
from .fixed_step import FixedStep
from .interface import Integrator
from .long_steps import LongSteps
from .network import OnNetwork
from .own_steps import OwnSteps


def integrator_for(cells: Cells, scales: Scales, strictness: float, leap: int) -> Integrator:
    """The integrator of a model. `System` explains the last two arguments."""
    model = cells.model
    kind = cells.kind
    if model.network:
        return OnNetwork(cells, scales)
    if not kind.is_continuous:
        return DatedMap(cells, scales)
    if kind.is_forced and model.step is not None and not model.events:
        return LongSteps(cells, scales, leap) if leap > 1 else FixedStep(cells, scales)
    return OwnSteps(cells, scales, step=model.step, strictness=strictness)
