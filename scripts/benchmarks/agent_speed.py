"""Time the SSCA agents beside their peers: cvxpy, a NumPy product, SLSQP, WMMSE and PPO.

Peers take turns in one process, and a mean time is the best of the repeats. Run it on an idle machine.
"""

import argparse
import pickle
import time
from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ssca_agents import SSCA, Agent, ParallelSSCA, PolicySSCA
from ssca_agents.baselines import WMMSE, SampleAverage
from ssca_gym import HexagonalLayout, Layout, Network, Rayleigh, load_scenario
from ssca_gym.curves import Shannon
from ssca_gym.goals import Budget, EnergyEfficiency, MeanPower, Outage
from ssca_gym.support.gains import Array
from timing import best_microseconds, print_row

SAMPLES = 10_000


def calling(function: Callable[[Array], Any], samples: Array) -> int:
    for gains in samples:
        function(gains)
    return len(samples)


def updating(make: Callable[[], Agent], samples: Array) -> int:
    return calling(make().update, samples)


def learning(make: Callable[[], Agent], samples: Array) -> int:
    make().learn(samples).act()
    return len(samples)


def cvxpy_resolving(network: Network, samples: Array) -> Callable[[], int]:
    """Solve the subproblems that an agent met, as one parametrised problem that cvxpy compiles once."""
    import cvxpy as cp

    links = network.links
    names = ("gradient", "curvature", "values", "jacobian", "curvatures", "lower", "upper")
    shapes = (links, links, links, (links, links), (links, links), links, links)
    parameters = [
        cp.Parameter(shape, nonneg="curv" in name) for name, shape in zip(names, shapes, strict=True)
    ]
    gradient, curvature, values, jacobian, curvatures, lower, upper = parameters
    step, slack = cp.Variable(links), cp.Variable(links, nonneg=True)
    agent, cases = SSCA(network, batch_size=1), []
    state = agent._iteration.state
    for part in np.split(samples, 50):
        agent.learn(part)
        average = state.average
        posed = (
            *average[:2],
            state.posed_values,
            *average[3:],
            np.maximum(state.lower - state.x, -2),
            -state.x,
        )
        cases.append([array.copy() for array in posed])
    problem = cp.Problem(
        cp.Minimize(gradient @ step + curvature @ step**2 / 2 + agent.penalty * cp.sum(slack)),
        [values + jacobian @ step + curvatures @ step**2 / 2 <= slack, step >= lower, step <= upper],
    )

    def job() -> int:
        for case in cases:
            for parameter, value in zip(parameters, case, strict=True):
                parameter.value = value
            problem.solve(solver=cp.CLARABEL)
        return len(cases)

    return job


def against_cvxpy(repeats: int) -> None:
    scenario = load_scenario("tiered")
    network, samples = scenario.network, scenario.channel.sample(SAMPLES, 0)
    jobs = {"cvxpy, one subproblem": cvxpy_resolving(network, samples)}
    options: dict[str, Any] = {"": {}, ", starts=1": {"starts": 1}, ", batch_size=1": {"batch_size": 1}}
    for label, given in options.items():
        make = partial(SSCA, network, **given)
        jobs[f"update{label}"] = partial(updating, make, samples)
        jobs[f"learn{label}"] = partial(learning, make, samples)
    times = best_microseconds(jobs, repeats)
    print_row("\ntiered, per sample", "µs", "× cvxpy's speed")
    for name, microseconds in times.items():
        print_row(name, microseconds, times["cvxpy, one subproblem"] / microseconds)


def with_age(repeats: int) -> None:
    scenario = load_scenario("tiered")
    agent, samples = SSCA(scenario.network), scenario.channel.sample(SAMPLES, 0)
    print_row("\ntiered, after t samples", "update µs", "state bytes")
    for age in (10**4, 10**6, 10**7):
        while agent.samples_seen < age:
            agent.learn(samples)
        state = pickle.dumps(agent)
        times = best_microseconds({"": partial(updating, partial(pickle.loads, state), samples)}, repeats)
        print_row(f"t = {age:,}", times[""], len(state))


def crowded_layout(links: int) -> tuple[Network, Array]:
    """A network with active requirements, and up to SAMPLES samples of it."""
    layout = Layout(links, side_m=80 * links**0.5)
    network, mean_gains = layout.network(), layout.mean_gains()
    samples = Rayleigh(mean_gains).sample(min(SAMPLES, 10**8 // links**2), 0)
    at_full_power = network.rates(samples[:400], network.max_power).mean(axis=0)
    return network.replace(min_rate=np.minimum(0.8 * at_full_power, np.median(at_full_power))), samples


def latencies(
    function: Callable[[Array], Any],
    samples: Array,
    calls: int,
    clock: Callable[[], int] = time.process_time_ns,
) -> Array:
    """The microseconds of each call."""
    spent = np.empty(calls)
    for t in range(calls):
        gains = samples[t % len(samples)]
        start = clock()
        function(gains)
        spent[t] = clock() - start
    return spent / 1000


def print_latencies(networks: dict[str, Network], samples: Array, calls: int, repeats: int) -> None:
    """`update`'s times, beside one NumPy product of the sample with the powers, which reads each gain once.

    The networks share their samples, and so that yardstick.
    """
    power = np.ones(samples.shape[-1])
    product = partial(calling, lambda gains: gains @ power, samples[:300])
    yardstick = best_microseconds({"": product}, 10)[""]
    for name, network in networks.items():
        # Every run does the same work, so the least time of each update leaves out the system's pauses.
        spent = np.min([latencies(SSCA(network).update, samples, calls) for _ in range(repeats)], axis=0)
        print_row(name, np.median(spent), spent.mean(), np.quantile(spent, 0.998), yardstick)


def with_size(repeats: int) -> None:
    print_row("\nupdate µs, first 1,000 samples", "median", "mean", "99.8%", "gains @ power")
    for links in (5, 20, 100, 500, 1000):
        layout = Layout(links)
        network, channel = layout.network(), layout.channel()
        at_full_power: Any = channel.ergodic_rates(network, network.max_power)
        samples = channel.sample(min(1000, 3 * 10**8 // links**2), 0)
        networks = {f"{links} pairs": network.replace(min_rate=0.9 * at_full_power)}
        print_latencies(networks, samples, 1000, min(repeats, 2))


def with_cells(repeats: int) -> None:
    print_row("\nupdate µs, first 10,000 samples", "median", "mean", "99.8%", "gains @ power")
    for cells in (19, 57):
        layout = HexagonalLayout(cells, 10)
        network = layout.network(subbands=3, objective="proportional_fair")
        networks = {
            f"{cells} cells, {way} shares": network.replace(sharing=way) for way in ("equal", "learned")
        }
        print_latencies(networks, layout.channel(3).sample(1000, 0), SAMPLES, min(repeats, 2))


def with_goals(repeats: int) -> None:
    scenario = load_scenario("uneven")
    plain, samples = scenario.network.replace(min_rate=0.6), scenario.channel.sample(SAMPLES, 0)
    goals: dict[str, dict[str, Any]] = {
        "sum rate": {},
        **{kind: {"objective": kind} for kind in ("proportional_fair", "max_min", "min_power")},
        "energy_efficiency": {"objective": EnergyEfficiency(50, 2.5)},
        "outage": {"requirements": [Outage(-10, 0.1)]},
        "mean_power": {"requirements": [MeanPower(20)]},
        "budget": {"requirements": [Budget(40)]},
        "capped shannon": {"curve": Shannon(0.8, 3.05)},
        "cqi": {"curve": "cqi", "min_rate": 0.5},
    }
    jobs = {name: partial(updating, partial(SSCA, plain.replace(**g)), samples) for name, g in goals.items()}
    times = best_microseconds(dict(jobs), repeats)
    print_row("\nupdate on uneven", "µs", "/ sum rate")
    for name, microseconds in times.items():
        print_row(name, microseconds, microseconds / times["sum rate"])


def with_threads(repeats: int) -> None:
    print_row("\nParallelSSCA, median update µs", "one thread", "threads", "as it chooses", "speed-up")
    for links in (400, 500, 1000, 2000):
        network, samples = crowded_layout(links)
        agent = ParallelSSCA(network).learn(samples)
        learner: Any = agent._decision
        forced = [
            SimpleNamespace(faster=way, choose=lambda way=way: way, record=lambda *_: None) for way in (0, 1)
        ]
        races, times = [*forced, learner.stopwatch], np.empty((repeats, 3))
        for repeat, column in np.ndindex(times.shape):
            learner.stopwatch = races[column]
            times[repeat, column] = np.median(latencies(agent.update, samples, 200, time.perf_counter_ns))
        alone, threads, chosen = times.min(axis=0)
        print_row(f"K = {links}", alone, threads, chosen, alone / chosen)


def against_slsqp(repeats: int, names: Sequence[str] = ("tiered", "uneven", "d2d-20")) -> None:
    print_row("\n10,000 samples", "ms", "× SLSQP's speed", "objective", "worst shortfall")
    for name in names:
        scenario = load_scenario(name)
        network, samples = scenario.network, scenario.channel.sample(SAMPLES, 0)
        makers: dict[str, Callable[[], Agent]] = {
            "SLSQP": partial(SampleAverage, network),
            "SSCA.learn": partial(SSCA, network),
        }
        times = best_microseconds(
            {label: partial(learning, m, samples) for label, m in makers.items()}, repeats
        )
        for label, make in makers.items():
            means = scenario.channel.ergodic_means(network, make().learn(samples).act())
            assert means is not None
            speed = times[label] * SAMPLES / 1000, times["SLSQP"] / times[label]
            values = network.problem.displayed(means), max(network.problem.excess(means).max(), 0.0)
            print_row(f"{name}, {label}", *speed, *(f"{value:.4f}" for value in values))


def decisions(repeats: int) -> None:
    from ssca_agents.rl import PPO

    scenario = load_scenario("d2d-10")
    network, samples = scenario.network, scenario.channel.sample(SAMPLES, 0)
    policy, wmmse = PolicySSCA(network).learn(samples), WMMSE(network, iterations=100).learn(samples)
    model = PPO(network, csi="instant", seed=0).learn(samples).model
    observations: Any = np.array([model.observation_space.sample() for _ in range(500)]).clip(-3, 3)
    jobs: dict[str, Callable[[], int]] = {
        "PolicySSCA.act": partial(calling, policy.act, samples[:2000]),
        "WMMSE.act, 100 iterations": partial(calling, wmmse.act, samples[:2000]),
        "stable-baselines3 PPO.predict": partial(
            calling, partial(model.predict, deterministic=True), observations
        ),
        "PolicySSCA.update": partial(updating, partial(PolicySSCA, network), samples[:4000]),
    }
    times = best_microseconds(jobs, repeats)
    print_row("\nd2d-10, per call", "µs", "/ PolicySSCA.act")
    for name, microseconds in times.items():
        print_row(name, microseconds, microseconds / times["PolicySSCA.act"])


PARTS: dict[str, Callable[[int], None]] = {
    "cvxpy": against_cvxpy,
    "age": with_age,
    "size": with_size,
    "goals": with_goals,
    "cells": with_cells,
    "threads": with_threads,
    "slsqp": against_slsqp,
    "slsqp-cells": lambda _: against_slsqp(1, ["cells-19"]),
    "decisions": decisions,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    for name in arguments.only:
        PARTS[name](arguments.repeats)


if __name__ == "__main__":
    main()
