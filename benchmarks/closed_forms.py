"""Models whose posterior is known exactly, on every level and in the limit. The tests use them too."""

import numpy as np
from scipy.special import ndtr

import ratio_uq as ru


class LinearGaussian:
    """Observe Aξ, and ask for a function of s = b·ξ.

    Level ℓ reads 8 + 2ℓ variables, adds `bias(ℓ)` to s and `drift` 2^-ℓ to the observations, and perturbs s by
    a variable that halves with each level. `shape` is "linear", "exp" or "step" (s > `threshold`).
    """

    qoi_names = ("phi",)

    def __init__(
        self,
        levels=10,
        bias=lambda level: 0.2 * 2.0**-level,
        drift=0.1,
        shape="linear",
        offset=0.0,
        threshold=0.0,
    ):
        self.levels, self.bias, self.drift = levels, bias, drift
        self.shape, self.offset, self.threshold = shape, offset, threshold
        self.matrix = np.cos(np.outer([1, 2, 3], np.arange(8))) / np.arange(1, 9)
        self.functional = np.array([1, -1, 1, 1, -1, 1, 1, -1]) / np.arange(1, 9) ** 0.7 * 0.7

    def dimension(self, level):
        return 8 + 2 * level

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, xi):
        s = xi[:, :8] @ self.functional + self.bias(level) + self._roughness(level) * xi[:, -1]
        qoi = {"linear": lambda: s, "exp": lambda: np.exp(s), "step": lambda: 1.0 * (s > self.threshold)}
        return ru.Outputs(
            xi[:, :8] @ self.matrix.T + self.drift * 2.0**-level, self.offset + qoi[self.shape]()[:, None]
        )

    def exact(self, data, level=None):
        """The posterior mean and variance of the QoI, log Z and the log evidence. No level means the limit."""
        shift, spread = (0.0, 0.0) if level is None else (self.bias(level), self._roughness(level))
        b = self.functional + np.eye(8)[7] * spread * (level == 0)
        mean, variance = shift, b @ b + spread**2 * (level != 0)
        log_z = log_evidence = 0.0
        if data is not None:
            residual = data.y - (0.0 if level is None else self.drift * 2.0**-level)
            noise = data.noise_variance if data.noise_variance.ndim == 2 else np.eye(3) * data.noise_variance
            total, cross = self.matrix @ self.matrix.T + noise, self.matrix @ b
            mean += cross @ np.linalg.solve(total, residual)
            variance -= cross @ np.linalg.solve(total, cross)
            fit = residual @ np.linalg.solve(total, residual)
            log_evidence = -(fit + np.linalg.slogdet(2 * np.pi * total)[1]) / 2
            log_z = log_evidence + np.linalg.slogdet(2 * np.pi * noise)[1] / 2
        if self.shape == "exp":
            mean, variance = np.exp(mean + variance / 2), np.expm1(variance) * np.exp(2 * mean + variance)
        if self.shape == "step":
            mean = ndtr((mean - self.threshold) / np.sqrt(variance))
            variance = mean * (1 - mean)
        return self.offset + mean, variance, log_z, log_evidence

    def _roughness(self, level):
        return 0.1 * 2.0**-level


class DifferentiableLinearGaussian(LinearGaussian):
    def derivative(self, level, xi, directions):
        jacobian = np.pad(self.matrix, ((0, 0), (0, 2 * level)))
        jacobian = jacobian if directions is None else jacobian @ directions
        return self.evaluate(level, xi), np.broadcast_to(jacobian, (len(xi), *jacobian.shape))


def measurements(noise_variance=1.0):
    return ru.Data([0.8, -0.3, 0.5], noise_variance)
