"""The comparison of clouds and of windows, against plain NumPy."""

import numpy as np
from epiphase.compute.analyses.census.cell_sets import cell_keys, grid_over, on_scale
from epiphase.compute.analyses.census.cycles import confirm_cycles, cycles_holding
from epiphase.compute.analyses.census.distances import Targets, typical_distances
from epiphase.compute.analyses.census.grouping import cloud_leaders, enclosing_clouds
from epiphase.compute.analyses.census.linear import bounds
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.compute.dynamics.system import System
from epiphase.models import load_model
from hypothesis import given, settings
from hypothesis import strategies as st


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 16), st.integers(8, 40), st.integers(1, 5), st.integers(1, 8))
def test_a_typical_distance_is_the_median_of_the_kth_nearest(count, samples, size, neighbours):
    random = np.random.default_rng(count)
    points = random.normal(size=(3, count, size))
    clouds = random.normal(size=(3, samples, size))
    weights = random.uniform(0.1, 10, (3, size))
    squares = (((points[:, :, None] - clouds[:, None]) * weights[:, None, None]) ** 2).sum(axis=3)
    expected = np.sort(np.sort(squares, axis=2)[:, :, neighbours - 1], axis=1)[:, count // 2]
    backwards = np.array([2, 1, 0])
    distances = typical_distances(points, backwards, Targets(clouds, backwards, weights[backwards]), neighbours)
    np.testing.assert_allclose(distances, expected[::-1], rtol=1e-9)


def segments(*ends):
    along = np.random.default_rng(0).uniform(size=(len(ends), 200))
    low, high = np.array(ends, float).T[:, :, None]
    return np.stack([low + (high - low) * along, np.zeros_like(along)], axis=2)


def test_clouds_join_only_in_their_own_cell_and_also_through_a_third():
    clouds = segments((0, 1), (2, 3), (5, 6), (0.5, 2.5), (5, 6), (0, 1), (2, 3), (2, 3))
    cell = np.array([0, 0, 0, 0, 0, 4, 4, 4])
    assert cloud_leaders(cell, clouds).tolist() == [0, 0, 2, 0, 2, 5, 6, 6]


def test_a_glimpse_finds_the_first_cloud_of_its_cell_that_holds_it():
    clouds = segments((0, 1), (2, 3), (2, 3), (0, 1))
    glimpses = np.ascontiguousarray(segments((2, 3), (4, 5), (0, 1), (0, 1), (2, 3))[:, :12])
    assert enclosing_clouds(np.array([0, 0, 1, 2, 2]), glimpses, np.array([0, 0, 0, 2]), clouds).tolist() == [
        1,
        -1,
        -1,
        3,
        -1,
    ]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 300), st.integers(1, 6), st.sampled_from([2, 16, 256]))
def test_states_share_a_key_exactly_when_they_share_a_cell(count, size, cells):
    states = 10 ** np.random.default_rng(count).uniform(-3, 0, (count, size))
    is_logged = np.arange(size) % 2 == 0
    low = on_scale(np.full(size, 1e-3), is_logged)
    grid = grid_over(low, on_scale(np.ones(size), is_logged) - low, is_logged, cells)
    places = np.floor((on_scale(states, is_logged) - grid[0]) * grid[1])
    keys = cell_keys(states, grid)
    np.testing.assert_array_equal(keys[:, None] == keys, (places[:, None] == places).all(axis=2))


def test_samples_in_groups_are_those_of_each_orbit_wherever_a_block_begins():
    system = System(load_model("seirs-seasonal"), {"omega": np.array([6.0, 18.0])})
    cell = np.repeat([0, 1], [35, 14])  # the first cell's orbits make a block of their own
    orbits = Orbits.start(system, {"i": np.linspace(1e-3, 1e-2, len(cell))}, cell)
    expected = orbits.copy().sample_sparsely(3, 2)
    by_orbit = np.moveaxis(orbits.sample_in_groups(3, 2), -1, 1).reshape(-1, 3, system.size)
    np.testing.assert_array_equal(by_orbit[: len(cell)], expected)
    assert np.isnan(by_orbit[len(cell) :]).all()


def test_an_orbit_is_held_by_a_cycle_only_on_one_of_its_points_and_in_its_cell():
    system = System(load_model("sis-periodic"), {"alpha": np.array([50.0, 50.0])})
    cycles = confirm_cycles(Orbits.start(system, {}).advance(500), 24).cycles
    assert cycles.period.tolist() == [2]
    orbits = cycles.orbits[np.zeros(4, np.int64)].advance(np.array([0, 1, 1, 1])).in_cells(np.array([0, 0, 0, 1]))
    orbits = orbits.multiplied(1 + np.array([0, 1e-9, 1e-4, 0])[:, None])
    assert cycles_holding(orbits, cycles).tolist() == [0, 0, -1, -1]


@given(st.integers(1, 30), st.integers(1, 11))
def test_the_bounds_of_chosen_clouds_are_their_extremes(samples, size):
    clouds = np.random.default_rng(samples).normal(size=(4, samples, size))
    chosen = np.array([3, 0, 3])
    np.testing.assert_array_equal(bounds(clouds, chosen), (clouds[chosen].min(axis=1), clouds[chosen].max(axis=1)))
