"""Real processes are stopped at seeded random moments, and the same command goes on."""

import contextlib
import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import answers_of, start
from toy_models import Slow, bits

import ratio_uq as ru
from benchmarks.closed_forms import measurements

PROGRAMS = Path(__file__).with_name("programs.py")


@pytest.fixture(scope="module")
def unbroken():
    model = Slow(0)
    return bits(ru.estimate(model, measurements(), method="mlmc", tol=0.01)), sum(model.counts)


def wait_for(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def family(pid):
    """mpirun puts each rank in a session of its own, so a kill must find them all."""
    children = [
        int(child)
        for task in Path(f"/proc/{pid}/task").glob("*/children")
        for child in task.read_text().split()
    ]
    return [pid, *(member for child in children for member in family(child))]


def test_kills_lose_no_saved_work_and_change_no_bit(tmp_path, unbroken):
    rng = np.random.default_rng(0)
    for ranks, how in [(2, signal.SIGKILL), (None, signal.SIGKILL), (3, signal.SIGTERM)]:
        before = len(list(tmp_path.glob("samples-*")))
        process = start(PROGRAMS, "stored", tmp_path, 1e-3, ranks=ranks)
        wait_for(lambda: len(list(tmp_path.glob("samples-*"))) > before, process)  # noqa: B023
        time.sleep(rng.uniform(0, 1.5))
        for pid in reversed(family(process.pid)) if how == signal.SIGKILL else [process.pid]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, how)
        process.communicate(timeout=30)
    (tmp_path / ".partial-0.npz").write_bytes(b"PK")  # what a kill during a write leaves
    results, solves = zip(*answers_of(PROGRAMS, "stored", tmp_path, 0, ranks=2), strict=True)
    assert results == (unbroken[0],) * 2
    assert 0 < sum(solves) < unbroken[1] - 1500
    assert not list(tmp_path.glob(".partial*"))
    assert answers_of(PROGRAMS, "stored", tmp_path, 0, ranks=None) == [[unbroken[0], 1]]


def test_a_full_disk_ends_every_rank_and_the_run_goes_on_later(tmp_path, unbroken):
    ru.estimate(Slow(0), measurements(), method="mlmc", tol=0.05, store=tmp_path)
    before = sorted(tmp_path.glob("samples-*"))
    for message in answers_of(PROGRAMS, "stored", tmp_path, 0, 100_000, ranks=2):
        assert "cannot write to the store" in message
    assert sorted(tmp_path.glob("*.npz")) == before
    [[result, solves]] = answers_of(PROGRAMS, "stored", tmp_path, 0, ranks=None)
    assert result == unbroken[0]
    assert solves < unbroken[1]


def test_a_store_that_another_run_is_writing_is_refused(tmp_path):
    process = start(PROGRAMS, "stored", tmp_path, 1e-2)
    try:
        wait_for((tmp_path / "store.json").exists, process)
        with pytest.raises(ValueError, match="another run is writing"):
            ru.estimate(Slow(0), tol=0.1, store=tmp_path)
    finally:
        process.kill()
        process.communicate()
