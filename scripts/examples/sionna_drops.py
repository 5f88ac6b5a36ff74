"""Drops of 84 users in 21 cells, on Sionna's TR 38.901 channel (pip install sionna-no-rt==2.2.0)."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.signal import resample_poly
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, tr38901
from sionna.sys import gen_hexgrid_topology

from ssca_gym.support.gains import Array, Indices

CELLS, USERS = 21, 84
BLOCKS, BLOCK_HZ = 12, 1.44e6  # what the scheduler hands out: groups of four resource blocks at 30 kHz
CARRIER_HZ, SPEED_M_S = 3.5e9, 3 / 3.6
# Drawing is slow, so the channel is drawn just above twice its Doppler shift, and interpolated.
DRAWN_HZ, SLOTS_PER_DRAW, DRAWS, EDGE = 25.0, 8, 130, 5


class Drop(NamedTuple):
    """Power gains of (slots, BLOCKS, USERS, CELLS), with a slot every 5 ms."""

    known: Array  # to learn and to try powers on
    fresh: Array  # the later slots, to judge them on
    serving: Indices  # each user's strongest cell


def _antenna(pattern: str) -> Any:
    return tr38901.Antenna("single", "V", pattern, CARRIER_HZ)


def draw(seed: int, samples: int, rate_hz: float) -> np.ndarray:
    """(samples, BLOCKS, USERS, CELLS) complex gains. Even seeds are urban micro cells, and odd ones macro."""
    config.seed = seed
    scenario, model = ("uma", tr38901.UMa) if seed % 2 else ("umi", tr38901.UMi)
    channel = model(CARRIER_HZ, "low", _antenna("omni"), _antenna("38.901"), "downlink")
    speeds = {"min_ut_velocity": SPEED_M_S, "max_ut_velocity": SPEED_M_S}
    channel.set_topology(*gen_hexgrid_topology(1, 1, USERS // CELLS, scenario, **speeds))
    response = cir_to_ofdm_channel(BLOCK_HZ * torch.arange(BLOCKS), *channel(samples, rate_hz))
    return response[0, :, 0, :, 0].permute(2, 3, 0, 1).numpy()  # from [user, cell, time, frequency]


def interpolate(drawn: np.ndarray) -> np.ndarray:
    weights = resample_poly(np.eye(len(drawn), dtype=np.float32), SLOTS_PER_DRAW, 1)
    return np.tensordot(weights[EDGE * SLOTS_PER_DRAW : -EDGE * SLOTS_PER_DRAW], drawn, 1)


def load_drop(seed: int, folder: Path = Path("results/sionna")) -> Drop:
    """A drop, which is drawn once and then kept in `folder`."""
    path = folder / f"drop-{seed}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(path, draw(seed, DRAWS, DRAWN_HZ))
    known, fresh = np.split(np.abs(interpolate(np.load(path))) ** 2, 2)
    return Drop(known, fresh, known.mean(axis=(0, 1)).argmax(axis=1))
