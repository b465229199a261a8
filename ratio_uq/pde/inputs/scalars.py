"""A model's Unknowns: their order in ξ, and the constants that stand for them in a level's forms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import ufl
from dolfinx import fem

from ratio_uq.core.model import Array
from ratio_uq.core.unknown import Function, Uncertain, Unknown, symbols, value_and_slope
from ratio_uq.pde.inputs.constant import Constant

type Product = tuple[int, ...]
"""Of the Unknowns with these indices."""


class Scalars:
    """The `unknowns` in the order in which level 0 meets them. Once it is built, they are `closed`.

    `met` has the index of each meeting. A model that was pickled passes both on, since its forms may refer to a
    module's own Unknown while its quantities hold a copy.
    """

    def __init__(self, unknowns: Sequence[Unknown] = (), met: Sequence[int] = ()) -> None:
        self.unknowns, self.closed = list(unknowns), False
        self.met: list[int] = []
        self._expected, self._indices = iter(met), {unknown: i for i, unknown in enumerate(unknowns)}

    def index(self, unknown: Unknown) -> int:
        if self.closed:
            if unknown not in self._indices:
                raise ValueError(
                    f"{unknown} is not one of those on level 0: make each Unknown once, outside the forms"
                )
            return self._indices[unknown]
        expected = next(self._expected, None)
        if unknown not in self._indices:
            if expected is None:
                self.unknowns.append(unknown)
            elif repr(unknown) != repr(self.unknowns[expected]):
                raise ValueError(f"the forms use {unknown}, but used {self.unknowns[expected]} when pickled")
            self._indices[unknown] = len(self.unknowns) - 1 if expected is None else expected
        self.met.append(self._indices[unknown])
        return self.met[-1]

    def expand(self, value: float | Function | Uncertain) -> list[tuple[Product, float | Function]]:
        """The value as a sum of products of Unknowns, each times a number or a function of points."""
        if not isinstance(value, Uncertain):
            return [((), value)]
        return [(tuple(map(self.index, term.unknowns)), term.known) for term in value.terms]

    def values(self, value: float | Uncertain, scalars: Array) -> Array:
        """Of a value that holds no function, (n,), for the scalars (unknowns, n)."""
        products, factors = zip(*self.expand(value), strict=True)
        return np.array(factors) @ product_values(products, scalars)

    @property
    def medians(self) -> Array:
        return np.array([unknown.median for unknown in self.unknowns])

    def at(self, xi: Array) -> tuple[Array, Array]:
        """Their values and their derivatives by their own entries of ξ (n, dimension), each (unknowns, n)."""
        values, slopes = np.empty((2, len(self.unknowns), len(xi)))
        for i, unknown in enumerate(self.unknowns):
            values[i], slopes[i] = value_and_slope(unknown, xi[:, i])
        return values, slopes


def product_values(products: Sequence[Product], scalars: Array) -> Array:
    """Shape (products, n), for the scalars (unknowns, n)."""
    return np.array([scalars[list(product)].prod(axis=0) for product in products])


def product_slopes(products: Sequence[Product], scalars: Array) -> Array:
    """Their derivatives by the scalars, (n, products, unknowns)."""
    slopes = np.zeros((scalars.shape[1], len(products), len(scalars)))
    for row, product in enumerate(products):
        for place, index in enumerate(product):
            slopes[:, row, index] += scalars[[*product[:place], *product[place + 1 :]]].prod(axis=0)
    return slopes


class StandIns:
    """The `constants` of one level, by the index of their Unknown. Whoever assembles a form sets them first."""

    def __init__(self, scalars: Scalars, mesh: ufl.Mesh) -> None:
        self.scalars, self._mesh = scalars, mesh
        self.constants: dict[int, fem.Constant] = {}

    def __getitem__(self, index: int) -> fem.Constant:
        if index not in self.constants:
            self.constants[index] = Constant(self._mesh, self.scalars.unknowns[index].median)
        return self.constants[index]

    @contextmanager
    def in_forms(self) -> Iterator[None]:
        """Inside, arithmetic on an Unknown gives a UFL expression."""
        try:
            with symbols(lambda unknown: self[self.scalars.index(unknown)]):
                yield
        except (ValueError, TypeError, AttributeError, RuntimeError) as error:
            text = str(error)
            if ("Unknown" in text or "Polynomial" in text) and (
                "UFL type" in text or not isinstance(error, ValueError)
            ):
                raise ValueError(
                    f"{text.rstrip('.')}. UFL's functions take an Unknown after any arithmetic, as in ufl.exp(+unknown)"
                ) from error
            if text == "Unsupported dtype":  # DOLFINx's words for fem.Constant(mesh, unknown)
                raise ValueError(
                    f"{text}: a Constant holds plain numbers, and an Unknown needs none"
                ) from error
            raise

    def index_of(self, constant: fem.Constant) -> int | None:
        return next((index for index, own in self.constants.items() if own is constant), None)

    def assign(self, values: Array) -> None:
        for index, constant in self.constants.items():
            constant.value = values[index]
