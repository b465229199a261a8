"""The leading eigenpairs of a covariance operator, in a form on which all machines agree."""

import hashlib

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ratio_uq.priors.expansions.covariance import Product
from ratio_uq.priors.protocols import Array
from ratio_uq.runtime.array_cache import cached_arrays
from ratio_uq.version import __version__

_ITERATIONS = 3
_WORTH_KEEPING = 2**18  # numbers in the eigenfunctions; fewer take a tenth of a second or so
_RANK_FLOOR = 1e-10  # of the largest eigenvalue


def leading_modes(
    product: Product, weights: Array, active: NDArray[np.intp], count: int
) -> tuple[Array, Array]:
    """Eigenvalues, and eigenfunctions times their roots (count, nodes), for the rule with these weights.

    Fewer come back if the rest are zero up to rounding.
    """
    if count * len(weights) < _WORTH_KEEPING:
        return _subspace_iteration(product, weights, active, count)
    # The product with one vector tells any two kernels apart, be they users' functions.
    marks = product(_fixed_noise(1, len(active), seed=2)), weights, active, np.array(count)
    name = hashlib.sha256(__version__.encode() + b"".join(mark.tobytes() for mark in marks)).hexdigest()
    values, modes = cached_arrays(name, lambda: _subspace_iteration(product, weights, active, count))
    return values, modes


def _subspace_iteration(
    product: Product, weights: Array, active: NDArray[np.intp], count: int
) -> tuple[Array, Array]:
    """From a fixed start, for a fixed number of steps.

    It finds every copy of a multiple eigenvalue, and no stopping test can make two machines part ways.
    """
    roots = np.sqrt(weights[active])
    block = min(len(active), count + min(count // 2, 400) + 24)
    basis = _fixed_noise(block, len(weights), seed=0).take(active, axis=1)
    for _ in range(_ITERATIONS):
        basis *= roots
        basis = product(basis).take(active, axis=1)
        basis *= roots
        basis = _independent_rows(basis)
    gram_factor = linalg.cholesky(basis @ basis.T, check_finite=False)
    basis = linalg.blas.dtrsm(1.0, gram_factor, basis.T, side=1, overwrite_b=True).T  # now orthonormal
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


def _independent_rows(rows: Array) -> Array:
    """Well-conditioned rows with the same span, in place. An LU factor gives them much faster than QR."""
    lower, pivots, _ = linalg.lapack.dgetrf(rows.T, overwrite_a=True)
    lower[: len(rows)] = np.tril(lower[: len(rows)], -1) + np.eye(len(rows))
    return linalg.lapack.dlaswp(lower, pivots, inc=-1, overwrite_a=True).T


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
