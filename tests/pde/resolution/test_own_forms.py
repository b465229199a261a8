"""Functions within a user's own forms: the gap must be the error of the very integral that the level assembles."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import ratio_uq as ru


def square_well(g):
    return ufl.conditional(ufl.And(abs(g.x[0] - 0.37) < 0.04, abs(g.x[1] - 0.62) < 0.04), 1 / 0.08**2, 0)


def smooth_well(g):
    offset = g.x - ufl.as_vector([0.37, 0.62])
    return ufl.exp(-ufl.dot(offset, offset) / 0.01**2) / (np.pi * 0.01**2)


def interpolated_well(g):
    well = fem.Function(fem.functionspace(g.mesh, ("Lagrange", 1)))
    well.interpolate(
        lambda x: np.exp(-((x[0] - 0.37) ** 2 + (x[1] - 0.62) ** 2) / 0.03**2) / (np.pi * 0.03**2)
    )
    return well


@pytest.mark.parametrize("well", [square_well, smooth_well, interpolated_well])
def test_the_gap_of_a_source_is_the_water_that_the_level_lacks(well):
    def forms(k, p, v, g):
        return k * ufl.dot(ufl.grad(p), ufl.grad(v)) * g.dx, well(g) * v * g.dx

    model = ru.EllipticModel(
        ru.Domain.box([[0, 0], [1, 1]], levels=4),
        ru.Lognormal(basis=[lambda x: np.ones(len(x))]),
        ru.Equation(forms, {"right": 0.0}),
        qoi={"outflow": ru.Flux("right")},
    )
    for level in (0, 1):
        _, whole, _ = model.resolution(level).gaps
        outflow = model.evaluate(level, np.zeros((1, 1))).qoi[0, 0]
        assert abs(outflow - 1) > 0.1
        assert whole.size == pytest.approx(outflow - 1, abs=0.05)


def test_a_thin_wall_in_the_form_a_is_named():
    def forms(k, p, v, g):
        wall = ufl.conditional(abs(g.x[0] - 0.3717) < 0.001, 1e-3, 1.0)
        return wall * k * p.dx(0) * v.dx(0) * g.dx, 0

    model = ru.EllipticModel(
        ru.Domain.box([0, 1], levels=3),
        ru.Lognormal(basis=[lambda x: np.ones(len(x))]),
        ru.Equation(forms, {"left": 1.0, "right": 0.0}),
        qoi={"outflow": ru.Flux("right")},
    )
    assert "67%" in (warning := ru.estimate(model, tol=0.1).warnings[0])
    assert "a function in the form a" in warning


@pytest.mark.parametrize(
    ("quantity", "name", "missed"),
    [
        (
            ru.Functional(lambda k, p, g: ufl.exp(-(((g.x[0] - 0.3617) / 0.0005) ** 2)) * p * g.dx),
            "a function in a Functional",
            1.0,
        ),
        (ru.TravelTime(0.05, lambda x: 0.001 + 0.5 * (abs(x[:, 0] - 0.3717) < 0.001)), "the porosity", 0.5),
    ],
)
def test_a_narrow_feature_within_a_quantity_is_a_gap(quantity, name, missed):
    model = ru.EllipticModel(
        ru.Domain.box([0, 1], levels=3),
        ru.Lognormal(basis=[lambda x: np.ones(len(x))], scales=0.3),
        ru.darcy(dirichlet={"left": 1.0, "right": 0.0}),
        qoi={"q": quantity},
    )
    _, whole, _ = model.resolution(2).gaps
    assert (whole.what, whole.size) == (name, pytest.approx(-missed, abs=0.01))
    assert not ru.estimate(model, tol=1e-4).converged
