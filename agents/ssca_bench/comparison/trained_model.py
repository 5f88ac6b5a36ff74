"""A model that was trained on the environment, seen as an agent that learns nothing more."""

from typing import Any

import numpy as np

from ssca_agents import Agent
from ssca_gym import Network, spaces
from ssca_gym.gains import Array


class TrainedModel(Agent):
    """Plays each batch of consecutive slots as one episode, so that the model sees its running shortfall.

    Args:
        model: has stable-baselines3's `predict`, for the observations and actions of the environment.
    """

    uses_channel = True

    def __init__(self, network: Network, model: Any, csi: str) -> None:
        super().__init__(network)
        self._model, self._lag = model, int(csi == "delayed")
        self._scale = spaces.snr_per_gain(network)

    def absorb(self, samples: Array) -> None:
        pass

    def decide(self, shown: Array) -> Array:
        network, state = self.network, None
        power, shortfall = np.empty(shown.shape[:2]), np.zeros(network.links)
        for slot, gains in enumerate(shown):
            observation = np.empty(network.links**2 + network.links, np.float32)
            spaces.fill_observation(gains, self._scale, shortfall / max(slot, 1), observation)
            action, state = self._model.predict(
                observation, state=state, episode_start=np.array([slot == 0]), deterministic=True
            )
            power[slot] = spaces.action_to_power(network, action)
            if slot + 1 < len(shown):
                met = shown[slot + self._lag]
                shortfall += network.min_rate - network.constrained_rates(met, power[slot])
        return power
