"""Sionna SYS as a plant: powers in, and each user's throughput out. It runs several drops side by side.

The scheduler, the link adaptation and the PHY abstraction are Sionna's. With one antenna the SINR is a
ratio of received powers, which is worked out here. The cells know each user's SINRs of the slot before.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.stats import gmean
from sionna import sys as sionna_sys
from sionna.phy import config

from sionna_drops import BLOCK_HZ, BLOCKS, CELLS, USERS, Drop
from ssca_gym.curves import RateTable
from ssca_gym.support.gains import Array

Tensor = Any
SUBCARRIERS = 48  # of a block
ELEMENTS = 12 * SUBCARRIERS  # for data in a slot
NOISE_MW = 10 ** ((-174 + 7) / 10) * BLOCK_HZ  # on a block, with a noise figure of 7 dB
PUSCH, PDSCH = 0, 1
CELL_DBM, USER_DBM = 56.0, 26.0  # Sionna's default limits
SETTLING_SLOTS = 150  # three times the scheduler's memory
# In nats, a thirtieth of a usual throughput. Even at equal powers a user can get nothing at all, by chance.
STARVED = 0.01


def mean_gain(rates: Array, baseline: Array) -> Array:
    """(drops,) ratios of geometric-mean throughputs, in which no user counts for less than `STARVED`."""
    return gmean(np.maximum(rates, STARVED) / np.maximum(baseline, STARVED), axis=1)


@cache
def phy() -> Any:
    return sionna_sys.PHYAbstraction()


@cache
def rate_table(category: int = PDSCH) -> RateTable:
    """Sionna's own way from an SINR to nats: the least SINR at which 9 in 10 blocks of each MCS arrive."""
    sinr_db = torch.arange(-5.0, 30.0, 0.1)
    link = {"sinr_eff": 10 ** (sinr_db / 10), "mcs_category": category}
    link["num_allocated_re"] = torch.full(sinr_db.shape, 3 * ELEMENTS)
    mcs = sionna_sys.InnerLoopLinkAdaptation(phy())(**link)
    usable = phy()(mcs, **link)[3] <= 0.1
    bits = phy()(mcs, **link | {"sinr_eff": torch.full(sinr_db.shape, 1e3)})[0] * usable
    bits, first = np.unique(np.maximum.accumulate(bits.numpy()), return_index=True)
    return RateTable(sinr_db.numpy()[first[1:]], np.log(2) * bits[1:] / (3 * ELEMENTS))


class Downlink:
    """Every user always has data. A cell without users is silent.

    Args:
        fresh: whether to play the drops' later slots. Either half is played back and forth.
        codewords: into how many parts of the band a user's allocation is split, each with its own MCS.
    """

    category, blocks = PDSCH, BLOCKS

    def __init__(self, drops: Sequence[Drop], *, fresh: bool = False, codewords: int = 1) -> None:
        config.seed, count = 0, len(drops)
        self.codewords, self.slot = codewords, 0
        self.played = [
            torch.from_numpy(drop.fresh if fresh else drop.known)[:, : self.blocks] for drop in drops
        ]
        serving = torch.tensor(np.array([drop.serving for drop in drops]))
        self.serves = serving[:, None] == torch.arange(CELLS)[:, None]  # (drops, CELLS, USERS)
        self.scheduler = sionna_sys.PFSchedulerSUMIMO(USERS, self.blocks, 1, batch_size=[count, CELLS])
        self.adaptation = sionna_sys.OuterLoopLinkAdaptation(phy(), USERS, batch_size=[count, codewords])
        self.effective_sinr = sionna_sys.EESM()
        self.mcs = torch.zeros(count, codewords, USERS, dtype=torch.int32)
        self.harq, self.bits = self.mcs - 1, torch.zeros(count, USERS)
        # What the users last measured, (drops, BLOCKS, USERS): their own gain, and interference plus noise.
        self.gain, self.disturbance = torch.ones(2, count, self.blocks, USERS)

    def __call__(self, power: ArrayLike, slots: int) -> Array:
        """(drops, USERS) mean nats per resource element of the band, at each drop's powers in mW."""
        on_blocks = self.on_blocks(torch.tensor(np.array(power), dtype=torch.float32))
        with torch.inference_mode():
            bits = sum(self.step(on_blocks).double().numpy() for _ in range(slots))
        return np.log(2) * np.asarray(bits) / (slots * self.blocks * ELEMENTS)

    def settled(self, power: ArrayLike) -> Array:
        """The same over all the slots, once the scheduler and the link adaptation have settled."""
        self.slot = -SETTLING_SLOTS
        self(power, SETTLING_SLOTS)
        return self(power, len(self.played[0]))

    def on_blocks(self, power: Tensor) -> Tensor:
        """(drops, BLOCKS, USERS) the power of each user's signal, from (drops, [subbands,] CELLS)."""
        power = power.reshape(len(power), -1, CELLS)
        repeats = BLOCKS // power.shape[1]
        return power.repeat_interleave(repeats, dim=1) / repeats @ self.serves.float()

    def schedule(self, rates: Tensor) -> Tensor:
        """(drops, BLOCKS, USERS) who gets each block, from the rates that the users could have there."""
        offered = torch.where(self.serves[:, :, None], rates[:, None], -1.0)
        past = self.bits[:, None].expand(-1, CELLS, -1)
        chosen = self.scheduler(past, offered[:, :, None])[:, :, 0, :, :, 0]
        return (chosen & self.serves[:, :, None]).any(dim=1)

    def transmit(self, power: Tensor, scheduled: Tensor) -> Tensor:
        return power * scheduled

    def interference(self, gains: Tensor, sent: Tensor) -> Tensor:
        of_cells = sent @ self.serves.float().mT
        return (gains * ~self.serves.mT[:, None] * of_cells[:, :, None]).sum(dim=-1)

    def step(self, power: Tensor) -> Tensor:
        scheduled = self.schedule(torch.log1p(power * self.gain / self.disturbance))
        sent = self.transmit(power, scheduled)
        elements = ELEMENTS * scheduled.unflatten(1, (self.codewords, -1)).sum(dim=2)
        expected = self._effective(sent, scheduled)
        self.mcs = self.adaptation(elements, self.harq, expected, mcs_category=self.category)

        length, self.slot = len(self.played[0]), self.slot + 1
        index = min(self.slot % (2 * length), (-self.slot - 1) % (2 * length))
        gains = torch.stack([played[index] for played in self.played])
        self.gain = (gains * self.serves.mT[:, None]).sum(dim=-1)
        self.disturbance = NOISE_MW + self.interference(gains, sent)
        actual = self._effective(sent, scheduled)
        bits, self.harq, *_ = phy()(
            self.mcs, sinr_eff=actual, num_allocated_re=elements, mcs_category=self.category
        )
        self.bits = bits.sum(dim=1)
        return self.bits

    def _effective(self, sent: Tensor, scheduled: Tensor) -> Tensor:
        """(drops, codewords, USERS) one SINR for each codeword. Sionna takes 0 for a block that is unused."""
        sinr = (sent * self.gain / self.disturbance).clamp(min=1e-9) * scheduled
        return self.effective_sinr(sinr.reshape(len(sinr), self.codewords, 1, -1, USERS, 1), self.mcs)


class FairPowerDownlink(Downlink):
    """In each slot, Sionna's `downlink_fair_power_control` splits a cell's power among its users."""

    def __init__(self, drops: Sequence[Drop], fairness: float, **options: Any) -> None:
        super().__init__(drops, **options)
        self.fairness = fairness

    def transmit(self, power: Tensor, scheduled: Tensor) -> Tensor:
        blocks, busy = scheduled.sum(dim=1), self.serves.any(dim=2)
        # Sionna wants a row for each cell. Only its scheduled users go in, as the search is slow.
        allocated, users = (blocks[:, None] * self.serves).topk(BLOCKS)
        means = ((each * scheduled).sum(dim=1) / blocks for each in (self.gain, self.disturbance))
        gain, disturbance = (
            each.nan_to_num(1.0).gather(1, users.flatten(1)).view_as(users) for each in means
        )
        watts = torch.zeros(users.shape)
        watts[busy] = sionna_sys.downlink_fair_power_control(
            1 / gain[busy],
            disturbance[busy] / 1000,
            allocated[busy],
            CELL_DBM,
            fairness=self.fairness,
            eps_x=0.01,  # of some 30 W a block; with the defaults a slot takes seconds
            eps_y=0.01,
        )[0]
        of_users = torch.zeros(blocks.shape).scatter_add(1, users.flatten(1), watts.flatten(1))
        return scheduled * (1000 * of_users / blocks.clamp(min=1))[:, None]


class Uplink(Downlink):
    """The same gains the other way, on one block: over the whole band, a handset would not be heard."""

    category, blocks = PUSCH, 1

    def on_blocks(self, power: Tensor) -> Tensor:
        return power[:, None]

    def interference(self, gains: Tensor, sent: Tensor) -> Tensor:
        at_cells = (gains * ~self.serves.mT[:, None] * sent[..., None]).sum(dim=2)
        return at_cells @ self.serves.float()
