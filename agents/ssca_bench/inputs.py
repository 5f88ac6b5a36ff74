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

import numpy as np
import typer

from ssca_bench.flags.common import flag_name, given_flags, parse_numbers
from ssca_bench.flags.goals import parse_part, parse_requirements
from ssca_bench.flags.trace import TraceFlags
from ssca_bench.inspection.summary import network_size
from ssca_gym import Network, Scenario, Trace, Traffic, load_scenario, scenario_names
from ssca_gym.curves import Curve
from ssca_gym.goals import Objective
from ssca_gym.support.checks import from_db

_FAMILIES: dict[str, Any] = {"objective": Objective, "curve": Curve, "traffic": Traffic}


def _network_flag(text: str, metavar: str = "X[,X...]") -> Any:
    panel = "The network (one number for all links, or one for each)"
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def _goal_flag(text: str) -> Any:
    panel = "The goal (KIND,KEY=VALUE,...; a KIND of your own is module:Class)"
    return typer.Option(help=text, metavar="KIND", rich_help_panel=panel, show_default=False)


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


@dataclass(frozen=True)
class NetworkFlags:
    """The arguments of `Network`, as typed."""

    max_power: Annotated[str | None, _network_flag("Power limits, in any linear unit.")] = None
    max_power_dbm: Annotated[str | None, _network_flag("Power limits in dBm; results are then in mW.")] = None
    noise: Annotated[str | None, _network_flag("Noise powers, in the unit of the power limits.")] = None
    noise_dbm: Annotated[str | None, _network_flag("Noise powers in dBm.")] = None
    min_rate: Annotated[str | None, _network_flag("Required mean rates, in nats per channel use.")] = None
    weights: Annotated[str | None, _network_flag("The links' weights in the objective.")] = None
    constraints: Annotated[str | None, _network_flag("coupled or decoupled.", "FORM")] = None
    serving: Annotated[
        str | None,
        _network_flag(
            "Each user's transmitter, from 0, or strongest for reports. A trace has its own.", "N,..."
        ),
    ] = None
    direction: Annotated[
        str | None, _network_flag("downlink (the default), or uplink, on which the users send.", "WAY")
    ] = None
    cell_names: Annotated[
        str | None, _network_flag("For reports: what they call the cells. It implies strongest.", "A,B,...")
    ] = None
    unheard_gain_db: Annotated[
        float | None,
        _network_flag("For reports: the gain of a cell that one leaves out; by default none.", "DB"),
    ] = None
    subbands: Annotated[
        int | None, _network_flag("How many subbands there are. A file's subcarriers are grouped.", "M")
    ] = None
    sharing: Annotated[
        str | None,
        _network_flag("A cell's users get equal (the default), learned or wideband shares.", "HOW"),
    ] = None
    traffic: Annotated[
        str | None,
        _goal_flag(
            "What arrives, in nats: poisson,rate=X with an optional packet_size=X, or on_off with those and "
            "on_slots=X,off_slots=X, or recorded,arrivals=FILE. By default every user always has data."
        ),
    ] = None
    objective: Annotated[
        str | None,
        _goal_flag(
            "sum_rate (the default), proportional_fair, max_min, min_power, or "
            "energy_efficiency,circuit_power=X with an optional amplifier_factor=X."
        ),
    ] = None
    requirement: Annotated[
        list[str] | None,
        _goal_flag(
            "outage,sinr_db=X,probability=P, or delay,slots=X, or mean_power,limit=X, or budget,limit=X with "
            "optional transmitters=N,N. "
            "Limits are linear, like --max-power. Repeatable. It replaces a scenario's of "
            "the same kind, and none drops them all."
        ),
    ] = None
    curve: Annotated[
        str | None,
        _goal_flag(
            "The rate at each SINR: shannon (the default) with optional efficiency=X,max_rate=X, or cqi, or "
            "table,sinr_db=X,X,rate=X,X."
        ),
    ] = None

    def changes(self) -> dict[str, Any]:
        """The arguments of `Network` that were given, in linear units."""
        given = given_flags(self)
        for linear, other in (("max_power", "noise"), ("noise", "max_power")):
            if linear in given and f"{linear}_dbm" in given:
                raise ValueError(f"{flag_name(linear)} and {flag_name(linear)}-dbm are both given. Keep one.")
            if linear in given and f"{other}_dbm" in given and other not in given:
                raise ValueError(
                    f"{flag_name(other)}-dbm is in dBm, but {flag_name(linear)} could be in any unit. "
                    "Give both in dBm, or neither."
                )
        changes: dict[str, Any] = {}
        for name, text in given.items():
            if name in _FAMILIES:
                changes[name] = parse_part(_FAMILIES[name], text)
            elif name == "requirement":
                changes["requirements"] = parse_requirements(text)
            elif name == "cell_names":
                changes = {
                    "serving": "strongest",
                    **changes,
                    name: [word.strip() for word in text.split(",")],
                }
            elif name == "unheard_gain_db":
                changes["unheard_gain"] = float(from_db(text, name))
            elif name in ("constraints", "subbands", "sharing", "direction") or (
                name == "serving" and text.isalpha()
            ):
                changes[name] = text
            elif name.endswith("_dbm"):
                changes[name.removesuffix("_dbm")] = from_db(parse_numbers(text, name), name)
            else:
                changes[name] = parse_numbers(text, name)
        return changes

    def _arguments(
        self, size: dict[str, Any], cells: int | None, direction: str = "downlink"
    ) -> dict[str, Any]:
        """`size` under the changes. One number is everyone's, also an idle last cell's."""
        arguments, uplink = size | self.changes(), (self.direction or direction).casefold() == "uplink"
        if uplink and cells:
            arguments.setdefault("cell_names", range(cells))
        for name, count in (("max_power", None if uplink else cells), ("serving", size["links"])):
            if count and isinstance(arguments.get(name), float):
                arguments[name] = np.full(count, arguments[name])
        return arguments

    def override(self, network: Network, **size: Any) -> Network:
        """`network`, with the `serving` or `subbands` of `size`, and with what the flags change."""
        arguments = self._arguments({**size, "links": network.links}, network.model.cells, network.direction)
        if (self.max_power_dbm is None) != (self.noise_dbm is None):
            raise ValueError(
                "This network's powers could be in any unit, so one of them in dBm may not fit the other. "
                "Give both --max-power-dbm and --noise-dbm, or use --max-power or --noise in its own unit."
            )
        if self.requirement:
            arguments["requirements"] = parse_requirements(self.requirement, network.requirements)
        return network.replace(**arguments)

    def build(self, links: int | None = None, cells: int | None = None, **size: Any) -> Network:
        """A network from the flags alone. Without `links`, one of them must have a value for each link."""
        arguments = self._arguments({**size, "links": links}, cells)
        if absent := [name for name in ("max_power", "noise") if name not in arguments]:
            raise ValueError(
                f"Gains alone do not make a network: {' and '.join(map(flag_name, absent))} must be given. "
                "Add both in dBm, such as --max-power-dbm 0 --noise-dbm -95, or both in one linear unit, "
                "such as --max-power 1 --noise 0.01."
            )
        return Network(**arguments)

    def for_trace(self, trace: Trace, named: Scenario | None = None) -> Network:
        """The network of these flags on a trace, which brings its subbands and by default its cells."""
        size = network_size(trace)
        flags = dataclasses.replace(self, subbands=None) if "subbands" in size else self
        if named is None:
            return flags.build(cells=trace.shape[-1], **size)
        network = named.network
        stated = (
            network.has_cells
            and trace.serving != "strongest"
            and not np.array_equal(network.serving, named.channel.serving or ())
        )
        if stated or trace.serving is None or trace.shape[-2:] != network.sample_shape[-2:]:
            size.pop("serving", None)
        return flags.override(network, **size)


def _named_scenario(name: str, *, may_be_trace: bool) -> Scenario:
    try:
        return load_scenario(name)
    except ValueError as error:
        other_file = Path(name).is_file() and Path(name).suffix.lower() != ".toml"
        if may_be_trace and (other_file or name == "synthetic"):
            raise ValueError(
                f"{name} is no scenario. If it is a channel file, add --trace before its name. ({error})"
            ) from error
        raise


def load_inputs(scenario: str | None, file: str | None, trace: TraceFlags, network: NetworkFlags) -> Scenario:
    """What a command's arguments describe: a named scenario, a trace, or a trace in a named network."""
    network.changes()  # a mistake shows before a long read, and a scenario file may use the kinds it imports
    named = None if scenario is None else _named_scenario(scenario, may_be_trace=file is None)
    if file is None and (unused := [name for name in given_flags(trace) if name != "subbands"]):
        raise ValueError(
            f"{flag_name(unused[0])} is about a channel file, but none is given. Add --trace FILE."
        )
    if file is not None:
        if named and named.network.subbands > 1 and trace.subbands is None:
            trace = dataclasses.replace(trace, subbands=named.network.subbands)
        channel = trace.load(file)
        chosen = network.for_trace(channel, named)
        return Scenario(Path(channel.info.source.removesuffix(".gz")).stem, chosen, channel)
    if named is None:
        raise ValueError(
            f"Name a scenario ({', '.join(scenario_names())}) or a scenario file, or give --trace FILE."
        )
    return dataclasses.replace(named, network=network.override(named.network))


def expand_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each parameter of `command` that is a dataclass of flags as one option for each field."""
    hints = get_type_hints(command, include_extras=True)
    groups: dict[str, Any] = {name: hint for name, hint in hints.items() if dataclasses.is_dataclass(hint)}
    own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
    fields: dict[str, dataclasses.Field[Any]] = {}
    for group in sorted(groups.values(), key=lambda group: group is TraceFlags):  # the longest list last
        for field in dataclasses.fields(group):
            fields.setdefault(field.name, field)  # --subbands stands once, and goes to both of its groups
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=field.type)
        for name, field in fields.items()
    ]

    @functools.wraps(command)
    def expanded(*arguments: Any, **options: Any) -> None:
        typed = {name: options.pop(name, None) for name in fields}
        for name, group in groups.items():
            options[name] = group(**{field.name: typed[field.name] for field in dataclasses.fields(group)})
        command(*arguments, **options)

    vars(expanded)["__signature__"] = inspect.Signature([*own, *shared])
    expanded.__annotations__ = {p.name: hints.get(p.name, p.annotation) for p in (*own, *shared)}
    return expanded
