"""What the learner asks of a decision: its box, its starts, and its surrogates of the means."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ssca_agents.core.iteration import Iteration
from ssca_agents.online.audit import Audit
from ssca_agents.online.drift import DriftMonitor
from ssca_agents.online.estimate import Estimate, estimate
from ssca_agents.online.goal_rows import GoalRows, Variables
from ssca_gym import Network
from ssca_gym.support.gains import Array, Indices
from ssca_gym.support.unpickling import restore_attributes

if TYPE_CHECKING:
    from ssca_agents.online.learner import Learner


class Decision(ABC):
    """A decision as a function of the iteration's x, with one copy for each start in the race.

    Attributes:
        variables: the x that it needs.
        audited: how many numbers the audit keeps of a sample, and of the decision that met it.
        whole_batches: `learn` must be given no samples beyond the end of the open batch.
        buffered: single samples may wait in a buffer until their batch is full.
        sees_gains: its samples are gains. If not, none can be replayed, and it makes its own `estimate`.
        noisy_standings: its means tell copies apart only roughly; see `Race`.
        race_pace: (n, m) where n of its samples count as m in the race's schedule.
    """

    variables: Variables
    audited: tuple[int, int]
    whole_batches: bool = False
    buffered: ClassVar[bool] = False
    sees_gains: ClassVar[bool] = True
    noisy_standings: ClassVar[bool] = False
    race_pace: tuple[int, int] = (1, 1)
    _connected: ClassVar[tuple[str, ...]] = ()  # the attributes that `connect` sets

    def attach(self, goal_rows: GoalRows, drift: DriftMonitor, audit: Audit) -> None:
        """Take the iteration that was built for `variables`, and put its copies at their starts."""
        self.goal_rows, self.drift, self.audit = goal_rows, drift, audit

    @property
    def iteration(self) -> Iteration:
        return self.goal_rows.iteration

    @property
    def network(self) -> Network:
        return self.goal_rows.problem.network

    def connect(self) -> None:  # noqa: B027
        """Build what is not stored, such as views and kernels' arguments, and compile what `learn` needs."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._connected}

    def __setstate__(self, attributes: Mapping[str, Any]) -> None:
        restore_attributes(self, attributes)

    @abstractmethod
    def learn(self, samples: Any, copies: int) -> int:
        """Learn from checked samples, show them to `drift` and `audit`, and return `soonest_batch`."""

    def estimate(self, learner: "Learner") -> Estimate:
        return estimate(learner)

    def replay(self, rows: Indices) -> tuple[Array, Array]:
        """On the audit's samples: the present decision's (n, size) true values, and the ones learnt from."""
        raise NotImplementedError(f"{type(self).__name__} needs a replay, or an estimate of its own.")

    def kept_samples(self, rows: Indices) -> Array:
        """The audit's (n, M, K, N) samples of fixed users."""
        shape = (self.network.subbands, *self.network.sample_shape[-2:])
        return self.audit.strata.samples[rows, : math.prod(shape)].reshape(-1, *shape)

    def accepts(self, gains: Array) -> bool:
        """True if it has a quick way to check one sample, and finds it valid."""
        return False

    @abstractmethod
    def adopt(self) -> None:
        """Follow `network` to new requirements and limits, and otherwise change as little as may be."""

    def keep(self, copies: list[int]) -> None:  # noqa: B027
        """After a review of the race: these copies are now the first, in this order."""

    def start_rivals(self, heat: int) -> None:  # noqa: B027
        """Put all copies but the first at the starts of a new heat."""

    def is_travelling(self) -> bool:
        """Whether x is so far from rest that the subproblem's slack proves nothing."""
        return False

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Views of what has been learnt beside the iteration's own tables."""

    def prepare_restore(self, stored: Mapping[str, np.ndarray]) -> None:  # noqa: B027
        """Make `arrays` ready to be overwritten with these."""

    def restored(self) -> None:  # noqa: B027
        """Catch up with `arrays` that were overwritten, or raise a ValueError if they do not fit together."""


class SteppedDecision(Decision):
    """A decision whose batches go through the iteration one at a time, in calls from Python."""

    whole_batches = True

    def learn(self, samples: Any, copies: int) -> int:
        self.add(samples, copies)
        if self.iteration.gather(len(samples)):
            self.write_surrogates(copies)
            self.step(copies)
            self.audit.close(self.iteration.state.sample.values, *self.iteration.last_batch, self.note())
            self.follow(copies)
        return self.iteration.to_batch

    def compile_step(self) -> None:
        self.iteration.step(0)
        _ = self.audit.close

    def step(self, copies: int) -> None:
        self.iteration.step(copies)

    @abstractmethod
    def add(self, samples: Any, copies: int) -> None:
        """Put samples into the open batch, and show them to `drift` and `audit`."""

    @abstractmethod
    def write_surrogates(self, copies: int) -> None:
        """Write the full batch's surrogates of the means into each copy's `sample`, and empty the batch."""

    def note(self) -> Array:
        """What the audit keeps of the decision that met the batch. A policy notes each sample itself."""
        return np.zeros(0)

    @abstractmethod
    def follow(self, copies: int) -> None:
        """Set the decisions from the new x."""
