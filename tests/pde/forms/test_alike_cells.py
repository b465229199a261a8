import elliptic_cases  # noqa: F401  (loads DOLFINx)
import numpy as np
import pytest
import ufl
from dolfinx import fem

import ratio_uq as ru
from ratio_uq.pde.forms.alike_cells import alike_cells
from ratio_uq.pde.forms.geometry import Geometry
from ratio_uq.pde.solvers import extraction


def plate(cells=(16, 8), shape="simplex"):
    box = ru.Domain.box([[0, 0], [2, 1]], cells=cells, levels=1, shape=shape)
    return box.named(regions={"clay": [[0.5, 0], [1, 0.5]]}, inner={"river": [[1.5, 0], [1.5, 1]]})


def on_one_side(g, element=("DG", 0)):
    function = fem.Function(fem.functionspace(g.mesh, element))
    function.interpolate(lambda x: 1.0 + (x[0] > 1.3))
    return function


TERMS = {
    "nothing": lambda p, v, g: 0,
    "a region": lambda p, v, g: 3 * p * v * g.dx("clay"),
    "a named boundary": lambda p, v, g: 3 * p * v * g.ds("top"),
    "the whole boundary": lambda p, v, g: (1 + g.x[0]) * p * v * g.ds,
    "a value on each cell": lambda p, v, g: on_one_side(g) * p * v * g.dx,
    "a value at each node": lambda p, v, g: on_one_side(g, ("Lagrange", 1)) * p * v * g.dx,
}


@pytest.mark.parametrize("term", TERMS)
def test_assembling_one_cell_of_each_kind_gives_the_outputs_of_assembling_all(term, monkeypatch):
    def forms(k, p, v, g):
        return k * ufl.dot(ufl.grad(p), ufl.grad(v)) * g.dx + TERMS[term](p, v, g), v * g.dx

    def outputs(finder):
        monkeypatch.setattr(extraction, "alike_cells", finder)
        model = ru.EllipticModel(
            plate((48, 24)),
            ru.Lognormal(ru.Exponential(length=0.5, norm=1), terms=8),
            ru.Equation(forms, dirichlet={"left": 1.0}),
            [ru.Point([0.7, 0.3]), ru.Point([1.8, 0.9])],
            {"inflow": ru.Flux("left")},
            solver="batched",
        )
        return np.hstack(model.evaluate(0, np.random.default_rng(0).normal(size=(3, 8))))

    found = []
    spared = outputs(lambda *given: found.append(alike_cells(*given)) or found[-1])
    assert found[0] is not None
    np.testing.assert_allclose(spared, outputs(lambda *given: None), rtol=1e-13)


def kinds(form_of, domain):
    g = Geometry(domain, 0)
    found = alike_cells(form_of(ufl.TestFunction(g.level_mesh.discontinuous_space(0)), g), g.level_mesh, ())
    return found and len(found.first)


@pytest.mark.parametrize(("shape", "tiles"), [("simplex", 2), ("tensor", 1)])
def test_a_box_repeats_its_tiles_once_for_each_region_and_value(shape, tiles):
    domain = plate(shape=shape)
    assert kinds(lambda v, g: v * g.dx, domain) == tiles
    assert kinds(lambda v, g: v * g.dx("clay"), domain) == 2 * tiles
    assert kinds(lambda v, g: on_one_side(g) * v * g.dx + v * g.dx("clay"), domain) == 3 * tiles


def test_no_cells_are_alike_if_the_form_reads_their_place():
    assert kinds(lambda v, g: g.x[1] * v * g.dx, plate()) is None


def test_no_cells_are_alike_once_the_user_has_bent_the_mesh():
    domain = plate()
    domain.level(0).mesh.geometry.x[:] **= 1.5
    assert kinds(lambda v, g: v * g.dx, domain) is None


def test_a_cell_with_an_outer_or_a_named_facet_is_like_no_other():
    outer, along_river = 2 * (64 + 32) - 4, 2 * (32 - 2)
    assert kinds(lambda v, g: v * g.ds("top"), plate((64, 32), "tensor")) == outer + along_river + 1
