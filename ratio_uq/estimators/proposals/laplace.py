"""A Gaussian about the mode, narrower than the prior in the informed directions alone."""

import functools

import numpy as np

from ratio_uq.estimators.evaluation import MismatchError, SampleError, evaluate
from ratio_uq.estimators.likelihood import Data, digest, log_likelihood
from ratio_uq.estimators.proposals.mode import Mode, find_mode
from ratio_uq.estimators.proposals.prior import PriorProposal
from ratio_uq.estimators.sums import Weighted
from ratio_uq.model import Array, Model

SOLVED, FAILED, FOLDED = range(3)
_HIGHEST_BASE = 3  # the search for it builds each level on every rank


class LaplaceProposal(PriorProposal):
    """Each level has its own mode and map. A row is (log weight, status, QoIs)."""

    name = "laplace"
    heaviest_tail = 0.5  # a Gaussian that misses part of the posterior gives no other sign of it
    data: Data

    def __init__(self, model: Model, data: Data) -> None:
        super().__init__(model, data)
        self.label = f"{self.name}-{digest(data)}"
        self._modes: list[Mode] = []

    def prepare(self, level: int) -> None:
        while len(self._modes) <= level:
            try:
                self._modes.append(self._next_mode())
            except (MismatchError, SampleError):
                raise
            except Exception as error:
                place = f"level {len(self._modes)}, in the search for the mode"
                raise SampleError(f"{place}: {type(error).__name__}: {error}") from error

    def _next_mode(self) -> Mode:
        search = functools.partial(find_mode, self.model, self.data, len(self._modes))
        if not self._modes:
            return search(None)
        # Starting from the mode of the level below is quick, and keeps neighbouring maps close.
        below = self._modes[-1]
        mode = search(below.point)
        if mode.explains_the_data or mode.energy <= 2 * below.energy:
            return mode
        return min(mode, search(None), key=lambda found: found.energy)

    def coarsest_level(self, highest: int) -> int:
        """The first level that can explain the data, or 0 if none up to `highest` can.

        The posterior of one that cannot lies far from the next level's, so their difference would only add noise.
        """
        for level in range(min(highest, _HIGHEST_BASE) + 1):
            self.prepare(level)
            if self._modes[level].explains_the_data:
                return level
        return 0

    def simulate(self, level: int, xi: Array) -> Array:
        mode = self._modes[level]
        step = mode.point + ((xi @ mode.v) * (mode.narrowing - 1)) @ mode.v.T
        return self._moved(level, xi, step, float(np.log(mode.narrowing).sum()))

    def _moved(self, level: int, xi: Array, step: Array, log_determinant: float) -> Array:
        prior_ratio = -np.vecdot(step, xi + step / 2)  # (|ξ|² - |ξ + step|²) / 2, without the cancellation
        observations, qoi = evaluate(self.model, level, xi + step, self.data)
        log_weight = log_likelihood(self.data, observations) + prior_ratio + log_determinant
        return np.column_stack([log_weight, np.full(len(xi), SOLVED), qoi])

    def weigh(self, level: int, rows: Array) -> Weighted:
        status = rows[:, 1]
        log_weight = np.where(status == FAILED, -np.inf, rows[:, 0] - self.log_unit(level))
        return Weighted(log_weight, rows[:, 2:], int((status == FAILED).sum()), int((status == FOLDED).sum()))

    def log_unit(self, level: int) -> float:
        # Z can change a lot between levels. Any constants telescope, and these keep the differences small.
        return self._modes[level].log_z
