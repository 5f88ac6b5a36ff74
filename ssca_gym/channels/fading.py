"""Rayleigh and Rician fading, independent from slot to slot or correlated in time."""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.channels.base import Channel, Stream, one_per_gain
from ssca_gym.jit.decorators import kernel
from ssca_gym.models.ergodic import ExactMeans
from ssca_gym.network import Constraints, Network
from ssca_gym.support.checks import number, one_of, whole_number
from ssca_gym.support.gains import Array, as_floats, block_slots, describe_shape


def lag_one_correlation(doppler_hz: float | None, slot_seconds: float | None) -> float:
    """Clarke's J₀(2π f_d T), or 0 when neither is given."""
    if doppler_hz is None and slot_seconds is None:
        return 0.0
    if doppler_hz is None or slot_seconds is None:
        raise ValueError("Fading that is correlated in time needs both doppler_hz and slot_seconds.")
    from scipy.special import j0

    turns = number(doppler_hz, "doppler_hz") * number(slot_seconds, "slot_seconds", zero_allowed=False)
    return float(j0(2 * math.pi * turns))


@kernel
def _gauss_markov(
    noise: Array, correlation: Array, direct: Array, spread: Array, state: Array, gains: Array
) -> None:
    """z ← a·z + √(1 − a²)·noise in both quadratures, and gains = |direct + spread·z|², entry by entry."""
    renewal = np.sqrt(1.0 - correlation**2)
    for t in range(len(gains)):
        for i in range(direct.size):
            state[0, i] = correlation[i] * state[0, i] + renewal[i] * noise[t, 0, i]
            state[1, i] = correlation[i] * state[1, i] + renewal[i] * noise[t, 1, i]
            gains[t, i] = (direct[i] + spread[i] * state[0, i]) ** 2 + (spread[i] * state[1, i]) ** 2


class _ExponentialStream:
    def __init__(self, mean_gains: Array, rng: np.random.Generator) -> None:
        self._mean_gains, self._rng = mean_gains, rng

    def read(self, slots: int) -> Array:
        gains = self._rng.standard_exponential((slots, *self._mean_gains.shape))
        gains *= self._mean_gains
        return gains


class GaussMarkovStream:
    """Fading around `mean_gains`, to whose shape `k_factor` and the lag-one `correlation` broadcast."""

    def __init__(
        self, mean_gains: Array, k_factor: Array | float, correlation: Array | float, rng: np.random.Generator
    ) -> None:
        self._shape, self._rng = mean_gains.shape, rng
        self._correlation = np.full(self._shape, correlation).ravel()
        scattered = mean_gains / (1.0 + k_factor)
        self._direct = np.sqrt(scattered * k_factor).ravel()
        self._spread = np.sqrt(scattered / 2).ravel()
        self._state = rng.standard_normal((2, scattered.size))

    def read(self, slots: int) -> Array:
        gains = np.empty((slots, self._direct.size))
        step = block_slots(self._shape)
        for start in range(0, slots, step):
            block = gains[start : start + step]
            noise = self._rng.standard_normal((len(block), *self._state.shape))
            _gauss_markov(noise, self._correlation, self._direct, self._spread, self._state, block)
        return gains.reshape(slots, *self._shape)


def _sample_shape(mean_gains: Array, subbands: int | None) -> tuple[int, ...]:
    if mean_gains.ndim not in (2, 3) or mean_gains.size == 0:
        raise ValueError(
            f"mean_gains has shape {mean_gains.shape}; give a (K, N) matrix, [receiver, transmitter], "
            "or (M, K, N) with one for each subband."
        )
    given = math.prod(mean_gains.shape[:-2])
    count = given if subbands is None else whole_number(subbands, "subbands", 1)
    if given not in (1, count):
        raise ValueError(f"subbands is {count}, but mean_gains has {given} matrices. Leave subbands out.")
    return (count,) * (count > 1) + mean_gains.shape[-2:]


def _decision(network: Network, power: ArrayLike, shares: ArrayLike | None) -> Array:
    def checked(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
        array = as_floats(values, name)
        if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
            raise ValueError(
                f"{name} is {array}, but it must hold finite numbers from 0 up, in the shape {shape}."
            )
        return array

    shares = None if shares is None else checked(shares, "shares", network.equal_shares.shape)
    return network.problem.decision(checked(power, "power", network.power_shape), shares)


class Fading(Channel):
    """Fading around fixed mean gains, in which the entries of the matrix are independent.

    Attributes:
        mean_gains: mean linear power gains, of `sample_shape`.
        k_factor: likewise, the ratios of line-of-sight to scattered power.
        correlation: between the scattered parts of a complex coefficient in two slots in a row.
    """

    synthetic = True
    _one_band: "Fading | None" = None  # what `on_subbands` made this from, so that it can be fitted anew

    def __init__(
        self,
        mean_gains: ArrayLike,
        k_factor: ArrayLike,
        *,
        doppler_hz: float | None = None,
        slot_seconds: float | None = None,
        subbands: int | None = None,
    ) -> None:
        means = as_floats(mean_gains, "mean_gains")
        shape = _sample_shape(means, subbands)
        self.mean_gains = one_per_gain(
            means[0] if means.ndim == 3 and len(means) == 1 else means, "mean_gains", shape
        )
        self.links = shape[-2]
        self.k_factor = one_per_gain(k_factor, "k_factor", shape)
        self.correlation = lag_one_correlation(doppler_hz, slot_seconds)
        self.doppler_hz, self.slot_seconds = doppler_hz, slot_seconds

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return self.mean_gains.shape

    @property
    def subbands(self) -> int:
        return math.prod(self.sample_shape[:-2])

    def on_subbands(self, subbands: int) -> Channel:
        given = self._one_band or self
        if subbands == self.subbands or given.subbands > 1:
            return self
        if subbands == 1:
            return given
        wider, shape = copy.copy(given), (subbands, *given.sample_shape)
        wider.mean_gains, wider.k_factor = (
            np.broadcast_to(v, shape) for v in (given.mean_gains, given.k_factor)
        )
        wider._one_band = given
        return wider

    def open(self, rng: np.random.Generator) -> Stream:
        if self.correlation == 0 and not self.k_factor.any():
            return _ExponentialStream(self.mean_gains, rng)
        return GaussMarkovStream(self.mean_gains, self.k_factor, self.correlation, rng)

    def ergodic_rates(
        self,
        network: Network,
        power: ArrayLike,
        form: Constraints = "coupled",
        shares: ArrayLike | None = None,
    ) -> Array | None:
        decoupled = one_of(form, "form", ("coupled", "decoupled")) == "decoupled"
        exact, decision = self._exact(network), _decision(network, power, shares)
        covered = exact.covers(network.problem.quantities[:1])
        return exact.quantity(0, decision, decoupled=decoupled)[0] if covered else None

    def ergodic_means(
        self, network: Network, power: ArrayLike, shares: ArrayLike | None = None
    ) -> Array | None:
        if type(self).ergodic_rates is not Fading.ergodic_rates:  # a subclass with a formula of its own
            return super().ergodic_means(network, power, shares)
        if network.traffic is not None:
            return None
        exact, decision = self._exact(network), _decision(network, power, shares)
        return exact(decision)[0] if exact.covers(network.problem.quantities) else None

    def _exact(self, network: Network) -> ExactMeans:
        self.fit(network)
        return ExactMeans(network, self.mean_gains, self.k_factor)

    def __repr__(self) -> str:
        size = describe_shape(self.sample_shape)
        return f"<{type(self).__name__}: {size}, lag-one correlation {self.correlation:.4g}>"


class Rayleigh(Fading):
    """Rayleigh fading: each gain is exponential with its mean.

    Slots are independent unless `doppler_hz` and `slot_seconds` are given. Then each complex coefficient
    follows h ← a·h + √(1 − a²)·w, with a = J₀(2π·doppler_hz·slot_seconds).

    Args:
        mean_gains: (K, N) mean linear power gains, [receiver, transmitter], or (M, K, N) for unequal
            subbands.
        doppler_hz: the largest Doppler shift, speed × carrier frequency / c.
        slot_seconds: the time from one slot to the next.
        subbands: M, each fading independently. By default the channel takes that of the network it meets.
    """

    def __init__(
        self,
        mean_gains: ArrayLike,
        *,
        doppler_hz: float | None = None,
        slot_seconds: float | None = None,
        subbands: int | None = None,
    ) -> None:
        super().__init__(mean_gains, 0.0, doppler_hz=doppler_hz, slot_seconds=slot_seconds, subbands=subbands)


class Rician(Fading):
    """Rician fading: a fixed line-of-sight path plus scatter that fades as in `Rayleigh`.

    Args:
        mean_gains: (K, N) or (M, K, N) mean linear power gains of both parts together.
        k_factor: the linear ratio of line-of-sight to scattered power; one number, or one for each gain.
        doppler_hz: the largest Doppler shift of the scatter.
        slot_seconds: the time from one slot to the next.
        subbands: M, as for `Rayleigh`. The line-of-sight paths are as strong on each.
    """
