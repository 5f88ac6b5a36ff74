"""Numbers and notes as the terminal, the page and the figures all write them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ssca_bench.comparison.records import Run
from ssca_bench.comparison.terms import allowed_share
from ssca_bench.results.metrics import excess_metric
from ssca_bench.results.standings import Row, Standings

UNDEFINED = "-"


def decimal(value: float, typical: float = 1.0) -> str:
    """With three decimals, or with as many more as a `typical` value needs to show three digits."""
    if math.isnan(value):
        return UNDEFINED
    places = 2 - math.floor(math.log10(typical)) if 0 < typical < 0.1 else 3
    return f"{value:z.{places}f}" if places < 7 and abs(value) < 1e6 else f"{value:.2e}"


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


class Column(NamedTuple):
    metric: str
    heading: str
    write: Callable[[float], str]
    meaning: str

    def cell(self, row: Row) -> str:
        if self.metric == "feasible":
            return f"{row.feasible_runs}/{len(row.runs)}"
        return self.write(row.estimates[self.metric].value)

    def with_arm(self, row: Row) -> str:
        """The cell, and the longer arm of its interval."""
        arm = row.estimates[self.metric].arm
        return self.cell(row) if math.isnan(arm) else f"{self.cell(row)} ±{self.write(arm)}"


_DELAY_COLUMNS = (
    Column("mean_delay", "mean delay", decimal, "the mean queueing delay of all users' data, in slots"),
    Column("delay_95", "95% delay", count, "the delay within which 95% of all data is delivered, in slots"),
)


def _requirement_columns(table: Standings) -> Iterator[Column]:
    if any(table.terms.requirements[0].applies):
        write = partial(decimal, typical=max(table.network["min_rate"]))
        yield Column("worst_shortfall", "short", write, "how far its worst user is below min_rate, in nats")
    for each in {each.name: each for each, _ in table.terms.further()}.values():
        word, side = ("short", "below") if each.at_least else ("over", "above")
        write = partial(decimal, typical=max(np.abs(each.limits)[each.applies]))
        meaning = f"how far its worst {each.name} is {side} the limit"
        yield Column(excess_metric(each.name), f"{each.name} {word}", write, meaning)


def columns(table: Standings) -> list[Column]:
    """The objective first. A requirement that the network does not have gets no column."""
    terms, values = table.terms, [abs(row.estimates["objective"].value) for row in table.rows if row.finished]
    write = partial(decimal, typical=values[0] if values else 1.0)
    better = "higher" if terms.maximise else "lower"
    limits = list(_requirement_columns(table))
    meaning = "the worst user's shortfall, averaged while learning"
    early = (
        [Column("learning_shortfall", "early short", limits[0].write, meaning)]
        if any(terms.requirements[0].applies)
        else []
    )
    found = [
        Column(
            "objective",
            terms.objective,
            write,
            f"the frozen agent's {terms.title} on unseen slots; {better} is better",
        ),
        *limits,
        *(_DELAY_COLUMNS if "traffic" in table.network else ()),
        Column("feasible", "feasible", percent, "the runs that miss no requirement by more than is allowed"),
        Column(
            "learning_regret", "regret", write, "how far it is behind the reference, averaged while learning"
        ),
        *early,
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
    of_reference = ("learning_regret", "samples_to_reference", "seconds_to_reference")
    return [each for each in found if "traffic" not in table.network or each.metric not in of_reference]


def feasibility_rule(tolerance: float) -> str:
    return (
        f"A run is feasible if no rate is short by more than {tolerance:g} nats, and no limit is missed by "
        f"more than {100 * allowed_share(tolerance):g}% of it."
    )


def budget(row: Row) -> str:
    return count(row.samples) if row.samples else UNDEFINED


def _in_doubt(run: Run) -> bool:
    """Whether the evaluation had too few slots, or errors large enough, to turn the verdict."""
    if run.score is None:
        return False
    margins, errors = run.allowances - run.excess(run.score), run.score.errors
    if (margins >= 0).all() and 0 < run.score.samples < max(
        each.least_samples for each in run.terms.requirements
    ):
        return True
    if errors is None:
        return False
    doubtful = (np.abs(margins) < 2 * errors) & (errors > run.allowances / 5)
    return bool(doubtful.any() and (margins > -2 * errors).all())


def _reference_notes(table: Standings) -> Iterator[str]:
    if "traffic" in table.network:
        yield "Scored in closed loop. Delays are in slots. With traffic there is no reference."
        return
    if not table.references:
        yield "No reference: its run was left out or failed."
        return
    value = f"{columns(table)[0].write(table.reference)} {table.terms.unit}".rstrip()
    yield f"Reference: {value} ({table.reference_name})."
    run = table.references[0]
    excess = np.mean([each.excess(each.score) for each in table.references if each.score], axis=0)
    if run.miss(excess) > 1:
        worst = int(np.argmax(excess / run.allowances))
        label = [label for each in run.terms.requirements for label in each.labels][worst]
        yield f"It misses the limit on the {label} by {excess[worst]:.3g}: the scenario may be infeasible."


def table_notes(table: Standings) -> Iterator[str]:
    """What a reader must know to read the table rightly."""
    run = table.example
    yield from _reference_notes(table)
    if not table.terms.maximise:
        yield f"Lower {table.terms.objective} is better."
    if run.train_fraction:
        yield f"Trained on the first {run.train_fraction:.0%} of the trace, scored on the rest."
    if run.drift_slots:
        yield f"The channel drifts: scored while learning, on the last half of {run.drift_slots:,} slots."
    if table.network["constraints"] == "decoupled":
        yield "Requirements hold against decoupled rates."
    if "sharing" not in table.network and any(row.agent.startswith("pf-scheduler") for row in table.rows):
        yield "Only pf-scheduler chooses who is served. To let the others do so, add --sharing learned."
    if doubtful := [row.agent for row in table.rows if any(map(_in_doubt, row.runs))]:
        yield f"Evaluation noise could turn a verdict of {', '.join(doubtful)}; see constraints.csv."


def failure_notes(tables: Sequence[Standings]) -> list[str]:
    """One line for each agent, scenario and error."""
    seeds: dict[tuple[str, str, str], set[int]] = {}
    for run in (run for table in tables for row in table.rows for run in row.runs if run.error):
        seeds.setdefault((run.agent, run.scenario, run.error_summary), set()).add(run.seed)
    return [
        f"{agent} failed on {scenario} (seed {', '.join(map(str, sorted(failed)))}). {error}"
        for (agent, scenario, error), failed in seeds.items()
    ]
