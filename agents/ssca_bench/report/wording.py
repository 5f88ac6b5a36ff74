"""Numbers and notes as the terminal, the page and the figures all write them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ssca_bench.comparison.records import Run
from ssca_bench.report.metrics import Estimate
from ssca_bench.report.standings import Row, Standings

UNDEFINED = "-"


def nats(value: float) -> str:
    return UNDEFINED if math.isnan(value) else f"{value:z.3f}"


def count(value: float) -> str:
    """1500 as 1.5k."""
    if not math.isfinite(value):
        return UNDEFINED if math.isnan(value) else "never"
    size, suffix = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
    return f"{np.format_float_positional(value / size, 3, fractional=False, trim='-')}{suffix}"


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return count(seconds)
    size, unit = (1.0, "s") if seconds >= 0.1 else (1e-3, "ms") if seconds >= 1e-3 else (1e-6, "us")
    value = seconds / size
    return f"{value:.{0 if value >= 9.95 else 1}f} {unit}"


def percent(share: float) -> str:
    return UNDEFINED if math.isnan(share) else f"{share:.0%}"


def plus_minus(rate: Estimate) -> str:
    """A rate with the longer arm of its interval."""
    arm = max(rate.high - rate.value, rate.value - rate.low)
    return nats(rate.value) if math.isnan(arm) else f"{nats(rate.value)} ±{nats(arm)}"


class Column(NamedTuple):
    metric: str
    heading: str
    write: Callable[[float], str]
    meaning: str

    def cell(self, row: Row) -> str:
        if self.metric == "feasible":
            return f"{row.feasible_runs}/{len(row.runs)}"
        return self.write(row.estimates[self.metric].value)


COLUMNS = [
    Column("sum_rate", "sum rate", nats, "the frozen agent's weighted sum rate on unseen slots, in nats"),
    Column("worst_shortfall", "short", nats, "how far its worst link is below the requirement, in nats"),
    Column("feasible", "feasible", percent, "the runs in which no link is short by more than the tolerance"),
    Column("learning_regret", "regret", nats, "the reference less the sum rate, averaged while learning"),
    Column("learning_shortfall", "early short", nats, "the worst link's shortfall, averaged while learning"),
    Column(
        "samples_to_reference",
        "to 1%",
        count,
        "samples until it stays feasible and within 1% of the reference",
    ),
    Column("seconds_to_reference", "time to 1%", duration, "the CPU time of training until then"),
    Column("training_seconds", "train", duration, "the CPU time of all its training"),
    Column("decision_seconds", "decide", duration, "the CPU time of one decision"),
]


def budget(row: Row) -> str:
    return count(row.samples) if row.samples else UNDEFINED


def _in_doubt(run: Run) -> bool:
    """Whether the evaluation stopped at its limit with errors large enough to turn the verdict."""
    if run.score is None or run.score.rate_errors is None:
        return False
    errors = np.array(run.score.rate_errors)
    margins = np.array(run.score.rates) - run.network["min_rate"] + run.tolerance
    doubtful = (np.abs(margins) < 2 * errors) & (errors > run.tolerance / 5)
    return bool(doubtful.any() and (margins > -2 * errors).all())


def table_notes(table: Standings) -> Iterator[str]:
    """What a reader must know to read the table rightly."""
    run = table.example
    if math.isnan(table.reference):
        yield "No reference: its run was left out or failed."
    else:
        yield f"Reference: {nats(table.reference)} nats ({table.reference_name})."
    if table.reference_shortfall > run.tolerance:
        yield f"It is itself short by {nats(table.reference_shortfall)}: the scenario may be infeasible."
    if run.train_fraction:
        yield f"Trained on the first {run.train_fraction:.0%} of the trace, scored on the rest."
    if run.drift_slots:
        yield f"The channel drifts: scored while learning, on the last half of {run.drift_slots:,} slots."
    if table.network["constraints"] == "decoupled":
        yield "Requirements hold against decoupled rates."
    if doubtful := [row.agent for row in table.rows if any(map(_in_doubt, row.runs))]:
        yield f"Evaluation noise could turn a verdict of {', '.join(doubtful)}; see rate_error in links.csv."


def failure_notes(tables: Sequence[Standings]) -> list[str]:
    """One line for each agent, scenario and error."""
    seeds: dict[tuple[str, str, str], set[int]] = {}
    for run in (run for table in tables for row in table.rows for run in row.runs if run.error):
        seeds.setdefault((run.agent, run.scenario, run.error_summary), set()).add(run.seed)
    return [
        f"{agent} failed on {scenario} (seed {', '.join(map(str, sorted(failed)))}). {error}"
        for (agent, scenario, error), failed in seeds.items()
    ]
