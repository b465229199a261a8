"""Which rank takes which blocks of samples. No result depends on it."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ratio_uq.runtime.memory import Room

type Bounds = NDArray[np.int64]
"""Rank r takes the blocks `bounds[r]` to `bounds[r + 1]` of a task."""

_AMPLE_WORK = 6  # times the build: more on one rank is worth sharing, which evens out the errors in the costs
_LEAST_WORK = 0.5  # times the build: for less, one more copy of a level would save too little time
_FEW_RANKS = 8  # with more, less work is enough, since more ranks wait for it
_PASSES = 3  # in which the round's length and the number of builds settle on each other


class Task(NamedTuple):
    level: int
    blocks: int
    cost: float  # of one block


class Placement:
    """Remembers which levels each rank has built, and lets more build one only where that shortens a round.

    `build_costs` has a value for each level. A rank is taken to build all those below the one that it needs.

    >>> placement = Placement(ranks=4, build_costs=[0, 100], room=None)
    >>> [np.diff(bounds).tolist() for bounds in placement.share_out([Task(0, 300, 1.0), Task(1, 4, 5.0)])]
    [[0, 100, 100, 100], [4, 0, 0, 0]]
    """

    def __init__(self, ranks: int, build_costs: Sequence[float], room: Room | None) -> None:
        self._up_to, self._room = np.cumsum(build_costs), room
        self.finest = np.zeros(ranks, dtype=int)  # that each rank has built
        # Neighbouring ranks share a node and its memory, so they come far apart in this order.
        self._order = np.argsort([int(f"{rank:032b}"[::-1], 2) for rank in range(ranks)])

    def share_out(self, tasks: Sequence[Task]) -> list[Bounds]:
        """The dearest blocks go first, so that cheap ones fill the gaps."""
        length = 0.0
        if len(self.finest) > 1 and self._up_to[-1] > 0:
            length = sum(task.blocks * task.cost for task in tasks) / len(self.finest)
            for _ in range(_PASSES):
                length = max(length, self._place(tasks, length, trial=True)[1].mean())
        bounds, _, self.finest = self._place(tasks, length, trial=False)
        return bounds

    def _place(
        self, tasks: Sequence[Task], length: float, trial: bool
    ) -> tuple[list[Bounds], NDArray[np.float64], NDArray[np.int_]]:
        """For a round that should last `length`: the bounds, each rank's load, and its finest level."""
        load, finest, bounds = np.zeros(len(self.finest)), self.finest.copy(), {}
        ranking = sorted(range(len(tasks)), key=lambda index: (-tasks[index].level, -tasks[index].cost))
        for level, group in itertools.groupby(ranking, key=lambda index: tasks[index].level):
            own = {index: tasks[index] for index in group}
            holders = finest >= level
            # A finer level may outlast the round's aim. Filling only half of that time allows for errors in the costs.
            new = self._new_holders(
                level, list(own.values()), load, finest, max(length, load.max() / 2), trial
            )
            holders[new] = True
            load[new] += self._up_to[level] - self._up_to[finest[new]]
            finest[new] = level
            for index, task in own.items():
                share = np.zeros(len(load), dtype=np.int64)
                share[holders] = fill(load[holders], task.blocks, task.cost)
                load += share * task.cost
                bounds[index] = np.concatenate([[0], np.cumsum(share)])
        return [bounds[index] for index in range(len(tasks))], load, finest

    def _new_holders(
        self,
        level: int,
        tasks: Sequence[Task],
        load: NDArray[np.float64],
        finest: NDArray[np.int_],
        length: float,
        trial: bool,
    ) -> list[int]:
        others = self._order[finest[self._order] < level]
        held, wanted = len(load) - len(others), len(load)
        if (build := self._up_to[level] - self._up_to[0]) > 0:
            work, block = sum(task.blocks * task.cost for task in tasks), tasks[0].cost
            spare = np.floor(np.maximum(length - load[finest >= level], 0) / block).sum() * block
            least = _LEAST_WORK * build * min(_FEW_RANKS / len(load), 1)
            each = max((length - build) // block, math.ceil(least / block)) * block
            wanted = max(held + math.ceil((work - spare) / each), math.ceil(work / build / _AMPLE_WORK))
            wanted = min(wanted, sum(task.blocks for task in tasks))
        room = None if trial else self._room
        granted = (rank for rank in others.tolist() if room is None or room.grant(rank, level))
        new = list(itertools.islice(granted, max(wanted - held, 0)))
        # The memory that a level needs is an estimate, so one rank tries even a level that seems too large.
        return new if new or held else [0]


def fill(load: NDArray[np.float64], blocks: int, cost: float) -> NDArray[np.int64]:
    """How many blocks each rank takes, so that the least loaded get them.

    >>> fill(np.array([0.0, 4.0, 9.0]), blocks=4, cost=2.0)
    array([3, 1, 0])
    """
    height = load / cost
    water = np.min((np.cumsum(np.sort(height)) + blocks) / np.arange(1, len(load) + 1))
    share = np.floor(np.maximum(water - height, 0)).astype(np.int64)
    share[np.argsort(height + share, kind="stable")[: blocks - share.sum()]] += 1
    return share
