"""The best fixed powers for known mean rates, by SciPy's SLSQP."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ssca_agents.agent import weight_unit
from ssca_agents.baselines._mean_rates import mean_rates_and_jacobian
from ssca_gym.gains import Array
from ssca_gym.network import Constraints, Network
from ssca_gym.spaces import snr_per_gain

# (power, form) -> ((K,) mean rates, (K, K) derivatives in the powers)
RateModel = Callable[[Array, Constraints], tuple[Array, Array]]

_SLACK_TOLERANCE = 1e-6
_ON_BOUND = 1e-7
# What a nat of sum rate is worth against a nat of shortfall, when the requirements cannot all be met.
_TIE_BREAK = 1e-4


class Solution(NamedTuple):
    power: Array
    rates: Array
    slack: Array
    multipliers: Array


class _Point(NamedTuple):
    rates: Array
    loss: float
    loss_gradient: Array
    surplus: Array
    surplus_jacobian: Array


class _Problem:
    """The problem in x = log(p/P + c), where c is the share of P at which a transmitter sinks into noise.

    Optimal powers span decades, which the logarithm evens out, and the offset lets a link switch off.
    """

    def __init__(self, network: Network, model: RateModel, mean_gains: Array, tolerance: float) -> None:
        self._network, self._model, self._tolerance = network, model, tolerance
        self._weights = network.weights / weight_unit(network)
        self._offset = 1.0 / np.maximum((mean_gains * snr_per_gain(network)).max(axis=0), 1.0)
        self.lower, self.upper = np.log(self._offset), np.log1p(self._offset)
        self._last: tuple[bytes, _Point] | None = None

    def _power(self, x: Array) -> Array:
        share = np.clip(np.exp(x) - self._offset, 0.0, 1.0)
        return self._network.max_power * np.where(x > self.upper - 1e-12, 1.0, share)

    def _at(self, x: Array) -> _Point:
        """Evaluate once for SLSQP's separate calls for values and derivatives."""
        if self._last is None or self._last[0] != x.tobytes():
            network, power = self._network, self._power(x)
            rates, jacobian = held, held_jacobian = self._model(power, "coupled")
            if network.constraints == "decoupled":
                held, held_jacobian = self._model(power, "decoupled")
            stretch = network.max_power * np.exp(x)
            loss, gradient = -float(self._weights @ rates), -(self._weights @ jacobian) * stretch
            point = _Point(rates, loss, gradient, held - network.min_rate, held_jacobian * stretch)
            self._last = x.tobytes(), point
        return self._last[1]

    def _slsqp(
        self, loss: Callable, surplus: Callable, jacobian: Callable, start: Array, bounds: Array
    ) -> Array:
        from scipy.optimize import minimize

        constraints = {"type": "ineq", "fun": surplus, "jac": jacobian}
        options = {"ftol": self._tolerance, "maxiter": 100 + 10 * len(start)}
        found = minimize(
            loss, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )
        return np.clip(found.x, *bounds.T)

    def _most_rate(self, start: Array) -> Array:
        return self._slsqp(
            lambda x: (self._at(x).loss, self._at(x).loss_gradient),
            lambda x: self._at(x).surplus,
            lambda x: self._at(x).surplus_jacobian,
            start,
            np.column_stack([self.lower, self.upper]),
        )

    def _least_shortfall(self, start: Array) -> Array:
        """Minimise the total slack s over z = (x, s), under surplus + s ≥ 0."""
        links = len(start)

        def loss(z: Array) -> tuple[float, Array]:
            point = self._at(z[:links])
            gradient = np.append(_TIE_BREAK * point.loss_gradient, np.ones(links))
            return _TIE_BREAK * point.loss + z[links:].sum(), gradient

        return self._slsqp(
            loss,
            lambda z: self._at(z[:links]).surplus + z[links:],
            lambda z: np.hstack([self._at(z[:links]).surplus_jacobian, np.eye(links)]),
            np.append(start, self._slack(start)),
            np.vstack([np.column_stack([self.lower, self.upper]), [[0.0, np.inf]] * links]),
        )[:links]

    def _slack(self, x: Array) -> Array:
        shortfall = -self._at(x).surplus
        return np.where(shortfall > _SLACK_TOLERANCE, shortfall, 0.0)

    def descend(self, start: Array) -> Array:
        """A local optimum; where none is feasible, a local minimum of the total shortfall."""
        x = self._most_rate(start)
        if not self._slack(x).any():
            return x
        x = self._least_shortfall(start)
        return x if self._slack(x).any() else min(x, self._most_rate(x), key=self.rank)

    def rank(self, x: Array) -> tuple[bool, float]:
        """Lower is better: feasible points by their sum rate, then the others by their shortfall."""
        shortfall = self._slack(x).sum()
        return bool(shortfall), shortfall + _TIE_BREAK * self._at(x).loss

    def solution(self, x: Array) -> Solution:
        from scipy.optimize import nnls

        point, slack, multipliers = self._at(x), self._slack(x), np.zeros(len(x))
        active = (point.surplus < 10 * _SLACK_TOLERANCE) & (self._network.min_rate > 0)
        free = (x > self.lower + _ON_BOUND) & (x < self.upper - _ON_BOUND)
        if slack.any():
            multipliers[:] = np.nan
        elif active.any() and free.any():
            normals = point.surplus_jacobian[active][:, free].T
            multipliers[active] = nnls(normals, point.loss_gradient[free])[0] * weight_unit(self._network)
        return Solution(self._power(x), point.rates, slack, multipliers)


def best_fixed_powers(
    network: Network, model: RateModel, mean_gains: Array, *, starts: int, tolerance: float
) -> Solution:
    """The best of `starts` local solves: one from full power, the others from a fixed random sequence."""
    problem = _Problem(network, model, mean_gains, tolerance)
    others = np.random.default_rng(0).uniform(problem.lower, problem.upper, (starts - 1, network.links))
    return problem.solution(min(map(problem.descend, [problem.upper, *others]), key=problem.rank))


def best_on_samples(network: Network, samples: Array, *, starts: int, tolerance: float) -> Solution:
    """`best_fixed_powers` for the mean rates over (T, K, K) checked samples."""
    model = partial(mean_rates_and_jacobian, network, samples)
    return best_fixed_powers(network, model, samples.mean(axis=0), starts=starts, tolerance=tolerance)
