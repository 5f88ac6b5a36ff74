"""A transmitter's own reward: the team's, less what the team would have earned with it silent in this slot.

For the sum rate that is its own weighted rate, less the weighted rate that it takes from everyone else.
"""

import numpy as np

from ssca_gym.env.local_spaces import link_gains
from ssca_gym.env.reward import Reward, RewardKind
from ssca_gym.env.slot_buffer import Counts, Mask
from ssca_gym.jit.decorators import hot_kernel, kernel
from ssca_gym.models.sinr import disturbance, respond
from ssca_gym.network import Network
from ssca_gym.support.gains import Array, Indices

# Where transmitters take turns, a slot's harm is a mean over a few draws of who sends, out of a fixed list.
_DRAWS_A_SLOT, _LISTED_DRAWS = 16, 4096


def _draws(network: Network) -> Array:
    """(draws, N), with 1 for a transmitter that sends."""
    if (turns := network.model.turns) is None:
        return np.ones((1, network.transmitters))
    rng = np.random.default_rng(0)
    return np.sum([rng.multinomial(1, chances, _LISTED_DRAWS) for chances in turns], axis=0, dtype=float)


@hot_kernel
def _sinrs_without(gains: Array, power: Array, sent: Array, noise: float, k: int, s: int, out: Array) -> None:
    """User k's SINR without each transmitter; at its own, s, with all. On several subbands, the effective."""
    subbands, _, cells = gains.shape
    for m in range(subbands):
        heard = gains[m, k]
        signal, disturbed = heard[s] * power[m * cells + s], disturbance(heard, sent[m], noise, s)
        for j in range(cells):
            sinr = signal / max(disturbed - heard[j] * sent[m, j] * (j != s), noise)
            out[j] = sinr if subbands == 1 else (out[j] if m else 0.0) + 1.0 / (1.0 + sinr)
    for j in range(cells if subbands > 1 else 0):
        out[j] = subbands / out[j] - 1.0


@kernel
def _silence_each(
    sender: Indices,
    noise: Array,
    curves: Indices,
    decoupled: Mask,
    shared: Mask,
    sinr_factors: Array,
    tables: Array,
    equal_shares: Array,
    draws: Array,
    joined: int,
    gains: Array,
    decisions: Array,
    clock: Counts,
    measured: Array,
    out: Array,
) -> None:
    episodes, subbands, users, cells = gains.shape
    first_power, used, parts = curves.size * users, min(len(draws), _DRAWS_A_SLOT), subbands // joined
    sent, sinr = np.empty((joined, cells)), np.empty(cells)
    learned = decisions.shape[1] > subbands * cells
    for e in range(episodes):
        for j in range(cells):
            for i in range(measured.shape[1]):
                out[e, j, i] = measured[e, i]
            out[e, j, first_power + j] = 0.0
            for q in range(curves.size):
                for k in range(users):
                    out[e, j, q * users + k] *= sender[k] != j

        for turn in range(parts * used):
            m, draw = turn // used, draws[(clock[e] * used + turn % used) % len(draws)]
            heard, power = gains[e, m : m + joined], decisions[e, m * cells :]
            for band in range(joined):
                for j in range(cells):
                    sent[band, j] = power[band * cells + j] * draw[j]
            for k in range(users):
                s = sender[k]
                _sinrs_without(heard, power, sent, noise[k], k, s, sinr)
                share = decisions[e, subbands * cells + m * users + k] if learned else equal_shares[m, k]
                for q in range(curves.size):
                    weight, column = (share if shared[q] else 1.0) / (parts * used), q * users + k
                    out[e, s, column] += weight * respond(tables, curves[q], 0.0)[0]
                    value = respond(tables, curves[q], sinr[s] * sinr_factors[q, k])[0]
                    for j in range(0 if decoupled[q] else cells):
                        if sinr[j] > sinr[s]:
                            harm = respond(tables, curves[q], sinr[j] * sinr_factors[q, k])[0] - value
                            out[e, j, column] += weight * harm

        # With traffic a rate is at most the backlog. What is not delivered would count as backlog a slot
        # later; it is counted now, or sending would never pay under a delay limit.
        if measured.shape[1] > first_power + cells:
            for j in range(cells):
                for k in range(users):
                    out[e, j, k] = min(out[e, j, k], measured[e, first_power + cells + k])
                    out[e, j, first_power + cells + k] += measured[e, k] - out[e, j, k]


class Silences:
    """What a slot would have measured with one transmitter silent, for each in turn."""

    def __init__(self, network: Network, episodes: int) -> None:
        self._network, links = network, network.problem.link_tables
        self._fixed = (
            *(links.serving, links.noise, links.curves, links.decoupled, links.shared, links.sinr_factors),
            *(links.tables, network.equal_shares.copy(), _draws(network)),
            network.subbands if network.model.joins_subbands else 1,  # how many one codeword spans
        )
        self._values = np.empty((episodes, network.transmitters, network.problem.size))

    def __call__(self, gains: Array, decisions: Array, measured: Array, clock: Counts) -> Array:
        """(E, N, size) values, until the next call, for E samples, decisions, outcomes and slot numbers."""
        _silence_each(
            *self._fixed, link_gains(self._network, gains), decisions, clock, measured, self._values
        )
        return self._values


@kernel
def _repeat(
    slots: Counts, totals: Array, sums: Array, to_slots: Counts, to_totals: Array, to_sums: Array
) -> None:
    for row in range(to_slots.size):
        e = row * slots.size // to_slots.size
        to_slots[row] = slots[e]
        for i in range(totals.shape[1]):
            to_totals[row, i] = totals[e, i]
        for i in range(sums.shape[1]):
            to_sums[row, i] = sums[e, i]


class OwnReward:
    """The own rewards in the E episodes of a `Reward`. Call `before_slot` before that one plays."""

    def __init__(self, network: Network, team: Reward, kind: RewardKind) -> None:
        self._team, self._silences = team, Silences(network, len(team.slots))
        self._all = np.ones(len(team.slots) * network.transmitters, bool)
        self._silent = type(team)(network, self._all.size, kind, team.penalty)

    def before_slot(self) -> None:
        team, silent = self._team, self._silent
        _repeat(team.slots, team.totals, team.sums, silent.slots, silent.totals, silent.sums)

    def silent_rewards(self, gains: Array, decisions: Array, measured: Array) -> Array:
        """(E·N,) what the slot just played would have earned the team without each transmitter."""
        values = self._silences(gains, decisions, measured, self._team.slots)
        return self._silent.add(values.reshape(self._all.size, -1), self._all).reward
