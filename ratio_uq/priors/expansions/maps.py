"""Linear maps from the coefficients of an expansion to its values at fixed points."""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ratio_uq.linalg.dense import DenseMatrix
from ratio_uq.priors.protocols import Array
from ratio_uq.runtime import native

Argument = int | NDArray[Any]

SMALL_MATRIX = 2**15
"""Entries up to which one matrix product beats any use of structure."""
LARGEST_TABLE = 2**25
"""Numbers that a map may hold in tables of function values."""


class LinearMap(Protocol):
    """A matrix B of shape (p, dim) that need not be stored."""

    def apply(self, t: Array) -> Array:
        """Map C-contiguous t (r, dim) to a new C-contiguous array B t, of shape (p, r)."""

    def transpose(self, c: Array) -> Array:
        """Map C-contiguous c (p, r) to B^T c, of shape (r, dim)."""


class MatrixMap:
    """A stored matrix, dense or sparse."""

    def __init__(self, matrix: Any) -> None:
        large = isinstance(matrix, np.ndarray) and matrix.size > SMALL_MATRIX
        self._matrix = DenseMatrix(matrix) if large else matrix

    def apply(self, t: Array) -> Array:
        if isinstance(self._matrix, DenseMatrix):
            return self._matrix.times(t.T)
        return np.ascontiguousarray(self._matrix @ t.T)

    def transpose(self, c: Array) -> Array:
        if isinstance(self._matrix, DenseMatrix):
            return np.ascontiguousarray(self._matrix.transposed_times(c).T)
        return np.ascontiguousarray((self._matrix.T @ c).T)


class StreamedMap:
    """A dense matrix too large to keep, whose rows are made anew for each product."""

    def __init__(self, rows: Callable[[Array], Array], points: Array, dimension: int) -> None:
        self._rows, self._points, self._dimension = rows, points, dimension
        step = max(1, 2**17 // dimension)
        self._slices = [slice(start, start + step) for start in range(0, len(points), step)]

    def apply(self, t: Array) -> Array:
        values = np.empty((len(self._points), len(t)))
        for part in self._slices:
            np.matmul(self._rows(self._points[part]), t.T, out=values[part])
        return values

    def transpose(self, c: Array) -> Array:
        total = np.zeros((c.shape[1], self._dimension))
        for part in self._slices:
            total += c[part].T @ self._rows(self._points[part])
        return total


class Routine:
    """A function of maps.c with its first arguments fixed: integers, and C-contiguous 8-byte arrays."""

    def __init__(self, name: str, *fixed: Argument) -> None:
        self._function = getattr(native.load(Path(__file__).with_name("maps.c")), name)
        self._owners = fixed  # keeps the arrays alive
        self._fixed = [_to_c(argument) for argument in fixed]

    def __call__(self, *rest: Argument) -> None:
        self._function(*self._fixed, *map(_to_c, rest))


def _to_c(argument: Argument) -> ctypes.c_int64 | ctypes.c_void_p:
    return ctypes.c_int64(argument) if isinstance(argument, int) else ctypes.c_void_p(argument.ctypes.data)


def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line."""
    raw = np.empty(rows * columns + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + rows * columns].reshape(rows, columns)
