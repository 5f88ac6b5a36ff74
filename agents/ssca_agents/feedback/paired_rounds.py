"""Two sets of powers, measured in the same rounds: how their goals differ, and how surely.

A round's order is random, so whatever the load does, it adds only noise to the difference. Old rounds are
merged into ever longer blocks, as in ADWIN (Bifet and Gavaldà, 2007), and all are dropped once the newest
disagree with the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ssca_gym.problem import Problem
from ssca_gym.support.gains import Array

_BLOCKS_OF_A_LENGTH = 16  # they give a standard error some 30 degrees of freedom
LEAST_ROUNDS = 4  # for a variance, on either side of a change too
# In standard errors. It is looked for in every round and at every block's edge, and chance must not show one.
_CHANGE = 5.5
_SURPRISE = 2.5  # in standard deviations of one round
_ROUNDING = 1e-9  # of the objective: a smaller difference is none, though it be free of noise


class Difference(NamedTuple):
    """Of the candidate from the reference. Entry 0 is the loss in the objective, and the rest constraints.

    A constraint's entry is by how much the candidate's excess is above both 0 and the reference's.
    """

    harms: Array
    errors: Array
    freedom: float  # the degrees of freedom of the errors
    score: float  # the reference's

    def bound(self, risk: float) -> Array:
        """Upper bounds on the harms, each wrong with this probability. Above 0.5 they are lower bounds."""
        return self.harms - stdtrit(self.freedom, risk) * self.errors


class PairedRounds:
    """Blocks of rounds, the oldest first.

    Attributes:
        lengths: (blocks,) in rounds.
        totals: (blocks, 2, 2, size) for the candidate and the reference, the sums of the problem's values
            and how many measurements went into each.
        difference: None while the rounds are too few, or a user has been measured under one side only.
        surprised: whether the last round was far better for the candidate than those before.
    """

    def __init__(self, problem: Problem, lengths: Array | None = None, totals: Array | None = None) -> None:
        self.problem = problem
        self.lengths = np.zeros(0) if lengths is None else lengths
        self.totals = np.zeros((0, 2, 2, problem.size)) if totals is None else totals
        self._judge()

    @property
    def rounds(self) -> int:
        return int(self.lengths.sum())

    def add(self, candidate: Array, reference: Array) -> None:
        """Take in one round's (2, size) sums and counts of each."""
        lengths, totals = (
            np.append(self.lengths, 1.0),
            np.concatenate([self.totals, [[candidate, reference]]]),
        )
        length = 1.0
        while (alike := np.flatnonzero(lengths == length)).size > _BLOCKS_OF_A_LENGTH:
            first = alike[0]
            lengths[first + 1], totals[first + 1] = 2 * length, totals[first] + totals[first + 1]
            lengths, totals, length = np.delete(lengths, first), np.delete(totals, first, axis=0), 2 * length
        self.lengths, self.totals = lengths, totals
        self._judge()

    def _judge(self) -> None:
        self.difference: Difference | None = None
        self.surprised = False
        if len(self.lengths) < LEAST_ROUNDS:
            return
        problem, (sums, counts) = self.problem, self.totals.sum(axis=0).swapaxes(0, 1)
        scarce = counts < LEAST_ROUNDS
        # A user who is idle under both sides says nothing for either. One who is silent under one may starve.
        idle = scarce.all(axis=0)
        if (scarce & ~idle).any() or idle[problem.rates].all():
            return
        means = sums / np.maximum(counts, 1.0)
        means[:, idle] = means[1, problem.rates][~idle[problem.rates]].mean()
        # Each block's part in the error of each mean, and then in that of each goal.
        parts = (self.totals[:, :, 0] - self.totals[:, :, 1] * means) * ~idle / np.maximum(counts, 1.0)
        with np.errstate(all="ignore"):
            scores, excess, slopes = problem.score(means), problem.excess(means), problem.score_slopes(means)
            of_objective = (parts * slopes).sum(axis=2) @ [-1.0, 1.0]
            of_excess = [problem.excess_changes(means[side], parts[:, side]) for side in (0, 1)]
            unknown = np.abs(problem.excess_slopes(means[0])) @ idle > 0 if idle.any() else False
        missed = excess[1] > 0
        harms = np.append(scores[1] - scores[0], excess[0] - missed * excess[1])
        series = np.column_stack([of_objective, of_excess[0] - missed * of_excess[1]])
        if not (np.isfinite(harms).all() and np.isfinite(series).all()):
            return
        floors = _ROUNDING * np.append(np.abs(slopes[1]) @ np.abs(means[1]), np.abs(problem.limits))
        at_stake = np.append(True, problem.applies & ~problem.kept)
        if self._has_changed(series[:, at_stake], floors[at_stake]):
            self.lengths, self.totals = self.lengths[:0], self.totals[:0]
            return
        blocks = self.lengths.sum() ** 2 / (self.lengths @ self.lengths)
        errors = np.hypot(np.sqrt((series**2).sum(axis=0) * blocks / (blocks - 1)), floors)
        self.surprised = bool(np.any((-series[-1] * np.sqrt(self.rounds) > _SURPRISE * errors)[at_stake]))
        errors[1:][unknown] = np.inf
        self.difference = Difference(
            np.where(at_stake, harms, -np.inf), np.where(at_stake, errors, 0.0), blocks - 1, float(scores[1])
        )

    def _has_changed(self, series: Array, floors: Array) -> bool:
        """Welch's test of the rounds before each block's edge against those after it."""
        if len(series) < 3 * LEAST_ROUNDS:
            return False
        edges, lengths = slice(2 * LEAST_ROUNDS - 1, -LEAST_ROUNDS), self.lengths[:, None]
        blocks = np.arange(1.0, len(series) + 1)[:, None]
        running = blocks, *(each.cumsum(axis=0) for each in (lengths, series, series**2 / lengths))
        sides = [each[edges] for each in running], [each[-1] - each[edges] for each in running]
        (old, before, earlier), (new, after, later) = (
            (rounds, total / rounds, (squares - total**2 / rounds) / (count - 1))
            for count, rounds, total, squares in sides
        )
        variance = np.maximum(earlier, 0.0) / old + np.maximum(earlier, later) / new
        return bool(np.any((after - before) ** 2 > _CHANGE**2 * variance + (floors / self.rounds) ** 2))
