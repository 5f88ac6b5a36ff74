"""SSCA on measured rates alone."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.agent import DOWNLINK_FEATURES
from ssca_agents.core.schedules import PowerLaw
from ssca_agents.core.settings import IterationSettings
from ssca_agents.core.status import Status
from ssca_agents.decisions.probed.powers import ProbedPowers
from ssca_agents.decisions.starts import first_power
from ssca_agents.feedback.limits import equal_power
from ssca_agents.feedback.windows import Windows, check_rates
from ssca_agents.online.agent import OnlineAgent
from ssca_agents.online.checkpoint import restore_arrays
from ssca_agents.online.learner import Learner
from ssca_gym import Network
from ssca_gym.support.checks import number, whole_number
from ssca_gym.support.gains import Array

# It forgets faster than `SSCA`, as old slopes are of other powers. With that one's, ten links end 0.2% lower.
_AVERAGING = PowerLaw(2.0, 0.95)
_OFF = 0.01  # of its limit, where a first power of 0 starts: probes are factors, and would leave it at 0
_BACKWARDS = Status.UNDECIDED.because(
    "The users' rates fall as their own powers rise. Most likely they are given for the wrong window, or in "
    "the wrong order of users. Name each one's window, and start a new agent."
)


def hidden_from_rates(who: str, network: Network) -> str | None:
    """A refusal, if mean rates and powers do not show all the network's goals."""
    hidden = [goal.kind for goal in (network.objective, *network.requirements) if goal.quantity is not None]
    if hidden := hidden + ["decoupled constraints"] * (network.constraints == "decoupled"):
        return (
            f"{who} sees only mean rates, which do not show {' or '.join(hidden)}. "
            "Ask for a min_rate instead, or use SSCA, which learns from gains."
        )
    return None


class FeedbackSSCA(OnlineAgent, checkpoint_name="FeedbackSSCA"):
    """Learns fixed powers from each user's measured rate. It sees no gains, and uses no rate formula.

    Send the powers of `probe` for a window of one or more slots, and give `observe` the users' mean rates
    over it. Rates may be in any unit, which is then that of `min_rate` too. The network's noise and curve
    are not used.

    Args:
        network: the limits and the goals.
        seed: fixes the probes.
        memory: follow roughly the last this many windows. By default all count, and the probes fade away.
        probe_db: the most that a probe moves any power from that of `act`. Smaller probes learn more slowly.
        initial_power: powers to start from, in the network's unit; by default the limits.
    """

    _takes = DOWNLINK_FEATURES - {"shares"} | {"uplink", "wideband"}

    def __init__(
        self,
        network: Network,
        *,
        seed: int = 0,
        memory: int | None = None,
        probe_db: float = 3.0,
        initial_power: ArrayLike | None = None,
    ) -> None:
        super().__init__(network)
        self._seed, self._probe_db = (
            whole_number(seed, "seed"),
            number(probe_db, "probe_db", zero_allowed=False),
        )
        limits = equal_power(network)
        power = limits if initial_power is None else first_power(network, initial_power)
        power = np.where(power > 0, power, _OFF * limits)
        self._decision = ProbedPowers(network, power, self._probe_db * math.log(10) / 10, self._seed)
        self._learner = Learner(
            network, self._decision, IterationSettings(averaging=_AVERAGING, memory=memory)
        )
        self._windows, self._held, self._wanted = Windows(2 * power.size), 0, self._iteration.to_batch

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        return super().refusal(network) or hidden_from_rates(cls.__name__, network)

    @property
    def status(self) -> Status:
        """As for the other SSCA agents, and "undecided" where the rates contradict the probes."""
        return _BACKWARDS if self._decision.response.is_backwards else super().status

    @property
    def window(self) -> int:
        """The number of the last probe's window, counted from 0."""
        return self._windows.newest

    @property
    def samples_seen(self) -> int:
        """How many windows the agent has observed, across checkpoints."""
        return super().samples_seen + self._held

    @property
    def _last_probe(self) -> Array:
        return self._windows.newest_note[: self._decision.power.size]

    def probe(self) -> Array:
        """Begin a window, and return the powers to send in it. They keep every limit and budget."""
        note, best = self._windows.open(), self._decision.power
        self._decision.probe(self._windows.newest, note)
        return note[: best.size].reshape(self._network.power_shape).copy()

    def observe(self, rates: ArrayLike | None, *, window: int | None = None) -> None:
        """Learn from a window's measurements. Bad ones are a ValueError, and change nothing.

        Args:
            rates: (K,) each user's mean rate, with NaN for one that was not measured. None if nobody was.
            window: the `window` that they belong to. By default windows are observed in the order of their
                probes, however late.
        """
        rates = check_rates(rates, self._network)
        note, row = self._windows.close(self._windows.find(window)), self._decision.batch[self._held]
        row[: note.size], row[note.size :] = note, rates
        self._held += 1
        if self._held >= self._wanted:
            batch, self._held = self._decision.batch[: self._held], 0
            try:
                self._learner.run(batch)
            finally:
                self._wanted = self._learner.iteration.to_batch

    def _decide(self, shown: Array) -> Array:
        return self._decision.power.reshape(1, *self._network.power_shape).repeat(len(shown), axis=0)

    def _absorb(self, samples: Array) -> None:
        raise ValueError("FeedbackSSCA takes no gains. Send the powers of probe(), and call observe(rates).")

    def _options(self) -> dict[str, Any]:
        return {"seed": self._seed, "probe_db": self._probe_db}

    @classmethod
    def _rebuild(cls, network: Network, settings: dict[str, Any], options: dict[str, Any]) -> Self:
        return cls(network, memory=settings["memory"], **options)

    def _own_arrays(self) -> dict[str, Array]:
        # Checkpoints hold finite numbers only, and no rate is negative.
        batch = np.nan_to_num(self._decision.batch, nan=-1.0)
        return self._windows.arrays() | {
            "open_batch": batch,
            "open_counts": np.array([self._held, self._wanted], float),
        }

    def _checkpoint(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header, arrays = super()._checkpoint()
        return header, arrays | self._own_arrays()

    def _restore(self, stored: Mapping[str, np.ndarray]) -> None:
        super()._restore(stored)
        restore_arrays(own := self._own_arrays(), stored)
        self._windows.restore(own["window_counts"])
        self._decision.batch[:] = np.where(own["open_batch"] < 0, np.nan, own["open_batch"])
        self._held, self._wanted = map(int, own["open_counts"])
        if not 0 <= self._held < self._wanted <= len(self._decision.batch):
            raise ValueError("its open batch does not fit its counts")
