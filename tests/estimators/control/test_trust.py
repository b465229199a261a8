"""A number that cannot be trusted says so, and a run that cannot converge stops."""

import json

import numpy as np
import pytest
from toy_models import Banana, Scalar, bits

import ratio_uq as ru
from benchmarks.closed_forms import LinearGaussian, measurements
from ratio_uq.estimators.statistics.bias import remaining_bias


def assert_warns(result, words):
    assert not result.converged
    assert words in " ".join(result.warnings)
    assert not np.isnan([*result.mean, *result.std_error, *result.variance, result.log_z, result.ess]).any()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["converged"] is False
    assert "NOT CONVERGED" in str(result)


@pytest.mark.parametrize("method", ["mc", "qmc", "mlmc", "mlqmc"])
@pytest.mark.parametrize(
    "size", [{"tol": 0.01}, {"samples": 2000, "level": 2}, {"samples": 99, "level": 1, "independent": True}]
)
def test_tiny_noise(method, size):
    result = ru.estimate(LinearGaussian(), measurements(1e-8), method=method, proposal="prior", **size)
    assert_warns(result, "effective samples")
    assert result.std_error[0] > 0.3


@pytest.mark.parametrize("seed", range(4))
def test_weights_without_a_variance(seed):
    # The Gaussian about the mode misses the arms of the banana.
    result = ru.estimate(
        Banana(0.4), ru.Data([1.0], 0.1), method="mc", samples=20000, proposal="laplace", seed=seed
    )
    assert result.ess > 50
    assert_warns(result, "heavy-tailed")


def test_a_multilevel_z_that_is_not_positive():
    results = [
        ru.estimate(LinearGaussian(drift=6.0), measurements(9.0), samples=[4096, 2], seed=seed)
        for seed in range(8)
    ]
    assert not any(result.converged for result in results)
    assert_warns(next(result for result in results if "clearly" in str(result)), "Z is not clearly positive")


def test_a_level_with_too_few_effective_samples():
    assert_warns(ru.estimate(LinearGaussian(drift=0), measurements(0.05), samples=[2**16, 32]), "on level 1")


@pytest.mark.parametrize("method", ["mc", "mlqmc"])
def test_the_finest_level(method):
    result = ru.estimate(LinearGaussian(levels=3), method=method, tol=0.01)
    assert_warns(result, "finest level (2)")
    assert 0.05 <= result.bias[0] <= 3 * 0.05  # from two differences, the estimate is a cautious one


def test_a_tolerance_out_of_reach_is_turned_away_at_once():
    result = ru.estimate(LinearGaussian(), tol=1e-12)
    assert_warns(result, "budget")
    assert result.cost < 1e4


def test_a_budget_is_used_but_not_exceeded():
    result = ru.estimate(LinearGaussian(), method="mc", level=0, tol=1e-4, budget=1e5)
    assert_warns(result, "budget")
    assert 5e4 <= result.cost <= 1e5


def test_the_first_batch_of_the_level_that_a_pilot_chose_keeps_to_the_budget():
    model = LinearGaussian()
    free = ru.estimate(model, method="mc", tol=0.04)
    assert (free.converged, free.levels[0].samples) == (True, 1024)
    assert bits(ru.estimate(model, method="mc", tol=0.04, budget=free.cost)) == bits(free)
    result = ru.estimate(model, method="mc", tol=0.04, budget=free.cost / 2)
    assert_warns(result, "budget was reached")
    assert result.cost <= free.cost / 2


def test_the_share_of_lost_solves_counts_both_sets_of_independent_samples():
    model = Scalar(observe=lambda x: np.where(x > 0.52, np.nan, x), slope=np.ones_like)
    result = ru.estimate(model, ru.Data([0.5], 1e-4), samples=2048, proposal="rto", independent=True)
    assert_warns(result, f"({result.failed_solves / 4096:.2%}) failed")


def test_a_qoi_that_never_varies():
    result = ru.estimate(LinearGaussian(shape="step", threshold=99), measurements(), level=1, tol=0.01)
    assert_warns(result, "never varied")


def test_a_rare_event_is_looked_for():
    model = LinearGaussian(shape="step", threshold=3.9)
    assert_warns(ru.estimate(model, method="mc", level=0, samples=256), "never varied")
    result = ru.estimate(model, method="mc", level=0, tol=1e-4)
    assert result.converged
    assert result.interval[0, 0] < model.exact(None, 0)[0] < result.interval[0, 1]


@pytest.mark.parametrize(
    ("differences", "low", "high"),
    [
        ([0.4, 0.2, 0.1], 0.1, 0.14),
        ([0.16, 0.04, 0.01], 0.01 / 3, 0.01),
        ([0.1, 0.09, 0.081], 0.72, 0.74),
        ([6e-5, -2e-3], 4e-3, 4e-2),  # growing: the true rest is 4e-3, but might be far more
        ([0.4, 0.2, 1e-9], 0.099, 0.14),  # passing through zero
        ([0.45, 0.075, -4e-3, -2e-3], 0.018, 0.02),  # just turned: the last two alone would give 0.002
    ],
)
def test_the_bias_of_known_sequences(differences, low, high):
    assert (
        low < remaining_bias(np.array(differences)[:, None], np.full((len(differences), 1), 1e-7))[0] < high
    )


@pytest.mark.parametrize(
    ("qoi", "levels", "size", "words"),
    [
        (lambda level, x: 1e3 * (x > 6) + 1e-4 * 2.0**-level, 6, {"tol": 1e-3}, "never varied"),
        (lambda level, x: np.exp(6 * x), 1, {"rtol": 0.5}, "extreme samples"),
        (lambda level, x: np.exp(6 * x), 1, {"samples": 4096}, "extreme samples"),
        (lambda level, x: x + 1e-4 * 3.0**level, 6, {"tol": 0.01}, "finest level"),
        (lambda level, x: x + 0.025 * 0.93**level, 6, {"tol": 0.01}, "finest level"),
        (lambda level, x: x, 1, {"rtol": 0.1}, "may be zero"),
        (lambda level, x: 1e-200 * (1 + x), 1, {"rtol": 0.1}, "floating point"),
        (lambda level, x: x + 2.0**-level, 6, {"tol": 0.01, "level": 5, "budget": 2000}, "level 0, not 5"),
    ],
)
def test_quantities_that_defeat_the_error_bar(qoi, levels, size, words):
    assert_warns(ru.estimate(Scalar(qoi, levels=levels), method="mlmc", **size), words)


def test_two_branches_of_the_posterior():
    model, data = (
        Scalar(observe=lambda x: (x - 0.1) ** 2, slope=lambda x: 2 * (x - 0.1)),
        ru.Data([1.0], 1e-3),
    )
    for proposal in ("laplace", "rto"):
        assert_warns(ru.estimate(model, data, tol=0.01, proposal=proposal), "several branches")
    grid = np.linspace(-3, 3, 60001)
    exact = np.average(grid, weights=np.exp(-(grid**2) / 2 - ((grid - 0.1) ** 2 - 1) ** 2 / 2e-3))
    result = ru.estimate(model, data, tol=0.01)
    assert (result.converged, result.proposal) == (True, "prior")
    assert abs(result.mean[0] - exact) < 4 * result.rmse[0]


def test_auto_survives_a_derivative_that_is_not_finite():
    model = Scalar(observe=np.abs, slope=lambda x: x / np.abs(x))
    result = ru.estimate(model, ru.Data([1.0], 1e-4), tol=0.05)
    assert result.converged
    assert "could not be set up" in result.notes[0]


def test_levels_that_agree_need_few_samples():
    result = ru.estimate(Scalar(levels=5), ru.Data([1.0], 1.0), tol=1e-3)
    assert [record.samples for record in result.levels[1:]] == [32, 32]


def test_branches_are_looked_for_on_the_level_that_explains_the_data():
    class FlatOnLevelZero(Scalar):
        def evaluate(self, level, xi):
            return ru.Outputs(xi**2 + 0.2 * xi if level else np.tanh(xi) / 10, xi)

        def _derivative(self, level, xi, directions):
            slope = 2 * xi + 0.2 if level else 0.1 / np.cosh(xi) ** 2
            return self.evaluate(level, xi), slope[:, :, None] * (1 if directions is None else directions)

    model = FlatOnLevelZero(slope=True, levels=5)
    for method, level in ("mlqmc", None), ("mc", 2):
        result = ru.estimate(
            model, ru.Data([1.0], 1e-3), method=method, level=level, tol=0.05, proposal="rto"
        )
        assert_warns(result, "several branches")


def test_rtol_holds_for_the_final_mean_and_not_only_the_pilots():
    model = Scalar(qoi=lambda level, x: 1 + 3 * x + 0.376 * 2.0**-level, levels=3)
    results = [ru.estimate(model, method="mc", rtol=0.13, seed=seed) for seed in range(40)]
    assert all(result.rmse[0] <= 0.13 * result.mean[0] for result in results if result.converged)
    assert any("smaller than the pilot" in str(result) for result in results)


def test_a_small_difference_between_two_of_the_other_sign_is_no_sign_of_growth():
    errors = np.array([[6e-8], [3e-9], [2e-9]])
    falling, growing = np.array([[1.44e-7], [-3.6e-8], [5.5e-8]]), np.array([[1.44e-7], [-3.6e-7], [5.5e-7]])
    assert remaining_bias(falling, errors)[0] == pytest.approx(3 * 5.7e-8)
    assert remaining_bias(growing, errors)[0] == pytest.approx(19 * 5.52e-7)
