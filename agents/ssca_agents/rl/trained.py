"""A model that was trained on the Gymnasium environment, as an agent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssca_agents.agent import Agent
from ssca_gym import Network
from ssca_gym.gains import Array
from ssca_gym.options import number
from ssca_gym.spaces import action_to_power, decibel_to_linear_action, fill_observation, snr_per_gain


class TrainedModel(Agent):
    """Acts with a frozen model, so that it can be scored like any other agent. It never learns.

    `act` and `predict` go by the gains alone: they show the model a running shortfall of zero, as at the
    start of an episode. `power_for` takes whole observations, for playing it in closed loop.

    Args:
        network: the network that the model was trained on.
        model: anything with stable-baselines3's `predict`.
        normalizer: the `VecNormalize` that it was trained with, if any.
        range_db: that of the `DecibelAction` wrapper that it was trained with, if any.
    """

    uses_channel = True

    def __init__(
        self, network: Network, model: Any, *, normalizer: Any = None, range_db: float | None = None
    ) -> None:
        super().__init__(network)
        if not callable(getattr(model, "predict", None)):
            raise TypeError(
                f"model must have a `predict` method, but got {type(model).__name__}. "
                "Open a file first, as with stable_baselines3.PPO.load(path)."
            )
        shape = (network.links**2 + network.links,)
        trained_on = getattr(getattr(model, "observation_space", None), "shape", shape)
        if trained_on != shape:
            raise ValueError(
                f"The model takes observations of shape {trained_on}, but {network.links} links give "
                f"{shape}. Use the network that it was trained on."
            )
        self.model, self._normalizer = model, normalizer
        self._range_db = None if range_db is None else number(range_db, "range_db", zero_allowed=False)

    def _decide(self, shown: Array) -> Array:
        links, scale = self.network.links, snr_per_gain(self.network)
        observations, no_shortfall = np.empty((len(shown), links**2 + links), np.float32), np.zeros(links)
        for gains, observation in zip(shown, observations, strict=True):
            fill_observation(gains, scale, no_shortfall, observation)
        return self.power_for(observations)

    def power_for(self, observations: NDArray[np.float32]) -> Array:
        """The (N, K) powers for (N, K² + K) observations of the environment, running shortfalls included."""
        if self._normalizer is not None:
            observations = self._normalizer.normalize_obs(observations)
        actions, _ = self.model.predict(observations, deterministic=True)
        if self._range_db is not None:
            actions = decibel_to_linear_action(actions, self._range_db)
        return action_to_power(self.network, actions)

    def _absorb(self, samples: Array) -> None:
        pass
