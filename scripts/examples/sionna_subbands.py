"""Why equal shares lose on subbands: the same powers, on variants of Sionna SYS.

Install it with pip install sionna-no-rt==2.2.0. Run: python scripts/examples/sionna_subbands.py [seeds]
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gain_tables import print_gains
from sionna_drops import load_drop
from sionna_proposals import EQUAL, SUBBANDS, propose
from sionna_system import Downlink, Tensor, mean_gain, rate_table


class RoundRobin(Downlink):
    """A cell's users take equal turns on the whole band, as our model of equal shares has it."""

    def schedule(self, rates: Tensor) -> Tensor:
        turn = self.slot % self.serves.sum(dim=2, keepdim=True).clamp(min=1)
        chosen = self.serves & (self.serves.cumsum(dim=2) == turn + 1)
        return chosen.any(dim=1)[:, None].expand_as(rates)


class UsableBlocksOnly(Downlink):
    """No user gets a block on which it could not decode the lowest MCS. Such a block may stay empty."""

    def schedule(self, rates: Tensor) -> Tensor:
        usable = rates > np.log1p(10 ** (rate_table().sinr_db[0] / 10))
        return super().schedule(rates * usable) & usable


SYSTEMS: dict[str, Callable[..., Downlink]] = {
    "Sionna's scheduler, one MCS": Downlink,
    "Sionna's scheduler, MCS by subband": partial(Downlink, codewords=SUBBANDS),
    "equal turns, one MCS": RoundRobin,
    "equal turns, MCS by subband": partial(RoundRobin, codewords=SUBBANDS),
    "usable blocks only, one MCS": UsableBlocksOnly,
}


def main(seeds: Sequence[int]) -> None:
    drops = [load_drop(seed) for seed in seeds]
    powers = [EQUAL] * len(drops) + [propose(drop, "subbands").power for drop in drops]
    rows = {}
    for name, system in SYSTEMS.items():
        before, after = np.split(system(2 * drops, fresh=True).settled(powers), 2)
        rows[name] = [mean_gain(after, before)]
    print_gains(["geometric mean"], rows)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(8))
