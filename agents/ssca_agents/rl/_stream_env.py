"""The environment's dynamics on samples that the caller supplies, as a stable-baselines3 VecEnv."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ssca_agents.rl.settings import Settings
from ssca_gym import Network
from ssca_gym.gains import Array
from ssca_gym.reward import Reward
from ssca_gym.spaces import action_space, action_to_power, decibel_to_linear_action, snr_per_gain

_NATS_PER_UNIT = 3.0
_LEAST_SPREAD_NATS = 0.25
_FEATURE_LIMIT = 10.0


class StreamEnv(VecEnv):
    """Deals a window of consecutive samples to the vector copies, a run of them to each.

    The policy sees the channel part of the environment's observation, normalised, and not the running
    shortfall: it is judged frozen, as a function of the gains. No copy ever ends an episode for the
    learner; only the ergodic penalty's sums restart, at staggered times.

    Attributes:
        outcomes: (steps, copies, 1 + K): each transition's reward, without multipliers, and shortfalls.
    """

    def __init__(self, network: Network, csi: str, penalized: bool, settings: Settings) -> None:
        links, copies = network.links, settings.copies
        self.render_mode = None
        features = Box(-np.inf, np.inf, (links**2,), np.float32)
        super().__init__(copies, features, action_space(links))
        self._network, self._csi, self._settings = network, csi, settings
        self._reward = Reward(network, settings.penalty_form, settings.penalty if penalized else 0.0)
        self._snr_per_gain = snr_per_gain(network)
        self.links, self.steps = links, settings.rollout_samples // copies
        self.moments = RunningMeanStd(epsilon=1e-12, shape=(links**2,))
        self.deficit = np.zeros((copies, links))
        self.episode_slot = np.arange(copies) * settings.episode_slots // copies
        self.outcomes = np.zeros((self.steps, copies, 1 + links))

    def _log_snr(self, gains: Array) -> Array:
        return np.log(1.0 + gains * self._snr_per_gain).reshape(len(gains), self._snr_per_gain.size)

    def _normalized(self, log_snr: Array) -> NDArray[np.float32]:
        kind = self._settings.observations
        if kind == "raw":
            return log_snr.astype(np.float32)
        spread = np.maximum(np.sqrt(self.moments.var), _LEAST_SPREAD_NATS)
        scaled = (log_snr - self.moments.mean) / (spread if kind == "standardized" else _NATS_PER_UNIT)
        return np.clip(scaled, -_FEATURE_LIMIT, _FEATURE_LIMIT).astype(np.float32)

    def features(self, gains: Array) -> NDArray[np.float32]:
        """The policy's (T, K²) input for (T, K, K) gains."""
        return self._normalized(self._log_snr(gains))

    def power(self, actions: NDArray[np.floating]) -> Array:
        """The (T, K) powers that the policy's actions stand for."""
        range_db = self._settings.range_db
        if range_db is None:
            return action_to_power(self._network, actions)
        lowest = decibel_to_linear_action(-1.0, range_db)
        share = (decibel_to_linear_action(actions, range_db) - lowest) / (1.0 - lowest)
        return action_to_power(self._network, 2.0 * share - 1.0)

    def deal(self, window: Array) -> None:
        """Take the N + 1 consecutive samples that make N transitions; the last opens the next window."""
        log_snr = self._log_snr(window)
        self.moments.update(log_snr[1:])
        self.shown = self._normalized(log_snr)
        self.met = window[:-1] if self._csi == "instant" else window[1:]

    def _observations(self) -> NDArray[np.float32]:
        return self.shown[self._step :: self.steps][: self.num_envs].copy()

    def reset(self) -> NDArray[np.float32]:
        self._step = 0
        return self._observations()

    def step_async(self, actions: np.ndarray) -> None:
        self._power = self.power(actions)

    def step_wait(self) -> VecEnvStepReturn:
        gains = np.ascontiguousarray(self.met[self._step :: self.steps])
        ended = np.zeros(self.num_envs, bool)
        score = self._reward.score(gains, self._power, self.deficit, ~ended)
        self.outcomes[self._step] = np.column_stack([score.reward, score.shortfall])
        self.episode_slot = (self.episode_slot + 1) % self._settings.episode_slots
        self.deficit[self.episode_slot == 0] = 0.0
        self._step += 1
        return self._observations(), score.reward, ended, [{} for _ in ended]

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise TypeError("The copies of a sample stream are not separate environments.")

    env_method = set_attr
