"""The yardstick of each CSI mode. Only these may see the distribution that agents are scored on."""

from ssca_agents import Agent
from ssca_agents.baselines import WMMSE, Oracle
from ssca_bench.comparison.sampling import FadingSampling, Sampling
from ssca_gym import Network, Trace

_DUAL_DESCENT_SAMPLES = 50_000
_DUAL_DESCENT_ENTRIES = 1 << 26


def best_fixed_powers(network: Network, *, sampling: Sampling) -> Agent:
    """The exact optimum where the rates have a closed form, else the optimum in hindsight."""
    # A solve costs about K³, so beyond 50 links there are fewer of them.
    channel, starts = sampling.channel, max(1, min(20, 20 * 50**3 // network.links**3))
    if isinstance(sampling, FadingSampling) and channel.ergodic_rates(network, network.max_power) is not None:
        return Oracle(network, channel, starts=starts)
    return Oracle(network, Trace(sampling.hindsight()), starts=starts)


def settled_wmmse(network: Network, *, sampling: Sampling) -> Agent:
    """WMMSE on the current channel, with multipliers that have settled on the evaluation's distribution."""
    agent, slots = WMMSE(network, csi="instant"), sampling.hindsight()
    wanted = min(_DUAL_DESCENT_SAMPLES, _DUAL_DESCENT_ENTRIES // network.links**2)
    for _ in range(max(1, wanted // len(slots))):
        agent.learn(slots)
    return agent
