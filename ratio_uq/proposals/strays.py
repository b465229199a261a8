"""Look for parts of the posterior that rto never samples, from starts that owe nothing to its mode.

Each start is taken to the data by randomised maximum likelihood: it minimises |x - anchor|² + |f(x)|².
With the start as its own anchor it ends near a draw from the posterior, on whatever branch is nearest. With the
anchor 0 it ends at that branch's mode. An end is a stray if rto's map, run from the η that belongs
to it, comes out elsewhere.
"""

from typing import Any, NamedTuple

import numpy as np

from ratio_uq.core.likelihood import Data
from ratio_uq.core.model import Array
from ratio_uq.proposals.broyden import norm
from ratio_uq.proposals.misfit import linearise

_ITERATIONS = 16
_CLOSE_ENOUGH = 0.25  # the fall in the objective that a further step promises
_LONGEST_STEP = 1.0  # in prior standard deviations, times the root of the number of informed directions
_SHORTEST_FRACTION = 2.0**-7
_MANY_OBSERVATIONS = 256  # beyond this, an (m, m) matrix for each start is dear


class Ends(NamedTuple):
    xi: Array  # (n, d)
    qoi: Array  # (n, q)
    log_z: Array  # (n,): of the model linearised there, which is the mass of that branch


class _Linear(NamedTuple):
    objective: Array
    step: Array
    promise: Array
    log_z: Array
    qoi: Array


def descend(model: Any, data: Data, level: int, starts: Array, anchors: Array) -> Ends:
    """Damped Gauss-Newton on all starts at once. Each stops by itself, and one that fails gets no mass."""
    longest = _LONGEST_STEP * min(starts.shape[1], len(data.y)) ** 0.5
    with np.errstate(all="ignore"):
        xi, fraction = starts.copy(), np.ones(len(starts))
        best = _linear(model, data, level, xi, anchors)
        for _ in range(_ITERATIONS):
            rows = np.flatnonzero((best.promise > _CLOSE_ENOUGH) & (fraction >= _SHORTEST_FRACTION))
            if not len(rows):
                break
            step = best.step[rows]
            points = xi[rows] + step * (fraction[rows] * np.minimum(1, longest / norm(step)))[:, None]
            trial = _linear(model, data, level, points, anchors[rows])
            better = trial.objective < best.objective[rows]
            for kept, tried in zip((*best, xi), (*trial, points), strict=True):
                kept[rows[better]] = tried[better]
            fraction[rows] = np.where(better, np.minimum(1, 2 * fraction[rows]), fraction[rows] / 4)
    # What a start has still to fall is mass that it has not shown.
    return Ends(xi, best.qoi, np.where(np.isfinite(best.objective), best.log_z - best.promise, -np.inf))


def _linear(model: Any, data: Data, level: int, xi: Array, anchors: Array) -> _Linear:
    """Linearised, f(x) = r + J x, and Z = exp(-rᵀ (I + J Jᵀ)⁻¹ r / 2) / √det(I + J Jᵀ)."""
    misfit, slopes, qoi = linearise(model, data, level, xi, None)
    sizes = np.einsum("ndm,ndm->n", slopes, slopes)
    sound = np.isfinite(misfit.sum(axis=1)) & (sizes < 1e100)
    misfit, slopes = np.where(sound[:, None], misfit, 0), np.where(sound[:, None, None], slopes, 0)
    if len(data.y) > max(xi.shape[1] + 1, _MANY_OBSERVATIONS):
        # Only the inner products of f and the columns of J count, and d + 1 rows can hold them all.
        factor = np.linalg.qr(np.swapaxes(np.concatenate([slopes, misfit[:, None]], axis=1), 1, 2), mode="r")
        misfit, slopes = factor[:, :, -1], np.swapaxes(factor[:, :, :-1], 1, 2)
    gram = np.swapaxes(slopes, 1, 2) @ slopes
    np.einsum("nii->ni", gram)[:] += 1 + 1e-15 * np.where(sound, sizes, 0)[:, None]
    offset = misfit - np.einsum("nd,ndm->nm", xi, slopes)
    at_anchor = offset + np.einsum("nd,ndm->nm", anchors, slopes)
    solved = np.linalg.solve(gram, np.stack([offset, at_anchor], axis=2))
    objective = (np.vecdot(xi - anchors, xi - anchors) + np.vecdot(misfit, misfit)) / 2
    return _Linear(
        objective=np.where(sound, objective, np.inf),
        step=anchors - xi - np.einsum("ndm,nm->nd", slopes, solved[:, :, 1]),
        promise=np.where(sound, objective - np.vecdot(at_anchor, solved[:, :, 1]) / 2, 0),
        log_z=-(np.vecdot(offset, solved[:, :, 0]) + np.linalg.slogdet(gram)[1]) / 2,
        qoi=qoi.copy(),
    )
