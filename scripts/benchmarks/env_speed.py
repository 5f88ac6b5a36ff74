"""Time the environment beside Pendulum-v1, the vector environment beside SyncVectorEnv, and the channels.

Peers take turns, and each figure is the best of the repeats, in processor time.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

import ssca_gym
from timing import best_microseconds

ENV_ID = "ssca_gym/PowerControl-v0"
COPIES = 256


def stepping(env: Any, steps: int) -> Callable[[], int]:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = not hasattr(env, "num_envs")

    def job() -> int:
        for action in actions:
            truncated = env.step(action)[3]
            if single and truncated:
                env.reset()
        return steps if single else steps * env.num_envs

    return job


def stepping_agents(env: Any, steps: int) -> Callable[[], int]:
    env.reset(seed=0)
    actions = [{agent: env.action_space(agent).sample() for agent in env.agents} for _ in range(steps)]

    def job() -> int:
        for action in actions:
            env.step(action)
            if not env.agents:
                env.reset()
        return steps

    return job


def report_parallel(repeats: int) -> None:
    print(f"\n{'A step of parallel_env over one of gym.make':<44}{'µs':>8}{'team':>8}{'own':>8}")
    for name in ssca_gym.scenario_names():
        jobs = {"single": stepping(gym.make(ENV_ID, scenario=name), 256)}
        for credit in ("team", "difference"):
            jobs[credit] = stepping_agents(ssca_gym.parallel_env(name, credit=credit), 256)
        single, team, own = best_microseconds(jobs, repeats).values()
        print(f"  {name:<42}{single:8.1f}{team / single:8.2f}{own / single:8.2f}", flush=True)


def drawing(channel: ssca_gym.Channel, slots: int) -> int:
    return len(channel.sample(slots, seed=0))


def report(title: str, jobs: dict[str, Callable[[], int]], repeats: int) -> None:
    times = best_microseconds(jobs, repeats)
    peer = next(iter(times.values()))
    print(f"\n{title:<44}{'µs':>8}{'speed / first row':>20}")
    for name, microseconds in times.items():
        print(f"  {name:<42}{microseconds:8.2f}{peer / microseconds:20.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--parallel", action="store_true", help="time PettingZoo's environment instead")
    arguments = parser.parse_args()
    repeats = arguments.repeats
    if arguments.parallel:
        report_parallel(repeats)
        return

    singles = {
        "Pendulum-v1": gym.make("Pendulum-v1"),
        "tiered": gym.make(ENV_ID, scenario="tiered"),
        "tiered, instant CSI": gym.make(ENV_ID, scenario="tiered", csi="instant"),
        **{name: gym.make(ENV_ID, scenario=name) for name in ("d2d-50", "outage", "fair", "cells-7")},
    }
    report("A step through gym.make", {name: stepping(env, 2000) for name, env in singles.items()}, repeats)

    # The native runs span a whole episode, so that they pay for their resets and their channel draws.
    vectors = {
        "SyncVectorEnv": stepping(gym.make_vec(ENV_ID, COPIES, vectorization_mode="sync"), 256),
        "native": stepping(gym.make_vec(ENV_ID, COPIES), 1001),
        "native, instant CSI": stepping(gym.make_vec(ENV_ID, COPIES, csi="instant"), 1001),
    }
    report(f"A step of one of {COPIES} copies of tiered", vectors, repeats)

    for name in ("queues", "bursty-cells"):
        scenario = ssca_gym.load_scenario(name)
        plain = scenario.network.replace(traffic=None, requirements=[], min_rate=0.1)
        networks = {"without traffic": plain, "with it": scenario.network}
        for title, make, steps in (
            (f"A step of {name}", partial(gym.make, ENV_ID), 2000),
            (f"The same, in one of {COPIES} copies", partial(gym.make_vec, ENV_ID, COPIES), 1001),
        ):
            jobs = {key: stepping(make(scenario=name, network=each), steps) for key, each in networks.items()}
            report(title, jobs, repeats)

    channels = {name: ssca_gym.load_scenario(name).channel for name in ("tiered", "correlated", "moving")}
    draws: dict[str, Callable[[], int]] = {
        f"{name} (K = {channel.links})": partial(drawing, channel, 100_000)
        for name, channel in channels.items()
    }
    report("Drawing a slot", draws, repeats)


if __name__ == "__main__":
    main()
