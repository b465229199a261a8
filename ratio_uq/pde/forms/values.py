"""A user's numbers and functions of points, as factors in a form."""

import math
from collections.abc import Callable

import ufl
from dolfinx import fem

from ratio_uq.core.model import Array
from ratio_uq.core.unknown import Uncertain
from ratio_uq.pde.equation import Value, dof_points, known_parts, values_at
from ratio_uq.pde.forms.gauss_points import GaussPoints
from ratio_uq.pde.forms.geometry import Geometry
from ratio_uq.pde.inputs.constant import Constant

type Sampled = Callable[[Array], Array]
type Spread = Callable[[Sampled], fem.Function]
"""Puts a function of points on a level's mesh."""
type Check = Callable[[Array, str], None]


def factor(
    value: Value, g: Geometry, what: str, spread: Spread | None = None, check: Check | None = None
) -> ufl.classes.Expr:
    """The value in UFL. A function needs a `spread`, and `check` sees the numbers that it returns."""
    if isinstance(value, Uncertain):  # in a form, arithmetic on an Unknown gives UFL
        return sum(
            math.prod(term.unknowns, start=factor(term.known, g, what, spread, check)) for term in value.terms
        )
    if not callable(value):
        return Constant(g.mesh, value)

    def sampled(points: Array) -> Array:
        values = values_at(value, points, what)
        if check is not None:
            check(values, what)
        return values

    assert spread is not None
    return spread(sampled)


def in_cells(g: Geometry, region: str | None = None) -> Spread:
    """A polynomial on each cell, from points inside it, so that the function may jump between cells."""

    def spread(sampled: Sampled) -> fem.Function:
        rule = GaussPoints(g.level_mesh)
        function = fem.Function(rule.space)
        if region is None:
            values = sampled(rule.points)
        else:  # the function need not be defined elsewhere
            inside = g.level_mesh.region_mask(region).repeat(len(rule.weights))
            values = inside.astype(float)
            values[inside] = sampled(rule.points[inside])
        function.x.array[:] = rule.to_dofs @ values
        return function

    return spread


def cell_means(g: Geometry) -> Spread:
    """A constant on each cell, which is positive if the function is."""

    def spread(sampled: Sampled) -> fem.Function:
        rule, function = GaussPoints(g.level_mesh), fem.Function(g.level_mesh.discontinuous_space(0))
        means = sampled(rule.points).reshape(-1, len(rule.weights)) @ rule.weights
        function.x.array[:] = means
        return function

    return spread


def on_facets(g: Geometry, name: str, space: fem.FunctionSpace) -> Spread:
    """Interpolation at the dofs of `space` on the named boundary or inner line."""

    def spread(sampled: Sampled) -> fem.Function:
        dofs = g.level_mesh.facet_dofs(space, g.level_mesh.boundary_ids(name))
        function = fem.Function(space)
        function.x.array[dofs] = sampled(dof_points(space)[dofs])
        return function

    return spread


def check_rasters(value: Value, g: Geometry) -> None:
    """Refuse a raster with a gap anywhere in the domain, even between the points at which it is read."""
    for part in known_parts(value) if g.level == 0 and g.level_mesh.shape.dimension == 2 else ():
        if hasattr(part, "check_covers"):  # spares other models the import of Raster
            part.check_covers(g.level_mesh.contains, g.level_mesh.vertices)


def above_zero(values: Array, what: str) -> None:
    if values.min() <= 0:
        raise ValueError(f"{what} must be positive, but is {values.min():g}")


def not_below_zero(values: Array, what: str) -> None:
    if values.min() < 0:
        raise ValueError(f"{what} must not be negative, but is {values.min():g}")
