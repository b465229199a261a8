"""When an error bar means something, and what to tell the user when it does not."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ratio_uq.core.model import Array
from ratio_uq.estimators.control.state import RunState
from ratio_uq.estimators.statistics.tails import HEAVY

LEAST_ESS = 50  # with fewer effective samples, the estimate of the error is itself too noisy
LEAST_LEVEL_ESS = 4  # expected in each difference of levels; with fewer it may show no spread at all
_LEAST_TAIL = 8  # samples behind Σw², since the error rests on that sum
LEAST_FREEDOM = 5  # with fewer degrees of freedom, Student's t no longer makes up for a heavy tail
LEAST_FREEDOM_AFTER_SEARCH = 20  # more, since a run to a tolerance can look for further extreme samples
_HEAVIEST_TAIL = 1.0  # the Pareto shape of a QoI; from there on it has no mean
_HEAVIEST_TAIL_WHILE_SEARCHING = 0.95  # less, since the shape of a lognormal tail falls as samples are added
LARGEST_Z_ERROR = 0.2  # relative; beyond it the ratio's error is not that of its first-order term
MOST_MISSED = 0.01  # of the posterior, so that a lost branch or lost solves move the mean little
_POOR_SHARE = 0.1  # of effective samples; below it another proposal helps more than more samples do
# A population's mean is close to normal, so that it tells more of the error than one sample does.
_POPULATION_WORTH, _POPULATION_FREEDOM_WORTH = 6, 2.5
_AMPLE_ROOM = 0.5  # of the tolerance
TRY_TEMPERING = " Try proposal='tempered'."

type Chosen = NDArray[np.bool_] | bool  # some of the QoIs, or all


def weights_suffice(state: RunState, margin: float = 1) -> bool:
    weights = state.sums[0].weights
    margin /= _POPULATION_WORTH if state.setting.proposal.populations else 1
    light_tail = weights.tail_index <= state.setting.proposal.heaviest_tail
    return weights.ess >= margin * LEAST_ESS and weights.tail_size >= margin * _LEAST_TAIL and light_tail


def never_varied(state: RunState) -> NDArray[np.bool_]:
    return np.all([sums.variation.low == sums.variation.high for sums in state.sums], axis=0)


def rests_on_extremes(
    state: RunState, least_freedom: float = 0, searching: bool = False, target: Array | float = 0.0
) -> NDArray[np.bool_]:
    """The QoIs whose error bar a few more extreme samples could overturn.

    An extreme population is mostly one that lingered in a rare place, and widens the error bar by itself. It
    counts only while that is near the tolerance `target`.
    """
    heaviest = _HEAVIEST_TAIL_WHILE_SEARCHING if searching else _HEAVIEST_TAIL
    worth = _POPULATION_FREEDOM_WORTH if state.setting.proposal.populations else 1
    few = worth * state.ratio.terms[0].freedom < (LEAST_FREEDOM_AFTER_SEARCH if searching else least_freedom)
    ample = state.setting.proposal.populations & (state.ratio.error2 <= np.square(_AMPLE_ROOM * target))
    return np.where(state.tail_shapes >= HEAVY, state.tail_shapes > heaviest, few) & ~ample


def notes_about(state: RunState, held_by: Chosen = True) -> list[str]:
    """A doubt about a QoI that has no tolerance is a note, since that QoI does not hold the run."""
    doubts = list(_quantities(state, LEAST_FREEDOM, np.logical_not(held_by))) if not np.all(held_by) else []
    heavy = np.flatnonzero(
        np.greater_equal(state.tail_shapes, HEAVY) & (not state.setting.proposal.populations)
    )
    return doubts + [
        f"{state.setting.names[index]!r} has a heavy tail. The error of its mean allows for values that no sample "
        "reached, but its variance may be far larger than the one reported."
        for index in heavy
    ]


def warnings_about(
    state: RunState, least_freedom: float = LEAST_FREEDOM, held_by: Chosen = True, target: Array | float = 0.0
) -> list[str]:
    overall = _weights(state) or _levels(state)
    found = [overall, _map(state)]
    if state.setting.missed > MOST_MISSED:
        found.append(
            "The posterior has several branches, and the proposal samples only the one at the mode it found."
            + TRY_TEMPERING
        )
    if not overall and state.setting.checks_each_qoi:
        found += _quantities(state, least_freedom, held_by, target)
    return [warning for warning in found if warning]


def may_be_far_off(reason: str) -> str:
    return f"The answer may be far off: {reason}.{TRY_TEMPERING}"


def another_proposal(state: RunState) -> str:
    """The sentence that advises one. Tempering comes last, so that no advice leads in a circle."""
    return "" if state.setting.proposal.populations else TRY_TEMPERING


def lost_too_many(state: RunState) -> bool:
    """A share s of lost samples can move the mean by a few s posterior standard deviations."""
    share, ratio = lost_share(state), state.ratio
    return share > 0 and not (
        share < MOST_MISSED and np.all((2 * share) ** 2 * ratio.variance <= ratio.error2)
    )


def lost_share(state: RunState) -> float:
    solves = sum(sums.count * (2 if index else 1) for index, sums in enumerate(state.sums))
    return sum(state.lost) / (state.setting.replicas * solves)


def _quantities(
    state: RunState, least_freedom: float, chosen: Chosen, target: Array | float = 0.0
) -> Iterator[str]:
    base, ratio = state.sums[0], state.ratio
    checks = zip(
        never_varied(state), ratio.error2, rests_on_extremes(state, least_freedom, target=target), strict=True
    )
    named = zip(state.setting.names, checks, strict=True)
    for name, (constant, error2, extreme) in compress(named, np.broadcast_to(chosen, len(ratio.mean))):
        if constant:
            yield (
                f"{name!r} never varied in {sum(state.counts)} samples. It is constant, or hangs on an event "
                "too rare to have been seen, and then its error bar is wrong: try more samples."
            )
        elif not 0 < error2 < np.inf:
            yield f"The spread of {name!r} is lost in floating point. Rescale it to a size nearer 1."
        elif extreme:
            yield (
                f"The error bar of {name!r} rests on a few extreme samples out of {base.count}, and may be far "
                "too small. Try more samples, or a quantity with a lighter tail, such as its logarithm."
            )


def _weights(state: RunState) -> str | None:
    weights, count, proposal = state.sums[0].weights, state.counts[0], state.setting.proposal
    if weights_suffice(state):
        return None
    advice = "Try more samples."
    if weights.effective_share < _POOR_SHARE or proposal.name == "laplace":
        advice = "Check that the noise variance is right and that the model can fit the data."
        advice += another_proposal(state)
    if proposal.populations:
        return f"Too few effective populations for an error bar: {weights.ess:.1f} of {count}. {advice}"
    if weights.ess < LEAST_ESS:
        return f"Too few effective samples for an error bar: {weights.ess:.1f} of {count}. {advice}"
    return (
        f"The weights are heavy-tailed: their spread rests on about {weights.tail_size:.0f} of {count} "
        f"samples and their Pareto shape is {weights.tail_index:.2f}, so the error bar may be far too small. {advice}"
    )


def _levels(state: RunState) -> str | None:
    if not state.ratio.z_positive or state.ratio.z_error > LARGEST_Z_ERROR:
        return (
            "The estimate of Z is not clearly positive, so the ratio means nothing. Try more samples on the "
            "finer levels, a finer coarsest level, or a single-level method."
        )
    index, share = int(np.argmin(state.counts)), state.sums[0].weights.effective_share
    if index and state.counts[index] * share < LEAST_LEVEL_ESS:
        return (
            f"Too few effective samples on level {state.base + index}: it has {state.counts[index]}, of "
            f"which {share:.2%} count. Try more samples there."
        )
    return None


def _map(state: RunState) -> str | None:
    if not lost_too_many(state):
        return None
    if state.setting.proposal.populations:
        return (
            "The model failed at points that the posterior may well hold, and the populations took them to be "
            "impossible. Mend the model, or narrow the prior to where it works."
        )
    return (
        f"{sum(state.lost)} solves of the rto map ({lost_share(state):.2%}) failed or folded, which can bias the "
        f"answer by more than its error bar. Check that the model can fit the data.{TRY_TEMPERING}"
    )
