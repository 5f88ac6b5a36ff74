import cvxpy as cp
import numpy as np
import pytest

from optima import BEST
from paper_reference import blocks_of, dc_functions, follow, random_network, sample_weights, solve_as_liu
from scoring import everything_about, exact_score
from ssca_agents import SSCA, LiuSSCA, ParallelLiuSSCA, ParallelSSCA, PowerLaw, load
from ssca_gym import load_scenario

OMEGA, GAMMA = PowerLaw(0.9, 0.6), PowerLaw(0.8, 0.9)
STEPS = {"averaging": OMEGA, "step_size": GAMMA, "batch_size": 1}
each_surrogate = pytest.mark.parametrize("surrogate", ["quadratic", "dc"])
each_form = pytest.mark.parametrize("form", ["coupled", "decoupled"])
DEMANDS = [0.3, 0.75, 2.5]


def check_against_cvxpy(variable, functions, box, ours, slack):
    """Return whether the first subproblem was feasible."""
    feasible, cost = solve_as_liu(*functions, box)
    best, variable.value = cost.value, ours
    assert cost.value == pytest.approx(best, abs=2e-3)
    levels = functions[1].value
    assert not feasible or levels.max() < 1e-3
    np.testing.assert_allclose(slack, 0 if feasible else np.maximum(levels, 0), atol=1e-3)
    return feasible


@each_form
def test_both_dc_subproblems_agree_with_cvxpy(form):
    met = set()
    for demand in DEMANDS:
        for slots in (1, 6, 25):
            network, samples = random_network(slots, 3, form, demand, slots)
            agent = LiuSSCA(network, surrogate="dc", **STEPS)
            *powers, last = follow(agent, samples)
            target = (powers[-1] + (last - powers[-1]) / GAMMA(slots)) / network.max_power
            weights = sample_weights([OMEGA(t) for t in range(1, slots + 1)])
            for block in blocks_of(network):
                u = cp.Variable(len(block))
                functions = dc_functions(network, block, u, samples, powers, weights)
                met.add(
                    check_against_cvxpy(u, functions, [u >= 0, u <= 1], target[block], agent.slack[block])
                )
    assert met == {True, False}


def first_quadratics(network, gains, power, block, d):
    """The default surrogates of one sample, in the steps d of a block's log-powers."""
    cross = gains - np.diag(np.diag(gains))

    def rates_and_slopes(others):
        disturbance, signal = cross @ others + network.noise, np.diag(gains) * power
        total = (signal + disturbance)[:, None]
        return np.log1p(signal / disturbance), (gains / total - cross / disturbance[:, None]) * power

    def negative_rates(rates, slopes):
        return -rates - slopes[:, block] @ d + 0.05 * np.abs(slopes[:, block]) @ d**2

    others = network.max_power if network.constraints == "decoupled" else power
    constraints = network.min_rate + negative_rates(*rates_and_slopes(others))
    return network.weights @ negative_rates(*rates_and_slopes(power)), constraints[block]


@each_form
def test_both_quadratic_subproblems_agree_with_cvxpy(form):
    met = set()
    for demand in DEMANDS:
        for seed in range(4):
            network, (gains,) = random_network(seed, 4, form, demand, 1)
            power = np.random.default_rng(seed).uniform(0.1, 1, 4) * network.max_power
            agent = LiuSSCA(network, initial_power=power, **STEPS).learn([gains])
            step, room = np.log(agent.act() / power) / GAMMA(1), np.log(network.max_power / power)
            for block in blocks_of(network):
                d = cp.Variable(len(block))
                functions = first_quadratics(network, gains, power, block, d)
                box = [cp.abs(d) <= 2, d <= room[block]]
                met.add(check_against_cvxpy(d, functions, box, step[block], agent.slack[block]))
    assert met == {True, False}


@each_surrogate
@pytest.mark.parametrize(("kind", "name"), [(LiuSSCA, "uneven"), (ParallelLiuSSCA, "loud-decoupled")])
def test_reaches_the_best_known_point(kind, name, surrogate):
    scenario = load_scenario(name)
    agent = kind(scenario.network, surrogate=surrogate).learn(scenario.channel.sample(10_000, 0))
    sum_rate, shortfall = exact_score(scenario, agent.act())
    assert sum_rate == pytest.approx(BEST[name]["sum_rate"], rel=0.005) and shortfall < 0.02
    assert agent.status == "feasible" and not agent.slack.any()
    np.testing.assert_allclose(agent.multipliers, BEST[name]["multipliers"], atol=0.2)


@each_surrogate
@pytest.mark.parametrize(("liu", "ours"), [(LiuSSCA, SSCA), (ParallelLiuSSCA, ParallelSSCA)])
def test_is_ssca_where_there_are_no_constraints(liu, ours, surrogate):
    scenario = load_scenario("tiered")
    network, samples = scenario.network.replace(min_rate=0), scenario.channel.sample(200, 0)
    np.testing.assert_allclose(
        *(follow(kind(network, surrogate=surrogate), samples) for kind in (liu, ours)), rtol=1e-4
    )


@each_surrogate
def test_evens_out_the_shortfalls_that_ssca_puts_on_one_link(surrogate):
    scenario = load_scenario("infeasible")
    samples = scenario.channel.sample(5000, 0)
    liu, ours = (kind(scenario.network, surrogate=surrogate).learn(samples) for kind in (LiuSSCA, SSCA))
    assert liu.status == "infeasible"
    np.testing.assert_allclose(liu.slack, exact_score(scenario, liu.act())[1], atol=0.03)
    assert liu.slack.max() < 0.5 * ours.slack.max() and liu.slack.sum() > ours.slack.sum()


@pytest.mark.parametrize("kind", [LiuSSCA, ParallelLiuSSCA])
@pytest.mark.parametrize("cut", [0, 3, 1237])
def test_resumes_bit_for_bit(tmp_path, kind, cut):
    scenario = load_scenario("infeasible")
    samples = scenario.channel.sample(2000, 0)
    agent = kind(scenario.network, confidence=0.9).learn(samples[:cut])
    agent.save(tmp_path / "agent")
    resumed = load(tmp_path / "agent")
    assert type(resumed) is kind
    assert everything_about(resumed.learn(samples[cut:])) == everything_about(agent.learn(samples[cut:]))


def test_a_penalty_is_refused():
    with pytest.raises(ValueError, match="LiuSSCA has no penalty"):
        LiuSSCA(load_scenario("tiered").network, penalty=0.5)
