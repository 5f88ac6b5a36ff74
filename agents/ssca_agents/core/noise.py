"""Standard errors of the averaged constraint values, in constant memory, and the margins built on them."""

import math

from ssca_agents.core.state import State
from ssca_gym._compile import hot_kernel

# Batches are this share of the clock, so correlation that is much shorter than that is counted in.
_BATCH_SHARE = 1 / 40
# Margins on fewer samples than this would ask for the impossible and throw the first iterates far off.
_MARGIN_SAMPLES = 400.0


@hot_kernel
def _close_batch(state: State, omega: float) -> None:
    scalars = state.scalars
    length = scalars.batch_length
    fading = min(1.0, 0.5 * omega * length)
    scalars.batch_mass += fading * (1.0 - scalars.batch_mass)
    weight = fading / scalars.batch_mass
    for i in range(state.batch_sums.size):
        state.batch_variance[i] += weight * (state.batch_sums[i] ** 2 / length - state.batch_variance[i])
        state.batch_sums[i] = 0.0
    scalars.batch_length = 0.0


@hot_kernel
def track_noise(state: State, omega: float) -> None:
    """Update errors and margins from the newest sample, before it is averaged in with weight `omega`."""
    scalars = state.scalars
    scalars.weight_squares = (1.0 - omega) ** 2 * scalars.weight_squares + omega**2
    if scalars.samples == 1.0:
        return
    for i in range(state.variance.size):
        surprise = state.sample.values[i] - state.average.values[i]
        state.variance[i] += omega * (surprise**2 - state.variance[i])
        state.batch_sums[i] += surprise
    scalars.batch_length += 1.0
    if scalars.batch_length >= _BATCH_SHARE * scalars.clock:
        _close_batch(state, omega)
    margin_errors = scalars.margin_errors * min(1.0, 1.0 / (_MARGIN_SAMPLES * scalars.weight_squares))
    for i in range(state.variance.size):
        state.errors[i] = math.sqrt(max(state.variance[i], state.batch_variance[i]) * scalars.weight_squares)
        state.margins[i] = margin_errors * state.errors[i]
