import numpy as np
import pytest
from epiphase.compute.analyses.bifurcations import cycles, unstable_manifold
from epiphase.models import ModelError, load_model
from scipy.spatial import KDTree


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
