"""`ssca-gym control` in a closed loop with ns-3's LTE, through its pipes (pip install ns3==3.44.post0).

Run: python scripts/examples/ns3_control.py [seeds of the drops]
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import gmean

from gain_tables import print_gains
from ns3_lte import CELLS, MAX_DBM, NOISE_DBM, Lte, drop_users
from ssca_gym.support.gains import Array

EQUAL = np.full(len(CELLS), 10 ** (MAX_DBM / 10))
SETTLING = 4  # report periods
LIMITS = f"--max-power-dbm {','.join([str(MAX_DBM)] * len(CELLS))} --noise-dbm {NOISE_DBM}"
REPORTS = f"--cell-names {','.join(CELLS)} --reference-dbm 0 --curve cqi"  # each line has its reference
# Each has its flags, what it is told, and its number of windows.
CONTROLLERS = {
    "reports": (REPORTS, {"reports", "reference_dbm"}, 60),
    "reports, guard": (f"{REPORTS} --guard", {"reports", "reference_dbm", "rates"}, 60),
    "FeedbackSSCA": ("--agent feedback-ssca --serving {serving}", {"rates"}, 100),
}


def as_power(answered: Any) -> Array:
    """Powers come as a list, or with reports by cell name."""
    return np.ravel([answered[name] for name in CELLS] if isinstance(answered, dict) else answered)


def control(lte: Lte, flags: str, keys: set[str], windows: int) -> tuple[Array, Array]:
    """The powers that the controller ends with, and the users' mean throughputs on its way there."""
    flags = flags.format(serving=",".join(map(str, lte.serving)))
    command = [sys.executable, "-m", "ssca_bench", "control", "--objective", "proportional_fair"]
    command += f"{LIMITS} {flags}".split()
    power, throughputs = EQUAL, []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdin and process.stdout
        for _ in range(windows):
            # A window's first half is left out, as the scheduler still remembers the last powers.
            skipped, rates = lte(power), lte(power)
            throughputs += [skipped, rates]
            measured = {
                "rates": rates.tolist(),
                "reports": lte.reports(),
                "reference_dbm": lte.reference_dbm(),
            }
            print(json.dumps({key: measured[key] for key in keys}), file=process.stdin, flush=True)
            answer = json.loads(process.stdout.readline())
            if "error" in answer:
                raise RuntimeError(answer["error"])
            power = as_power(answer["power"])
    return as_power(answer.get("best_power", answer["power"])), np.mean(throughputs, axis=0)


def settled(lte: Lte, power: Array) -> Array:
    lte(power, SETTLING)
    return lte(power, 2 * SETTLING)


def main(seeds: Sequence[int]) -> None:
    figures: dict[str, list[list[float]]] = {name: [] for name in CONTROLLERS}
    for seed in seeds:
        lte = Lte(drop_users(seed))
        equal = settled(lte, EQUAL)
        print(f"Drop {seed}: the worst user has {equal.min():.2f} Mbit/s at equal powers", flush=True)
        for name, arguments in CONTROLLERS.items():
            lte(EQUAL, SETTLING)
            power, meanwhile = control(lte, *arguments)
            final = settled(lte, power)
            figures[name].append([gmean(final / equal), gmean(meanwhile / equal), final.min()])
    rows = {name: list(np.transpose(each)) for name, each in figures.items()}
    print_gains(["geometric mean", "while learning", "worst user in Mbit/s"], rows)


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(8))
