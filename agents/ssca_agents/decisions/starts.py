"""Where the starts of a race begin, as x: the logarithms of the powers and shares over their limits."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.online.race import SERIES
from ssca_gym import Network
from ssca_gym.problem import Problem
from ssca_gym.support.gains import Array, as_floats

# Where a transmitter starts that is to be off: 20 dB down, from where it can soon come back.
_LOW = -2 * math.log(10)
_MOST_STARTS = 24  # each costs as much as a run without a race
# The starts together handle at most about this many gains a sample.
_GAINS_PER_SAMPLE = 36_000


def default_starts(problem: Problem) -> int:
    """Full power and each transmitter alone, or more on subbands, as far as the network's size allows."""
    network = problem.network
    wanted = _MOST_STARTS if network.subbands > 1 else network.transmitters + (network.transmitters > 1)
    # It takes a report from each cell to see as much as a sample of fixed users shows.
    users = network.transmitters if network.from_reports else network.links
    return max(1, min(wanted, _MOST_STARTS, _GAINS_PER_SAMPLE // (users * problem.powers)))


def _with_shares(problem: Problem, powers: Array) -> Array:
    x = np.zeros((len(powers), problem.variables))
    x[:, : problem.powers] = powers.reshape(len(powers), -1)
    return x


def first_starts(problem: Problem, count: int, seed: int = 0) -> Array:
    """(count, variables) starts, which may exceed budgets. The first is the one to take if it is the only."""
    subbands, cells = problem.network.subbands, problem.network.transmitters
    powers = np.zeros((count, subbands, cells))
    if subbands > 1:
        # Equal powers are a stationary point, and rarely the best; each transmitter favours one subband.
        favourites = np.random.default_rng(seed).integers(subbands, size=(count, 1, cells))
        favourites[0] = np.arange(cells) % subbands
        powers[:] = np.where(favourites == np.arange(subbands)[:, None], 0.0, _LOW)
        # A quiet subband spoils a codeword that spans it: from there, one start can leave users with nothing.
        powers[slice(1) if problem.model.joins_subbands else slice(1, 2)] = 0.0
    elif count > 1:
        # With fewer starts than transmitters, each start has several on.
        on = np.arange(cells) % (count - 1) == np.arange(count - 1)[:, None]
        powers[1:, 0] = np.where(on, 0.0, _LOW)
        if count > cells + 1:
            powers[cells + 1 :] = np.random.default_rng(seed).uniform(
                2 * _LOW, 0.0, powers[cells + 1 :].shape
            )
    return _with_shares(problem, powers)


def later_starts(problem: Problem, count: int, leader: Array, heat: int) -> Array:
    """(count, variables) rivals for a leader: fresh ones at the start of a series, and then its neighbours.

    On subbands a few transmitters swap theirs. On one band, one transmitter makes way for the others.
    """
    subbands, cells = problem.network.subbands, problem.network.transmitters
    if heat % SERIES == 0:
        return first_starts(problem, count + 1, heat)[1:]
    rng = np.random.default_rng(heat)
    powers = np.tile(leader[: problem.powers].reshape(subbands, cells), (count, 1, 1))
    for rival, cell in zip(powers, np.resize(rng.permutation(cells), count), strict=True):
        if subbands > 1:
            for changed in (cell, *rng.integers(cells, size=rng.integers(3))):
                rival[:, changed] = np.roll(rival[:, changed], rng.integers(1, subbands))
        else:
            rival[0, cell] += _LOW
    return _with_shares(problem, np.maximum(powers, _LOW if subbands > 1 else 2 * _LOW))


def first_power(network: Network, given: ArrayLike, name: str = "initial_power") -> Array:
    """The powers that a user gave, checked and in `network.power_shape`."""
    power, shape = as_floats(given, name), network.power_shape
    if power.shape not in ((), shape, shape[-1:]) or not np.all((power >= 0) & (power <= network.max_power)):
        raise ValueError(
            f"{name} is {power}; give powers in the shape {shape}, from 0 to max_power, "
            f"which is {network.max_power}. They are linear, and not in dBm."
        )
    return np.full(shape, power)
