"""The result of each public analysis as rows of named numbers, from which published values are read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from ...models import Model
from ...models.presentation.published import Published, Span, prefixed
from ..analyses.basins import basins
from ..analyses.bifurcations import bifurcation_curves, continuation
from ..analyses.census.attractors import Attractor, attractors
from ..analyses.lyapunov import lyapunov
from ..analyses.trajectory import trajectory
from ..common.arguments import Start
from ..common.outcomes import DIVERGED, OUTCOMES


class Row(NamedTuple):
    """An orbit, an attractor, an event or a point of a curve. `status` says why some of its values are NaN."""

    values: Mapping[str, Any]
    kind: str = ""
    status: str = ""


def rows_of(model: Model, entry: Published) -> list[Row]:
    """Run the entry's analysis. Each row also holds the parameters and quantities, at the row's own parameters."""
    rows = []
    for row in _ANALYSES[entry.analysis](model, **entry.settings):
        moved = {name: row.values[name] for name in _swept(entry)}
        rows.append(row._replace(values={**model.theory.values(model, moved), **row.values}))
    return rows


def _swept(entry: Published) -> list[str]:
    keys = {"continuation": ["over"], "curves": ["x", "y"]}.get(entry.analysis, [])
    return [entry.settings[key][0] for key in keys]


def _formula(_: Model) -> Iterator[Row]:
    yield Row({})


def _trouble(status: str) -> str:
    return "" if status == "ok" else f"The orbit's outcome: {status}."


def _orbit(model: Model, duration: float, start: Start | None = None, transient: float = 0.0) -> Iterator[Row]:
    orbit = trajectory(model, start, transient + duration)
    status = orbit.attrs["status"]
    kept = orbit.sel(t=slice(transient, None))
    values = {"diverged": float(status == OUTCOMES[DIVERGED])}
    for name in model.observables:
        series = kept[name].values
        found = (series[-1], series[0], series.min(), series.mean(), series.max()) if status == "ok" else [math.nan] * 5
        values |= {prefixed(key, name): x for key, x in zip(("", "first", "min", "mean", "max"), found, strict=True)}
    yield Row(values, status=_trouble(status))


def _lyapunov(model: Model, duration: float, start: Start | None = None, transient: float = 0.0) -> Iterator[Row]:
    spectrum = lyapunov(model, start, transient, duration)
    yield Row({"exponent": float(spectrum.exponents[0])}, status=_trouble(spectrum.status))


def _attractor(attractor: Attractor, share: float) -> Row:
    spreads = {"min": attractor.minimum, "mean": attractor.mean, "max": attractor.maximum}
    values = {prefixed(key, name): x for key, spread in spreads.items() for name, x in spread.items()}
    own = {"period": attractor.period or 0, "exponent": float(attractor.exponents[0]), "share": share}
    return Row({**values, **own}, attractor.kind)


def _attractors(model: Model) -> Iterator[Row]:
    return (_attractor(attractor, attractor.fraction) for attractor in attractors(model))


def _basins(model: Model, x: Span, y: Span, cells: int) -> Iterator[Row]:
    image = basins(model, x, y, (cells, cells))
    shares = image.shares
    return (_attractor(attractor, shares.get(label, 0.0)) for label, attractor in enumerate(image.attractors))


def _continuation(model: Model, over: Span, period: int = 1) -> Iterator[Row]:
    for event in continuation(model, over, period, doublings=0).events:
        if event.period == period:
            coefficient = math.nan if event.coefficient is None else event.coefficient
            own = {over[0]: event.value, "period": period, "coefficient": coefficient}
            yield Row({**event.observed, **event.state, **own}, event.kind)


def _curves(model: Model, x: Span, y: Span, period: int = 1) -> Iterator[Row]:
    for point in bifurcation_curves(model, x, y, period).points:
        yield Row({x[0]: point.x, y[0]: point.y, "period": point.period}, point.kind)


_ANALYSES: dict[str, Callable[..., Iterator[Row]]] = {
    "formula": _formula,
    "orbit": _orbit,
    "lyapunov": _lyapunov,
    "attractors": _attractors,
    "basins": _basins,
    "continuation": _continuation,
    "curves": _curves,
}
