"""Table I of Nasir and Guo (Asilomar 2020) on our own drops, with our agents beside theirs.

Rates are in bits a link. An interval is 95%, over the drops. Shares and times are relative to WMMSE on the
same slots. Agents that learn a drop get other slots of it to learn from; SharedPPO learns once, on other
drops of 20 links, and runs unchanged at every size.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ssca_agents import SSCA, Agent, PolicySSCA
from ssca_agents.baselines import WMMSE, FullPower
from ssca_agents.rl import SharedPPO
from ssca_bench.comparison.entrants import parse_agents
from ssca_gym import HexagonalLinks, Network
from ssca_gym.support.gains import Array


class Published(NamedTuple):
    cells: int
    ddpg: float
    wmmse: float
    full_power: float


THEIRS = {
    20: Published(10, 2.58, 2.61, 0.91),
    40: Published(20, 1.97, 2.09, 0.60),
    100: Published(20, 1.14, 1.23, 0.17),
}
THEIR_DROPS = 5
# The table's drops count from 0. Settings were chosen on those from 10,000, and training has later ones.
TUNING_DROPS, TRAINING_DROPS = 10_000, 1_000_000
ROWS = ("wmmse", "full-power", "ssca", "policy-instant", "policy-delayed", "shared-ppo", "shared-ppo-delayed")
_TRAINING_SLOTS_A_DROP = 40
_TIMED_SLOTS = 50


def drop(links: int, seed: int) -> HexagonalLinks:
    return HexagonalLinks(THEIRS[links].cells, links, seed=seed)


def training_blocks(samples: int, seed: int) -> Iterator[Array]:
    first, fading = TRAINING_DROPS * (1 + seed), np.random.default_rng(seed)
    for index in range(first, first + math.ceil(samples / _TRAINING_SLOTS_A_DROP)):
        yield drop(20, index).channel().sample(_TRAINING_SLOTS_A_DROP, fading)


def train_shared(csi: Any, samples: int, seed: int, settings: str, folder: Path | None) -> SharedPPO:
    name = ",".join(filter(None, ["shared-ppo", settings]))
    path = folder and folder / f"{name}.{csi}.{samples}.{seed}.zip"
    if path and path.exists():
        return SharedPPO.load(path)
    options, start = parse_agents([name])[0].options, time.process_time()
    agent = SharedPPO(drop(20, 0).network(), csi=csi, seed=seed, planned_samples=samples, **options)
    for block in training_blocks(samples, seed):
        agent.learn(block)
    print(f"{name}, {csi} CSI: {samples:,} slots learnt in {time.process_time() - start:.0f} s", flush=True)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        agent.save(path)
    return agent


def build(
    row: str, network: Network, samples: Callable[[], Array], shared: Callable[[str], SharedPPO]
) -> Agent:
    csi: Any = "delayed" if row.endswith("delayed") else "instant"
    if row == "wmmse":
        return WMMSE(network.replace(curve=None))  # as theirs, it does not know the cap
    if row == "full-power":
        return FullPower(network)
    if row.startswith("shared-ppo"):
        return shared(csi).for_network(network)
    return (SSCA(network) if row == "ssca" else PolicySSCA(network, csi=csi)).learn(samples())


def play(agent: Agent, network: Network, gains: Array, *, delayed: bool) -> tuple[float, float]:
    """Bits a link on all slots but the first, and CPU seconds for each of a few decisions taken singly."""
    shown = gains[:-1] if delayed else gains[1:]
    bits = network.rates(gains[1:], agent.act(shown)).mean() / math.log(2)
    agent.act(shown[0])
    start = time.process_time()
    for sample in shown[:_TIMED_SLOTS]:
        agent.act(sample)
    return bits, (time.process_time() - start) / len(shown[:_TIMED_SLOTS])


def half_interval(values: Array) -> float:
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def report(links: int, results: dict[str, Array]) -> None:
    theirs, (reference, reference_seconds) = THEIRS[links], results["wmmse"].T
    their_share = theirs.ddpg / theirs.wmmse
    print(
        f"\n{links} links, {len(reference)} drops. Their DDPG has {theirs.ddpg}, {their_share:.2f} of WMMSE."
    )
    print(f"{'':20}{'bits':>14}{'of WMMSE':>17}{'time':>8}{'µs':>8}")
    for row, values in results.items():
        bits, seconds = values.T
        share = bits.mean() / reference.mean()
        spread = half_interval(bits - share * reference) / reference.mean()
        print(
            f"{row:20}{bits.mean():7.2f} ± {half_interval(bits):.2f}{share:9.3f} ± {spread:.3f}"
            f"{np.median(seconds / reference_seconds):8.2f}{1e6 * np.median(seconds):8.0f}"
        )
    for row, published in (("wmmse", theirs.wmmse), ("full-power", theirs.full_power)):
        if row in results:
            means = np.random.default_rng(0).choice(results[row][:, 0], (100_000, THEIR_DROPS)).mean(axis=1)
            low, high = np.quantile(means, [0.025, 0.975])
            print(
                f"Their {row} has {published:.2f}. Means of {THEIR_DROPS} of our drops lie from {low:.2f} to "
                f"{high:.2f}, and {np.mean(means >= published):.1%} reach theirs.",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", nargs="+", choices=ROWS, default=ROWS, help="WMMSE always runs")
    add("--links", nargs="+", type=int, choices=THEIRS, default=list(THEIRS))
    add("--drops", type=int, default=20)
    add("--slots", type=int, default=500, help="scored in each drop")
    add("--samples", type=int, default=5000, help="of each drop, for SSCA and PolicySSCA to learn from")
    add("--rl-samples", type=int, default=300_000, help="for SharedPPO to learn from, in all")
    add("--seed", type=int, default=0, help="of SharedPPO's training")
    add("--settings", default="", help="of SharedPPO, such as width=128,neighbours=3")
    add("--tuning", action="store_true", help="score on the drops that are set aside for tuning")
    add("--policies", type=Path, help="a folder that keeps trained policies for later runs")
    given = parser.parse_args()
    if given.drops < 2 or given.slots < 1:
        parser.error("An interval needs at least 2 drops, of at least 1 slot.")
    shared = cache(
        lambda csi: train_shared(csi, given.rl_samples, given.seed, given.settings, given.policies)
    )

    first = TUNING_DROPS * given.tuning
    for links in given.links:
        results: dict[str, list[tuple[float, float]]] = {row: [] for row in ("wmmse", *given.rows)}
        for seed in range(first, first + given.drops):
            layout = drop(links, seed)
            network, channel = layout.network(), layout.channel()
            scored, learnt = np.random.default_rng(seed).spawn(2)
            gains = channel.sample(given.slots + 1, scored)
            samples = cache(partial(channel.sample, given.samples, learnt))
            for row, found in results.items():
                agent = build(row, network, samples, shared)
                found.append(play(agent, network, gains, delayed=row.endswith("delayed")))
        report(links, {row: np.array(found) for row, found in results.items()})


if __name__ == "__main__":
    main()
