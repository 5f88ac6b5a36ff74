"""What the environment and the benchmark ask of a channel."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.curves.shannon import is_capacity
from ssca_gym.network import Constraints, Network
from ssca_gym.support.checks import number, whole_number
from ssca_gym.support.gains import Array, as_floats, check_gains

if TYPE_CHECKING:
    from ssca_gym.channels.geometry import Geometry


def one_per_gain(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    """A read-only array of `shape` with no negative entry, from one number, a (K, N) matrix or the whole."""
    array = as_floats(values, name)
    if array.ndim == 0:
        return np.broadcast_to(number(array.item(), name), shape)
    return np.broadcast_to(check_gains(array, shape[-max(array.ndim, 2) :], name).copy(), shape)


class Stream(Protocol):
    """One realization of a channel over time. It can be pickled, unless it reads from a live source."""

    def read(self, slots: int) -> Array:
        """The next (slots, *sample_shape) gains in a new array, fewer only where the stream ends.

        The sequence does not depend on how it is cut into reads.
        """


class Channel(ABC):
    """A description of a source of gains; `gains[k, j]` goes from transmitter j to receiver k.

    Attributes:
        links: K, the number of users.
        live: slots arrive as they happen, so nobody may read ahead.
        random_start: each episode opens a new stream instead of continuing the last one.
        synthetic: a random model, whose streams are independent of each other, and not a recording.
        stationary: False where the distribution is known to change with time.
        serving: each user's transmitter, where the channel knows it. A scenario file's network takes it.
        layout: the layout, such as a `HexagonalLayout`, that made the channel, if one did.
    """

    links: int
    live: bool = False
    random_start: bool = False
    synthetic: bool = False
    stationary: bool = True
    serving: tuple[int, ...] | Literal["strongest"] | None = None
    layout: "Geometry | None" = None

    @property
    def sample_shape(self) -> tuple[int, ...]:
        """Of one slot's gains: (K, K) unless a subclass says (K, N), or (M, K, N) with subbands."""
        return self.links, self.links

    @property
    def truth(self) -> "Channel":
        """The gains that set the rates, seed for seed: the channel itself, unless it gives estimates."""
        return self

    @abstractmethod
    def open(self, rng: np.random.Generator) -> Stream:
        """Start a realization that takes all its randomness from `rng`."""

    def sample(self, slots: int, seed: int | np.random.Generator | None = None) -> Array:
        """The first (slots, *sample_shape) gains of the realization that `seed` picks."""
        return self.open(np.random.default_rng(seed)).read(whole_number(slots, "slots"))

    def ergodic_rates(
        self,
        network: Network,
        power: ArrayLike,
        form: Constraints = "coupled",
        shares: ArrayLike | None = None,
    ) -> Array | None:
        """The exact (K,) mean rates of fixed powers in nats, or None where there is no closed form.

        Args:
            network: it gives the noise, the cells and the curve.
            power: of `network.power_shape`.
            form: if "decoupled", each user's interferers send at their limits.
            shares: (M, K) each user's share of each subband; by default equal.
        """
        if type(self).ergodic_means is Channel.ergodic_means:
            return None
        network = network.replace(constraints=form)
        means = self.ergodic_means(network, power, shares)
        return None if means is None else means[network.problem.held]

    def ergodic_means(
        self, network: Network, power: ArrayLike, shares: ArrayLike | None = None
    ) -> Array | None:
        """The exact means that `network.problem` judges fixed powers by, or None without a closed form.

        They are each user's rate, each further quantity that a goal asks for, and each transmitter's power.
        A subclass implements this, or only `ergodic_rates` for Shannon's rate of pairs on one band.
        Arguments are as for `ergodic_rates`.
        """
        problem = network.problem
        beyond_rates = network.model.features() or not is_capacity(network.curve)
        if beyond_rates or shares is not None or not all(each.shared for each in problem.quantities):
            return None
        forms: list[Constraints] = [
            "decoupled" if each.decoupled else "coupled" for each in problem.quantities
        ]
        rates = [found for form in forms if (found := self.ergodic_rates(network, power, form)) is not None]
        return np.concatenate([*rates, as_floats(power, "power")]) if len(rates) == len(forms) else None

    def on_subbands(self, subbands: int) -> "Channel":
        """A model of one band, on several that fade independently. Any other channel stays as it is."""
        return self

    def fit(self, network: Network) -> "Channel":
        """This channel on the network's subbands, or a ValueError if their samples differ in shape."""
        fitted = self.on_subbands(network.subbands) if network.model.fixed_users else self
        if reason := network.model.misfit(fitted.sample_shape):
            raise ValueError(reason)
        return fitted

    def require_links(self, links: int) -> None:
        """Raise a ValueError unless the channel fits a network of `links` links."""
        if links != self.links:
            raise ValueError(
                f"The network has {links} links, but the channel has {self.links}. Give both the same number."
            )
