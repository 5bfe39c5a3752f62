import math

import networkx as nx
import numpy as np
import pytest
from epiphase import compute
from epiphase.compute.analyses.reproduction.next_generation import reproduction_values
from epiphase.compute.analyses.reproduction.number import bare_number
from epiphase.models import ModelError, catalog, load_model, parse_model
from epiphase.models.formulas.parser import parse_expression
from scipy.optimize import brentq
from support import make_model

REINFECTION = """
kind = "flow"
infected = ["E", "I"]
infections = { E = "contacts*S*I/N" }
states = { S = 13250, E = 10500, I = 1000, T = 250 }
definitions = { N = "S + E + I + T" }
[parameters]
R0 = 0.9
p = 0.4
births = 417
mu = 0.016
d = 0.1
sigma = 0.9
k = 0.005
r = 2
contacts = "R0*(mu + r + d)*(mu + k)/k"
[equations]
S = "births - contacts*S*I/N - mu*S"
E = "contacts*S*I/N + sigma*contacts*T*I/N - p*contacts*E*I/N - (mu + k)*E"
I = "k*E + p*contacts*E*I/N - (mu + r + d)*I"
T = "r*I - sigma*contacts*T*I/N - mu*T"
"""
CAMPAIGNS = """
kind = "flow"
infected = ["I"]
parameters = { beta = 1800, gamma = 100, mu = 0.02, p = 0.5, T = 2 }
states = { S = 0.05, I = 1e-4 }
equations = { S = "mu*(1 - S) - beta*S*I", I = "beta*S*I - (gamma + mu)*I" }
events = { campaign = { every = "T", set = { S = "(1 - p)*S" } } }
"""
CLOSED = """
kind = "flow"
infected = ["I"]
parameters = { beta = 5e-10, gamma = 0.2, nu = 0, wane = 0 }
states = { S = 999e6, I = 1e6, R = 0 }
[transitions]
infection = { from = "S", to = "I", rate = "beta*S*I" }
recovery = { from = "I", to = "R", rate = "gamma*I" }
vaccination = { from = "S", to = "R", rate = "nu*S" }
waning = { from = "R", to = "S", rate = "wane*R" }
"""


def formula_at(model, number, **values):
    return float(model.with_params(**values).evaluate(parse_expression(number.formula), number.disease_free))


def test_the_periodic_number_is_not_the_averaged_one():
    model = load_model("seirs-seasonal")
    number = compute.reproduction_number(model)
    assert number.value == pytest.approx(2.685376, abs=5e-7)
    assert number.formula is None and number.direction == "forward"
    assert number.sensitivities["beta0"] == pytest.approx(1, abs=1e-6)
    assert bare_number(model.with_params(beta1=0)).value == pytest.approx(2.698920, abs=5e-7)
    assert bare_number(model.with_params(beta1=1, omega="2*pi")).value == pytest.approx(2.202545, abs=5e-7)


def test_a_map_has_its_formula_and_sensitivities():
    model = load_model("siv-treatment").with_params(beta=0.61)
    number = compute.reproduction_number(model)
    assert number.value == pytest.approx(1.22, rel=1e-12)
    assert number.disease_free == pytest.approx({"I": 0, "V": 0.5})
    assert formula_at(model, number, alpha=0.3, delta=0.1, r1=0.25) == pytest.approx(0.61 * 0.9 * 0.75 / 0.35)
    expected = {"beta": 1, "alpha": 0.5, "delta": -0.75, "r1": -0.5, "r2": -0.5, "I0": 0}
    assert number.sensitivities == pytest.approx(expected, abs=1e-7)
    assert number.threshold == ("beta", pytest.approx(0.5)) and not number.notes


def test_reinfection_turns_the_bifurcation_backward():
    model = parse_model(REINFECTION)
    number = compute.reproduction_number(model)
    assert number.value == pytest.approx(0.9, rel=1e-12)
    assert number.disease_free == pytest.approx({"S": 417 / 0.016, "E": 0, "I": 0, "T": 0})
    assert number.sensitivities["R0"] == pytest.approx(1) and number.sensitivities["mu"] == 0
    assert number.direction == "backward" and number.threshold == ("R0", pytest.approx(1))
    assert compute.reproduction_number(model.with_params(p=0.1)).direction == "forward"


def test_the_direction_changes_where_the_closed_form_says():
    """With a leaky vaccine it is backward if σ(1 − σ)γφ > (θ + σφ)² (Kribs-Zaleta and Velasco-Hernández, 2000)."""
    model = load_model("classic-backward").with_params(sigma=0.2, phi=0.1, theta=0.01)
    edge = (0.01 + 0.02) ** 2 / (0.2 * 0.8 * 0.1)
    assert compute.reproduction_number(model.with_params(gamma=1.02 * edge)).direction == "backward"
    assert compute.reproduction_number(model.with_params(gamma=0.98 * edge)).direction == "forward"


def test_pulse_vaccination_has_its_thresholds_at_one():
    model = parse_model(CAMPAIGNS)
    share = brentq(lambda p: bare_number(model.with_params(p=p)).value - 1, 0.3, 0.7, xtol=1e-10)
    interval = brentq(lambda T: bare_number(model.with_params(T=T)).value - 1, 1, 3, xtol=1e-10)
    assert (share, interval) == pytest.approx((0.50824206, 1.95694451), abs=1e-8)
    number = bare_number(model)
    decay = math.exp(-0.04)
    assert number.disease_free["S"] == pytest.approx(0.5 * (1 - decay) / (1 - 0.5 * decay), rel=1e-9)
    assert "beta*S*I in I" in number.notes[0]


def test_the_disease_free_cycle_loses_its_stability_at_one():
    model = parse_model(CAMPAIGNS)
    for share, grows in ((0.5082, True), (0.5083, False)):
        changed = model.with_params(p=share)
        number = bare_number(changed)
        run = compute.trajectory(changed, {**number.disease_free, "I": 1e-40}, duration=2)
        assert (run.I[-1] > 1e-40) == (number.value > 1) == grows


def test_a_forced_map_crosses_one_with_its_growth_factor():
    model = load_model("sis-constant")
    value = bare_number(model).value
    factor = (0.8 * 2 / value + 0.45 * 0.5) * (0.6 * 2 / value + 0.35 * 0.5)
    assert factor == pytest.approx(1, rel=1e-9)


def test_the_start_chooses_among_many_disease_free_states_and_says_so():
    model = parse_model(CLOSED)
    number = compute.reproduction_number(model)
    assert number.value == pytest.approx(2.5) and number.disease_free["S"] == pytest.approx(1e9)
    assert "not unique" in number.notes[0] and number.direction is None
    assert bare_number(model.with_start(S=599e6, R=400e6)).value == pytest.approx(1.5)
    turning_over = model.with_params(nu=1e-4, wane=3e-4)
    number = compute.reproduction_number(turning_over)
    assert number.value == pytest.approx(2.5 * 0.75) and number.direction == "forward"
    assert formula_at(turning_over, number, nu=3e-4) == pytest.approx(2.5 * 0.5)
    assert "At the start itself" in number.notes[1] and "2.5" in number.notes[1]


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_unit_of_time_does_not_matter(unit):
    model = parse_model(CAMPAIGNS)
    scaled = model.with_params(beta=1800 * unit, gamma=100 * unit, mu=0.02 * unit, T=2 / unit)
    assert bare_number(scaled).value == pytest.approx(bare_number(model).value, rel=1e-9)


def test_many_cells_at_once_leave_out_those_beyond_the_limits():
    rates = np.array([[1.5, 2.0], [3.5, -1.0]])
    values = reproduction_values(load_model("sir-logistic"), {"r": rates})
    expected = np.where(rates > 0, 3 * (rates - 1) / (0.5 * (2 * rates - 1)), np.nan)
    np.testing.assert_allclose(values, expected, rtol=1e-10)


@pytest.mark.parametrize("name", [name for name in catalog() if load_model(name).infected])
def test_every_shipped_model_with_infected_states_has_one(name):
    model = load_model(name)
    number = bare_number(model)
    assert number.value == 0 if name == "classic-waves" else 0 < number.value < math.inf
    assert all(number.disease_free[state] == 0 for state in model.infected)


def test_waning_immunity_is_not_taken_for_a_dying_population():
    equations = {"I": "3*(1 - I - R)*I - I", "R": "I - R"}
    top = 'infected = ["I"]\ninfections = { I = "3*(1 - I - R)*I" }'
    number = bare_number(make_model("flow", {"I": 0.1, "R": 0.3}, equations, top=top))
    assert (number.value, number.disease_free["R"]) == (pytest.approx(3), 0)
    assert not number.notes
    equations = {"S": "-3*S*I - S", "I": "3*S*I - I"}
    assert "dies out" in bare_number(make_model("flow", {"S": 1, "I": 0.1}, equations, top='infected = ["I"]')).notes[0]


MIXING = load_model("siv-network").text.replace('"(1 - zeta)*', '"(1 - zeta + I_mean)*')


def test_on_a_network_the_largest_eigenvalue_of_the_graph_counts():
    regular = compute.reproduction_number(load_model("siv-network"))
    assert (regular.value, regular.direction) == (pytest.approx(2 * 0.66), "forward")
    assert bare_number(parse_model(MIXING)).value == pytest.approx(2 * 1.66)

    hubs = load_model("siv-network").with_network(graph="barabasi-albert", size=200)
    largest = np.linalg.eigvalsh(nx.to_numpy_array(nx.barabasi_albert_graph(200, 4, seed=1)))[-1]
    number = compute.reproduction_number(hubs)
    assert (number.value, number.direction) == (pytest.approx(2 * 0.66 * largest / 8), None)
    for share in (0.97, 1.03):
        few = compute.trajectory(hubs.with_params(beta=share * number.threshold[1]), {"I": 1e-9}, 300)["I"].values
        assert (few[-1] > few[-2]) == (share > 1)


def test_the_chance_of_escape_is_taken_for_a_new_infection():
    chain = 'kind = "map"\ninfected = ["I"]\nparameters = { p = 0.002 }\nstates = { S = 999, I = 1, R = 0 }\n'
    for escape, number in [("(1 - p)^I", -1000 * math.log(0.998)), ("exp(-p*I)", 2)]:
        equations = f'equations = {{ S = "S*{escape}", I = "S*(1 - {escape})", R = "R + I" }}'
        assert bare_number(parse_model(chain + equations)).value == pytest.approx(number)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (load_model("influenza"), "infected = "),
        (parse_model(MIXING).with_network(graph="erdos-renyi"), "mean-field"),
        (load_model("seirs-seasonal").with_params(iota=1e-5), "imported cases"),
        (parse_model(CAMPAIGNS.replace("beta*S*I - (gamma + mu)*I", "I*(beta*S - gamma) - mu*I")), r"\[infections\]"),
    ],
)
def test_a_model_without_one_is_told_why(model, words):
    with pytest.raises(ModelError, match=words):
        compute.reproduction_number(model)


def test_an_infection_that_never_ends_has_an_infinite_number():
    number = compute.reproduction_number(parse_model(CLOSED).with_params(gamma=0))
    assert number.value == math.inf and "infinite" in number.notes[-1]
