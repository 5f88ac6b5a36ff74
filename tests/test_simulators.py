"""The outside simulators as the examples set them up, on cases with known answers. Skipped without them."""

import importlib
from pathlib import Path

import numpy as np
import pytest

TOP_MCS_NATS = np.log(2) * 6 * 948 / 1024  # TS 38.214, Table 5.1.3.1-1


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts/examples")
    return importlib.import_module


@pytest.fixture
def sionna(example):
    """Its plants, and drops in which nothing fades: cell c serves users 4c to 4c + 3."""
    pytest.importorskip("sionna")
    system, serving = example("sionna_system"), np.arange(84) // 4

    def drop(snrs):
        gains = np.tile(system.NOISE_MW * np.float32(snrs), (200, 12, 1, 1))
        return example("sionna_drops").Drop(gains, gains, serving)

    return system, drop, np.eye(21)[serving]


def test_sionna_shares_a_clear_cell_evenly_at_the_top_rate(sionna):
    system, drop, own = sionna
    rates = system.Downlink([drop(1e4 * own)]).settled(np.full((1, 21), 12.0))
    np.testing.assert_allclose(rates, TOP_MCS_NATS / 4, rtol=0.06)


def test_sionna_meets_the_interference_of_each_direction(sionna):
    system, drop, own = sionna
    gains = drop(40 * own + 3 * np.roll(own, 1, axis=1))  # each user also hears the next cell
    down, up = system.Downlink([gains]), system.Uplink([gains])
    rates = down.settled(np.full((1, 21), 12.0))
    np.testing.assert_allclose(down.gain / down.disturbance, 10, rtol=1e-5)
    # The outer loop raises the MCS until one block in ten is lost.
    assert 4 * rates.mean() == pytest.approx(0.9 * system.rate_table().value(np.array(10.0)), rel=0.05)
    loud = np.where(np.arange(21) == 5, 2.0, 1.0)
    down(12 * loud[None], 1)
    up((own @ loud)[None], 1)
    for plant, victim in ((down, 4), (up, 6)):
        expected = own @ np.where(np.arange(21) == victim, 7, 4)
        np.testing.assert_allclose(plant.disturbance[0, 0] / system.NOISE_MW, expected, rtol=1e-5)


def test_ns3_gives_a_lone_user_the_top_rate_and_the_rsrp_of_its_path_loss(example):
    pytest.importorskip("ns")
    ns3 = example("ns3_lte")
    lte = ns3.Lte(ns3.SITES[:1] + 50)
    # TS 36.213, Table 7.1.7.2.1-1: the largest block on 24 resource blocks, which go in pairs.
    assert lte(np.array([1e4, 1.0, 1.0]), 2) == pytest.approx([17.568])
    loss_db = 128.1 + 37.6 * np.log10(np.hypot(50, 28.5) / 1000)
    assert lte.reference_dbm()[0] == pytest.approx(40 - 10 * np.log10(300))
    assert lte.reports()[0]["A"] == round(lte.reference_dbm()[0] - loss_db)
