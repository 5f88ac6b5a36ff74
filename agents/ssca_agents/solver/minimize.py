"""The solver in one call, with restarts."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.core.status import Status
from ssca_agents.solver.blocks import Bounds
from ssca_agents.solver.function import Function
from ssca_agents.solver.result import MinimizeError, MinimizeResult
from ssca_agents.solver.stepwise import Minimizer
from ssca_gym.options import whole_number

_MAX_SAMPLES = 100_000
_MAX_SAMPLES_KEPT = 200  # with the user's surrogates, whose cost grows with the square of this


def minimize(
    g: Function,
    x0: ArrayLike,
    bounds: Bounds | None = None,
    *,
    samples: Iterable[Any],
    max_samples: int | None = None,
    restarts: int = 0,
    best_of: int = 1,
    **options: Any,
) -> MinimizeResult:
    """Minimise E g_0(x, ξ) over x in X, subject to E g_i(x, ξ) ≤ 0 for i = 1, ..., m.

    Args:
        g: g(x, sample) returns (1 + m,) values and their (1 + m, n) Jacobian, the objective first.
        x0: (n,) the first start, which is moved into X if need be. Further starts are random.
        bounds: (lower, upper), each a number, (n,) numbers or None.
        samples: the ξ, of any type. Each start reads a list or an array from its beginning, and an
            iterator from where it is.
        max_samples: for each start. By default 100,000, or 200 with a `surrogate` of your own.
        restarts: make up to this many further starts, until one ends feasible.
        best_of: make at least this many starts, and return the best.
        **options: those of `Minimizer`: convex_set, blocks, surrogate, executor, penalty, step_size,
            averaging, batch_size, tolerance and seed.

    Raises:
        MinimizeError: g returned something unusable or cvxpy failed. It holds the last good iterate.
    """
    if not isinstance(samples, Iterable) and not hasattr(samples, "__getitem__"):
        raise ValueError(
            f"samples is {samples!r:.60}, but it must be iterable: an array, a list or a generator. "
            "For a problem without noise, pass itertools.repeat(None)."
        )
    if max_samples is None:
        max_samples = _MAX_SAMPLES if options.get("surrogate") is None else _MAX_SAMPLES_KEPT
    budget = whole_number(max_samples, "max_samples", 1)
    least = whole_number(best_of, "best_of", 1)
    most = least + whole_number(restarts, "restarts")
    solver = Minimizer(g, x0, bounds=bounds, **options)
    results = [_run(solver, samples, budget)]
    if results[0].samples == 0:
        raise ValueError("samples is empty. If it is a generator, an earlier call may have used it up.")
    while len(results) < (least if any(r.status == Status.FEASIBLE for r in results) else most):
        try:
            solver.restart()
            result = _run(solver, samples, budget)
        except MinimizeError as error:
            message = f"Start {len(results) + 1} failed, and the best before it is kept. {error.args[0]}"
            raise MinimizeError(message, replace(_best(results), stop="failed")) from error
        if result.stop == "exhausted" and result.samples < results[0].samples:
            # A start that was cut short cannot be compared with the others.
            return replace(_best(results), stop="exhausted")
        results.append(result)
    return _best(results)


def _run(solver: Minimizer, samples: Iterable[Any], budget: int) -> MinimizeResult:
    for sample in islice(samples, budget):
        solver.update(sample)
        if solver.converged:
            return solver.result()
    solver.step()
    result = solver.result()
    return replace(result, stop="max_samples" if result.samples == budget else "exhausted")


def _best(results: list[MinimizeResult]) -> MinimizeResult:
    """The feasible start with the lowest objective, or else the one that is nearest to feasible."""
    violations = np.maximum([result.constraints for result in results], 0.0)
    shares = (violations / (violations.max(axis=0) + 1e-300)).sum(axis=1)
    ranks = [
        (False, 0.0, result.objective)
        if result.status == Status.FEASIBLE
        else (True, share, result.objective)
        for result, share in zip(results, shares, strict=True)
    ]
    return replace(results[ranks.index(min(ranks))], starts=len(results))
