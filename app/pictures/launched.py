"""The names and inks of the orbits that a user has launched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...compute.analyses.census.basin_mapping import BasinMapping
from ...compute.dynamics.orbits import Orbits
from ...models.formulas.latex import name_to_text
from .picture import Ink
from .scales import number

Start = Mapping[str, float]
MEAN_FIELD = "mean-field map"


def start_values(start: Start) -> str:
    return ", ".join(f"{name_to_text(name)} = {number(value, 7)}" for name, value in start.items())


def start_name(start: Start) -> str:
    return f"from {start_values(start)}" if start else "default start"


def launched_inks(mapping: BasinMapping, starts: Sequence[Start], otherwise: Ink = "muted") -> list[Ink]:
    """For each start, the ink of the attractor that it reaches."""
    labels = (int(mapping.label(Orbits.start(mapping.budget.system, start))[0]) for start in starts)
    return [label if label >= 0 else otherwise for label in labels]
