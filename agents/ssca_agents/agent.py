"""The interface that every power-control agent shares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sized
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssca_gym import Network
from ssca_gym.env.spaces import observation_size, observed_backlog, observed_gains, power_to_action
from ssca_gym.support.gains import (
    Array,
    as_floats,
    check_gains,
    check_samples,
    checked_blocks,
    describe_shape,
)
from ssca_gym.support.unpickling import restore_attributes
from ssca_gym.traffic.base import check_nats

# Any goal and curve, on pairs or on the downlink of cells.
DOWNLINK_FEATURES = frozenset({"objective", "requirements", "curve", "cells", "subbands", "shares"})


def is_batch(gains: ArrayLike, network: Network) -> bool:
    """Whether `gains` has a time axis. An array is left for the check that follows to convert."""
    array = gains if isinstance(gains, np.ndarray) else as_floats(gains, "gains")
    return array.ndim == len(network.sample_shape) + 1


def require_network(network: Any) -> Network:
    if not isinstance(network, Network):
        raise TypeError(
            f"An agent needs an ssca_gym.Network, but got {type(network).__name__}. "
            "An environment has one at env.unwrapped.network."
        )
    return network


def reconfigured(old: Network, min_rate: ArrayLike | None, max_power: ArrayLike | None) -> Network:
    """The network with those of the changes that are not None."""
    changes = {"min_rate": min_rate, "max_power": max_power}
    new = old.replace(**{name: value for name, value in changes.items() if value is not None})
    if new.sample_shape != old.sample_shape:
        raise ValueError("The number of links cannot change while running. Give one value for each link.")
    return new


class Agent(ABC):
    """Chooses transmit powers for a network, and learns from a stream of channel samples.

    A subclass implements `_decide` and `_absorb`; input checks and the Gymnasium side come from here.

    Attributes:
        network: the network that the agent controls.
        uses_channel: whether the powers depend on the gains that `act` is shown.
    """

    uses_channel: bool = False
    # The `Problem.features` that the agent can take. It refuses any other, and so every new one.
    _takes: ClassVar[frozenset[str]] = DOWNLINK_FEATURES

    def __new__(cls, network: Any = None, *arguments: Any, **options: Any) -> Self:
        return super().__new__(cls._class_for(network) if isinstance(network, Network) else cls)

    @classmethod
    def _class_for(cls, network: Network) -> Any:
        """The class itself, or a subclass of it that is made for such a network."""
        return cls

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        """Why this kind of agent cannot take the network's problem, or None if it can."""
        takes = cls._class_for(network)._takes
        lacking = {name: words for name, words in network.problem.features().items() if name not in takes}
        return network.model.refusal(cls.__name__, lacking) if lacking else None

    def __init__(self, network: Network) -> None:
        if reason := self.refusal(require_network(network)):
            raise ValueError(reason)
        self._network = network

    def __setstate__(self, attributes: Mapping[str, Any]) -> None:
        restore_attributes(self, attributes)

    @property
    def network(self) -> Network:
        return self._network

    @property
    def shares(self) -> Array:
        """(M, K) each user's share of its cell's time on each subband; equal unless the agent learns them."""
        return self._network.equal_shares.copy()

    @abstractmethod
    def _decide(self, shown: Array) -> Array:
        """Return new (T, *power_shape) powers for (T, *sample_shape) checked gains, without learning."""

    @abstractmethod
    def _absorb(self, samples: Array) -> None:
        """Learn from T checked samples, with a result that does not depend on how they are cut up."""

    def _decide_with_shares(self, shown: Array) -> tuple[Array, Array]:
        """`_decide`, and the shares: (M, K), or (T, M, K) from an agent whose shares follow the channel."""
        return self._decide(shown), self.shares

    def _serve(self, shown: Array, backlog: Array) -> tuple[Array, Array]:
        """With traffic: `_decide_with_shares` for (T, K) checked backlogs, which by default it ignores."""
        return self._decide_with_shares(shown)

    def _absorb_traffic(self, samples: Array, arrivals: Array) -> None:
        """With traffic: `_absorb` with (T, K) checked arrivals, which by default it ignores."""
        self._absorb(samples)

    def _of_queues(self, values: ArrayLike | None, name: str, leading: tuple[int, ...]) -> Array:
        """Checked backlogs or arrivals, as (T, K)."""
        if self._network.traffic is None:
            raise ValueError(f"{name} is for a network with traffic, and this one has none. Leave it out.")
        if values is None:
            remedy = " network.traffic.sample(slots, seed) draws some." * (name == "arrivals")
            raise ValueError(f"This network has traffic, so give {name}=, in nats for each user.{remedy}")
        users = self._network.links
        return check_nats(values, name, (*leading, users)).reshape(-1, users)

    def act(self, gains: ArrayLike | None = None, *, backlog: ArrayLike | None = None) -> Array:
        """Return powers of `network.power_shape`, (K,) for pairs, in the network's unit. Never learns.

        Args:
            gains: the newest sample known. Only agents with `uses_channel` need it.
                T samples give T decisions.
            backlog: with traffic, the (K,) nats that wait at the start of the slot; (T, K) for T samples.
        """
        if backlog is not None or self._network.traffic is not None:
            return self.schedule(gains, backlog=backlog)[0]
        shown, batch = self._shown(gains)
        return self._decide(shown) if batch else self._decide(shown)[0]

    def schedule(
        self, gains: ArrayLike | None = None, *, backlog: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """Return the powers of `act`, and the (M, K) shares that go with them; (T, M, K) for T samples."""
        self._network.require_fixed_users("schedule")
        shown, batch = self._shown(gains)
        if backlog is None and self._network.traffic is None:
            power, shares = self._decide_with_shares(shown)
        else:
            waiting = self._of_queues(backlog, "backlog", (len(shown),) * batch)
            power, shares = self._serve(shown, waiting)
            power = self._network.problem.silenced(power, waiting)
        shares = np.broadcast_to(shares, (len(shown), *self._network.equal_shares.shape)).copy()
        return (power, shares) if batch else (power[0], shares[0])

    def _shown(self, gains: ArrayLike | None) -> tuple[Array, bool]:
        """T checked samples, and whether `gains` has a time axis."""
        shape = self._network.sample_shape
        if gains is not None:
            if is_batch(gains, self._network):
                return check_samples(gains, shape, "gains"), True
            return check_gains(gains, shape)[None], False
        if self.uses_channel:
            raise ValueError(f"{type(self).__name__} chooses powers for a given channel. Call act(gains).")
        return np.zeros((1, *shape)), False

    def update(self, gains: ArrayLike, *, arrivals: ArrayLike | None = None) -> None:
        """Learn from one sample of `network.sample_shape`. A bad one is a ValueError, and changes nothing.

        Args:
            arrivals: with traffic, the (K,) nats that came in this slot.
        """
        sample = check_gains(gains, self._network.sample_shape)[None]
        if arrivals is None and self._network.traffic is None:
            self._absorb(sample)
        else:
            self._absorb_traffic(sample, self._of_queues(arrivals, "arrivals", ()))

    def learn(self, samples: Any, *, arrivals: ArrayLike | None = None) -> Self:
        """Learn from a (T, K, K) array, a trace or an iterable of samples, as T updates would.

        An array or a list with a bad sample is refused whole. A file or an iterator, which is read as
        it goes, is learnt from up to the block that holds the bad sample.

        Args:
            arrivals: with traffic, (T, K) nats: a row for each sample.
        """
        if not isinstance(samples, Iterable) and not hasattr(samples, "__array__"):
            raise ValueError(
                f"samples is a {type(samples).__name__}; give a (T, K, K) array, a trace or an iterable. "
                "A channel model draws them with channel.sample(slots, seed)."
            )
        shape = self._network.sample_shape
        blocks: Iterable[Array] = checked_blocks(samples, shape)
        if isinstance(samples, np.ndarray) and samples.dtype == np.float64 and samples.flags.carray:
            blocks = list(blocks)  # mere views, so one pass of checks is enough
        elif isinstance(samples, np.ndarray | list | tuple):
            for _ in checked_blocks(samples, shape):
                pass
        if arrivals is None and self._network.traffic is None:
            for block in blocks:
                self._absorb(block)
            return self
        slots = (len(samples),) if isinstance(samples, Sized) else np.shape(arrivals)[:1]  # type: ignore[arg-type]
        left = self._of_queues(arrivals, "arrivals", slots)
        for block in blocks:
            if len(block) > len(left):
                raise ValueError("The arrivals have ended before the samples. Give a row for each sample.")
            self._absorb_traffic(block, left[: len(block)])
            left = left[len(block) :]
        return self

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """Return (action, state) for one observation or a batch, as stable-baselines3 does. Never learns."""
        self._network.require_fixed_users("predict")
        network, shape, size = self._network, np.shape(observation), observation_size(self._network)
        if shape[-1:] != (size,):
            raise ValueError(
                f"observation has shape {shape}, but this network of {describe_shape(network.sample_shape)} "
                f"gives {size} numbers. Build the agent from env.unwrapped.network."
            )
        if self.uses_channel:
            gains = observed_gains(network, observation).reshape(-1, *network.sample_shape)
            shown = check_samples(gains, network.sample_shape, "observed gains")
        else:
            shown = np.zeros((math.prod(shape[:-1]), *network.sample_shape))
        backlog = None
        if network.traffic is not None:
            backlog = check_nats(observed_backlog(network, observation), "backlog").reshape(-1, network.links)
        actions = power_to_action(network, *decide_checked(self, shown, backlog))
        return actions.reshape(*shape[:-1], network.problem.variables), state


def decide_checked(agent: Agent, shown: Array, backlog: Array | None = None) -> tuple[Array, Array | None]:
    """`agent.act` on a block of gains that has been checked, and the shares if the network learns them."""
    if backlog is not None:
        power, shares = agent._serve(shown, backlog)
        return power, shares if agent.network.sharing == "learned" else None
    return (
        agent._decide_with_shares(shown)
        if agent.network.sharing == "learned"
        else (agent._decide(shown), None)
    )


def absorb_checked(agent: Agent, samples: Array, arrivals: Array | None = None) -> None:
    """`agent.learn` on a block of samples that has been checked."""
    if arrivals is None:
        agent._absorb(samples)
    else:
        agent._absorb_traffic(samples, arrivals)
