"""What a run to a tolerance does next: on fixed levels, while choosing them, or as the pilot of a single level."""

import math

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.estimators.control import caveats, limits, trust
from ratio_uq.estimators.control.allocation import allocate, demands_of
from ratio_uq.estimators.control.finest_level import BIAS_SHARE, cheapest_level, next_move, worthwhile_pilot
from ratio_uq.estimators.control.state import Decision, Done, GaveUp, Goal, Plan, RunState
from ratio_uq.estimators.statistics.blocks import round_up
from ratio_uq.estimators.statistics.ratio import pooled_freedom

_FIRST_DIFFERENCES = 32  # samples of a new level: one for each shift of the lattice
_FIRST_POPULATIONS = 16  # fewer, since each is an average already
_MOST_GROWTH = 16  # per round, since a forecast from few samples is rough
# A new level starts with at most a quarter of the samples below, as its variance is a guess.
_NEW_LEVEL_SHARE = 4
# Over what a fixed run needs of the weights and of Z, since a run that stops when it may is lucky.
_MARGIN = 2
_CLEAR_OF_ZERO = 3  # standard errors; a mean nearer to zero may be zero
_PILOT_LOOSENESS = 3  # of the standard error, where only the bias is wanted
_PILOT_BUDGET_SHARE = 0.25  # the rest is left for the level that the pilot chooses
_BIAS_OVER_AIM = 7  # while levels are missing, an error this far below the bias is enough to choose the next
_LAST_BIAS_SHARE = 0.95  # of the tolerance; a larger bias leaves sampling too little of it
# Of the bias; a small share, since erratic differences make its estimate far too large.
_EXPLAINED_SHARE = 0.1


def on_fixed_levels(state: RunState, goal: Goal, finest: int, bias: Array | float = 0.0) -> Decision:
    """Reduce the sampling error to what `bias` leaves of the tolerance."""
    if state.finest < finest:
        return _open_levels(state, goal, finest)
    return _towards(state, goal, _left_for_sampling(state, goal, bias), resolution=np.empty(0))


def choosing_levels(state: RunState, goal: Goal, only_bias: bool = False) -> Decision:
    """Add levels until the bias is small, or none is left. `unmet_bias` tells which of the two it was."""
    if state.finest == state.base:
        return _open_levels(state, goal, min(state.base + 2, state.last_level))
    add_level, resolution = next_move(state, goal.target(state), pilot=only_bias)
    settled = not add_level and bool(np.all(state.differences()[1][-2:] <= resolution))
    allowed, aim = np.multiply(_aims(state, goal, settled), _PILOT_LOOSENESS if only_bias else 1)
    return _towards(state, goal, allowed, resolution, add_level, aim)


def as_pilot(state: RunState, goal: Goal) -> Decision:
    """A rough multilevel run, from whose bias `cheapest_level` picks the level of a single-level run."""
    decision, target = choosing_levels(state, goal, only_bias=True), goal.target(state)
    if not isinstance(decision, Done) or unmet_bias(state, goal):
        return decision
    counts = worthwhile_pilot(state, cheapest_level(state, target), target)
    affordable = state.price(counts) <= _PILOT_BUDGET_SHARE * (goal.budget or math.inf)
    return Plan(counts) if counts != state.counts and affordable else Done()


def unmet_bias(state: RunState, goal: Goal) -> list[str]:
    """The warnings of a run that is done choosing levels, if even the last was too coarse."""
    bias, target = state.bias(), goal.target(state)
    return [
        f"The finest level ({state.last_level}) was reached, and the bias of {state.setting.names[index]!r} is "
        f"still about {bias[index]:.2g}, against a tolerance of {target[index]:.2g}. {_remedy(state, index)}"
        for index in np.flatnonzero(bias > _LAST_BIAS_SHARE * target).tolist()
    ]


def _remedy(state: RunState, index: int) -> str:
    """It names the largest of the gaps that may be behind this QoI's bias."""
    least = _EXPLAINED_SHARE * state.bias()[index]
    suspects = [gap for gap, bias in state.gaps.biases(*state.differences()) if bias[index] >= least]
    suspects += [gap for gap in state.gaps.last if abs(gap.size) > caveats.WORTH_A_NOTE]
    if (gap := max(suspects, key=lambda gap: abs(gap.size), default=None)) is None:
        return "Offer more levels, or loosen the tolerance."
    return f"{caveats.shortfall(state.finest, gap)}. {gap.remedy} Or loosen the tolerance."


def unmet_rtol(single: RunState, goal: Goal, bias: Array) -> list[str]:
    """With `rtol`, a smaller mean than the pilot's may show its choice of level to be wrong."""
    if not np.any(np.hypot(np.sqrt(single.ratio.error2), bias) > goal.target(single)):
        return []
    return [
        f"The mean is smaller than the pilot found, so the bias of level {single.base} leaves too little of "
        "rtol. Try a multilevel method, or give tol."
    ]


def _open_levels(state: RunState, goal: Goal, finest: int) -> Decision:
    """Get enough weight on the base level before any effort goes into the finer ones."""
    if not trust.weights_suffice(state, _MARGIN):
        return limits.more_weight(state, goal)
    return limits.within_budget(
        state, goal, state.counts + [_least_differences(state)] * (finest - state.base)
    )


def _towards(
    state: RunState,
    goal: Goal,
    allowed: Array,
    resolution: Array,
    add_level: bool = False,
    aim: Array | None = None,
) -> Decision:
    """One round towards a standard error of `allowed`, which goes no further than `aim`."""
    counts, ratio = state.counts, state.ratio
    if not trust.weights_suffice(state, _MARGIN):
        return limits.more_weight(state, goal)
    if not ratio.z_positive or ratio.z_error > trust.LARGEST_Z_ERROR / _MARGIN:
        return limits.clearer_z(state, goal)
    near_zero = (ratio.mean**2 < _CLEAR_OF_ZERO**2 * ratio.error2) & (ratio.error2 > allowed**2)
    near_zero &= np.equal(goal.tol, 0)
    if near_zero.any() and counts[0] >= limits.patience(state):
        name = state.setting.names[near_zero.argmax()]
        return GaveUp(f"The mean of {name!r} may be zero, so rtol may never be met. Give tol as well.")

    # Stopping at the first small estimate of the error favours luck, so its own uncertainty is added.
    margin = 1 + np.sqrt(2 / pooled_freedom(ratio.terms))
    demands = demands_of(state, _least_differences(state), resolution, add_level)
    wanted = forecast = allocate(demands, allowed**2 / margin)
    if aim is not None and np.any(aim > allowed) and (nearer := allocate(demands, aim**2 / margin)) != counts:
        wanted = nearer
    step = [min(want, _MOST_GROWTH * count) for want, count in zip(wanted, counts, strict=False)]
    if add_level:
        step.append(min(wanted[-1], max(round_up(step[-1] // _NEW_LEVEL_SHARE), demands[-1].samples)))
    if step == counts:
        step = limits.search_for_rare_events(state, goal)
    return Done() if step == counts else limits.within_budget(state, goal, step, forecast)


def _aims(state: RunState, goal: Goal, settled: bool) -> tuple[Array, Array]:
    """The standard error to end with, and to plan for now. `settled` says that the finest level is known."""
    target, bias, at_last = goal.target(state), state.bias(), state.finest == state.last_level
    # A further level or a closer look should leave less bias.
    expected = np.where(
        settled | (at_last & (bias > 2 * target)), bias, np.minimum(bias, BIAS_SHARE * target)
    )
    allowed = _left_for_sampling(state, goal, expected)
    # Samples cannot be taken back, so a plan from rough figures stops short of the goal.
    short = np.maximum(allowed, target)
    if settled or at_last:
        return allowed, np.where(state.ratio.error2 > (2 * target) ** 2, short, allowed)
    # While several levels are missing, the bulk waits: it will fill the ranks that their dear blocks leave idle.
    return allowed, np.maximum(short, bias / _BIAS_OVER_AIM)


def _left_for_sampling(state: RunState, goal: Goal, bias: Array | float) -> Array:
    # A mean that is zero by chance must not make a relative tolerance look impossible.
    target = np.maximum(goal.target(state), goal.rtol * np.sqrt(state.ratio.error2))
    left = np.sqrt(np.maximum(target**2 - np.square(bias), 0))
    return np.where(bias > _LAST_BIAS_SHARE * target, np.divide(bias, 2), left)


def _least_differences(state: RunState) -> int:
    needed = _MARGIN * trust.LEAST_LEVEL_ESS / state.sums[0].weights.effective_share
    first = _FIRST_POPULATIONS if state.setting.proposal.populations else _FIRST_DIFFERENCES
    return max(first, 2 ** math.ceil(math.log2(needed)))
