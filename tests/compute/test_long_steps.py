import numpy as np
import pytest
import reference
from epiphase.compute.analyses.accuracy import checked_system
from epiphase.compute.analyses.long_steps import with_long_steps, with_steps_for
from epiphase.compute.dynamics.orbits import Orbits
from epiphase.compute.kernels.program import Program
from epiphase.models import load_model, parse_model
from scipy.integrate import solve_ivp
from support import make_model

SEIRS = load_model("seirs-seasonal")
STARTS = {"i": np.array([1e-3, 0.02, 0.09]), "e": np.array([0.0, 0.05, 0.01])}
PERIODS = 12


def by_scipy(start, parameters):
    def rates(t, state):
        return reference.seirs_seasonal(state, t, **parameters)

    end = PERIODS * 2 * np.pi / parameters["omega"]
    return solve_ivp(rates, (0, end), start, "DOP853", rtol=1e-13, atol=1e-300, first_step=1e-5).y[:, -1]


def test_long_steps_are_nearer_the_true_orbit_than_the_given_step_is():
    given = checked_system(SEIRS)
    leaping = with_long_steps(given)
    exact = np.array([by_scipy(start, SEIRS.params) for start in Orbits.start(given, STARTS).state])
    errors = [np.abs(Orbits.start(each, STARTS).advance(PERIODS).state / exact - 1).max() for each in (leaping, given)]
    assert leaping.leap >= 8 and errors[0] < errors[1] / 2 and 1e-8 < errors[1] < 1e-3


def test_a_precise_orbit_keeps_the_given_step_and_no_orbit_depends_on_its_batch():
    varied = {"omega": np.pi * np.array([3.0, 3.1, 5.0])}
    given = checked_system(SEIRS, varied)
    leaping = with_long_steps(given)
    cells = np.arange(3)
    precise = Orbits.start(leaping, STARTS, cells).precisely().advance(3)
    np.testing.assert_array_equal(precise.state, Orbits.start(given, STARTS, cells).advance(3).state)
    together = Orbits.start(leaping, STARTS, cells).advance(3)
    alone = Orbits.start(leaping, STARTS, cells)[np.array([1])].advance(1).advance(2)
    np.testing.assert_array_equal(alone.state[0], together.state[1])
    assert not np.array_equal(together.state, precise.state)
    np.testing.assert_allclose(together.time, 3 * 2 * np.pi / varied["omega"])


def test_a_tangent_vector_follows_the_long_steps():
    orbits = Orbits.start(with_long_steps(checked_system(SEIRS)), STARTS).advance(PERIODS)
    change = 1e-6 * orbits.state[:, None]
    carried = orbits.with_tangents(change, renormalise=False).advance(2)
    above, below = (orbits.multiplied(np.full((3, 3), 1 + sign * 1e-6)).advance(2).state for sign in (1, -1))
    np.testing.assert_allclose(carried.tangent[:, 0], (above - below) / 2, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        SEIRS.with_step(0.004),  # its own error is part of the model
        SEIRS.with_params(alpha=400, beta0=600, gamma=250),  # long steps would be unstable
        load_model("sis-periodic"),
    ],
    ids=["coarse", "fast", "map"],
)
def test_long_steps_are_not_taken_where_they_would_change_a_result(model):
    assert with_long_steps(checked_system(model)).leap == 1


def test_a_kink_in_a_state_rules_long_steps_out_and_one_in_time_does_not():
    def is_smooth(recovery):
        return Program(parse_model(SEIRS.text.replace('rate = "gamma*i"', f'rate = "{recovery}"'))).is_smooth

    assert is_smooth("gamma*i*max(1, 2*cos(omega*t))") and not is_smooth("gamma*min(i, 0.5)")


def test_mild_starts_get_shorter_steps_which_are_still_nearer_the_true_orbit():
    """The given step errs most in a first large outbreak, and starts near the endemic level have none."""
    given = checked_system(SEIRS)
    leaping = with_long_steps(given)
    mild = {"s": np.linspace(0.3, 0.42, 5), "i": np.linspace(0.003, 0.001, 5), "e": np.full(5, 0.002)}
    careful = with_steps_for(Orbits.start(leaping, mild))
    exact = np.array([by_scipy(start, SEIRS.params) for start in Orbits.start(given, mild).state])

    def typical_error(system):
        return np.median(np.abs(Orbits.start(system, mild).advance(PERIODS).state / exact - 1).max(axis=1))

    assert 1 < careful.leap < leaping.leap
    assert typical_error(careful) < typical_error(given) < typical_error(leaping)


def test_a_few_violent_orbits_shorten_the_steps_that_would_suit_the_typical_one():
    """A host with seasonal births and a lethal disease, in days. Basin boundaries lie where the crashes are deepest."""
    equations = {
        "S": "(0.004 + 0.0032*sin(2*pi*t/365) - 2e-7*(S + I) - 2e-5*I)*S",
        "I": "(2e-5*S - 0.044 - 2e-7*(S + I))*I",
    }
    given = checked_system(make_model("flow", {"S": 2500, "I": 50}, equations, top="forcing_period = 365\nstep = 1"))
    shares = (np.arange(8) + 0.5) / 8
    starts = {"S": np.tile(6000 * shares, 8), "I": np.repeat(4000 * shares, 8)}

    def rates_of_logs(t, logs):
        hosts, cases = np.exp(logs.reshape(2, -1))
        crowding = 2e-7 * (hosts + cases)
        growth = 0.004 + 0.0032 * np.sin(2 * np.pi * t / 365) - crowding - 2e-5 * cases
        return np.concatenate([growth, 2e-5 * hosts - 0.044 - crowding])

    logs = np.log(np.concatenate([starts["S"], starts["I"]]))
    exact = solve_ivp(rates_of_logs, (0, 365 * PERIODS), logs, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]

    def mean_error(system):
        return np.abs(np.log(Orbits.start(system, starts).advance(PERIODS).state.T.ravel()) - exact).mean()

    leaping = with_steps_for(Orbits.start(with_long_steps(given), starts))
    assert leaping.leap > 1 and mean_error(leaping) < mean_error(given) < 1e-3
