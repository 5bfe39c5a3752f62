import numpy as np
import pytest
from epiphase.compute.analyses.bifurcations import bifurcation_curves, bifurcation_curves_stages, continuation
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
    assert places(result, "cusp") == [exact((0, 1))]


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
    with pytest.raises(ModelError, match="no period to count in"):
        bifurcation_curves(lorenz, x=("rho", 0, 30), y=("b", 1, 3), period=2)
    with pytest.raises(ModelError, match="Both axes"):
        bifurcation_curves(henon, x=("a", 0, 1), y=("a", 0, 2))


def digits(value, decimals):
    return pytest.approx(value, abs=0.51 * 10.0**-decimals)


def places(result, kind):
    return [(point.x, point.y) for point in result.points if point.kind == kind]


def only(result, kind):
    (curve,) = [curve for curve in result.curves if curve.kind == kind]
    return curve


def height_at(curve, x):
    """By a cubic through the nearest points."""
    nearest = np.argsort(np.abs(curve.x.values - x))[:4]
    return np.polyfit(curve.x.values[nearest] - x, curve.y.values[nearest], 3)[-1]


def test_a_homoclinic_curve_leaves_the_bogdanov_takens_point(ruan_wang):
    result = bifurcation_curves(ruan_wang, x=("m", 1, 4), y=("A", 4, 11))
    assert sorted(curve.kind for curve in result.curves) == ["fold", "homoclinic", "hopf"]
    assert [(point.kind, point.x, point.y) for point in result.points] == [
        ("bogdanov-takens", digits(1.4375, 8), digits(5.30123806, 8))
    ]
    fold = only(result, "fold")
    assert fold.y.values**2 == pytest.approx(4 * fold.x.values * (4.6 + 0.2 * fold.x.values))
    loop = only(result, "homoclinic")
    assert loop.ends == ("shrank to a Bogdanov–Takens point", "left the range")
    assert (loop.x.values[0], loop.x.values[-1], loop.y.values[-1]) == digits((1.4375, 4, 10.164916), 6)
    assert only(result, "hopf").y.max() == digits(9.87960863, 8)


def test_hospital_beds_have_a_bautin_point(beds):
    result = bifurcation_curves(beds(), x=("mu1", 10.41, 10.47), y=("b", 0.015, 0.04))
    assert places(result, "bautin") == [digits((10.427886, 0.025488), 6)]
    assert places(result, "bogdanov-takens") == [digits((10.450822, 0.033239), 6)]
    (fold,) = [e for e in continuation(beds(), ("b", 0.02, 0.025), limit_cycles=True).events if e.kind == "cycle-fold"]
    assert height_at(only(result, "cycle-fold"), 10.45) == digits(fold.value, 6)


def test_folds_of_cycles_leave_the_bautin_point_of_its_normal_form(build):
    growth = "(p + a*(x^2 + y^2) - (x^2 + y^2)^2)"
    states = {"x": (0.5, -2, 2), "y": (0, -2, 2)}
    model = build("flow", {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}, {"p": 0, "a": 0}, states)
    result = bifurcation_curves(model, x=("a", -1, 1.5), y=("p", -1, 0.6))
    assert [(point.kind, point.x, point.y) for point in result.points] == [("bautin", exact(0), exact(0))]
    folds = only(result, "cycle-fold")
    assert folds.ends == ("shrank to a Bautin point", "left the range")
    assert folds.y.values == digits(-(folds.x.values**2) / 4, 7)


def test_folds_of_cycles_end_on_the_loop_of_a_neutral_saddle(build):
    # The stirred reactor of AUTO's `ab` demo. The end is SciPy's: a saddle with no trace whose separatrices meet.
    equations = {"u": "D*(1 - u)*exp(v) - u", "v": "14*D*(1 - u)*exp(v) - (1 + beta)*v"}
    model = build("flow", equations, {"D": 0.05, "beta": 2}, {"u": (0.1, 0, 1), "v": (0.5, 0, 8)})
    folds = only(bifurcation_curves(model, x=("D", 0.005, 0.105), y=("beta", 0.5, 4)), "cycle-fold")
    assert folds.ends == ("shrank to a Bautin point", "became a homoclinic orbit")
    assert (folds.x.values[-1], folds.y.values[-1]) == digits((0.0976354, 1.8414947), 7)


def test_one_curve_of_folds_of_cycles_joins_two_bautin_points(build):
    # Immunity that wanes and is boosted, in years. The points are those of AUTO-07p.
    equations = {
        "S": "0.0125*(1 - S) - 260*I*S + 2*kappa*W",
        "I": "260*I*S - 17.0125*I",
        "W": "2*kappa*(1 - S - I - 2*W) - nu*260*I*W - 0.0125*W",
    }
    starts = {"S": (0.06, 0, 1), "I": (0.002, 0, 1), "W": (0.1, 0, 1)}
    model = build("flow", equations, {"nu": 1, "kappa": 0.1}, starts)
    result = bifurcation_curves(model, x=("nu", 0.5, 20), y=("kappa", 0.02, 0.3))
    assert [(point.kind, point.x, point.y) for point in result.points] == [
        ("bautin", digits(9.2044, 4), digits(0.062701, 6)),
        ("bautin", digits(12.6142, 4), digits(0.222941, 6)),
    ]
    folds = only(result, "cycle-fold")
    assert folds.ends == ("shrank to a Bautin point",) * 2
    assert sorted(folds.x.values[[0, -1]]) == [point.x for point in result.points]


def test_cusp_zero_hopf_and_double_hopf_points_of_a_flow(build):
    equations = {"x": "a + b*x - x^3", "u": "(x - 0.5 - u^2 - v^2)*u - v", "v": "(x - 0.5 - u^2 - v^2)*v + u"}
    equations |= {"p": "(b - 1.2)*p - 1.7*q", "q": "(b - 1.2)*q + 1.7*p"}
    model = build("flow", equations, {"a": 0, "b": 0}, dict.fromkeys("xuvpq", (0.1, -2, 2)))
    result = bifurcation_curves(model, x=("a", -1, 1), y=("b", -0.5, 1.5))
    assert [(point.kind, point.x, point.y) for point in result.points] == [
        ("zero-hopf", exact(-2 * 0.4**1.5), exact(1.2)),
        ("hopf-hopf", exact(-0.475), exact(1.2)),
        ("zero-hopf", exact(-0.25), exact(0.75)),
        ("cusp", exact(0), exact(0)),
        ("zero-hopf", exact(2 * 0.4**1.5), exact(1.2)),
    ]


def test_a_homoclinic_curve_runs_from_its_own_point_to_the_fold_curve(build):
    """In Bazykin's model, the cycles a little further along the Hopf curve grow into the loops of another curve."""
    equations = {"x": "x*(1 - y/(1 + alpha*x) - 0.01*x)", "y": "y*(x/(1 + alpha*x) - 1 - delta*y)"}
    model = build("flow", equations, {"alpha": 0.3, "delta": 0.2}, {"x": (5, 0, 100), "y": (2, 0, 30)})
    result = bifurcation_curves(model, x=("alpha", 0.5, 0.95), y=("delta", 0, 1))
    assert places(result, "bogdanov-takens") == [digits((0.860704, 0.006059), 6)]
    loop = only(result, "homoclinic")
    assert loop.ends == ("shrank to a Bogdanov–Takens point", "became a homoclinic orbit of a saddle-node")
    alpha = loop.x.values[-1]
    x = np.linspace(1, 99, 10_000)
    deltas = (x / (1 + alpha * x) - 1) / ((1 - 0.01 * x) * (1 + alpha * x))  # of the equilibrium with this x
    folds = deltas[1:-1][np.diff(np.sign(np.diff(deltas))) != 0]
    assert np.abs(folds / loop.y.values[-1] - 1).min() < 1e-3


def test_a_generalised_flip_and_a_chenciner_point(build):
    flipping = build(
        "map", {"x": "-(1 + a)*x + x^2 + b*x^3"}, {"a": 0, "b": 0}, {"x": (0.1, -0.2, 0.2)}, ["x^2 <= 0.04"]
    )
    assert places(bifurcation_curves(flipping, ("a", -0.3, 0.2), ("b", -2, 0.3)), "generalised-flip") == [
        exact((0, -1))
    ]
    factor = "(1 + a + (b - 0.2)*(x^2 + y^2))"
    equations = {"x": f"{factor}*(x*cos(1) - y*sin(1))", "y": f"{factor}*(x*sin(1) + y*cos(1))"}
    turning = build("map", equations, {"a": 0, "b": 0}, dict.fromkeys("xy", (0.1, -1, 1)))
    assert places(bifurcation_curves(turning, ("a", -0.3, 0.2), ("b", -1, 1)), "chenciner") == [exact((0, 0.2))]


def test_curves_of_seasonal_measles(measles):
    yearly = only(bifurcation_curves(measles, x=("b0", 1500, 1800), y=("b1", 0.03, 0.2)), "flip")
    ends = sorted(zip(yearly.x.values[[0, -1]], yearly.y.values[[0, -1]], strict=True))
    assert np.array(ends) == digits(np.array([(1500, 0.14496057), (1800, 0.05415638)]), 8)
    triennial = bifurcation_curves(measles, x=("b0", 1750, 1800), y=("b1", 0.05, 0.15), period=3)
    assert height_at(only(triennial, "fold"), 1800) == digits(0.08822699, 8)
    assert height_at(only(triennial, "flip"), 1800) == digits(0.13693361, 8)
