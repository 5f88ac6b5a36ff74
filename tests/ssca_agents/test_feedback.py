"""FeedbackSSCA, on plants that it knows nothing of."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssca_agents import SSCA, FeedbackSSCA, load
from ssca_agents.baselines import Oracle
from ssca_gym import Network, Rayleigh, load_scenario

TIERED = load_scenario("tiered")
PAIRS, MEAN_GAINS = Network([10, 10], 1, min_rate=[0, 1.2]), [[1.0, 0.3], [0.4, 0.5]]


def run(agent, network, samples, *, late=25, seen=lambda rates: rates):
    """Each window's rates come up to `late` windows after its probe."""
    for first in range(0, len(samples), late):
        gains = samples[first : first + late]
        powers = np.array([agent.probe() for _ in gains])
        for rates in seen(network.problem.measure(gains, powers)[:, : network.links]):
            agent.observe(rates)
    return agent


def judged(network, channel, power, best):
    """The loss as a share of the best objective, and the worst miss."""
    problem, unseen = network.problem, channel.sample(40_000, 77)
    ours, theirs = (
        problem.measure(unseen, each).mean(axis=0) if exact is None else exact
        for each in (power, best)
        for exact in [channel.ergodic_means(network, each)]
    )
    loss = 1 - problem.displayed(ours) / problem.displayed(theirs)
    return loss if network.objective.maximise else -loss, problem.excess(ours).max()


@pytest.mark.parametrize(
    ("name", "slots", "short"),
    [("tiered", 10_000, 0.015), ("uneven", 10_000, 0.015), ("d2d-10", 30_000, 0.025)],
)
def test_it_comes_near_the_oracle(name, slots, short):
    scenario = load_scenario(name)
    network, channel = scenario.network, scenario.channel
    best = Oracle(network, channel, starts=1).act()
    agents = [run(FeedbackSSCA(network, seed=s), network, channel.sample(slots, s), late=8) for s in range(9)]
    loss, miss = np.median([judged(network, channel, agent.act(), best) for agent in agents], axis=0)
    assert loss < 0.005 and miss < short
    for agent in agents:
        true = channel.ergodic_rates(network, agent.act())
        assert agent.status != "infeasible" and np.all(np.abs(agent.rates - true) < 4 * agent.rate_errors)


@pytest.mark.parametrize(
    "changes",
    [
        {"objective": "proportional_fair", "min_rate": 0},
        {"objective": "max_min", "min_rate": 0},
        {"objective": "min_power", "min_rate": 0.5},
        {"objective": {"kind": "energy_efficiency", "circuit_power": 2}, "min_rate": 0.3},
        {"requirements": [{"kind": "budget", "limit": 6}], "min_rate": 0.6},
        {"requirements": [{"kind": "mean_power", "limit": 4}], "min_rate": 0.6},
        {"curve": "cqi", "min_rate": [0, 0.6]},
    ],
    ids=lambda changes: str(next(iter(changes.values())))[:30],
)
def test_every_goal_that_rates_show(changes):
    plant, channel = PAIRS.replace(**changes), Rayleigh(MEAN_GAINS)
    agent = run(FeedbackSSCA(plant.replace(curve=None, noise=1e-9)), plant, channel.sample(10_000, 1))
    loss, miss = judged(plant, channel, agent.act(), SSCA(plant).learn(channel.sample(50_000, 2)).act())
    assert loss < 0.03 and miss < 0.025 and agent.status == "feasible"


def test_cells_on_subbands_find_a_reuse_pattern():
    network = Network([10, 10], 0.01, serving=[0, 0, 1, 1], subbands=2, objective="proportional_fair")
    channel = Rayleigh(np.tile([[1, 0.8], [0.7, 0.6], [0.8, 1], [0.5, 0.7]], (2, 1, 1)))
    agent = run(FeedbackSSCA(network), network, channel.sample(10_000, 0))
    best = SSCA(network).learn(channel.sample(20_000, 1)).act()
    assert judged(network, channel, np.full((2, 2), 5.0), best)[0] > 0.3
    assert judged(network, channel, agent.act(), best)[0] < 0.02


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair", "max_min", "min_power"])
@pytest.mark.parametrize("unit", [1e-3, 1e7])
def test_the_unit_of_rates_does_not_matter(unit, objective):
    network, samples = (
        PAIRS.replace(objective=objective, min_rate=[0.2, 0.9]),
        Rayleigh(MEAN_GAINS).sample(4000, 0),
    )
    scaled = FeedbackSSCA(network.replace(min_rate=unit * network.min_rate))
    run(scaled, network, samples, seen=lambda rates: unit * rates)
    plain = run(FeedbackSSCA(network), network, samples)
    np.testing.assert_allclose(scaled.act(), plain.act(), rtol=0.03)
    assert scaled.status == plain.status == "feasible"


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 999), st.integers(1, 3), st.floats(0.1, 12), st.booleans())
def test_probes_keep_every_limit_and_their_bound(seed, subbands, probe_db, budget):
    rng = np.random.default_rng(seed)
    limits = 10 ** rng.uniform(-3, 3, 3)
    total = limits.sum() / 3 if budget else np.inf
    network = Network(
        limits, 1, subbands=subbands, requirements=[{"kind": "budget", "limit": total}] * budget
    )
    agent = FeedbackSSCA(network, seed=seed, probe_db=probe_db)
    for window in range(150):
        if window == 80:
            agent.reconfigure(max_power=(limits := limits * rng.uniform(0.1, 2, 3)))
        best, power = agent.act(), agent.probe()
        assert np.all(power.reshape(subbands, 3).sum(axis=0) <= limits) and power.sum() <= total
        assert np.abs(10 * np.log10(power / best)).max() <= probe_db + 1e-9
        agent.observe(rng.exponential(size=3))


def test_the_first_guess_is_where_it_starts():
    agent = FeedbackSSCA(PAIRS, initial_power=[2, 0])
    np.testing.assert_allclose([agent.act(), agent.probe()], [[2, 0.1]] * 2)


def test_missing_measurements_are_ordinary():
    network, channel, rng = TIERED.network, TIERED.channel, np.random.default_rng(0)
    heard = np.array([1, 0.8, 0.5, 0.3, 0.3])

    def sparse(rates):
        return np.where(rng.random(rates.shape) < heard, rates, np.nan)

    agent = run(FeedbackSSCA(network), network, channel.sample(20_000, 0), seen=sparse)
    true = channel.ergodic_rates(network, agent.act())
    assert true.sum() > 0.98 * 5.429 and (network.min_rate - true).max() < 0.04
    assert np.all(np.abs(agent.rates - true) < 4 * agent.rate_errors)


def test_no_verdict_on_a_user_who_is_never_measured():
    agent = run(
        FeedbackSSCA(PAIRS), PAIRS, Rayleigh(MEAN_GAINS).sample(3000, 0), seen=lambda r: r * [1, np.nan]
    )
    assert agent.status == "undecided" and np.isinf(agent.rate_errors[1])
    assert agent.act()[1] > 5, "its transmitter shows only harm, and must not be switched off for that"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("min_rate", [0, 0.5])
def test_rates_that_are_one_window_off_show_in_the_status(min_rate, seed):
    network, last = TIERED.network.replace(min_rate=min_rate), None
    agent = FeedbackSSCA(network, seed=seed)
    for gains in TIERED.channel.sample(2000, seed):
        power = agent.probe()
        agent.observe(last)
        last = network.rates(gains, power)
    assert agent.status == "undecided" and "wrong window" in agent.status.advice


def test_an_impossible_requirement_is_called_so():
    network = PAIRS.replace(min_rate=[1.5, 1.5])
    agent = run(FeedbackSSCA(network), network, Rayleigh(MEAN_GAINS).sample(8000, 0))
    assert agent.status == "infeasible" and agent.slack.sum() > 0.5


def test_a_memory_follows_a_change_and_without_one_the_status_tells():
    after = Rayleigh([[3.0, 0.1], [0.8, 0.5]])
    samples = np.concatenate([Rayleigh(MEAN_GAINS).sample(10_000, 0), after.sample(4000, 1)])
    assert run(FeedbackSSCA(PAIRS), PAIRS, samples[:11_000]).status == "undecided"
    power = run(FeedbackSSCA(PAIRS, memory=1000), PAIRS, samples).act()
    assert after.ergodic_rates(PAIRS, power)[1] == pytest.approx(1.2, abs=0.1)


def test_windows_may_come_in_any_order_or_never():
    samples, rng = Rayleigh(MEAN_GAINS).sample(8000, 0), np.random.default_rng(0)
    agent, waiting = FeedbackSSCA(PAIRS), []
    for gains in samples:
        waiting.append((PAIRS.rates(gains, agent.probe()), agent.window))
        if len(waiting) > 10:
            rates, window = waiting.pop(rng.integers(10))
            if rng.random() < 0.8:
                agent.observe(rates, window=window)
    assert Rayleigh(MEAN_GAINS).ergodic_rates(PAIRS, agent.act())[1] == pytest.approx(1.2, abs=0.04)


@pytest.mark.parametrize(
    ("rates", "window", "cause"),
    [
        ([1, -1], None, r"rates\[1\] is -1"),
        ([1, np.inf], None, "finite"),
        ([1, 2, 3], None, "each of the 2 users"),
        ("fast", None, "real numbers"),
        ([1, 1], 300, "from 0 to 299"),
        ([1, 1], 1.5, "whole number"),
        ([1, 1], 3, "too old"),
        ([1, 1], 298, "has had its rates"),
    ],
)
def test_a_bad_observation_changes_nothing(rates, window, cause):
    agent = run(FeedbackSSCA(PAIRS), PAIRS, Rayleigh(MEAN_GAINS).sample(299, 0))
    agent.probe()
    before = pickle.dumps(agent)
    with pytest.raises(ValueError, match=cause):
        agent.observe(rates, window=window)
    assert pickle.dumps(agent) == before


def test_misuse_names_the_remedy():
    with pytest.raises(ValueError, match="probe first"):
        FeedbackSSCA(PAIRS).observe([1, 1])
    with pytest.raises(ValueError, match="takes no gains"):
        FeedbackSSCA(PAIRS).update(np.ones((2, 2)))
    with pytest.raises(ValueError, match="do not show outage"):
        FeedbackSSCA(PAIRS.replace(requirements=[{"kind": "outage", "sinr_db": 0, "probability": 0.1}]))
    with pytest.raises(ValueError, match="probe_db"):
        FeedbackSSCA(PAIRS, probe_db=0)


@pytest.mark.parametrize("objective", ["sum_rate", "proportional_fair"])
def test_a_checkpoint_and_a_copy_go_on_bit_for_bit(tmp_path, objective):
    network, samples = PAIRS.replace(objective=objective), Rayleigh(MEAN_GAINS).sample(700, 0)
    agent = FeedbackSSCA(network, seed=3, memory=200, probe_db=2)
    run(agent, network, samples[:333], seen=lambda rates: np.where(rates > 3, np.nan, rates))
    agent.reconfigure(max_power=[8, 12])
    due = network.rates(samples[333], agent.probe())
    agent.save(tmp_path / "agent")
    twins = [agent, load(tmp_path / "agent"), copy.deepcopy(agent)]
    for twin in twins:
        twin.observe(due)
        run(twin, network, samples[334:])
    for twin in twins[1:]:
        np.testing.assert_array_equal([twin.probe(), twin.rates], [copy.deepcopy(agent).probe(), agent.rates])
        assert twin.samples_seen == 700


def test_a_stored_checkpoint_opens():
    agent = load(Path(__file__).parents[1] / "data" / "checkpoint_v3_feedback.npz")
    assert (agent.samples_seen, agent.window, agent.status) == (3005, 3005, "feasible")
    np.testing.assert_allclose([agent.act(), agent.rates], [[1.00072, 10.0], [0.28133, 1.28]], atol=1e-5)
    agent.observe([1.0, 1.0])
