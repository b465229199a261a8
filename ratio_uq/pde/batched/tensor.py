"""Sparse three-way tensors: a matrix whose entries are linear in a vector of factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratio_uq.pde.batched.lanes import Array, Indices, SparseMap


@dataclass(frozen=True)
class Tensor:
    """Entry n adds `values[n]` at the position `(indices[0][n], indices[1][n], indices[2][n])`."""

    indices: tuple[Indices, ...]
    values: Array
    shape: tuple[int, ...]

    @staticmethod
    def sum(terms: Sequence["Tensor"]) -> "Tensor":
        indices = tuple(np.concatenate([term.indices[axis] for term in terms]) for axis in range(3))
        return Tensor(indices, np.concatenate([term.values for term in terms]), terms[0].shape)

    def where(self, keep: np.ndarray) -> "Tensor":
        return Tensor(tuple(index[keep] for index in self.indices), self.values[keep], self.shape)

    def transposed(self, *axes: int) -> "Tensor":
        return Tensor(tuple(self.indices[a] for a in axes), self.values, tuple(self.shape[a] for a in axes))

    def mapped(self, axis: int, matrix: sparse.csr_array) -> "Tensor":
        """Contract an axis with the rows of `matrix`, whose columns become the new axis."""
        starts, lengths = matrix.indptr.astype(np.int32), np.diff(matrix.indptr).astype(np.int32)
        if lengths.max(initial=0) <= 1:
            # No entry is repeated, so a mask does the work of several large index arrays.
            source = lengths.astype(bool)[self.indices[axis]]
            position = starts[self.indices[axis][source]]
        else:
            counts = lengths[self.indices[axis]]
            source = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
            position = (starts[self.indices[axis]] - (np.cumsum(counts, dtype=np.int32) - counts))[source]
            position += np.arange(len(source), dtype=np.int32)
        columns = matrix.indices.astype(np.int32)
        indices = tuple(columns[position] if a == axis else self.indices[a][source] for a in range(3))
        shape = tuple(matrix.shape[1] if a == axis else self.shape[a] for a in range(3))
        values = self.values[source]
        values *= matrix.data[position]
        return Tensor(indices, values, shape)

    def contracted(self, columns: Array, factors: Array) -> Array:
        """The vector that is left when the last two axes meet these vectors."""
        terms = columns[self.indices[1]]
        terms *= self.values
        terms *= factors[self.indices[2]]
        return np.bincount(self.indices[0], terms, self.shape[0])

    def as_matrix(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The pattern of the first two axes, with sorted indices, and the map from factors to its entries."""
        rows, columns, factors = self.indices
        pattern = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=self.shape[:2])
        pattern.sum_duplicates()
        numbered = np.arange(pattern.nnz, dtype=np.int32), pattern.indices, pattern.indptr
        entries = sparse.csr_array(numbered, shape=pattern.shape)[rows, columns] if len(rows) else rows
        return pattern, sparse.csr_array(
            (self.values, (entries, factors)), shape=(pattern.nnz, self.shape[2])
        )

    def as_vector(self) -> sparse.csr_array:
        """The map from factors to the first axis, summed over the second."""
        return sparse.csr_array((self.values, self.indices[::2]), shape=self.shape[::2])


def entry_rows(pattern: sparse.csr_array) -> Indices:
    return np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))


def affine_map(matrix: sparse.csr_array, reuse: bool = False) -> SparseMap:
    """The map of a matrix whose last column multiplies the constant one."""
    offset = matrix[:, [-1]].toarray().ravel()
    return SparseMap(matrix[:, :-1], offset if offset.any() else None, reuse)
