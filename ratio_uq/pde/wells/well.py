"""A well, and its point source in a form."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ratio_uq.core.arguments import number, positive
from ratio_uq.core.unknown import Term, Uncertain, Unknown
from ratio_uq.pde.equation import checked_point
from ratio_uq.pde.forms.geometry import Geometry


@dataclass(frozen=True, init=False)
class Well:
    """A point source in `darcy`.

    Args:
        x: its place, of shape (d,).
        rate: the volume that it adds per unit of time. A well that pumps water out has a negative rate. It
            can be an `Unknown`.
        radius: of the bore; in 3D, of a sphere. It is needed only for the head in the well, which a `Point`
            within the radius then gives.

    >>> Well([3875, 7875], rate=-708.0, radius=0.15)
    Well(x=(3875.0, 7875.0), rate=-708.0, radius=0.15)
    """

    x: tuple[float, ...]
    rate: float | Uncertain
    radius: float | None

    def __init__(self, x: ArrayLike, rate: float | Uncertain, radius: float | None = None) -> None:
        object.__setattr__(self, "x", checked_point(x, "Well"))
        object.__setattr__(self, "rate", _checked_rate(rate))
        object.__setattr__(self, "radius", None if radius is None else positive(radius, "a Well's radius"))


def _checked_rate(rate: float | Uncertain) -> float | Uncertain:
    if isinstance(rate, Uncertain) and not any(term.functions for term in rate.terms):
        return rate
    return number(rate, "the rate of a Well")


def checked_wells(wells: Iterable[Well] | Well | None) -> tuple[Well, ...]:
    listed = () if wells is None else tuple(wells) if isinstance(wells, Iterable) else (wells,)
    for well in listed:
        if not isinstance(well, Well):
            raise ValueError(f"wells must be a list of Well(x, rate=...), but it holds {well!r}")
    return listed


def check_places(wells: Sequence[Well], g: Geometry, fixed_heads: Iterable[str]) -> None:
    mesh = g.level_mesh
    for well in wells:
        if len(well.x) != mesh.shape.dimension:
            raise ValueError(
                f"{well} has {len(well.x)} coordinates, but the domain has {mesh.shape.dimension}"
            )
    places = np.array([well.x for well in wells])
    if not (inside := mesh.locate(places)[2]).all():
        low, high = mesh.vertices.min(axis=0).tolist(), mesh.vertices.max(axis=0).tolist()
        raise ValueError(f"{wells[int(inside.argmin())]} lies outside the mesh, which spans {low} to {high}")
    for name in fixed_heads:
        if (on := mesh.on_facets(name, places)).any():
            raise ValueError(
                f"{wells[int(on.argmax())]} lies on {name!r}, where the head is fixed, so it has no effect"
            )


def well_load(wells: Sequence[Well], v: ufl.Argument, g: Geometry, degree: int) -> ufl.Form:
    """Σ rate · v(x), exactly, for every v of this degree."""
    strengths: dict[tuple[Unknown, ...], np.ndarray] = {}
    for index, well in enumerate(wells):
        for term in well.rate.terms if isinstance(well.rate, Uncertain) else [Term((), well.rate)]:
            strengths.setdefault(term.unknowns, np.zeros(len(wells)))[index] += term.factor
    sources = (
        math.prod(unknowns, start=_point_sources(wells, each.tolist(), g, degree))
        for unknowns, each in strengths.items()
    )
    return sum(sources) * v * g.dx(degree=2 * degree)


def _point_sources(
    wells: Sequence[Well], strengths: Sequence[float], g: Geometry, degree: int
) -> fem.Function:
    """The polynomial f on each well's cell with ∫ f v = strength · v(x), under the rule of twice the degree."""
    mesh = g.level_mesh
    function = fem.Function(g.level_mesh.discontinuous_space(degree))
    element, dofs = function.function_space.element.basix_element, function.function_space.dofmap.list
    points, weights = basix.make_quadrature(g.mesh.basix_cell(), 2 * degree)
    basis = element.tabulate(0, points)[0, :, :, 0]
    cells, places, _ = mesh.locate([well.x for well in wells])
    for cell, at_well, strength in zip(
        cells, element.tabulate(0, places)[0, :, :, 0], strengths, strict=True
    ):
        volumes = weights * abs(
            np.linalg.det(mesh.shape.jacobians(mesh.vertices[mesh.cells[[cell]]], points))
        )
        function.x.array[dofs[cell]] += strength * np.linalg.solve(basis.T * volumes @ basis, at_well)
    return function
