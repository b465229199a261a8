"""A hole in a thick wall holds almost none of the integral of k, and yet may carry the whole flow.

So it is held against the wall's own k. The same goes for 1/k, where a thin wall crosses the aquifer while a body of
clay elsewhere holds most of that integral.
"""

from typing import NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.mesh.shapes import Indices
from ratio_uq.pde.resolution.probing import Pieces

_LIKE_THE_BARRIER = 4  # times its typical value
_FAR_ABOVE = 16
_MOST_POINTS = 2**12


class Suspects(NamedTuple):
    """Points near a barrier where a column is far above it. They breach it if it lies on both sides of them."""

    points: Array
    values: Array
    masses: Array  # the integral that each stands for
    ceiling: float  # of the values that count as the barrier
    barrier_mass: float

    def share(self, breaching: Indices) -> float:
        """Of all that passes the barrier."""
        mass = float(self.masses[breaching].sum())
        return mass / (mass + self.barrier_mass)


def suspects_of(pieces: Pieces, patches: Indices, column: int) -> Suspects:
    """The barrier is where most of the integral of the column's inverse lies. `patches` are the pieces' cells."""
    values = pieces.values[:, column]
    typical = float(np.quantile(values, 0.5, weights=pieces.volumes / values, method="inverted_cdf"))
    masses, in_barrier = pieces.volumes * values, values <= _LIKE_THE_BARRIER * typical
    near = np.flatnonzero((values > _FAR_ABOVE * typical) & np.isin(patches, patches[in_barrier]))
    # Drawn by their width and not their mass, since the pieces are small where the function is rough.
    chances = pieces.volumes[near] ** (1 / pieces.corners.shape[2])
    chances = np.minimum(_MOST_POINTS * chances / chances.sum(), 1)
    drawn = np.diff(np.floor(chances.cumsum()), prepend=0) > 0
    picked = near[drawn]
    return Suspects(
        pieces.corners[picked].mean(axis=1),
        values[picked],
        masses[picked] / chances[drawn],
        _LIKE_THE_BARRIER * typical,
        float(masses[in_barrier].sum()),
    )
