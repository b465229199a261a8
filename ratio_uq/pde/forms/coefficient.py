"""Put the prior's field u on a mesh: k = post · link(pre · u)."""

import functools
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ratio_uq.core.model import Array
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.pde.forms.gauss_points import GaussPoints
from ratio_uq.pde.forms.symbolic_forms import with_quadrature
from ratio_uq.pde.inputs.random_field import RandomField
from ratio_uq.pde.inputs.scalars import Scalars
from ratio_uq.priors.protocols import DiscretePrior


def link(prior: DiscretePrior, u: Array) -> tuple[Array, Array]:
    """The coefficient where the field is u, and its derivative by u."""
    if not prior.exponential:
        return u, np.ones_like(u)
    slope = np.exp(u)
    return prior.minimum + slope, slope


class Coefficient:
    """The function `k` of one level.

    The field is drawn at `points`. `pre` averages it, the prior's link turns that into the "values" of the
    coefficient, and `post` maps those to the dofs of k. None stands for the identity.
    """

    def __init__(
        self, mesh: LevelMesh, level: int, prior: DiscretePrior, scalars: Scalars, degree: int, resolved: bool
    ) -> None:
        self.prior = prior
        self.pre: sparse.csr_array | None = None
        self.post: sparse.csr_array | None = None
        self.rule = GaussPoints(mesh) if degree == 2 else None
        self.cell_space = mesh.discontinuous_space(0)
        if self.rule is not None:
            space, points, self.post = self.rule.space, self.rule.points, self.rule.to_dofs
        else:
            space, points = self.cell_space, mesh.vertices
            mean = _corner_mean(mesh)
            if prior.cellwise:
                points = mean @ points
            elif resolved:
                self.pre = mean
            else:
                self.post = mean
        self.k = fem.Function(space, name="k")
        self.point_count = len(points)
        self.field = RandomField(prior, level, points, scalars)
        self.assign(self.values(self.field.median)[0])

    def values(self, u: Array) -> tuple[Array, Array]:
        """The values and the link's slope for the field u, of shape (points,) or (points, n)."""
        return link(self.prior, u if self.pre is None else self.pre @ u)

    def dofs(self, u: Array) -> Array:
        """The dofs of k, (dofs, n), for the field u (points, n)."""
        values = self.values(u)[0]
        return values if self.post is None else self.post @ values

    def assign(self, values: Array) -> None:
        self.k.x.array[:] = values if self.post is None else self.post @ values

    def pull_back(self, slope: Array, by_k: Array) -> Array:
        """Turn derivatives by the dofs of k, (dofs, m), into derivatives by u, (points, m).

        The link's `slope` is one for all columns, (values,), or each one's own, (values, m).
        """
        pre, post = self._transposes
        by_values = slope.reshape(len(slope), -1) * (by_k if post is None else post @ by_k)
        return by_values if pre is None else pre @ by_values

    @functools.cached_property
    def _transposes(self) -> list[sparse.csc_array | None]:
        """Making these views takes as long as a small solve."""
        return [None if matrix is None else matrix.T for matrix in (self.pre, self.post)]

    def cell_logarithm(self, u: Array) -> Array:
        """The mean of log k on each cell, (cells, n), for the field u (points, n)."""
        if self.rule is None:
            return np.log(self.dofs(u))
        return self.rule.weights @ np.log(self.values(u)[0]).reshape(-1, len(self.rule.weights), u.shape[1])

    def admits(self, u: Array, contrast: float = np.inf) -> np.ndarray:
        """Which columns of u give a k that is finite, positive and of less than that contrast."""
        values = self.values(u)[0]
        low, high = values.min(axis=0), values.max(axis=0)
        return (low > 0) & (high < contrast * low)

    def integrate_where_positive(self, form: ufl.Form, applies: Callable[[ufl.Form], bool]) -> ufl.Form:
        """Give the chosen cell integrals the rule at whose points k is known. Between them it may dip."""
        return form if self.rule is None else with_quadrature(form, self.rule.degree, applies)


def _corner_mean(mesh: LevelMesh) -> sparse.csr_array:
    """The map from values at the vertices to their mean on each cell."""
    cells = mesh.cells.copy()  # SciPy may sort a matrix's indices in place
    count, corners = cells.shape
    starts = np.arange(0, cells.size + 1, corners, dtype=np.int32)
    weights = np.full(cells.size, 1 / corners)
    return sparse.csr_array((weights, cells.ravel(), starts), shape=(count, len(mesh.vertices)))
