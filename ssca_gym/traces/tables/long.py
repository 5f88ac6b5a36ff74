"""Long tables, k7 among them: a row is one value of one link."""

import numpy as np

from ssca_gym.gains import Array
from ssca_gym.traces.measured import Survey, choose_channel, fill_gaps
from ssca_gym.traces.options import Log, Options, add, listing
from ssca_gym.traces.tables import rows
from ssca_gym.traces.tables.names import squeezed
from ssca_gym.traces.tables.slots import form_slots
from ssca_gym.traces.tables.table import Table, factorize
from ssca_gym.traces.tables.times import time_steps
from ssca_gym.traces.units import to_power


def _check_roles(table: Table, roles: rows.Roles, options: Options, log: Log) -> None:
    spare = [name or str(column) for column, name in enumerate(table.names) if column not in roles.values()]
    spare = [name for name in spare if name in table.names or not table.has_header]
    needed = ["tx", "rx"] + ([] if {"real", "imag"} <= set(roles) else ["value"])
    if spare and "time" not in (options.columns or {}):
        needed.append("time")
    for role in (role for role in needed if role not in roles):
        other = " If the rows are in order and have no time, name it 'none'." if role == "time" else ""
        raise ValueError(
            f"No column is recognised as the {role}; the unused ones are: {listing(spare) or 'none'}. "
            f"Name it, such as {rows.column_option(role, spare[0] if spare else 'NAME')}.{other}"
        )
    for name in spare:
        if squeezed(name).removesuffix("dbm") in ("txpower", "ptx") and options.tx_power_dbm is None:
            log.warn(
                f"The column {name!r} is not applied. If it is not 0 dBm, add {add('tx_power_dbm', 10)}."
            )
    used = [f"{role} is {table.title(column)}" for role, column in roles.items()]
    log.note(f"A long table, in which {', '.join(used)}.")


def _powers(table: Table, roles: rows.Roles, options: Options, log: Log) -> Array:
    if {"real", "imag"} <= set(roles):
        column = roles["real"]
        numbers = table.numbers(column) + 1j * table.numbers(roles["imag"])
    else:
        column = roles["value"]
        numbers = table.numbers(column)
    values = rows.value_unit(table, column, numbers.dtype.kind == "c", options, log)
    for delivery in (c for c in table.frame if squeezed(table.names[c]) == "pdr"):
        if table.frame[delivery].dtype.kind in "fiu":  # no packet arrived, so the RSSI is a placeholder
            numbers = np.where(table.numbers(delivery) == 0, np.nan, numbers)
    return to_power(numbers, values, lambda index: table.place(index[0], column), gaps=True)


def read_long(table: Table, roles: rows.Roles, options: Options, log: Log, *, nodes_only: bool) -> Array:
    if options.axes:
        raise ValueError("axes= has no meaning for a long table. To swap its ends, name them with columns=.")
    _check_roles(table, roles, options, log)
    labelled = [roles[role] for role in ("tx", "rx", "channel") if role in roles]
    table.parse([*labelled, *rows.filter_columns(table, options)])
    survey = rows.filter_rows(table, roles, options, log, surveying=options.pairs is None)
    (tx, transmitters), (rx, receivers) = table.labels(roles["tx"]), table.labels(roles["rx"])
    named = (tx >= 0) & (rx >= 0)
    if not named.all():
        if not named.any():
            raise ValueError("No row names both a transmitter and a receiver. Check columns=.")
        first = table.line(int(named.argmin()))
        log.warn(f"{int((~named).sum())} rows that lack a node were left out, the first in line {first}.")
        table.keep(named)
        tx, rx = tx[named], rx[named]
    power = _powers(table, roles, options, log)
    if np.isnan(power).all():
        raise ValueError("Every value is missing. Check the file, and columns= and channel=.")
    links, codes = factorize(tx * len(receivers) + rx)
    ends = [
        (transmitters[code // len(receivers)], receivers[code % len(receivers)]) for code in codes.tolist()
    ]

    def surveyed() -> Survey:
        counts, totals = np.bincount(links, ~np.isnan(power)), np.bincount(links, np.nan_to_num(power))
        survey.heard = {ends[n]: (int(counts[n]), totals[n] / counts[n]) for n in np.flatnonzero(counts)}
        return survey

    pairs = rows.choose_pairs(set(ends), surveyed, options, log, nodes_only=nodes_only)
    if survey.channels:
        choose_channel(survey.channels, options, surveying=False)
    steps = time_steps(table, roles["time"], options) if "time" in roles else None
    if steps is not None and options.slot_length:
        log.note(f"Each stretch of {options.slot_length:g} that holds a row is a slot.")
    elif options.slot_length:
        raise ValueError(f"slot_length= needs a time. Add {rows.column_option('time', 'NAME')}.")
    else:
        senders = {pair[0] for pair in pairs}
        chosen = np.array([node in senders for node in transmitters])
        steps = form_slots(steps, tx, rx, links, chosen, ~np.isnan(power), log)
    slots, count = rows.split_subcarriers(table, roles, steps, options, log)
    # One link can fill several entries of the matrix, where pairs share a transmitter or a receiver.
    options.require_fit(8 * max(count, 16) * len(pairs) ** 2, "The trace")
    wanted = {(sender, listener): 0 for _, listener in pairs for sender, _ in pairs}
    wanted = {link: column for column, link in enumerate(wanted)}
    columns = np.array([wanted.get(link, -1) for link in ends])[links]
    cells = slots * len(wanted)
    cells += columns
    if not (used := (columns >= 0) & (slots >= 0)).all():
        cells, power = cells[used], power[used]
    means = rows.average_cells(cells, power, count * len(wanted), options, log)
    entries = [[wanted[sender, listener] for sender, _ in pairs] for _, listener in pairs]
    return fill_gaps(means.reshape(count, len(wanted))[:, entries], pairs, options, log)
