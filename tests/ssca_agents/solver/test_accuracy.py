"""The defaults against published optima, closed forms and cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic_problems
from hock_schittkowski import HELD_OUT, PROBLEMS
from ssca_agents import minimize

NO_NOISE = itertools.repeat(0.0)


@pytest.mark.parametrize("number", PROBLEMS | HELD_OUT)
def test_each_listed_solution_has_the_listed_value(number):
    problem = (PROBLEMS | HELD_OUT)[number]
    solution = np.array(problem.solution, float)
    table = problem.exact(solution)
    assert table[0, 0] == pytest.approx(problem.optimum, rel=1e-5, abs=1e-9)
    assert np.all(table[1:, 0] <= 1e-5 * np.abs(table[1:, 1:]) @ np.abs(solution))


@pytest.mark.parametrize(("number", "multipliers"), [(43, [1, 0, 2]), (65, [0.08215])])
def test_the_target_with_noise(number, multipliers):
    problem = PROBLEMS[number]
    result = problem.solve(iter(problem.noise(20_000, seed=0)), max_samples=20_000)
    assert problem.distance(result.x) < 0.02
    assert problem.violation(result.x) < 0.02
    assert (result.status, result.stop, result.samples) == ("feasible", "max_samples", 20_000)
    assert not result.slack.any()
    assert result.objective == pytest.approx(problem.optimum, abs=0.03)
    assert result.multipliers == pytest.approx(multipliers, rel=0.02)
    assert result.kkt_residual < 1e-3
    assert np.all(np.abs(result.constraints - problem.exact(result.x)[1:, 0]) < 4 * result.constraint_errors)
    assert result.constraint_errors == pytest.approx(0.3 / np.sqrt(20_000), rel=0.7)


@pytest.mark.parametrize("number", [1, 10, 15, 19, 23, 24, 34, 37, 38, 43, 64, 65, 100, 106, 113])
def test_without_noise_it_converges(number):
    problem = PROBLEMS[number]
    result = problem.solve(NO_NOISE, max_samples=20_000)
    assert (result.status, result.stop) == ("feasible", "converged")
    assert problem.distance(result.x) < 1e-3


@pytest.mark.parametrize("number", [15, 23, 29, 34])
def test_nonconvex_or_infeasibly_started_problems_with_noise(number):
    problem = PROBLEMS[number]
    result = problem.solve(problem.noise(4000, seed=1))
    assert problem.distance(result.x) < 0.02
    assert problem.violation(result.x) < 0.03


def test_noise_that_g_draws_itself():
    problem, rng = PROBLEMS[43], np.random.default_rng(0)
    result = minimize(lambda x, _: problem.g(x, rng.normal(0, 0.3, (4, 5))), problem.x0, samples=range(3000))
    assert problem.distance(result.x) < 0.02


@pytest.mark.parametrize(
    ("name", "size", "allowed"),
    [
        ("newsvendor", 3, 0.1),
        ("value_at_risk", 1, 0.2),
        ("logistic_regression", 20, 0.3),
        ("least_squares", 80, 0.2),
    ],
)
def test_kinks_rare_events_and_regressions_from_zero(name, size, allowed):
    problem = getattr(stochastic_problems, name)(size, 5000, seed=0)
    assert problem.distance(problem.solve().x) < allowed


def test_batches_of_one_show_their_noise_too():
    problem = stochastic_problems.newsvendor(1, 2000, seed=0)
    assert problem.distance(problem.solve(batch_size=1).x) < 0.15


def test_noise_does_not_drive_an_idle_variable_away():
    def g(x, noise):
        return (x[0] - 2) ** 2, np.array([2 * (x[0] - 2), 0.0]) + noise

    result = minimize(g, [1.0, 1.0], samples=np.random.default_rng(0).normal(size=(3000, 2)))
    assert result.x == pytest.approx([2, 1], abs=0.5)


@settings(max_examples=10)
@given(st.integers(1, 6), st.integers(1, 5), st.integers(0, 2**32 - 1))
def test_convex_quadratic_programs_agree_with_cvxpy(n, m, seed):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(n + 2, n)), rng.normal(0, 3, n + 2)
    rows, limits, bends = rng.normal(size=(m, n)), rng.uniform(0.2, 1, m), rng.uniform(0, 0.5, m)

    def g(x, _):
        residual = root @ x - target
        values = np.append(residual @ residual / 2, rows @ x + bends * (x @ x) - limits)
        return values, np.vstack([residual @ root, rows + 2 * np.outer(bends, x)])

    x = cp.Variable(n)
    constraint = rows @ x + bends * cp.sum_squares(x) <= limits
    cp.Problem(cp.Minimize(cp.sum_squares(root @ x - target) / 2), [constraint, x >= -1, x <= 1]).solve(
        cp.CLARABEL
    )
    result = minimize(g, rng.normal(0, 2, n), (-1, 1), samples=NO_NOISE, max_samples=5000)
    assert result.status == "feasible"
    assert result.x == pytest.approx(x.value, abs=1e-3)
    assert result.multipliers == pytest.approx(constraint.dual_value, rel=1e-2, abs=1e-3)
    assert result.kkt_residual < 1e-4


@settings(max_examples=4)
@given(st.sampled_from([15, 43, 65]), st.lists(st.sampled_from([1e-6, 1.0, 1e6]), min_size=8, max_size=8))
def test_units_do_not_matter(number, factors):
    problem = PROBLEMS[number]
    noise = problem.noise(1500, seed=0)
    units, weights = np.array(factors[: len(problem.x0)]), np.array(factors[-noise.shape[1] :])

    def g(x, sample):
        values, jacobian = problem.g(x / units, sample)
        return weights * values, weights[:, None] * jacobian / units

    plain = problem.solve(noise)
    scaled = minimize(g, problem.x0 * units, (problem.lower * units, problem.upper * units), samples=noise)
    assert scaled.status == plain.status == "feasible"
    assert scaled.x / units == pytest.approx(plain.x, abs=0.01)
    assert scaled.multipliers * weights[1:] / weights[0] == pytest.approx(plain.multipliers, rel=0.05)


def test_an_equality_can_be_written_as_two_inequalities():
    def g(x, noise):
        circle = np.append(x @ x - 2, 2 * x) + noise
        table = np.array([[x.sum(), 1, 1], circle, -circle])
        return table[:, 0], table[:, 1:]

    result = minimize(g, [2.0, -0.5], samples=np.random.default_rng(0).normal(0, 0.3, (3000, 3)))
    assert result.x == pytest.approx([-1, -1], abs=0.03)
    assert result.multipliers[0] - result.multipliers[1] == pytest.approx(0.5, abs=0.03)
