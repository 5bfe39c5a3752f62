"""The table of attractors. The page draws it itself, since it hands its colours to every other pane."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from ...compute import Attractor
from ...compute.jobs.service import JOBS
from ...models import Model
from ...models.presentation.view import View
from ..pictures.abilities import why_no_census
from ..pictures.picture import Size
from ..pictures.shared import census_recipe, names_of
from .base import Pane


def _row(attractor: Attractor) -> dict[str, Any]:
    row = {
        "kind": attractor.kind,
        "period": attractor.period or np.nan,
        "fraction": attractor.fraction,
        "fraction_error": attractor.fraction_error,
    }
    for k, (exponent, error) in enumerate(zip(attractor.exponents.values, attractor.errors.values, strict=True), 1):
        row[f"exponent_{k}"] = exponent
        row[f"exponent_{k}_error"] = error
    for level in ("minimum", "mean", "maximum"):
        row |= {f"{level}_{name}": value for name, value in getattr(attractor, level).items()}
    return row


class TablePane(Pane):
    name = "table"
    title = "Attractors"
    short_title = "Table"
    help = (
        "Every long-term behaviour found at these parameters, from thousands of starts spread over the states' ranges.",
        "Lyapunov exponents say how fast nearby states separate: all below 0 is a stable cycle, and one above 0 is"
        " chaos. Mind the trough: no real population keeps an infection that falls below one person.",
    )
    place = "foot"

    def why_not(self, model: Model) -> str:
        return why_no_census(model, "A census of attractors")

    def numbers(self, model: Model, view: View, size: Size) -> xr.Dataset:
        census, _ = JOBS.result(census_recipe(model, view.effort))
        rows = [_row(attractor) for attractor in census]
        columns = rows[0] if rows else ("kind", "period", "fraction", "fraction_error")
        return xr.Dataset(
            {name: ("attractor", [row[name] for row in rows]) for name in columns},
            coords={"attractor": np.array(names_of(census), dtype=object)},
            attrs={**census.attrs, "others": json.dumps(dict(census.others))},
        )


PANE = TablePane()
