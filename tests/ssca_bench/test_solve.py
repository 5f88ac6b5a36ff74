import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from optima import BEST
from ssca_agents import SSCA, load
from ssca_agents.core.status import Status
from ssca_bench.solving.measuring import Measurement
from ssca_bench.solving.verdict import reconcile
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


@pytest.fixture
def halves(tmp_path):
    """Flags for a trace in which link 1 is weak for one half and strong for the other."""

    def flags(own=(0.1, 1.0), min_rate="0,2"):
        rng = np.random.default_rng(0)
        gains = np.concatenate([rng.exponential([[1, 0.2], [0.2, each]], (5000, 2, 2)) for each in own])
        np.save(path := tmp_path / "halves.npy", gains)
        return [
            "--trace",
            path,
            "--max-power",
            100,
            "--noise",
            1,
            "--min-rate",
            min_rate,
            "--weights",
            "1,0.2",
        ]

    return flags


@pytest.fixture
def drawn(monkeypatch):
    """The figures that have been saved."""
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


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


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["cells-7", "--subbands", 1], None),
        (["cells-7", "--subbands", 2], "use --sharing wideband"),
        (["cells-7", "--subbands", 2, "--sharing", "wideband"], None),
    ],
)
def test_rates_on_subbands_say_what_they_assume(cli, flags, remedy):
    result = cli("solve", *flags, "--samples", 100)
    assert "Geometric-mean rate" in result.out
    assert ("for each subband" in result.out) == ("Sionna" in result.out) == (remedy is not None)
    assert remedy is None or remedy in result.out


def test_parallel_ssca_is_held_to_the_decoupled_rates(solve):
    result = solve("tiered", "--agent", "parallel-ssca")
    assert (result["status"], result["constraints"]) == ("infeasible", "decoupled")
    assert result["constrained_rates"][0] == pytest.approx(1.128955, abs=0.001)


def test_a_trace_is_replayed_and_the_agent_saved(solve, trace, tmp_path):
    result = solve(*trace, "--passes", 3, "--memory", 500, "--penalty", 7, "--save", tmp_path / "agent")
    power = SSCA(NETWORK, memory=500, penalty=7).learn(np.tile(GAINS, (3, 1, 1))).act()
    assert result["power"] == power.tolist() == load(tmp_path / "agent").act().tolist()
    assert result["sum_rate"] == pytest.approx(NETWORK.rates(GAINS, power).mean(axis=0) @ [1, 2])


@pytest.mark.parametrize("own", [(0.1, 1.0), (1.0, 0.1)])
@pytest.mark.parametrize("streamed", [False, True])
def test_the_powers_are_best_for_the_whole_trace_in_any_order(solve, halves, monkeypatch, own, streamed):
    if streamed:
        monkeypatch.setattr("ssca_gym.traces.arrays.read._WHOLE_ENTRIES", 1000)
        monkeypatch.setattr("ssca_gym.traces.shuffling._HELD_ENTRIES", 4000)
    result = solve(*halves(own))
    assert result["power"] == pytest.approx([19.7, 100], rel=0.04)
    assert (result["status"], result["rates"][1]) == ("feasible", pytest.approx(2, abs=0.015))


def test_following_the_end_of_a_trace_gives_no_verdict_on_the_whole(solve, halves):
    result = solve(*halves(), "--memory", 1000)
    assert (result["status"], result["rates"][1] < 1.5) == ("undecided", True)
    assert "rate of user 1" in result["advice"] and "--memory" in result["advice"]
    # Each requirement is beyond the weak half, and within reach of the whole trace.
    for min_rate, status in (("0,2.5", "feasible"), ("0.5,2.1", "undecided")):
        assert solve(*halves((1.0, 0.1), min_rate))["status"] == "feasible"
        assert solve(*halves((1.0, 0.1), min_rate), "--memory", 500)["status"] == status


def test_a_margin_keeps_the_order_unless_the_trace_drifts(solve, trace, halves):
    in_order = SSCA(NETWORK, confidence=0.9).learn(GAINS)
    assert solve(*trace, "--confidence", 0.9)["power"] == in_order.act().tolist()
    result = solve(*halves(), "--confidence", 0.9)
    assert "says nothing of later slots" in result["warnings"]
    assert 2 <= result["rates"][1] < 2.1


@given(
    claimed=st.sampled_from([Status.FEASIBLE, Status.INFEASIBLE, Status.UNDECIDED]),
    short=st.tuples(*[st.sampled_from([-0.3, 0.0, 0.0, 0.02, 0.04, 0.3])] * 2),
    over=st.sampled_from([-0.01, 0.0, 0.004, 0.006]),
    has_margin=st.booleans(),
)
def test_no_status_contradicts_the_measured_values(claimed, short, over, has_margin):
    network = Network([1, 1], 1, [2, 0.3], requirements={"kind": "outage", "sinr_db": 0, "probability": 0.05})
    means = np.array([2 - short[0], 0.3 - short[1], 0.01, 0.05 + over, 1, 1])
    measured = Measurement(means, np.ones(2), np.inf, "exact")
    status = reconcile(
        claimed, np.ones(4), network, measured, tolerance=0.05, has_margin=has_margin, remedy=""
    )
    if short[0] > 0.05 or short[1] > 0.03 or over > 0.005:
        assert status == ("infeasible" if claimed == "infeasible" else "undecided")
    elif max(*short, over) > 0:
        assert status == claimed
    else:
        assert status == ("undecided" if has_margin and claimed != "feasible" else "feasible")


def test_a_miss_of_a_tiny_requirement_is_not_taken_for_rounding():
    network, measured = (
        Network([1], 1, 1e-5),
        Measurement(np.array([0.95e-5, 1]), np.ones(1), np.inf, "exact"),
    )
    status = reconcile(
        Status.FEASIBLE, np.zeros(1), network, measured, tolerance=0.05, has_margin=False, remedy=""
    )
    assert "9.5e-06, below its limit of 1e-05" in status.advice


def test_a_short_trace_cannot_vouch_for_a_rare_outage(solve, trace):
    result = solve(*trace, "--requirement", "outage,sinr_db=-60,probability=0.002")
    assert (result["requirements"][0]["values"], result["status"]) == ([0, 0], "undecided")
    assert "too rare to judge on 300 slots" in result["advice"]


def test_every_constraint_is_reported_with_its_own_value(cli, solve, trace):
    flags = [*trace, "--min-rate", 0, "--objective", "proportional_fair", "--curve", "shannon,efficiency=0.5"]
    flags += ["--requirement", "outage,sinr_db=-6,probability=0.4,0.1", "--requirement", "budget,limit=12"]
    result, table = solve(*flags), cli("solve", *flags).out
    heard = GAINS * result["power"]
    sinr = np.column_stack([heard[:, k, k] / (1 + heard[:, k, 1 - k]) for k in (0, 1)])
    rates, (outage, budget) = 0.5 * np.log1p(sinr).mean(axis=0), result["requirements"]
    assert result["objective"]["value"] == pytest.approx(np.log(rates) @ [1, 2])
    assert result["objective"]["displayed"] == pytest.approx((rates[0] * rates[1] ** 2) ** (1 / 3))
    assert outage["values"] == pytest.approx((sinr < 10**-0.6).mean(axis=0))
    assert (outage["limits"], outage["tolerance"]) == ([0.4, 0.1], pytest.approx([0.04, 0.01]))
    assert budget["values"] == pytest.approx([sum(result["power"])]) and budget["values"][0] <= 12
    assert (len(result["slack"]), len(result["multipliers"]), budget["multipliers"][0] > 0) == (2, 2, True)
    figures = [*outage["values"], result["objective"]["displayed"]]
    for text in ("Geometric-mean rate", "[time, rx, tx]", *(f"{figure:.4f}" for figure in figures)):
        assert text in table


def test_cells_from_a_file_are_solved_and_drawn(solve, tmp_path, drawn):
    gains = Rayleigh([[1, 0.1], [0.1, 1], [0.5, 0.2]], subbands=2).sample(200, seed=0)
    np.save(tmp_path / "cells.npy", gains)
    flags = "--axes time,subband,rx,tx --read-as cells --max-power 10 --noise 1 --sharing learned"
    flags += " --objective proportional_fair --samples 2000"
    result = solve("--trace", tmp_path / "cells.npy", *flags.split(), "--plot", tmp_path / "cells.png")
    power, shares = np.array(result["power"]), np.array(result["shares"])
    heard = gains * power[:, None]
    own = heard[..., range(3), [0, 1, 0]]
    rates = (shares * np.log1p(own / (1 + heard.sum(axis=-1) - own))).mean(axis=(0, 1))
    assert (result["serving"], result["rates"]) == ([0, 1, 0], pytest.approx(rates))
    powers, users = ([bar.get_height() for bar in axes.patches] for axes in drawn[0].axes)
    assert (powers, users) == (pytest.approx(10 * power.ravel()), pytest.approx(rates[[0, 2, 1]]))
    assert (tmp_path / "cells.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "slot"), [("cells-7", 0), ("moving", 299)])
def test_the_map_shows_where_the_users_are_at_the_end(cli, tmp_path, drawn, name, slot):
    assert cli("solve", name, "--samples", 300, "--starts", 1, "--plot", tmp_path / "map.svg").code == 0
    dots = [each.get_offsets() for each in drawn[0].axes[0].collections[1:]]
    for shown, placed in zip(dots, load_scenario(name).layout.positions_m(slot), strict=True):
        np.testing.assert_allclose(shown, placed)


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
        ("tiered --agent policy-ssca --starts 3", "--starts is for ssca"),
        ("tiered --starts 0", "at least 1"),
        ("tiered --tolerance 0", "above 0"),
        ("tiered --plot result.doc", ".png"),
        ("tiered --plot absent/result.png", "does not exist"),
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
