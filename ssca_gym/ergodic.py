"""Exact ergodic rates when the entries of the gain matrix fade independently.

With M_kj(s) = E[exp(−s·SNR_kj)],

    r_k = ∫₀^∞ e^(−s)/s · (1 − M_kk(s)) · Π_{j≠k} M_kj(s) ds.

For a mean SNR a = mean_gains[k, j]·p_j/σ_k², Rayleigh fading has M(s) = 1/(1 + a s), and Rician fading
with factor κ has M(s) = exp(−κ b/(1 + b))/(1 + b), where b = a s/(1 + κ).

The integrand is analytic in log s, so the trapezoid rule there is exact to rounding.
"""

import numpy as np

from ssca_gym.gains import Array
from ssca_gym.network import Constraints, Network

_LOG_STEP = 0.3
_TAIL_NATS = 28.0


def _mean_snr(network: Network, mean_gains: Array, power: Array, form: Constraints) -> Array:
    sent = np.tile(power if form == "coupled" else network.max_power, (network.links, 1)).astype(float)
    np.fill_diagonal(sent, power)
    return mean_gains / network.noise[:, None] * sent


def _nodes(snr: Array) -> tuple[Array, Array]:
    """Nodes and weights for ∫₀^∞ e^(−s) f(s) ds."""
    s = np.exp(np.arange(-_TAIL_NATS - np.log1p(snr.max()), np.log(2 * _TAIL_NATS), _LOG_STEP))
    return s, _LOG_STEP * s * np.exp(-s)


def rician_rates(
    network: Network, mean_gains: Array, k_factor: Array, power: Array, form: Constraints = "coupled"
) -> Array:
    """Return the (K,) ergodic rates in nats for (K, K) Rician factors; 0 is Rayleigh fading."""
    snr = _mean_snr(network, mean_gains, power, form)
    s, weights = _nodes(snr)
    rates = np.empty(network.links)
    for k, factor in enumerate(k_factor[:, :, None]):
        b = snr[k, :, None] * s / (1.0 + factor)
        log_transforms = -np.log1p(b) - factor * b / (1.0 + b)
        own, others = log_transforms[k], np.delete(log_transforms, k, axis=0).sum(axis=0)
        rates[k] = weights @ (-np.expm1(own) / s * np.exp(others))
    return rates


def rayleigh_rates_and_jacobian(
    network: Network, mean_gains: Array, power: Array, form: Constraints = "coupled"
) -> tuple[Array, Array]:
    """Return the (K,) ergodic rates in nats and their (K, K) derivatives ∂r_k/∂p_j."""
    per_power = mean_gains / network.noise[:, None]
    snr = _mean_snr(network, mean_gains, power, form)
    s, weights = _nodes(snr)

    rates, jacobian = np.empty(network.links), np.zeros_like(snr)
    for k in range(network.links):
        factors = 1.0 / (1.0 + snr[k, :, None] * s)
        integrand = weights * factors.prod(axis=0)
        rates[k] = snr[k, k] * integrand.sum()
        if form == "coupled":
            jacobian[k] = -snr[k, k] * per_power[k] * (factors @ (s * integrand))
        jacobian[k, k] = per_power[k, k] * (factors[k] @ integrand)
    return rates, jacobian
