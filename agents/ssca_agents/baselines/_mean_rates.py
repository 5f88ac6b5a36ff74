"""Mean rates of fixed powers over samples, with their derivatives."""

import numpy as np

from ssca_gym._compile import inline_kernel, kernel
from ssca_gym.gains import Array
from ssca_gym.network import Constraints, Network
from ssca_gym.rates import interference, shannon_rate


@inline_kernel
def rate_and_slopes(
    gains: Array, power: Array, interferer_power: Array, noise: Array, k: int
) -> tuple[float, float, float]:
    """Return r_k, ∂r_k/∂p_k, and the `price` for which an interferer has ∂r_k/∂p_j = −price·G_kj."""
    signal, disturbance = gains[k, k] * power[k], interference(gains, interferer_power, noise, k)
    per_total = 1.0 / (signal + disturbance)
    return shannon_rate(signal, disturbance), gains[k, k] * per_total, signal * per_total / disturbance


@kernel
def _sums(samples: Array, power: Array, interferer_power: Array, noise: Array) -> tuple[Array, Array, Array]:
    links = power.size
    rates, own_slopes, cross_slopes = np.zeros(links), np.zeros(links), np.zeros((links, links))
    for t in range(len(samples)):
        gains = samples[t]
        for k in range(links):
            rate, own_slope, price = rate_and_slopes(gains, power, interferer_power, noise, k)
            rates[k] += rate
            own_slopes[k] += own_slope
            for j in range(links):
                cross_slopes[k, j] -= price * gains[k, j]
    return rates, own_slopes, cross_slopes


def mean_rates_and_jacobian(
    network: Network, samples: Array, power: Array, form: Constraints
) -> tuple[Array, Array]:
    """Return the (K,) mean rates over (T, K, K) samples, and their (K, K) derivatives ∂r_k/∂p_j."""
    interferer_power = power if form == "coupled" else network.max_power.copy()
    rates, own_slopes, cross_slopes = _sums(samples, power, interferer_power, network.noise)
    jacobian = cross_slopes if form == "coupled" else np.zeros_like(cross_slopes)
    np.fill_diagonal(jacobian, own_slopes)
    return rates / len(samples), jacobian / len(samples)
