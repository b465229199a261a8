"""Whether a run needs another level, or first a closer look at the ones it has."""

import numpy as np

from ratio_uq.estimators.bias import remaining_bias
from ratio_uq.estimators.telescope import Telescope
from ratio_uq.model import Array

BIAS_SHARE = 0.6  # of the tolerance; above it a level is added
# The standard errors of the last two differences, as shares of the tolerance: needed, and the finest asked for.
_RESOLUTION = np.array([[0.3], [0.2]])
_FINEST_RESOLUTION = _RESOLUTION / 3
_CHEAP_COUNTS = (256, 64)  # up to these, four times the samples cost about as much as a new level


def next_move(telescope: Telescope, target: Array, dear_to_deepen: bool) -> tuple[bool, Array]:
    """Whether to add a level, and the standard errors to ask of the last differences, a row each."""
    means, errors = telescope.differences()
    bias, allowed = telescope.bias(), BIAS_SHARE * target
    at_last = telescope.finest == telescope.sampler.model.levels - 1
    rows = min(len(means), 2)
    scale = np.maximum(target, bias) if at_last else target
    resolution = _RESOLUTION[-rows:] * scale

    # Noise makes the estimate cautious. Where less of it could spare a level, that is tried while it is cheaper.
    closer = np.maximum(errors[-rows:] / 2, _FINEST_RESOLUTION[-rows:] * scale)
    if not (at_last or dear_to_deepen):
        closer[np.greater(telescope.counts[-rows:], _CHEAP_COUNTS[-rows:])] = np.inf
    hopeful = remaining_bias(means, np.vstack([errors[:-rows], np.minimum(errors[-rows:], closer)]))
    resolution = np.where(
        (bias > allowed) & (at_last | (hopeful <= allowed)), np.minimum(resolution, closer), resolution
    )

    resolved = np.all(errors[-rows:] <= resolution, axis=0)
    certain = remaining_bias(np.maximum(np.abs(means) - 3 * errors, 0), errors / 4)
    if not at_last and np.any(np.where(resolved, bias, certain) > allowed):
        return True, np.empty(0)
    return False, resolution
