"""Users who are out of coverage: alone and at full power, they would get no more than in silence.

Their true means are flat in the powers. A step's smooth stand-in is not, and fairness, max-min or a penalty
would silence the whole network to follow its slope.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ssca_agents.online.goal_rows import GoalRows
from ssca_agents.online.race import NEVER
from ssca_gym.support.gains import Array, Indices

if TYPE_CHECKING:
    from ssca_agents.decisions.base import Decision

# The first look comes before the powers have moved far, and the next whenever the clock has grown by half.
_FIRST_LOOK, _GROWTH = 16, 0.5
# A mean that is further than this from its value in silence shows coverage, and spares the replay.
_NEXT_TO_NOTHING = 1e-3


class Coverage:
    """Looks at the audit's samples from time to time, and tells the goals' rows who cannot be reached.

    Attributes:
        due: the count of samples at which to `review`.
    """

    def __init__(self, goal_rows: GoalRows, sees_gains: bool) -> None:
        self._goal_rows, problem = goal_rows, goal_rows.problem
        at_risk = not problem.network.objective.linear or any(q.curve.smoothed for q in problem.quantities)
        looks = at_risk and sees_gains and problem.model.fixed_users
        self._due = np.full(1, _FIRST_LOOK if looks else NEVER, np.float64)
        self._unreachable = np.zeros(problem.power.start, bool)
        self._silent = np.repeat(
            [q.curve.value(np.zeros(1))[0] for q in problem.quantities], problem.network.links
        )

    @property
    def due(self) -> int:
        return int(self._due[0])

    @property
    def unserved(self) -> Indices:
        return np.flatnonzero(self._goal_rows.unserved)

    def review(self, decision: Decision) -> None:
        goal_rows, iteration, rows = self._goal_rows, self._goal_rows.iteration, decision.audit.closed_rows
        self._due[0] = iteration.samples_seen + math.ceil(_GROWTH * max(iteration.clock, _FIRST_LOOK))
        met = goal_rows.means(iteration.state.recent)[: self._silent.size]
        suspects = (np.abs(met - self._silent) < _NEXT_TO_NOTHING) | self._unreachable
        if rows.size and suspects.any():
            best = self._alone(decision.kept_samples(rows))
            self._unreachable[:] = suspects & (best == self._silent).all(axis=0)
            goal_rows.leave_out(self._unreachable)

    def _alone(self, samples: Array) -> Array:
        """(T, means of users) each quantity on the best subband, at full power and with no interference."""
        problem, model = self._goal_rows.problem, self._goal_rows.problem.model
        users = np.arange(model.cell.size)
        snr = samples[:, :, users, model.cell].max(axis=1) * model.snr_per_gain[users, model.cell]
        return np.hstack([q.curve.value(snr / q.sinr_unit) for q in problem.quantities])

    def restored(self) -> None:
        self._due[0] = max(self.due, self._goal_rows.iteration.samples_seen + 1)
        self._goal_rows.leave_out(self._unreachable)

    def look_again(self) -> None:
        """At the next sample, as the limits have changed."""
        if self.due < NEVER:
            self._due[0] = self._goal_rows.iteration.samples_seen + 1

    def arrays(self) -> dict[str, Array]:
        return {"coverage_due": self._due, "coverage_unreachable": self._unreachable}
