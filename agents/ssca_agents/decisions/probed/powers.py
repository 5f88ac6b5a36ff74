"""The decision of `FeedbackSSCA`. A sample is a window: the powers sent, the best known then, the rates."""

from typing import TYPE_CHECKING

import numpy as np

from ssca_agents.decisions.base import SteppedDecision
from ssca_agents.decisions.fixed.powers import fixed_variables, headroom, logarithms
from ssca_agents.decisions.fixed.surrogates import CURVATURE_SHARE, LOWEST_LOG_POWER, decide, write_exact_rows
from ssca_agents.decisions.probed.probes import BLOCK, draws, write_probe
from ssca_agents.decisions.probed.regression import Regression
from ssca_agents.decisions.probed.response import Response
from ssca_agents.online.audit import Audit
from ssca_agents.online.drift import DriftMonitor, add_to_spans
from ssca_agents.online.estimate import Estimate
from ssca_agents.online.goal_rows import GoalRows
from ssca_gym import Network
from ssca_gym.jit.decorators import bind_unchecked
from ssca_gym.support.gains import Array

if TYPE_CHECKING:
    from ssca_agents.online.learner import Learner

# A batch is this share of the clock, within these sizes. With `SSCA`'s smaller ones, a window takes longer
# than a step of the environment.
_BATCH_SHARE, _LEAST_BATCH, _MOST_BATCH = 0.04, 16, 64
# A probe's size in x is this times the fourth root of the number of slopes over the clock, which balances its
# bias against their noise. With 0.75 ten links end 0.7% low, and with 2.5 five links do.
_PROBE_SCALE = 1.1
# Of a slope's standard error, as further curvature. Without it, noise switches links off for good, and ten
# pairs on two subbands end at half their best rate.
_CAUTION = 0.2
_LEAST_HEARD = 25  # measurements of a user, from which a standard error can be told


class ProbedPowers(SteppedDecision):
    """x holds the logarithms of the powers over their limits.

    Args:
        power: the first powers.
        largest: the most that a probe may move x.

    Attributes:
        power: (powers,) the best known.
        batch: room for the windows of the open batch, which the agent writes. `learn` takes whole batches.
    """

    sees_gains = False
    audited = 0, 0
    _connected = ("_probe", "_write_exact_rows", "_decide", "_add_to_spans", "_x")

    def __init__(self, network: Network, power: Array, largest: float, seed: int) -> None:
        self.power, self._largest, self._seed = power.ravel().copy(), largest, seed
        self.variables = fixed_variables(network)
        self.batch = np.zeros((_MOST_BATCH, 2 * power.size + network.links))
        self._regression, self.response = Regression(network.links, power.size), Response()
        self._pace = np.ones(2)  # the open batch's weight, and the size of its probes

    def attach(self, goal_rows: GoalRows, drift: DriftMonitor, audit: Audit) -> None:
        super().attach(goal_rows, drift, audit)
        self._set_pace(1.0)
        self.adopt()

    def connect(self) -> None:
        rows, model, power = self.goal_rows, self.network.model, self.power
        self._probe = bind_unchecked(
            write_probe, (power, rows.problem.peaks, model.budgets), 1.0, power, power
        )
        own_rows = rows.own_rows.start, rows.own_rows.stop
        fixed = model.duty, model.budgets, rows.rows, own_rows, power.size, power, self.iteration.state.sample
        self._write_exact_rows = bind_unchecked(write_exact_rows, fixed)
        self._x = self.iteration.state.x[: power.size]
        self._decide = bind_unchecked(decide, (rows.problem.peaks, model.budgets, self._x, power))
        no_ratios = np.zeros((0, 1, self.network.links, 1))
        self._add_to_spans = bind_unchecked(add_to_spans, (), no_ratios, self.drift.spans)
        self.compile_step()
        self.restored()

    def restored(self) -> None:
        if not np.all((self._pace > 0) & (self._pace <= [1.0, self._largest])) or self.power.min() <= 0:
            raise ValueError("its probes do not fit its settings")
        self._weight, self._size = self._pace.tolist()

    def _move_to(self, x: Array) -> None:
        """Between iterations, and with the means carried along their slopes."""
        average = self.iteration.state.average
        average.values[:] += average.jacobian[:, : x.size] @ (x - self._x)
        self._x[:] = x
        self._decide()

    def adopt(self) -> None:
        self.connect()
        peaks = self.goal_rows.problem.peaks
        self._x[:] = np.log(self.power / peaks)
        self._move_to(logarithms(self.power, peaks))

    def probe(self, window: int, out: Array) -> None:
        """Write a window's powers into `out`, and after them the best known."""
        # The first has no move, so that it can take rates that were measured before the start.
        size = self._size if window else 0.0
        self._probe(size, draws(self._seed, window // BLOCK, self.power.size)[window % BLOCK], out)

    def add(self, samples: Array, copies: int) -> None:
        self._count = len(samples)

    def write_surrogates(self, copies: int) -> None:
        state, users, powers = self.iteration.state, self.network.links, self.power.size
        logs, rates = np.log(self.batch[: self._count, : 2 * powers]), self.batch[: self._count, 2 * powers :]
        sent, probes, x = logs[:, :powers], logs[:, :powers] - logs[:, powers:], np.log(self.power)
        means, slopes = -state.average.values[:users], -state.average.jacobian[:users, :powers]
        expected = means + (sent - x) @ slopes.T
        ridge, weight = self._size**2 * powers / (self.iteration.clock + len(sent)), self._weight
        rise, tilt = self._regression.add(sent, probes, rates, rates - expected, weight, ridge)
        state.sample.values[:users] = -(means + rise + (tilt * self._regression.distances(x)).sum(axis=1))
        state.sample.jacobian[:users, :powers] = -(slopes + tilt)
        noise = state.errors[:users, None] * (_CAUTION / self._size)
        state.sample.curvatures[:users, :powers] = CURVATURE_SHARE * np.abs(slopes + weight * tilt) + noise
        self._write_exact_rows()
        self._hold_unheard()
        self._watch(rates, expected)
        by_transmitter = probes.reshape(len(probes), self.network.subbands, -1).sum(axis=1)
        self.response.add(by_transmitter[:, self.network.model.sender], rates, weight)

    def _hold_unheard(self) -> None:
        """Until one of its users is measured, a transmitter shows only harm, and would be switched off."""
        network, heard, lower = (
            self.network,
            self._regression.heard,
            self.iteration.state.lower[: self.power.size],
        )
        lower[:] = LOWEST_LOG_POWER
        if not heard.all():
            unheard = np.setdiff1d(network.model.sender, network.model.sender[heard > 0])
            lower.reshape(network.subbands, -1)[:, unheard] = self._x.reshape(network.subbands, -1)[
                :, unheard
            ]

    def _watch(self, rates: Array, expected: Array) -> None:
        """Rates also change with the powers, so the monitor gets their ratios to what was expected."""
        ratios = np.divide(rates, expected, out=np.ones(rates.shape), where=(expected > 0) & (rates >= 0))
        self._add_to_spans(ratios.reshape(len(ratios), 1, -1, 1), self.drift.spans)

    def follow(self, copies: int) -> None:
        self._decide()
        if (factor := headroom(self.goal_rows, self.power[None]).item()) > 1.0:
            self._move_to(np.minimum(self._x + min(np.log(factor), self._size), 0.0))
        self._set_pace(self.iteration.last_batch[1])

    def _set_pace(self, weight: float) -> None:
        """For the next batch. Its own weight is not known until its step, so the last one's stands in."""
        clock, slopes = self.iteration.clock, self.network.links * self.power.size
        self.iteration.set_batches(
            min(max(int(_BATCH_SHARE * clock), _LEAST_BATCH), _MOST_BATCH), _MOST_BATCH
        )
        self._pace[:] = weight, min(self._largest, _PROBE_SCALE * (slopes / (1.0 + clock)) ** 0.25)
        self.restored()

    def estimate(self, learner: "Learner") -> Estimate:
        """The mean of the measured rates, carried along the slopes to the present powers."""
        state, problem, regression = self.iteration.state, self.goal_rows.problem, self._regression
        slopes, x = -state.average.jacobian[problem.rates, : self.power.size], np.log(self.power)
        rates = np.maximum(regression.rates + (slopes * regression.distances(x)).sum(axis=1), 0.0)
        means = np.append(rates, problem.mean_power(self.power))
        samples = 1.0 / state.scalars["weight_squares"] if state.scalars["span_mass"] else 0.0
        with np.errstate(all="ignore"):
            excess, reliance = problem.excess(means), np.abs(problem.excess_slopes(means)[:, problem.rates])
        # The rates bend between the powers that were measured and these, about as the surrogates take it.
        bends = 0.5 * CURVATURE_SHARE * np.abs(slopes)
        of_probes = bends @ (regression.covariance.diagonal() + regression.probe**2)
        of_all = np.maximum((bends * regression.squared_distances(x)).sum(axis=1), of_probes)
        unheard = reliance @ (regression.heard * samples < _LEAST_HEARD) > 0
        errors = np.where(unheard, np.inf, self.goal_rows.errors)
        return Estimate(
            means,
            excess,
            np.hypot(errors, reliance @ of_all),
            np.hypot(errors, reliance @ of_probes),
            samples,
            samples,
        )

    def arrays(self) -> dict[str, Array]:
        return self._regression.arrays() | {
            "power": self.power,
            "pace": self._pace,
            "response": self.response.moments,
        }
