"""The classical baselines on the goals, curves, cells and subbands beyond the plain sum rate."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssca_agents.baselines import WMMSE, FixedReuse, FullPower, Oracle, PrimalDual, RandomPower, SampleAverage
from ssca_gym import Channel, HexagonalLayout, Means, Network, Objective, Rayleigh, Trace, load_scenario

GAINS = np.array([[1.0, 0.05, 0.02], [0.08, 0.4, 0.03], [0.01, 0.06, 2.0]])
CHANNEL = Rayleigh(GAINS)
PAIRS = Network([100.0] * 3, 1.0)
OUTAGE = {"kind": "outage", "sinr_db": -2, "probability": 0.15}
BUDGETS = [{"kind": "budget", "limit": 60}, {"kind": "budget", "limit": 12, "transmitters": [0, 2]}]
CELLS = HexagonalLayout(4, 2, seed=1)


class HarmonicMean(Objective):
    def value(self, means, network):
        return 1 / np.sum(1 / (means.rates + 1e-9))

    def slopes(self, means, network):
        return Means(rates=(self.value(means, network) / (means.rates + 1e-9)) ** 2)


GOALS = {
    "fair": {"objective": "proportional_fair", "weights": [1, 2, 3], "min_rate": [0, 1.9, 0]},
    "max-min": {"objective": "max_min", "weights": [1, 2, 3], "min_rate": [0, 0, 2.0]},
    "least power": {"objective": "min_power", "min_rate": 1.0},
    "efficiency": {"objective": {"kind": "energy_efficiency", "circuit_power": 20}, "min_rate": 1.0},
    "own": {"objective": HarmonicMean(), "min_rate": [2.4, 0, 0]},
    "outage": {"requirements": [OUTAGE]},
    "budgets": {"requirements": BUDGETS},
    "mean power": {"requirements": [{"kind": "mean_power", "limit": [5, 10, 20]}]},
    "table": {"curve": "cqi", "min_rate": [0, 1.4, 0]},
}


def exact_means(agent, channel):
    return channel.ergodic_means(agent.network, agent.act(), agent.shares)


@given(st.integers(0, 999))
@settings(max_examples=10)
def test_max_min_on_a_constant_channel_is_the_perron_frobenius_optimum(seed):
    gains = Rayleigh(GAINS).sample(1, seed)
    own = gains[0].diagonal()
    cross = gains[0] / own[:, None] - np.eye(3)
    radius = max(np.abs(np.linalg.eigvals(cross + np.outer(1 / own, row) / 100)).max() for row in np.eye(3))
    oracle = Oracle(PAIRS.replace(objective="max_min"), Trace(gains), starts=1)
    assert oracle.rates.min() == pytest.approx(np.log1p(1 / radius), rel=1e-6)


@pytest.mark.parametrize("limit", [1e2, 1e5, 1e9])
@pytest.mark.parametrize(
    "solve",
    [lambda n: Oracle(n, Trace(GAINS[None]), starts=1), lambda n: SampleAverage(n).learn(GAINS[None])],
)
def test_least_power_on_a_constant_channel_solves_the_linear_equations(solve, limit):
    network = Network([limit] * 3, 1.0, [1.0, 0.5, 1.5], objective="min_power")
    target, own = np.expm1(network.min_rate), np.diag(GAINS.diagonal())
    expected = np.linalg.solve(own / target - (GAINS - own), np.ones(3))
    assert solve(network).act() == pytest.approx(expected, rel=1e-4)


def test_one_link_on_unequal_subbands_water_fills():
    samples = Rayleigh(np.array([4.0, 1.0, 0.5, 0.05])[:, None, None]).sample(50, 0)
    power = cp.Variable(4, nonneg=True)
    rate = sum(cp.sum(cp.log1p(samples[:, m, 0, 0] * power[m])) for m in range(4))
    cp.Problem(cp.Maximize(rate), [cp.sum(power) <= 5]).solve()
    oracle = Oracle(Network([5.0], 1.0, subbands=4), Trace(samples), starts=1)
    assert oracle.act()[:, 0] == pytest.approx(power.value, abs=2e-3)


@pytest.mark.parametrize("goal", GOALS)
def test_oracle_beats_a_search_and_the_sample_average_nears_it(goal):
    network = PAIRS.replace(**GOALS[goal])
    problem, oracle = network.problem, Oracle(network, CHANNEL, starts=3)
    best = exact_means(oracle, CHANNEL)
    assert oracle.status == "feasible"
    assert oracle.slack.shape == oracle.multipliers.shape == (len(problem.labels),)
    assert problem.excess(best).max() < 1e-6
    nearby = np.minimum(oracle.act() * np.random.default_rng(0).lognormal(0, 0.1, (150, 3)), 100)
    tried = np.array([CHANNEL.ergodic_means(network, power) for power in nearby])
    assert problem.score(tried[problem.excess(tried).max(axis=1) <= 0]).max() <= problem.score(best)

    samples = CHANNEL.sample(20_000, 0)
    agent = SampleAverage(network).learn(samples)
    learnt = exact_means(agent, CHANNEL)
    assert agent.status == "feasible"
    assert problem.excess(problem.measure(samples, agent.act()).mean(axis=0)).max() < 1e-4
    assert problem.displayed(learnt) == pytest.approx(problem.displayed(best), rel=0.02)
    assert problem.excess(learnt).max() < 0.02


@pytest.mark.parametrize("goal", GOALS)
def test_multipliers_are_prices_in_the_objectives_own_units(goal):
    network, step = PAIRS.replace(**GOALS[goal]), 1e-4
    limited = [each.to_dict() for each in network.requirements]
    for table in limited:
        key = "limit" if "limit" in table else "probability"
        table[key] = np.multiply(table[key], 1 - step).tolist()
    tighter = network.replace(min_rate=network.min_rate * (1 + step), requirements=limited)
    oracles = [Oracle(each, CHANNEL, starts=2) for each in (network, tighter)]
    before, after = (network.problem.score(exact_means(each, CHANNEL)) for each in oracles)
    assert before - after > 1e-7
    assert oracles[0].multipliers @ network.problem.limits == pytest.approx((before - after) / step, rel=0.01)


def test_what_cannot_be_met_falls_on_the_service_and_never_on_a_budget():
    network = PAIRS.replace(requirements=[*BUDGETS, OUTAGE | {"probability": 0.01}])
    for agent in (Oracle(network, CHANNEL, starts=2), SampleAverage(network).learn(CHANNEL.sample(500, 0))):
        missed = {
            label.split()[0] for label, by in zip(network.problem.labels, agent.slack, strict=True) if by
        }
        assert (agent.status, missed) == ("infeasible", {"outage"})
        assert agent.act()[[0, 2]].sum() <= 12


@pytest.mark.parametrize(
    "make",
    [FullPower, RandomPower, FixedReuse, SampleAverage, lambda n: Oracle(n, CELLS.channel(), starts=2)],
    ids=["full", "random", "reuse", "sample average", "oracle"],
)
def test_budgets_and_shares_hold_exactly(make):
    limits = [
        {"kind": "budget", "limit": 7e4 / 3, "transmitters": [0, 1]},
        {"kind": "mean_power", "limit": 3e4},
    ]
    network = CELLS.network(subbands=3, sharing="learned", objective="proportional_fair", requirements=limits)
    samples = CELLS.channel(3).sample(40, 0)
    agent = make(network)
    for power in (agent.act(samples), agent.learn(samples).act(samples)):
        assert power.shape == (40, 3, 4)
        assert power.min() >= 0
        assert power.sum(axis=1).max() <= 3e4
        assert power[:, :, :2].sum(axis=(1, 2)).max() <= 7e4 / 3
        assert max(np.bincount(network.serving, row).max() for row in agent.shares) <= 1


def test_equal_powers_use_what_a_budget_leaves():
    assert FullPower(PAIRS.replace(requirements=BUDGETS)).act() == pytest.approx([6, 48, 6])
    assert FullPower(Network([3.0, 6.0], 1.0, subbands=3)).act() == pytest.approx(np.tile([1, 2], (3, 1)))


def test_subbands_and_then_learned_shares_each_gain():
    equal, channel = CELLS.network(subbands=3, objective="proportional_fair"), CELLS.channel()
    agents = (
        FullPower(equal),
        Oracle(equal, channel, starts=1),
        Oracle(equal.replace(sharing="learned"), channel, starts=1),
    )
    full, powers, shares = (equal.problem.displayed(exact_means(agent, channel)) for agent in agents)
    assert 1.05 * full < powers < shares / 1.05


def test_fixed_reuse_finds_the_best_colouring():
    scenario = load_scenario("cells-7")
    network, channel = scenario.network, scenario.channel

    def score(power):
        return network.problem.displayed(channel.ergodic_means(network, power))

    colourings = ([0, *rest] for rest in itertools.product(range(2), *[range(3)] * 5))
    best = max(score(network.max_power * np.eye(3)[colours].T) for colours in colourings)
    power = FixedReuse(network).learn(channel.sample(600, 0)).act()
    assert ((power > 0).sum(axis=0) == 1).all()
    assert score(power) > 0.995 * best


def test_primal_dual_takes_cells_and_a_curve():
    network, channel = (
        CELLS.network(curve={"kind": "shannon", "efficiency": 0.6, "max_rate": 3}),
        CELLS.channel(),
    )
    network = network.replace(min_rate=0.95 * channel.ergodic_rates(network, network.max_power))
    rates = channel.ergodic_rates(network, PrimalDual(network).learn(channel.sample(20_000, 0)).act())
    assert rates.sum() == pytest.approx(Oracle(network, channel, starts=2).rates.sum(), rel=0.005)
    assert (network.min_rate - rates).max() < 0.01


def test_oracle_needs_only_the_means_of_a_users_channel():
    class Mine(Channel):
        links, open = 3, CHANNEL.open

        def ergodic_means(self, network, power, shares=None):
            return CHANNEL.ergodic_means(network, power, shares)

    network = PAIRS.replace(requirements=[OUTAGE])
    assert Oracle(network, Mine(), starts=1).act() == pytest.approx(
        Oracle(network, CHANNEL, starts=1).act(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("agent_type", "changes", "message"),
    [
        (WMMSE, {"curve": "cqi"}, "a curve.*Use SSCA"),
        (WMMSE, {"requirements": BUDGETS}, "budget.*Use SSCA"),
        (PrimalDual, {"objective": "max_min"}, "max_min.*Use SSCA"),
        (PrimalDual, {"subbands": 2}, "subbands.*Use SSCA"),
        (FixedReuse, {}, "subbands.*Use FullPower"),
    ],
)
def test_a_baseline_refuses_what_it_cannot_take(agent_type, changes, message):
    with pytest.raises(ValueError, match=message):
        agent_type(PAIRS.replace(**changes))
