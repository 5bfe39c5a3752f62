"""Pictures with one value in each cell: basins of attraction and parameter planes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from ...compute import OUTCOMES
from ...compute.analyses.predictability import Predictability
from ...compute.common.arguments import Axis, read_axes
from ...compute.common.outcomes import NEUTRAL, OUTSIDE_DOMAIN
from ...compute.common.results import Stage
from ...compute.jobs.service import JOBS
from ...models import Model
from .measures import MOST_COUNTED, NO_PERIOD_INK, is_count, shading_of
from .palette import OUTCOME_INKS
from .picture import Finding, Ink, Key, Picture, Scale, Size
from .raster import flat_raster
from .scales import label_of, number
from .shared import basins_recipe, inked, names_of, plane_recipe
from .theory import plane_outlines, plane_regions

PLANE_OUTCOMES = OUTCOMES | {OUTSIDE_DOMAIN: "outside the model's limits"}
NO_PERIOD = "no period: chaos or a closed curve"
# Basin entropies below which a start is said to settle the outcome, and to leave it open.
_LOW_ENTROPY = 0.1
_HIGH_ENTROPY = 0.5
_LEAST_EXPONENT = 0.05  # below it, halving the risk would take a million times the precision


def scales_of(model: Model, x: Axis, y: Axis) -> tuple[Scale, Scale]:
    return Scale(label_of(model, x.name), x.low, x.high), Scale(label_of(model, y.name), y.low, y.high)


def basin_picture(model: Model, x: Axis, y: Axis, size: Size, effort: int) -> Iterator[Stage[Picture]]:
    for result, done in JOBS.stream(basins_recipe(model, x, y, size, effort)):
        picture = labelled(result.labels.values, scales_of(model, x, y), names_of(result.attractors))
        # Starts on a continuum share one label but not one future, and both measures go by labels.
        measurable = done >= 1 and not (result.labels.values == NEUTRAL).any()
        findings = predictions(result.predictability()) if measurable else ()
        yield Stage(
            replace(picture, attractors=inked(model, result.attractors, is_preview=not done), findings=findings), done
        )


def labelled(labels: np.ndarray, scales: tuple[Scale, Scale], names: Sequence[str]) -> Picture:
    """An image of basin labels, with each one's share of the window in the legend."""
    entries: list[tuple[Ink, str]] = [(OUTCOME_INKS[code], OUTCOMES[code]) for code in sorted(OUTCOMES)]
    entries += list(enumerate(names))
    image = (labels + len(OUTCOMES) + 1).astype(np.uint8)
    counts = np.bincount(image.ravel(), minlength=len(entries) + 1)[1:]
    outside = OUTSIDE_DOMAIN + len(OUTCOMES)
    inside = max(1, counts.sum() - counts[outside])
    keys = []
    for k in [*range(len(OUTCOMES), len(entries)), *range(len(OUTCOMES))]:  # attractors first
        ink, name = entries[k]
        if counts[k]:
            keys.append(Key(ink, name if k == outside else f"{name} {counts[k] / inside:.1%}"))
    banner = "This whole window lies outside the domain." if counts[outside] == labels.size else ""
    return Picture(*scales, raster=flat_raster(image, *scales, entries), keys=tuple(keys), banner=banner)


def predictions(measured: Predictability) -> tuple[Finding, ...]:
    if math.isnan(entropy := measured.entropy):
        return ()
    if entropy == 0:
        return (Finding("Basin entropy 0", "Every start in this window has the same future."),)
    if entropy < _LOW_ENTROPY:
        verdict = "almost always settles the outcome"
    elif entropy < _HIGH_ENTROPY:
        verdict = "often leaves the outcome open"
    else:
        verdict = "says little about the outcome"
    findings = [Finding(f"Basin entropy {entropy:.3f}", f"A start known to five pixels {verdict}.")]
    if (exponent := measured.uncertainty_exponent) > _LEAST_EXPONENT:
        gain = f"Halving the risk of a wrong forecast takes {number(2 ** (1 / exponent), 2)} times the precision."
        findings.append(Finding(f"Uncertainty exponent {exponent:.2f}", gain))
    elif not math.isnan(exponent):
        gain = "Knowing the start more precisely hardly helps a forecast."
        findings.append(Finding("Uncertainty exponent near 0", gain))
    return tuple(findings)


def plane_picture(
    model: Model, x: Axis, y: Axis, measure: str, regions: Sequence[str], size: Size, effort: int
) -> Iterator[Stage[Picture]]:
    read_axes(x, y, model.require_parameter)
    if measure == "theory":
        yield Stage(plane_regions(model, x, y, regions, size))
        return
    outlines = plane_outlines(model, x, y, regions) if regions else Picture()
    for plane, done in JOBS.stream(plane_recipe(model, x, y, size, measure, effort)):
        yield Stage(coloured(model, plane, measure, scales_of(model, x, y)).under(outlines), done)


def coloured(model: Model, plane: xr.DataArray, measure: str, scales: tuple[Scale, Scale]) -> Picture:
    """A plane's values in their measure's colours, and its cells without a value in their outcome's."""
    values = plane.values
    shading = shading_of(model, measure, values)
    entries = list(zip(shading.inks, shading.names, strict=True))
    no_period = len(entries)
    entries.append((NO_PERIOD_INK, NO_PERIOD))
    entries += [(OUTCOME_INKS[code], name) for code, name in PLANE_OUTCOMES.items()]  # the codes −1, −2 and so on
    index = np.where(np.isposinf(values), no_period, shading.index(values))
    index = np.where(np.isnan(values), no_period - plane.coords["status"].values.astype(int), index)
    seen = np.flatnonzero(np.bincount(index.ravel())).tolist()
    labels = {k: entries[k][1] for k in seen if k >= no_period or shading.bar is None}
    if is_count(model, measure):
        # Counts after the first go by their number alone, or a dozen of them would push other keys out of sight.
        counts = [k for k in seen if k < no_period]
        labels |= {k: str(k) if k <= MOST_COUNTED else f"over {MOST_COUNTED}" for k in counts[1:]}
        if len(counts) > MOST_COUNTED and no_period in labels:
            labels[no_period] = "no period"
    keys = tuple(Key(entries[k][0], label) for k, label in labels.items())
    return Picture(*scales, raster=flat_raster(index + 1, *scales, entries), keys=keys, bar=shading.bar)
