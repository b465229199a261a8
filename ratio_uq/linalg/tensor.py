"""Sparse three-way tensors: a matrix whose entries are linear in a vector of factors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ratio_uq.linalg.lanes import Array, Indices, Record, SparseMap, as_indices, call


class CellValues(NamedTuple):
    """Entries `scale * values` at `rows`, both (cells, local). The other indices are one per cell, or one for all.

    With `kinds`, `values` has a row for each kind of cell, and cell i takes the row `kinds[i]`.
    """

    values: Array
    scale: float
    rows: Indices
    columns: Indices | int
    factors: Indices | int
    kinds: Indices | None = None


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

    @staticmethod
    def of_cells(parts: Iterable["CellValues"], most: int, shape: tuple[int, ...], least: float) -> "Tensor":
        """At `most` so many values, without those below `least` times the largest of their cell and part."""
        result, found = Tensor._empty(most, shape), 0
        for values, scale, rows, *by_cell, kinds in parts:
            expected = rows.shape if kinds is None else (int(kinds.max(initial=-1)) + 1, rows.shape[1])
            if found + rows.size > most or values.shape != expected:
                raise ValueError(
                    f"values {values.shape} do not fit rows {rows.shape}, or exceed {most} in all"
                )
            spread = (np.broadcast_to(np.asarray(each, dtype=np.int32), len(rows)) for each in by_cell)
            strided = (Record(each, each.strides[0] // each.itemsize) for each in spread)
            kind = 0 if kinds is None else as_indices(np.broadcast_to(kinds, len(rows)))
            arrays = np.ascontiguousarray(values), kind, np.array(least), np.array(scale), as_indices(rows)
            found = call("tensor.c", "list_cells", *rows.shape, *arrays, *strided, result._record(), found)
        return result._first(found)

    @staticmethod
    def galerkin(start: Indices, columns: Indices, prolongation: sparse.csr_array) -> "Tensor":
        """The lower triangle of Pᵀ A P, whose factors are the entries of A's, which has this CSR pattern."""
        lengths = np.diff(prolongation.indptr).astype(np.int64)
        most = np.add.reduceat(lengths[columns], start[:-1]) @ lengths
        result = Tensor._empty(most, (prolongation.shape[1], prolongation.shape[1], len(columns)))
        arrays = *_csr_arrays(prolongation), start, columns, result._record()
        return result._first(call("tensor.c", "list_galerkin_terms", len(lengths), *arrays))

    @staticmethod
    def _empty(size: int, shape: tuple[int, ...]) -> "Tensor":
        """Pages that are never written cost nothing, so `size` may be generous."""
        return Tensor(tuple(np.empty(size, dtype=np.int32) for _ in range(3)), np.empty(size), shape)

    def _first(self, count: int) -> "Tensor":
        return Tensor(tuple(index[:count] for index in self.indices), self.values[:count], self.shape)

    def _record(self) -> Record:
        return Record(
            len(self.values),
            *map(as_indices, self.indices),
            np.ascontiguousarray(self.values, dtype=np.float64),
        )

    def where(self, keep: np.ndarray) -> "Tensor":
        kept = np.flatnonzero(keep)
        return Tensor(tuple(index[kept] for index in self.indices), self.values[kept], self.shape)

    def transposed(self, *axes: int) -> "Tensor":
        return Tensor(tuple(self.indices[a] for a in axes), self.values, tuple(self.shape[a] for a in axes))

    def mapped(self, axis: int, matrix: sparse.csr_array, overwrite: bool = False) -> "Tensor":
        """Contract an axis with the rows of `matrix`, whose columns become the new axis.

        With `overwrite`, the result may take this tensor's arrays, which nothing else may then use.
        """
        if matrix.shape[0] != self.shape[axis]:
            raise ValueError(f"a matrix of {matrix.shape[0]} rows does not fit axis {axis} of {self.shape}")
        shape = tuple(matrix.shape[1] if a == axis else self.shape[a] for a in range(3))
        csr, one_to_one = _csr_arrays(matrix), np.diff(matrix.indptr).max(initial=0) <= 1
        if overwrite and one_to_one:
            own = Tensor(
                tuple(map(as_indices, self.indices)), np.ascontiguousarray(self.values, float), shape
            )
            return own._first(call("tensor.c", "map_axis", own._record(), axis, *csr, own._record()))
        room = len(self.values) if one_to_one else 0
        while True:
            result = Tensor._empty(room, shape)
            found = call("tensor.c", "map_axis", self._record(), axis, *csr, result._record())
            if found <= room:
                return result._first(found)
            room = found

    def contracted(self, columns: Array, factors: Array) -> tuple[Array, Array]:
        """The vector that is left when the last two axes meet these vectors, and the same sum of magnitudes."""
        if (len(columns), len(factors)) != self.shape[1:]:
            raise ValueError(
                f"vectors of {len(columns)} and {len(factors)} do not fit the shape {self.shape}"
            )
        sums, sizes = np.zeros((2, self.shape[0]))
        vectors = (np.ascontiguousarray(vector, dtype=np.float64) for vector in (columns, factors))
        call("tensor.c", "contract", self._record(), *vectors, sums, sizes)
        return sums, sizes

    def asymmetry(self, x: Array, factors: Array, kinds: NDArray[np.bool_]) -> tuple[Array, Array]:
        """(A - Aᵀ) x and |A| |x|, each (rows, 2), for the square matrices A that either kind of factor leaves."""
        if (len(x), len(factors), len(kinds)) != (self.shape[0], self.shape[2], self.shape[2]):
            raise ValueError(f"vectors of {len(x)} and {len(factors)} do not fit the shape {self.shape}")
        sums = np.zeros((len(x), 2, 2))
        vectors = (np.ascontiguousarray(vector, dtype=np.float64) for vector in (x, factors))
        call("tensor.c", "asymmetry", self._record(), len(x), *vectors, np.array(kinds, np.bool_), sums)
        return sums[:, :, 0], sums[:, :, 1]

    def as_matrix(self, lower: bool = False) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The pattern of the first two axes, with sorted indices, and the map from factors to its entries.

        With `lower`, the pattern is the lower triangle of the leading square.
        """
        rows, (most,) = self.shape[0], as_indices([len(self.values) + 1])
        start, weight = np.zeros(rows + 2, dtype=np.int32), np.empty(most)
        column, term_start, factor = (np.empty(most, dtype=np.int32) for _ in range(3))
        matrix = Record(rows, start, column, term_start, factor, weight)
        entries = call("tensor.c", "as_matrix", self._record(), lower, matrix)
        del matrix
        terms = term_start[entries]
        for array, size in (column, entries), (term_start, entries + 1), (factor, terms), (weight, terms):
            array.resize(size, refcheck=False)  # gives the rest back without a copy
        shape = rows, rows if lower else self.shape[1]
        pattern = sparse.csr_array((np.ones(entries, dtype=bool), column, start[:-1]), shape=shape)
        return pattern, sparse.csr_array((weight, factor, term_start), shape=(entries, self.shape[2]))

    def as_vector(self) -> sparse.csr_array:
        """The map from factors to the first axis, summed over the second."""
        return sparse.csr_array((self.values, self.indices[::2]), shape=self.shape[::2])


def _csr_arrays(matrix: sparse.csr_array) -> tuple[Indices, Indices, Array]:
    return (
        as_indices(matrix.indptr),
        as_indices(matrix.indices),
        np.ascontiguousarray(matrix.data, np.float64),
    )


def entry_rows(pattern: sparse.csr_array) -> Indices:
    return np.repeat(np.arange(pattern.shape[0], dtype=np.int32), np.diff(pattern.indptr))


def affine_map(matrix: sparse.csr_array, reuse: bool = False) -> SparseMap:
    """The map of a matrix whose last column multiplies the constant one."""
    rows, columns = matrix.shape
    if not (matrix.indices == columns - 1).any():
        parts = matrix.data, matrix.indices, matrix.indptr
        return SparseMap(sparse.csr_array(parts, shape=(rows, columns - 1)), None, reuse)
    offset = matrix[:, [-1]].toarray().ravel()
    return SparseMap(matrix[:, :-1], offset if offset.any() else None, reuse)
