"""The best time sharing between fixed powers, from the channel's true distribution."""

from typing import Any

import numpy as np

from ssca_agents.agent import DOWNLINK_FEATURES
from ssca_agents.baselines._fixed_powers import Solution
from ssca_agents.baselines._program import MeanModel, Program, slack
from ssca_agents.baselines._slsqp import plain_slsqp
from ssca_agents.baselines.oracle import Oracle
from ssca_agents.decisions.time_sharing import choose
from ssca_gym import Channel, Network, Rayleigh, Rician
from ssca_gym.models.ergodic import ExactMeans
from ssca_gym.problem import Problem
from ssca_gym.support.gains import Array

_MOST_ROUNDS = 100  # a bound; `_LEAST_GAIN` ends the search
_LEAST_GAIN = 1e-4  # of the priced means' size
_SHORTFALL_PRICE = 1e4  # in the objective's unit


def _linear_master(problem: Problem, columns: Array, means: Array) -> tuple[Array, Array, Array]:
    """The best shares of (n, means) columns for goals linearised at `means`, the multipliers, and the prices.

    The variables are the shares, each constraint's slack, and the least of the objective's terms.
    """
    from scipy.optimize import linprog

    floor, applies = problem.network.objective.least_of(problem.network), problem.applies
    terms = (
        problem.score_slopes(means)[None]
        if floor is None
        else floor[:, None] * np.eye(floor.size, problem.size)
    )
    unit = float(np.abs(terms @ columns.T).max()) or 1.0
    slopes = (problem.excess_slopes(means) / problem.scales[:, None])[applies]
    room = slopes @ means - (problem.excess(means) / problem.scales)[applies]
    rows, count = np.vstack([slopes, -terms / unit]), len(slopes)
    found = linprog(
        np.concatenate([np.zeros(len(columns)), np.full(count, _SHORTFALL_PRICE), [-1.0]]),
        np.column_stack([rows @ columns.T, -np.eye(len(rows), count), np.arange(len(rows)) >= count]),
        np.append(room, np.zeros(len(terms))),
        [np.arange(len(columns) + count + 1) < len(columns)],
        [1.0],
        [(0, None)] * (len(columns) + count) + [(None, None)],
    )
    duals, multipliers = -unit * found.ineqlin.marginals, np.zeros(problem.limits.size)
    multipliers[applies] = duals[:count] / problem.scales[applies]
    return np.maximum(found.x[: len(columns)], 0.0), multipliers, -duals @ rows


def _curved_master(problem: Problem, columns: Array, shares: Array) -> Array:
    """The best shares for goals that are not linear, by SLSQP from the given ones."""
    unit, scales = np.abs(problem.score_slopes(shares @ columns)) @ (shares @ columns) or 1.0, problem.scales
    room = {
        "type": "ineq",
        "fun": lambda s: (-problem.excess(s @ columns) / scales)[problem.applies],
        "jac": lambda s: (-problem.excess_slopes(s @ columns) @ columns.T / scales[:, None])[problem.applies],
    }
    found = plain_slsqp(
        lambda s: -problem.score(s @ columns) / unit,
        shares,
        jac=lambda s: -columns @ problem.score_slopes(s @ columns) / unit,
        bounds=[(0, 1)] * len(shares),
        constraints=[{"type": "eq", "fun": lambda s: s.sum() - 1.0, "jac": np.ones_like}, room],
        options={"ftol": 1e-12, "maxiter": 300},
    )
    return np.where(found.x > 1e-9, found.x, 0.0) if found.success else shares


def _master(problem: Problem, columns: Array, shares: Array) -> tuple[Array, Array, Array]:
    """`_linear_master` for any goals, from the shares of the last round."""
    network = problem.network
    straight = network.objective.linear or network.objective.least_of(network) is not None
    if (straight and all(each.linear for each in network.requirements)) or slack(
        problem, shares @ columns
    ).any():
        return _linear_master(problem, columns, shares @ columns)
    shares = _curved_master(problem, columns, shares)
    return shares, *_linear_master(problem, columns, shares @ columns)[1:]


def _pricing(network: Network, model: MeanModel, mean_gains: Array, prices: Array) -> Program:
    """The program for the decision with the highest prices · means, which poses as user 0's rate."""
    budgets = [each for each in network.requirements if each.kept_total(network)]
    plain = network.replace(
        objective=None,
        requirements=budgets,
        min_rate=0.0,
        weights=np.eye(network.links)[0],
        constraints="coupled",
    )
    view = np.zeros((plain.problem.size, prices.size))
    view[0], view[plain.problem.power, network.problem.power] = prices, np.eye(network.transmitters)

    def priced(decision: Array) -> Any:
        return tuple(view @ each for each in model(decision))

    return Program(plain, priced, mean_gains, 1e-6)


class BestMixture(Oracle):
    """The best time sharing of fixed powers that column generation finds on the exact means. It never learns.

    Where slots are independent, no policy with delayed CSI does better. Each round finds the best shares of
    time for the decisions so far, and then searches for decisions that gain at the prices which follow.
    The search is local, so this is the best mixture known. Successive decisions take turns.

    Args:
        network: one whose shares are not learned.
        channel: a `Rayleigh` or `Rician` one.
        starts: the number of local solves that must all fail before it stops.

    Attributes:
        powers: (n, *power_shape) the decisions that take turns.
        time_shares: (n,) the share of the slots that each gets.
        means: the mixture's exact means, as `network.problem` takes them.
    """

    _takes = DOWNLINK_FEATURES - {"shares"}

    def __init__(self, network: Network, channel: Channel, *, starts: int = 20) -> None:
        super().__init__(network, channel, starts=starts)
        truth = channel.fit(network).truth
        if not isinstance(truth, Rayleigh | Rician):
            raise ValueError(
                f"BestMixture needs a Rayleigh or Rician channel, but got {truth!r:.60}. "
                'For any other, train PolicySSCA(network, csi="delayed").'
            )
        problem, rng = network.problem, np.random.default_rng(0)
        model = ExactMeans(network, truth.mean_gains, truth.k_factor)
        decisions, columns, shares = [self._solution.decision], [self._solution.means], np.ones(1)
        for _ in range(_MOST_ROUNDS):
            shares, multipliers, prices = _master(problem, np.array(columns), shares)
            self.means, used = shares @ np.array(columns), np.flatnonzero(shares)
            self.time_shares, self.powers = shares[used], problem.split(np.array(decisions)[used])[0]
            prices /= np.abs(prices) @ np.abs(self.means) / network.links or 1.0
            program, wanted = _pricing(network, model, truth.mean_gains, prices), prices @ self.means
            for attempt in range(len(used) + starts):
                # From the decisions in use, and then from ones with links switched on and off at random.
                x = program.place(decisions[used[attempt % len(used)]])
                if attempt >= len(used):
                    redrawn = rng.random(x.size) < rng.uniform(0.1, 1.0)
                    x = np.where(redrawn, np.where(rng.random(x.size) < 0.5, program.lower, program.upper), x)
                decision = program.decision(program.descend(x))
                if prices @ (found := model(decision)[0]) > wanted + _LEAST_GAIN * network.links:
                    decisions.append(decision)
                    columns.append(found)
                if len(columns) > len(shares) and attempt > len(used):
                    break
            if len(columns) == len(shares):
                break
            shares = np.pad(shares, (0, len(columns) - len(shares)))
        multipliers[:] = np.nan if slack(problem, self.means).any() else multipliers
        self._solution, self._turn = Solution(decisions[0], self.means, multipliers), 0

    def _decide(self, shown: Array) -> Array:
        self._turn += len(shown)
        return self.powers[choose(self.time_shares, np.arange(self._turn - len(shown), self._turn))]
