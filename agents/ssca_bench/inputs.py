"""The flags that describe a trace and a network, declared once for every command.

A command takes them as whole groups:

    @expand_flags
    def command(scenario: ScenarioName = None, *, file: TraceFile = None, trace: TraceFlags,
                network: NetworkFlags) -> None:
        chosen = load_inputs(scenario, file, trace, network)
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer

from ssca_gym import Network, Scenario, load_scenario, scenario_names
from ssca_gym.options import from_db
from ssca_gym.traces import Trace, load_trace


def _trace_flag(text: str, metavar: str | None = None) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel="How to read the trace", show_default=False
    )


def _network_flag(text: str, metavar: str = "X[,X...]") -> Any:
    panel = "The network (one number for all links, or one for each)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


ScenarioName = Annotated[
    str | None, typer.Argument(help="A built-in scenario or a scenario file.", show_default=False)
]
TraceArgument = Annotated[
    str, typer.Argument(help="A channel file, or 'synthetic' for the generated example.", show_default=False)
]
TraceFile = Annotated[
    str | None,
    typer.Option(
        "--trace",
        metavar="FILE",
        help="A channel file, or 'synthetic' for the generated example. With a scenario, it replaces the "
        "scenario's channel.",
        show_default=False,
    ),
]


def _numbers(text: str, name: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise ValueError(
            f"{_flag(name)} is {text!r}. Give one number, or one for each link with commas between."
        ) from None
    return numbers if len(numbers) > 1 else numbers[0]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _assignments(items: list[str], name: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for item in items:
        for part in item.split(",") if item.count("=") > 1 else [item]:
            key, equals, value = part.partition("=")
            if not equals:
                raise ValueError(f"{_flag(name)} is {item!r}, but it takes NAME=VALUE.")
            found.setdefault(key.strip(), []).append(value.strip())
    return found


def _given(flags: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(flags).items() if value is not None and value != []}


@dataclass(frozen=True)
class TraceFlags:
    """The options of `load_trace`, as typed."""

    format: Annotated[
        str | None,
        _trace_flag(
            "npy, npz, hdf5, mat, table, k7, rti, intel, atheros, nexmon or esp32. Found from the content "
            "unless given.",
            "NAME",
        ),
    ] = None
    variable: Annotated[str | None, _trace_flag("The array to use, such as results/H.", "NAME")] = None
    axes: Annotated[str | None, _trace_flag("The array's axes in order, such as rx,tx,time.", "AXES")] = None
    values: Annotated[str | None, _trace_flag("power, amplitude, complex, db, dbm or loss_db.", "UNIT")] = (
        None
    )
    subcarrier: Annotated[
        str | None, _trace_flag("all (each is a slot; the default), mean, or an index.", "WHICH")
    ] = None
    pairs: Annotated[
        str | None, _trace_flag("The links as transmitter:receiver, such as 1:0,2:3.", "TX:RX,...")
    ] = None
    nodes: Annotated[int | None, _trace_flag("How many nodes an RTI file has.", "N")] = None
    channel: Annotated[str | None, _trace_flag("The radio channel, as the file numbers it.", "N")] = None
    tx_power_dbm: Annotated[
        str | None, _trace_flag("The power sent during the measurement; 0 by default.", "X[,X...]")
    ] = None
    columns: Annotated[
        list[str] | None, _trace_flag("Name a table's columns, such as tx=sender,value=level.", "ROLE=NAME")
    ] = None
    where: Annotated[
        list[str] | None,
        _trace_flag("Keep only such rows or packets, such as crc=1. Repeatable.", "NAME=VALUE"),
    ] = None
    missing: Annotated[
        str | None,
        _trace_flag("For a gap: hold the last value (the default), zero, or drop the slot.", "RULE"),
    ] = None
    slot_length: Annotated[
        float | None, _trace_flag("Cut a long table into slots this long (seconds, for dates).", "X")
    ] = None
    time_format: Annotated[str | None, _trace_flag("How dates are spelled, such as %d/%m/%Y.", "FORMAT")] = (
        None
    )
    chip: Annotated[str | None, _trace_flag("Nexmon's chip: 4339, 43455c0, 4358 or 4366c0.", "NAME")] = None
    scale: Annotated[
        str | None,
        _trace_flag("Wi-Fi CSI: as the card gives it, or scaled to each packet's rssi.", "card|rssi"),
    ] = None
    max_megabytes: Annotated[
        float | None, _trace_flag("The most to read into memory; 500 by default.", "MB")
    ] = None

    def load(self, file: str) -> Trace:
        """Read `file`; several captures, one for each link, have commas between their names."""
        options = _given(self)
        if self.tx_power_dbm is not None:
            options["tx_power_dbm"] = _numbers(self.tx_power_dbm, "tx_power_dbm")
        if self.columns:
            options["columns"] = {k: names[-1] for k, names in _assignments(self.columns, "columns").items()}
        if self.where:
            options["where"] = _assignments(self.where, "where")
        names = file.split(",")
        return load_trace(names if len(names) > 1 and Path(names[0]).is_file() else file, **options)


@dataclass(frozen=True)
class NetworkFlags:
    """The arguments of `Network`, as typed."""

    max_power: Annotated[str | None, _network_flag("Power limits, in any linear unit.")] = None
    max_power_dbm: Annotated[str | None, _network_flag("Power limits in dBm; results are then in mW.")] = None
    noise: Annotated[str | None, _network_flag("Noise powers, in the unit of the power limits.")] = None
    noise_dbm: Annotated[str | None, _network_flag("Noise powers in dBm.")] = None
    min_rate: Annotated[str | None, _network_flag("Required mean rates, in nats per channel use.")] = None
    weights: Annotated[str | None, _network_flag("The links' weights in the sum rate.")] = None
    constraints: Annotated[str | None, _network_flag("coupled or decoupled.", "FORM")] = None

    def changes(self) -> dict[str, Any]:
        """The arguments of `Network` that were given, in linear units."""
        given = _given(self)
        for linear, other in (("max_power", "noise"), ("noise", "max_power")):
            if linear in given and f"{linear}_dbm" in given:
                raise ValueError(f"{_flag(linear)} and {_flag(linear)}-dbm are both given. Keep one.")
            if linear in given and f"{other}_dbm" in given and other not in given:
                raise ValueError(
                    f"{_flag(other)}-dbm is in dBm, but {_flag(linear)} could be in any unit. "
                    "Give both in dBm, or neither."
                )
        changes = {}
        for name, text in given.items():
            value: Any = text if name == "constraints" else _numbers(text, name)
            changes[name.removesuffix("_dbm")] = from_db(value, name) if name.endswith("_dbm") else value
        return changes

    def override(self, network: Network) -> Network:
        """`network`, with what the flags change."""
        changes = self.changes()
        if (self.max_power_dbm is None) != (self.noise_dbm is None):
            raise ValueError(
                "This network's powers could be in any unit, so one of them in dBm may not fit the other. "
                "Give both --max-power-dbm and --noise-dbm, or use --max-power or --noise in its own unit."
            )
        return network.replace(links=network.links, **changes)

    def build(self, links: int | None = None) -> Network:
        """A network from the flags alone. Without `links`, one of them must have a value for each link."""
        changes = self.changes()
        if absent := [name for name in ("max_power", "noise") if name not in changes]:
            raise ValueError(
                f"Gains alone do not make a network: {' and '.join(map(_flag, absent))} must be given. Add "
                "both in dBm, such as --max-power-dbm 0 --noise-dbm -95, or both in one linear unit, such as "
                "--max-power 1 --noise 0.01."
            )
        return Network(links=links, **changes)


def load_inputs(scenario: str | None, file: str | None, trace: TraceFlags, network: NetworkFlags) -> Scenario:
    """What a command's arguments describe: a named scenario, a trace, or a trace in a named network."""
    if file is None and (unused := _given(trace)):
        raise ValueError(
            f"{_flag(next(iter(unused)))} is about a channel file, but none is given. Add --trace FILE."
        )
    named = None if scenario is None else load_scenario(scenario)
    if file is not None:
        channel = trace.load(file)
        chosen = network.override(named.network) if named else network.build(channel.links)
        return Scenario(Path(channel.info.source.removesuffix(".gz")).stem, chosen, channel)
    if named is None:
        raise ValueError(
            f"Name a scenario ({', '.join(scenario_names())}) or a scenario file, or give --trace FILE."
        )
    return dataclasses.replace(named, network=network.override(named.network))


def expand_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each TraceFlags or NetworkFlags parameter of `command` as one option for each field."""
    hints = get_type_hints(command, include_extras=True)
    groups = {name: hint for name, hint in hints.items() if hint in (TraceFlags, NetworkFlags)}
    own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
    shared = [
        inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for group in groups.values()
        for field in dataclasses.fields(group)
    ]

    @functools.wraps(command)
    def expanded(*arguments: Any, **options: Any) -> None:
        for name, group in groups.items():
            options[name] = group(**{f.name: options.pop(f.name, None) for f in dataclasses.fields(group)})
        command(*arguments, **options)

    vars(expanded)["__signature__"] = inspect.Signature([*own, *shared])
    expanded.__annotations__ = {p.name: hints.get(p.name, p.annotation) for p in (*own, *shared)}
    return expanded
