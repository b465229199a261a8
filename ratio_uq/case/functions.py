"""The functions that a case file can state without code.

They are plain data, not closures, so that a model's fingerprint does not depend on Python's bytecode.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ratio_uq.core.model import Array
from ratio_uq.mesh.domain import Domain
from ratio_uq.priors.cell_values import announce_cell_values


@dataclass(frozen=True)
class Profile:
    """(value + gradient · x), times the indicator of `box`, times a `cosine` and a `sine`, at points (n, d).

    The waves are products over the axes, with the given numbers of half periods across `bounds`, (2, d).

    >>> Profile([[0.0], [1.0]], value=1.0, gradient=[2.0])(np.array([[0.5], [1.0]]))
    array([2., 3.])
    """

    bounds: list[list[float]]
    value: float | None = None
    gradient: list[float] | None = None
    box: list[list[float]] | None = None
    cosine: list[float] | None = None
    sine: list[float] | None = None

    def __post_init__(self) -> None:
        dimension = len(self.bounds[0])
        vectors = {"gradient": self.gradient, "cosine": self.cosine, "sine": self.sine}
        if all(part is None for part in (self.value, self.box, *vectors.values())):
            raise ValueError("{} is no function: give a value, gradient, box, cosine, sine or raster")
        for key, vector in vectors.items():
            if vector is not None and len(vector) != dimension:
                raise ValueError(f"{key} needs {dimension} numbers, one per axis, not {vector}")
        if self.box is not None and not (
            [len(corner) for corner in self.box] == [dimension] * 2
            and np.less(self.box[0], self.box[1]).all()
        ):
            raise ValueError(f"box needs a lower and an upper corner in {dimension}D, not {self.box}")

    def __call__(self, x: Array) -> Array:
        start, end = np.array(self.bounds)
        if self.gradient is None:
            values = np.full(len(x), 1.0 if self.value is None else self.value)
        else:
            values = (self.value or 0.0) + x @ np.array(self.gradient)
        if self.box is not None:
            # Boxes that touch share no point, but one that reaches a side of the domain includes it.
            low, high = np.array(self.box)
            values *= (((x >= low) | (low <= start)) & ((x < high) | (high >= end))).all(axis=1)
        angles = np.pi * (x - start) / (end - start)
        if self.cosine is not None:
            values *= np.cos(angles * self.cosine).prod(axis=1)
        if self.sine is not None:
            values *= np.where(np.equal(self.sine, 0), 1.0, np.sin(angles * self.sine)).prod(axis=1)
        return values


class InRegion:
    """The indicator of a region of the domain."""

    # Fingerprints read __dict__. They hold the domain already, and must not see which levels it has built.
    __slots__ = ("__dict__", "_domain")

    def __init__(self, domain: Domain, name: str) -> None:
        self._domain, self.name = domain, name

    def __call__(self, x: Array) -> Array:
        announce_cell_values()  # or a prior would read it at the vertices, and smear it across its edge
        return self._domain.level(0).in_region(self.name, x).astype(float)


@dataclass(frozen=True)
class Product:
    """A later factor is read only where the earlier ones are not zero, so a raster need cover only its region."""

    factors: tuple[Callable[[Array], Array], ...]

    def __call__(self, x: Array) -> Array:
        values = np.ones(len(x))
        for factor in self.factors:
            needed = values != 0
            values[needed] *= factor(x[needed])
        return values


@dataclass(frozen=True)
class Sum:
    terms: tuple[float | Callable[[Array], Array], ...]

    def __call__(self, x: Array) -> Array:
        return np.sum([term(x) if callable(term) else np.full(len(x), term) for term in self.terms], axis=0)


@dataclass(frozen=True)
class Between:
    """The indicator of an open interval, whose mean is a probability."""

    above: float = -np.inf
    below: float = np.inf

    def __post_init__(self) -> None:
        if self.above >= self.below:
            raise ValueError(f"nothing is above {self.above:g} and below {self.below:g}")

    def __call__(self, values: Array) -> NDArray[np.bool_]:
        return (self.above < values) & (values < self.below)
