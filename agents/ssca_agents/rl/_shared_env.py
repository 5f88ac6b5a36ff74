"""The stream of samples as `parallel_env` shows it: each transmitter of each copy is one environment."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ssca_agents.rl._stream_env import StreamEnv
from ssca_agents.rl.settings import SharedSettings
from ssca_gym import Network
from ssca_gym.env.local_spaces import LocalActions, LocalObserver
from ssca_gym.env.own_reward import OwnReward, Silences
from ssca_gym.support.gains import Array

# The policy answers a reported weight at once. Weights that jump with the prices make users starve in turns.
_WEIGHT_STEP = 0.05


class SharedStreamEnv(StreamEnv):
    """Each transmitter earns its own reward. Each copy's powers carry over from one window to the next.

    The policy sees no running means, as it is judged frozen. Under a Lagrangian, the weight that a user
    reports follows the price of its rate, which tells the shared policy whose requirement binds.

    Attributes:
        outcomes: (steps, copies·N, 1): each transition's reward.
        explored: the means of the last rollout.
    """

    def __init__(self, network: Network, csi: str, settings: SharedSettings) -> None:
        super().__init__(network, csi, settings)
        self.observer, self._actions = LocalObserver(network, settings.neighbours), LocalActions(network)
        inputs, copies = (self.observer.size,), settings.copies
        agents = copies * network.transmitters
        VecEnv.__init__(self, agents, Box(-np.inf, np.inf, inputs, np.float32), self._actions.space())
        self.moments = RunningMeanStd(epsilon=1e-12, shape=inputs)
        self.outcomes, self.explored = np.zeros((self.steps, agents, 1)), network.problem.reference_means()
        self._own_reward = OwnReward(network, self.reward, settings.penalty_form)
        self._silences = Silences(network, copies)
        self._slopes: Array | None = None
        self._decisions = self.decisions(np.zeros((agents, self._actions.size)))
        self._frozen = self._decisions.copy()

    def price(self, slopes: Array) -> None:
        """From now on a slot is worth its (size,) values times these, and not the environment's reward."""
        self._slopes = slopes
        of_users = np.abs(slopes[: self._network.problem.power.start]).reshape(-1, self._network.links).sum(0)
        self.observer.weights += _WEIGHT_STEP * (of_users / (of_users.mean() or 1.0) - self.observer.weights)

    def _local(self, last: Array, coming: Array, decisions: Array) -> NDArray[Any]:
        newest = coming if self._csi == "instant" else last
        return self.observer(last, newest, decisions).reshape(-1, self.observer.size)

    def local_features(self, last: Array, coming: Array, decisions: Array) -> NDArray[np.float32]:
        """The policy's E·N inputs, after E decisions met the samples `last`."""
        return self._normalized(self._local(last, coming, decisions))

    def decisions(self, actions: NDArray[np.floating]) -> Array:
        in_rows = actions.reshape(-1, self._network.transmitters * self._actions.size)
        return super().decisions(self._actions.joint(in_rows))

    def _slots(self, step: int) -> tuple[Array, Array]:
        """Each copy's last and coming sample. The window ends before the last copy's coming one."""
        return self._by_step[step], self._by_step[min(step + 1, self.steps)]

    def deal(self, window: Array, arrivals: Array | None = None) -> None:
        starts = self.steps * np.arange(self._settings.copies)
        self._by_step = window[np.arange(self.steps + 1)[:, None] + starts]
        self.moments.update(self._local(*self._slots(0), self._decisions).astype(np.float64))

    def frozen_values(self, decide: Callable[[Any], Array]) -> Array:
        values = []
        for step in range(self.steps):
            last, met = self._slots(step)
            self._frozen = decide(self.local_features(last, met, self._frozen))
            values.append(self._network.problem.outcomes(met, self._frozen))
        return np.concatenate(values)

    def arrays(self) -> dict[str, Array]:
        return {
            "weights": self.observer.weights,
            "explored": self.explored,
            "decisions": self._decisions,
            "frozen_decisions": self._frozen,
        }

    def _observations(self) -> NDArray[np.float32]:
        return self.local_features(*self._slots(self._step), self._decisions)

    def step_wait(self) -> VecEnvStepReturn:
        gains, decisions = self._slots(self._step)[1], self._decisions
        self._own_reward.before_slot()
        team, _, measured, _ = self.reward.play(gains, decisions, np.ones(len(gains), bool))
        if self._slopes is None:
            silent = self._own_reward.silent_rewards(gains, decisions, measured).reshape(len(gains), -1)
            rewards = (team[:, None] - silent) / self._network.problem.unit
        else:
            silent = self._silences(gains, decisions, measured, self.episode_slot)
            rewards = (measured[:, None] - silent) @ self._slopes
        self.outcomes[self._step, :, 0] = rewards.ravel()
        self.explored += (measured.mean(axis=0) - self.explored) / (self._step + 1)
        return self._moved_on(rewards.ravel())
