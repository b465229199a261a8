"""One dense matrix times the columns of many samples.

BLAS copies the matrix anew for each product, which takes longer than multiplying a few dozen columns does.
"""

import numpy as np

from ratio_uq.linalg.lanes import LANES, Array, address, c_function, empty


class DenseMatrix:
    """Its products take x of shape (length, n), or (groups, length, n). A column's result depends on no other.

    >>> matrix = DenseMatrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
    >>> matrix.times(np.ones((2, 1))).ravel(), matrix.transposed_times(np.ones((2, 1))).ravel()
    (array([3., 7.]), array([4., 6.]))
    """

    def __init__(self, matrix: Array) -> None:
        self._matrix = np.ascontiguousarray(matrix, dtype=np.float64)
        self.shape: tuple[int, int] = self._matrix.shape

    def times(self, x: Array) -> Array:
        return self._product("dense_times", x, *self.shape)

    def transposed_times(self, x: Array) -> Array:
        return self._product("dense_transposed_times", x, *self.shape[::-1])

    def _product(self, name: str, x: Array, rows: int, length: int) -> Array:
        if x.ndim not in (2, 3) or x.shape[-2] != length:
            raise ValueError(f"x must have shape ({length}, n) or (groups, {length}, n), not {x.shape}")
        *groups, _, samples = x.shape
        if not (x.size and rows):
            return np.zeros((*groups, rows, samples))
        padded = -(-samples // LANES) * LANES
        if padded > samples or not x.flags.c_contiguous or x.dtype != np.float64:
            plain, x = x, empty(*groups, length, padded)
            x[..., :samples], x[..., samples:] = plain, 0.0
        y = empty(*groups, rows, padded)
        sizes = len(x) if groups else 1, padded
        c_function("dense.c", name, 7)(*self.shape, address(self._matrix), *sizes, address(x), address(y))
        return y if padded == samples else np.ascontiguousarray(y[..., :samples])
