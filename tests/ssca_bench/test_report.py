"""Metrics, ranks and files, from runs whose results are made up."""

import csv
import math
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import bootstrap

from comparisons import made_up_run
from ssca_bench.comparison.records import Curve, Score
from ssca_bench.comparison.store import file_stem, run_path, save_run
from ssca_bench.results.metrics import estimate, run_metrics
from ssca_bench.results.standings import rank
from ssca_bench.results.wording import table_notes

STORED = Path(__file__).parents[1] / "data" / "comparison-v1"


def test_the_interval_is_scipys_percentile_bootstrap():
    values = np.random.default_rng(1).exponential(size=15)
    expected = bootstrap([values], np.mean, method="percentile", random_state=0).confidence_interval
    assert estimate(values) == pytest.approx((values.mean(), *expected), rel=0.03)
    assert math.isnan(estimate([1.0]).low)
    assert estimate([1.0, 2.0, math.inf], "median") == (2.0, 1.0, math.inf)


def test_the_metrics_of_a_curve_worked_out_separately():
    # Near the reference at 10, but away again at 20; at 40 it is near, but short.
    curve = Curve(
        [0, 10, 20, 40, 80, 160], [0, 1, 2, 3, 4, 5], [6, 10, 8, 10, 9.95, 9.91], [1, 0, 0, 0.2, 0, 0]
    )
    metrics = run_metrics(made_up_run("a", 9.91, curve=curve), reference=10.0, horizon=30)
    assert metrics["learning_regret"] == pytest.approx((2 + 1 + 1.5) / 3)
    assert metrics["learning_shortfall"] == pytest.approx((0.5 + 0 + 0.05) / 3)
    assert (metrics["samples_to_reference"], metrics["seconds_to_reference"]) == (80, 4)
    assert run_metrics(made_up_run("a", 9.91, curve=curve), 10.1, 30)["samples_to_reference"] == math.inf


outcomes = st.lists(
    st.tuples(st.floats(0, 20), st.sampled_from([0, 0.04, 0.06, 0.9])), min_size=1, max_size=3
)


@given(st.lists(outcomes, min_size=2, max_size=4))
def test_no_agent_that_breaks_the_constraints_is_above_one_that_keeps_them(agents):
    runs = [
        made_up_run(str(agent), *outcome, seed=seed)
        for agent, own in enumerate(agents)
        for seed, outcome in enumerate(own)
    ]
    ranked = [agents[int(row.agent)] for row in rank(runs)[0].rows]
    keeps = [all(shortfall < 0.05 for _, shortfall in own) for own in ranked]
    assert keeps == sorted(keeps, reverse=True)
    rates = [np.mean([rate for rate, _ in own]) for own in ranked[: sum(keeps)]]
    assert rates == sorted(rates, reverse=True)


def test_a_failed_run_is_not_a_feasible_one():
    failed = made_up_run("flaky", 9.0, seed=1, score=None, curve=None, error="Boom")
    rows = rank([made_up_run("flaky", 9.0), failed, made_up_run("steady", 3.0)])[0].rows
    assert [(row.agent, row.estimates["feasible"].value) for row in rows] == [("steady", 1), ("flaky", 0.5)]


def test_a_verdict_that_noise_could_turn_is_flagged():
    def noisy(agent, rate, error):
        return made_up_run(agent, 3.0, score=Score(3.0, [rate, 2.0], [1.0, 1.0], 1000, [error, error]))

    (table,) = rank([noisy("close", 0.97, 0.03), noisy("precise", 0.951, 0.005), noisy("far", 1.5, 0.03)])
    assert "a verdict of close;" in list(table_notes(table))[-1]


def test_csi_modes_are_ranked_apart_against_their_own_references():
    runs = [
        made_up_run("reference", 5.0),
        made_up_run("reference", 7.0, csi="instant"),
        made_up_run("fixed", 5.0, csi="any"),
        made_up_run("policy", 6.0, csi="instant"),
    ]
    tables = [(table.csi, table.reference, [row.agent for row in table.rows]) for table in rank(runs)]
    assert tables == [("delayed", 5.0, ["fixed"]), ("instant", 7.0, ["policy", "fixed"])]


@given(st.text(), st.text())
def test_file_names_are_safe_and_distinct(first, second):
    assert file_stem(first).replace("-", "").replace("_", "").isalnum() or set(first) <= {"_", "-"}
    assert (file_stem(first).lower() == file_stem(second).lower()) == (first == second)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_the_page_needs_no_other_file(cli, tmp_path):
    name = '=<script>"[/red]$\\x$'
    save_run(tmp_path, made_up_run(name, 3.0, scenario=name))
    save_run(tmp_path, made_up_run("bad", 0, scenario=name, score=None, curve=None, error=name))
    result = cli("report", tmp_path)
    assert result.code == 0
    assert f"{name}, delayed CSI" in result.out
    page = Page(tmp_path / "report.html")
    assert name in page.text
    assert "script" not in page.tags
    assert sum(address.startswith("data:image/png") for address in page.addresses) == 3
    assert all(address.startswith(("data:", "#")) for address in page.addresses)
    with (tmp_path / "runs.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["agent"] == f"'{name}"


def test_a_stored_comparison_of_version_1_still_opens(cli, tmp_path):
    folder = Path(shutil.copytree(STORED, tmp_path / "old"))
    assert "Reference: 5.429 nats" in cli("report", folder).out
    assert len(list(folder.glob("figures/*.pdf"))) == 3
    with (folder / "links.csv").open(encoding="utf-8") as file:
        links = list(csv.DictReader(file))
    assert [float(link["min_rate"]) for link in links] == [1.8, 1.3, 0.8, 0.6, 0.6]
    assert {link["format_version"] for link in links} == {"1"}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:100], "is damaged"),
        (lambda text: "[]", "is damaged"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 4'), "Upgrade"),
        (lambda text: text.replace('"tolerance": 0.05', '"tolerance": 0.5'), "mixes runs"),
    ],
)
def test_a_spoilt_folder_is_refused(cli, tmp_path, spoil, message):
    run = made_up_run("a", 3.0)
    save_run(tmp_path, run)
    save_run(tmp_path, replace(run, seed=1))
    path = run_path(tmp_path, run)
    path.write_text(spoil(path.read_text("utf-8")), "utf-8")
    result = cli("report", tmp_path)
    assert result.code == 2
    assert message in result.err


def test_the_parent_of_a_results_folder_points_to_it(cli, tmp_path):
    save_run(tmp_path / "inner", made_up_run("a", 3.0))
    assert f"Try {tmp_path / 'inner'}" in cli("report", tmp_path).err
