"""Quadratic surrogates of the means, in the logarithms x of the powers and shares over their limits.

There no unit is left, and a rate's second derivative in x_j is at most the size of its first. So each
surrogate takes a fixed share of that size as its curvature, which suits weak and strong links alike.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssca_agents.core.composition import LEAST_CURVATURE, clear
from ssca_agents.core.recursion import absorb, advance, solve_blocks
from ssca_agents.core.state import State, Surrogates, Tables, copy_views
from ssca_agents.online.audit import Strata, close, offer
from ssca_agents.online.drift import Spans, add_to_spans
from ssca_agents.online.goal_rows import HARD
from ssca_gym.jit.by_reference import by_reference
from ssca_gym.jit.decorators import hot_kernel, inline_kernel
from ssca_gym.models.budgets import Budgets, enforce
from ssca_gym.models.sinr import LinkTables, Sums, add_slots, take_mean
from ssca_gym.support.gains import Array

CURVATURE_SHARE = 0.1
# A logarithm never reaches zero, so a power sinks at most this far (130 dB) below its limit.
LOWEST_LOG_POWER = -13 * math.log(10)
REACH = 2.0  # of a subproblem, in x; a quadratic says nothing of powers that are further off
# Of the objective. Without a stop there, a link that was long useless takes far longer to come back.
_INAUDIBLE = 1e-6


class Radio(NamedTuple):
    """What the kernels know of the network, and each copy's decision and open batch."""

    links: LinkTables
    budgets: Budgets
    duty: Array  # `Model.duty`
    rows: NDArray[np.int64]  # `GoalRows.rows`
    signs: Array  # `GoalRows.signs`
    own_rows: tuple[int, int]  # the last budgets are constraints of these rows
    limits: Array  # (variables,) the decision at x = 0
    weights: Array  # (K,) of the rates in the objective, where there is one block a user
    slopes: Array  # (variables,) working memory
    decisions: Array  # (copies, M·N + M·K)
    sums: Sums  # with a leading axis for the copies
    spans: Spans
    strata: Strata


@hot_kernel
def _to_logarithms(decision: Array, slopes: Array, curvatures: Array) -> None:
    for j in range(slopes.size):
        slopes[j] *= decision[j]
        curvatures[j] = CURVATURE_SHARE * abs(slopes[j])


@hot_kernel
def write_exact_rows(
    duty: Array,
    budgets: Budgets,
    rows: NDArray[np.int64],
    own_rows: tuple[int, int],
    powers: int,
    decision: Array,
    sample: Surrogates,
) -> None:
    """Write the surrogates of the mean powers and of the budgets, which need no samples. See `Radio`."""
    cells, (_, _, values, jacobian, curvatures) = duty.size, sample
    for cell in range(cells if rows[-1] >= 0 else 0):
        row, total = rows[cell - cells], 0.0
        for j in range(cell, powers, cells):
            mean_power = duty[cell] * decision[j]
            total += mean_power
            jacobian[row, j], curvatures[row, j] = mean_power, CURVATURE_SHARE * mean_power
        values[row] = total
    for row in range(own_rows[0], own_rows[1]):
        group = budgets.limits.size + row - own_rows[1]
        values[row], slope = -HARD, HARD / budgets.limits[group]
        for entry in range(budgets.starts[group], budgets.starts[group + 1]):
            j = budgets.members[entry]
            values[row] += slope * decision[j]
            jacobian[row, j], curvatures[row, j] = slope * decision[j], CURVATURE_SHARE * slope * decision[j]


@hot_kernel
def _write_means(radio: Radio, decision: Array, sums: Sums, state: State) -> None:
    """Write the batch's surrogates of the means, and of the budgets, into `state.sample`."""
    links, (_, _, values, jacobian, curvatures) = radio.links, state.sample
    users, powers, n = links.noise.size, sums.cross.shape[2], radio.limits.size
    shares, share = decision[powers:], 1.0 / state.scalars.sample_count
    for q in range(links.curves.size):
        for k in range(users):
            row, factor = radio.rows[q * users + k], share * radio.signs[q * users + k]
            values[row] = take_mean(links, sums, q, k, shares, factor, jacobian[row], n > powers)
            _to_logarithms(decision, jacobian[row][:n], curvatures[row])
    write_exact_rows(radio.duty, radio.budgets, radio.rows, radio.own_rows, powers, decision, state.sample)


@hot_kernel
def _write_blocks(radio: Radio, decision: Array, sums: Sums, state: State) -> None:
    """With one block a link: the objective's surrogate, and each link's decoupled −r in its own power."""
    sample, scalars, slopes = state.sample, state.scalars, radio.slopes
    shares, factor, scalars.sample_objective = decision[slopes.size :], -1.0 / scalars.sample_count, 0.0
    clear(sample.gradient, sample.curvature, LEAST_CURVATURE)
    for k in range(slopes.size):
        price = radio.weights[k]
        scalars.sample_objective += price * take_mean(radio.links, sums, 0, k, shares, factor, slopes, False)
        for j in range(slopes.size):
            sample.gradient[j] += price * slopes[j] * decision[j]
            sample.curvature[j] += CURVATURE_SHARE * price * abs(slopes[j]) * decision[j]
        sample.values[k] = take_mean(radio.links, sums, 1, k, shares, factor, slopes, False)
        sample.jacobian[k, 0] = slopes[k] * decision[k]
        sample.curvatures[k, 0] = CURVATURE_SHARE * abs(sample.jacobian[k, 0])
    scalars.objective_size = abs(scalars.objective)


@hot_kernel
def hold_inaudible(state: State, variables: int) -> None:
    """Stop a power from sinking once it no longer affects the Lagrangian, so that it can return quickly."""
    average, threshold = state.average, CURVATURE_SHARE * _INAUDIBLE * state.scalars.objective_size
    for j in range(variables):
        effect = average.curvature[j]
        if effect < threshold and state.scalars.priced:
            for i in range(state.multipliers.size):
                effect += state.multipliers[i] * average.curvatures[i, j]
        state.lower[j] = state.x[j] if effect < threshold else LOWEST_LOG_POWER


@hot_kernel
def decide(limits: Array, budgets: Budgets, x: Array, decision: Array) -> None:
    """Set the decision from x. A step may overrun a budget in the second order; x then gives way."""
    for j in range(limits.size):
        decision[j] = limits[j] if x[j] == 0.0 else limits[j] * math.exp(x[j])
    enforce(budgets, decision)
    for j in budgets.members:
        x[j] = max(math.log(decision[j] / limits[j]), LOWEST_LOG_POWER)


@hot_kernel
def _follow_shares(radio: Radio, before: Array, decision: Array, state: State) -> None:
    """Rewrite the averaged rates for the new shares, of which they are exact multiples.

    Slopes that lag behind a share hold it back, and a linear programme then stops 4% short.
    """
    links, (_, _, values, jacobian, curvatures) = radio.links, state.average
    users, cells, subbands = links.noise.size, links.max_power.size, radio.sums.values.shape[3]
    for mean in range(links.curves.size * users):
        row = radio.rows[mean]
        for m in range(subbands if links.shared[mean // users] and not state.flat[row] else 0):
            j = subbands * cells + m * users + mean % users
            part, factor, moved = (
                curvatures[row, j] / CURVATURE_SHARE,
                decision[j] / before[j],
                state.moved[j],
            )
            # In place of the quadratic's guess, which `move` has added.
            values[row] -= (
                part * (factor - 1.0) + (jacobian[row, j] - 0.5 * curvatures[row, j] * moved) * moved
            )
            jacobian[row, j], curvatures[row, j] = -factor * part, factor * curvatures[row, j]
            for i in range(m * cells, (m + 1) * cells):
                jacobian[row, i], curvatures[row, i] = factor * jacobian[row, i], factor * curvatures[row, i]


@inline_kernel
def count_samples(state: State, count: int) -> bool:
    """Count samples into the open batch. If that fills it, close it and return True."""
    scalars = state.scalars
    scalars.gathered += count
    full = scalars.gathered >= scalars.batch_size
    if full:
        scalars.sample_count, scalars.gathered = scalars.gathered, 0.0
    return full


@inline_kernel
def run_with(
    step: Callable[[State, Any], None],
    memory: Any,
    radio: Radio,
    tables: Tables,
    samples: Array,
    copies: int,
    summed: bool,
) -> int:
    """Learn from (T, M, K, N) samples, with `step(state, memory)` to solve the subproblems.

    Return how many more samples fill the next batch.
    `summed` says that the samples, which must not go beyond the open batch, are in its sums already.
    """
    add_to_spans(samples, radio.spans)
    soonest, shared, strata = 1 << 30, by_reference(radio), by_reference(radio.strata)
    flat = samples.reshape(len(samples), radio.strata.samples.shape[1])
    for s in range(copies):
        state, decision, t = copy_views(tables, s), radio.decisions[s], 0
        sums, scalars = Sums(radio.sums.values[s], radio.sums.own[s], radio.sums.cross[s]), state.scalars
        while t < len(samples):
            count = max(1, min(len(samples) - t, int(scalars.batch_size - scalars.gathered)))
            if not summed:
                add_slots(samples[t : t + count], decision, radio.links, sums, 0, radio.links.noise.size)
            if s == 0:
                offer(strata, flat[t : t + count])
            t += count
            if count_samples(state, count):
                if scalars.priced:
                    _write_means(shared, decision, sums, state)
                else:
                    _write_blocks(shared, decision, sums, state)
                hold_inaudible(state, radio.limits.size)
                omega, gamma = absorb(state)
                if s == 0:
                    close(strata, state.sample.values, scalars.sample_count, omega, decision)
                step(state, memory)
                advance(state, omega, gamma)
                for j in range(sums.cross.shape[2], radio.limits.size):
                    radio.slopes[j] = decision[j]
                decide(radio.limits, radio.budgets, state.x, decision)
                if radio.limits.size > sums.cross.shape[2]:
                    _follow_shares(shared, radio.slopes, decision, state)
        soonest = min(soonest, max(1, int(scalars.batch_size - scalars.gathered)))
    return soonest


@inline_kernel
def _penalised_step(state: State, memory: None) -> None:
    solve_blocks(state)


@hot_kernel
def run(radio: Radio, tables: Tables, samples: Array, copies: int, summed: bool) -> int:
    return run_with(_penalised_step, None, radio, tables, samples, copies, summed)
