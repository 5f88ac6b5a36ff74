"""A trace's summary and a measured network's survey, for the terminal."""

import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssca_bench.inspection.summary import Summary, decibels
from ssca_gym.traces.measured import Survey
from ssca_gym.traces.options import listing, printable, spell_pairs

_MATRIX_LINKS = 12
_LISTED_NODES = 200
_NEIGHBOURS = 4


def _table(rows: Sequence[Sequence[str]], *, last_left: bool = False) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    if last_left:
        widths[-1] = 0
    return [
        "  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    ]


def _db(value: float) -> str:
    return f"{value:.1f}" if np.isfinite(value) else "none"


def _links(summary: Summary) -> list[str]:
    trace, network = summary.trace, summary.network
    own = summary.mean_gains.diagonal()
    others = (summary.mean_gains * ~np.eye(trace.links, dtype=bool)).sum(axis=1)
    columns = {
        "link": [str(k) for k in range(trace.links)],
        "tx → rx": [f"{tx} → {rx}" for tx, rx in trace.info.pairs],
        "own gain (dB)": [_db(value) for value in decibels(own)],
        "all others (dB)": [_db(value) for value in decibels(others)],
        "rate (nats)": [f"{rate:.4f}" if np.isfinite(rate) else "no limit" for rate in summary.rates],
        "required": [f"{rate:g}" for rate in network.min_rate] if network and network.min_rate.any() else [],
    }
    filled = [[name, *cells] for name, cells in columns.items() if len(cells) == trace.links]
    title = "Mean rates at full power:" if network else "Mean rates at full power, all equal, without noise:"
    lines = [title, *_table(list(zip(*filled, strict=True)))]
    if not network:
        lines.append("  For the real rates add --max-power-dbm and --noise-dbm, or --max-power and --noise.")
    return lines


def describe_trace(summary: Summary) -> str:
    trace, info = summary.trace, summary.trace.info
    shown = min(trace.links, _MATRIX_LINKS)
    gains = decibels(summary.mean_gains)[:shown, :shown]
    matrix = [["", *(f"tx {j}" for j in range(shown))]]
    matrix += [[f"rx {k}", *map(_db, row)] for k, row in enumerate(gains)]
    part = f" of the first {shown} links (--json has all)" if shown < trace.links else ""
    lines = [
        f"{info.source}: format {info.format}, shape {trace.shape} as [slot, receiver, transmitter]",
        *(f"  - {note}" for note in info.notes),
        f"Gaps: {info.filled} values were filled in, and {summary.zeros} gains are zero.",
        "",
        f"Mean gains in dB{part}:",
        *_table(matrix),
        "",
        *_links(summary),
    ]
    return "\n".join(map(printable, lines))


def describe_survey(survey: Survey, flags: dict[str, Any]) -> str:
    listeners: dict[str, list[tuple[float, str]]] = {node: [] for node in survey.nodes}
    for tx, rx in survey.heard:
        listeners[tx].append((survey.mean_db(tx, rx), rx))
    rows = [["node", "heard by", "best by (mean dBm)"]]
    for node, heard in list(listeners.items())[:_LISTED_NODES]:
        best = sorted(heard, reverse=True)[:_NEIGHBOURS]
        rows.append([node, str(len(heard)), ", ".join(f"{rx} ({level:.0f})" for level, rx in best)])
    lines = [f"A measured network of {len(listeners)} nodes, in {survey.extent}."]
    if survey.channels:
        lines.append(f"Channels: {listing(survey.channels, 100)}. This is channel {survey.channel}.")
    lines += _table(rows, last_left=True)
    if len(listeners) > _LISTED_NODES:
        lines.append(f"  and {len(listeners) - _LISTED_NODES} more nodes")
    typed = " ".join(f"--{name} {shlex.quote(str(value))}" for name, value in flags.items())
    lines += ["", f"Suggested links, as transmitter:receiver, and used below: {typed}", ""]
    return "\n".join(map(printable, lines))


def suggested_flags(survey: Survey) -> dict[str, Any]:
    channel = {"channel": survey.channel} if len(survey.channels) > 1 else {}
    return {**channel, "pairs": spell_pairs(survey.suggest())}
