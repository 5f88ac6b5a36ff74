"""Our powers on Sionna SYS, with and without a `Guard` (pip install sionna-no-rt==2.2.0).

Run: python scripts/examples/sionna_downlink.py [seeds of the drops]
"""

import sys
from collections.abc import Sequence

import numpy as np

from gain_tables import print_gains
from sionna_drops import Drop, load_drop
from sionna_proposals import EQUAL, MODELS, network_of, propose
from sionna_system import SETTLING_SLOTS, STARVED, Downlink, FairPowerDownlink, mean_gain
from ssca_agents import Guard
from ssca_gym.support.gains import Array

WINDOWS, SKIPPED_SLOTS, MEASURED_SLOTS = 90, 20, 80  # the scheduler remembers the last window's powers
GUARDS = {
    "gains": ("one band", "subbands, learned shares"),
    "reports": ("one band, reports", "subbands, reports"),
}


def try_proposals(drops: Sequence[Drop], guards: Sequence[Guard], proposals: Array) -> Array:
    """Let each drop's guard try its proposals. Return the (drops, users) mean throughputs meanwhile."""
    plant, total = Downlink(drops), np.zeros(1)
    plant([EQUAL] * len(drops), SETTLING_SLOTS)
    for _ in range(WINDOWS):
        power = [guard.probe(*own) for guard, own in zip(guards, proposals, strict=True)]
        skipped, measured = plant(power, SKIPPED_SLOTS), plant(power, MEASURED_SLOTS)
        for guard, rates in zip(guards, measured, strict=True):
            guard.observe(rates)
        total = total + np.average([skipped, measured], axis=0, weights=[SKIPPED_SLOTS, MEASURED_SLOTS])
    return total / WINDOWS


def main(seeds: Sequence[int]) -> None:
    drops = [load_drop(seed) for seed in seeds]
    equal = [EQUAL] * len(drops)
    proposed = {model: [propose(drop, model) for drop in drops] for model in MODELS}
    powers = {model: [each.power for each in own] for model, own in proposed.items()}
    baseline = Downlink(drops, fresh=True).settled(equal)

    def gains(rates: Array) -> list[Array]:
        edge = np.percentile(rates, 5, axis=1) / np.percentile(baseline, 5, axis=1)
        return [mean_gain(rates, baseline), edge, (rates < STARVED).sum(axis=1)]

    rows = {"equal powers": gains(baseline)}
    for model, power in powers.items():
        predicted = np.array([each.predicted for each in proposed[model]])
        rows[model] = [*gains(Downlink(drops, fresh=True).settled(power)), predicted]
    for fairness in (0, 1):
        plant = FairPowerDownlink(drops, fairness, fresh=True)
        rows[f"Sionna's own, fairness {fairness}"] = gains(plant.settled(equal))
    print_gains(["geometric mean", "5th percentile", "starved users", "predicted"], rows)

    rows, untried = {}, Downlink(drops).settled(equal)
    for source, models in GUARDS.items():
        serving = ["strongest" if source == "reports" else drop.serving for drop in drops]
        networks = [network_of(drop, serving=own) for drop, own in zip(drops, serving, strict=True)]
        guards = [Guard(network, EQUAL, seed=0) for network in networks]
        meanwhile = try_proposals(drops, guards, np.stack([powers[model] for model in models], axis=1))
        print(f"From {source}, the guards adopted", [guard.adopted for guard in guards])
        final = Downlink(drops, fresh=True).settled([guard.act() for guard in guards])
        rows[f"guard, {source}"] = [*gains(final), mean_gain(meanwhile, untried)]
    print_gains(["geometric mean", "5th percentile", "starved users", "while trying"], rows)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(8))
