"""The one online loop: batches, the race of starts, changes while running, and what a checkpoint holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ssca_agents.core.settings import IterationSettings
from ssca_agents.online.audit import Audit
from ssca_agents.online.checkpoint import restore_arrays
from ssca_agents.online.coverage import Coverage
from ssca_agents.online.drift import DriftMonitor
from ssca_agents.online.estimate import Estimate
from ssca_agents.online.goal_rows import GoalRows
from ssca_agents.online.race import Race
from ssca_agents.online.sample_buffer import SampleBuffer
from ssca_gym import Network
from ssca_gym.support.gains import Array
from ssca_gym.support.unpickling import restore_attributes

if TYPE_CHECKING:
    from ssca_agents.decisions.base import Decision

# After a change the clock goes back, at most to this. Without that, a new requirement is met more slowly.
_EARLIEST_REWIND = 20
_LARGE_CHANGE = 0.05  # beyond it another optimum may be the best, so the starts race again


class Learner:
    """Runs SSCA on a decision, from `starts` starts."""

    _estimate: Estimate | None
    _derived = ("_buffer", "_held", "_estimate", "_running", "_to_review", "_to_batch", "_room")

    def __init__(
        self, network: Network, decision: Decision, settings: IterationSettings, starts: int = 1
    ) -> None:
        network.problem.check_goals()
        self.decision, self.starts = decision, starts
        self.goal_rows = GoalRows(network.problem, settings, decision.variables, starts)
        self.iteration, self.drift = (
            self.goal_rows.iteration,
            DriftMonitor(network, settings.memory, decision.sees_gains),
        )
        rows, least = self.iteration.state.recent.size, network.problem.least_samples
        self.audit = Audit(*decision.audited, rows, least, queues=network.traffic is not None)
        self.coverage, self._reconfigured_at = Coverage(self.goal_rows, decision.sees_gains), np.full(1, -1.0)
        decision.attach(self.goal_rows, self.drift, self.audit)
        samples, ticks = decision.race_pace
        self.race = Race(self.goal_rows, noisy=decision.noisy_standings, samples_per_tick=samples / ticks)
        self._open_buffer()

    def _open_buffer(self) -> None:
        shape = self.goal_rows.problem.network.sample_shape
        self._buffer, self._held = SampleBuffer(shape, wanted=self.decision.buffered), 0
        self._count_down()

    def __getstate__(self) -> dict[str, Any]:
        self.catch_up()
        return {name: value for name, value in vars(self).items() if name not in self._derived}

    def __setstate__(self, attributes: Mapping[str, Any]) -> None:
        restore_attributes(self, attributes)
        self.decision.connect()
        self._open_buffer()

    @property
    def _race_clock(self) -> int:
        samples, ticks = self.decision.race_pace
        return self.iteration.samples_seen // samples * ticks

    @property
    def _race_due(self) -> int:
        samples, ticks = self.decision.race_pace
        return -(-self.race.due // ticks) * samples

    def _count_down(self) -> None:
        """Work out how many samples may pass until Python next has work to do."""
        self._running, self._estimate = self.race.running, None
        self._to_review = min(self._race_due, self.coverage.due) - self.iteration.samples_seen
        self._to_batch = self.iteration.soonest_batch(self._running)
        self._room = min(self._to_batch, self._to_review, self._buffer.size)

    def estimate(self) -> Estimate:
        """Of the present decision. It is worked out when asked for, once a batch at most."""
        self.catch_up()
        if self._estimate is None:
            self._estimate = self.decision.estimate(self)
        return self._estimate

    def has_hope(self) -> bool:
        """Whether the leader is still on its way, or a rival in the first heat gets by on a lower penalty."""
        scalars = self.iteration.every.scalars[: self.race.running if self.race.is_first_heat else 1]
        return self.decision.is_travelling() or bool(
            np.any(scalars["penalty"] < 0.5 * scalars["most_penalty"])
        )

    @property
    def reconfigured(self) -> bool:
        """Whether no subproblem has been solved since the network changed."""
        return bool(self._reconfigured_at[0] == self.iteration.state.scalars["samples"])

    def run_one(self, gains: Array) -> bool:
        """Learn from one unchecked sample, or return False to have it checked and given to `run`."""
        if not self._room:
            if valid := self.decision.accepts(gains):
                self.run(gains.reshape(1, -1, *gains.shape[-2:]))
            return valid
        if not self._buffer.put(gains, self._held):
            return False
        self._held += 1
        if self._held == self._room:
            self.catch_up()
        return True

    def catch_up(self) -> None:
        """Take in the samples that wait. Until they fill a batch, they only change counts and sums."""
        if held := self._held:
            self._held = 0
            self._advance(self._buffer.samples[:held])

    def run(self, samples: Any) -> None:
        """Learn from checked samples: (T, M, K, N) gains, or sparse reports."""
        self.catch_up()
        batchwise = (
            self.decision.whole_batches or self.iteration.has_python_schedule or self.goal_rows.follows
        )
        first, total = 0, len(samples)
        while first < total:
            stop = first + (min(self._to_review, self._to_batch) if batchwise else self._to_review)
            self._advance(samples if first == 0 and stop >= total else samples[first:stop])
            first = stop

    def _advance(self, samples: Any) -> None:
        if self.iteration.has_python_schedule:
            self.iteration.load_step_sizes(self._running)
        count, wanted = len(samples), self._to_batch
        self._to_batch = self.decision.learn(samples, self._running)
        self._to_review -= count
        self._room = min(self._to_batch, self._to_review, self._buffer.size)
        if not self._to_review:
            self._review()
        elif count < wanted:
            return
        self._estimate = None
        if self.goal_rows.follows and (fault := self.goal_rows.reprice(self._running)):
            raise fault

    def _review(self) -> None:
        if self.iteration.samples_seen >= self._race_due:
            self.decision.keep(self.race.review())
            if heat := self.race.begin_heat(self._race_clock):
                self.decision.start_rivals(heat)
        if self.iteration.samples_seen >= self.coverage.due:
            self.coverage.review(self.decision)
        self._count_down()

    def reconfigure(self, network: Network) -> None:
        """Go on with a network that differs from the last in `min_rate` and `max_power` at most."""
        self.catch_up()
        old = self.goal_rows.problem.network
        before, after = (np.concatenate([each.min_rate, each.max_power]) for each in (old, network))
        changed = before != after
        if not changed.any():
            return
        change = np.max(np.abs(after - before)[changed] / np.maximum(before, after)[changed])
        self.goal_rows.adopt(network.problem)
        if change > _LARGE_CHANGE:
            self.race.call_heat(self._race_clock)
        self.decision.adopt()
        self.coverage.look_again()
        self.audit.disown()
        self._reconfigured_at[0] = self.iteration.state.scalars["samples"]
        # Back to the time when sampling noise, about 1/√t, was as large as this change.
        self.iteration.rewind(max(_EARLIEST_REWIND, change**-2))
        self._count_down()

    def arrays(self) -> dict[str, Array]:
        """Views of everything that has been learnt."""
        self.catch_up()
        parts = self.iteration, self.race, self.drift, self.audit, self.coverage, self.decision
        found = {name: values for part in parts for name, values in part.arrays().items()}
        return found | {"reconfigured_at": self._reconfigured_at}

    def restore(self, stored: Mapping[str, np.ndarray]) -> None:
        """Take over what `arrays` gave, or raise a ValueError if that does not fit together."""
        self.decision.prepare_restore(stored)
        restore_arrays(self.arrays(), stored)
        self.iteration.check()
        self.race.check(self._race_clock)
        self.drift.check()
        self.audit.check()
        self.coverage.restored()
        self.goal_rows.reprice(self.race.running)
        self.decision.restored()
        self._count_down()
