"""A base level and the differences above it, whose means add up to the finest level's."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ratio_uq.core.model import Array, build_costs, optional_members
from ratio_uq.core.resolution import Resolution
from ratio_uq.estimators.control.limits import budget_reached
from ratio_uq.estimators.control.state import Decision, GaveUp, Plan, RunState, Setting
from ratio_uq.estimators.control.trust import may_be_far_off
from ratio_uq.estimators.statistics.bias import bias_after
from ratio_uq.estimators.statistics.ratio import Ratio, ratio_of
from ratio_uq.estimators.statistics.sums import LostSolves, Sums
from ratio_uq.estimators.statistics.tails import tail_shapes, with_unseen_tails
from ratio_uq.estimators.streams import SampleStreams, Stream

type Veto = Callable[[RunState, Plan], str | None]

_ROUNDING = 1e-12  # of a price, which a decision adds up in another order
_POPULATIONS_FOR_TAILS = 128  # with fewer, the shape of a tail is mostly noise


class Telescope:
    """Carries out plans. `missed` is the share of the posterior that the proposal is known not to reach.

    `veto` may give a reason not to carry out a plan, which ends the sampling and is kept in `vetoed`.
    """

    state: RunState  # as of the last `extend`

    def __init__(
        self,
        streams: SampleStreams,
        base: int,
        independent: bool,
        missed: float = 0.0,
        veto: Veto | None = None,
    ) -> None:
        self.streams, self.base, self.veto = streams, base, veto
        self.vetoed: str | None = None
        self.history: list[tuple[float, Array, Array]] = []  # cost, mean and standard error after each round
        self._resolutions: list[Resolution] = []
        model, optional = streams.model, optional_members(streams.model)
        self.setting = Setting(
            names=tuple(model.qoi_names),
            level_costs=tuple(float(model.cost(level)) for level in range(model.levels)),
            proposal=streams.proposal.traits,
            shifts=streams.points.shifts,
            replicas=2 if independent else 1,
            missed=missed,
            has_derivative=optional.derivative is not None,
            checks_each_qoi=optional.checks_constant_qoi,
            build_costs=build_costs(model),
        )

    def follow(self, decide: Callable[[RunState], Decision], budget: float | None = None) -> list[str]:
        """Sample in rounds for as long as `decide` makes plans. Returns why it gave up, if it did."""
        self.extend([self.setting.proposal.first_batch])
        while not self.troubles():
            if not isinstance(decision := decide(self.state), Plan):
                return [decision.because] if isinstance(decision, GaveUp) else []
            if self.veto and (reason := self.veto(self.state, decision)):
                self.vetoed = reason
                return [may_be_far_off(reason)]
            if too_dear := self.beyond(budget, decision.counts):
                return too_dear
            self.extend(decision.counts)
        return self.troubles()

    def beyond(self, budget: float | None, counts: Sequence[int]) -> list[str]:
        """Collective: the warning, if these counts would pass the budget.

        A decision has only a forecast of a new level's cost, which the source's plan for it may overturn.
        """
        if budget is None:
            return []
        price = self.streams.price(_lengths(self._terms(len(counts)), counts), budget)
        return [budget_reached(price, budget)] if price > budget * (1 + _ROUNDING) else []

    def take(self, points: Sequence[int]) -> list[str]:
        """Sample a fixed number of points in each term. Returns why they cannot be trusted, if the source knows."""
        self.extend([self.streams.samples_for(Stream(self.base + i, i > 0), n) for i, n in enumerate(points)])
        return self.troubles()

    def troubles(self) -> list[str]:
        found = map(self.streams.trouble, range(self.base, self.state.finest + 1))
        return [trouble for trouble in found if trouble][:1]

    def extend(self, counts: Sequence[int]) -> None:
        replicas, terms = range(self.setting.replicas), self._terms(len(counts))
        self.streams.extend(_lengths(terms, counts))
        sums = [tuple(self.streams.sums[term[replica]] for term in terms) for replica in replicas]
        ratio = ratio_of(*([each.moments for each in replica] for replica in sums))
        lost = functools.reduce(LostSolves.merged, (each.lost for replica in sums for each in replica))
        populations = self.setting.proposal.populations
        shows_tails = self.setting.checks_each_qoi and (
            not populations or counts[0] >= _POPULATIONS_FOR_TAILS
        )
        ratio, shapes = _allowing_for_tails(ratio, sums[0]) if shows_tails else (ratio, 0.0)
        offered = range(len(self.setting.level_costs) - self.base)
        self._survey(len(counts))
        self.state = RunState(
            self.setting,
            self.base,
            sums[0],
            ratio,
            self.streams.spent,
            lost,
            tuple(self._resolutions),
            shapes,
            tuple(self.streams.cost(Stream(self.base + i, i > 0)) for i in offered),
        )

        error = np.sqrt(ratio.error2)
        self.history.append((self.state.spent, ratio.mean, error))
        self.streams.progress.report(
            f"{self.setting.names[0]} {ratio.mean[0]:.6g} +- {error[0]:.2g}, "
            f"samples from level {self.base} up: {' '.join(map(str, self.state.counts))}"
        )

    def _terms(self, count: int) -> list[list[Stream]]:
        """The replicas of each."""
        replicas = range(self.setting.replicas)
        return [[Stream(self.base + i, i > 0, replica) for replica in replicas] for i in range(count)]

    def _survey(self, terms: int) -> None:
        """One rank asks the model about the new levels, so that all plan from the same figures."""
        resolution = optional_members(self.streams.model).resolution
        if resolution is not None and (new := range(self.base + len(self._resolutions), self.base + terms)):
            self._resolutions += self.streams.team.on_root(lambda: [resolution(level) for level in new])

    def log_z_bias(self, level: int) -> float:
        if not (terms := self.state.ratio.z_terms[1:]):
            return 0.0
        units = np.diff([self.streams.log_units[i] for i in range(self.base, self.state.finest + 1)])
        means = np.array([term.mean[:1] for term in terms]) + units[:, None]
        return float(bias_after(means, np.sqrt([term.error2[:1] for term in terms]), level - self.base)[0])


def _lengths(terms: list[list[Stream]], counts: Sequence[int]) -> dict[Stream, int]:
    return {stream: n for term, n in zip(terms, counts, strict=True) for stream in term}


def _allowing_for_tails(ratio: Ratio, terms: Sequence[Sums]) -> tuple[Ratio, Array | float]:
    """And the shape of each QoI's tail. A step function has none, however rare its steps."""
    base, extremes = terms[0], [each.extremes for each in terms if each.extremes is not None]
    if not extremes or not ratio.z_positive:
        return ratio, 0.0
    shapes = tail_shapes(extremes[0], base.count) * ~base.variation.is_stepped(base.count)
    return with_unseen_tails(ratio, extremes, [each.count for each in terms], shapes), shapes
