"""The unrolled policy's starting point, step scales and running statistics."""

import numpy as np

from ssca_agents.agent import weight_unit
from ssca_agents.policy.backward import pull_back
from ssca_agents.policy.base import Box, Policy
from ssca_agents.policy.unrolled import ROUNDS, SHARED_PARAMETERS, choose_powers, split
from ssca_gym import Network
from ssca_gym.gains import Array
from ssca_gym.spaces import snr_per_gain

# A sample between two on/off patterns has a huge derivative; cap it at this many typical ones.
_LARGEST_DERIVATIVE = 100.0
_SIZE_TRACKING = 0.05
_PRESUMING_SAMPLES = 2000.0


def _box(network: Network, delayed: bool) -> Box:
    table = np.zeros((3 * network.links + SHARED_PARAMETERS, 4))
    theta = split.py_func(table)  # type: ignore[attr-defined]
    # Columns: first value, lower bound, upper bound, stiffness.
    theta.log_weights[:] = 0.0, -15.0, 15.0, 0.1
    theta.biases[:] = 0.0, -30.0, 30.0, 0.1
    theta.log_floors[:] = -7.0, -16.0, 0.0, 0.02
    theta.gains[:] = 0.0, 0.0, 10.0, 0.3
    theta.offsets[:] = 0.0, -30.0, 30.0, 0.3
    theta.memories[:] = 1.0, 0.0, 3.0, 1.0
    theta.start[:] = -2.0, -10.0, 5.0, 0.3
    theta.trust[:] = (0.7, 0.0, 1.0, 0.1) if delayed else (1.0, 1.0, 1.0, 1.0)
    theta.log_weights[:, 0] = np.log(np.maximum(network.weights / weight_unit(network), 1e-3))
    # Gentle rounds first, from low powers, let the links that deserve it come up before the choice hardens.
    theta.gains[:, 0] = np.linspace(1.0, 4.0, ROUNDS)
    first, lower, upper, stiffness = table.T.copy()
    return Box(first, lower, upper, 0.15 / stiffness, stiffness)


class UnrolledPolicy(Policy):
    """See `unrolled` for its equations."""

    def __init__(self, network: Network, *, delayed: bool) -> None:
        self.box = _box(network, delayed)
        self._scales = np.zeros((2, network.links, network.links))  # mean gains, SNRs per gain
        self._typical_size = np.zeros(1)
        self.adopt(network)

    def adopt(self, network: Network) -> None:
        self._max_power = network.max_power.copy()
        self._scales[1] = snr_per_gain(network)

    def powers(self, x: Array, shown: Array) -> Array:
        return choose_powers(shown, self._scales, self._max_power, x)

    def derivatives(self, x: Array, shown: Array, slopes: Array) -> tuple[Array, Array]:
        each = pull_back(shown, self._scales, x, slopes)
        magnitudes = np.abs(each)
        sizes = magnitudes[:, : len(self._max_power)].sum(axis=(1, 2)) + 1e-300
        # The floor on the typical size lets it recover from a spell in which nothing depended on x.
        typical = max(self._typical_size[0] or float(np.median(sizes)), 1e-3)
        weights = np.minimum(sizes, _LARGEST_DERIVATIVE * typical) / sizes / len(shown)
        self._typical_size[0] = typical + _SIZE_TRACKING * (weights @ sizes - typical)
        return np.einsum("t,tpo->op", weights, each), np.einsum("t,tpo->op", weights, magnitudes)

    def stiffening(self, clock: float) -> tuple[float, float]:
        # Rates jump where the on/off pattern flips, unseen by most derivatives. Early on that does no harm;
        # later x must stay where the averaged rates were measured.
        return 5.0, min(10.0 + clock / 80.0, 150.0)

    def presumed_slopes(self, shortfall: Array, clock: float) -> Array:
        # A link that loses every slot shows no slope in its weight, so it would be served from its floor,
        # at great cost to the others. More weight is known to win it slots.
        slopes = np.zeros((len(self.box.first), len(shortfall)))
        weights = split.py_func(slopes).log_weights  # type: ignore[attr-defined]
        np.fill_diagonal(weights, shortfall / (1.0 + clock / _PRESUMING_SAMPLES))
        return slopes.T

    def observe(self, met: Array, weight: float) -> None:
        self._scales[0] += weight * (met.mean(axis=0) - self._scales[0])

    def arrays(self) -> dict[str, Array]:
        return {"mean_gains": self._scales[0], "typical_size": self._typical_size}
