import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from optima import BEST
from scoring import everything_about
from ssca_agents import PolicySSCA, load
from ssca_agents.baselines import WMMSE
from ssca_agents.policy.built_in import UnrolledPolicy
from ssca_agents.policy.slopes import rates_and_slopes
from ssca_agents.policy.torch_module import ModulePolicy
from ssca_gym import Layout, Network, Rayleigh, load_scenario

TIERED = load_scenario("tiered")


def unseen_score(agent, channel):
    """(sum rate, worst shortfall) of the frozen policy, over many short realizations."""
    runs = np.array([channel.sample(101, 1000 + run) for run in range(400)])
    met = runs[:, 1:].reshape(-1, *runs.shape[2:])
    power = agent.act(runs[:, :-1].reshape(met.shape) if agent.csi == "delayed" else met)
    network = agent.network
    shortfall = network.min_rate - network.constrained_rates(met, power).mean(axis=0)
    return network.rates(met, power).mean(axis=0).sum(), shortfall.max()


def perceptron(links, seed=0):
    torch.manual_seed(seed)
    return torch.nn.Sequential(torch.nn.Linear(links**2, 16), torch.nn.Tanh(), torch.nn.Linear(16, links))


@pytest.mark.parametrize("own_module", [False, True])
@pytest.mark.parametrize("links", [1, 4])
def test_derivatives_match_finite_differences(own_module, links):
    rng = np.random.default_rng(0)
    network = Network(rng.uniform(1, 9, links), rng.uniform(0.5, 2, links), constraints="decoupled")
    shown, met = Rayleigh(0.3 + np.eye(links)).sample(12, rng).reshape(2, 6, links, links)
    shown[0, 0, 0] = 0.0
    policy = (
        ModulePolicy(network, perceptron(links).double())
        if own_module
        else UnrolledPolicy(network, delayed=True)
    )
    policy.observe(met, 1.0)
    if not own_module:
        policy.arrays()["typical_size"][:] = 1e9  # so that no sample is capped
    x = policy.box.first + 0.05 * rng.normal(size=policy.box.first.size)

    def mean_rates(x):
        power = policy.powers(x, shown)
        return np.hstack([network.rates(met, power), network.constrained_rates(met, power)]).mean(axis=0)

    rates, slopes = rates_and_slopes(met, policy.powers(x, shown), network.max_power, network.noise, True)
    numeric = [(mean_rates(x + 1e-6 * e) - mean_rates(x - 1e-6 * e)) / 2e-6 for e in np.eye(x.size)]
    np.testing.assert_allclose(rates.mean(axis=0), mean_rates(x))
    np.testing.assert_allclose(policy.derivatives(x, shown, slopes)[0].T, numeric, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("name", "target"), [("tiered", 7.25), ("uneven", 6.88), ("d2d-10", 23.4)])
def test_instant_csi_targets(name, target):
    scenario = load_scenario(name)
    agents = [PolicySSCA(scenario.network).learn(scenario.channel.sample(10_000, seed)) for seed in range(5)]
    sum_rate, shortfall = np.median([unseen_score(agent, scenario.channel) for agent in agents], axis=0)
    assert sum_rate > target and shortfall < 0.03
    statuses = [agent.status for agent in agents]
    assert statuses.count("feasible") >= 3 and "infeasible" not in statuses


@pytest.mark.parametrize(
    ("name", "csi", "least"),
    [
        ("correlated", "delayed", 6.8),
        ("tiered", "delayed", 5.35),
        ("loud-decoupled", "instant", 6.4),
    ],
)
def test_delayed_and_decoupled(name, csi, least):
    scenario = load_scenario(name)
    agent = PolicySSCA(scenario.network, csi=csi).learn(scenario.channel.sample(30_000, 0))
    sum_rate, shortfall = unseen_score(agent, scenario.channel)
    assert sum_rate > least and shortfall < (0.1 if name == "correlated" else 0.03)


def test_links_learn_to_take_turns_on_stale_csi():
    # Which local optimum one run finds depends even on rounding, so it takes several.
    scenario = load_scenario("d2d-10")
    streams = (scenario.channel.sample(10_000, seed) for seed in range(7))
    agents = [PolicySSCA(scenario.network, csi="delayed").learn(samples) for samples in streams]
    sum_rate, shortfall = np.median([unseen_score(agent, scenario.channel) for agent in agents], axis=0)
    assert sum_rate > 19.3 and shortfall < 0.1  # fixed powers reach 18.72


def test_keeps_up_with_wmmse_on_a_crowded_layout():
    layout = Layout(12, seed=15, side_m=150)
    network, channel = layout.network(), layout.channel()
    network = network.replace(min_rate=channel.ergodic_rates(network, network.max_power))
    unseen, scores = channel.sample(10_000, 99), []
    for seed in range(5):
        samples = channel.sample(10_000, seed)
        agents = PolicySSCA(network).learn(samples), WMMSE(network).learn(samples)
        ours, rival = (network.rates(unseen, agent.act(unseen)).mean(axis=0) for agent in agents)
        scores.append((ours.sum() / rival.sum(), max(network.min_rate - ours)))
    share, shortfall = np.median(scores, axis=0)
    assert share > 0.98 and shortfall < 0.06


def test_infeasible_then_reconfigured():
    agent = PolicySSCA(TIERED.network.replace(min_rate=2.5), memory=2000)
    agent.learn(TIERED.channel.sample(6000, 0))
    assert agent.status == "infeasible" and agent.slack.sum() > 4
    agent.reconfigure(min_rate=1.2, max_power=50)
    agent.learn(TIERED.channel.sample(20_000, 1))
    sum_rate, shortfall = unseen_score(agent, TIERED.channel)
    assert agent.status == "feasible" and sum_rate > 6.3 and shortfall < 0.1
    assert agent.act(TIERED.channel.sample(100, 2)).max() == pytest.approx(50)


def test_memory_follows_a_change():
    uneven = load_scenario("uneven")
    agent = PolicySSCA(uneven.network, memory=2000).learn(TIERED.channel.sample(20_000, 0))
    assert unseen_score(agent, uneven.channel)[1] > 0.2
    sum_rate, shortfall = unseen_score(agent.learn(uneven.channel.sample(10_000, 1)), uneven.channel)
    assert sum_rate > 6.85 and shortfall < 0.08


def test_units_do_not_matter():
    network, samples = TIERED.network, TIERED.channel.sample(200, 0)
    scaled = PolicySSCA(network.replace(max_power=100 * 2.0**-30, noise=2.0**-70)).learn(samples * 2.0**-40)
    expected = PolicySSCA(network).learn(samples).act(samples) * 2.0**-30
    np.testing.assert_allclose(scaled.act(samples * 2.0**-40), expected, rtol=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(["instant", "delayed"]))
def test_wild_gains_leave_everything_finite(seed, links, csi):
    rng = np.random.default_rng(seed)
    network = Network(*10 ** rng.uniform(-6, 6, (2, links)), *rng.integers(0, 3, (2, links)))
    samples = 10 ** rng.uniform(-30, 30, (200, links, links)) * (rng.random((200, links, links)) < 0.6)
    agent = PolicySSCA(network, csi=csi).learn(samples)
    power = agent.act(samples)
    assert np.all((power >= 0) & (power <= network.max_power))
    assert np.isfinite([agent.slack, agent.multipliers, agent.rates]).all()


def test_a_module_is_trained_as_a_copy_and_resumes(tmp_path):
    module, samples = perceptron(5), TIERED.channel.sample(10_000, 0)
    agent = PolicySSCA(TIERED.network, policy=module).learn(samples[:9010])
    agent.save(tmp_path / "agent")
    with pytest.raises(ValueError, match="policy=module"):
        load(tmp_path / "agent")
    with pytest.raises(ValueError, match="architecture"):
        load(tmp_path / "agent", policy=torch.nn.Linear(25, 5))
    resumed = load(tmp_path / "agent", policy=perceptron(5, seed=1))
    assert everything_about(resumed.learn(samples[9010:])) == everything_about(agent.learn(samples[9010:]))

    sum_rate, shortfall = unseen_score(agent, TIERED.channel)
    assert sum_rate > 1.1 * BEST["tiered"]["sum_rate"] and shortfall < 0.06
    assert torch.equal(module[0].weight, perceptron(5)[0].weight)
    logits = agent.trained_module()(torch.tensor(np.log1p(100 * samples[0]).reshape(1, 25)).float())
    np.testing.assert_allclose(100 * logits.sigmoid().detach()[0], agent.act(samples[0]), rtol=1e-4)


@pytest.mark.parametrize("policy", [torch.nn.Linear(24, 5), torch.nn.Linear(25, 4), torch.nn.ReLU(), "mlp"])
def test_unfit_modules_are_refused(policy):
    with pytest.raises(ValueError, match="policy"):
        PolicySSCA(TIERED.network, policy=policy)
