"""What every model provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ssca_gym.curves.base import Curve
from ssca_gym.curves.lookup import TABLE_SHAPE, table_of
from ssca_gym.curves.shannon import is_capacity
from ssca_gym.models.budgets import Budgets, gather_budgets
from ssca_gym.models.sinr import CAPACITY, LinkTables, Sums
from ssca_gym.models.topology import Topology
from ssca_gym.support.gains import Array, Indices, as_floats, check_samples, describe_shape

if TYPE_CHECKING:
    from ssca_gym.network import Network


class Quantity(NamedTuple):
    """curve(SINR / sinr_unit) of each user in each slot, as a mean over the subbands."""

    curve: Curve
    sinr_unit: Array  # (K,)
    decoupled: bool  # the interferers count as sending at their limits
    shared: bool  # a user gets its share of it, as of a rate
    utility: Curve | None = None  # if there is one, the quantity is minus this function of the above


class Model(ABC):
    """Who sends to whom: the shapes of a sample and a decision, the allowed decisions, and what slots yield.

    A *decision* is one vector: the (M, transmitters) powers and then the (M, K) shares, each row by row.

    Attributes:
        feature: what an agent must list in order to take this model, and that in words.
        fixed_users: whether the same users are there in every slot.
        own_kernel: whether `add_slots` is more than `sinr.add_slots`, as where chance picks who sends.
        joins_subbands: whether a quantity is other than a mean over the subbands.
        cell: (K,) each user's cell, which is its column of a sample.
        sender: (K,) the transmitter whose signal each user's rate rests on.
    """

    feature: ClassVar[Mapping[str, str]] = {}
    fixed_users: ClassVar[bool] = True
    own_kernel: ClassVar[bool] = False
    joins_subbands: ClassVar[bool] = False

    def __init__(self, network: Network, topology: Topology) -> None:
        self.network, self.cells = network, topology.cells
        self.cell: Indices = topology.cell
        self.sender: Indices = topology.cell

    @classmethod
    @abstractmethod
    def topology(cls, serving: Any, fields: dict[str, Array], links: int | None, names: Any) -> Topology:
        """Count users, cells and transmitters from `Network`'s arguments. `fields` may be reshaped."""

    @abstractmethod
    def quantity(self, quantity: Quantity, samples: Array, power: Array, shares: Array | None) -> Array:
        """(T, K) true values of a quantity, for checked samples and one decision or one for each."""

    def add_slots(self, samples: Array, decisions: Array, tables: LinkTables, sums: Sums, seen: int) -> None:
        """Add the quantities and their slopes on (T, M, K, N) samples to the sums of each of D decisions.

        Args:
            seen: how many slots came before these.
        """
        raise ValueError(self.refusal("A solver on dense samples", self.feature))

    def fused_measure(self, quantities: Sequence[Quantity]) -> Callable[[Array, Array, Array], None] | None:
        """A faster `Problem.measure`, if there is one: f(samples, (T, variables) decisions, zeroed out)."""
        return None

    # Shapes and units

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return *self.network.power_shape[:-1], self.network.links, self.cells

    def as_gains(self, given: Any) -> Array:
        """One sample or several as floats, yet to be checked."""
        return as_floats(given, "gains")

    def sample_shape_like(self, gains: Array) -> tuple[int, ...]:
        """The shape that each sample in `gains` must have."""
        return self.sample_shape

    def slots(self, samples: Array) -> Array:
        """Samples, cut so that each gives one value of every mean. Kernels rely on the shape checked here."""
        if samples.shape[1:] not in (self.sample_shape, (1, *self.sample_shape)):
            check_samples(samples, self.sample_shape)
        return samples

    @cached_property
    def user_noise(self) -> Array:
        """(K,) the noise at the receiver of each user's signal."""
        return self.network.noise

    @cached_property
    def duty(self) -> Array:
        """(transmitters,) the share of the time in which each sends: its mean power over its power."""
        return np.ones(self.network.transmitters)

    @cached_property
    def snr_per_gain(self) -> Array:
        """(K, N) factors that turn gains into SNRs at full power."""
        return self.network.max_power / self.network.noise[:, None]

    def link_gains(self, gains: Array) -> Array:
        """(..., K, transmitters) gains to each user's receiver from every transmitter that can reach it."""
        return gains

    @cached_property
    def turns(self) -> Array | None:
        """(groups, transmitters) each one's chance to be the one of its group that sends; None if all do."""
        return None

    @cached_property
    def equal_shares(self) -> Array:
        """(M, K) each user's share of each subband when a cell's users get the same."""
        shares = np.tile(1.0 / np.bincount(self.cell)[self.cell], (self.network.subbands, 1))
        shares.flags.writeable = False
        return shares

    # What is allowed

    def _power_groups(self) -> list[Any]:
        network = self.network
        powers = np.arange(network.subbands * network.transmitters).reshape(network.subbands, -1)
        kept = (each.kept_total(network) for each in network.requirements)
        groups: list[Any] = [(powers[:, members], limit) for members, limit in filter(None, kept)]
        if network.subbands > 1:
            groups += zip(powers.T, network.max_power, strict=True)
        return groups

    @cached_property
    def power_budgets(self) -> Budgets:
        """The totals that the powers must keep: the requirements', then limits over subbands."""
        return gather_budgets(self._power_groups())

    @cached_property
    def budgets(self) -> Budgets:
        """The totals that a decision must keep: those of the powers, then of the shares."""
        network, groups = self.network, self._power_groups()
        if network.sharing == "learned":
            shares = np.arange(network.subbands * network.links).reshape(network.subbands, -1)
            shares += network.subbands * network.transmitters
            groups += [(row[self.cell == cell], 1.0) for cell in np.unique(self.cell) for row in shares]
        return gather_budgets(groups)

    def utility(self) -> Curve | None:
        """The function of each slot's rate whose mean the objective is, where it cannot go by mean rates."""
        return None

    def features(self) -> dict[str, str]:
        """What sets this apart from pairs on one band, each in words."""
        network = self.network
        found = {
            "cells": network.has_cells and "cells",
            "subbands": network.subbands > 1 and "subbands",
            "shares": network.sharing == "learned" and "learned shares",
            "traffic": network.traffic is not None and "traffic",
        }
        return {**self.feature, **{name: words for name, words in found.items() if words}}

    def refusal(self, who: str, lacking: Mapping[str, str]) -> str:
        """Why `who` cannot take a network with these features, and what to do."""
        taker = "SSCA" if self.network.traffic is None else "PolicySSCA (--agent policy-ssca)"
        return f"{who} cannot take {' or '.join(lacking.values())}. Use {taker}."

    def misfit(self, shape: tuple[int, ...]) -> str | None:
        """Why a channel whose samples have this shape does not fit, if it does not."""
        needed = self.sample_shape
        if shape == needed:
            return None
        if shape[-2] != needed[-2]:
            remedy = "Give both the same number."
        elif shape[-1] == needed[-1]:
            remedy = f"Give the network subbands = {shape[0] if len(shape) > 2 else 1}."
        else:
            remedy = self._advice_on_cells(shape[-1])
        return (
            f"The network has {describe_shape(needed)}, but the channel has {describe_shape(shape)}. {remedy}"
        )

    def _advice_on_cells(self, cells: int) -> str:
        if self.network.has_cells:
            return f"Give max_power a limit for each of the {cells} transmitters."
        return "Give the network `serving`: each user's transmitter, counted from 0."

    # For the kernels

    def link_tables(self, quantities: Sequence[Quantity]) -> LinkTables:
        """The network and these quantities, as the kernels of `ssca_gym.models.sinr` read them."""
        curves, units, decoupled, shared, _ = zip(*quantities, strict=True)
        tabulated = list({id(curve): curve for curve in curves if not is_capacity(curve)}.values())
        places = {id(curve): place for place, curve in enumerate(tabulated)}
        return LinkTables(
            serving=np.array(self.sender, np.int64),
            noise=self.user_noise.copy(),
            max_power=self.network.max_power.copy(),
            curves=np.array([places.get(id(curve), CAPACITY) for curve in curves], np.int64),
            decoupled=np.array(decoupled),
            shared=np.array(shared),
            sinr_factors=1.0 / np.array(units),
            tables=np.array([table_of(curve) for curve in tabulated]).reshape(-1, *TABLE_SHAPE),
        )
