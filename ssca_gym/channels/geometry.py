"""What all layouts share: the way from positions in metres to gains, at rest and in motion."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.channels.base import Channel, Stream
from ssca_gym.channels.fading import Rayleigh
from ssca_gym.support.checks import from_db, number
from ssca_gym.support.gains import Array, block_slots

LIGHT_METRES_PER_SECOND = 299_792_458.0


def directions(rng: np.random.Generator, count: int) -> Array:
    """(count, 2) random unit vectors."""
    angle = rng.uniform(0.0, 2 * math.pi, count)
    return np.column_stack([np.cos(angle), np.sin(angle)])


class Geometry(ABC):
    """Transmitters and receivers in a plane. A subclass places them, and says which of them move.

    Attributes:
        links: K, the number of receivers.
        serving: each receiver's transmitter, or None for pairs.
    """

    serving: tuple[int, ...] | None = None

    def __init__(
        self,
        shape: tuple[int, int],
        rng: np.random.Generator,
        *,
        nearest_m: float,
        carrier_hz: float,
        path_loss_exponent: float,
        shadowing_db: float,
        speed_m_per_s: float,
        slot_seconds: float,
        gain_at_one_metre: float | None = None,
    ) -> None:
        self.links, self._nearest_m = shape[0], nearest_m
        wavelength_m = LIGHT_METRES_PER_SECOND / number(carrier_hz, "carrier_hz", zero_allowed=False)
        self._exponent = number(path_loss_exponent, "path_loss_exponent")
        self._slot_seconds = number(slot_seconds, "slot_seconds", zero_allowed=False)
        self._doppler_hz = number(speed_m_per_s, "speed_m_per_s") / wavelength_m
        self._metres_per_slot = speed_m_per_s * slot_seconds * directions(rng, self.links)
        shadowing = number(shadowing_db, "shadowing_db") * rng.standard_normal(shape)
        if gain_at_one_metre is None:  # free space
            gain_at_one_metre = (wavelength_m / (4 * math.pi)) ** 2
        self._gain_at_one_metre = gain_at_one_metre * from_db(shadowing, "shadowing_db")

    def _walk(self, start_m: Array, side_m: float, slot: ArrayLike) -> Array:
        """Where K walkers are that go straight on, and bounce off the square from 0 to `side_m`."""
        straight = start_m + np.asarray(slot)[..., None, None] * self._metres_per_slot
        return side_m - np.abs(straight % (2 * side_m) - side_m)

    @abstractmethod
    def positions_m(self, slot: ArrayLike = 0) -> tuple[Array, Array]:
        """The (N, 2) transmitters' and (K, 2) receivers' positions in a slot. T slots add a leading axis."""

    def mean_gains(self, slot: ArrayLike = 0) -> Array:
        """The linear power gains without fading: (K, N) for a slot, (T, K, N) for T slots."""
        transmitters, receivers = self.positions_m(slot)
        east, north = (receivers[..., :, None, axis] - transmitters[..., None, :, axis] for axis in (0, 1))
        squared = np.maximum(east**2 + north**2, self._nearest_m**2)
        return self._gain_at_one_metre * squared ** (-self._exponent / 2)

    def channel(self, subbands: int = 1) -> Channel:
        """Rayleigh fading on this layout: independent slots at rest, and at the speed's Doppler in motion.

        Args:
            subbands: their number, M. A channel of one band takes those of the network that uses it.
        """
        if self._doppler_hz:
            unit = np.ones_like(self._gain_at_one_metre)
            fading = Rayleigh(
                unit, doppler_hz=self._doppler_hz, slot_seconds=self._slot_seconds, subbands=subbands
            )
            return _Moving(self, fading)
        channel = Rayleigh(self.mean_gains(), subbands=subbands)
        channel.layout, channel.serving = self, self.serving
        return channel


class _MovingStream:
    def __init__(self, layout: Geometry, fading: Stream) -> None:
        self._layout, self._fading, self._slot = layout, fading, 0

    def read(self, slots: int) -> Array:
        gains = self._fading.read(slots)
        step = block_slots(gains.shape[1:])
        for start in range(0, slots, step):
            block = gains[start : start + step]
            means = self._layout.mean_gains(self._slot + np.arange(len(block)))
            block *= means if block.ndim == 3 else means[:, None]
            self._slot += len(block)
        return gains


class _Moving(Channel):
    synthetic = True
    stationary = False
    layout: Geometry

    def __init__(self, layout: Geometry, fading: Channel) -> None:
        self.links, self.layout, self._fading = layout.links, layout, fading
        self.serving = layout.serving

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return self._fading.sample_shape

    def on_subbands(self, subbands: int) -> Channel:
        fading = self._fading.on_subbands(subbands)
        return self if fading is self._fading else _Moving(self.layout, fading)

    def open(self, rng: np.random.Generator) -> Stream:
        return _MovingStream(self.layout, self._fading.open(rng))

    def __repr__(self) -> str:
        return f"<Moving layout with fading {self._fading!r}>"
