"""Agents that never learn."""

import numpy as np

from ssca_agents.agent import Agent
from ssca_gym import Network
from ssca_gym.gains import Array
from ssca_gym.options import whole_number


class FullPower(Agent):
    """Every link sends at its limit."""

    def _decide(self, shown: Array) -> Array:
        return np.tile(self.network.max_power, (len(shown), 1))

    def _absorb(self, samples: Array) -> None:
        pass


class RandomPower(Agent):
    """Every decision draws each link's power anew, uniformly between zero and its limit."""

    def __init__(self, network: Network, *, seed: int = 0) -> None:
        super().__init__(network)
        # A child of the seed, so that the draws are independent of a channel that has the same one.
        (self._rng,) = np.random.default_rng(whole_number(seed, "seed")).spawn(1)

    def _decide(self, shown: Array) -> Array:
        return self._rng.random(shown.shape[:2]) * self.network.max_power

    def _absorb(self, samples: Array) -> None:
        pass
