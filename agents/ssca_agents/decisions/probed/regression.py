"""Each user's mean rate and its slopes in x, by least squares on the probes, one batch at a time.

Only the probes' random moves serve as regressors. The path of x does not, as it runs along with time, and
so with any drift of the channel or the load.
"""

import numpy as np

from ssca_gym.support.gains import Array

_NEXT_TO_NONE = 1e-300  # divides the zero sums of a user who was never measured


class Regression:
    """Running means over the windows, with the iteration's weights.

    Attributes:
        heard: (K,) the share of the windows in which each user was measured.
        probe, covariance: the mean of the probes' moves, and their covariance.
    """

    def __init__(self, users: int, powers: int) -> None:
        self.heard, self._rates = np.zeros(users), np.zeros(users)
        self._sent = np.zeros((users, 2 * powers))  # the x sent while each user was measured, and its square
        self.probe, self.covariance = np.zeros(powers), np.zeros((powers, powers))

    def _of_users(self, sums: Array) -> Array:
        return (sums.T / np.maximum(self.heard, _NEXT_TO_NONE)).T

    def add(
        self, sent: Array, probes: Array, rates: Array, errors: Array, weight: float, ridge: float
    ) -> tuple[Array, Array]:
        """Take in a batch. Return what it adds to the rates at the mean x sent, (K,), and to their slopes.

        Averaged in with `weight`, those are the steps of recursive least squares.

        Args:
            sent, probes: (T, powers) the logarithms of each window's powers, and the probe's part of them.
            rates, errors: (T, K) as measured, NaN if not, and less what was expected.
            ridge: added to the probes' variance, which the first few windows do not show in all directions.
        """
        missing, part = np.isnan(rates), 1.0 / len(sent)
        shares = np.where(missing, 0.0, part)
        self.heard += weight * (shares.sum(axis=0) - self.heard)
        self._rates += weight * (part * np.where(missing, 0.0, rates).sum(axis=0) - self._rates)
        self._sent += weight * (shares.T @ np.concatenate([sent, sent * sent], axis=1) - self._sent)
        self.probe += weight * (part * probes.sum(axis=0) - self.probe)
        probes = probes - self.probe
        self.covariance += weight * (part * (probes.T @ probes) - self.covariance)
        errors = np.where(missing, 0.0, errors) * (part / np.maximum(self.heard, _NEXT_TO_NONE))
        variances = self.covariance.copy()
        variances.flat[:: len(variances) + 1] += ridge
        return errors.sum(axis=0), np.asarray(np.linalg.solve(variances, probes.T @ errors).T, np.float64)

    @property
    def rates(self) -> Array:
        """(K,) the mean of each user's measurements; 0 if there were none."""
        return self._of_users(self._rates)

    def distances(self, x: Array) -> Array:
        """(K, powers) how far x is from the mean x at which each user was measured."""
        return x - self._of_users(self._sent[:, : x.size])

    def squared_distances(self, x: Array) -> Array:
        """(K, powers) the mean square of the distance from x to each of those."""
        mean, square = np.split(self._of_users(self._sent), 2, axis=1)
        return np.maximum(square - mean**2, 0.0) + (x - mean) ** 2

    def arrays(self) -> dict[str, Array]:
        return {f"regression_{name.lstrip('_')}": values for name, values in vars(self).items()}
