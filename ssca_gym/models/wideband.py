"""A downlink whose users take equal turns on the whole band, each with one modulation and coding scheme.

One codeword spans all subbands, so its weakest part holds it back. A user's quantities are then of one
*effective* SINR e, which its SINRs s_m on the M subbands give by

    1 / (1 + e) = (1/M) Σ_m 1 / (1 + s_m).

That is what an MMSE equaliser leaves of a signal that is spread over the subbands. It is close to the
exponential mapping (EESM) of system simulators, and needs no constant for each scheme.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ssca_gym.jit.decorators import hot_kernel
from ssca_gym.models.base import Quantity
from ssca_gym.models.downlink import Downlink
from ssca_gym.models.sinr import LinkTables, Sums, disturbance, respond
from ssca_gym.models.topology import Topology
from ssca_gym.support.gains import Array

if TYPE_CHECKING:
    from ssca_gym.network import Network


@hot_kernel
def _add_user(
    sample: Array, power: Array, links: LinkTables, sums: Sums, q: int, k: int, work: Array
) -> None:
    """Every subband gets the whole value, as `take_mean` averages them. `work` (2, M) is working memory."""
    subbands, _, cells = sample.shape
    s, coupled, disturbed, sinr = links.serving[k], not links.decoupled[q], work[0], work[1]
    signal = errors = 0.0
    for m in range(subbands):
        sent = power[m * cells : (m + 1) * cells]
        disturbed[m] = disturbance(sample[m, k], sent if coupled else links.max_power, links.noise[k], s)
        sinr[m] = sample[m, k, s] * sent[s] / disturbed[m]
        signal, errors = signal + sinr[m] / (1.0 + sinr[m]), errors + 1.0 / (1.0 + sinr[m])
    effective, factor = signal / errors, links.sinr_factors[q, k]
    value, slope = respond(links.tables, links.curves[q], factor * effective)
    for m in range(subbands):
        weight = factor * slope * ((1.0 + effective) / (1.0 + sinr[m])) ** 2 / disturbed[m]
        sums.values[q, k, m] += value
        sums.own[q, k, m] += weight * sample[m, k, s]
        for j in range(cells if coupled else 0):
            sums.cross[q, k, m * cells + j] += weight * sinr[m] * sample[m, k, j]


@hot_kernel
def _add_slots(samples: Array, decisions: Array, links: LinkTables, sums: Sums, work: Array) -> None:
    for d in range(len(decisions)):
        own_sums = Sums(sums.values[d], sums.own[d], sums.cross[d])
        for t in range(len(samples)):
            for q in range(links.curves.size):
                for k in range(links.noise.size):
                    _add_user(samples[t], decisions[d], links, own_sums, q, k, work)


class Wideband(Downlink):
    feature: ClassVar[Mapping[str, str]] = {"wideband": "wideband sharing"}
    own_kernel = joins_subbands = True

    def __init__(self, network: Network, topology: Topology) -> None:
        super().__init__(network, topology)
        if network.subbands == 1:
            raise ValueError(
                'sharing="wideband" sends one codeword over several subbands. Give subbands, or leave it out.'
            )

    def quantity(self, quantity: Quantity, samples: Array, power: Array, shares: Array | None) -> Array:
        if shares is not None and not np.allclose(shares, self.equal_shares):
            raise ValueError('With sharing="wideband" a cell\'s users take equal turns. Leave out shares.')
        sinr = self.sinrs(samples, power, quantity.decoupled)
        effective = (sinr / (1 + sinr)).sum(axis=1) / (1 / (1 + sinr)).sum(axis=1)
        values = quantity.curve.value(effective / quantity.sinr_unit)
        return values * self.equal_shares[0] if quantity.shared else values

    def add_slots(self, samples: Array, decisions: Array, tables: LinkTables, sums: Sums, seen: int) -> None:
        _add_slots(samples, decisions, tables, sums, np.empty((2, self.network.subbands)))

    def fused_measure(self, quantities: Sequence[Quantity]) -> Callable[[Array, Array, Array], None] | None:
        return None
