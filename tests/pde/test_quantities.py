import elliptic_cases as cases
import numpy as np
import pytest
import ufl
from dolfinx import mesh
from mpi4py import MPI
from numpy.testing import assert_allclose
from support import shared

import ratio_uq as ru
from benchmarks.informative import aristoff_bangerth
from ratio_uq.fields.field_model import FieldModel
from ratio_uq.fields.wells import wells_of
from ratio_uq.pde.forms.readings import Reading
from ratio_uq.pde.quantities import Leaf


@pytest.mark.parametrize("solver", ["batched", "petsc"])
def test_aristoff_bangerth_reproduces_the_published_observations(solver):
    folder = shared("aristoff_bangerth/testing")
    theta = np.array([np.loadtxt(folder / f"input.{i}.txt").ravel() for i in range(10)])
    published = np.array([np.loadtxt(folder / f"output.{i}.z.txt").ravel() for i in range(10)])
    xi = (np.log(theta) - aristoff_bangerth.LOG_MEAN) / aristoff_bangerth.LOG_SD
    observations, qoi = aristoff_bangerth.model(solver).evaluate(0, xi)
    assert_allclose(observations, published, rtol=1e-9)
    assert_allclose(qoi, theta, rtol=1e-12)


def test_points_on_vertices_and_boundaries_and_balls_cut_by_the_boundary():
    points = [ru.Point(x) for x in ([0, 0], [1, 1], [0.25, 0.5], [0.3, 1.0])]
    model = cases.model(observations=[*points, ru.Average([0.5, 0.5], 0.2), ru.Average([0, 0.5], 0.3)])
    values = cases.outputs(model, 1, np.zeros(6))[0]
    assert_allclose(values[:5], [1, 0, 0.75, 0.7, 0.5], atol=1e-13)
    assert 1 - values[5] == pytest.approx(4 * 0.3 / (3 * np.pi), rel=1e-3)  # the centroid of a half disc


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_an_average_has_the_second_moment_of_a_ball(dimension):
    # p = -x1² lies in the space, and its mean over a ball is -r² / (d + 2).
    domain = ru.Domain.box([[-1] * dimension, [1] * dimension], cells=2, levels=1)
    equation = ru.darcy(source=2.0, dirichlet={"left": -1.0, "right": -1.0})
    model = cases.model(equation, domain, cases.constant_k(), [ru.Average([0] * dimension, 0.5)], degree=2)
    assert_allclose(cases.outputs(model, 0, [0.0])[0], [-0.25 / (dimension + 2), 2**dimension], rtol=1e-11)


@pytest.mark.parametrize("solver", ["batched", "petsc"])
def test_functionals_and_functions_of_quantities(solver):
    outflow = ru.Flux("right")
    qoi = {
        "outflow": outflow,
        "power": ru.Functional(lambda k, p, g: cases.diffusion(k, p, p) * g.dx),
        "drift": ru.Functional(lambda k, p, g: -k * p.dx(0) * g.dx + (p + 2) * g.ds("left")),
        "exceeds": ru.Derived(lambda q, half: q + half > 1.5, outflow, ru.Derived(lambda q: q / 2, outflow)),
    }
    model = cases.model(observations=[], qoi=qoi, solver=solver)
    flow, power, drift, exceeds = model.evaluate(1, cases.draws(model, 1, 20)).qoi.T
    assert_allclose(power, flow, rtol=1e-11)
    assert_allclose(drift, flow + 3, rtol=1e-11)
    assert (exceeds == (flow > 1)).all()
    assert 0 < exceeds.mean() < 1
    assert solver == "petsc" or list(model.hierarchy[1].batched._maps[0].assembled) == [1]


def test_regions_carry_a_prior_a_form_and_a_functional():
    square = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    cells = np.arange(32, dtype=np.int32)
    halves = mesh.meshtags(square, 2, cells, 1 + (mesh.compute_midpoints(square, 2, cells)[:, 0] > 0.5))
    facets = mesh.locate_entities_boundary(square, 1, lambda x: x[0] * (1 - x[0]) < 1e-9)
    facets = np.sort(facets).astype(np.int32)
    sides = mesh.meshtags(square, 1, facets, 1 + (mesh.compute_midpoints(square, 1, facets)[:, 0] > 0.5))
    domain = ru.Domain.from_dolfinx(
        square, sides, {"left": 1, "right": 2}, cell_tags=halves, regions={"sand": 1, "clay": 2}, levels=2
    )

    def forms(k, p, v, g):
        return cases.diffusion(k, p, v) * g.dx + cases.diffusion(k, p, v) * g.dx("clay"), 0

    qoi = {"outflow": ru.Flux("right"), "log k": ru.Functional(lambda k, p, g: ufl.ln(k) * g.dx("sand"))}
    prior = ru.Lognormal(basis=["sand", "clay"])
    model = cases.model(ru.Equation(forms, cases.ACROSS), domain, prior, [ru.LogK([0.9, 0.5])], qoi)
    assert_allclose(
        cases.outputs(model, 1, np.log([3, 5]))[0], [np.log(5), 2 / (1 / 3 + 1 / 10), np.log(3) / 2]
    )


@pytest.mark.parametrize(("degree", "solver"), [(1, "batched"), (1, "petsc"), (2, "batched")])
def test_the_field_model_gives_p_at_the_dofs_and_log_k_on_the_cells(degree, solver):
    prior = ru.Lognormal(basis=[lambda x: x[:, 1]])  # layers along the flow leave p linear
    model = cases.model(prior=prior, degree=degree, solver=solver)
    fields, xi = FieldModel(model, 1), np.array([[0.0], [1.5]])
    observations, qoi = fields.evaluate(0, xi)
    nodes, centres = (s.tabulate_dof_coordinates() for s in (fields.pressure_space, fields.cell_space))
    assert_allclose(qoi[0, : len(nodes)], 1 - nodes[:, 0], atol=1e-12)
    assert_allclose(qoi[:, len(nodes) :], xi * centres[:, 1], atol=1e-12)
    assert qoi.shape == (2, len(fields.qoi_names))
    assert_allclose(observations, model.evaluate(1, xi).observations)
    assert_allclose(wells_of(model, None, None).places, [[0.3, 0.4], [0.7, 0.6]])
    outputs, jacobian = fields.derivative(0, xi, None)
    assert_allclose(outputs.qoi, qoi, atol=1e-13)
    assert_allclose(jacobian, model.derivative(1, xi, None)[1])
    assert (fields.levels, fields.dimension(0), fields.cost(0)) == (1, 1, model.cost(1))


def test_the_fingerprint_changes_with_whatever_changes_the_outputs():
    def exceeds(threshold):
        return {"exceeds": ru.Derived(lambda q: q > threshold, ru.Flux("right"))}

    def well(place):  # too narrow for level 0 to see
        return ru.darcy(lambda x: 1.0 * (abs(x[:, 0] - place) < 1e-3), cases.ACROSS)

    def variants():
        return [
            {},
            {"scheme": "paper"},
            {"degree": 2},
            {"domain": cases.square(5)},
            {"prior": cases.constant_k()},
            {"equation": ru.darcy(1.0, cases.ACROSS)},
            {"equation": ru.darcy(0.0, {"left": 2.0, "right": 0.0})},
            {"equation": ru.Equation(cases.anisotropic_robin, cases.ACROSS)},
            {"equation": well(0.01)},
            {"equation": well(0.02)},
            {"observations": [cases.WELLS[0], ru.Average([0.7, 0.6], 0.1)]},
            {"qoi": {"outflow": ru.Flux("left")}},
            {"qoi": exceeds(1.2)},
            {"qoi": exceeds(1.3)},
            {"qoi": exceeds(np.array([np.inf]))},
            {"qoi": exceeds(np.array([-np.inf]))},
        ]

    first, again = ([cases.model(**parts).fingerprint for parts in variants()] for _ in range(2))
    assert first == again
    assert len(set(first)) == len(first)


class _Highest(Leaf):
    differentiable = False

    def reading(self, problem):
        return Reading(computed=lambda s: s.pressure.max(axis=1) * problem.coefficient.dofs(s.field)[0])


@pytest.mark.parametrize("solver", ["batched", "petsc"])
def test_a_new_kind_can_be_computed_from_the_solved_p_and_k(solver):
    equation = ru.darcy(dirichlet={"left": 3.0, "right": 0.0})
    model = cases.model(equation, prior=cases.constant_k(), qoi={"top": _Highest()}, solver=solver)
    assert_allclose(model.evaluate(1, [[0.0], [1.0]]).qoi[:, 0], [3, 3 * np.e])


def test_a_kind_that_does_not_say_how_it_is_read_is_refused():
    class Mute(Leaf):
        def reading(self, problem):
            return Reading()

    with pytest.raises(TypeError, match="does not say how it is read"):
        cases.model(qoi={"mute": Mute()})


@pytest.mark.parametrize(
    "last", [ru.LogK([0.2, 0.2]), ru.Derived(np.square, ru.Flux("left"))], ids=["read", "derived"]
)
def test_the_observations_alone_are_those_of_a_whole_evaluation(last):
    model = cases.model(observations=[*cases.WELLS, last])
    xi = cases.draws(model, 1)
    np.testing.assert_array_equal(model.evaluate_observations(1, xi), model.evaluate(1, xi).observations)
