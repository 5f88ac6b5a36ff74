"""Whether users' rates rise with their own powers, as they must if each is given for the right window.

Every second probe mirrors the one before, so rates that are one window off seem to fall instead.
"""

import math

import numpy as np

from ssca_agents.core.status import ALARM
from ssca_gym.support.gains import Array


class Response:
    """A running mean of the correlation between the two, in standard errors, with its variance."""

    def __init__(self) -> None:
        self.moments = np.zeros(2)

    def add(self, own_probes: Array, rates: Array, weight: float) -> None:
        """Take in a batch's (T, K) moves of each user's own power, and its rates, with NaN for none."""
        # Differences of consecutive windows need no mean, which would lag.
        products = (own_probes[1:] - own_probes[:-1]) * (rates[1:] - rates[:-1])
        products = np.where(np.isnan(products), 0.0, products)
        # Neighbouring differences share a window, which makes their sum vary up to twice as much.
        scores = products.sum(axis=0) / np.sqrt(2.0 * (products * products).sum(axis=0) + 1e-300)
        mean, variance = self.moments.tolist()
        mean += weight * (scores.sum() / math.sqrt(scores.size) - mean)
        self.moments[:] = mean, (1.0 - weight) ** 2 * variance + weight**2

    @property
    def is_backwards(self) -> bool:
        return bool(self.moments[0] < -ALARM * math.sqrt(abs(self.moments[1])))
