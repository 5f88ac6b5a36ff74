"""Agents that never learn."""

import numpy as np

from ssca_agents.agent import DOWNLINK_FEATURES, Agent
from ssca_agents.baselines._limits import fill_up, fixed_budgets
from ssca_gym import Network
from ssca_gym.models.budgets import enforce_rows
from ssca_gym.support.checks import whole_number
from ssca_gym.support.gains import Array


class FullPower(Agent):
    """Every transmitter sends at its limit, with equal powers on its subbands.

    Under budgets or limits on the mean power, all powers rise alike until each meets one of them.
    With traffic it sends whenever there is data, and any learned shares go equally to the users with some.
    """

    _takes = DOWNLINK_FEATURES | {"uplink", "wideband", "traffic"}

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._power = network.problem.split(fill_up(network)[None])[0]

    def _decide(self, shown: Array) -> Array:
        return np.repeat(self._power, len(shown), axis=0)

    def _serve(self, shown: Array, backlog: Array) -> tuple[Array, Array]:
        network, busy = self.network, 1.0 * (backlog > 0)
        if network.sharing == "equal":
            return self._decide_with_shares(shown)
        shares = busy / np.maximum(busy @ np.equal.outer(network.serving, network.serving), 1.0)
        return self._decide(shown), np.repeat(shares[:, None], network.subbands, axis=1)

    def _absorb(self, samples: Array) -> None:
        pass


class RandomPower(Agent):
    """Every decision draws each power anew, uniformly up to its limit, and scales it into the budgets."""

    _takes = DOWNLINK_FEATURES | {"uplink", "wideband"}

    def __init__(self, network: Network, *, seed: int = 0) -> None:
        super().__init__(network)
        # A child of the seed, so that the draws are independent of a channel that has the same one.
        (self._rng,) = np.random.default_rng(whole_number(seed, "seed")).spawn(1)
        self._budgets = fixed_budgets(network)

    def _decide(self, shown: Array) -> Array:
        network, problem = self.network, self.network.problem
        power = self._rng.random((len(shown), *network.power_shape)) * network.max_power
        if not self._budgets.limits.size:
            return power
        decisions = np.zeros((len(shown), problem.variables))
        decisions[:, : problem.powers] = power.reshape(-1, problem.powers)
        enforce_rows(self._budgets, decisions)
        return decisions[:, : problem.powers].reshape(power.shape)

    def _absorb(self, samples: Array) -> None:
        pass
