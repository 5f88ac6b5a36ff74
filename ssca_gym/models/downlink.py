"""Fixed users, each of which hears one transmitter: pairs, or the downlink of cells.

User k, served by transmitter s, has SINR = G_ks p_s / (σ_k² + Σ_{j≠s} G_kj p_j) on each subband. A
transmitter's users take turns, and each gets its share of the rate.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ssca_gym.curves.shannon import is_capacity
from ssca_gym.jit.decorators import hot_kernel, kernel
from ssca_gym.models.base import Model, Quantity
from ssca_gym.models.sinr import LinkTables, Sums, add_slots, capacity, disturbance, many_sinrs
from ssca_gym.models.topology import Topology, count
from ssca_gym.support.checks import whole_numbers
from ssca_gym.support.gains import Array, Indices


@hot_kernel
def _add_slots(samples: Array, decisions: Array, tables: LinkTables, sums: Sums) -> None:
    for d in range(len(decisions)):
        own_sums = Sums(sums.values[d], sums.own[d], sums.cross[d])
        add_slots(samples, decisions[d], tables, own_sums, 0, tables.noise.size)


@kernel
def _measure_capacities(
    equal_shares: Array,
    serving: Indices,
    noise: Array,
    max_power: Array,
    gains: Array,
    decisions: Array,
    out: Array,
) -> None:
    """`Problem.measure` in one call, where all it measures is Shannon's rate and its decoupled form."""
    episodes, (subbands, users), cells = len(out), equal_shares.shape, max_power.size
    samples = gains.reshape(episodes, subbands, users, cells)
    powers, first_power = subbands * cells, out.shape[1] - cells
    for e in range(episodes):
        for m in range(subbands):
            sent = decisions[e, m * cells : (m + 1) * cells]
            for j in range(cells):
                out[e, first_power + j] += sent[j]
            for k in range(users):
                heard, s = samples[e, m, k], serving[k]
                learned = decisions.shape[1] > powers
                share = (decisions[e, powers + m * users + k] if learned else equal_shares[m, k]) / subbands
                signal = heard[s] * sent[s]
                out[e, k] += share * capacity(signal / disturbance(heard, sent, noise[k], s))
                if first_power > users:
                    out[e, users + k] += share * capacity(signal / disturbance(heard, max_power, noise[k], s))


class Downlink(Model):
    @classmethod
    def topology(cls, serving: Any, fields: dict[str, Array], links: int | None, names: Any) -> Topology:
        if names is not None:
            raise ValueError('cell_names and unheard_gain are about reports. Add serving="strongest".')
        if serving is None:
            links = count(fields, {"links": links}, "link")
            return Topology(whole_numbers(np.arange(links), "serving"), links, links, links)
        serving, limits = whole_numbers(serving, "serving"), fields["max_power"]
        of_users = {name: values for name, values in fields.items() if name != "max_power"}
        users = count(of_users, {"serving": len(serving), "links": links}, "user")
        cells = count({"max_power": limits}, {}, "transmitter") if limits.ndim else int(serving.max()) + 1
        if serving.max() >= cells:
            raise ValueError(
                f"serving names transmitter {serving.max()}, but max_power has limits for 0 to {cells - 1}. "
                "Count the transmitters from 0, and give a limit for each."
            )
        return Topology(serving, cells, transmitters=cells, receivers=users)

    def sinrs(self, samples: Array, power: Array, decoupled: bool) -> Array:
        """(T, M, K) SINRs, for one decision's powers or one for each sample."""
        network = self.network
        sent = np.array(power, np.float64, order="C").reshape(-1, network.subbands, network.transmitters)
        others = np.tile(network.max_power, (1, network.subbands, 1)) if decoupled else sent
        in_subbands = samples if samples.ndim == 4 else samples[:, None]
        return many_sinrs(in_subbands, sent, others, self.cell, network.noise)

    def quantity(self, quantity: Quantity, samples: Array, power: Array, shares: Array | None) -> Array:
        network, (curve, unit, decoupled, shared, _) = self.network, quantity
        sinr = self.sinrs(samples, power, decoupled)
        values = curve.value(sinr if shared else sinr / unit)
        if shared and (shares is not None or network.has_cells):
            values = values * (self.equal_shares if shares is None else shares)
        return values[:, 0] if network.subbands == 1 else values.mean(axis=1)

    def add_slots(self, samples: Array, decisions: Array, tables: LinkTables, sums: Sums, seen: int) -> None:
        _add_slots(samples, decisions, tables, sums)

    def fused_measure(self, quantities: Sequence[Quantity]) -> Callable[[Array, Array, Array], None] | None:
        if not all(each.shared and is_capacity(each.curve) for each in quantities):
            return None
        fixed: tuple[Any, ...] = self.equal_shares, self.cell, self.network.noise, self.network.max_power
        return partial(_measure_capacities, *(each.copy() for each in fixed))
