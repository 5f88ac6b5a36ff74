"""The powers to send in a window: the best known, each moved up or down at random."""

import math
from functools import lru_cache

import numpy as np

from ssca_gym.jit.decorators import hot_kernel
from ssca_gym.models.budgets import Budgets, enforce
from ssca_gym.support.gains import Array

BLOCK = 256  # windows that share one call of the generator
# A power at its limit can only go down, and does so this often. More often blurs the mean rates.
_LEAST_DOWN = 0.2


@lru_cache(maxsize=8)
def draws(seed: int, block: int, powers: int) -> Array:
    """(BLOCK, powers) uniform numbers. Each second row mirrors the one before, so a slow load cancels."""
    half = np.random.default_rng([seed, block]).random((BLOCK // 2, 1, powers))
    return np.concatenate([half, 1.0 - half], axis=1).reshape(BLOCK, powers)


@hot_kernel
def write_probe(
    power: Array, limits: Array, budgets: Budgets, size: float, uniform: Array, out: Array
) -> None:
    """Write the probe and then `power` into `out`. No logarithm moves by more than `size`."""
    fall = math.exp(-size)
    for j in range(power.size):
        raised = min(power[j] / fall, limits[j])
        room = size if raised < limits[j] else math.log(raised / power[j])
        # With this chance the moves have a mean of 0.
        out[j] = power[j] * fall if uniform[j] < _LEAST_DOWN or uniform[j] * (room + size) < room else raised
        out[power.size + j] = power[j]
    # A budget takes back the rises alone: scaling all powers down would move some by twice the size.
    for group in range(budgets.limits.size):
        members = budgets.members[budgets.starts[group] : budgets.starts[group + 1]]
        over, rise = -budgets.limits[group], 0.0
        for j in members:
            over, rise = over + out[j], rise + max(out[j] - power[j], 0.0)
        if over > 0.0 and rise > 0.0:
            for j in members:
                out[j] -= min(over / rise, 1.0) * max(out[j] - power[j], 0.0)
    enforce(budgets, out)
