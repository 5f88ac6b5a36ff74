"""Measure the SSCA agents with their defaults: accuracy, tracking, margins, endurance and policies."""

import argparse
import pickle
from collections.abc import Iterable
from typing import Any

import numpy as np

from ssca_agents import SSCA, ParallelSSCA, PolicySSCA
from ssca_agents.baselines import Oracle
from ssca_gym import Rician, Scenario, load_scenario
from ssca_gym.gains import Array
from timing import print_row

SAMPLES = 10_000


def gaps_and_shortfalls(scenario: Scenario, agents: Iterable[SSCA]) -> tuple[Array, Array]:
    """By exact rates: each agent's percent below the oracle's sum rate, and its worst shortfall in nats."""
    network, exact = scenario.network, scenario.channel.ergodic_rates
    powers = [Oracle(network, scenario.channel).act(), *(agent.act() for agent in agents)]
    sums = np.array([exact(network, power) for power in powers]) @ network.weights
    constrained = np.array([exact(network, power, network.constraints) for power in powers[1:]])
    return 100 * (1 - sums[1:] / sums[0]), np.max(network.min_rate - constrained, axis=1)


def print_medians(label: str, scenario: Scenario, agents: Iterable[SSCA]) -> None:
    gaps, shortfalls = gaps_and_shortfalls(scenario, agents)
    print_row(label, np.median(np.abs(gaps)), f"{max(0, np.median(shortfalls)):.4f}")


def accuracy() -> None:
    print_row("\n10,000 samples, median of 15", "|gap| %", "shortfall")
    for name in (
        "paper",
        "paper-decoupled",
        "tiered",
        "uneven",
        "loud-decoupled",
        "d2d-10",
        "d2d-20",
        "d2d-50",
    ):
        scenario = load_scenario(name)
        for kind in (SSCA, ParallelSSCA) if scenario.network.constraints == "decoupled" else (SSCA,):
            agents = (
                kind(scenario.network).learn(scenario.channel.sample(SAMPLES, seed)) for seed in range(15)
            )
            print_medians(f"{name}, {kind.__name__}", scenario, agents)


def tracking() -> None:
    before, after = load_scenario("tiered"), load_scenario("uneven")
    print_row("\n5,000 after a change, median of 15", "|gap| %", "shortfall")
    for memory in (1000, None):
        agents = [SSCA(after.network, memory=memory) for _ in range(15)]
        for seed, agent in enumerate(agents):
            agent.learn(before.channel.sample(20_000, seed)).learn(after.channel.sample(5000, 100 + seed))
        print_medians(f"memory={memory}", after, agents)


def margins() -> None:
    print_row("\nconfidence=0.95, 100 runs", "all hold", "without margin", "median gap %", "said feasible")
    cases = [(name, SAMPLES) for name in ("tiered", "uneven", "d2d-10", "correlated")]
    for name, count in [*cases, ("correlated", 100_000)]:
        scenario, careful, plain = load_scenario(name), [], []
        for seed in range(100):
            samples = scenario.channel.sample(count, seed)
            careful.append(SSCA(scenario.network, confidence=0.95).learn(samples))
            plain.append(SSCA(scenario.network).learn(samples))
        gaps, shortfalls = gaps_and_shortfalls(scenario, careful)
        holding = np.sum(shortfalls <= 0), np.sum(gaps_and_shortfalls(scenario, plain)[1] <= 0)
        print_row(
            f"{name}, {count:,}", *holding, np.median(gaps), sum(a.status == "feasible" for a in careful)
        )


def endurance() -> None:
    """In a rough spell, each entry is zeroed, faded by 60 dB, left, or raised by 60 dB."""
    scenario, rng = load_scenario("uneven"), np.random.default_rng(0)
    print_row("\nrough share of 10 million, then calm", "|gap| %", "shortfall")
    for memory, rough_per_1000, calm in ((1000, 200, 5000), (None, 1, 5000), (None, 200, 5_000_000)):
        agent = SSCA(scenario.network, memory=memory)
        size = len(pickle.dumps(agent))
        for _ in range(10_000):
            samples = scenario.channel.sample(1000, rng)
            samples[: rng.integers(2 * rough_per_1000 + 1)] *= rng.choice(
                [0, 1e-6, 1, 1e6], size=samples.shape[1:]
            )
            for gains in samples:
                agent.update(gains)
                power = agent.act().tolist()
                if not all(0 <= p <= 100 for p in power):
                    raise SystemExit(f"Powers left their limits: {power}")
        if len(pickle.dumps(agent)) != size:
            raise SystemExit("The agent's state changed its size.")
        for _ in range(calm // 5000):
            agent.learn(scenario.channel.sample(5000, rng))
        print_medians(f"memory={memory}, {rough_per_1000 / 1000:.1%}, {calm:,}", scenario, [agent])


def _policy_row(label: str, scenario: Scenario, **options: Any) -> None:
    network, scores = scenario.network, []
    runs = np.array([scenario.channel.sample(101, 1000 + run) for run in range(2000)])
    met = runs[:, 1:].reshape(-1, network.links, network.links)
    shown = runs[:, :-1].reshape(met.shape) if options.get("csi") == "delayed" else met
    for seed in range(5):
        agent = PolicySSCA(network, **options).learn(scenario.channel.sample(SAMPLES, seed))
        rates = network.rates(met, agent.act(shown)).mean(axis=0)
        scores.append((rates.sum(), max(0, *(network.min_rate - rates))))
    sums, shortfalls = np.transpose(scores)
    print_row(label, *(f"{x:.3f}" for x in (np.median(sums), np.median(shortfalls), shortfalls.max())))


def policies() -> None:
    import torch

    print_row(
        "\nPolicySSCA, 10,000 samples, 5 seeds", "median sum rate", "median shortfall", "worst shortfall"
    )
    scenarios = {name: load_scenario(name) for name in ("tiered", "uneven", "d2d-10")}
    for name, scenario in scenarios.items():
        _policy_row(name, scenario)
    crowded = scenarios["d2d-10"]
    steady = Rician(crowded.channel.mean_gains, 10.0)  # type: ignore[attr-defined]
    _policy_row("d2d-10, Rician K-factor 10", Scenario("steady", crowded.network, steady))
    for name in ("correlated", "tiered", "d2d-10"):
        _policy_row(f"{name}, delayed", load_scenario(name), csi="delayed")
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(25, 32), torch.nn.Tanh(), torch.nn.Linear(32, 5))
    _policy_row("tiered, a 25-32-5 perceptron", scenarios["tiered"], policy=module)


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, tracking, margins, endurance, policies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
