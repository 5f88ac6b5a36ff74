"""What one transmitter sees and chooses. docs/multi-agent.md has the table of an observation's entries."""

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ssca_gym.env.reward import Reward
from ssca_gym.env.slot_buffer import Counts
from ssca_gym.env.spaces import OBSERVATION_LIMIT
from ssca_gym.jit.decorators import hot_kernel, kernel
from ssca_gym.models.sinr import capacity, disturbance, respond
from ssca_gym.network import Network
from ssca_gym.support.checks import whole_number
from ssca_gym.support.gains import Array, Indices

# How many entries each part of an observation has.
_STATUS, _OWN, _INTERFERER, _VICTIM, _USER_STATUS, _USER_OWN = 4, 5, 3, 4, 3, 3
_NOBODY = -1


def _users_by_transmitter(network: Network) -> Indices:
    """(N, U) each transmitter's users in their order, and then _NOBODY."""
    sender = network.model.sender
    users = np.full((network.transmitters, np.bincount(sender).max()), _NOBODY)
    for j, row in enumerate(users):
        own = np.flatnonzero(sender == j)
        row[: own.size] = own
    return users


def _constraint_owners(network: Network) -> Indices:
    """(C,) the transmitter that each constraint is about, or _NOBODY."""
    problem = network.problem
    owners = np.full(problem.limits.size, _NOBODY)
    subjects = {"user": network.model.sender, "transmitter": np.arange(network.transmitters)}
    for requirement, rows, _ in problem.clauses:
        if len(each := subjects.get(requirement.subject, ())) == rows.stop - rows.start:
            owners[rows] = each
    return np.where(problem.applies, owners, _NOBODY)


def link_gains(network: Network, gains: Array) -> Array:
    """E checked samples as (E, M, K, transmitters) gains to each user's receiver."""
    return np.ascontiguousarray(network.model.link_gains(network.problem.in_subbands(gains)))


class LocalActions:
    """A transmitter's action: its M powers, then with learned shares (M, U) for its users, row by row."""

    def __init__(self, network: Network) -> None:
        users, subbands = _users_by_transmitter(network), network.subbands
        learned = network.sharing == "learned"
        self.size = subbands * (1 + learned * users.shape[1])
        firsts, bands = self.size * np.arange(network.transmitters), np.arange(subbands)[:, None]
        self._places = (firsts + bands).ravel()
        if learned:
            sender = network.model.sender
            ranks = (users[sender] == np.arange(network.links)[:, None]).argmax(axis=1)
            self._places = np.append(self._places, firsts[sender] + subbands + bands * users.shape[1] + ranks)

    def space(self) -> Box:
        return Box(-1.0, 1.0, (self.size,), np.float32)

    def joint(self, actions: NDArray[np.floating]) -> NDArray[np.floating]:
        """The Gymnasium environment's (..., variables) actions, from (..., N·size) local ones."""
        return actions.take(self._places, axis=-1)


@hot_kernel
def _rank(scores: Array, best: Indices) -> int:
    """Fill `best` with the places of the largest scores above 0, in falling order. Return their number."""
    found, bar = 0, 0.0
    for i in range(scores.size if best.size else 0):
        if scores[i] > bar:
            place = min(found, best.size - 1)
            while place and scores[best[place - 1]] < scores[i]:
                best[place] = best[place - 1]
                place -= 1
            best[place], found = i, min(found + 1, best.size)
            bar = scores[best[-1]] if found == best.size else 0.0
    return found


@kernel
def _write_status(
    users: Indices,
    listed: int,
    owners: Indices,
    scales: Array,
    weights: Array,
    slots: Counts,
    totals: Array,
    sums: Array,
    backlog: Array,
    out: NDArray[np.float32],
) -> None:
    """The first entries, and the first of each of the `listed` users, which end an observation."""
    for e in range(len(out)):
        count = max(slots[e], 1)
        for j in range(len(users)):
            seen, served, weight, rate, waiting = out[e, j], 0, 0.0, 0.0, 0.0
            for k in users[j]:
                if k != _NOBODY:
                    if listed:
                        at = seen.size - _USER_STATUS * (listed - served)
                        seen[at], seen[at + 1] = weights[k], totals[e, k] / count
                        seen[at + 2] = capacity(backlog[e, k])
                    served, weight = served + 1, weight + weights[k]
                    rate, waiting = rate + totals[e, k], waiting + backlog[e, k]
            seen[0], seen[1], seen[2], seen[3] = (
                weight / max(served, 1),
                rate / count,
                -np.inf,
                capacity(waiting),
            )
        for c in range(owners.size):
            if owners[c] != _NOBODY:
                out[e, owners[c], 2] = max(out[e, owners[c], 2], sums[e, 1 + c] / (count * scales[c]))
        for j in range(len(users)):
            out[e, j, 2] = 0.0 if out[e, j, 2] == -np.inf else out[e, j, 2]


@kernel
def _write_subbands(
    users: Indices,
    listed: int,
    neighbours: int,
    sender: Indices,
    noise: Array,
    max_power: Array,
    duty: Array,
    equal_shares: Array,
    tables: Array,
    curve: int,
    weights: Array,
    last: Array,
    newest: Array,
    decisions: Array,
    out: NDArray[np.float32],
) -> None:
    """The entries of each subband, after `_write_status`. Of `newest` it reads only each user's own gain."""
    episodes, subbands, links, cells = last.shape
    width = _OWN + neighbours * (_INTERFERER + _VICTIM) + listed * _USER_OWN
    of_users, of_cells = np.empty((7, links)), np.empty((3, cells))
    inverse, share, rate, exposure = of_users[0], of_users[1], of_users[2], of_users[3]
    gain, new_gain, interference = of_users[4], of_users[5], of_users[6]
    sent, carried, received, best = of_cells[0], of_cells[1], of_cells[2], np.empty(neighbours, np.int64)
    for e in range(episodes):
        for m in range(subbands):
            heard = last[e, m]
            for j in range(cells):
                sent[j], carried[j] = decisions[e, m * cells + j] * duty[j], 0.0
            for k in range(links):
                s = sender[k]
                disturbed = disturbance(heard[k], sent, noise[k], s)
                inverse[k], interference[k] = 1.0 / disturbed, np.log(disturbed / noise[k])
                share[k] = decisions[e, subbands * cells + m * links + k] if listed else equal_shares[m, k]
                sinr = heard[k, s] * decisions[e, m * cells + s] * inverse[k]
                rate[k] = share[k] * respond(tables, curve, sinr)[0]
                carried[s] += rate[k]
                gain[k] = capacity(heard[k, s] * max_power[s] / noise[k])
                new_gain[k] = capacity(newest[e, m, k, s] * max_power[s] / noise[k])

            for j in range(cells):
                seen, at, served = out[e, j], _STATUS + m * width, 0
                while served < users.shape[1] and users[j, served] != _NOBODY:
                    served += 1
                seen[at], seen[at + 4] = decisions[e, m * cells + j] / max_power[j], carried[j]
                for i in range(cells):
                    received[i] = 0.0
                for u in range(served):
                    k = users[j, u]
                    seen[at + 1] += new_gain[k] / served
                    seen[at + 2] += gain[k] / served
                    seen[at + 3] += interference[k] / served
                    for i in range(cells):
                        received[i] += heard[k, i] * sent[i] * inverse[k]
                    if listed:
                        to = at + width - _USER_OWN * (listed - u)
                        seen[to], seen[to + 1], seen[to + 2] = new_gain[k], interference[k], share[k]

                received[j], at = 0.0, at + _OWN
                for place in range(_rank(received, best)):
                    i, to = best[place], at + _INTERFERER * place
                    for u in range(served):
                        k = users[j, u]
                        seen[to] += capacity(heard[k, i] * sent[i] / noise[k]) / served
                    seen[to + 1], seen[to + 2] = carried[i], out[e, i, 0]

                at += _INTERFERER * neighbours
                for k in range(links):
                    exposure[k] = heard[k, j] * max_power[j] * inverse[k] * (sender[k] != j)
                for place in range(_rank(exposure, best)):
                    k, to = best[place], at + _VICTIM * place
                    seen[to], seen[to + 1] = capacity(exposure[k]), gain[k]
                    seen[to + 2], seen[to + 3] = rate[k], weights[k]
    flat = out.reshape(-1)
    for i in range(flat.size):
        flat[i] = min(max(flat[i], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


class LocalObserver:
    """Makes every transmitter's observation.

    Attributes:
        size: of one observation.
        weights: (K,) what users report as their weights; at first the network's, over their mean.
    """

    def __init__(self, network: Network, neighbours: int) -> None:
        self._network, model, links = network, network.model, network.problem.link_tables
        users, neighbours = _users_by_transmitter(network), whole_number(neighbours, "neighbours")
        listed = users.shape[1] * (network.sharing == "learned")
        width = _OWN + neighbours * (_INTERFERER + _VICTIM) + listed * _USER_OWN
        self.size = _STATUS + network.subbands * width + listed * _USER_STATUS
        self.weights = network.weights / (network.weights.mean() or 1.0)
        self._of_status = users, listed, _constraint_owners(network), network.problem.scales.copy()
        self._of_subbands = (
            *(users, listed, neighbours, links.serving, links.noise, links.max_power, model.duty.copy()),
            *(model.equal_shares.copy(), links.tables, int(links.curves[0])),
        )

    def space(self) -> Box:
        return Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (self.size,), np.float32)

    def __call__(
        self, last: Array, newest: Array, decisions: Array, episodes: Reward | None = None
    ) -> NDArray[np.float32]:
        """(E, N, size) observations.

        Args:
            last: the E checked samples that the (E, variables) `decisions` met.
            newest: those of the coming slot where they are known, or else `last`.
            episodes: it has the running means and the backlogs, which without it are 0.
        """
        network, count = self._network, len(last)
        out = np.zeros((count, network.transmitters, self.size), np.float32)
        if episodes is None:
            totals, sums = (
                np.zeros((count, network.links)),
                np.zeros((count, 1 + network.problem.limits.size)),
            )
            running = np.zeros(count, np.int64), totals, sums, totals
        else:
            running = episodes.slots, episodes.totals, episodes.sums, episodes.backlog
        _write_status(*self._of_status, self.weights, *running, out)
        heard = link_gains(network, last)
        coming = heard if newest is last else link_gains(network, newest)
        _write_subbands(*self._of_subbands, self.weights, heard, coming, decisions, out)
        return out
