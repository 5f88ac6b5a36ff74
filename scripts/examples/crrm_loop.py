"""A closed loop on CRRM, a 5G system simulator by Keith Briggs (pip install crrm; MIT licence).

SSCA sees only the users' reports, and sets each cell's power on each subband. CRRM alone says what
throughput the users get from that, but nothing counts below an SINR of −10 dB.
Run: python scripts/examples/crrm_loop.py
"""

from typing import Any

import CRRM
import numpy as np

from ssca_agents import SSCA
from ssca_gym import Curve, Network
from ssca_gym.curves import RateTable, Shannon
from ssca_gym.support.gains import Array

CELLS, USERS, SUBBANDS, SPACING_M, WATTS = 7, 70, 3, 500.0, 40.0
REPORTED_CELLS, REFERENCE_DBM = 4, 15.0
# CRRM grants its lowest rate at any SINR, even on a subband that is as good as off. No radio does.
LEAST_SINR = 0.1
EQUAL = np.full((SUBBANDS, CELLS), WATTS / SUBBANDS)


def drop_users(seed: int) -> Any:
    parameters = CRRM.Parameters(
        n_cell_locations=CELLS,
        distance_scale=SPACING_M / 2,  # CRRM puts neighbours twice this far apart
        n_ues=USERS,
        n_subbands=SUBBANDS,
        pathloss_model_name="UMa",
        LOS=False,
        rng_seeds=seed,
        smart_update=False,  # which would recompute only the users who moved
    )
    simulator = CRRM.Simulator(parameters)
    simulator.update()
    return simulator


def rate_table(simulator: Any) -> RateTable:
    """CRRM's own way from SINR to CQI to MCS to bits. Here its first rate starts at `LEAST_SINR`."""
    thresholds = np.maximum(simulator.cqi.SINR90pc_linear[:-1], LEAST_SINR)
    schemes = (simulator.mcs.scale_factor * np.arange(thresholds.size)).astype(int)
    return RateTable(10 * np.log10(thresholds), np.log(2) * simulator.se_from_mcs.MCS_to_SE[schemes])


def reports(simulator: Any) -> Array:
    """(users, cells) gains, from the whole dBm at which each user hears its strongest reference signals."""
    heard_dbm = REFERENCE_DBM + 10 * np.log10(simulator.g.data)
    named = heard_dbm >= np.sort(heard_dbm, axis=1)[:, [-REPORTED_CELLS]]
    return named * 10 ** ((heard_dbm.round() - REFERENCE_DBM) / 10)


def throughputs(simulator: Any, power: Array) -> Array:
    """(users,) Mbit/s. CRRM first attaches each user to the cell whose total power it hears best."""
    simulator.set_power_matrix(power.T)
    return (simulator.get_UE_throughputs() * (simulator.sinr.data >= LEAST_SINR)).sum(axis=1)


def walk(simulator: Any, rng: np.random.Generator, step_m: float) -> None:
    """Move each user at random, unless that would take it out of the network's area."""
    places = simulator.get_ue_locations()[:, :2]
    steps = rng.normal(0.0, step_m, places.shape)
    steps[np.hypot(*(places + steps).T) > max(SPACING_M, np.hypot(*places.T).max())] = 0.0
    simulator.move_ue_locations("all", steps)


def closed_loop(
    seed: int,
    *,
    unheard_gain: float = 0.0,
    curve: Curve | None = None,
    step_m: float = 0.0,
    memory: int | None = None,
    rounds: int = 300,
) -> tuple[float, float]:
    """The geometric mean and the 5th percentile of the last third's throughputs, over equal powers'."""
    simulator, rng = drop_users(seed), np.random.default_rng(seed)
    network = Network(
        max_power=[WATTS] * CELLS,
        noise=simulator.params.noise_power,
        serving="strongest",
        subbands=SUBBANDS,
        objective="proportional_fair",
        unheard_gain=unheard_gain,
        curve=curve or rate_table(simulator),
    )
    agent, equal, learned = SSCA(network, memory=memory), [], []
    for _ in range(rounds):
        agent.update(reports(simulator))
        walk(simulator, rng, step_m)
        equal.append(throughputs(simulator, EQUAL))
        learned.append(throughputs(simulator, agent.act()))
    before, after = np.array(equal[-rounds // 3 :]), np.array(learned[-rounds // 3 :])
    return np.exp(np.log(after / before).mean()), np.percentile(after, 5) / np.percentile(before, 5)


CASES: dict[str, dict[str, Any]] = {
    "CRRM's rate table": {},
    "and a floor of -130 dB": {"unheard_gain": 1e-13},
    "Shannon's curve": {"curve": Shannon()},
    "moving users": {"step_m": 3.0},
    "moving users, memory=3000": {"step_m": 3.0, "memory": 3000},
}

if __name__ == "__main__":
    from gain_tables import print_gains  # it is on the path only when this is run as a script

    ratios = {name: [closed_loop(seed, **options) for seed in range(5)] for name, options in CASES.items()}
    rows = {name: list(np.transpose(each)) for name, each in ratios.items()}
    print_gains(["geometric mean", "5th percentile"], rows)
