"""What the proposals that move ξ have in common."""

from abc import ABC, abstractmethod

import numpy as np

from ratio_uq.core.evaluation import evaluate
from ratio_uq.core.likelihood import digest, log_likelihood
from ratio_uq.core.model import Array
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.protocol import Traits, Weighted
from ratio_uq.proposals.scale_mixture import mixed_rows

SOLVED, FAILED, FOLDED = range(3)


class MappedProposal(ABC):
    """A row is (log weight, status, observations, QoIs).

    A store may also hold rows without the observations, under `short_label`. These then count as NaN.
    """

    traits: Traits

    def __init__(self, modes: Modes) -> None:
        self.model, self.data, self.modes = modes.model, modes.data, modes
        self.short_label = f"{self.traits.name}-{digest(modes.data)}{modes.suffix}"
        self.label = f"{self.short_label}-observed"

    def prepare(self, level: int) -> None:
        self.modes[level]

    @abstractmethod
    def simulate(self, level: int, xi: Array, with_points: bool = False) -> Array:
        """`with_points` adds to each row the point that the map reached."""

    def weigh(self, level: int, rows: Array) -> Weighted:
        return self.weighted(rows, self.log_unit(level))

    def weighted(self, rows: Array, log_unit: float) -> Weighted:
        status = rows[:, 1]
        log_weight = np.where(status == FAILED, -np.inf, rows[:, 0] - log_unit)
        observations, qoi = np.hsplit(rows[:, 2:], [len(self.data.y)])
        failed, folded = int((status == FAILED).sum()), int((status == FOLDED).sum())
        return Weighted(
            log_weight, qoi, failed, folded, None if np.isnan(observations).any() else observations
        )

    def lengthened(self, short_rows: Array) -> Array:
        return np.insert(short_rows, [2] * len(self.data.y), np.nan, axis=1)

    def log_unit(self, level: int) -> float:
        # Z can change a lot between levels. Any constants telescope, and these keep the differences small.
        return self.modes.log_z(level)

    def rows_over_scales(self, level: int, xi: Array, with_points: bool) -> Array:
        """For a map that narrows, where the noise has an unknown scale."""

        def rows_at(scale: float, part: Array) -> Array:
            return type(self)(self.modes.at_scale(scale)).simulate(level, part, with_points)

        return mixed_rows(self.data, self.modes.scales(level), rows_at, xi)

    def affine_rows(
        self, level: int, xi: Array, step: Array, log_determinant: float, with_points: bool
    ) -> Array:
        """The rows of an affine map to ξ + step."""
        # This is (|ξ|² - |ξ + step|²) / 2, without the cancellation.
        prior_ratio = -(np.vecdot(step, xi) + np.vecdot(step, step) / 2)
        observations, qoi = evaluate(self.model, level, xi + step, self.data)
        log_weight = log_likelihood(self.data, observations) + prior_ratio + log_determinant
        points = [xi + step] if with_points else []
        return np.column_stack([log_weight, np.full(len(xi), SOLVED), observations, qoi, *points])
