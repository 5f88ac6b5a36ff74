"""Units for the variables and the functions, learnt as x moves, so that the user's own units drop out."""

import numpy as np

from ssca_gym.gains import Array

_FIRST_SHARE = 0.1
_GROWTH, _SHRINKAGE, _DECAY = 1.6, 0.5, 0.9
_PRESSING = 0.5  # a step of this share of the reach counts as held back by it


class Reach:
    """How far each variable may go in one subproblem: the move limits of sequential linear programming.

    A limit grows while it holds a variable back, and shrinks when the variable swings from side to side.

    Args:
        compact: (n,) which variables belong to a cvxpy set, whose extent is their scale.
    """

    def __init__(self, x: Array, width: Array, compact: Array) -> None:
        # A start at zero tells nothing of the scale. Too short a reach is soon mended; too long is not.
        size = np.where(x != 0, np.abs(x), np.where(np.isfinite(width), 1e-5 * width, 1e-5))
        self._width = np.where(width > 0, width, np.where(x != 0, np.abs(x), 1.0))
        self.limits = _FIRST_SHARE * np.where(compact | (width == 0), self._width, np.minimum(size, width))
        self._least_share = np.where(compact, 1e-2, 1e-5)
        self._longest = self.limits.copy()
        self._last_step = np.zeros_like(x)

    def lengths(self, x: Array) -> Array:
        """(n,) the variables' units."""
        return np.minimum(np.abs(x) + self.limits, self._width)

    def even_out(self, noise: Array, hazy: Array) -> None:
        """Widen the limits of variables whose curvature is drowned by probes of others that reach further."""
        spans = self.limits * noise
        self.limits = (
            np.where(hazy & (noise > 0) & (spans < np.median(spans) / 2), _GROWTH, 1.0) * self.limits
        )

    def adapt(self, x: Array, step: Array, blur: Array) -> None:
        """Learn from a subproblem's step. `blur` is the distance that one sample's noise hides."""
        pressing, turned = np.abs(step) >= _PRESSING * self.limits, step * self._last_step < 0
        idle = self.limits > np.abs(x) + 10.0 * np.abs(step) + 4.0 * blur
        factor = np.where(pressing, np.where(turned, _SHRINKAGE, _GROWTH), np.where(idle, _DECAY, 1.0))
        limits = np.minimum(factor * self.limits, self._width)
        self._longest = np.maximum(self._longest, limits)
        self.limits, self._last_step = np.maximum(limits, self._least_share * self._longest), step


def function_sizes(table: Array, bends: Array, lengths: Array) -> Array:
    """(1 + m,) how much each function changes over one unit of every variable."""
    sizes = np.abs(table[:, 1:]) @ lengths + bends @ lengths**2
    return np.where(sizes > 0, sizes, np.where(table[:, 0] != 0, np.abs(table[:, 0]), 1.0))
