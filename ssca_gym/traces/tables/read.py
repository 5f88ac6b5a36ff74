"""Telling wide tables from long ones."""

from ssca_gym.gains import Array
from ssca_gym.traces.options import Log, Options, listing
from ssca_gym.traces.source import Source
from ssca_gym.traces.tables.long import read_long
from ssca_gym.traces.tables.rows import find_roles
from ssca_gym.traces.tables.table import Table
from ssca_gym.traces.tables.wide import read_wide


def read_table(source: Source, options: Options, log: Log) -> Array:
    table = Table(source, log)
    roles = find_roles(table, options)
    if "tx" in roles or "rx" in roles:
        return read_long(table, roles, options, log, nodes_only=False)
    return read_wide(table, roles, options, log)


def read_k7(source: Source, options: Options, log: Log) -> Array:
    """A long table under a line of JSON, which describes the experiment and is not needed."""
    text = source.text
    start = len(text) - len(text.lstrip())
    if b"{" in text[: start + 2]:
        text = text[:start] + b"#" + text[text.find(b"\n", start) :]
    table = Table(source, log, text)
    roles = find_roles(table, options)
    if not {"time", "tx", "rx"} <= set(roles):
        raise ValueError(
            f"A k7 file has the columns datetime, src, dst, channel and mean_rssi, but this has "
            f"{listing(table.dialect.names) or 'no header'}. Check format=."
        )
    return read_long(table, roles, options, log, nodes_only=True)
