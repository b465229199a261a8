"""The prior, moved to the posterior's mode on level 0."""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.proposals.mapped import MappedProposal
from ratio_uq.proposals.protocol import Traits


class ShiftProposal(MappedProposal):
    """It narrows nothing, so the weights have every moment. All levels share it, and no other needs a mode."""

    traits = Traits("shift", heaviest_tail=0.7)

    def prepare(self, level: int) -> None:
        super().prepare(0)

    def simulate(self, level: int, xi: Array, with_points: bool = False) -> Array:
        point, step = self.modes[0].point, np.zeros(xi.shape[1])
        step[: len(point)] = point
        return self.affine_rows(level, xi, step, 0.0, with_points)

    def log_unit(self, level: int) -> float:
        return super().log_unit(0)
