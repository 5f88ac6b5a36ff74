"""`solve`, `control` and `compare` on traffic."""

import csv
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

from ssca_agents import PolicySSCA
from ssca_bench.comparison.entrants import default_agents
from ssca_bench.comparison.queue_scoring import delay_histogram
from ssca_bench.comparison.store import load_runs
from ssca_bench.control.controller import Controller
from ssca_gym import load_scenario

ROOT = Path(__file__).parents[2]
GOALS = ("--objective", "min_power", "--requirement", "delay,slots=4")


@pytest.fixture
def steady_link(tmp_path):
    """A trace on which full power carries exactly one nat a slot."""
    np.save(tmp_path / "gains.npy", np.ones((3000, 1, 1)))
    return "--trace", tmp_path / "gains.npy", "--axes", "time,rx,tx", "--max-power", np.e - 1, "--noise", 1


def test_each_nat_is_timed_in_order():
    arrivals, delivered = np.array([[3, 0, 1, 0, 0], [0, 1, 1, 0, 1]])[..., None]
    assert delay_histogram(arrivals, delivered, 0) == pytest.approx([0, 1, 1, 1, 1, 0])
    assert delay_histogram(arrivals, delivered, 1) == pytest.approx([0, 0, 0, 1, 0, 0])


def test_compare_measures_the_delays_of_a_queue_with_a_closed_form(cli, tmp_path, steady_link, monkeypatch):
    monkeypatch.setattr("ssca_bench.results.figures.save_figure", lambda *_: None)
    monkeypatch.setattr("ssca_bench.results.page.write_page", lambda *_: None)
    np.savetxt(tmp_path / "load.csv", [5] + [0] * 9)  # five nats wait 1 to 5 slots
    traffic, out = ("--traffic", f"recorded,arrivals={tmp_path / 'load.csv'}"), tmp_path / "out"
    agents = ("--agent", "full-power,policy-ssca", "--samples", 2000, "--seeds", 1, "--csi", "instant")
    done = cli("compare", *steady_link, *traffic, *GOALS, *agents, "--workers", 0, "--out", out)
    assert done.code == 0 and "closed loop" in done.out
    with (out / "runs.csv").open(encoding="utf-8") as file:
        ours, full = csv.DictReader(file)
    assert (float(full["mean_delay"]), float(full["delay_95"])) == (pytest.approx(3, abs=1e-6), 5)
    assert float(ours["mean_delay"]) == pytest.approx(4, rel=0.05)
    assert float(ours["objective"]) < 0.9 * float(full["objective"])
    points = runpy.run_path(str(ROOT / "scripts/examples/power_delay.py"))["read_points"]([out])
    assert points["full-power"][0][:2] == pytest.approx([3, 5])


def test_the_default_agents_are_those_that_take_traffic():
    names = {entrant.name for entrant in default_agents(load_scenario("bursty-cells"))}
    assert names - {"ppo"} == {"policy-ssca", "drift-plus-penalty", "full-power", "pf-scheduler"}


def test_a_stored_comparison_of_version_3_opens():
    (run,) = load_runs(ROOT / "tests/data/comparison-v3")
    assert 1 < run.score.mean_delay < run.score.delay_95


@pytest.mark.parametrize(("rate", "status"), [(0.5, "feasible"), (1.5, "infeasible")])
def test_solve_runs_the_queues(cli, steady_link, rate, status):
    traffic = ("--traffic", f"poisson,rate={rate}", "--passes", 1)
    result = json.loads(cli("solve", *steady_link, *traffic, *GOALS, "--json").out)
    assert (result["agent"], result["status"]) == ("policy-ssca", status)
    assert result["rates"] == pytest.approx([min(rate, 1)], rel=0.06)


def test_control_serves_the_backlog_that_it_is_told():
    scenario = load_scenario("queues")
    controller, twin = Controller(PolicySSCA(scenario.network)), PolicySSCA(scenario.network)

    def send(**request):
        return json.loads(controller.answer(json.dumps(request)))

    assert send()["power"] == [0] * 5
    for gains, nats in zip(
        scenario.channel.sample(45, 0), scenario.network.traffic.sample(45, 0), strict=True
    ):
        answer = send(gains=gains.tolist(), arrivals=nats.tolist(), backlog=(2 * nats).tolist())
        twin.update(gains, arrivals=nats)
        assert answer["power"] == twin.act(gains, backlog=2 * nats).tolist()
    for bad in ({"gains": gains.tolist()}, {"arrivals": [1] * 5}, {"backlog": [-1] * 5, "max_power": 1}):
        refused = send(**bad)
        assert refused.pop("error") and refused == answer
    assert send(backlog=[9] * 5)["power"] == twin.act(gains, backlog=[9] * 5).tolist()
