import networkx as nx
import numpy as np
import pytest
from epiphase import compute
from epiphase.models import ModelError, load_model

GRAPHS = {
    "ring": lambda: nx.watts_strogatz_graph(61, 4, 0),
    "regular": lambda: nx.random_regular_graph(4, 61, seed=3),
    "erdos-renyi": lambda: nx.fast_gnp_random_graph(61, 4 / 60, seed=3),
    "barabasi-albert": lambda: nx.barabasi_albert_graph(61, 2, seed=3),
}


@pytest.mark.parametrize("graph", GRAPHS)
def test_each_individual_follows_the_paper(graph):
    contacts = nx.to_numpy_array(GRAPHS[graph](), nodelist=range(61))
    I, V, means = np.full(61, 0.05), np.full(61, 0.3), []
    for _ in range(16):
        means.append((I.mean(), V.mean()))
        escape, S = np.prod(1 - contacts * 1.2 / 4 * I, axis=1), 1 - I - V
        staying = 0.8 * I if I.mean() <= 0.2 else 0.8 * 0.2 + 0.9 * (I - 0.2)
        I, V = (1 - escape) * 0.8 * S + staying, 0.2 * S + 0.8 * V
    model = load_model("siv-network").with_network(graph=graph, size=61, degree=4, seed=3).with_params(beta=1.2)
    np.testing.assert_allclose(compute.trajectory(model, duration=15)[["I", "V"]].to_array().T, means, rtol=1e-11)
    assert means[0][0] < 0.2 < means[-1][0]


def test_a_uniform_start_on_a_regular_graph_is_the_neighbour_map_even_at_100_000():
    network = load_model("siv-network").with_network(graph="ring", size=100_000, degree=6)
    single = load_model("siv-neighbours").with_params(**network.params, k=6)
    runs = [compute.trajectory(model, {"I": 0.05, "V": 0.3}, 30) for model in (network, single)]
    np.testing.assert_allclose(runs[0].I, runs[1].I, rtol=1e-9)


def test_a_network_has_hysteresis():
    loop = compute.hysteresis(load_model("siv-network").with_network(size=50), ("beta", 0.55, 0.75), "I", 81, keep=2)
    up, down = loop.jump.values
    # At the capacity I = 0.2 the equilibrium has S = 0.4, so (1 − (1 − 0.2·beta/8)^8)·0.8·0.4 = 0.2·0.2.
    assert up == pytest.approx(40 * (1 - 0.875 ** (1 / 8)), abs=0.004) and 0.6 < down < up - 0.01


@pytest.mark.parametrize(
    "settings", [{"graph": "rnig"}, {"size": 5, "degree": 6}, {"graph": "ring", "degree": 3}, {"sise": 4}]
)
def test_bad_graphs(settings):
    with pytest.raises(ModelError):
        load_model("siv-network").with_network(**settings)
