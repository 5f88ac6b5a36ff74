"""What every agent promises."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import ssca_gym
from ssca_agents import SSCA, LiuSSCA, ParallelLiuSSCA, ParallelSSCA, PolicySSCA, baselines, rl

SCENARIO = ssca_gym.load_scenario("tiered")
NETWORK = SCENARIO.network.replace(max_power=[100, 80, 60, 40, 50], min_rate=[1.6, 1.2, 0.5, 0.3, 0])
SAMPLES = SCENARIO.channel.sample(130, seed=0)
PROBE = SCENARIO.channel.sample(1, seed=1)[0]
SMALL = {"width": 4, "copies": 4, "rollout_samples": 40, "batch_size": 20}
MAKERS = {
    "ssca": lambda: SSCA(NETWORK),
    "ssca-options": lambda: SSCA(NETWORK, memory=50, confidence=0.9, batch_size=7),
    "parallel": lambda: ParallelSSCA(NETWORK),
    "dc": lambda: SSCA(NETWORK, surrogate="dc"),
    "dc-options": lambda: SSCA(NETWORK, surrogate="dc", memory=50, confidence=0.9, batch_size=7),
    "parallel-dc": lambda: ParallelSSCA(NETWORK, surrogate="dc"),
    "liu": lambda: LiuSSCA(NETWORK),
    "liu-dc": lambda: LiuSSCA(NETWORK, surrogate="dc"),
    "parallel-liu": lambda: ParallelLiuSSCA(NETWORK),
    "parallel-liu-dc": lambda: ParallelLiuSSCA(NETWORK, surrogate="dc"),
    "policy": lambda: PolicySSCA(NETWORK),
    "policy-delayed": lambda: PolicySSCA(NETWORK, csi="delayed"),
    "full-power": lambda: baselines.FullPower(NETWORK),
    "random": lambda: baselines.RandomPower(NETWORK, seed=0),
    "oracle": lambda: baselines.Oracle(NETWORK, SCENARIO.channel, starts=1),
    "primal-dual": lambda: baselines.PrimalDual(NETWORK),
    "sample-average": lambda: baselines.SampleAverage(NETWORK),
    "wmmse": lambda: baselines.WMMSE(NETWORK),
    "ppo": lambda: rl.PPO(NETWORK, csi="instant", seed=0, **SMALL),
    "sac": lambda: rl.SAC(NETWORK, csi="delayed", seed=0, **SMALL),
    "shared-ppo": lambda: rl.SharedPPO(NETWORK, csi="instant", seed=0, **SMALL),
    "td3": lambda: rl.TD3(NETWORK, csi="instant", seed=0, **SMALL),
}


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


def test_powers_are_fresh_arrays_within_the_limits(make):
    agent = make()
    for samples in (SAMPLES[:0], np.zeros((3, 5, 5)), SAMPLES, 1e6 * SAMPLES[:45]):
        for gains in (PROBE, np.zeros((5, 5))):
            power = agent.learn(samples).act(gains)
            assert power.shape == (5,) and power.dtype == np.float64
            assert np.all((power >= 0) & (power <= NETWORK.max_power))
            power[:] = np.nan


def test_a_batch_of_gains_gets_checked_decisions(make):
    agent, twin = make().learn(SAMPLES), make().learn(SAMPLES)
    np.testing.assert_allclose(agent.act(SAMPLES[:4]), [twin.act(gains) for gains in SAMPLES[:4]], atol=1e-3)
    for wrong, cause in ((np.ones((3, 20, 20)), "shape"), (-SAMPLES[:3], r"gains\[0, 0, 0\]")):
        with pytest.raises(ValueError, match=cause):
            agent.act(wrong)
    with pytest.raises(ValueError, match=r"channel\.sample"):
        agent.learn(SCENARIO.channel)


def test_learn_is_many_updates(make):
    whole, singly, streamed = make().learn(SAMPLES), make(), make()
    buffer = np.empty((5, 5))
    for gains in SAMPLES:
        buffer[:] = gains  # a caller may reuse its array
        singly.update(buffer)
    streamed.learn(ssca_gym.Trace(SAMPLES[:47])).learn(gains.tolist() for gains in SAMPLES[47:])
    assert whole.act(PROBE).tolist() == singly.act(PROBE).tolist() == streamed.act(PROBE).tolist()


def test_bad_samples_are_named_and_change_nothing(make):
    agent, untouched = make().learn(SAMPLES[:50]), make().learn(SAMPLES[:50])
    for value in (np.nan, np.inf, -1.0):
        bad = SAMPLES.copy()
        bad[90, 3, 1] = value
        for call in (agent.update, agent.act):
            with pytest.raises(ValueError, match=r"gains\[3, 1\]"):
                call(bad[90])
        with pytest.raises(ValueError, match=r"samples\[90, 3, 1\]"):
            agent.learn(bad)
    for wrong, cause in ((np.ones((4, 5)), "shape"), (PROBE * 1j, "complex"), (None, "real numbers")):
        with pytest.raises(ValueError, match=cause):
            agent.update(wrong)
    with pytest.raises(ValueError, match="shape"):
        agent.learn(PROBE)
    assert agent.learn(SAMPLES[50:]).act(PROBE).tolist() == untouched.learn(SAMPLES[50:]).act(PROBE).tolist()


def test_copies_continue_identically_and_apart(make):
    agent = make().learn(SAMPLES[:50])
    twins = [agent, copy.deepcopy(agent), pickle.loads(pickle.dumps(agent))]
    first, second, third = (twin.learn(SAMPLES[50:]).act(PROBE).tolist() for twin in twins)
    assert first == second == third


def test_predict_gives_the_action_of_act(make):
    agent, twin = make().learn(SAMPLES), make().learn(SAMPLES)
    env = gym.make("ssca_gym/PowerControl-v0", network=NETWORK, channel=SCENARIO.channel, csi="instant")
    observation, _ = env.reset(seed=3)
    action, state = agent.predict(observation)
    assert state is None and env.action_space.contains(action)
    info = env.step(action)[4]
    np.testing.assert_allclose(info["power"], twin.act(info["gains"]), atol=0.01)
    assert agent.predict(np.stack([observation] * 3))[0].shape == (3, 5)
    with pytest.raises(ValueError, match="observation has shape"):
        agent.predict(observation[1:])


def test_evaluate_policy_runs_it_without_teaching_it(make):
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    agent, twin = make().learn(SAMPLES[:50]), make().learn(SAMPLES[:50])
    env = gym.make("ssca_gym/PowerControl-v0", network=NETWORK, channel=SCENARIO.channel, max_episode_steps=9)
    rewards, lengths = evaluate_policy(agent, Monitor(env), 2, return_episode_rewards=True)
    assert lengths == [9, 9] and np.isfinite(rewards).all()
    if not isinstance(agent, baselines.RandomPower):  # whose draws have moved on
        assert agent.learn(SAMPLES[50:]).act(PROBE).tolist() == twin.learn(SAMPLES[50:]).act(PROBE).tolist()


def test_only_agents_that_use_the_channel_ask_for_it(make):
    agent = make()
    if agent.uses_channel:
        with pytest.raises(ValueError, match=r"act\(gains\)"):
            agent.act()
    else:
        assert agent.act().tolist() == make().act(PROBE).tolist()
