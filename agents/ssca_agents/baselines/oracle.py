"""The best fixed powers, from the channel's true distribution."""

from functools import partial

import numpy as np

from ssca_agents.baselines._fixed_powers import Solution, best_fixed_powers, best_on_samples
from ssca_agents.baselines._solved import SolvedAgent
from ssca_gym import Channel, Network, Rayleigh
from ssca_gym.ergodic import rayleigh_rates_and_jacobian
from ssca_gym.gains import Array, check_samples
from ssca_gym.network import Constraints
from ssca_gym.options import whole_number
from ssca_gym.traces.trace import Trace

_TOLERANCE = 1e-11


def _differenced_rates(
    network: Network, channel: Channel, power: Array, form: Constraints
) -> tuple[Array, Array]:
    """A channel's exact rates, with derivatives by forward differences."""
    from scipy.optimize import approx_fprime

    rates = partial(channel.ergodic_rates, network, form=form)
    steps = 1e-7 * (power + 1e-4 * network.max_power)
    return np.asarray(rates(power)), approx_fprime(power, rates, steps).reshape(len(power), len(power))


def _solve(network: Network, channel: Channel, starts: int) -> Solution:
    if isinstance(channel, Trace):
        samples = check_samples(np.asarray(channel), network.links)
        return best_on_samples(network, samples, starts=starts, tolerance=_TOLERANCE)
    if isinstance(channel, Rayleigh):
        exact = partial(rayleigh_rates_and_jacobian, network, channel.mean_gains)
        return best_fixed_powers(network, exact, channel.mean_gains, starts=starts, tolerance=_TOLERANCE)
    if channel.ergodic_rates(network, network.max_power) is None:
        raise ValueError(
            f"The oracle needs exact ergodic rates, which {channel!r:.60} does not have. "
            "For the best fixed powers on a stretch of it, pass Trace(channel.sample(slots, seed))."
        )
    differenced = partial(_differenced_rates, network, channel)
    typical_gains = channel.sample(100, seed=0).mean(axis=0)  # they only scale the coordinates
    return best_fixed_powers(network, differenced, typical_gains, starts=starts, tolerance=1e-9)


class Oracle(SolvedAgent):
    """The best fixed powers that multi-start SLSQP finds on the exact ergodic rates. It never learns.

    The problem is not convex, so this is the best point known and not a proven optimum. If the
    requirements cannot be met, `status` says so and `slack` says which links fall short.

    Args:
        network: the network to control.
        channel: one that has `ergodic_rates`, or a trace, which is then solved whole, in memory.
        starts: the number of local solves.
    """

    def __init__(self, network: Network, channel: Channel, *, starts: int = 20) -> None:
        super().__init__(network)
        if not isinstance(channel, Channel):
            raise TypeError(
                f"The oracle needs an ssca_gym.Channel, but got {type(channel).__name__}. "
                "Wrap mean gains in Rayleigh(...), or samples in Trace(...)."
            )
        channel.require_links(network.links)
        self._solution = _solve(network, channel.truth, whole_number(starts, "starts", 1))

    def _solved(self) -> Solution:
        return self._solution

    def _absorb(self, samples: Array) -> None:
        pass
