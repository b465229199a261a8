"""What the levels beyond the finest would add, from the last differences of levels.

The differences are taken to fall by a factor ρ per level, which leaves a bias of |d| ρ / (1 - ρ). On real
problems they stay flat before they fall, or pass through zero, so neither ρ nor d is taken at face value.
"""

import numpy as np

from ratio_uq.model import Array

_USUAL, _SLOW = 0.5, 0.75  # the range of ρ, unless the decay is steady
_FASTEST, _SLOWEST = 0.25, 0.95


def remaining_bias(differences: Array, errors: Array) -> Array:
    """`differences` and their standard `errors` have a row per level, coarsest first, and a column per QoI."""
    size = np.abs(differences)
    if len(size) == 1:
        return np.hypot(size[0], errors[0]) * _SLOW / (1 - _SLOW)
    # A ridge estimate: where the differences drown in noise, ρ is the usual one.
    noise = 4 * (errors[-1] ** 2 + errors[-2] ** 2) + np.finfo(float).tiny
    with np.errstate(over="ignore"):
        decay = np.clip((size[-1] * size[-2] + _USUAL * noise) / (size[-2] ** 2 + noise), _USUAL, _SLOW)
    if len(size) >= 3:
        decay = _steady_decay(differences[-3:], errors[-3:], otherwise=decay)
    # One small difference may be chance, so the one before it sets a floor.
    return np.maximum(size[-1], decay * size[-2]) * decay / (1 - decay)


def _steady_decay(differences: Array, errors: Array, otherwise: Array) -> Array:
    """Believe a faster or slower ρ only if three clear differences show it twice."""
    clear = np.all(np.abs(differences) > errors * [[6], [4], [2]], axis=0)
    with np.errstate(all="ignore"):
        ratios = differences[1:] / differences[:-1]
        low, high = ratios.min(axis=0), ratios.max(axis=0)
        steady = clear & (low > 0) & (high < 1.5 * low)
        fast = np.clip(1.2 * high, _FASTEST, None)
        decay = np.where(fast < _USUAL, fast, np.maximum(otherwise, np.minimum(low, _SLOWEST)))
    return np.where(steady, decay, otherwise)
