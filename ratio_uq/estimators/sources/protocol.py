"""What the streams ask of a source of samples."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ratio_uq.core.model import Array
from ratio_uq.proposals.protocol import Weighted
from ratio_uq.runtime.parallel import Team


class Stream(NamedTuple):
    """Samples on one level, or of its difference from the level below. Replicas are independent."""

    level: int
    difference: bool
    replica: int = 0

    @property
    def levels(self) -> tuple[int, ...]:
        return (self.level, self.level - 1) if self.difference else (self.level,)

    @property
    def number(self) -> int:
        return self.replica << 16 | self.level


class Cache(Protocol):
    """Where rows of per-sample outputs are kept between runs."""

    def admit(self, levels: set[int], team: Team) -> None:
        """Collective, before each round: these levels are about to be read and written."""

    def read(self, series: str, start: int, stop: int) -> Array | None:
        """As many consecutive rows from `start` as it has, up to `stop`."""

    def solve(self, series: Sequence[str], start: int, simulate: Callable[[], list[Array]]) -> list[Array]:
        """Call `simulate` for a table of each series, and keep them. A row ends in observations and QoIs."""

    def write(self, series: str, start: int, rows: Array) -> None:
        """Keep rows that are not samples."""


class Source(Protocol):
    @property
    def overhead(self) -> float:
        """The cost of planning, so far."""

    def cost(self, stream: Stream) -> float:
        """Of one sample."""

    def largest_block(self, stream: Stream) -> int: ...

    def samples_for(self, stream: Stream, points: int) -> int: ...

    def trouble(self, level: int) -> str | None: ...

    def plan(self, level: int, allowance: float = math.inf) -> None:
        """Collective, before each round: settle what the ranks must share, for this level and those below.

        Trials that the source can do without may cost `allowance`.
        """

    def prepare(self, level: int) -> None:
        """Then, on each rank by itself: get ready to sample them."""

    def log_unit(self, level: int) -> float:
        """The log of the unit of a prepared level's weights."""

    def weighted(self, stream: Stream, start: int, stop: int) -> tuple[Weighted, Weighted | None]:
        """These samples on the stream's level and, for a difference, on the one below."""
