"""The SEIRS paper's results against SciPy's integrators."""

import numpy as np
import pytest
from catalog.plain import Sample
from epiphase import compute
from epiphase.models import load_model
from scipy.integrate import solve_ivp
from scipy.linalg import expm

MODEL = load_model("seirs-seasonal")
RANGES = {
    "beta0": (20, 400),
    "beta1": (0, 1),
    "omega": (1, 19),
    "alpha": (5, 300),
    "gamma": (50, 250),
    "delta": (0, 1),
    "eta": (0.001, 0.1),
}


def field(q, s, e, i):
    """Eq. 1 without seasons, in shares of a constant population."""
    recovered = 1 - s - e - i
    return np.array(
        [
            q.eta + q.delta * recovered - (q.beta0 * i + q.eta) * s,
            q.beta0 * s * i - (q.alpha + q.eta) * e,
            q.alpha * e - (q.gamma + q.eta) * i,
        ]
    )


def infection_matrix(q, beta):
    return np.moveaxis(np.array([[-q.alpha - q.eta, beta], [q.alpha, -q.gamma - q.eta]]), -1, 0)


def floquet_multiplier(q, pieces=100):
    """How a few cases among susceptible people grow over one forcing period, with beta held steady in each piece."""
    product = np.eye(2)
    for phase in (np.arange(pieces) + 0.5) / pieces:
        rates = infection_matrix(q, q.beta0 * (1 + q.beta1 * np.cos(2 * np.pi * phase)))
        product = expm(rates * (2 * np.pi / q.omega / pieces)[:, None, None]) @ product
    return np.abs(np.linalg.eigvals(product)).max(axis=1)


@pytest.fixture(scope="module")
def draws():
    return Sample.draw(MODEL, 5000, **RANGES)


@pytest.mark.parametrize(("name", "swing"), [("R0", 0), ("R0_low", -1), ("R0_high", 1)])
def test_each_reproduction_number_is_a_threshold_of_its_season(draws, name, swing):
    grows = np.linalg.eigvals(infection_matrix(draws, draws.beta0 * (1 + swing * draws.beta1))).real.max(axis=1) > 0
    assert (grows == (getattr(draws, name) > 1)).all()
    np.testing.assert_allclose(draws.beta0 / draws.beta0_c, draws.R0)


@pytest.mark.parametrize(
    ("condition", "grows"), [("never_spreads", False), ("dies_out", False), ("always_spreads", True)]
)
def test_the_seasons_together_do_what_the_condition_says(draws, condition, grows):
    assert ((floquet_multiplier(draws.where(condition, most=100)) > 1) == grows).all()


def test_the_endemic_point_is_a_stable_equilibrium(draws):
    q = draws.where("endemic")
    point = np.array([q.s_e, q.e_e, q.i_e])
    np.testing.assert_allclose(field(q, *point), 0, atol=1e-12)
    jacobian = [
        (field(q, *(point + shift[:, None])) - field(q, *(point - shift[:, None]))) / 2e-6 for shift in 1e-6 * np.eye(3)
    ]
    assert (np.linalg.eigvals(np.transpose(jacobian)).real < 0).all()
    assert (point > 0).all()


def test_r0_above_zero_is_not_enough_for_the_endemic_point():
    model = MODEL.with_params(beta0=50, beta1=0)
    values = model.theory.values(model)
    assert model.theory.holds("endemic_as_printed", values) and not model.theory.holds("endemic", values)
    assert [values["R0"], 1 / values["R0"]] == pytest.approx([0.4998, 2.0008], abs=5e-5)
    end = solve_ivp(
        lambda _, z: field(Sample(**model.params), *z), (0, 80), [0.9, 0.05, 0.05], "LSODA", rtol=1e-9, atol=1e-13
    )
    np.testing.assert_allclose(end.y[:, -1], [1, 0, 0], atol=1e-8)


def test_the_deepest_trough_at_p2_belongs_to_the_transient():
    def in_logarithms(t, z):
        s, e, i = z[0], np.exp(z[1]), np.exp(z[2])
        beta = 270 * (1 + 0.28 * np.cos(2 * np.pi * t))
        return [0.27 * (1 - s) - beta * s * i - 0.25 * (e + i), beta * s * i / e - 100.02, 100 * e / i - 100.02]

    times = np.arange(45_001) / 1000
    start = [0.399, np.log(0.001), np.log(0.6)]
    expected = np.exp(solve_ivp(in_logarithms, (0, 45), start, "LSODA", times, rtol=1e-10, atol=1e-12).y[2])
    found = compute.trajectory(MODEL.with_params(beta1=0.28, omega="2*pi"), {"e": 0.001, "i": 0.6}, 45).i.values
    for series in (expected, found):
        assert series[:3000].min() == pytest.approx(3.9e-24, abs=5e-26)
        assert series[-3000:].min() == pytest.approx(2.1e-13, abs=5e-15)
    assert expected[-3000:].mean() == pytest.approx(0.001647, abs=5e-7)
