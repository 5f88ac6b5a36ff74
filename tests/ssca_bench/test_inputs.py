import dataclasses
import inspect
import json

import numpy as np
import pytest

from captures import esp32_line
from channel_files import GAINS, long_text, written
from ssca_bench.inputs import NetworkFlags, TraceFlags, load_inputs
from ssca_gym import load_scenario, load_trace


def test_every_reading_option_has_a_flag():
    options = set(inspect.signature(load_trace).parameters) - {"path", "loop", "random_start"}
    assert {field.name for field in dataclasses.fields(TraceFlags)} == options


def test_flags_make_a_scenario_of_a_trace(tmp_path):
    path = written(tmp_path, long_text("when,tx,rx,level,ok", value=lambda g: f"{10 * g},1"), "lab.v2.csv")
    trace = TraceFlags(columns=["time=when,value=level"], where=["ok=1", "ok=2"], tx_power_dbm="10")
    network = NetworkFlags(max_power_dbm="0,10,20", noise_dbm="-90", min_rate="4")
    scenario = load_inputs(None, str(path), trace, network)
    assert scenario.name == "lab.v2"
    np.testing.assert_allclose(scenario.channel, GAINS)
    np.testing.assert_allclose(
        [scenario.network.max_power, scenario.network.noise], [[1, 10, 100], [1e-9] * 3]
    )


def test_flags_and_a_trace_override_a_named_scenario(tmp_path):
    np.save(tmp_path / "five.npy", np.ones((7, 5, 5)))
    scenario = load_inputs("tiered", str(tmp_path / "five.npy"), TraceFlags(), NetworkFlags(min_rate="0.3"))
    assert scenario.network == load_scenario("tiered").network.replace(min_rate=0.3)
    assert len(scenario.channel) == 7


def test_captures_are_listed_with_commas(tmp_path):
    paths = [str(written(tmp_path, esp32_line(np.ones(53), rssi=-10 * n), f"{n}.csv")) for n in (1, 2, 3, 4)]
    trace = TraceFlags(scale="rssi", subcarrier="mean").load(",".join(paths))
    np.testing.assert_allclose(trace, [[[1e-1, 1e-2], [1e-3, 1e-4]]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name a scenario"),
        ("--trace synthetic --max-power-dbm 0", "--noise must be given"),
        ("--trace synthetic --max-power 1 --noise-dbm -95", "both in dBm"),
        ("tiered --noise 1 --noise-dbm 0", "Keep one"),
        ("tiered --min-rate high", "--min-rate is 'high'"),
        ("tiered --min-rate 1,2", "min_rate says 2"),
        ("tiered --pairs 0:1", "Add --trace"),
        ("tiered --trace synthetic", "5 links, but the channel has 3"),
        ("--trace synthetic --where crc", "NAME=VALUE"),
        ("--trace absent.npy", "no trace file"),
    ],
)
def test_mistakes_get_a_plain_message(cli, arguments, message):
    result = cli("solve", *arguments.split())
    assert result.code == 2
    assert message in result.err


def test_what_someone_with_a_measured_file_types(cli, public_traces):
    flags = "--format rti --nodes 10 --channel 0 --pairs 1:0,2:3,9:8"
    flags += " --max-power-dbm 0 --noise-dbm -95 --min-rate 4"
    result = cli("solve", "--trace", public_traces / "basement_listenx_out_1.txt", *flags.split(), "--json")
    assert "12 of 5778 values were missing" in result.err
    assert json.loads(result.out)["sum_rate"] == pytest.approx(13.5054, rel=1e-3)
