"""The powers that `SSCA` proposes for a Sionna drop, by each model of the downlink."""

from typing import Any, NamedTuple

import numpy as np

from sionna_drops import BLOCKS, CELLS, USERS, Drop
from sionna_system import CELL_DBM, NOISE_MW, rate_table
from ssca_agents import SSCA
from ssca_gym import Network
from ssca_gym.support.gains import Array

SUBBANDS, SAMPLES, REPORT_SLOTS = 3, 3000, 20
EQUAL = np.full((SUBBANDS, CELLS), 10 ** (CELL_DBM / 10) / SUBBANDS)

MODELS: dict[str, dict[str, Any]] = {
    "one band": {"subbands": 1},
    "one band, reports": {"subbands": 1, "serving": "strongest"},
    "subbands": {},
    "subbands, reports": {"serving": "strongest"},
    "subbands, learned shares": {"sharing": "learned"},
    "subbands, wideband sharing": {"sharing": "wideband"},
}


class Proposal(NamedTuple):
    power: Array  # (SUBBANDS, CELLS) in mW
    predicted: float  # its gain over equal powers, in the model


def network_of(drop: Drop, subbands: int = SUBBANDS, **options: Any) -> Network:
    return Network(
        max_power=EQUAL.sum(axis=0),
        noise=NOISE_MW * BLOCKS / subbands,
        subbands=subbands,
        objective="proportional_fair",
        curve=rate_table(),
        **{"serving": drop.serving} | options,
    )


def samples_of(gains: Array, network: Network) -> Array:
    """A report is a mean over the band and 100 ms. A sample has one block's gains from each subband."""
    if network.from_reports:
        return gains.reshape(-1, REPORT_SLOTS * BLOCKS, USERS, CELLS).mean(axis=1)
    blocks = gains.reshape(len(gains), network.subbands, -1, USERS, CELLS).swapaxes(1, 2)
    return blocks.reshape(-1, *network.sample_shape)


def propose(drop: Drop, model: str) -> Proposal:
    network = network_of(drop, **MODELS[model])
    known, fresh = samples_of(drop.known, network), samples_of(drop.fresh, network)
    agent = SSCA(network).learn(known[np.random.default_rng(0).integers(len(known), size=SAMPLES)])
    problem, equal = network.problem, np.full(network.power_shape, network.max_power / network.subbands)
    before = problem.displayed(problem.measure(fresh, equal).mean(axis=0))
    after = problem.displayed(problem.measure(fresh, agent.act(), agent.shares).mean(axis=0))
    return Proposal(
        np.broadcast_to(agent.act() * network.subbands / SUBBANDS, EQUAL.shape), float(after / before)
    )
