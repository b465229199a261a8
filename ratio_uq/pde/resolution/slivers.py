"""Measure a feature that is thin and long, as a layer or a borehole is.

Splitting cells about a clue finds only a piece of it that is about as long as it is thin. So its reach along each
axis is measured from the clue, and the box of that size is probed on its own. A layer that dips fills no such box,
but the number of probes that hit it gives its volume.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.mesh.shapes import SHAPES
from ratio_uq.pde.resolution.probing import Clues, Columns, Pieces, scattered

type Contains = Callable[[Array], np.ndarray]

_MOST_BOXES = 32  # the clearest are enough to show that a level misses much
_STEPS = 2.0 ** np.arange(-27, 0.1, 1 / 3)  # from a clue, in extents of the domain
_SLENDER = 8  # a box whose sides differ less, in those of the cells, is left to the splitting
_POINTS = 2**10  # in a box
_GOES_ON = 2  # a feature with so many times its integral in a box of three times the sides runs aslant
_FEWEST_HITS = 16  # fewer may be luck, and overstate a small feature by far
_FOUND = 0.5  # of a feature's integral; pieces that hold more have traced it
_BOX_DOUBT, _HIT_DOUBT = 0.5, 2.0  # of the values. Hits are too few to say in which cells the integral lies


class _Probes(NamedTuple):
    points: Array
    volumes: Array
    values: Array


def slivers(
    function: Columns, pieces: Pieces, clues: Clues, cells: Array, contains: Contains
) -> Iterator[Pieces]:
    """What the `pieces` of the `cells` lack of such features, as pieces that are points and have no `origin`."""
    if not len(clues.points) or (dimension := cells.shape[2]) == 1:
        return
    extent, cell = np.ptp(cells, axis=(0, 1)), np.ptp(cells, axis=1).mean(axis=0)
    centres, masses = pieces.corners.mean(axis=1), pieces.volumes[:, None] * np.abs(pieces.values)
    unit_box = scattered(SHAPES["quadrilateral" if dimension == 2 else "hexahedron"], _POINTS)
    at_clues = function(clues.points)
    columns = (np.abs(at_clues) / (masses.sum(axis=0) + 1e-300)).argmax(axis=1)

    def filled(low: Array, high: Array) -> _Probes:
        points = low + unit_box * (high - low)
        points = points[contains(points)]
        values = function(points) if len(points) else at_clues[:0]
        return _Probes(points, np.full(len(points), np.prod(high - low) / _POINTS), values)

    def lacking(probes: _Probes, column: int, met: np.ndarray, doubt: float) -> Iterator[Pieces]:
        points, volumes, values = probes
        found, whole = masses[met, column].sum(), _integral(probes, column)
        if found < _FOUND * whole:
            origin, corners = np.full(len(points), -1), points[:, None].repeat(cells.shape[1], axis=1)
            yield Pieces(
                origin, corners, volumes * (1 - found / whole), values, doubt * abs(values), 0 * values
            )

    untried, unboxed = np.ones(len(columns), dtype=bool), clues.volumes > 0
    for _ in range(_MOST_BOXES):
        if not untried.any():
            break
        first = untried.argmax()
        column = columns[first]
        low, high = _box(
            function, column, clues.points[first], abs(at_clues[first, column]), extent, contains
        )
        outside = ((clues.points < low) | (clues.points > high)).any(axis=1)
        untried &= outside
        if (sides := (high - low) / cell).max() < _SLENDER * sides.min():
            continue
        own, wider = filled(low, high), filled(2 * low - high, 2 * high - low)
        if _integral(wider, column) < _GOES_ON * _integral(own, column):
            unboxed &= outside
        yield from lacking(own, column, ((low <= centres) & (centres <= high)).all(axis=1), _BOX_DOUBT)

    for column in np.unique(columns[unboxed]) if dimension == 3 else ():  # the splitting traces a line in 2D
        sizes = np.abs(at_clues[:, column]) * unboxed
        hits, met = sizes > sizes.max() / 2, np.abs(pieces.values[:, column]) > sizes.max() / 2
        if hits.sum() >= _FEWEST_HITS:
            yield from lacking(
                _Probes(clues.points[hits], clues.volumes[hits], at_clues[hits]), column, met, _HIT_DOUBT
            )


def _integral(probes: _Probes, column: int) -> float:
    return float(probes.volumes @ np.abs(probes.values[:, column]))


def _box(
    function: Columns, column: int, clue: Array, peak: float, extent: Array, contains: Contains
) -> tuple[Array, Array]:
    """The corners, from where along each axis the column first falls to half its `peak` or the domain ends."""
    offsets = np.multiply.outer([-1, 1], np.diag(extent)[:, None] * _STEPS[:, None])
    rays = (clue + offsets).reshape(-1, len(clue))
    within = contains(rays)
    if within.any():
        within[within] = np.abs(function(rays[within])[:, column]) > peak / 2
    within = within.reshape(2, len(clue), -1)
    below, above = extent * _STEPS[np.where(within.all(axis=2), -1, within.argmin(axis=2))]
    return clue - below, clue + above
