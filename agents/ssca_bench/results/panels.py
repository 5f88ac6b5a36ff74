"""The single plots that the figures are made of."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from ssca_bench.comparison.terms import Limits
from ssca_bench.results import wording
from ssca_bench.results.metrics import estimate, interval, resampled
from ssca_bench.results.standings import Row, Standings
from ssca_gym.support.gains import Array

_MOST_APART = 20  # more users than this are shown as a distribution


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
    "shared-ppo": Style("#9c2f00", "*"),
    "ppo-penalty": Style("#d55e00", "<", "--"),
    "sac-penalty": Style("#e6a800", ">", "--"),
    "td3-penalty": Style("#cc5fa0", "X", "--"),
    "wmmse": Style("#009e73", "h"),
    "primal-dual": Style("#8fae2b", "p"),
    "sample-average": Style("#1d5c3a", "d", "--"),
    "full-power": Style("#8c8c8c", "s", "-."),
    "fixed-reuse": Style("#5c5c5c", "X", "-."),
    "fractional": Style("#5c5c5c", "P", "-."),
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


def _draw_curves(
    axes: Axes, table: Standings, styles: Styles, quantity: str, unit: float = 1.0
) -> list[float]:
    """Draw each agent's mean curve with its 95% band, and return where the learners' curves end."""
    drift = table.example.protocol == "drift"
    ends: list[float] = []
    for row in _drawn_rows(table):
        color, marker, linestyle = styles[row.agent]
        curves = [run.curve for run in row.finished if run.curve]
        samples = np.array(curves[0].samples)
        values = unit * np.array([getattr(curve, quantity) for curve in curves])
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


def _miss_unit(table: Standings) -> tuple[float, str]:
    """The miss at which the verdict falls, and the axis's label."""
    if table.misses_in_nats:
        return table.example.tolerance, "worst shortfall (nats)"
    return 1.0, "worst miss ÷ what is allowed"


def _miss_axis(axes: Axes, name: str, allowed: float, largest: float) -> None:
    """Make "x" or "y" linear up to what is allowed, and logarithmic beyond."""
    steps = (1, 2, 5) if largest < 300 * allowed else (1,)
    beyond = (step * 10.0**power for power in range(-4, 9) for step in steps)
    ticks = [0.0, allowed, *(tick for tick in beyond if 1.9 * allowed < tick <= largest)]
    (axes.axvspan if name == "x" else axes.axhspan)(0, allowed, color="#e3f1e3", zorder=0, linewidth=0)
    (axes.set_xscale if name == "x" else axes.set_yscale)("symlog", linthresh=allowed, linscale=0.6)
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)
    axes.set(**{f"{name}lim": (-0.09 * allowed, largest)})


def _objective_axis(axes: Axes, table: Standings) -> None:
    _mark_reference(axes, table)
    axes.set_ylabel(table.terms.title)
    values = [row.estimates["objective"].value for row in _drawn_rows(table)]
    # Full power can cost many times the least.
    if not table.terms.maximise and values and 0 < 5 * min(values) < max(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(values) < 300 * min(values) else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_yticks([], minor=True)


def objective_curves(axes: Axes, table: Standings, styles: Styles) -> None:
    ends = _draw_curves(axes, table, styles, "objective")
    _objective_axis(axes, table)
    # An untrained policy, or one that is far off, must not squeeze the contest into a sliver.
    bottom, top = axes.get_ylim()
    if table.terms.maximise and ends and min(ends) > 0:
        lines = [row.estimates["objective"].value for row in _drawn_rows(table) if row.always_feasible]
        axes.set_ylim(max(bottom, 0.85 * min(ends + lines)), top)


def miss_curves(axes: Axes, table: Standings, styles: Styles) -> None:
    allowed, label = _miss_unit(table)
    _draw_curves(axes, table, styles, "miss", allowed)
    _miss_axis(axes, "y", allowed, max(1.2 * axes.get_ylim()[1], 4 * allowed))
    axes.set_ylabel(label)


def trade_off(axes: Axes, table: Standings, styles: Styles) -> None:
    """The objective against the worst miss: a faint point for each run, and a solid one for their mean.

    With no requirement to miss, it is against the training time.
    """
    allowed, label = _miss_unit(table)
    metric, unit = ("worst_miss", allowed) if table.has_requirements else ("training_seconds", 1.0)
    largest = 2 * allowed
    for row in _drawn_rows(table):
        color, marker, linestyle = styles[row.agent]
        paid, got = np.array([(unit * run[metric], run["objective"]) for run in row.per_run]).T
        if np.isnan(paid).all():  # it does not train
            axes.axhline(row.estimates["objective"].value, color=color, linestyle=linestyle, linewidth=0.9)
            continue
        axes.plot(paid, got, marker, color=color, alpha=0.35, markersize=3, markeredgewidth=0)
        mean = unit * row.estimates[metric].value, row.estimates["objective"].value
        axes.plot(*mean, marker, color=color, markersize=7, markeredgecolor="white", markeredgewidth=0.5)
        largest = max(largest, np.nanmax(paid))
    _objective_axis(axes, table)
    if table.has_requirements:
        _miss_axis(axes, "x", allowed, 1.4 * largest)
        axes.set_xlabel(f"{label}; shaded: feasible")
    else:
        axes.set(xscale="log", xlabel="training time (CPU seconds)")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xticks([], minor=True)


def _against_limits(axes: Axes, each: Limits, values: list[tuple[Style, Array]], subject: str) -> None:
    """Each agent's (seeds, n) values, as means with their intervals, across a bar for each limit."""
    places = np.arange(len(each.limits))
    size = 5 if len(places) * len(values) <= 100 else 2.5
    for rank, ((color, marker, _), seeds) in enumerate(values):
        mean, low, high = np.array([estimate(column) for column in seeds.T]).T
        position = places + 0.76 * ((rank + 0.5) / len(values) - 0.5)
        axes.vlines(position, low, high, color=color, linewidth=0.8)
        axes.plot(position, mean, marker, color=color, markersize=size, markeredgewidth=0, zorder=3)
    limited = places[each.applies]
    axes.hlines(np.array(each.limits)[limited], limited - 0.44, limited + 0.44, color="black", linewidth=1.0)
    axes.grid(axis="x", visible=False)
    axes.set(xlim=(-0.5, len(places) - 0.5), xlabel=subject + "; black bar: its limit" * any(each.applies))


def requirement_values(axes: Axes, table: Standings, styles: Styles, *, each: Limits, rows: slice) -> None:
    """What one requirement limits, such as each user's rate, under each agent."""
    values = []
    for row in reversed(_drawn_rows(table)):
        excess = np.array([run.excess(run.score)[rows] for run in row.finished if run.score])
        values.append((styles[row.agent], each.limits + (-excess if each.at_least else excess)))
    subject = "link" if each.subject == "user" and "serving" not in table.network else each.subject
    if len(each.limits) <= _MOST_APART:
        _against_limits(axes, each, values, subject)
    else:
        for (color, _, linestyle), seeds in values:
            axes.plot(np.sort(seeds, axis=1).mean(axis=0), color=color, linestyle=linestyle)
        if any(each.applies):
            axes.plot(np.sort(np.where(each.applies, each.limits, np.nan)), color="black", linewidth=1.0)
        axes.set_xlabel(
            f"{subject}s, each agent's from the lowest up" + "; black: the limits" * any(each.applies)
        )
    axes.xaxis.set_major_locator(MaxNLocator(nbins=20, integer=True, min_n_ticks=1))
    form = "decoupled " * (rows.start == 0 and table.network["constraints"] == "decoupled")
    axes.set_ylabel(f"{'mean ' * (rows.start == 0)}{form}{each.name}" + f" ({each.unit})" * bool(each.unit))
