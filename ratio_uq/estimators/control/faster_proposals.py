"""What a run without a store can use in place of the prior, or of plain `rto`.

The trial of a shift samples the prior, so it sees every part of the posterior that a run on the prior would. With p the
prior's density and q the shift's, the shift's variance of any θψ is the prior's mean of (θψ)² p/q. A branch of the
posterior that the shift would seldom reach makes that large.
"""

import math
from collections.abc import Callable

import numpy as np

from ratio_uq.core.evaluation import MismatchError, SampleError, guarded
from ratio_uq.core.model import Array, optional_members
from ratio_uq.estimators.control.state import Goal
from ratio_uq.estimators.control.trust import MOST_MISSED
from ratio_uq.estimators.statistics.blocks import largest_block
from ratio_uq.estimators.statistics.ratio import ratio_of
from ratio_uq.estimators.statistics.sums import Sums
from ratio_uq.estimators.streams import SampleStreams, Stream
from ratio_uq.points.point_sets import RandomPoints
from ratio_uq.proposals.gauss_newton import Mode
from ratio_uq.proposals.mapped import SOLVED
from ratio_uq.proposals.prior import PriorProposal
from ratio_uq.proposals.protocol import Weighted
from ratio_uq.proposals.rto import RtoProposal
from ratio_uq.proposals.shift import ShiftProposal
from ratio_uq.proposals.stretch import Stretched, common_direction

_SHORTEST_RUN = 8  # pilots; a shorter one would not repay the trial and a second pilot
_TRIAL_SAMPLES = 1024
_LEAST_ESS = 16  # of the prior's pilot; fewer could miss a branch that holds a fifth of the posterior
_LEAST_GAIN = 1.5  # in the variance of every QoI, so that the forecast's noise seldom decides
# Of the prior's effective samples; with weak data, the stretch costs about a seventh.
_LEAST_SHARE_KEPT = 0.75
_PROBED_VARIABLES = 128  # for a gradient; expansions put their strongest terms first
_PROBE = 0.5  # prior standard deviations: the slope over the posterior's width is what counts
_UNEVEN_LOG_VARIANCE = 0.4  # of the weights, which leaves about two samples in three effective
_SLOPE_SLACK = 1.5  # for the noise of a pilot's variance
_LARGEST_BLOCK = 64  # so that the ranks share the trial


def is_worth_a_trial(pilot: Sums, goal: Goal, cost: float) -> bool:
    """From a pilot whose samples have this cost."""
    samples = _SHORTEST_RUN * pilot.count
    if pilot.weights.ess < _LEAST_ESS or (goal.budget or math.inf) < samples * cost:
        return False
    ratio = ratio_of([pilot.moments])
    target = goal.target_at(ratio.mean)
    return bool(np.any(np.sqrt(ratio.terms[0].variance / samples) > target))


def faster_by_a_shift(prior: SampleStreams, rto: RtoProposal, stream: Stream) -> SampleStreams | None:
    """Collective, after the prior's pilot on this stream. The shift's streams, if it clearly beats both."""
    if not optional_members(prior.model).checks_constant_qoi:  # a map has too many values to weigh up
        return None
    pilot = prior.sums[stream]
    try:
        mode = prior.team.each(lambda: rto.modes[0])
        shift = Stretched(ShiftProposal(rto.modes), _direction(prior, 0, mode, narrowed=False))
        table = _trial_samples(prior, shift, mode.point, stream.level)
        if not prior.team.on_root(lambda: _clearly_gains(table)):
            return None
        shifted = prior.using(shift)
        shifted.extend({stream: pilot.count})
    except (MismatchError, SampleError):  # the prior needs neither a derivative nor these points
        return None
    weights = shifted.sums[stream].weights
    least_share = max(_LEAST_SHARE_KEPT * pilot.weights.effective_share, 1 / rto.traits.slowdown)
    sound = weights.tail_index <= shift.traits.heaviest_tail and weights.effective_share >= least_share
    return shifted if sound else None


def has_uneven_weights(pilot: Sums, rto: RtoProposal) -> bool:
    """Whether even a short run should stretch and shift `rto`, since it might stop before it meets the heavy ones."""
    return rto.traits.worth_waiting and _log_variance(pilot) > _UNEVEN_LOG_VARIANCE


def _log_variance(pilot: Sums) -> float:
    return float(np.var(pilot.weights.first, where=np.isfinite(pilot.weights.first)))


def _loses_solves(pilot: Sums, rto: RtoProposal) -> bool:
    """With many informed directions, a solve now and then fails without a fold behind it."""
    return sum(pilot.lost) > MOST_MISSED * pilot.count * rto.traits.worth_waiting


def stretched_rto(streams: SampleStreams, rto: RtoProposal, stream: Stream) -> SampleStreams | None:
    """Collective, after the pilot of `rto` on this stream. The streams of its stretch, unless it loses solves.

    Stretching needs no forecast, since it can cost little. It also meets the rare samples of large weight sooner.
    With many informed directions, the log of the weight is a sum of many small effects and mostly linear in the
    draw. So the draws are shifted too.
    """
    pilot = streams.sums[stream]
    if _loses_solves(pilot, rto) or not optional_members(streams.model).checks_constant_qoi:
        return None
    try:
        mode = streams.team.each(lambda: rto.modes[stream.level])
        direction = _direction(streams, stream.level, mode, narrowed=True)
        shift = _weight_slope(streams, rto, stream.level) if rto.traits.worth_waiting else np.empty(0)
        # A linear part cannot vary more than the whole does. If it seems to, the probes have met something else.
        shift = shift if shift @ shift <= _SLOPE_SLACK * _log_variance(pilot) else np.empty(0)
        if not (len(direction) or len(shift)):
            return None
        stretched = streams.using(Stretched(rto, direction, shift))
        stretched.extend({stream: pilot.count})
    except SampleError:
        return None
    return None if _loses_solves(stretched.sums[stream], rto) else stretched


def _weight_slope(streams: SampleStreams, rto: RtoProposal, level: int) -> Array:
    """Of the log of the map's weight by the leading entries of its draw. It is empty if a probe is lost."""
    dimension = rto.model.dimension(level)

    def rows_at(start: int, stop: int) -> Array:
        steps = _PROBE * np.eye(stop - start, dimension, start - 1)
        return guarded(lambda draws: rto.simulate(level, draws), steps, level, start)[:, :2]

    log_weight, status = _over_ranks(streams, level, 1 + min(dimension, _PROBED_VARIABLES), rows_at).T
    return (log_weight[1:] - log_weight[0]) / _PROBE if np.all(status == SOLVED) else np.empty(0)


@np.errstate(all="ignore")
def _clearly_gains(table: Array) -> bool:
    """From the rows of `_trial_samples`."""
    weight, prior_ratio, qoi = np.exp(table[:, 0] - table[:, 0].max()), np.exp(table[:, 1]), table[:, 2:]
    squares = (weight[:, None] * np.insert(qoi - weight @ qoi / weight.sum(), 0, 1, axis=1)) ** 2
    gains = squares.sum(axis=0) / (prior_ratio @ squares)
    # A QoI that never varied may hang on a rare event, which the shift could make rarer.
    varied = np.ptp(qoi, axis=0).all()
    return bool(varied and gains[0] >= _LEAST_SHARE_KEPT and np.all(gains[1:] >= _LEAST_GAIN))


def _direction(streams: SampleStreams, level: int, mode: Mode, narrowed: bool) -> Array:
    """In which the QoIs change with a draw, by differences: a model's derivative is that of its observations."""

    def qoi_at(start: int, stop: int) -> Array:
        steps = _PROBE * np.eye(stop - start, len(mode.point), start - 1)
        if narrowed:
            steps += (steps @ mode.v * (mode.narrowing - 1)) @ mode.v.T
        return _weighted(streams, level, mode.point + steps, start).qoi

    qoi = _over_ranks(streams, level, 1 + min(len(mode.point), _PROBED_VARIABLES), qoi_at)
    return streams.team.on_root(lambda: common_direction(qoi[1:] - qoi[0]))


def _trial_samples(prior: SampleStreams, shift: Stretched, mode: Array, level: int) -> Array:
    """A row for each: log θ, log p/q and the QoIs."""
    points = RandomPoints(0, purpose="shift trial")

    def rows_of(start: int, stop: int) -> Array:
        xi = points.draw(0, start, stop, prior.model.dimension(level))
        moved = xi[:, : len(mode)] - mode
        log_ratio = shift.log_ratio(moved) - np.vecdot(moved + mode / 2, mode)
        weighted = _weighted(prior, level, xi, start)
        return np.column_stack([weighted.log_weight, log_ratio, weighted.qoi])

    return _over_ranks(prior, level, _TRIAL_SAMPLES, rows_of)


def _weighted(streams: SampleStreams, level: int, xi: Array, first: int) -> Weighted:
    plain = PriorProposal(streams.model, streams.proposal.data)
    return plain.weigh(level, guarded(lambda rows: plain.simulate(level, rows), xi, level, first))


def _over_ranks(
    streams: SampleStreams, level: int, count: int, rows_of: Callable[[int, int], Array]
) -> Array:
    """The rows 0 to `count`, in blocks that do not depend on the number of ranks."""
    team, size = streams.team, min(largest_block(streams.model, level), _LARGEST_BLOCK)
    starts = np.array_split(np.arange(0, count, size), team.size)[team.rank].tolist()
    return np.concatenate(
        team.reduce(lambda: [rows_of(i, min(i + size, count)) for i in starts], list.__add__)
    )
