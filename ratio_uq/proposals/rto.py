"""Randomise-then-optimise in the data-informed subspace (Bardsley, Cui, Marzouk and Wang 2020).

A draw η keeps its part outside V. The rest, a = Vᵀx, solves g(a) = (I + S²)^(-1/2) (a + S Uᵀ f(x)) = Vᵀη.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp

from ratio_uq.core.likelihood import Data, colour, whiten
from ratio_uq.core.model import Array
from ratio_uq.proposals.broyden import approach_roots, norm
from ratio_uq.proposals.gauss_newton import Mode
from ratio_uq.proposals.mapped import FAILED, FOLDED, SOLVED, MappedProposal
from ratio_uq.proposals.misfit import differentiate, trial_misfits
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.protocol import Traits
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS

_TOLERANCE = 1e-4  # on g, in standard deviations. The weight is exact for the g that was reached.
_DISTINCT = 0.01  # solutions further apart are not the same one
_ITERATIONS = 40
_LONGEST_STEP = 3.0
_SHORTEST_FRACTION = 2.0**-10


class _Iterate(NamedTuple):
    a: Array  # (n, r)
    g: Array  # (n, r)
    jacobian: Array  # (n, r, r): of g, less its `_Frame.outer` factor
    misfit: Array
    observations: Array  # as the model gave them, since a store keeps those bits
    qoi: Array


class _Frame(NamedTuple):
    """The Jacobian of g is outer (inner J + offset), with J the model's own along V. `inner` None is the identity.

    Where the data inform as many directions as there are observations, this spares each sample a matrix product.
    """

    inner: Array | None
    offset: Array
    outer_inverse: Array
    sign: float  # of the determinant of outer
    log_determinant: float


def _frame_of(data: Data, mode: Mode) -> _Frame:
    # The factor's transpose takes observations to Uᵀ f.
    if data.noise_variance.ndim == 2:
        factor = whiten(data, np.eye(len(data.y))) @ mode.u
    else:  # there may be too many for a square matrix
        factor = np.multiply(whiten(data, np.ones(len(data.y)))[:, None], mode.u, order="C")
    scales, count = mode.s * mode.narrowing, len(mode.s)
    if count < len(data.y):
        return _Frame((factor * scales).T, np.diag(mode.narrowing), np.eye(count), 1.0, 0.0)
    inverse, (sign, log_determinant) = colour(data, mode.u.T).T, np.linalg.slogdet(factor)
    return _Frame(None, inverse / mode.s, inverse / scales, sign, log_determinant + np.log(scales).sum())


class RtoProposal(MappedProposal):
    traits = Traits("rto", heaviest_tail=0.7, first_batch=256, patience=2**13)

    def __init__(self, modes: Modes) -> None:
        super().__init__(modes)
        self._frame = functools.cache(lambda level: _frame_of(modes.data, modes[level]))
        informed = min(len(self.data.y), self.model.dimension(0))
        self.traits = self.traits._replace(
            slowdown=12.0 + len(self.data.y), worth_waiting=informed > FEW_DIMENSIONS
        )

    def simulate(self, level: int, xi: Array, with_points: bool = False) -> Array:
        if self.data.scale is not None:
            return self.rows_over_scales(level, xi, with_points)
        mode = self.modes[level]
        if not len(mode.s):
            return self.affine_rows(level, xi, mode.point, 0.0, with_points)
        rows, a = self._rows(level, xi, start=None)
        if not with_points:
            return rows
        points = xi + (a - xi @ mode.v) @ mode.v.T
        points[rows[:, 1] == FAILED] = mode.point
        return np.hstack([rows, points])

    def missed_share(self, level: int, xi: Array, starts: Array) -> float:
        """The share of the posterior that lies on other branches than the one the map follows.

        Newton's method is run again from random `starts`. If it finds another solution for the same draw, no
        sample will ever come from there, and no failed solve would tell.
        """
        if self.data.scale is not None:
            return RtoProposal(self.modes.at_likeliest_scale(level)).missed_share(level, xi, starts)
        if not len(self.modes[level].s):
            return 0.0
        (usual, here), (other, there) = (
            self._rows(level, xi, None),
            self._rows(level, xi, starts @ self.modes[level].v),
        )
        solved = usual[:, 1] != FAILED
        elsewhere = solved & (other[:, 1] != FAILED) & (norm(there - here) > _DISTINCT)
        if not elsewhere.any():
            return 0.0
        return float(expit(logsumexp(other[elsewhere, 0]) - logsumexp(usual[solved, 0])))

    def lost_share(self, level: int, xi: Array) -> float:
        """The share of draws whose solve fails or folds. It sees rare ones, since it widens `xi` and weighs back."""
        if self.data.scale is not None:
            return RtoProposal(self.modes.at_likeliest_scale(level)).lost_share(level, xi)
        if not len(self.modes[level].s):
            return 0.0
        leading = xi[:, :FEW_DIMENSIONS]  # the strongest terms
        count = leading.shape[1]
        wider = 1 + count**-0.5
        lost = self._rows(level, np.hstack([wider * leading, xi[:, count:]]), None)[0][:, 1] != SOLVED
        return float(np.mean(lost * wider**count * np.exp((1 - wider**2) * np.vecdot(leading, leading) / 2)))

    def weights_at(self, level: int, points: Array) -> tuple[Array, Array]:
        """The log of the weight that a sample at each point would have, and the draw that belongs to it.

        The weight is infinite where the map never comes.
        """
        mode = self.modes[level]
        a, projection = points @ mode.v, mode.u * (mode.s * mode.narrowing)
        g = a * mode.narrowing + trial_misfits(self.model, self.data, level, points) @ projection
        draws = points + (np.nan_to_num(g) - a) @ mode.v.T
        rows, reached = self._rows(level, draws, None)
        return np.where((rows[:, 1] != FAILED) & (norm(reached - a) <= _DISTINCT), rows[:, 0], np.inf), draws

    def _rows(self, level: int, xi: Array, start: Array | None) -> tuple[Array, Array]:
        """The rows of `simulate`, and the a that each sample reached."""
        mode, frame = self.modes[level], self._frame(level)
        target = xi @ mode.v
        outside = xi - target @ mode.v.T
        with np.errstate(all="ignore"):
            if start is None:
                start = self._approach(level, outside, target)
            end = self._solve(level, outside, target, start)
            sign, log_determinant = np.linalg.slogdet(end.jacobian)
            sign, log_determinant = sign * frame.sign, log_determinant + frame.log_determinant
            energy = np.vecdot(end.misfit, end.misfit) + np.vecdot(end.a, end.a) - np.vecdot(end.g, end.g)
            status = np.where(sign > 0, SOLVED, FOLDED)
            rows = np.column_stack([-log_determinant - energy / 2, status, end.observations, end.qoi])
            solved = (norm(end.g - target) <= _TOLERANCE) & np.isfinite(rows[:, 0])
        # A failed sample gets no weight. Borrowing a solved one's outputs keeps the sums well centred.
        rows[~solved] = rows[solved.argmax()] if solved.any() else 0.0
        rows[~solved, :2] = 0.0, FAILED
        return rows, end.a

    def _approach(self, level: int, outside: Array, target: Array) -> Array:
        """From Laplace's map, by plain solves. Most samples then need one Jacobian, for their weight alone."""
        mode = self.modes[level]
        narrowing, projection = mode.narrowing, mode.u * (mode.s * mode.narrowing)

        def residual(rows: NDArray[np.intp], a: Array) -> Array:
            points = outside[rows] + a @ mode.v.T
            misfit = trial_misfits(self.model, self.data, level, points, spare_qoi=True)
            return a * narrowing + misfit @ projection - target[rows]

        start = mode.point @ mode.v + target * narrowing
        return approach_roots(residual, start, narrowing, _TOLERANCE / 2, _LONGEST_STEP)

    def _solve(self, level: int, outside: Array, target: Array, start: Array) -> _Iterate:
        """Damped Newton on all samples at once. Each sample stops by itself."""
        best = self._at(level, outside, start)
        error = norm(best.g - target)
        fraction = np.ones(len(target))
        for _ in range(_ITERATIONS):
            active = np.flatnonzero((error > _TOLERANCE) & (fraction >= _SHORTEST_FRACTION))
            if not len(active):
                break
            residuals = (target - best.g)[active] @ self._frame(level).outer_inverse.T
            step = _newton_steps(best.jacobian[active], residuals)
            step *= (fraction[active] * np.minimum(1, _LONGEST_STEP / norm(step)))[:, None]
            trial = self._at(level, outside[active], best.a[active] + step)
            trial_error = norm(trial.g - target[active])
            better = (trial_error < error[active]) & np.isfinite(trial.jacobian).all(axis=(1, 2))
            for kept, tried in zip((*best, error), (*trial, trial_error), strict=True):
                kept[active[better]] = tried[better]
            fraction[active] = np.where(better, np.minimum(1, 4 * fraction[active]), fraction[active] / 4)
        return best

    def _at(self, level: int, outside: Array, a: Array) -> _Iterate:
        mode = self.modes[level]
        narrowing, projection = mode.narrowing, mode.u * (mode.s * mode.narrowing)
        observations, slopes, qoi = differentiate(
            self.model, self.data, level, outside + a @ mode.v.T, mode.v
        )
        frame, misfit = self._frame(level), whiten(self.data, observations - self.data.y)
        jacobian = (slopes if frame.inner is None else frame.inner @ slopes) + frame.offset
        return _Iterate(
            a, a * narrowing + misfit @ projection, jacobian, misfit, observations.copy(), qoi.copy()
        )


def _newton_steps(jacobians: Array, residuals: Array) -> Array:
    try:
        steps = np.linalg.solve(jacobians, residuals[:, :, None])
    except np.linalg.LinAlgError:  # one singular matrix must not stop the rest
        steps = np.linalg.pinv(np.nan_to_num(jacobians)) @ residuals[:, :, None]
    return np.nan_to_num(steps[:, :, 0], posinf=0, neginf=0)
