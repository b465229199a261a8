"""One level of an elliptic model: from ξ to the readings and their derivatives."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from ratio_uq.model import Array
from ratio_uq.pde.batched.lanes import LANES
from ratio_uq.pde.batched_solver import BatchedSolver
from ratio_uq.pde.coefficient import link
from ratio_uq.pde.extraction import NotBatchable
from ratio_uq.pde.petsc_linear import Options, SolveError
from ratio_uq.pde.petsc_solver import PetscSolver
from ratio_uq.pde.problem import Problem
from ratio_uq.pde.quantities import LogK, Quantity
from ratio_uq.pde.readings import Readings, Solution
from ratio_uq.priors.site import Field

_CHUNK_NUMBERS = 2**15  # samples × dofs at a time, so that the arrays stay in the processor's cache
_GRADIENT_NUMBERS = 2**14  # the same, times the observations
_KEPT_NUMBERS = 2**24  # the most that is kept of the field along the directions
_HOPELESS_CONTRAST = 1e12


class Level:
    def __init__(
        self, problem: Problem, leaves: Sequence[Quantity], observed: int, solver: str, options: Options
    ) -> None:
        self.problem, self.readings = problem, Readings(problem, leaves, observed)
        self._solver, self._options = solver, options
        self._coefficient = problem.coefficient
        logs = {row: leaf.x for row, leaf in enumerate(leaves) if isinstance(leaf, LogK)}
        self._log_rows = np.array(list(logs), dtype=int)
        self._log_field = (
            self._coefficient.prior.field(problem.level, np.array(list(logs.values()))) if logs else None
        )
        self._directions: tuple[Array, Array] | None = None
        self.batched = None if solver == "petsc" else self._try_batched()

    def _try_batched(self) -> BatchedSolver | None:
        try:
            batched = BatchedSolver(self.problem, self.readings)
            # On finer levels a trial would cost as much as a batch; their samples fall back one by one.
            if self.problem.level == 0 and not batched.solve(self._coefficient.median[:, None]).ok[0]:
                raise NotBatchable("the form a is not positive definite")
        except NotBatchable as reason:
            if self._solver == "batched":
                raise ValueError(f'the batched solver does not apply, since {reason}: use "auto"') from None
            return None
        return batched

    @functools.cached_property
    def petsc(self) -> PetscSolver:
        return PetscSolver(self.problem, self.readings, self._options)

    def trial(self) -> Array:
        """The readings at ξ = 0, right or not. Whatever is wrong with a form or an option shows here."""
        xi, u = (
            np.zeros((1, self._coefficient.prior.dimension(self.problem.level))),
            self._coefficient.median[:, None],
        )
        return self._table(xi, u, self._solve(u, pressure=False, gradient=False))

    def evaluate(self, xi: Array, fields: bool) -> Array:
        """The readings (n, rows). With `fields`, p at the dofs and log k on the cells follow them."""
        parts = []
        for chunk in _chunks(xi, _CHUNK_NUMBERS // self.problem.space.size):
            u = self._coefficient.field(chunk)
            solution = self._solve(u, fields, gradient=False)
            if not solution.ok.all():
                raise SolveError(f"the solve on level {self.problem.level} failed: {solution.failure}")
            parts.append(self._table(chunk, u, solution))
        return np.concatenate(parts)

    def derivative(self, xi: Array, directions: Array | None, fields: bool) -> tuple[Array, Array]:
        """As `evaluate`, and the observations' derivative (n, m, r). A failed sample has rows of NaN."""
        observed, field = self.readings.observed, self._coefficient.field
        jacobian = np.empty((len(xi), observed, xi.shape[1] if directions is None else directions.shape[1]))
        image = self._field_along(directions) if field.latent_slope(xi[:1]) is None else None
        parts, start = [], 0
        for chunk in _chunks(xi, 8 * _GRADIENT_NUMBERS // (self.problem.space.size * (1 + observed))):
            u, block = field(chunk), jacobian[start : start + len(chunk)]
            solution = self._solve(u, fields, gradient=True)
            assert solution.gradient is not None
            block[:] = _chain(field, chunk, solution.gradient, directions, image)
            if self._log_field is not None:
                self._differentiate_logs(self._log_field, chunk, directions, block)
            table = self._table(chunk, u, solution)
            finite = np.isfinite(block.sum(axis=(1, 2)) + table[:, :observed].sum(axis=1))
            table[~(solution.ok & finite)] = block[~(solution.ok & finite)] = np.nan
            parts.append(table)
            start += len(chunk)
        return np.concatenate(parts), jacobian

    def _solve(self, u: Array, pressure: bool, gradient: bool) -> Solution:
        solution = (self.batched or self.petsc).solve(u, pressure, gradient)
        if solution.ok.all():
            return solution
        (failed,) = np.nonzero(~solution.ok)
        # An optimiser's wild step is better refused at once than solved slowly and without digits.
        possible = self._coefficient.admits(u[:, failed], _HOPELESS_CONTRAST if gradient else np.inf)
        failure = solution.failure if possible.all() else "k overflows, underflows or is not a number"
        if self.batched is not None and self._solver == "auto":
            for sample in failed[possible]:
                single = self.petsc.solve(u[:, [sample]], pressure, gradient)
                _replace(solution, sample, single)
                failure = single.failure or failure
        return solution._replace(failure=failure)

    def _table(self, xi: Array, u: Array, solution: Solution) -> Array:
        if self._log_field is not None:
            k = link(self._coefficient.prior, self._log_field(xi))[0]
            solution.readings[:, self._log_rows] = np.log(k).T
        if solution.pressure is None:
            return solution.readings
        return np.hstack([solution.readings, solution.pressure, self._coefficient.cell_logarithm(u).T])

    def _differentiate_logs(self, field: Field, xi: Array, directions: Array | None, out: Array) -> None:
        observed = self._log_rows < self.readings.observed
        k, slope = link(self._coefficient.prior, field(xi))
        basis = field.transpose(np.ascontiguousarray(np.eye(len(k))[:, observed]))
        by_latent = (slope / k)[observed].T[:, :, None] * basis
        out[:, self._log_rows[observed]] = _along(by_latent, field.latent_slope(xi), directions)

    def _field_along(self, directions: Array | None) -> Array | None:
        """The field's derivative along the directions, (r, points), unless that is too large to keep."""
        if directions is None or directions.shape[1] * self._coefficient.point_count > _KEPT_NUMBERS:
            return None
        if self._directions is None or not np.array_equal(self._directions[0], directions):
            image = self._coefficient.field.apply(np.ascontiguousarray(directions.T))
            self._directions = directions.copy(), np.ascontiguousarray(image.T)
        return self._directions[1]


def _chunks(xi: Array, wanted: int) -> Iterator[Array]:
    size = 1 << max(wanted, LANES).bit_length() - 1
    return (xi[start : start + size] for start in range(0, len(xi), size))


def _replace(solution: Solution, sample: int, single: Solution) -> None:
    solution.readings[sample], solution.ok[sample] = single.readings[0], single.ok[0]
    if solution.pressure is not None and single.pressure is not None:
        solution.pressure[sample] = single.pressure[0]
    if solution.gradient is not None and single.gradient is not None:
        solution.gradient[sample // LANES, :, :, sample % LANES] = single.gradient[0, :, :, 0]


def _chain(field: Field, xi: Array, by_u: Array, directions: Array | None, image: Array | None) -> Array:
    """From derivatives by u, (groups, points, m, lanes), to those along the directions, (n, m, r)."""
    groups, points, observed, lanes = by_u.shape
    if image is not None:
        product = by_u.reshape(groups, points, observed * lanes).transpose(0, 2, 1) @ image.T
        by_lane = product.reshape(groups, observed, lanes, len(image)).transpose(0, 2, 1, 3)
        return by_lane.reshape(groups * lanes, observed, len(image))[: len(xi)]
    columns = by_u.transpose(1, 0, 3, 2).reshape(points, groups * lanes, observed)[:, : len(xi)]
    by_latent = field.transpose(np.ascontiguousarray(columns).reshape(points, len(xi) * observed))
    return _along(by_latent.reshape(len(xi), observed, xi.shape[1]), field.latent_slope(xi), directions)


def _along(by_latent: Array, latent_slope: Array | None, directions: Array | None) -> Array:
    by_xi = by_latent if latent_slope is None else by_latent * latent_slope[:, None, :]
    return by_xi if directions is None else by_xi @ directions
