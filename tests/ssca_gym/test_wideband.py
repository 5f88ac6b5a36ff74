"""One codeword over all subbands, against its definition, finite differences and a search of all powers."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import approx_fprime

from ssca_agents import SSCA, PolicySSCA
from ssca_gym import Network, Rayleigh
from ssca_gym.curves import CqiTable

SERVING, RNG = np.array([1, 0, 0, 2]), np.random.default_rng(0)
MEANS = RNG.exponential(0.2, (4, 3)) + np.eye(3)[SERVING]
SAMPLES, POWER = RNG.exponential(MEANS, (20, 2, 4, 3)), RNG.uniform(0.1, 1, (2, 3))
NETWORK = Network(2.0, 0.1, serving=SERVING, subbands=2, sharing="wideband")


def test_the_rate_is_that_of_an_mmse_equaliser_on_a_signal_spread_over_the_subbands():
    received = SAMPLES[0] * POWER[:, None]
    own = received[:, range(4), SERVING]
    spread, rates = np.fft.fft(np.eye(2), norm="ortho"), []
    for sinr in (own / (0.1 + received.sum(axis=2) - own)).T:
        channel = np.sqrt(sinr)[:, None] * spread
        rates.append(-np.log(np.linalg.inv(np.eye(2) + channel.conj().T @ channel)[0, 0].real))
    np.testing.assert_allclose(NETWORK.rates(SAMPLES[0], POWER), np.array(rates) / [1, 2, 2, 1])
    assert pickle.loads(pickle.dumps(NETWORK)) == Network(**NETWORK.to_dict()) == NETWORK


@pytest.mark.parametrize("constraints", ["coupled", "decoupled"])
def test_slopes_are_those_of_the_measured_means(constraints):
    problem = NETWORK.replace(constraints=constraints).problem
    means, slopes = problem.means_and_slopes(SAMPLES, problem.decision(POWER))

    def measured(power):
        return problem.measure(SAMPLES, power.reshape(2, 3)).mean(axis=0)

    np.testing.assert_allclose(means, measured(POWER.ravel()))
    np.testing.assert_allclose(slopes, approx_fprime(POWER.ravel(), measured, 1e-7), atol=1e-5)


def test_an_outage_goes_by_the_effective_sinr():
    network = NETWORK.replace(requirements=[{"kind": "outage", "sinr_db": 3, "probability": 0.1}])
    below = network.rates(SAMPLES, POWER) / network.equal_shares[0] < np.log1p(10**0.3)
    problem = network.problem
    assert 0 < below.mean() < 1
    np.testing.assert_array_equal(problem.measure(SAMPLES, POWER)[:, 4:8], below)
    learnt = problem.means_and_slopes(SAMPLES, problem.decision(POWER))[0]
    np.testing.assert_allclose(learnt[4:8], below.mean(axis=0), atol=0.01)


def test_the_environment_and_the_channel_do_not_fall_back_on_a_mean_over_subbands():
    channel = Rayleigh(MEANS)
    assert channel.fit(NETWORK).ergodic_means(NETWORK, POWER) is None
    env = gym.make("ssca_gym/PowerControl-v0", network=NETWORK, channel=channel)
    env.reset(seed=0)
    info = env.step(np.zeros(env.action_space.shape, np.float32))[4]
    np.testing.assert_allclose(info["rates"], NETWORK.rates(info["gains"], info["power"]))


def test_ssca_splits_the_power_over_unequal_subbands_as_a_search_does():
    network = Network(1.0, 0.1, links=1, subbands=2, sharing="wideband")
    samples = Rayleigh([[[10.0]], [[0.2]]]).sample(4000, seed=0)
    rates = [network.rates(samples, [[part], [1 - part]]).mean() for part in np.linspace(0, 1, 101)]
    learnt = network.rates(samples, SSCA(network).learn(samples).act()).mean()
    assert learnt >= 0.999 * max(rates) > 1.02 * rates[50]


def test_one_start_on_many_subbands_starves_nobody():
    options = {"serving": SERVING, "objective": "proportional_fair", "curve": CqiTable()}
    network = Network(2.0, 0.01, subbands=12, sharing="wideband", **options)
    samples = Rayleigh(MEANS, subbands=12).sample(500, seed=0)
    learnt = network.rates(samples, SSCA(network, starts=1).learn(samples).act()).mean(axis=0)
    assert np.log(learnt / network.rates(samples, np.full((12, 3), 2 / 12)).mean(axis=0)).mean() >= 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"subbands": 1}, "Give subbands"),
        ({"traffic": {"kind": "poisson", "rate": 0.1}}, "Traffic needs"),
        (
            {"direction": "uplink", "subbands": 1, "max_power": 1.0, "noise": 0.1},
            "Leave subbands and sharing",
        ),
    ],
)
def test_what_does_not_go_with_it_is_refused(change, words):
    with pytest.raises(ValueError, match=words):
        NETWORK.replace(**change)


def test_shares_and_policies_are_refused():
    with pytest.raises(ValueError, match="equal turns"):
        NETWORK.rates(SAMPLES, POWER, np.ones((2, 4)))
    with pytest.raises(ValueError, match="cannot take wideband sharing"):
        PolicySSCA(NETWORK)
