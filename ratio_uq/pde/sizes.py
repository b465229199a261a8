"""Time and memory of a level, from its counts alone. The constants were fitted to measured runs."""

import math

from ratio_uq.linalg.lanes import LANES
from ratio_uq.mesh.domain import Domain
from ratio_uq.priors.protocols import DiscretePrior

BASE_BYTES = 200 * 2**20  # Python and the libraries
_BATCH_MICROSECONDS = 7000
_MICROSECONDS_PER_VARIABLE = 0.0035  # to draw it and to add its term to the field
_BUILD_MICROSECONDS = 20_000  # of any level, for its forms
_BUILD_MICROSECONDS_PER_ENTRY = 0.2  # of the element tensors
_LARGEST_BATCH = 8192
_TABLE_BYTES_PER_POINT = 120  # that one sample may read: a tenth of what its solve does
SHARED_SOLVE = 0.25  # what an experiment costs, against the first, if it shares that one's matrix
_LARGEST_TENSOR = 2**25


class Size:
    def __init__(self, domain: Domain, level: int, degree: int) -> None:
        self._dimension, self._level, self._degree = domain.dimension, level, degree
        self._cells, self._vertices = domain.cell_count(level), domain.vertex_count(level)
        self.unknowns = domain.vertex_count(level, degree)
        self._on_grid = domain.summary().box_cells is not None
        corners = len(domain.shape.corners)
        if corners == self._dimension + 1:
            local, gauss_points = math.comb(self._dimension + degree, degree), corners
        else:
            local, gauss_points = (degree + 1) ** self._dimension, 3**self._dimension
        self._values_per_cell = 1 if degree == 1 else gauss_points
        self._element_entries = self._cells * local**2
        self._tensor_entries = self._element_entries * self._values_per_cell

    @property
    def worth_batching(self) -> bool:
        """With several values of k in a cell, the batched solver's maps can outgrow the matrix by far."""
        return self._degree == 1 or self._tensor_entries <= _LARGEST_TENSOR

    @property
    def microseconds(self) -> float:
        """Of one sample on the batched solver, from the field to the readings."""
        factorisation = (0.014, 6e-4 * math.sqrt(self.unknowns), 7e-5 * self.unknowns)[self._dimension - 1]
        multigrid = 0.053 if self._dimension < 3 else 0.1
        solve = self._degree * min(factorisation, multigrid)
        return self.unknowns * (0.004 + solve) + 2.5e-4 * self._tensor_entries

    @property
    def path_microseconds(self) -> float:
        """Of tracking a particle across the domain, in one sample."""
        crossing = self._degree * (0.5, 1.5, 16)[self._dimension - 1]
        return crossing * self._cells ** (1 / self._dimension) + 0.005 * self.unknowns

    @property
    def build_microseconds(self) -> float:
        """From the mesh to a solver that is ready."""
        return _BUILD_MICROSECONDS + _BUILD_MICROSECONDS_PER_ENTRY * self._tensor_entries

    def field_batch(self, prior: DiscretePrior) -> int:
        """The field may be a dense product, which needs this many samples to repay reading its matrix."""
        points = self.field_points(prior.cellwise)
        wanted = (
            prior.memory(self._level, points) // (_TABLE_BYTES_PER_POINT * points) if self._on_grid else 128
        )
        return 1 << max(min(wanted, 128, 2**19 // self.unknowns), 1).bit_length() - 1

    def peak_bytes(self, batched: bool) -> int:
        """The prior's field aside."""
        if batched:
            return 1100 * self.unknowns + 45 * self._tensor_entries
        return 1300 * self.unknowns + 53 * self._element_entries

    def field_points(self, cellwise: bool) -> int:
        """At how many points the prior is drawn."""
        return self._cells * self._values_per_cell if cellwise or self._degree == 2 else self._vertices

    def cost(self, variables: int, solves: float) -> float:
        """The microseconds of one sample whose ξ has this many entries."""
        return _MICROSECONDS_PER_VARIABLE * variables + solves * self.microseconds

    def batch_size(self, microseconds: float, batched: bool, prior: DiscretePrior) -> int:
        """The power of two that makes 5 to 10 ms of work, from the `cost` of a sample."""
        time, least = (microseconds, LANES) if batched else (10 * microseconds + 100, 1)
        return min(
            max(2 ** round(math.log2(_BATCH_MICROSECONDS / time)), least, self.field_batch(prior)),
            _LARGEST_BATCH,
        )
