"""Textbook problems whose samples are data, each with a known solution. All start at zero, unbounded."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize as scipy_minimize
from scipy.special import expit

from ssca_agents import minimize


class Problem(NamedTuple):
    g: Callable
    samples: Sequence
    solution: np.ndarray
    sample_average_solution: np.ndarray

    def distance(self, x):
        return np.linalg.norm(x - self.solution) / np.linalg.norm(self.solution)

    def solve(self, **options):
        return minimize(self.g, np.zeros(self.solution.size), samples=self.samples, **options)


def newsvendor(size, count, seed):
    """A unit short costs nine times a unit left over, and demand is exponential with mean 100."""
    demands = np.random.default_rng(seed).exponential(100.0, (count, size))

    def g(x, demand):
        return np.maximum(x - demand, 9 * (demand - x)).sum(), np.where(x > demand, 1.0, -9.0)

    return Problem(g, demands, np.full(size, 100 * np.log(10)), np.quantile(demands, 0.9, axis=0))


def value_at_risk(size, count, seed):
    """The minimiser in the formula for the mean of a normal loss's worst 2%."""
    losses = np.random.default_rng(seed).normal(size=(count, size))

    def g(x, loss):
        return np.sum(x + np.maximum(loss - x, 0) / 0.02), 1 - (loss > x) / 0.02

    return Problem(g, losses, np.full(size, NormalDist().inv_cdf(0.98)), np.quantile(losses, 0.98, axis=0))


def least_squares(size, count, seed):
    rng, truth = np.random.default_rng(seed), np.linspace(-1, 1, size)
    features = rng.normal(size=(count, size))
    targets = features @ truth + rng.normal(0, 0.3, count)

    def g(x, row):
        residual = row[:-1] @ x - row[-1]
        return residual**2 / 2, residual * row[:-1]

    return Problem(g, np.column_stack([features, targets]), truth, np.linalg.lstsq(features, targets)[0])


def logistic_regression(size, count, seed):
    rng, truth = np.random.default_rng(seed), np.linspace(-1, 1, size)
    features = rng.normal(size=(count, size))
    rows = features * np.where(rng.random(count) < expit(features @ truth), 1, -1)[:, None]

    def g(x, row):
        return np.logaddexp(0, -row @ x), -expit(-row @ x) * row

    def mean(x):
        return np.logaddexp(0, -rows @ x).mean(), -expit(-rows @ x) @ rows / count

    return Problem(g, rows, truth, scipy_minimize(mean, truth, jac=True, method="L-BFGS-B").x)
