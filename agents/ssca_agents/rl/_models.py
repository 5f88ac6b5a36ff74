"""Builds stable-baselines3's PPO, SAC and TD3 from `Settings`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise

from ssca_agents.rl._stream_env import StreamEnv
from ssca_agents.rl.settings import Settings

_ACTIVATIONS = {"silu": torch.nn.SiLU, "relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}
_TANH_FLAT_BEYOND = 2.0  # an actor whose output is further out gets no gradient back


@dataclass(frozen=True)
class _BoundsLoss:
    """A forward hook that adds weight·Σ max(0, |output| − limit)², averaged over the batch, to the loss.

    Without it the output for a weak link runs far into the flat part of the clip or the tanh, where the
    link stays off however high its multiplier climbs.
    """

    weight: float
    limit: float

    def __call__(self, layer: torch.nn.Module, inputs: Any, output: torch.Tensor) -> None:
        if output.requires_grad:
            excess = torch.nn.functional.softshrink(output.detach(), self.limit)
            slope = 2.0 * self.weight / len(output)
            output.register_hook(lambda gradient: gradient + slope * excess)


class _BatchedNoise(VectorizedActionNoise):
    """Gaussian noise for all copies in one draw; the base class makes a call for each."""

    def __init__(self, deviation: float, copies: int, size: int) -> None:
        shape = (copies, size)
        self._batched = NormalActionNoise(np.zeros(shape), np.full(shape, deviation))
        super().__init__(NormalActionNoise(np.zeros(size), np.full(size, deviation)), copies)

    def __call__(self) -> np.ndarray:
        return self._batched()


def _ppo(env: StreamEnv, settings: Settings, shared: dict[str, Any]) -> BaseAlgorithm:
    if settings.rollout_samples % settings.batch_size:
        raise ValueError(
            f"batch_size is {settings.batch_size}, but PPO needs one that divides rollout_samples, "
            f"{settings.rollout_samples}."
        )
    shared["policy_kwargs"]["log_std_init"] = math.log(settings.exploration)
    shared["policy_kwargs"]["optimizer_kwargs"]["eps"] = 1e-5  # PPO's own default
    epochs = max(1, round(settings.updates_per_sample * settings.batch_size))
    model = sb3.PPO("MlpPolicy", env, n_steps=env.steps, n_epochs=epochs, **shared)
    model.policy.action_net.register_forward_hook(_BoundsLoss(settings.bounds_penalty, 1.0))
    return model


def _replay_options(env: StreamEnv, settings: Settings) -> dict[str, Any]:
    return {
        "action_noise": _BatchedNoise(settings.exploration, env.num_envs, env.actions_size),
        "buffer_size": settings.replay_samples,
        "train_freq": env.steps,
        "gradient_steps": max(1, round(settings.updates_per_sample * settings.rollout_samples)),
        "learning_starts": settings.rollout_samples - 1,  # the first rollout is uniform
    }


def _sac(env: StreamEnv, settings: Settings, shared: dict[str, Any]) -> BaseAlgorithm:
    # The policy is judged without its noise, so it is kept narrow, and action noise does the exploring.
    entropy = {"ent_coef": "auto_0.01", "target_entropy": -2.0 * env.actions_size}
    model = sb3.SAC("MlpPolicy", env, **_replay_options(env, settings), **shared | entropy)
    model.actor.mu.register_forward_hook(_BoundsLoss(settings.bounds_penalty, _TANH_FLAT_BEYOND))
    return model


def _td3(env: StreamEnv, settings: Settings, shared: dict[str, Any]) -> BaseAlgorithm:
    model = sb3.TD3("MlpPolicy", env, **_replay_options(env, settings), **shared)
    model.actor.mu[-2].register_forward_hook(_BoundsLoss(settings.bounds_penalty, _TANH_FLAT_BEYOND))
    return model


def build_model(algorithm: str, env: StreamEnv, settings: Settings) -> BaseAlgorithm:
    """A new, silent model, initialised from the global generators."""
    shared = {
        "gamma": settings.discount,
        "learning_rate": settings.learning_rate,
        "batch_size": settings.batch_size,
        "device": "cpu",
        "policy_kwargs": {
            "net_arch": [settings.width] * settings.depth,
            "activation_fn": _ACTIVATIONS[settings.activation],
            "optimizer_kwargs": {"fused": True},
        },
    }
    model = {"PPO": _ppo, "SharedPPO": _ppo, "SAC": _sac, "TD3": _td3}[algorithm](env, settings, shared)
    model.set_logger(Logger(None, []))  # the default one makes a temporary folder at each `learn`
    return model
