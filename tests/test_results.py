"""The published tables are those of the stored records, and the records those of today's scenarios."""

import runpy
from pathlib import Path

import pytest

import result_tables
from comparisons import made_up_run
from ssca_bench.comparison.sampling import choose_sampling
from ssca_bench.comparison.training import perform
from ssca_bench.results.standings import rank
from ssca_gym import __version__, load_scenario, scenario_names


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[1] / "scripts/benchmarks/publish_results.py"))


def test_the_pages_show_every_record_as_it_is(script):
    for page, text in script["published"]().items():
        assert page.read_text(encoding="utf-8") == text, "Run python scripts/benchmarks/publish_results.py"
    recorded = script["read_records"](script["CURRENT"]).keys()
    studied = {(study.scenario, csi) for study in script["STUDIES"] for csi in study.modes}
    assert {(scenario, csi) for scenario, csi, _ in recorded} == studied
    pytest.importorskip("stable_baselines3")
    assert recorded == script["studied_lines"]()


def test_a_run_takes_its_version_from_the_code_and_an_older_record_is_marked(script, monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "0.1.0")  # as a stale editable install says
    monkeypatch.setattr("ssca_bench.comparison.training.version", lambda _: "0.1.0")
    job = script["plan"]([script["Study"]("tiered", ["delayed"], "full-power")], "others")[-1]
    (record,) = script["records_of"](rank([perform(job, lambda _: None)])[0])
    assert record["version"] == __version__ and not result_tables.mark(record)
    assert "0.1.0" in result_tables.mark(record | {"version": "0.1.0"})


@pytest.mark.parametrize(
    ("second", "cells"),
    [
        (("5.0", "0.1", "5"), ["**5.43**", "5.00"]),
        (("5.42", "0.02", "5"), ["5.43", "5.42"]),
        (("6.0", "", "3"), ["**5.43**", "6.00 (2 short)"]),
    ],
)
def test_only_a_clear_lead_is_bold(second, cells):
    records = [
        {"objective": objective, "arm": arm, "feasible": feasible, "seeds": "5", "version": __version__}
        for objective, arm, feasible in (("5.43", "0.01", "5"), second)
    ]
    assert list(result_tables.headline_column(records)) == cells


def test_no_scenario_has_changed_since_its_records(script):
    records = script["read_records"](script["CURRENT"]).values()
    for name, digest in {(record["scenario"], record["digest"]) for record in records}:
        if name in scenario_names():
            assert choose_sampling(load_scenario(name), 0, 0.7, 10_000).digest() == digest, name


def test_runs_become_lines_in_rank_order(script):
    runs = [made_up_run("reference", 5.0), made_up_run("greedy", 6.0, 0.2)]
    runs += [made_up_run("careful", rate, seed=seed) for seed, rate in enumerate([4.0, 4.5])]
    blank = dict.fromkeys(script["FIELDS"], "")
    lines = list(
        result_tables.markdown(
            [blank | record | {"version": __version__} for record in script["records_of"](rank(runs)[0])]
        )
    )
    assert lines[-2:] == [
        "| `careful` | 100 | 4.250 ± 0.250 | 0.000 | 2/2 | never | 1.0 s | 1.0 µs |",
        "| `greedy` | 100 | 6.000 | 0.200 | 0/1 | never | 1.0 s | 1.0 µs |",
    ]
