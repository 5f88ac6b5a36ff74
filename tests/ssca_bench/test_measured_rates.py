"""Measured rates in `control` and `compare`."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from ssca_agents import SSCA, FeedbackSSCA, Guard
from ssca_bench.control.controller import Controller
from ssca_bench.control.report_controller import ReportController
from ssca_bench.control.window_controller import WindowController
from ssca_gym import Network, Rayleigh

NETWORK = Network([10, 10], 1, objective="proportional_fair")
FLAGS = ["--links", 2, "--max-power", 10, "--noise", 1, "--objective", "proportional_fair"]
GAINS = Rayleigh([[1.0, 0.01], [3.0, 0.5]]).sample(300, seed=0)


def feedback():
    agent = FeedbackSSCA(NETWORK)
    return WindowController(Controller(agent), agent)


def guarded():
    return WindowController(Controller(SSCA(NETWORK)), Guard(NETWORK, 10))


def drive(controller, samples):
    """The lines of a closed loop, and their answers."""
    lines, answers = ["{}"], [controller.answer("{}")]
    for gains in samples:
        request = {"rates": NETWORK.rates(GAINS.mean(axis=0), json.loads(answers[-1])["power"]).tolist()}
        lines.append(
            json.dumps(
                request if controller.agent._kind == "FeedbackSSCA" else request | {"gains": gains.tolist()}
            )
        )
        answers.append(controller.answer(lines[-1]))
    return lines, answers


def control(lines, *arguments):
    command = [sys.executable, "-m", "ssca_bench", "control", *map(str, arguments)]
    return subprocess.run(
        command, input="".join(f"{line}\n" for line in lines), capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("make", "flags"), [(feedback, ["--agent", "feedback-ssca"]), (guarded, ["--guard"])]
)
def test_it_learns_and_a_restart_loses_nothing(tmp_path, make, flags):
    lines, answers = drive(make(), GAINS)
    first = control(lines[:101], *FLAGS, *flags, "--checkpoint", tmp_path / "state")
    second = control(lines[101:], "--checkpoint", tmp_path / "state")
    assert (first.stdout + second.stdout).splitlines() == answers, first.stderr + second.stderr
    last = json.loads(answers[-1])
    gain = np.log(
        NETWORK.rates(GAINS.mean(axis=0), last["best_power"]) / NETWORK.rates(GAINS.mean(axis=0), [10, 10])
    ).mean()
    assert last["window"] == 300 and gain > 0.1
    if "gain" in last:
        assert last["adopted"] == 0 and last["gain"]["gain"] == pytest.approx(np.exp(gain))


@pytest.mark.parametrize("make", [feedback, guarded])
@pytest.mark.parametrize(
    "line",
    [
        '{"rates": [1, -1], "max_power": 5}',
        '{"rates": [1, true]}',
        '{"rates": [1, 1, 1], "min_rate": 2}',
        '{"rates": [1, Infinity]}',
        '{"rates": "soon"}',
        '{"rates": {"a": 1}}',
        '{"rates": [1, 1], "window": 3}',
        '{"rates": [1, 1], "window": "last"}',
        '{"rates": [1, 1], "max_power": -5}',
        '{"rates": [1, 1], "gains": [[1, 1]]}',
        '{"rates": [1, 1], "proposals": [[1, 11]]}',
        '{"rates": [1, 1], "proposals": [[1, null]]}',
        '{"proposals": [[1, 1]]}',
        '{"window": 20}',
        "rates",
    ],
)
def test_a_bad_line_changes_nothing(make, line):
    controller, twin = make(), make()
    before = drive(controller, GAINS[:20])[1][-1]
    drive(twin, GAINS[:20])
    answer = json.loads(controller.answer(line))
    assert answer.pop("error") and answer == json.loads(before)
    assert drive(controller, GAINS[20:50]) == drive(twin, GAINS[20:50])


def test_late_rates_reach_their_own_window():
    controller, twin = feedback(), FeedbackSSCA(NETWORK)
    sent = [twin.probe()]
    for window in range(60):
        rates = NETWORK.rates(GAINS[window], sent[window - 2]).tolist() if window >= 2 else "late"
        if window >= 2:
            twin.observe(rates)
        sent.append(twin.probe())
        assert json.loads(controller.answer(json.dumps({"rates": rates})))["power"] == sent[-1].tolist()


@pytest.mark.parametrize("make", [feedback, guarded])
def test_a_new_limit_holds_in_the_open_window(make):
    controller = make()
    drive(controller, GAINS[:30])
    answer = json.loads(controller.answer('{"max_power": 0.5}'))
    assert answer["window"] == 30 and max(answer["power"] + answer["best_power"]) <= 0.5


def test_a_guard_on_reports_takes_proposals_by_cell_name():
    network = Network(10, 1e-9, serving="strongest", cell_names=["A", "B"], objective="proportional_fair")
    controller, power = (
        WindowController(ReportController(SSCA(network), 15.0), Guard(network, 10)),
        {"B": [10]},
    )
    for users in np.random.default_rng(0).integers(1, 5, 60).tolist():
        line = {"rates": [2 if power["B"] == [3] else 1] * users, "proposals": [{"B": [3], "A": [9]}]}
        answer = json.loads(controller.answer(json.dumps(line | {"reports": [{"A": -60}]})))
        power = answer["power"]
    assert answer["adopted"] == 1 and answer["best_power"] == {"A": [9], "B": [3]}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--probe-db", 1], "is for --agent feedback-ssca"),
        (["--fallback", 1], "is for --guard"),
        (["--guard", "--fallback", 11], "fallback"),
        (["--guard", "--fallback", 12], "which is [10. 10.]"),
        (["--guard", "--agent", "feedback-ssca"], "--guard is for"),
        (["--agent", "feedback-ssca", "--confidence", 0.9], "not feedback-ssca"),
    ],
)
def test_flags_that_do_not_fit_are_refused(cli, flags, cause):
    result = cli("control", *FLAGS, *flags)
    assert result.code and cause in result.err


def test_a_resumed_guard_checks_the_fallback_that_it_is_given(cli, tmp_path):
    guarded().save(tmp_path / "state")
    result = cli("control", "--checkpoint", tmp_path / "state", "--fallback", "1,2,3")
    assert result.code and "--fallback has 3 numbers" in result.err


def test_compare_gives_both_rivals_only_rates(cli, tmp_path):
    pytest.importorskip("stable_baselines3")
    agents = "feedback-ssca,feedback-ppo,quiet_samples=100,rollout_samples=500"
    cli(
        "compare",
        "tiered",
        "--agent",
        agents,
        "--seeds",
        1,
        "--samples",
        4000,
        "--rl-samples",
        2000,
        "--csi",
        "delayed",
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    with (tmp_path / "runs.csv").open(encoding="utf-8-sig", newline="") as file:
        runs = {run["agent"].partition(",")[0]: run for run in csv.DictReader(file)}
    assert float(runs["feedback-ssca"]["sum_rate"]) == pytest.approx(5.429, rel=0.02)
    assert (
        float(runs["feedback-ssca"]["worst_shortfall"])
        < 0.05
        < float(runs["feedback-ppo"]["worst_shortfall"])
    )


def test_feedback_needs_no_noise_and_the_same_command_restarts(tmp_path):
    arguments = [
        "--agent",
        "feedback-ssca",
        "--links",
        2,
        "--max-power-dbm",
        10,
        "--checkpoint",
        tmp_path / "state",
    ]
    assert [json.loads(control(["[1, 2]"], *arguments).stdout)["samples"] for _ in range(2)] == [1, 2]
