"""SSCA that learns a policy of the channel."""

import copy
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.actor import Actor
from ssca_agents.agent import DOWNLINK_FEATURES
from ssca_agents.core.schedules import Schedule
from ssca_agents.core.settings import AVERAGING, STEP_SIZE, IterationSettings
from ssca_agents.decisions.mixed.policy import MixedPolicy
from ssca_agents.decisions.policy import Policy
from ssca_agents.decisions.policy_parameters import PolicyParameters
from ssca_agents.decisions.priced.policy import PricedPolicy
from ssca_agents.decisions.queued.policy import QueuedPolicy, lacks_delay, with_arrivals
from ssca_agents.decisions.queued.pricing import QueueAscent
from ssca_agents.decisions.torch_module import ModulePolicy
from ssca_agents.legacy.policy_prices import from_prices_in_x
from ssca_agents.legacy.unrolled.policy import UnrolledPolicy
from ssca_agents.online.agent import OnlineAgent
from ssca_agents.online.learner import Learner
from ssca_gym import Network
from ssca_gym.support.checks import one_of, whole_number
from ssca_gym.support.gains import Array, check_gains, is_kernel_ready


class PolicySSCA(OnlineAgent, Actor, checkpoint_name="PolicySSCA"):
    """Learns a map from gains to powers, for the network's objective and requirements.

    With instant CSI, a local search maximises each slot's Lagrangian, and dual ascent learns the multipliers.
    With delayed CSI that search, on predicted gains, shares time with a few fixed power vectors, which SSCA
    learns. With traffic it is a map from the gains and the backlog, and dual ascent learns each queue's cost.

    Args:
        network: pairs, or the downlink of cells. Where its shares are learned, `schedule` gives them.
        csi: "instant" if the powers meet the channel that `act` is shown. With "delayed" they meet the
            next one, and the policy is trained on consecutive pairs of samples.
        policy: a torch.nn.Module in place of the built-in policy, from (batch, M·K·N) values of
            log(1 + SNR at full power), row by row, to (batch, M·N) logits of power / max_power,
            and M·K more for learned shares. A copy is trained; see `trained_module`.
        batch_size: samples an iteration.
        memory, confidence, penalty, step_size, averaging: as for `SSCA`.
    """

    _takes = DOWNLINK_FEATURES | {"traffic"}
    _queued: QueuedPolicy | None = None  # in place of `_policy`, with traffic

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        unpriced = None if network.traffic is None else lacks_delay(cls.__name__, network)
        return super().refusal(network) or unpriced

    def __init__(
        self,
        network: Network,
        *,
        csi: Literal["instant", "delayed"] = "instant",
        policy: Any = None,
        memory: int | None = None,
        confidence: float | None = None,
        penalty: float | None = None,
        step_size: Schedule = STEP_SIZE,
        averaging: Schedule = AVERAGING,
        batch_size: int = 20,
    ) -> None:
        super().__init__(network)
        self.csi = one_of(csi, "csi", ("instant", "delayed"))
        batch_size = whole_number(batch_size, "batch_size", 1)
        settings = IterationSettings(step_size, averaging, penalty, memory, confidence, batch_size)
        if network.traffic is None:
            built_in = MixedPolicy if self.csi == "delayed" else PricedPolicy
            self._start(built_in(network) if policy is None else ModulePolicy(network, policy), settings)
        elif policy is None:
            self._queued = QueuedPolicy(network, QueueAscent(network.problem), delayed=self.csi == "delayed")
            self._learner = Learner(network, self._queued, settings)
        else:
            raise ValueError("A PyTorch policy is not shown the backlog. With traffic, leave policy= out.")

    def _start(self, policy: Policy, settings: IterationSettings) -> None:
        self._policy, self._decision = (
            policy,
            PolicyParameters(self._network, policy, delayed=self.csi == "delayed"),
        )
        self._learner = Learner(self._network, self._decision, settings)
        check_gains(np.zeros(self._network.sample_shape), self._network.sample_shape)  # compiles the check

    def act(self, gains: ArrayLike | None = None, *, backlog: ArrayLike | None = None) -> Array:
        network = self._network
        if backlog is None and self._queued is None and is_kernel_ready(gains, network.sample_shape):
            powers = self._powers(gains[None] if gains.ndim == 3 else gains[None, None])
            if len(powers):
                if network.sharing == "learned":
                    return self._split(powers)[0][0]
                return powers.reshape(network.power_shape)
        return super().act(gains, backlog=backlog)

    def _decisions(self, shown: Array, backlog: Array | None = None) -> Array:
        shown = self._network.problem.in_subbands(shown)
        return (
            self._powers(shown)
            if self._queued is None or backlog is None
            else self._queued.decisions(shown, backlog)
        )

    def _absorb_traffic(self, samples: Array, arrivals: Array) -> None:
        self._learner.run(with_arrivals(samples, arrivals))

    def _powers(self, shown: Array) -> Array:
        if (time_sharing := self._policy.time_sharing) is not None and time_sharing.counting:
            self._learner.catch_up()  # the count goes on from the samples seen
        return self._policy.powers(self._decision.x, shown)

    def trained_module(self) -> Any:
        """A copy of the PyTorch module that was given as `policy`, with the weights learnt so far."""
        if self._queued or not isinstance(self._policy, ModulePolicy):
            raise ValueError(
                "This agent runs the built-in policy, which is no PyTorch module. Use save(path)."
            )
        return copy.deepcopy(self._policy.module_at(self._decision.x))

    def _options(self) -> dict[str, Any]:
        return {"csi": self.csi, "own_policy": not self._queued and isinstance(self._policy, ModulePolicy)}

    def _restore(self, stored: Mapping[str, np.ndarray]) -> None:
        if "typical_size" in stored:
            self._start(UnrolledPolicy(self._network), self._iteration.settings)
        if "price_unit" in stored:
            stored = from_prices_in_x(stored, self._learner.arrays(), self._goal_rows)
        super()._restore(stored)
