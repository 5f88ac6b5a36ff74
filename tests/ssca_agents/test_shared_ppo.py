"""One policy for all transmitters."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ssca_agents.rl import PPO, SharedPPO
from ssca_gym import HexagonalLinks, Network, Rayleigh, load_scenario, parallel_env
from ssca_gym.env.spaces import power_to_action

pytest.importorskip("stable_baselines3")

TINY = {"width": 4, "copies": 4, "rollout_samples": 40, "batch_size": 40}
QUICK = {"width": 16, "copies": 100, "rollout_samples": 500, "batch_size": 500, "updates_per_sample": 0.008}
LAYOUT = HexagonalLinks(3, 6)
GAINS = LAYOUT.channel().sample(130, seed=0)


def trained(**options):
    return SharedPPO(LAYOUT.network(), **TINY, **options).learn(GAINS)


@pytest.mark.parametrize(
    ("csi", "activation"), [("delayed", "silu"), ("instant", "relu"), ("instant", "tanh")]
)
def test_it_acts_on_the_parallel_environments_observations_alone(csi, activation):
    pytest.importorskip("pettingzoo")
    agent = trained(csi=csi, neighbours=2, observations="raw", activation=activation)
    env = parallel_env(network=agent.network, channel=GAINS, csi=csi, neighbours=2)
    seen, _ = env.reset(seed=0)
    # A trace shows no gains before its first slot.
    shown = GAINS[:8] if csi == "instant" else np.concatenate([0 * GAINS[:1], GAINS[:7]])
    for power in agent.act(shown):
        local = np.array(list(seen.values()))
        local[:, 1:3] = 0.0  # it does without the running means
        level_db = agent.settings.range_db * (agent.model.predict(local, deterministic=True)[0][:, 0] - 1) / 2
        lowest = 10 ** (-agent.settings.range_db / 10)
        share = (10 ** (level_db / 10) - lowest) / (1 - lowest)
        assert power / agent.network.max_power == pytest.approx(share, abs=1e-4)
        seen = env.step(dict(zip(env.agents, power_to_action(agent.network, power), strict=True)))[0]


@pytest.mark.parametrize("reward", ["lagrangian", "penalty"])
def test_of_two_links_that_jam_each_other_it_learns_to_silence_the_weaker(reward):
    network, channel = Network([100, 100], 1.0), Rayleigh([[1.0, 1.0], [0.1, 0.1]])
    agent = SharedPPO(network, reward=reward, planned_samples=8000, **QUICK).learn(channel.sample(8001, 0))
    gains = channel.sample(1000, seed=1)
    alone, both = (network.rates(gains, power).sum(axis=1).mean() for power in ([100, 0], [100, 100]))
    assert both < 0.7 * alone
    assert network.rates(gains, agent.act(gains)).sum(axis=1).mean() > 0.95 * alone


def test_the_multipliers_win_a_weak_link_its_rate():
    network, channel = Network([100, 100], 1.0, [0, 1.0]), Rayleigh([[1.0, 0.3], [0.1, 0.1]])
    agent = SharedPPO(network, planned_samples=25_000, **QUICK).learn(channel.sample(25_001, 0))
    gains = channel.sample(3000, seed=1)
    rates = network.rates(gains, agent.act(gains)).mean(axis=0)
    assert agent.multipliers[0] == 0 < agent.multipliers[1]
    assert rates[1] > 0.93
    assert rates.sum() > network.rates(gains, network.max_power).mean(axis=0).sum()


def test_under_proportional_fairness_users_do_not_starve_in_turns():
    scenario = load_scenario("fair")
    network, channel = scenario.network, scenario.channel
    agent, gains = SharedPPO(network, **QUICK), channel.sample(500, seed=1)
    at_full_power = network.rates(gains, network.max_power).mean(axis=0)
    agent.learn(channel.sample(8001, seed=0))
    for seed in (2, 3):
        rates = network.rates(gains, agent.learn(channel.sample(500, seed)).act(gains)).mean(axis=0)
        assert np.log(rates).sum() > np.log(at_full_power).sum()


@pytest.mark.parametrize("name", ["cells-7", "scheduling", "uplink-7", "outage"])
def test_it_takes_cells_shares_uplinks_and_goals(name):
    scenario = load_scenario(name)
    network, gains = scenario.network, scenario.channel.sample(90, seed=0)
    agent = SharedPPO(network, **TINY)
    before = agent.model.policy.parameters_to_vector()
    power, shares = agent.learn(gains).schedule(gains[:3])
    assert np.isfinite(network.rates(gains[:3], power, shares)).all()
    assert (power.reshape(3, network.subbands, -1).sum(axis=1) <= network.max_power).all()
    assert not np.array_equal(before, agent.model.policy.parameters_to_vector())


def test_a_policy_runs_unchanged_on_a_larger_network():
    agent = trained()
    twice = np.kron(np.eye(2), GAINS[:9])  # two networks out of each other's reach
    larger = agent.for_network(HexagonalLinks(3, 12).network())
    assert larger.act(twice) == pytest.approx(np.tile(agent.act(GAINS[:9]), 2), rel=1e-3)
    larger.learn(np.kron(np.eye(2), GAINS))
    after, untouched = (each.learn(GAINS).model.policy.parameters_to_vector() for each in (agent, trained()))
    assert np.array_equal(after, untouched)
    with pytest.raises(ValueError, match="subbands"):
        agent.for_network(agent.network.replace(subbands=2))


def test_each_copy_of_an_environment_has_its_own_memory():
    agent, twin = trained(), trained()
    envs = gym.make_vec(
        "ssca_gym/PowerControl-v0", 2, network=agent.network, channel=LAYOUT.channel(), csi="instant"
    )
    for _ in range(2):
        observations, infos = envs.reset(seed=0)[0], []
        for step in range(4):
            actions, _ = agent.predict(observations, episode_start=np.full(2, step == 0))
            observations, *_, info = envs.step(actions)
            infos.append(info)
        gains, power = (np.array([info[key][1] for info in infos]) for key in ("gains", "power"))
        assert power == pytest.approx(twin.for_network(agent.network).act(gains), rel=1e-3)


def test_a_saved_agent_goes_on_as_it_would_have(tmp_path):
    agent = SharedPPO(LAYOUT.network(min_rate=0.5), neighbours=3, **TINY).learn(GAINS)
    agent.act(GAINS[:3])
    agent.save(tmp_path / "agent.zip")
    loaded = SharedPPO.load(tmp_path / "agent.zip")
    assert np.array_equal(loaded.act(GAINS[3]), agent.act(GAINS[3]))
    assert np.array_equal(loaded.learn(GAINS).act(GAINS[:5]), agent.learn(GAINS).act(GAINS[:5]))
    with pytest.raises(ValueError, match=r"SharedPPO\.load"):
        PPO.load(tmp_path / "agent.zip")


def test_a_file_of_version_2_opens():
    agent = SharedPPO.load(Path(__file__).parents[1] / "data" / "shared_ppo_v2.zip")
    assert (agent.csi, agent.settings.neighbours, agent.network.links) == ("delayed", 1, 2)
    assert agent.act([[[1.0, 0.2], [0.3, 0.5]]] * 2).ravel() == pytest.approx(
        [0.336124, 0.338395, 0.336078, 0.338065], rel=1e-4
    )
    assert agent.multipliers == pytest.approx([0.0, 1.71236], rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"neighbours": 1.5}, "neighbours"),
        ({"paired_rewards": True}, "paired"),
        ({"observations": "blind"}, "blind"),
    ],
)
def test_what_it_cannot_do_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        SharedPPO(LAYOUT.network(), **options)
    with pytest.raises(ValueError, match="traffic"):
        SharedPPO(load_scenario("queues").network)
