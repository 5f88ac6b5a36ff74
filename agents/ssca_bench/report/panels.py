"""The single plots that the figures are made of."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ssca_bench.report import wording
from ssca_bench.report.metrics import estimate, interval, resampled
from ssca_bench.report.standings import Row, Standings


class Style(NamedTuple):
    color: str
    marker: str
    linestyle: Literal["-", "--", "-."] = "-"

    def handle(self) -> Line2D:
        return Line2D([], [], color=self.color, marker=self.marker, linestyle=self.linestyle, markersize=4)


# SSCA in blue, RL in warm colours, classical methods in green, non-learners in grey. Markers differ too.
_STYLES = {
    "ssca": Style("#0072b2", "o"),
    "parallel-ssca": Style("#56b4e9", "s"),
    "policy-ssca": Style("#2b1a8c", "D"),
    "ppo": Style("#d55e00", "^"),
    "sac": Style("#e6a800", "v"),
    "td3": Style("#cc5fa0", "P"),
    "ppo-penalty": Style("#d55e00", "<", "--"),
    "sac-penalty": Style("#e6a800", ">", "--"),
    "td3-penalty": Style("#cc5fa0", "X", "--"),
    "wmmse": Style("#009e73", "h"),
    "primal-dual": Style("#8fae2b", "p"),
    "sample-average": Style("#1d5c3a", "d", "--"),
    "full-power": Style("#8c8c8c", "s", "-."),
    "random": Style("#bdbdbd", "o", "-."),
    "oracle": Style("#333333", "*", "-."),
}
_SPARE_COLORS = ["#b2182b", "#8c510a", "#9467bd", "#17becf", "#f781bf", "#6b6b00", "#000000"]
Styles = dict[str, Style]


def assign_styles(tables: Sequence[Standings]) -> Styles:
    """A style for each agent, the same in every figure."""
    agents = {row.agent for table in tables for row in table.rows if row.finished}
    spare = zip(sorted(agents - _STYLES.keys()), cycle(_SPARE_COLORS), cycle("Xo^sDv"))
    known = {agent: style for agent, style in _STYLES.items() if agent in agents}
    return known | {agent: Style(color, marker) for agent, color, marker in spare}


def _drawn_rows(table: Standings) -> list[Row]:
    """Worst first, so that the best lies on top."""
    return [row for row in reversed(table.rows) if row.finished]


def _draw_curves(axes: Axes, table: Standings, styles: Styles, quantity: str) -> list[float]:
    """Draw each agent's mean curve with its 95% band, and return where the learners' curves end."""
    drift = table.example.protocol == "drift"
    ends: list[float] = []
    for row in _drawn_rows(table):
        color, marker, linestyle = styles[row.agent]
        curves = [run.curve for run in row.finished if run.curve]
        samples = np.array(curves[0].samples)
        values = np.array([getattr(curve, quantity) for curve in curves])
        if len(samples) == 1:
            axes.axhline(values.mean(), color=color, linestyle=linestyle, linewidth=0.9)
            continue
        samples, values = samples[samples > 0], values[:, samples > 0]
        mean = values.mean(axis=0)
        axes.plot(
            samples, mean, color=color, linestyle=linestyle, marker=marker, markevery=[-1], markersize=4
        )
        axes.fill_between(
            samples, *interval(resampled(values).mean(axis=1)), color=color, alpha=0.13, linewidth=0
        )
        ends += mean.tolist() if drift else [mean[-1]]
    if not drift:
        axes.set_xscale("log")
        axes.minorticks_off()
        axes.set_xlim(10, 1.4 * max(100, *(row.samples for row in table.rows)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: wording.count(value)))
    axes.set_xlabel("slot" if drift else "training samples")
    return ends


def _mark_reference(axes: Axes, table: Standings) -> None:
    if not math.isnan(table.reference):
        axes.axhline(table.reference, color="black", linestyle=":", linewidth=1.0)


def _shortfall_scale(table: Standings) -> dict[str, float]:
    """Linear up to the tolerance, where the verdict falls, and logarithmic beyond."""
    return {"linthresh": table.example.tolerance, "linscale": 0.6}


def _shortfall_ticks(table: Standings, largest: float) -> list[float]:
    tolerance = table.example.tolerance
    steps = (step * 10.0**power for power in range(-4, 3) for step in (1, 2, 5))
    return [0.0, tolerance, *(tick for tick in steps if 1.9 * tolerance < tick <= largest)]


def sum_rate_curves(axes: Axes, table: Standings, styles: Styles) -> None:
    ends = _draw_curves(axes, table, styles, "sum_rate")
    _mark_reference(axes, table)
    # An untrained policy, or one that is far off, must not squeeze the contest into a sliver.
    bottom, top = axes.get_ylim()
    if ends and min(ends) > 0:
        axes.set_ylim(max(bottom, 0.85 * min(ends)), top)
    axes.set_ylabel("sum rate (nats)")


def shortfall_curves(axes: Axes, table: Standings, styles: Styles) -> None:
    _draw_curves(axes, table, styles, "shortfall")
    tolerance = table.example.tolerance
    top = max(1.2 * axes.get_ylim()[1], 4 * tolerance)
    axes.axhspan(0, tolerance, color="#e3f1e3", zorder=0, linewidth=0)
    axes.set_yscale("symlog", **_shortfall_scale(table))
    ticks = _shortfall_ticks(table, top)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set_ylim(-0.08 * tolerance, top)
    axes.set_ylabel("worst shortfall (nats)")


def trade_off(axes: Axes, table: Standings, styles: Styles) -> None:
    """Sum rate against shortfall: a faint point for each run, and a solid one for their mean."""
    tolerance = table.example.tolerance
    largest = 2 * tolerance
    for row in _drawn_rows(table):
        color, marker, _ = styles[row.agent]
        shortfalls, rates = ([run[name] for run in row.per_run] for name in ("worst_shortfall", "sum_rate"))
        axes.plot(shortfalls, rates, marker, color=color, alpha=0.35, markersize=3, markeredgewidth=0)
        mean = row.estimates["worst_shortfall"].value, row.estimates["sum_rate"].value
        axes.plot(*mean, marker, color=color, markersize=7, markeredgecolor="white", markeredgewidth=0.5)
        largest = max(largest, np.nanmax(shortfalls))
    _mark_reference(axes, table)
    axes.axvspan(0, tolerance, color="#e3f1e3", zorder=0, linewidth=0)
    axes.set_xscale("symlog", **_shortfall_scale(table))
    ticks = _shortfall_ticks(table, 1.4 * largest)
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlim(-0.1 * tolerance, 1.4 * largest)
    axes.set(xlabel="worst shortfall (nats); shaded: feasible", ylabel="sum rate (nats)")


def link_rates(axes: Axes, table: Standings, styles: Styles) -> None:
    """Each link's mean rate under each agent, with its interval, across a bar for the requirement."""
    required = np.array(table.network["min_rate"])
    links, rows = np.arange(len(required)), _drawn_rows(table)[::-1]
    size = 5 if len(links) * len(rows) <= 100 else 2.5
    for place, row in enumerate(rows):
        color, marker, _ = styles[row.agent]
        rates = np.array([run.score.rates for run in row.finished if run.score])
        mean, low, high = np.array([estimate(link) for link in rates.T]).T
        position = links + 0.76 * ((place + 0.5) / len(rows) - 0.5)
        axes.vlines(position, low, high, color=color, linewidth=0.8)
        axes.plot(position, mean, marker, color=color, markersize=size, markeredgewidth=0, zorder=3)
    axes.hlines(required, links - 0.44, links + 0.44, color="black", linewidth=1.0)
    axes.xaxis.set_major_locator(MaxNLocator(nbins=20, integer=True, min_n_ticks=1))
    axes.set_xlim(-0.5, len(links) - 0.5)
    axes.grid(axis="x", visible=False)
    form = "decoupled rate" if table.network["constraints"] == "decoupled" else "rate"
    axes.set(xlabel="link; black bar: its requirement", ylabel=f"mean {form} (nats)")
