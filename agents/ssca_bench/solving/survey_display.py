"""A survey's solution as tables for the terminal, and as a picture."""

from pathlib import Path

import numpy as np

from ssca_bench.inspection.summary import decibels
from ssca_bench.solving.printing import Columns, print_table
from ssca_bench.solving.survey import SurveySolution


def _cell_columns(solution: SurveySolution, in_dbm: bool) -> Columns:
    network, power = solution.network, solution.power
    parts = {f"subband {band}": row for band, row in enumerate(power) if network.subbands > 1}
    columns = {
        "cell": list(network.cell_names),
        "reports served": [f"{count:,}" for count in solution.served],
    }
    for name, row in (parts | {"power": power.sum(axis=0)}).items():
        shown = [f"{value:.1f}" for value in decibels(row)] if in_dbm else [f"{value:.5g}" for value in row]
        columns[f"{name} (dBm)" if in_dbm else name] = shown
    return columns | {"of limit": [f"{share:.1%}" for share in power.sum(axis=0) / network.max_power]}


def _rate_columns(solution: SurveySolution) -> Columns:
    columns: Columns = {"rates in nats": [], "powers": []}
    for rows, pair in solution.outcomes.items():
        columns["rates in nats"] += [f"{rows} rows ({len(pair[0].rates):,})", ""]
        columns["powers"] += ["equal", "learnt"]
        for outcome in pair:
            for name, figure in outcome.figures().items():
                columns.setdefault(name.replace("_", " "), []).append(f"{figure:.3f}")
    return columns


def _requirement_columns(solution: SurveySolution) -> Columns:
    problem, pair = solution.network.problem, solution.outcomes[solution.judged]
    before, after = (problem.values(outcome.means) for outcome in pair)
    figures = {
        "limit": problem.limits,
        "equal powers": before,
        "learnt powers": after,
        "slack": solution.slack,
    }
    rows = np.flatnonzero(problem.applies)
    names = {f"on {solution.judged} rows": [problem.labels[row] for row in rows]}
    return names | {name: [f"{value:.4g}" for value in values[rows]] for name, values in figures.items()}


def _headline(solution: SurveySolution) -> str:
    problem, objective = solution.network.problem, solution.network.objective
    before, after = (problem.displayed(outcome.means) for outcome in solution.outcomes[solution.judged])
    name = "mean rate" if objective.kind == "sum_rate" else objective.name
    figure = f"{after:.4g} {objective.unit}".strip()
    title = f"{name[:1].upper()}{name[1:]} on {solution.judged} rows"
    return f"{title}: {figure}, against {before:.4g} at equal powers"


def print_survey(solution: SurveySolution, in_dbm: bool) -> None:
    """`in_dbm` says that the network's unit is the milliwatt."""
    if solution.reading:
        print(solution.reading)
    print(f"{solution.scenario.name}: ssca after {solution.agent.samples_seen:,} reports, in random order\n")
    tables = [_cell_columns(solution, in_dbm), _rate_columns(solution)]
    for columns in (
        [*tables, _requirement_columns(solution)] if solution.network.problem.applies.any() else tables
    ):
        print_table(columns)
        print()
    print(_headline(solution))
    if idle := len(
        set(np.array(solution.network.cell_names)[solution.served == 0]) - set(solution.agent.unreported)
    ):
        print(f"Cells that are heard but serve no report: {idle}. Users outside the survey may need them.")
    print(f"Status: {solution.status.value}. {solution.status.advice}")


def plot_survey(solution: SurveySolution, path: Path) -> None:
    """Each cell's powers, and the distribution of the rates before and after."""
    from matplotlib.figure import Figure

    from ssca_bench.solving.picture import draw_subband_powers, save_picture

    figure = Figure(figsize=(10, 4), layout="constrained")
    powers, rates = figure.subplots(1, 2)
    draw_subband_powers(powers, solution.network, solution.power, solution.network.cell_names)
    powers.set_xlabel("cell")
    before, after = solution.outcomes[solution.judged]
    rates.ecdf(before.rates, color="0.45", linestyle="--", label="equal powers")
    rates.ecdf(after.rates, color="#0b6e99", label="learnt powers")
    rates.set(xlabel="rate (nats)", ylabel=f"share of {solution.judged} rows below it", xlim=(0, None))
    rates.spines[["top", "right"]].set_visible(False)
    rates.legend(loc="lower right", frameon=False)
    save_picture(figure, f"{solution.scenario.name}: {solution.status.value}\n{_headline(solution)}", path)
