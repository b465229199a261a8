"""Pick the proposal. The pilot samples are the first of the run itself, so the chosen one's are not wasted."""

from ratio_uq.estimators.evaluation import SampleError
from ratio_uq.estimators.proposals.laplace import LaplaceProposal
from ratio_uq.estimators.proposals.rto import RtoProposal
from ratio_uq.estimators.sampler import Sampler, Stream
from ratio_uq.estimators.trust import MOST_MISSED
from ratio_uq.sampling.points import RandomPoints

PROPOSALS = ("auto", "prior", "laplace", "rto")
_ENOUGH_SHARE = 0.05
_MEASURABLE_ESS = 8  # below this, a pilot overstates the prior's share
_TOO_MANY_FAILURES = 0.1
_FIRST_LOOK = 32
_BRANCH_SEARCHES = 16


def choose(prior: Sampler, wanted: str, base: Stream, most: int) -> tuple[Sampler, str]:
    """The sampler to go on with, and the reason for it. A pilot takes at most `most` samples of `base`."""
    model, data = prior.model, prior.proposal.data
    if data is None:
        return prior, "there are no data"
    if wanted == "prior":
        return prior, "as asked"
    if getattr(model, "derivative", None) is None:
        return prior, "the model has no derivative"
    rto_map = RtoProposal(model, data)
    if wanted != "auto":
        proposal = rto_map if wanted == "rto" else LaplaceProposal(model, data)
        proposal.missed = prior.team.each(lambda: _missed_share(rto_map))
        return prior.using(proposal), "as asked"

    prior_share = _pilot(prior, base, most)
    reason = f"{prior_share:.2%} of {prior.count(base)} pilot samples from the prior were effective"
    rto = prior.using(rto_map)
    measurable = prior.sums[base].ess >= min(_MEASURABLE_ESS, prior.count(base) / 4)
    if measurable and prior_share >= min(_ENOUGH_SHARE, 1 / rto.proposal.slowdown):
        return prior, reason
    try:
        missed = prior.team.each(lambda: _missed_share(rto_map))
    except SampleError as error:
        return prior, f"{reason}, but rto could not be set up ({error})"
    if missed > MOST_MISSED:
        return prior, f"{reason}, but the posterior has several branches and rto would follow only one"
    for size in (min(_FIRST_LOOK, most), most):  # a failing solve is the dearest kind
        rto_share = _pilot(rto, base, size)
        failures = (rto.sums[base].failed + rto.sums[base].folded) / rto.count(base)
        if failures > _TOO_MANY_FAILURES:
            return prior, f"{reason}, but {failures:.0%} of rto's solves failed or folded"
    better = rto_share > prior_share * (rto.proposal.slowdown if measurable else 1)
    return rto if better else prior, f"{reason}, and {rto_share:.1%} from rto"


def _missed_share(rto: RtoProposal) -> float:
    points, dimension = RandomPoints(0, purpose="branches"), rto.model.dimension(0)
    return rto.missed_share(*(points.draw(stream, 0, _BRANCH_SEARCHES, dimension) for stream in range(2)))


def _pilot(sampler: Sampler, base: Stream, most: int) -> float:
    sampler.extend({base: min(sampler.proposal.first_batch, most)})
    return sampler.sums[base].ess / sampler.count(base)
