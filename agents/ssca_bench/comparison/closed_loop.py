"""Scoring a model that was trained on the environment, with the observations that it would get there."""

import numpy as np

from ssca_agents import Agent
from ssca_agents.rl import TrainedModel
from ssca_gym import spaces
from ssca_gym.gains import Array


class ClosedLoop(Agent):
    """Plays each batch of consecutive slots as one episode, so that the model sees its running shortfall."""

    uses_channel = True

    def __init__(self, model: TrainedModel, csi: str) -> None:
        super().__init__(model.network)
        self._model, self._lag = model, int(csi == "delayed")
        self._scale = spaces.snr_per_gain(model.network)

    def _absorb(self, samples: Array) -> None:
        pass

    def _decide(self, shown: Array) -> Array:
        network = self.network
        power, deficit = np.empty(shown.shape[:2]), np.zeros(network.links)
        for slot, gains in enumerate(shown):
            observation = np.empty((1, network.links**2 + network.links), np.float32)
            spaces.fill_observation(gains, self._scale, deficit / max(slot, 1), observation[0])
            power[slot] = self._model.power_for(observation)[0]
            if slot + 1 < len(shown):
                deficit += network.min_rate - network.constrained_rates(shown[slot + self._lag], power[slot])
        return power
