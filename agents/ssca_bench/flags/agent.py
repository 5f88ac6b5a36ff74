"""The flags that choose an SSCA agent, shared by `solve` and `control`."""

import inspect
from dataclasses import dataclass, replace
from typing import Annotated, Any

import typer

import ssca_agents
from ssca_agents.online.agent import OnlineAgent
from ssca_agents.online.checkpoint import read_checkpoint
from ssca_bench.flags.common import flag_name, given_flags
from ssca_gym import Network
from ssca_gym.support.checks import one_of
from ssca_gym.support.files import PathLike

FEEDBACK = "feedback-ssca"
_CLASSES = {
    "ssca": "SSCA",
    "parallel-ssca": "ParallelSSCA",
    "policy-ssca": "PolicySSCA",
    FEEDBACK: "FeedbackSSCA",
}


def _flag(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="The agent", show_default=False)


@dataclass(frozen=True)
class AgentFlags:
    """An agent's name and arguments, as typed; None where a flag was left out."""

    agent: Annotated[
        str | None,
        _flag(
            "ssca (the default), parallel-ssca, policy-ssca (the default with traffic) or feedback-ssca.",
            "NAME",
        ),
    ] = None
    memory: Annotated[int | None, _flag("Follow the last N samples, on a channel that drifts.", "N")] = None
    confidence: Annotated[
        float | None, _flag("Back off until all requirements hold with this probability, such as 0.95.", "P")
    ] = None
    penalty: Annotated[float | None, _flag("A fixed ρ; by default it rises as needed.", "RHO")] = None
    csi: Annotated[
        str | None,
        _flag("For policy-ssca: it sees the instant (the default) or the delayed channel.", "WHEN"),
    ] = None
    starts: Annotated[
        int | None, _flag("How many starting points to try (multi-start); by default up to 24.", "N")
    ] = None

    @property
    def name(self) -> str:
        return one_of(self.agent or "ssca", "--agent", _CLASSES)

    @property
    def delayed(self) -> bool:
        return (self.csi or "").casefold() == "delayed"

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in given_flags(self).items() if name != "agent"}

    def suited_to(self, network: Network) -> "AgentFlags":
        """With the default agent for this network."""
        return replace(self, agent="policy-ssca") if self.agent is None and network.traffic else self

    def build(self, network: Network, **further: Any) -> OnlineAgent:
        kinds = {name: getattr(ssca_agents, title) for name, title in _CLASSES.items()}
        for option in self._options():
            takers = [name for name, kind in kinds.items() if option in inspect.signature(kind).parameters]
            if self.name not in takers:
                raise ValueError(
                    f"{flag_name(option)} is for {' and '.join(takers)}, not {self.name}. Leave it out."
                )
        return kinds[self.name](network, **self._options(), **further)

    def conflicts(self, checkpoint: PathLike) -> list[str]:
        """What a sound checkpoint holds, where the flags ask for something else."""
        header, _ = read_checkpoint(checkpoint)
        stored = {**header["settings"], **header["options"], "agent": header["agent"]}
        asked = self._options() | ({} if self.agent is None else {"agent": _CLASSES[self.name]})
        if self.csi is not None:
            asked["csi"] = self.csi.casefold()
        return [f"{name} = {stored.get(name)}" for name, value in asked.items() if stored.get(name) != value]
