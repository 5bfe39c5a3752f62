"""R₀ as the text that stands beside the sliders."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ...compute.analyses.reproduction.number import bare_number
from ...compute.common.results import Stage
from ...compute.jobs.recipe import Recipe
from ...compute.jobs.scheduler import REFINING
from ...models import Model, ModelError
from .scales import number

_DIGITS = 4
_STATED = "R0"  # the quantity in which a file gives its own
_TOLERANCE = 1e-6  # of a forced model's R₀, well beyond the digits shown


def has_readout(model: Model) -> bool:
    """A model without infected states, whose every step may be a whole epidemic, can state its own R₀."""
    return bool(model.infected) or _STATED in model.theory.quantities


def _stated_readout(model: Model) -> tuple[str, str]:
    value = float(model.theory.values(model)[_STATED])
    about = model.theory.quantities[_STATED].about
    note = "The file names no infected states, so this is its own formula" + (f": {about}." if about else ".")
    return ("No R₀" if math.isnan(value) else f"R₀ = {number(value, _DIGITS)}"), note


def _readout(model: Model) -> Iterator[Stage[tuple[str, str]]]:
    """R₀ as text, and what must be said with it."""
    if not model.infected:
        yield Stage(_stated_readout(model))
        return
    try:
        value, _, notes = bare_number(model, _TOLERANCE)
    except ModelError as error:
        yield Stage(("No R₀", str(error)))
    else:
        yield Stage((f"R₀ = {'∞' if math.isinf(value) else number(value, _DIGITS)}", " ".join(notes)))


def readout_recipe(model: Model) -> Recipe[tuple[str, str]]:
    """It gives way to every first picture."""
    return Recipe(_readout, model, rank=REFINING, durable=True)
