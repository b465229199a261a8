"""The search for parts of the posterior that a map misses."""

import tracemalloc

import numpy as np
import pytest

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, measurements
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.rto import RtoProposal
from ratio_uq.proposals.strays import descend


class Line:
    """A straight line, observed at many places."""

    levels, qoi_names = 1, ("height",)

    def __init__(self, places):
        self.matrix = np.column_stack([np.ones(places), np.linspace(0, 1, places)])

    def dimension(self, level):
        return 2

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        return ru.Outputs(xi @ self.matrix.T, xi[:, :1])

    def derivative(self, level, xi, directions):
        jacobian = self.matrix if directions is None else self.matrix @ directions
        return self.evaluate(level, xi), np.broadcast_to(jacobian, (len(xi), *jacobian.shape))


@pytest.mark.parametrize("places", [20, 2000])
def test_the_search_finds_the_mode_and_its_mass_without_a_square_matrix_of_the_observations(places):
    model, rng = Line(places), np.random.default_rng(0)
    data, starts = ru.Data(model.matrix @ [0.5, 0.3] + 0.1 * rng.normal(size=places), 0.01), np.eye(4, 2) - 1
    tracemalloc.start()
    ends = descend(model, data, 0, starts, np.zeros_like(starts))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    precision = np.eye(2) + model.matrix.T @ model.matrix / 0.01
    mode = np.linalg.solve(precision, model.matrix.T @ data.y / 0.01)
    energy = mode @ mode + np.sum((model.matrix @ mode - data.y) ** 2) / 0.01
    assert ends.xi == pytest.approx(np.tile(mode, (4, 1)))
    assert ends.log_z == pytest.approx(-(energy + np.linalg.slogdet(precision)[1]) / 2, abs=1e-5)
    assert peak < 8 * 2000**2 / 10


def test_rto_needs_no_square_matrix_of_the_observations_either():
    model = Line(4000)
    data = ru.Data(model.matrix @ [0.5, 0.3], 0.01)
    tracemalloc.start()
    rows = RtoProposal(Modes(model, data)).simulate(0, np.eye(4, 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows[:, 0] == pytest.approx(Modes(model, data)[0].log_z)
    assert peak < 8 * 4000**2 / 10


def test_a_single_level_is_not_held_against_the_search_on_its_pilots_level():
    class FarOnLevelZero(DifferentiableLinearGaussian):
        """Level 0 has a far larger Z than the others, and a bias that rules it out."""

        def cost(self, level):
            return 1.2**level

        def evaluate(self, level, xi):
            observations, qoi = super().evaluate(level, xi)
            return ru.Outputs(observations + (y if level == 0 else 0), qoi)

    y = 2 * measurements().y
    model, data = FarOnLevelZero(drift=0.0, levels=7, bias=lambda level: 0.0), ru.Data(y, 1e-6)
    result = ru.estimate(model, data, method="mc", tol=0.004, budget=2e7)
    assert (result.proposal, result.warnings) == ("rto", ())
    assert abs(result.mean[0] - model.exact(data)[0]) < 3 * result.rmse[0]
