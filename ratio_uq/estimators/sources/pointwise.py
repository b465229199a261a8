"""Samples that a proposal maps from one point each."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ratio_uq.core.evaluation import guarded
from ratio_uq.core.model import Array, optional_members
from ratio_uq.estimators.sources.call_size import CallSize
from ratio_uq.estimators.sources.protocol import Cache, Stream
from ratio_uq.estimators.statistics.blocks import largest_block
from ratio_uq.points.point_sets import Points
from ratio_uq.proposals.mapped import MappedProposal
from ratio_uq.proposals.protocol import Proposal, Weighted
from ratio_uq.runtime.parallel import Team


class Pointwise:
    def __init__(self, proposal: Proposal, points: Points, team: Team, cache: Cache | None) -> None:
        self.proposal, self.model, self.points, self.team = proposal, proposal.model, points, team
        self._cache = cache
        self._call_size = CallSize(in_use=optional_members(self.model).batch_size is None)

    @property
    def overhead(self) -> float:
        return 0.0

    def cost(self, stream: Stream) -> float:
        return self.proposal.traits.slowdown * sum(float(self.model.cost(level)) for level in stream.levels)

    def largest_block(self, stream: Stream) -> int:
        return largest_block(self.model, stream.level, self.proposal.traits.slowdown)

    def samples_for(self, stream: Stream, points: int) -> int:
        return points

    def trouble(self, level: int) -> str | None:
        """A map's faults show in its samples."""
        return None

    def plan(self, level: int, allowance: float = math.inf) -> None:
        """The ranks need not agree on a map."""

    def prepare(self, level: int) -> None:
        self.proposal.prepare(level)

    def log_unit(self, level: int) -> float:
        return self.proposal.log_unit(level)

    def weighted(self, stream: Stream, start: int, stop: int) -> tuple[Weighted, Weighted | None]:
        drawn: list[Array] = []

        def xi() -> Array:
            if not drawn:
                drawn.append(self.points.draw(stream.number, start, stop, self.model.dimension(stream.level)))
            return drawn[0]

        # The coarse level goes first and gets a copy, so a model may overwrite its input.
        coarse = self._weighted(stream, stream.level - 1, start, stop, xi) if stream.difference else None
        return self._weighted(stream, stream.level, start, stop, xi), coarse

    def _weighted(
        self, stream: Stream, level: int, start: int, stop: int, xi: Callable[[], Array]
    ) -> Weighted:
        series = f"{self.points.label}/stream{stream.level}.{stream.replica}/level{level}"
        parts = self._stored(series, start, stop)
        done = sum(map(len, parts))
        while start + done < stop:
            rows = xi()[
                done : done + self._call_size.rows(level, stop - start), : self.model.dimension(level)
            ]
            with self._call_size.measuring(level, len(rows)):
                parts.append(
                    self._solved(series, level, start + done, rows if level == stream.level else rows.copy())
                )
            done += len(rows)
            self.team.checkpoint()
        return self.proposal.weigh(level, parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _solved(self, series: str, level: int, start: int, xi: Array) -> Array:
        def simulate() -> list[Array]:
            return [guarded(functools.partial(self.proposal.simulate, level), xi, level, start)]

        if self._cache is None:
            return simulate()[0]
        return self._cache.solve([f"{self.proposal.label}/{series}"], start, simulate)[0]

    def _stored(self, series: str, start: int, stop: int) -> list[Array]:
        """As many consecutive rows from `start` as the store has, with or without their observations."""
        parts: list[Array] = []
        while self._cache is not None and start < stop:
            rows = self._cache.read(f"{self.proposal.label}/{series}", start, stop)
            if rows is None and isinstance(self.proposal, MappedProposal):
                short = self._cache.read(f"{self.proposal.short_label}/{series}", start, stop)
                rows = None if short is None else self.proposal.lengthened(short)
            if rows is None:
                break
            parts.append(rows)
            start += len(rows)
        return parts
