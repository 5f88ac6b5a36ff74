"""Fixed powers and shares, learnt on the quadratic surrogates."""

import math
from typing import Any

import numpy as np

from ssca_agents.decisions.base import Decision
from ssca_agents.decisions.fixed import surrogates
from ssca_agents.decisions.fixed.surrogates import LOWEST_LOG_POWER, REACH, Radio, decide
from ssca_agents.decisions.starts import first_starts, later_starts
from ssca_agents.online.audit import Audit
from ssca_agents.online.drift import DriftMonitor
from ssca_agents.online.goal_rows import Box, GoalRows, Variables
from ssca_gym import Network
from ssca_gym.jit.decorators import bind
from ssca_gym.support.gains import Array, Indices

_LEAST_HEADROOM = 1.01  # without raising all powers alike, 2 networks in 80 end over 1% low
# Surrogates whose means are this far off are discounted to this. Without it, least power from limits that
# are 70 dB too high ends at 2.6 times the optimum.
_DISTORTION, _KEPT_MASS = 0.25, 0.02
# An iteration passes over its matrices many times. With large ones, early samples share that cost too.
_ENTRIES_PER_SAMPLE, _LARGEST_FIRST_BATCH = 25_000, 8


def fixed_variables(network: Network) -> Variables:
    """The logarithms of the powers, and of any learned shares, over their limits."""
    problem = network.problem
    return Variables(
        Box.uniform(problem.variables, LOWEST_LOG_POWER, 0.0, REACH),
        fixed_powers=True,
        exact_rows=network.model.budgets.limits.size - int(problem.kept.sum()),
        blockwise=network.constraints == "decoupled" and problem.features().keys() <= {"curve"},
    )


def logarithms(values: Array, limits: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.clip(np.log(values / limits[: values.shape[-1]]), LOWEST_LOG_POWER, 0.0)


def headroom(goal_rows: GoalRows, decisions: Array) -> Array:
    """(copies, 1) by what factor to raise all powers of each decision alike, where no goal asks to save any.

    That helps every user, but under strong interference too slightly for gradients to do it soon.
    """
    problem, network, copies = goal_rows.problem, goal_rows.problem.network, len(decisions)
    if goal_rows.rows[-1] >= 0:
        return np.ones((copies, 1))
    totals = decisions[:, : problem.powers].reshape(copies, network.subbands, -1).sum(1)
    return np.maximum((network.max_power / totals).min(axis=1, keepdims=True), 1.0)


class FixedPowers(Decision):
    """x holds the logarithms of the powers and shares over their limits. One kernel runs many batches.

    Args:
        power: the first powers, or None for the usual first start.

    Attributes:
        power, shares: views of the leading copy's.
    """

    buffered = True
    _connected = ("radio", "power", "shares", "_kernel")

    def __init__(self, network: Network, power: Array | None) -> None:
        problem, self._first_power = network.problem, power
        self.variables = fixed_variables(network)
        self.audited = math.prod(network.sample_shape), problem.powers + network.equal_shares.size
        # The kernel adds up the slots itself, unless they have to be added before it is called.
        self.whole_batches = self.whole_batches or network.model.own_kernel

    def attach(self, goal_rows: GoalRows, drift: DriftMonitor, audit: Audit) -> None:
        super().attach(goal_rows, drift, audit)
        problem, iteration = goal_rows.problem, self.iteration
        first_batch = min(iteration.state.average.jacobian.size // _ENTRIES_PER_SAMPLE, _LARGEST_FIRST_BATCH)
        if iteration.settings.batch_size is None and first_batch > 1:
            iteration.set_batches(first_batch)
            iteration.shorten_steps()
        self.decisions = np.tile(problem.decision(np.zeros(problem.powers)), (iteration.copies, 1))
        self.sums = problem.empty_sums(iteration.copies)
        self.connect()
        x = first_starts(problem, iteration.copies)
        if self._first_power is not None:
            x[0, : problem.powers] = logarithms(self._first_power.ravel(), self.radio.limits)
        self._place(0, x)

    def connect(self) -> None:
        goal_rows, network, problem = self.goal_rows, self.network, self.goal_rows.problem
        limits = np.ones(problem.variables)
        limits[: problem.powers] = np.tile(network.max_power, network.subbands)
        self.power, self.shares = problem.split(self.decisions[0])
        self.radio = Radio(
            problem.link_tables,
            network.model.budgets,
            network.model.duty,
            goal_rows.rows,
            goal_rows.signs,
            (goal_rows.own_rows.start, goal_rows.own_rows.stop),
            limits,
            network.weights.copy(),
            np.zeros(problem.variables),
            self.decisions,
            self.sums,
            self.drift.spans,
            self.audit.strata,
        )
        no_samples = np.empty((0, network.subbands, *network.sample_shape[-2:]))
        self._kernel = bind(*self._kernel_and_arguments(), no_samples, 1, False)
        problem.measure(no_samples, self.power)
        if self.whole_batches:
            self._add(no_samples, 1)

    def _kernel_and_arguments(self) -> tuple[Any, tuple[Any, ...]]:
        return surrogates.run, (self.radio, self.iteration.tables)

    def _add(self, samples: Array, copies: int) -> None:
        seen, links = self.iteration.samples_seen, self.radio.links
        self.network.model.add_slots(samples, self.decisions[:copies], links, self.sums, seen)

    def learn(self, samples: Array, copies: int) -> int:
        if self.whole_batches:
            self._add(samples, copies)
        return self._kernel(samples, copies, self.whole_batches)

    def replay(self, rows: Indices) -> tuple[Array, Array]:
        problem, samples = self.goal_rows.problem, self.kept_samples(rows)
        then = problem.as_tabulated.measure(samples, *problem.split(self.audit.strata.notes[rows]))
        return problem.measure(samples, self.power, self.shares), then

    def _place(self, first: int, x: Array) -> None:
        """Put the copies from `first` on at these points, as far as the budgets allow."""
        every, radio = self.iteration.every, self.radio
        every.x[first : first + len(x), : x.shape[1]] = x
        for copy in range(first, first + len(x)):
            decide(radio.limits, radio.budgets, every.x[copy], self.decisions[copy])

    def adopt(self) -> None:
        self.connect()
        problem = self.goal_rows.problem
        decisions = self.decisions[:, : problem.variables].copy()
        # Without this, one start is still 1.3% low 10,000 samples after its limits have risen by 20 dB.
        decisions[:, : problem.powers] *= headroom(self.goal_rows, decisions)
        self._place(0, logarithms(decisions, self.radio.limits))

    def _raise_all_powers(self, copies: int) -> None:
        """Use the headroom. In the surrogates the noise shrinks by as much."""
        every, powers = self.iteration.every, self.goal_rows.problem.powers
        factors = headroom(self.goal_rows, self.decisions[:copies])
        if factors.max() > _LEAST_HEADROOM and not self.variables.blockwise:
            factors[factors <= _LEAST_HEADROOM] = 1.0
            slopes = every.average.jacobian[:copies, :, :powers].sum(2)
            every.average.values[:copies] += (1 - 1 / factors) * slopes
            self._place(0, np.minimum(every.x[:copies, :powers] + np.log(factors), 0.0))

    def _discount_stale_surrogates(self, copies: int) -> None:
        """Where surrogates from far back along a copy's way distort its means, let new samples swamp them."""
        every, live = self.iteration.every, slice(copies)
        weights, recent = np.abs(every.prices[live]) + every.multipliers[live], every.recent[live]
        distortion = np.abs(every.average.values[live] - recent) - _DISTORTION * np.abs(recent)
        distorted = (weights * distortion)[:, : self.network.links].sum(axis=1) > 0
        self.iteration.discount_past(distorted.nonzero()[0], _KEPT_MASS)

    def keep(self, copies: list[int]) -> None:
        for table in (self.decisions, *self.sums) if copies != [0] else ():
            table[: len(copies)] = table[copies]
        self._raise_all_powers(len(copies))
        self._discount_stale_surrogates(len(copies))

    def start_rivals(self, heat: int) -> None:
        for table in self.sums:
            table[1:] = 0.0
        self._place(
            1, later_starts(self.goal_rows.problem, len(self.decisions) - 1, self.iteration.state.x, heat)
        )

    def arrays(self) -> dict[str, Array]:
        sums = {f"batch_{name}": values for name, values in self.sums._asdict().items()}
        return {**sums, "decisions": self.decisions}
