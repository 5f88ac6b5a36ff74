"""The user's function g(x, sample), with its output checked."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssca_gym.gains import Array

Function = Callable[[Array, Any], tuple[ArrayLike, ArrayLike]]


class StepFailure(ValueError):
    """A function or a subproblem gave nothing usable. `Minimizer` adds the last good iterate."""


def function_name(row: int) -> str:
    return f"constraint {row - 1} (row {row})" if row else "the objective (row 0)"


def _numbers(output: Any, name: str) -> Array:
    try:
        array = np.asarray(output)
    except (ValueError, TypeError, RuntimeError) as error:
        raise StepFailure(f"g returned {name} that cannot be read as one array: {error}") from error
    if array.dtype.kind not in "fiub":
        raise StepFailure(f"g returned {name} of type {array.dtype}, but must return real numbers.")
    return array


def evaluate(g: Function, x: Array, sample: Any, rows: int | None = None) -> Array:
    """Return a new (1 + m, 1 + n) table: a row for each function, its value first and then its gradient."""
    output = g(x.copy(), sample)
    if not isinstance(output, tuple | list) or len(output) != 2:
        raise StepFailure(
            f"g returned {output!r:.60}, but must return (values, jacobian). "
            "For a PyTorch function of the values alone, pass from_torch(function)."
        )
    values, jacobian = _numbers(output[0], "values"), _numbers(output[1], "a Jacobian")
    rows = rows or max(values.size, 1)
    fits = values.shape == (rows,) and jacobian.shape == (rows, x.size)
    if not fits and not (rows == 1 and values.shape in ((), (1,)) and jacobian.shape == x.shape):
        raise StepFailure(
            f"g returned values of shape {values.shape} and a Jacobian of shape {jacobian.shape}, but they "
            f"must be {(rows,)} and {(rows, x.size)}: row 0 the objective, then the constraints."
        )
    table = np.empty((rows, 1 + x.size))
    table[:, 0], table[:, 1:] = values, jacobian
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        entry = f"derivative in x[{column - 1}]" if column else "value"
        raise StepFailure(
            f"g returned {table[row, column]} as the {entry} of {function_name(row)} at x = {x}. "
            "Check the sample, or narrow the bounds to where g is finite."
        )
    return table


def agree(first: Array, second: Array) -> bool:
    """Whether two tables differ by no more than the rounding of a float32 sum in another order."""
    return np.allclose(first, second, rtol=1e-5, atol=0.0)
