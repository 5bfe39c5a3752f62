"""The manifolds of a saddle of a model with two states."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .....models import Model, ModelError
from .....models.reading.fields import read_count
from ....common.results import provenance
from ..periodic import posed_problem
from ..records import Cycle
from ..scaling import distance
from ..search import settled
from ..segments import SAME_POINT
from .growing import PlanarSystem, grown_by_images, grown_by_preimages, separatrix
from .preimages import further_preimages


def unstable_manifold(model: Model, cycle: Cycle, *, points: int = 20_000) -> tuple[xr.DataArray, ...]:
    """The curves that leave a saddle: one to each side of each of its points, if that side is in the domain.

    For a map or a forced flow, a short piece of the unstable direction is mapped forward again and again, with points
    added where the image is stretched or bent (Hobson, J. Comput. Phys. 104:14, 1993). For another flow the curves
    are orbits. A curve ends where it settles, leaves the domain or jumps, when it is 30 times as long as the states'
    ranges, or when it has used its share of the `points`.

    Parameters
    ----------
    model : Model
        A map or a flow of two states, apart from any counters.
    cycle : Cycle
        A saddle from `cycles`, at the model's parameters.
    points : int
        The most points in all curves together.

    Returns
    -------
    tuple of xarray.DataArray
        Each is (point, state), and begins at a point of the saddle.

    Examples
    --------
    >>> from epiphase.compute import cycles
    >>> from epiphase.models import load_model
    >>> siv = load_model("siv-treatment")
    >>> curves = unstable_manifold(siv, cycles(siv)[2])
    >>> sorted(round(float(curve.sel(state="I")[-1]), 4) for curve in curves)
    [0.1803, 0.3665]
    """
    return _manifold(model, cycle, points, stable=False)


def stable_manifold(model: Model, saddle: Cycle, *, points: int = 20_000) -> tuple[xr.DataArray, ...]:
    """The curves of starts that end on a saddle, which are the boundaries between basins.

    For a flow without forcing they are two orbits, followed backwards. For a map or a forced flow, a short piece of
    the stable direction is pulled back by Newton's method. A map may have no inverse, so further preimages are then
    found as contours on a grid over the states' ranges. They include the pieces that are not joined to the saddle.
    No curve is followed for more than half a range beyond the ranges.

    Parameters
    ----------
    model : Model
        A map or a flow of two states, apart from any counters.
    saddle : Cycle
        A saddle from `cycles`, at the model's parameters.
    points : int
        The most points in all curves together.

    Returns
    -------
    tuple of xarray.DataArray
        Each is (point, state). Those that begin at a point of the saddle come first.

    Examples
    --------
    >>> from epiphase.compute import cycles
    >>> from epiphase.models import load_model
    >>> siv = load_model("siv-treatment")
    >>> saddle = cycles(siv)[2]
    >>> bool((stable_manifold(siv, saddle)[0][0] == saddle.points[0]).all())
    True
    """
    return _manifold(model, saddle, points, stable=True)


def _manifold(model: Model, cycle: Cycle, points: Any, stable: bool) -> tuple[xr.DataArray, ...]:
    budget = read_count(points, 100, 10**7, "The number of points")
    planar, saddle = _checked_saddle(model, cycle, "A stable manifold" if stable else "An unstable manifold")
    problem = planar.problem
    grow = separatrix if problem.kind.is_equilibrium else grown_by_preimages if stable else grown_by_images
    pulls_back = stable and not problem.kind.is_equilibrium
    share = budget // (2 * problem.period) // (2 if pulls_back else 1)
    curves = []
    for phase, place in enumerate(problem.phases(saddle)):
        point = problem.evaluate(place[None], saddle["free"], problem.sides_from(saddle, phase))[0]
        curves += [grow(planar, planar.leaving(point, stable, side), share) for side in (1, -1)]
    curves = [curve for curve in curves if len(curve) > 1]
    if pulls_back and curves:
        curves += further_preimages(planar, curves, budget - sum(map(len, curves)))
    coords = {"state": list(problem.model.states)}
    attrs = provenance(model, period=cycle.period, points=budget)
    return tuple(xr.DataArray(curve, coords, ("point", "state"), attrs=attrs) for curve in curves)


def _checked_saddle(model: Model, cycle: Cycle, what: str) -> tuple[PlanarSystem, np.void]:
    if not isinstance(cycle, Cycle):
        raise ModelError(f"{what} starts from one of the results of `cycles`.")
    problem = posed_problem(model, what, cycle.period)
    if problem.size != 2:
        raise ModelError(f"{what} is drawn for models of two states only, and this one has {problem.size}.")
    solution = None
    if list(cycle.points["state"].values) == list(problem.model.states):
        z = np.append(cycle.points.values[0], 0.0)
        solution = problem.solve(z, problem.fixed_parameter, ~problem.subspaces.within(z[:-1] == 0))
    if solution is None or distance(solution, z) > SAME_POINT:
        raise ModelError("This is no cycle of the model at these parameters. Compute its cycles again.")
    if cycle.kind != "saddle" or not cycle.hyperbolic:
        raise ModelError("Only a saddle has curves as its manifolds, and this cycle is not one.")
    return PlanarSystem(problem, cycle.points.values), settled(problem, solution)
