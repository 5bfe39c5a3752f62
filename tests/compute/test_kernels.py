import math
import os
import subprocess
import sys

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.compute.dynamics.system import System
from epiphase.compute.kernels import store
from epiphase.models import ModelError, load_model, parse_model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import digamma
from support import PAPERS, make_model


def outbreak(R):
    return brentq(lambda z: z + math.expm1(-R * z), 1e-9, 1, xtol=1e-17, rtol=1e-15) if R > 1.001 else 0.0


# An expression, its plain twin, its derivative, and the range to try.
FUNCTIONS = {
    "exp(x)": (math.exp, math.exp, -700, 700),
    "1 - exp(-x)": (lambda x: -math.expm1(-x), lambda x: math.exp(-x), -5, 5),
    "log(x)": (math.log, lambda x: 1 / x, 1e-200, 1e200),
    "log(1 + x)": (math.log1p, lambda x: 1 / (1 + x), -0.99, 9),
    "sqrt(x)": (math.sqrt, lambda x: 0.5 / math.sqrt(x), 1e-9, 1e9),
    "sin(x)": (math.sin, math.cos, -1e4, 1e4),
    "cos(x)": (math.cos, lambda x: -math.sin(x), -1e4, 1e4),
    "tan(x)": (math.tan, lambda x: 1 / math.cos(x) ** 2, -1.5, 1.5),
    "tanh(x)": (math.tanh, lambda x: 1 - math.tanh(x) ** 2, -30, 30),
    "atan(x)": (math.atan, lambda x: 1 / (1 + x**2), -4, 4),
    "x^2.5": (lambda x: x**2.5, lambda x: 2.5 * x**1.5, 0, 9),
    "x^-3": (lambda x: x**-3, lambda x: -3 * x**-4, -9, -0.1),
    "2^x": (lambda x: 2**x, lambda x: math.log(2) * 2**x, -9, 9),
    "1 - (1 - x)^6": (
        lambda x: x * (6 + x * (-15 + x * (20 + x * (-15 + x * (6 - x))))),
        lambda x: 6 * (1 - x) ** 5,
        -1,
        0.4,
    ),
    "mod(x, 0.75)": (lambda x: x % 0.75, lambda x: 1, 0.01, 9),
    "floor(x) + abs(x)": (lambda x: math.floor(x) + abs(x), lambda x: -1, -9, -0.01),
    "max(x, 1, 2*x) + min(x, 0)": (lambda x: max(x, 1, 2 * x) + min(x, 0), lambda x: 2 * (x > 0.5) + (x < 0), -3, 3),
    "where(x > 1 and not x > 2, x, -x)": (lambda x: x if 1 < x <= 2 else -x, lambda x: 1 if 1 < x <= 2 else -1, -3, 3),
    "final_size(x)": (outbreak, lambda x: (z := outbreak(x)) * (1 - z) / (1 - x * (1 - z)), 1.1, 20),
}


def apply_function(text, x):
    model = make_model("map", {"x": 1.0}, {"x": text})
    orbit = Orbits.at(System(model), np.array([[x]])).with_tangents(np.ones((1, 1)), renormalise=False)
    orbit.system.structure.ceiling = math.inf
    orbit.system.structure.sticky_states = 0
    return orbit.advance(1).state[0, 0], orbit.tangent[0, 0, 0]


def test_the_factorial_is_exact_at_whole_numbers_and_smooth_between():
    assert [apply_function("factorial(x)", n)[0] for n in range(13)] == [math.factorial(n) for n in range(13)]
    for x in (-0.5, 0.3, 3, 40.5, 169):
        value = math.gamma(x + 1)
        assert apply_function("factorial(x)", x) == pytest.approx((value, value * digamma(x + 1)), rel=1e-12)


def test_a_model_may_keep_the_names_of_the_unreserved_functions():
    model = make_model("map", {"factorial": 3}, {"factorial": "atan*factorial"}, {"atan": 2})
    assert model.evaluate(model.equations["factorial"]) == 6


@pytest.mark.parametrize("text", FUNCTIONS)
@given(data=st.data())
def test_functions_and_their_derivatives(text, data):
    function, derivative, low, high = FUNCTIONS[text]
    x = data.draw(st.floats(low, high).filter(lambda x: x == 0 or abs(x) > 1e-100))
    value, slope = apply_function(text, x)
    assert value == pytest.approx(function(x), rel=2e-14 if "^" not in text else 2e-13, abs=1e-300)
    if x not in (0, 0.5):
        assert slope == pytest.approx(derivative(x), rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(
    ("text", "x"), [("log(x)", -1), ("sqrt(x)", -1), ("x^1.5", -1), ("exp(x)", math.nan), ("sin(x)", math.inf)]
)
def test_undefined_values_stay_undefined(text, x):
    assert math.isnan(apply_function(text, x)[0])


@pytest.mark.parametrize("name", PAPERS)
@given(shares=st.lists(st.floats(0.02, 0.3), min_size=3, max_size=3), factor=st.floats(0.8, 1))
def test_the_papers_equations(name, shares, factor):
    model = load_model(name)
    model = model.with_params(**{model.view.diagram.x: factor * model.params[model.view.diagram.x]})
    start = [100 * shares[0], shares[1]] if name == "sis-periodic" else shares[: len(model.states)]
    step = model.forcing_period / math.ceil(model.forcing_period / 0.001) if model.kind == "flow" else None
    run = compute.trajectory(model, dict(zip(model.states, start, strict=True)), 9 * (step or 1))
    expected = reference.iterate(reference.PLAIN[name], start, 9, step, **model.params)
    np.testing.assert_allclose(run[list(model.states)].to_array().T, expected, rtol=1e-9, atol=1e-15)


def test_flows_converge_at_fourth_order_and_land_on_the_duration():
    model = make_model("flow", {"x": 1.0}, {"x": "x*cos(t)"}, top='forcing_period = "2*pi"')
    runs = [compute.trajectory(model.with_step(2 * math.pi / steps), duration=8.3) for steps in (60, 120, 240)]
    errors = [float(np.abs(run.x - np.exp(np.sin(run.t))).max()) for run in runs]
    assert all(run.t[0] == 0 and run.t[-1] == 8.3 for run in runs)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.2)


def test_a_forced_map_keeps_its_phase():
    model = make_model("map", {"x": 0.0}, {"x": "cycle(t, 1, 2, 5) + (-1)^t"}, top="forcing_period = 6")
    assert compute.trajectory(model, duration=40).x.values[1:].tolist() == [
        (1, 2, 5)[t % 3] + (-1) ** t for t in range(40)
    ]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(orbits=st.integers(1, 80), count=st.integers(1, 40), every=st.integers(1, 5))
def test_samples_of_any_number_of_orbits_are_their_own_steps(orbits, count, every):
    model = load_model("sir-logistic").with_params(r=2.0)
    starts = np.column_stack([np.linspace(0.3, 0.6, orbits), np.linspace(0.2, 0.1, orbits)])
    samples = Orbits.at(System(model), starts).sample_sparsely(count, every)
    expected = reference.iterate(reference.sir_logistic, starts.T, count * every, **model.params)
    np.testing.assert_allclose(samples, expected[:-1:every].transpose(2, 0, 1), rtol=1e-10)


def test_orbits_with_forcings_of_their_own_step_as_each_does_alone():
    model, omegas = load_model("seirs-seasonal"), np.linspace(7, 18, 20)
    together = Orbits.start(System(model, {"omega": omegas}), {}, np.arange(20)).advance(3).state
    for cell in (0, 9, 19):
        period = 2 * math.pi / omegas[cell]
        steps = math.ceil(period / model.step)
        parameters = {**model.params, "omega": omegas[cell]}
        start = tuple(model.start.values())
        alone = reference.iterate(reference.seirs_seasonal, start, 3 * steps, period / steps, **parameters)[-1]
        assert together[cell] == pytest.approx(alone, rel=1e-8)


def test_a_slider_never_compiles():
    model = load_model("influenza")
    assert System(model).structure.kernel(0) is System(model.with_params(r0=2, c2=0.5)).structure.kernel(0)


def test_kernels_are_kept_on_disk_and_a_damaged_one_is_compiled_anew(tmp_path):
    script = (
        "from epiphase.compute.kernels.store import compile_kernel\n"
        "print(compile_kernel('def kernel(a, b, c, d, e, f, g):\\n    b[0] = 1.0\\n').cache_hits)"
    )

    def hits():
        environment = {**os.environ, "EPIPHASE_CACHE_DIR": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        return int(
            subprocess.run(
                [sys.executable, "-c", script], env=environment, capture_output=True, check=True, cwd=tmp_path
            ).stdout
        )

    assert [hits(), hits()] == [0, 1]
    (code,) = tmp_path.rglob("*.nbc")
    whole = code.read_bytes()
    for damaged in (whole[:200] + bytes(64) + whole[264:], b"damaged"):
        code.write_bytes(damaged)
        assert [hits(), hits()] == [0, 1]


def test_a_step_that_is_too_large_is_told_one_that_works():
    stiff = make_model("flow", {"x": (1.0, 0, 1)}, {"x": "-k*x"}, {"k": 10}, "step = 0.02")
    assert compute.trajectory(stiff, duration=0.2).x[-1] == pytest.approx(math.exp(-2), rel=1e-4)
    stiff = stiff.with_params(k=400)
    for analysis in (compute.trajectory, compute.attractors, compute.lyapunov):
        with pytest.raises(ModelError, match=r"too large.*A step of (\S+) works") as error:
            analysis(stiff)
    step = float(str(error.value).split()[-2])
    assert 1e-4 <= step < 0.02
    assert compute.trajectory(stiff.with_step(step), duration=0.01).x[-1] == pytest.approx(math.exp(-4), rel=1e-4)
    with pytest.raises(ModelError, match="too large"):
        compute.orbit_diagram(stiff, ("k", 1, 400), "x", 5)


def test_a_flow_without_a_step_gets_an_accurate_one():
    run = compute.trajectory(reference.sir_with_births(step=""), duration=20)
    exact = solve_ivp(
        lambda _, u: [0.1 - 1.5 * u[0] * u[1] - 0.1 * u[0], 1.5 * u[0] * u[1] - 0.5 * u[1]],
        (0, 20),
        [0.9, 0.01],
        rtol=1e-11,
        atol=1e-13,
    )
    assert [run.S[-1], run.I[-1]] == pytest.approx(exact.y[:, -1], rel=1e-5)


def test_failing_orbits_say_so():
    sir = load_model("sir-logistic").with_params(r=3.6, beta=3.3)
    run = compute.trajectory(sir, {"S": 0.5001, "I": 0.1}, 1000)
    assert run.attrs["status"] == "diverged" and np.isfinite(run.to_array()).all() and 3 < run.sizes["t"] < 1000
    spectrum = compute.lyapunov(sir, {"S": 0.5001, "I": 0.1})
    assert spectrum.status == "diverged" and np.isnan(spectrum.exponents).all()
    brief = make_model("map", {"x": 0.5}, {"x": "where(x == 0.5, -1, 0.25)"}, top='domain = ["x >= 0"]')
    assert compute.trajectory(brief, duration=50).attrs["status"] == compute.lyapunov(brief).status == "left the domain"
    assert compute.trajectory(brief, {"x": 0.4}, 50).attrs["status"] == "ok"
    assert compute.lyapunov(brief, {"x": -1}).status == "outside the domain"
    with pytest.raises(ModelError, match="needs x >= 0"):
        compute.trajectory(brief, {"x": -1})


def test_an_infection_returns_from_far_below_float64():
    """log x is 2000·(cos t − 1), which falls to 1e-1737."""
    model = make_model("flow", {"x": 1.0}, {"x": "-2000*sin(t)*x"}, top='forcing_period = "2*pi"\nstep = 1e-5')
    run = compute.trajectory(model, duration=2 * math.pi)
    assert run.attrs["status"] == "ok" and run.x.min() == 0 and run.x[-1] == pytest.approx(1, rel=1e-4)


def test_underflow_that_cannot_be_undone_is_reported():
    """At r = 9 the Ricker map falls from its peak to exp(-3000) in one step, and would stay at 0 with the
    exponent 9.
    """
    ricker = make_model("map", {"x": (0.11, 0, 5)}, {"x": "x*exp(r*(1 - x))"}, {"r": 9})
    assert compute.lyapunov(ricker).status == "underflowed"
    assert compute.lyapunov(ricker.with_params(r=1.5)).exponents[0] == pytest.approx(math.log(0.5))


def test_extinction_is_no_nan_even_without_a_guard_against_0_over_0():
    text = (
        'kind = "map"\n[states]\nN = 1\nI = 0.1\n[equations]\nN = "0.9*N - 0.2*I"\nI = "0.8*(N - I)*(1 - exp(-3*I/N))"'
    )
    run = compute.trajectory(parse_model(text), duration=20_000)
    assert run.attrs["status"] == "ok" and run.sizes["t"] == 20_001 and run.N[-1] == run.I[-1] == 0 < run.I[1000]


def test_a_large_model_compiles_in_another_process(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIPHASE_CACHE_DIR", str(tmp_path))
    source = "def kernel(a, b, c, d, e, f, g):\n" + "    b[0] = 2.0\n" * 2600
    assert store.compile_kernel(source).cache_hits == 1
