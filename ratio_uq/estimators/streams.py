"""Take streams of samples to given lengths, over all ranks, and keep their sums."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from ratio_uq.core.model import Array, Model, build_costs, optional_members
from ratio_uq.estimators.sources.carried import CarriedPoints
from ratio_uq.estimators.sources.pointwise import Pointwise
from ratio_uq.estimators.sources.populations import PopulationSource
from ratio_uq.estimators.sources.protocol import Cache, Source
from ratio_uq.estimators.sources.protocol import Stream as Stream
from ratio_uq.estimators.statistics.accumulator import Block, Extras
from ratio_uq.estimators.statistics.blocks import Node, Run, cut, push
from ratio_uq.estimators.statistics.sums import Sums
from ratio_uq.points.point_sets import Points
from ratio_uq.proposals.mapped import MappedProposal
from ratio_uq.proposals.protocol import Proposal
from ratio_uq.proposals.tempering.proposal import TemperedProposal
from ratio_uq.runtime.memory import Room, pools_of
from ratio_uq.runtime.parallel import Team
from ratio_uq.runtime.placement import Placement, Task
from ratio_uq.runtime.progress import Progress


class Job(NamedTuple):
    stream: Stream
    run: Run


class _Done(NamedTuple):
    """What some ranks found in a round."""

    nodes: list[list[Node]]  # of each job
    log_units: dict[int, float]


class SampleStreams:
    def __init__(
        self,
        proposal: Proposal | TemperedProposal,
        points: Points,
        team: Team,
        cache: Cache | None,
        progress: Progress,
        extras: Extras | None = None,
        placement: Placement | None = None,
    ) -> None:
        """Collective, unless the `placement` is given."""
        self.proposal, self.points, self.team, self.progress = proposal, points, team, progress
        self.model, self.extras = proposal.model, extras or Extras()
        self.sums: dict[Stream, Sums] = {}
        self.cache = cache
        self.spent_before = 0.0  # on a proposal that was given up
        self.placement = placement or _placement(self.model, team)
        self.log_units: dict[int, float] = {}  # the proposal's, of each level that was sampled
        self._source: Source = (
            PopulationSource(proposal, cache)
            if isinstance(proposal, TemperedProposal)
            else Pointwise(proposal, points, team, cache)
        )

    def using(self, proposal: Proposal | TemperedProposal, points: Points | None = None) -> "SampleStreams":
        """Fresh streams for another proposal."""
        return SampleStreams(
            proposal, points or self.points, self.team, self.cache, self.progress, self.extras, self.placement
        )

    def carry_from(self, base: int, target: Array) -> None:
        """Let levels above `base` take a coarser level's map, where that is cheaper for this tolerance."""
        assert isinstance(self.proposal, MappedProposal)
        self._source = CarriedPoints(self.proposal, self.points, self.team, self.placement, base, target)

    def count(self, stream: Stream) -> int:
        return self.sums[stream].count if stream in self.sums else 0

    def cost(self, stream: Stream) -> float:
        """Of one sample."""
        return self._source.cost(stream)

    @property
    def spent(self) -> float:
        return (self.spent_before + self._source.overhead) + sum(
            sums.count * self.cost(stream) for stream, sums in self.sums.items()
        )

    def samples_for(self, stream: Stream, points: int) -> int:
        """Collective: the samples that stand for this many points. A population stands for its particles."""
        self._source.plan(stream.level)
        return self._source.samples_for(stream, points)

    def trouble(self, level: int) -> str | None:
        """Why no number of samples of a level could be trusted, once it has been sampled."""
        return self._source.trouble(level)

    def jobs(self, lengths: Mapping[Stream, int]) -> list[Job]:
        return [
            Job(stream, run)
            for stream, length in lengths.items()
            for run in cut(self.count(stream), length, self._source.largest_block(stream))
        ]

    def tasks(self, jobs: list[Job]) -> list[Task]:
        return [Task(stream.level, run.blocks, run.size * self.cost(stream)) for stream, run in jobs]

    def price(self, lengths: Mapping[Stream, int], budget: float) -> float:
        """Collective: what will have been spent at these lengths. It plans them, with trials within `budget`."""
        growing = self._planned(lengths, budget - self.spent)
        return self.spent + sum((lengths[each] - self.count(each)) * self.cost(each) for each in growing)

    def _planned(self, lengths: Mapping[Stream, int], allowance: float = math.inf) -> list[Stream]:
        """Collective: the streams that have to grow."""
        if growing := [stream for stream, length in lengths.items() if length > self.count(stream)]:
            if self.cache is not None:
                self.cache.admit({0}.union(*(stream.levels for stream in growing)), self.team)
            self._source.plan(max(stream.level for stream in growing), allowance)
        return growing

    def extend(self, lengths: Mapping[Stream, int]) -> None:
        """Collective: one round of sampling."""
        if not self._planned(lengths):
            return
        jobs = self.jobs(lengths)
        done = self.team.reduce(lambda: self._work(jobs), _join)
        self.log_units = done.log_units | self.log_units
        for job, nodes in zip(jobs, done.nodes, strict=True):
            earlier = [self.sums[job.stream]] if job.stream in self.sums else []
            self.sums[job.stream] = functools.reduce(Sums.merged, [*earlier, *(node.sums for node in nodes)])

    def _work(self, jobs: list[Job]) -> _Done:
        tasks = self.tasks(jobs)
        costs, bounds = [task.cost for task in tasks], self.placement.share_out(tasks)
        mine = [range(*bound[self.team.rank : self.team.rank + 2]) for bound in bounds]
        self.progress.begin(sum(len(blocks) * cost for blocks, cost in zip(mine, costs, strict=True)))
        results: list[list[Node]] = [[] for _ in jobs]
        # A map may have to build its level, so a rank prepares only those that it samples.
        levels = {
            level for job, blocks in zip(jobs, mine, strict=True) if blocks for level in job.stream.levels
        }
        if levels:
            self._source.prepare(max(levels))
        for (stream, run), blocks, cost, nodes in zip(jobs, mine, costs, results, strict=True):
            for block in blocks:
                self.team.checkpoint()
                start = run.start + block * run.size
                fine, coarse = self._source.weighted(stream, start, start + run.size)
                push(
                    nodes,
                    Node(block, 1, Sums.of(Block(fine, coarse, start, self.points.shifts, self.extras))),
                )
                self.progress.advance(cost)
        return _Done(results, {level: self._source.log_unit(level) for level in levels})


def _placement(model: Model, team: Team) -> Placement:
    memory, room = optional_members(model).memory, None
    if memory and team.size > 1:
        room = Room(pools_of(team), [memory(level) for level in range(model.levels)])
    return Placement(team.size, build_costs(model), room)


def _join(left: _Done, right: _Done) -> _Done:
    for nodes, following in zip(left.nodes, right.nodes, strict=True):
        for node in following:
            push(nodes, node)
    return _Done(left.nodes, right.log_units | left.log_units)
