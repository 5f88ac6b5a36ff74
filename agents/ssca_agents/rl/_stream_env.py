"""The environment's dynamics on samples that the caller supplies, as a stable-baselines3 VecEnv."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ssca_agents.rl.settings import Settings
from ssca_gym import Network
from ssca_gym.env.reward import Reward
from ssca_gym.env.spaces import Decider, action_space, decibel_to_linear_action, power_and_shares
from ssca_gym.support.gains import Array

_NATS_PER_UNIT = 3.0  # brings log-SNRs near the unit size that networks expect
_LEAST_SPREAD_NATS = 0.25  # a gain that hardly moves must not have its noise magnified
_FEATURE_LIMIT = 10.0  # stable-baselines3's own clip, against a gain of 0
_LEAST_SHARE = 1e-9  # so that a cell's shares never add up to 0


class StreamEnv(VecEnv):
    """Deals a window of consecutive samples to the vector copies, a run of them to each.

    The policy sees the channel part of the environment's observation, normalised, and not the running
    excess: it is judged frozen, as a function of the gains. No copy ever ends an episode for the
    learner; only the ergodic reward's sums restart, at staggered times.

    Attributes:
        outcomes: (steps, copies, 1 + size): each transition's ordinary reward, and its measured values.
        luck: a row for each slot of the window, which is taken off those values. `deal` sets it to 0.
    """

    def __init__(self, network: Network, csi: str, settings: Settings) -> None:
        copies, self.render_mode = settings.copies, None
        inputs = (1 if settings.observations == "blind" else math.prod(network.sample_shape),)
        super().__init__(copies, Box(-np.inf, np.inf, inputs, np.float32), action_space(network))
        self._network, self._csi, self._settings = network, csi, settings
        self.reward = Reward(network, copies, settings.penalty_form, settings.penalty)
        self._decide, self._snr_per_gain = Decider(network), network.model.snr_per_gain
        self.actions_size, self.steps = network.problem.variables, settings.rollout_samples // copies
        self.moments = RunningMeanStd(epsilon=1e-12, shape=inputs)
        self.episode_slot = np.arange(copies) * settings.episode_slots // copies
        self.outcomes = np.zeros((self.steps, copies, 1 + network.problem.size))

    def _log_snr(self, gains: Array) -> Array:
        if self._settings.observations == "blind":
            return np.zeros((len(gains), 1))
        return np.log(1.0 + gains * self._snr_per_gain).reshape(len(gains), self.moments.mean.size)

    def _normalized(self, log_snr: Array) -> NDArray[np.float32]:
        kind = self._settings.observations
        if kind == "raw":
            return log_snr.astype(np.float32)
        spread = np.maximum(np.sqrt(self.moments.var), _LEAST_SPREAD_NATS)
        scaled = (log_snr - self.moments.mean) / (spread if kind == "standardized" else _NATS_PER_UNIT)
        return np.clip(scaled, -_FEATURE_LIMIT, _FEATURE_LIMIT).astype(np.float32)

    def features(self, gains: Array, backlog: Array | None = None) -> NDArray[np.float32]:
        """The policy's inputs for T samples."""
        return self._normalized(self._log_snr(gains))

    def decisions(self, actions: NDArray[np.floating]) -> Array:
        """The (T, variables) decisions that the policy's actions stand for."""
        network, range_db = self._network, self._settings.range_db
        if range_db is not None:
            lowest = decibel_to_linear_action(-1.0, range_db)
            actions = 2.0 * (decibel_to_linear_action(actions, range_db) - lowest) / (1.0 - lowest) - 1.0
        if network.sharing == "learned":
            # Idle time helps nobody, so the actions say only how a cell divides it, as through a softmax.
            actions, powers = actions.astype(np.float64), network.problem.powers
            asked = actions[:, powers:].reshape(-1, network.links) + 1.0 + _LEAST_SHARE
            totals = (asked @ np.eye(network.transmitters)[network.serving])[:, network.serving]
            actions[:, powers:] = (2.0 * asked / totals - 1.0).reshape(actions[:, powers:].shape)
        return self._decide(actions)

    def deal(self, window: Array, arrivals: Array | None = None) -> None:
        """Take the N + 1 consecutive samples that make N transitions; the last opens the next window."""
        log_snr = self._log_snr(window)
        self.moments.update(log_snr[1:])
        self.shown = self._normalized(log_snr)
        self.met = window[:-1] if self._csi == "instant" else window[1:]
        self.luck = np.zeros((len(self.met), 1))

    def frozen_values(self, decide: Callable[[Any], Array]) -> Array:
        """(N, size) values of the window's slots, under a policy from features to decisions."""
        return self._network.problem.measure(
            self.met, *power_and_shares(self._network, decide(self.shown[:-1]))
        )

    def arrays(self) -> dict[str, Array]:
        """Views of any further state."""
        return {}

    def _observations(self) -> NDArray[np.float32]:
        return self.shown[self._step :: self.steps][: self.num_envs].copy()

    def reset(self) -> NDArray[np.float32]:
        self._step = 0
        return self._observations()

    def step_async(self, actions: np.ndarray) -> None:
        self._decisions = self.decisions(actions)

    def step_wait(self) -> VecEnvStepReturn:
        gains = np.ascontiguousarray(self.met[self._step :: self.steps])
        outcome = self.reward.play(gains, self._decisions, np.ones(self.num_envs, bool))
        measured = outcome.measured - self.luck[self._step :: self.steps]
        self.outcomes[self._step] = np.column_stack([outcome.reward, measured])
        return self._moved_on(outcome.reward)

    def _moved_on(self, rewards: Array) -> VecEnvStepReturn:
        self.episode_slot = (self.episode_slot + 1) % self._settings.episode_slots
        self.reward.restart(self.episode_slot == 0)
        self._step += 1
        return (
            self._observations(),
            rewards,
            np.zeros(self.num_envs, bool),
            [{} for _ in range(self.num_envs)],
        )

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise TypeError("The copies of a sample stream are not separate environments.")

    env_method = set_attr
