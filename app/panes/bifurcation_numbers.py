"""Branches, manifolds and curves as columns that join a pane's download. Those at negative counts are left out."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...compute import BifurcationCurves, Continuation
from ..pictures.overlays import Manifold, branch_values

# The dimensions of these columns, which a CSV file lists in its header.
DIMENSIONS = ("branch_step", "event", "cycle_step", "manifold_step", "curve_step", "curve_point")


def _columns(dimension: str, prefix: str, rows: Iterable[Mapping[str, Any]]) -> dict[str, xr.DataArray]:
    listed = list(rows)
    names = listed[0] if listed else ()
    return {f"{prefix}_{name}": xr.DataArray([row[name] for row in listed], dims=dimension) for name in names}


def branch_columns(result: Continuation, variable: str, sampling: str) -> dict[str, xr.DataArray]:
    """A row for each value of the variable that the diagram draws, and one for each event."""
    steps = []
    for index, branch in enumerate(result.branches):
        values = branch_values(branch, variable, sampling)
        parameter = branch.data["parameter"].values
        stable = branch.data["stable"].values.astype(np.int8)
        period = branch.data["period"].values if branch.of_limit_cycles else np.full(len(stable), float(branch.period))
        steps += [
            {
                "number": index,
                "parameter": parameter[step],
                "value": values[step, point],
                "stable": stable[step],
                "period": period[step],
            }
            for step, point in np.argwhere(np.isfinite(values))
        ]
    events = (
        {
            "kind": event.kind,
            "parameter": event.value,
            "period": float(event.period),
            "coefficient": np.nan if event.coefficient is None else event.coefficient,
        }
        for event in result.events
        if not event.negative
    )
    return _columns("branch_step", "branch", steps) | _columns("event", "event", events)


def cycle_columns(cycles: Iterable[xr.Dataset], x: str, y: str) -> dict[str, xr.DataArray]:
    """A row for each point of each limit cycle, with the two variables that the portrait draws."""
    points = (
        {"number": index, "period": float(cycle["period"]), "t": time, "x": across, "y": up}
        for index, cycle in enumerate(cycles)
        for time, across, up in zip(cycle["t"].values, cycle[x].values, cycle[y].values, strict=True)
    )
    return _columns("cycle_step", "cycle", points)


def manifold_columns(manifolds: Iterable[Manifold]) -> dict[str, xr.DataArray]:
    """A row for each point of each unbroken piece, with the two variables that the portrait draws."""
    pieces = ((manifold, piece) for manifold in manifolds for piece in manifold.pieces)
    points = (
        {"number": index, "kind": manifold.kind, "period": manifold.period, "x": across, "y": up}
        for index, (manifold, piece) in enumerate(pieces)
        for across, up in piece.tolist()
    )
    return _columns("manifold_step", "manifold", points)


def curve_columns(results: Sequence[BifurcationCurves]) -> dict[str, xr.DataArray]:
    """A row for each step of each curve, and one for each special point."""
    curves = [curve for result in results for curve in result.curves]
    steps = (
        {"number": index, "kind": curve.kind, "period": curve.period, "x": x, "y": y}
        for index, curve in enumerate(curves)
        for x, y, negative in zip(curve.x.values, curve.y.values, np.asarray(curve.negative), strict=True)
        if not negative
    )
    points = (
        {"kind": point.kind, "period": point.period, "x": point.x, "y": point.y}
        for result in results
        for point in result.points
        if not point.negative
    )
    return _columns("curve_step", "curve", steps) | _columns("curve_point", "point", points)
