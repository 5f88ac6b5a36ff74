"""Quadratic surrogates of one slot's rates, in the coordinates x_j = log(p_j / P_j).

There no unit is left, and a rate's second derivative in x_j is at most the size of its first. So each
surrogate takes a fixed share of that size as its curvature, which suits weak and strong links alike.
"""

import math
from typing import NamedTuple

from ssca_agents.core.recursion import iterate
from ssca_agents.core.state import State, Tables, views
from ssca_gym._compile import hot_kernel, inline_kernel
from ssca_gym.gains import Array, first_invalid
from ssca_gym.rates import interference, shannon_rate

CURVATURE_SHARE = 0.1
_LEAST_CURVATURE = 1e-30  # keeps the objective strongly convex in a power that nobody hears


class Radio(NamedTuple):
    """The rows of a (5, K) table."""

    max_power: Array
    noise: Array
    weights: Array
    curvature_weights: Array  # the weights, kept away from zero
    power: Array


@inline_kernel
def radio_views(table: Array) -> Radio:
    return Radio(table[0], table[1], table[2], table[3], table[4])


@hot_kernel
def _negative_rate(gains: Array, radio: Radio, k: int, slopes: Array) -> float:
    """Return −r_k, and write −∂r_k/∂x_j into `slopes`."""
    power = radio.power
    signal, disturbance = gains[k, k] * power[k], interference(gains, power, radio.noise, k)
    own_share = signal / (signal + disturbance)
    price = own_share / disturbance
    for j in range(power.size):
        slopes[j] = price * gains[k, j] * power[j]
    slopes[k] = -own_share
    return -shannon_rate(signal, disturbance)


@hot_kernel
def _decoupled_constraint(gains: Array, radio: Radio, k: int, state: State) -> None:
    sample = state.sample
    signal, disturbance = gains[k, k] * radio.power[k], interference(gains, radio.max_power, radio.noise, k)
    own_share = signal / (signal + disturbance)
    sample.values[k] = -shannon_rate(signal, disturbance)
    sample.jacobian[k, 0], sample.curvatures[k, 0] = -own_share, CURVATURE_SHARE * own_share


@hot_kernel
def fill_sample(gains: Array, radio: Radio, state: State) -> None:
    """Write the surrogates of −Σ w_k r_k and of each −r_k at the current powers into `state.sample`."""
    sample, links = state.sample, radio.power.size
    decoupled = len(state.starts) > 2
    objective = 0.0
    for j in range(links):
        sample.gradient[j], sample.curvature[j] = 0.0, _LEAST_CURVATURE
    for k in range(links):
        slopes = state.step_upper if decoupled else sample.jacobian[k]  # step_upper is free until `pose`
        value, weight = _negative_rate(gains, radio, k, slopes), radio.weights[k]
        objective += weight * value
        bend = CURVATURE_SHARE * radio.curvature_weights[k]
        for j in range(links):
            sample.gradient[j] += weight * slopes[j]
            sample.curvature[j] += bend * abs(slopes[j])
        if decoupled:
            _decoupled_constraint(gains, radio, k, state)
        else:
            sample.values[k] = value
            for j in range(links):
                sample.curvatures[k, j] = CURVATURE_SHARE * abs(slopes[j])
    state.scalars.sample_objective = objective


@hot_kernel
def set_power(radio: Radio, x: Array) -> None:
    for j in range(x.size):
        radio.power[j] = radio.max_power[j] if x[j] == 0.0 else radio.max_power[j] * math.exp(x[j])


@hot_kernel
def run(samples: Array, table: Array, tables: Tables, checked: bool) -> bool:
    """One iteration for each of the (T, K, K) samples. Unchecked ones are refused, with False, if invalid."""
    if not checked and first_invalid(samples) >= 0:
        return False
    radio, state = radio_views(table), views(tables)
    for t in range(len(samples)):
        fill_sample(samples[t], radio, state)
        iterate(state)
        set_power(radio, state.x)
    return True
