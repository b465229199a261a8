import numpy as np
import pytest

import ratio_uq as ru
from ratio_uq.mesh.box import Box
from ratio_uq.mesh.shapes import SHAPES
from ratio_uq.pde.forms.spaces import Spaces
from ratio_uq.pde.inputs.scalars import Scalars


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("as_grid", [False, True], ids=["box", "grid"])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=list(SHAPES))
def test_a_prolongation_is_the_coarse_basis_at_the_fine_nodes(shape, as_grid, degree):
    box = Box(
        shape,
        np.array([[0.0, 1.0, -1.0], [1.0, 3.0, 0.5]])[:, : shape.dimension],
        (2, 1, 3)[: shape.dimension],
    )
    domain = ru.Domain([box.grid()] if as_grid else box, levels=2 + (shape.dimension < 3))
    spaces = Spaces(domain, ru.darcy(dirichlet={"left": 1.0}), degree, Scalars())
    coarse, fine = spaces[domain.levels - 2], spaces[domain.levels - 1]
    searched = coarse.mesh.basis_matrix(coarse.functions, fine.points[fine.free])[:, coarse.free]
    found = next(spaces.prolongations(domain.levels - 1))
    assert abs(found - searched).max() < 1e-13
    assert found.nnz == (abs(searched) > 1e-13).nnz


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("shape", SHAPES.values(), ids=list(SHAPES))
def test_a_discontinuous_space_is_the_one_that_dolfinx_makes(shape, degree):
    box = Box(
        shape, np.array([[0.0] * shape.dimension, [1.0] * shape.dimension]), (3, 2, 2)[: shape.dimension]
    )
    level = ru.Domain([box.grid()], levels=2).level(1)
    ours, theirs = level.discontinuous_space(degree), level.function_space(("DG", degree))
    assert ours.ufl_element() == theirs.ufl_element()
    np.testing.assert_array_equal(ours.dofmap.list, theirs.dofmap.list)
    np.testing.assert_array_equal(ours.tabulate_dof_coordinates(), theirs.tabulate_dof_coordinates())
