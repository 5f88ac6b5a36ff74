"""What agents share whose powers and shares both come from one action."""

from abc import abstractmethod

from ssca_agents.agent import DOWNLINK_FEATURES, Agent
from ssca_gym.env.spaces import power_and_shares
from ssca_gym.support.gains import Array


class Actor(Agent):
    """An agent that turns each sample into a whole decision. A subclass implements `_decisions`."""

    uses_channel = True
    _takes = DOWNLINK_FEATURES | {"uplink", "wideband"}
    _last_shares: Array | None = None

    @abstractmethod
    def _decisions(self, shown: Array, backlog: Array | None = None) -> Array:
        """(T, variables) decisions for T checked samples, and with traffic for their (T, K) backlogs."""

    @property
    def shares(self) -> Array:
        """(M, K) the shares that go with the powers that the agent gave last."""
        return super().shares if self._last_shares is None else self._last_shares.copy()

    def _decide_with_shares(self, shown: Array) -> tuple[Array, Array]:
        return self._split(self._decisions(shown))

    def _serve(self, shown: Array, backlog: Array) -> tuple[Array, Array]:
        return self._split(self._decisions(shown, backlog))

    def _split(self, decisions: Array) -> tuple[Array, Array]:
        power, shares = power_and_shares(self.network, decisions)
        if self.network.sharing == "learned" and len(decisions):
            self._last_shares = shares[-1].copy()
        return power, shares

    def _decide(self, shown: Array) -> Array:
        return self._decide_with_shares(shown)[0]
