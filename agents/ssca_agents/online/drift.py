"""Whether the channel has drifted, or fades too slowly for the samples so far to say much.

Rates cannot tell, as they also change with the powers. So this looks at the gains themselves: the first
users' own gains and the sums of their other gains, over spans that together cover all samples. Spans of a
steady channel scatter independently.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssca_gym import Network
from ssca_gym.jit.decorators import hot_kernel
from ssca_gym.support.gains import Array

_SPANS = 64  # fixed, so that the memory is constant
_MOST_USERS = 128  # so that watching costs a large network next to nothing
_LEAST_SPANS = 16  # fewer show no correlation
_LEAST_SCATTER = 0.005  # of a span's mean; below it a gain counts as constant
# Without this, 32 brief runs of 80 on a slow channel are "feasible" while 0.1 nats short, and not 12.
_LEAST_INDEPENDENT = 10.0
# Independent spans show this much inflation by chance. Counting it hides clear misses on slow channels.
_INFLATION_BY_CHANCE = 1.2
# A change counts from this many standard errors, once spans are long enough to be nearly Gaussian.
_CHANGE, _LEAST_LENGTH = 7.0, 16


class Spans(NamedTuple):
    sums: Array  # (_SPANS, 2, users) of the closed spans
    open: Array  # (users · N,) the sum of the first users' gains over the open span
    counts: Array  # closed spans, samples in the open one, a span's length, and the longest length
    serving: NDArray[np.int64]  # (users,)


class Steadiness(NamedTuple):
    inflation: float = 1.0  # of a mean's variance, by the correlation between spans
    thin: bool = False  # the spans hold only a few independent stretches
    changed: bool = False  # some gain's level has moved

    @property
    def excess_inflation(self) -> float:
        return self.inflation / min(math.sqrt(self.inflation), _INFLATION_BY_CHANCE)


@hot_kernel
def add_to_spans(samples: Array, spans: Spans) -> None:
    """Take in (T, M, K, N) samples."""
    sums, summed, counts, serving = spans
    count, subbands, users, cells = samples.shape
    matrices, flat = samples.reshape(count * subbands, users * cells), sums.reshape(_SPANS, 2 * serving.size)
    for t in range(count):
        for matrix in range(t * subbands, (t + 1) * subbands):
            for j in range(summed.size):
                summed[j] += matrices[matrix, j]
        counts[1] += 1.0
        if counts[1] < counts[2]:
            continue
        row = int(counts[0])
        for k in range(serving.size):
            heard = summed[k * cells : (k + 1) * cells]
            sums[row, 0, k], sums[row, 1, k], heard[serving[k]] = heard[serving[k]], 0.0, 0.0
            for j in range(cells):
                sums[row, 1, k], heard[j] = sums[row, 1, k] + heard[j], 0.0
        counts[0], counts[1] = row + 1, 0.0
        if row + 1 == _SPANS:
            # Merge pairs of spans or, once they are long enough for the memory, drop the older half.
            merge, half = counts[2] < counts[3], _SPANS // 2
            for row in range(half):
                for j in range(flat.shape[1]):
                    flat[row, j] = flat[2 * row, j] + flat[2 * row + 1, j] if merge else flat[half + row, j]
            counts[0], counts[2] = half, counts[2] * (1 + merge)


def _largest_change(levels: Array) -> float:
    """The largest two-sample t of centred (spans, gains) levels, over all splits into before and after."""
    spans = len(levels)
    before = np.arange(2, spans)[:, None]
    between = levels.cumsum(axis=0)[1:-1] ** 2 * spans / (before * (spans - before))
    within = np.maximum((levels**2).sum(axis=0) - between, 1e-300) / (spans - 2)
    return math.sqrt((between / within).max())


@lru_cache(maxsize=4)  # a control loop asks at every step, and spans close rarely
def _weigh(content: bytes, spans: int, long_enough: bool) -> Steadiness:
    sums = np.frombuffer(content).reshape(spans, -1)
    levels = np.log(sums + 1e-3 * sums.mean(axis=0) + 1e-300)
    levels -= levels.mean(axis=0)
    levels = levels[:, (levels**2).mean(axis=0) > _LEAST_SCATTER**2]
    if not levels.size:
        return Steadiness()
    # Von Neumann's ratio: (1 − a) / 2 for a correlation a between neighbours. The median pools the gains.
    roughness = np.median((np.diff(levels, axis=0) ** 2).mean(axis=0) / (4 * (levels**2).mean(axis=0)))
    stretch = max((1 - roughness) / roughness, 1.0)
    changed = long_enough and _largest_change(levels) > _CHANGE * math.sqrt(stretch)
    # Errors grow as √stretch. As much again covers that they rest on few stretches, and that a rate which
    # sits in one long fade scatters little.
    return Steadiness(float(stretch), bool(spans < _LEAST_INDEPENDENT * stretch), changed)


class DriftMonitor:
    def __init__(self, network: Network, memory: float | None, sees_gains: bool = True) -> None:
        # Where users come and go, two figures of each report stand in for one user's gains.
        users, columns = (
            min(network.links, _MOST_USERS),
            network.model.cells if network.model.fixed_users else 2,
        )
        serving = network.model.cell[:users].copy()
        if not sees_gains:  # then one figure of each user does
            columns, serving[:] = 1, 0
        self.spans = Spans(
            np.zeros((_SPANS, 2, users)),
            np.zeros(users * columns),
            np.array([0.0, 0.0, 1.0, (memory or 1e300) / _SPANS]),
            serving,
        )

    def add(self, samples: Array) -> None:
        """Take in (T, M, K, N) checked samples."""
        add_to_spans(samples, self.spans)

    def evidence(self) -> Steadiness:
        closed, length = int(self.spans.counts[0]), int(self.spans.counts[2])
        if closed < _LEAST_SPANS:
            return Steadiness()
        # The first quarter has next to no weight left in the averages.
        sums = self.spans.sums[closed // 4 : closed]
        return _weigh(sums.tobytes(), len(sums), length >= _LEAST_LENGTH)

    def arrays(self) -> dict[str, Array]:
        return {
            "watch_sums": self.spans.sums,
            "watch_open": self.spans.open,
            "watch_counts": self.spans.counts[:3],
        }

    def check(self) -> None:
        """Raise a ValueError if restored spans do not fit together."""
        if self.spans.counts[0] not in range(_SPANS) or self.spans.sums.min() < 0:
            raise ValueError("its record of the channel does not fit its counts")
