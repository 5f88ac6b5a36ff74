"""Units for the variables and the functions, learnt as x moves, so that the user's own units drop out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ssca_gym.gains import Array

Flags = NDArray[np.bool_]

_FIRST_SHARE = 0.1
_GROWTH, _SHRINKAGE, _DECAY = 1.6, 0.5, 0.9
_PRESSING = 0.5  # a step of this share of the reach counts as held back by it
_UPHILL = 2.0  # standard deviations
_OPEN = 1e9  # bounds further apart than this stand for infinity


class Signs(NamedTuple):
    """What one iteration tells about each variable's reach. All are (n,); slopes are the Lagrangian's."""

    step: Array  # x̄ − x
    fresh_slope: Array  # at x̄, by the newest batch alone
    batch_noise: Array  # the standard deviation of that
    blur: Array  # the distance that one sample's noise hides
    pulled: Flags  # whether the averaged slope stands out from noise
    damped: Flags  # whether the step is held back by a caution that more reach would ease
    hazy: Flags  # whether the curvature is lost in noise


class Reach:
    """How far each variable may go in one subproblem: the move limits of sequential linear programming.

    A limit grows while it holds a variable back, and shrinks when the variable swings from side to side.
    Averaged slopes lag behind x, so they alone would make each overshoot larger than the last. Where noise
    matters, new samples must therefore confirm that the step leads downhill.

    Args:
        compact: (n,) which variables belong to a cvxpy set, whose extent is their scale.
    """

    def __init__(self, x: Array, width: Array, compact: Flags) -> None:
        # A start at zero tells nothing of the scale. Too short a reach is soon mended; too long is not.
        size = np.where(x != 0, np.abs(x), 1e-5 * np.where(width < _OPEN, width, 1.0))
        self._width = np.where(width > 0, width, np.where(x != 0, np.abs(x), 1.0))
        self.limits = _FIRST_SHARE * np.where(compact | (width == 0), self._width, np.minimum(size, width))
        self._compact, self._least_share = compact, np.where(compact, 1e-2, 1e-5)
        self._longest, self._farthest = self.limits.copy(), np.maximum(self.limits, np.abs(x))
        self._last_step, self._descent, self._descent_variance = np.zeros((3, x.size))

    def lengths(self, x: Array) -> Array:
        """(n,) the variables' units."""
        return np.minimum(np.abs(x) + np.minimum(self.limits, self._farthest), self._width)

    def adapt(self, x: Array, signs: Signs) -> None:
        length = np.abs(signs.step)
        pressing, turned = length >= _PRESSING * self.limits, signs.step * self._last_step < 0
        held, noisy = pressing | signs.damped, length < 10.0 * signs.blur
        downhill, uphill = self._judge_descent(signs)
        shrinking = (pressing & turned) | (held & noisy & uphill)
        growing = held & ~turned & (~noisy | (signs.pulled & downhill))
        growing |= (held | signs.hazy) & self._lagging(signs.batch_noise, growing & noisy)
        idle = ~held & (self.limits > np.abs(x) + 10.0 * length + 4.0 * signs.blur)
        factor = np.where(shrinking, _SHRINKAGE, np.where(growing, _GROWTH, np.where(idle, _DECAY, 1.0)))
        limits = np.minimum(factor * self.limits, self._width)
        self._longest = np.maximum(self._longest, limits)
        self._farthest = np.maximum(self._farthest, np.abs(x))
        self.limits, self._last_step = np.maximum(limits, self._least_share * self._longest), signs.step
        undecided = held & ~(growing | shrinking)
        self._descent *= undecided
        self._descent_variance *= undecided

    def _judge_descent(self, signs: Signs) -> tuple[Flags, Flags]:
        """Whether the steps since a limit last changed went downhill, and whether clearly uphill."""
        direction = signs.step / self.limits
        terms = np.array([-signs.fresh_slope * direction, (signs.batch_noise * direction) ** 2])
        if self._compact.any():
            # A set ties its variables together, so only their joint step can be judged.
            limits = self.limits[self._compact]
            terms[:, self._compact] = [
                [terms[0, self._compact] @ limits],
                [terms[1, self._compact] @ limits**2],
            ]
        self._descent += terms[0]
        self._descent_variance += terms[1]
        return self._descent > 0, self._descent < -_UPHILL * np.sqrt(self._descent_variance)

    def _lagging(self, noise: Array, leaders: Flags) -> Flags:
        """Variables whose reach, measured by their noise, has fallen behind the others'."""
        spans = self.limits * noise
        ordered = np.sort(spans[leaders] if leaders.any() else spans)
        return (noise > 0) & (spans < ordered[(ordered.size - 1) // 2] / 2)


def function_sizes(table: Array, bends: Array, lengths: Array) -> Array:
    """(1 + m,) how much each function changes over one unit of every variable."""
    sizes = np.abs(table[:, 1:]) @ lengths + bends @ lengths**2
    return np.where(sizes > 0, sizes, np.where(table[:, 0] != 0, np.abs(table[:, 0]), 1.0))
