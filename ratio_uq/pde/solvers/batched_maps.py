"""One experiment on the batched solver: sparse maps to its load and readings, and their derivatives."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratio_uq.core.model import Array
from ratio_uq.linalg.lanes import LANES, LaneMatrix, SparseMap, unpack
from ratio_uq.linalg.tensor import Tensor, entry_rows
from ratio_uq.pde.forms.readings import Readings
from ratio_uq.pde.inputs.random_field import Inputs
from ratio_uq.pde.solvers.factors import Factors
from ratio_uq.pde.solvers.sensitivity import Product, Sensitivity
from ratio_uq.pde.solvers.tensors import Tensors, extract


class Samples(NamedTuple):
    """The inputs, with k's values and their derivative by the averaged field, which is None for the identity."""

    inputs: Inputs
    values: Array
    slope: Array | None


class Maps:
    """With x the free dofs of p, the load is a sparse map of the `factors`, and the readings are one of both."""

    def __init__(self, readings: Readings, tensors: Tensors) -> None:
        self.readings, self.problem, self.assembled = readings, readings.problem, tensors.assembled
        residual, outputs, size = tensors.residual, tensors.readings, len(self.problem.space.free)
        self.factors = Factors(self.problem, tensors.monomials, (residual, outputs))
        self.load = self.factors.map(-residual.where(residual.indices[1] == size).as_vector())
        constant = outputs.indices[1] == size
        self.offsets = self.factors.map(outputs.where(constant).as_vector())
        self.pattern, entries = outputs.where(~constant).as_matrix()
        self.entries = self.factors.map(entries)
        self.matrix = LaneMatrix(self.pattern.indptr, self.pattern.indices)

    @functools.cached_property
    def entry_rows(self) -> np.ndarray:
        return entry_rows(self.pattern)

    @functools.cached_property
    def transposed(self) -> tuple[np.ndarray, LaneMatrix]:
        """The observed rows' derivative by x, transposed: which of the entries it has, and its product."""
        pattern = self.pattern
        numbered = sparse.csr_array(
            (np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr), pattern.shape
        )
        turned = numbered[: self.readings.observed, :-1].T.tocsr()
        return turned.data - 1, LaneMatrix(turned.indptr, turned.indices)

    @functools.cached_property
    def sensitivities(self) -> tuple[Sensitivity, Sensitivity]:
        """Of minus the residual and of the observed readings. Most runs never need them."""
        residual, readings, *_ = extract(self.readings)
        residual = Tensor(residual.indices, -residual.values, residual.shape)
        readings = readings.where(readings.indices[0] < self.readings.observed)
        coefficient = self.problem.coefficient
        return Sensitivity(residual, coefficient, self.factors), Sensitivity(
            readings, coefficient, self.factors
        )

    @functools.cached_property
    def spread(self) -> SparseMap | None:
        """The transpose of the field's averaging."""
        pre = self.problem.coefficient.pre
        return None if pre is None else SparseMap(pre.T.tocsr())


class Direct(NamedTuple):
    """Derivatives of assembled readings by x and by the field, (G, ·, q, 8), and by the scalars, (n, q, unknowns)."""

    by_x: Array
    by_u: Array
    by_scalars: Array


class Batch:
    """One experiment's packed arrays for some samples. They last until its maps make the next batch.

    `weights`, (G, observed, q, 8), state q sums of the observed readings.
    """

    def __init__(self, maps: Maps, samples: Samples) -> None:
        self._maps, self._samples, self._scalars = maps, samples, samples.inputs.scalars
        self.factors = maps.factors(samples.values, self._scalars)
        self.load, self._entries = maps.load(self.factors), maps.entries(self.factors)

    def take_solution(self, solved: Array, side: int) -> None:
        """The solution is this side of `solved`, (G, x, sides, 8)."""
        self._solved, self._side = solved, side

    @functools.cached_property
    def _x(self) -> Array:
        return np.ascontiguousarray(self._solved[:, :, self._side])

    def readings(self, ok: np.ndarray) -> Array:
        """Shape (n, rows)."""
        maps = self._maps
        by_x = maps.matrix.multiply(self._entries, self._solved, range(self._side, self._side + 1))[:, :, 0]
        readings = unpack(by_x + maps.offsets(self.factors), len(ok)).T
        for sample in self._each_sample(ok) if maps.assembled else ():
            for row, form in maps.assembled.items():
                readings[sample, row] += form.value()
        return readings

    def pressure(self) -> Array:
        """Shape (n, dofs)."""
        space = self._maps.problem.space
        p = space.lifts(self._scalars)
        p[:, space.free] = unpack(self._x, len(p)).T
        return p

    def _each_sample(self, ok: np.ndarray) -> Iterator[int]:
        """Put the solved samples into the problem's functions, one after the other."""
        problem, p = self._maps.problem, self.pressure()
        for sample in np.flatnonzero(ok):
            problem.p.x.array[:] = p[sample]
            problem.coefficient.assign(self._samples.values[sample // LANES, :, sample % LANES])
            problem.stand_ins.assign(self._scalars[:, sample])
            yield int(sample)

    def put_adjoint_loads(self, loads: Array, rows: range) -> None:
        """Write the derivatives of these rows by x into zeros (G, x, rows, 8). They need no solution."""
        pattern = self._maps.pattern
        part = slice(pattern.indptr[rows.start], pattern.indptr[rows.stop])
        loads[:, pattern.indices[part], self._maps.entry_rows[part] - rows.start] = self._entries[:, part]

    def adjoint_loads(self, weights: Array) -> Array:
        """The derivatives of the sums by x, (G, x, q, 8)."""
        chosen, matrix = self._maps.transposed
        return matrix.multiply(self._entries.take(chosen, axis=1), weights)

    def direct(self, weights: Array, ok: np.ndarray) -> Direct | None:
        """What the assembled readings add to the derivatives of the sums, if they have a part in them."""
        problem, (groups, observed, sides, _) = self._maps.problem, weights.shape
        rows = [row for row in self._maps.assembled if row < observed and weights[:, row].any()]
        if not rows:
            return None
        u, space = self._samples.inputs.field, problem.space
        by_x, by_u = (np.zeros((groups, length, sides, LANES)) for length in (len(space.free), len(u)))
        by_scalars = np.zeros((len(ok), sides, len(self._scalars)))
        for sample in self._each_sample(ok):
            group, lane = divmod(sample, LANES)
            slope = problem.coefficient.values(u[:, sample])[1]
            for row in rows:
                by_p, by_k, by_own = self._maps.assembled[row].gradients()
                weight = weights[group, row, :, lane]
                by_x[group, :, :, lane] += np.outer(by_p[space.free], weight)
                by_u[group, :, :, lane] += problem.coefficient.pull_back(slope, by_k[:, None]) * weight
                by_scalars[sample] += np.outer(
                    weight, by_own + by_p @ space.lift_slopes(self._scalars[:, sample])
                )
        return Direct(by_x, by_u, by_scalars)

    def pull_back(
        self, adjoints: Array, sides: range, weights: Array, direct: Direct | None, folded: bool
    ) -> tuple[Array, Array]:
        """The sums' derivatives by the field, (G, points, q, 8), and by the scalars, (n, q, unknowns).

        These `sides` of the `adjoints` solve their loads. The `folded` maps pay for many sides, not for one.
        """
        residual, readings = self._maps.sensitivities
        if folded:
            by_u = self._residual_by_field(adjoints, sides)
            if readings.uses_values:
                by_u += readings.by_field(self._x, self._samples.slope)(weights, None)
        else:
            by_values = residual.by_values(self._x, adjoints, sides)
            if readings.uses_values:
                by_values += readings.by_values(self._x, weights, None)
            by_u = self._to_field(by_values)
        by_scalars = np.zeros((self._scalars.shape[1], len(sides), len(self._scalars)))
        if self._maps.factors.pairs:
            by_pairs = residual.by_pairs(self._x, adjoints, sides) + readings.by_pairs(self._x, weights, None)
            more, by_scalars = self._maps.factors.pull_back(by_pairs, self._samples.values, self._scalars)
            if more is not None:
                by_u += self._to_field(more)
        return (by_u, by_scalars) if direct is None else (by_u + direct.by_u, by_scalars + direct.by_scalars)

    @functools.cached_property
    def _residual_by_field(self) -> Product:
        return self._maps.sensitivities[0].by_field(self._x, self._samples.slope)

    def _to_field(self, by_values: Array) -> Array:
        if self._samples.slope is not None:
            by_values *= self._samples.slope[:, :, None]
        return by_values if self._maps.spread is None else self._maps.spread(by_values)
