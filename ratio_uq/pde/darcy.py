"""Steady groundwater flow, as one use of `Equation`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ratio_uq.core.model import Array
from ratio_uq.core.unknown import Uncertain, Unknown
from ratio_uq.pde.equation import (
    Equation,
    Known,
    Value,
    check_positive_unknowns,
    checked_by_name,
    checked_value,
    known_parts,
)
from ratio_uq.pde.forms.anisotropy import anisotropy_tensor
from ratio_uq.pde.forms.geometry import Geometry
from ratio_uq.pde.forms.values import above_zero, cell_means, check_rasters, factor, in_cells, on_facets
from ratio_uq.pde.inputs.constant import Constant
from ratio_uq.pde.leakage import EVERYWHERE, Leak, checked_leaks
from ratio_uq.pde.resolution.given import GivenFunction
from ratio_uq.pde.wells.well import Well, check_places, checked_wells, well_load


def darcy(
    source: Value | Sequence[Value] = 0.0,
    dirichlet: Mapping[str, Value] | None = None,
    neumann: Mapping[str, Value] | None = None,
    *,
    wells: Iterable[Well] | None = None,
    leaky: Mapping[str, tuple[Value, Value]] | None = None,
    thickness: Value = 1.0,
    anisotropy: ArrayLike | None = None,
    angle: float | None = None,
) -> Equation:
    """-∇·(T∇p) = source + wells - leakage, for the head p, with T = thickness · k · anisotropy.

    The equation is linear and steady. No water crosses a boundary that it does not name. Each value is a number,
    a callable from points (n, d) to values (n,), an `Unknown`, or a sum of products of these.

    Args:
        source: the water added per unit area (per unit volume in 3D), such as recharge. A list is summed.
        dirichlet: p, by the name of the boundary. Where two boundaries meet, the later one sets the value.
        neumann: the inflow T∇p·n per unit length (per unit area in 3D), by the name of the boundary.
        wells: a list of `Well`.
        leaky: pairs (c, h), by the name of a boundary, an inner line or a region, or under "everywhere". The
            outflow there is c (p - h) per unit of its length, area or volume, and `Flux(name)` is the total.
        thickness: of the aquifer. It multiplies k, and the porosity of a `TravelTime`.
        anisotropy: the factors of k along the axes, (d,), or a symmetric tensor, (d, d).
        angle: the direction of the first factor's axis, in degrees anticlockwise from x, in the x-y plane.

    >>> recharged = darcy(source=1e-3, dirichlet={"left": lambda x: 1 + x[:, 1]}, neumann={"top": 0.1})
    >>> pumped = darcy(wells=[Well([50, 20], rate=-3.0)], leaky={"river": (0.5, 12.0)}, thickness=8.0)
    """
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    equation = Darcy(
        [checked_value(each, "the source") for each in sources] or [0.0],
        checked_by_name(dirichlet, "dirichlet"),
        checked_by_name(neumann, "neumann"),
        checked_wells(wells),
        checked_leaks(leaky),
        checked_value(thickness, "the thickness"),
        anisotropy_tensor(anisotropy, angle),
    )
    if both := equation.inflows.keys() & equation.dirichlet.keys():
        raise ValueError(f"the boundary {min(both)!r} has both a Dirichlet and a Neumann value")
    if both := equation.leaks.keys() & equation.dirichlet.keys():
        raise ValueError(f"{min(both)!r} has a Dirichlet value, so it cannot be leaky too")
    if len(known_parts(equation.thickness)) > 1:
        raise ValueError("an Unknown can multiply the thickness, but cannot be added to it")
    check_positive_unknowns(equation.thickness, "the thickness")
    if isinstance(equation.known_thickness, float):
        above_zero(np.array(equation.known_thickness), "the thickness")
    return equation


@dataclass(eq=False)
class Darcy(Equation):
    """What `darcy` returns. The head at a well and a travel time read its parts."""

    sources: list[Value]
    dirichlet: dict[str, Value]
    inflows: dict[str, Value]
    wells: tuple[Well, ...]
    leaks: dict[str, Leak]
    thickness: Value
    anisotropy: Array | None

    def __post_init__(self) -> None:
        super().__init__(self._forms, self.dirichlet)
        more = self.sources[1:], self.wells, self.leaks, self.thickness, self.anisotropy
        is_plain = not any(more[:3]) and self.thickness == 1.0 and self.anisotropy is None
        # Stored samples of a plain equation bear a fingerprint of these two alone.
        self.identity = (self.sources[0], self.inflows, *(() if is_plain else more))
        self.functions = [given for given in self._given() if callable(given.function)]

    @property
    def known_thickness(self) -> Known:
        """The thickness is this times the product of the `thickness_unknowns`."""
        return known_parts(self.thickness)[0]

    @property
    def thickness_unknowns(self) -> tuple[Unknown, ...]:
        return self.thickness.terms[0].unknowns if isinstance(self.thickness, Uncertain) else ()

    def _given(self) -> Iterator[GivenFunction]:
        values: list[tuple[Any, ...]] = [
            ("the source", each, "amount", "gauss points") for each in self.sources
        ]
        values.append(("the thickness", self.thickness, "conductance", "gauss points"))
        values += [
            (f"the inflow on {name!r}", f, "amount", "nodes", name) for name, f in self.inflows.items()
        ]
        for name, leak in self.leaks.items():
            part = None if name == EVERYWHERE else name
            values.append((f"the leakance of {name!r}", leak.leakance, "amount", "nodes", part))
            values.append((f"the stage of {name!r}", leak.stage, "head", "nodes", part))
        return (
            GivenFunction(name, cast(Any, part), *rest)
            for name, value, *rest in values
            for part in known_parts(value)
        )

    def tensor(self, dimension: int) -> Array:
        """The anisotropy, (d, d)."""
        if self.anisotropy is None:
            return np.eye(dimension)
        if len(self.anisotropy) != dimension:
            raise ValueError(
                f"the anisotropy has {len(self.anisotropy)} axes, but the domain has {dimension}"
            )
        return self.anisotropy

    def _forms(
        self, k: fem.Function, p: ufl.Argument, v: ufl.Argument, g: Geometry
    ) -> tuple[ufl.Form, ufl.Form]:
        space = v.ufl_function_space()
        degree = space.element.basix_element.degree
        for given in self.functions:
            if given.part is None:
                check_rasters(given.function, g)
        load = sum(factor(source, g, "the source", in_cells(g)) for source in self.sources) * v * g.dx
        for name, inflow in self.inflows.items():
            measure = g.ds(name)
            load += (
                factor(inflow, g, f"the Neumann value on {name!r}", on_facets(g, name, space)) * v * measure
            )
        if self.wells:
            check_places(self.wells, g, self.dirichlet)
            load += well_load(self.wells, v, g, degree)

        gradient = ufl.grad(p)
        if self.anisotropy is not None:
            gradient = Constant(g.mesh, self.tensor(len(gradient))) * gradient
        if self.thickness != 1.0:
            spread = cell_means(g) if degree == 1 else in_cells(g)  # in step with k
            k = factor(self.thickness, g, "the thickness", spread, above_zero) * k
        a = k * ufl.dot(gradient, ufl.grad(v)) * g.dx
        for leak in self.leaks.values():
            leakance, stage, measure = leak.terms(g, space)
            a += leakance * p * v * measure
            load += leakance * stage * v * measure
        return a, load
