import math

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.compute.analyses.basins import BasinTask
from epiphase.compute.analyses.census.attractors import take_census
from epiphase.compute.analyses.grid import fill
from epiphase.compute.analyses.predictability import predictability
from epiphase.compute.common.outcomes import DIVERGED, LEFT_DOMAIN, OUTSIDE_DOMAIN, UNDECIDED
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.models import ModelError, load_model, parse_model
from support import make_model


def plain_influenza_labels(model, labels):
    """0 where a long plain run ends on the 3-cycle, and 1 elsewhere."""
    x, y = np.meshgrid(labels["x"], labels["y"])
    states = np.array([x, y])
    for _ in range(3000):
        states = np.array(reference.influenza(states, 0, **model.params))
    lap = reference.iterate(reference.influenza, states, 3, **model.params)
    return np.where(x + y > 1 + 1e-12, OUTSIDE_DOMAIN, np.abs(lap[3] - lap[0]).max(axis=0) > 1e-10)


@pytest.mark.parametrize("window", [((0, 1), (0, 1)), ((0.34, 0.39), (0.3, 0.33))])
def test_each_cell_is_labelled_by_where_its_orbit_ends(window):
    model = load_model("influenza")
    result = compute.basins(model, ("x", *window[0]), ("y", *window[1]), (50, 70))
    assert result.labels.dims == ("y", "x") and result.labels.shape == (50, 70)
    assert [a.kind for a in result.attractors] == ["periodic", "chaotic"] and {0, 1} <= set(result.shares)
    np.testing.assert_array_equal(result.labels, plain_influenza_labels(model, result.labels))


@pytest.mark.parametrize(
    ("edge", "printed"), [(0.1, (46.75, 47.78, 5.47)), (0.01, (40.32, 44.02, 15.66)), (0.001, (32.39, 65.97, 1.64))]
)
def test_the_nine_seirs_shares(edge, printed):
    result = compute.basins(load_model("seirs-seasonal"), ("i", 0, edge), ("e", 0, edge), (71, 73))
    assert [a.period for a in result.attractors] == [1, 3, 5]
    assert [100 * share for share in result.shares.values()] == pytest.approx(printed, abs=2)


def test_each_failure_has_its_own_code():
    model = load_model("sir-logistic")
    labels = compute.basins(model, ("S", -0.1, 1), ("I", 0, 1.5), (30, 33)).labels
    with np.errstate(all="ignore"):
        orbit = reference.iterate(reference.sir_logistic, np.meshgrid(labels["S"], labels["I"]), 600, **model.params)
        failures = [orbit[0, 0] < 0, ~(np.abs(orbit[-1]) < 1e9).all(axis=0), (orbit < 0).any(axis=(0, 1))]
    expected = np.select(failures, [OUTSIDE_DOMAIN, DIVERGED, LEFT_DOMAIN], 0)
    assert len(np.unique(expected)) == 4
    np.testing.assert_array_equal(labels, expected)


def test_a_window_finds_an_attractor_that_the_census_missed():
    pull = "where(abs(x - 0.7123) < 1e-6, 0.7123, 0.2)"
    model = make_model("map", {"x": (0.1, 0, 1), "y": (0.1, 0, 1)}, {"x": f"{pull} + (x - {pull})/3", "y": "y/2 + 0.1"})
    assert len(compute.attractors(model)) == 1
    result = compute.basins(model, ("x", 0.7123 - 2e-6, 0.7123 + 2e-6), ("y", 0, 1), (8, 8))
    assert [a.mean["x"] for a in result.attractors] == pytest.approx([0.2, 0.7123])
    assert (result.labels.values == [0, 0, 1, 1, 1, 1, 0, 0]).all()


@pytest.mark.parametrize("turn", [101 / 601 + 1e-8, 150 / 701 + 2e-8, 37 / 450 + 1e-9])
def test_a_curve_near_a_resonance_is_one_attractor(turn):
    result = compute.basins(reference.rotation().with_params(w=2 * math.pi * turn), shape=(20, 20))
    assert [a.kind for a in result.attractors] == ["quasiperiodic"]
    assert result.shares[0] > 0.98 and set(result.shares) <= {0, UNDECIDED}


@pytest.mark.parametrize("gap", [0.3, 0.02, 0.001])
def test_a_trap_stops_short_of_a_basin_however_near(gap):
    """x − 1 shrinks slowly while it is within the gap on either side, and grows up to 1/2 beyond it."""
    inner, outer = "(x - 1)/gap", "(x - 1)/0.5"
    pull = f"(x - 1)*(1 + 0.05*tanh(({inner})^2 - 1)*tanh(1 - ({outer})^2))"
    states = {"x": (1, 0.2, 1.8), "y": (0.1, 0, 1)}
    model = make_model("map", states, {"x": f"1 + {pull}", "y": "y/2 + 0.1"}, {"gap": 0.1}).with_params(gap=gap)
    result = compute.basins(model, ("x", 1 - 2 * gap, 1 + 2 * gap), ("y", 0, 1), (2, 400))
    assert [a.mean["x"] for a in result.attractors] == pytest.approx([0.5, 1, 1.5])
    assert (result.labels.values == np.repeat([0, 1, 1, 2], 100)).all()


def test_results_depend_on_neither_threads_nor_earlier_calls():
    model, window, threads = load_model("influenza"), (("x", 0, 1), ("y", 0, 1), (150, 150)), compute.get_threads()
    results = []
    try:
        for count in (1, 3):
            compute.set_threads(count)
            diagram = compute.orbit_diagram(model, ("r0", 1.1, 1.6), "x", 60, keep=20)
            plane = compute.parameter_plane(model, ("r0", 1.1, 2), ("c2", 0.6, 0.8), (20, 30), "attractors")
            results.append((compute.basins(model, *window).labels, diagram, plane))
            compute.basins(model.with_params(r0=1.35), *window)
    finally:
        compute.set_threads(threads)
    assert all(one.identical(other) for one, other in zip(*results, strict=True))


def test_a_limit_that_names_a_counter_still_binds_the_starts():
    labels = compute.basins(load_model("influenza-season"), ("S", 0, 1), ("I", 0, 0.7), (6, 6)).labels
    assert ((labels == OUTSIDE_DOMAIN) == (labels.S + labels.I > 1)).all() and (labels == OUTSIDE_DOMAIN).any()


def test_the_census_counts_only_starts_within_a_limit_that_names_a_counter():
    """x ends at 0 from below 1/2 and at 1 from above it, and a quarter of the triangle x + y <= 1 lies above."""
    model = parse_model(
        'kind = "map"\ndomain = ["x + y + c <= 1"]\n[states]\nx = { start = 0.2, range = [0, 1] }\n'
        'y = { start = 0.2, range = [0, 1] }\nc = 0\n[equations]\nx = "x^2*(3 - 2*x)"\ny = "y/2"\nc = "c + y/2"'
    )
    assert [attractor.fraction for attractor in compute.attractors(model)] == pytest.approx([0.75, 0.25], abs=0.01)


def test_with_one_known_attractor_a_start_just_beyond_its_basin_is_still_told():
    """The basin of x' = x(x − 1)(x − 9) round x = 1 ends at 9, and the census's starts never get there."""
    model = parse_model(
        'kind = "flow"\n[states]\nx = { start = 0.9, range = [0.5, 1.5] }\ny = { start = 1, range = [0, 1] }\n'
        '[equations]\nx = "x*(x - 1)*(x - 9)"\ny = "0.5 - y"'
    )
    mapping = take_census(model)[1]
    starts = Orbits.start(mapping.budget.system, {"x": np.array([0.1, 9 - 1e-9, 9 + 1e-9, 10])})
    assert not mapping.has_strays and mapping.label(starts).tolist() == [0, 0, DIVERGED, DIVERGED]


def test_stages_go_from_coarse_to_fine():
    stages = list(BasinTask.prepare(load_model("influenza"), None, None, (300, 300)).stages())
    first, last = stages[0].result.labels, stages[-1].result.labels
    assert stages[0].done < 0.05 and stages[-1].done == 1 and 0.85 < (first == last).mean() < 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x": ("z", 0, 1)}, "not a state"),
        ({"x": ("x", 1, 1)}, "empty"),
        ({"x": ("y", 0, 1)}, "Both axes"),
        ({"shape": (0, 5)}, "rows"),
        ({"x": "x"}, "name, low, high"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ModelError, match=words):
        compute.basins(load_model("influenza"), **arguments)


def test_predictability_of_known_images():
    rows, columns = np.mgrid[:200, :200]
    halves = predictability((columns >= 102).astype(int))
    mixed = -(0.4 * math.log(0.4) + 0.6 * math.log(0.6))
    assert (halves.entropy, halves.boundary_entropy) == pytest.approx((mixed / 40, mixed))
    assert halves.uncertainty_exponent == pytest.approx(1, abs=0.03)
    noise = predictability(np.random.default_rng(0).integers(0, 2, (200, 200)))
    assert noise.entropy == pytest.approx(math.log(2) - 1 / 50, abs=0.01) and abs(noise.uncertainty_exponent) < 0.02
    single = predictability(np.where(rows > columns, 0, OUTSIDE_DOMAIN))
    assert single.entropy == 0 and math.isnan(single.uncertainty_exponent)


SLOW_RIVAL = """
kind = "map"
[states]
x = { start = 0.3, range = [0, 1] }
y = { start = 0.5, range = [0, 1] }
[equations]
x = "3.9*x*(1 - x)"
y = "where(y < 0, max(1.03*y, -1), y/2)"
"""


@pytest.mark.parametrize("row_height", [1e-7, 1e-8], ids=["some leave soon", "all leave late"])
def test_starts_that_linger_by_the_only_known_chaos_still_reach_their_own(row_height):
    """Below y = 0, which neither the census nor the pilot sees, an orbit creeps to y = −1."""
    window = ("x", 0.1, 0.9), ("y", -20 * row_height, 380 * row_height)
    task = BasinTask.prepare(parse_model(SLOW_RIVAL), *window, (400, 6))
    assert task.mapping.is_hasty and (fill(task)["label"][:20] == 0).any()
    result = task.finish(fill(task))
    assert [round(attractor.mean["y"]) for attractor in result.attractors] == [0, -1]
    np.testing.assert_array_equal(result.labels.values == 1, (result.labels["y"].values < 0)[:, None].repeat(6, 1))
