"""What the agents that call SLSQP report."""

from abc import abstractmethod

import numpy as np

from ssca_agents.agent import Agent
from ssca_agents.baselines._fixed_powers import Solution
from ssca_agents.core.status import Status
from ssca_gym.gains import Array


class SolvedAgent(Agent):
    """Sends the fixed powers that solve a deterministic problem."""

    @abstractmethod
    def _solved(self) -> Solution: ...

    def _decide(self, shown: Array) -> Array:
        return np.tile(self._solved().power, (len(shown), 1))

    @property
    def rates(self) -> Array:
        """(K,) mean rates of the powers in the problem solved, in nats."""
        return self._solved().rates.copy()

    @property
    def slack(self) -> Array:
        """(K,) nats by which each link falls short. Where some must, the powers minimise the total."""
        return self._solved().slack.copy()

    @property
    def status(self) -> Status:
        """Equal to "feasible" if powers were found that meet every requirement, or else to "infeasible"."""
        return Status.INFEASIBLE if self._solved().slack.any() else Status.FEASIBLE

    @property
    def multipliers(self) -> Array:
        """(K,) weighted sum rate lost per nat that a link's requirement rises; NaN if infeasible."""
        return self._solved().multipliers.copy()
