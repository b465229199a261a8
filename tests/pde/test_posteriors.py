"""Whole runs whose answer is known by another route."""

import itertools

import elliptic_cases as cases
import numpy as np
import pytest
from scipy.special import ndtri

import ratio_uq as ru


@pytest.fixture(scope="module")
def three_terms():
    """A uniform prior, its data, and the posterior mean and log Z by tensor Gauss quadrature."""
    basis = [lambda x, j=j: np.cos(j * np.pi * x[:, 0]) * (1 + x[:, 1]) / 2 for j in (0, 1, 2)]
    model = cases.model(domain=cases.square(4, 3), prior=ru.Uniform(basis, [0.3, 0.4, 0.2], mean=1.0))
    y, variance = np.array([0.76, 0.36]), 0.03**2
    nodes, weights = np.polynomial.legendre.leggauss(16)
    grid = np.array(list(itertools.product(range(16), repeat=3)))
    observations, qoi = model.evaluate(2, ndtri((1 + nodes[grid]) / 2))
    mass = (weights[grid] / 2).prod(axis=1) * np.exp(-((y - observations) ** 2).sum(axis=1) / (2 * variance))
    return model, ru.Data(y, variance), mass @ qoi[:, 0] / mass.sum(), np.log(mass.sum())


@pytest.mark.parametrize("method", ["mc", "qmc", "mlmc", "mlqmc"])
def test_a_uniform_prior_matches_gauss_quadrature(three_terms, method):
    model, data, mean, log_z = three_terms
    result = ru.estimate(model, data, method=method, level=2, tol=1e-3, seed=0, proposal="prior")
    assert result.converged
    assert abs(result.mean[0] - mean) < 4 * result.std_error[0] <= 4e-3
    assert abs(result.log_z - log_z) < 4 * result.log_z_error


def test_karhunen_loeve_and_circulant_embedding_give_the_same_posterior():
    # On the nodes of a mesh the embedding is exact, and 1400 terms miss 1% of the variance.
    kernel, data = ru.Exponential(length=0.5, norm=1), ru.Data([0.9, 0.6], 0.1**2)
    models = [
        cases.model(domain=cases.square(8, 1), prior=prior)
        for prior in (ru.Lognormal(kernel, terms=1400), ru.Lognormal(kernel, sampler="circulant"))
    ]
    first, second = (
        ru.estimate(model, data, method="qmc", level=0, samples=2**16, seed=seed, proposal="prior")
        for seed, model in enumerate(models)
    )
    error = np.hypot(first.std_error[0], second.std_error[0])
    truncation = (1 - models[0].variance_captured(0)) * first.mean[0]
    assert abs(first.mean[0] - second.mean[0]) < 3 * error + truncation < 0.04
    assert abs(first.log_z - second.log_z) < 3 * np.hypot(first.log_z_error, second.log_z_error) + truncation
    prior_mean = ru.estimate(models[0], None, method="qmc", level=0, samples=2**12, seed=0).mean[0]
    assert abs(first.mean[0] - prior_mean) > 0.04  # the data matter
