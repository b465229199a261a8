"""A Gaussian about each level's mode, narrower than the prior in the informed directions alone."""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.proposals.mapped import MappedProposal
from ratio_uq.proposals.protocol import Traits


class LaplaceProposal(MappedProposal):
    # A Gaussian that misses part of the posterior gives no other sign of it.
    traits = Traits("laplace", heaviest_tail=0.5)

    def simulate(self, level: int, xi: Array, with_points: bool = False) -> Array:
        if self.data.scale is not None:
            return self.rows_over_scales(level, xi, with_points)
        mode = self.modes[level]
        step = mode.point + ((xi @ mode.v) * (mode.narrowing - 1)) @ mode.v.T
        return self.affine_rows(level, xi, step, float(np.log(mode.narrowing).sum()), with_points)
