"""One level of a domain as a DOLFINx mesh, with names and point location."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI  # isort: skip  (loads the MPI library that DOLFINx needs)

import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse
import ufl
from numpy.typing import ArrayLike, NDArray

from ratio_uq.core.model import Array
from ratio_uq.mesh.crowding import require_communicators
from ratio_uq.mesh.grid import Grid
from ratio_uq.mesh.search import Finder
from ratio_uq.mesh.shapes import Indices

_CHUNK = 2**15  # points handled at once, which bounds the memory
_EPSILON = np.finfo(float).eps
_ON_FACET = 1e-8  # of a cell's height: above the rounding of map coordinates


class TagNumbering:
    """Numbers, from 1, for the combinations of names that occur, so that names may overlap."""

    def __init__(self, kind: str, combinations: Sequence[tuple[str, ...]]) -> None:
        self._kind = kind
        self.numbers = {names: i for i, names in enumerate(dict.fromkeys(combinations), start=1)}
        self.names = tuple(dict.fromkeys(name for names in combinations for name in names))

    def ids(self, name: str) -> tuple[int, ...]:
        if name not in self.names:
            known = f"the known ones are {', '.join(map(repr, self.names))}" if self.names else "it has none"
            raise ValueError(f"the domain has no {self._kind} named {name!r}; {known}")
        return tuple(i for names, i in self.numbers.items() if name in names)


class LevelMesh:
    """`mesh` lives on COMM_SELF. `vertices`, (nv, d), and `cells`, (nc, corners), are its geometry."""

    def __init__(self, grid: Grid, find: Finder, boundaries: TagNumbering, regions: TagNumbering) -> None:
        self.shape = grid.shape
        require_communicators()
        self.mesh = _serial_mesh(grid)
        self._spaces: WeakValueDictionary[Any, Any] = WeakValueDictionary()
        self.vertices: Array = np.ascontiguousarray(grid.points)
        self.cells: NDArray[np.int32] = self.mesh.geometry.dofmaps[0]
        self._find, self._boundaries, self._regions = find, boundaries, regions
        self.boundaries, self.regions = boundaries.names, regions.names
        self._facet_groups, self._cell_groups = grid.facet_groups, grid.cell_groups
        # The same on every refinement, so that all levels agree on which points are inside.
        self._tolerance = 1e-10 * max(map(np.ptp, grid.points.T)) + 8 * _EPSILON * np.abs(grid.points).max()

    @cached_property
    def facet_tags(self) -> Any:
        """MeshTags whose values are those of `boundary_ids`."""
        d, topology = self.shape.dimension, self.mesh.topology
        topology.create_connectivity(d - 1, d)
        topology.create_connectivity(d, d - 1)
        facets_of = topology.connectivity(d, d - 1).array.reshape(len(self.cells), -1)
        tagged = {}
        for names, facets in self._facet_groups.items():
            cell, side = np.divmod(facets, facets_of.shape[1])
            tagged[self._boundaries.numbers[names]] = facets_of[cell, side]
        return self._tags(d - 1, tagged)

    @cached_property
    def cell_tags(self) -> Any:
        """MeshTags whose values are those of `region_ids`."""
        tagged = {self._regions.numbers[n]: cells for n, cells in self._cell_groups.items()}
        return self._tags(self.shape.dimension, tagged)

    def function_space(self, element: Any) -> Any:
        """A new space. Those of one element share their map of dofs, which takes an MPI communicator."""
        return self._shared_space(element, dolfinx.fem.functionspace)

    def discontinuous_space(self, degree: int, variant: Any = basix.LagrangeVariant.unset) -> Any:
        """The same for discontinuous Lagrange elements. Their dofs are numbered cell by cell."""
        element = basix.ufl.element("DG", self.shape.name, degree, lagrange_variant=variant)
        return self._shared_space(element, _space_cell_by_cell)

    def _shared_space(self, element: Any, build: Callable[[Any, Any], Any]) -> Any:
        if (first := self._spaces.get(element)) is not None:
            return first.clone()
        require_communicators()
        self._spaces[element] = space = build(self.mesh, element)
        return space

    def boundary_ids(self, name: str) -> tuple[int, ...]:
        return self._boundaries.ids(name)

    def region_ids(self, name: str) -> tuple[int, ...]:
        return self._regions.ids(name)

    def facets(self, name: str) -> NDArray[np.int32]:
        """The facets of this name, sorted. They may lie inside the domain."""
        return self.facet_tags.indices[np.isin(self.facet_tags.values, self.boundary_ids(name))]

    def facet_dofs(self, space: Any, ids: Collection[int]) -> NDArray[np.int32]:
        """The dofs on the facets with these `boundary_ids`, sorted. It spares numbering all facets."""
        chosen = [
            facets for names, facets in self._facet_groups.items() if self._boundaries.numbers[names] in ids
        ]
        cell, side = np.divmod(np.concatenate([np.empty(0, int), *chosen]), len(self.shape.facets))
        local = np.array(space.element.basix_element.entity_closure_dofs[self.shape.dimension - 1])
        return np.unique(space.dofmap.list[cell[:, None], local[side]])

    def facet_vertices(self, name: str) -> NDArray[np.int32]:
        """The corners of the facets of this name, (n, corners of a facet). It spares numbering all facets."""
        chosen = [facets for names, facets in self._facet_groups.items() if name in names]
        cell, side = np.divmod(np.concatenate(chosen), len(self.shape.facets))
        return self.cells[cell[:, None], self.shape.facets[side]]

    def is_exterior(self, name: str) -> bool:
        """Whether all the facets of this name are on the boundary of the domain."""
        facets, d = self.facets(name), self.shape.dimension
        offsets = self.mesh.topology.connectivity(d - 1, d).offsets
        return bool((offsets[facets + 1] - offsets[facets] == 1).all())

    def in_region(self, name: str, points: ArrayLike) -> NDArray[np.bool_]:
        """Whether the cell that `locate` gives for each point belongs to the region."""
        return self.region_mask(name)[self.locate(points)[0]]

    def region_mask(self, name: str) -> NDArray[np.bool_]:
        """Which cells belong to the region."""
        member = np.zeros(len(self.cells), dtype=bool)
        member[self.cell_tags.indices] = np.isin(self.cell_tags.values, self.region_ids(name))
        return member

    def on_facets(self, name: str, points: ArrayLike) -> NDArray[np.bool_]:
        """Whether each point of the domain lies on a facet of this name."""
        self.boundary_ids(name)
        groups = [facets for names, facets in self._facet_groups.items() if name in names]
        cell, side = np.divmod(np.concatenate([np.empty(0, int), *groups]), len(self.shape.facets))
        facets = self.cells[cell[:, None], self.shape.facets[side]]
        cells, reference, _ = self.locate(points)
        # A point lies on every facet that has all the corners on which its position depends.
        spans = zip(self.cells[cells], self.shape.weights(reference) > _ON_FACET, strict=True)
        return np.array(
            [(np.isin(facets, corners[on]).sum(axis=1) == on.sum()).any() for corners, on in spans]
        )

    def locate(self, points: ArrayLike) -> tuple[NDArray[np.int32], Array, NDArray[np.bool_]]:
        """For points (n, d): their cells, their reference coordinates, and whether they are inside.

        The boundary counts as inside. A point outside gets the nearest cell and coordinates clipped to it.
        """
        x = self._checked(points)
        cells, reference, distance = self._locate(x, reach=np.inf)
        inside = distance <= self._tolerance
        inside[~inside] = distance[~inside] <= _single_rounding(x[~inside])
        return cells, reference, inside

    def contains(self, points: ArrayLike) -> NDArray[np.bool_]:
        """The last result of `locate`, but for single precision; much faster if many points are outside."""
        return self._locate(self._checked(points), self._tolerance)[2] <= self._tolerance

    def _locate(self, x: Array, reach: float) -> tuple[NDArray[np.int32], Array, Array]:
        cells, reference, distance = np.empty(len(x), np.int32), np.empty_like(x), np.empty(len(x))
        for start in range(0, len(x), _CHUNK):
            part = slice(start, start + _CHUNK)
            cells[part], reference[part], distance[part] = self._find(x[part], reach)
        return cells, reference, distance

    def basis_matrix(self, space: Any, points: ArrayLike) -> scipy.sparse.csr_array:
        """The values of a scalar Lagrange or DG basis at the points, (n, dofs), placed as by `locate`."""
        x = self._checked(points)
        dofs, size = space.dofmap.list, space.dofmap.index_map.size_local
        blocks = []
        for part in np.split(x, range(_CHUNK, len(x), _CHUNK)):
            cells, reference, _ = self.locate(part)
            values = space.element.basix_element.tabulate(0, reference)[0, :, :, 0]
            # What the rounding of the coordinates leaves of a zero would fill in a prolongation.
            corners = self.vertices[self.cells[cells].T]
            noise = 16 * _EPSILON * (1 + (np.abs(corners[0]) / np.ptp(corners, axis=0)).sum(axis=1))
            keep = np.abs(values) > noise[:, None]
            values = values * keep
            values /= values.sum(axis=1, keepdims=True)
            offsets = np.concatenate([[0], keep.sum(axis=1).cumsum()]).astype(np.int32)
            blocks.append(
                scipy.sparse.csr_array((values[keep], dofs[cells][keep], offsets), (len(part), size))
            )
        matrix = scipy.sparse.vstack(blocks, format="csr")
        matrix.sort_indices()
        return matrix

    def _checked(self, points: ArrayLike) -> Array:
        x = np.asarray(points, dtype=float)
        if x.ndim != 2 or x.shape[1] != self.shape.dimension:
            raise ValueError(f"points must have the shape (n, {self.shape.dimension}), not {x.shape}")
        if not (np.abs(x) < 1e100).all():  # the search squares distances
            raise ValueError("the coordinates of a point must be finite, and below 1e100")
        return x

    def _tags(self, dimension: int, tagged: Mapping[int, Indices]) -> Any:
        entities = np.concatenate([np.empty(0, np.int32), *tagged.values()]).astype(np.int32)
        values = np.repeat(np.array(list(tagged), np.int32), [len(group) for group in tagged.values()])
        order = np.argsort(entities)
        return dolfinx.mesh.meshtags(self.mesh, dimension, entities[order], values[order])


def _single_rounding(x: Array) -> Array:
    """How far each point may have moved, if it can have been kept in single precision, as in many netCDF files."""
    with np.errstate(all="ignore"):
        single = x.astype(np.float32)
        steps = np.spacing(np.abs(single)).astype(float)
    return np.where((single == x).all(axis=1), np.linalg.norm(steps, axis=1) / 2, 0.0)


def _serial_mesh(grid: Grid) -> Any:
    """A DOLFINx mesh in the grid's own numbering.

    `create_mesh` takes many times as long, to build a dual graph, reorder it and find each vertex's owner.
    """
    cpp, comm = dolfinx.cpp, MPI.COMM_SELF
    element = basix.ufl.element("Lagrange", grid.shape.name, 1, shape=(grid.shape.dimension,))
    cells = np.ascontiguousarray(grid.cells, dtype=np.int32)
    vertex_map, cell_map = (dolfinx.common.IndexMap(comm, len(each)) for each in (grid.points, cells))
    topology = cpp.mesh.Topology(
        dolfinx.mesh.to_type(grid.shape.name),
        vertex_map,
        cell_map,
        cpp.graph.AdjacencyList_int32(cells),
        np.arange(len(cells), dtype=np.int64),
    )
    geometry = dolfinx.mesh.create_geometry(
        vertex_map,
        cells,
        dolfinx.fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(grid.points, dtype=np.float64),
        np.arange(len(grid.points), dtype=np.int64),
    )
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def _space_cell_by_cell(mesh: Any, element: Any) -> Any:
    """The space that `functionspace` gives, which takes several times as long to find that no dof is shared."""
    cpp, cells = dolfinx.cpp, len(mesh.geometry.dofmaps[0])
    compiled = dolfinx.fem.finiteelement(mesh.topology.cell_type, element, np.float64)._cpp_object
    dofs = np.arange(cells * element.dim, dtype=np.int32).reshape(cells, -1)
    layout, numbers = (
        cpp.fem.create_element_dof_layout(compiled, []),
        dolfinx.common.IndexMap(mesh.comm, dofs.size),
    )
    dofmap = cpp.fem.DofMap(layout, numbers, 1, cpp.graph.AdjacencyList_int32(dofs), 1)
    return dolfinx.fem.FunctionSpace(
        mesh, element, cpp.fem.FunctionSpace_float64(mesh._cpp_object, compiled, dofmap)
    )
