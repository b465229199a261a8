"""The travel time of a particle, as a quantity."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ratio_uq.core.arguments import positive
from ratio_uq.core.model import Array
from ratio_uq.core.unknown import Uncertain
from ratio_uq.pde.darcy import Darcy
from ratio_uq.pde.equation import (
    Value,
    check_positive_unknowns,
    checked_point,
    checked_value,
    known_parts,
    values_at,
)
from ratio_uq.pde.forms.gauss_points import GaussPoints
from ratio_uq.pde.forms.problem import Problem, Solved
from ratio_uq.pde.forms.readings import Reading
from ratio_uq.pde.forms.values import check_rasters, factor, in_cells, not_below_zero
from ratio_uq.pde.quantities import Leaf
from ratio_uq.pde.resolution.given import GivenFunction
from ratio_uq.pde.sizes import Size
from ratio_uq.pde.tracking.destination import checked_destination
from ratio_uq.pde.tracking.tracker import Fate, Tracker
from ratio_uq.pde.wells.well import Well

_ENDINGS = {
    Fate.LEFT: "leaves through the boundary at",
    Fate.PUMPED: "is pumped by the well at",
    Fate.DRAINED: "drains into a line at",
    Fate.STALLED: "comes to rest at",
    Fate.CIRCLING: "goes round in circles, which a finer mesh may mend, near",
}


class NeverArrives(RuntimeError):
    """A particle ends elsewhere, so it has no travel time."""


class TravelTime(Leaf):
    """The time that the water takes from a point to a well, a river, the boundary or a fence.

    The particle moves at the flux divided by porosity · thickness, without dispersion. If it ends elsewhere in a
    sample, that is an error, unless there is a `limit`. A travel time has no derivative.

    Args:
        start: the point of release, of shape (d,).
        porosity: a fraction: a number, a lognormal `Unknown`, or a callable from points (n, d) to values (n,).
        to: the name of a boundary, an inner line or a region; a `Well` of the equation; a list of these, for the
            first one reached; a fence through points (m, 2), which in 3D is a vertical curtain; or a callable of
            points that changes its sign on a fence. By default it is wherever the particle leaves the aquifer:
            at a well, across the boundary, or at the first inner line that gains water.
        limit: a time at which to give up. The quantity is then the lesser of the two, and a particle that never
            arrives counts as the limit.
        experiment: in a model of several, the name of the one in which it is read.

    >>> TravelTime([625, 6375], porosity=0.01, to="river")
    TravelTime([625.0, 6375.0])
    """

    differentiable = False

    def __init__(
        self,
        start: ArrayLike,
        porosity: Value,
        to: str | Well | Sequence[str | Well] | ArrayLike | Callable[[Array], Array] | None = None,
        limit: float | None = None,
        *,
        experiment: str | None = None,
    ) -> None:
        super().__init__(experiment)
        self.start = checked_point(start, "TravelTime")
        self.porosity = checked_value(porosity, "the porosity")
        check_positive_unknowns(self.porosity, "the porosity")
        if not self.functions():
            self._check_porosity(np.array([self.start]))
        self.to = checked_destination(to)
        self.limit = None if limit is None else positive(limit, "the limit of a TravelTime")

    def __repr__(self) -> str:
        return f"TravelTime({list(self.start)})"

    def places(self) -> list[tuple[float, ...]]:
        return [self.start]

    def functions(self) -> list[GivenFunction]:
        parts = known_parts(self.porosity)
        return [GivenFunction("the porosity", f, "weight", "gauss points") for f in parts if callable(f)]

    def microseconds(self, size: Size) -> float:
        return size.path_microseconds

    def reading(self, problem: Problem) -> Reading:
        return Reading(computed=functools.partial(self._times, self.tracker(problem), problem.level))

    def tracker(self, problem: Problem) -> Tracker:
        g, equation = problem.geometry, problem.spaces.equation
        check_rasters(self.porosity, g)
        if self.functions():
            self._check_porosity(GaussPoints(g.level_mesh).points)
        pores = factor(self.porosity, g, "the porosity", in_cells(g))
        if isinstance(equation, Darcy):
            pores *= factor(equation.thickness, g, "the thickness", in_cells(g))
        return Tracker(problem, pores, np.array(self.start), self.to, self.limit or np.inf)

    def _check_porosity(self, points: Array) -> None:
        """With Unknowns it must be a fraction at their medians, and no term may take it below zero."""
        what = "the porosity"
        if not isinstance(self.porosity, Uncertain):
            _check_fraction(values_at(self.porosity, points, what), what)
            return
        terms = np.array(
            [
                math.prod(unknown.median for unknown in term.unknowns) * values_at(term.known, points, what)
                for term in self.porosity.terms
            ]
        )
        _check_fraction(terms.sum(axis=0), what)
        not_below_zero(terms, f"a term of {what}")

    def _times(self, tracker: Tracker, level: int, solved: Solved) -> Array:
        fates, times, places = tracker.journeys(solved)
        lost = fates != Fate.ARRIVED
        if self.limit is not None:
            return np.where(lost, self.limit, np.minimum(times, self.limit))
        if lost.any():
            first = lost.argmax()
            place = ", ".join(f"{x:.7g}" for x in places[first])
            raise NeverArrives(
                f"the particle of {self} never arrives in a sample on level {level}: it {_ENDINGS[fates[first]]} "
                f"({place}). Give a limit, which then counts as its time"
                + ("" if self.to.is_anywhere else ", or leave out `to`")
            )
        return times


def _check_fraction(values: Array, what: str) -> None:
    for value in (values.min(), values.max()):
        if not 0 < value <= 1:
            raise ValueError(f"{what} must be a fraction above 0 and at most 1, but is {value:g}")
