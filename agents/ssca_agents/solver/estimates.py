"""What the samples tell beyond their means: how noisy the functions are, and how they curve."""

import numpy as np

from ssca_gym.gains import Array

_BAND = 4.0  # standard deviations
_RECENT = 6.0  # the last few batches are this many times fewer than those in the average
_HESSIAN_NOISE = 0.1  # as a share of its size; averaging beyond that would only make it stale
# Beyond this many variables, or entries in all the Hessians, only their diagonals are kept.
_MOST_VARIABLES = 64
_MOST_ENTRIES = 1_000_000
_TINY = 1e-280


def within_band(estimate: Array, fresh: Array, variance: Array) -> Array:
    """Pull an average to where noise can explain its distance from a fresh value.

    What is beyond that is the trace of points that x has left. An entry without noise becomes exact.
    """
    band = _BAND * np.sqrt(variance)
    return np.minimum(np.maximum(estimate, fresh - band), fresh + band)


class Batch:
    """The mean and the variance of the tables of one iteration."""

    def __init__(self, first: Array) -> None:
        self.count, self._first = 1, first
        self._sum, self._squares = np.zeros_like(first), np.zeros_like(first)

    def add(self, table: Array) -> None:
        deviation = table - self._first
        self.count += 1
        self._sum += deviation
        self._squares += deviation * deviation

    @property
    def mean(self) -> Array:
        return self._first + self._sum / self.count

    @property
    def variance(self) -> Array:
        return np.maximum(self._squares - self._sum**2 / self.count, 0.0) / (self.count - 1)


class Noise:
    """The spread of every value and derivative, and corrections to averages that it cannot explain.

    Attributes:
        variance: of one sample, entry by entry.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.variance, self._lag, self._scatter = np.zeros((3, *shape))
        self._started = False

    def correct(self, average: Array, batch: Batch, omega: float) -> Array:
        """Return the average table, moved as far as this batch, or the last few together, demand."""
        fresh = batch.mean
        variance = batch.variance if batch.count > 1 else (fresh - average) ** 2
        self.variance += (min(max(omega, 0.03), 0.2) if self._started else 1.0) * (variance - self.variance)
        self._started = True
        average = within_band(average, fresh, np.maximum(self.variance, variance))
        weight = min(_RECENT * omega, 0.2)
        surprise = fresh - average - self._lag
        self._lag += weight * surprise
        # The scatter of whole batches counts in the correlation between their samples.
        self._scatter += weight / 2 * (surprise**2 - self._scatter)
        lag_variance = weight / 2 * np.maximum(self._scatter, self.variance / batch.count)
        excess = self._lag - within_band(self._lag, np.zeros_like(fresh), lag_variance)
        self._lag -= excess
        return average + excess


class Curvature:
    """Every function's Hessian, averaged over pairs of probes: gradient differences on one sample each.

    Args:
        repeatable: whether g gives the same result twice for one x and sample. If not, its noise does not
            cancel from the differences, and the probes' scatter says nothing of the functions.

    Attributes:
        hessians: (1 + m, n, n), or (1 + m, n) diagonals unless `full`.
        doubts: (1 + m, n) diagonal matrices about as large as the Hessians' errors.
        jitters: (1 + m, n) how fast one sample's gradient gets noisier with the distance from the optimum,
            as a curvature. A step size above its inverse lets noise and distance feed each other.
        bends: (1 + m, n) the sizes of the Hessians' diagonals, zero where they are lost in noise.
        widths: (..., n) the mean length of the probes in the average.
    """

    def __init__(self, functions: int, variables: int, repeatable: bool) -> None:
        self.repeatable = repeatable
        self.full = variables <= _MOST_VARIABLES and functions * variables**2 <= _MOST_ENTRIES
        shape = (functions, variables, variables) if self.full else (functions, variables)
        self.hessians, self._trusted, self._mean, self._variance = np.zeros((4, *shape))
        self.doubts, self.jitters, self.bends = np.zeros((3, functions, variables))
        self.widths, self._weight_squares = np.zeros((2, variables))
        self._pairs, self._last_widths = 0, np.ones(variables)

    @property
    def probe_cost(self) -> int:
        """Calls of g for one probe."""
        return self.hessians.shape[1] if self.full else 1

    def times(self, move: Array) -> Array:
        """(1 + m, n) changes of the gradients. Too large a one would stall x, so doubt makes them smaller."""
        return self._trusted @ move if self.full else self._trusted * move

    def fit(self, moves: Array, changes: Array, widths: Array) -> Array:
        """One probe's Hessians, from (k, n) moves and the (k, 1 + m, n) changes of the gradients."""
        if not self.full:
            return changes[0] * moves[0] / np.maximum(moves[0] ** 2, widths**2)
        if len(moves) == len(widths) and np.count_nonzero(moves) == np.count_nonzero(moves.diagonal()):
            lengths = moves.diagonal()
            return changes.transpose(1, 2, 0) / np.where(lengths == 0, np.inf, lengths)
        inverse = np.linalg.pinv(moves / widths, rcond=1e-4) / widths[:, None]
        return inverse @ moves @ changes.transpose(1, 2, 0) @ inverse.T

    def add_pair(self, first: Array, second: Array, widths: Array) -> None:
        self._pairs += 1
        fresh, variance = (first + second) / 2, (first - second) ** 2 / 2
        if not self.repeatable:
            # The noise goes as 1 / width: restate the past in probes of this width, with the same error.
            ratio, self._last_widths = (self._last_widths / widths) ** 2, widths
            self._variance, self._weight_squares = self._variance * ratio, self._weight_squares / ratio
        weights = self._weights(np.maximum(variance, self._variance), widths)
        self.widths = self.widths + weights * (widths - self.widths)
        self._weight_squares = (1.0 - weights) ** 2 * self._weight_squares + weights**2 / 2
        self._variance += np.maximum(weights, 0.1) * (variance - self._variance)
        self._mean = within_band(self._mean + weights * (fresh - self._mean), fresh, self._variance)
        self._publish(self._mean, self._variance * self._weight_squares + _TINY, widths)

    def _weights(self, variance: Array, widths: Array) -> Array:
        """The newest pair's share in the average."""
        units = (np.outer(widths, widths) if self.full else widths**2).ravel() ** 2
        size, noise = (squares.reshape(len(variance), -1) @ units for squares in (self._mean**2, variance))
        affordable = size / np.maximum(noise / (4 * _HESSIAN_NOISE**2), size + _TINY)
        weights = np.maximum(3.0 / (self._pairs + 2.0), affordable).reshape(-1, *[1] * (variance.ndim - 1))
        if not self.repeatable:
            return np.maximum(weights, self._weight_squares / (self._weight_squares + 0.5))
        # Wider probes are less noisy, so they replace what much narrower ones found.
        return np.maximum(weights, 1.0 - (4.0 * self.widths / widths) ** 2)

    def _publish(self, mean: Array, squared_errors: Array, widths: Array) -> None:
        if self.full:
            share = squared_errors.mT / (squared_errors + squared_errors.mT)
            mean, squared_errors = share * mean + (1.0 - share) * mean.mT, share * squared_errors
            diagonals, errors = np.abs(mean.diagonal(0, 1, 2)), np.sqrt(squared_errors.diagonal(0, 1, 2))
            # Row norms of the errors, in units that make the diagonal about 1.
            units = np.maximum(diagonals + errors, 1e-3 * (np.sqrt(squared_errors) @ widths) / widths)
            # A variable that appears only in products with others has no diagonal to go by.
            rows = (np.abs(mean) + np.sqrt(squared_errors)) @ widths / widths
            units = np.where(diagonals + errors < 1e-6 * rows, rows, units)
            self.doubts = np.sqrt(units * (squared_errors / units[:, None, :]).sum(axis=2))
        else:
            diagonals = np.abs(mean)
            self.doubts = errors = np.sqrt(squared_errors)
            units = diagonals + errors
        if self.repeatable:
            self.jitters = self.doubts**2 / units / self._weight_squares.reshape(len(mean), -1)
        self.hessians, self.bends = mean, np.maximum(diagonals - errors, 0.0)
        # Without the jitters, regressions are fitted a little closer, but saturating losses can diverge.
        trust = (diagonals + 1e-100) / (diagonals + np.maximum(self.doubts, self.jitters) + 1e-100)
        self._trusted = mean * (np.sqrt(trust[:, :, None] * trust[:, None, :]) if self.full else trust)
