"""A function that the user gave, and how the levels take it in."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from ratio_uq.core.model import Array


class GivenFunction(NamedTuple):
    name: str
    """As a warning would call it, such as "the source"."""

    function: Callable[[Array], Array]
    """From points (n, d) to values (n,), or to several columns of them, (n, r)."""

    role: Literal["amount", "weight", "head", "conductance"]
    """An amount counts by its integral, as a source or a leakance does, and so does a weight within a quantity. A
    head counts by how it varies. A conductance is positive, and counts by its inverse too, since a thin wall can
    stop the flow."""

    sampled_at: Literal["gauss points", "nodes", "centres", "corners", "corners, in logs"] | int
    """Where on a cell or facet a level evaluates it. "nodes" are those of the head's elements on a facet, and
    stand for the Gauss points in a cell. A number is the degree of a quadrature."""

    part: str | None = None
    """The boundary, inner line or region on which it acts. None stands for the whole domain."""

    made_of: tuple[object, ...] = ()
    """The user's own callables, if `function` combines several."""

    cost: float = 1
    """Of a call, in those of a simple formula. A dear function is probed at fewer points."""
