import numpy as np
import pytest
from epiphase.compute.analyses.bifurcations import bifurcation_curves, bifurcation_curves_stages
from epiphase.models import ModelError, load_model


def exact(value):
    return pytest.approx(value, abs=1e-8)


def test_henon_curves_and_resonances(henon):
    result = bifurcation_curves(henon, x=("a", -1.5, 4), y=("b", -1.2, 0.8))
    curves = {curve.kind: curve for curve in result.curves}
    assert sorted(curve.kind for curve in result.curves) == ["flip", "fold", "neimark-sacker"]
    for kind, factor in [("fold", -1 / 4), ("flip", 3 / 4)]:
        a, b = curves[kind].x.values, curves[kind].y.values
        assert a == exact(factor * (1 - b) ** 2)
        assert (b.min(), b.max()) == exact((-1.2, 0.8))
        assert curves[kind].ends == ("left the range",) * 2
    circle = curves["neimark-sacker"]
    assert circle.y.values == exact(-1)
    assert (circle.x.values.min(), circle.x.values.max()) == exact((-1, 3))
    assert [(point.kind, point.x) for point in result.points] == [
        ("1:4", exact(0)),
        ("1:3", exact(1.25)),
        ("1:2", exact(3)),
    ]
    assert result.points[0].state == exact({"x": 0.5, "y": -0.5})


def test_doubled_cycles_have_curves_too(henon):
    result = bifurcation_curves(henon, x=("a", 0, 2), y=("b", 0.1, 0.5), doublings=1)
    (curve,) = [curve for curve in result.curves if curve.period == 2]
    b = curve.y.values
    assert (curve.kind, curve.x.values) == ("flip", exact((5 * b**2 - 6 * b + 5) / 4))


def test_a_fold_curve_passes_its_cusp(build):
    model = build("map", {"x": "a + b*x - x^3"}, {"a": 0, "b": 0}, {"x": (0.3, -2, 2)})
    result = bifurcation_curves(model, x=("a", -1, 1), y=("b", 0.5, 1.9))
    (fold,) = [curve for curve in result.curves if curve.kind == "fold"]
    assert 27 * fold.x.values**2 == exact(4 * (fold.y.values - 1) ** 3)
    assert fold.x.values[0] == exact(-fold.x.values[-1])


def test_a_closed_transcritical_curve_away_from_any_face(build):
    equation = "x + (x - 1 - a)*(1.25 + a - a^2 - b^2 - x)/4"
    model = build("map", {"x": equation}, {"a": 0, "b": 0}, {"x": (0.3, -2, 3)})
    (curve,) = bifurcation_curves(model, x=("a", -1, 1), y=("b", -1, 1)).curves
    assert (curve.kind, curve.ends) == ("transcritical", ("closed on itself",) * 2)
    assert np.hypot(curve.x.values, curve.y.values) == exact(0.5)


def test_a_fold_curve_ends_at_the_kink():
    stages = list(bifurcation_curves_stages(load_model("siv-treatment"), x=("beta", 0.3, 1), y=("I0", 0, 0.5)))
    assert [(len(stage.result.curves), stage.done == 1) for stage in stages] == [(1, False), (2, False), (2, True)]
    curves = {curve.kind: curve for curve in stages[-1].result.curves}
    assert curves["transcritical"].x.values == exact(0.5)
    fold = curves["fold"]
    # Above capacity, 0.4·beta·I·(1 − I) = 0.1·(I + I0), which has a double root at the fold.
    assert (4 * fold.x.values - 1) ** 2 == exact(16 * fold.x.values * fold.y.values)
    end = -fold.ends.index("border collision")
    assert (fold.x.values[end], fold.y.values[end]) == exact((0.75, 1 / 3))


def test_a_curve_stops_at_the_models_limits():
    (curve,) = bifurcation_curves(load_model("influenza"), x=("r0", 1.1, 3), y=("c2", 0.5, 0.95)).curves
    end = -curve.ends.index("reached the model's limits")
    assert (curve.x.values[end], curve.y.values[end]) == pytest.approx((1.545062, 0.8), abs=5e-7)


def test_bad_arguments_are_refused(henon, lorenz):
    with pytest.raises(ModelError, match="maps only"):
        bifurcation_curves(lorenz, x=("rho", 0, 30), y=("b", 1, 3))
    with pytest.raises(ModelError, match="Both axes"):
        bifurcation_curves(henon, x=("a", 0, 1), y=("a", 0, 2))
