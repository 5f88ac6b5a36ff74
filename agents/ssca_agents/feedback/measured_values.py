"""A window's measured rates as values of the problem's means."""

import numpy as np

from ssca_gym.goals.base import LEAST_RATE
from ssca_gym.problem import Problem
from ssca_gym.support.gains import Array

_SINRS = np.logspace(-6, 9, 1501)  # a tenth of a dB apart, over all that radios meet
# Of a window's mean rate, the least that a report counts for. A scheduler may pass a user over for a window,
# and at `LEAST_RATE` a few such zeros hide a gain of 30% for 50 rounds, or make it look like one of 200%.
_LEAST_SHARE = 1e-3


def measured_values(problem: Problem, rates: Array, power: Array) -> Array:
    """(2, size) each mean's sum over a window's measurements, and their number.

    A goal that goes by the SINR gets the highest one at which the network's curve gives no more than the
    measured rate. That is exact only for windows of one slot on one band.
    """
    network, users = problem.network, problem.network.links
    heard, found = ~np.isnan(rates), np.ones((2, problem.size))
    rates = np.where(heard, rates, 0.0)
    for index, quantity in enumerate(problem.quantities):
        values = rates
        if quantity.utility is not None:
            least = max(_LEAST_SHARE * rates.sum() / max(heard.sum(), 1), LEAST_RATE)
            values = -quantity.utility.value(np.maximum(rates, least))
        elif index:
            steps = np.searchsorted(network.curve.value(_SINRS), rates / network.equal_shares[0], "right")
            values = quantity.curve.value(_SINRS[np.maximum(steps - 1, 0)] / quantity.sinr_unit)
        # With reports there is one mean of each kind, over all users.
        found[:, index * users : (index + 1) * users] = np.reshape(
            [values * heard, heard], (2, len(rates) // users, users)
        ).sum(axis=1)
    found[0, problem.power] = problem.mean_power(power)
    return found
