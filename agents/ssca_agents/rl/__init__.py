"""Reinforcement-learning baselines from stable-baselines3. Building one needs the `rl` extra."""

from ssca_agents.rl.agents import PPO, SAC, TD3
from ssca_agents.rl.shared import SharedPPO
from ssca_agents.rl.trained import TrainedModel

__all__ = ["PPO", "SAC", "TD3", "SharedPPO", "TrainedModel"]
