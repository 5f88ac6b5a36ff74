"""The loop that `FeedbackSSCA` and `Guard` share: powers go out for a window, and its rates come back."""

from numbers import Integral
from typing import Any

import numpy as np

from ssca_gym import Network
from ssca_gym.jit.decorators import hot_kernel
from ssca_gym.support.gains import MAX_GAIN, Array, as_floats, is_kernel_ready

LATEST = 256  # windows may be this late; a fixed number, so that the memory is constant


@hot_kernel
def _first_bad(rates: Array) -> int:
    """The place of the first rate that is neither valid nor NaN, or −1."""
    for k in range(rates.size):
        if rates[k] < 0.0 or rates[k] > MAX_GAIN:
            return k
    return -1


def check_rates(rates: Any, network: Network) -> Array:
    """One window's (K,) rates, with NaN for a user without a measurement. With reports, any number."""
    if is_kernel_ready(rates, (network.links,)) and _first_bad(rates) < 0:
        return rates
    users = None if network.from_reports else network.links
    if rates is None:
        return np.full(users or 0, np.nan)
    if isinstance(rates, np.ma.MaskedArray):
        rates = np.ma.filled(rates.astype(np.float64), np.nan)
    elif isinstance(rates, list | tuple):
        rates = [np.nan if rate is None else rate for rate in rates]
    found = np.atleast_1d(as_floats(rates, "rates"))
    if found.ndim > 1 or users not in (None, found.size):
        whom = f"each of the {users} users" if users else "each user"
        raise ValueError(
            f"rates has shape {found.shape}; give one for {whom}, or NaN (null) if not measured."
        )
    if (bad := _first_bad(found)) >= 0:
        raise ValueError(
            f"rates[{bad}] is {found[bad]}, but a rate is finite and at least 0. "
            "Give NaN (null) for a user that was not measured."
        )
    return found


class Windows:
    """Numbers the windows from 0, and keeps a note of each of the latest until its rates arrive.

    Attributes:
        notes: (LATEST, size). Window w has row w modulo `LATEST`.
        newest: the last window that was opened, or −1.
    """

    def __init__(self, size: int) -> None:
        self.notes, self.newest, self._expected = np.zeros((LATEST, size)), -1, 0
        self._waiting = bytearray(LATEST)

    def open(self) -> Array:
        """Begin a window, and return its note to be written."""
        self.newest += 1
        row = self.newest % LATEST
        self._waiting[row] = True
        return self.notes[row]

    @property
    def newest_note(self) -> Array:
        return self.notes[self.newest % LATEST]

    def find(self, window: int | None) -> int:
        """The window that rates belong to: by default the one after the latest that has had its rates."""
        if window is None:
            window = self._expected
            if window > self.newest:
                raise ValueError(
                    "No window waits for its rates. Ask for the powers to send with probe first."
                )
        elif isinstance(window, bool) or not isinstance(window, Integral) or not 0 <= window <= self.newest:
            raise ValueError(f"window is {window!r:.40}; give a whole number from 0 to {self.newest}.")
        if window <= self.newest - LATEST:
            raise ValueError(
                f"Window {window} is too old: only the last {LATEST} up to {self.newest} are kept. "
                "Name the window that these rates belong to."
            )
        if not self._waiting[window % LATEST]:
            raise ValueError(f"Window {window} has had its rates. Give each window's rates once.")
        return int(window)

    def close(self, window: int) -> Array:
        """End a window that `find` gave, and return its note."""
        self._waiting[window % LATEST] = False
        if window >= self._expected:
            self._expected = window + 1
        return self.notes[window % LATEST]

    def closed_near(self, window: int, distance: int) -> list[Array]:
        """The notes of the other windows within this distance that have had their rates."""
        first = max(window - distance, self.newest - LATEST + 1, 0)
        near = range(first, min(window + distance, self.newest) + 1)
        return [
            self.notes[each % LATEST] for each in near if each != window and not self._waiting[each % LATEST]
        ]

    def arrays(self) -> dict[str, Array]:
        """Views, but for "window_counts", which `restore` must be given back."""
        return {
            "window_notes": self.notes,
            "window_waiting": np.frombuffer(self._waiting, np.uint8),
            "window_counts": np.array([self.newest, self._expected], np.float64),
        }

    def restore(self, counts: Array) -> None:
        self.newest, self._expected = map(int, counts)
        if not 0 <= self._expected <= self.newest + 1:
            raise ValueError("its windows do not fit its counts")
