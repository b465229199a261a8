"""An expansion in the user's own functions, which may be the indicators of named regions."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ratio_uq.core.arguments import number
from ratio_uq.priors.checks import Function, digest, digest_of_values, is_list, values_at
from ratio_uq.priors.expanded import probe_points
from ratio_uq.priors.expansions.maps import MatrixMap
from ratio_uq.priors.makeup import Makeup
from ratio_uq.priors.protocols import Array, DomainSummary

Scales = float | Sequence[float] | Array
_SPARSE_BELOW = 0.15  # the share of nonzero entries at which BLAS catches up


class Basis:
    """The checked functions φ_j and their scales γ_j."""

    def __init__(self, items: Sequence[Function | str], scales: Scales) -> None:
        if not is_list(items) or len(items) == 0:
            raise ValueError(f"basis must be a list of functions or region names, not {items!r}")
        for j, item in enumerate(items):
            if not (callable(item) or isinstance(item, str)):
                raise ValueError(f"basis[{j}] must be a function or a region's name, not {item!r}")
        self.items = tuple(items)
        given = np.asarray(scales, dtype=object).tolist() if is_list(scales) else [scales] * len(items)
        if len(given) != len(items):
            raise ValueError(f"scales has {len(given)} entries, but basis has {len(items)}")
        self.scales = tuple(number(scale, "scales") for scale in given)
        if min(self.scales) < 0:
            raise ValueError(f"scales must not be negative, but one is {min(self.scales)}")


class BasisExpansion:
    """The `Expansion` in a basis, which every level keeps whole."""

    def __init__(self, basis: Basis, domain: DomainSummary) -> None:
        self._basis, self._domain = basis, domain
        for item in basis.items:
            if isinstance(item, str) and item not in domain.regions:
                raise ValueError(
                    f"basis names the unknown region {item!r}; the regions are {list(domain.regions)}"
                )
        self.dimensions = (len(basis.items),) * domain.levels
        probes = probe_points(domain)
        marks, nonzeros = [], 0
        for item, column in zip(basis.items, self.columns(0, probes), strict=True):
            marks.append(str(item) if isinstance(item, str) else digest_of_values(column))
            nonzeros += int(np.count_nonzero(column))
        self._fill = nonzeros / (len(probes) * len(marks))
        self.fingerprint = digest(marks, basis.scales)
        terms = zip(basis.items, basis.scales, strict=True)
        self.makeup = Makeup(tuple((item, scale) for item, scale in terms if not isinstance(item, str)))

    def columns(self, level: int, points: Array) -> Iterator[Array]:
        """Each γ_j φ_j in turn, so that a sparse basis never fills a dense matrix."""
        for j, (item, scale) in enumerate(zip(self._basis.items, self._basis.scales, strict=True)):
            if isinstance(item, str):
                yield scale * self._domain.in_region(item, level, points).astype(np.float64)
            else:
                yield scale * values_at(f"basis[{j}]", item, points)

    def variance_captured(self, level: int) -> float:
        return 1.0

    def memory(self, level: int, points: int) -> int:
        bytes_per_entry = 24 * self._fill if self._fill < _SPARSE_BELOW else 8
        return int(bytes_per_entry * points * self.dimensions[level]) + 8 * points

    def at(self, level: int, points: Array) -> MatrixMap:
        shape = (len(points), self.dimensions[level])
        if self._fill >= _SPARSE_BELOW:
            matrix = np.empty(shape)
            for j, column in enumerate(self.columns(level, points)):
                matrix[:, j] = column
            return MatrixMap(matrix)
        rows, values = [], []
        for column in self.columns(level, points):
            rows.append(np.flatnonzero(column))
            values.append(column[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        return MatrixMap(
            sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape).tocsr()
        )
