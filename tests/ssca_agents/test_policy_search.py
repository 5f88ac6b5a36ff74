"""The search of one slot, against exact answers."""

import itertools

import cvxpy as cp
import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from ssca_agents import PolicySSCA
from ssca_agents.baselines import WMMSE
from ssca_gym import Network, Rayleigh


@pytest.mark.parametrize("links", [4, 10, 20])
def test_reaches_the_published_optima(public_traces, links):
    with h5py.File(public_traces / "chan.h5") as file:
        channels = file["channels"][:, :links, :links]
    with h5py.File(public_traces / "chan_optima.h5") as file:
        optima = file[f"mmp/raw_results/{links}"]["Objective Value"]
    network = Network(1.0, 0.01, links=links)
    agent = PolicySSCA(network).learn(Rayleigh(np.ones((links, links))).sample(1000, 0))
    assert network.rates(channels, agent.act(channels)).sum(axis=1).mean() / np.log(2) > 0.99 * optima.mean()


def test_two_links_get_the_best_on_off_pattern():
    # For two links of equal weight it is the optimum (Gjendemsjø et al., 2008).
    network, gains = Network(1.0, 1.0, links=2), 10 ** np.random.default_rng(0).uniform(-1, 4, (2000, 2, 2))
    best = np.max([network.rates(gains, power).sum(axis=1) for power in ([1, 0], [0, 1], [1, 1])], axis=0)
    np.testing.assert_allclose(
        network.rates(gains, PolicySSCA(network).act(gains)).sum(axis=1), best, rtol=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [
        {"weights": [3, 1, 0.5]},
        {"curve": "cqi"},
        {"curve": {"kind": "shannon", "max_rate": 2}},
        {
            "requirements": [
                {"kind": "budget", "limit": 1.2},
                {"kind": "budget", "limit": 0.5, "transmitters": [0, 1]},
            ]
        },
        {"serving": [0, 0, 1, 2, 2]},
    ],
)
def test_is_as_good_as_a_grid(options):
    network, rng = Network([1.0] * 3, 1.0, **options), np.random.default_rng(0)
    means = np.where(np.arange(3) == network.serving[:, None], 100.0, 8.0)
    gains, problem = means * rng.exponential(size=(40, *means.shape)), network.problem
    grid = np.array(list(itertools.product([0, 0.01, 0.03, 0.1, 0.25, 0.5, 0.7, 1], repeat=3)))
    grid = grid[problem.excess(np.hstack([np.ones((len(grid), network.links)), grid])).max(axis=1) <= 0]
    best = np.max([network.rates(gains, power) @ network.weights for power in grid], axis=0)
    assert (
        np.mean(network.rates(gains, PolicySSCA(network).act(gains)) @ network.weights) > 0.99 * best.mean()
    )


def test_water_fills_over_subbands():
    network = Network([4.0], 1.0, subbands=5)
    for gains in np.random.default_rng(0).exponential([2, 1, 0.5, 0.2, 1], (5, 5)):
        power = cp.Variable(5, nonneg=True)
        cp.Problem(cp.Maximize(cp.sum(cp.log1p(cp.multiply(gains, power)))), [cp.sum(power) <= 4]).solve()
        np.testing.assert_allclose(
            PolicySSCA(network).act(gains[:, None, None])[:, 0], power.value, atol=2e-3
        )


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["instant", "delayed"]))
def test_budgets_hold_in_every_decision(seed, subbands, csi):
    rng = np.random.default_rng(seed)
    limits, total, part = 10 ** rng.uniform(-2, 2, 3), *10 ** rng.uniform(-2, 2, 2)
    budgets = [{"kind": "budget", "limit": total}, {"kind": "budget", "limit": part, "transmitters": [0, 2]}]
    network = Network(limits, 1.0, 0.1, requirements=budgets, subbands=subbands, serving=[0, 1, 2, 2])
    shape = (100, *network.sample_shape)
    samples = 10 ** rng.uniform(-8, 8, shape) * (rng.random(shape) < 0.8)
    power = PolicySSCA(network, csi=csi).learn(samples).act(samples).reshape(100, subbands, 3)
    spent = power.sum(axis=1)
    assert power.min() >= 0 and np.all(spent <= limits)
    assert spent.sum(axis=1).max() <= total and spent[:, [0, 2]].sum(axis=1).max() <= part


def test_powers_that_must_fall_together_reach_their_optimum():
    # Where interference far exceeds the noise, one power at a time creeps along a ridge.
    network, rng = Network([1.0] * 3, 1.0, weights=[1.3, 1, 1]), np.random.default_rng(0)
    gains = (120 + np.diag([5e3, 3e4, 5e4])) * rng.lognormal(0, 0.3, (30, 3, 3))

    def loss(logarithms, slot):
        return -network.rates(slot, np.exp(logarithms)) @ network.weights

    best = [-minimize(loss, np.zeros(3), (slot,), bounds=[(-30, 0)] * 3).fun for slot in gains]
    found = network.rates(gains, PolicySSCA(network).act(gains)) @ network.weights
    assert found.mean() > np.mean(best) - 0.005


@pytest.mark.parametrize("curve", [None, {"kind": "shannon", "max_rate": 5}])
@pytest.mark.parametrize("seed", range(3))
def test_a_dense_network_gets_at_least_wmmses_rate(curve, seed):
    """Sixty links whose gains span ten decades, so that the best powers do too."""
    rng = np.random.default_rng(seed)
    senders = rng.uniform(0, 1, (12, 2))[rng.integers(12, size=60)]
    receivers = senders + rng.normal(0, 0.1, (60, 2))
    mean_gains = (0.01 + np.linalg.norm(receivers[:, None] - senders, axis=2)) ** -4.0
    network, gains = Network(1e6, 1, links=60, curve=curve), Rayleigh(mean_gains).sample(20, seed)
    ours, theirs = PolicySSCA(network), WMMSE(network.replace(curve=None))
    assert network.rates(gains, ours.act(gains)).sum() >= network.rates(gains, theirs.act(gains)).sum()
