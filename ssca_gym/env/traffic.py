"""Queues: a slot begins with the backlog q, serves min(q, its rate), and ends with the arrivals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssca_gym.channels.base import Channel
from ssca_gym.env.reward import Outcome, Reward, RewardKind
from ssca_gym.env.simulator import Csi, Simulator
from ssca_gym.env.slot_buffer import Counts, Mask, SlotBuffer
from ssca_gym.env.spaces import power_and_shares
from ssca_gym.goals.base import LEAST_RATE, Goal
from ssca_gym.goals.delay import Delay, delay_rows
from ssca_gym.jit.decorators import hot_kernel, kernel
from ssca_gym.network import Network
from ssca_gym.scenarios import Scenario
from ssca_gym.support.gains import Array, Indices
from ssca_gym.traffic.base import Traffic, apart_from_channel, check_nats
from ssca_gym.traffic.recorded import Recorded


@kernel
def _silence(sender: Indices, cells: int, powers: int, backlog: Array, decisions: Array) -> None:
    waiting = np.zeros(cells)
    for e in range(len(backlog)):
        for k in range(sender.size):
            waiting[sender[k]] += backlog[e, k]
        for j in range(cells):
            busy, waiting[j] = waiting[j] > 0.0, 0.0
            for entry in range(j, powers, cells):
                decisions[e, entry] *= busy


@hot_kernel
def _serve(backlog: Array, arrivals: Array, offered: Array, active: Mask, measured: Array) -> None:
    users, first = backlog.shape[1], offered.shape[1]
    for e in range(len(backlog)):
        for i in range(users, first):
            measured[e, i] = offered[e, i]
        for k in range(users):
            waiting, came = backlog[e, k], arrivals[e, 0, k]
            served = min(offered[e, k], waiting)
            measured[e, k], measured[e, first + k], measured[e, first + users + k] = served, waiting, came
            backlog[e, k] = waiting - served + came if active[e] else waiting


@hot_kernel
def _delay_terms(
    fixed: Array,
    row: int,
    ergodic: bool,
    slots: Counts,
    totals: Array,
    sums: Array,
    measured: Array,
    terms: Array,
) -> None:
    """`fixed` holds the limits, and the traffic's rates, which stand in for a single slot's arrivals."""
    users = fixed.shape[1]
    first = measured.shape[1] - 2 * users
    for e in range(len(terms)):
        for k in range(users):
            if ergodic:
                count, arrived = slots[e] + 1, totals[e, first + users + k] + measured[e, first + users + k]
                waited = totals[e, first + k] + measured[e, first + k]
                delay = waited / arrived if arrived > count * LEAST_RATE else 1.0
                terms[e, row + k] = count * (delay - fixed[0, k]) - sums[e, row + k]
            else:
                terms[e, row + k] = measured[e, first + k] / fixed[1, k] - fixed[0, k]


class QueueReward(Reward):
    """Also runs the episodes' queues. `play` silences, in place, the transmitters that have nothing to send.

    Attributes:
        arrivals: (E, 1, K) those of the next slot, which the caller fills in.
    """

    arrivals: Array

    def __init__(
        self, network: Network, episodes: int, kind: RewardKind = "ergodic", penalty: float | None = None
    ) -> None:
        super().__init__(network, episodes, kind, penalty)
        assert network.traffic is not None
        problem, rows = network.problem, delay_rows(network)
        self.arrivals = np.zeros((episodes, 1, network.links))
        self._senders = network.model.sender.copy(), network.transmitters, problem.powers
        self._delays = rows and (
            np.array([problem.limits[rows], network.traffic.typical_rates]),
            1 + rows.start,
            self._ergodic,
        )
        self._offered_shape = episodes, problem.power.stop
        if self._linear is not None and rows:
            places, slopes, offsets = self._linear
            others = (places[0] <= rows.start) | (places[0] > rows.stop)
            self._linear = np.ascontiguousarray(places[:, others]), slopes[others], offsets

    def _is_linear(self, goal: Goal) -> bool:
        return goal.linear or isinstance(goal, Delay)  # whose terms are written over

    def serve(self, gains: Array, decisions: Array, active: Mask) -> Array:
        """Move the queues on by a slot, and return its (E, size) values."""
        _silence(*self._senders, self.backlog, decisions)
        if self._fused_measure is None:
            offered = self._network.problem.offered(gains, *power_and_shares(self._network, decisions))
        else:
            offered = np.zeros(self._offered_shape)
            self._fused_measure(gains, decisions, offered)
        measured = np.empty(self.totals.shape)
        _serve(self.backlog, self.arrivals, offered, active, measured)
        return measured

    def play(self, gains: Array, decisions: Array, active: Mask) -> Outcome:
        return self.add(self.serve(gains, decisions, active), active)

    def _terms(self, measured: Array) -> Array:
        terms = super()._terms(measured)
        if self._delays:
            _delay_terms(*self._delays, self.slots, self.totals, self.sums, measured, terms)
        return terms


class _Arrivals(Channel):
    """Arrivals in the guise of a channel with (1, K) samples, so that a `SlotBuffer` can hand them out."""

    def __init__(self, source: Traffic | Iterator[Any], users: int) -> None:
        self._source, self.links, self.live = source, users, not isinstance(source, Traffic)

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return 1, self.links

    def open(self, rng: np.random.Generator) -> Any:
        return _ArrivalStream(
            self._source.open(rng) if isinstance(self._source, Traffic) else self._source, self.links
        )


class _ArrivalStream:
    def __init__(self, source: Any, users: int) -> None:
        self._source, self._users = source, users

    def read(self, slots: int) -> Array:
        if not isinstance(self._source, Iterator):
            return self._source.read(slots)[:, None]
        if (arrivals := next(self._source, None)) is None:
            raise ValueError(
                "The arrivals have run out. Give an iterator that lasts as long as the episodes."
            )
        return check_nats(arrivals, "arrivals", (self._users,))[None, None]


class QueueSimulator(Simulator):
    """Each episode begins with empty queues."""

    reward: QueueReward
    _reward_type = QueueReward

    def __init__(
        self,
        scenario: Scenario,
        copies: int,
        csi: Csi,
        reward: RewardKind,
        penalty: float | None,
        arrivals: Any,
    ) -> None:
        super().__init__(scenario, copies, csi, reward, penalty)
        users = self.network.links
        source: Any = self.network.traffic
        if arrivals is not None:
            source = arrivals if isinstance(arrivals, Iterator) else Recorded(arrivals).fit(users)
        if isinstance(source, Iterator) and copies > 1:
            raise ValueError("Live arrivals cannot feed several copies. Use one, or give them as an array.")
        self._arrivals = SlotBuffer(_Arrivals(source, users), copies, shows_next=False)

    def begin_episode(self, copy: int, rng: np.random.Generator, *, rewind: bool = False) -> None:
        self._arrivals.begin_episode(copy, apart_from_channel(rng) if rewind else rng, rewind=rewind)
        super().begin_episode(copy, rng, rewind=rewind)
        self.reward.backlog[copy] = 0.0

    def _take(self, active: Mask) -> Mask:
        played = self.slot_buffer.take(active)
        self._arrivals.take(played)
        self.reward.arrivals = self._arrivals.last
        return played

    def info(self, outcome: Outcome, rows: int | slice) -> dict[str, Any]:
        info, backlog = super().info(outcome, rows), self.reward.backlog[rows].copy()
        info["backlog"], info["arrivals"] = backlog, outcome.measured[rows, -backlog.shape[-1] :]
        return info

    def observe(self) -> NDArray[np.float32]:
        reward = self.reward
        return self._observe(self.slot_buffer.shown(), reward.sums, reward.slots, reward.backlog)


def build_simulator(
    scenario: Scenario, copies: int, csi: Csi, reward: RewardKind, penalty: float | None, arrivals: Any
) -> Simulator:
    if scenario.network.traffic is not None:
        return QueueSimulator(scenario, copies, csi, reward, penalty, arrivals)
    if arrivals is not None:
        raise ValueError("arrivals replaces a network's traffic, but this one has none. Give it traffic=.")
    return Simulator(scenario, copies, csi, reward, penalty)
