"""A solution as tables for the terminal."""

import numpy as np

from ssca_bench.solving.solution import Solution
from ssca_bench.solving.survey_tables import survey_lines, survey_tables
from ssca_bench.solving.terminal import Columns, print_table
from ssca_gym.problem import Clause
from ssca_gym.support.gains import Array


def _numbers(values: Array, sizes: Array | None = None) -> list[str]:
    """Four decimals, unless they would hide the smallest of `sizes`; by default the largest value."""
    sizes = np.abs(values).max(keepdims=True) if sizes is None else np.abs(sizes)
    tiny = np.any((sizes > 0) & (sizes < 0.01))
    return [f"{value:.4e}" if tiny and value else f"{value:.4f}" for value in values]


def _numbered(subject: str, count: int, names: tuple[str, ...] = ()) -> Columns:
    numbers = [str(index) for index in range(count)]
    return {subject: numbers} | ({"in the file": list(names)} if names and list(names) != numbers else {})


def _power_columns(solution: Solution) -> Columns:
    network, power = solution.network, np.atleast_2d(solution.measured.power)
    parts = {f"subband {band}": row for band, row in enumerate(power) if network.subbands > 1}
    parts["mean power" if solution.agent.uses_channel else "power"] = power.sum(axis=0)
    columns = {name: [f"{value:.5g}" for value in row] for name, row in parts.items()}
    return columns | {"of limit": [f"{share:.1%}" for share in power.sum(axis=0) / network.max_power]}


def _limit_columns(solution: Solution, clause: Clause, title: str) -> Columns:
    limits = solution.network.problem.limits[clause.rows]
    return {
        title: _numbers(limits, limits),
        "slack": _numbers(solution.slack[clause.rows], limits),
        "multiplier": _numbers(solution.agent.multipliers[clause.rows]),
    }


def _rate_columns(solution: Solution) -> Columns:
    network, sizes = solution.network, np.append(solution.network.min_rate, solution.rates.max())
    columns = {"rate": _numbers(solution.rates, sizes)}
    if network.constraints == "decoupled":
        columns["decoupled"] = _numbers(solution.values[: network.links], sizes)
    if network.min_rate.any():
        columns |= _limit_columns(solution, network.problem.clauses[0], "required")
    return columns


def _user_columns(solution: Solution) -> Columns:
    network = solution.network
    columns = _numbered("user", network.links, solution.trace_info.users)
    columns["cell" if network.direction == "uplink" else "transmitter"] = [
        str(cell) for cell in network.serving
    ]
    for band, row in enumerate(solution.shares if network.sharing == "learned" else ()):
        columns[f"share {band}" if network.subbands > 1 else "share"] = [f"{share:.1%}" for share in row]
    return columns


def _requirement_columns(solution: Solution, clause: Clause) -> Columns:
    goal, rows, _ = clause
    values, limits = solution.values[rows], solution.network.problem.limits[rows]
    return {
        **(_numbered(goal.subject, len(values)) if len(values) > 1 else {}),
        f"{goal.name} ({goal.unit})" if goal.unit else goal.name: _numbers(values, limits),
        **_limit_columns(solution, clause, "at least" if goal.at_least else "at most"),
    }


def _tables(solution: Solution) -> list[Columns]:
    network = solution.network
    if network.direction == "uplink":
        tables = [_user_columns(solution) | _power_columns(solution) | _rate_columns(solution)]
    elif network.has_cells:
        cells = _numbered("transmitter", network.transmitters, solution.trace_info.cells)
        tables = [cells | _power_columns(solution), _user_columns(solution) | _rate_columns(solution)]
    else:
        tables = [_numbered("link", network.links) | _power_columns(solution) | _rate_columns(solution)]
    return tables + [_requirement_columns(solution, clause) for clause in network.problem.clauses[1:]]


def _objective_lines(solution: Solution) -> list[str]:
    network, objective = solution.network, solution.network.objective
    (figure,) = _numbers(np.array([solution.displayed]))
    unit = "nats per channel use" if objective.unit == "nats" else objective.unit
    lines = [f"{objective.name[:1].upper()}{objective.name[1:]}: {figure} {unit}".strip()]
    value = float(network.problem.objective(solution.measured.means))
    if value != solution.displayed and network.problem.applies.any():
        lines.append(f"The multipliers are in terms of the objective {objective.kind}, which is {value:.5g}.")
    return lines


def _subband_lines(solution: Solution) -> list[str]:
    network = solution.network
    if network.subbands == 1 or network.model.joins_subbands:
        return []
    fixed = network.model.fixed_users and not solution.agent.uses_channel
    return [
        "These rates assume a modulation and coding scheme (MCS) for each subband. LTE and NR give a user "
        "one for all its subbands.",
        "On the Sionna simulator, that turned the gain of equal shares into a loss, and took most of that of "
        "learned shares (docs/simulators.md).",
        f"For such a system, use {'--sharing wideband' if fixed else 'one band'}.",
    ]


def summary_lines(solution: Solution) -> list[str]:
    """A headline, such as "Sum rate: 4.2100 nats per channel use", and any remarks on it."""
    return survey_lines(solution, solution.survey) if solution.survey else _objective_lines(solution)


def print_solution(solution: Solution, *, in_dbm: bool) -> None:
    """`in_dbm` says that the network's unit is the milliwatt."""
    survey, status = solution.survey, solution.status
    if reading := solution.trace_info.reading:
        print(reading)
    seen = f"{solution.agent.samples_seen:,} {'reports, in random order' if survey else 'samples'}"
    print(f"{solution.scenario.name}: {solution.agent_name} after {seen}\n")
    for columns in survey_tables(solution, survey, in_dbm) if survey else _tables(solution):
        print_table(columns)
        print()
    headline, *remarks = summary_lines(solution)
    print(
        headline if survey else f"{headline} ({solution.measured.method})",
        *remarks,
        *_subband_lines(solution),
        sep="\n",
    )
    print(f"Status: {status.value}. {status.advice}")
