"""`Average` where most of its ball lies outside the domain."""

import numpy as np
import pytest

import ratio_uq as ru
from ratio_uq.pde.resolution.ball import fitted_to_domain


@pytest.mark.parametrize(
    ("sides", "cells", "centre", "radius"),
    [
        ([1000, 10], [100, 1], [0, 3], 200),
        ([1000, 10], [8, 1], [950, 10], 300),
        ([1000, 0.01], [8, 1], [30, 0.005], 100),
        ([1000, 1000], [2, 2], [300, 300], 1e7),
        ([1000, 400, 5], [4, 2, 1], [20, 0, 1], 250),
    ],
)
def test_the_mean_of_a_linear_head_in_a_thin_domain(sides, cells, centre, radius):
    model = ru.EllipticModel(
        ru.Domain.box([np.zeros(len(sides)), sides], cells=cells, levels=1),
        ru.Lognormal(basis=[lambda x: np.ones(len(x))]),
        ru.darcy(dirichlet={"left": 1000.0, "right": 0.0}),
        qoi={"head": ru.Average(centre, radius)},
    )
    points = np.random.default_rng(0).random((400_000, len(sides))) * sides
    exact = 1000 - points[np.linalg.norm(points - centre, axis=1) < radius, 0].mean()
    assert model.evaluate(0, np.zeros((1, 1))).qoi[0, 0] == pytest.approx(exact, abs=0.01 * min(radius, 300))


@pytest.mark.parametrize("centre", [[0.5, 0.5], [0, 0.5], [0, 0], [0.1, 0.93], [0.07], [0, 0.5, 0.5]])
def test_a_rule_that_is_right_stays_as_it_is(centre):
    mesh = ru.Domain.box([[0] * len(centre), [1] * len(centre)], cells=2).level(0)
    offsets, weights = ru.Average(centre, 0.2).rule()
    assert fitted_to_domain(mesh, np.array(centre), 0.2, centre + offsets, weights)[1] is weights


def test_a_single_layer_of_many_cells_keeps_its_depth():
    mesh = ru.Domain.box([[0, 0, 0], [1000, 1000, 8]], cells=[128, 128, 1], shape="tensor", levels=1).level(0)
    centre = np.array([500.0, 500.0, 1.0])
    offsets, weights = ru.Average(centre, 450).rule()
    points, weights = fitted_to_domain(mesh, centre, 450, centre + offsets, weights)
    assert weights.sum() == pytest.approx(np.pi * 450**2 * 8, rel=0.01)
    assert np.average(points, axis=0, weights=weights) == pytest.approx([500, 500, 4], abs=0.01)
