"""What the SSCA agents share: their verdict on the constraints, changes while running, and checkpoints."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.agent import Agent, reconfigured
from ssca_agents.core.iteration import Iteration
from ssca_agents.core.settings import IterationSettings
from ssca_agents.core.status import Status
from ssca_agents.legacy.checkpoints import migrate, with_fresh_parts
from ssca_agents.online.checkpoint import (
    blaming,
    read_checkpoint,
    require_finite,
    stored_network,
    write_checkpoint,
)
from ssca_agents.online.goal_rows import GoalRows
from ssca_agents.online.learner import Learner
from ssca_agents.online.verdict import judge
from ssca_gym import Network
from ssca_gym.goals.storable import require_storable
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array, as_floats, is_kernel_ready


class OnlineAgent(Agent):
    """An agent that runs an SSCA iteration on the network's goals.

    The network has C constraints, named by `network.problem.labels`: each user's `min_rate`, and then those
    of its `requirements`.
    """

    _kinds: ClassVar[dict[str, type["OnlineAgent"]]] = {}
    _kind: ClassVar[str]
    _learner: Learner

    def __init_subclass__(cls, *, checkpoint_name: str | None = None) -> None:
        if checkpoint_name is not None:
            cls._kind, cls._kinds[checkpoint_name] = checkpoint_name, cls

    @property
    def _iteration(self) -> Iteration:
        self._learner.catch_up()
        return self._learner.iteration

    @property
    def _goal_rows(self) -> GoalRows:
        return self._learner.goal_rows

    @property
    def slack(self) -> Array:
        """(C,) by how much each constraint cannot be met, in its own unit: the paper's s. 0 if feasible."""
        return judge(self._learner).slack

    @property
    def multipliers(self) -> Array:
        """(C,) how much of the objective it would cost to tighten each constraint by one of its units."""
        return self._goal_rows.multipliers

    @property
    def status(self) -> Status:
        """Equal to "feasible", "infeasible" or "undecided"; `status.advice` says why, and what to try."""
        return judge(self._learner).status

    @property
    def penalty(self) -> float:
        """The current ρ."""
        return self._iteration.penalty

    @property
    def rates(self) -> Array:
        """(K,) estimated ergodic rates of the present decision in nats, decoupled if the constraints are."""
        return self._learner.estimate().means[self._goal_rows.problem.held].copy()

    @property
    def means(self) -> Array:
        """The estimates that `network.problem` turns into the goals' values; NaN for those not kept."""
        return self._learner.estimate().means.copy()

    @property
    def rate_errors(self) -> Array:
        """(K,) standard errors of `rates`, allowing for correlated samples; infinite until there are some."""
        return self._learner.estimate().errors[: self._network.links].copy()

    @property
    def samples_seen(self) -> int:
        """How many samples the agent has learnt from, across checkpoints."""
        return self._iteration.samples_seen

    def reconfigure(self, *, min_rate: ArrayLike | None = None, max_power: ArrayLike | None = None) -> None:
        """Change the requirements or the power limits while running. New limits hold at once.

        Args:
            min_rate: one number, or (K,), in nats.
            max_power: one number, or (N,), in the network's unit.
        """
        new = reconfigured(self._network, min_rate, max_power)
        self._learner.reconfigure(self._posed(new))
        self._network = new

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically. `load(path)` continues from it bit for bit."""
        header, arrays = self._checkpoint()
        require_finite(path, arrays)
        write_checkpoint(path, header, arrays)

    def _checkpoint(self) -> tuple[dict[str, Any], dict[str, Array]]:
        require_storable(self._network)
        header = {
            "agent": self._kind,
            "network": self._network.to_dict(),
            "settings": self._iteration.settings.to_json(),
            "options": self._options(),
        }
        return header, self._learner.arrays()

    @classmethod
    def _rebuild(cls, network: Network, settings: dict[str, Any], options: dict[str, Any]) -> Self:
        """A new agent with a checkpoint's arguments."""
        return cls(network, **settings, **options)

    def _posed(self, network: Network) -> Network:
        """The network that the learner solves in place of the one that was given."""
        return network

    def update(self, gains: ArrayLike, *, arrivals: ArrayLike | None = None) -> None:
        if not (
            arrivals is None
            and is_kernel_ready(gains, self._network.sample_shape)
            and self._learner.run_one(gains)
        ):
            super().update(gains, arrivals=arrivals)

    def _absorb(self, samples: Array) -> None:
        self._learner.run(self._network.problem.in_subbands(as_floats(samples, "samples")))

    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """The constructor's arguments beyond the network and the settings."""

    def _restore(self, stored: Mapping[str, np.ndarray]) -> None:
        """Take over a checkpoint's arrays."""
        self._learner.restore(stored)


def load(path: PathLike, *, policy: Any = None) -> OnlineAgent:
    """Resume an agent from the checkpoint that its `save` wrote. Nothing in the file is executed.

    Args:
        policy: for a `PolicySSCA` that was given a PyTorch module, a module of the same architecture.
    """
    header, arrays = read_checkpoint(path)
    if header.get("agent") == "Minimizer":
        raise ValueError(f"{path} holds a Minimizer, not an agent. Open it with Minimizer.load(path, g).")
    if header.get("agent") == "Guard":
        raise ValueError(f"{path} holds a Guard, not an agent. Open it with Guard.load(path).")
    with blaming(path):
        migrate(header, arrays)
        options = dict(header["options"])
    if bool(options.pop("own_policy", False)) != (policy is not None):
        raise ValueError(
            f"{path} holds the weights of a PyTorch module but not its code. Call load(path, policy=module)."
            if policy is None
            else f"{path} was not saved with a PyTorch module. Leave policy= out."
        )
    if policy is not None:
        options["policy"] = policy
    network = stored_network(path, header)
    with blaming(path), warnings.catch_warnings(action="ignore"):  # the step sizes were warned of when chosen
        settings = IterationSettings.arguments_from_json(header["settings"])
        agent = OnlineAgent._kinds[header["agent"]]._rebuild(network, settings, options)
        agent._restore(with_fresh_parts(header["version"], arrays, agent._learner.arrays()))
    return agent
