"""`compare` and its report on other goals than the sum rate, and on cells."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

from comparisons import jobs_for, made_up_run, results
from problems import PROBLEMS
from ssca_agents import Agent
from ssca_bench.comparison.entrants import default_agents
from ssca_bench.comparison.records import Curve, Score
from ssca_bench.comparison.store import save_run
from ssca_bench.results.metrics import run_metrics
from ssca_bench.results.standings import rank
from ssca_bench.results.wording import table_notes
from ssca_gym import Network, Rayleigh, ReportedGains, Scenario, Trace, load_scenario


class Constant(Agent):
    def __init__(self, network, power=1.0, share=None, looks=False):
        super().__init__(network)
        self.power, self.share, self.uses_channel = power, share, looks

    @property
    def shares(self):
        return np.broadcast_to(self.share, super().shares.shape)

    def _decide(self, shown):
        return np.full((len(shown), *self.network.power_shape), self.power)

    def _absorb(self, samples):
        pass


CONSTANT = f"{__name__}:Constant"


def judged(network, score):
    return made_up_run("a", score.sum_rate, network=network.to_dict(), score=score)


@pytest.mark.parametrize(
    ("required", "rate", "feasible"),
    [(0.04, 0.0, False), (0.04, 0.035, False), (0.04, 0.037, True), (2.0, 1.96, True), (2.0, 1.94, False)],
)
def test_a_rate_must_be_near_its_requirement_in_nats_and_in_proportion(required, rate, feasible):
    run = judged(Network([1, 1], 0.1, [required, 0.0]), Score(3.0, [rate, 0.0], [1.0, 1.0]))
    assert run_metrics(run, 3.0, 100)["feasible"] == feasible
    assert run_metrics(replace(run, tolerance=10.0), 3.0, 100)["feasible"] == (rate > 0)


@pytest.mark.parametrize("looks", [False, True])
def test_an_outage_is_scored_by_its_closed_form_and_judged_in_proportion(looks):
    network = Network([10.0], 1.0, requirements=[{"kind": "outage", "sinr_db": -10, "probability": 0.01}])
    (run,) = results(Scenario("one", network, Rayleigh([[1.0]])), f"{CONSTANT},power=4,looks={looks}")
    metrics = run_metrics(run, 1.0, 100)
    assert metrics["worst_outage_excess"] == pytest.approx(
        1 - np.exp(-0.1 / 4) - 0.01, abs=2e-3 if looks else 1e-6
    )
    assert (metrics["feasible"], run.score.samples > 0) == (0, looks)


def test_a_rare_outage_is_not_vouched_for_on_few_slots():
    network = Network([1, 1], 0.1, requirements=[{"kind": "outage", "sinr_db": 0, "probability": 1e-4}])
    run = judged(network, Score(3.0, [1.0, 2.0], [1.0, 1.0], 200, further_excess=[-1e-4] * 2))
    assert "could turn a verdict" in list(table_notes(rank([run])[0]))[-1]


def test_the_least_power_ranks_first_and_regret_is_what_is_spent_above_the_reference():
    def spending(agent, power):
        curve = Curve([0, 100], [0.0, 1.0], [3.0] * 2, [0.0] * 2, [power] * 2, [0.0] * 2)
        network = Network([1, 1], 0.1, 1.0, objective="min_power").to_dict()
        return made_up_run(
            agent, 3.0, curve=curve, network=network, score=Score(3.0, [1, 2], [1, 1], objective=power)
        )

    (table,) = rank([spending("reference", 0.5), spending("loud", 2.0), spending("quiet", 0.504)])
    assert [row.agent for row in table.rows] == ["quiet", "loud"]
    assert [row.estimates["learning_regret"].value for row in table.rows] == pytest.approx([0.004, 1.5])
    assert [row.estimates["samples_to_reference"].value for row in table.rows] == [0, np.inf]


def test_cells_with_shares_are_scored_on_the_true_gains():
    scenario = PROBLEMS["shares"]
    network = scenario.network.replace(objective="proportional_fair")
    reported = Scenario("r", network, ReportedGains(scenario.channel, strongest=1))
    (run,) = results(reported, f"{CONSTANT},power=2,share=0.3,looks=True")
    rates = network.rates(
        scenario.channel.sample(50_000, 1), np.full((2, 2), 2.0), np.full((2, 3), 0.3)
    ).mean(0)
    assert run.score.objective == pytest.approx(np.prod(rates**network.weights) ** (1 / 4.5), rel=0.01)
    assert run.score.power == [4.0, 4.0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("power=3,share=0.3", "powers that add up to 12"),
        ("share=0.6", "shares that add up to 1.2"),
        ("share=-1", "user 0 the share"),
    ],
)
def test_a_decision_that_breaks_a_total_fails_its_run(options, message):
    with pytest.raises(ValueError, match=message):
        results(PROBLEMS["everything"], f"{CONSTANT},{options}")


def test_agents_that_refuse_are_left_out_unless_they_are_named():
    scenario = PROBLEMS["everything"]
    defaults = {entrant.name for entrant in default_agents(scenario)}
    assert {"ssca", "fixed-reuse", "full-power", "oracle"} <= defaults
    assert "wmmse" not in defaults
    assert "liu-ssca" not in {job.run.agent for job in jobs_for(scenario, "all")}
    with pytest.raises(ValueError, match=r"--agent wmmse cannot run on everything\. .*Use SSCA"):
        jobs_for(scenario, "ssca,wmmse")


def test_a_network_without_fixed_users_is_refused():
    network = Network([1.0, 1.0], 1.0, serving="strongest")
    with pytest.raises(ValueError, match="compare needs fixed users"):
        jobs_for(Scenario("survey", network, Trace(np.ones((9, 1, 2)))), "ssca")


def test_the_delayed_reference_takes_turns_where_slots_are_independent():
    network = Network([100.0, 100.0], 1.0, objective="max_min")
    (run,) = results(Scenario("crowded", network, Rayleigh(np.ones((2, 2)))), "ssca", references=True)
    alone = np.exp(0.01) * exp1(0.01)  # the mean rate of a Rayleigh link at 20 dB
    assert (run.score.objective, run.score.samples) == (pytest.approx(alone / 2, rel=1e-4), 0)
    assert jobs_for(load_scenario("correlated"), "ssca")[0].run.reference_name == "best fixed powers"


def test_goals_are_part_of_a_scenarios_hash():
    names = ["fair", "max-min", "outage", "table"]
    assert len({jobs_for(PROBLEMS[name], "full-power")[0].run.scenario_digest for name in names}) == len(
        names
    )


def test_a_report_speaks_of_a_users_own_goals_without_their_classes(cli, tmp_path):
    (run,) = results(PROBLEMS["own"], CONSTANT)
    save_run(tmp_path, replace(run, network=run.network | {"objective": {"kind": "nowhere defined"}}))
    out = cli("report", tmp_path).out
    assert "Lower total delay is better." in out
    assert f"{sum(1 / rate for rate in run.score.rates):.3f}" in out
    assert "product short" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_stored_comparison_of_version_2_opens(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ssca_bench.results.figures.save_figure", lambda *_: None)
    monkeypatch.setattr("ssca_bench.results.page.write_page", lambda *_: None)
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "data" / "comparison-v2", tmp_path / "old"))
    assert "geometric-mean" in cli("report", folder).out
    with (folder / "constraints.csv").open(encoding="utf-8") as file:
        names = [line["constraint"] for line in csv.DictReader(file)]
    assert names == ["rate of user 0", "rate of user 1", *(f"outage of user {k}" for k in range(3))]
    with (folder / "links.csv").open(encoding="utf-8") as file:
        assert [line["transmitter"] for line in csv.DictReader(file)] == ["0", "0", "1"]
