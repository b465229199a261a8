"""Samples that are whole tempered populations, and the plans that they follow."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ratio_uq.core.likelihood import Data
from ratio_uq.core.model import Array, Model
from ratio_uq.estimators.sources.protocol import Cache, Stream
from ratio_uq.proposals.protocol import Weighted
from ratio_uq.proposals.tempering.packing import pack, unpack
from ratio_uq.proposals.tempering.proposal import TemperedProposal
from ratio_uq.proposals.tempering.sampling import Design
from ratio_uq.runtime.parallel import Team

# Populations run side by side to fill the model's calls, for as long as their arrays stay in the cache.
_BLOCK_PARTICLES, _BLOCK_NUMBERS = 1024, 2**14
_KEPT_NUMBERS = 2**22  # of a block


def tempered_proposal(
    model: Model, data: Data, seed: str, team: Team, cache: Cache | None, budget: float
) -> TemperedProposal:
    """Collective. One rank plans for all, since ranks on unlike processors would soon plan differently."""

    def archive(series: str, work: Callable[[], Any], lasting: Callable[[Any], bool]) -> Any:
        def on_root() -> Array:
            column = None if cache is None else cache.read(series, 0, 2**62)
            if column is None:
                column = pack(found := work())
                if cache is not None and lasting(found) and np.isfinite(column).all():
                    cache.write(series, 0, column)
            return column

        return unpack(team.on_root(on_root))

    if cache is not None:
        cache.admit({0}, team)
    return TemperedProposal(model, data, seed, archive, team.checkpoint, budget)


class PopulationSource:
    def __init__(self, proposal: TemperedProposal, cache: Cache | None) -> None:
        self._proposal, self._cache = proposal, cache

    @property
    def overhead(self) -> float:
        return self._proposal.planning_cost

    def cost(self, stream: Stream) -> float:
        return sum(design.cost for design in self._proposal.designs(stream.levels).values())

    def largest_block(self, stream: Stream) -> int:
        model, designs = self._proposal.model, self._proposal.designs(stream.levels).values()
        particles = min(_BLOCK_PARTICLES, _BLOCK_NUMBERS // model.dimension(stream.level))
        rows = _KEPT_NUMBERS // (len(model.qoi_names) + len(self._proposal.data.y))
        fitting = min(min(particles // design.particles, rows // design.rows) for design in designs)
        return 1 << max(fitting.bit_length() - 1, 0)

    def samples_for(self, stream: Stream, points: int) -> int:
        least = self._proposal.traits.first_batch
        if self.trouble(stream.level):
            return least
        particles = min(design.particles for design in self._proposal.designs(stream.levels).values())
        return max(-(-points // particles), least)

    def trouble(self, level: int) -> str | None:
        return self._proposal.trouble(level)

    def plan(self, level: int, allowance: float = math.inf) -> None:
        self._proposal.plan(level)

    def prepare(self, level: int) -> None:
        """The plan is all that a rank needs."""

    def log_unit(self, level: int) -> float:
        return self._proposal.log_unit(level)

    def weighted(self, stream: Stream, start: int, stop: int) -> tuple[Weighted, Weighted | None]:
        found = [
            self._proposal.weigh(level, design, rows)
            for levels, design in self._proposal.designs(stream.levels).items()
            for level, rows in zip(
                levels, self._rows(stream, levels, design, range(start, stop)), strict=True
            )
        ]
        return found[0], found[1] if stream.difference else None

    def _rows(self, stream: Stream, levels: tuple[int, ...], design: Design, indices: range) -> list[Array]:
        """A block is taken from the store whole or not at all, since its last bits depend on who is in it."""
        label = f"{self._proposal.label(levels, design)}/stream{stream.level}.{stream.replica}"
        series = [f"{label}/level{level}" for level in levels]
        start, stop = indices.start * design.rows, indices.stop * design.rows
        if self._cache is not None:
            stored = [self._cache.read(name, start, stop) for name in series]
            whole = [rows for rows in stored if rows is not None and len(rows) == stop - start]
            if len(whole) == len(levels):
                return whole
        simulate = functools.partial(self._proposal.simulate, levels, design, stream.number, indices)
        return simulate() if self._cache is None else self._cache.solve(series, start, simulate)
