"""Multigrid-preconditioned conjugate gradients for many matrices with one pattern."""

import ctypes
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ratio_uq.pde.batched.cholesky import Cholesky
from ratio_uq.pde.batched.lanes import (
    LANES,
    Array,
    Indices,
    Record,
    address,
    as_indices,
    c_function,
    call,
    checked,
    checked_entries,
    empty,
)
from ratio_uq.pde.batched.symbolic import Pattern, inverse

# Rows that one stage of a pass treats before the next takes its turn.
_CHUNK = 16


class Multigrid:
    """An iterative solver for symmetric positive definite matrices whose lower triangle has this CSR pattern.

    `prolongations` are sparse matrices (finer unknowns, coarser unknowns), finest first. Coarse matrices are
    Galerkin products, and the coarsest is factorised. `nbytes` is the memory held between calls, and
    `iterations` the most that a lane needed in the last one. One object serves one thread.

    >>> from ratio_uq.pde.batched.lanes import pack, unpack
    >>> lower = sparse.csr_array([[2.0, 0.0, 0.0], [-1.0, 2.0, 0.0], [0.0, -1.0, 2.0]])
    >>> solver = Multigrid(lower, [sparse.csr_array([[0.5], [1.0], [0.5]])])
    >>> x, ok = solver.solve(pack(lower.data[:, None]), pack(np.ones((3, 1))))
    >>> unpack(x, 1).ravel().round(9), bool(ok.all())
    (array([1.5, 2. , 1.5]), True)
    """

    def __init__(self, lower: sparse.csr_array, prolongations: Sequence[sparse.csr_array]) -> None:
        if not prolongations:
            raise ValueError("multigrid needs at least one prolongation")
        pattern = Pattern.of(lower)
        self._size, self._entries = pattern.size, len(pattern.columns)
        unknowns = pattern.size
        for prolongation in prolongations:
            if prolongation.shape[0] != unknowns:
                raise ValueError(f"a prolongation has {prolongation.shape[0]} rows for {unknowns} unknowns")
            unknowns = prolongation.shape[1]
        order = _banded_order(pattern)
        pattern, source = pattern.renumbered(inverse(order))
        finest, coarsest = _hierarchy(pattern, order, prolongations)
        self._order, self._guess = order, np.zeros(self._size)
        self._record = Record(
            finest,
            order,
            source,
            self._guess,
            coarsest.record,
            _pointer("factorise", 4),
            _pointer("substitute_one", 5),
        )
        self.nbytes = self._record.nbytes
        self.iterations = 0
        self._solve = c_function("multigrid.c", "solve", 8)

    def start_from(self, guess: Array) -> None:
        """Let the first right-hand side of every lane start from this vector (n,) and not from zero.

        It need only be smooth and fit the Dirichlet values: coarse levels cannot hold a jump to those.
        """
        self._guess[:] = guess[self._order]

    def solve(
        self, entries: Array, rhs: Array, most_iterations: int = 1000
    ) -> tuple[Array, NDArray[np.bool_]]:
        """Entries (G, nnz, 8) and rhs (G, n, 8) or (G, n, q, 8) give x, shaped like rhs, and ok (G, 8).

        A lane is not ok if its matrix proves not positive definite, or it does not reach a finite solution.
        """
        rhs, q = checked("rhs", rhs, self._size)
        entries = checked_entries(entries, len(rhs), self._entries)
        x, ok = empty(*rhs.shape), np.empty((len(rhs), LANES), dtype=np.bool_)
        arrays = address(entries), address(rhs), address(x), address(ok)
        self.iterations = self._solve(self._record.address, len(rhs), q, most_iterations, *arrays)
        return x, ok


def _pointer(name: str, arguments: int) -> int | None:
    return ctypes.cast(c_function("cholesky.c", name, arguments), ctypes.c_void_p).value  # type: ignore[arg-type]


def _banded_order(pattern: Pattern) -> Indices:
    """Neighbours stay in cache. The caller's order is kept if it nearly does as well: copies then stream."""
    own = np.arange(pattern.size, dtype=np.int32)
    if not pattern.size:
        return own
    order = as_indices(reverse_cuthill_mckee(pattern.graph(), symmetric_mode=True))
    rows, position = pattern.rows(), inverse(order)
    band = abs(position[rows] - position[pattern.columns]).max()
    return own if (rows - pattern.columns).max() <= 2 * band else order


def _hierarchy(
    pattern: Pattern, order: Indices, prolongations: Sequence[sparse.csr_array]
) -> tuple[Record, Cholesky]:
    """The `Level` of multigrid.c whose row i is the caller's row order[i], and the coarsest solver."""
    size, entries = pattern.size, len(pattern.columns)
    arrays = [empty(rows, LANES) for rows in (entries, size, size, size, size)]
    if not prolongations:
        lower = sparse.csr_array((np.ones(entries), pattern.columns, pattern.start), shape=(size, size))
        return Record(size, entries, *arrays, *[None] * 10), Cholesky(lower)
    prolongation, coarse_pattern, coarse_order = _coarsen(pattern, sparse.csr_array(prolongations[0])[order])
    maps = _map(prolongation), _map(_galerkin(pattern, prolongation, coarse_pattern))
    coarse, coarsest = _hierarchy(coarse_pattern, coarse_order, prolongations[1:])
    band = int((np.arange(size) - pattern.columns[pattern.start[:-1]]).max(initial=0))
    ring = 1 << (band + _CHUNK).bit_length()
    rings = band, _CHUNK, ring - 1, empty(ring, LANES), empty(ring, LANES)
    return Record(size, entries, *arrays, coarse, *pattern, *maps, *rings), coarsest


def _coarsen(pattern: Pattern, prolongation: sparse.csr_array) -> tuple[sparse.csr_array, Pattern, Indices]:
    """The prolongation from renumbered coarse unknowns, their pattern, and their old numbers."""
    prolongation.sum_duplicates()
    prolongation.eliminate_zeros()
    reach = (prolongation != 0).astype(np.float64)
    # Between meshes that are not nested a column can be empty, which would make the coarse matrix singular.
    counts = reach.sum(axis=0)
    used = np.flatnonzero(counts)
    # Coarse unknowns follow the fine ones, so that a transfer walks through both in step.
    centres = (np.arange(pattern.size) @ reach)[used] / counts[used]
    order = as_indices(used[np.argsort(centres, kind="stable")])
    reach = reach[:, order]
    lower = sparse.tril(reach.T.tocsr() @ (pattern.graph() @ reach), format="csr")
    lower.sort_indices()
    return prolongation[:, order], Pattern.of(lower), order


def _galerkin(pattern: Pattern, prolongation: sparse.csr_array, coarse: Pattern) -> sparse.csr_array:
    """The matrix that takes the entries of A to those of P^T A P."""
    lengths = np.diff(prolongation.indptr).astype(np.int64)
    (most,) = as_indices([(lengths[pattern.rows()] * lengths[pattern.columns]).sum()])
    start = np.empty(len(pattern.columns) + 1, dtype=np.int32)
    place, weight = np.empty(most, dtype=np.int32), np.empty(most)
    call("multigrid.c", "list_galerkin_terms", _map(prolongation), *pattern, *coarse, start, place, weight)
    terms = weight[: start[-1]], place[: start[-1]], start
    galerkin = sparse.csc_array(terms, shape=(len(coarse.columns), len(pattern.columns))).tocsr()
    galerkin.sum_duplicates()
    return galerkin


def _map(matrix: sparse.csr_array) -> Record:
    weights = np.ascontiguousarray(matrix.data, dtype=np.float64)
    return Record(matrix.shape[0], as_indices(matrix.indptr), as_indices(matrix.indices), weights)
