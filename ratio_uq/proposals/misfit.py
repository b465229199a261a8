"""The misfit f, in units of the noise, at the points that a solver tries. The model may fail at some."""

from typing import Any, NamedTuple

import numpy as np

from ratio_uq.core.arguments import masked_as_nan
from ratio_uq.core.evaluation import FatalError, MismatchError, check_length, checked_shapes, evaluate
from ratio_uq.core.likelihood import Data, whiten
from ratio_uq.core.model import Array


class Linearisation(NamedTuple):
    misfit: Array  # (n, m): f, whitened
    slopes: Array  # (n, r, m): its derivative along each direction
    qoi: Array


def linearise(model: Any, data: Data, level: int, xi: Array, directions: Array | None) -> Linearisation:
    """Rows may be NaN, since an optimiser tries points that the model cannot solve."""
    observations, jacobian, qoi = differentiate(model, data, level, xi, directions)
    with np.errstate(all="ignore"):
        return Linearisation(
            whiten(data, observations - data.y), whiten(data, np.swapaxes(jacobian, 1, 2)), qoi
        )


def differentiate(
    model: Any, data: Data, level: int, xi: Array, directions: Array | None
) -> tuple[Array, Array, Array]:
    """As `linearise`, but with the observations themselves and their Jacobian (n, m, r)."""
    with np.errstate(all="ignore"):
        outputs, jacobian = model.derivative(
            level, xi.copy(), None if directions is None else directions.copy()
        )
        observations, qoi = checked_shapes(model, outputs, len(xi), data)
        expected = (*observations.shape, xi.shape[1] if directions is None else directions.shape[1])
        if np.shape(jacobian) != expected:
            raise MismatchError(
                f"derivative must return a Jacobian of shape {expected}, not {np.shape(jacobian)}"
            )
        return observations, masked_as_nan(jacobian), qoi


def trial_misfits(model: Any, data: Data, level: int, xi: Array, spare_qoi: bool = False) -> Array:
    """f alone, which is far cheaper. A point that the model cannot solve gets a row of NaN.

    With `spare_qoi`, a PDE model leaves out its QoIs, so that a point where only those fail counts as solved.
    """
    try:
        with np.errstate(all="ignore"):
            return whiten(data, _observations(model, data, level, xi.copy(), spare_qoi) - data.y)
    except FatalError:
        raise
    except Exception:
        if len(xi) == 1:
            return np.full((1, len(data.y)), np.nan)
    return np.vstack([trial_misfits(model, data, level, half, spare_qoi) for half in np.array_split(xi, 2)])


def _observations(model: Any, data: Data, level: int, xi: Array, spare_qoi: bool) -> Array:
    # A subclass or a wrapper may alter the outputs, so it does not inherit the shortcut.
    if not spare_qoi or "evaluate_observations" not in vars(type(model)):
        return evaluate(model, level, xi, data).observations
    observations: Array = model.evaluate_observations(level, xi)
    check_length(observations.shape[1], data)
    return observations
