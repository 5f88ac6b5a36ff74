"""One round of training for each window of samples: a dual step, a rollout, and gradient steps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file

from ssca_agents.rl._isolation import isolated
from ssca_agents.rl._lagrangian import Lagrangian
from ssca_agents.rl._models import build_model
from ssca_agents.rl._queue_env import QueueStreamEnv
from ssca_agents.rl._stream_env import StreamEnv
from ssca_agents.rl.settings import Settings
from ssca_gym import Network
from ssca_gym.support.gains import Array

_LEAST_PACE = 0.02  # so that an agent still learns after its planned samples
_HALF_PACE_SAMPLES = 50_000  # the decay where no number of samples is planned


@dataclass(frozen=True)
class _ConstantRate:
    """A schedule that can be pickled; stable-baselines3 has its own only from 2.7 on."""

    rate: float

    def __call__(self, progress_remaining: float) -> float:
        return self.rate


class _Reprice(BaseCallback):
    """Rewrites the buffer's rewards with the newest multipliers, between a rollout and its training."""

    def __init__(self, trainer: "Trainer") -> None:
        super().__init__()
        self._trainer = trainer

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        trainer, env = self._trainer, self._trainer.env
        if trainer.replayed is None:
            buffer = self.locals["rollout_buffer"]
            buffer.rewards[:] = trainer.rewards(env.outcomes)
            buffer.compute_returns_and_advantage(self.locals["values"], self.locals["dones"])
        else:
            buffer = self.locals["replay_buffer"]
            trainer.replayed[np.arange(buffer.pos - env.steps, buffer.pos)] = env.outcomes
            buffer.rewards[: buffer.size()] = trainer.rewards(trainer.replayed[: buffer.size()])


class Trainer:
    """A stable-baselines3 model, its environment and its multipliers.

    Attributes:
        lagrangian: shared by all copies; None under the penalty reward.
        replayed: the `outcomes` of the transitions in the replay buffer, if there is one.
    """

    def __init__(
        self,
        algorithm: str,
        network: Network,
        settings: Settings,
        *,
        csi: str,
        reward: str,
        seed: int,
        planned_samples: int | None,
    ) -> None:
        self._network, self._settings, self._seed, self._planned = network, settings, seed, planned_samples
        self.lagrangian = Lagrangian(network, settings) if reward == "lagrangian" else None
        self.env = self._build_env(csi)
        with isolated(seed, 0):
            self.model = build_model(algorithm, self.env, settings)
            self.model.action_space.seed(np.random.randint(2**31))  # noqa: NPY002
        self.replayed: Array | None = None
        if isinstance(self.model, OffPolicyAlgorithm):
            rows = settings.replay_samples // settings.copies
            self.replayed = np.zeros((rows, *self.env.outcomes.shape[1:]))

    def _build_env(self, csi: str) -> StreamEnv:
        kind = StreamEnv if self._network.traffic is None else QueueStreamEnv
        return kind(self._network, csi, self._settings)

    def _frozen_decisions(self, features: np.ndarray) -> Array:
        return self.env.decisions(self.model.predict(features, deterministic=True)[0])

    def decide(self, shown: Array, backlog: Array | None) -> Array:
        return self._frozen_decisions(self.env.features(shown, backlog))

    def _priced(self, outcomes: Array) -> Array:
        if self.lagrangian:
            return self.lagrangian.rewards(outcomes[..., 1:], self.env.outcomes[..., 1:].mean(axis=(0, 1)))
        return outcomes[..., 0] / self._network.problem.unit

    def rewards(self, outcomes: Array) -> Array:
        """What the model learns from, for rows of the environment's `outcomes`."""
        rewards = self._priced(outcomes)
        if self._settings.normalize_rewards:
            return (rewards - rewards.mean()) / (rewards.std() + 1e-12)
        return rewards

    def _samples_trained(self) -> int:
        return self.model.num_timesteps * self._settings.copies // self.env.num_envs

    def _pace(self) -> float:
        """The share of the first learning rate that is left."""
        trained = self._samples_trained()
        left = 1 - trained / self._planned if self._planned else 1 / (1 + trained / _HALF_PACE_SAMPLES)
        return max(left, _LEAST_PACE)

    def _dual_step(self, lagrangian: Lagrangian) -> None:
        frozen = self.env.frozen_values(self._frozen_decisions)
        lagrangian.ascend(frozen.mean(axis=0))
        if self._settings.paired_rewards:
            self.env.luck = frozen - frozen.mean(axis=0)

    def train(self, window: Array, arrivals: Array) -> None:
        """Learn from `rollout_samples` + 1 consecutive samples, and with traffic from their arrivals."""
        model, settings = self.model, self._settings
        with isolated(self._seed, 1 + model.num_timesteps):
            self.env.deal(window, arrivals)
            if self.lagrangian:
                self._dual_step(self.lagrangian)
            model.lr_schedule = _ConstantRate(settings.learning_rate * self._pace())
            model.set_env(self.env, force_reset=True)
            model.learn(settings.rollout_samples, _Reprice(self), reset_num_timesteps=False)
            # The policy holds on to its last distribution, which cannot be copied while it has a graph.
            model.predict(self.env.reset(), deterministic=True)

    def arrays(self) -> dict[str, Any]:
        """The state that stable-baselines3's own file lacks."""
        moments, reward = self.env.moments, self.env.reward
        return {
            "trained": self.model.num_timesteps,
            **(self.lagrangian.arrays() if self.lagrangian else {}),
            "slots": reward.slots,
            "totals": reward.totals,
            "sums": reward.sums,
            "episode_slot": self.env.episode_slot,
            "mean": moments.mean,
            "variance": moments.var,
            "count": moments.count,
            **self.env.arrays(),
        }

    def restore(self, path: Path, arrays: dict[str, Any]) -> None:
        """Take the tensors of the model file at `path`, without unpickling its other contents."""
        with path.open("rb") as file:
            _, parameters, variables = load_from_zip_file(file, load_data=False, device="cpu")
        self.model.set_parameters(parameters, device="cpu")
        for name, tensor in (variables or {}).items():
            getattr(self.model, name).data = tensor.data
        self.model.num_timesteps = int(arrays["trained"])
        if self.lagrangian:
            self.lagrangian.restore(arrays)
        moments, reward = self.env.moments, self.env.reward
        reward.slots[:], reward.totals[:], reward.sums[:] = arrays["slots"], arrays["totals"], arrays["sums"]
        for name, values in self.env.arrays().items():
            values[:] = arrays[name]
        self.env.episode_slot[:] = arrays["episode_slot"]
        moments.mean, moments.var, moments.count = arrays["mean"], arrays["variance"], float(arrays["count"])
