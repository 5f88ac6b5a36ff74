"""The statistics of a trace, in one pass and constant memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssca_gym import Network, Trace
from ssca_gym.gains import Array
from ssca_gym.rates import many_rates

PLOTTED_LINKS = 6
_PLOT_POINTS = 2000


def decibels(gains: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gains)


def finite_or_none(values: Array) -> list[Any]:
    """Nested lists for JSON, which has no infinity."""
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


@dataclass(frozen=True)
class Summary:
    """Means over a trace.

    Attributes:
        mean_gains: (K, K), linear.
        rates: (K,) mean rates at full power in nats. Without a network they are for equal powers and no
            noise, and infinite for a link that is free of interference in some slot.
        zeros: how many gains are exactly 0.
        history: (points, k, k) mean gains of the first links over each `stride` slots.
    """

    trace: Trace
    network: Network | None
    mean_gains: Array
    rates: Array
    zeros: int
    history: Array
    stride: int

    def to_dict(self) -> dict[str, Any]:
        info = self.trace.info
        return {
            "source": info.source,
            "format": info.format,
            "slots": len(self.trace),
            "links": self.trace.links,
            "pairs": [list(pair) for pair in info.pairs],
            "notes": list(info.notes),
            "filled": info.filled,
            "zeros": self.zeros,
            "mean_gains_db": finite_or_none(decibels(self.mean_gains)),
            "network": self.network.to_dict() if self.network else None,
            "full_power_rates": finite_or_none(self.rates),
        }


def _noiseless_rates(block: Array) -> Array:
    links = block.shape[1]
    tiny = np.finfo(float).tiny  # stands in for no noise, and keeps 0 / 0 away
    power = np.ones(block.shape[:2])
    rates = many_rates(block, power, power, np.full(links, tiny))
    alone = ~(block * ~np.eye(links, dtype=bool)).any(axis=2)
    return np.where(alone & (rates > 0), np.inf, rates)


def summarize(trace: Trace, network: Network | None) -> Summary:
    shown = min(trace.links, PLOTTED_LINKS)
    stride = -(-len(trace) // _PLOT_POINTS)
    history = np.zeros((-(-len(trace) // stride), shown, shown))
    total, rates = np.zeros(trace.shape[1:]), np.zeros(trace.links)
    zeros = start = 0
    for block in trace.blocks():
        total += block.sum(axis=0)
        zeros += block.size - int(np.count_nonzero(block))
        rates += (network.rates(block, network.max_power) if network else _noiseless_rates(block)).sum(axis=0)
        points, firsts = np.unique((start + np.arange(len(block))) // stride, return_index=True)
        history[points] += np.add.reduceat(block[:, :shown, :shown], firsts)
        start += len(block)
    history /= np.minimum(stride, len(trace) - stride * np.arange(len(history)))[:, None, None]
    return Summary(trace, network, total / len(trace), rates / len(trace), zeros, history, stride)
