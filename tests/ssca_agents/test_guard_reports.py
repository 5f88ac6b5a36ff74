"""A guard on reports, where a scheduler may leave a user with nothing for a window."""

import numpy as np
import pytest

from ssca_agents import Guard
from ssca_gym import Network

NETWORK = Network([1.0, 1.0], 1.0, serving="strongest", objective="proportional_fair")


def tried(factors, unit, seed):
    """The guard after 30 rounds, where the proposal scales 20 users' rates and 1 rate in 100 is 0."""
    guard, rng = Guard(NETWORK, [1.0, 1.0], seed=seed), np.random.default_rng(seed)
    for _ in range(60):
        proposed = guard.probe([1.0, 0.5])[1] < 1
        rates = unit * rng.lognormal(0, 0.2, 20) * (rng.random(20) > 0.01)
        guard.observe(rates * factors if proposed else rates)
    return guard


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_a_few_zeros_do_not_hide_a_large_gain(unit):
    guards = [tried(1.4, unit, seed) for seed in range(10)]
    assert all(guard.adopted == 0 for guard in guards)
    assert all(guard.trials[0].gain == pytest.approx(1.4, rel=0.2) for guard in guards)


def test_starving_one_user_for_the_others_is_still_a_harm():
    guards = [tried(np.append(0.0, np.full(19, 1.2)), 1.0, seed) for seed in range(10)]
    assert all(guard.adopted is None and guard.trials[0].gain < 1 for guard in guards)
