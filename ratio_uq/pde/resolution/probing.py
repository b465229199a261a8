"""Integrate a function that may jump or hide narrow features, by splitting the cells where it does."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ratio_uq.core.model import Array
from ratio_uq.mesh.shapes import Indices, Shape

type Columns = Callable[[Array], Array]
"""From points (n, d) to values (n, r)."""

_FIRST_PIECES = {1: 2**11, 2: 2**13, 3: 2**14}  # by dimension: about as fine as a mesh that runs in seconds
_SCOUTS = {1: 4, 2: 16, 3: 32}  # further probes in each first piece, for what its corners and centre miss
_MOST_SCOUTED = 2**14  # pieces with so many scouts each; a finer first mesh gets fewer
_MOST_SPLITS = 2**13  # resolves an edge across a square to a thousandth of its side
_SPLITS_PER_ROUND = 2**11  # so that a long edge leaves some for a narrow feature
_ROUNDS = 24  # of halving, after which the pieces near the precision of their coordinates
_CLUE_ROUNDS = 14  # of halving about a clue, which finds a feature a millionth as wide as the domain
_MOST_CLUES = 64  # the largest are enough to show that a level misses much
_TRACING_ROUNDS = 3  # in which the neighbours of rough pieces are split too, to follow a wall between probes
_MOST_TRACES = 2**10  # more rough pieces are a raster's, and no wall
_LEAST_SPLITS = 256  # in a round, once the others are spent
_INSET = 1e-6  # of the corners, so that a jump along a side of a piece does not count as within it
_ROUGH = 0.1  # a piece is rough if its corners' mean is this share of their range away from its centre
_NOTABLE, _NOTABLE_IF_ROUGH = 1e-6, 1e-9  # a piece's possible error, as a share of the whole integral


class Pieces(NamedTuple):
    """Small cells that fill the given ones. `values` and `doubt` have a column for each of the function's."""

    origin: Indices  # the given cell that each lies in
    corners: Array  # (n, corners, d)
    volumes: Array
    values: Array  # at the centres
    doubt: Array  # how far the corners' mean is from `values`
    spread: Array  # the range of the corners and the centre

    def take(self, which: np.ndarray) -> "Pieces":
        return Pieces(*(part[which] for part in self))


class Clues(NamedTuple):
    """Points (n, d) in features that the first pieces missed, the clearest first."""

    points: Array
    volumes: Array  # that each stands for, as one of evenly spread probes; 0 if it was aimed at


def volumes_of(shape: Shape, corners: Array) -> Array:
    """Of cells (n, corners, d), which may be facets in a space of more dimensions than their own."""
    jacobians = shape.jacobians(corners, shape.corners.mean(axis=0))
    if jacobians.shape[1:] == (2, 2):  # the usual case, for which LAPACK is slow
        (a, b), (c, d) = jacobians.transpose(1, 2, 0)
        return np.abs(a * d - b * c) * shape.volume
    return np.sqrt(np.abs(np.linalg.det(jacobians.swapaxes(1, 2) @ jacobians))) * shape.volume


def at_weights(function: Columns, corners: Array, weights: Array) -> Array:
    """At the points that `weights`, (p, corners), make of each cell's corners: (p, n, r)."""
    points = np.tensordot(weights, corners, axes=(1, 1))
    return function(points.reshape(-1, corners.shape[2])).reshape(len(weights), len(corners), -1)


def corners_and_centre(shape: Shape) -> Array:
    """As weights for `at_weights`."""
    count = len(shape.corners)
    return np.vstack([(1 - _INSET) * np.eye(count) + _INSET / count, np.full(count, 1 / count)])


def probe(
    function: Columns, shape: Shape, cells: Array, places: Array, thrift: float = 1.0
) -> tuple[Pieces, Clues]:
    """`places`, (n, d), are points worth a look. A `thrift` above 1 divides the number of probes."""
    wanted = _FIRST_PIECES[shape.dimension] / thrift / len(cells)
    parts = 2 ** max(round(math.log2(wanted) / shape.dimension), 1)
    pieces = _split(function, shape, np.arange(len(cells)), cells, parts)
    totals = np.maximum(pieces.volumes @ np.abs(pieces.values), 1e-300)
    clues = _clues(function, shape, pieces, places)
    settled, splits = [], int(_MOST_SPLITS / thrift)
    for step in range(_ROUNDS):
        totals = np.maximum(totals, pieces.volumes @ np.abs(pieces.values))
        error = pieces.volumes[:, None] * pieces.doubt / totals
        notable = error > np.where(pieces.doubt > _ROUGH * pieces.spread, _NOTABLE_IF_ROUGH, _NOTABLE)
        urgency = (error * notable).max(axis=1)
        chosen = np.zeros(len(urgency), dtype=bool)
        most = min(int(_SPLITS_PER_ROUND / thrift), max(splits // 2, _LEAST_SPLITS))
        chosen[np.argsort(-urgency, kind="stable")[: min(most, np.count_nonzero(urgency))]] = True
        leads = clues.points[: _MOST_CLUES * (step < _CLUE_ROUNDS)]
        if step < _TRACING_ROUNDS:
            rough = pieces.corners[chosen & (pieces.doubt > _ROUGH * pieces.spread).any(axis=1)].mean(axis=1)
            traces = np.vstack([clues.points, rough])
            leads = traces if len(traces) <= _MOST_TRACES / thrift else leads
        if len(leads):
            chosen |= _near(pieces.corners, leads)
        if not chosen.any():
            break
        splits -= int(chosen.sum())
        settled.append(pieces.take(~chosen))
        pieces = _split(function, shape, pieces.origin[chosen], pieces.corners[chosen], 2)
    return Pieces(*map(np.concatenate, zip(*settled, pieces, strict=True))), clues


def _split(function: Columns, shape: Shape, origin: Indices, cells: Array, parts: int) -> Pieces:
    weights = shape.weights(shape.subdivision(parts))
    corners = (weights.reshape(-1, cells.shape[1]) @ cells).reshape(-1, *cells.shape[1:])
    values = at_weights(function, corners, corners_and_centre(shape))
    doubt = np.abs(values[:-1].mean(axis=0) - values[-1])
    volumes = volumes_of(shape, corners)
    return Pieces(origin.repeat(len(weights)), corners, volumes, values[-1], doubt, np.ptp(values, axis=0))


def _clues(function: Columns, shape: Shape, pieces: Pieces, places: Array) -> Clues:
    """Points where the function is far from all that the piece about them shows."""
    floor = 1e-3 * np.abs(pieces.values).mean(axis=0) + 1e-300

    def surprise(values: Array, which: np.ndarray | slice) -> Array:
        departure = np.abs(values - pieces.values[which])
        return ((departure - 2 * pieces.spread[which]) / floor).max(axis=-1)

    scouts = max(_SCOUTS[shape.dimension] * _MOST_SCOUTED // max(len(pieces.values), _MOST_SCOUTED), 1)
    weights = shape.weights(scattered(shape, scouts))
    scores = surprise(at_weights(function, pieces.corners, weights), slice(None))
    (found,) = np.nonzero(scores.max(axis=0) > 1)
    points = np.einsum("nk,nki->ni", weights[scores[:, found].argmax(axis=0)], pieces.corners[found])
    volumes = np.append(pieces.volumes[found] * (scores[:, found] > 1).mean(axis=0), np.zeros(len(places)))
    scores = scores[:, found].max(axis=0)
    if len(places):
        tree = scipy.spatial.KDTree(pieces.corners.mean(axis=1), balanced_tree=False, compact_nodes=False)
        points = np.vstack([points, places])
        scores = np.append(scores, surprise(function(places), tree.query(places)[1]))
    clearest = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > 1)]
    return Clues(points[clearest], volumes[clearest])


def scattered(shape: Shape, count: int) -> Array:
    """Evenly spread points of the reference cell, no two on a line along an axis."""
    steps = np.array([1 / count, 0.6180339887, 0.4142135624])[: shape.dimension]
    cube = (np.arange(count)[:, None] + 0.5) * steps % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0) if shape.simplex else cube


def _near(corners: Array, points: Array) -> np.ndarray:
    """Which cells are within their own width of one of the points, which may lie at a feature's edge."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    unit = (high - low).max(axis=0) + 1e-300
    distance = scipy.spatial.KDTree(points / unit).query(
        (low + high) / 2 / unit, p=np.inf, distance_upper_bound=1.01
    )[0]
    return distance <= ((high - low) / unit).max(axis=1)
