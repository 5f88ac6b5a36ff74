"""The tables as the terminal shows them."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ssca_bench.report import wording
from ssca_bench.report.standings import Standings

# Left to the page and the CSV files below these widths.
_MIN_WIDTH = {"learning_regret": 90, "learning_shortfall": 100, "seconds_to_reference": 120}


def _table(standings: Standings, columns: Sequence[wording.Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=False)
    table.add_column("agent", overflow="fold")
    for heading in ["samples", *(column.heading for column in columns)]:
        table.add_column(heading, justify="right", no_wrap=True)
    for row in standings.rows:
        rest = (column.cell(row) for column in columns[1:])
        # A long name may then wrap between its options.
        name = row.agent if len(row.agent) <= 16 else row.agent.replace(",", ", ")
        cells = [name, wording.budget(row), wording.plus_minus(row.estimates["sum_rate"]), *rest]
        table.add_row(*map(Text, cells), style=None if row.always_feasible else "dim")
    return table


def print_tables(tables: Sequence[Standings]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = max(console.width, 80)
    columns = [column for column in wording.COLUMNS if console.width >= _MIN_WIDTH.get(column.metric, 0)]
    for standings in tables:
        console.print(f"\n{standings.title}", style="bold")
        console.print(*wording.table_notes(standings), sep="\n")
        console.print(_table(standings, columns))
    console.print(
        f"\nRates are in nats, ± a 95% interval over seeds. A run is feasible if no link is short by more "
        f"than {tables[0].example.tolerance:g}; agents are ranked by feasible runs first. 'to 1%' counts "
        "the samples until an agent stays feasible and within 1% of the reference. Times are CPU times."
    )
    for note in wording.failure_notes(tables):
        console.print(note, style="red", soft_wrap=True)
