"""What a decision may look at, and what it may say. Decisions are pure functions from the first to the second."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ratio_uq.core.model import Array
from ratio_uq.core.resolution import Resolution
from ratio_uq.estimators.statistics.bias import bias_after
from ratio_uq.estimators.statistics.gaps import Gaps
from ratio_uq.estimators.statistics.ratio import Ratio
from ratio_uq.estimators.statistics.sums import LostSolves, Sums
from ratio_uq.proposals.protocol import Traits


@dataclass(frozen=True)
class Setting:
    """What stays the same throughout a run."""

    names: tuple[str, ...]
    level_costs: tuple[float, ...]  # of one plain solve, on each level that the model offers
    proposal: Traits
    shifts: int = 1  # of the lattice; 1 for random points
    replicas: int = 1  # 2 where Q and Z take separate samples
    missed: float = 0.0  # the share of the posterior known to be out of the proposal's reach
    has_derivative: bool = False
    checks_each_qoi: bool = True
    build_costs: tuple[float, ...] = ()  # of each level, paid once


@dataclass(frozen=True)
class RunState:
    """A run after a round. Term 0 of its sum is the `base` level, and each further term a difference of levels."""

    setting: Setting
    base: int
    sums: tuple[Sums, ...]  # of each term
    ratio: Ratio
    spent: float  # the cost of all samples so far
    lost: LostSolves
    resolutions: tuple[Resolution, ...] = ()  # of each term's level, if the model tells them
    tail_shapes: Array | float = 0.0  # Pareto's, of each QoI
    sample_costs: tuple[
        float, ...
    ] = ()  # of each term up to the last level; by default, from the levels' costs

    @property
    def counts(self) -> list[int]:
        return [sums.count for sums in self.sums]

    @property
    def finest(self) -> int:
        return self.base + len(self.sums) - 1

    @property
    def last_level(self) -> int:
        """The finest that the model offers."""
        return len(self.setting.level_costs) - 1

    def cost(self, term: int) -> float:
        """Of one more sample in this term."""
        level, setting = self.base + term, self.setting
        if self.sample_costs:
            return setting.replicas * self.sample_costs[term]
        solves = setting.level_costs[level] + (setting.level_costs[level - 1] if term else 0)
        return setting.replicas * (setting.proposal.slowdown * solves)

    def price(self, counts: Sequence[int]) -> float:
        """The cost of the whole run, once it has reached these counts."""
        taken = dict(enumerate(self.counts))
        return self.spent + sum(max(n - taken.get(i, 0), 0) * self.cost(i) for i, n in enumerate(counts))

    def differences(self) -> tuple[Array, Array]:
        """Their means and standard errors, a row per level."""
        terms = self.ratio.terms[1:]
        return np.array([term.mean for term in terms]), np.sqrt([term.error2 for term in terms])

    def unseen_jump2(self, term: int) -> Array:
        """A QoI that jumps is mostly the same on two levels. This is the squared effect of one jump not seen."""
        base, first, sums = self.sums[0], self.ratio.terms[0], self.sums[term]
        jump2 = first.variance * first.kurtosis * base.variation.is_stepped(base.count)
        if (flat := base.variation.low == base.variation.high).any():
            ends = np.array([(each.variation.low, each.variation.high) for each in self.sums])
            jump2 = np.where(flat, np.maximum(ends[:, 1].max(axis=0) - ends[:, 0].min(axis=0), 0) ** 2, jump2)
        return jump2 / sums.count**2 * (term > 0) * (2 * sums.variation.moved < sums.count)

    @cached_property
    def gaps(self) -> Gaps:
        by_level, ratio = [each.gaps for each in self.resolutions], self.ratio
        return Gaps(by_level, ratio.mean, ratio.variance, self.finest == self.last_level, self.setting.names)

    def bias(self, level: int | None = None) -> Array:
        """Of the answer on `level`, by default the finest."""
        if len(self.sums) == 1:
            return np.zeros_like(self.ratio.mean)
        return bias_after(
            *self.differences(), (self.finest if level is None else level) - self.base, self.gaps
        )


class Goal(NamedTuple):
    """A tolerance that was not given is 0. A QoI with an infinite `tol` does not hold the run."""

    tol: Array | float
    rtol: Array | float
    budget: float | None = None

    def target(self, state: RunState) -> Array:
        """The root mean square error that each QoI may have."""
        return self.target_at(state.ratio.mean)

    def target_at(self, mean: Array) -> Array:
        return np.maximum(self.tol, self.rtol * np.abs(mean))

    @property
    def held_by(self) -> NDArray[np.bool_]:
        """The QoIs that have a tolerance."""
        return np.isfinite(self.tol)


class Plan(NamedTuple):
    """Sample until each term has this many samples. One count more than there are terms adds a level."""

    counts: list[int]


class Done(NamedTuple):
    """No more samples are needed."""


class GaveUp(NamedTuple):
    because: str  # a warning for the user, with the remedy


type Decision = Plan | Done | GaveUp
