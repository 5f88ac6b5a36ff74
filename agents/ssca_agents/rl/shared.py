"""PPO with one policy for all transmitters, each of which sees only its neighbourhood."""

from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ssca_agents.actor import Actor
from ssca_agents.rl.agents import _Learner
from ssca_gym import Network
from ssca_gym.support.extras import import_extra
from ssca_gym.support.gains import Array


class SharedPPO(_Learner):
    """PPO from stable-baselines3, with one policy for all the agents of `ssca_gym.parallel_env`.

    Each transmitter acts on its local observation, and learns from its own reward less the harm that it
    does. The arguments are those of `PPO`, and `neighbours` is one more setting. It takes no traffic.

    An observation holds reports of the slot before. So `act` remembers what it was shown and what it chose:
    call it once a slot, in order, or with T consecutive samples.
    """

    _algorithm = "SharedPPO"
    _takes = Actor._takes

    def _trainer_class(self) -> Any:
        return import_extra("ssca_agents.rl._shared_trainer", "rl", self._algorithm).SharedTrainer

    def for_network(self, network: Network) -> Self:
        """A new agent with this one's policy, for a network of any size. Its multipliers start anew.

        Args:
            network: it needs as many subbands, and with learned shares as many users in its largest cell.
        """
        agent = type(self)(network, **self._options | asdict(self.settings))
        mine, its = (
            (each.observation_space.shape, each.action_space.shape) for each in (self.model, agent.model)
        )
        if mine != its:
            raise ValueError(
                f"This policy's observations and actions have the shapes {mine}, but that network's have "
                f"{its}. Keep the subbands and the sharing, and with learned shares the largest cell's size."
            )
        agent._trainer.adopt(self._trainer)
        return agent

    @cached_property
    def _last_slots(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Any]:
        """As for every agent, on the Gymnasium environment. Each row of a batch has a memory of its own."""
        rows, trainer = np.atleast_1d(observation), self._trainer
        leading, of_act = rows.shape[:-1], trainer.last_slot
        rows = rows.reshape(-1, rows.shape[-1])
        actions = np.empty((len(rows), self.network.problem.variables), np.float32)
        starts = np.broadcast_to(False if episode_start is None else np.ravel(episode_start), len(rows))
        try:
            for index, row in enumerate(rows):
                remembered = None if starts[index] else self._last_slots.get(index)
                trainer.last_slot = remembered or trainer.silent_slot()
                actions[index] = super().predict(row)[0]
                self._last_slots[index] = trainer.last_slot
        finally:
            trainer.last_slot = of_act
        return actions.reshape(*leading, actions.shape[1]), state
