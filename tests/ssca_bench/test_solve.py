import json

import numpy as np
import pytest

from optima import BEST
from ssca_agents import SSCA, load
from ssca_gym import Network, Rayleigh, load_scenario

GAINS = Rayleigh([[1.0, 0.3], [0.1, 0.4]]).sample(300, seed=0)
NETWORK = Network([10, 10], 1, [0.5, 1.0], [1, 2])
FLAGS = ["--max-power", 10, "--noise", 1, "--min-rate", "0.5,1", "--weights", "1,2"]


@pytest.fixture
def solve(cli):
    def run(*arguments):
        result = cli("solve", *arguments, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out) | {"warnings": result.err}

    return run


@pytest.fixture
def trace(tmp_path):
    np.save(tmp_path / "gains.npy", GAINS)
    return ["--trace", tmp_path / "gains.npy", *FLAGS]


@pytest.mark.parametrize(("name", "agent"), [("tiered", "ssca"), ("loud-decoupled", "parallel-ssca")])
def test_it_finds_the_known_optimum(solve, name, agent):
    result = solve(name, "--agent", agent, "--samples", 100_000)
    assert (result["status"], result["evaluation"], result["samples"]) == ("feasible", "exact", 100_000)
    assert result["sum_rate"] == pytest.approx(BEST[name]["sum_rate"], rel=0.003)
    assert min(np.subtract(result["constrained_rates"], result["min_rate"])) > -0.015


def test_the_table_shows_what_the_json_holds(cli, solve):
    result, table = solve("infeasible"), cli("solve", "infeasible")
    assert (table.code, result["status"]) == (0, "infeasible")
    assert result["slack"] == pytest.approx(np.subtract(1.0, result["rates"]).clip(0), abs=0.04)
    for text in ("Status: infeasible", f"{result['slack'][4]:.4f}", f"{result['sum_rate']:.4f}"):
        assert text in table.out


def test_parallel_ssca_is_held_to_the_decoupled_rates(solve):
    result = solve("tiered", "--agent", "parallel-ssca")
    assert (result["status"], result["constraints"]) == ("infeasible", "decoupled")
    assert result["constrained_rates"][0] == pytest.approx(1.128955, abs=0.001)


def test_a_trace_is_replayed_and_the_agent_saved(solve, trace, tmp_path):
    result = solve(*trace, "--passes", 3, "--memory", 500, "--penalty", 7, "--save", tmp_path / "agent")
    power = SSCA(NETWORK, memory=500, penalty=7).learn(np.tile(GAINS, (3, 1, 1))).act()
    assert result["power"] == power.tolist() == load(tmp_path / "agent").act().tolist()
    assert result["sum_rate"] == pytest.approx(NETWORK.rates(GAINS, power).mean(axis=0) @ [1, 2])


def test_replays_are_not_passed_off_as_confidence(solve, trace):
    assert solve(*trace)["samples"] == 10_200
    assert solve(*trace, "--confidence", 0.9)["samples"] == 300
    assert "--passes 1" in solve(*trace, "--confidence", 0.9, "--passes", 2)["warnings"]


def test_estimates_are_learnt_from_and_the_truth_is_reported(solve, trace, tmp_path):
    (tmp_path / "lab.toml").write_text(
        '[network]\nmax_power = 10\nnoise = 1\n[channel]\nmodel = "trace"\npath = "gains.npy"\n'
        "random_start = true\n[estimates]\nerror_db = 3"
    )
    result = solve(tmp_path / "lab.toml", *FLAGS)
    assert result["power"] != solve(*trace)["power"]
    assert result["rates"] == pytest.approx(NETWORK.rates(GAINS, result["power"]).mean(axis=0))


def test_a_drifting_channel_is_judged_on_its_last_slots(solve):
    result, scenario = solve("moving", "--samples", 15_000), load_scenario("moving")
    recent = scenario.channel.sample(15_000, seed=0)[-1000:]
    assert result["rates"] == pytest.approx(scenario.network.rates(recent, result["power"]).mean(axis=0))
    assert "--memory" in result["warnings"]


@pytest.mark.parametrize("csi", ["instant", "delayed"])
def test_a_policy_is_shown_the_channel_that_its_csi_allows(solve, trace, tmp_path, csi):
    result = solve(
        *trace, "--agent", "policy-ssca", "--csi", csi, "--passes", 2, "--save", tmp_path / "agent"
    )
    shown = GAINS if csi == "instant" else np.concatenate([GAINS[:1], GAINS[:-1]])
    power = load(tmp_path / "agent").act(shown)
    assert result["rates"] == pytest.approx(NETWORK.rates(GAINS, power).mean(axis=0))
    assert (result["fixed_power"], result["power"]) == (False, pytest.approx(power.mean(axis=0)))


def test_the_basement_trace_reaches_its_known_optimum(solve, public_traces):
    file = ["--trace", public_traces / "basement_listenx_out_1.txt"]
    flags = "--format rti --nodes 10 --channel 0 --pairs 1:0,2:3,9:8 --max-power-dbm 0 --noise-dbm -95"
    result = solve(*file, *flags.split(), "--min-rate", 4, "--passes", 20)
    assert (result["status"], result["samples"]) == ("feasible", 20 * 642)
    assert min(result["rates"]) > 4 - 0.02
    assert result["sum_rate"] == pytest.approx(13.5054, rel=0.001)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tierd", "tiered"),
        ("tiered --agent ppo", "parallel-ssca"),
        ("tiered --passes 2", "--samples"),
        ("tiered --passes 2 --samples 5", "Keep one"),
        ("tiered --csi delayed", "policy-ssca"),
        ("tiered --confidence 95", "confidence"),
    ],
)
def test_mistakes_get_a_message(cli, arguments, message):
    result = cli("solve", *arguments.split())
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_save_replaces_only_a_checkpoint(cli, tmp_path):
    notes, agent = tmp_path / "notes.toml", tmp_path / "agent"
    notes.write_text("mine")
    refused = cli("solve", "tiered", "--save", notes)
    assert (refused.code, refused.out, notes.read_text()) == (2, "", "mine")
    for samples in (100, 200):
        assert cli("solve", "tiered", "--samples", samples, "--save", agent).code == 0
    assert load(agent).samples_seen == 200


def test_one_dbm_flag_is_not_mixed_with_a_scenarios_unit(cli):
    refused = cli("solve", "d2d-10", "--max-power-dbm", 20)
    assert refused.code == 2 and "--noise-dbm" in refused.err
