"""Many copies of the environment in one compiled step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ssca_gym.env import spaces
from ssca_gym.env.reward import RewardKind
from ssca_gym.env.simulator import EPISODE_SLOTS, Csi, Simulated, choose_scenario, episode_length
from ssca_gym.env.single import Observation, PowerControlEnv, check_render_mode
from ssca_gym.env.slot_buffer import Mask
from ssca_gym.env.traffic import build_simulator
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario
from ssca_gym.support.checks import whole_number
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array


def _masked(info: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Gymnasium's layout: `_key` marks the copies that have `key`, and the others hold zeros."""
    if mask.all():
        rows = info
    elif mask.any():
        rows = {key: values * mask.reshape(-1, *[1] * (values.ndim - 1)) for key, values in info.items()}
    else:
        return {}
    return {**rows, **{f"_{key}": mask.copy() for key in rows}}


class PowerControlVectorEnv(Simulated, VectorEnv):
    """What `gym.make_vec` returns: the values of a `SyncVectorEnv` of `PowerControlEnv`, seed for seed.

    Args:
        num_envs: the number of copies. After `reset(seed=s)`, copy i has the seed s + i.
        max_episode_steps: the length of an episode; None or −1 for no limit.
        autoreset_mode: one of Gymnasium's three.

    The other arguments are those of `PowerControlEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        scenario: Scenario | PathLike | None = None,
        network: Network | dict[str, Any] | None = None,
        channel: Any = None,
        arrivals: Any = None,
        csi: Csi = "delayed",
        reward: RewardKind = "ergodic",
        penalty: float | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = EPISODE_SLOTS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.num_envs = whole_number(num_envs, "num_envs", 1)
        chosen = choose_scenario(scenario, network, channel)
        self._simulator = build_simulator(chosen, self.num_envs, csi, reward, penalty, arrivals)
        self._episode_slots = episode_length(max_episode_steps)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**PowerControlEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = check_render_mode(render_mode)
        self.single_action_space = spaces.action_space(self.network)
        self.single_observation_space = spaces.observation_space(self.network)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._awaits_reset = np.zeros(self.num_envs, bool)

    def _begin_episodes(self, mask: Mask, seeds: Sequence[int | None] | None = None) -> None:
        for copy in np.flatnonzero(mask).tolist():
            seed = None if seeds is None else seeds[copy]
            rng = self.np_random if seed is None else np.random.default_rng(seed)
            self._simulator.begin_episode(copy, rng, rewind=seed is not None)
            self._awaits_reset[copy] = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Reset every copy, or those in the (num_envs,) boolean `options["reset_mask"]`."""
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, but got {mask!r:.60}.")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None and len(seed) != self.num_envs:
            raise ValueError(f"Got {len(seed)} seeds for {self.num_envs} copies. Give one, or one for each.")
        self._begin_episodes(mask, seed)
        return self._simulator.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Mask, Mask, dict[str, Any]]:
        simulator, active = self._simulator, ~self._awaits_reset
        restarting = not active.all()
        if restarting and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded("An episode was truncated. Call reset(options={'reset_mask': truncated}).")
        outcome = simulator.step(actions, (self.num_envs, self.network.problem.variables), active)
        rewards, rows = outcome.reward, simulator.info(outcome, slice(None))
        truncated = active & (simulator.slot_buffer.ended | (simulator.reward.slots >= self._episode_slots))
        if restarting:
            self._begin_episodes(~active)

        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = np.full(self.num_envs, None, object)
            for copy, observation in zip(
                np.flatnonzero(truncated), simulator.observe()[truncated], strict=True
            ):
                final[copy] = observation
            info = _masked(rows, ~truncated)
            info.update(final_obs=final, final_info=_masked(rows, truncated))
            info.update(_final_obs=truncated.copy(), _final_info=truncated.copy())
            self._begin_episodes(truncated)
        else:
            info = _masked(rows, active)
            self._awaits_reset = truncated.copy()
        return simulator.observe(), rewards, np.zeros(self.num_envs, bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        return None if self.render_mode is None else tuple(map(self._simulator.draw, range(self.num_envs)))
