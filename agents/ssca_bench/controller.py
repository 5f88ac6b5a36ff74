"""The protocol of `ssca-gym control`: one JSON line in, one JSON line out."""

import json
import math
from typing import Any

from ssca_agents.online import OnlineAgent
from ssca_gym.gains import Array, check_gains

_KEYS = ("gains", "min_rate", "max_power", "id")
_EXAMPLE = "Send a matrix on one line, such as [[1.0, 0.1], [0.2, 1.0]]."


def _parse(line: str) -> dict[str, Any]:
    text = line.lstrip("\ufeff").strip()
    if not text:
        raise ValueError(f"The line is empty. {_EXAMPLE}")
    try:
        request = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"{error.msg} at column {error.colno}" if isinstance(error, json.JSONDecodeError) else error
        raise ValueError(f"The line is not JSON ({cause}). {_EXAMPLE}") from error
    return request if isinstance(request, dict) else {"gains": request}


def _require_numbers(value: Any, name: str, index: tuple[int, ...] = ()) -> None:
    """NumPy would read true as 1, and not say where a null is, which is how MATLAB writes NaN."""
    if type(value) is list and len(index) < 2:
        if not set(map(type, value)) <= {float, int}:
            for position, entry in enumerate(value):
                _require_numbers(entry, name, (*index, position))
    elif type(value) not in (float, int):
        found = "a list" if type(value) is list else "an object" if type(value) is dict else json.dumps(value)
        raise ValueError(f"{name}{list(index) or ''} is {found:.40}, but it must be a number.")


class Controller:
    """Answers lines for an agent. A bad line leaves the agent exactly as it was."""

    def __init__(self, agent: OnlineAgent) -> None:
        self.agent = agent
        self.longest_line = (1 << 20) + 64 * agent.network.links**2
        self._gains: Array | None = None

    def answer(self, line: str) -> str:
        extra = {}
        try:
            if len(line) > self.longest_line:
                raise ValueError(f"The line has over {self.longest_line:,} characters. {_EXAMPLE}")
            request = _parse(line)
            if "id" in request:
                label = request.pop("id")
                if not (isinstance(label, str | int) or (isinstance(label, float) and math.isfinite(label))):
                    raise ValueError("id must be a number or a string.")
                extra["id"] = label
            self._apply(request)
        except ValueError as error:
            extra["error"] = str(error)
        return json.dumps(self._report() | extra)

    def _apply(self, request: dict[str, Any]) -> None:
        for key, value in request.items():
            if key not in _KEYS:
                raise ValueError(f"The key {key!r:.40} is unknown. The keys are: {', '.join(_KEYS)}.")
            _require_numbers(value, key)
        gains, links = request.pop("gains", None), self.agent.network.links
        if gains is not None:
            # MATLAB writes a 1 × 1 matrix as a bare number.
            gains = check_gains([[gains]] if links == 1 and isinstance(gains, int | float) else gains, links)
        if request:
            self.agent.reconfigure(**request)
        if gains is not None:
            self.agent.update(gains)
            self._gains = gains

    def _report(self) -> dict[str, Any]:
        agent = self.agent
        if not agent.uses_channel:
            power = agent.act()
        else:
            power = agent.network.max_power if self._gains is None else agent.act(self._gains)
        return {
            "power": power.tolist(),
            "status": agent.status.value,
            "samples": agent.samples_seen,
            "rates": agent.rates.tolist(),
            "slack": agent.slack.tolist(),
        }
