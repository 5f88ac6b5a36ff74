"""What the decisions really did: a record of fixed size, from which the present decision can be judged.

The stream is cut into *strata* of about equal worth. Of each, the record keeps the mean of what its decisions
achieved on all its samples, and one of those samples with a note of its decision. Replaying the kept samples
then tells how the present decision differs from those that were in force. See `verdict`.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssca_gym.jit.decorators import bind_unchecked, hot_kernel
from ssca_gym.support.gains import Array, Indices

# With half as many, the lead's changes in a race leave ordinary runs undecided.
_USUAL_STRATA = 1024
_QUEUE_STRATA = 4096  # a queue carries each change of a decision on, so its replay is noisier
# A network with large samples gets fewer, within 8 MB as far as may be.
_MOST_NUMBERS, _LEAST_STRATA = 1 << 20, 8
# The strata reach back until a sample's weight has faded by e⁴, and so hold 98% of all weight.
_FADING_COVERED = 4.0

# The entries of `Strata.counts`.
BEGUN, CLOSED, WAIT, SPACING, OFFERED, FADING, OPEN_WEIGHT, OPEN_SAMPLES, INHERITED = range(9)
# The columns of `Strata.facts`.
SLOT, SAMPLES, WEIGHT, FADED = range(4)


class Strata(NamedTuple):
    """A ring. Stratum i stands in row i modulo its length, and `spare` rows are for those still open."""

    counts: Array
    samples: Array  # (rows, numbers in a sample)
    notes: Array  # (rows, numbers in a note)
    means: Array  # (rows, the iteration's rows)
    facts: (
        Array  # (rows, 4) the kept sample's place in the stream; the stratum's size, weight and FADING then
    )
    open_sums: Array  # (the iteration's rows,) weighted, over the batches since a stratum last closed
    spare: int


@hot_kernel
def claim(strata: Strata) -> int:
    """Count a sample. Return the row of `samples` to write it to, or −1 if it is not to be kept."""
    counts = strata.counts
    counts[OFFERED] += 1.0
    counts[WAIT] -= 1.0
    if counts[WAIT] > 0.0 or counts[BEGUN] - counts[CLOSED] >= strata.spare:
        return -1
    row = int(counts[BEGUN]) % len(strata.facts)
    counts[BEGUN] += 1.0
    counts[WAIT] = max(counts[WAIT], -1.0) + counts[SPACING]
    strata.facts[row, SLOT] = counts[OFFERED] - 1.0
    return row


@hot_kernel
def offer(strata: Strata, samples: Array) -> None:
    """Count (T, numbers) samples, and keep those that are due."""
    for t in range(len(samples)):
        row = claim(strata)
        for j in range(samples.shape[1] if row >= 0 else 0):
            strata.samples[row, j] = samples[t, j]


@hot_kernel
def close(strata: Strata, values: Array, count: float, omega: float, note: Array) -> None:
    """End a batch of `count` samples and the weight `omega`, in which the noted decision had these means."""
    counts, sums, rows = strata.counts, strata.open_sums, len(strata.facts)
    fading = -math.log1p(-min(omega, 1.0 - 1e-15))
    counts[FADING] += fading
    counts[OPEN_WEIGHT] += omega * (1.0 - counts[OPEN_WEIGHT])
    counts[OPEN_SAMPLES] += count
    for i in range(sums.size):
        sums[i] += omega * (values[i] - sums[i])
    counts[SPACING] = max(
        1.0, count / strata.spare, count * _FADING_COVERED / (fading * (rows - strata.spare))
    )
    counts[WAIT] = min(counts[WAIT], counts[SPACING])
    begun = counts[BEGUN] - counts[CLOSED]
    if not begun:
        return
    for stratum in range(int(counts[CLOSED]), int(counts[BEGUN])):
        row = stratum % rows
        for i in range(sums.size):
            strata.means[row, i] = sums[i] / counts[OPEN_WEIGHT]
        for j in range(note.size):
            strata.notes[row, j] = note[j]
        strata.facts[row, SAMPLES], strata.facts[row, FADED] = counts[OPEN_SAMPLES] / begun, counts[FADING]
        strata.facts[row, WEIGHT] = counts[OPEN_WEIGHT] / begun
    for i in range(sums.size):
        sums[i] = 0.0
    counts[CLOSED] = counts[BEGUN]
    counts[OPEN_WEIGHT] = counts[OPEN_SAMPLES] = counts[INHERITED] = 0.0


class Audit:
    """Holds the `strata`, which a decision's kernels `offer` its samples to, and `close` after each batch.

    Args:
        sample_size, note_size: how many numbers the decision keeps of a sample, and of itself.
        rows: the iteration's.
        least_samples: `Problem.least_samples`.
    """

    def __init__(
        self, sample_size: int, note_size: int, rows: int, least_samples: float, *, queues: bool = False
    ) -> None:
        # Weights fade, so only half of the strata count, and a rare event must still show among them.
        wanted = max(_QUEUE_STRATA if queues else _USUAL_STRATA, math.ceil(4 * least_samples))
        self.size = max(_LEAST_STRATA, min(wanted, _MOST_NUMBERS // (sample_size + note_size + rows)))
        spare = self.size // 4
        samples, notes, means, facts = (
            np.zeros((self.size + spare, n)) for n in (sample_size, note_size, rows, 4)
        )
        self.strata = Strata(np.zeros(INHERITED + 1), samples, notes, means, facts, np.zeros(rows), spare)
        self.strata.counts[SPACING] = 1.0

    @cached_property
    def close(self) -> Callable[[Array, float, float, Array], None]:
        """The kernel `close` on these strata, for Python to call with flat arrays of its own."""
        return bind_unchecked(close, (self.strata,), np.zeros(1), 1.0, 1.0, np.zeros(1))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "close"}

    @property
    def inherited(self) -> bool:
        """Whether it came from an older checkpoint, whose estimates stand in until a stratum closes."""
        return bool(self.strata.counts[INHERITED])

    def disown(self) -> None:
        self.strata.counts[INHERITED] = 0.0

    def _rows(self, first: float, stop: float) -> Indices:
        return np.arange(max(int(first), 0), int(stop)) % len(self.strata.facts)

    @property
    def open_rows(self) -> Indices:
        return self._rows(self.strata.counts[CLOSED], self.strata.counts[BEGUN])

    @property
    def closed_rows(self) -> Indices:
        """The oldest first."""
        return self._rows(self.strata.counts[CLOSED] - self.size, self.strata.counts[CLOSED])

    def weights(self, rows: Indices) -> Array:
        """The present weights of closed strata. They add up to 1."""
        facts = self.strata.facts[rows]
        weights = facts[:, WEIGHT] * np.exp(facts[:, FADED] - facts[-1, FADED])
        return weights / weights.sum()

    def arrays(self) -> dict[str, Array]:
        return {f"audit_{name}": values for name, values in self.strata._asdict().items() if name != "spare"}

    def check(self) -> None:
        """Raise a ValueError if restored strata do not fit together."""
        counts, facts = self.strata.counts, self.strata.facts[self.closed_rows]
        counted = 0 <= counts[CLOSED] <= counts[BEGUN] <= min(counts[CLOSED] + self.strata.spare, 2**53)
        if not counted or np.any(facts[:, [SAMPLES, WEIGHT]] <= 0) or self.strata.samples.min(initial=0) < 0:
            raise ValueError("its record of what the decisions did does not fit its counts")
