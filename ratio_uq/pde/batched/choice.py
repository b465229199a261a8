"""Which batched solver a problem gets. The rule reads the pattern alone, never the clock."""

from collections.abc import Callable, Iterable

from scipy import sparse

from ratio_uq.pde.batched.cholesky import Cholesky
from ratio_uq.pde.batched.multigrid import Multigrid
from ratio_uq.pde.batched.symbolic import Elimination, Pattern

type Prolongation = sparse.csr_array | Callable[[], sparse.csr_array]

# A multigrid solve takes about as long as this many Cholesky flops, per entry of the lower triangle.
_BREAK_EVEN = 400
# Above this size, finding an ordering only to count its flops is a waste.
_MOST_DIRECT_UNKNOWNS = 40_000
# Coarsening ends here: a smaller factor saves no time, and each further level slows convergence.
_COARSEST_UNKNOWNS = 1200
_COARSEST_SHARE = 1 / 12


def choose_solver(lower: sparse.csr_array, prolongations: Iterable[Prolongation]) -> Cholesky | Multigrid:
    """The faster solver for the lower triangle with this CSR pattern.

    `prolongations` run from the finest level down. They may come from a generator, and each may be a
    function that returns the matrix: only those that are used get built.

    >>> type(choose_solver(sparse.eye_array(3, format="csr"), [])).__name__
    'Cholesky'
    """
    pattern = Pattern.of(lower)
    if pattern.size <= _MOST_DIRECT_UNKNOWNS:
        flops = Elimination.cheapest(pattern).flops
        if flops <= _BREAK_EVEN * len(pattern.index):
            return Cholesky(lower)
    used = []
    for item in prolongations:
        used.append(item() if callable(item) else item)
        if used[-1].shape[1] <= min(_COARSEST_UNKNOWNS, _COARSEST_SHARE * pattern.size):
            break
    return Multigrid(lower, used) if used else Cholesky(lower)
