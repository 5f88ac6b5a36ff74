"""The ranked table of each scenario and CSI mode."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ssca_bench.comparison.records import ANY_CSI, CSI_MODES, REFERENCE, Run, worst_shortfall
from ssca_bench.report.metrics import METRICS, Estimate, estimate, run_metrics


@dataclass(frozen=True)
class Row:
    """One agent over its seeds. `per_run` has the metrics of each of `runs`, failed ones included."""

    agent: str
    runs: list[Run]
    per_run: list[dict[str, float]]
    estimates: dict[str, Estimate]

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.score]

    @property
    def samples(self) -> int:
        return max(run.samples_learnt for run in self.runs)

    @property
    def feasible_runs(self) -> int:
        return sum(int(metrics["feasible"]) for metrics in self.per_run)

    @property
    def always_feasible(self) -> bool:
        return self.feasible_runs == len(self.runs)

    def rank_key(self) -> tuple[float, float, str]:
        """The share of feasible runs comes first. Sum rate counts only where it was not bought by a miss."""
        merit = (
            -self.estimates["sum_rate"].value
            if self.always_feasible
            else self.estimates["worst_shortfall"].value
        )
        return -self.feasible_runs / len(self.runs), math.inf if math.isnan(merit) else merit, self.agent


@dataclass(frozen=True)
class Standings:
    """The agents of one scenario and CSI mode, best first.

    Attributes:
        example: any one of the runs, for what they all share.
        reference: the sum rate of the yardstick, in nats; NaN if its run is missing or failed.
        reference_shortfall: its worst shortfall, in nats.
        horizon: the samples over which regret and shortfall while learning are averaged.
    """

    scenario: str
    csi: str
    rows: list[Row]
    example: Run
    reference: float
    reference_shortfall: float
    horizon: int

    @property
    def title(self) -> str:
        return f"{self.scenario}, {self.csi} CSI"

    @property
    def network(self) -> dict[str, Any]:
        return self.example.network

    @property
    def reference_name(self) -> str:
        name = "best fixed powers" if self.csi == "delayed" else "WMMSE with settled multipliers"
        return name if self.example.protocol == "fading" else f"{name}, in hindsight"


def _row(agent: str, runs: list[Run], reference: float, horizon: int) -> Row:
    runs = sorted(runs, key=lambda run: run.seed)
    per_run = [run_metrics(run, reference, horizon) for run in runs]
    finished = [metrics for run, metrics in zip(runs, per_run, strict=True) if run.score]
    estimates = {
        # A run that failed did not keep the constraints either.
        name: estimate(
            [metrics[name] for metrics in (per_run if name == "feasible" else finished)], statistic
        )
        for name, statistic in METRICS.items()
    }
    return Row(agent, runs, per_run, estimates)


def _standings(scenario: str, csi: str, runs: list[Run]) -> Standings:
    by_agent: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        by_agent[run.agent].append(run)
    example = next((run for run in runs if run.score), runs[0])
    scores = [run.score for run in by_agent.pop(REFERENCE, []) if run.score]
    reference = estimate([score.sum_rate for score in scores]).value
    shortfall = estimate(
        [worst_shortfall(example.network["min_rate"], score.rates) for score in scores]
    ).value
    horizon = min((run.samples_learnt for run in runs if run.samples_learnt), default=0)
    rows = sorted((_row(agent, own, reference, horizon) for agent, own in by_agent.items()), key=Row.rank_key)
    return Standings(scenario, csi, rows, example, reference, shortfall, horizon)


def rank(runs: Sequence[Run], first: Sequence[str] = ()) -> list[Standings]:
    """One table for each scenario and CSI mode that has runs; the scenarios named in `first` lead."""
    tables = []
    for scenario in dict.fromkeys([*first, *sorted({run.scenario for run in runs})]):
        own = [run for run in runs if run.scenario == scenario]
        modes = [csi for csi in CSI_MODES if any(run.csi == csi for run in own)] or CSI_MODES[:1]
        for csi in modes:
            entered = [run for run in own if run.csi in (csi, ANY_CSI)]
            if any(run.agent != REFERENCE for run in entered):
                tables.append(_standings(scenario, csi, entered))
    return tables
