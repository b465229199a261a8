"""What a mesh misses of the head around a point source.

Near a well the head is rate/T · G plus a smoother rest, where -∇·(A∇G) = δ for the anisotropy A. The elements
replace G by its Galerkin projection G_h, so adding rate/T · (G - G_h) restores it. G_h is found on the cells
around the well. That is Peaceman's well index, computed for the mesh, the degree and the anisotropy at hand.
"""

from collections.abc import Iterator

import basix
import numpy as np
import scipy
from scipy import sparse, special

from ratio_uq.core.model import Array
from ratio_uq.mesh.grid import label_rows
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.mesh.shapes import SHAPES, Indices
from ratio_uq.pde.forms.reference_facets import facet_rule
from ratio_uq.pde.forms.spaces import Space

# G - G_h falls as (h/r)². The patch has this radius in cells on level 0, and its cells double with each level.
_PATCH_CELLS = 4
_FACET_DEGREE = 10  # the flux of G is steep on a boundary close to the well
_IN_PLANE = 1e-7  # of a cell's height; nothing crosses a facet in whose plane the well lies
_HALVINGS = 30  # of a facet close to the well, at most


def patch_radii(space: Space, level: int, places: Array, tensor: Array) -> Array:
    """For wells at `places`, (n, d), in the lengths of `isotropic`."""
    mesh = space.mesh
    corners = isotropic(mesh.vertices[mesh.cells[mesh.locate(places)[0]]], tensor)
    return _PATCH_CELLS * 2 ** (level / mesh.shape.dimension) * np.ptp(corners, axis=1).max(axis=1)


def isotropic(vectors: Array, tensor: Array) -> Array:
    """The vectors in coordinates in which the tensor is the identity."""
    factors, axes = np.linalg.eigh(tensor)
    return vectors @ (axes / np.sqrt(factors)) @ axes.T


class Singularity:
    """G and G_h of a unit source at x, in 2D or 3D.

    `share` is the part of G's flow that enters the domain: 1 inside, 1/2 on a straight boundary, and 0 for an
    image. Any other x outside the mesh is there by rounding, and stands for a well on the boundary.
    """

    def __init__(
        self, space: Space, x: Array, tensor: Array, patch_radius: float, is_image: bool = False
    ) -> None:
        self._space, self._x, self._tensor = space, x, tensor
        # In the flat cells of a layer, the top and the bottom are far closer to a well than they are wide.
        self._splits_facets = len(x) == 3 and (is_image or bool(space.mesh.contains(x[None])[0]))
        self._element = space.functions.element.basix_element
        mesh, dofs = space.mesh, space.functions.dofmap.list
        self._vertices = isotropic(mesh.vertices - x, tensor)
        self._scale = 2 * (len(x) - 1) * np.pi * np.sqrt(np.linalg.det(tensor))
        in_patch = (np.linalg.norm(self._vertices, axis=1) <= patch_radius)[mesh.cells].any(axis=1)
        cells, own = np.flatnonzero(in_patch), np.unique(dofs[in_patch])

        # G_h takes the values of G on the patch's rim and on fixed heads, and its flux on other boundaries.
        free = space.is_free.copy()
        free[dofs[~in_patch]] = False
        free[own[np.linalg.norm(space.points[own] - x, axis=1).argmax()]] = False  # in case nothing else is
        load = self._boundary_load(cells)
        self.share = float(-load.sum())
        load += self.share * mesh.basis_matrix(space.functions, x[None]).toarray()[0]
        self._projection = np.zeros(space.size)
        self._projection[~free] = self.exact(space.points[~free])
        inner = own[free[own]]
        rows = self._stiffness(cells)[inner]
        self._projection[inner] = scipy.sparse.linalg.spsolve(
            rows[:, inner].tocsc(), load[inner] - rows @ self._projection
        )

    def exact(self, points: Array) -> Array:
        """G at the points (n, d)."""
        distance = np.linalg.norm(isotropic(points - self._x, self._tensor), axis=1)
        return (-np.log(distance) if len(self._x) == 2 else 1 / distance) / self._scale

    def on_wall(self, radius: float) -> float:
        """The mean of G over a circle or a sphere. It is the head in a bore of that shape, whatever A is."""
        stretch = 1 / np.linalg.eigvalsh(self._tensor)
        if len(self._x) == 2:
            return float(-np.log(radius * np.sqrt(stretch).mean()) / self._scale)
        return float(special.elliprf(*stretch) / radius / self._scale)

    def discrete(self, points: Array) -> Array:
        """G_h at the points (n, d)."""
        return self._space.mesh.basis_matrix(self._space.functions, points) @ self._projection

    def _stiffness(self, cells: Indices) -> sparse.csr_array:
        """∫ A∇u·∇v over the cells."""
        mesh, dofs = self._space.mesh, self._space.functions.dofmap.list[cells]
        corners = self._vertices[mesh.cells[cells]]
        points, weights = basix.make_quadrature(mesh.mesh.basix_cell(), 2 * self._element.degree)
        slopes = self._element.tabulate(1, points)[1:, :, :, 0].swapaxes(0, 1)
        local = np.zeros((*dofs.shape, dofs.shape[1]))
        for point, weight, slope in zip(points, weights, slopes, strict=True):
            jacobians = mesh.shape.jacobians(corners, point)
            gradients = np.linalg.inv(jacobians).swapaxes(1, 2) @ slope
            local += (
                weight * abs(np.linalg.det(jacobians))[:, None, None] * gradients.swapaxes(1, 2) @ gradients
            )
        local *= np.sqrt(np.linalg.det(self._tensor))
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (self._space.size,) * 2)

    def _boundary_load(self, cells: Indices) -> Array:
        """∮ (A∇G·n) v around the cells."""
        mesh, d = self._space.mesh, len(self._x)
        shape, rule = mesh.shape, facet_rule(mesh.shape, _FACET_DEGREE)
        outer = _outer_sides(mesh, cells)
        load = np.zeros(self._space.size)
        for side, (points, normal) in enumerate(zip(rule.points, rule.normals, strict=True)):
            owners = cells[outer[:, side]]
            if self._splits_facets:
                close = _is_close(self._vertices[mesh.cells[owners][:, shape.facets[side]]])
                for cell in owners[close]:
                    load[self._space.functions.dofmap.list[cell]] -= self._close_flow(cell, side, normal)
                owners = owners[~close]
            corners = self._vertices[mesh.cells[owners]]
            basis = self._element.tabulate(0, points)[0, :, :, 0]
            for point, weight, v in zip(points, rule.weights, basis, strict=True):
                y, jacobians = shape.weights(point) @ corners, shape.jacobians(corners, point)
                height = np.linalg.solve(jacobians, y[..., None])[..., 0] @ normal
                apart = abs(height) > _IN_PLANE
                angle = (height * abs(np.linalg.det(jacobians)))[apart] / np.linalg.norm(
                    y[apart], axis=1
                ) ** d
                flow = weight * angle / (2 * (d - 1) * np.pi)
                np.subtract.at(load, self._space.functions.dofmap.list[owners[apart]], np.outer(flow, v))
        return load

    def _close_flow(self, cell: int, side: int, normal: Array) -> Array:
        """G's flow out of one side of a cell in 3D, times each of the cell's basis functions."""
        shape, corners = self._space.mesh.shape, self._vertices[self._space.mesh.cells[cell]]
        facet = SHAPES["triangle" if shape.simplex else "quadrilateral"]
        children = facet.weights(facet.subdivision(2)).reshape(-1, len(facet.corners))
        on_facet, weights = basix.make_quadrature(basix.CellType[facet.name], _FACET_DEGREE)

        def pieces() -> Iterator[Array]:
            """In the cell's coordinates: those that are far enough from the well, after each halving."""
            left = shape.corners[shape.facets[side]][None]
            for _ in range(_HALVINGS):
                close = _is_close(shape.weights(left) @ corners)
                yield left[~close]
                if not close.any():
                    return
                left = (children @ left[close]).reshape(-1, *left.shape[1:])

        found = list(pieces())
        points = (facet.weights(on_facet) @ np.concatenate(found)).reshape(-1, 3)
        areas = np.repeat(0.25 ** np.arange(len(found)), [len(each) for each in found])
        y = shape.weights(points) @ corners
        jacobians = shape.jacobians(np.broadcast_to(corners, (len(points), *corners.shape)), points)
        height = np.linalg.solve(jacobians, y[..., None])[..., 0] @ normal
        angle = (
            height
            * (abs(height) > _IN_PLANE)
            * abs(np.linalg.det(jacobians))
            / np.linalg.norm(y, axis=1) ** 3
        )
        flow = np.outer(areas, weights / weights.sum()).ravel() * angle / (4 * np.pi)
        return flow @ self._element.tabulate(0, points)[0, :, :, 0]


def image_of(space: Space, x: Array, tensor: Array, patch_radius: float) -> tuple[Array, Array] | None:
    """In 3D: the nearest point of the boundary straight ahead of x, if within about a cell, and x's image in it.

    The image adds a head that grows as 1/distance, and that wider cells miss on every level alike.
    """
    mesh = space.mesh
    vertices = isotropic(mesh.vertices - x, tensor)
    cells = np.flatnonzero((np.linalg.norm(vertices, axis=1) <= patch_radius)[mesh.cells].any(axis=1))
    facets = mesh.cells[cells][:, mesh.shape.facets][_outer_sides(mesh, cells)]
    triangles = facets if mesh.shape.simplex else np.vstack([facets[:, :3], facets[:, 1:]])
    first, edges = vertices[triangles[:, 0]], vertices[triangles[:, 1:]] - vertices[triangles[:, :1]]
    weights = -np.einsum("ni,nij->nj", first, np.linalg.pinv(edges))
    ahead = (weights >= -_IN_PLANE).all(axis=1) & (weights.sum(axis=1) <= 1 + _IN_PLANE)
    corners = mesh.vertices[triangles[ahead]] - x
    steps = corners[:, 0] + np.einsum("nj,nji->ni", weights[ahead], corners[:, 1:] - corners[:, :1])
    # The rim of these cells is no boundary, and has the domain behind it.
    if not len(steps) or not len(steps := steps[~mesh.contains(x + 2 * steps)]):
        return None
    step = steps[np.linalg.norm(isotropic(steps, tensor), axis=1).argmin()]
    is_near = np.linalg.norm(isotropic(step, tensor)) <= patch_radius / _PATCH_CELLS
    return (x + step, x + 2 * step) if is_near else None


def _outer_sides(mesh: LevelMesh, cells: Indices) -> np.ndarray:
    """Which sides of the cells, (cells, sides), no other of them shares."""
    facets = mesh.shape.facets
    labels = label_rows(mesh.cells[cells][:, facets].reshape(-1, facets.shape[1]))[0]
    return (np.bincount(labels)[labels] == 1).reshape(len(cells), -1)


def _is_close(facets: Array) -> np.ndarray:
    """Which of the facets, by their corners about the well, are too wide for one rule."""
    centres = facets.mean(axis=1)
    return np.linalg.norm(centres, axis=1) < 2 * np.linalg.norm(facets - centres[:, None], axis=2).max(axis=1)
