"""PPO, SAC and TD3 as agents that learn from a stream of channel samples."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ssca_agents.actor import Actor
from ssca_agents.agent import absorb_checked
from ssca_agents.rl import _archive
from ssca_agents.rl.settings import DEFAULTS, TRAFFIC_DEFAULTS
from ssca_gym import Network
from ssca_gym.goals.storable import require_storable
from ssca_gym.support.checks import one_of, whole_number
from ssca_gym.support.extras import import_extra
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array


class _Learner(Actor):
    """Buffers samples, and trains a stable-baselines3 model whenever a rollout's worth is there."""

    _algorithm: ClassVar[str]
    _takes = Actor._takes | {"traffic"}

    def __init__(
        self,
        network: Network,
        *,
        csi: Literal["instant", "delayed"] = "instant",
        reward: Literal["lagrangian", "penalty"] = "lagrangian",
        seed: int = 0,
        planned_samples: int | None = None,
        **settings: Any,
    ) -> None:
        """
        Args:
            network: the network to control.
            csi: "instant" if the powers meet the channel shown, "delayed" if they meet the next one.
            reward: "penalty" is the environment's reward. "lagrangian" prices each slot by the
                objective's slopes at the policy's means, and by one multiplier for each constraint, which
                dual ascent updates. For the sum rate that is Σ w_k r_k + Σ λ_k (r_k − R_k).
            seed: fixes the training; the global random state is neither read nor changed.
            planned_samples: if known, the learning rate falls linearly over this many samples.
                Otherwise it falls as 1/t.
            settings: any field of `ssca_agents.rl.settings.Settings`.
        """
        super().__init__(network)
        if planned_samples is not None:
            planned_samples = whole_number(planned_samples, "planned_samples", 1)
        self.csi = one_of(csi, "csi", ("instant", "delayed"))
        defaults = DEFAULTS if network.traffic is None else TRAFFIC_DEFAULTS
        self.settings = defaults[self._algorithm].changed(settings)
        self.uses_channel = self.settings.observations != "blind"
        self._options = {
            "csi": self.csi,
            "reward": one_of(reward, "reward", ("lagrangian", "penalty")),
            "seed": whole_number(seed, "seed"),
            "planned_samples": planned_samples,
        }
        self._trainer = self._trainer_class()(self._algorithm, network, self.settings, **self._options)
        self._window = np.zeros((self.settings.rollout_samples + 1, *network.sample_shape))
        self._arrivals = np.zeros((len(self._window), 0 if network.traffic is None else network.links))
        self._filled = 0

    def _trainer_class(self) -> Any:
        return import_extra("ssca_agents.rl._trainer", "rl", self._algorithm).Trainer

    @property
    def model(self) -> Any:
        """The stable-baselines3 model. Its inputs and actions are rescaled, so act through the agent."""
        return self._trainer.model

    @property
    def multipliers(self) -> Array:
        """One for each constraint, the K of `min_rate` first; zero under the penalty reward."""
        lagrangian = self._trainer.lagrangian
        return lagrangian.multipliers if lagrangian else np.zeros(self.network.problem.limits.size)

    def _decisions(self, shown: Array, backlog: Array | None = None) -> Array:
        return self._trainer.decide(shown, backlog)

    def _absorb(self, samples: Array) -> None:
        self._absorb_traffic(samples, np.zeros((len(samples), 0)))

    def _absorb_traffic(self, samples: Array, arrivals: Array) -> None:
        while len(samples):
            count = min(len(samples), len(self._window) - self._filled)
            self._window[self._filled : self._filled + count] = samples[:count]
            self._arrivals[self._filled : self._filled + count] = arrivals[:count]
            self._filled, samples, arrivals = self._filled + count, samples[count:], arrivals[count:]
            if self._filled == len(self._window):
                self._trainer.train(self._window, self._arrivals)
                self._window[0], self._arrivals[0], self._filled = self._window[-1], self._arrivals[-1], 1

    def save(self, path: PathLike) -> None:
        """Write the agent, atomically, as a stable-baselines3 zip file. A replay buffer is left out."""
        require_storable(self.network)
        header = {
            "algorithm": self._algorithm,
            "network": self.network.to_dict(),
            "options": {**self._options, **asdict(self.settings)},
        }
        arrays = {**self._trainer.arrays(), "waiting": self._window[: self._filled]}
        if self.network.traffic is not None:
            arrays["waiting_arrivals"] = self._arrivals[: self._filled]
        _archive.write(path, self.model, header, arrays)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open a file that `save` wrote. Stable-baselines3 files hold pickles: open only those you trust."""
        header, arrays = _archive.read(path, cls._algorithm)
        network = Network(**header["network"])  # may ask for the class of a user's own goal
        with _archive.refusing_damage(path):
            agent = cls(network, **header["options"])
            agent._trainer.restore(Path(path), arrays)
            absorb_checked(
                agent, arrays["waiting"], None if network.traffic is None else arrays["waiting_arrivals"]
            )
        return agent


class PPO(_Learner):
    """Proximal policy optimisation (Schulman et al., 2017), from stable-baselines3."""

    _algorithm = "PPO"


class SAC(_Learner):
    """Soft actor-critic (Haarnoja et al., 2018), from stable-baselines3."""

    _algorithm = "SAC"


class TD3(_Learner):
    """Twin delayed deep deterministic policy gradient (Fujimoto et al., 2018), from stable-baselines3."""

    _algorithm = "TD3"
