"""Tempered populations against closed forms, through the public interface."""

import numpy as np
import pytest
from toy_models import Recording, bits

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, LinearGaussian, measurements
from benchmarks.tempering.two_modes import DifferentiableTwoModes, TwoModes

LINEAR = pytest.mark.parametrize("kind", [DifferentiableLinearGaussian, LinearGaussian])


def assert_exact(result, mean, variance, log_z, *_):
    assert (result.proposal, result.converged) == ("tempered", True)
    assert abs(result.mean[0] - mean) < 4 * result.rmse[0]
    assert result.variance[0] == pytest.approx(variance, rel=0.12)
    assert abs(result.log_z - log_z) < 4 * result.log_z_error < 0.6


@LINEAR
@pytest.mark.parametrize("noise", [1e-2, 1e-7])
def test_a_linear_gaussian_model(kind, noise):
    model, data = kind(levels=1), measurements(noise)
    assert_exact(ru.estimate(model, data, tol=0.02, proposal="tempered"), *model.exact(data, 0))


@pytest.mark.parametrize("kind", [DifferentiableTwoModes, TwoModes])
@pytest.mark.parametrize(("dimension", "others"), [(2, 1), (24, 1)])
def test_two_modes_of_unequal_mass(kind, dimension, others):
    model = kind(dimension, others)
    assert_exact(ru.estimate(model, model.data(), tol=0.05), *model.exact(model.data()))


@pytest.mark.parametrize(("drift", "route"), [(0.02, "weights"), (0.4, "a bridge"), (3.0, "a new start")])
def test_the_levels_telescope_by_any_route(drift, route):
    model, data = DifferentiableLinearGaussian(drift=drift, bias=lambda level: 0.0), measurements(1e-2)
    result = ru.estimate(model, data, samples=[4096, 4096], level=1, proposal="tempered")
    assert_exact(result, *model.exact(data, 1))
    assert (result.levels[1].variance[0] < result.levels[0].variance[0] / 10) == (route == "weights")


class Offset:
    """Observes each of 12 variables, with an offset of 0.1 on level 1."""

    levels, qoi_names = 2, ("first",)

    def dimension(self, level):
        return 12

    def cost(self, level):
        return 4.0**level

    def evaluate(self, level, xi):
        return ru.Outputs(xi + 0.1 * level, xi[:, :1])

    def gradient(self, level, xi, sensitivity):
        outputs = self.evaluate(level, xi)
        return outputs, sensitivity(outputs.observations)


def test_a_bridge_in_many_informed_directions():
    result = ru.estimate(
        Offset(), ru.Data(np.ones(12), 0.04), method="mc", level=1, tol=0.01, proposal="tempered"
    )
    assert_exact(result, 0.9 / 1.04, 0.04 / 1.04, 6 * (np.log(0.04 / 1.04) - 0.81 / 1.04))


def test_the_bias_is_estimated_and_most_solves_are_coarse():
    model, data = Recording(drift=0.02), measurements(1e-2)
    result = ru.estimate(model, data, tol=0.05, proposal="tempered")
    assert_exact(result, *model.exact(data))
    assert result.bias[0] > 0.5 * model.bias(result.levels[-1].level)
    assert model.counts[0] > 5 * sum(model.counts[1:]) > 0


class Plateau:
    """The data see k = exp(3ξ) only through k / (1 + k), so a huge k fits badly but not ever worse."""

    levels, qoi_names = 1, ("k",)

    def dimension(self, level):
        return 1

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        k = np.exp(3 * xi)
        return ru.Outputs(k / (1 + k), k)


def test_a_mean_that_hangs_on_a_far_tail():
    model, data = Plateau(), ru.Data([0.5], 0.13**2)
    grid = np.linspace(-8, 12, 20001)[:, None]
    observations, k = model.evaluate(0, grid)
    weight = np.exp(-(grid**2) / 2 - (observations - 0.5) ** 2 / 2 / 0.13**2)
    mean, far = np.sum(weight * k) / weight.sum(), k > 100
    assert weight[far].sum() < 1e-3 * weight.sum() < 1e-2 * np.sum((weight * k)[far]) / mean
    result = ru.estimate(model, data, samples=4096, proposal="tempered")
    assert result.converged
    assert abs(result.mean[0] - mean) < 4 * result.std_error[0] < 0.04 * mean
    assert abs(result.log_z - np.log(weight.sum() * 1e-3 / np.sqrt(2 * np.pi))) < 4 * result.log_z_error


def test_a_store_serves_the_plan_and_the_populations_without_a_solve(tmp_path):
    def run(**options):
        model = Recording(levels=2, drift=0.02)
        return bits(
            ru.estimate(model, measurements(1e-2), samples=[64, 64], proposal="tempered", **options)
        ), model

    (plain, _), (first, _), (again, model) = run(), run(store=tmp_path), run(store=tmp_path)
    assert plain == first == again
    assert sum(model.counts) <= 4  # the store's own test of the model


def test_quantiles_the_fit_draws_and_the_level_check_use_the_particles():
    model = DifferentiableTwoModes(2, 1)
    data, (mean, variance, _) = model.data(), model.exact(model.data())
    result = ru.estimate(model, data, samples=4096, proposal="tempered")
    assert result.quantile([0.3, 0.9])[:, 0] == pytest.approx([-1.2, 1.8], abs=0.05)
    assert result.fit.sd == pytest.approx(0.01, rel=0.1)
    draws = ru.posterior_draws(model, data, 400)
    assert (draws.proposal, draws.converged) == ("tempered", True)
    assert abs(draws.qoi.mean() - mean) < 4 * np.sqrt(variance / 400)
    assert draws.qoi == pytest.approx(model.evaluate(0, draws.xi).qoi)
    check = ru.check_levels(LinearGaussian(drift=0.02), measurements(1e-2), level=1, proposal="tempered")
    assert (check.proposal, check.consistent) == ("tempered", True)


def test_q_and_z_from_separate_populations():
    model, data = DifferentiableLinearGaussian(levels=1), measurements(1e-2)
    result = ru.estimate(model, data, samples=8192, independent=True, proposal="tempered")
    assert_exact(result, *model.exact(data, 0))


def test_a_budget_that_is_too_small_is_named():
    result = ru.estimate(LinearGaussian(levels=1), measurements(1e-8), tol=0.02, budget=2e4)
    assert (result.proposal, result.converged) == ("prior", False)
    assert "too small for tempering" in result.warnings[-1]
    assert "proposal=" not in " ".join(result.warnings)


class Brittle(TwoModes):
    """It fails on a sliver that runs through the heavier mode, and that the prior's draws all but never hit."""

    def evaluate(self, level, xi):
        outputs = super().evaluate(level, xi)
        outputs.observations[np.abs(outputs.qoi[:, 0] + 1.2) < 1e-7] = np.nan
        return outputs


def test_a_model_that_fails_within_the_posterior_is_not_passed_over():
    model = Brittle(1)
    result = ru.estimate(model, model.data(noise_sd=1e-6), samples=64, proposal="tempered")
    assert not result.converged
    assert "The model failed at points" in " ".join(result.warnings)
