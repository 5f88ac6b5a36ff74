import gzip
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from channel_files import GAINS, long_text, wide_text, written
from ssca_bench.inspection import summary
from ssca_gym import Trace
from ssca_gym.traces.formats import FORMATS
from systems import copy_files_named

SINR = GAINS.diagonal(axis1=1, axis2=2) / (GAINS.sum(axis=2) - GAINS.diagonal(axis1=1, axis2=2) + 0.05)


def test_it_says_how_the_file_was_read(cli, tmp_path):
    path = written(tmp_path, long_text().replace(f"\n5,1,0,{GAINS[5, 0, 1]}", ""))
    shown = cli("inspect", path)
    assert (shown.code, shown.err) == (0, "")
    for text in ("format table", "(12, 3, 3)", "linear powers", "1 values were filled", "without noise"):
        assert text in shown.out
    assert f"{10 * np.log10(GAINS[:, 2, 0].mean()):.1f}" in shown.out.split("rx 2")[1].split()[0]


def test_its_figures(cli, tmp_path):
    found = json.loads(
        cli("inspect", written(tmp_path, long_text()), "--json", "--max-power=2", "--noise=0.1").out
    )
    np.testing.assert_allclose(found["mean_gains_db"], 10 * np.log10(GAINS.mean(axis=0)))
    np.testing.assert_allclose(found["full_power_rates"], np.log1p(SINR).mean(axis=0))


def test_one_link_without_noise_has_no_rate_limit(cli, tmp_path):
    path = written(tmp_path, "rssi\n-50\n-60\n")
    assert "no limit" in cli("inspect", path).out
    assert json.loads(cli("inspect", path, "--json").out)["full_power_rates"] == [None]


def test_it_suggests_the_strong_links_of_a_measured_network(cli, tmp_path):
    strong = {("a", "d"): -40, ("c", "b"): -45}
    links = [(tx, rx) for tx in "abcd" for rx in "abcd" if tx != rx]
    rows = [
        f"{t},{tx},{rx},{ch},{strong.get((tx, rx), -80)}"
        for t in (0, 1)
        for ch in (11, 12)
        for tx, rx in links
    ]
    path = written(tmp_path, "\n".join(["time,src,dst,channel,rssi", *rows, ""]))
    assert "--channel 11 --pairs a:d,c:b" in cli("inspect", path).out
    found = json.loads(cli("inspect", path, "--json").out)
    assert found["nodes"] == list("abcd")
    np.testing.assert_allclose(found["mean_gains_db"], [[-40, -80], [-80, -45]])


def test_it_lists_the_nodes_where_ids_do_not_pair_up(cli, tmp_path):
    levels = {(1, 1): -50, (1, 2): -55, (1, 3): -90, (2, 1): -90, (2, 3): -52}
    rows = [f"{t},{cell},{user},{level}" for t in range(3) for (cell, user), level in levels.items()]
    shown = cli("inspect", written(tmp_path, "\n".join(["time,tx,rx,rssi", *rows, ""])))
    assert shown.code == 0
    for text in ("transmitters 1, 2 and the receivers 1, 2, 3", "--pairs 1:1,2:3", "--read-as cells"):
        assert text in shown.out


def test_the_rates_of_cells_on_subbands(cli, tmp_path):
    gains = np.array([[[[4.0, 1], [2, 1], [1, 8]], [[6, 2], [3, 1], [2, 2]]]])
    np.save(tmp_path / "g.npy", gains)
    flags = "--axes time,subband,user,cell --max-power 2 --noise 1"
    found = json.loads(cli("inspect", tmp_path / "g.npy", *flags.split(), "--json").out)
    assert found["serving"] == [0, 0, 1]
    rates = np.log1p([[4 / 2, 2 / 2, 8 / 2], [6 / 3, 3 / 2, 2 / 3]]).mean(axis=0) * [0.5, 0.5, 1]
    np.testing.assert_allclose(found["full_power_rates"], rates)
    shown = cli("inspect", tmp_path / "g.npy", *flags.split(), "--plot", tmp_path / "g.png")
    assert "1 slot, 3 users, 2 cells, 2 subbands" in shown.out


def test_it_describes_and_proposes_a_site_survey(cli, tmp_path):
    path = written(tmp_path, "x,AP1,AP2,AP3\n1,-50,-60,100\n2,-70,-60,100\n3,-40,100,100\n4,-40,-50,-60\n")
    assert "used below, for a site survey: reports of 3 cells: --read-as reports" in cli("inspect", path).out
    found = json.loads(cli("inspect", path, "--json", "--max-power-dbm=0", "--noise-dbm=-60").out)
    assert (found["cells"], found["serving"]) == (["AP1", "AP2", "AP3"], "strongest")
    assert (found["heard"], found["strongest"]) == ([1, 0.75, 0.25], [0.75, 0.25, 0])
    np.testing.assert_allclose(
        np.array(found["full_power_rates"], float),
        [np.log1p([5, 100, 100 / 12]).mean(), np.log1p(1 / 1.1), np.nan],
    )


def test_advice_can_be_pasted_into_any_shell(cli, tmp_path):
    np.save(tmp_path / "g.npy", GAINS.reshape(27, 4))
    shown = cli("inspect", tmp_path / "g.npy")
    typed = re.findall(r"\((--.*)\)$", shown.err, re.MULTILINE)
    assert '--axes "time,rx*tx"' in typed and len(typed) > 4
    for flags in typed:
        assert "'" not in flags
        assert cli("inspect", tmp_path / "g.npy", *shlex.split(flags)).code == 0


def test_the_plot_averages_a_long_trace(monkeypatch):
    monkeypatch.setattr(summary, "_PLOT_POINTS", 3)
    monkeypatch.setattr("ssca_gym.traces.trace.block_slots", lambda links: 3)
    history = summary.summarize(Trace(GAINS[:11]), None).history
    np.testing.assert_allclose(history, [GAINS[a:b].mean(axis=0) for a, b in ((0, 4), (4, 8), (8, 11))])


def test_it_plots(cli, tmp_path):
    path = written(tmp_path, long_text(), "$x^$.csv")
    assert cli("inspect", path, "--plot", tmp_path / "gains.png").code == 0
    assert (tmp_path / "gains.png").read_bytes().startswith(b"\x89PNG")
    assert "image format" in cli("inspect", path, "--plot", tmp_path / "gains.docx").err


@pytest.mark.parametrize("name", ["grenoble.k7.gz", "sample.k7"])
def test_suggestions_for_public_networks_load(cli, public_traces, name):
    found = json.loads(cli("inspect", public_traces / name, "--json").out)
    gains = np.array(found["mean_gains_db"], dtype=float)
    assert found["links"] == 3
    assert (np.nanargmax(gains, axis=1) == np.arange(3)).all()


def test_every_line_in_the_table_of_formats_works(cli, public_traces, tmp_path, monkeypatch):
    pytest.importorskip("csiread")
    page = (Path(__file__).parents[2] / "docs/traces.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)^\| `(\w+)` \|.*\| `ssca-gym (.*)` \|$", page)
    assert {format for format, _ in lines} == set(FORMATS)
    monkeypatch.chdir(tmp_path)
    copy_files_named(str(lines), public_traces, tmp_path)
    np.save("gains_db.npy", 10 * np.log10(GAINS))
    np.savez("runs.npz", H=GAINS.reshape(6, 2, 3, 3), G=GAINS)
    scipy.io.savemat("lab.mat", {"run": {"H": GAINS.T}})
    written(tmp_path, gzip.compress(wide_text().encode()), "wide.csv.gz")
    written(tmp_path, long_text("time,tx,rx,level,crc", value=lambda g: f"{-g},1"), "log.csv")
    for format, line in lines:
        assert f"format {format}," in cli(*line.split()).out
