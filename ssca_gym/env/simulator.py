"""The dynamics of E copies of the environment. The single environment is the case E = 1."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from ssca_gym.channels.base import Channel
from ssca_gym.env.reward import Outcome, Reward, RewardKind
from ssca_gym.env.slot_buffer import Mask, SlotBuffer
from ssca_gym.env.spaces import Decider, Observer, power_and_shares
from ssca_gym.env.specs import JsonSpec
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario, load_scenario
from ssca_gym.scenarios.document import build
from ssca_gym.support.checks import one_of, whole_number
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import as_floats
from ssca_gym.traces import LiveChannel, Trace

Csi = Literal["delayed", "instant"]

EPISODE_SLOTS = 1000


def episode_length(max_episode_steps: int | None) -> float:
    """In slots; infinite for None or −1."""
    unlimited = max_episode_steps in (None, -1)
    return np.inf if unlimited else whole_number(max_episode_steps, "max_episode_steps", 1)


def choose_scenario(scenario: Scenario | PathLike | None, network: Any, channel: Any) -> Scenario:
    """Combine an environment's arguments: `network` and `channel` replace the scenario's own."""
    if scenario is None and (network is None) != (channel is None):
        raise ValueError("Pass network= and channel= together, or a scenario= that supplies the other one.")
    name = "custom"
    if network is None or channel is None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario("tiered" if scenario is None else scenario)
        name = scenario.name
        network = scenario.network if network is None else network
        channel = scenario.channel if channel is None else channel
    if isinstance(network, Mapping):
        try:
            network = Network(**network)
        except TypeError as error:
            raise ValueError(f"network must have the keys of Network.to_dict(): {error}.") from error
    if not isinstance(network, Network):
        raise ValueError(f"network must be an ssca_gym.Network or its dict, but got {network!r:.60}.")
    network.require_fixed_users("The environment")
    if isinstance(channel, dict):
        _, channel = build({"network": network.to_dict(), "channel": channel}, Path.cwd())
    if not isinstance(channel, Channel):
        recorded = isinstance(channel, np.ndarray | list | tuple)
        channel = Trace(channel) if recorded else LiveChannel(channel, network.sample_shape)
    return Scenario(name, network, channel)


class Simulator:
    """E episodes in step with each other. Every array that it returns is new, and has E rows.

    Attributes:
        decisions: (E, variables) what was sent in the last slot.
    """

    _reward_type = Reward

    def __init__(
        self, scenario: Scenario, copies: int, csi: Csi, reward: RewardKind, penalty: float | None
    ) -> None:
        network = self.network = scenario.network
        self.channel = scenario.channel
        self.csi: Csi = one_of(csi, "csi", get_args(Csi))
        self.slot_buffer = SlotBuffer(scenario.channel, copies, shows_next=self.csi == "instant")
        self.reward = self._reward_type(network, copies, reward, penalty)
        self._decide, self._observe = Decider(network), Observer(network)
        self.decisions = np.zeros((copies, network.problem.variables))

    def begin_episode(self, copy: int, rng: np.random.Generator, *, rewind: bool = False) -> None:
        self.slot_buffer.begin_episode(copy, rng, rewind=rewind)
        self.reward.restart(copy)

    def step(self, action: Any, shape: tuple[int, ...], active: Mask) -> Outcome:
        """Play a slot in the active copies, with actions of `shape`."""
        usual = type(action) is np.ndarray and action.dtype.char in "fd"
        actions = action if usual else as_floats(action, "action")
        if actions.shape != shape:
            shares = ", then each share" * (self.network.sharing == "learned")
            raise ValueError(
                f"action has shape {actions.shape}, but needs {shape}: a number for each power{shares}."
            )
        decisions = self._decide(actions, active)
        played = self._take(active)
        self.decisions = decisions
        return self.reward.play(self.slot_buffer.last_truth, decisions, played)

    def _take(self, active: Mask) -> Mask:
        return self.slot_buffer.take(active)

    def info(self, outcome: Outcome, rows: int | slice) -> dict[str, Any]:
        """The info of the last step, for one copy or a slice of them."""
        buffer, network, (_, cost, measured, terms) = self.slot_buffer, self.network, outcome
        info: dict[str, Any] = {
            "gains": buffer.last[rows].copy(),
            "power": self.decisions[rows],
            "rates": measured[rows, : network.links],
            "shortfall": terms[rows, 1 : 1 + network.links],
            "excess": terms[rows, 1:],
            "cost": cost.item(rows) if isinstance(rows, int) else cost[rows],
        }
        if network.sharing == "learned":
            info["power"], info["shares"] = network.problem.split(info["power"])
        elif network.subbands > 1:
            info["power"] = self.decisions.reshape(-1, *network.power_shape)[rows]
        if buffer.last_truth is not buffer.last:
            info["true_gains"] = buffer.last_truth[rows].copy()
        return info

    def observe(self) -> NDArray[np.float32]:
        return self._observe(self.slot_buffer.shown(), self.reward.sums, self.reward.slots)

    def draw(self, copy: int) -> NDArray[np.uint8]:
        from ssca_gym.env.rendering import draw

        slots, power = int(self.reward.slots[copy]), power_and_shares(self.network, self.decisions)[0]
        return draw(self.network, power[copy] * bool(slots), self.reward.totals[copy] / max(slots, 1), slots)


class Simulated:
    """The attributes that the single, the vector and the parallel environment share."""

    _simulator: Simulator

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        vars(self)["spec"] = spec and JsonSpec.of(spec)

    @property
    def network(self) -> Network:
        return self._simulator.network

    @property
    def channel(self) -> Channel:
        return self._simulator.channel

    @property
    def csi(self) -> Csi:
        return self._simulator.csi

    @property
    def penalty(self) -> float:
        return self._simulator.reward.penalty

    @property
    def constraint_names(self) -> list[str]:
        """What each entry of `info["excess"]` is about, such as "outage of user 2"."""
        return list(self.network.problem.labels)
