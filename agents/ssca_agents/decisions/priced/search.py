"""The powers that maximise prices · a slot's quantities, over all subbands and within the budgets.

Where shares are learned, `scheduling` chooses them along with the powers.

Budgets tie the subbands together. Each gets a charge for its power, under which the subbands are searched
one by one, and water-filling then sets the charges so that the budgets are kept.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssca_agents.decisions.priced.coordinate_ascent import (
    ALL_MOVES,
    SENDER,
    SMOOTH_MOVES,
    TERM,
    Workspace,
    evaluate,
    local_model,
    long_kernel,
    water_level,
)
from ssca_agents.decisions.priced.restarts import search_subband
from ssca_agents.decisions.priced.scheduling import Cells, Slot, reschedule, schedule_subband, scheduled_user
from ssca_agents.decisions.priced.terms import read_subband
from ssca_gym import Network
from ssca_gym.curves import Shannon
from ssca_gym.curves.lookup import grid, tabulate
from ssca_gym.jit.decorators import bind, hot_kernel, kernel, record_dtype
from ssca_gym.models.budgets import Budgets, enforce
from ssca_gym.models.sinr import CAPACITY, LinkTables
from ssca_gym.support.gains import Array

_SEARCHES, _FILLINGS = 2, 4  # half as many lose 0.5% and 0.3% on cells with subbands
_BISECTIONS = 30  # to nine digits
# One of the M·N powers. `charge` is the sum of its budgets' charges, and the rest is `local_model`'s.
_POWER = record_dtype([(name, np.float64) for name in ("ceiling", "charge", "worth", "floor", "cost")])


@hot_kernel
def _level(each: Any, extra: float) -> float:
    return water_level(each.worth, each.floor, each.cost + each.charge + extra, each.ceiling)


@long_kernel
def _clearing_charge(powers: Any, members: NDArray[np.int64], limit: float) -> float:
    """The least further charge at which the members' water levels add up to at most `limit`."""
    low, high, trial = 0.0, 0.0, 0.0
    for v in members:
        high += max(powers[v].worth, 0.0) / limit + max(-powers[v].cost, 0.0)
    for _ in range(_BISECTIONS):
        spent = 0.0
        for v in members:
            spent += _level(powers[v], trial)
        low, high = (trial, high) if spent > limit else (low, trial)
        if low == high:
            break
        trial = 0.5 * (low + high)
    return high


@hot_kernel
def _fill(powers: Any, budgets: Budgets, charges: Array, sent: Array) -> None:
    """Set each budget's charge in turn so that it is kept, and put the powers at their water levels."""
    for group in range(charges.size):
        members = budgets.members[budgets.starts[group] : budgets.starts[group + 1]]
        for v in members:
            powers[v].charge -= charges[group]
        charges[group] = _clearing_charge(powers, members, budgets.limits[group])
        for v in members:
            powers[v].charge += charges[group]
    for v in range(sent.size):
        sent[v] = _level(powers[v], 0.0)


@hot_kernel
def _assess(space: Workspace, limits: Array, sent: Array, powers: Any) -> float:
    """Return a subband's priced sum at the (N,) powers `sent`, and fill in their local models."""
    for j in range(limits.size):
        space.senders[j].power = sent[j] / limits[j]
    total = evaluate(space)
    for j in range(limits.size):
        worth, floor, cost = local_model(space, j)
        powers[j].worth, powers[j].floor, powers[j].cost = worth, floor * limits[j], cost / limits[j]
    return total


@hot_kernel
def _schedule_at(slot: Slot, space: Workspace, sent: Array) -> None:
    for j in range(space.senders.size):
        space.senders[j].power = sent[j] / slot.model.max_power[j]
    reschedule(slot, space)


@kernel
def _search(tables: tuple, members: tuple | None, shown: Array, prices: Array) -> Array:
    """Without `members`, the fields of `Cells`, no scheduling is compiled."""
    model, budgets = LinkTables(*tables[:8]), Budgets(*tables[8:11])
    terms, senders, powers, moves, effort = tables[11:]
    count, (_, subbands, users, cells) = len(prices), shown.shape
    space = Workspace(
        model.tables, terms.copy(), senders.copy(), np.empty((cells, terms.size)),
        np.empty(terms.size + 1, np.int64), np.empty(cells, np.int64), np.empty((2, terms.size)),
    )  # fmt: skip
    powers, limits, tied = powers.copy(), model.max_power, budgets.limits.size > 0
    sent, charges = np.empty(powers.size), np.empty(budgets.limits.size)
    if members is None:
        best = np.empty((count, powers.size))
    else:
        best, roster, room = (
            np.zeros((count, powers.size + subbands * users)),
            Cells(*members),
            np.empty(cells),
        )
    for t in range(count):
        for v in range(sent.size):
            sent[v], powers[v].charge = powers[v].ceiling, 0.0
        for group in range(charges.size):
            charges[group] = 0.0
        incumbent = 0.0
        for attempt in range(1 + _SEARCHES * _FILLINGS if tied else 1):
            for m in range(subbands if attempt % _FILLINGS == 1 or not tied else 0):
                read_subband(shown[t, m], prices[t], model, space)
                for j in range(cells):
                    space.senders[j].charge += powers[m * cells + j].charge * limits[j]
                if members is None:
                    search_subband(space, moves, effort)
                else:
                    schedule_subband(Slot(shown[t, m], prices[t], model, roster, room), space, moves, effort)
                for j in range(cells):
                    sent[m * cells + j] = space.senders[j].power * limits[j]
            enforce(budgets, sent)
            total = 0.0
            for m in range(subbands if tied else 0):
                read_subband(shown[t, m], prices[t], model, space)
                if members is not None:
                    _schedule_at(Slot(shown[t, m], prices[t], model, roster, room), space, sent[m * cells :])
                total += _assess(space, limits, sent[m * cells :], powers[m * cells :])
            if total > incumbent or attempt == 0:
                incumbent = total
                for v in range(sent.size):
                    best[t, v] = sent[v]
            if tied:
                _fill(powers, budgets, charges, sent)
        if members is not None:
            for m in range(subbands):
                _schedule_at(Slot(shown[t, m], prices[t], model, roster, room), space, best[t][m * cells :])
                for j in range(cells):
                    if roster.starts[j] < roster.starts[j + 1]:
                        best[t, powers.size + m * users + scheduled_user(space, j, users)] = 1.0
    return best


class Search:
    """Finds each slot's decision on one network."""

    def __init__(self, network: Network) -> None:
        problem, cells = network.problem, network.transmitters
        model, budgets = problem.link_tables, problem.model.power_budgets
        means = np.argsort(np.tile(model.serving, len(model.curves)), kind="stable")
        scheduled, shares = network.sharing == "learned", network.equal_shares[0]
        if scheduled:  # a cell's first user holds the place of whoever is scheduled
            leads = np.isin(means % network.links, np.unique(model.serving, return_index=True)[1])
            means, shares = means[leads | ~model.shared[means // network.links]], np.ones(network.links)
        quantity, user = np.divmod(means, network.links)
        terms, senders, powers = (
            np.zeros(len(means), TERM),
            np.zeros(cells, SENDER),
            np.zeros(problem.powers, _POWER),
        )
        terms["mean"], terms["sender"], terms["curve"] = means, model.serving[user], model.curves[quantity]
        terms["share"] = np.where(model.shared[quantity], shares[user], 1.0) / network.subbands
        terms["threshold"] = ~model.shared[quantity]
        edges = np.searchsorted(terms["sender"], np.arange(cells + 1))
        ceiling = np.tile(network.max_power, network.subbands)
        np.minimum.at(ceiling, budgets.members, np.repeat(budgets.limits, np.diff(budgets.starts)))
        senders["first"], senders["stop"] = edges[:-1], edges[1:]
        powers["ceiling"], senders["ceiling"] = ceiling, ceiling[:cells] / network.max_power
        smooth = all(type(quantity.curve) is Shannon for quantity in problem.quantities)
        # A table is faster than a logarithm, and exact enough to choose by.
        terms["curve"][terms["curve"] == CAPACITY] = len(model.tables)
        model = model._replace(tables=np.concatenate([model.tables, [tabulate(Shannon())]]))
        values = model.tables[:, :, 0]
        terms["saturation"] = grid()[(values == values[:, -1:]).argmax(axis=1)][terms["curve"]]
        effort = cells * (len(means) + 25)  # without a bound, 50 links take four times as long
        tables = *model, *budgets, terms, senders, powers, SMOOTH_MOVES if smooth else ALL_MOVES, effort
        no_slots = np.zeros((0, network.subbands, network.links, cells)), np.zeros((0, problem.size))
        members = tuple(Cells.of(network)) if scheduled else None
        self._network, self._search = network, bind(_search, (tables, members), *no_slots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Search, (self._network,)

    def __call__(self, shown: Array, prices: Array) -> Array:
        """(T, variables) decisions for (T, M, K, N) checked samples, and (T, means) prices."""
        return self._search(np.ascontiguousarray(shown), prices)
