"""The PettingZoo environment, against the Gymnasium one and against the manual's table."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import ssca_gym
from ssca_gym import Network, NoisyEstimates, Rayleigh, Trace, load_scenario, parallel_env

conformance = pytest.importorskip("pettingzoo.test")

ID = "ssca_gym/PowerControl-v0"
RNG = np.random.default_rng(0)
PAIRS = Network(
    [10, 20, 5, 8], [1, 2, 0.5, 1], [0.3, 0, 1, 2], [1, 2, 1, 4], curve={"kind": "shannon", "max_rate": 2}
)
PAIR_GAINS = RNG.exponential(size=(30, 4, 4))
# Cell 1 serves nobody.
CELLS = Network([10, 20, 5], 1.0, 0.2, [1, 2, 1, 4], serving=[2, 0, 2, 2], subbands=2, sharing="learned")
CELL_GAINS = RNG.exponential(size=(30, 2, 4, 3))
UPLINK = Network(10.0, 1.0, serving=[0, 1, 1, 2, 2], direction="uplink")
KINDS = {
    **{name: {"scenario": name} for name in ("tiered", "loud-decoupled", "fair", "outage", "least-power")},
    **{name: {"scenario": name} for name in ("cells-7", "cells-7-reports", "queues", "bursty-cells")},
    "trace": {"network": PAIRS, "channel": PAIR_GAINS},
    "shares": {"network": CELLS, "channel": CELL_GAINS},
    "wideband": {"network": CELLS.replace(sharing="wideband"), "channel": CELL_GAINS},
    "uplink": {"network": UPLINK, "channel": Rayleigh(RNG.random((5, 3)))},
}
both_csi = pytest.mark.parametrize("csi", ["delayed", "instant"])


def random_actions(env, rng):
    return {agent: rng.uniform(-0.9, 1, env.action_space(agent).shape) for agent in env.agents}


def joint_action(network, actions):
    rows, bands = np.array(list(actions.values())), network.subbands
    joint = list(rows[:, :bands].T.ravel())
    for m in range(bands * (network.sharing == "learned")):
        for k, cell in enumerate(network.serving):
            joint.append(rows[cell, bands:].reshape(bands, -1)[m, list(network.serving[:k]).count(cell)])
    return np.array(joint)


@pytest.mark.filterwarnings("error")
@both_csi
@pytest.mark.parametrize("kind", KINDS)
def test_pettingzoo_accepts_it(kind, csi):
    def make():
        return parallel_env(**KINDS[kind], csi=csi, credit="difference", max_episode_steps=12)

    conformance.parallel_api_test(make(), num_cycles=20)
    conformance.parallel_seed_test(make, num_cycles=20)


@both_csi
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_gymnasium_environment_seed_for_seed(kind, csi):
    options, rng = {**KINDS[kind], "csi": csi, "max_episode_steps": 4}, np.random.default_rng(1)
    env, single = parallel_env(**options), gym.make(ID, **options)
    for seed in (5, None):
        env.reset(seed=seed)
        assert np.array_equal(env.state(), single.reset(seed=seed)[0])
        while env.agents:
            actions = random_actions(env, rng)
            seen, rewards, terminated, truncated, infos = env.step(actions)
            state, reward, _, ended, info = single.step(joint_action(env.network, actions))
            assert np.array_equal(env.state(), state) and env.state_space.contains(state)
            for agent in actions:
                assert env.observation_space(agent).contains(seen[agent])
                assert (rewards[agent], terminated[agent], truncated[agent]) == (reward, False, ended)
                np.testing.assert_equal(infos[agent], info)


def silenced_reward(env, actions, agent):
    quiet = actions[agent].copy()
    quiet[: env.network.subbands] = -1
    return copy.deepcopy(env).step({**actions, agent: quiet})[1][agent]


@pytest.mark.parametrize("reward", ["ergodic", "instant"])
@pytest.mark.parametrize("kind", [k for k in KINDS if k not in ("uplink", "queues", "bursty-cells")])
def test_the_own_reward_is_what_the_team_would_lose_by_silence(kind, reward):
    team, own = (
        parallel_env(**KINDS[kind], reward=reward, credit=credit) for credit in ("team", "difference")
    )
    team.reset(seed=0), own.reset(seed=0)
    rng = np.random.default_rng(2)
    for slot in range(3):
        actions = random_actions(team, rng)
        silent = {agent: silenced_reward(team, actions, agent) for agent in actions if slot == 2}
        together, found = team.step(actions)[1], own.step(actions)[1]
    assert found == pytest.approx({agent: together[agent] - silent[agent] for agent in actions}, abs=1e-3)


def test_on_an_uplink_that_holds_in_the_mean():
    gains = np.tile(RNG.exponential(size=(5, 3)), (200, 1, 1))
    env = parallel_env(network=UPLINK, channel=gains, credit="difference")
    env.reset(seed=0)
    found = np.mean([list(env.step(dict.fromkeys(env.agents, 1.0))[1].values()) for _ in gains], axis=0)
    without = UPLINK.rates(gains[:5], 10 * (1 - np.eye(5))).sum(axis=1)
    assert found == pytest.approx(UPLINK.rates(gains[0], UPLINK.max_power).sum() - without, abs=0.01)


def test_with_traffic_silence_is_charged_for_what_it_leaves_in_the_queue():
    delay, traffic = {"kind": "delay", "slots": 1.5}, {"kind": "poisson", "rate": [2.0, 0.1]}
    network = Network([3.0, 3.0], 1.0, objective="min_power", requirements=[delay], traffic=traffic)
    options = {"arrivals": [[6.0, 0.8]], "reward": "instant", "penalty": 3.0, "credit": "difference"}
    env = parallel_env(network=network, channel=np.ones((2, 2, 2)), **options)
    env.reset(seed=0)
    assert set(env.step(dict.fromkeys(env.agents, 1.0))[1].values()) == {0.0}  # nothing waits yet
    seen, rewards = env.step(dict.fromkeys(env.agents, 1.0))[:2]
    # A nat that is left costs the penalty over the user's traffic and its limit. User 1 has only 0.8.
    rate, (first, second) = np.log(1 + 3 / 4), 3.0 / (np.array([2.0, 0.1]) * 1.5)
    expected = [-3 + first * rate - second * (0.8 - rate), -3 + second * rate - first * (np.log(4) - rate)]
    assert list(rewards.values()) == pytest.approx(expected)
    assert [each[3] for each in seen.values()] == pytest.approx(np.log1p([12 - rate, 1.6 - rate]))


def by_the_table(network, j, neighbours, last, newest, power, shares, mean_rates):
    """Transmitter j's observation on a downlink, in plain NumPy."""
    serving, everyone, limit = network.serving, np.arange(network.links), network.max_power
    weights, noise, mine = network.weights / network.weights.mean(), network.noise, serving == j
    listed = np.bincount(serving).max() * (network.sharing == "learned")

    def mean(values):
        return values.mean() if len(values) else 0.0

    def padded(rows, count, width):
        return np.append(rows[:count], np.zeros(count * width))[: count * width].tolist()

    missed = (network.min_rate - mean_rates)[mine & (network.min_rate > 0)]
    seen = [mean(weights[mine]), mean_rates[mine].sum(), max(missed, default=0.0), 0.0]
    for old, new, sent, share in zip(last, newest, power, shares, strict=True):
        received = old * sent
        signal = received[everyone, serving]
        disturbed = noise + received.sum(axis=1) - signal
        rates, interference = share * network.curve.value(signal / disturbed), np.log(disturbed / noise)
        gain, new_gain = (np.log1p((each * limit)[everyone, serving] / noise) for each in (old, new))
        seen += [sent[j] / limit[j], mean(new_gain[mine]), mean(gain[mine]), mean(interference[mine])]
        seen += [rates[mine].sum()]
        strength = (received / disturbed[:, None])[mine].sum(axis=0)
        interferers = [
            [
                mean(np.log1p(received[:, i] / noise)[mine]),
                rates[serving == i].sum(),
                mean(weights[serving == i]),
            ]
            for i in np.argsort(-strength)
            if i != j and strength[i] > 0
        ]
        exposure = np.log1p(old[:, j] * limit[j] / disturbed)
        victims = [[exposure[k], gain[k], rates[k], weights[k]] for k in np.argsort(-exposure) if not mine[k]]
        seen += padded(interferers, neighbours, 3) + padded(victims, neighbours, 4)
        seen += padded(np.column_stack([new_gain, interference, share])[mine], listed, 3)
    return seen + padded(np.column_stack([weights, mean_rates, 0 * weights])[mine], listed, 3)


@both_csi
@pytest.mark.parametrize("neighbours", [0, 2, 5])
@pytest.mark.parametrize(
    ("network", "gains"),
    [(PAIRS, PAIR_GAINS), (CELLS, CELL_GAINS), (CELLS.replace(sharing="equal"), CELL_GAINS)],
)
def test_the_observation_is_the_manuals_table_and_no_more(network, gains, neighbours, csi):
    env = parallel_env(network=network, channel=gains, csi=csi, neighbours=neighbours)
    env.reset(seed=0)
    rng, rates, samples = np.random.default_rng(3), [], network.problem.in_subbands(gains)
    for t in range(6):
        seen, *_, infos = env.step(random_actions(env, rng))
        info = infos["transmitter_0"]
        rates.append(info["rates"])
        slot = samples[t], samples[t + (csi == "instant")], np.atleast_2d(info["power"])
        shares, means = info.get("shares", network.equal_shares), np.mean(rates, axis=0)
        for j, found in enumerate(seen.values()):
            assert found == pytest.approx(
                by_the_table(network, j, neighbours, *slot, shares, means), abs=2e-3
            )


def test_an_uplinks_agents_are_its_users_and_see_the_mean_interference():
    gains = RNG.exponential(size=(2, 5, 3))
    env = parallel_env(network=UPLINK, channel=gains)
    env.reset(seed=0)
    seen = env.step(dict.fromkeys(env.agents, 1.0))[0]["transmitter_1"]
    interference = 10 * (gains[0, 0, 1] + gains[0, 3:, 1].mean())
    assert seen[6:8] == pytest.approx(np.log1p([10 * gains[0, 1, 1], interference]))


def test_agents_see_estimates_and_not_the_truth():
    env = parallel_env(network=PAIRS, channel=NoisyEstimates(Trace(PAIR_GAINS), error_db=5))
    env.reset(seed=0)
    seen, *_, infos = env.step(random_actions(env, np.random.default_rng(0)))
    info = infos["transmitter_2"]
    slot = info["gains"][None], info["gains"][None], info["power"][None], PAIRS.equal_shares, info["rates"]
    assert seen["transmitter_2"] == pytest.approx(by_the_table(PAIRS, 2, 5, *slot), abs=2e-3)


def test_the_size_of_an_observation_is_not_the_networks():
    names = ("tiered", "d2d-50", "nasir-guo-100", "uplink-7", "queues")
    assert {parallel_env(name).observation_space("transmitter_0").shape for name in names} == {(44,)}


@pytest.mark.parametrize("credit", ["team", "difference"])
def test_an_episode_ends_with_a_live_channel(credit):
    env = parallel_env(network=PAIRS, channel=iter(PAIR_GAINS[:2]), credit=credit)
    env.reset(seed=0)
    steps = [env.step(dict.fromkeys(env.possible_agents, 1.0)) for _ in range(3)]
    assert [step[3]["transmitter_0"] for step in steps] == [False, False, True]
    assert set(steps[2][1].values()) == {0.0} and env.agents == []


def test_mistakes_are_named_and_change_nothing():
    env = parallel_env("tiered", credit="difference")
    full = {agent: np.ones(1) for agent in env.possible_agents}
    for too_early in (lambda: env.step(full), env.state):
        with pytest.raises(ResetNeeded):
            too_early()
    env.reset(seed=0)
    twin = pickle.loads(pickle.dumps(env))
    for actions, cause in (
        (np.ones(5), "must be a dict"),
        ({"transmitter_0": np.ones(1)}, "'transmitter_1'"),
        ({**full, "cell": np.ones(1)}, "'cell'"),
        ({**full, "transmitter_3": np.ones(2)}, r"transmitter_3 .* shape \(1,\)"),
        ({**full, "transmitter_4": np.array([np.nan])}, r"transmitter_4 is \[nan\]"),
        ({**full, "transmitter_2": "loud"}, "transmitter_2"),
    ):
        with pytest.raises(ValueError, match=cause):
            env.step(actions)
    assert env.step(full)[1] == twin.step(full)[1]
    for options in ({"neighbours": -1}, {"credit": "mine"}, {"max_episode_steps": 0}):
        with pytest.raises(ValueError, match=next(iter(options))):
            parallel_env(**options)
    with pytest.raises(ValueError, match="reports"):
        parallel_env(network=Network([1, 1], 1, serving="strongest"), channel=PAIR_GAINS)


def test_seeded_ppo_trains_on_it_through_supersuit():
    pytest.importorskip("supersuit")
    sb3 = pytest.importorskip("stable_baselines3")
    from ssca_gym.sb3 import SuperSuitVecEnv

    def trained(seed):
        envs = SuperSuitVecEnv(parallel_env(load_scenario("tiered"), max_episode_steps=5), copies=2)
        model = sb3.PPO("MlpPolicy", envs, n_steps=8, batch_size=40, n_epochs=1, seed=seed).learn(160)
        return model.policy.parameters_to_vector().tolist()

    assert trained(0) == trained(0) != trained(1)
    envs = SuperSuitVecEnv(ssca_gym.parallel_env(max_episode_steps=1), copies=2)
    envs.seed(3)
    second = parallel_env().reset(seed=4)[0]
    assert np.array_equal(envs.reset()[5:], list(second.values()))
    *_, done, infos = envs.step(np.zeros((10, 1), np.float32))
    assert done.all() and all(
        info["TimeLimit.truncated"] and "terminal_observation" in info for info in infos
    )
