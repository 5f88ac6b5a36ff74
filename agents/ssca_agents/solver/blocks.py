"""The set X as a product of blocks, each with its own variables and constraints."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssca_agents.solver.box import Box
from ssca_agents.solver.function import StepFailure, function_name
from ssca_gym.gains import Array, as_floats
from ssca_gym.options import whole_number

Bounds = tuple[ArrayLike | None, ArrayLike | None]
SetFunction = Callable[[Any], Sequence[Any]]


class Block(NamedTuple):
    variables: slice
    constraints: slice  # open-ended where there is one block, whose number of constraints g decides
    region: Box


def check_point(x: ArrayLike, name: str) -> Array:
    point = np.array(as_floats(x, name), ndmin=1)
    if point.ndim != 1 or point.size == 0 or not np.isfinite(point).all():
        raise ValueError(f"{name} is {x!r:.80}, but it must be a vector of finite numbers.")
    return point


def _looks_like_scipys(bounds: Any) -> bool:
    """Whether the bounds of two variables read better as one (lower, upper) for each."""
    if not all(isinstance(side, list | tuple) and len(side) == 2 for side in bounds):
        return False
    if not all(low is None or high is None or low < high for low, high in bounds):
        return False
    first, second = map(list, bounds)
    return not isinstance(bounds, tuple) or first == second or first[1] is second[1] is None


def check_bounds(bounds: Bounds | None, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = (None, None)
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise ValueError(f"bounds is {bounds!r:.80}, but it must be the pair (lower, upper).")
    if size == 2 and _looks_like_scipys(bounds):
        raise ValueError(
            f"bounds is {bounds!r:.80}, which looks like a pair for each variable. "
            "Give the tuple (lower, upper), as in (np.array([0, 0]), np.array([5, 7]))."
        )
    sides = []
    for side, name, default in zip(bounds, ("lower", "upper"), (-np.inf, np.inf), strict=True):
        given = (
            [default if each is None else each for each in side] if isinstance(side, list | tuple) else side
        )
        values = as_floats(default if given is None else given, f"The {name} bound")
        if values.shape not in ((), (size,)) or np.isnan(values).any():
            raise ValueError(
                f"The {name} bound is {side!r:.80}; give one number or {size}, with {default} for no bound."
            )
        sides.append(np.full(size, values))
    lower, upper = sides
    for j in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf)):
        raise ValueError(
            f"The set is empty: x[{j}] must be at least {lower[j]} and at most {upper[j]}. "
            "bounds is (lower, upper), not a pair for each variable."
        )
    return lower, upper


def for_each_block(option: Any, name: str, count: int) -> list[Any]:
    """One function, or None, for each block."""
    functions = list(option) if isinstance(option, list | tuple) else [option] * count
    if len(functions) != count or not all(each is None or callable(each) for each in functions):
        raise ValueError(
            f"{name} must be a function of a cvxpy variable x, or a list with one for each of the "
            f"{count} blocks. For a list of cvxpy objects, write lambda x: [...]."
        )
    return functions


def _slices(sizes: Sequence[tuple[int, int]] | None, variables: int) -> list[tuple[slice, slice]]:
    if sizes is None:
        return [(slice(0, variables), slice(0, None))]
    if not all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in sizes):
        raise ValueError(f"blocks is {sizes!r:.80}; give a pair (variables, constraints) for each block.")
    slices, j, i = [], 0, 0
    for n, m in sizes:
        n, m = whole_number(n, "A block's variable count", 1), whole_number(m, "A block's constraint count")
        slices.append((slice(j, j + n), slice(i, i + m)))
        j, i = j + n, i + m
    if j != variables:
        raise ValueError(f"The blocks have {j} variables in all, but x0 has {variables}.")
    return slices


class Space:
    """All the blocks, with `Box`'s methods for the whole of x."""

    def __init__(
        self, x0: Array, bounds: Bounds | None, convex_set: Any, sizes: Sequence[tuple[int, int]] | None
    ) -> None:
        lower, upper = check_bounds(bounds, x0.size)
        slices = _slices(sizes, x0.size)
        self.blocks: list[Block] = []
        for (part, rows), rule in zip(
            slices, for_each_block(convex_set, "convex_set", len(slices)), strict=True
        ):
            region = Box(lower[part], upper[part])
            if rule is not None:
                from ssca_agents.solver.convex_set import ConvexSet

                region = ConvexSet(rule, x0[part], lower[part], upper[part])
            self.blocks.append(Block(part, rows, region))
        regions = [block.region for block in self.blocks]
        self.lower = np.concatenate([region.lower for region in regions])
        self.upper = np.concatenate([region.upper for region in regions])
        self.compact = np.concatenate([np.full(region.lower.size, region.compact) for region in regions])

    def check_table(self, table: Array) -> None:
        """Refuse a Jacobian that does not have the declared blocks."""
        declared = self.blocks[-1].constraints.stop
        if declared is None:
            return
        if declared != len(table) - 1:
            raise StepFailure(f"The blocks have {declared} constraints in all, but g has {len(table) - 1}.")
        outside = table[1:, 1:].copy()
        for block in self.blocks:
            outside[block.constraints, block.variables] = 0.0
        for i, j in np.argwhere(outside):
            raise StepFailure(
                f"In g, {function_name(i + 1)} depends on x[{j}], which is outside its block. "
                "Order variables and constraints block by block, and merge blocks that share a constraint."
            )

    def project(self, x: Array, lengths: Array) -> Array:
        return np.concatenate([region.project(x[part], lengths[part]) for part, _, region in self.blocks])

    def random_point(self, x0: Array, rng: np.random.Generator) -> Array:
        return np.concatenate([region.random_point(x0[part], rng) for part, _, region in self.blocks])

    def probe_moves(self, x: Array, wanted: Array, spanning: bool) -> Array:
        """(k, n) moves within X: enough to span it, or else a single one in all the variables."""
        if not spanning:
            return np.concatenate(
                [region.probe_move(x[part], wanted[part]) for part, _, region in self.blocks]
            )[None]
        moves = []
        for part, _, region in self.blocks:
            own = region.probe_moves(x[part], wanted[part])
            moves.append(np.zeros((len(own), x.size)))
            moves[-1][:, part] = own
        return np.concatenate(moves)
