"""The results as text for the terminal, and as a CSV file."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

from ssca_bench.paper.outcomes import Outcome
from ssca_bench.paper.trials import ALGORITHMS, CASES, GRID, THRESHOLD, Case
from ssca_gym import __version__
from ssca_gym.support.files import replacing

CSV_VERSION = 1
_COUNTS = (
    "A count is the last iteration at which the mean error is above {threshold:.0%}. Where it still is after "
    "{iterations}, that error stands in brackets. The claim holds, or is reversed, where one method is 5% "
    "ahead, and ahead in 95% of resamples of the paths; it is unsettled where neither gets there. ρ = 0.5 "
    "is below a multiplier of loud-decoupled, so there it solves another problem than Liu's method does."
)


def _iterations(outcome: Outcome, index: int) -> str:
    count = outcome.iterations[index]
    return f"{count:.0f}" if math.isfinite(count) else f"({outcome.errors[index, -1]:.1%})"


def _two_digits(duration: float) -> str:
    return "-" if math.isinf(duration) else f"{float(f'{duration:.2g}'):g}"


def _table(title: str, left: Sequence[str], right: Sequence[str]) -> Table:
    columns = [Column(heading, overflow="fold") for heading in left]
    columns += [Column(heading, overflow="fold", justify="right") for heading in right]
    return Table(*columns, title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)


def _table_one(outcomes: Sequence[Outcome]) -> Table:
    table = _table("Table 1, published and rerun", ["", ""], [algorithm.name for algorithm in ALGORITHMS])
    own = [each for each in outcomes if each.trial.case == CASES[0] and each.trial.steps == GRID[0]]
    table.add_row("iterations", "published", *(str(each.published_iterations) for each in ALGORITHMS))
    for outcome in own:
        table.add_row("", outcome.trial.surrogate, *(_iterations(outcome, i) for i in range(len(ALGORITHMS))))
    table.add_row("seconds", "published", *(str(each.published_seconds) for each in ALGORITHMS))
    for outcome in own:
        table.add_row("", outcome.trial.surrogate, *map(_two_digits, outcome.seconds))
    return table


def _duel_table(outcomes: Sequence[Outcome], pair: int) -> Table:
    both = (2 * pair, 2 * pair + 1)
    table = _table(
        " / ".join(ALGORITHMS[index].name for index in both),
        ["case", "steps"],
        ["iterations", "fewer?", "CPU ms", "less?"],
    )
    for case in CASES:
        table.add_row(case.name, style="bold")
        own = [outcome for outcome in outcomes if outcome.trial.case == case]
        for outcome in sorted(own, key=lambda each: each.trial.surrogate):
            table.add_row(
                f"  {outcome.trial.surrogate}",
                outcome.trial.steps.name,
                "/".join(_iterations(outcome, index) for index in both),
                outcome.fewer_iterations[pair],
                "/".join(_two_digits(1e3 * outcome.seconds[index]) for index in both),
                outcome.less_time[pair],
            )
    return table


def _tally(verdicts: Iterable[str]) -> str:
    return ", ".join(f"{verdict} in {count}" for verdict, count in Counter(verdicts).most_common())


def _claim(outcomes: Sequence[Outcome], case: Case) -> Iterator[str]:
    own = [outcome for outcome in outcomes if outcome.trial.case == case]
    yield f"{case.name}: {case.title}"
    for pair, algorithm in enumerate(ALGORITHMS[::2]):
        yield f"  {algorithm.name}, fewer iterations: {_tally(each.fewer_iterations[pair] for each in own)}"
        yield f"  {algorithm.name}, less time: {_tally(each.less_time[pair] for each in own)}"


def show(outcomes: Sequence[Outcome]) -> None:
    console = Console(markup=False, highlight=False)
    console.print(_table_one(outcomes), _duel_table(outcomes, 0), _duel_table(outcomes, 1))
    console.print(_COUNTS.format(threshold=THRESHOLD, iterations=outcomes[0].trial.iterations), end="\n\n")
    for steps, paths in {outcome.trial.steps: outcome.trial.paths for outcome in outcomes}.items():
        console.print(f"Steps {steps.name}: {steps.formula}; {paths} paths")
    console.print("\nThe paper's claim, counted over the rows above")
    for case in CASES:
        console.print(*_claim(outcomes, case), sep="\n")


def write_csv(outcomes: Sequence[Outcome], path: Path) -> None:
    """One row for each trial and algorithm. The verdicts are on the claim, so a pair shares them."""
    rows = [
        {
            "format_version": CSV_VERSION,
            "ssca_gym_version": __version__,
            "case": trial.case.name,
            "scenario": trial.case.scenarios[algorithm.parallel],
            "surrogate": trial.surrogate,
            "steps": trial.steps.formula,
            "paths": trial.paths,
            "max_iterations": trial.iterations,
            "seed": trial.seed,
            "algorithm": algorithm.name,
            "iterations": f"{outcome.iterations[index]:.0f}",
            "cpu_seconds": f"{outcome.seconds[index]:.6g}",
            "final_error": f"{outcome.errors[index, -1]:.6g}",
            "fewer_iterations": outcome.fewer_iterations[algorithm.parallel],
            "less_time": outcome.less_time[algorithm.parallel],
        }
        for outcome in outcomes
        for trial in [outcome.trial]
        for index, algorithm in enumerate(ALGORITHMS)
    ]
    with replacing(path, or_beside=True) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
