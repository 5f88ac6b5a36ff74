"""Measure FeedbackSSCA and Guard, with the environment's rates as the plant and one slot a window.

python scripts/benchmarks/feedback_accuracy.py --only accuracy size guard speed
"""

import argparse
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import ssca_gym
from ssca_agents import SSCA, FeedbackSSCA, Guard
from ssca_gym import Network, Scenario
from ssca_gym.support.gains import Array
from timing import best_microseconds, print_row

AT_ONCE = 8  # windows that the plant works out together; their rates come that late
SIZES = (5, 10, 20, 50)


def windows(agent: FeedbackSSCA, network: Network, samples: Array) -> Iterator[tuple[Array, Array]]:
    """Learn, and give each block's means as they were earned and as they would have been without probes."""
    for first in range(0, len(samples), AT_ONCE):
        gains, unprobed = samples[first : first + AT_ONCE], agent.act()
        earned = network.problem.measure(gains, np.array([agent.probe() for _ in gains]))
        for values in earned:
            agent.observe(values[network.problem.rates])
        yield earned.mean(axis=0), network.problem.measure(gains, unprobed).mean(axis=0)


def true_means(scenario: Scenario, power: Array) -> Array:
    exact = scenario.channel.ergodic_means(scenario.network, power)
    if exact is None:
        return scenario.network.problem.measure(scenario.channel.sample(20_000, 999), power).mean(axis=0)
    return exact


def best_objective(scenario: Scenario) -> float:
    power = SSCA(scenario.network).learn(scenario.channel.sample(100_000, 998)).act()
    return float(scenario.network.problem.displayed(true_means(scenario, power)))


def accuracy(seeds: int) -> None:
    print_row(
        "\nmedians",
        "loss %",
        "worst loss %",
        "short",
        "worst short",
        "probes cost %",
        "run's loss %",
        "run's short",
    )
    for name, slots in (("tiered", 10_000), ("uneven", 10_000), ("d2d-10", 30_000), ("cells-7", 30_000)):
        scenario, found = ssca_gym.load_scenario(name), []
        network, problem, best = scenario.network, scenario.network.problem, best_objective(scenario)
        for seed in range(seeds):
            agent = FeedbackSSCA(network, seed=seed)
            earned, unprobed = np.mean(
                list(windows(agent, network, scenario.channel.sample(slots, seed))), axis=0
            )
            final = true_means(scenario, agent.act())
            losses = 100 * (1 - problem.displayed(np.array([final, earned, unprobed])) / best)
            found.append([*losses, *np.maximum(problem.excess(np.array([final, earned])).max(axis=1), 0)])
        (loss, run, unprobed, short, run_short), worst = np.median(found, axis=0), np.max(found, axis=0)
        print_row(
            f"{name}, {slots:,} slots",
            loss,
            worst[0],
            f"{short:.3f}",
            f"{worst[3]:.3f}",
            run - unprobed,
            run,
            f"{run_short:.3f}",
        )


def size(seeds: int) -> None:
    marks = (1000, 3000, 10_000, 30_000, 100_000)
    print_row("\n% of the gain over full power", *(f"{mark:,}" for mark in marks))
    for links in SIZES:
        found = []
        for seed in range(min(seeds, 3)):
            channel = ssca_gym.Layout(links, side_m=50 * links**0.5, seed=seed).channel()
            network = Network(0.1, 1e-13, links=links, objective="proportional_fair")
            scenario, agent, reached = Scenario("", network, channel), FeedbackSSCA(network, seed=seed), []
            full, stream = (
                network.problem.displayed(true_means(scenario, network.max_power)),
                channel.open(np.random.default_rng(seed)),
            )
            for slots in range(1000, marks[-1] + 1, 1000):
                list(windows(agent, network, stream.read(1000)))
                if slots in marks:
                    reached.append(network.problem.displayed(true_means(scenario, agent.act())) - full)
            found.append(100 * np.array(reached) / (best_objective(scenario) - full))
        print_row(f"{links} pairs", *(f"{each:.0f}" for each in np.median(found, axis=0)))


def guard(seeds: int) -> None:
    scenario = ssca_gym.load_scenario("fair")
    network, channel = scenario.network, scenario.channel
    good = SSCA(network).learn(channel.sample(10_000, 998)).act()
    # Each proposal goes part of the way, in dB, from the good powers to full power.
    slightly, much = (good ** (1 - part) * network.max_power**part for part in (0.15, 1.0))
    gains = [network.problem.displayed(true_means(scenario, each)) for each in (good, slightly, much)]
    print(f"\nThe harmful proposals have the gains {gains[1] / gains[0]:.3f} and {gains[2] / gains[0]:.3f}.")
    print_row("1,000 windows under a swinging load", "runs", "ever adopted", "at window", "harmful sent %")
    for label, fallback, proposals, runs in (
        ("harmful proposals", good, (slightly, much), 100),
        ("a good one", much, (good,), seeds),
    ):
        adopted, harmful = [], []
        for seed in range(runs):
            chooser, first = Guard(network, fallback, seed=seed), np.nan
            for window, slot in enumerate(channel.sample(1000, seed)):
                power = chooser.probe(*proposals)
                chooser.observe(network.rates(slot, power) * (1 + 0.5 * np.sin(window / 7)))
                harmful.append(np.array_equal(power, much))
                first = first if chooser.adopted is None else np.fmin(first, window)
            adopted += [first] * int(np.isfinite(first))
        print_row(
            label,
            runs,
            len(adopted),
            f"{np.median(adopted):.0f}" if adopted else "",
            100 * float(np.mean(harmful)),
        )


def times(name: str) -> dict[str, float]:
    env = gym.make("ssca_gym/PowerControl-v0", scenario=name, max_episode_steps=-1)
    env.reset(seed=0)
    network, action = ssca_gym.load_scenario(name).network, env.action_space.sample()
    rates, power = (
        list(np.random.default_rng(0).exponential(size=(10_000, network.links))),
        FeedbackSSCA(network).act(),
    )

    def step() -> int:
        for _ in rates:
            env.step(action)
        return len(rates)

    def loop(agent: FeedbackSSCA | Guard, count: int, *proposals: Array) -> int:
        for each in rates[:count]:
            agent.probe(*proposals)
            agent.observe(each)
        return count

    jobs = {
        "step": step,
        "usual": lambda: loop(FeedbackSSCA(network), len(rates)),
        "memory": lambda: loop(FeedbackSSCA(network, memory=1000), len(rates)),
        "guard": lambda: loop(Guard(network, power), 500, power / 2),
    }
    return best_microseconds(jobs, 9)


def speed(seeds: int) -> None:
    print_row("\nµs", "environment step", "probe + observe", "with memory=1000", "guard")
    for name in ("tiered", "d2d-10", "cells-7"):
        print_row(name, *times(name).values())


def main() -> None:
    parts = {part.__name__: part for part in (accuracy, size, guard, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=15)
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
