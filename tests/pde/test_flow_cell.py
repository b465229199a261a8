import elliptic_cases as cases
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ratio_uq as ru
from ratio_uq.fields.field_model import FieldModel
from ratio_uq.linalg.cholesky import Cholesky
from ratio_uq.pde.flow_cell import _PatchMean
from ratio_uq.pde.solvers import batched_solver
from ratio_uq.pde.solvers.petsc_linear import petsc_orderings

SOLVERS = ("batched", "petsc")


@pytest.mark.parametrize("scheme", ["resolved", "paper"])
def test_the_solvers_agree_with_a_factorisation_and_with_multigrid(scheme):
    batched, petsc = (ru.flow_cell(scheme=scheme, solver=solver) for solver in SOLVERS)
    finest = 5 if scheme == "resolved" else 4
    for level in (0, 1, 2, finest):
        assert_allclose(cases.outputs(batched, level), cases.outputs(petsc, level), rtol=1e-9)
    linear = petsc.hierarchy[finest].petsc._linear
    assert (linear._ksp.getType(), linear._ksp.getPC().getType()) == ("cg", "mg")
    assert linear._pivoted is None
    assert scheme == "paper" or not isinstance(batched.hierarchy[finest].batched._linear, Cholesky)


@pytest.mark.parametrize("solver", SOLVERS)
def test_unit_coefficient_gives_a_linear_pressure_in_the_order_of_the_grid(solver):
    model = ru.flow_cell(solver=solver)
    for level in (0, 2):
        expected = [0.75, 0.5, 0.25] * 3 + [1.0]
        assert_allclose(
            cases.outputs(model, level, np.zeros(model.dimension(level)))[0], expected, rtol=1e-12
        )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("axis", [0, 1])
def test_layers_give_the_harmonic_mean_across_the_flow_and_the_arithmetic_along(solver, axis):
    layers = [lambda x, i=i: (np.floor(4 * x[:, axis]) == i).astype(float) for i in range(4)]
    model = cases.model(prior=ru.Lognormal(basis=layers), solver=solver)
    xi = cases.draws(model, 1)
    expected = 1 / np.exp(-xi).mean(axis=1) if axis == 0 else np.exp(xi).mean(axis=1)
    assert_allclose(model.evaluate(1, xi).qoi[:, 0], expected, rtol=1e-12)


def test_the_matrix_keeps_the_five_point_stencil():
    entries = ru.flow_cell().hierarchy[0].batched._entries
    assert entries.shape[0] == 7 * 9 + 6 * 9 + 7 * 8


@pytest.mark.parametrize("cells", [256, 1024])
def test_an_observation_is_the_exact_mean_over_six_triangles(cells):
    # A window of the fine mesh around the point, with a rough p.
    half = 2 * cells // 256
    window = ru.Domain.box([[0.5 - 2 / 256] * 2, [0.5 + 2 / 256] * 2], cells=[2 * half] * 2, levels=1)
    rough = ru.darcy(source=lambda x: 1e5 * np.sin(1e7 * x[:, 0] * x[:, 1]), dirichlet=cases.ACROSS)
    model = cases.model(rough, window, cases.constant_k(), [_PatchMean([0.5, 0.5])])
    fields = FieldModel(model, 0)
    observed, values = fields.evaluate(0, np.zeros((1, 1)))
    corners = fields.pressure_space.dofmap.list
    x, y = 256 * (fields.pressure_space.tabulate_dof_coordinates()[corners].mean(axis=1)[:, :2] - 0.5).T
    inside = (abs(x) < 1) & (abs(y) < 1) & (abs(x - y) < 1)
    assert inside.sum() == 6 * (cells // 256) ** 2
    assert_allclose(observed[0, 0], values[0, corners[inside]].mean(), rtol=1e-12)


def test_a_sample_does_not_depend_on_its_batch():
    model = ru.flow_cell()
    xi = cases.draws(model, 0, 1100)
    together = cases.outputs(model, 0, xi)
    for row in (0, 7, 8, 1099):
        assert_allclose(cases.outputs(model, 0, xi[row])[0], together[row], rtol=1e-13)
    assert_array_equal(cases.outputs(model, 0, xi), together)


def test_sizes_are_known_without_building_and_do_not_depend_on_the_solver():
    model, petsc = (ru.flow_cell(solver=solver) for solver in SOLVERS)
    levels = range(model.levels)
    assert [model.unknowns(level) for level in levels] == [(8 * 2**level + 1) ** 2 for level in range(8)]
    assert [model.dimension(level) for level in (0, 7)] == [64, 1400]
    assert model.variance_captured(7) == pytest.approx(0.9844416148315701)
    assert [model.cost(level) for level in levels] == sorted(petsc.cost(level) for level in levels)
    assert model.memory(5) < 2**30 < model.memory(7) < 4 * 2**30
    assert all(model.batch_size(level) in 2 ** np.arange(3, 14) for level in levels)
    assert petsc.batch_size(7) == 1
    assert list(model.hierarchy.built) == list(model.hierarchy.domain._meshes) == [0]
    assert model.fingerprint == petsc.fingerprint


@pytest.mark.parametrize("count", [0, 4])
def test_the_number_of_observations_is_a_square(count):
    model = ru.flow_cell(observations=count)
    observations = model.evaluate(0, np.zeros((2, 64))).observations
    assert_allclose(observations, np.tile([2 / 3, 1 / 3], (2, count // 2)))
    assert model.derivative(0, np.zeros((2, 64)), None)[1].shape == (2, count, 64)


@pytest.mark.parametrize("count", [8, -1, 4.5, True, 256**2])
def test_other_numbers_of_observations_are_refused(count):
    with pytest.raises(ValueError, match="must be a square"):
        ru.flow_cell(observations=count)


def test_multigrid_starts_from_the_median_and_says_when_it_does_not_converge(monkeypatch):
    model = ru.flow_cell(solver="batched")
    xi = np.zeros((1, model.dimension(4)))
    assert_allclose(model.evaluate(4, xi).qoi, 1.0, rtol=1e-9)
    linear = model.hierarchy[4].batched._linear
    assert linear._multigrid.iterations == 1
    monkeypatch.setattr(linear, "solve", lambda entries, rhs: linear._multigrid.solve(entries, rhs, 2))
    with pytest.raises(RuntimeError, match="level 4 failed: multigrid did not converge"):
        model.evaluate(4, xi + 0.5)


def test_a_pressure_carried_up_keeps_each_levels_dirichlet_values_and_is_interpolated_inside():
    wavy = ru.darcy(dirichlet={"left": lambda x: np.sin(9 * x[:, 1])})
    spaces = cases.model(wavy, ru.Domain.box([[0, 0], [1, 1]], cells=4, levels=3), qoi={}).hierarchy.spaces[
        None
    ]
    coarse, fine = spaces[0], spaces[2]
    p = spaces.carried_up(np.where(coarse.is_free, coarse.points @ [1, 2], coarse.lift), 2)
    assert_array_equal(p[~fine.is_free], fine.lift[~fine.is_free])
    inside = fine.points[:, 0] >= 0.25
    assert_allclose(p[inside], fine.points[inside] @ [1, 2], atol=1e-14)


def test_a_large_square_goes_to_multigrid_without_being_ordered(monkeypatch):
    model, ordered = ru.flow_cell(), []
    monkeypatch.setattr(
        batched_solver,
        "petsc_orderings",
        lambda graph: ordered.append(graph.shape[0]) or petsc_orderings(graph),
    )
    assert model.hierarchy[4].batched.iterates
    assert ordered == [15 * 17]  # the coarsest level of the cycle
