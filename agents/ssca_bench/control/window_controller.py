"""`ssca-gym control` with measured rates: a line of rates ends a window, and its answer begins the next."""

import math
from typing import Any

from ssca_agents import FeedbackSSCA, Guard
from ssca_agents.feedback.guard import Trial
from ssca_agents.feedback.limits import allowed_power, within_limits
from ssca_agents.feedback.windows import check_rates
from ssca_agents.online.checkpoint import require_finite, write_checkpoint
from ssca_bench.control.controller import Controller, require_numbers
from ssca_gym import Network
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array

_LATE = "late"


def _as_fields(trial: Trial) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in trial._asdict().items()}


class WindowController(Controller):
    """Takes a line's measurements for `prober`, and leaves the rest of it to `inner`.

    Args:
        inner: for the agent, which is the prober itself, or makes a guard's first proposal.
    """

    def __init__(self, inner: Controller, prober: FeedbackSSCA | Guard) -> None:
        super().__init__(inner.agent)
        self._inner, self._prober, self._guard = inner, prober, prober if isinstance(prober, Guard) else None
        if self._guard is None:
            inner._samples_key = "rates"
            inner._example = (
                'Send the users\' measured rates on one line, such as {"rates": [1.2, null, 0.4]}.'
            )
        inner._further_keys += ("window",) if self._guard is None else ("rates", "window", "proposals")
        self._samples_key, self._example, self.longest_line = (
            inner._samples_key,
            inner._example,
            inner.longest_line,
        )
        if prober.window < 0:
            prober.probe()  # the powers in use, so that the first line can bring their rates

    @property
    def network(self) -> Network:
        return self.agent.network

    @property
    def samples_seen(self) -> int:
        """All that a checkpoint would add to the last one."""
        return self._prober.window + (0 if self._guard is None else self.agent.samples_seen)

    def save(self, path: PathLike) -> None:
        """A guard shares its agent's file, so that no crash can part them."""
        header, arrays = self.agent._checkpoint()
        if self._guard is not None:
            own_header, own_arrays = self._guard._checkpoint()
            header, arrays = header | own_header, arrays | own_arrays
        require_finite(path, arrays)
        write_checkpoint(path, header, arrays)

    def _measured(self, rates: Any, window: Any) -> tuple[Array, int]:
        if isinstance(rates, str):
            raise ValueError(f'rates is {rates!r:.40}; give a list of numbers, null, or "{_LATE}".')
        if rates is not None:
            require_numbers(
                [0 if rate is None else rate for rate in rates] if type(rates) is list else rates, "rates"
            )
        return check_rates(rates, self.network), self._prober._windows.find(window)

    def _proposals(self, given: Any) -> list[Array]:
        if type(given) is not list:
            raise ValueError(
                "proposals must be a list, each with powers in the form that an answer has them."
            )
        named = (
            (self._inner.read_power(each, f"proposals[{n}]"), f"proposals[{n}]")
            for n, each in enumerate(given)
        )
        return [allowed_power(self.network, power, name) for power, name in named]

    def _apply(self, request: dict[str, Any]) -> None:
        ends_window, rates, window = (
            "rates" in request,
            request.pop("rates", _LATE),
            request.pop("window", None),
        )
        measured = None if rates == _LATE else self._measured(rates, window)
        proposals = [] if self._guard is None else self._proposals(request.pop("proposals", []))
        if proposals and not ends_window:
            raise ValueError('proposals count for the window that a line begins. Send them with "rates".')
        if window is not None and measured is None:
            raise ValueError(
                'window says where a line\'s measured "rates" belong. Send both, or leave it out.'
            )
        self._inner._apply(request)
        network, guard = self.network, self._guard
        if guard is not None and guard.network is not network:
            guard._adopt(network)
        if measured is not None:
            self._prober.observe(measured[0], window=measured[1])
        if ends_window:
            kept = (within_limits(network, each).reshape(network.power_shape) for each in proposals)
            self._prober.probe(*(() if guard is None else (self.agent.act(), *kept)))

    def _fields(self) -> dict[str, Any]:
        prober, network, guard = self._prober, self.network, self._guard
        # New limits hold at once, in the open window too.
        sent = within_limits(network, prober._last_probe).reshape(network.power_shape)
        fields = self._inner._fields() | {
            "power": self._inner.show_power(sent),
            "window": prober.window,
            "best_power": self._inner.show_power(prober.act()),
        }
        if guard is not None:
            fields.pop("shares", None)  # nobody has tried them
            fields |= {
                "adopted": guard.adopted,
                "gain": _as_fields(guard.gain),
                "trials": list(map(_as_fields, guard.trials)),
            }
        return fields
