"""The published tables, as Markdown: all of them in the appendix, and the headline in the README."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ssca_bench.comparison.records import REFERENCE
from ssca_bench.results import wording
from ssca_gym import __version__

ROOT = Path(__file__).parents[2]
APPENDIX, README = ROOT / "docs" / "result-tables.md", ROOT / "README.md"
MISSES = {"worst_shortfall": "short", "worst_outage_excess": "outage over"}
Record = dict[str, str]

HEADLINE_AGENTS = {
    "ssca": "`SSCA`",
    "policy-ssca": "`PolicySSCA`",
    "primal-dual": "Primal-dual",
    "wmmse": "WMMSE",
    "ppo": "PPO",
    "td3": "TD3",
}
HEADLINE_TABLES = [(name, csi) for csi in ("delayed", "instant") for name in ("tiered", "d2d-10")]
PREFACE = """# Appendix: all result tables

`scripts/benchmarks/publish_results.py` writes this page, and [Results](results.md) says what it shows.
Each table is five seeds, with the best agent first; feasible runs count before the objective.

- Rates are in nats, ± a 95% interval over the seeds.
- *Short* is how far the worst user's ergodic rate is below its requirement, and *outage over* how far the
  worst outage is above its limit. A run is *feasible* if it is short by at most 0.05 nats, and misses no
  limit by over a tenth of it.
- The *reference* is worked out from the true distribution. *To 1%* is the samples until an agent stays
  feasible and within 1% of it.
- *Train* and *decide* are CPU times on a busy two-core machine. Compare only their orders of magnitude.
"""


def mark(record: Record) -> str:
    return "" if record["version"] == __version__ else f" (version {record['version']})"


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
    yield from (f"Reference: {wording.decimal(best, best)} ({reference['name']}){mark(reference)}.", "")
    yield from (f"| {' | '.join(map(str, headings))} |", "|---" * len(headings) + "|")
    for row in rows:
        value, arm = float(row["objective"]), wording.decimal(float(row["arm"] or 0), best)
        # The reference may have risen since this record was made, or have been run apart from it.
        arrival = row["samples_to_reference"]
        if int(row["samples"]) and sign * (best - value) > 0.01 * best:
            arrival = "inf"
        cells = [
            f"`{re.sub(',samples=[0-9]+', '', row['agent']).replace(',', ', ')}`{mark(row)}",
            wording.count(int(row["samples"])) if int(row["samples"]) else "",
            wording.decimal(value, best) + (f" ± {arm}" if float(arm) else ""),
            *(wording.decimal(float(row[name])) for name in misses),
            f"{row['feasible']}/{row['seeds']}",
            arrival and wording.count(float(arrival)),
            *(
                row[name] and wording.duration(float(row[name])).replace("us", "µs")
                for name in ("training_seconds", "decision_seconds")
            ),
        ]
        yield f"| {' | '.join(cells)} |"


def headline_column(records: Sequence[Record]) -> Iterator[str]:
    """A cell for each record. Only a lead over every other feasible agent, beyond both intervals, is bold."""
    spans = [(float(each["objective"]), float(each["arm"] or 0)) for each in records]
    failed = [int(each["seeds"]) - int(each["feasible"]) for each in records]
    for index, (value, arm) in enumerate(spans):
        rivals = (sum(span) for other, span in enumerate(spans) if other != index and not failed[other])
        leads = not failed[index] and value - arm > max(rivals, default=-math.inf)
        text = f"**{value:.2f}**" if leads else f"{value:.2f}"
        yield text + f" ({failed[index]} short)" * bool(failed[index]) + mark(records[index])


def headline(records: Sequence[Record]) -> Iterator[str]:
    found = {(record["scenario"], record["csi"], record["agent"]): record for record in records}
    columns = [[found[*table, agent] for agent in HEADLINE_AGENTS] for table in HEADLINE_TABLES]
    headings = ["Agent", "Samples", *(f"`{name}`, {csi} CSI" for name, csi in HEADLINE_TABLES)]
    samples = (f"{int(record['samples']):,}" for record in columns[0])
    yield from (f"| {' | '.join(headings)} |", "|---" * len(headings) + "|")
    for cells in zip(HEADLINE_AGENTS.values(), samples, *map(headline_column, columns), strict=True):
        yield f"| {' | '.join(cells)} |"


def pages(tables: Sequence[tuple[str, str]], records: Sequence[Record]) -> dict[Path, str]:
    """The appendix with the tables of these scenarios and CSI modes, and the README."""
    lines = [PREFACE]
    for scenario, csi in tables:
        own = [record for record in records if (record["scenario"], record["csi"]) == (scenario, csi)]
        lines += [f"## `{scenario}`, {csi} CSI", "", *markdown(own), ""]
    before, _, after = re.split(r"(?m)((?:^\|.*\n)+)", README.read_text(encoding="utf-8"))
    return {APPENDIX: "\n".join(lines), README: before + "\n".join(headline(records)) + "\n" + after}
