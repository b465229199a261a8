"""A coarse level's map, whose samples weights carry to finer levels."""

import collections

import numpy as np
import pytest
from toy_models import Scalar

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, measurements


class Watched(DifferentiableLinearGaussian):
    def __init__(self, **options):
        super().__init__(**options)
        self.differentiated = collections.Counter()

    def derivative(self, level, xi, directions):
        self.differentiated[level] += len(xi)
        return super().derivative(level, xi, directions)


class Stepped(Watched):
    def evaluate(self, level, xi):
        observations, qoi = super().evaluate(level, xi)
        return ru.Outputs(observations + 0.3 * (level >= 3), qoi)


@pytest.mark.parametrize("method", ["mlmc", "mlqmc", "mc"])
def test_carried_samples_give_the_mean_and_z_of_a_fine_level_without_its_derivative(method):
    data, scores = measurements(1e-3), []
    for seed in range(12):
        model = Watched(drift=0.004)
        result = ru.estimate(model, data, tol=0.02, method=method, seed=seed)
        mean, _, log_z, _ = model.exact(data, finest := result.levels[-1].level)
        assert result.converged
        assert result.proposal == "rto"
        assert model.differentiated[finest] <= (0 if method != "mc" else result.levels[0].samples / 2)
        scores.append(
            [(result.mean[0] - mean) / result.std_error[0], (result.log_z - log_z) / result.log_z_error]
        )
    assert np.all(np.abs(np.mean(scores, axis=0)) < 3 / 12**0.5)
    assert np.all(np.sqrt(np.mean(np.square(scores), axis=0)) < 1.6)


def test_levels_whose_posteriors_lie_apart_keep_their_own_maps():
    model, data = Watched(drift=0.1), measurements(1e-8)
    result = ru.estimate(model, data, tol=0.02, seed=0)
    assert set(model.differentiated) == {record.level for record in result.levels}
    assert abs(result.mean[0] - model.exact(data)[0]) < 3 * result.rmse[0]


def test_a_feature_that_only_a_fine_level_sees_ends_the_carrying():
    model, data = Stepped(drift=0.0), measurements(1e-3)
    result = ru.estimate(model, data, tol=0.02, level=4, seed=0)
    assert model.differentiated[1] < 32 <= model.differentiated[3]
    mean, _, log_z, _ = model.exact(ru.Data(data.y - 0.3, 1e-3), 4)
    assert abs(result.mean[0] - mean) < 3 * result.std_error[0]
    assert abs(result.log_z - log_z) < 3 * result.log_z_error + 1e-9


def test_a_store_and_a_map_that_was_asked_for_keep_a_map_on_every_level(tmp_path):
    for options in ({"store": tmp_path}, {"proposal": "rto"}):
        model = Watched(drift=0.004)
        result = ru.estimate(model, measurements(1e-3), tol=0.02, **options)
        assert set(model.differentiated) == {record.level for record in result.levels}


def test_carrying_with_an_unknown_scale_of_the_noise_agrees_with_each_levels_own_map():
    data = ru.Data(measurements().y, 1e-3, scale=ru.Unknown(1.0, log_sd=0.2))
    model, options = Watched(drift=0.004), {"tol": 0.01, "level": 3}
    carried = ru.estimate(model, data, **options)
    assert 3 not in model.differentiated
    own = ru.estimate(model, data, proposal="rto", seed=1, **options)
    assert abs(carried.mean - own.mean) < 3 * np.hypot(carried.std_error, own.std_error)
    assert abs(carried.log_z - own.log_z) < 3 * np.hypot(carried.log_z_error, own.log_z_error)


def test_a_fine_level_that_fails_is_named():
    model = Scalar(lambda level, x: x if level < 2 else x * np.nan, slope=np.ones_like, levels=3)
    with pytest.raises(ru.SampleError, match="level 2"):
        ru.estimate(model, ru.Data([0.5], 1e-8), tol=1e-5)


@pytest.mark.parametrize("method", ["mlmc", "mc"])
@pytest.mark.parametrize("budget", [1.2e4, 2e4, 5e4])
def test_the_budget_holds_where_a_new_level_turns_out_to_need_its_own_map(method, budget):
    result = ru.estimate(Stepped(drift=0.0), measurements(1e-3), tol=0.02, method=method, budget=budget)
    assert result.cost <= budget
    assert any("budget was reached" in warning for warning in result.warnings)
