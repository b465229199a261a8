"""From derivatives by a level's inputs to derivatives along directions in ξ."""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.linalg.dense import DenseMatrix
from ratio_uq.pde.inputs.random_field import RandomField

_KEPT_NUMBERS = 2**24  # the most that is kept of B times the directions


class ChainRule:
    """In two steps: `project` is the same for all samples, and `finish` does what depends on ξ.

    `directions` is (dimension, r), or None for the identity.
    """

    def __init__(self, field: RandomField, directions: Array | None) -> None:
        self._field, self._scalars = field, len(field.scalars.unknowns)
        self._directions = None if directions is None else directions.copy()
        # A linear field takes the directions at once, which leaves r columns in place of its terms.
        self._early = self._image = None
        if field.is_linear and self._directions is not None:
            self._early = self._directions[self._scalars :]
            if 0 < field.point_count * self._early.shape[1] <= _KEPT_NUMBERS:
                self._image = DenseMatrix(field.expansion.apply(np.ascontiguousarray(self._early.T)))

    def follows(self, directions: Array | None) -> bool:
        if directions is None or self._directions is None:
            return directions is self._directions
        return np.array_equal(directions, self._directions)

    def project(self, by_u: Array, by_scalars: Array) -> Array:
        """(groups, points, m, lanes) and (n, m, unknowns) to (n, m, columns), the scalars' columns first."""
        samples = len(by_scalars)
        by_latent = self._transposed(by_u)[:samples]
        if not self._scalars:
            return by_latent
        projected = np.concatenate([by_scalars, by_latent], axis=2)
        if self._field.mean is not None:
            by_shift = by_u.sum(axis=1).transpose(0, 2, 1).reshape(len(by_u) * by_u.shape[3], -1)
            projected[:, :, self._field.mean] += by_shift[:samples]
        return projected

    def _transposed(self, by_u: Array) -> Array:
        groups, points, count, lanes = by_u.shape
        if self._image is not None:
            width = self._image.shape[1]
            product = self._image.transposed_times(by_u.reshape(groups, points, count * lanes))
            by_lane = product.reshape(groups, width, count, lanes).transpose(0, 3, 2, 1)
            return by_lane.reshape(groups * lanes, count, width)
        columns = np.ascontiguousarray(by_u.transpose(1, 0, 3, 2)).reshape(points, groups * lanes * count)
        by_latent = self._field.expansion.transpose(columns)
        if self._early is not None:
            by_latent = by_latent @ self._early
        return by_latent.reshape(groups * lanes, count, by_latent.shape[1])

    def finish(self, projected: Array, xi: Array) -> Array:
        """(n, m, columns) to (n, m, r)."""
        by_scalars, by_latent = projected[:, :, : self._scalars], projected[:, :, self._scalars :]
        if self._directions is None or self._early is None:
            by_xi = self._field.pull_back(xi, by_scalars, by_latent)
            return by_xi if self._directions is None else by_xi @ self._directions
        if not self._scalars:
            return by_latent
        slopes = self._field.scalars.at(xi)[1].T[:, None, :]
        return by_latent + (by_scalars * slopes) @ self._directions[: self._scalars]
