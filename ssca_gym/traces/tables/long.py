"""Long tables, k7 among them: a row is one value of one link."""

import numpy as np
import pandas as pd

from ssca_gym.gains import Array
from ssca_gym.traces.measured import Survey, choose_channel, fill_gaps
from ssca_gym.traces.options import Log, Options, add, listing
from ssca_gym.traces.tables import rows
from ssca_gym.traces.tables.names import squeezed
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


def _simultaneous(steps: np.ndarray, senders: np.ndarray) -> bool:
    """Whether a time stamp holds most of the senders, on average."""
    count = int(senders.max()) + 1
    cells = (int(steps.max()) + 1) * count
    if cells >= 2 * len(steps):
        return False
    return 2 * int(np.count_nonzero(np.bincount(steps * count + senders))) > cells


def _sweeps(steps: np.ndarray, tx: np.ndarray, links: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each row's sweep, −1 outside `used`. A sweep ends where a link is about to be measured again."""
    keys = steps * (tx.max() + 1) + tx
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        sweeps = np.empty_like(steps)
        sweeps[order] = _sweeps(steps[order], tx[order], links[order], used[order])
        return sweeps
    previous = pd.Series(steps).groupby(links, sort=False).shift(fill_value=-1).to_numpy()
    # The rows of one sender at one time go together; what counts is the latest time that any was seen before.
    groups = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    last_seen = np.maximum.reduceat(np.where(previous < steps, previous, -1), groups)
    times, senders = steps[groups], tx[groups]
    # A sender's turn can span several times; a sweep should not begin in the middle of it.
    turn_starts = np.maximum.accumulate(np.where(np.r_[True, senders[1:] != senders[:-1]], times, 0))
    cuts = np.where(turn_starts > last_seen, turn_starts, times)
    starts, start = [0], 0
    for last, cut in zip(last_seen[used[groups]].tolist(), cuts[used[groups]].tolist(), strict=True):
        if last >= start:
            start = cut
            starts.append(cut)
    sweeps = np.bincount(starts, minlength=steps[-1] + 1).cumsum() - 1
    return np.where(used, sweeps[steps], -1)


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
    steps = time_steps(table, roles["time"], options) if "time" in roles else np.arange(len(power))
    if options.slot_length:
        log.note(f"Each stretch of {options.slot_length:g} that holds a row is a slot.")
    elif _simultaneous(steps, tx if len(transmitters) > 1 else rx):
        log.note("Each distinct time is a slot.")
    else:
        senders = {pair[0] for pair in pairs}
        chosen = np.array([node in senders for node in transmitters])[tx]
        # A row without a value is a placeholder, whose time need not lie in its sender's turn.
        heard = ~np.isnan(power) if np.isnan(power).any() else slice(None)
        steps, times = np.full(len(steps), -1), steps
        steps[heard] = _sweeps(times[heard], tx[heard], links[heard], chosen[heard])
        log.note("Nodes take turns, so each sweep is a slot: it ends where a link is measured again.")
    slots, count = rows.split_subcarriers(table, roles, steps, options, log)
    # One link can fill several entries of the matrix, where pairs share a transmitter or a receiver.
    options.require_fit(8 * max(count, 16) * len(pairs) ** 2, "The trace")
    wanted = {(sender, listener): 0 for _, listener in pairs for sender, _ in pairs}
    wanted = {link: column for column, link in enumerate(wanted)}
    columns = np.array([wanted.get(link, -1) for link in ends])[links]
    used = (columns >= 0) & (slots >= 0)
    cells = slots * len(wanted) + columns
    if not used.all():
        cells, power = cells[used], power[used]
    means = rows.average_cells(cells, power, count * len(wanted), options, log)
    entries = [[wanted[sender, listener] for sender, _ in pairs] for _, listener in pairs]
    return fill_gaps(means.reshape(count, len(wanted))[:, entries], pairs, options, log)
