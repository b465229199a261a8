"""Hold each level's version of a given function against the function itself."""

import basix
import numpy as np
import scipy

from ratio_uq.core.model import Array
from ratio_uq.core.resolution import Gap
from ratio_uq.mesh.domain import Domain
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.mesh.shapes import SHAPES, Indices, Shape
from ratio_uq.pde.resolution.breaches import suspects_of
from ratio_uq.pde.resolution.given import GivenFunction
from ratio_uq.pde.resolution.landmarks import landmarks
from ratio_uq.pde.resolution.probing import Pieces, at_weights, corners_and_centre, probe, volumes_of
from ratio_uq.pde.resolution.slivers import slivers

_FULL_EFFORT = 6  # functions; a basis of more gets fewer probes, so that the time stays about the same
_LEAST_EFFORT = 1 / 16
_ROUNDING = 1e-9  # a smaller gap is none
_LEAST_RELIEF = 1e-6  # of a head's own size; less variation may be rounding
_PEAK_POINTS = 2048  # drawn where the function is large, so each stands for 0.05% of its integral at most
_CONTRAST = 2  # milder features within a cell average out, as the noise of a fine raster does
_WALL_CONTRAST = 4  # more, since a hole in a milder wall does no more harm than a rounded edge
_OFF_THE_FACET = np.array([0.57, 0.31, 0.76]) * 1e-6  # of a facet's size, to pick one of its two cells
_NEAREST_FACES = 8  # by their centres, among which a line's own is sought
_CELLS_AT_ONCE = 2**15  # bounds the memory
_FINER_MESH = "Offer more levels, or start from a mesh that is finer there"
_REMEDIES = {
    "amount": f"{_FINER_MESH}. A narrow well is best given as a point, in `wells`.",
    "weight": f"{_FINER_MESH}.",
    "head": f"{_FINER_MESH}.",
    "conductance": f"{_FINER_MESH} or that follows the edges of its zones.",
}


class Comparison:
    """The function f is integrated once, far more finely than by any mesh, over each cell of level 0."""

    def __init__(self, given: GivenFunction, domain: Domain, degree: int) -> None:
        self.given, self._domain, self._degree = given, domain, degree
        self._on_facets = given.part in domain.boundaries
        self._may_leak = given.role == "conductance" and domain.dimension > 1
        mesh, bounds = domain.level(0), domain.summary().bounds
        shape, cells = self._cells(mesh)
        places = self._within(landmarks(given.made_of or given.function, bounds), cells)
        self._datum = 0.0
        if given.role == "head":
            self._datum = float(np.median(self._values(cells.mean(axis=1))))
        thrift = float(np.clip(max(len(given.made_of), given.cost) / _FULL_EFFORT, 1, 1 / _LEAST_EFFORT))
        pieces, clues = probe(self._columns, shape, cells, places, thrift)
        patches = self._patches(cells)[pieces.origin]
        if not self._on_facets and (
            thin := list(slivers(self._columns, pieces, clues, cells, self._acts_at))
        ):
            patches = np.concatenate([patches, *(self._patches(each.corners) for each in thin)])
            pieces = Pieces(*map(np.concatenate, zip(pieces, *thin, strict=True)))

        volumes = pieces.volumes
        self._volumes = np.bincount(patches, volumes, len(mesh.cells))
        self._integrals = self._by_patch(patches, volumes, pieces.values)
        self._doubt = self._by_patch(patches, volumes, pieces.doubt) / 2
        self._size = volumes @ np.abs(pieces.values)
        self.is_constant = not (np.ptp(pieces.values, axis=0).any() or pieces.doubt.any())
        self.is_zero = self.is_constant and not self._size.any()
        self._peaks = []
        columns = range(pieces.values.shape[1]) if self._may_leak and not self._on_facets else ()
        self._suspects = [suspects_of(pieces, patches, column) for column in columns]
        if not self._on_facets:
            for values in np.abs(pieces.values.T):
                mass = np.cumsum(volumes * values)
                drawn = np.searchsorted(mass, (np.arange(_PEAK_POINTS) + 0.5) / _PEAK_POINTS * mass[-1])
                drawn = drawn[values[drawn] > _CONTRAST * values.min()]
                self._peaks.append((pieces.corners[drawn].mean(axis=1), values[drawn]))

    def gaps(self, level: int) -> list[Gap]:
        """As shares of ∫|f|, for each column of f and, in a conductance, of 1/f:

        - the error of the whole integral, with its sign;
        - the errors of the integrals over the cells of level 0, without theirs;
        - what lies in features that fall between a cell's corners and centre or, if f is a conductance in two
          or three dimensions, in the holes of thin walls and channels. A wall that the cells hit here and there
          has about the right integral, and yet leaks.

        Such a conductance has one more gap for each column: the share of what passes a barrier that goes through
        holes which the level has closed.

        What the probes themselves leave in doubt is not counted.
        """
        mesh = self._domain.level(level)
        shape, cells = self._cells(mesh)
        volumes, integrals = np.zeros_like(self._volumes), np.zeros_like(self._integrals)
        for part in np.split(cells, range(_CELLS_AT_ONCE, len(cells), _CELLS_AT_ONCE)):
            patches, sizes = self._patches(part), volumes_of(shape, part)
            volumes += np.bincount(patches, sizes, len(volumes))
            integrals += self._by_patch(patches, sizes, self._cell_means(shape, part))
        # Means are compared, since the meshes of a user's list need not fill the same patches.
        shared = volumes > 0
        errors = (integrals[shared].T * self._volumes[shared] / volumes[shared]).T - self._integrals[shared]
        doubt, whole = self._doubt[shared], errors.sum(axis=0)
        in_all = np.sign(whole) * np.maximum(np.abs(whole) - doubt.sum(axis=0), 0)
        by_patch = np.maximum(np.abs(errors) - doubt, 0).sum(axis=0)
        # The flow answers less than in proportion to a conductance that is far too large.
        size = self._size + np.maximum(whole, 0) * (self.given.role == "conductance")
        size = np.maximum(size, _LEAST_RELIEF * abs(self._datum) * self._volumes.sum() + 1e-300)
        gap = Gap(self.given.name, 0.0, _REMEDIES[self.given.role])
        lost = gap._replace(lost=True, all_or_nothing=self._may_leak)
        found = [(lost, self._lost(mesh, column)) for column in range(len(self._peaks))]
        found += [(gap, share) for share in (*in_all / size, *by_patch / size)]
        breach = lost._replace(what=f"a narrow opening or wall in {gap.what}")
        found += [(breach, self._closed(mesh, column)) for column in range(len(self._suspects))]
        return [kind._replace(size=float(share) if abs(share) > _ROUNDING else 0.0) for kind, share in found]

    def _lost(self, mesh: LevelMesh, column: int) -> float:
        points, values = self._peaks[column]
        if not len(points):
            return 0.0
        if self._may_leak:
            holes, beside = self._holes(mesh, points, values, column)
            return float(np.sum(_WALL_CONTRAST * beside < values[holes]) / _PEAK_POINTS)
        found, index = np.unique(mesh.locate(points)[0], return_inverse=True)
        cells = mesh.vertices[mesh.cells[found]]
        seen = np.abs(at_weights(self._columns, cells, corners_and_centre(mesh.shape))[:, :, column])
        return float(np.maximum(1 - _CONTRAST * seen.max(axis=0)[index] / values, 0).sum() / _PEAK_POINTS)

    def _closed(self, mesh: LevelMesh, column: int) -> float:
        if not len((suspects := self._suspects[column]).points):
            return 0.0
        holes, beside = self._holes(mesh, suspects.points, suspects.values, column)
        return suspects.share(holes[beside <= suspects.ceiling])

    def _holes(self, mesh: LevelMesh, points: Array, values: Array, column: int) -> tuple[Indices, Array]:
        """The points whose cells are far below their `values`, and what both sides stay below, one cell away.

        At the edge of a thick zone, a step of one cell leads further in. From a thin wall, it leads out both ways.
        """
        found, index = np.unique(mesh.locate(points)[0], return_inverse=True)
        cells = mesh.vertices[mesh.cells[found]]
        (holes,) = np.nonzero(_WALL_CONTRAST * self._cell_means(mesh.shape, cells)[index, column] < values)
        steps = np.ptp(cells, axis=1)[index[holes]] * np.eye(points.shape[1])[:, None]
        around = points[holes] + np.stack([steps, -steps])
        inside = mesh.contains(around.reshape(-1, points.shape[1])).reshape(around.shape[:-1])
        beside = np.full(inside.shape, np.inf)
        if inside.any():
            beside[inside] = self._columns(around[inside])[:, column]
        return holes, beside.max(axis=0).min(axis=0)

    def _cell_means(self, shape: Shape, cells: Array) -> Array:
        """Of the columns, as the level has them."""
        where = self.given.sampled_at
        if where == "nodes" and not self._on_facets:
            where = "gauss points"
        points, weights = _rule(shape, where, self._degree)
        values = at_weights(self._values, cells, shape.weights(points))
        if where == "corners, in logs":
            return self._with_inverses(np.exp(np.tensordot(weights, np.log(values), axes=1)))
        return self._with_inverses(np.tensordot(weights, values, axes=1))

    def _values(self, points: Array) -> Array:
        """A probe may hit a pole that no level does."""
        with np.errstate(all="ignore"):
            values = np.asarray(self.given.function(points.copy()), dtype=float) - self._datum
        values = np.full((len(points), 1), values) if not values.ndim else values.reshape(len(points), -1)
        if not np.isfinite(values).all():
            values = np.where(np.isfinite(values), values, np.median(values[np.isfinite(values)]))
        return values.clip(1e-100, 1e100) if self.given.role == "conductance" else values

    def _columns(self, points: Array) -> Array:
        return self._with_inverses(self._values(points))

    def _with_inverses(self, values: Array) -> Array:
        return np.hstack([values, 1 / values]) if self.given.role == "conductance" else values

    def _cells(self, mesh: LevelMesh) -> tuple[Shape, Array]:
        """Those on which the function acts, by their corners."""
        part, shape = self.given.part, mesh.shape
        if part is None:
            return shape, mesh.vertices[mesh.cells]
        if not self._on_facets:
            inside = mesh.cell_tags.indices[np.isin(mesh.cell_tags.values, mesh.region_ids(part))]
            return shape, mesh.vertices[mesh.cells[inside]]
        name = "interval" if shape.dimension == 2 else "triangle" if shape.simplex else "quadrilateral"
        return SHAPES[name], mesh.vertices[mesh.facet_vertices(part)]

    def _within(self, places: Array, cells: Array) -> Array:
        """The places at which the function may be called. On facets, the nearest points of these stand in."""
        if not len(places):
            return places
        if self._on_facets:
            return _onto_segments(places, cells) if cells.shape[1] == 2 else _onto_faces(places, cells)
        return places[self._acts_at(places)]

    def _acts_at(self, points: Array) -> np.ndarray:
        mesh = self._domain.level(0)
        inside = mesh.contains(points)
        if self.given.part is not None and inside.any():
            inside[inside] = mesh.in_region(self.given.part, points[inside])
        return inside

    def _patches(self, cells: Array) -> Indices:
        centres = np.einsum("nki->ni", cells) / cells.shape[1]
        if self._on_facets:
            centres += _OFF_THE_FACET[: cells.shape[2]] * np.ptp(cells, axis=1).max(axis=1, keepdims=True)
        return self._domain.level(0).locate(centres)[0]

    def _by_patch(self, patches: Indices, volumes: Array, values: Array) -> Array:
        return np.column_stack(
            [np.bincount(patches, volumes * each, len(self._volumes)) for each in values.T]
        )


def _rule(shape: Shape, where: str | int, degree: int) -> tuple[Array, Array]:
    """Reference points, and weights that add up to one."""
    cell = basix.CellType[shape.name]
    if where == "centres":
        return shape.corners.mean(axis=0, keepdims=True), np.ones(1)
    usual = 2 if shape.simplex else 4
    points, weights = basix.make_quadrature(cell, where if isinstance(where, int) else usual)
    if where in ("nodes", "corners", "corners, in logs"):
        element = basix.create_element(basix.ElementFamily.P, cell, degree if where == "nodes" else 1)
        points, weights = element.points, weights @ element.tabulate(0, points)[0, :, :, 0]
    return np.asarray(points), weights / weights.sum()


def _onto_segments(places: Array, segments: Array) -> Array:
    places = places[: max(_CELLS_AT_ONCE * 8 // len(segments), 1)]
    start, along = segments[:, 0], segments[:, 1] - segments[:, 0]
    offsets = places[:, None] - start
    moves = (np.vecdot(offsets, along) / np.vecdot(along, along)).clip(0, 1)[:, :, None] * along
    nearest = np.linalg.norm(offsets - moves, axis=2).argmin(axis=1)
    return start[nearest] + moves[np.arange(len(places)), nearest]


def _onto_faces(places: Array, faces: Array) -> Array:
    """Where lines along the axes through the places meet the faces. A pond is given in plan, on any terrain."""
    if faces.shape[1] == 4:
        faces = np.vstack([faces[:, :3], faces[:, 1:]])
    found = [places[:0]]
    for plane in ([0, 1], [0, 2], [1, 2]):
        edges = (faces[:, 1:] - faces[:, :1])[:, :, plane]
        facing = np.abs(np.linalg.det(edges)) > _ROUNDING * np.linalg.norm(edges, axis=2).prod(axis=1)
        if not facing.any():
            continue
        triangles, inverses = faces[facing], np.linalg.inv(edges[facing])
        lines = np.unique(places[:, plane], axis=0)
        tree = scipy.spatial.KDTree(triangles.mean(axis=1)[:, plane])
        for nearest in tree.query(lines, range(1, min(_NEAREST_FACES, len(triangles)) + 1))[1].T:
            corners = triangles[nearest]
            weights = np.einsum("ni,nij->nj", lines - corners[:, 0, plane], inverses[nearest])
            points = corners[:, 0] + np.einsum("nj,nji->ni", weights, corners[:, 1:] - corners[:, :1])
            found.append(points[(weights >= 0).all(axis=1) & (weights.sum(axis=1) <= 1)])
    return np.vstack(found)
