"""Sums of products of 1D functions, at points that share their coordinates, as those of a grid do.

The indices of the largest terms form a staircase with one long, thin arm per axis. A fibre is the set of
an arm's terms that differ only in their index along it. Each fibre is summed once per distinct coordinate.
A point then costs one multiplication per fibre, about 40 for 1400 terms in 2D, and not one per term.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ratio_uq.priors.expansions.maps import Routine, aligned
from ratio_uq.priors.protocols import Array

Integers = NDArray[np.int64]
Functions = Callable[[int, Array, int], Array]
"""Takes an axis, m coordinates and a count, and gives that many 1D functions there: (m, count)."""

_BLOCK = 8  # as in maps.c
_FIBRE_GROUP = 4


def _distinct(values: Array) -> tuple[Array, Integers]:
    """Like np.unique, but coordinates that differ by rounding alone count as one."""
    ordered = np.sort(values)
    exact = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    new = np.append(True, np.diff(exact) > 4 * np.spacing(np.abs(exact).max()))
    return exact[new], (np.cumsum(new) - 1)[np.searchsorted(exact, values)]


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    if rows.shape[1] == 1:  # counting is several times as fast as sorting
        present = np.bincount(rows[:, 0]) > 0
        return np.flatnonzero(present)[:, None], (np.cumsum(present) - 1)[rows[:, 0]]
    key = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        key = key * (column.max() + 1) + column
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    return rows[first], inverse


def _round_up(count: int, step: int) -> int:
    return -(-count // step) * step


class _Arm:
    """The terms whose largest index is along one axis, sorted by fibre."""

    def __init__(self, axis: int, columns: Integers, indices: Integers, nodes: Integers) -> None:
        self.axis = axis
        self.others = [other for other in range(indices.shape[1]) if other != axis]
        self.fibres, fibre = _distinct_rows(indices[columns][:, self.others])
        self.width = _round_up(len(self.fibres), _FIBRE_GROUP)
        self.sizes = np.bincount(fibre, minlength=self.width)
        self.terms = np.column_stack([columns, indices[columns, axis]])[np.argsort(fibre, kind="stable")]
        self.reach = int(self.terms[:, 1].max()) + 1
        self.lines, self.line_of_point = _distinct_rows(nodes[:, self.others])
        self.blocks = int(nodes[:, axis].max()) // _BLOCK + 1

    def table(self, functions: Functions, coordinates: list[Array]) -> Array:
        padded = np.resize(coordinates[self.axis], self.blocks * _BLOCK)
        values = functions(self.axis, padded, self.reach)
        return values.reshape(self.blocks, _BLOCK, self.reach).transpose(0, 2, 1).ravel()

    def weights(self, functions: Functions, coordinates: list[Array]) -> Array:
        """The product of the other axes' functions, for each line of points and each fibre."""
        weights = np.zeros((len(self.lines), self.width))
        weights[:, : len(self.fibres)] = 1
        for axis, index, node in zip(self.others, self.fibres.T, self.lines.T, strict=True):
            values = functions(axis, coordinates[axis], int(index.max()) + 1)
            weights[:, : len(self.fibres)] *= values[np.ix_(node, index)]
        return weights.ravel()


class FibreLayout:
    """The layout for terms with 1D `indices` (dim, d) at `points` (p, d), and what it would cost."""

    def __init__(self, indices: Integers, points: Array) -> None:
        found = [_distinct(values) for values in points.T]
        self.coordinates = [values for values, _ in found]
        self.nodes = np.column_stack([node for _, node in found])
        longest = indices.argmax(axis=1)
        self.arms = [
            _Arm(int(axis), np.flatnonzero(longest == axis), indices, self.nodes)
            for axis in np.unique(longest)
        ]
        self.multiplications = sum(
            a.blocks * _BLOCK * len(a.terms) + len(points) * a.width for a in self.arms
        )
        self.numbers_held = sum(
            a.blocks * _BLOCK * (a.reach + 8 * a.width) + len(a.lines) * a.width for a in self.arms
        )


class TensorProductMap:
    """The `LinearMap` of a layout. It keeps scratch space, so it serves one thread at a time."""

    def __init__(self, layout: FibreLayout, functions: Functions) -> None:
        tables = [arm.table(functions, layout.coordinates) for arm in layout.arms]
        weights = [arm.weights(functions, layout.coordinates) for arm in layout.arms]
        # Tile by tile, so that the sums which a point reads are still in the first cache.
        nodes = layout.nodes.T.astype(
            np.min_scalar_type(layout.nodes.max()), order="C"
        )  # short keys sort fastest
        order = np.lexsort((*nodes, *(nodes // _BLOCK)))
        arms, visits = [], [order]
        fibres_before = table_before = weights_before = sums_before = 0
        for arm, table, weight in zip(layout.arms, tables, weights, strict=True):
            arms.append([arm.width, fibres_before, arm.blocks, arm.reach, table_before, sums_before])
            visits.append(sums_before + arm.width * layout.nodes[order, arm.axis])
            visits.append(weights_before + arm.width * arm.line_of_point[order])
            fibres_before += arm.width
            table_before += table.size
            weights_before += weight.size
            sums_before += arm.blocks * _BLOCK * arm.width
        fibre_starts = np.cumsum(np.concatenate([[0], *(arm.sizes for arm in layout.arms)]))
        terms = np.concatenate([arm.terms for arm in layout.arms])
        self._points, self._dimension = len(order), len(terms)
        fixed = (
            *(len(arms), np.array(arms, dtype=np.int64), fibre_starts, terms),
            *(np.concatenate(tables), np.concatenate(weights), self._points, np.column_stack(visits)),
            *(self._dimension, aligned(self._dimension, 8), aligned(sums_before, 8)),
        )
        self._apply = Routine("tensor_product_apply", *fixed)
        self._transpose = Routine("tensor_product_transpose", *fixed)

    def apply(self, t: Array) -> Array:
        u = aligned(self._points, len(t))
        self._apply(len(t), t, u)
        return u

    def transpose(self, c: Array) -> Array:
        t = np.empty((c.shape[1], self._dimension))
        self._transpose(len(t), c, t)
        return t
