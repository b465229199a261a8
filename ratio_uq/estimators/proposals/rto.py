"""Randomise-then-optimise in the data-informed subspace (Bardsley, Cui, Marzouk and Wang 2020).

A draw η keeps its part outside V. The rest, a = Vᵀx, solves g(a) = (I + S²)^(-1/2) (a + S Uᵀ f(x)) = Vᵀη.
"""

from typing import NamedTuple

import numpy as np

from ratio_uq.estimators.likelihood import Data
from ratio_uq.estimators.proposals.laplace import FAILED, FOLDED, SOLVED, LaplaceProposal
from ratio_uq.estimators.proposals.mode import linearise
from ratio_uq.model import Array, Model

_TOLERANCE = 1e-4  # on g, in standard deviations. The weight is exact for the g that was reached.
_ITERATIONS = 40
_LONGEST_STEP = 3.0
_SHORTEST_FRACTION = 2.0**-10


class _Iterate(NamedTuple):
    a: Array  # (n, r)
    g: Array  # (n, r)
    jacobian: Array  # (n, r, r)
    misfit: Array
    qoi: Array


class RtoProposal(LaplaceProposal):
    name = "rto"
    heaviest_tail = 0.7
    first_batch = 256
    patience = 2**13

    def __init__(self, model: Model, data: Data) -> None:
        super().__init__(model, data)
        self.slowdown = 3.0 * (3 + len(data.y))

    def simulate(self, level: int, xi: Array) -> Array:
        mode = self._modes[level]
        if not len(mode.s):
            return super().simulate(level, xi)
        target = xi @ mode.v
        with np.errstate(all="ignore"):
            end = self._solve(level, xi - target @ mode.v.T, target)
            sign, log_determinant = np.linalg.slogdet(end.jacobian)
            energy = np.vecdot(end.misfit, end.misfit) + np.vecdot(end.a, end.a) - np.vecdot(end.g, end.g)
            status = np.where(sign > 0, SOLVED, FOLDED)
            rows = np.column_stack([-log_determinant - energy / 2, status, end.qoi])
            solved = (_norm(end.g - target) <= _TOLERANCE) & np.isfinite(rows[:, 0])
        # A failed sample gets no weight. Borrowing a solved one's QoIs keeps the sums well centred.
        rows[~solved] = rows[solved.argmax()] if solved.any() else 0.0
        rows[~solved, :2] = 0.0, FAILED
        return rows

    def _solve(self, level: int, outside: Array, target: Array) -> _Iterate:
        """Damped Newton on all samples at once, from Laplace's map. Each sample stops by itself."""
        mode = self._modes[level]
        best = self._at(level, outside, mode.point @ mode.v + target / np.sqrt(1 + mode.s**2))
        error = _norm(best.g - target)
        fraction = np.ones(len(target))
        for _ in range(_ITERATIONS):
            active = np.flatnonzero((error > _TOLERANCE) & (fraction >= _SHORTEST_FRACTION))
            if not len(active):
                break
            step = _newton_steps(best.jacobian[active], (target - best.g)[active])
            step *= (fraction[active] * np.minimum(1, _LONGEST_STEP / _norm(step)))[:, None]
            trial = self._at(level, outside[active], best.a[active] + step)
            trial_error = _norm(trial.g - target[active])
            better = (trial_error < error[active]) & np.isfinite(trial.jacobian).all(axis=(1, 2))
            for kept, tried in zip((*best, error), (*trial, trial_error), strict=True):
                kept[active[better]] = tried[better]
            fraction[active] = np.where(better, np.minimum(1, 4 * fraction[active]), fraction[active] / 4)
        return best

    def _at(self, level: int, outside: Array, a: Array) -> _Iterate:
        mode = self._modes[level]
        narrowing = (1 + mode.s**2) ** -0.5
        projection = mode.u * (mode.s * narrowing)
        misfit, slopes, qoi = linearise(self.model, self.data, level, outside + a @ mode.v.T, mode.v)
        jacobian = np.swapaxes(slopes @ projection, 1, 2) + np.diag(narrowing)
        return _Iterate(a, a * narrowing + misfit @ projection, jacobian, misfit, qoi.copy())


def _newton_steps(jacobians: Array, residuals: Array) -> Array:
    try:
        steps = np.linalg.solve(jacobians, residuals[:, :, None])
    except np.linalg.LinAlgError:  # one singular matrix must not stop the rest
        steps = np.linalg.pinv(np.nan_to_num(jacobians)) @ residuals[:, :, None]
    return np.nan_to_num(steps[:, :, 0], posinf=0, neginf=0)


def _norm(rows: Array) -> Array:
    return np.sqrt(np.vecdot(rows, rows))
