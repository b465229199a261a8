"""Fields as plain arrays, ready to draw. They are read on a raster, which serves every shape and degree alike."""

from collections.abc import Mapping
from typing import NamedTuple

from ratio_uq.core.model import Array


class Wells(NamedTuple):
    """An entry for each observation, and the places of the wells that pump."""

    places: Array  # (m, d); NaN for one that has no place, such as a flux
    names: tuple[str, ...]
    kinds: tuple[str, ...]  # observations of one kind share their unit
    pumps: Array  # (any, d)


class Canvas(NamedTuple):
    """Where the values are: at `x` in 1D, else at the centres of pixels (y, x), and in 3D at the height `z`."""

    x: Array
    y: Array | None
    z: float | None
    bounds: Array  # (2, d)
    axes: tuple[str, ...]  # their names
    wells: Wells


class Spread(NamedTuple):
    """A field's mean, its standard deviation and a few realisations. They are NaN outside the domain."""

    mean: Array
    sd: Array
    realisations: Array


class Worth(NamedTuple):
    """The share of a QoI's variance that one more head would remove: on the canvas, and at the best place."""

    shares: Array
    best_share: float
    best_place: Array


class Maps(NamedTuple):
    canvas: Canvas
    head: Spread
    log_k: Spread
    experiment: str | None  # whose head it is, if there are several
    worth: Mapping[str, Worth]  # by QoI
    head_noise_sd: float  # of the further head
    level: int
    samples: int
    of_prior: bool
    warnings: tuple[str, ...]

    @property
    def is_drawdown(self) -> bool:
        """A case calls such an equation "drawdown", or "drawdown in" its experiment."""
        return (self.experiment or "").partition(" in ")[0] == "drawdown"

    @property
    def by_name(self) -> dict[str, Spread]:
        if self.is_drawdown:
            return {str(self.experiment): self.head, "log k": self.log_k}
        plain = self.experiment in (
            None,
            "head",
        )  # as a case calls its one equation, beside that of a drawdown
        return {"p" if plain else f"p in {self.experiment}": self.head, "log k": self.log_k}
