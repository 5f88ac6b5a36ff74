"""The guard, on plants whose true means are known."""

from pathlib import Path

import numpy as np
import pytest

from ssca_agents import Guard, load
from ssca_gym import Network

PAIRS = Network([10, 10], 1, objective="proportional_fair")
FALLBACK, GOOD, BAD = np.array([[10.0, 10.0], [10.0, 5.0], [2.0, 10.0]])


def plant(means, seed=0, noise=0.1, load=lambda window: 1.0):
    """`means(power, window)` under multiplicative noise and a load that all users share."""
    rng = np.random.default_rng(seed)

    def measure(power, window):
        rates = np.asarray(means(power, window), float)
        return rates * load(window) * rng.gamma(noise**-2, noise**2, rates.shape)

    return measure


def usual(power, window):
    return [1.2, 1.2] if power[1] < 9 else [0.7, 1.0] if power[0] < 9 else [1.0, 1.0]


def run(guard, measure, windows, proposals):
    """The powers sent in each window, and those in use after it."""
    sent, used = [], []
    for window in range(guard.window + 1, guard.window + 1 + windows):
        sent.append(guard.probe(*(proposals(window) if callable(proposals) else proposals)))
        guard.observe(measure(sent[-1], window))
        used.append(guard.act())
    return np.array(sent), np.array(used)


def share(powers, power):
    return (powers == power).all(axis=1).mean()


def test_it_adopts_the_better_and_rests_the_worse():
    guard = Guard(PAIRS, FALLBACK)
    sent, used = run(guard, plant(usual), 600, [BAD, GOOD])
    assert guard.adopted == 1 and share(used[60:], GOOD) == 1 and share(used, BAD) == 0
    assert 0 < share(sent[300:], BAD) < 0.03 and 0 < share(sent[300:], FALLBACK) < 0.15
    for trial, true in zip([*guard.trials, guard.gain], [0.7**0.5, 1.2, 1.2], strict=True):
        assert trial.low < trial.gain < trial.high and abs(trial.gain - true) < trial.high - trial.low < 0.2


def test_its_intervals_cover_the_true_gain():
    covered = 0
    for seed in range(100):
        guard = Guard(PAIRS, FALLBACK, seed=seed)
        run(guard, plant(lambda power, _: [1.0, 1.0 + 0.02 * (power[1] < 9)], seed, noise=0.5), 40, [GOOD])
        covered += guard.trials[0].low < 1.02**0.5 < guard.trials[0].high
    assert 88 <= covered < 100


@pytest.mark.parametrize("objective", ["proportional_fair", "max_min"])
def test_a_changing_load_does_not_pass_for_a_gain(objective):
    """The proposal is 1% worse. A fixed order would be fooled by both of these loads."""
    fooled = 0
    for seed in range(20):
        load = (lambda window: 1.0 + window % 2) if seed % 2 else (lambda window: 1.02**window)
        measure = plant(lambda power, _: [1 - 0.01 * (power[1] < 9)] * 2, seed, load=load)
        guard = Guard(PAIRS.replace(objective=objective), FALLBACK, seed=seed)
        fooled += share(run(guard, measure, 200, [GOOD])[1], FALLBACK) < 1
    assert fooled <= 1


def test_powers_that_turn_harmful_are_soon_dropped_and_later_taken_back():
    def means(power, window):
        return [0.7, 0.7] if 600 <= window < 1200 and power[1] < 9 else usual(power, window)

    used = run(Guard(PAIRS, FALLBACK), plant(means), 1500, [GOOD])[1]
    assert share(used[100:600], GOOD) == share(used[660:1200], FALLBACK) == share(used[1350:], GOOD) == 1


def test_a_proposal_that_moves_is_judged_as_it_is_now():
    def proposals(window):
        return [BAD + np.array([window / 1000, 0]) if window < 300 or window > 600 else GOOD - window / 1000]

    guard = Guard(PAIRS, FALLBACK)
    used = run(guard, plant(usual), 800, proposals)[1]
    assert share(used[:300], FALLBACK) == 1 and np.all(used[420:, 1] < 9) and np.all(used[:, 0] > 9)


@pytest.mark.parametrize(
    ("fallback_rate", "rate", "adopted"),
    [(1.3, 0.9, False), (1.3, 1.0, True), (0.7, 0.8, True), (0.8, 0.7, False)],
)
def test_no_requirement_may_get_worse(fallback_rate, rate, adopted):
    guard = Guard(Network([10, 10], 1, min_rate=[0, 1]), FALLBACK)
    used = run(guard, plant(lambda power, _: [3, rate] if power[1] < 9 else [1, fallback_rate]), 500, [GOOD])[
        1
    ]
    assert share(used[400:], GOOD) == 1 if adopted else share(used, GOOD) == 0


def test_a_cost_is_lowered():
    guard = Guard(Network([10, 10], 1, min_rate=0.5, objective="min_power"), FALLBACK)
    run(guard, plant(usual), 60, [GOOD])
    assert guard.adopted == 0 and guard.trials[0].gain == pytest.approx(1.25)


def test_an_outage_limit_is_seen_in_the_rates():
    network, rng = (
        Network([10, 10], 1, requirements=[{"kind": "outage", "sinr_db": 0, "probability": 0.1}]),
        np.random.default_rng(0),
    )

    def measure(power, window):
        return np.log1p([30.0, rng.choice([0.5, 30.0])] if power[1] < 9 else [2.0, 2.0])

    assert share(run(Guard(network, FALLBACK), measure, 300, [GOOD])[1], GOOD) == 0
    assert share(run(Guard(network.replace(requirements=[]), FALLBACK), measure, 300, [GOOD])[1], GOOD) > 0.8


def test_a_user_who_falls_silent_under_a_proposal_blocks_it_and_an_idle_one_does_not():
    def silenced(power, window):
        return [2, np.nan] if power[1] < 9 else [1, 1]

    assert share(run(Guard(PAIRS, FALLBACK), plant(silenced), 200, [GOOD])[1], GOOD) == 0
    idle = plant(lambda power, window: [usual(power, window)[0], np.nan])
    assert share(run(Guard(PAIRS, FALLBACK), idle, 200, [GOOD])[1][100:], GOOD) == 1


def test_with_reports_users_come_and_go():
    network, rng = (
        Network([10, 10], 1, serving="strongest", objective="proportional_fair"),
        np.random.default_rng(0),
    )

    def measure(power, window):
        rates = rng.lognormal(0, 0.5, rng.poisson(8))
        if power[0] < 9:  # twice the mean rate, but a tenth get nothing
            return 2 * rates * (rng.random(rates.size) > 0.1)
        return rates * (1.3 if power[1] < 9 else 1.0)

    guard = Guard(network, FALLBACK)
    used = run(guard, measure, 400, [BAD, GOOD])[1]
    assert (
        guard.adopted == 1 and share(used, BAD) == 0 and guard.trials[1].gain == pytest.approx(1.3, rel=0.15)
    )


def test_late_and_lost_windows():
    guard, measure, waiting = Guard(PAIRS, FALLBACK), plant(usual), []
    for window in range(300):
        rates = measure(guard.probe(BAD, GOOD), window)
        waiting.append(rates if window % 7 else None)
        if len(waiting) > 5:
            guard.observe(waiting.pop(0))
    assert guard.adopted == 1


def test_powers_outside_the_limits_are_refused():
    guard = Guard(PAIRS.replace(requirements=[{"kind": "budget", "limit": 15}]), GOOD)
    for proposal, cause in (
        ([11, 1], "max_power"),
        ([10, 10], "budget"),
        ([1, np.nan], "proposal 1"),
        ([1] * 3, "shape"),
    ):
        with pytest.raises(ValueError, match=cause):
            guard.probe(GOOD, proposal)
    assert guard.window == -1
    guard.reconfigure(max_power=4)
    np.testing.assert_array_equal([guard.act(), guard.probe()], [[4, 4]] * 2)


def test_the_fallback_returns_when_a_lowered_limit_does(tmp_path):
    guard = Guard(PAIRS, GOOD)
    guard.reconfigure(max_power=4)
    guard.save(tmp_path / "guard")
    for twin in (guard, Guard.load(tmp_path / "guard")):
        np.testing.assert_array_equal([twin.act(), twin.probe()], [[4, 4]] * 2)
        twin.reconfigure(max_power=20)
        np.testing.assert_array_equal([twin.act(), twin.probe()], [GOOD] * 2)


@pytest.mark.parametrize("windows", [7, 200])
def test_a_checkpoint_goes_on_bit_for_bit(tmp_path, windows):
    guard = Guard(PAIRS, FALLBACK, seed=5)
    run(guard, plant(usual), windows, [BAD, GOOD])
    guard.probe(BAD, GOOD)
    guard.save(tmp_path / "guard")
    twins, sent = [guard, Guard.load(tmp_path / "guard")], []
    for twin in twins:
        twin.observe([1.0, 1.1])
        sent.append(run(twin, plant(usual, 1), 100, [BAD, GOOD])[0])
    np.testing.assert_array_equal(*sent)
    assert twins[0].trials == twins[1].trials
    with pytest.raises(ValueError, match=r"Guard\.load"):
        load(tmp_path / "guard")


def test_a_stored_checkpoint_opens():
    guard = Guard.load(Path(__file__).parents[1] / "data" / "checkpoint_v3_guard.npz")
    assert (guard.samples_seen, guard.adopted, guard.act().tolist()) == (100, 1, GOOD.tolist())
    assert guard.trials[1].gain == pytest.approx(1.2, abs=0.1)
    guard.observe([1.0, 1.0])
