"""The cellular layout of Nasir and Guo, in which every user has a transmitter of its own at its site."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.channels.base import Channel, Stream
from ssca_gym.channels.fading import GaussMarkovStream, lag_one_correlation
from ssca_gym.channels.geometry import LIGHT_METRES_PER_SECOND, Geometry
from ssca_gym.channels.hexagonal import grid_sites, in_hexagon
from ssca_gym.curves import Shannon
from ssca_gym.network import Network
from ssca_gym.support.checks import number, whole_number
from ssca_gym.support.gains import Array, Indices, describe_shape

_SINR_CAP = 1000.0


class HexagonalLinks(Geometry):
    """K pairs on a hexagonal grid: each user is dropped in a random cell, and served from that cell's site.

    The links of one site share its gain to every user, fading included, and interfere with each other.
    Each user has a speed, which sets the Doppler shift of its fading; positions and shadowing stay fixed.
    The defaults are those of Nasir and Guo, "Deep actor-critic learning for distributed power control
    in wireless mobile networks" (Asilomar 2020).

    Args:
        cells: the number of sites.
        links: the number of pairs, K.
        seed: picks the drop: cells, positions, speeds and shadowing, but not the fading.
        site_distance_m: between neighbouring sites.
        min_distance_m: no user is nearer to its site.
        loss_at_1_km_db: the path loss is this plus 10·path_loss_exponent·log₁₀(km).
        path_loss_exponent: 2 in free space, 3 to 4 among buildings.
        shadowing_db: the standard deviation of log-normal shadowing, drawn once for each user and site.
        fading_power: the mean power of the Rayleigh fading. It is part of `mean_gains`.
        max_speed_m_per_s: speeds are uniform from 0 to this. With 0 the gains never change.
        carrier_hz: sets the Doppler shift of a speed.
        slot_seconds: the time from one slot to the next.

    Attributes:
        sites: (K,) each link's site.
        correlations: (K,) between a user's complex coefficients in two slots in a row.
    """

    def __init__(
        self,
        cells: int,
        links: int,
        *,
        seed: int = 0,
        site_distance_m: float = 800.0,
        min_distance_m: float = 35.0,
        loss_at_1_km_db: float = 128.1,
        path_loss_exponent: float = 3.76,
        shadowing_db: float = 10.0,
        fading_power: float = 4 / math.pi,
        max_speed_m_per_s: float = 2.5,
        carrier_hz: float = 2e9,
        slot_seconds: float = 0.02,
    ) -> None:
        cells, links = whole_number(cells, "cells", 1), whole_number(links, "links", 1)
        apart_m = number(site_distance_m, "site_distance_m", zero_allowed=False)
        if number(min_distance_m, "min_distance_m", zero_allowed=False) > apart_m / 2:
            raise ValueError(
                f"min_distance_m is {min_distance_m}, which leaves no room in a cell. "
                f"Keep it within half of site_distance_m, {apart_m / 2:g}."
            )
        rng = np.random.default_rng(whole_number(seed, "seed"))
        self.sites: Indices = rng.integers(cells, size=links)
        offsets_m = np.zeros((links, 2))
        while (near := np.linalg.norm(offsets_m, axis=1) < min_distance_m).any():
            offsets_m[near] = apart_m / math.sqrt(3) * in_hexagon(rng, near.sum())
        self._transmitters_m = apart_m * grid_sites(cells)[self.sites]
        self._users_m = self._transmitters_m + offsets_m
        exponent = number(path_loss_exponent, "path_loss_exponent")
        first_metre_db = number(loss_at_1_km_db, "loss_at_1_km_db") - 30 * exponent
        super().__init__(
            (links, cells),
            rng,
            nearest_m=min_distance_m,
            carrier_hz=carrier_hz,
            path_loss_exponent=exponent,
            shadowing_db=shadowing_db,
            speed_m_per_s=0.0,
            slot_seconds=slot_seconds,
            gain_at_one_metre=number(fading_power, "fading_power", zero_allowed=False)
            * 10 ** (-first_metre_db / 10),
        )
        self._gain_at_one_metre = self._gain_at_one_metre[:, self.sites]
        speeds = rng.uniform(0.0, number(max_speed_m_per_s, "max_speed_m_per_s"), links)
        shifts_hz = speeds * carrier_hz / LIGHT_METRES_PER_SECOND
        self.correlations = np.array([lag_one_correlation(shift, slot_seconds) for shift in shifts_hz])

    def positions_m(self, slot: ArrayLike = 0) -> tuple[Array, Array]:
        repeats = (*np.shape(slot), 1, 1)
        return np.tile(self._transmitters_m, repeats), np.tile(self._users_m, repeats)

    def channel(self, subbands: int = 1) -> Channel:
        """Rayleigh fading between each site and each user, at that user's Doppler shift.

        Args:
            subbands: their number, M. A channel of one band takes those of the network that uses it.
        """
        return _SiteFading(self, whole_number(subbands, "subbands", 1))

    def network(
        self, *, max_power_dbm: ArrayLike = 38.0, noise_dbm: ArrayLike = -114.0, **others: Any
    ) -> Network:
        """A `Network` of these links, whose powers are in milliwatts and whose SINR is capped at 30 dB.

        Each number is a scalar or (K,). `others` are further arguments of `Network`, such as `curve`.
        """
        given = {"links": self.links, "curve": Shannon(max_rate=math.log1p(_SINR_CAP)), **others}
        return Network.from_dbm(max_power_dbm, noise_dbm, **given)


class _SiteStream:
    def __init__(self, by_site: Stream, columns: Indices) -> None:
        self._by_site, self._columns = by_site, columns

    def read(self, slots: int) -> Array:
        return self._by_site.read(slots).take(self._columns, axis=-1)


class _SiteFading(Channel):
    synthetic = True
    layout: HexagonalLinks

    def __init__(self, layout: HexagonalLinks, subbands: int) -> None:
        self.links, self.layout, self._subbands = layout.links, layout, subbands

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return (self._subbands,) * (self._subbands > 1) + (self.links, self.links)

    def on_subbands(self, subbands: int) -> Channel:
        return self if subbands == self._subbands else _SiteFading(self.layout, subbands)

    def open(self, rng: np.random.Generator) -> Stream:
        _, firsts, columns = np.unique(self.layout.sites, return_index=True, return_inverse=True)
        means = np.broadcast_to(self.layout.mean_gains(), self.sample_shape)[..., firsts]
        return _SiteStream(GaussMarkovStream(means, 0.0, self.layout.correlations[:, None], rng), columns)

    def __repr__(self) -> str:
        return f"<Rayleigh fading shared by the links of a site: {describe_shape(self.sample_shape)}>"
