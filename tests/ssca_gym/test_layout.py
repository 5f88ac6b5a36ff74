import numpy as np
import pytest
from scipy import special, stats

from ssca_gym import HexagonalLayout, HexagonalLinks, Layout, Rayleigh, load_scenario


def loss_beyond_the_model_db(layout, slot=0):
    transmitters, receivers = layout.positions_m(slot)
    metres = np.maximum(np.linalg.norm(receivers[:, None] - transmitters, axis=-1), 1.0)
    # Free space loses 40.05 dB over the first metre at 2.4 GHz.
    return -10 * np.log10(layout.mean_gains(slot)) - (40.05 + 35 * np.log10(metres))


@pytest.mark.parametrize("slot", [0, 12_345])
def test_path_loss_follows_the_distance_from_transmitter_to_receiver(slot):
    layout = Layout(7, shadowing_db=0.0, speed_m_per_s=3.0)
    assert loss_beyond_the_model_db(layout, slot) == pytest.approx(np.zeros((7, 7)), abs=0.01)


def test_shadowing_is_log_normal():
    excess = loss_beyond_the_model_db(Layout(60, shadowing_db=6.0))
    assert stats.kstest(excess.ravel(), stats.norm(0, 6).cdf).pvalue > 0.01


def test_pairs_are_dropped_uniformly():
    transmitters, receivers = Layout(500, side_m=300.0, min_distance_m=5.0, max_distance_m=25.0).positions_m()
    assert stats.kstest(transmitters.ravel(), stats.uniform(0, 300).cdf).pvalue > 0.01
    distances = np.linalg.norm(receivers - transmitters, axis=1)
    assert stats.kstest(distances, stats.uniform(5, 20).cdf).pvalue > 0.01


def test_the_seed_fixes_the_layout():
    assert np.array_equal(Layout(4, seed=1).mean_gains(), Layout(4, seed=1).channel().mean_gains)
    assert not np.array_equal(Layout(4, seed=1).mean_gains(), Layout(4, seed=2).mean_gains())
    assert isinstance(Layout(1).channel(), Rayleigh)


def test_pairs_keep_their_speed_and_stay_in_the_square():
    transmitters, _ = Layout(3, side_m=50.0, speed_m_per_s=10.0, slot_seconds=0.01).positions_m(range(5000))
    steps = np.linalg.norm(np.diff(transmitters, axis=0), axis=-1)
    assert np.quantile(steps, [0.01, 1.0]) == pytest.approx(0.1)
    assert 0 <= transmitters.min() < 0.1
    assert 49.9 < transmitters.max() <= 50


def test_a_moving_channel_fades_at_its_doppler_around_the_path_gains():
    layout = Layout(4, speed_m_per_s=5.0, slot_seconds=0.004)
    fading = layout.channel().sample(40_000, seed=0) / layout.mean_gains(range(40_000))
    clarke = special.j0(2 * np.pi * (5.0 * 2.4e9 / 2.998e8) * 0.004)
    assert fading.mean() == pytest.approx(1.0, abs=0.01)
    assert np.corrcoef(fading[1:].ravel(), fading[:-1].ravel())[0, 1] == pytest.approx(clarke**2, abs=0.01)


def test_the_network_is_in_milliwatts():
    network = Layout(2).network(max_power_dbm=[20, 0], noise_dbm=-90)
    assert [*network.max_power, network.noise[0]] == pytest.approx([100, 1, 1e-9], rel=1e-12)


@pytest.mark.parametrize(
    "options", [{"min_distance_m": 50}, {"side_m": 0}, {"speed_m_per_s": "1"}, {"seed": -1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Layout(3, **options)


@pytest.mark.parametrize(("cells", "reach"), [(1, 0), (7, 1), (19, 2), (57, 4)])
def test_sites_fill_a_hexagonal_grid_from_its_centre(cells, reach):
    sites, _ = HexagonalLayout(cells, 1, site_distance_m=200).positions_m()
    apart = np.linalg.norm(sites[:, None] - sites, axis=-1)
    assert apart[0].max() == pytest.approx(200 * reach)
    assert np.sum(np.isclose(apart[0], 200)) == min(6, cells - 1)
    assert (apart + 200 * np.eye(cells)).min() == pytest.approx(200)


def test_users_are_uniform_in_their_hexagons():
    layout = HexagonalLayout(7, 1000, shadowing_db=0.0)
    sites, users = layout.positions_m()
    assert layout.serving == tuple(np.repeat(range(7), 1000))
    squared = np.sum((users - sites[list(layout.serving)]) ** 2, axis=1)
    assert squared.mean() == pytest.approx(5 / 36 * 500**2, rel=0.02)  # a hexagon's second moment


def test_users_attach_to_the_strongest_cell_and_keep_it_as_they_move():
    layout = HexagonalLayout(7, 3, speed_m_per_s=30.0, carrier_hz=2.4e9, shadowing_db=0.0, min_distance_m=1.0)
    assert loss_beyond_the_model_db(layout, 777) == pytest.approx(np.zeros((21, 7)), abs=0.01)
    sites, users = layout.positions_m(np.arange(0, 20_000, 10))
    assert np.median(np.linalg.norm(np.diff(users, axis=0), axis=-1)) == pytest.approx(1.5)
    assert np.abs(users - sites[:, list(layout.serving)]).max() <= 500 / np.sqrt(3) + 1e-9
    samples = layout.channel().fit(layout.network(subbands=2)).sample(2000, 0)
    fading = samples / layout.mean_gains(np.arange(2000))[:, None]
    assert fading.mean(axis=0) == pytest.approx(np.ones((2, 21, 7)), abs=0.15)
    shadowed = HexagonalLayout(7, 3)
    assert (
        shadowed.network().serving.tolist()
        == shadowed.mean_gains().argmax(axis=1).tolist()
        != [*layout.serving]
    )


def test_links_are_dropped_in_random_cells_with_the_macro_cell_loss():
    layout = HexagonalLinks(7, 700, shadowing_db=0.0, min_distance_m=150.0)
    transmitters, users = layout.positions_m()
    km = np.linalg.norm(users[:, None] - transmitters, axis=-1) / 1000
    assert layout.mean_gains() == pytest.approx(4 / np.pi * 10**-12.81 * km**-3.76, rel=1e-9, abs=0)
    assert 0.15 <= km.diagonal().min() < 0.155
    assert np.array_equal(km.diagonal(), km.min(axis=1))
    assert stats.chisquare(np.bincount(layout.sites)).pvalue > 0.01
    with pytest.raises(ValueError, match="no room"):
        HexagonalLinks(7, 3, min_distance_m=500)


def test_the_links_of_a_site_share_its_fading_at_each_users_doppler():
    layout = HexagonalLinks(3, 8, seed=2)
    gains = layout.channel().sample(60_000, seed=0)
    alike = (gains[:9, :, :, None] == gains[:9, :, None, :]).all(axis=(0, 1))
    assert np.array_equal(alike, layout.sites[:, None] == layout.sites)
    fading = gains / layout.mean_gains()
    assert np.median(fading.mean(axis=0)) == pytest.approx(1.0, abs=0.02)
    measured = [np.corrcoef(fading[1:, k].ravel(), fading[:-1, k].ravel())[0, 1] for k in range(8)]
    assert measured == pytest.approx(layout.correlations**2, abs=0.02)
    slowest_to_fastest = special.j0(2 * np.pi * np.linspace(0, 2.5, 5) * 2e9 / 2.998e8 * 0.02)
    many = HexagonalLinks(1, 1000).correlations
    assert np.quantile(many, [1, 0.75, 0.5, 0.25, 0]) == pytest.approx(slowest_to_fastest, abs=0.04)
    assert layout.channel().fit(layout.network(subbands=2)).sample(3, 0).shape == (3, 2, 8, 8)


@pytest.mark.parametrize(("cells", "links"), [(10, 20), (20, 40), (20, 100)])
def test_the_scenarios_of_nasir_and_guo_are_the_layouts_defaults(cells, links):
    scenario, layout = load_scenario(f"nasir-guo-{links}"), HexagonalLinks(cells, links)
    assert scenario.network == layout.network()
    assert np.array_equal(scenario.channel.sample(2, 0), layout.channel().sample(2, 0))
