"""One level of an elliptic model: from ξ to the readings and their derivatives."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ratio_uq.core.arguments import masked_as_nan, real_array
from ratio_uq.core.model import Array
from ratio_uq.linalg.lanes import LANES
from ratio_uq.pde.forms.problem import Solved
from ratio_uq.pde.forms.readings import Readings
from ratio_uq.pde.inputs.chain_rule import ChainRule
from ratio_uq.pde.inputs.pointwise import Logarithms, PointTerms, Pointwise, ScalarReadings
from ratio_uq.pde.inputs.random_field import Inputs
from ratio_uq.pde.sizes import Size
from ratio_uq.pde.solvers.batched_solver import BatchedSolver
from ratio_uq.pde.solvers.petsc_linear import Options, SolveError
from ratio_uq.pde.solvers.petsc_solver import PetscSolver
from ratio_uq.pde.solvers.protocol import Solution
from ratio_uq.pde.solvers.system import systems_of
from ratio_uq.pde.wells.drawdown import Drawdowns

type Appended = Callable[[Sequence[Solved]], Array]
"""From each experiment's solved samples to more columns, (n, any)."""

_CHUNK_NUMBERS = 2**16  # samples × dofs at a time, so that the arrays stay in the processor's cache
_JACOBIAN_NUMBERS = 2**17  # the same, times the observations


class Level:
    """The readings of the `experiments`, as columns of one table. It serves one thread at a time.

    Its methods check their arguments. Columns that a caller computes, `appended`, follow the readings.
    """

    def __init__(self, experiments: Sequence[Readings], solver: str, options: Options) -> None:
        self.experiments, self.problem = experiments, experiments[0].problem
        self.systems = systems_of(experiments, solver, options)
        problem, self._field = self.problem, self.problem.coefficient.field
        size = Size(problem.spaces.domain, problem.level, problem.spaces.degree)
        field_batch = size.field_batch(problem.coefficient.prior)
        self._chunk_numbers = max(_CHUNK_NUMBERS, field_batch * problem.space.size)
        self._columns = sum(each.rows for each in experiments)
        self._observed = sum(each.observed for each in experiments)
        self._computes = any(each.computed for each in experiments)
        self._without_solve = list(self._parts_without_solve())
        self._chain, self._plain_chain = [ChainRule(self._field, None)] * 2

    def _parts_without_solve(self) -> Iterator[Pointwise | ScalarReadings]:
        prior, scalars = self.problem.coefficient.prior, self._field.scalars
        terms: list[PointTerms] = [
            Drawdowns(each.drawdowns, scalars) for each in self.experiments if each.drawdowns
        ]
        if logs := {column: x for each in self.experiments for column, x in each.log_k_at.items()}:
            terms.append(Logarithms(logs))
        yield from (Pointwise(each, prior, self.problem.level, scalars, self._observed) for each in terms)
        if indices := {column: i for each in self.experiments for column, i in each.unknowns.items()}:
            yield ScalarReadings(indices, scalars, self._observed)

    @property
    def batched(self) -> BatchedSolver | None:
        """The first experiment's batched solver, if it has one."""
        return self.systems[0].batched

    @property
    def petsc(self) -> PetscSolver:
        return self.systems[0].petsc

    @functools.cached_property
    def median_pressures(self) -> list[Array | None]:
        """Each experiment's p at ξ = 0, if it can be found."""
        inputs = self._field.medians
        solutions = [system.solve(inputs, pressure=True) for system in self.systems]
        found = all(solution.ok[0] for solution in solutions)
        return [each.pressure[0] if found else None for each in self._solved(inputs, solutions)]

    def trial(self) -> Array:
        """The readings at ξ = 0, right or not. Whatever is wrong with a form or an option shows here."""
        inputs = self._field.medians
        solutions = [system.solve(inputs, self._computes) for system in self.systems]
        return self._table(np.zeros((1, self._field.dimension)), inputs, solutions, None)

    @np.errstate(all="ignore")
    def evaluate(self, xi: Array, appended: Appended | None = None) -> Array:
        """The readings (n, columns)."""
        chunks = self._solved_chunks(xi, bool(appended or self._computes))
        return np.concatenate([self._table(*chunk, appended) for chunk in chunks])

    @np.errstate(all="ignore")
    def observe(self, xi: Array) -> Array:
        """The observed readings alone, none of which may be `computed`."""
        tables = [self._plain_table(part, solutions) for part, _, solutions in self._solved_chunks(xi, False)]
        return np.concatenate([table[:, : self._observed] for table in tables])

    def _solved_chunks(self, xi: Array, pressure: bool) -> Iterator[tuple[Array, Inputs, list[Solution]]]:
        xi = self._checked(xi)
        for chunk in self._chunks(len(xi), self._chunk_numbers):
            inputs = self._field(xi[chunk])
            solutions = [system.solve(inputs, pressure) for system in self.systems]
            for solution in solutions:
                if not solution.ok.all():
                    raise SolveError(f"the solve on level {self.problem.level} failed: {solution.failure}")
            yield xi[chunk], inputs, solutions

    @np.errstate(all="ignore")
    def derivative(
        self, xi: Array, directions: Array | None, appended: Appended | None = None
    ) -> tuple[Array, Array]:
        """As `evaluate`, and the observations' derivative (n, m, r). A failed sample has rows of NaN."""
        xi, parts = self._checked(xi), []
        if directions is not None:
            directions = real_array(directions, "directions")
            if directions.ndim != 2 or len(directions) != xi.shape[1]:
                raise ValueError(f"directions must have shape ({xi.shape[1]}, r), not {directions.shape}")
        if not self._chain.follows(directions):
            self._chain = ChainRule(self._field, directions)
        jacobian = np.empty(
            (len(xi), self._observed, xi.shape[1] if directions is None else directions.shape[1])
        )
        for chunk in self._chunks(len(xi), _JACOBIAN_NUMBERS // (1 + self._observed)):
            inputs, block, pressure = (
                self._field(xi[chunk]),
                jacobian[chunk],
                bool(appended or self._computes),
            )
            solutions = [system.solve(inputs, pressure, self._chain.project) for system in self.systems]
            for system, solution in zip(self.systems, solutions, strict=True):
                assert solution.jacobian is not None
                block[:, system.observed] = self._chain.finish(solution.jacobian, xi[chunk])
            for part in self._without_solve:
                part.add_derivative(block, xi[chunk], directions)
            table = self._table(xi[chunk], inputs, solutions, appended)
            failed = self._failed(table, solutions) | ~np.isfinite(block.sum(axis=(1, 2)))
            table[failed] = block[failed] = np.nan
            parts.append(table)
        return np.concatenate(parts), jacobian

    @np.errstate(all="ignore")
    def gradient(
        self, xi: Array, sensitivity: Callable[[Array], Array], appended: Appended | None = None
    ) -> tuple[Array, Array]:
        """As `evaluate`, and the gradient (n, dimension) of a function of each row's observations.

        `sensitivity` is called once, and gives its derivative by them. A failed sample has rows of NaN.
        """
        xi, parts, adjoints = self._checked(xi), [], []
        kept = all(system.batched and len(xi) <= system.batched.kept_samples for system in self.systems)
        for chunk in [slice(None)] if kept else self._chunks(len(xi), self._chunk_numbers):
            inputs = self._field(xi[chunk])
            pairs = [system.linearise(inputs, bool(appended or self._computes)) for system in self.systems]
            solutions = [solution for solution, _ in pairs]
            parts.append(self._table(xi[chunk], inputs, solutions, appended))
            parts[-1][self._failed(parts[-1], solutions)] = np.nan
            adjoints.append((chunk, [adjoint for _, adjoint in pairs]))
        table, shape = np.concatenate(parts), (len(xi), self._observed)
        weights = masked_as_nan(sensitivity(table[:, : self._observed].copy()))
        if weights.shape != shape:
            raise ValueError(f"sensitivity must return the observations' shape {shape}, not {weights.shape}")
        gradient, chain = np.zeros(xi.shape), self._plain_chain
        for chunk, each in reversed(adjoints):  # the solvers still hold the last chunk's arrays
            for system, adjoint in zip(self.systems, each, strict=True):
                gradient[chunk] += chain.finish(
                    adjoint(weights[chunk, system.observed], chain.project), xi[chunk]
                )[:, 0]
        for part in self._without_solve:
            part.add_gradient(gradient, xi, weights)
        failed = ~np.isfinite(gradient.sum(axis=1) + table[:, : self._observed].sum(axis=1))
        table[failed] = gradient[failed] = np.nan
        return table, gradient

    def _checked(self, xi: Array) -> Array:
        xi, dimension = real_array(xi, "xi"), self._field.dimension
        if xi.ndim != 2 or xi.shape[1] != dimension or not len(xi):
            raise ValueError(
                f"xi must have shape (n, {dimension}) on level {self.problem.level}, n ≥ 1, not {xi.shape}"
            )
        return xi

    def _chunks(self, samples: int, numbers: int) -> list[slice]:
        wanted = max(numbers // self.problem.space.size, LANES if any(s.batched for s in self.systems) else 1)
        size = 1 << wanted.bit_length() - 1
        return [slice(start, start + size) for start in range(0, samples, size)]

    def _failed(self, table: Array, solutions: Sequence[Solution]) -> np.ndarray:
        return ~(_all_ok(solutions) & np.isfinite(table[:, : self._observed].sum(axis=1)))

    def _plain_table(self, xi: Array, solutions: Sequence[Solution]) -> Array:
        """The readings less their `computed` parts."""
        table = np.empty((len(xi), self._columns))
        for system, solution in zip(self.systems, solutions, strict=True):
            table[:, system.columns] = solution.readings
        for part in self._without_solve:
            part.add_values(table, xi)
        return table

    def _table(
        self, xi: Array, inputs: Inputs, solutions: Sequence[Solution], appended: Appended | None
    ) -> Array:
        table = self._plain_table(xi, solutions)
        if not (appended or self._computes):
            return table
        solved, ok = self._solved(inputs, solutions), _all_ok(solutions)
        for readings, each in zip(self.experiments, solved, strict=True):
            if readings.computed and ok.any():
                good = Solved(each.pressure[ok], *inputs.chosen(ok))
                for column, compute in readings.computed.items():
                    table[ok, column] += compute(good)
        return table if appended is None else np.hstack([table, appended(solved)])

    def _solved(self, inputs: Inputs, solutions: Sequence[Solution]) -> list[Solved]:
        """In the order of the experiments."""
        solved = {}
        for system, solution in zip(self.systems, solutions, strict=True):
            assert solution.pressure is not None
            for side, readings in enumerate(system.experiments):
                solved[readings] = Solved(solution.pressure[:, side], *inputs)
        return [solved[readings] for readings in self.experiments]


def _all_ok(solutions: Sequence[Solution]) -> np.ndarray:
    return functools.reduce(np.logical_and, (solution.ok for solution in solutions))
