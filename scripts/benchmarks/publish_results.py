"""Write the tables of docs/results.md from the records in docs/records, and renew those records.

    python scripts/benchmarks/publish_results.py                          # only the tables
    python scripts/benchmarks/publish_results.py --rerun others           # every agent but PPO, SAC and TD3
    python scripts/benchmarks/publish_results.py --rerun rl --only fair   # the RL agents of one scenario

A record is one agent's line in one table. Those in current.csv replace those of an earlier release.
"""

import argparse
import csv
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ssca_bench.comparison.entrants import parse_agents
from ssca_bench.comparison.plan import CompareSettings, plan_jobs
from ssca_bench.comparison.records import REFERENCE
from ssca_bench.comparison.runner import run_missing
from ssca_bench.comparison.store import claim_folder, load_runs
from ssca_bench.comparison.training import Job
from ssca_bench.results import wording
from ssca_bench.results.standings import Standings, rank
from ssca_gym import Network, Scenario, load_scenario, load_trace

DOCS = Path(__file__).parents[2] / "docs"
PAGE, CURRENT = DOCS / "results.md", DOCS / "records" / "current.csv"
TABLE = re.compile(r"(\[//\]: # \(table (\S+) (\w+)\)\n).*?(\[//\]: # \(end\)\n)", re.DOTALL)
BASEMENT = "basement_listenx_out_1.txt"
MISSES = {"worst_shortfall": "short", "worst_outage_excess": "outage over"}
METRICS = ("worst_miss", *MISSES, "samples_to_reference", "training_seconds", "decision_seconds")
FIELDS = (
    *("scenario", "csi", "agent", "version", "digest", "name", "maximise", "samples", "seeds", "feasible"),
    *("objective", "arm", *METRICS, "each_seed"),
)
Record = dict[str, str]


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
    Study("tiered", INSTANT, "sac,ppo-penalty,ppo,samples=10000"),
    Study("d2d-10", BOTH, f"{USUAL},td3"),
    Study("correlated", DELAYED, f"{USUAL},wmmse,samples=300000,ssca,samples=300000"),
    Study("basement", BOTH, USUAL),
    Study("fair", DELAYED, f"{GOALS},{SHORT_PPO}"),
    Study("least-power", DELAYED, f"{GOALS},{SHORT_PPO}"),
    Study("outage", DELAYED, f"{GOALS},{SHORT_PPO},dual_step=0.4"),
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
    with CURRENT.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, FIELDS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(records[key] for key in sorted(records))


def all_records() -> list[Record]:
    """The newest record of each line. Its `mark` is a dagger if it comes from an earlier release."""
    records: dict[tuple[str, str, str], Record] = {}
    for path in [*sorted(CURRENT.parent.glob("release-*.csv")), CURRENT]:
        mark = "" if path == CURRENT else " †"
        records |= {key: record | {"mark": mark} for key, record in read_records(path).items()}
    return list(records.values())


def markdown(records: Sequence[Record]) -> Iterator[str]:
    """One table, from its reference's record and those of its agents."""
    if len({record["digest"] for record in records}) != 1:
        raise SystemExit(f"{records[0]['scenario']} has changed since some of its records. Rerun them all.")
    (reference,) = (record for record in records if record["agent"] == REFERENCE)
    best, sign = float(reference["objective"]), 1 if reference["maximise"] == "True" else -1

    def place(record: Record) -> tuple[float, float]:
        share = int(record["feasible"]) / int(record["seeds"])
        return -share, -sign * float(record["objective"]) if share == 1 else float(record["worst_miss"])

    rows = sorted((record for record in records if record is not reference), key=place)
    misses = [name for name in MISSES if any(row[name] for row in rows)]
    headings = [
        "agent",
        "samples",
        rows[0]["name"],
        *map(MISSES.get, misses),
        "feasible",
        "to 1%",
        "train",
        "decide",
    ]
    yield from (f"Reference: {wording.decimal(best, best)} ({reference['name']}){reference['mark']}.", "")
    yield from (f"| {' | '.join(map(str, headings))} |", "|---" * len(headings) + "|")
    for row in rows:
        value, arm = float(row["objective"]), wording.decimal(float(row["arm"] or 0), best)
        # The reference may have risen since this record was made, or have been run apart from it.
        arrival = row["samples_to_reference"]
        if int(row["samples"]) and sign * (best - value) > 0.01 * best:
            arrival = "inf"
        cells = [
            f"`{re.sub(',samples=[0-9]+', '', row['agent']).replace(',', ', ')}`{row['mark']}",
            wording.count(int(row["samples"])) if int(row["samples"]) else "",
            wording.decimal(value, best) + (f" ± {arm}" if float(arm) else ""),
            *(wording.decimal(float(row[name])) for name in misses),
            f"{row['feasible']}/{row['seeds']}",
            arrival and wording.count(float(arrival)),
            *(row[name] and wording.duration(float(row[name])).replace("us", "µs") for name in METRICS[-2:]),
        ]
        yield f"| {' | '.join(cells)} |"


def with_tables(page: str) -> str:
    """The page, with each table between its two marks written anew."""
    records = all_records()

    def table(match: re.Match[str]) -> str:
        own = [record for record in records if (record["scenario"], record["csi"]) == match.group(2, 3)]
        return "\n".join([match[1], *markdown(own), "", match[4]])

    return TABLE.sub(table, page)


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
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
