"""What `PolicySSCA` asks of a policy."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from ssca_gym import Network
from ssca_gym.gains import Array


class Box(NamedTuple):
    """One number for each parameter. A surrogate's curvature is the stiffness times the size of its slope."""

    first: Array
    lower: Array
    upper: Array
    reach: Array
    stiffness: Array


class Policy(ABC):
    """A differentiable map from gains to powers. Its parameters x live in the SSCA iteration."""

    box: Box

    @abstractmethod
    def adopt(self, network: Network) -> None:
        """Take over the network's current power limits."""

    @abstractmethod
    def powers(self, x: Array, shown: Array) -> Array:
        """(T, K) powers for (T, K, K) gains, or no rows if a gain is invalid."""

    @abstractmethod
    def derivatives(self, x: Array, shown: Array, slopes: Array) -> tuple[Array, Array]:
        """The (outputs, parameters) mean derivatives of a batch, and their typical sizes.

        `slopes` (T, K, outputs) holds each sample's derivatives in the shares of the power limits.
        """

    def stiffening(self, clock: float) -> tuple[float, float]:
        """Factors on the curvature of the objective and of the constraints, after `clock` samples."""
        return 1.0, 1.0

    def presumed_slopes(self, shortfall: Array, clock: float) -> Array | float:
        """(K, parameters) slopes of the constrained rates that a batch may not show. They must fade out."""
        return 0.0

    def observe(self, met: Array, weight: float) -> None:  # noqa: B027
        """Take note of a batch of samples, which has this weight against all before."""

    def arrays(self) -> dict[str, Array]:
        """Views of what has been learnt beside x."""
        return {}
