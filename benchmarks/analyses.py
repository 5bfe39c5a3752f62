"""Planes and basins against the peer, and the theory overlay against its diagram."""

import time
import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from epiphase import compute
from epiphase.compute.analyses.long_steps import with_long_steps
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.compute.dynamics.system import System
from epiphase.models import load_model

from . import peer
from .timing import Row, best_of, duration, faster, threads, within

WINDOW = ("i", 0, 0.1), ("e", 0, 0.1)


def _cells(image, count: int) -> list:
    """A seeded sample of an image's cells that have a value."""
    rows, columns = np.nonzero(image.notnull().values)
    return [image[rows[k], columns[k]] for k in np.random.default_rng(0).choice(len(rows), count, replace=False)]


def sir_plane() -> Row:
    model, system = load_model("sir-logistic"), peer.sir()
    ours, plane = best_of(
        5,
        lambda: compute.parameter_plane(
            model, ("r", 2, 4), ("beta", 1.5, 3), (200, 200), transient=1000, duration=5000
        ),
    )
    cells = _cells(plane, 100)

    def by_peer() -> list[float]:
        settings = {"transient_time": 1000, "num_exponents": 1}
        return [
            np.max(system.lyapunov([0.5001, 0.1], 6000, [float(c.r), float(c.beta), 1, 0.5], **settings)) for c in cells
        ]

    theirs, exponents = best_of(2, by_peer)
    np.testing.assert_allclose(exponents, np.array(cells), atol=0.02)
    return faster("SIR Lyapunov plane, one cell, against the peer", ours / plane.size, theirs / len(cells), 200)


def seirs_plane() -> Row:
    model, system = load_model("seirs-seasonal").with_params(beta1=0.08), peer.seirs(peer.RK4_STEP)
    span = {"transient": 50, "duration": 100}
    ours, plane = best_of(
        1, lambda: compute.parameter_plane(model, ("omega", 6, 18), ("alpha", 50, 200), (128, 32), **span)
    )
    cells = _cells(plane, 8)

    def by_peer() -> list[float]:
        sets = [[270, 0.08, float(cell.omega), float(cell.alpha), 100, 0.25, 0.02] for cell in cells]
        return [np.max(system.lyapunov([0.999, 0, 0.001], 150.0, values, 50.0, num_exponents=1)) for values in sets]

    theirs, exponents = best_of(1, by_peer)
    # The peer starts its vector after the transient, which over 100 years biases it by about ln(100)/100.
    np.testing.assert_allclose(exponents, np.array(cells), atol=0.08)
    return faster("SEIRS Lyapunov plane, one cell, against the peer", ours / plane.size, theirs / len(cells), 50)


def _by_peak(result: compute.Basins, peaks: np.ndarray) -> np.ndarray:
    """Labels from the highest prevalence, as the paper gives them."""
    return np.abs(peaks[:, None] - [attractor.maximum["i"] for attractor in result.attractors]).argmin(axis=1)


def seirs_basins() -> Iterator[Row]:
    model = load_model("seirs-seasonal").with_step(peer.RK4_STEP)  # the peer's method, as these basins are fractal
    system = System(model)
    ours, result = best_of(1, lambda: compute.basins(model, *WINDOW, (100, 100)))
    theirs_system, cells = peer.seirs(system.stepper.step()), _cells(result.labels, 8)

    def by_peer() -> np.ndarray:
        starts = [[1 - float(cell.e + cell.i), float(cell.e), float(cell.i)] for cell in cells]
        return np.array(
            [
                theirs_system.trajectory(start, 500.0, list(model.params.values())[:7], 497.0)[:, 3].max()
                for start in starts
            ]
        )

    theirs, peaks = best_of(1, by_peer)
    assert (_by_peak(result, peaks) == np.array(cells)).sum() >= len(cells) - 1, "The peer's labels disagree."
    yield faster(
        "SEIRS basins after their census, one cell, against the peer's 500 years",
        ours / 100**2,
        theirs / len(cells),
        300,
    )

    i, e = np.meshgrid(result.labels["i"], result.labels["e"])
    with threads(2):
        orbits = Orbits.start(with_long_steps(system), {"e": e.ravel(), "i": i.ravel()})
        orbits.advance(int(system.periods_in(500)[0]))
        equal = (_by_peak(result, orbits.summarise(15).maximum[:, 2]) == result.labels.values.ravel()).mean()
    what = "SEIRS basins, labels equal to those of 500 years in the same steps"
    yield what, f"{equal:.2%} of 10,000", "≥ 99.5%", equal >= 0.995

    costs = []
    for side in (100, 316):
        tracemalloc.start()
        began = time.perf_counter()
        with threads(2):
            compute.basins(model, *WINDOW, (side, side))
        costs.append((time.perf_counter() - began, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
    (short, small), (long, large) = costs
    yield (
        "SEIRS basins, ten times the cells, two threads",
        f"{duration(short)} to {duration(long)}; peak arrays {small:.1f} MB to {large:.1f} MB",
        "",
        True,
    )


def overlays() -> Iterator[Row]:
    for name in ("influenza", "sir-logistic", "siv-treatment", "sis-periodic"):
        model = load_model(name)
        span = (model.view.diagram.x, *model.view.diagram.x_range)
        overlay, diagram = (
            best_of(2, partial(analysis, model, span))[0] for analysis in (compute.continuation, compute.orbit_diagram)
        )
        yield within(f"{name}: fixed-point overlay, against its diagram", overlay, diagram, 1)


def run() -> Iterator[Row]:
    with threads(1):
        yield sir_plane()
        yield seirs_plane()
        yield from seirs_basins()
    yield from overlays()
