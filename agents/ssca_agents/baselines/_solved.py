"""What the agents that call SLSQP report."""

from abc import abstractmethod

import numpy as np

from ssca_agents.agent import DOWNLINK_FEATURES, Agent
from ssca_agents.baselines._fixed_powers import Solution
from ssca_agents.baselines._program import slack
from ssca_agents.core.status import Status
from ssca_gym.support.gains import Array


class SolvedAgent(Agent):
    """Sends the fixed powers that solve a deterministic problem."""

    _takes = DOWNLINK_FEATURES | {"uplink", "wideband"}

    @abstractmethod
    def _solved(self) -> Solution: ...

    def _decide(self, shown: Array) -> Array:
        return np.repeat(self.network.problem.split(self._solved().decision[None])[0], len(shown), axis=0)

    @property
    def shares(self) -> Array:
        return self.network.problem.split(self._solved().decision)[1].copy()

    @property
    def rates(self) -> Array:
        """(K,) mean rates of the powers in the problem solved, in nats."""
        return self._solved().means[self.network.problem.rates].copy()

    @property
    def slack(self) -> Array:
        """(C,) by how much each of `network.problem.labels` is missed: first each user's rate, in nats.

        Where some must be, the powers minimise the total, with a further requirement counted as a share of
        its limit.
        """
        return slack(self.network.problem, self._solved().means)

    @property
    def status(self) -> Status:
        """Equal to "feasible" if powers were found that meet every requirement, or else to "infeasible"."""
        return Status.INFEASIBLE if self.slack.any() else Status.FEASIBLE

    @property
    def multipliers(self) -> Array:
        """(C,) objective lost per unit by which each constraint is tightened; NaN if infeasible."""
        return self._solved().multipliers.copy()
