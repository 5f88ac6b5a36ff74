"""What the tables of a scenario file mean. Their keys are the arguments of what they build."""

import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ssca_gym.channels.base import Channel
from ssca_gym.channels.change import AbruptChange
from ssca_gym.channels.estimates import NoisyEstimates
from ssca_gym.channels.fading import Rayleigh, Rician
from ssca_gym.channels.geometry import Geometry
from ssca_gym.channels.hexagonal import HexagonalLayout
from ssca_gym.channels.hexagonal_links import HexagonalLinks
from ssca_gym.channels.layout import Layout
from ssca_gym.channels.reported import ReportedGains
from ssca_gym.curves import Curve
from ssca_gym.goals import Objective, Requirement
from ssca_gym.models.topology import numbered
from ssca_gym.network import Network
from ssca_gym.support.checks import from_db, one_of, refuse_unknown, whole_number
from ssca_gym.support.registry import Part
from ssca_gym.traces import Trace, load_trace
from ssca_gym.traces.paths import locate

VERSION = 1

Table = dict[str, Any]

_VIEWS: dict[str, Callable[..., Any]] = {"estimates": NoisyEstimates, "reports": ReportedGains}
_MODELS: dict[str, type] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "layout": Layout,
    "hexagonal": HexagonalLayout,
    "hexagonal_links": HexagonalLinks,
}
_GOAL_TABLES = ("objective", "requirement", "curve")
_LOGARITHMIC = {
    "max_power_dbm": "max_power",
    "noise_dbm": "noise",
    "mean_gains_db": "mean_gains",
    "k_factor_db": "k_factor",
    "unheard_gain_db": "unheard_gain",
}


@contextmanager
def _inside(name: str, table: Any) -> Iterator[Table]:
    """Yield a copy of a table, and put its name before any complaint about it."""
    if not isinstance(table, dict):
        raise ValueError(f"the table [{name}] is missing. Write that line, and its keys below it.")
    try:
        yield dict(table)
    except ValueError as error:
        raise ValueError(f"in [{name}], {error}") from error


def _call(function: Callable[..., Any], table: Table, **given: Any) -> Any:
    """Call `function` with a table as its arguments, after turning dB spellings into linear ones."""
    parameters = {k: p for k, p in inspect.signature(function).parameters.items() if k not in given}
    spellings = {key: linear for key, linear in _LOGARITHMIC.items() if linear in parameters}
    refuse_unknown(table, [*parameters, *spellings])
    arguments = dict(table)
    for key, linear in spellings.items():
        if key in table:
            if linear in table:
                raise ValueError(f"{linear} and {key} are both given. Keep one.")
            arguments[linear] = from_db(arguments.pop(key), key)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ValueError(f"the key {name!r} is missing. Add it.")
    return function(**arguments, **given)


def _trace(table: Table, folder: Path) -> Channel:
    if "path" not in table:
        raise ValueError('a trace needs path = "its file", relative to the scenario file.')
    path = locate(table.pop("path"), folder)
    return _call(load_trace, table, path=path)


def _channel(table: Table, folder: Path) -> Channel:
    model = one_of(table.pop("model", "rayleigh"), "model", [*_MODELS, "trace"])
    if model == "trace":
        return _trace(table, folder)
    if not issubclass(_MODELS[model], Geometry):
        return _call(_MODELS[model], table)
    subbands = table.pop("subbands", 1)
    return _call(_MODELS[model], table).channel(subbands)


def _with_changes(channel: Channel, changes: Any, folder: Path) -> Channel:
    slot = 0
    for change in changes if isinstance(changes, list) else [changes]:
        with _inside("[change]", change) as table:
            slot = whole_number(table.pop("slot", None), "slot", slot + 1)
            channel = AbruptChange(channel, _channel(table, folder), slot=slot)
    return channel


def _goals(document: Table) -> Table:
    """`Network`'s arguments from the tables [objective], [[requirement]] and [curve]."""
    requirements = document.get("requirement", [])
    return {
        "objective": _part(Objective, "objective", document.get("objective", "sum_rate")),
        "requirements": [
            _part(Requirement, "[requirement]", table)
            for table in (requirements if isinstance(requirements, list) else [requirements])
        ],
        "curve": _part(Curve, "curve", document.get("curve", "shannon")),
    }


def _part(family: type[Part], name: str, table: Any) -> Part:
    with _inside(name, {"kind": table} if isinstance(table, str) else table) as keys:
        return family.build(keys, "this table")


def _network(table: Table, channel: Channel, goals: Table) -> Network:
    for linear, logarithmic in (("max_power", "noise_dbm"), ("noise", "max_power_dbm")):
        if linear in table and logarithmic in table and logarithmic.removesuffix("_dbm") not in table:
            raise ValueError(
                f"{logarithmic} is in dBm, but {linear} could be in any unit. Give both in dBm, or neither."
            )
    *bands, users, cells = channel.sample_shape
    if channel.serving is not None:
        table.setdefault("serving", channel.serving)
    if isinstance(channel, Trace) and table.get("serving") == "strongest" and channel.info.cells:
        table.setdefault("cell_names", channel.info.cells)
    if table.get("serving") == "strongest":
        users = 1
    if str(table.get("direction")).casefold() == "uplink":
        table.setdefault("cell_names", numbered(cells))
    elif "serving" in table:  # one limit is every transmitter's, also of a last one that serves nobody
        table |= {
            key: [table[key]] * cells
            for key in ("max_power", "max_power_dbm")
            if isinstance(table.get(key), int | float)
        }
    return _call(Network, {"links": users, "subbands": math.prod(bands), **table}, **goals)


def build(document: Table, folder: Path) -> tuple[Network, Channel]:
    """Return what a parsed file describes. Paths in it start from `folder`."""
    version = whole_number(document.get("version", 1), "version", 1)
    if version > VERSION:
        raise ValueError(
            f"its version is {version}, but this ssca-gym reads up to {VERSION}. Upgrade ssca-gym."
        )
    refuse_unknown(document, ("version", "network", "channel", "change", *_VIEWS, *_GOAL_TABLES))
    goals = _goals(document)
    with _inside("channel", document.get("channel")) as table:
        channel = _channel(table, folder)
    channel = _with_changes(channel, document.get("change", []), folder)
    for name, view in _VIEWS.items():
        if name in document:
            with _inside(name, document[name]) as table:
                channel = _call(view, table, channel=channel)
    with _inside("network", document.get("network")) as table:
        if isinstance(traffic := table.get("traffic"), dict) and isinstance(traffic.get("arrivals"), str):
            table["traffic"] = traffic | {"arrivals": folder / Path(traffic["arrivals"]).expanduser()}
        return _network(table, channel, goals), channel
