"""The paper's Algorithms 1 and 2 as power-control agents."""

from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.agent import DOWNLINK_FEATURES, is_batch
from ssca_agents.core.schedules import Schedule
from ssca_agents.core.settings import AVERAGING, STEP_SIZE, IterationSettings
from ssca_agents.decisions.fixed import threaded
from ssca_agents.decisions.fixed.powers import FixedPowers
from ssca_agents.decisions.starts import default_starts, first_power
from ssca_agents.online.agent import OnlineAgent
from ssca_agents.online.learner import Learner
from ssca_gym import Network
from ssca_gym.support.checks import one_of, whole_number
from ssca_gym.support.gains import Array, check_gains


class SSCA(OnlineAgent, checkpoint_name="SSCA"):
    """Learns the fixed powers, and shares, that are best for the network's objective under its requirements.

    For each batch of samples, with ĝ convex surrogates of the objective and the constraints at the current x:

        f̄ ← (1 − ω) f̄ + ω ĝ
        x̄ = argmin f̄_0 + ρ Σ_i max(0, f̄_i)
        x ← x + γ (x̄ − x)

    The problem is not convex, so several starts learn from the same samples (multi-start), and the best acts.
    On a network with serving="strongest" it learns from users' reports, and is a `ReportSSCA`.

    Args:
        network: the model and the goals.
        memory: follow roughly the last this many samples. By default all count, and the powers settle.
        confidence: back off so that all requirements hold together with this probability, such as 0.95.
        penalty: a fixed ρ, as in the paper. By default ρ rises as far as the requirements need.
        step_size: γ, as a number, a `PowerLaw` or a function of t = 1, 2, ...
        averaging: ω, likewise.
        batch_size: samples an iteration; 1 in the paper. By default it grows to 64 as the steps shrink.
        surrogate: "quadratic" runs in constant time and memory. "dc" is the paper's, and keeps every sample.
        initial_power: powers to start from, in the network's unit; by default the limits.
        starts: the number of starting points. By default up to 24, and fewer on a large network, but 1
            if any of the six arguments before this one is given, as in the paper's settings.
    """

    _takes = DOWNLINK_FEATURES | {"uplink", "wideband"}
    _always_decoupled: ClassVar[bool] = False
    _on_reports: ClassVar[type["SSCA"]]  # `ReportSSCA` enters itself here

    def __init__(
        self,
        network: Network,
        *,
        memory: int | None = None,
        confidence: float | None = None,
        penalty: float | None = None,
        step_size: Schedule = STEP_SIZE,
        averaging: Schedule = AVERAGING,
        batch_size: int | None = None,
        surrogate: Literal["quadratic", "dc"] = "quadratic",
        initial_power: ArrayLike | None = None,
        starts: int | None = None,
    ) -> None:
        super().__init__(network)
        self._surrogate = one_of(surrogate, "surrogate", ("quadratic", "dc"))
        settings = IterationSettings(step_size, averaging, penalty, memory, confidence, batch_size)
        usual = (penalty, step_size, averaging, batch_size) == (None, STEP_SIZE, AVERAGING, None)
        if starts is None:
            races = usual and self._surrogate == "quadratic" and initial_power is None
            starts = default_starts(network.problem) if races else 1
        starts = whole_number(starts, "starts", 1)
        posed = self._posed(network)
        power = None if initial_power is None else first_power(network, initial_power)
        self._decision = self._decision_type(starts)(posed, power)
        self._learner = Learner(posed, self._decision, settings, starts)
        self._shape = network.sample_shape
        check_gains(np.zeros(self._shape), self._shape)  # so that no `update` has to compile anything

    @classmethod
    def _class_for(cls, network: Network) -> Any:
        return cls._on_reports if cls is SSCA and network.from_reports else cls

    def _posed(self, network: Network) -> Network:
        return network.replace(constraints="decoupled") if self._always_decoupled else network

    def _decision_type(self, starts: int) -> Callable[[Network, Array | None], Any]:
        if self._surrogate == "dc":
            from ssca_agents.paper.dc import DCPowers

            if beyond := [*self._network.problem.features().values(), *["several starts"] * (starts > 1)]:
                raise ValueError(
                    f"surrogate='dc' is there to rerun the paper, and cannot take {' or '.join(beyond)}. "
                    "Use SSCA with its default surrogate."
                )
            return DCPowers
        return FixedPowers

    @property
    def shares(self) -> Array:
        """(M, K) each user's share of its cell's time on each subband."""
        return self._decision.shares.copy()

    def act(self, gains: ArrayLike | None = None, *, backlog: ArrayLike | None = None) -> Array:
        if backlog is not None:
            return super().act(gains, backlog=backlog)
        if gains is not None:
            if is_batch(gains, self._network):
                return super().act(gains)
            check_gains(gains, self._shape)
        return self._decision.power.copy()

    def _decide(self, shown: Array) -> Array:
        return self._decision.power[None].repeat(len(shown), axis=0)

    def _options(self) -> dict[str, Any]:
        return {"surrogate": self._surrogate, "starts": self._learner.starts}


class ParallelSSCA(SSCA, checkpoint_name="ParallelSSCA"):
    """`SSCA` with one small subproblem a link (the paper's Algorithm 2). It takes the same arguments.

    It always keeps the decoupled requirements: each link must reach its rate even if all the others send at
    their limits. That is stricter, so it can be infeasible where `SSCA` is not; `status` then says so.
    From 400 links on it spreads the links over threads, while that measures faster.
    """

    _always_decoupled = True
    _takes = frozenset({"curve"})

    def _decision_type(self, starts: int) -> Callable[[Network, Array | None], Any]:
        if self._surrogate == "quadratic" and starts == 1 and self._network.links >= threaded.LEAST_LINKS:
            return threaded.ThreadedPowers
        return super()._decision_type(starts)
