import json
import math

import numpy as np
import pytest
import reference
from epiphase import compute
from epiphase.models import load_model
from reference import P1, P2, SIS_EXTINCTION, SLOW_SEASONS
from support import make_model


@pytest.mark.parametrize(
    ("name", "parameters", "start", "duration", "expected", "tolerance"),
    [
        ("influenza", {}, (0, 0), 100_000, -0.4938, 1e-4),
        ("influenza", {}, (0.05, 0.05), 100_000, 0.076, 0.002),
        ("sir-logistic", {"r": 4}, (0.5001, 0.1), 400_000, 0.118, 0.003),
        (
            "siv-treatment",
            {"alpha": 0.5, "delta": 0.03, "r1": 0.75, "r2": 0.15, "I0": 0.02, "beta": 3.5},
            (0.1, 0.1),
            200_000,
            0.186,
            0.003,
        ),
        ("sis-periodic", {}, (1, 0.1), 200_000, 0.052, 0.002),
        ("seirs-seasonal", P1, (0.99, 0.001, 0.009), 5000, 0.78, 0.04),
        ("seirs-seasonal", P1, (0.998, 0.001, 0.001), 900, -0.12, 0.005),
        ("seirs-seasonal", P2, (0.998, 0.001, 0.001), 5000, 0.35, 0.03),
        ("seirs-seasonal", P2, (0.399, 0.001, 0.6), 900, -0.34, 0.005),
        ("seirs-seasonal", SLOW_SEASONS, (0.999, 0, 0.001), 2000, -0.2, 0.01),
    ],
)
def test_the_papers_exponents(name, parameters, start, duration, expected, tolerance):
    model = load_model(name).with_params(**parameters)
    spectrum = compute.lyapunov(model, dict(zip(model.states, start, strict=True)), 1000, duration)
    assert spectrum.status == "ok" and len(spectrum.exponents) == len(model.states)
    assert float(spectrum.exponents[0]) == pytest.approx(expected, abs=tolerance)


def test_classics():
    assert float(compute.lyapunov(reference.logistic_map()).exponents[0]) == pytest.approx(math.log(2), abs=2e-3)
    henon = compute.lyapunov(reference.henon(), duration=500_000)
    assert henon.exponents.values == pytest.approx([0.4192, -1.6232], abs=3e-3)
    assert float(henon.exponents.sum()) == pytest.approx(math.log(0.3), abs=1e-10) and 1e-5 < henon.errors[0] < 2e-3
    lorenz = compute.lyapunov(reference.lorenz(), transient=50, duration=10_000).exponents
    assert lorenz.values == pytest.approx([0.9056, 0, -14.5723], abs=0.01)
    assert float(lorenz.sum()) == pytest.approx(-41 / 3, abs=1e-3)


def test_twelve_states():
    rates = np.arange(1, 13) / 4
    equations = {f"x{k}": f"{f'x{k - 1}' if k else 1} - {rate}*x{k}" for k, rate in enumerate(rates)}
    model = make_model("flow", dict.fromkeys(equations, (0.5, 0, 20)), equations, top="step = 0.02")
    assert compute.lyapunov(model, transient=100, duration=200).exponents.values == pytest.approx(-rates, abs=1e-5)
    (only,) = compute.attractors(model)
    assert only.kind == "fixed" and list(only.mean.values()) == pytest.approx(1 / np.cumprod(rates))
    assert compute.basins(model, ("x3", 0, 5), ("x11", 0, 5), (6, 6)).shares == {0: 1}


def test_a_dying_population_has_its_rate_of_decay():
    model = load_model("sis-periodic").with_params(**SIS_EXTINCTION)
    sizes = reference.iterate(reference.sis_periodic, (1, 0.1), 2000, **model.params)[:, 0]
    spectrum = compute.lyapunov(model, transient=1000, duration=100_000)
    assert spectrum.status == "ok" and float(spectrum.exponents[0]) == pytest.approx(
        math.log(sizes[2000] / sizes[1000]) / 1000
    )


def test_results_record_what_made_them():
    model = load_model("influenza").with_params(r0=1.3)
    attrs = compute.lyapunov(model, {"x": 0}, 10, 20).attrs
    assert (
        attrs["model"] == "influenza"
        and attrs["model_text"] == model.text
        and attrs["version"]
        and attrs["format"] == 1
    )
    assert json.loads(attrs["parameters"])["r0"] == 1.3
    assert json.loads(attrs["settings"]) == {"start": {"x": 0, "y": 0.05}, "transient": 10, "duration": 20}
