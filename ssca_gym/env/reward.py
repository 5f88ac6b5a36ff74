"""What a slot is worth: reward = score − ρ·cost, where the score is the objective, negated if it is a cost.

A slot has one term for the score and one, e_c, for each constraint's excess. With f the score or an excess,

    instant:  term = f(the slot's own values),            cost = Σ_c max(0, e_c) / scale_c
    ergodic:  term = the slot's change in n·f(the means   cost = the slot's change in
                     of the episode's n slots),                  Σ_c max(0, the episode's Σ e_c) / scale_c.

So the ergodic rewards of n slots add up to n·(score − ρ·Σ_c max(0, excess_c) / scale_c) of the means.
Where f is linear, its two terms are the same.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np

from ssca_gym.env.slot_buffer import Counts, Mask
from ssca_gym.env.spaces import power_and_shares
from ssca_gym.goals.base import Goal
from ssca_gym.jit.decorators import kernel
from ssca_gym.network import Network
from ssca_gym.support.checks import number, one_of
from ssca_gym.support.gains import Array

RewardKind = Literal["ergodic", "instant"]

# The penalty is exact while it exceeds every multiplier; those of the built-in scenarios reach 3.5.
PENALTY_PER_WEIGHT = 5.0
_ALMOST_NOTHING = 1e-12


class Outcome(NamedTuple):
    """A slot of each of E episodes."""

    reward: Array  # (E,)
    cost: Array  # (E,)
    measured: Array  # (E, size) as `Problem.measure` gives them
    terms: Array  # (E, 1 + C) the score's, then each constraint's


@kernel
def _apply_linear(places: Counts, slopes: Array, offsets: Array, measured: Array, terms: Array) -> None:
    for e in range(len(terms)):
        for i in range(slopes.size):
            terms[e, places[0, i]] += slopes[i] * measured[e, places[1, i]]
        for row in range(offsets.size):
            terms[e, row] += offsets[row]


@kernel
def _settle(
    active: Mask,
    ergodic: bool,
    penalty: float,
    scales: Array,
    slots: Counts,
    totals: Array,
    sums: Array,
    reward: Array,
    cost: Array,
    measured: Array,
    terms: Array,
) -> None:
    for e in range(len(terms)):
        if not active[e]:
            measured[e], terms[e] = 0.0, 0.0
            continue
        slots[e] += 1
        for i in range(totals.shape[1]):
            totals[e, i] += measured[e, i]
        sums[e, 0] += terms[e, 0]
        for c in range(1, terms.shape[1]):
            before = sums[e, c]
            sums[e, c] += terms[e, c]
            missed = max(sums[e, c], 0.0) - max(before, 0.0) if ergodic else max(terms[e, c], 0.0)
            cost[e] += missed / scales[c - 1]
        reward[e] = terms[e, 0] - penalty * cost[e]


def score_and_excess(network: Network, means: Array) -> Array:
    """(..., 1 + C) values of the goals at (..., size) means."""
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.concatenate([network.problem.score(means)[..., None], network.problem.excess(means)], -1)
    # A goal such as log r is infinite while a user has had nothing, and no later slot could undo that.
    if not np.isfinite(values).all() and not means.all():
        return score_and_excess(network, np.where(means == 0, _ALMOST_NOTHING, means))
    return values


def default_penalty(network: Network) -> float:
    """5 times the most that one user's nat, or one transmitter's whole power, is worth to the objective."""
    means = network.problem.reference_means()
    worth = network.objective.least_of(network)
    if worth is None:
        worth = np.abs(network.problem.score_slopes(means)) * means
    return PENALTY_PER_WEIGHT * float(worth.max())


class Reward:
    """Scores E episodes a slot at a time.

    Attributes:
        slots: (E,) the length of each episode so far.
        totals: (E, size) its measured values, added up.
        sums: (E, 1 + C) its terms, added up.
        backlog: (E, K) at the start of the next slot; 0 without traffic.
    """

    def __init__(
        self, network: Network, episodes: int, kind: RewardKind = "ergodic", penalty: float | None = None
    ) -> None:
        self._network, problem = network, network.problem
        self._ergodic = one_of(kind, "reward", get_args(RewardKind)) == "ergodic"
        self.penalty = default_penalty(network) if penalty is None else number(penalty, "penalty")
        self.slots = np.zeros(episodes, np.int64)
        self.totals = np.zeros((episodes, problem.size))
        self.sums = np.zeros((episodes, 1 + problem.limits.size))
        self.backlog = np.zeros((episodes, network.links))
        self._scales = problem.scales.copy()

        # Two shortcuts, each of which saves more time than the rest of a step takes.
        self._fused_measure = network.model.fused_measure(problem.quantities)
        self._linear: tuple[Counts, Array, Array] | None = None
        if all(map(self._is_linear, (network.objective, *network.requirements))):
            means = problem.reference_means()
            slopes = np.vstack([problem.score_slopes(means), problem.excess_slopes(means)])
            places = np.ascontiguousarray(slopes.nonzero(), np.int64)
            self._linear = places, slopes[*places], score_and_excess(network, np.zeros(problem.size))

    def _is_linear(self, goal: Goal) -> bool:
        return goal.linear

    def restart(self, episodes: int | Mask) -> None:
        self.slots[episodes], self.totals[episodes], self.sums[episodes] = 0, 0.0, 0.0

    def _terms(self, measured: Array) -> Array:
        if self._linear is not None:
            terms = np.zeros(self.sums.shape)
            _apply_linear(*self._linear, measured, terms)
            return terms
        if not self._ergodic:
            return score_and_excess(self._network, measured)
        slots = self.slots[:, None] + 1
        return slots * score_and_excess(self._network, (self.totals + measured) / slots) - self.sums

    def play(self, gains: Array, decisions: Array, active: Mask) -> Outcome:
        """Add a slot of E checked samples and (E, variables) decisions. Rows not `active` get zeros."""
        if self._fused_measure is None:
            measured = self._network.problem.measure(gains, *power_and_shares(self._network, decisions))
        else:
            measured = np.zeros(self.totals.shape)
            self._fused_measure(gains, decisions, measured)
        return self.add(measured, active)

    def add(self, measured: Array, active: Mask) -> Outcome:
        """`play` for a slot whose (E, size) values are known."""
        terms = self._terms(measured)
        reward, cost = np.zeros(len(terms)), np.zeros(len(terms))
        state = self.slots, self.totals, self.sums
        _settle(active, self._ergodic, self.penalty, self._scales, *state, reward, cost, measured, terms)
        return Outcome(reward, cost, measured, terms)
