"""Which batched solver a problem gets. The rule is fixed and never reads the clock."""

import functools
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ratio_uq.linalg.cholesky import Cholesky
from ratio_uq.linalg.lanes import Array
from ratio_uq.linalg.multigrid import Multigrid
from ratio_uq.linalg.symbolic import Elimination, Orderings, Pattern, banded

# Measured times per right-hand side, in units of one flop of a factorisation.
_MULTIGRID_PER_MATRIX_ENTRY = 240
_SUBSTITUTION_PER_FACTOR_ENTRY = 7
# Beyond these sizes it is not worth finding an ordering only to count its flops: for one right-hand side,
# and at all.
_MOST_UNKNOWNS_FOR_ONE_SIDE = 20_000
_MOST_UNKNOWNS_IN_A_SQUARE = 12_000  # the same on a square grid, where multigrid wins from about 6000
_MOST_UNKNOWNS = 200_000
_FEW_SIDES = 2  # for which multigrid still wins wherever it wins for one
_MOST_FACTOR_ENTRIES = 5_000_000  # about 400 MB
# Coarsening ends at a level this small: each further one slows convergence and saves next to nothing.
_COARSEST_UNKNOWNS = 1200
_COARSEST_SHARE = 1 / 48
# Iterations of one pass: over three times the usual number. Stretched cells and extreme contrasts need more.
_PATIENCE = 24


def choose_solver(
    lower: sparse.csr_array, prolongations: Iterable[sparse.csr_array], orderings: Orderings = banded
) -> "Cholesky | Hybrid":
    """The faster solver for the lower triangle with this CSR pattern.

    `prolongations` run from the finest level down. They are read only as far as they are used, so a
    generator need not build the others.

    >>> type(choose_solver(sparse.eye_array(3, format="csr"), [])).__name__
    'Cholesky'
    """
    elimination = None
    if lower.shape[0] <= _MOST_UNKNOWNS_FOR_ONE_SIDE and not _is_large_square(Pattern.of(lower)):
        elimination = Elimination.cheapest(Pattern.of(lower), orderings)
        if _direct_is_faster(elimination, sides=1):
            return Cholesky(lower, elimination)
    used = []
    for prolongation in prolongations:
        used.append(prolongation)
        if prolongation.shape[1] <= min(_COARSEST_UNKNOWNS, _COARSEST_SHARE * lower.shape[0]):
            break
    return Hybrid(lower, used, orderings) if used else Cholesky(lower, elimination or orderings)


def _is_large_square(pattern: Pattern) -> bool:
    """Numbered row by row, such a grid has its side as the band of most rows."""
    if pattern.size <= _MOST_UNKNOWNS_IN_A_SQUARE:
        return False
    band = np.median(np.arange(pattern.size) - pattern.columns[pattern.start[:-1]])
    return bool(0.5 <= band**2 / pattern.size <= 2)


def _direct_is_faster(elimination: Elimination, sides: int) -> bool:
    direct = elimination.flops + sides * _SUBSTITUTION_PER_FACTOR_ENTRY * elimination.factor_entries
    return direct <= sides * _MULTIGRID_PER_MATRIX_ENTRY * len(elimination.pattern.columns)


class Hybrid:
    """Multigrid in single precision, with a factorisation for many right-hand sides and for lanes that fail.

    The factorisation is set up when first needed. If it is too large, such lanes get multigrid in double precision.
    """

    def __init__(
        self, lower: sparse.csr_array, prolongations: list[sparse.csr_array], orderings: Orderings = banded
    ) -> None:
        self._lower, self._prolongations, self._orderings = lower, prolongations, orderings
        self._multigrid = Multigrid(lower, prolongations, single=True, orderings=orderings)

    @functools.cached_property
    def _elimination(self) -> Elimination | None:
        if self._lower.shape[0] > _MOST_UNKNOWNS:
            return None
        elimination = Elimination.cheapest(Pattern.of(self._lower), self._orderings)
        return elimination if elimination.factor_entries <= _MOST_FACTOR_ENTRIES else None

    @functools.cached_property
    def _cholesky(self) -> Cholesky:
        return Cholesky(self._lower, self._elimination or self._orderings)

    @functools.cached_property
    def _second_attempt(self) -> Cholesky | Multigrid:
        return (
            self._cholesky
            if self._elimination
            else Multigrid(self._lower, self._prolongations, orderings=self._orderings)
        )

    def start_from(self, guess: Array) -> None:
        """As `Multigrid.start_from`."""
        self._multigrid.start_from(guess)

    def solve(self, entries: Array, rhs: Array, guessed: bool = True) -> tuple[Array, NDArray[np.bool_]]:
        """As `Multigrid.solve`."""
        sides = rhs.shape[2] if rhs.ndim == 4 else 1
        if sides > _FEW_SIDES and self._elimination and _direct_is_faster(self._elimination, sides):
            return self._cholesky.solve(entries, rhs)
        x, ok = self._multigrid.solve(entries, rhs, _PATIENCE, guessed)
        for group in np.flatnonzero(~ok.all(axis=1)):
            again, solved = self._second_attempt.solve(entries[group, None], rhs[group, None])
            np.copyto(x[group], again[0], where=~ok[group])
            ok[group] |= solved[0]
        return x, ok
