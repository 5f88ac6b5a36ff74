"""Write the published tables from the records in docs/records, and renew those records.

    python scripts/benchmarks/publish_results.py                          # only the tables
    python scripts/benchmarks/publish_results.py --rerun others           # every agent but the RL ones
    python scripts/benchmarks/publish_results.py --rerun rl --only fair   # the RL agents of one scenario

A record is one agent's line in one table.
"""

import argparse
import csv
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from result_tables import MISSES, Record, pages
from ssca_bench.comparison.entrants import parse_agents
from ssca_bench.comparison.plan import CompareSettings, plan_jobs
from ssca_bench.comparison.records import REFERENCE
from ssca_bench.comparison.runner import run_missing
from ssca_bench.comparison.store import claim_folder, load_runs
from ssca_bench.comparison.training import Job
from ssca_bench.results import wording
from ssca_bench.results.standings import Standings, rank
from ssca_gym import Network, Scenario, load_scenario, load_trace

CURRENT = Path(__file__).parents[2] / "docs" / "records" / "current.csv"
BASEMENT = "basement_listenx_out_1.txt"
METRICS = ("worst_miss", *MISSES, "samples_to_reference", "training_seconds", "decision_seconds")
FIELDS = (
    *("scenario", "csi", "agent", "version", "digest", "name", "maximise", "samples", "seeds", "feasible"),
    *("objective", "arm", *METRICS, "each_seed"),
)


class Study(NamedTuple):
    scenario: str
    modes: Sequence[str]
    agents: str


BOTH, DELAYED, INSTANT = ["delayed", "instant"], ["delayed"], ["instant"]
USUAL = "ssca,policy-ssca,ppo,wmmse,primal-dual,sample-average,full-power,oracle"
SHORT_PPO = "ppo,samples=150000"
GOALS = "ssca,policy-ssca,sample-average,full-power,oracle"
CELLS = f"ssca,{SHORT_PPO},observations=blind,fixed-reuse,full-power,pf-scheduler"
STUDIES = [
    Study("tiered", BOTH, f"{USUAL},td3,liu-ssca"),
    Study("tiered", DELAYED, "feedback-ssca,feedback-ppo"),
    Study("tiered", INSTANT, "sac,ppo-penalty,ppo,samples=10000"),
    Study("d2d-10", BOTH, f"{USUAL},td3"),
    Study("d2d-10", DELAYED, "feedback-ssca,samples=30000,feedback-ppo"),
    Study("correlated", DELAYED, f"{USUAL},wmmse,samples=300000,ssca,samples=300000"),
    Study("basement", BOTH, USUAL),
    Study("basement", DELAYED, "ppo,paired_rewards=False"),
    Study("fair", DELAYED, f"{GOALS},{SHORT_PPO}"),
    Study("least-power", DELAYED, f"{GOALS},{SHORT_PPO}"),
    Study("outage", DELAYED, f"{GOALS},{SHORT_PPO},dual_step=0.4,ppo,dual_step=0.4,ppo,samples=20000"),
    Study("cells-7", DELAYED, f"{CELLS},policy-ssca"),
    Study("cells-7-reports", DELAYED, CELLS),
    Study("scheduling", INSTANT, "ssca,policy-ssca,pf-scheduler,full-power"),
]


def open_scenario(name: str) -> Scenario | None:
    if name != "basement":
        return load_scenario(name)
    path = Path(os.environ.get("SSCA_GYM_TRACES", "."), BASEMENT)
    if not path.exists():
        print(f"basement keeps its records: SSCA_GYM_TRACES names no folder with {BASEMENT}.")
        return None
    trace = load_trace(path, nodes=10, channel=0, pairs=[(1, 0), (2, 3), (9, 8)])
    return Scenario(name, Network.from_dbm(0, -95, min_rate=4, links=3), trace)


def plan(studies: Sequence[Study], who: str, agents: Sequence[str] = ()) -> list[Job]:
    jobs = {}
    for study in studies:
        if scenario := open_scenario(study.scenario):
            settings = CompareSettings(study.modes, 5, 10_000, 300_000, 0.05, 0.7)
            for job in plan_jobs([scenario], parse_agents([study.agents]), settings):
                wanted = who in ("all", "rl" if job.entrant.is_rl else "others")
                if job.run.agent in agents if agents else wanted or job.run.agent == REFERENCE:
                    jobs[job.run.key] = job
    return list(jobs.values())


def studied_lines() -> set[tuple[str, str, str]]:
    """The scenario, CSI and agent of every record that belongs in a table."""
    return {
        (study.scenario, csi, agent)
        for study in STUDIES
        for csi in study.modes
        for agent in (REFERENCE, *(entrant.name for entrant in parse_agents([study.agents])))
    }


def records_of(table: Standings) -> Iterator[Record]:
    def text(value: float) -> str:
        return "" if math.isnan(value) else f"{value:.6g}"

    shared = {
        "scenario": table.scenario,
        "csi": table.csi,
        "version": table.example.versions["ssca-gym"],
        "digest": table.example.scenario_digest,
        "maximise": str(table.terms.maximise),
    }
    if table.references:
        yield shared | {"agent": REFERENCE, "name": table.reference_name, "objective": text(table.reference)}
    shown = {column.metric for column in wording.columns(table)} | {"worst_miss"}
    for row in table.rows:
        yield shared | {
            "agent": row.agent,
            "name": table.terms.objective,
            "samples": str(row.samples),
            "seeds": str(len(row.runs)),
            "feasible": str(row.feasible_runs),
            "objective": text(row.estimates["objective"].value),
            "arm": text(row.estimates["objective"].arm),
            **{name: text(row.estimates[name].value) for name in METRICS if name in shown},
            "each_seed": " ".join(text(metrics["objective"]) for metrics in row.per_run),
        }


def read_records(path: Path) -> dict[tuple[str, str, str], Record]:
    with path.open(encoding="utf-8", newline="") as file:
        return {(line["scenario"], line["csi"], line["agent"]): line for line in csv.DictReader(file)}


def rerun(jobs: Sequence[Job], folder: Path, workers: int) -> None:
    claim_folder(folder, [job.run for job in jobs])
    if run_missing(jobs, folder, workers=workers, scheduler=None):
        raise SystemExit(f"Some runs failed, so the records stay as they are. See ssca-gym report {folder}")
    wanted, records = {job.run.key for job in jobs}, read_records(CURRENT)
    for table in rank([run for run in load_runs(folder) if run.key in wanted]):
        records |= {(table.scenario, table.csi, record["agent"]): record for record in records_of(table)}
    lines = studied_lines()
    with CURRENT.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(records[key] for key in sorted(records.keys() & lines))


def published() -> dict[Path, str]:
    """Each page that has tables, as the records make it."""
    tables = dict.fromkeys((study.scenario, csi) for study in STUDIES for csi in study.modes)
    return pages(list(tables), list(read_records(CURRENT).values()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rerun", choices=["others", "rl", "all"])
    parser.add_argument("--only", action="append", choices=sorted({study.scenario for study in STUDIES}))
    parser.add_argument("--agent", action="append", help='rerun only this line, which may be "reference"')
    parser.add_argument("--out", type=Path, default=Path("results/published"), help="its runs are reused")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.rerun:
        studies = [study for study in STUDIES if study.scenario in (arguments.only or [study.scenario])]
        if jobs := plan(studies, arguments.rerun, arguments.agent or ()):
            rerun(jobs, arguments.out, arguments.workers)
    for page, text in published().items():
        page.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
