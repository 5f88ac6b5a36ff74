"""A reward for single slots whose mean has the same gradient as the problem's Lagrangian.

The objective and the constraints are functions of means over slots. A slot earns their tangent at the
policy's present means: for proportional fairness, Σ w r / (mean r). Each constraint has a multiplier.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from ssca_agents.rl.settings import Settings
from ssca_gym import Network
from ssca_gym.support.gains import Array

# In the problem's `unit`. It binds only where the requirements cannot be met.
_MAX_MULTIPLIER = 100.0
# The tangent is taken this far towards the exploring policy's means: the frozen one's may be 0.
_EXPLORED_SHARE = 0.1
_LEAST_WORTH = 1e-4  # rewards are divided by it
_UNAIDED_PACE = 4.0


class Lagrangian:
    """The multipliers, and the rewards that they give."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self._network, self._settings, problem = network, settings, network.problem
        self._priced = problem.applies & ~problem.kept

        # A quantity from 0 to `peak` with the mean `limit` varies between slots by about √(limit·peak).
        # In that unit an outage or a power is as noisy as a rate in nats, so the same steps suit them all.
        means = problem.reference_means()
        peaks = np.abs(problem.excess_slopes(means)) @ means
        self._sizes = np.sqrt(problem.scales * np.maximum(peaks, problem.scales))
        self._step_sizes = self._sizes.copy()
        self._step_sizes[: network.links] = network.equal_shares[0]

        # Where the objective ignores the rates, only the multipliers hold the powers up. Raising them all
        # adds interference as well as signal, so the excess says little about how far they are off.
        slopes = problem.score_slopes(means)
        self._pace = _UNAIDED_PACE if slopes[problem.power].any() and not slopes[problem.rates].any() else 1.0
        self._prices = settings.dual_start / self._pace * self._priced
        self._integral = self._prices.copy()
        self._means, self._worth = means, 1.0
        # The least of K terms is their least weighted mean, so max-min has K multipliers that add up to 1.
        self._terms = network.objective.least_of(network)
        self._log_mix, self._mix = np.zeros(network.links), np.full(network.links, 1 / network.links)

    @property
    def multipliers(self) -> Array:
        """(C,) in the objective's unit for each unit of a constraint."""
        return self._prices * self._network.problem.unit / self._sizes

    def ascend(self, means: Array) -> None:
        """Follow the means of the policy as it is judged: frozen, with no exploration noise."""
        problem, damping, self._means = self._network.problem, self._settings.dual_damping, means
        step = self._pace * self._settings.dual_step * self._settings.rollout_samples / 1000
        push = (self._worth + self._integral) * self._priced * problem.excess(means) / self._step_sizes
        highest = _MAX_MULTIPLIER * max(self._worth, 1.0)
        self._integral = np.clip(self._integral + step * push, 0.0, highest)
        self._prices = np.clip(self._integral + damping * push, 0.0, highest)
        if self._terms is not None:
            terms = self._terms * means[problem.rates]
            behind = np.maximum(1.0 - terms / (terms.mean() or 1.0), -1.0)
            self._log_mix += 2 * step * behind
            self._log_mix = np.maximum(self._log_mix - self._log_mix.max(), -np.log(10 * _MAX_MULTIPLIER))
            self._mix = softmax(self._log_mix + 2 * damping * behind)

    def tangent(self, explored: Array) -> tuple[Array, Array, Array]:
        """Where it is taken, given the exploring policy's present means, and its value and slopes there."""
        problem = self._network.problem
        point = self._means + _EXPLORED_SHARE * (explored - self._means)
        slopes = problem.score_slopes(point) / problem.unit
        if self._terms is not None:
            slopes[problem.rates] = self._mix * self._terms / problem.unit
        # The multipliers' steps follow the objective's present size: the least power may be tiny.
        typical = problem.reference_means()
        typical[problem.power] = point[problem.power]
        self._worth = (
            max(float(np.abs(slopes) @ typical) / self._network.links, _LEAST_WORTH) if slopes.any() else 1.0
        )
        prices = self._prices / self._sizes
        at_point = problem.score(point) / problem.unit - prices @ problem.excess(point)
        return point, at_point, slopes - prices @ problem.excess_slopes(point)

    def rewards(self, measured: Array, explored: Array) -> Array:
        """The `tangent` at (..., size) values of slots."""
        point, at_point, slopes = self.tangent(explored)
        return at_point + (measured - point) @ slopes

    def arrays(self) -> dict[str, Any]:
        return {
            "multipliers": self._prices,
            "integral": self._integral,
            "log_mix": self._log_mix,
            "worth": self._worth,
        }

    def restore(self, arrays: dict[str, Any]) -> None:
        self._prices[:], self._integral[:] = arrays["multipliers"], arrays["integral"]
        self._log_mix[:], self._worth = arrays["log_mix"], float(arrays["worth"])
