"""The process around `ssca-gym control`: resuming, the pipes, signals and checkpoints."""

import codecs
import io
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ssca_agents import load
from ssca_agents.online.agent import OnlineAgent
from ssca_bench.control.controller import Controller
from ssca_bench.control.window_controller import WindowController
from ssca_bench.flags.agent import FEEDBACK, AgentFlags
from ssca_bench.flags.feedback import FeedbackFlags
from ssca_bench.inputs import NetworkFlags
from ssca_bench.portable import call_interruptibly, is_closed_pipe
from ssca_gym import Network, load_scenario
from ssca_gym.support.gains import describe_shape

_CHANGEABLE = ("min_rate", "max_power")
_LISTS = ("max_power", "noise", "min_rate", "weights", "serving", "cell_names")


def _network(scenario: str | None, flags: NetworkFlags, links: int | None, saved: Network | None) -> Network:
    known = saved if scenario is None else load_scenario(scenario).network
    if known is not None:
        if links not in (None, known.transmitters if known.from_reports else known.links):
            raise ValueError(
                f"--links is {links}, but the {'scenario' if scenario else 'checkpoint'} has {known.links}."
            )
        return flags.override(known)
    changes = flags.changes()
    if not changes:
        raise ValueError(
            "control needs a network. Name a scenario or a scenario file, or give flags such as "
            "--links 3 --max-power-dbm 0 --noise-dbm -95 --min-rate 1, or an existing --checkpoint."
        )
    if links is None and not any(np.ndim(changes.get(name, 0)) for name in _LISTS):
        raise ValueError("The flags do not tell the number of links. Add --links K.")
    return flags.build(links)


def start_or_resume(
    scenario: str | None,
    network: NetworkFlags,
    links: int | None,
    choice: AgentFlags,
    feedback: FeedbackFlags,
    checkpoint: Path | None,
) -> OnlineAgent:
    """The checkpoint's agent if there is one and the arguments agree with it; otherwise a new agent."""
    changes = network.changes()  # it imports any goal of the user's own, which a checkpoint may hold
    if (
        choice.name == FEEDBACK
        and scenario is None
        and changes.keys() & {"max_power", "noise"} == {"max_power"}
    ):
        # A network needs a noise power, though this agent never looks at it.
        network = replace(network, noise="1") if network.max_power else replace(network, noise_dbm="0")
    if checkpoint is None or not checkpoint.exists():
        if checkpoint is not None and scenario is None and not changes:
            raise FileNotFoundError(
                f"{checkpoint} does not exist. To start afresh, name a scenario or a network."
            )
        fresh = _network(scenario, network, links, None)
        if choice.name == FEEDBACK:
            return choice.build(fresh, **feedback.options(fresh))
        return choice.suited_to(fresh).build(fresh)
    agent = load(checkpoint)
    stored, asked = agent.network.to_dict(), _network(scenario, network, links, agent.network).to_dict()
    different = {
        name: f"{name} = {stored.get(name, 'the default')}"
        for name in stored | asked
        if stored.get(name) != asked.get(name)
    }
    fixed = [text for name, text in different.items() if name not in _CHANGEABLE]
    if conflicts := fixed + choice.conflicts(checkpoint):
        raise ValueError(
            f"{checkpoint} has {', '.join(conflicts)}, unlike these arguments. "
            "To resume it, give --checkpoint alone; to start afresh, name another file."
        )
    if different:  # most likely a line changed them, and the same command is being restarted
        warnings.warn(
            f"Keeping {' and '.join(different.values())} from {checkpoint}, unlike these arguments. "
            f'To change that, send a line such as {{"{next(iter(different))}": ...}}.',
            stacklevel=2,
        )
    return agent


class Checkpoints:
    """Saves an agent once it has new samples that are many or old enough, or a new network."""

    def __init__(
        self, agent: OnlineAgent | WindowController, path: Path | None, samples: int, seconds: float
    ) -> None:
        self._agent, self._path, self._samples, self._seconds = agent, path, samples, seconds
        self.save()  # a path that cannot be written should stop the start, not the first checkpoint

    def save(self) -> None:
        self._last = self._agent.network, self._agent.samples_seen, time.monotonic()
        if self._path is not None:
            self._agent.save(self._path)

    def save_if_due(self) -> None:
        network, samples, when = self._last
        unsaved = self._agent.samples_seen - samples
        overdue = unsaved >= self._samples or (unsaved and time.monotonic() - when >= self._seconds)
        if overdue or network is not self._agent.network:
            try:
                self.save()
            except (OSError, ValueError) as error:  # the radios still need their powers
                print(f"Warning: the checkpoint was not written: {error}", file=sys.stderr)


class _Stop(BaseException):
    pass


class _Signals:
    """Lets a signal break a wait on a pipe at once, but never an update or a checkpoint."""

    def __init__(self) -> None:
        self._waiting = self._received = False
        for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._receive)

    def _receive(self, *_: object) -> None:
        self._received = True
        if self._waiting:
            self._waiting = False
            raise _Stop

    def wait_for(self, action: Callable[..., Any], *arguments: Any) -> Any:
        self._waiting = True
        try:
            if self._received:
                raise _Stop
            return call_interruptibly(action, *arguments)
        finally:
            self._waiting = False


def _open_input() -> io.TextIOWrapper:
    raw = io.BufferedReader(io.FileIO(sys.stdin.fileno(), closefd=False))
    utf16 = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(raw, "utf-16" if utf16 else "utf-8", errors="replace", newline="\n")


def _read_line(source: io.TextIOWrapper, longest: int) -> str:
    """The next line; of one that is too long, just enough to tell."""
    line = rest = source.readline(longest + 1)
    while len(rest) > longest and not rest.endswith("\n"):
        rest = source.readline(longest + 1)
    return line


def _write_line(answers: TextIO, text: str) -> None:
    # Unbuffered, so that nothing is left to block or fail at exit once the reader has gone.
    data = f"{text}\n".encode()
    while data:
        data = data[os.write(answers.fileno(), data) :]


def serve(controller: Controller, checkpoints: Checkpoints, answers: TextIO | None = None) -> None:
    """Answer standard input until it ends, the reader goes or a signal comes; then save."""
    agent, signals, network = controller.agent, _Signals(), controller.agent.network
    size = f"{network.transmitters} cells" if network.from_reports else describe_shape(network.sample_shape)
    print(f"Ready: {size}, {agent.samples_seen:,} samples seen.", file=sys.stderr)
    try:
        source = signals.wait_for(_open_input)
        while line := signals.wait_for(_read_line, source, controller.longest_line):
            signals.wait_for(_write_line, answers or sys.stdout, controller.answer(line))
            checkpoints.save_if_due()
    except _Stop:
        pass
    except OSError as error:
        if not is_closed_pipe(error):
            checkpoints.save()
            raise
    checkpoints.save()
