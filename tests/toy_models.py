"""Models that watch or disturb the estimator."""

import json
import time

import numpy as np

import ratio_uq as ru
from benchmarks.closed_forms import LinearGaussian


class Recording(LinearGaussian):
    """Keeps the ξ that each level was given."""

    def __init__(self, **options):
        super().__init__(**options)
        self.seen = [[] for _ in range(self.levels)]

    def evaluate(self, level, xi):
        self.seen[level].extend(xi.copy())
        return super().evaluate(level, xi)

    @property
    def counts(self):
        return [len(rows) for rows in self.seen]


class Slow(Recording):
    fingerprint = "slow"

    def __init__(self, seconds_per_sample, **options):
        super().__init__(**options)
        self.seconds_per_sample = seconds_per_sample

    def batch_size(self, level):
        return 64

    def evaluate(self, level, xi):
        time.sleep(self.seconds_per_sample * len(xi))
        return super().evaluate(level, xi)


class Faulty(Slow):
    """Raises, or returns NaN, at the ξ whose first entry is `poison`."""

    def __init__(self, poison, fault, seconds_per_sample=0.0):
        super().__init__(seconds_per_sample)
        self.poison, self.fault = poison, fault

    def evaluate(self, level, xi):
        hit = xi[:, 0] == self.poison
        if hit.any() and self.fault == "raise":
            raise ArithmeticError("the solver blew up")
        observations, qoi = super().evaluate(level, xi)
        return ru.Outputs(observations, np.where(hit[:, None], np.nan, qoi))


class Banana:
    """One observation of ξ0 + ξ1², whose posterior is curved and can be integrated on a grid."""

    levels, qoi_names = 1, ("xi0", "xi1 squared")

    def __init__(self, bend=0.3):
        self.bend = bend

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        return ru.Outputs(xi[:, :1] + self.bend * xi[:, 1:] ** 2, np.column_stack([xi[:, 0], xi[:, 1] ** 2]))

    def derivative(self, level, xi, directions):
        jacobian = np.column_stack([np.ones(len(xi)), 2 * self.bend * xi[:, 1]])[:, None]
        return self.evaluate(level, xi), jacobian if directions is None else jacobian @ directions

    def exact(self, data):
        """The means and log Z. Given ξ1 all is Gaussian, which leaves one integral."""
        second, weights = np.polynomial.hermite_e.hermegauss(150)
        total, residual = 1 + data.noise_variance, data.y - self.bend * second**2
        weights = (
            weights
            / weights.sum()
            * np.exp(-(residual**2) / 2 / total)
            * np.sqrt(data.noise_variance / total)
        )
        return np.array([residual / total, second**2]) @ weights / weights.sum(), np.log(weights.sum())


def bits(result):
    """All of a result that must not depend on the ranks or the clock."""
    document = result if isinstance(result, dict) else result.to_dict()
    return json.dumps({key: value for key, value in document.items() if key != "timing"}, allow_nan=False)


class Scalar:
    """One variable. `qoi(level, x)` and `observe(x)` act on a column; `slope` is the latter's derivative."""

    qoi_names = ("q",)

    def __init__(self, qoi=lambda level, x: x, observe=lambda x: x, slope=None, levels=1):
        self.qoi, self.observe, self.slope, self.levels = qoi, observe, slope, levels
        self.derivative = slope and self._derivative

    def dimension(self, level):
        return 1

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, xi):
        return ru.Outputs(self.observe(xi), self.qoi(level, xi))

    def _derivative(self, level, xi, directions):
        return self.evaluate(level, xi), self.slope(xi)[:, :, None] * (
            1 if directions is None else directions
        )
