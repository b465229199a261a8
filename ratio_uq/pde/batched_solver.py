"""The solver for symmetric positive definite forms that are affine in k: eight samples at a time."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ratio_uq.model import Array
from ratio_uq.pde.batched.choice import choose_solver
from ratio_uq.pde.batched.lanes import LANES, LaneMatrix, SparseMap, empty, unpack
from ratio_uq.pde.batched.tensor import Tensor, affine_map, entry_rows
from ratio_uq.pde.coefficient import Coefficient
from ratio_uq.pde.extraction import Extractor, NotBatchable
from ratio_uq.pde.problem import Problem
from ratio_uq.pde.readings import FormReading, Readings, Solution

_FAILURE = "the matrix is not positive definite to working precision"


class BatchedSolver:
    """With x the free dofs of p, the matrix, the load and the readings are sparse maps of k's values."""

    def __init__(self, problem: Problem, readings: Readings) -> None:
        self._problem, self._readings = problem, readings
        space, coefficient = problem.space, problem.coefficient
        self._size = len(space.free)
        self._pre = SparseMap(
            sparse.eye_array(coefficient.point_count) if coefficient.pre is None else coefficient.pre
        )
        # These two carry a tensor's last axes, constants included, from the dofs of p and k to x and values.
        self._selection = sparse.csr_array(sparse.eye_array(space.size, format="csc")[:, space.free])
        self._to_x = sparse.block_array(
            [[self._selection, space.lift[:, None]], [None, [[1.0]]]], format="csr"
        )
        self._to_x.eliminate_zeros()
        post = coefficient.post
        self._to_values = None if post is None else sparse.block_diag([post, [[1.0]]], format="csr")

        self._assembled: dict[int, FormReading] = {}
        system, self._reading_tensor = self._extract()
        rows, columns, _ = system.indices
        self._load = self._map(-system.where(columns == self._size).as_vector())
        _check_symmetric(system)
        system = system.where(columns <= rows)
        lower, entries = Tensor(
            system.indices, system.values, (self._size, self._size, system.shape[2])
        ).as_matrix()
        del system, rows, columns
        if not lower.diagonal().all():
            raise NotBatchable("the matrix has a zero on its diagonal")
        self._entries = self._map(entries)
        self._linear = choose_solver(lower, problem.spaces.prolongations(problem.level))

        constant = self._reading_tensor.indices[1] == self._size
        self._reading_offsets = self._map(self._reading_tensor.where(constant).as_vector())
        self._reading_pattern, entries = self._reading_tensor.where(~constant).as_matrix()
        self._reading_entries = self._map(entries)
        self._reading_matrix = LaneMatrix(self._reading_pattern.indptr, self._reading_pattern.indices)

    def _extract(self) -> tuple[Tensor, Tensor]:
        """The tensors of the residual's free rows and of the readings, over (row, x, dof of k)."""
        readings, extractor = self._readings, Extractor(self._problem)
        residual = extractor.residual()
        means = readings.by_pressure.tocoo()
        indices = means.row, means.col, np.full(means.nnz, residual.shape[2] - 1)
        shape = readings.rows, *residual.shape[1:]
        terms = [Tensor(tuple(index.astype(np.int32) for index in indices), means.data, shape)]
        terms.append(residual.mapped(0, readings.by_residual.T.tocsr()))
        for row, reading in readings.forms.items():
            if extractor.obstacle(reading.form):
                self._assembled[row] = reading
            else:
                terms.append(extractor.functional(reading.form, row, readings.rows))
        residual = residual.mapped(0, self._selection)
        return residual.mapped(1, self._to_x), Tensor.sum(terms).mapped(1, self._to_x)

    def _map(self, by_k: sparse.csr_array) -> SparseMap:
        return affine_map(by_k if self._to_values is None else by_k @ self._to_values)

    def solve(self, u: Array, pressure: bool = False, gradient: bool = False) -> Solution:
        """Solve for each column of the field u, of shape (points, n)."""
        prior, count = self._problem.coefficient.prior, u.shape[1]
        slope = self._pre(u, exp=prior.exponential)
        values = slope + prior.minimum if prior.exponential and prior.minimum else slope
        entries, load, reading_entries = (
            self._entries(values),
            self._load(values),
            self._reading_entries(values),
        )
        # Adjoint loads that do not depend on p share its factorisation.
        together = gradient and not any(row < self._readings.observed for row in self._assembled)
        if together:
            solved, ok = self._linear.solve(entries, self._adjoint_loads(load, reading_entries))
            x = solved[:, :, 0].copy()
        else:
            x, ok = self._linear.solve(entries, load)
        readings = self._reading_matrix.multiply(reading_entries, x) + self._reading_offsets(values)
        readings = unpack(readings, count).T

        p = self._pressure(x, count) if pressure or self._assembled else None
        if p is not None and self._assembled:
            for sample in self._each_sample(p, values, ok):
                for row, form in self._assembled.items():
                    readings[sample, row] += form.value()
        by_u = None
        if together:
            by_u = self._sensitivity(x, solved, slope if prior.exponential else None)
        elif gradient:
            assert p is not None
            loads = self._adjoint_loads(load, reading_entries)
            direct = self._add_assembled_loads(loads, u, p, values, ok)
            solved, adjoint_ok = self._linear.solve(entries, loads)
            ok = ok & adjoint_ok
            by_u = self._sensitivity(x, solved, slope if prior.exponential else None) + direct
        return Solution(readings, ok.ravel()[:count], _FAILURE, p if pressure else None, by_u)

    def _pressure(self, x: Array, count: int) -> Array:
        space = self._problem.space
        p = np.tile(space.lift, (count, 1))
        p[:, space.free] = unpack(x, count).T
        return p

    def _each_sample(self, p: Array, values: Array, ok: np.ndarray) -> Iterator[int]:
        """Put the solved samples into the problem's functions, one after the other."""
        for sample in np.flatnonzero(ok.ravel()[: len(p)]):
            self._problem.p.x.array[:] = p[sample]
            self._problem.coefficient.assign(values[sample // LANES, :, sample % LANES])
            yield int(sample)

    def _adjoint_loads(self, load: Array, reading_entries: Array) -> Array:
        """The load, then each observed reading's derivative by x: (G, x, 1 + observed, 8)."""
        pattern, observed = self._reading_pattern, self._readings.observed
        loads = empty(len(load), self._size, 1 + observed, LANES)
        loads.fill(0.0)
        loads[:, :, 0] = load
        last = pattern.indptr[observed]
        loads[:, pattern.indices[:last], 1 + entry_rows(pattern)[:last]] = reading_entries[:, :last]
        return loads

    def _add_assembled_loads(self, loads: Array, u: Array, p: Array, values: Array, ok: np.ndarray) -> Array:
        """Add the assembled observations' derivatives by x to `loads`, and return those by u."""
        coefficient, observed = self._problem.coefficient, self._readings.observed
        direct = np.zeros((len(loads), len(u), observed, LANES))
        for sample in self._each_sample(p, values, ok):
            group, lane = divmod(sample, LANES)
            slope = coefficient.values(u[:, sample])[1]
            for row in filter(self._assembled.__contains__, range(observed)):
                by_p, by_k = self._assembled[row].gradients()
                loads[group, :, 1 + row, lane] += by_p[self._problem.space.free]
                direct[group, :, row, lane] = coefficient.pull_back(slope, by_k[:, None])[:, 0]
        return direct

    def _sensitivity(self, x: Array, solved: Array, slope: Array | None) -> Array:
        """The observed readings' derivative by u, from the solutions for `_adjoint_loads`."""
        by_residual, by_readings = self._derivatives
        by_u = by_residual.matrix.multiply(by_residual.entries(x, slope), solved)[:, :, 1:]
        if by_readings.pattern.nnz:
            pattern = by_readings.pattern
            by_u[:, entry_rows(pattern), pattern.indices] += by_readings.entries(x, slope)
        return by_u

    @functools.cached_property
    def _derivatives(self) -> tuple["_ByField", "_ByField"]:
        """Of minus the residual and of the observed readings. Most runs never need them."""
        system, readings = self._extract()
        system = Tensor(system.indices, -system.values, system.shape)
        readings = readings.where(readings.indices[0] < self._readings.observed)
        coefficient = self._problem.coefficient
        return _ByField(system, coefficient), _ByField(readings, coefficient)


class _ByField:
    """The transposed derivative of a tensor's rows by the field: a matrix (points, rows) for each lane."""

    def __init__(self, tensor: Tensor, coefficient: Coefficient) -> None:
        to_values = sparse.eye_array(tensor.shape[2], tensor.shape[2] - 1, format="csr")
        if coefficient.post is not None:
            to_values = to_values @ coefficient.post
        self.pattern, entries = tensor.mapped(2, to_values).transposed(2, 0, 1).as_matrix()
        self._by_values, self._value_of_entry = affine_map(entries), entry_rows(self.pattern)
        self._spread = None
        if coefficient.pre is not None:
            count = self.pattern.nnz
            indices = self._value_of_entry, self.pattern.indices, np.arange(count, dtype=np.int32)
            each_entry = Tensor(indices, np.ones(count), (*self.pattern.shape, count))
            self.pattern, spread = each_entry.mapped(0, coefficient.pre).as_matrix()
            self._spread = SparseMap(spread)
        self.matrix = LaneMatrix(self.pattern.indptr, self.pattern.indices)

    def entries(self, x: Array, slope: Array | None) -> Array:
        entries = self._by_values(x)
        if slope is not None:
            entries *= slope.take(self._value_of_entry, axis=1)
        return entries if self._spread is None else self._spread(entries)


def _check_symmetric(system: Tensor) -> None:
    """The terms with k and those without are tested apart, since either may be far the larger."""
    size, factors = system.shape[0], system.shape[2]
    random = np.random.default_rng(0)
    x, k = random.uniform(0.5, 1.5, size), random.uniform(0.5, 1.5, factors)
    rows, columns, factor = system.indices
    for part in (factor < factors - 1, factor == factors - 1):
        part &= columns < size
        entries = system.values[part] * k[factor[part]], (rows[part], columns[part])
        matrix = sparse.coo_array(entries, shape=(size, size))
        scale = np.bincount(matrix.row, abs(matrix.data), size)
        if (abs(matrix @ x - matrix.T @ x) > 1e-13 * scale + 1e-30 * scale.max()).any():
            raise NotBatchable("the form a is not symmetric")
