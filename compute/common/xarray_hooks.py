"""All that reaches into xarray's internals. Where they differ, its public way is used, which only costs time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr


def plain_dataset(variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
    """`xr.Dataset` of arrays whose lengths agree. Aligning them would take longer than following a branch does."""
    construct = getattr(xr.Dataset, "_construct_direct", None)
    if construct is None or any(name in dims for name, (dims, _) in variables.items()):
        return xr.Dataset(variables)
    return construct({name: xr.Variable(*parts, fastpath=True) for name, parts in variables.items()}, set())
