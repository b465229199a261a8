"""Quantiles, histograms and the fit against closed forms."""

import functools
import json
import pickle
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from toy_models import Scalar

import ratio_uq as ru
from benchmarks.calibration.quantiles import RANKS, Skewed, score
from benchmarks.closed_forms import LinearGaussian, measurements
from ratio_uq.estimators.statistics.accumulator import Block, Extras
from ratio_uq.estimators.statistics.fit import fit_of
from ratio_uq.estimators.statistics.sums import Sums
from ratio_uq.proposals.protocol import Weighted

CORRELATED = 0.4 * np.eye(3) + 0.1
P = np.array([0.01, 0.05, 0.5, 0.95, 0.99])


def exact_fit(model, data):
    """In the limit of the levels: the observations' mean and sd, and the mean of χ²."""
    prior = model.matrix @ model.matrix.T
    gain = np.linalg.solve(prior + data.noise_variance, prior).T
    mean, covariance, precision = gain @ data.y, prior - gain @ prior, np.linalg.inv(data.noise_variance)
    misfit = (data.y - mean) @ precision @ (data.y - mean) + np.trace(precision @ covariance)
    return mean, np.sqrt(np.diag(covariance)), misfit


@pytest.mark.parametrize("proposal", ["prior", "shift", "laplace", "rto", "tempered"])
@pytest.mark.parametrize("method", ["mc", "qmc", "mlmc", "mlqmc"])
def test_a_skewed_qoi_with_biased_coarse_levels(method, proposal):
    model, data = Skewed(), measurements(CORRELATED)
    result = ru.estimate(model, data, method=method, proposal=proposal, tol=0.05)
    truth, error = model.quantiles(data, ndtri(P[1:4])), result.quantile_error(P[1:4])[:, 0]
    assert np.all(np.abs(result.quantile(P[1:4])[:, 0] - truth) < 1.5 * error)
    assert np.all(error < 0.25 * truth)  # level 0 alone is 120% off

    mean, sd, misfit = exact_fit(model, data)
    assert np.all(np.abs(result.fit.mean - mean) < 4 * result.fit.std_error + 0.01)
    assert result.fit.sd == pytest.approx(sd, rel=0.08)
    assert result.fit.residual == pytest.approx((data.y - mean) / np.sqrt(0.5), abs=0.08)
    assert result.fit.chi_square == pytest.approx(misfit, rel=0.1)


def test_the_errors_cover_the_truth():
    converged, quantiles, bins, _ = score("mlqmc", "prior", range(25), tol=0.08)
    assert converged == 1
    assert len(quantiles) == len(RANKS)
    assert min(quantiles.mean(), bins) >= 0.92


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: 1e9 + x,
        lambda x: 1e-30 * x,
        lambda x: np.exp(4 * x),
        lambda x: np.tan(np.pi * (ndtr(x) - 0.5)),
        lambda x: np.maximum(x, 0),
        lambda x: 1e-3 * x + 100 * (x > 0),
    ],
    ids=["shifted", "tiny", "lognormal", "Cauchy", "atom", "two narrow modes"],
)
def test_the_shape_of_a_qoi_does_not_matter(shape):
    """Enough samples for several compressions. The posterior of x is N(1/2, 1/2), and level 0 is off."""
    model = Scalar(lambda level, x: shape(x + 0.02 * (level == 0)), levels=2)
    result = ru.estimate(model, ru.Data([1.0], 1.0), samples=[2**16, 2**12], level=1)
    scores, found = 0.5 + np.sqrt(0.5) * ndtri(P), result.quantile(P)[:, 0]
    assert np.all((shape(scores - 0.015) <= found) & (found <= shape(scores + 0.015)))
    assert np.all(np.abs(found - shape(scores)) <= 1.5 * result.quantile_error(P)[:, 0])
    assert np.all(np.diff(result.quantile(np.linspace(0.001, 0.999, 500))[:, 0]) >= 0)
    assert np.all(result.histogram().probability >= 0)


def test_a_few_samples_correct_a_shift_of_many_standard_deviations():
    model = Scalar(lambda level, x: 923 + x + 20 * 4.0**-level, levels=4)
    result = ru.estimate(model, samples=[2**14, 32, 32, 32], level=3)
    assert result.quantile(P)[:, 0] == pytest.approx(923 + 20 / 64 + ndtri(P), abs=0.02)


def test_the_error_includes_the_bias_of_the_finest_level():
    result = ru.estimate(Scalar(lambda level, x: x + 2.0**-level, levels=4), samples=[2**14, 32, 32, 32])
    assert result.quantile(0.5) == pytest.approx(1 / 8, abs=0.01)
    assert 1 / 8 <= result.quantile_error(0.5) < 1 / 2
    _, probability, error = result.histogram(bins=[0, np.inf])
    assert 0.04 < probability - 0.5 <= error


def test_an_indicator_keeps_its_two_values():
    model, data = LinearGaussian(shape="step", threshold=0.7), measurements()
    result, chance = ru.estimate(model, data, samples=[2**15, 2**13, 2**12], level=2), model.exact(data, 2)[0]
    assert result.quantile([0.5, 0.95])[:, 0].tolist() == [0, 1]
    assert result.quantile_error([0.5, 1 - chance, 0.95])[:, 0].tolist() == [0, 1, 0]
    edges, probability, error = result.histogram()
    assert edges.tolist() == [-0.5, 0.5, 1.5]
    assert abs(probability[1] - chance) < error[1] < 0.02


@pytest.mark.parametrize("step", [0.0, 1.0])
def test_a_constant_is_all_its_quantiles(step):
    model = Scalar(lambda level, x: 0 * x + 3 + step * level, levels=2)
    result = ru.estimate(model, samples=[2**15, 32], level=1)
    assert result.quantile([1e-9, 0.5])[:, 0] == pytest.approx([3 + step] * 2, rel=1e-12)
    assert result.quantile_error(0.5) == pytest.approx(0, abs=1e-12)
    assert result.histogram().probability == pytest.approx([1])


def test_a_quantile_beyond_the_samples_has_no_finite_error():
    errors = ru.estimate(Scalar(), samples=1000, method="mc").quantile_error([1e-4, 0.05, 1 - 1e-4])[:, 0]
    assert np.isinf(errors).tolist() == [True, False, True]


def test_memory_does_not_grow_with_the_samples():
    sizes = [len(pickle.dumps(ru.estimate(Scalar(), samples=count))) for count in (2**14, 2**18)]
    assert sizes[1] < 1.01 * sizes[0] < 600_000


def test_merged_blocks_give_the_weighted_covariance_and_fit():
    rng, data = np.random.default_rng(0), ru.Data([1e9, 1e9], 2.0)
    log_weight, values = rng.normal(size=300) - 1e4, 1e9 + rng.normal(size=(300, 3)) @ rng.normal(size=(3, 3))
    log_weight[:20] = -np.inf
    extras = Extras(fit_to=data, covariances=2)
    blocks = [
        Block(Weighted(log_weight[a:b], values[a:b], observations=values[a:b, :2]), None, a, 1, extras)
        for a, b in pairwise([0, 8, 16, 100, 300])
    ]
    sums = functools.reduce(Sums.merged, map(Sums.of, blocks))
    expected = np.cov(values.T - 1e9, aweights=np.exp(log_weight + 1e4), ddof=0)
    assert sums.covariances.matrix == pytest.approx(expected[:2], abs=1e-5)
    assert fit_of(data, [sums.observations]).sd ** 2 == pytest.approx(np.diag(expected)[:2], abs=1e-5)


def test_the_table_and_the_json_keep_the_range_and_the_error_apart():
    data = ru.Data([1.0], 1.0, names=["MW-7"])
    result = ru.estimate(Scalar(lambda level, x: 923 + x), data, samples=2**13)
    first, second = str(result).splitlines()[:2]
    assert first.split()[:5] == ["posterior", "mean", "5%", "to", "95%"]
    assert [float(word) for word in second.split()[2:5:2]] == pytest.approx([922.34, 924.66], abs=0.02)
    assert "numerical error" in str(result)
    assert "at MW-7" in str(result)

    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document["quantiles"]["value"] == result.quantile(document["quantiles"]["p"]).tolist()
    assert sum(document["histograms"][0]["probability"]) == pytest.approx(0.998, abs=1e-3)
    assert document["fit"]["names"] == ["MW-7"]
    assert document["fit"]["expected"] == pytest.approx(stats.chi2(1).interval(0.95))
    assert ru.estimate(Scalar(), samples=64).fit is None


@pytest.mark.parametrize("p", [0, 1, 95, [0.5, np.nan], "half", None])
def test_a_bad_probability_is_refused(p):
    with pytest.raises(ValueError, match="between 0 and 1"):
        ru.estimate(Scalar(), samples=64).quantile(p)


def test_a_difference_without_weight_leaves_a_discrete_qoi_the_base_levels_quantiles():
    model, p = Scalar(lambda level, x: 1.0 * (x > 0.95) + (x > 1.05), levels=2), [0.01, 0.5, 0.99]
    options = {"method": "mlmc", "proposal": "prior", "seed": 1}
    result = ru.estimate(model, ru.Data([1.0], 1e-3), samples=[4096, 2], **options)
    assert result.quantile(p)[:, 0].tolist() == [0, 1, 2]
    assert result.quantile_error(p)[:, 0].tolist() == [2, 1, 2]  # any of the values
