"""The uplink of cells: K users send, and N cells receive. A sample is still (K, N), [user, cell].

In a slot each cell c hears one of its n_c users, u(c), drawn evenly and independently. User k of cell s has

    r_k = (1/n_s) E curve(G_ks p_k / (σ_s² + Σ_{c≠s} G_{u(c),s} p_{u(c)})),

and a mean power of p_k / n_s. As on the downlink, a slot's rate is a mean over the turns: here over *draws*
of who is heard. Where those are too many to list, a sequence of low discrepancy picks some.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ssca_gym.jit.decorators import hot_kernel, kernel
from ssca_gym.models.base import Model, Quantity
from ssca_gym.models.sinr import LinkTables, Sums, link_terms
from ssca_gym.models.topology import Topology, checked_names, count, numbered
from ssca_gym.support.checks import whole_numbers
from ssca_gym.support.gains import Array, Indices, block_slots

if TYPE_CHECKING:
    from ssca_gym.network import Network

# Draws behind a slot's values. With 21 users in 7 cells, one slot's rates then err by up to 3%.
_MEASURED_DRAWS = 128
# Draws behind a learner's slopes. Its next sample brings other ones, so a few are enough.
_LEARNT_DRAWS = 4


class Members(NamedTuple):
    """The cells that have users. The i-th of them has users[starts[i]:starts[i + 1]]."""

    cells: Indices
    starts: Indices
    users: Indices
    strides: Array  # draw d takes the user at the fractional part of (d + 1/2) times this


@hot_kernel
def _draw(members: Members, draw: int, heard: Indices) -> None:
    for i in range(heard.size):
        first, place = members.starts[i], (draw + 0.5) * members.strides[i]
        heard[i] = members.users[first + int((place - np.floor(place)) * (members.starts[i + 1] - first))]


@hot_kernel
def _interference(gains: Array, power: Array, heard: Indices, i: int, cell: int) -> float:
    total = 0.0
    for other in range(heard.size):
        total += gains[heard[other], cell] * power[heard[other]] * (other != i)
    return total


@kernel
def _sinrs(
    samples: Array, power: Array, others: Array, noise: Array, members: Members, firsts: Indices, out: Array
) -> None:
    """Fill in (T, draws, K) SINRs, for (T, K) or (1, K) powers and each slot's first draw."""
    heard = np.empty(members.cells.size, np.int64)
    for t in range(len(out)):
        gains, sent, interfering = samples[t], power[min(t, len(power) - 1)], others[min(t, len(others) - 1)]
        for d in range(out.shape[1]):
            _draw(members, firsts[t] + d, heard)
            for i in range(heard.size):
                cell = members.cells[i]
                inverse = 1.0 / (noise[cell] + _interference(gains, interfering, heard, i, cell))
                for k in members.users[members.starts[i] : members.starts[i + 1]]:
                    out[t, d, k] = gains[k, cell] * sent[k] * inverse


@hot_kernel
def _add_draw(
    gains: Array, power: Array, links: LinkTables, sums: Sums, members: Members, heard: Indices, weight: float
) -> None:
    for q in range(links.curves.size):
        coupled = not links.decoupled[q]
        for i in range(heard.size):
            cell = members.cells[i]
            interference = _interference(gains, power if coupled else links.max_power, heard, i, cell)
            for k in members.users[members.starts[i] : members.starts[i + 1]]:
                gain, disturbed = gains[k, cell] * links.sinr_factors[q, k], links.noise[k] + interference
                value, own, price = link_terms(links.tables, links.curves[q], gain, power[k], disturbed)
                sums.values[q, k, 0] += weight * value
                sums.own[q, k, 0] += weight * own
                for other in range(heard.size if coupled else 0):
                    sums.cross[q, k, heard[other]] += (
                        weight * price * gains[heard[other], cell] * (other != i)
                    )


@hot_kernel
def _add_slots(
    samples: Array,
    decisions: Array,
    links: LinkTables,
    sums: Sums,
    members: Members,
    heard: Indices,
    first: int,
    draws: int,
) -> None:
    for draw in range(len(samples) * draws):
        _draw(members, first + draw, heard)
        for d in range(len(decisions)):
            own_sums = Sums(sums.values[d], sums.own[d], sums.cross[d])
            _add_draw(samples[draw // draws, 0], decisions[d], links, own_sums, members, heard, 1.0 / draws)


def _first_draws(samples: Array) -> Indices:
    """Where each slot's draws begin: at a hash of its gains, and further on each time that they come back."""
    hashes = (samples.view(np.int64) % 1_000_003).sum(axis=(1, 2))
    order = np.argsort(hashes, kind="stable")
    hashes[order] += _MEASURED_DRAWS * (np.arange(order.size) - np.searchsorted(hashes[order], hashes[order]))
    return hashes


def _primes(wanted: int) -> list[int]:
    found: list[int] = []
    number = 2
    while len(found) < wanted:
        found += [number] * all(number % prime for prime in found)
        number += 1
    return found


class Uplink(Model):
    feature: ClassVar[Mapping[str, str]] = {"uplink": "an uplink"}
    own_kernel = True

    @classmethod
    def topology(cls, serving: Any, fields: dict[str, Array], links: int | None, names: Any) -> Topology:
        """The names, a list of noises or else `serving` tell the number of cells."""
        if serving is None or isinstance(serving, str):
            raise ValueError(
                'direction="uplink" needs `serving` as a list: each user\'s cell, counted from 0.'
            )
        serving, noise = whole_numbers(serving, "serving"), fields["noise"]
        of_users = {name: values for name, values in fields.items() if name != "noise"}
        users, cells = (
            count(of_users, {"serving": len(serving), "links": links}, "user"),
            int(serving.max()) + 1,
        )
        if names is not None:
            cells = len(names := checked_names(names))
        elif noise.ndim == 1 and len(noise) != users:
            cells = len(noise)
        if serving.max() >= cells or noise.shape not in ((), (cells,), (users,)):
            raise ValueError(
                f"serving names cells up to {serving.max()}, but noise has shape {noise.shape}"
                f"{f' and cell_names {cells} names' if names else ''}. On an uplink the cells receive: "
                "give one noise, or one for each cell."
            )
        if noise.shape not in ((), (cells,)):  # one for each user, as a downlink has
            fields["noise"] = np.full(cells, noise[0])
            fields["noise"][serving] = noise
            if not np.array_equal(fields["noise"][serving], noise, equal_nan=True):
                raise ValueError(
                    f"noise differs between the users of a cell, but on an uplink the {cells} cells receive. "
                    "Give one noise, or one for each cell; and cell_names, if further cells serve nobody."
                )
        # Mere numbers are kept only where the noises would not tell that the last cells are empty.
        if names in (None, numbered(cells)):
            names = numbered(cells) if cells == users > serving.max() + 1 else ()
        return Topology(serving, cells, transmitters=users, receivers=cells, cell_names=names)

    def __init__(self, network: Network, topology: Topology) -> None:
        super().__init__(network, topology)
        if network.subbands > 1 or network.sharing != "equal":
            raise ValueError(
                "An uplink has one band, on which a cell's users take equal turns. "
                "Leave subbands and sharing out."
            )
        self.sender = np.arange(network.links)

    @cached_property
    def user_noise(self) -> Array:
        return self.network.noise[self.cell]

    @cached_property
    def duty(self) -> Array:
        return self.equal_shares[0].copy()

    @cached_property
    def snr_per_gain(self) -> Array:
        return self.network.max_power[:, None] / self.network.noise

    def link_gains(self, gains: Array) -> Array:
        reaches = (self.cell != self.cell[:, None]) | np.eye(self.cell.size, dtype=bool)
        return np.swapaxes(gains[..., self.cell], -1, -2) * reaches

    @cached_property
    def turns(self) -> Array:
        return (np.unique(self.cell)[:, None] == self.cell) * self.duty

    def _advice_on_cells(self, cells: int) -> str:
        return f"Give cell_names a name for each of the {cells} cells."

    @cached_property
    def _combinations(self) -> int:
        return math.prod(np.unique(self.cell, return_counts=True)[1].tolist())

    @cached_property
    def _members(self) -> Members:
        cells, sizes = np.unique(self.cell, return_counts=True)
        if self._combinations <= _MEASURED_DRAWS:
            strides = 1.0 / np.cumprod(sizes)  # the digits of a count, so that a cycle lists every draw once
        else:
            strides = np.sqrt(_primes(cells.size)) % 1.0  # no rational relation ties any of these together
        return Members(cells, np.append(0, sizes.cumsum()), np.argsort(self.cell, kind="stable"), strides)

    def quantity(self, quantity: Quantity, samples: Array, power: Array, shares: Array | None) -> Array:
        if shares is not None and not np.allclose(shares, self.equal_shares):
            raise ValueError("On the uplink a cell's users take equal turns. Leave out shares.")
        network, (curve, unit, decoupled, shared, _) = self.network, quantity
        samples, users = samples.reshape(-1, *self.sample_shape), network.links
        sent = np.array(power, np.float64, order="C").reshape(-1, users)
        firsts = _first_draws(samples)
        draws, values = min(self._combinations, _MEASURED_DRAWS), np.empty((len(samples), users))
        for start in range(0, len(samples), step := block_slots((draws, users))):
            part = slice(start, start + step)
            own, sinr = sent if len(sent) == 1 else sent[part], np.empty((len(samples[part]), draws, users))
            others = network.max_power[None].copy() if decoupled else own
            _sinrs(samples[part], own, others, network.noise, self._members, firsts[part], sinr)
            values[part] = curve.value(sinr if shared else sinr / unit).mean(axis=1)
        return values * self.duty if shared else values

    def add_slots(self, samples: Array, decisions: Array, tables: LinkTables, sums: Sums, seen: int) -> None:
        members, draws = self._members, min(self._combinations, _LEARNT_DRAWS)
        _add_slots(
            samples, decisions, tables, sums, members, np.empty_like(members.cells), seen * draws, draws
        )
