"""Tracking, margins, changes while running, and long runs."""

import pickle

import numpy as np
import pytest

from optima import BEST
from scoring import everything_about, exact_score
from ssca_agents import SSCA, ParallelSSCA
from ssca_agents.baselines import Oracle
from ssca_gym import Rayleigh, Scenario, load_scenario

TIERED, UNEVEN = load_scenario("tiered"), load_scenario("uneven")


def assert_near_best(scenario, agent, gap=0.015, shortfall=0.05):
    best = exact_score(scenario, Oracle(scenario.network, scenario.channel, starts=1).act())[0]
    sum_rate, worst = exact_score(scenario, agent.act())
    assert sum_rate == pytest.approx(best, rel=gap) and worst < shortfall
    assert agent.status == "feasible"


def test_memory_follows_an_abrupt_change():
    def after_change(seed, **options):
        agent = SSCA(UNEVEN.network, **options).learn(TIERED.channel.sample(20_000, seed))
        return exact_score(UNEVEN, agent.learn(UNEVEN.channel.sample(5000, 100 + seed)).act())

    sum_rates, shortfalls = np.transpose([after_change(seed, memory=1000) for seed in range(15)])
    assert np.median(np.abs(sum_rates / BEST["uneven"]["sum_rate"] - 1)) < 0.015
    assert np.median(shortfalls) < 0.05 < after_change(0)[1]


@pytest.mark.parametrize(("kind", "name"), [(SSCA, "uneven"), (ParallelSSCA, "loud-decoupled")])
@pytest.mark.parametrize("dead", [np.s_[4, 4], np.s_[:, 4], np.s_[:, :]])
def test_a_long_dead_link_is_served_again(kind, name, dead):
    scenario = load_scenario(name)
    agent = kind(scenario.network, memory=1000).learn(scenario.channel.sample(5000, 0))
    usual_penalty, broken = agent.penalty, scenario.channel.mean_gains.copy()
    broken[dead] = 0
    agent.learn(Rayleigh(broken).sample(200_000, 1))
    assert agent.status == "infeasible" and agent.penalty > 100 * usual_penalty
    assert agent.slack[4] == pytest.approx(scenario.network.min_rate[4], abs=1e-3)
    agent.learn(scenario.channel.sample(8000, 2))
    assert_near_best(scenario, agent, gap=0.02, shortfall=0.07)
    assert agent.penalty == usual_penalty


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("uneven", {"min_rate": [1.5, 0.5, 0.5, 0.9, 0]}),
        ("uneven", {"max_power": [20, 20, 20, 30, 40]}),
        ("uneven", {"max_power": 1e4, "min_rate": 0.85}),
        ("loud-decoupled", {"max_power": [100, 100, 100, 80, 50]}),
    ],
)
def test_a_settled_agent_follows_new_requirements_and_limits(name, changes):
    scenario = load_scenario(name)
    agent = SSCA(scenario.network).learn(scenario.channel.sample(300_000, 0))
    agent.reconfigure(**changes)
    changed = Scenario("changed", scenario.network.replace(**changes), scenario.channel)
    assert agent.network == changed.network and np.all(agent.act() <= changed.network.max_power)
    assert_near_best(changed, agent.learn(scenario.channel.sample(10_000, 1)), gap=0.007, shortfall=0.025)


def test_status_answers_for_the_new_requirements_at_once():
    agent = SSCA(UNEVEN.network).learn(UNEVEN.channel.sample(5000, 0))
    agent.reconfigure(min_rate=3)
    assert agent.status == "undecided"
    assert agent.learn(UNEVEN.channel.sample(2000, 1)).status == "infeasible"
    agent.reconfigure(min_rate=0.5)
    assert agent.learn(UNEVEN.channel.sample(5000, 2)).status == "feasible"


def test_a_refused_or_empty_change_changes_nothing():
    samples = UNEVEN.channel.sample(2000, 0)
    agent, twin = SSCA(UNEVEN.network).learn(samples), SSCA(UNEVEN.network).learn(samples)
    with pytest.raises(ValueError, match="max_power"):
        agent.reconfigure(min_rate=0.1, max_power=-1)
    with pytest.raises(ValueError, match="number of links"):
        agent.reconfigure(min_rate=[1, 1], max_power=[1, 1])
    agent.reconfigure(min_rate=0.8)
    assert everything_about(agent.learn(samples)) == everything_about(twin.learn(samples))


@pytest.mark.parametrize("name", ["tiered", "uneven", "d2d-10"])
def test_the_margin_holds_all_constraints_cheaply(name):
    scenario = load_scenario(name)
    scores = [
        exact_score(scenario, SSCA(scenario.network, confidence=0.95).learn(samples).act())
        for samples in (scenario.channel.sample(10_000, seed) for seed in range(100))
    ]
    sum_rates, shortfalls = np.transpose(scores)
    assert np.sum(shortfalls <= 0) >= 90
    assert sum_rates.min() > 0.98 * BEST[name]["sum_rate"]


def test_margins_that_do_not_fit_are_shared_out_and_not_called_feasible():
    network = UNEVEN.network.replace(min_rate=0.88)  # 0.8909 is the most that all can have
    scenario = Scenario("tight", network, UNEVEN.channel)
    agents = [SSCA(network, confidence=0.999).learn(UNEVEN.channel.sample(5000, seed)) for seed in range(9)]
    assert all(agent.status == "undecided" for agent in agents)
    assert np.median([exact_score(scenario, agent.act())[1] for agent in agents]) < 0.015


@pytest.mark.parametrize("name", ["tiered", "correlated"])
def test_standard_errors_match_the_actual_errors(name):
    scenario, scores = load_scenario(name), []
    for seed in range(40):
        agent = SSCA(scenario.network).learn(scenario.channel.sample(10_000, seed))
        exact = scenario.channel.ergodic_rates(scenario.network, agent.act())
        scores.append((agent.rates - exact) / agent.rate_errors)
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("memory", [None, 1000])
def test_fades_zeros_and_bursts_leave_no_trace(memory):
    agent, rng = SSCA(UNEVEN.network, memory=memory), np.random.default_rng(0)
    size = len(pickle.dumps(agent))
    for _ in range(100):
        factors = rng.choice([0, 1e-6, 1, 1e6], size=(5, 5))
        agent.learn(factors * UNEVEN.channel.sample(int(rng.integers(1, 400)), rng))
        assert np.all((agent.act() >= 0) & (agent.act() <= 100))
    assert_near_best(UNEVEN, agent.learn(UNEVEN.channel.sample(500_000, rng)), gap=0.02, shortfall=0.07)
    assert len(pickle.dumps(agent)) == size
