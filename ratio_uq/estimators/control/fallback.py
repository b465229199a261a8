"""When "auto" gives up a proposal for tempering, and how a tempered run starts."""

import math

import numpy as np

from ratio_uq.estimators.control import trust
from ratio_uq.estimators.control.state import Goal, RunState
from ratio_uq.estimators.sources.populations import tempered_proposal
from ratio_uq.estimators.streams import SampleStreams, Stream
from ratio_uq.points.point_sets import RandomPoints
from ratio_uq.proposals.gauss_newton import Mode
from ratio_uq.proposals.tempering.proposal import TemperedProposal

_FAIR_TRIAL = 256  # samples; fewer say more of the user's thrift than of the proposal
_HOPELESS_SHARE = 0.02  # of effective samples, in a run that was not free to take more
_POOR_MAP_SHARE = 0.1  # more, since a map's sample is dear and its weights have no bound
_BEYOND_THE_EDGE = 10  # times the share of lost solves
_LONGEST_WAY = 45.0  # thermodynamic length, which is about 0.7 for each stage
_PILOT_BUDGET_SHARE = 0.25
_HIGHEST_BASE = 2  # a finer one costs more than it saves


def reason_to_temper(state: RunState, goal: Goal | None) -> str | None:
    """What went wrong in a finished run that tempering may mend, and more of the same samples would not."""
    name, weights = state.setting.proposal.name, state.sums[0].weights
    if state.counts[0] < _FAIR_TRIAL:
        return None
    if not trust.weights_suffice(state, 2 if goal else 1):
        if (
            goal
            or weights.effective_share < _HOPELESS_SHARE
            or (name != "prior" and weights.effective_share < _POOR_MAP_SHARE)
        ):
            return f"{name}'s weights were too uneven, with {weights.ess:.0f} of {state.counts[0]} effective"
        return None
    if trust.lost_too_many(state) or _has_met_a_fold(state):
        return f"{sum(state.lost)} of {name}'s solves failed or folded"
    if goal is None:
        return None
    if not state.ratio.z_positive or state.ratio.z_error > trust.LARGEST_Z_ERROR / 2:
        return f"{name} could not follow Z from level to level"
    # Populations seek tails, but not rare events.
    flat = trust.never_varied(state) | state.sums[0].variation.is_stepped(state.counts[0])
    extreme = trust.rests_on_extremes(state, trust.LEAST_FREEDOM_AFTER_SEARCH) & ~flat & goal.held_by
    if state.setting.checks_each_qoi and np.any(extreme):
        return f"{name}'s error bar rested on a few extreme samples"
    return None


def _has_met_a_fold(state: RunState) -> bool:
    """In few directions, solves fail at the edge of the map's reach. Far more mass than theirs can lie beyond it."""
    base = state.sums[0]
    at_the_edge = max(
        sum(base.lost) * base.weights.heaviest_shares[0], _BEYOND_THE_EDGE * trust.lost_share(state)
    )
    return not state.setting.proposal.worth_waiting and at_the_edge > trust.MOST_MISSED


def is_out_of_reach(mode: Mode) -> bool:
    """Whether the way from the prior is too long to try: ∫ sd(log θ) dτ, for the model linearised at the mode."""
    powers = np.exp(np.arange(-60, 0, 0.5) + 0.25)[:, None] * mode.s**2
    return bool(0.5 * np.sqrt(np.square(powers / (1 + powers)).sum(axis=1) / 2).sum() > _LONGEST_WAY)


def start_tempering(
    prior: SampleStreams, bases: range, seed: int, budget: float | None, spent: float = 0.0
) -> tuple[SampleStreams, int]:
    """Collective: the streams and their base level. `spent` is what an earlier attempt took of the `budget`."""
    assert prior.proposal.data is not None
    points, left = RandomPoints(seed), (budget or math.inf) - spent
    proposal = tempered_proposal(
        prior.model, prior.proposal.data, points.label, prior.team, prior.cache, _PILOT_BUDGET_SHARE * left
    )
    streams, base = prior.using(proposal, points), _base_level(proposal, bases)
    streams.spent_before = spent
    if proposal.planning_cost + proposal.traits.first_batch * streams.cost(Stream(base, False)) > left:
        proposal.abandon()
    return streams, base


def _base_level(proposal: TemperedProposal, bases: range) -> int:
    """The first level whose particles serve the next one too, since only then is their difference small."""
    candidates = bases[: _HIGHEST_BASE + 1]
    for level in candidates if len(bases) > 1 else ():
        if (
            level + 1 == proposal.model.levels
            or level == bases[-1]
            or proposal.plan(level + 1).moves_on <= level
        ):
            return level
        if level and len(proposal.plan(level + 1).legs) == 1:
            break  # not even a bridge led there, so the levels will lie apart for some time yet
    return next((level for level in candidates if proposal.plan(level).complete), bases[0])
