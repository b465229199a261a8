"""What can be observed or estimated."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ratio_uq.core.arguments import positive, real_array
from ratio_uq.core.model import Array
from ratio_uq.core.unknown import Uncertain, Unknown
from ratio_uq.pde.equation import checked_point
from ratio_uq.pde.forms.flux import boundary_flux, regional_leakage
from ratio_uq.pde.forms.geometry import check_form
from ratio_uq.pde.forms.problem import Problem
from ratio_uq.pde.forms.readings import Reading
from ratio_uq.pde.forms.sphere import directions
from ratio_uq.pde.forms.symbolic_forms import is_affine
from ratio_uq.pde.resolution.ball import fitted_to_domain
from ratio_uq.pde.resolution.given import GivenFunction
from ratio_uq.pde.sizes import Size
from ratio_uq.pde.wells.head import mean_head


class Quantity(ABC):
    """One number for each sample. As an observation, one that is not `differentiable` leaves no derivative."""

    differentiable: ClassVar[bool] = True

    @abstractmethod
    def leaves(self) -> list["Leaf"]:
        """The raw readings that it is made of."""

    @abstractmethod
    def combine(self, leaves: Iterator[Array]) -> Array:
        """The values (n,), taking those of its leaves from the iterator."""


class Leaf(Quantity):
    """A quantity that a level reads. A new kind states its `reading`.

    The fingerprint of stored samples holds the name of its class and its attributes. It also holds the
    numbers in the reading's form if that is the `users_form`.
    """

    users_form: ClassVar[bool] = False
    reads_pressure: ClassVar[bool] = True
    experiment: str | None = None

    def __init__(self, experiment: str | None = None) -> None:
        if experiment is not None:  # else no attribute, as in the fingerprints of stored samples
            if not isinstance(experiment, str):
                raise ValueError(
                    f"experiment must be the name of one of the model's equations, not {experiment!r}"
                )
            self.experiment = experiment

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
        )

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    @abstractmethod
    def reading(self, problem: Problem) -> Reading:
        """How the level of this problem reads it."""

    def places(self) -> list[tuple[float, ...]]:
        """Its points, which must lie in the domain."""
        return []

    def functions(self) -> list[GivenFunction]:
        """The user's functions of points in it, of which a level may miss a part."""
        return []

    def microseconds(self, size: Size) -> float:
        """What it adds to the cost of a sample, if that counts beside the solve."""
        return 0.0

    def leaves(self) -> list["Leaf"]:
        return [self]

    def combine(self, leaves: Iterator[Array]) -> Array:
        return next(leaves)


class Located(Leaf):
    """A quantity that belongs to a point."""

    x: tuple[float, ...]

    def __init__(self, x: ArrayLike, *, experiment: str | None = None) -> None:
        self.x = checked_point(x, type(self).__name__)
        super().__init__(experiment)

    def places(self) -> list[tuple[float, ...]]:
        return [self.x]


class LocalMean(Located):
    """A weighted mean of p over points near x, which are the same on every level."""

    def rule(self) -> tuple[Array, Array]:
        """Offsets from x, (n, d), and their relative weights. Those outside the domain are left out."""
        return np.zeros((1, len(self.x))), np.ones(1)

    def reading(self, problem: Problem) -> Reading:
        offsets, weights = self.rule()
        return mean_head(problem, self, self.x + offsets, weights)


class Point(LocalMean):
    """The value of p at a point.

    Args:
        x: the point, of shape (d,). It may lie on the boundary. Within the radius of a `Well` it gives the
            head in that well.
        experiment: in a model of several, the name of the one in which it is read.

    >>> Point([0.5, 0.25])
    Point(x=(0.5, 0.25))
    """


class Average(LocalMean):
    """The mean of p over the part of the domain within `radius` of x, by one quadrature on all levels.

    Args:
        x: the centre, of shape (d,), inside the domain.
        radius: a positive length.
        experiment: in a model of several, the name of the one in which it is read.

    >>> Average([0.5, 0.5], radius=0.1)
    Average(x=(0.5, 0.5), radius=0.1)
    """

    radius: float

    def __init__(self, x: ArrayLike, radius: float, *, experiment: str | None = None) -> None:
        super().__init__(x, experiment=experiment)
        self.radius = positive(radius, "the radius")

    def rule(self) -> tuple[Array, Array]:
        """Gauss points along rays, none of which follows an axis, where it could lie in a boundary."""
        dimension = len(self.x)
        rays, ray_weights = directions(dimension)
        nodes, weights = np.polynomial.legendre.leggauss({1: 32, 2: 12, 3: 6}[dimension])
        radii = (nodes + 1) / 2
        offsets = self.radius * (radii[:, None, None] * rays).reshape(-1, dimension)
        return offsets, np.outer(weights * radii ** (dimension - 1), ray_weights).ravel()

    def reading(self, problem: Problem) -> Reading:
        (offsets, weights), first = self.rule(), problem.spaces.domain.level(0)
        rule = fitted_to_domain(first, np.array(self.x), self.radius, self.x + offsets, weights)
        return mean_head(problem, self, *rule)


class LogK(Located):
    """The natural logarithm of k at a point: the level's field at that very point, not a cell's mean.

    Args:
        x: the point, of shape (d,).
        experiment: it can be left out, since k is the same in all.

    >>> LogK([0.5, 0.5])
    LogK(x=(0.5, 0.5))
    """

    reads_pressure = False

    def reading(self, problem: Problem) -> Reading:
        return Reading(log_k_at=self.x)


class ValueOf(Leaf):
    """An `Unknown`, where it stands as a quantity."""

    reads_pressure = False

    def __init__(self, unknown: Unknown) -> None:
        self.unknown = unknown

    def reading(self, problem: Problem) -> Reading:
        return Reading(unknown=self.unknown)


class Flux(Leaf):
    """The flow out of the domain through the named boundary; an inflow is negative.

    Args:
        boundary: one of the domain's `boundaries`, or a name in `darcy`'s `leaky`, for the exchange there.
        experiment: in a model of several, the name of the one in which it is read.

    >>> Flux("right")
    Flux(boundary='right')
    """

    def __init__(self, boundary: str, *, experiment: str | None = None) -> None:
        if not isinstance(boundary, str):
            raise ValueError(f"Flux needs the name of a boundary, not {boundary!r}")
        self.boundary = boundary
        super().__init__(experiment)

    def reading(self, problem: Problem) -> Reading:
        if (leakage := regional_leakage(problem, self.boundary)) is not None:
            return Reading(form=leakage)
        weights, form = boundary_flux(problem, self.boundary)
        return Reading(by_residual=weights, form=form)


class Functional(Leaf):
    """Any UFL functional, linear or not.

    Args:
        form: `form(k, p, g)` returns the functional; `g` is as for an `Equation`.
        experiment: in a model of several, the name of the one in which it is read.

    >>> stored = Functional(lambda k, p, g: p * g.dx)
    """

    users_form = True

    def __init__(self, form: Callable[..., Any], *, experiment: str | None = None) -> None:
        if not callable(form):
            raise ValueError(f"Functional needs a function (k, p, g) -> form, not {form!r}")
        self.form = form
        super().__init__(experiment)

    def reading(self, problem: Problem) -> Reading:
        k, g = problem.k, problem.geometry
        form = check_form(self.form(k, problem.p, g), (), g, "a Functional")
        return Reading(
            form=problem.coefficient.integrate_where_positive(form, lambda part: not is_affine(part, k))
        )


class Derived(Quantity):
    """A function of other quantities.

    Args:
        func: takes one array (n,) for each of the `quantities`, and returns an array (n,).
        quantities: one or more, of any kind.

    >>> exceeds = Derived(lambda outflow: outflow > 1.5, Flux("right"))
    """

    differentiable = False

    def __init__(self, func: Callable[..., ArrayLike], *quantities: Quantity | Unknown) -> None:
        if not callable(func) or not quantities:
            raise ValueError("Derived needs a function, then the one or more quantities that it takes")
        self._func = func
        self._quantities = [check_quantity(item, "an argument of Derived") for item in quantities]

    def leaves(self) -> list[Leaf]:
        return [leaf for quantity in self._quantities for leaf in quantity.leaves()]

    def combine(self, leaves: Iterator[Array]) -> Array:
        arguments = [quantity.combine(leaves) for quantity in self._quantities]
        values = real_array(self._func(*arguments), "the function of Derived")
        if values.shape != arguments[0].shape:
            raise ValueError(
                f"the function of Derived must return one value per sample, shape {arguments[0].shape}, "
                f"not {values.shape}"
            )
        return values


def check_quantity(item: object, what: str) -> Quantity:
    if isinstance(item, Unknown):
        return ValueOf(item)
    if isinstance(item, Uncertain):
        raise ValueError(
            f"{what} is {item}: for a function of Unknowns use Derived, as in Derived(np.negative, rate)"
        )
    if not isinstance(item, Quantity):
        raise ValueError(
            f"{what} must be a Point, Average, Flux, LogK, Functional, TravelTime, Unknown or Derived, not {item!r}"
        )
    return item
