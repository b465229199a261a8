"""Linear maps from the coefficients of an expansion to its values at fixed points."""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ratio_uq import native
from ratio_uq.priors.site import Array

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
        self._matrix = matrix

    def apply(self, t: Array) -> Array:
        return np.ascontiguousarray(self._matrix @ t.T)

    def transpose(self, c: Array) -> Array:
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


def call(function: str, *arguments: int | NDArray[Any]) -> None:
    """Run a function of maps.c on integers and C-contiguous arrays of float64 or int64."""
    getattr(native.load(_SOURCE), function)(
        *(ctypes.c_int64(a) if isinstance(a, int) else ctypes.c_void_p(a.ctypes.data) for a in arguments)
    )


def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line."""
    raw = np.empty(rows * columns + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + rows * columns].reshape(rows, columns)


_SOURCE = Path(__file__).with_name("maps.c")
