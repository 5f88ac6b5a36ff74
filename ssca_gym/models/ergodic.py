"""Exact means of fixed powers when the gains fade independently, for any curve, cells and subbands.

Take one user on one subband, whose mean SNRs are a_j = mean_gains[j]·p_j/σ², with a_s from its own
transmitter. With the Rician factor κ (0 for Rayleigh fading) and the scattered part b = a/(1 + κ), an SNR has

    M(t) = E exp(−t·SNR) = exp(−κ b t/(1 + b t))/(1 + b t),

and the noise and interference together have D(t) = e^(−t) Π_{j≠s} M_j(t). Where only one transmitter of a
group sends at a time, the group's factor is the mean of their M_j. Then

    E log(1 + SINR) = ∫₀^∞ (1 − M_s(t))·D(t) dt/t,

which is analytic in log t, so that the trapezoid rule there is exact to rounding. The mean of any other curve
is a sum of tail probabilities (see `ssca_gym.curves.rises`). A Rayleigh signal has P(SINR > z) = D(z/b_s).
For a Rician one it is the probability that a count whose generating function is D((1 − w)·z/b_s) is at most
a Poisson count of mean κ_s, which a Fourier sum over a circle of w gives.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssca_gym.curves.rises import Rises, rises
from ssca_gym.curves.shannon import is_capacity
from ssca_gym.models.base import Quantity
from ssca_gym.network import Network
from ssca_gym.problem import Problem
from ssca_gym.support.gains import Array

_LOG_STEP = 0.3
_CURVE_LOG_STEP = 0.25
_TAIL_NATS = 28.0
_FAINTEST_SNR = 1e-12  # below it, a mean is taken as linear in the SNR
_BLOCK_ENTRIES = 1 << 16
# The cost of a curve other than log(1 + SINR) grows with the signal's Rician factor.
_MAX_CURVE_FACTOR = 1000.0


def _disturbance(
    others: Array, factors: Array, turns: Array | None, t: Array, weights: Array
) -> tuple[Array, Array]:
    """For R users with (R, N) mean SNRs, D at (R, n) nodes, and the (R, N) ∂(Σ weights·D)/∂a_j."""
    scattered = 1.0 / (1.0 + factors)
    terms = (others * scattered)[:, :, None] * t[:, None]
    terms += 1.0
    np.reciprocal(terms, out=terms)
    if turns is None:
        transform, parts = terms.prod(axis=1) * np.exp(-t), None
        if factors.any():
            transform *= np.exp((factors[:, None] @ (terms - 1.0))[:, 0])
    else:
        parts = terms * np.exp(factors[:, :, None] * (terms - 1.0)) if factors.any() else terms.copy()
        groups = turns @ parts
        transform = groups.prod(axis=1) * np.exp(-t)
        parts *= turns.sum(axis=0)[:, None] / (
            groups[:, turns.argmax(axis=0)] + 1e-300
        )  # in its group's mean
    if factors.any():
        terms *= 1.0 + factors[:, :, None] * terms
    if parts is not None:
        terms *= parts
    return transform, -scattered * (terms @ (weights * transform * t)[:, :, None])[:, :, 0].real


def _capacity(
    own: Array, factor: Array, others: Array, factors: Array, turns: Array | None
) -> tuple[Array, Array, Array]:
    """(R,) means of log(1 + SINR), and their derivatives in the own SNR and the (R, N) others."""
    lowest = -_TAIL_NATS - np.log1p(max(own.max(), others.max()))
    t = np.exp(np.arange(np.log(2 * _TAIL_NATS), lowest, -_LOG_STEP))[None]
    factor = factor[:, None]
    b = own[:, None] / (1.0 + factor) * t
    exponent = -np.log1p(b) - factor * b / (1.0 + b)
    weights = -_LOG_STEP * np.expm1(exponent)
    transform, cross = _disturbance(others, factors, turns, t, weights)
    steepness = _LOG_STEP * np.exp(exponent) * t * (1.0 + factor / (1.0 + b)) / ((1.0 + b) * (1.0 + factor))
    return (weights * transform).sum(axis=1), (steepness * transform).sum(axis=1), cross


def _circle(factor: Array) -> tuple[NDArray[Any], NDArray[Any]]:
    """Complex (L,) points 1 − w and (R, L) weights, with P(SINR > z) = Re Σ weights·D((1 − w)·z/b_s)."""
    if not factor.any():
        return np.ones(1), np.ones((factor.size, 1))
    from scipy.special import pdtrc

    counts = np.arange(math.ceil(factor.max() + 8 * math.sqrt(factor.max()) + 10))
    points = 4 * counts.size
    radius = 1e-12 ** (1 / points)  # aliasing of 10⁻¹², for rounding errors 10³ times as large
    at_least = np.where(counts, pdtrc(np.maximum(counts - 1, 0), factor[:, None]), 1.0)
    weights = np.fft.rfft(at_least / radius**counts, points) / points
    weights[:, 1:-1] *= 2  # for the conjugate half
    return 1.0 - radius * np.exp(2j * np.pi * np.arange(weights.shape[1]) / points), weights


def _any_curve(
    steps: Rises, own: Array, factor: Array, others: Array, factors: Array, turns: Array | None
) -> tuple[Array, Array, Array]:
    """`_capacity` for the curve that `steps` describe."""
    snr = np.maximum(own, _FAINTEST_SNR)
    reached = steps.sinr < 2 * _TAIL_NATS * snr.max()
    points, parts = _circle(factor)
    t = ((1.0 + factor) / snr)[:, None] * np.outer(points, steps.sinr[reached]).ravel()
    weights = (parts[:, :, None] * steps.heights[reached]).reshape(t.shape)
    transform, cross = _disturbance(others, factors, turns, t, weights)
    terms, strength = weights * transform, own / snr
    slope = ((terms * t).sum(axis=1).real - (cross * others).sum(axis=1)) / snr
    return steps.base + strength * terms.sum(axis=1).real, slope, strength[:, None] * cross


@lru_cache(maxsize=16)
def _formula(problem: Problem, index: int, sharpness: int) -> Callable[..., tuple[Array, Array, Array]]:
    curve = problem.quantities[index].curve
    return _capacity if is_capacity(curve) else partial(_any_curve, rises(curve, _CURVE_LOG_STEP / sharpness))


class ExactMeans:
    """A network's means under Rician fading, as `Problem.means_and_slopes` gives them on samples.

    Args:
        mean_gains: of `network.sample_shape`.
        k_factor: one number, or of the same shape; 0 is Rayleigh fading.
    """

    def __init__(self, network: Network, mean_gains: Array, k_factor: Array | float = 0.0) -> None:
        self._network, model = network, network.model
        shape = (network.subbands, network.links, model.cells)
        self._serving = np.arange(network.transmitters) == model.sender[:, None]
        per_power = model.link_gains(np.broadcast_to(mean_gains, shape)) / model.user_noise[:, None]
        factors = model.link_gains(np.broadcast_to(k_factor, shape))
        self._own, self._own_factor = per_power[:, self._serving], factors[:, self._serving].ravel()
        self._cross, self._factors = per_power * ~self._serving, factors.reshape(-1, network.transmitters)

    def covers(self, quantities: list[Quantity]) -> bool:
        """Whether these quantities can be had at a reasonable cost."""
        if self._network.model.joins_subbands:
            return False
        return self._own_factor.max() <= _MAX_CURVE_FACTOR or all(is_capacity(q.curve) for q in quantities)

    def quantity(self, index: int, decision: Array, *, decoupled: bool) -> tuple[Array, Array]:
        """The (K,) means of one of the problem's quantities, and their (K, variables) derivatives."""
        network, problem = self._network, self._network.problem
        (power, shares), quantity = problem.split(decision), problem.quantities[index]
        power = power.reshape(network.subbands, -1)
        per_own = self._own / quantity.sinr_unit
        others = self._cross * (network.max_power if decoupled else power[:, None])
        own = (per_own * power[:, network.model.sender]).ravel()
        rows = own, self._own_factor, others.reshape(own.size, -1), self._factors
        # A steadier signal has a steeper tail, which needs a finer grid.
        formula = _formula(problem, index, math.ceil(math.sqrt(1 + self._own_factor.max() / 2)))
        step = max(1, _BLOCK_ENTRIES // (200 * network.transmitters))
        step = step if formula is _capacity or not self._own_factor.any() else 1
        blocks = [
            formula(*(each[at : at + step] for each in rows), network.model.turns)
            for at in range(0, own.size, step)
        ]
        values, own_slopes, cross = (np.concatenate(each) for each in zip(*blocks, strict=True))

        values = values.reshape(shares.shape) / network.subbands
        slopes = cross.reshape(others.shape) * (0.0 if decoupled else self._cross)
        slopes[:, self._serving] = own_slopes.reshape(shares.shape) * per_own
        shares = shares if quantity.shared else np.ones_like(shares)
        columns = [*(slopes * shares[:, :, None] / network.subbands)]
        if problem.variables > problem.powers:
            columns += map(np.diag, values * quantity.shared)
        return (shares * values).sum(axis=0), np.hstack(columns)

    def __call__(self, decision: Array) -> tuple[Array, Array]:
        """The means of a decision, and their (size, variables) derivatives."""
        problem = self._network.problem
        parts = [self.quantity(i, decision, decoupled=q.decoupled) for i, q in enumerate(problem.quantities)]
        totals = problem.mean_power_slopes
        means, slopes = zip(*parts, (totals @ decision[: problem.variables], totals), strict=True)
        return np.concatenate(means), np.vstack(slopes)
