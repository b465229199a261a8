"""The leading eigenpairs of a covariance operator, in a form on which all machines agree."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ratio_uq.priors.covariance import Product
from ratio_uq.priors.site import Array

_ITERATIONS = 3
_RANK_FLOOR = 1e-10  # of the largest eigenvalue


def leading_modes(
    product: Product, weights: Array, active: NDArray[np.intp], count: int
) -> tuple[Array, Array]:
    """Eigenvalues, and eigenfunctions times their roots (count, nodes), for the rule with these weights.

    Fewer come back if the rest are zero up to rounding. This is subspace iteration from a fixed start, for a
    fixed number of steps. It finds every copy of a multiple eigenvalue, and no stopping test can make two
    machines part ways.
    """
    roots = np.sqrt(weights[active])
    block = min(len(active), count + min(count // 2, 400) + 24)
    basis = _fixed_noise(block, len(weights), seed=0).take(active, axis=1)
    for step in range(_ITERATIONS):
        basis *= roots
        basis = product(basis).take(active, axis=1)
        basis *= roots
        if step < _ITERATIONS - 1:  # LU keeps the rows apart at a fraction of the cost of QR
            basis = linalg.lu(basis.T, permute_l=True, overwrite_a=True, check_finite=False)[0].T
    basis = linalg.qr(basis.T, mode="economic", overwrite_a=True, check_finite=False)[0].T
    basis *= roots

    # The Nyström approximation on this subspace. It also extends the functions to the nodes outside.
    images = product(basis)
    values, vectors = _falling_eigenpairs(images.take(active, axis=1) @ basis.T, 1e-3 * _RANK_FLOOR)
    del basis
    factors = (vectors / np.sqrt(values)).T @ images
    del images
    values, vectors = _falling_eigenpairs((factors * weights) @ factors.T, _RANK_FLOOR)
    _make_canonical(values, vectors, factors @ _fixed_noise(len(values), len(weights), seed=1).T)
    return values[:count], vectors[:, :count].T @ factors


def _fixed_noise(rows: int, columns: int, seed: int) -> Array:
    noise = np.random.Generator(np.random.PCG64(seed)).random((rows, columns))
    noise -= 0.5
    return noise


def _falling_eigenpairs(matrix: Array, floor: float) -> tuple[Array, Array]:
    values, vectors = linalg.eigh(matrix, driver="evd", check_finite=False)
    kept = np.flatnonzero(values > floor * values[-1])[::-1]
    return values[kept], vectors[:, kept]


def _make_canonical(values: Array, vectors: Array, probes: Array) -> None:
    """Turn each group of nearly equal eigenvalues until its products with fixed probes are triangular.

    A positive diagonal fixes the signs. The turn is orthogonal, so the covariance stays as it is.
    """
    apart = -np.diff(values) > 1e-5 * values[1:] + 1e-13 * values[0]
    for group in np.split(np.arange(len(values)), np.flatnonzero(apart) + 1):
        turn, triangle = np.linalg.qr(vectors[:, group].T @ probes[:, : len(group)])
        vectors[:, group] = vectors[:, group] @ (turn * np.copysign(1, triangle.diagonal()))
