"""The PettingZoo environment."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from ssca_gym.env import spaces
from ssca_gym.env.local_spaces import LocalActions, LocalObserver
from ssca_gym.env.own_reward import OwnReward
from ssca_gym.env.reward import RewardKind
from ssca_gym.env.simulator import EPISODE_SLOTS, Csi, Simulated, choose_scenario, episode_length
from ssca_gym.env.single import Observation, PowerControlEnv, check_render_mode
from ssca_gym.env.traffic import build_simulator
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario
from ssca_gym.support.checks import one_of
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array, as_floats

Observations = dict[str, Observation]
Infos = dict[str, dict[str, Any]]


class PowerControlParallelEnv(Simulated, ParallelEnv[str, Observation, ArrayLike]):
    """What `parallel_env` returns: `PowerControlEnv`, seed for seed, with an agent for each transmitter.

    The agents are "transmitter_0", "transmitter_1", ...; on an uplink those are the users. Each chooses its
    own part of the action, and sees itself and late reports of its neighbours. `state()` is the observation
    of `PowerControlEnv`, and every agent gets that environment's info, which is for logs and is not local.

    Args:
        neighbours: how many interferers, and how many victims, an agent hears from.
        credit: "team" gives every agent the reward of `PowerControlEnv`. "difference" gives each that reward,
            less what it would have been with the agent silent: its own rate less the harm that it does.
        csi: with "instant" an agent sees its own users' gains of the coming slot. All else is a slot late.
        max_episode_steps: the length of an episode; None or −1 for no limit.

    The other arguments are those of `PowerControlEnv`.
    """

    metadata = {**PowerControlEnv.metadata, "name": "power_control_v0"}  # noqa: RUF012

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        neighbours: int = 5,
        credit: Literal["team", "difference"] = "team",
        network: Network | dict[str, Any] | None = None,
        channel: Any = None,
        arrivals: Any = None,
        csi: Csi = "delayed",
        reward: RewardKind = "ergodic",
        penalty: float | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
    ) -> None:
        chosen = choose_scenario(scenario, network, channel)
        self._simulator = build_simulator(chosen, 1, csi, reward, penalty, arrivals)
        self._observer, self._actions = LocalObserver(self.network, neighbours), LocalActions(self.network)
        own = one_of(credit, "credit", ("team", "difference")) == "difference"
        self._own_reward = OwnReward(self.network, self._simulator.reward, reward) if own else None
        self._episode_slots, self._active = episode_length(max_episode_steps), np.ones(1, bool)
        self._rng: np.random.Generator | None = None
        self.render_mode = check_render_mode(render_mode)
        self.possible_agents = [f"transmitter_{j}" for j in range(self.network.transmitters)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: self._observer.space() for agent in self.possible_agents}
        self.action_spaces = {agent: self._actions.space() for agent in self.possible_agents}
        self.state_space = spaces.observation_space(self.network)
        self._never = dict.fromkeys(self.possible_agents, False)

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        if seed is not None or self._rng is None:
            self._rng = seeding.np_random(seed)[0]
        self._simulator.begin_episode(0, self._rng, rewind=seed is not None)
        self.agents, self._slots = self.possible_agents.copy(), 0
        return self._observe(np.zeros_like(self._simulator.decisions)), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        simulator, agents = self._simulator, self.possible_agents
        if not self.agents:
            raise ResetNeeded("No episode is running. Call reset().")
        local = self._gathered(actions)
        if self._own_reward:
            self._own_reward.before_slot()
        joint = self._actions.joint(local)
        try:
            outcome = simulator.step(joint, joint.shape, self._active)
        except ValueError:
            self._checked(actions)  # it names the agent, if the fault is a NaN of one
            raise
        team, buffer, slots = outcome.reward.item(), simulator.slot_buffer, simulator.reward.slots.item()
        if self._own_reward and slots > self._slots:  # a live channel may have ended instead
            silent = self._own_reward.silent_rewards(buffer.last_truth, simulator.decisions, outcome.measured)
            rewards = {agent: team - without for agent, without in zip(agents, silent.tolist(), strict=True)}
        else:
            rewards = dict.fromkeys(agents, team)
        self._slots = slots
        info, truncated = simulator.info(outcome, 0), self._never.copy()
        if buffer.ended.item() or slots >= self._episode_slots:
            self.agents, truncated = [], dict.fromkeys(agents, True)
        infos = {agent: info.copy() for agent in agents}
        return self._observe(simulator.decisions), rewards, self._never.copy(), truncated, infos

    def _gathered(self, actions: Mapping[str, ArrayLike]) -> Array:
        """All actions in a row. The usual ones skip `_checked`, which takes longer than a step."""
        try:
            rows = np.array([actions[agent] for agent in self.possible_agents])
        except (LookupError, TypeError, ValueError):
            return self._checked(actions)
        usual = rows.dtype.kind == "f" and rows.shape == (len(actions), self._actions.size)
        return rows.ravel() if usual else self._checked(actions)

    def _checked(self, actions: Mapping[str, ArrayLike]) -> Array:
        agents, size = self.possible_agents, self._actions.size
        if not isinstance(actions, Mapping) or actions.keys() != set(agents):
            odd = sorted(map(str, actions.keys() ^ set(agents))) if isinstance(actions, Mapping) else agents
            raise ValueError(
                f"actions must be a dict with an action for each of {agents[0]} to {agents[-1]} and nothing "
                f"else. Check the key {odd[0]!r}."
            )
        rows = [np.atleast_1d(as_floats(actions[agent], f"the action of {agent}")) for agent in agents]
        for agent, row in zip(agents, rows, strict=True):
            if row.shape != (size,) or np.isnan(row).any():
                raise ValueError(
                    f"The action of {agent} is {row}, but needs the shape {(size,)} and values from -1 to 1."
                )
        return np.concatenate(rows)

    def _observe(self, decisions: Array) -> Observations:
        buffer = self._simulator.slot_buffer
        rows = self._observer(buffer.last, buffer.shown(), decisions, self._simulator.reward)[0]
        return {agent: rows[j] for j, agent in enumerate(self.possible_agents)}

    def state(self) -> Observation:
        """The central view, in `state_space`."""
        if self._rng is None:
            raise ResetNeeded("Call reset() before state().")
        return self._simulator.observe()[0]

    def render(self) -> Any:
        return None if self.render_mode is None else self._simulator.draw(0)
