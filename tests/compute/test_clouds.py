"""The comparison of clouds, against plain NumPy."""

import numpy as np
from epiphase.compute.analyses.census.distances import typical_distances
from epiphase.compute.analyses.census.grouping import cloud_leaders, enclosing_clouds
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
    np.testing.assert_allclose(typical_distances(points, clouds, weights, neighbours), expected, rtol=1e-9)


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
