import numpy as np
import pytest
from epiphase.compute import attractors, basins
from epiphase.compute.analyses.bifurcations import cycles, stable_manifold, unstable_manifold
from epiphase.models import ModelError, load_model
from scipy.ndimage import minimum_filter
from scipy.spatial import KDTree
from support import make_model


def test_a_manifold_that_is_a_known_parabola(build):
    states = {"x": (0.1, -1, 1), "y": (0.1, -1, 1)}
    model = build("map", {"x": "p*x", "y": "y/2 + (p^2 - 0.5)*x^2"}, {"p": -1.5}, states, ["x >= -1", "x <= 1"])
    curves = unstable_manifold(model, *cycles(model))
    assert sorted(curve.values[-1, 0] for curve in curves) == pytest.approx([-1, 1], abs=1e-4)
    for x, y in (curve.values.T for curve in curves):
        assert y == pytest.approx(x**2, abs=1e-12)
        assert (np.diff(np.abs(x)) > 0).all()


@pytest.mark.parametrize("period", [1, 2])
def test_henon_manifolds_are_fine_bounded_and_invariant(henon, period):
    saddle = cycles(henon, period)[-1]
    curves = unstable_manifold(henon, saddle, points=8000)
    assert len(curves) == 2 * period
    assert 2000 < sum(map(len, curves)) <= 8000 + len(curves)
    everything = KDTree(np.concatenate([curve.values for curve in curves]))
    for curve in curves:
        assert curve.dims == ("point", "state")
        assert np.abs(curve.values[0] - saddle.points.values).sum(axis=1).min() < 1e-12
        assert np.linalg.norm(np.diff(curve.values, axis=0) / [3, 1], axis=1).max() < 0.005
        x, y = curve.values[: len(curve) // 8].T
        assert everything.query(np.column_stack([1 - 1.4 * x**2 + y, 0.3 * x]))[0].max() < 0.007


def test_the_siv_saddle_connects_to_both_stable_levels():
    siv = load_model("siv-treatment")
    ends = [curve.sel(state="I").values[-1] for curve in unstable_manifold(siv, cycles(siv)[2])]
    assert sorted(ends) == pytest.approx([0.180328, 0.366539], abs=1e-5)


def test_only_the_side_within_the_domain_is_given():
    siv = load_model("siv-treatment")
    (curve,) = unstable_manifold(siv, cycles(siv)[0])
    assert curve.sel(state="I").values[[0, -1]] == pytest.approx([0, 0.180328], abs=1e-5)


def test_what_is_no_planar_saddle_is_refused(henon, lorenz):
    siv = load_model("siv-treatment")
    with pytest.raises(ModelError, match="Only a saddle"):
        unstable_manifold(siv, cycles(siv)[1])
    with pytest.raises(ModelError, match="two states"):
        unstable_manifold(lorenz, cycles(lorenz)[0])
    with pytest.raises(ModelError, match="no cycle of the model"):
        unstable_manifold(henon.with_params(a=1.2), cycles(henon)[0])


def test_the_separatrices_of_a_pendulum_keep_its_energy(build):
    model = build("flow", {"x": "y", "y": "a*x - x^3"}, {"a": 1}, {"x": (0.5, -2, 2), "y": (0, -1, 1)})
    saddle = cycles(model)[1]
    for manifold, sign in ((unstable_manifold, 1), (stable_manifold, -1)):
        curves = manifold(model, saddle, points=4000)
        assert sorted(curve.values[np.abs(curve.values[:, 0]).argmax(), 0] for curve in curves) == pytest.approx(
            [-(2**0.5), 2**0.5], abs=1e-3
        )
        for x, y in (curve.values.T for curve in curves):
            assert y**2 == pytest.approx(x**2 - x**4 / 2, abs=1e-7)
            assert y[1] / x[1] == pytest.approx(sign)
            assert np.hypot(np.diff(x) / 4, np.diff(y) / 2).max() < 0.006


def pixels_apart(model, curves, size=120):
    """The most pixels from the curves to a boundary between basins, and from a boundary to the curves."""
    x, y = ((name, *state.range) for name, state in model.states.items())
    image = basins(model, x, y, (size, size))
    labels = np.asarray(image.labels)
    # Starts outside the domain have no basin, so their edge is no boundary.
    counted = labels != -1
    across = np.argwhere((labels[:, 1:] != labels[:, :-1]) & counted[:, 1:] & counted[:, :-1]) + np.array([0.5, 1])
    up = np.argwhere((labels[1:] != labels[:-1]) & counted[1:] & counted[:-1]) + np.array([1, 0.5])
    boundary = np.vstack([across, up])[:, ::-1]
    low, high = np.transpose([x[1:], y[1:]])
    points = (np.concatenate([curve.values for curve in curves]) - low) / (high - low) * size
    inner = points[((points > 1) & (points < size - 1)).all(axis=1)]
    inner = inner[minimum_filter(counted, 3)[tuple(inner.astype(int).T[::-1])]]
    assert len(boundary) > size / 4
    return KDTree(boundary).query(inner)[0].max(), KDTree(points).query(boundary)[0].max()


def test_the_stable_manifold_of_a_flow_bounds_its_basins(ruan_wang):
    model = ruan_wang.with_params(A=10.5)
    (saddle,) = [cycle for cycle in cycles(model) if cycle.kind == "saddle"]
    assert max(pixels_apart(model, stable_manifold(model, saddle))) < 1


def test_the_stable_manifold_of_a_map_bounds_its_basins():
    siv = load_model("siv-treatment")
    assert max(pixels_apart(siv, stable_manifold(siv, cycles(siv)[2]))) < 1


def test_a_map_with_no_inverse_has_pieces_apart_from_the_saddle(build):
    equations = {"x": "a*sin(x + 0.3*y)", "y": "0.4*y"}
    model = build("map", equations, {"a": 1.5}, {"x": (0.5, -4, 4), "y": (0.5, -2, 2)})
    curves = stable_manifold(model, cycles(model)[1])
    assert max(pixels_apart(model, curves)) < 1
    x, y = np.concatenate([curve.values for curve in curves]).T
    assert np.unique(np.round(x[np.abs(y) < 0.02] / np.pi, 1)).tolist() == [-1, 0, 1]


def test_without_ranges_a_far_fixed_point_is_listed_and_the_negative_saddle_beside_it_has_its_curves():
    turn = "(0.4 - 6/(1 + x^2 + y^2))"
    equations = {"x": f"1 + 0.8*(x*cos{turn} - y*sin{turn})", "y": f"0.8*(x*sin{turn} + y*cos{turn})"}
    model = make_model("map", {"x": 0.1, "y": 0.1}, equations)

    def ikeda(z, steps):
        path = [z]
        for _ in range(steps):
            path.append(1 + 0.8 * path[-1] * np.exp(1j * (0.4 - 6 / (1 + abs(path[-1]) ** 2))))
        return np.array(path)

    fixed, chaos = attractors(model)
    assert complex(*fixed.state.values()) == pytest.approx(ikeda(4 + 2j, 400)[-1]) and chaos.kind == "chaotic"
    (saddle,) = (cycle for cycle in cycles(model) if cycle.points[0, 1] < 0)
    for curve in stable_manifold(model, saddle)[:2]:
        points = curve.values @ (1, 1j)
        assert np.abs(np.diff(points)).sum() > 6.5  # the exact inverse takes them 6.6 and 15.6 to |z| = 6
        assert np.abs(ikeda(points, 40) - points[0]).min(axis=0).max() < 0.01
