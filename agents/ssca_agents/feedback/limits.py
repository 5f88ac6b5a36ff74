"""Powers from outside, held to a network's limits and budgets."""

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.decisions.starts import first_power
from ssca_gym import Network
from ssca_gym.models.budgets import enforce
from ssca_gym.support.gains import Array, as_floats

_SINGLE_ROUNDING = 1 + 1e-6  # admits a limit that was rounded to single precision
_ROUNDING = 1 + 1e-12  # a budget that is met but for this leaves the powers exactly as they were given


def within_limits(network: Network, power: Array) -> Array:
    """Flat powers, scaled down where they exceed a limit or a budget."""
    kept = np.minimum(power, network.problem.peaks[: power.size])
    capped = kept.copy()
    enforce(network.model.power_budgets, kept)
    return kept if (capped > _ROUNDING * kept).any() else capped


def equal_power(network: Network) -> Array:
    """In `power_shape`: each limit spread over the subbands, as far as the budgets allow."""
    spread = np.tile(network.max_power / network.subbands, network.subbands)
    return within_limits(network, spread).reshape(network.power_shape)


def allowed_power(network: Network, power: ArrayLike, name: str) -> Array:
    """A user's powers, flat, or a ValueError if they exceed anything by more than rounding."""
    given, limits = as_floats(power, name), network.max_power
    if given.shape[-1:] == limits.shape:
        given = np.where(given <= _SINGLE_ROUNDING * limits, np.minimum(given, limits), given)
    kept = within_limits(network, asked := first_power(network, given, name).ravel())
    if (asked > _SINGLE_ROUNDING * kept).any():
        raise ValueError(
            f"{name} exceeds a budget, or a transmitter's limit over its subbands. Scale it down."
        )
    return kept
