"""Convex sets, blocks, executors and the user's own surrogates."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest

from ssca_agents import Minimizer, minimize

TARGET = np.array([1.0, 2.0, -1.0, 0.5, 1.5, 1.0])
TARGETS = TARGET + np.random.default_rng(0).normal(0, 0.3, (2000, 6))
BLOCKS = [(2, 2), (1, 0), (3, 1)]


def nearest(x, target):
    return (x - target) @ (x - target) / 2, x - target


def coupled(x, target):
    """The objective ties the three blocks together."""
    value, gradient = nearest(x, target)
    jacobian = np.zeros((4, 6))
    jacobian[0], jacobian[1, :2], jacobian[2, 0], jacobian[3, 3:] = gradient + x.sum(), 2 * x[:2], 1, -1
    return [value + x.sum() ** 2 / 2, x[:2] @ x[:2] - 1, x[0] - 0.1, 2 - x[3:].sum()], jacobian


def block_surrogates():
    def objective(part, x, point, target):
        others = point.sum() - point[part].sum()
        return (cp.sum_squares(x - target[part]) + cp.square(cp.sum(x) + others)) / 2

    return [
        lambda x, *at: [objective(slice(0, 2), x, *at), cp.sum_squares(x) - 1, x[0] - 0.1],
        lambda x, *at: [objective(slice(2, 3), x, *at)],
        lambda x, *at: [objective(slice(3, 6), x, *at), 2 - cp.sum(x)],
    ]


def ball(x):
    return [cp.norm(x) <= 1.5]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_simplex_in_any_unit(unit):
    seen = []

    def g(x, target):
        seen.append(x / unit)
        value, gradient = nearest(x / unit, target)
        return value, gradient / unit

    result = minimize(
        g, np.zeros(6), convex_set=lambda x: [x >= 0, cp.sum(x) == 2 * unit], samples=[TARGET] * 300
    )
    assert result.x / unit == pytest.approx(np.maximum(TARGET - 0.875, 0), abs=1e-3)
    assert result.kkt_residual < 1e-3
    assert np.min(seen) >= 0
    assert np.sum(seen, axis=1) == pytest.approx(2, abs=1e-5)


def test_random_starts_lie_in_the_set():
    solver, starts = Minimizer(nearest, TARGET, (0, None), convex_set=ball), []
    for _ in range(10):
        solver.restart()
        starts.append(solver.x)
    assert np.min(starts) >= 0
    assert np.linalg.norm(starts, axis=1).max() <= 1.5 + 1e-6
    assert np.std(starts, axis=0).min() > 0.03


@pytest.mark.parametrize(
    ("blocks", "convex_set"), [(None, None), (BLOCKS, None), (BLOCKS, [None, None, ball])]
)
def test_blocks_reach_the_solution_of_cvxpy(blocks, convex_set):
    x = cp.Variable(6)
    constraints = [cp.sum_squares(x[:2]) <= 1, x[0] <= 0.1, cp.sum(x[3:]) >= 2]
    objective = (cp.sum_squares(x - TARGETS.mean(axis=0)) + cp.square(cp.sum(x))) / 2
    cp.Problem(cp.Minimize(objective), constraints + (ball(x[3:]) if convex_set else [])).solve(cp.CLARABEL)
    result = minimize(coupled, np.ones(6), (-5, 5), samples=TARGETS, blocks=blocks, convex_set=convex_set)
    assert result.status == "feasible"
    assert result.x == pytest.approx(x.value, abs=0.03)
    assert result.multipliers == pytest.approx(np.hstack([c.dual_value for c in constraints]), abs=0.05)


def test_own_surrogates_follow_the_recursion_of_the_paper():
    """With ĝ = ‖x − ξ‖²/2 + ‖x − point‖²/2, each x̄ is a weighted mean of the (ξ + point)/2."""

    def surrogate(x, point, target):
        return [(cp.sum_squares(x - target) + cp.sum_squares(x - point)) / 2]

    def omega(t):
        return t**-0.6

    def gamma(t):
        return 0.9 / t

    solver = Minimizer(nearest, np.ones(6), (-5, 5), surrogate=surrogate, step_size=gamma, averaging=omega)
    x, best = np.ones(6), np.zeros(6)
    for t, target in enumerate(TARGETS[:6], start=1):
        best += omega(t) * ((target + x) / 2 - best)
        x += gamma(t) * (best - x)
        solver.step([target])
        assert solver.x == pytest.approx(x, abs=1e-5)


def test_own_surrogates_solve_a_nonconvex_problem():
    """The nearest point to (0.3, 0.4) outside the unit disc, with the disc's constraint linearised."""
    target = np.array([0.3, 0.4])

    def g(x, _):
        return [(x - target) @ (x - target), 1 - x @ x], [2 * (x - target), -2 * x]

    def surrogate(x, point, _):
        return [cp.sum_squares(x - target), 1 + point @ point - 2 * point @ x]

    options = {"surrogate": surrogate, "step_size": 1.0, "averaging": 1.0, "batch_size": 1}
    result = minimize(g, [2.0, 0.0], (-3, 3), samples=itertools.repeat(None), max_samples=60, **options)
    assert result.status == "feasible"
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-3)
    assert result.multipliers == pytest.approx([0.5], abs=1e-3)


@pytest.fixture(scope="module", params=["threads", "processes"])
def executor(request):
    spawn = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(3) if request.param == "threads" else ProcessPoolExecutor(2, spawn) as pool:
        yield pool


@pytest.mark.parametrize(
    ("options", "count"), [({}, 200), ({"convex_set": ball}, 60), ({"surrogate": block_surrogates()}, 12)]
)
def test_an_executor_changes_nothing(executor, options, count):
    alone, pooled = (
        minimize(
            coupled, np.ones(6), (-5, 5), samples=TARGETS[:count], blocks=BLOCKS, executor=each, **options
        )
        for each in (None, executor)
    )
    assert np.array_equal(alone.x, pooled.x)
    assert np.array_equal(alone.multipliers, pooled.multipliers)


def test_the_executor_gets_every_block():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(1) as pool:
        result = minimize(coupled, np.ones(6), samples=TARGETS[:20], blocks=BLOCKS, executor=pool)
    assert pool.tasks == 3 * result.iterations == 15
