"""Exact ergodic rates under independent Rayleigh fading.

With mean SNRs a_kj = mean_gains[k, j]·p_j/σ_k²,

    r_k = ∫₀^∞ e^(−s) · a_kk/(1 + a_kk s) · Π_{j≠k} 1/(1 + a_kj s) ds.

The integrand is analytic in log s, so the trapezoid rule there is exact to rounding.
"""

import numpy as np

from ssca_gym.gains import Array
from ssca_gym.network import Constraints, Network

_LOG_STEP = 0.3
_TAIL_NATS = 28.0


def rayleigh_rates_and_jacobian(
    network: Network, mean_gains: Array, power: Array, form: Constraints = "coupled"
) -> tuple[Array, Array]:
    """Return the (K,) ergodic rates in nats and their (K, K) derivatives ∂r_k/∂p_j."""
    per_power = mean_gains / network.noise[:, None]
    snr = per_power * (power if form == "coupled" else network.max_power)
    np.fill_diagonal(snr, per_power.diagonal() * power)
    s = np.exp(np.arange(-_TAIL_NATS - np.log1p(snr.max()), np.log(2 * _TAIL_NATS), _LOG_STEP))
    weights = _LOG_STEP * s * np.exp(-s)

    rates, jacobian = np.empty(network.links), np.zeros_like(snr)
    for k in range(network.links):
        factors = 1.0 / (1.0 + snr[k, :, None] * s)
        integrand = weights * factors.prod(axis=0)
        rates[k] = snr[k, k] * integrand.sum()
        if form == "coupled":
            jacobian[k] = -snr[k, k] * per_power[k] * (factors @ (s * integrand))
        jacobian[k, k] = per_power[k, k] * (factors[k] @ integrand)
    return rates, jacobian
