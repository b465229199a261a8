"""Whether a run needs another level, or first a closer look at the ones it has."""

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.estimators.control.state import RunState
from ratio_uq.estimators.statistics.bias import bias_after, remaining_bias

BIAS_SHARE = (
    2 / 3
)  # of the tolerance; above it, a level costs less than the samples that the bias would force
_HIGHEST_BIAS_SHARE = 0.85  # where the next level is dear to build; the rest must cover an underestimate
_PILOT_BIAS_SHARE = 0.55  # less, since a pilot's few samples make chance stops likelier
_SINGLE_LEVEL_BIAS_SHARE = 0.75  # more, since most of it was measured and not extrapolated
_PILOT_RESOLUTION = 0.05  # of the tolerance; a sharper difference would hardly change the choice
# The standard errors of the last two differences, as shares of the tolerance; noisier ones could hide a bias.
_RESOLUTION = np.array([[0.3], [0.2]])
_FINEST_RESOLUTION = _RESOLUTION / 3  # beyond this, noise no longer makes the estimate cautious
_CHEAP_COUNTS = (256, 128)  # up to these, a closer look costs less than a new level
_CHEAP_POPULATIONS = (16, 16)  # fewer, since a population costs much the same on every level


def next_move(state: RunState, target: Array, pilot: bool) -> tuple[bool, Array]:
    """Whether to add a level, and the standard errors to ask of the last differences, a row each.

    In the `pilot` of a single-level run, a further level would multiply the cost of all that follows.
    """
    means, errors = state.differences()
    bias, allowed = state.bias(), (_PILOT_BIAS_SHARE if pilot else bias_share(state, target)) * target
    at_last = state.finest == state.last_level
    if state.gaps.call_for_a_level and not at_last:
        return True, np.empty(0)
    rows = min(len(means), 2)
    scale = np.maximum(target, bias) if at_last else target
    resolution = _RESOLUTION[-rows:] * scale

    def with_luck(standard_errors: float) -> Array:
        return np.sign(means) * np.maximum(np.abs(means) - standard_errors * errors, 0)

    # Noise makes the estimate cautious. Where less of it could spare a level, that is tried while it is cheaper.
    # On the last level nothing else can help, and one large round keeps more ranks busy than several small ones.
    closer = np.maximum(errors[-rows:] * (0 if at_last else 2 / 3), _FINEST_RESOLUTION[-rows:] * scale)
    if not (at_last or pilot):
        costs = [state.cost(term) for term in range(len(state.sums))[-rows:]]
        counts = _CHEAP_POPULATIONS if state.setting.proposal.populations else _CHEAP_COUNTS
        cheap = np.add(counts[-rows:], _next_build(state) / np.array(costs) / 2)
        closer[np.greater(state.counts[-rows:], cheap)] = np.inf
    sharper = np.vstack([errors[:-rows], np.minimum(errors[-rows:], closer)])
    hopeful = remaining_bias(with_luck(1 if pilot else 0.5), sharper, state.gaps)
    resolution = np.where(
        (bias > allowed) & (at_last | (hopeful <= allowed)), np.minimum(resolution, closer), resolution
    )

    resolved = np.all(errors[-rows:] <= resolution, axis=0)
    at_best = remaining_bias(with_luck(2 if pilot else 0.5), errors / 4, state.gaps)
    if not at_last and np.any(np.where(resolved, bias, at_best) > allowed):
        return True, np.empty(0)
    return False, resolution


def bias_share(state: RunState, target: Array) -> Array | float:
    """The share b of the tolerance that the bias may take before a level is added.

    If sampling to the whole tolerance costs S, it costs S / (1 - b²) beside that bias. From `BIAS_SHARE`, b rises
    until the further samples cost as much as building the next level would.
    """
    if not (build := _next_build(state)):
        return BIAS_SHARE
    terms = enumerate(zip(state.ratio.terms, state.counts, strict=True))
    root = np.sum([np.sqrt(term.error2 * count * state.cost(i)) for i, (term, count) in terms], axis=0)
    with np.errstate(all="ignore"):
        share = np.sqrt(1 - 1 / (1 / (1 - BIAS_SHARE**2) + build * (target / root) ** 2))
    return np.fmin(share, _HIGHEST_BIAS_SHARE)


def _next_build(state: RunState) -> float:
    return sum(state.setting.build_costs[state.finest + 1 : state.finest + 2])


def cheapest_level(pilot: RunState, target: Array) -> int:
    """For a single-level run. A coarser level is cheaper, but its bias leaves less of the tolerance to sampling."""
    costs = {}
    for level in range(pilot.base, pilot.finest):
        share = float(np.max(pilot.bias(level) / target))
        if share <= _SINGLE_LEVEL_BIAS_SHARE:
            costs[level] = pilot.setting.level_costs[level] / (1 - share**2)
    return min(costs, key=costs.__getitem__, default=pilot.finest)


def worthwhile_pilot(pilot: RunState, level: int, target: Array) -> list[int]:
    """Sample counts that may show a coarser level to be enough, at a small part of what `level` would cost."""
    counts, proposal, base = pilot.counts, pilot.setting.proposal, pilot.ratio.terms[0]
    means, errors = pilot.differences()
    used = level - pilot.base
    if not used or np.any(
        bias_after(means, 0 * errors, used - 1, pilot.gaps) - 3 * errors[used - 1] > target
    ):
        return counts
    samples = max(proposal.first_batch, float(np.max(base.error2 * counts[0] / target**2)))
    allowance = samples * proposal.slowdown * pilot.setting.level_costs[level] / 2
    for index in range(used, len(counts)):
        doubled = [*counts[:index], 2 * counts[index], *counts[index + 1 :]]
        if np.any(errors[index - 1] > _PILOT_RESOLUTION * target) and pilot.price(doubled) <= allowance:
            counts = doubled
    return counts
