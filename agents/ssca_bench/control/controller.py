"""The protocol of `ssca-gym control`: one JSON line in, one JSON line out."""

import json
import math
from typing import Any

import numpy as np

from ssca_agents import Agent
from ssca_agents.core.status import Status
from ssca_agents.online.agent import OnlineAgent
from ssca_bench.constraint_fields import constraint_fields
from ssca_gym.support.gains import Array, as_floats, check_gains
from ssca_gym.traffic.base import check_nats


def _parse(line: str, example: str) -> Any:
    text = line.lstrip("\ufeff").strip()
    if not text:
        raise ValueError(f"The line is empty. {example}")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"{error.msg} at column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
        raise ValueError(f"The line is not JSON ({cause}). {example}") from error


def require_numbers(value: Any, name: str, index: tuple[int, ...] = ()) -> None:
    """NumPy would read true as 1, and not say where a null is, which is how MATLAB writes NaN."""
    if type(value) is list and len(index) < 3:
        if not set(map(type, value)) <= {float, int}:
            for position, entry in enumerate(value):
                require_numbers(entry, name, (*index, position))
    elif type(value) not in (float, int):
        found = "a list" if type(value) is list else "an object" if type(value) is dict else json.dumps(value)
        raise ValueError(f"{name}{list(index) or ''} is {found:.40}, but it must be a number.")


class Controller:
    """Answers lines for an agent. A bad line leaves the agent exactly as it was."""

    _samples_key = "gains"
    _further_keys: tuple[str, ...] = ()
    _example = "Send a matrix on one line, such as [[1.0, 0.1], [0.2, 1.0]]."

    def __init__(self, agent: OnlineAgent) -> None:
        self.agent = agent
        self.longest_line = (1 << 20) + 64 * math.prod(agent.network.sample_shape)
        self._gains: Array | None = None
        self._backlog: Array | None = None
        if agent.network.traffic is not None:
            self._further_keys, self._backlog = ("backlog", "arrivals"), np.zeros(agent.network.links)

    def answer(self, line: str) -> str:
        extra = {}
        try:
            if len(line) > self.longest_line:
                raise ValueError(f"The line has over {self.longest_line:,} characters. {self._example}")
            parsed = _parse(line, self._example)
            request = parsed if isinstance(parsed, dict) else {self._samples_key: parsed}
            if "id" in request:
                label = request.pop("id")
                if not (isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))):
                    raise ValueError("id must be a number or a string.")
                extra["id"] = label
            self._apply(request)
        except ValueError as error:
            extra["error"] = str(error)
        return json.dumps(self._fields() | extra)

    def _apply(self, request: dict[str, Any]) -> None:
        keys = (self._samples_key, "min_rate", "max_power", *self._further_keys, "id")
        for key, value in request.items():
            if key not in keys:
                raise ValueError(f"The key {key!r:.40} is unknown. The keys are: {', '.join(keys)}.")
            require_numbers(value, key)
        gains, shape = request.pop("gains", None), self.agent.network.sample_shape
        if gains is not None:
            gains = as_floats(gains, "gains")
            # MATLAB leaves out the axes of length 1: a column is a plain list, and 1 × 1 a bare number.
            squeezed = gains.shape == tuple(length for length in shape if length > 1)
            gains = check_gains(gains.reshape(shape) if squeezed else gains, shape)
        backlog, arrivals = self._queues(request, gains is not None)
        if request:
            self.agent.reconfigure(**request)
        self._backlog = backlog
        if gains is not None:
            self.agent.update(gains, arrivals=arrivals)
            self._gains = gains

    def _queues(self, request: dict[str, Any], has_gains: bool) -> tuple[Array | None, Array | None]:
        """Take the backlog and the arrivals out of a request. A line without a backlog keeps the last."""
        if self._backlog is None:
            return None, None
        given = {
            key: check_nats(np.atleast_1d(as_floats(request.pop(key), key)), key, self._backlog.shape)
            for key in self._further_keys
            if key in request
        }
        if len(given) < 2 if has_gains else "arrivals" in given:
            raise ValueError("With traffic, a slot's line has gains, backlog and arrivals. Send all three.")
        return given.get("backlog", self._backlog), given.get("arrivals")

    def _decision(self) -> dict[str, Array]:
        agent: Agent = self.agent
        if self._gains is None and agent.uses_channel:
            from ssca_agents.baselines import FullPower

            agent = FullPower(agent.network)
        shown = self._gains if agent.uses_channel else None
        if agent.network.sharing == "learned":
            return dict(zip(("power", "shares"), agent.schedule(shown, backlog=self._backlog), strict=True))
        return {
            "power": agent.act(shown) if self._backlog is None else agent.act(shown, backlog=self._backlog)
        }

    def show_power(self, power: Array) -> Any:
        return power.tolist()

    def read_power(self, given: Any, name: str) -> Any:
        """Undo `show_power`, and leave the values to be checked."""
        require_numbers(given, name)
        return given

    def _fields(self) -> dict[str, Any]:
        agent, status, problem = self.agent, self.agent.status, self.agent.network.problem
        with np.errstate(all="ignore"):  # a goal need not be finite before the first samples
            objective, values = (
                float(problem.displayed(means := agent.means)),
                np.nan_to_num(problem.values(means)),
            )
        fields = {
            **{name: values.tolist() for name, values in self._decision().items()},
            "status": status.value,
            "samples": agent.samples_seen,
            "objective": objective if math.isfinite(objective) else None,
            "rates": agent.rates.tolist(),
            **constraint_fields(
                agent.network, {"values": values}, slack=agent.slack, multipliers=agent.multipliers
            ),
        }
        if status.advice != Status(status.value).advice:
            fields["advice"] = status.advice
        return fields
