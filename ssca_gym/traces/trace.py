"""A recorded sequence of gain matrices, and its replay as a channel."""

import copy
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ssca_gym.channels.base import Channel
from ssca_gym.gains import Array, as_floats, block_slots, check_samples


@dataclass(frozen=True)
class TraceInfo:
    """Where a trace came from and how it was read. A slice keeps the info of the whole.

    Attributes:
        source: the file's name.
        format: the format that it was read as.
        notes: each decision of the reader, in a sentence.
        pairs: each link's (transmitter, receiver), as the file names them.
        filled: how many values were missing from the file and filled in.
    """

    source: str = "array"
    format: str = "array"
    notes: tuple[str, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    filled: int = 0


@runtime_checkable
class Storage(Protocol):
    """Where the gains of a trace live. It holds no open file, so that it can be pickled."""

    shape: tuple[int, ...]

    def read_slots(self, start: int, stop: int) -> Array:
        """Checked (stop − start, K, K) gains, which the caller does not change."""


class _Memory:
    def __init__(self, gains: ArrayLike) -> None:
        array = as_floats(gains, "gains")
        if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
            raise ValueError(
                f"gains has shape {array.shape}, but a trace needs (T, K, K) with at least one slot: "
                "[time, receiver, transmitter]. To read a file, use load_trace."
            )
        self._gains = check_samples(array, array.shape[1], "gains").copy()
        self.shape = self._gains.shape

    def read_slots(self, start: int, stop: int) -> Array:
        return self._gains[start:stop]


class Trace(Channel):
    """Recorded gains, as a sequence and as a channel. Immutable; `load_trace` makes one from a file.

    `len(trace)` is T, `numpy.asarray(trace)` gives all (T, K, K) gains, `trace[t]` one matrix, and
    `trace[a:b]` a shorter trace that shares the data. As a channel it plays once, in order; see `replay`.

    Args:
        gains: (T, K, K) linear power gains, [time, receiver, transmitter]. They are copied.
        info: where they came from.
    """

    loop: bool = False

    def __init__(self, gains: ArrayLike | Storage, *, info: TraceInfo | None = None) -> None:
        self._storage = gains if isinstance(gains, Storage) else _Memory(gains)
        self._slots = range(self._storage.shape[0])
        self.links = self._storage.shape[1]
        self.info = info or TraceInfo()

    @property
    def shape(self) -> tuple[int, int, int]:
        """(T, K, K)."""
        return len(self), self.links, self.links

    def replay(self, *, loop: bool = False, random_start: bool = False) -> "Trace":
        """The same gains, played another way.

        Args:
            loop: go on from the first slot after the last, instead of ending the episode.
            random_start: begin each episode at a slot drawn from the environment's seed.
        """
        for name, value in (("loop", loop), ("random_start", random_start)):
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} is {value!r}; use true or false.")
        return self._changed(loop=bool(loop), random_start=bool(random_start))

    def split(self, fraction: float = 0.7) -> tuple["Trace", "Trace"]:
        """The first `fraction` of the slots, for training, and the rest, for evaluation."""
        cut = round(fraction * len(self)) if 0 < fraction < 1 else 0
        if not 0 < cut < len(self):
            raise ValueError(
                f"Splitting {len(self)} slots at {fraction} leaves one part empty. "
                "Use a fraction between 0 and 1, on a trace of at least two slots."
            )
        return self[:cut], self[cut:]

    def blocks(self) -> Iterator[Array]:
        """All slots once, in order, as new (n, K, K) arrays of a few megabytes each."""
        step = max(1, block_slots(self.links) // self._slots.step)
        for start in range(0, len(self), step):
            slots = self._slots[start : start + step]
            yield self._storage.read_slots(slots[0], slots[-1] + 1)[:: slots.step].copy()

    def open(self, rng: np.random.Generator) -> "_Replay":
        # Unlooped, the last slot is no start: one slot alone cannot be both observed and acted on.
        starts = len(self) if self.loop else len(self) - 1
        return _Replay(self, int(rng.integers(starts)) if self.random_start and starts > 0 else 0)

    def __len__(self) -> int:
        return len(self._slots)

    @overload
    def __getitem__(self, index: slice) -> "Trace": ...
    @overload
    def __getitem__(self, index: int) -> Array: ...
    def __getitem__(self, index: int | slice) -> "Trace | Array":
        if isinstance(index, slice):
            if self._slots[index].step < 0:
                raise ValueError("A trace runs forward in time. Use Trace(numpy.asarray(trace)[::-1]).")
            return self._changed(_slots=self._slots[index])
        if not hasattr(index, "__index__"):
            raise TypeError("A trace is indexed by time alone. For more, index numpy.asarray(trace).")
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"Slot {index} is outside this trace of {len(self)} slots.")
        slot = self._slots[index]
        return self._storage.read_slots(slot, slot + 1)[0].copy()

    def __iter__(self) -> Iterator[Array]:
        for block in self.blocks():
            yield from block

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("A trace does not share its memory; leave out copy=False.")
        gains = np.empty(self.shape, dtype or np.float64)
        start = 0
        for block in self.blocks():
            gains[start : start + len(block)] = block
            start += len(block)
        return gains

    def __repr__(self) -> str:
        modes = "".join(f", {name}" for name in ("loop", "random_start") if getattr(self, name))
        return f"<Trace of {self.info.source}: {len(self)} slots, {self.links} links{modes}>"

    def _changed(self, **changes: Any) -> "Trace":
        trace = copy.copy(self)
        vars(trace).update(changes)
        return trace


class _Replay:
    """A position in a trace, with one block held so that reading a slot at a time stays cheap."""

    def __init__(self, trace: Trace, position: int) -> None:
        self._trace = trace
        self._position = position
        self._block = np.empty((0, trace.links, trace.links))
        self._block_start = 0

    def read(self, slots: int) -> Array:
        trace = self._trace
        if not trace.loop or len(trace) == 0:
            slots = min(slots, len(trace) - self._position)
        gains = np.empty((slots, trace.links, trace.links))
        done = 0
        while done < slots:
            self._position %= len(trace)
            piece = self._held(slots - done)
            gains[done : done + len(piece)] = piece
            done += len(piece)
            self._position += len(piece)
        return gains

    def _held(self, wanted: int) -> Array:
        """Up to `wanted` slots from the position on."""
        if not 0 <= self._position - self._block_start < len(self._block):
            # Blocks grow as play goes on, so that a short episode does not pay for a long read.
            size = max(wanted, 2 * len(self._block), 64)
            self._block = next(self._trace[self._position : self._position + size].blocks())
            self._block_start = self._position
        offset = self._position - self._block_start
        return self._block[offset : offset + wanted]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Replay, (self._trace, self._position)
