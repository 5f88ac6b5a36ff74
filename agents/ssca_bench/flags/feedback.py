"""The flags of `control` for measured rates."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ssca_agents import FeedbackSSCA, Guard
from ssca_agents.feedback.limits import equal_power
from ssca_agents.online.agent import OnlineAgent
from ssca_agents.online.checkpoint import read_checkpoint
from ssca_bench.flags.common import flag_name, given_flags, parse_numbers
from ssca_gym import Network
from ssca_gym.support.gains import Array


def _flag(text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel="Measured rates", show_default=False
    )


def _powers(text: str, name: str, network: Network) -> Array:
    power = np.array(parse_numbers(text, name))
    if power.size not in (1, network.transmitters, network.problem.powers):
        raise ValueError(
            f"{flag_name(name)} has {power.size} numbers. Give one, or one for each of the "
            f"{network.transmitters} transmitters{', subband after subband' * (network.subbands > 1)}."
        )
    return power.reshape(network.power_shape) if power.size == network.problem.powers else power


@dataclass(frozen=True)
class FeedbackFlags:
    """As typed; None where a flag was left out."""

    probe_db: Annotated[float | None, _flag("For feedback-ssca: the largest probe; by default 3.", "DB")] = (
        None
    )
    initial_power: Annotated[
        str | None,
        _flag("For feedback-ssca: the powers to start from; linear, so mW after dBm flags.", "P[,P...]"),
    ] = None
    guard: Annotated[
        bool | None,
        _flag("Use the agent's powers only once the measured rates favour them.", None, "--guard"),
    ] = None
    fallback: Annotated[
        str | None,
        _flag(
            "For --guard: the powers in use today; linear, so mW after dBm flags. "
            "By default the limits, spread equally.",
            "P[,P...]",
        ),
    ] = None
    seed: Annotated[int | None, _flag("Fixes the probes, or the order of the guard's windows.", "N")] = None

    def options(self, network: Network) -> dict[str, Any]:
        """For the constructor of `FeedbackSSCA`."""
        given = {
            name: value for name, value in given_flags(self).items() if name not in ("guard", "fallback")
        }
        if self.initial_power is not None:
            given["initial_power"] = _powers(self.initial_power, "initial_power", network)
        return given

    def prober(self, agent: OnlineAgent, checkpoint: Path | None) -> FeedbackSSCA | Guard | None:
        """Who takes the measured rates, if anybody does. A checkpoint's guard is resumed."""
        header = read_checkpoint(checkpoint)[0] if checkpoint and checkpoint.exists() else {}
        if isinstance(agent, FeedbackSSCA):
            self._refuse("for an agent that learns from gains or reports", "guard", "fallback")
            self._require_same(checkpoint, agent._options())
            return agent
        self._refuse("for --agent feedback-ssca", "probe_db", "initial_power")
        if not self.guard and "guard" not in header:
            self._refuse("for --guard", "fallback", "seed")
            return None
        if agent.uses_channel:
            raise ValueError(
                "--guard tries fixed powers, and a policy's change with each slot. Use --agent ssca."
            )
        network = agent.network
        fallback = (
            equal_power(network) if self.fallback is None else _powers(self.fallback, "fallback", network)
        )
        if not (checkpoint and "guard" in header):
            return Guard(network, fallback, seed=self.seed or 0)
        guard = Guard.load(checkpoint)
        self._require_same(checkpoint, {"seed": header["guard"]["seed"]})
        stored = guard._given_fallback.reshape(network.power_shape)
        if self.fallback is not None and not np.allclose(stored, fallback, atol=0):
            warnings.warn(
                f"Keeping the fallback {stored} from {checkpoint}, unlike --fallback. "
                "To start afresh, name another file.",
                stacklevel=2,
            )
        return guard

    def _refuse(self, purpose: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{flag_name(name)} is {purpose}. Leave it out.")

    def _require_same(self, checkpoint: Path | None, stored: dict[str, Any]) -> None:
        for name, value in stored.items():
            if getattr(self, name) not in (None, value):
                raise ValueError(
                    f"{checkpoint} has {name} = {value}. Leave {flag_name(name)} out, or name another file."
                )
