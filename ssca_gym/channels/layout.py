"""Random device-to-device layouts: positions in metres, path loss, shadowing and mobility."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.channels.geometry import Geometry, directions
from ssca_gym.network import Constraints, Network
from ssca_gym.support.checks import number, whole_number
from ssca_gym.support.gains import Array

_METRES_PER_LINK = 120.0


class Layout(Geometry):
    """K pairs dropped at random in a square; the same arguments always give the same layout.

    The loss over d metres is that of free space over the first metre, plus
    10·path_loss_exponent·log₁₀(d) dB, plus shadowing. Distances below 1 m count as 1 m.

    Args:
        links: the number of pairs, K.
        seed: picks the positions, headings and shadowing, but not the fading.
        side_m: the side of the square that holds the transmitters; by default 120·√K, a constant density.
        min_distance_m: a receiver's distance from its own transmitter is uniform from this ...
        max_distance_m: ... to this.
        carrier_hz: sets the loss over the first metre, and the Doppler shift.
        path_loss_exponent: 2 in free space, 3 to 4 among buildings.
        shadowing_db: the standard deviation of log-normal shadowing, drawn once for each entry.
        speed_m_per_s: each pair moves as one, in a straight line, and bounces off the square's sides.
        slot_seconds: the time from one slot to the next; it matters only when the pairs move.
    """

    def __init__(
        self,
        links: int,
        *,
        seed: int = 0,
        side_m: float | None = None,
        min_distance_m: float = 10.0,
        max_distance_m: float = 40.0,
        carrier_hz: float = 2.4e9,
        path_loss_exponent: float = 3.5,
        shadowing_db: float = 4.0,
        speed_m_per_s: float = 0.0,
        slot_seconds: float = 0.005,
    ) -> None:
        links = whole_number(links, "links", 1)
        side_m = _METRES_PER_LINK * math.sqrt(links) if side_m is None else side_m
        self._side_m = number(side_m, "side_m", zero_allowed=False)
        if number(min_distance_m, "min_distance_m") > number(max_distance_m, "max_distance_m"):
            raise ValueError(
                f"min_distance_m is {min_distance_m}, above max_distance_m, {max_distance_m}. Set both."
            )
        rng = np.random.default_rng(whole_number(seed, "seed"))
        self._start_m = rng.uniform(0.0, self._side_m, (links, 2))
        self._offset_m = rng.uniform(min_distance_m, max_distance_m, (links, 1)) * directions(rng, links)
        super().__init__(
            (links, links),
            rng,
            nearest_m=1.0,
            carrier_hz=carrier_hz,
            path_loss_exponent=path_loss_exponent,
            shadowing_db=shadowing_db,
            speed_m_per_s=speed_m_per_s,
            slot_seconds=slot_seconds,
        )

    def positions_m(self, slot: ArrayLike = 0) -> tuple[Array, Array]:
        transmitters = self._walk(self._start_m, self._side_m, slot)
        return transmitters, transmitters + self._offset_m

    def network(
        self,
        *,
        max_power_dbm: ArrayLike = 20.0,
        noise_dbm: ArrayLike = -100.0,
        min_rate: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        constraints: Constraints = "coupled",
        **others: Any,
    ) -> Network:
        """A `Network` of these links, whose powers are in milliwatts.

        Each number is a scalar or (K,). `others` are further arguments of `Network`, such as `objective`.
        """
        return Network.from_dbm(
            max_power_dbm,
            noise_dbm,
            min_rate=min_rate,
            weights=weights,
            constraints=constraints,
            links=self.links,
            **others,
        )
