"""A Gaussian that is the prior outside the directions that the data inform. It preconditions the moves."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ratio_uq.core.model import Array

FEW_DIMENSIONS = 8  # up to here every direction counts as informed
_LEAST_INFORMATION = 0.05  # the mean square of the log-likelihood's slope along an informed direction
_ROWS_PER_DIRECTION, _ROWS_PER_DIRECTION_WITHOUT_GRADIENTS = 3, 8
_MOST_COORDINATES = 32
_TELLING_DISTANCE = 3.0  # Kolmogorov's, from the prior, times √n; particles are not independent


class Gaussian(NamedTuple):
    """Its covariance is Σ = I + V (D - I) Vᵀ."""

    mean: Array  # (d,)
    directions: Array  # (d, r): V, orthonormal
    variances: Array  # (r,): D

    def times(self, rows: Array, power: float) -> Array:
        """Each row times Σ^power."""
        return rows + ((rows @ self.directions) * (self.variances**power - 1)) @ self.directions.T

    def centred_on(self, point: Array) -> "Gaussian":
        """The same shape about the informed part of a point."""
        return self._replace(mean=point @ self.directions @ self.directions.T)

    def energy(self, rows: Array) -> Array:
        """vᵀ Σ⁻¹ v / 2 of each row v."""
        return (np.vecdot(rows, rows) + np.square(rows @ self.directions) @ (1 / self.variances - 1)) / 2

    def log_over_prior(self, xi: Array) -> Array:
        """The log of its density over the prior's."""
        return np.vecdot(xi, xi) / 2 - self.energy(xi - self.mean) - np.log(self.variances).sum() / 2


def from_gradients(xi: Array, gradients: Array, weights: Array) -> Gaussian:
    """From weighted particles and the gradients of their log-likelihood.

    Within the informed directions, Σ solves Σ F Σ = C, where C is the covariance of the particles and F that of
    the gradients of the log density. For a Gaussian this is exact with any sample. Otherwise it lies between
    the width C that a move should cross and the width F⁻¹ that its steps must resolve.
    """
    basis = _informed(gradients, weights, _ROWS_PER_DIRECTION)
    points, scores = xi @ basis, (gradients - xi) @ basis
    spread, axes = np.linalg.eigh(_covariance(scores, weights))
    spread = np.maximum(spread, 1e-3)
    root = axes * np.sqrt(spread)
    middle, turn = np.linalg.eigh(_covariance(points @ root, weights))
    factor = (axes / np.sqrt(spread)) @ turn * np.maximum(middle, 1e-2) ** 0.25
    axes, deviations, _ = np.linalg.svd(factor)
    return Gaussian(basis @ (weights @ points), basis @ axes, deviations**2)


def from_particles(xi: Array, rough_gradients: Array, weights: Array) -> Gaussian:
    """Without derivatives: the particles' own covariance, in the directions that seem informed.

    `rough_gradients` need only span those. If they show none, as for observations that are step functions, the
    coordinates that are plainly not standard normal stand in.
    """
    basis = _informed(rough_gradients, weights, _ROWS_PER_DIRECTION_WITHOUT_GRADIENTS)
    if not basis.shape[1]:
        basis = _telling_coordinates(xi, weights)
    points = xi @ basis
    variances, axes = np.linalg.eigh(_covariance(points, weights))
    return Gaussian(basis @ (weights @ points), basis @ axes, np.maximum(variances, 1e-14))


def _informed(gradients: Array, weights: Array, rows_per_direction: int) -> Array:
    count, dimension = gradients.shape
    if dimension <= FEW_DIMENSIONS:
        return np.eye(dimension)
    scaled = gradients * np.sqrt(weights)[:, None]
    values, vectors = np.linalg.eigh(scaled.T @ scaled if dimension <= count else scaled @ scaled.T)
    kept = np.flatnonzero(values > max(_LEAST_INFORMATION, 1e-13 * values[-1]))
    kept = kept[-max(int(1 / (weights @ weights) / rows_per_direction), 1) :]
    return vectors[:, kept] if dimension <= count else np.linalg.qr(scaled.T @ vectors[:, kept[::-1]])[0]


def _telling_coordinates(xi: Array, weights: Array) -> Array:
    order = np.argsort(xi, axis=0)
    distance = np.abs(np.cumsum(weights[order], axis=0) - ndtr(np.take_along_axis(xi, order, axis=0))).max(
        axis=0
    )
    telling = np.argsort(-distance)[:_MOST_COORDINATES]
    telling = telling[distance[telling] > _TELLING_DISTANCE * np.linalg.norm(weights)]
    return (np.arange(xi.shape[1])[:, None] == telling).astype(float)


def _covariance(rows: Array, weights: Array) -> Array:
    centred = rows - weights @ rows
    return centred.T @ (centred * weights[:, None])
