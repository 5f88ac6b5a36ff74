"""Write the tables of docs/problems.md from the agents' own `refusal`. Run it after adding an agent.

An agent gets its row by being in the `__all__` of a package in `ssca_agents`.
"""

import importlib
import pkgutil
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ssca_agents
from ssca_agents import SSCA, Agent, Guard, PolicySSCA
from ssca_gym import Means, Network, Objective

PAGE = Path(__file__).resolve().parents[2] / "docs" / "problems.md"

Changes = dict[str, Any]  # arguments of `Network`, on top of those for two pairs


class SquareRoots(Objective):
    """Stands for a user's own nonlinear objective."""

    def value(self, means: Means, network: Network) -> Any:
        return np.sqrt(means.rates).sum()

    def slopes(self, means: Means, network: Network) -> Means:
        return Means(rates=0.5 / np.sqrt(means.rates))


def with_traffic(kind: str) -> Changes:
    delay = {"kind": "delay", "slots": 3}
    return {"traffic": {"kind": kind, "rate": 0.1}, "requirements": [delay], "objective": "min_power"}


MODELS: dict[str, Changes] = {
    "pairs": {},
    "cells": {"serving": [0, 0, 1]},
    "uplink": {"serving": [0, 1], "direction": "uplink"},
    "reports": {"serving": "strongest"},
    "traffic": with_traffic("poisson"),
}
OPTIONS: dict[str, Changes] = {
    "`sum_rate`": {"objective": "sum_rate"},
    "`proportional_fair`": {"objective": "proportional_fair"},
    "`max_min`": {"objective": "max_min"},
    "`min_power`": {"objective": "min_power", "min_rate": 0.1},
    "`energy_efficiency`": {"objective": {"kind": "energy_efficiency", "circuit_power": 1}},
    "your nonlinear function of the rates": {"objective": SquareRoots()},
    "`outage`": {"requirements": [{"kind": "outage", "sinr_db": 0, "probability": 0.1}]},
    "`mean_power`": {"requirements": [{"kind": "mean_power", "limit": 0.5}]},
    "`budget`": {"requirements": [{"kind": "budget", "limit": 0.5}]},
    "decoupled rates": {"constraints": "decoupled", "min_rate": 0.1},
    "a rate table": {"curve": "cqi"},
    "subbands": {"subbands": 2},
    "learned shares": {"sharing": "learned"},
    "wideband sharing": {"sharing": "wideband", "subbands": 2},
}
# The examples behind each column of the agents' table.
PROBLEMS: dict[str, list[Changes]] = {
    "basic": [{}, OPTIONS["decoupled rates"]],
    "other objective": [OPTIONS["`proportional_fair`"], OPTIONS["`max_min`"]],
    "other requirement": [OPTIONS["`outage`"], OPTIONS["`mean_power`"], OPTIONS["`budget`"]],
    "curve": [OPTIONS["a rate table"], {"curve": {"kind": "shannon", "max_rate": 2}}],
    "cells": [MODELS["cells"]],
    "subbands": [OPTIONS["subbands"]],
    "learned shares": [MODELS["cells"] | OPTIONS["learned shares"]],
    "wideband": [OPTIONS["wideband sharing"]],
    "reports": [MODELS["reports"]],
    "uplink": [MODELS["uplink"]],
    "traffic": [with_traffic("poisson"), with_traffic("on_off")],
}


def public_agents() -> list[type[Agent | Guard]]:
    inside = [
        found.name for found in pkgutil.iter_modules(ssca_agents.__path__, "ssca_agents.") if found.ispkg
    ]
    packages = [ssca_agents, *map(importlib.import_module, inside)]
    exported = (getattr(package, name) for package in packages for name in getattr(package, "__all__", ()))
    classes = dict.fromkeys(
        each for each in exported if isinstance(each, type) and issubclass(each, Agent | Guard)
    )
    return [each for each in classes if each.__name__ not in ("Agent", "OnlineAgent")]


def mark(agent: type[Agent | Guard], examples: list[Changes]) -> str:
    taken = [agent.refusal(Network([1, 1], 1, **changes)) is None for changes in examples]
    return "✓" if all(taken) else "some" if any(taken) else ""


def is_solved(model: Changes, option: Changes) -> bool:
    requirements = [*model.get("requirements", ()), *option.get("requirements", ())]
    try:
        network = Network([1, 1], 1, **model | option | {"requirements": requirements})
        return any(agent.refusal(network) is None for agent in (SSCA, PolicySSCA))
    except ValueError:
        return False


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["|" + "".join(f" {cell} |" if cell else " |" for cell in row) for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + ":-:|" * (len(header) - 1), *lines[1:]])


def agents_table() -> str:
    alike: dict[tuple[str, ...], list[str]] = {}
    for agent in public_agents():
        marks = tuple(mark(agent, examples) for examples in PROBLEMS.values())
        alike.setdefault(marks, []).append(f"`{agent.__name__}`")
    rows = sorted(alike.items(), key=lambda row: (row[1] != ["`SSCA`"], -row[0].count("✓"), row[1]))
    return table(["Agent", *PROBLEMS], ([", ".join(names), *marks] for marks, names in rows))


def models_table() -> str:
    rows = (
        [name, *("✓" * is_solved(model, option) for model in MODELS.values())]
        for name, option in OPTIONS.items()
    )
    return table(["With", *MODELS], rows)


def filled(page: str) -> str:
    for name, made in (("agents", agents_table()), ("models", models_table())):
        before, _, after = re.split(rf"(?s)(?<=\(table {name}\)\n)(.*?)(?=\[//\]: # \(end\))", page)
        page = f"{before}\n{made}\n\n{after}"
    return page


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text(encoding="utf-8")), encoding="utf-8", newline="\n")
