"""Another proposal, widened in the direction in which the QoIs change, and moved to where its weights are large.

The error of the ratio comes from θ(φ - R), so the best proposal is the posterior times |φ - R|. That is wider than
the posterior along the gradient of φ. And if the log of a map's weight has the slope μ in its draw η, then draws
from N(μ, I) leave only what is not linear in it.
"""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.proposals.mapped import MappedProposal

_STRETCH = 2**0.5  # the standard deviation of a normal density times |x|, the best one for a linear φ
_LEAST_AGREEMENT = 0.5  # the mean squared cosine of the gradients with it; a QoI across it loses 15%


class Stretched(MappedProposal):
    """The `inner` map, after η ↦ η + (s - 1)(η·g) g + μ, with g the unit vector `direction` and μ the `shift`.

    An empty one does nothing. Without a shift no weight grows by more than s, so no second moment does.
    """

    def __init__(self, inner: MappedProposal, direction: Array, shift: Array | None = None) -> None:
        self._shift = np.empty(0) if shift is None else shift
        self.traits, self._inner, self.direction = inner.traits, inner, direction
        self._shift_along = _along(np.pad(self._shift, (0, len(direction))), direction)
        super().__init__(inner.modes)
        self.label, self.short_label = f"stretched-{inner.label}", f"stretched-{inner.short_label}"

    def prepare(self, level: int) -> None:
        self._inner.prepare(level)

    def log_unit(self, level: int) -> float:
        return self._inner.log_unit(level)

    def simulate(self, level: int, xi: Array, with_points: bool = False) -> Array:
        stretched, along = xi.copy(), _along(xi, self.direction)
        stretched[:, : len(self.direction)] += np.einsum("i,j->ij", (_STRETCH - 1) * along, self.direction)
        stretched[:, : len(self._shift)] += self._shift
        log_ratio = self._log_ratio(stretched, _STRETCH * along)
        rows = self._inner.simulate(level, stretched, with_points)
        rows[:, 0] += log_ratio
        return rows

    def log_ratio(self, stretched: Array) -> Array:
        """The log of the standard normal density over the stretched one, at points (n, dimension)."""
        return self._log_ratio(stretched, _along(stretched, self.direction) - self._shift_along)

    def _log_ratio(self, stretched: Array, along: Array) -> Array:
        """`along` is measured from the shift."""
        by_stretch = np.log(_STRETCH) * bool(len(self.direction)) - (1 - _STRETCH**-2) * along**2 / 2
        return by_stretch - (_along(stretched, self._shift) - self._shift @ self._shift / 2)


def _along(points: Array, direction: Array) -> Array:
    return np.vecdot(points[..., : len(direction)], direction)


def common_direction(gradients: Array) -> Array:
    """The unit vector nearest to all columns of `gradients` (variables, q), or an empty one if they disagree.

    >>> abs(common_direction(np.array([[3.0, -6.0], [4.0, -8.0]]))), common_direction(np.eye(3))
    (array([0.6, 0.8]), array([], dtype=float64))
    """
    lengths = np.linalg.norm(gradients, axis=0)
    if not (seen := (lengths > 0) & (lengths < np.inf)).any():
        return np.empty(0)
    u, s, _ = np.linalg.svd(gradients[:, seen] / lengths[seen], full_matrices=False)
    return u[:, 0].copy() if s[0] ** 2 > _LEAST_AGREEMENT * len(lengths) else np.empty(0)
