"""Hold a map's answer and Z against evidence that does not share its branch: the prior's own samples."""

import math
from typing import NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.estimators.control.state import RunState
from ratio_uq.estimators.control.trust import MOST_MISSED, Chosen
from ratio_uq.estimators.streams import SampleStreams, Stream
from ratio_uq.points.point_sets import RandomPoints
from ratio_uq.proposals.modes import Modes
from ratio_uq.proposals.rto import RtoProposal
from ratio_uq.proposals.strays import Ends, descend
from ratio_uq.proposals.stretch import Stretched
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS

_COST_SHARE = 0.1  # of the run's cost
_SAMPLES_PER_START = 12  # of rto, which cost as much as one start does
_FEWEST_STARTS, _MOST_STARTS = 3, 96
_FEWEST_IN_FEW_DIMENSIONS = 20  # where starts are cheap and branches are common
_BEST_SHARE = 0.25  # of the pilot, from which the starts come
_NEGLIGIBLE_MASS = 1e-6
_HEAVY_WEIGHT = 50  # times the mean; a lighter one would have been sampled
_Z_EXCESS = 1000  # by Markov's inequality, the prior's estimate exceeds Z so far once in as many runs at most
_BETTER_MODE = 5.0  # in log Z


class Evidence(NamedTuple):
    """The prior's streams, and the level of their pilot if they have one."""

    prior: SampleStreams
    pilot_level: int | None

    def starts(self, level: int, count: int) -> Array:
        """The pilot's best points and ever sparser picks from the next best, or else random ones."""
        dimension = self.prior.model.dimension(level)
        if self.pilot_level is None:
            return RandomPoints(0, purpose="starts").draw(0, 0, count, dimension)
        stream = Stream(self.pilot_level, difference=False)
        order = np.argsort(-self.prior.sums[stream].weights.first, kind="stable")
        count = min(count, len(order))
        beyond = np.geomspace(1, max(_BEST_SHARE * len(order) - count, 1), count).astype(int) - 1
        picks = order[np.arange(count) + beyond].tolist()
        return np.concatenate([self.prior.points.draw(stream.number, i, i + 1, dimension) for i in picks])


def with_better_mode(evidence: Evidence, rto: RtoProposal, level: int) -> RtoProposal:
    """Collective. Where the mode cannot explain the data, search again from the best of the prior's pilot."""

    def better_start() -> Array | None:
        if rto.data.scale is not None or rto.modes[level].explains_the_data:
            return None
        starts = evidence.starts(level, _fewest_starts(rto, level))
        ends = descend(rto.model, rto.data, level, starts, np.zeros_like(starts))
        return (
            ends.xi[ends.log_z.argmax()] if ends.log_z.max() > rto.modes[level].log_z + _BETTER_MODE else None
        )

    start = evidence.prior.team.on_root(better_start)
    return rto if start is None else RtoProposal(Modes(rto.model, rto.data, (level, start)))


class _Strays(NamedTuple):
    """Where some starts ended, with the map's log weight at each place and the draw that leads there."""

    ends: Ends
    log_weights: Array
    draws: Array


class BranchCheck:
    """For a run whose map follows the branch of `rto`. It keeps its search, which no sample of the run enters."""

    def __init__(self, evidence: Evidence, rto: RtoProposal) -> None:
        self.rto, self._evidence = rto, evidence
        self._strays: dict[tuple[int, int], _Strays] = {}  # on rank 0, by the level and the number of starts

    def is_due(self, state: RunState, price: float) -> bool:
        """Whether a run of this price will end with the fullest search, which then costs no more if made at once."""
        return self._starts_for(state, price) == _MOST_STARTS

    def missed(self, streams: SampleStreams, state: RunState, held_by: Chosen, price: float) -> str | None:
        """Collective. What shows that the run, which is to cost `price`, lacks a part that matters."""
        evidence, log_z = self._evidence, state.sums[0].weights.log_mean + streams.log_units[state.base]
        if evidence.pilot_level == state.base and state.ratio.z_positive:
            pilot = evidence.prior.sums[Stream(state.base, difference=False)].weights
            if pilot.log_mean - log_z > math.log(_Z_EXCESS):
                return "the prior's pilot found far more posterior mass than the map did"
        count = self._starts_for(state, price)
        if streams.team.on_root(lambda: self._strays_matter(streams, state, log_z, held_by, count)):
            return "the posterior has a branch or a tail that the map does not reach"
        return None

    def _starts_for(self, state: RunState, price: float) -> int:
        start_cost = _SAMPLES_PER_START * self.rto.traits.slowdown * state.setting.level_costs[state.base]
        fewest = _fewest_starts(self.rto, state.base)
        return int(np.clip(_COST_SHARE * price / start_cost, fewest, _MOST_STARTS))

    def _search(self, rto: RtoProposal, level: int, log_z: float, count: int) -> _Strays:
        if (level, count) not in self._strays:
            starts = self._evidence.starts(level, count)
            ends = descend(rto.model, rto.data, level, starts, starts)
            log_weights, draws = np.full(len(starts), -np.inf), np.zeros_like(starts)
            if (rows := np.flatnonzero(ends.log_z - log_z > math.log(_NEGLIGIBLE_MASS))).size:
                log_weights[rows], draws[rows] = rto.weights_at(level, ends.xi[rows])
            self._strays[level, count] = _Strays(ends, log_weights, draws)
        return self._strays[level, count]

    def _strays_matter(
        self, streams: SampleStreams, state: RunState, log_z: float, held_by: Chosen, count: int
    ) -> bool:
        rto, level, weights = self.rto, state.base, state.sums[0].weights
        own_weights = state.setting.proposal.name == rto.traits.name and rto.data.scale is None
        if rto.data.scale is not None:
            rto = RtoProposal(rto.modes.at_likeliest_scale(level))
            log_z = rto.modes[level].log_z
        if not len(rto.modes[level].s):
            return False
        ends, log_weights, draws = self._search(rto, level, log_z, count)
        # A place that the map reaches is missed all the same, if it comes there very seldom.
        heavy = math.log(_HEAVY_WEIGHT) if own_weights else 1e300
        # With many informed directions some heavy weights are usual, and only those beyond the sampled ones tell.
        if rto.traits.worth_waiting:
            heavy = max(heavy, math.log(2) + weights.heaviest[0] - weights.log_mean)
            if isinstance(streams.proposal, Stretched):
                log_weights = log_weights + streams.proposal.log_ratio(draws)
        rows = np.flatnonzero(log_weights - log_z > heavy)
        mass = np.exp(np.minimum(ends.log_z[rows] - log_z, 0))
        shifts = mass[:, None] * np.abs(ends.qoi[rows] - state.ratio.mean)
        varies = state.ratio.variance > (1e-9 * state.ratio.mean) ** 2
        return bool(np.any(mass > MOST_MISSED) or np.any((shifts**2 > state.ratio.error2) & varies & held_by))


def _fewest_starts(rto: RtoProposal, level: int) -> int:
    return _FEWEST_IN_FEW_DIMENSIONS if rto.model.dimension(level) <= FEW_DIMENSIONS else _FEWEST_STARTS
