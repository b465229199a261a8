"""Pick the proposal. The pilot samples are the first of the run itself, so the chosen one's are not wasted."""

from typing import NamedTuple

from ratio_uq.core.evaluation import SampleError
from ratio_uq.core.model import optional_members
from ratio_uq.estimators.control.branch_check import BranchCheck, Evidence, with_better_mode
from ratio_uq.estimators.control.fallback import is_out_of_reach, reason_to_temper, start_tempering
from ratio_uq.estimators.control.faster_proposals import (
    faster_by_a_shift,
    has_uneven_weights,
    is_worth_a_trial,
    stretched_rto,
)
from ratio_uq.estimators.control.state import Goal, Plan, RunState
from ratio_uq.estimators.control.trust import MOST_MISSED, lost_share, weights_suffice
from ratio_uq.estimators.statistics.ratio import ratio_of
from ratio_uq.estimators.statistics.sums import Sums
from ratio_uq.estimators.streams import SampleStreams, Stream
from ratio_uq.points.point_sets import RandomPoints
from ratio_uq.proposals.laplace import LaplaceProposal
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.rto import RtoProposal
from ratio_uq.proposals.shift import ShiftProposal
from ratio_uq.runtime.parallel import Team

PROPOSALS = ("auto", "prior", "shift", "laplace", "rto", "tempered")
_AFFINE_MAPS = {"shift": ShiftProposal, "laplace": LaplaceProposal}
_ENOUGH_SHARE = 0.05  # of effective samples, at which the prior is kept since its solves serve other data too
_MEASURABLE_ESS = 8  # below this, a pilot overstates the prior's share
_TOO_MANY_FAILURES = 0.1  # of rto's solves; more samples would not mend that
_FOLD_PROBES = 96
_MOST_AT_A_FOLD = 1e-4  # of the draws; dozens of times their share of the posterior can lie beyond them
_FIRST_LOOK = 32  # samples of rto before its full pilot, since a failing solve is the dearest kind
# Random starts. Each takes about ten Jacobians, so there are fewer where those are large.
_BRANCH_SEARCHES, _FEWEST_SEARCHES, _SEARCHED_OBSERVATIONS = 16, 4, 512
# Without a store, a proposal that is unlikely to get there makes way for tempering sooner. With one it gets its full
# trial, since the store may hold the samples already. So does rto where tempering could not take over.
_SHORT_PATIENCE = 2**16  # samples of the prior: tempering is cheaper than an effective share of one in 600
_DOOMED_FAILURES, _DOOMED_SHARE = 0.03, 0.04  # of rto's pilot


class Choice(NamedTuple):
    streams: SampleStreams
    base: int  # the coarsest level to sample
    reason: str
    missed: float = 0.0  # the share of the posterior that is known to be out of the proposal's reach
    branch: BranchCheck | None = None  # of a map that follows one


def choose(
    prior: SampleStreams, wanted: str, bases: range, most: int, seed: int, goal: Goal | None = None
) -> Choice:
    """`bases` has the levels that the run may start from, and a pilot takes at most `most` samples.

    With a `goal` and no store, "auto" may take a shift where the prior would do, and may stretch `rto` and
    carry its samples to finer levels.
    """
    model, data = prior.model, prior.proposal.data
    if data is None:
        return Choice(prior, bases[0], "there are no data")
    if wanted == "prior":
        return Choice(prior, bases[0], "as asked")
    if wanted == "tempered":
        return Choice(*start_tempering(prior, bases, seed, goal and goal.budget), "as asked")
    if wanted == "auto" and prior.cache is None:
        prior.proposal.traits = prior.proposal.traits._replace(patience=_SHORT_PATIENCE)
    if optional_members(model).derivative is None:
        return Choice(prior, bases[0], "the model has no derivative")
    rto_map = RtoProposal(Modes(model, data))
    if wanted == "auto":
        return _shifted(prior, rto_map, bases[0], most, goal) or _from_pilots(
            prior, rto_map, bases, most, goal
        )
    proposal = rto_map if wanted == "rto" else _AFFINE_MAPS[wanted](rto_map.modes)
    base, missed = _survey(prior.team, rto_map, bases[:1] if wanted == "shift" else bases)
    return Choice(
        prior.using(proposal), base, "as asked", missed, BranchCheck(Evidence(prior, None), rto_map)
    )


def doubt_about(choice: Choice, state: RunState, goal: Goal | None) -> tuple[str | None, bool]:
    """Collective: why the finished run's proposal was a poor choice, if it was, and whether its samples hide that."""
    if choice.streams.proposal.data is None or state.setting.proposal.populations:
        return None, False
    if reason := reason_to_temper(state, goal):
        return reason, False
    if choice.branch is None or choice.missed > MOST_MISSED or not weights_suffice(state):
        return None, False
    reason = choice.branch.missed(choice.streams, state, goal.held_by if goal else True, state.spent)
    return reason, reason is not None


def doubt_before(choice: Choice, goal: Goal, state: RunState, plan: Plan) -> str | None:
    """Collective: what already shows that a map will be given up, so that a dear round would be wasted on it."""
    if choice.branch is None or not weights_suffice(state):
        return None
    if not choice.branch.is_due(state, price := state.price(plan.counts)) or is_beyond_tempering(choice):
        return None
    if lost_share(state) > MOST_MISSED:
        return reason_to_temper(state, goal)
    return choice.branch.missed(choice.streams, state, goal.held_by, price)


def is_beyond_tempering(choice: Choice) -> bool:
    """Collective."""
    branch = choice.branch
    return branch is not None and choice.streams.team.on_root(
        lambda: is_out_of_reach(branch.rto.modes[choice.base])
    )


def _shifted(
    prior: SampleStreams, rto_map: RtoProposal, base: int, most: int, goal: Goal | None
) -> Choice | None:
    if goal is None or prior.cache is not None:  # stored samples of the prior serve other data too
        return None
    pilot, stream = _pilot(prior, base, most), Stream(base, difference=False)
    if not is_worth_a_trial(pilot, goal, prior.cost(stream)):
        return None
    if (shifted := faster_by_a_shift(prior, rto_map, stream)) is None:
        return None
    reason = (
        f"{pilot.weights.effective_share:.2%} of {pilot.count} pilot samples from the prior were effective, and "
        f"{shifted.sums[stream].weights.effective_share:.1%} from a shift, which is faster where no store keeps them"
    )
    return Choice(shifted, base, reason)


def _from_pilots(
    prior: SampleStreams, rto_map: RtoProposal, bases: range, most: int, goal: Goal | None
) -> Choice:
    pilot = _pilot(prior, bases[0], most)
    prior_share = pilot.weights.effective_share
    reason = f"{prior_share:.2%} of {pilot.count} pilot samples from the prior were effective"

    def keep_prior(more: str = "") -> Choice:
        return Choice(prior, bases[0], reason + more)

    measurable = pilot.weights.ess >= min(_MEASURABLE_ESS, pilot.count / 4)
    if measurable and prior_share >= min(_ENOUGH_SHARE, 1 / rto_map.traits.slowdown):
        return keep_prior()
    evidence = Evidence(prior, bases[0])
    try:
        base = _base_level(prior.team, rto_map, bases)
        rto_map = with_better_mode(evidence, rto_map, base)
        missed = _survey(prior.team, rto_map, bases)[1]
    except SampleError as error:
        return keep_prior(f", but rto could not be set up ({error})")
    if missed > MOST_MISSED:
        return keep_prior(", but the posterior has several branches and rto would follow only one")
    rto = prior.using(rto_map)
    hasty = prior.cache is None and not prior.team.on_root(lambda: is_out_of_reach(rto_map.modes[base]))
    for size in (min(_FIRST_LOOK, most), most):
        pilot = _pilot(rto, base, size)
        failures = sum(pilot.lost) / pilot.count
        if failures > (_DOOMED_FAILURES if hasty and size > _FIRST_LOOK else _TOO_MANY_FAILURES):
            return keep_prior(f", but {failures:.0%} of rto's solves failed or folded")
    if goal and not rto_map.traits.worth_waiting and _ends_at_a_fold(prior.team, rto_map, base):
        return keep_prior(", but rto's map ends at a fold, beyond which the posterior may go on")
    stream, free = Stream(base, difference=False), goal if prior.cache is None else None
    comparison = f", and {pilot.weights.effective_share:.1%} from rto"
    worth_it = free and (
        is_worth_a_trial(pilot, free, rto.cost(stream)) or has_uneven_weights(pilot, rto_map)
    )
    if worth_it and (stretched := stretched_rto(rto, rto_map, stream)):
        rto, pilot = stretched, stretched.sums[stream]
        comparison += ", which was then stretched towards its heaviest samples"
    rto_share = pilot.weights.effective_share
    doomed = hasty and rto_share < _DOOMED_SHARE
    if doomed or rto_share <= prior_share * (rto_map.traits.slowdown if measurable else 1):
        return keep_prior(comparison)
    if free:
        rto.carry_from(base, free.target_at(ratio_of([pilot.moments]).mean))
    return Choice(rto, base, reason + comparison, branch=BranchCheck(evidence, rto_map))


def _base_level(team: Team, rto: RtoProposal, bases: range) -> int:
    return max(team.reduce(lambda: rto.modes.first_that_explains(bases[-1]), min), bases[0])


def _survey(team: Team, rto: RtoProposal, bases: range) -> tuple[int, float]:
    """The base level, and the share of the posterior that lies on other branches than the mode's."""
    # Ranks on unlike processors might round to different answers, and would then plan different rounds.
    level = team.reduce(lambda: rto.modes.first_that_explains(bases[-1]), min)
    points, dimension = RandomPoints(0, purpose="branches"), rto.model.dimension(level)
    searches = min(_BRANCH_SEARCHES, max(_SEARCHED_OBSERVATIONS // len(rto.data.y), _FEWEST_SEARCHES))
    draws = [points.draw(stream, 0, searches, dimension) for stream in range(2)]
    return max(level, bases[0]), team.reduce(lambda: rto.missed_share(level, *draws), max)


def _ends_at_a_fold(team: Team, rto: RtoProposal, level: int) -> bool:
    """A short run may lose no solve by luck, so wider draws look for the edge of the map's reach."""
    xi = RandomPoints(0, purpose="folds").draw(0, 0, _FOLD_PROBES, rto.model.dimension(level))
    return team.on_root(lambda: rto.lost_share(level, xi) > _MOST_AT_A_FOLD)


def _pilot(streams: SampleStreams, level: int, most: int) -> Sums:
    stream = Stream(level, difference=False)
    streams.extend({stream: min(streams.proposal.traits.first_batch, most)})
    return streams.sums[stream]
