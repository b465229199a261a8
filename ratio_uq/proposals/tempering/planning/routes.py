"""How populations reach each level: by tempering on a coarse one, by bridges, and at last by weights alone."""

import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from ratio_uq.core.likelihood import log_likelihood
from ratio_uq.core.model import Array
from ratio_uq.proposals.tempering.dice import Dice
from ratio_uq.proposals.tempering.gaussian import FEW_DIMENSIONS
from ratio_uq.proposals.tempering.planning.pilot import pilot_size, plan_leg
from ratio_uq.proposals.tempering.planning.shortcut import shortened
from ratio_uq.proposals.tempering.planning.tail_search import plan_tails
from ratio_uq.proposals.tempering.populations import Leg, widened
from ratio_uq.proposals.tempering.solves import Solves
from ratio_uq.proposals.tempering.targets import Target

_MOST_STAGES = 150  # beyond this a population costs hours, whatever the model
_MOST_BRIDGE_STAGES = 8  # posteriors further apart may differ in their modes, which no bridge would show
_LEAST_WEIGHT_SHARE = 0.3  # of effective particles, for a level to be reached without moves
_FEWEST_TRIALS = 64  # particles that try a finer level; more where it is cheap
_TRIAL_SHARE = 0.1  # of the pilot's cost


class Route(NamedTuple):
    """Particles move on the last leg's level, and weights take them from there to the route's own."""

    legs: tuple[Leg, ...]
    log_z: float  # the pilot's estimate

    @property
    def moves_on(self) -> int:
        return self.legs[-1].start.levels[0]

    @property
    def plain_legs(self) -> tuple[Leg, ...]:
        """All but the one to the tails."""
        return tuple(leg for leg in self.legs if leg.rest.kernel.slides is None)

    @property
    def complete(self) -> bool:
        return all(leg.complete for leg in self.legs)


class Memory(Protocol):
    def __call__[T](self, name: str, work: Callable[[], T]) -> T:
        """The outcome of `work`, which is done once under each name."""


class Planner:
    """Finds the routes of levels 0, 1, ... in turn. `name` seeds the pilots, and they may spend `budget`.

    `slopes` has a row for each QoI that may have a tail, as `log_slopes` gives them.
    """

    def __init__(self, solves: Solves, slopes: Array, name: str, memory: Memory, budget: float) -> None:
        self.routes: list[Route] = []
        self._solves, self._slopes, self._name = solves, slopes, name
        self._memory, self._budget = memory, budget

    def reach(self, level: int) -> Route:
        while len(self.routes) <= level:
            self.routes.append(self._with_tails(self._next(len(self.routes))))
        return self.routes[level]

    def _next(self, level: int) -> Route:
        """The cheapest way that works: weights, then weights from one level below, a bridge, or a new start."""
        if level and self.routes[-1].complete:
            legs = self.routes[-1].plain_legs
            if route := self._by_weights(legs, level):
                return route
            if self.routes[-1].moves_on < level - 1:
                nearer = self._bridged(legs, level - 1)
                if nearer[-1].complete:
                    legs = nearer
                    if route := self._by_weights(legs, level):
                        return route
            if (legs := self._bridged(legs, level))[-1].complete:
                return _ending_with(legs)
        return _ending_with((self._memory(f"temper{level}", lambda: self._temper(level)),))

    def _temper(self, level: int) -> Leg:
        name, solves = f"{self._name}/temper{level}", self._solves
        dice = Dice([name])
        xi = dice.normal(pilot_size(solves, level), solves.model.dimension(level))
        direct = plan_leg(dice, solves, Target((level,), 0.0), xi, _MOST_STAGES, self._budget)
        return shortened(f"{name}/short", solves, direct, self._budget)

    def _with_tails(self, route: Route) -> Route:
        if not len(self._slopes) or not route.complete:
            return route
        name, slopes = f"tails{_way(route.legs)}", hashlib.sha256(self._slopes.tobytes()).hexdigest()[:16]
        dice = Dice([f"{self._name}/{name}"])
        leg = self._memory(
            f"{name}/{slopes}", lambda: plan_tails(dice, self._solves, route.legs[-1], self._slopes)
        )
        return route if leg is None else route._replace(legs=(*route.legs, leg))

    def _bridged(self, legs: tuple[Leg, ...], level: int) -> tuple[Leg, ...]:
        end = legs[-1].rest.target
        name, start = f"bridge{_way(legs)}-{level}", Target((level, end.levels[0]), 0.0)
        dice, solves, xi, like = Dice([f"{self._name}/{name}"]), self._solves, legs[-1].xi, None
        # Neighbouring posteriors have much the same shape, which in many directions is dear to learn again.
        same_terms = solves.model.dimension(level) == xi.shape[1]
        if same_terms and len(legs[-1].rest.kernel.gaussian.variances) > FEW_DIMENSIONS:
            xi, like = xi[:: max(len(xi) // _FEWEST_TRIALS, 1)], legs[-1].rest.kernel
        bridge = self._memory(
            name, lambda: plan_leg(dice, solves, start, xi, _MOST_BRIDGE_STAGES, self._budget, like)
        )
        return (*legs, bridge)

    def _by_weights(self, legs: tuple[Leg, ...], level: int) -> Route | None:
        name = f"weigh{_way(legs)}-{level}"
        share, log_mean = self._memory(
            name, lambda: self._try_weights(Dice([f"{self._name}/{name}"]), legs, level)
        )
        return (
            Route(legs, sum(leg.log_z for leg in legs) + log_mean) if share >= _LEAST_WEIGHT_SHARE else None
        )

    def _try_weights(self, dice: Dice, legs: tuple[Leg, ...], level: int) -> tuple[float, float]:
        """The effective share of the weights that lead to `level`, and the log of their mean."""
        solves, xi, end = self._solves, legs[-1].xi, legs[-1].rest.target
        affordable = _TRIAL_SHARE * len(xi) * tempering_cost(solves, legs) / solves.model.cost(level)
        xi = xi[:: max(len(xi) // max(int(affordable), _FEWEST_TRIALS), 1)]
        xi = widened(dice, xi, solves.model.dimension(level))
        fine, coarse = (
            log_likelihood(solves.data, solves.outputs(each, xi).observations)
            for each in (level, end.levels[0])
        )
        ratios = np.maximum(fine - coarse, -1e100)
        share = math.exp(2 * logsumexp(ratios) - logsumexp(2 * ratios)) / len(xi)
        return share, _log_mean(ratios)


def tempering_cost(solves: Solves, legs: tuple[Leg, ...]) -> float:
    """Of taking one particle along the legs."""
    return sum(leg.solves * sum(map(solves.cost, leg.start.levels)) for leg in legs)


def _ending_with(legs: tuple[Leg, ...]) -> Route:
    return Route(legs, sum(leg.log_z for leg in legs))


def _way(legs: tuple[Leg, ...]) -> str:
    return "-".join(str(leg.start.levels[0]) for leg in legs)


def _log_mean(logs: Array) -> float:
    return float(logsumexp(logs)) - math.log(len(logs))
