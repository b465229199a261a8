"""A quadrature for the part of a ball that lies in the domain."""

import itertools

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.pde.resolution.probing import volumes_of

_FEWEST_POINTS = {
    1: 2**9,
    2: 2**12,
    3: 2**13,
}  # in the ball, by dimension; they place its centroid to about 1%
_FLAT = 1e-7  # of the widest spread of points; the square of a narrower one is lost in rounding
_MOST_PIECES = 2**18  # bounds the memory where the cells are needles
# In standard deviations of the place within the region. A disc that straight sides cut stays well within these.
_CENTROID_ERROR, _COVARIANCE_ERROR = 0.06, 0.15


def fitted_to_domain(
    mesh: LevelMesh, centre: Array, radius: float, points: Array, weights: Array
) -> tuple[Array, Array]:
    """The given rule for the whole ball, if those of its points that lie inside have the region's first two moments.

    In a thin or folded domain they do not, and a midpoint rule on small pieces of the mesh's cells takes its place.
    """
    inside = mesh.contains(points)
    if inside.all():
        return points, weights
    own_points, own_weights = _on_pieces(mesh, centre, radius)
    if len(own_points) <= len(centre):
        return points, weights
    if not inside.any() or _is_flat(own_points):
        return own_points, own_weights
    centroid, covariance = _moments((own_points - centre) / radius, own_weights)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T
    shift, spread = _moments(((points[inside] - centre) / radius - centroid) @ whitening, weights[inside])
    distortion = np.linalg.norm(spread - np.eye(len(centre)), ord=2)
    is_sound = np.linalg.norm(shift) <= _CENTROID_ERROR and distortion <= _COVARIANCE_ERROR
    return (points, weights) if is_sound else (own_points, own_weights)


def _on_pieces(mesh: LevelMesh, centre: Array, radius: float) -> tuple[Array, Array]:
    shape, pieces = mesh.shape, mesh.vertices[mesh.cells] - centre
    children = shape.weights(shape.subdivision(2)).reshape(-1, len(shape.corners))
    for splits in itertools.count():
        nearest = np.clip(0, pieces.min(axis=1), pieces.max(axis=1))
        pieces = pieces[np.linalg.norm(nearest, axis=1) < radius]
        middles = pieces.mean(axis=1)
        within = np.linalg.norm(middles, axis=1) < radius
        # The middles of a single layer of cells lie in one plane, and say nothing of the spread across it.
        enough = within.sum() >= _FEWEST_POINTS[shape.dimension] and (splits or not _is_flat(middles[within]))
        if enough or not 0 < len(pieces) <= _MOST_PIECES:
            break
        pieces = (children @ pieces).reshape(-1, *pieces.shape[1:])
    return centre + middles[within], volumes_of(shape, pieces[within])


def _is_flat(points: Array) -> bool:
    spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(spreads[-1] <= _FLAT * spreads[0])


def _moments(points: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ points / weights.sum()
    return mean, (points - mean).T * weights @ (points - mean) / weights.sum()
