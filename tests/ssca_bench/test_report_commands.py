"""`solve` on site surveys, `control` on reports, and the closed loop on CRRM."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ssca_agents import SSCA, load
from ssca_bench.control.report_controller import ReportController
from ssca_bench.flags.agent import AgentFlags
from ssca_bench.solving.solution import solve
from ssca_gym import Network, Scenario, Trace

NAMES = ["hall", "7", "roof"]
NETWORK = Network.from_dbm(
    20, -90, serving="strongest", cell_names=NAMES, subbands=2, objective="proportional_fair"
)
FLAGS = ["--max-power-dbm", "20", "--noise-dbm", "-90", "--subbands", "2", "--objective", "proportional_fair"]
SURVEY = ["--read-as", "reports", "--tx-power-dbm", "20", *FLAGS]


def corridor(count):
    """Whole dBm from the first two cells, sorted by place. No one hears the third."""
    places = np.linspace(0, 1, count)[:, None]
    noise = np.random.default_rng(0).normal(0, 2, (count, 2))
    return (-50 - 25 * np.abs(places - [0, 1]) + noise).round()


def geometric_mean(dbm, power):
    heard = 10 ** ((dbm[:, None] - 20) / 10) * np.array(power)[:, :2]
    own = heard[np.arange(len(dbm)), :, dbm.argmax(axis=1)]
    return np.exp(np.log(np.log1p(own / (1e-9 + heard.sum(axis=2) - own)).mean(axis=1)).mean())


@pytest.fixture
def survey(tmp_path):
    rows = [f"{first},{second},100" for first, second in corridor(800)]
    (tmp_path / "survey.csv").write_text("\n".join(["AP1,AP2,AP3", *rows]))
    return ["--trace", tmp_path / "survey.csv", "--columns", "value=AP*", *SURVEY]


def test_solve_learns_a_sorted_survey_and_shows_held_out_rows(cli, survey, tmp_path):
    files = ["--plot", tmp_path / "p.png", "--save", tmp_path / "a.npz"]
    result = json.loads(cli("solve", *survey, "--json", *files).out)
    rows, dbm = result["rows"], corridor(800)
    assert rows["held-out"]["count"] in (199, 200)
    assert rows["held-out"]["count"] + rows["learnt"]["count"] == 800
    assert result["samples"] % rows["learnt"]["count"] == 0
    assert rows["all"]["before"]["geometric_mean"] == pytest.approx(geometric_mean(dbm, np.full((2, 3), 50)))
    assert rows["all"]["after"]["geometric_mean"] == pytest.approx(geometric_mean(dbm, result["power"]))
    assert rows["held-out"]["after"]["geometric_mean"] > 0.99 * geometric_mean(dbm, 100 * np.eye(2, 3))
    assert result["unreported"] == ["AP3"]
    assert load(tmp_path / "a.npz").act().tolist() == result["power"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_solve_says_what_each_cell_sends_and_whether_coverage_holds(cli, survey):
    text = cli("solve", *survey, "--passes", 8, "--requirement", "outage,sinr_db=35,probability=0.05").out
    assert "AP3 0 17.0 17.0 20.0 100.0%" in " ".join(text.split())
    assert "Status: infeasible" in text
    assert "keep their power: AP3" in text


@pytest.fixture
def crowded(tmp_path):
    """The users of AP2 hear the other two well, so that the sum rate is higher without them."""
    levels = np.random.default_rng(0).normal(-66, 1, (30, 3)) + np.tile(np.diag([14, 5, 14]), (10, 1))
    np.savetxt(tmp_path / "hall.csv", levels, "%d", ",", header="AP1,AP2,AP3", comments="")
    return ["--trace", tmp_path / "hall.csv", "--read-as", "reports", *FLAGS[:4]]


def test_users_who_lose_service_get_a_warning_whose_remedies_work(cli, crowded):
    shown = cli("solve", *crowded, "--json")
    result = json.loads(shown.out)
    off = np.array(result["power"]) < 0.01 * max(result["power"])
    assert result["lost_service"] == pytest.approx(off.mean()) and off.any()
    for text in (shown.err, result["advice"]):
        assert f"lose service: {off.mean():.0%}" in text and result["cells"][off.argmax()] in text
    table = cli("solve", *crowded)
    assert (table.out + table.err).count("lose service") == 1
    remedies = re.findall(r"--\w+ \S*\w", shown.err)
    assert remedies[0] == "--objective proportional_fair" and len(remedies) == 2
    for remedy in remedies:
        mended = cli("solve", *crowded, "--json", *remedy.split())
        assert (mended.err, json.loads(mended.out)["lost_service"]) == ("", 0)


def test_a_survey_has_every_json_key_that_fixed_users_have_and_the_manual_names_all(cli, crowded):
    fixed, survey = (
        json.loads(cli("solve", *flags, "--samples", 200, "--json").out) for flags in (["tiered"], crowded)
    )
    assert set(fixed) < set(survey) and set(fixed["objective"]) < set(survey["objective"])
    assert survey["rates"] == pytest.approx([survey["rows"]["held-out"]["after"]["mean"]])
    manual = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    assert [key for key in (*survey, *survey["objective"]) if f"`{key}`" not in manual] == []


def test_a_survey_that_is_read_in_pieces_gives_the_same_result(cli, survey, monkeypatch):
    whole = json.loads(cli("solve", *survey, "--passes", 3, "--json").out)
    monkeypatch.setattr("ssca_bench.solving.survey._HELD_GAINS", 700)
    monkeypatch.setattr("ssca_bench.solving.learning.block_slots", lambda shape: 90)
    pieces = json.loads(cli("solve", *survey, "--passes", 3, "--json").out)
    assert (pieces["power"], pieces["rows"]) == (whole["power"], whole["rows"])


@pytest.mark.filterwarnings("ignore:Users lose service")
def test_a_report_stays_with_the_cell_that_its_file_names(monkeypatch):
    monkeypatch.setattr("ssca_bench.solving.learning.block_slots", lambda shape: 50)
    gains, served_by = 10 ** (corridor(200) / 10), (np.arange(200) % 50 >= 10).astype(int)
    network = Network([1, 1], 1e-9, serving="strongest", objective="proportional_fair")
    scenario = Scenario("drive", network, Trace(gains[:, None], serving="strongest", served_by=served_by))
    found = solve(scenario, AgentFlags(), samples=None, passes=None, seed=0, tolerance=0.05)

    def rates(power):
        heard = gains * power
        own = heard[np.arange(200), served_by]
        return np.log1p(own / (1e-9 + heard.sum(axis=1) - own))

    after = found.survey.rows["all"].after
    assert found.survey.served.tolist() == [40, 160]
    assert after.each_rate == pytest.approx(rates(after.power))
    assert after.means[network.problem.power] == pytest.approx(after.power)
    best = max(np.log(rates([first, 1])).mean() for first in np.geomspace(1e-3, 1, 100))
    assert np.log(after.each_rate).mean() > best - 0.01 > np.log(rates([1, 1])).mean() + 0.1


def test_a_channel_file_in_place_of_a_scenario_is_told_its_flag(cli, crowded):
    for arguments in (crowded[1:2], crowded[1:], ["synthetic"]):
        assert "add --trace before its name" in cli("solve", *arguments).err


def test_compare_refuses_reports(cli, survey, tmp_path):
    assert "compare needs fixed users" in cli("compare", *survey, "--out", tmp_path / "out").err


def test_solve_reaches_the_published_figure_on_the_public_survey(cli, public_traces):
    flags = "--read-as reports --tx-power-dbm 20 --max-power-dbm 20 --noise-dbm -99.77 --subbands 3 --json"
    file = public_traces / "wifi_localization.txt"
    rows = json.loads(cli("solve", "--trace", file, *flags.split(), "--objective", "proportional_fair").out)[
        "rows"
    ]
    assert rows["all"]["before"]["geometric_mean"] == pytest.approx(0.811, abs=5e-4)
    assert min(rows[part]["after"]["geometric_mean"] for part in ("all", "held-out")) >= 1.50


def test_control_takes_dbm_by_name_and_answers_as_the_agent_does():
    controller, twin, dbm = ReportController(SSCA(NETWORK), 15.0), SSCA(NETWORK), corridor(60)
    for rows in np.split(dbm, [0, 1, 25]):
        reports = [{"hall": first, "7": second, "roof": None, "serving": 7} for first, second in rows]
        answer = json.loads(controller.answer(json.dumps({"reports": reports, "id": 3})))
        twin.update(np.pad(10 ** ((rows - 15) / 10), ((0, 0), (0, 1))), ["7"] * len(rows))
    assert pytest.approx(twin.act()) == np.array([answer["power"][name] for name in NAMES]).T
    assert (answer["samples"], answer["unreported"], answer["id"]) == (60, ["roof"], 3)
    assert sum(json.loads(controller.answer('{"max_power": {"roof": 10}}'))["power"]["roof"]) <= 10


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('{"max_power": 1, "reports": [{"hall": -60}, {"cellar": -70}]}', "'cellar' is unknown"),
        ('{"max_power": -1, "reports": [{"hall": -60}]}', "max_power"),
        ('{"max_power": {"cellar": 1}}', "'cellar' is unknown"),
        ('[{"hall": 100}]', "not heard"),
        ('[{"hall": NaN}]', "in dBm"),
        ('[{"hall": "-60"}]', "in dBm"),
        ('[{"hall": -60, "serving": "roof"}]', "serving cell roof"),
        ("[[-60, -70, -80]]", "by cell name"),
        ('{"gains": [[1, 1, 1]]}', "The keys are: reports"),
        ("hall -60", "not JSON"),
    ],
)
def test_a_bad_line_changes_nothing(line, words):
    controller = ReportController(SSCA(NETWORK), 15.0)
    before = json.loads(controller.answer(json.dumps([{"hall": -60, "7": -65}] * 20)))
    after = json.loads(controller.answer(line))
    assert words in after.pop("error")
    assert after == before


def test_control_resumes_with_its_names(cli, tmp_path):
    flags = ["--cell-names", ",".join(NAMES), *FLAGS, "--memory", "500", "--confidence", "0.9"]
    assert "--reference-dbm 15" in cli("control", *flags).err
    command = [sys.executable, "-m", "ssca_bench", "control", "--reference-dbm", "15"]
    command += ["--checkpoint", str(tmp_path / "agent.npz")]
    for arguments, samples in ((flags, 2), ([], 4)):
        line = '[{"hall": -60, "7": -70}, {"7": -55}]\n'
        done = subprocess.run([*command, *arguments], input=line, capture_output=True, text=True, check=True)
        answer = json.loads(done.stdout)
        assert (list(answer["power"]), answer["samples"]) == (NAMES, samples)


def test_the_closed_loop_raises_the_throughputs_of_crrm():
    pytest.importorskip("CRRM")
    example = runpy.run_path(str(Path(__file__).parents[2] / "scripts/examples/crrm_loop.py"))
    simulator = example["drop_users"](0)
    assert np.hypot(*simulator.cell_locations.data[1, :2]) == pytest.approx(500)
    bits = example["rate_table"](simulator).value(simulator.sinr.data) / np.log(2)
    assert bits == pytest.approx(simulator.se_from_mcs.data)
    mean, edge = np.median([example["closed_loop"](seed) for seed in range(5)], axis=0)
    assert mean >= 1.015
    assert edge >= 1.3
