"""A Gaussian about the mode, narrower than the prior in the informed directions alone."""

import numpy as np

from ratio_uq.estimators.evaluation import MismatchError, SampleError, evaluate
from ratio_uq.estimators.likelihood import Data, digest, log_likelihood
from ratio_uq.estimators.proposals.mode import Mode, find_mode
from ratio_uq.estimators.proposals.prior import PriorProposal
from ratio_uq.estimators.sums import Weighted
from ratio_uq.model import Array, Model

SOLVED, FAILED, FOLDED = range(3)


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
        # Starting from the mode of the level below is quick, and keeps neighbouring maps close.
        while len(self._modes) <= level:
            guess = self._modes[-1].point if self._modes else None
            try:
                self._modes.append(find_mode(self.model, self.data, len(self._modes), guess))
            except (MismatchError, SampleError):
                raise
            except Exception as error:
                place = f"level {len(self._modes)}, in the search for the mode"
                raise SampleError(f"{place}: {type(error).__name__}: {error}") from error

    def simulate(self, level: int, xi: Array) -> Array:
        mode = self._modes[level]
        narrowing = mode.narrowing
        step = mode.point + ((xi @ mode.v) * (narrowing - 1)) @ mode.v.T
        prior_ratio = -np.vecdot(step, xi + step / 2)  # (|ξ|² - |ξ + step|²) / 2, without the cancellation
        observations, qoi = evaluate(self.model, level, xi + step, self.data)
        log_weight = log_likelihood(self.data, observations) + prior_ratio + np.log(narrowing).sum()
        return np.column_stack([log_weight, np.full(len(xi), SOLVED), qoi])

    def weigh(self, level: int, rows: Array) -> Weighted:
        status = rows[:, 1]
        log_weight = np.where(status == FAILED, -np.inf, rows[:, 0] - self.log_unit(level))
        return Weighted(log_weight, rows[:, 2:], int((status == FAILED).sum()), int((status == FOLDED).sum()))

    def log_unit(self, level: int) -> float:
        # Z can change a lot between levels. Any constants telescope, and these keep the differences small.
        return self._modes[level].log_z
