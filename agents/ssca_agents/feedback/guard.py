"""A model proposes powers, and measurements choose among them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.agent import DOWNLINK_FEATURES, reconfigured, require_network
from ssca_agents.feedback.limits import allowed_power, within_limits
from ssca_agents.feedback.measured_values import measured_values
from ssca_agents.feedback.paired_rounds import PairedRounds
from ssca_agents.feedback.windows import Windows, check_rates
from ssca_agents.online.checkpoint import (
    blaming,
    read_checkpoint,
    restore_arrays,
    stored_network,
    write_checkpoint,
)
from ssca_gym import Network
from ssca_gym.goals.storable import require_storable
from ssca_gym.support.checks import whole_number
from ssca_gym.support.files import PathLike
from ssca_gym.support.gains import Array

# What is tried in a window is an *arm*: one of these two, or a proposal.
_FALLBACK, _ADOPTED, _FIRST_PROPOSAL = range(3)
# A window's note begins with these, and goes on with its powers and then its measured values.
_ROUND, _ARM, _CHANGES, _POWER = range(4)

# The risk of each test for adoption. Repeated after every one of 100,000 rounds, it adds up to about 3%.
_ADOPTION_RISK = 5e-4
_HARM_RISK = 0.01  # of a test that only rests a proposal, or goes back to the fallback
# As shares of a requirement's limit: a miss up to the first is no harm, and one of the second must be ruled
# out. With none, no proposal whose requirement binds could ever be adopted.
_HARMLESS_MISS, _RULED_OUT_MISS = 0.01, 0.05
# What has proved worse is tried once in so many rounds at least. The fallback is what shows a new harm.
_LONGEST_REST, _LONGEST_FALLBACK_REST = 32, 8


class Trial(NamedTuple):
    """What the guard has measured of some powers.

    Attributes:
        gain: the objective as results show it, against the fallback's: 1.05 is 5% better. NaN until known.
        low, high: its 95% interval.
        rounds: how many comparisons with the fallback it rests on.
    """

    gain: float
    low: float
    high: float
    rounds: int


class Guard:
    """Sends the powers in use and any proposals in turn, and adopts a proposal only if it measures better.

    Send the powers of `probe` for a window, and give `observe` the users' mean rates over it. Each *round*
    has a window for every set of powers, in a random order. Powers that have proved worse sit out most
    rounds. If the adopted powers turn out to harm, the guard goes back to the fallback.

    Args:
        network: the limits and the goals. Rates may be in any unit, which is then that of `min_rate` too.
        fallback: the powers in use today, in `network.power_shape`.
        seed: fixes the order of the windows.
    """

    _takes = DOWNLINK_FEATURES | {"uplink", "reports", "wideband"}

    def __init__(self, network: Network, fallback: ArrayLike, *, seed: int = 0) -> None:
        if reason := self.refusal(require_network(network)):
            raise ValueError(reason)
        self._network, self._seed, problem = network, whole_number(seed, "seed"), network.problem
        # The fallback as it was given, whatever the limits have become, and the powers in use.
        self._powers = np.tile(allowed_power(network, fallback, "fallback"), (2, 1))
        self._windows = Windows(_POWER + problem.powers + 2 * problem.size)
        self._round = self._changes = self._observed = self._proposals = 0
        self._adopted: int | None = None
        self._to_send: list[int] = []  # the arms that are left of this round
        self._records: dict[tuple[int, int], PairedRounds] = {}  # by candidate and reference
        self._last_sent: dict[int, int] = {}  # each arm's last round

    @classmethod
    def refusal(cls, network: Network) -> str | None:
        """Why a guard cannot take the network's problem, or None if it can."""
        lacking = [words for name, words in network.problem.features().items() if name not in cls._takes]
        if lacking := lacking + ["decoupled constraints"] * (network.constraints == "decoupled"):
            return (
                f"Guard sees only rates, and cannot take {' or '.join(lacking)}. Give it a network without."
            )
        return None

    @property
    def network(self) -> Network:
        return self._network

    @property
    def window(self) -> int:
        """The number of the last probe's window, counted from 0."""
        return self._windows.newest

    @property
    def samples_seen(self) -> int:
        """How many windows the guard has observed, across checkpoints."""
        return self._observed

    @property
    def adopted(self) -> int | None:
        """Which proposal the powers of `act` came from, counted from 0; None while they are the fallback."""
        return self._adopted

    @property
    def trials(self) -> list[Trial]:
        """For each proposal: its `gain` over the fallback, a 95% interval `low` to `high`, and `rounds`."""
        return [self._trial(_FIRST_PROPOSAL + index) for index in range(self._proposals)]

    @property
    def gain(self) -> Trial:
        """Likewise for the powers of `act`, from the rounds since they were adopted."""
        return Trial(1.0, 1.0, 1.0, 0) if self._adopted is None else self._trial(_ADOPTED)

    def _trial(self, arm: int) -> Trial:
        record, objective = self._record(arm, _FALLBACK), self._network.objective
        if (found := record.difference) is None:
            return Trial(math.nan, math.nan, math.nan, record.rounds)
        sign, losses = 1 if objective.maximise else -1, [found.bound(risk)[0] for risk in (0.5, 0.025, 0.975)]
        with np.errstate(all="ignore"):
            base, *others = (
                np.float64(objective.displayed(sign * (found.score - loss), self._network))
                for loss in (0, *losses)
            )
            gain, low, high = (float(1 + sign * (each - base) / abs(base)) for each in others)
        return Trial(gain, low, high, record.rounds)

    def act(self) -> Array:
        """The powers in use: the fallback, or a proposal as it was when it was adopted."""
        return self._powers[_ADOPTED].reshape(self._network.power_shape).copy()

    @property
    def _given_fallback(self) -> Array:
        return self._powers[_FALLBACK]

    @property
    def _fallback(self) -> Array:
        return within_limits(self._network, self._given_fallback)

    @property
    def _last_probe(self) -> Array:
        return self._windows.newest_note[_POWER : _POWER + self._network.problem.powers]

    # The rounds

    @property
    def _in_use(self) -> int:
        return _FALLBACK if self._adopted is None else _ADOPTED

    def _record(self, candidate: int, reference: int) -> PairedRounds:
        if (candidate, reference) not in self._records:
            self._records[candidate, reference] = PairedRounds(self._network.problem)
        return self._records[candidate, reference]

    def _tolerated(self, miss: float) -> Array:
        """No loss in the objective, and this share of each limit."""
        return np.append(0.0, miss * np.abs(self._network.problem.limits))

    def _does_harm(self, record: PairedRounds) -> bool:
        if record.difference is None:
            return False
        tests = np.isfinite(record.difference.harms).sum()
        return bool(np.any(record.difference.bound(1 - _HARM_RISK / tests) > self._tolerated(_HARMLESS_MISS)))

    def _is_better(self, record: PairedRounds) -> bool:
        if record.difference is None or self._does_harm(record):
            return False
        network = self._network
        # The least of many noisy rates is itself the best of so many tries.
        tries = self._proposals * (1 if network.objective.least_of(network) is None else network.links)
        return bool(
            np.all(record.difference.bound(_ADOPTION_RISK / tries) < self._tolerated(_RULED_OUT_MISS))
        )

    def _is_due(self, arm: int) -> bool:
        record = self._record(arm, self._in_use)
        if record.surprised or not self._does_harm(record):
            return True
        longest = _LONGEST_FALLBACK_REST if arm == _FALLBACK else _LONGEST_REST
        return self._round - self._last_sent.get(arm, 0) >= min(record.rounds, longest)

    def _begin_round(self, proposals: int) -> None:
        self._round += 1
        arms = [arm for arm in range(_FIRST_PROPOSAL, _FIRST_PROPOSAL + proposals) if self._is_due(arm)]
        # A proposal that is seldom tried has the fallback beside it, or its gain would not be measured.
        seldom = any(self._last_sent.get(arm, 0) < self._round - 1 for arm in arms)
        if self._adopted is not None and (seldom or self._is_due(_FALLBACK)):
            arms.append(_FALLBACK)
        self._last_sent |= dict.fromkeys(arms, self._round)
        self._to_send = (
            np.random.default_rng([self._seed, self._round]).permutation([self._in_use, *arms]).tolist()
        )

    def probe(self, *proposals: ArrayLike) -> Array:
        """Begin a window, and return the powers to send in it.

        Args:
            proposals: powers in `network.power_shape`. They may change from call to call; a proposal is known
                by its place among the arguments.
        """
        powers = [
            self._fallback,
            self._powers[_ADOPTED],
            *(allowed_power(self._network, each, f"proposal {n}") for n, each in enumerate(proposals)),
        ]
        self._proposals = max(self._proposals, len(proposals))
        self._to_send = [arm for arm in self._to_send if arm < len(powers)]
        if not self._to_send:
            self._begin_round(len(proposals))
        arm, note = self._to_send.pop(), self._windows.open()
        note[:_POWER], note[_POWER : _POWER + powers[arm].size] = (
            (self._round, arm, self._changes),
            powers[arm],
        )
        return powers[arm].reshape(self._network.power_shape).copy()

    def observe(self, rates: ArrayLike | None, *, window: int | None = None) -> None:
        """Take a window's measurements. Bad ones are a ValueError, and change nothing.

        Args:
            rates: (K,) each user's mean rate, with NaN for one that was not measured. None if nobody was.
                On a network of reports, one for each user that was there, however many.
            window: the `window` that they belong to. By default windows are observed in the order of their
                probes, however late.
        """
        problem, rates, window = (
            self._network.problem,
            check_rates(rates, self._network),
            self._windows.find(window),
        )
        note, stop = self._windows.close(window), _POWER + problem.powers
        note[stop:] = measured_values(problem, rates, note[_POWER:stop]).ravel()
        self._observed += 1
        for other in self._windows.closed_near(window, self._proposals + 1):
            if other[_ROUND] == note[_ROUND] and note[_CHANGES] == self._changes:
                self._compare(note, other)

    def _compare(self, *notes: Array) -> None:
        """Take in two windows of one round, and act on what they add."""
        stop = _POWER + self._network.problem.powers
        for candidate, reference in (notes, notes[::-1]):
            arms = int(candidate[_ARM]), int(reference[_ARM])
            if arms[1] < _FIRST_PROPOSAL:
                self._record(*arms).add(candidate[stop:].reshape(2, -1), reference[stop:].reshape(2, -1))
        low, high = sorted(notes, key=lambda note: note[_ARM])
        record = self._record(int(high[_ARM]), int(low[_ARM]))
        if high[_ARM] == _ADOPTED and self._does_harm(record):
            self._use(None, self._fallback)
        elif high[_ARM] >= _FIRST_PROPOSAL and low[_ARM] == self._in_use and self._is_better(record):
            self._use(int(high[_ARM]) - _FIRST_PROPOSAL, high[_POWER:stop])

    def _use(self, proposal: int | None, power: Array) -> None:
        """After a harm, nothing that was measured holds. Otherwise the gains over the fallback do."""
        self._adopted, self._powers[_ADOPTED] = proposal, power
        kept = [] if proposal is None else [arms for arms in self._records if _ADOPTED not in arms]
        self._records = {arms: self._records[arms] for arms in kept}
        self._changes, self._to_send = self._changes + 1, []

    def reconfigure(self, *, min_rate: ArrayLike | None = None, max_power: ArrayLike | None = None) -> None:
        """Change the requirements or the power limits. The guard goes back to the fallback, within them.

        Args:
            min_rate: one number, or (K,), in the rates' unit.
            max_power: one number, or (N,), in the network's unit.
        """
        self._adopt(reconfigured(self._network, min_rate, max_power))

    def _adopt(self, network: Network) -> None:
        old, self._network = self._network, network
        if not (
            np.array_equal(old.min_rate, network.min_rate)
            and np.array_equal(old.max_power, network.max_power)
        ):
            self._use(None, self._fallback)

    # Checkpoints

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically. `Guard.load(path)` continues from it bit for bit."""
        require_storable(self._network)
        header, arrays = self._checkpoint()
        write_checkpoint(path, {"agent": "Guard", "network": self._network.to_dict(), **header}, arrays)

    def _checkpoint(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Under names of its own, so that it can share a file with the agent that makes its proposals."""
        arrays = {"powers": self._powers, **self._windows.arrays()}
        for index, record in enumerate(self._records.values()):
            arrays |= {f"lengths_{index}": record.lengths, f"totals_{index}": record.totals}
        state = {
            "seed": self._seed,
            "counts": [self._round, self._changes, self._observed, self._proposals],
            "adopted": self._adopted,
            "to_send": self._to_send,
            "records": list(self._records),
            "last_sent": list(self._last_sent.items()),
        }
        return {"guard": state}, {f"guard_{name}": values for name, values in arrays.items()}

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Resume from the checkpoint of `save`, or of `control --guard`. Nothing in it is executed."""
        header, arrays = read_checkpoint(path)
        if "guard" not in header:
            raise ValueError(f"{path} holds no Guard. Open an agent's checkpoint with ssca_agents.load.")
        network = stored_network(path, header)
        with blaming(path):
            own = {
                name.removeprefix("guard_"): values
                for name, values in arrays.items()
                if name.startswith("guard_")
            }
            fallback = within_limits(network, own["powers"][_FALLBACK]).reshape(network.power_shape)
            guard = cls(network, fallback, seed=header["guard"]["seed"])
            guard._restore(header["guard"], own)
        return guard

    def _restore(self, state: Mapping[str, Any], stored: Mapping[str, np.ndarray]) -> None:
        problem = self._network.problem
        restore_arrays(arrays := {"powers": self._powers, **self._windows.arrays()}, stored)
        allowed_power(self._network, self.act(), "its powers in use")
        self._windows.restore(arrays["window_counts"])
        self._round, self._changes, self._observed, self._proposals = (
            whole_number(n, "a count") for n in state["counts"]
        )
        self._adopted = None if state["adopted"] is None else whole_number(state["adopted"], "adopted")
        self._to_send = [whole_number(arm, "an arm") for arm in state["to_send"]]
        self._last_sent = {int(arm): int(last) for arm, last in state["last_sent"]}
        for index, (candidate, reference) in enumerate(state["records"]):
            blocks = len(stored[f"lengths_{index}"])
            record = {
                f"lengths_{index}": np.zeros(blocks),
                f"totals_{index}": np.zeros((blocks, 2, 2, problem.size)),
            }
            restore_arrays(record, stored)
            self._records[int(candidate), int(reference)] = PairedRounds(problem, *record.values())
