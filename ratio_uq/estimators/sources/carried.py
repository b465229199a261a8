"""Samples that a coarse level's map places, and that weights alone carry to finer levels.

A map's sample costs many solves and a Jacobian. Where the posteriors of the levels m and ℓ are close, a sample of
m's map serves ℓ too, after one plain solve and with its weight times θ_ℓ / θ_m. Each term of the sum is unbiased
with any map, so each takes the one that a trial finds cheapest.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ratio_uq.core.evaluation import evaluate, guarded
from ratio_uq.core.likelihood import log_likelihood
from ratio_uq.core.model import Array
from ratio_uq.estimators.sources.pointwise import Pointwise
from ratio_uq.estimators.sources.protocol import Stream
from ratio_uq.estimators.statistics.blocks import largest_block
from ratio_uq.points.point_sets import Points, RandomPoints
from ratio_uq.proposals.mapped import FAILED, MappedProposal
from ratio_uq.proposals.protocol import Weighted
from ratio_uq.runtime.parallel import Team
from ratio_uq.runtime.placement import Placement, Task

_LEAST_SAMPLES = 32  # of a difference, and of the first trial of a map
_FURTHER_TRIAL = 8  # samples that try it on each further level, where they are dear
_WIDEST_SPREAD = (
    0.8  # the standard deviation of log(θ_ℓ / θ_m); beyond it, those weights may have a heavy tail
)
_FASTEST_FALL = 4  # of that of one step, from level to level, as with an error like h²
_ERROR_SHARE = 0.3  # of the tolerance, which is about what a run leaves to one difference


class Route(NamedTuple):
    """How a level's samples are made. Their weights are in the unit of the map's level, times exp(`log_factor`)."""

    map_level: int
    log_factor: float = 0.0
    spread: float = 0.0  # the sum of the steps from the map's level, which bounds that of the whole way
    step: float = 0.0  # the spread from the level below, as far as it is known
    trial_cost: float = 0.0


class CarriedPoints(Pointwise):
    """`target` is each QoI's tolerance. Nothing is stored, since the samples depend on it."""

    def __init__(
        self,
        proposal: MappedProposal,
        points: Points,
        team: Team,
        placement: Placement,
        base: int,
        target: Array,
    ) -> None:
        super().__init__(proposal, points, team, None)
        self._map, self._placement, self._target = proposal, placement, target
        self._routes = [Route(level) for level in range(base + 1)]

    @property
    def overhead(self) -> float:
        return sum(route.trial_cost for route in self._routes)

    def cost(self, stream: Stream) -> float:
        return self._cost(stream, self._map_level(stream.level))

    def largest_block(self, stream: Stream) -> int:
        return self._largest_block(stream, self._map_level(stream.level))

    def plan(self, level: int, allowance: float = math.inf) -> None:
        most = self.overhead + allowance
        while len(self._routes) <= level:
            self._routes.append(self._next_route(len(self._routes), most - self.overhead))

    def prepare(self, level: int) -> None:
        self._map.prepare(self._map_level(level))

    def log_unit(self, level: int) -> float:
        return self._map.log_unit(self._map_level(level)) + self._routes[level].log_factor

    def weighted(self, stream: Stream, start: int, stop: int) -> tuple[Weighted, Weighted | None]:
        xi = self.points.draw(stream.number, start, stop, self.model.dimension(stream.level))
        if (map_level := self._map_level(stream.level)) == stream.level:
            tables = [self._placed(level, xi, start)[0] for level in stream.levels]
        else:
            tables = self._on_levels(stream.levels, map_level, xi, start)
        found = [
            self._map.weighted(table, self.log_unit(level))
            for level, table in zip(stream.levels, tables, strict=True)
        ]
        return found[0], found[1] if stream.difference else None

    def _map_level(self, level: int) -> int:
        """A level that is not planned yet is expected to do as the last one that is."""
        planned = min(level, len(self._routes) - 1)
        map_level = self._routes[planned].map_level
        return level if map_level == planned else map_level

    def _cost(self, stream: Stream, map_level: int) -> float:
        if map_level == stream.level:
            return super().cost(stream)
        plain = sum(self.model.cost(level) for level in stream.levels if level != map_level)
        return float(self._map.traits.slowdown * self.model.cost(map_level) + plain)

    def _largest_block(self, stream: Stream, map_level: int) -> int:
        slowdown = self._cost(stream, map_level) / sum(map(self.model.cost, stream.levels))
        return largest_block(self.model, stream.level, slowdown)

    def _on_levels(self, levels: tuple[int, ...], map_level: int, xi: Array, start: int) -> list[Array]:
        rows, points = self._placed(map_level, xi, start)
        return [rows if level == map_level else self._carried(rows, points, level, start) for level in levels]

    def _placed(self, level: int, xi: Array, start: int) -> tuple[Array, Array]:
        """The map's rows, and `xi` with the points that it reached in place of the entries that it reads."""
        dimension = self.model.dimension(level)
        simulate = functools.partial(self._map.simulate, level, with_points=True)
        rows, points = np.hsplit(guarded(simulate, xi[:, :dimension].copy(), level, start), [-dimension])
        self.team.checkpoint()
        return rows, np.hstack([points, xi[:, dimension:]])

    def _carried(self, rows: Array, points: Array, level: int, start: int) -> Array:
        data, carried = self._map.data, rows.copy()
        carried[:, 2:] = guarded(
            lambda xi: np.hstack(evaluate(self.model, level, xi, data)),
            points[:, : self.model.dimension(level)].copy(),
            level,
            start,
        )
        fine, coarse = (log_likelihood(data, each[:, 2 : 2 + len(data.y)]) for each in (carried, rows))
        carried[:, 0] += np.where(rows[:, 1] == FAILED, 0.0, fine - coarse)
        return carried

    def _next_route(self, level: int, allowance: float) -> Route:
        """Collective: the map that served the level below, else that level's own, else a map for each of the two."""
        below, stream = self._routes[-1], Stream(level, difference=True)
        step, spent = below.step / _FASTEST_FALL, 0.0
        starts = [below] * (below.map_level < level - 1) + [Route(level - 1)]
        for start in starts if step <= _WIDEST_SPREAD else ():
            count = _LEAST_SAMPLES if start.map_level == level - 1 else _FURTHER_TRIAL
            if spent + (price := count * self._cost(stream, start.map_level)) > allowance:
                break
            spent += price
            tables = self._trial(stream, start.map_level, count)
            if 2 * len(tables[0]) <= count:
                continue
            # One rank judges, since unlike processors might round to different verdicts.
            route, repays = self.team.on_root(functools.partial(self._judged, stream, start, *tables))
            step = route.step
            if repays:
                return route._replace(trial_cost=spent)
        return Route(level, step=step, trial_cost=spent)

    def _trial(self, stream: Stream, map_level: int, count: int) -> list[Array]:
        """Collective: the rows on the map's level and on the stream's, of those samples that the map solved."""
        points, size = RandomPoints(0, purpose="carrying"), min(self._largest_block(stream, map_level), count)
        task = Task(stream.level, count // size, size * self._cost(stream, map_level))
        first, last = self._placement.share_out([task])[0][self.team.rank : self.team.rank + 2].tolist()

        def tables_from(start: int) -> list[Array]:
            xi = points.draw(stream.number, start, start + size, self.model.dimension(stream.level))
            return self._on_levels((map_level, *stream.levels), map_level, xi, start)

        blocks = self.team.reduce(lambda: [tables_from(i * size) for i in range(first, last)], list.__add__)
        tables = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
        return [table[tables[0][:, 1] != FAILED] for table in tables]

    def _judged(
        self, stream: Stream, start: Route, placed: Array, fine: Array, coarse: Array
    ) -> tuple[Route, bool]:
        """The route that goes on from `start` to the stream's level, and whether to take it."""
        gains = [rows[:, 0] - placed[:, 0] for rows in (fine, coarse)]
        step = float(np.std(gains[0] - gains[1], ddof=1))
        log_factor = start.log_factor + _log_mean(gains[0]) - _log_mean(gains[1])
        route = Route(start.map_level, log_factor, start.spread + step, step)
        qoi = [rows[:, -len(self.model.qoi_names) :] for rows in (fine, coarse)]
        return route, route.spread <= _WIDEST_SPREAD and self._repays(stream, route.map_level, gains, qoi)

    def _repays(self, stream: Stream, map_level: int, gains: list[Array], qoi: list[Array]) -> bool:
        """Against a map for each level, whose difference is taken to vary only as the QoIs do at one point."""
        fine, coarse = (
            np.exp(gain - _log_mean(gain))[:, None] * (values - qoi[1].mean(axis=0))
            for gain, values in zip(gains, qoi, strict=True)
        )

        def cost(differences: Array, map_level: int) -> float:
            with np.errstate(all="ignore"):
                samples = np.nan_to_num(differences.var(axis=0) / (_ERROR_SHARE * self._target) ** 2)
            return max(float(samples.max()), _LEAST_SAMPLES) * self._cost(stream, map_level)

        return cost(fine - coarse, map_level) < cost(qoi[0] - qoi[1], stream.level)


def _log_mean(logs: Array) -> float:
    return float(logsumexp(logs)) - math.log(len(logs))
