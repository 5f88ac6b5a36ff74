"""Runs one agent on one scenario, and says what its powers achieve."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from ssca_agents import ParallelSSCA
from ssca_agents.online import OnlineAgent
from ssca_bench.agent_flags import AgentFlags
from ssca_gym import Channel, Network, NoisyEstimates, Scenario, Trace
from ssca_gym.gains import Array, block_slots

DEFAULT_SAMPLES = 10_000
_UNSEEN_SLOTS = 50_000
_RECENT_SLOTS = 1000


@dataclass(frozen=True)
class Solution:
    """The fields of `solve --json`; the lists have an entry for each link."""

    scenario: str
    agent: str
    samples: int
    status: str
    advice: str
    constraints: str
    evaluation: str
    fixed_power: bool
    sum_rate: float
    power: list[float]
    max_power: list[float]
    rates: list[float]
    constrained_rates: list[float]
    min_rate: list[float]
    slack: list[float]
    multipliers: list[float]
    penalty: float

    def to_json(self) -> str:
        return json.dumps({"version": 1, **asdict(self)}, allow_nan=False)

    def show(self) -> None:
        rates = {"rate": self.rates, "decoupled": self.constrained_rates, "required": self.min_rate}
        if self.constraints == "coupled":
            del rates["decoupled"]
        rates.update(slack=self.slack, multiplier=self.multipliers)
        columns = {
            "link": [str(k) for k in range(len(self.power))],
            "power" if self.fixed_power else "mean power": [f"{power:.5g}" for power in self.power],
            "of limit": [f"{share:.1%}" for share in np.divide(self.power, self.max_power)],
            **{name: [f"{value:.4f}" for value in values] for name, values in rates.items()},
        }
        table = Table(*columns, box=box.SIMPLE_HEAD, collapse_padding=True)
        for column in table.columns:
            column.justify = "right"
        for row in zip(*columns.values(), strict=True):
            table.add_row(*row)
        print(f"{self.scenario}: {self.agent} after {self.samples:,} samples")
        # A narrow terminal wraps the lines; a narrow table would cut digits off.
        Console(width=200).print(table)
        print(f"Sum rate: {self.sum_rate:.4f} nats per channel use ({self.evaluation})")
        print(f"Status: {self.status}. {self.advice}")


def _looped(channel: Channel) -> Channel:
    """A recording played from its first slot, round and round; any other channel as it is."""
    if isinstance(channel, NoisyEstimates):
        truth = _looped(channel.truth)
        return NoisyEstimates(truth, error_variance=channel.error_variance, error_db=channel.error_db)
    return channel.replay(loop=True) if isinstance(channel, Trace) else channel


def _blocks(channel: Channel, slots: int, seed: list[int]) -> Iterator[Array]:
    stream, step = channel.open(np.random.default_rng(seed)), block_slots(channel.links)
    for start in range(0, slots, step):
        if len(block := stream.read(min(step, slots - start))) == 0:
            return
        yield block


def _budget(channel: Channel, flags: AgentFlags, samples: int | None, passes: int | None) -> int:
    if samples is not None and passes is not None:
        raise ValueError("--samples and --passes are both given. Keep one.")
    if not isinstance(channel.truth, Trace):
        if passes is not None:
            raise ValueError(
                "--passes counts replays of a trace, but this channel is a model. Use --samples."
            )
        return samples or DEFAULT_SAMPLES
    slots = len(channel.truth)
    enough = 1 if flags.confidence else -(-DEFAULT_SAMPLES // slots)
    budget = samples or (passes or enough) * slots
    if flags.confidence and budget > slots:
        warnings.warn(
            "The agent takes replayed slots for new ones, so its margin is too small for --confidence "
            "to hold beyond this trace. Use --passes 1.",
            stacklevel=2,
        )
    return budget


def _means(
    agent: OnlineAgent, network: Network, channel: Channel, slots: range, seed: list[int], delayed: bool
) -> Array:
    """The frozen agent's mean power, rates and constrained rates over some slots of a stream, as rows."""
    totals, start, previous = np.zeros((3, network.links)), 0, None
    estimates = None if channel.truth is channel else _blocks(channel, slots.stop, seed)
    for truth in _blocks(channel.truth, slots.stop, seed):
        seen = truth if estimates is None else next(estimates)
        shown = np.concatenate([seen[:1] if previous is None else previous, seen[:-1]]) if delayed else seen
        first, start, previous = max(slots.start - start, 0), start + len(truth), seen[-1:]
        if first < len(truth):
            power, gains = agent.act(shown[first:]), truth[first:]
            totals += np.sum([power, network.rates(gains, power), network.constrained_rates(gains, power)], 1)
    return totals / len(slots)


def _evaluate(
    agent: OnlineAgent, network: Network, channel: Channel, seed: int, delayed: bool
) -> tuple[str, Array]:
    """Return how the agent was judged, and its power, rates and constrained rates as rows."""
    if not agent.uses_channel:
        power = agent.act()
        rates = channel.ergodic_rates(network, power)
        if rates is not None:
            return "exact", np.array(
                [power, rates, channel.ergodic_rates(network, power, network.constraints)]
            )
    if isinstance(channel.truth, Trace):
        slots, stream, where = range(len(channel.truth)), 0, "the trace's {:,} slots"
    elif channel.stationary:
        slots, stream, where = range(_UNSEEN_SLOTS), 1, "{:,} unseen slots"
    else:
        slots, stream, where = range(agent.samples_seen)[-_RECENT_SLOTS:], 0, "the last {:,} slots"
    means = _means(agent, network, channel, slots, [seed, stream], delayed)
    if not agent.uses_channel:
        means[0] = agent.act()
    return f"mean over {where.format(len(slots))}", means


def solve(
    scenario: Scenario, flags: AgentFlags, *, samples: int | None, passes: int | None, seed: int
) -> tuple[OnlineAgent, Solution]:
    """Train the agent that `flags` describe, and return it with what it achieves."""
    channel, network = _looped(scenario.channel), scenario.network
    budget = _budget(channel, flags, samples, passes)
    agent = flags.build(network)
    if not channel.stationary and flags.memory is None:
        warnings.warn("This channel drifts. To follow it, add --memory, such as --memory 1000.", stacklevel=2)
    for block in _blocks(channel, budget, [seed, 0]):
        agent.learn(block)

    if isinstance(agent, ParallelSSCA):
        network = network.replace(constraints="decoupled")
    evaluation, (power, rates, constrained) = _evaluate(agent, network, channel, seed, flags.csi == "delayed")
    return agent, Solution(
        scenario=scenario.name,
        agent=flags.name,
        samples=agent.samples_seen,
        status=agent.status.value,
        advice=agent.status.advice,
        constraints=network.constraints,
        evaluation=evaluation,
        fixed_power=not agent.uses_channel,
        sum_rate=float(network.weights @ rates),
        power=power.tolist(),
        max_power=network.max_power.tolist(),
        rates=rates.tolist(),
        constrained_rates=constrained.tolist(),
        min_rate=network.min_rate.tolist(),
        slack=agent.slack.tolist(),
        multipliers=agent.multipliers.tolist(),
        penalty=agent.penalty,
    )
