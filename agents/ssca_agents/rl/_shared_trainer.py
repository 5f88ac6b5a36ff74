"""The trainer of a policy that all transmitters share."""

import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ssca_agents.rl._lagrangian import Lagrangian
from ssca_agents.rl._shared_env import SharedStreamEnv
from ssca_agents.rl._trainer import Trainer
from ssca_agents.rl.settings import SharedSettings
from ssca_gym.support.gains import Array

_ACTIVATIONS: dict[str, Callable[[Any], Any]] = {
    "silu": lambda x: 0.5 * x * (1.0 + np.tanh(0.5 * x)),
    "relu": lambda x: np.maximum(x, 0.0),
    "tanh": np.tanh,
}


class SharedTrainer(Trainer):
    """Also runs the frozen policy, slot after slot.

    Attributes:
        last_slot: the sample that was shown last, and the decision taken on it; each with a leading axis.
    """

    env: SharedStreamEnv
    _settings: SharedSettings

    def _build_env(self, csi: str) -> SharedStreamEnv:
        self._instant, self.last_slot = csi == "instant", self.silent_slot()
        return SharedStreamEnv(self._network, csi, self._settings)

    def silent_slot(self) -> tuple[Array, Array]:
        """The `last_slot` before the first, as in an environment that was just reset."""
        return np.zeros((1, *self._network.sample_shape)), np.zeros((1, self._network.problem.variables))

    def _frozen_policy(self) -> Callable[[np.ndarray], Array]:
        """From features to decisions, in NumPy. For one slot, PyTorch takes longer than all else together."""
        policy: Any = self.model.policy
        linear = [*list(policy.mlp_extractor.policy_net)[::2], policy.action_net]
        *hidden, output = ((each.weight.detach().numpy().T, each.bias.detach().numpy()) for each in linear)
        activation = _ACTIVATIONS[self._settings.activation]

        def decisions(values: np.ndarray) -> Array:
            for weights, biases in hidden:
                values = activation(values @ weights + biases)
            return self.env.decisions(np.clip(values @ output[0] + output[1], -1.0, 1.0))

        return decisions

    def decide(self, shown: Array, backlog: Array | None) -> Array:
        decisions = np.empty((len(shown), self._network.problem.variables))
        policy, (last, decision) = self._frozen_policy(), self.last_slot
        for t, newest in enumerate(shown[:, None]):
            features = self.env.local_features(last if self._instant else newest, newest, decision)
            last, decision = newest, policy(features)
            decisions[t] = decision[0]
        self.last_slot = last.copy(), decision
        return decisions

    def _dual_step(self, lagrangian: Lagrangian) -> None:
        super()._dual_step(lagrangian)
        self.env.price(lagrangian.tangent(self.env.explored)[2])

    def _priced(self, outcomes: Array) -> Array:
        return outcomes[..., 0]

    def adopt(self, other: "SharedTrainer") -> None:
        """Take over the policy of another network's trainer, with its optimiser and learning rate."""
        self.model.set_parameters(copy.deepcopy(other.model.get_parameters()), device="cpu")
        self.model.num_timesteps = other.model.num_timesteps // other.env.num_envs * self.env.num_envs
        self.env.moments = other.env.moments.copy()

    def arrays(self) -> dict[str, Any]:
        return {**super().arrays(), "last_sample": self.last_slot[0], "last_decision": self.last_slot[1]}

    def restore(self, path: Path, arrays: dict[str, Any]) -> None:
        super().restore(path, arrays)
        self.last_slot[0][:], self.last_slot[1][:] = arrays["last_sample"], arrays["last_decision"]
