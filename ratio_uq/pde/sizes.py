"""Time and memory of a level, from its counts alone. The constants were fitted to measured runs."""

import math

from ratio_uq.pde.domain import Domain
from ratio_uq.priors.site import BoundPrior

BASE_BYTES = 200 * 2**20  # Python and the libraries
_BATCH_MICROSECONDS = 7000
_LARGEST_BATCH = 8192
_PETSC_SLOWER = 10, 100  # a factor, and microseconds more


def solve_cost(domain: Domain, level: int, degree: int) -> float:
    """Roughly the microseconds of one sample on the batched solver, from the field to the readings."""
    unknowns = domain.vertex_count(level, degree)
    factorisation = {1: 0.0, 2: 6e-4 * unknowns**0.5, 3: 1.5e-4 * unknowns}[domain.dimension]
    multigrid = {1: 0.0, 2: 0.15, 3: 0.3}[domain.dimension]
    return unknowns * degree * (0.005 + min(factorisation, multigrid))


def batch_size(cost: float, smallest: int, batched: bool) -> int:
    """The power of two that makes 5 to 10 ms of work."""
    time = cost if batched else _PETSC_SLOWER[0] * cost + _PETSC_SLOWER[1]
    return min(max(2 ** round(math.log2(_BATCH_MICROSECONDS / time)), smallest), _LARGEST_BATCH)


def level_bytes(domain: Domain, level: int, degree: int) -> int:
    """What a level takes at its peak, the prior's field aside."""
    return int(domain.vertex_count(level, degree) * {1: 1500, 2: 2700, 3: 12000}[domain.dimension] * degree)


def field_points(domain: Domain, level: int, degree: int, prior: BoundPrior) -> int:
    """At how many points the prior is drawn."""
    if degree == 2:
        dimension = domain.dimension
        simplex = len(domain.shape.corners) == dimension + 1
        return domain.cell_count(level) * (dimension + 1 if simplex else 3**dimension)
    return domain.cell_count(level) if prior.cellwise else domain.vertex_count(level)
