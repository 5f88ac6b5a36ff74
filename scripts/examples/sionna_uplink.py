"""Our uplink powers on Sionna SYS, against its open-loop rule (pip install sionna-no-rt==2.2.0).

Run: python scripts/examples/sionna_uplink.py [seeds of the drops]
"""

import sys
from collections.abc import Sequence

import numpy as np
import torch
from scipy.stats import gmean
from sionna.sys import open_loop_uplink_power_control

from gain_tables import print_gains
from sionna_drops import CELLS, USERS, Drop, load_drop
from sionna_system import NOISE_MW, PUSCH, SUBCARRIERS, USER_DBM, Uplink, rate_table
from ssca_agents import SSCA
from ssca_gym import Network
from ssca_gym.support.gains import Array

SAMPLES = 3000
# The rule's alpha and P0 in dBm. A user with a loss of 110 dB sends 0 to 15 dBm on a resource block.
SETTINGS = [(alpha, sent - 110 * alpha) for alpha in (0.6, 0.8, 1.0) for sent in (0, 5, 10, 15)]


def open_loop(drop: Drop, *settings: float) -> Array:
    """(USERS,) mW."""
    loss = torch.tensor(1 / drop.known.mean(axis=(0, 1))[range(USERS), drop.serving])
    return 1000 * open_loop_uplink_power_control(loss, torch.full([USERS], SUBCARRIERS), *settings).numpy()


def tuned_open_loop(drop: Drop) -> Array:
    """With the settings that measure best on the drop's earlier slots."""
    powers = [open_loop(drop, *settings) for settings in SETTINGS]
    return powers[gmean(Uplink([drop] * len(powers)).settled(powers), axis=1).argmax()]


def learnt(drop: Drop) -> Array:
    network = Network(
        max_power=10 ** (USER_DBM / 10),
        noise=[NOISE_MW] * CELLS,
        serving=drop.serving,
        direction="uplink",
        objective="proportional_fair",
        curve=rate_table(PUSCH),
    )
    samples = np.random.default_rng(0).choice(drop.known.reshape(-1, USERS, CELLS), SAMPLES)
    return SSCA(network).learn(samples).act()


def main(seeds: Sequence[int]) -> None:
    drops = [load_drop(seed) for seed in seeds]
    rules = {"open loop, defaults": open_loop, "open loop, tuned": tuned_open_loop, "SSCA": learnt}
    powers = {name: np.array([rule(drop) for drop in drops]) for name, rule in rules.items()}
    rates = {name: Uplink(drops, fresh=True).settled(power) for name, power in powers.items()}
    tuned = rates["open loop, tuned"]
    rows = {
        name: [
            gmean(each / tuned, axis=1),
            np.percentile(each, 5, axis=1) / np.percentile(tuned, 5, axis=1),
            powers[name].mean(axis=1),
        ]
        for name, each in rates.items()
    }
    print_gains(["geometric mean", "5th percentile", "mean power in mW"], rows)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(0, 10, 2))  # a handset cannot fill a macro cell
