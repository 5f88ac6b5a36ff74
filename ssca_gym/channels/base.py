"""What the environment and the benchmark ask of a channel."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from ssca_gym.gains import Array


class Stream(Protocol):
    """One realization of a channel over time. It can be pickled, unless it reads from a live source."""

    def read(self, slots: int) -> Array:
        """The next (slots, K, K) gains in a new array, fewer only where the stream ends.

        The sequence does not depend on how it is cut into reads.
        """


class Channel(ABC):
    """A description of a source of gains; `gains[k, j]` goes from transmitter j to receiver k.

    Attributes:
        links: K.
        live: slots arrive as they happen, so nobody may read ahead.
        random_start: each episode opens a new stream instead of continuing the last one.
    """

    links: int
    live: bool = False
    random_start: bool = False

    @abstractmethod
    def open(self, rng: np.random.Generator) -> Stream:
        """Start a realization that takes all its randomness from `rng`."""

    def sample(self, slots: int, seed: int | np.random.Generator | None = None) -> Array:
        """The first (slots, K, K) gains of the realization that `seed` picks."""
        return self.open(np.random.default_rng(seed)).read(slots)
