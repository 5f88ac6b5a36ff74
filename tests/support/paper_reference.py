"""The paper's recursion and subproblems in cvxpy, from their formulas, in the shares u = p / P."""

import cvxpy as cp
import numpy as np

from ssca_gym import Network

TAU = 1e-4
SOLVER = {"solver": cp.CLARABEL, "max_step_fraction": 0.8}  # full steps stall on hundreds of logarithms


def random_network(seed, links, constraints, demand, slots):
    """A weighted network whose requirements are `demand` times its rates at full power, and its samples."""
    rng = np.random.default_rng(seed)
    mean_gains = 10 ** rng.uniform(-1.5, -0.5, (links, links)) + np.eye(links)
    samples = mean_gains * rng.exponential(size=(slots, links, links))
    network = Network(
        10 ** rng.uniform(0.5, 2.5, links),
        rng.uniform(0.5, 2, links),
        weights=rng.uniform(0.5, 2, links),
        constraints=constraints,
    )
    rates = network.rates(samples, network.max_power).mean(axis=0)
    return network.replace(min_rate=demand * rates * rng.uniform(0.7, 1.3, links)), samples


def blocks_of(network):
    links = list(range(network.links))
    return [[k] for k in links] if network.constraints == "decoupled" else [links]


def sample_weights(omegas):
    """What f̄ ← (1 − ω) f̄ + ω ĝ leaves of each ĝ, scaled to add up to 1."""
    weights = np.array([omega * np.prod(1 - np.array(omegas[t + 1 :])) for t, omega in enumerate(omegas)])
    return weights / weights.sum()


def _negative_rate(network, k, block, u, samples, anchors, others, weights):
    """Σ_t w_t ĝ_t for −r_k: the block's powers are u, and the rest are held at `others`."""
    heard = samples[:, k] * network.max_power
    crosstalk = heard * (np.arange(network.links) != k)
    shift = cp.outer(np.ones(len(samples)), u) - anchors[:, block]
    disturbance = (crosstalk * others).sum(axis=1) + network.noise[k]
    total = disturbance + heard[:, k] * anchors[:, k] + cp.sum(cp.multiply(heard[:, block], shift), axis=1)
    tangent = cp.sum(cp.multiply(crosstalk[:, block], shift), axis=1) / disturbance
    return weights @ (tangent - cp.log(total / disturbance) + TAU * cp.sum(cp.square(shift), axis=1))


def dc_functions(network, block, u, samples, powers, weights):
    """(f̄_0, the vector of f̄_k) for a block, where sample t was expanded at powers[t]."""
    anchors = np.array(powers) / network.max_power
    objective = sum(
        weight * _negative_rate(network, k, block, u, samples, anchors, anchors, weights)
        for k, weight in enumerate(network.weights)
    )
    others = np.ones_like(anchors) if network.constraints == "decoupled" else anchors
    rates = [_negative_rate(network, k, block, u, samples, anchors, others, weights) for k in block]
    return objective, network.min_rate[block] + cp.hstack(rates)


def solve_penalised(objective, constraints, box, penalty):
    problem = cp.Problem(cp.Minimize(objective + penalty * cp.sum(cp.pos(constraints))), box)
    problem.solve(**SOLVER)
    return problem.objective.expr


def solve_as_liu(objective, constraints, box):
    """Solve the subproblem that Liu's rule picks. Return whether it was the first, and what it minimised."""
    problem = cp.Problem(cp.Minimize(cp.max(constraints)), box)
    feasible = problem.solve(**SOLVER) <= 0
    if feasible:
        problem = cp.Problem(cp.Minimize(objective), [*box, constraints <= 0])
        problem.solve(**SOLVER)
    return feasible, problem.objective.expr


def follow(agent, samples):
    """The (1 + T, K) powers of an agent, from its start on."""
    return np.array([agent.act(), *(agent.learn(gains[None]).act() for gains in samples)])
