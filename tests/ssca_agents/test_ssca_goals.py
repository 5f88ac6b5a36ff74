"""SSCA on every objective, requirement and curve, on cells and on subbands, judged by exact values."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scoring import everything_about
from ssca_agents import SSCA, LiuSSCA, ParallelSSCA, load
from ssca_agents.baselines import Oracle
from ssca_gym import Curve, HexagonalLayout, Means, Network, Objective, Rayleigh, Requirement, check_slopes
from ssca_gym.goals import Budget, EnergyEfficiency, MeanPower, Outage

CHANNEL = Rayleigh([[3, 0.2, 0.05, 0.1], [0.1, 1, 0.15, 0.02], [0.05, 0.1, 0.6, 0.1], [0.2, 0.03, 0.1, 0.4]])


class Harmonic(Objective):
    maximise = False

    def value(self, means, network):
        return np.sum(1 / means.rates)

    def slopes(self, means, network):
        return Means(rates=-1 / means.rates**2)


class Product(Requirement):
    at_least = True

    def __init__(self, least):
        self.least = least

    def value(self, means, network):
        return means.rates[2] * means.rates[3]

    def slopes(self, means, network):
        return Means(rates=[0, 0, means.rates[3], means.rates[2]])

    def limits(self, network):
        return self.least


class Success(Curve):
    def value(self, sinr):
        return 1 - np.exp(-sinr / 2)

    def slope(self, sinr):
        return np.exp(-sinr / 2) / 2


class Delivered(Objective):
    quantity = Success()

    def value(self, means, network):
        return np.sum(np.log(means.own))

    def slopes(self, means, network):
        return Means(own=1 / means.own)


# Each with the share by which its objective may be off.
PROBLEMS = {
    "fair": ({"objective": "proportional_fair", "weights": [1, 2, 1, 3]}, 0.005),
    "max-min": ({"objective": "max_min", "weights": [1, 1, 1.5, 1]}, 0.02),
    "max-min with rates": ({"objective": "max_min", "min_rate": [2, 0, 0, 0]}, 0.02),
    "least power": ({"objective": "min_power", "min_rate": 0.7}, 0.03),
    "efficiency": ({"objective": EnergyEfficiency(20, 3), "min_rate": 0.5}, 0.01),
    "outage": ({"requirements": [Outage(-8, [0.2, 0.1, 1, 0.12])]}, 0.005),
    "mean power": ({"requirements": [MeanPower([5, 50, 3, 50])], "min_rate": 0.4}, 0.005),
    "budgets": ({"requirements": [Budget(25), Budget(9, [0, 3])], "min_rate": 0.6}, 0.005),
    "capped": ({"curve": {"kind": "shannon", "efficiency": 0.6, "max_rate": 1.2}, "min_rate": 0.5}, 0.005),
    "table": ({"curve": "cqi", "min_rate": 0.6}, 0.01),
    "decoupled fair": (
        {"objective": "proportional_fair", "min_rate": 0.6, "constraints": "decoupled"},
        0.005,
    ),
    "tiny least power": ({"objective": "min_power", "min_rate": 1e-3}, 0.03),
    "own objective": ({"objective": Harmonic()}, 0.005),
    "own requirement": ({"requirements": [Product(1.6)]}, 0.005),
    "own curve": ({"curve": Success(), "min_rate": 0.5}, 0.005),
    "own quantity": ({"objective": Delivered()}, 0.005),
}


def posed(name):
    return Network(50, 1, links=4, **PROBLEMS[name][0])


def assert_near_oracle(network, channel, gap, seeds, starts=3):
    problem, oracle = network.problem, Oracle(network, channel, starts=starts)
    agents = [SSCA(network).learn(channel.fit(network).sample(10_000, seed)) for seed in range(seeds)]
    means = np.array([channel.fit(network).ergodic_means(network, a.act(), a.shares) for a in agents])
    best = problem.displayed(channel.fit(network).ergodic_means(network, oracle.act(), oracle.shares))
    loss = (best - np.median(problem.displayed(means))) * (1 if network.objective.maximise else -1)
    assert loss <= gap * abs(best)
    allowed = np.full(problem.limits.size, 0.015) * problem.scales
    for goal, rows, _ in problem.clauses:
        allowed[rows] = {Outage: 0.008, Budget: 0.0}.get(type(goal), allowed[rows])
    assert np.median((problem.excess(means) - allowed)[:, problem.applies].max(axis=1, initial=-1)) <= 0
    assert all(agent.status == "feasible" and not agent.slack.any() for agent in agents)
    return agents, oracle


@pytest.mark.parametrize("name", PROBLEMS)
def test_reaches_the_oracle_and_its_multipliers(name):
    network = posed(name)
    agents, oracle = assert_near_oracle(network, CHANNEL, PROBLEMS[name][1], seeds=9)
    multipliers = np.median([agent.multipliers for agent in agents], axis=0)
    np.testing.assert_allclose(multipliers, oracle.multipliers, atol=0.2 * oracle.multipliers.max() + 1e-9)


@pytest.mark.parametrize("part", [Harmonic(), Product(1), Success(), Delivered()], ids=repr)
def test_own_parts_pass_the_checker(part):
    check_slopes(part, posed("fair"))


@pytest.mark.parametrize(
    ("options", "gap"),
    [
        ({"min_rate": 0.2}, 0.01),
        ({"subbands": 2, "objective": "proportional_fair"}, 0.01),
        ({"subbands": 2, "objective": "max_min", "sharing": "learned"}, 0.03),
    ],
    ids=str,
)
def test_cells_reach_the_oracle(options, gap):
    layout = HexagonalLayout(3, 2)
    assert_near_oracle(layout.network(**options), layout.channel(), gap, seeds=3, starts=8)


def test_one_link_fills_its_subbands_as_cvxpy_does():
    samples = Rayleigh(np.array([2.0, 1.0, 0.5, 0.05])[:, None, None]).sample(50, 0)
    power = cp.Variable(4, nonneg=True)
    rate = sum(cp.sum(cp.log(1 + samples[:, m, 0, 0] * power[m])) for m in range(4)) / 50
    cp.Problem(cp.Maximize(rate), [cp.sum(power) <= 4]).solve()
    agent = SSCA(Network([4.0], 1, subbands=4)).learn(np.tile(samples, (200, 1, 1, 1)))
    np.testing.assert_allclose(agent.act()[:, 0], power.value, atol=0.02)
    assert power.value[3] < 1e-4 < power.value[2]


@pytest.mark.parametrize("seed", range(5))
def test_max_min_on_a_constant_channel_reaches_the_perron_frobenius_optimum(seed):
    rng = np.random.default_rng(seed)
    gains, limits = rng.exponential(size=(6, 6)) * (0.1 + np.eye(6)) + 0.1 * np.eye(6), rng.uniform(5, 50, 6)
    crosstalk, noise = gains / gains.diagonal()[:, None] - np.eye(6), 1 / gains.diagonal()
    radius = max(
        np.abs(np.linalg.eigvals(crosstalk + np.outer(noise, row))).max() for row in np.diag(1 / limits)
    )
    network = Network(limits, 1, objective="max_min")
    power = SSCA(network).learn(np.tile(gains, (10_000, 1, 1))).act()
    assert network.rates(gains, power).min() == pytest.approx(np.log1p(1 / radius), rel=0.01)


@given(st.integers(0, 10**6), st.sampled_from(["sum_rate", "proportional_fair", "max_min", "min_power"]))
def test_budgets_and_shares_hold_in_every_decision(seed, objective):
    rng, serving = np.random.default_rng(seed), np.array([0, 0, 1, 2, 2, 2])
    limits, budget = 10 ** rng.uniform(-3, 3, 3), 10 ** rng.uniform(-3, 3)
    goals = {"objective": objective, "requirements": [Budget(budget, [0, 2]), Outage(0, 0.3)]}
    network = Network(limits, 1, rng.random(), serving=serving, subbands=2, sharing="learned", **goals)
    agent = SSCA(network, starts=2)
    for gains in 10 ** rng.uniform(-20, 20, (170, 2, 6, 3)) * (rng.random((170, 2, 6, 3)) < 0.8):
        power, shares = agent.act(), agent.shares
        assert power.min() >= 0 and np.all(power.sum(axis=0) <= limits) and power[:, [0, 2]].sum() <= budget
        assert shares.min() >= 0 and max(np.bincount(serving, row).max() for row in shares) <= 1
        agent.update(gains)
    assert np.isfinite([agent.slack, agent.multipliers]).all()


@pytest.mark.parametrize("cut", [0, 77, 1400])
@pytest.mark.parametrize("name", PROBLEMS)
def test_updates_and_a_checkpoint_give_what_learn_does(tmp_path, name, cut):
    samples = CHANNEL.sample(1600, 0)
    whole, agent = (SSCA(posed(name), memory=500, confidence=0.9) for _ in range(2))
    agent.learn(samples[: cut // 2])
    for gains in samples[cut // 2 : cut]:
        agent.update(gains)
    agent.save(tmp_path / "agent")
    resumed = load(tmp_path / "agent").learn(samples[cut:])
    assert resumed.samples_seen == 1600 and everything_about(resumed) == everything_about(
        whole.learn(samples)
    )


def test_a_margin_makes_outage_limits_hold():
    network = posed("outage")
    agents = [SSCA(network, confidence=0.95).learn(CHANNEL.sample(10_000, seed)) for seed in range(20)]
    excess = [network.problem.excess(CHANNEL.ergodic_means(network, agent.act())).max() for agent in agents]
    assert np.sum(np.less_equal(excess, 0)) >= 18


def test_an_outage_limit_out_of_reach_is_infeasible_by_its_slack():
    network = Network(50, 1, links=4, requirements=[Outage(5, 0.05)], objective="min_power")
    agent = SSCA(network).learn(CHANNEL.sample(10_000, 0))
    excess = network.problem.excess(CHANNEL.ergodic_means(network, agent.act()))
    assert agent.status == "infeasible"
    np.testing.assert_allclose(agent.slack, np.maximum(excess, 0), atol=0.03)


def test_a_rare_outage_gets_no_verdict_from_few_samples():
    agent = SSCA(Network(50, 1, links=4, requirements=[Outage(-40, 1e-3)]))
    assert agent.learn(CHANNEL.sample(1000, 0)).status == "undecided"
    assert agent.learn(CHANNEL.sample(20_000, 1)).status == "feasible"


@pytest.mark.parametrize("build", [ParallelSSCA, LiuSSCA, lambda network: SSCA(network, surrogate="dc")])
def test_agents_that_cannot_take_a_goal_name_one_that_can(build):
    with pytest.raises(ValueError, match=r"proportional_fair.*Use SSCA"):
        build(posed("fair"))
