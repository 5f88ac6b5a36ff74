"""What agents are trained on, and what their scores mean."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad

from comparisons import Feedback, Spy, jobs_for, results
from optima import BEST, FULL_POWER_SUM_RATE
from ssca_agents.rl import TrainedModel
from ssca_bench.comparison.closed_loop import ClosedLoop
from ssca_bench.comparison.entrants import BUILT_IN
from ssca_bench.comparison.training import build_agent
from ssca_gym import AbruptChange, Network, NoisyEstimates, Rayleigh, Scenario, Trace, load_scenario

ONE_LINK = Network([10.0], 1.0, 1.0)
# The spy's rate on a unit Rayleigh link when it knows the gain, and when it only knows an independent one.
KNOWING = quad(lambda g: np.log1p(10 * g) * np.exp(-g), 1, np.inf)[0]
GUESSING = np.exp(-1) * quad(lambda g: np.log1p(10 * g) * np.exp(-g), 0, np.inf)[0]


def one_link(channel):
    return Scenario("one", ONE_LINK, channel)


def spied(scenario, agents="comparisons:Spy", **settings):
    Spy.built.clear()
    runs = results(scenario, agents, **settings)
    return runs, [np.concatenate(spy.learnt) for spy in Spy.built]


def test_budgets_are_prefixes_of_one_stream_that_only_the_seed_changes():
    agents = "comparisons:Spy,comparisons:Spy,samples=5000"
    runs, streams = spied(one_link(Rayleigh([[1.0]])), agents, seeds=2, modes=["delayed", "instant"])
    longest = {run.seed: stream for run, stream in zip(runs, streams, strict=True) if run.samples == 5000}
    assert len(runs) == 8
    for run, stream in zip(runs, streams, strict=True):
        np.testing.assert_array_equal(stream, longest[run.seed][: run.samples])
    assert not np.isin(longest[0], longest[1]).any()


def test_no_evaluation_sample_was_trained_on():
    _, (learnt,) = spied(one_link(Rayleigh([[1.0]])), samples=3000)
    assert not np.isin(np.concatenate(Spy.built[0].shown), learnt).any()


def test_each_csi_mode_scores_its_closed_form():
    delayed, instant = results(one_link(Rayleigh([[1.0]])), "comparisons:Spy", modes=["delayed", "instant"])
    assert delayed.score.sum_rate == pytest.approx(GUESSING, abs=0.006)
    assert instant.score.sum_rate == pytest.approx(KNOWING, abs=0.006)
    assert instant.curve.sum_rate[-1] == pytest.approx(instant.score.sum_rate)


def test_error_bars_hold_on_a_correlated_channel():
    channel = Rayleigh([[1.0]], doppler_hz=11.0, slot_seconds=0.005)
    (run,) = results(one_link(channel), "comparisons:Spy", modes=["instant"])
    error, as_if_independent = run.score.rate_errors[0], 1.5 / np.sqrt(run.score.samples)
    assert 3 * as_if_independent < error < 0.01
    assert abs(run.score.rates[0] - KNOWING) < 3 * error


def test_agents_see_noisy_estimates_but_rates_come_from_the_truth():
    channel = NoisyEstimates(Rayleigh([[1.0]]), error_db=60.0)
    (run,) = results(one_link(channel), "comparisons:Spy", modes=["instant"])
    # So noisy that the spy sends about half the time, whatever the gain.
    assert run.score.sum_rate == pytest.approx(0.5 * np.e * GUESSING, rel=0.02)


def test_fixed_powers_are_run_once_and_scored_exactly():
    oracle, full = results(load_scenario("tiered"), "oracle,full-power", modes=["delayed", "instant"])
    assert (full.csi, full.score.samples) == ("any", 0)
    assert full.score.sum_rate == pytest.approx(FULL_POWER_SUM_RATE["tiered"], abs=1e-5)
    assert oracle.score.sum_rate == pytest.approx(BEST["tiered"]["sum_rate"], abs=1e-4)


def test_random_powers_are_not_taken_for_fixed_ones():
    (run,) = results(load_scenario("tiered"), "random")
    assert run.score.samples >= 30_000
    np.testing.assert_allclose(run.score.power, 50, rtol=0.02)


@pytest.mark.parametrize("sampled", [False, True])
def test_weights_and_the_decoupled_form_are_honoured(sampled):
    network = Network([4.0, 2.0], 1.0, 0.5, [3.0, 0.5], constraints="decoupled")
    channel = Rayleigh([[1.0, 0.4], [0.3, 2.0]])
    gains = channel.sample(40_000, seed=1)
    scenario = Scenario("two", network, Trace(gains) if sampled else channel)
    (run,) = results(scenario, "primal-dual", train_fraction=0.1)
    own = np.diagonal(gains, axis1=1, axis2=2) * run.score.power
    cross = gains[:, [0, 1], [1, 0]]
    actual = np.log1p(own / (1 + cross * run.score.power[::-1])).mean(axis=0)
    worst_case = np.log1p(own / (1 + cross * [2.0, 4.0])).mean(axis=0)
    assert np.abs(actual - worst_case).max() > 0.05
    assert run.score.sum_rate == pytest.approx(actual @ [3.0, 0.5], rel=0.01)
    np.testing.assert_allclose(run.score.rates, worst_case, rtol=0.015)


def test_a_trace_trains_on_its_first_part_in_a_loop_and_is_scored_on_the_rest():
    gains = 1.0 + np.arange(5000.0).reshape(-1, 1, 1)
    runs, streams = spied(one_link(Trace(gains)), seeds=2, samples=3000, train_fraction=0.2)
    for stream in streams:
        np.testing.assert_array_equal(stream[:, 0, 0], 1 + (stream[0, 0, 0] - 1 + np.arange(3000)) % 1000)
    assert streams[0][0] != streams[1][0]
    assert runs[0].score.samples == 3999
    assert runs[0].score.sum_rate == pytest.approx(np.log1p(10 * gains[1001:]).mean())


def test_on_a_drifting_channel_all_live_through_the_same_slots_and_the_second_half_scores():
    scenario = one_link(AbruptChange(Rayleigh([[1e-3]]), Rayleigh([[1e3]]), slot=500))
    runs, (rehearsed, plain) = spied(scenario, "comparisons:Spy,comparisons:Spy,samples=3500", samples=1000)
    np.testing.assert_array_equal(rehearsed[-1000:], plain)
    assert len(rehearsed) == 3500
    assert not np.isin(rehearsed[:-1000], plain).any()
    sent = plain[499:-1] >= 1
    assert runs[1].score.sum_rate == pytest.approx((sent * np.log1p(10 * plain[500:])).mean())
    (reference,) = results(scenario, "full-power", references=True, samples=1000)
    assert reference.score.sum_rate == pytest.approx(np.log1p(10 * plain[500:]).mean(), rel=1e-4)


def test_memory_does_not_follow_the_budget():
    scenario = Scenario("wide", Network(1.0, 1.0, links=100), Rayleigh(np.eye(100) + 0.01))
    tracemalloc.start()
    results(scenario, "primal-dual", samples=4000)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 4000 * 100**2 * 8 / 4


@pytest.mark.parametrize("csi", ["delayed", "instant"])
def test_a_trained_model_acts_as_it_would_in_the_environment(csi):
    env = gym.make("ssca_gym/PowerControl-v0", scenario="loud-decoupled", csi=csi)
    network = env.unwrapped.network
    observation, _ = env.reset(seed=0)
    shown, powers = [], []
    for _ in range(30):
        shown.append(np.expm1(observation[:25].astype(float)).reshape(5, 5) / 100)
        observation, *_, info = env.step(Feedback().predict(observation)[0])
        powers.append(info["power"])
    np.testing.assert_allclose(
        ClosedLoop(TrainedModel(network, Feedback()), csi).act(np.array(shown)), powers, rtol=1e-4
    )


@pytest.mark.parametrize("factory", ["feedback", "wrapped_feedback"])
def test_a_trained_model_is_scored_without_training(factory):
    tiered = load_scenario("tiered")
    scenario = Scenario("short", tiered.network, Trace(tiered.channel.sample(100, seed=0)))
    (run,) = results(scenario, f"comparisons:{factory}")
    assert (run.samples_learnt, run.curve.samples, run.score.samples) == (0, [0], 29)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_catalogue_knows_which_agents_use_the_channel(name):
    if BUILT_IN[name].is_rl:
        pytest.importorskip("stable_baselines3")
    special = {"fixed-reuse": "cells-7", "pf-scheduler": "cells-7", "fractional": "uplink-7"}
    special |= {"drift-plus-penalty": "queues", "feedback-ssca": "tiered", "feedback-ppo": "tiered"}
    job = jobs_for(load_scenario(special.get(name, "loud-decoupled")), name)[-1]
    agent = build_agent(job)
    assert agent.uses_channel != job.entrant.fixed_power
    assert getattr(agent, "csi", "delayed") == "delayed"
