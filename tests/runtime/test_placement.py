"""Which ranks get which blocks, and which levels they have room for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratio_uq.runtime.memory import Pool, Room
from ratio_uq.runtime.placement import Placement, Task

TASKS = st.lists(
    st.builds(Task, st.integers(0, 3), st.integers(1, 5000), st.floats(0.01, 100)), min_size=1, max_size=6
)
NEEDED = [2, 3, 6, 20, 70]


def nodes(count, ranks_each, size):
    return [[Pool(f"node {node}", "the node", size)] for node in range(count) for _ in range(ranks_each)]


@given(TASKS, st.integers(1, 600))
def test_every_block_goes_to_one_rank_and_loads_differ_by_a_block(tasks, ranks):
    _, counts, costs = zip(*tasks, strict=True)
    shares = np.diff(Placement(ranks, [0] * 4, None).share_out(tasks))
    assert shares.min() >= 0
    assert tuple(shares.sum(axis=1)) == counts
    assert np.ptp(costs @ shares) <= max(costs) * (1 + 1e-6)


@given(st.lists(TASKS, min_size=1, max_size=3), st.integers(1, 3), st.integers(1, 8), st.integers(40, 200))
def test_no_node_holds_more_than_fits(rounds, count, ranks_each, size):
    placement = Placement(
        count * ranks_each, [0, 10, 40, 160], Room(nodes(count, ranks_each, size), NEEDED[:4])
    )
    held = np.zeros(count * ranks_each, dtype=int)
    for tasks in rounds:
        for task, share in zip(tasks, np.diff(placement.share_out(tasks)), strict=True):
            assert (share.min() >= 0, share.sum()) == (True, task.blocks)
            held = np.maximum(held, task.level * (share > 0))
    assert np.take(NEEDED, held).reshape(count, -1).sum(axis=1).max() <= size


@pytest.mark.parametrize(("blocks", "holders"), [(4, 1), (20, 2), (10_000, 8)])
def test_a_level_is_built_on_as_many_ranks_as_its_work_repays(blocks, holders):
    shares = np.diff(Placement(8, [0, 100], None).share_out([Task(1, blocks, 5.0)]))
    assert np.count_nonzero(shares) == holders


def test_a_level_stays_with_the_ranks_that_built_it():
    placement = Placement(8, [0, 100], None)
    first, second = (np.diff(placement.share_out([Task(0, 500, 1.0), Task(1, 4, 5.0)]))[1] for _ in range(2))
    assert first.tolist() == second.tolist()


def test_coarse_levels_leave_room_for_the_finest():
    placement = Placement(8, [0] * 5, Room(nodes(1, 8, 110), NEEDED))
    coarse, fine = (np.diff(placement.share_out([Task(level, 80, 1.0)]))[0] for level in (3, 4))
    assert (np.count_nonzero(coarse), np.flatnonzero(fine).tolist()) == (2, [0])


def test_a_level_is_refused_only_if_no_rank_has_room():
    room = Room(nodes(1, 8, 100), NEEDED)
    room.require(4, "")
    with pytest.raises(
        ValueError, match=r"per rank, .* for the 8 ranks together.* Try 2, or run fewer ranks"
    ):
        room.require(4, "Try {level}", everywhere=True)
    with pytest.raises(ValueError, match=r"on one rank.* Try 3"):
        Room(nodes(1, 8, 80), NEEDED).require(4, "Try {level}")


def test_levels_with_ample_work_are_halved_so_that_wrong_costs_leave_no_rank_idle():
    tasks = [Task(0, 1000, 1.0), Task(1, 100, 10.0), Task(2, 10, 100.0)]
    bounds = Placement(2, [0, 20, 100], None).share_out(tasks)
    assert [np.diff(each).tolist() for each in bounds] == [[500, 500], [50, 50], [5, 5]]
