"""The agents that take part, as `--agent` names them."""

import ast
import difflib
import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

from ssca_bench.comparison.own_files import OwnFiles, collect_files
from ssca_gym import Network, Scenario
from ssca_gym.support.extras import import_extra


@dataclass(frozen=True)
class Entrant:
    """How to build one agent of the comparison.

    Attributes:
        factory: "module:name" of a callable that takes a network.
        options: its keyword arguments.
        samples: a budget of its own, in place of the command's; 0 for an agent that does not learn.
        fixed_power: the powers ignore the channel, so one run serves both CSI modes.
        files: what a user's agent needs; None for a built-in one.
        schedules: it chooses the shares, even on a network that gives all others equal ones.
        measures_rates: it learns from true rates, and so never from a channel's estimates or reports.
        named: the user asked for this very agent, so it is an error if it cannot take part.
    """

    name: str
    factory: str
    options: dict[str, Any] = field(default_factory=dict)
    samples: int | None = None
    fixed_power: bool = False
    files: OwnFiles | None = None
    named: bool = True
    schedules: bool = False
    measures_rates: bool = False

    @property
    def is_rl(self) -> bool:
        return self.factory.startswith(("ssca_agents.rl:", "ssca_agents.rl."))

    def posed(self, scenario: Scenario) -> Scenario:
        """The scenario that it runs on."""
        network = scenario.network
        if self.schedules and network.has_cells and network.direction == "downlink":
            return replace(scenario, network=network.replace(sharing="learned"))
        return replace(scenario, channel=scenario.channel.truth) if self.measures_rates else scenario

    def refusal(self, network: Network) -> str | None:
        """Why a built-in agent cannot take the problem. A user's own is never imported here."""
        refusal = self.files is None and getattr(pkgutil.resolve_name(self.factory), "refusal", None)
        return refusal(network) if refusal else None


def _catalogue() -> Iterator[Entrant]:
    yield Entrant("ssca", "ssca_agents:SSCA", fixed_power=True)
    yield Entrant("parallel-ssca", "ssca_agents:ParallelSSCA", fixed_power=True)
    yield Entrant("liu-ssca", "ssca_agents:LiuSSCA", fixed_power=True)
    yield Entrant("parallel-liu-ssca", "ssca_agents:ParallelLiuSSCA", fixed_power=True)
    yield Entrant("policy-ssca", "ssca_agents:PolicySSCA")
    for algorithm in ("PPO", "SAC", "TD3"):
        factory = f"ssca_agents.rl:{algorithm}"
        yield Entrant(algorithm.lower(), factory, {"reward": "lagrangian"})
        yield Entrant(f"{algorithm.lower()}-penalty", factory, {"reward": "penalty"})
    yield Entrant("shared-ppo", "ssca_agents.rl:SharedPPO")
    yield Entrant("feedback-ssca", "ssca_agents:FeedbackSSCA", fixed_power=True, measures_rates=True)
    yield Entrant(
        "feedback-ppo", "ssca_agents.rl.feedback:FeedbackPPO", fixed_power=True, measures_rates=True
    )
    yield Entrant("wmmse", "ssca_agents.baselines:WMMSE")
    yield Entrant("drift-plus-penalty", "ssca_agents.baselines:DriftPlusPenalty")
    yield Entrant("primal-dual", "ssca_agents.baselines:PrimalDual", fixed_power=True)
    yield Entrant("sample-average", "ssca_agents.baselines:SampleAverage", fixed_power=True)
    yield Entrant("full-power", "ssca_agents.baselines:FullPower", samples=0, fixed_power=True)
    yield Entrant("fixed-reuse", "ssca_agents.baselines:FixedReuse", fixed_power=True)
    yield Entrant("pf-scheduler", "ssca_agents.baselines:PFScheduler", schedules=True)
    yield Entrant("fractional", "ssca_agents.baselines:FractionalPowerControl", fixed_power=True)
    yield Entrant("random", "ssca_agents.baselines:RandomPower", samples=0, fixed_power=True)
    yield Entrant("oracle", "ssca_bench.comparison.references:best_fixed_powers", samples=0, fixed_power=True)


BUILT_IN = {entrant.name: entrant for entrant in _catalogue()}


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False", "none": "None"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def _split(argument: str) -> Iterator[str]:
    """Split at the commas that are outside brackets."""
    depth = start = 0
    for index, character in enumerate(argument + ","):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and (depth == 0 or index == len(argument)):
            yield argument[start:index].strip()
            start = index + 1


def _entrant(name: str, written: dict[str, str]) -> Entrant:
    options = {key: _literal(text) for key, text in written.items()}
    if ":" in name:
        base = Entrant(name, name, files=collect_files(name, options))
    elif name.lower() in BUILT_IN:
        base = BUILT_IN[name.lower()]
    else:
        guess = "".join(f" Did you mean {close}?" for close in difflib.get_close_matches(name, BUILT_IN, 1))
        raise ValueError(
            f"There is no agent {name!r}.{guess} Choose from {', '.join(BUILT_IN)} or all, "
            "or give module:factory for one of your own."
        )
    if base.is_rl and not find_spec("stable_baselines3"):
        import_extra("stable_baselines3", "rl", f"The agent {base.name}")
    if taken := options.keys() & {"csi", "seed", "network", "planned_samples"}:
        raise ValueError(f"{name} cannot take {taken.pop()}=: compare sets that alike for every agent.")
    samples = options.pop("samples", base.samples)
    if "samples" in written and (type(samples) is not int or samples < 0):
        raise ValueError(f"{name} has samples={written['samples']}; give a whole number, 0 or more.")
    label = ",".join([base.name, *(f"{key}={written[key]}" for key in sorted(written))])
    return replace(base, name=label, options=base.options | options, samples=samples)


def parse_agents(arguments: Sequence[str]) -> list[Entrant]:
    """Read lists such as "ssca,memory=1000,ppo", in which key=value belongs to the agent before it."""
    named: list[tuple[str, dict[str, str]]] = []
    everyone = False
    for argument in arguments:
        options: dict[str, str] | None = None
        for word in _split(argument):
            key, equals, value = (part.strip() for part in word.partition("="))
            if word == "all":
                everyone, options = True, None
            elif not equals:
                options = {}
                named.append((word, options))
            elif options is None or not key.isidentifier():
                raise ValueError(f"Cannot read --agent {argument}. Write options as in ssca,memory=1000.")
            else:
                options[key] = value
    entrants = [replace(_entrant(name, {}), named=False) for name in BUILT_IN if everyone]
    entrants += [_entrant(name, options) for name, options in named]
    return list({entrant.name: entrant for entrant in entrants}.values())


def default_agents(scenario: Scenario) -> list[Entrant]:
    """Who takes part when the user names nobody."""
    names = ["ssca", "policy-ssca", "wmmse", "drift-plus-penalty", "primal-dual", "sample-average"]
    names += ["full-power", "fixed-reuse", "pf-scheduler", "fractional", "oracle"]
    if scenario.network.constraints == "decoupled":
        names.append("parallel-ssca")
    if not scenario.channel.stationary:
        names += ["ssca,memory=1000", "policy-ssca,memory=1000"]
    if find_spec("stable_baselines3"):
        names.append("ppo")
    return [each for each in parse_agents(names) if not each.refusal(each.posed(scenario).network)]
