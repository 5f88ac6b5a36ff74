"""The native vector environment, and the parallel one, as a stable-baselines3 `VecEnv`."""

from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from ssca_gym.env.simulator import EPISODE_SLOTS, Simulated
from ssca_gym.env.single import Observation, PowerControlEnv
from ssca_gym.support.checks import whole_number
from ssca_gym.support.extras import import_extra
from ssca_gym.vector import PowerControlVectorEnv

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv
else:
    VecEnv = import_extra("stable_baselines3.common.vec_env", "rl", "SB3VecEnv").VecEnv

__all__ = ["SB3VecEnv", "SuperSuitVecEnv"]


class _Copy(Simulated, gym.Env[Observation, Any]):
    """One copy of a vector environment, with the attributes and methods of a single environment."""

    metadata = PowerControlEnv.metadata

    def __init__(self, envs: PowerControlVectorEnv, index: int, spec: EnvSpec) -> None:
        self._envs, self._index, self._simulator = envs, index, envs._simulator
        self.action_space = deepcopy(envs.single_action_space)
        self.observation_space = envs.single_observation_space
        self.render_mode, self.spec = envs.render_mode, spec

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._envs, name)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        mask = np.arange(self._envs.num_envs) == self._index
        observations, info = self._envs.reset(seed=[seed] * len(mask), options={"reset_mask": mask})
        return observations[self._index], info

    def step(self, action: Any) -> NoReturn:
        raise ValueError("The copies step together. Call step on the SB3VecEnv, with an action for each.")

    def render(self) -> Any:
        return None if self.render_mode is None else self._simulator.draw(self._index)


class SB3VecEnv(VecEnv):
    """A quick stand-in for `make_vec_env("ssca_gym/PowerControl-v0", num_envs, env_kwargs=options)`.

    Wrap it in `VecMonitor` for episode statistics. `get_attr`, `set_attr` and `env_method` reach
    single copies, except that the copies can only step together.

    Args:
        num_envs: the number of copies.
        options: the environment's arguments, and `max_episode_steps`.
    """

    def __init__(self, num_envs: int, **options: Any) -> None:
        self._env = PowerControlVectorEnv(num_envs, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.network, self.channel = self._env.network, self._env.channel
        steps = options.pop("max_episode_steps", EPISODE_SLOTS)
        spec = replace(gym.spec("ssca_gym/PowerControl-v0"), kwargs=options, max_episode_steps=steps)
        self._copies = [_Copy(self._env, index, spec) for index in range(num_envs)]
        super().__init__(num_envs, self._env.single_observation_space, self._env.single_action_space)

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._seeds)
        for copy, seed in zip(self._copies, self._seeds, strict=True):
            gym.Env.reset(copy, seed=seed)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, _, truncated, rows = self._env.step(self._actions)
        columns = {key: values for key, values in rows.items() if not key.startswith("_")}
        columns.update({"cost": rows["cost"].tolist(), "TimeLimit.truncated": truncated.tolist()})
        infos = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        if truncated.any():
            for copy in np.flatnonzero(truncated):
                infos[copy]["terminal_observation"] = observations[copy]
            observations, _ = self._env.reset(options={"reset_mask": truncated})
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> list[np.ndarray | None]:
        return self.env_method("render")

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._copies[index], attr_name) for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        for index in self._get_indices(indices):
            setattr(self._copies[index], attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class SuperSuitVecEnv(VecEnv):
    """Every agent of some copies of a parallel environment as one environment of stable-baselines3.

    SuperSuit does the work. Its own adapter has no `seed`, which `PPO(seed=0)` calls, and does not tell a
    truncation from the end of a task. This one does both. Copy i gets the seed plus i.
    It needs the extras `rl` and `supersuit`.

    Args:
        env: what `ssca_gym.parallel_env` returns, perhaps in SuperSuit's wrappers.
        copies: of the whole network.
    """

    def __init__(self, env: Any, copies: int = 1) -> None:
        supersuit = import_extra("supersuit", "supersuit", "SuperSuitVecEnv")
        agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
        self._env = supersuit.concat_vec_envs_v1(agents, whole_number(copies, "copies", 1))
        super().__init__(self._env.num_envs, self._env.observation_space, self._env.action_space)
        self.seed()  # copies of an environment that has been reset would otherwise all meet the same slots

    def reset(self) -> np.ndarray:
        observations, self.reset_infos = self._env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, infos = self._env.step(self._actions)
        for info, cut_short in zip(infos, truncated > terminated, strict=True):
            info["TimeLimit.truncated"] = bool(cut_short)
        return observations, rewards, (terminated | truncated).astype(bool), infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, *_: Any, **__: Any) -> Any:
        raise TypeError("The agents of a network are not separate environments.")

    env_method = set_attr

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
