"""Functions that are a polynomial on each cell, given by their values at its Gauss points."""

import basix
import numpy as np
from scipy import sparse

from ratio_uq.core.model import Array
from ratio_uq.mesh.level_mesh import LevelMesh


def gauss_degree(level: LevelMesh) -> int:
    return 2 if level.shape.simplex else 4


class GaussPoints:
    """The lowest rule that keeps the convergence rate of degree-2 elements, on every cell of a mesh.

    It has as many points as `space` has dofs in a cell: DG1 on simplices, DG2 on tensor cells.
    """

    def __init__(self, level: LevelMesh) -> None:
        cell = level.mesh.basix_cell()
        self.degree = gauss_degree(level)
        self.space = level.discontinuous_space(self.degree // 2)
        reference, weights = basix.make_quadrature(cell, self.degree)
        self.weights: Array = weights / weights.sum()
        corners = basix.create_element(basix.ElementFamily.P, cell, 1).tabulate(0, reference)[0, :, :, 0]
        self.points: Array = (corners @ level.vertices[level.cells]).reshape(-1, level.vertices.shape[1])
        """Shape (cells × points per cell, d), cell by cell."""
        local = np.linalg.inv(self.space.element.basix_element.tabulate(0, reference)[0, :, :, 0])
        self.to_dofs = sparse.csr_array(sparse.kron(sparse.eye_array(len(level.cells)), local, format="csr"))
        """Maps values at `points` to the dofs of the function that takes them."""
