import gymnasium as gym
import numpy as np
import pytest

from ssca_gym.wrappers import DecibelAction, SafetyStep

ID = "ssca_gym/PowerControl-v0"


def test_decibel_actions_span_their_range_and_survive_the_spec():
    env = gym.make(DecibelAction(gym.make(ID, scenario="tiered"), range_db=100).spec)
    env.reset(seed=0)
    info = env.step(np.array([1, 0, -1, 5, -5], np.float32))[4]
    assert 10 * np.log10(info["power"] / 100) == pytest.approx([0, -50, -100, 0, -100], abs=1e-4)


def test_the_safety_step_has_the_cost_beside_the_sum_rate():
    env = SafetyStep(gym.make(ID, scenario="tiered", penalty=0, max_episode_steps=1))
    env.reset(seed=0)
    _, reward, cost, terminated, truncated, info = env.step(np.array([-1, 1, 1, 1, 1], np.float32))
    assert reward == pytest.approx(info["rates"].sum())
    assert cost == info["cost"] >= 1.8
    assert (terminated, truncated) == (False, True)
