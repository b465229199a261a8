"""How far a run goes before it gives up: its budget, and its searches for what the first samples lacked."""

import math

import numpy as np

from ratio_uq.estimators.control import trust
from ratio_uq.estimators.control.state import Decision, GaveUp, Goal, Plan, RunState

_DEFAULT_BUDGET = 1e10  # in samples of level 0; it only turns away what would never end
_ALWAYS_AFFORDABLE = 2**22  # samples, since level 0 may be next to free and then is no measure of cost
_SEARCH_FOR_VARIATION = 2**17  # samples; a QoI that is the same in all of them is likely to be constant
_CHEAP_BASE = 8  # a base level of up to twice this cost, in samples of level 0, gets the full patience
_LEAST_PATIENCE = 2**13  # samples, however dear: with fewer, a usable share of 1% would be turned away
_SOUND_SHARE, _PATIENCE_WITH_SOUND_MAP = 0.03, 8  # of effective samples, and times the usual patience
_FAIR_TRIAL = 32  # after this part of the patience, the weights show whether the rest could be enough
_PATIENCE_FOR_Z = 16  # times that for weights, since the samples of all levels count towards it


def within_budget(
    state: RunState, goal: Goal, counts: list[int], forecast: list[int] | None = None
) -> Decision:
    """Plan `counts` on the way to `forecast`. A user's budget is used up; the default one refuses at once."""
    forecast, budget = forecast or counts, goal.budget or _DEFAULT_BUDGET * state.setting.level_costs[0]
    affordable = patience(state) if state.setting.proposal.populations else _ALWAYS_AFFORDABLE
    if not goal.budget and sum(forecast) <= affordable:
        budget = math.inf
    if goal.budget and len(counts) == len(state.counts):
        while counts != state.counts and state.price(counts) > budget:
            counts = [max(n // 2, have) for n, have in zip(counts, state.counts, strict=True)]
    if counts == state.counts or state.price(counts if goal.budget else forecast) > budget:
        return GaveUp(budget_reached(state.price(forecast), budget))
    return Plan(counts)


def budget_reached(price: float, budget: float) -> str:
    return (
        f"The budget was reached: the tolerance needs a cost of about {price:.2g} or more, "
        f"and the budget is {budget:.2g}. Loosen the tolerance, or raise `budget`."
    )


def more_weight(state: RunState, goal: Goal) -> Decision:
    count, ess, most = state.counts[0], state.sums[0].weights.ess, _patience_with_weights(state)
    if count >= most or (_FAIR_TRIAL * count >= most and ess * most / count < trust.LEAST_ESS):
        uneven = (
            f"The weights were still too uneven after {count} samples ({ess:.0f} effective), so the run stopped."
            + trust.another_proposal(state)
        )
        return GaveUp(next(iter(trust.warnings_about(state)), uneven))
    return within_budget(state, goal, [count * (4 if ess < trust.LEAST_ESS / 2 else 2), *state.counts[1:]])


def clearer_z(state: RunState, goal: Goal) -> Decision:
    errors = [term.error2[0] for term in state.ratio.z_terms]
    doubtful = [not state.ratio.z_positive or error >= max(errors) / 4 for error in errors]
    counts = [n * (2 if doubt else 1) for n, doubt in zip(state.counts, doubtful, strict=True)]
    most = _PATIENCE_FOR_Z * state.cost(0)
    if state.setting.proposal.populations:
        most = len(counts) * max(state.sample_costs[: len(counts)])
    if state.price(counts) > most * patience(state):
        return GaveUp(
            "Z changes too much from level to level to be estimated. Use a finer coarsest level, or a "
            "single-level method with `level`." + trust.another_proposal(state)
        )
    return within_budget(state, goal, counts)


def search_for_rare_events(state: RunState, goal: Goal) -> list[int]:
    """More samples, if a QoI has not varied or its error bar rests on a few."""
    counts, most = state.counts, patience(state)
    if not state.setting.checks_each_qoi:
        return counts
    if np.any(trust.never_varied(state) & goal.held_by):
        # An event may need a finer level to occur at all, so each gets the same effort.
        effort = min(4 * counts[0], most, _SEARCH_FOR_VARIATION) * state.cost(0)
        return [
            max(count, 1 << int(effort / state.cost(i) + 1).bit_length() - 1)
            for i, count in enumerate(counts)
        ]
    if np.any(
        trust.rests_on_extremes(state, searching=True, target=goal.target(state)) & goal.held_by
    ) and counts[0] < _patience_with_weights(state):
        counts[0] *= 2
    return counts


def _patience_with_weights(state: RunState) -> int:
    """More for a map with many informed directions. With few, heavy weights are the sign of a tail it misses."""
    sound = state.setting.proposal.worth_waiting and state.sums[0].weights.effective_share >= _SOUND_SHARE
    return patience(state) * (_PATIENCE_WITH_SOUND_MAP if sound else 1)


def patience(state: RunState) -> int:
    """The most samples of the base level that a search takes: fewer where that level is dear."""
    if state.setting.proposal.populations:
        return state.setting.proposal.patience
    costs = state.setting.level_costs
    halvings = math.log2(costs[state.base] / costs[0] / _CHEAP_BASE)
    return max(state.setting.proposal.patience >> max(int(halvings), 0), _LEAST_PATIENCE)
