"""Cellular layouts: sites on a hexagonal grid, and users who attach to the strongest."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.channels.geometry import Geometry
from ssca_gym.network import Network
from ssca_gym.support.checks import number, one_each, whole_number
from ssca_gym.support.gains import Array, as_floats


def grid_sites(cells: int) -> Array:
    """The (cells, 2) points of a unit hexagonal grid that lie nearest to its centre, ring by ring."""
    steps = np.arange(-math.isqrt(cells) - 1, math.isqrt(cells) + 2)
    a, b = (each.ravel() for each in np.meshgrid(steps, steps))
    east, north = a + b / 2, b * math.sqrt(3) / 2
    order = np.lexsort((np.arctan2(north, east) % (2 * math.pi), a * a + a * b + b * b))
    return np.column_stack([east, north])[order[:cells]]


def in_hexagon(rng: np.random.Generator, count: int) -> Array:
    """(count, 2) uniform points in a hexagon whose corners are 1 from its centre: three rhombi."""
    angles = math.pi / 6 + 2 * math.pi / 3 * (rng.integers(3, size=(count, 1)) + np.arange(2))
    along = rng.random((count, 2))
    return np.column_stack([(along * np.cos(angles)).sum(axis=1), (along * np.sin(angles)).sum(axis=1)])


class HexagonalLayout(Geometry):
    """N sites on a hexagonal grid, each with users dropped uniformly in its hexagon.

    Path loss and shadowing are as in `Layout`. Each user attaches to the cell whose mean gain is strongest in
    slot 0, and stays there, so cells differ in their load and some may serve nobody. Antennas are
    omnidirectional, and the grid does not wrap around.

    Args:
        cells: N, any number; 7, 19 and 37 fill one, two and three rings.
        users_per_cell: how many are dropped in each hexagon.
        seed: picks the positions, headings and shadowing, but not the fading.
        site_distance_m: between neighbouring sites.
        min_distance_m: a shorter distance counts as this one, as under a mast.
        carrier_hz: sets the loss over the first metre, and the Doppler shift.
        path_loss_exponent: 2 in free space, 3 to 4 among buildings.
        shadowing_db: the standard deviation of log-normal shadowing, drawn once for each user and cell.
        speed_m_per_s: each user moves in a straight line, and bounces off a square around its hexagon.
        slot_seconds: the time from one slot to the next; it matters only when the users move.

    Attributes:
        cells: their number, N.
        links: K, the number of users.
        serving: each user's cell.
    """

    def __init__(
        self,
        cells: int,
        users_per_cell: int = 10,
        *,
        seed: int = 0,
        site_distance_m: float = 500.0,
        min_distance_m: float = 35.0,
        carrier_hz: float = 2e9,
        path_loss_exponent: float = 3.5,
        shadowing_db: float = 8.0,
        speed_m_per_s: float = 0.0,
        slot_seconds: float = 0.005,
    ) -> None:
        self.cells = whole_number(cells, "cells", 1)
        self._radius_m = number(site_distance_m, "site_distance_m", zero_allowed=False) / math.sqrt(3)
        self._sites_m = site_distance_m * grid_sites(self.cells)
        self._home_m = np.repeat(self._sites_m, whole_number(users_per_cell, "users_per_cell", 1), axis=0)
        rng = np.random.default_rng(whole_number(seed, "seed"))
        self._start_m = self._radius_m * (1.0 + in_hexagon(rng, len(self._home_m)))
        super().__init__(
            (len(self._home_m), self.cells),
            rng,
            nearest_m=number(min_distance_m, "min_distance_m", zero_allowed=False),
            carrier_hz=carrier_hz,
            path_loss_exponent=path_loss_exponent,
            shadowing_db=shadowing_db,
            speed_m_per_s=speed_m_per_s,
            slot_seconds=slot_seconds,
        )
        self.serving = tuple(self.mean_gains().argmax(axis=1).tolist())

    def positions_m(self, slot: ArrayLike = 0) -> tuple[Array, Array]:
        users = self._home_m - self._radius_m + self._walk(self._start_m, 2 * self._radius_m, slot)
        return np.tile(self._sites_m, (*users.shape[:-2], 1, 1)), users

    def network(
        self, *, max_power_dbm: ArrayLike = 46.0, noise_dbm: ArrayLike = -100.0, **others: Any
    ) -> Network:
        """A `Network` of these cells and users, whose powers are in milliwatts.

        Args:
            max_power_dbm: each cell's limit over all subbands; one number, or (N,). On an uplink it
                is each user's, such as 23.
            noise_dbm: on one subband; one number, or (K,).
            **others: further arguments of `Network`, such as `subbands` and `objective`.
        """
        if others.get("direction") == "uplink":
            given = {"serving": self.serving, "cell_names": range(self.cells), **others}
            return Network.from_dbm(max_power_dbm, noise_dbm, **given)
        limits = one_each(as_floats(max_power_dbm, "max_power_dbm"), self.cells, "max_power_dbm", "cell")
        return Network.from_dbm(limits, noise_dbm, **{"serving": self.serving, **others})
