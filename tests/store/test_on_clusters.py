"""Stores on other processors, and on file systems whose locks reach no other node."""

import errno
import fcntl
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from mpi4py import MPI
from toy_models import Slow, bits

import ratio_uq as ru
from benchmarks.closed_forms import measurements
from ratio_uq.store import manifest

RUN = {"samples": [256, 64], "comm": MPI.COMM_SELF}


class Budget:
    """A flow in tiny units, and a balance that is zero but for rounding, which depends on the order of its terms."""

    levels, qoi_names = 1, ("seepage", "balance")

    def __init__(self, order=1, unit=1e-15):
        self.order, self.unit = order, unit

    def dimension(self, level):
        return 40

    def cost(self, level):
        return 1.0

    def evaluate(self, level, xi):
        terms = np.hstack([np.exp(xi), -np.exp(xi)])[:, :: self.order]
        return ru.Outputs(
            100 + xi[:, :1],
            np.column_stack([self.unit * terms[:, 0 if self.order > 0 else -1], sum(terms.T)]),
        )


def test_rounding_in_a_zero_is_not_another_model_but_a_change_as_small_is(tmp_path):
    first = ru.estimate(Budget(), samples=64, store=tmp_path)
    [noted] = json.loads((tmp_path / "level-0.json").read_text())["qoi"][1:]
    assert bits(ru.estimate(Budget(order=-1), samples=64, store=tmp_path)) == bits(first)
    ru.estimate(Budget(order=-1), samples=64, store=tmp_path.with_name("other"))
    assert json.loads((tmp_path.with_name("other") / "level-0.json").read_text())["qoi"][1] != noted
    with pytest.raises(ValueError, match="differs in qoi"):
        ru.estimate(Budget(unit=1.001e-15), samples=64, store=tmp_path)


def no_locks(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.mark.parametrize("flock", [lambda *_: None, no_locks], ids=["local", "none"])
def test_two_runs_that_share_no_lock_leave_one_whole_store(tmp_path, monkeypatch, flock):
    together, write = Barrier(2, timeout=60), manifest.write_manifest

    def at_the_same_moment(*arguments, **options):
        together.wait()
        return write(*arguments, **options)

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(manifest, "write_manifest", at_the_same_moment)
    comms = [MPI.COMM_SELF.Dup() for _ in range(2)]

    def run(seed, model):
        return bits(
            ru.estimate(model, measurements(), seed=seed, store=tmp_path, **RUN | {"comm": comms[seed]})
        )

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(run, range(2), [Slow(0), Slow(0)]))
    for seed, result in enumerate(results):
        assert run(seed, model := Slow(0)) == result
        assert sum(model.counts) == 1
        comms[seed].Free()


def test_a_file_that_another_run_clears_away_is_written_again(tmp_path, monkeypatch):
    cleared, fsync = [], os.fsync

    def clearing(descriptor):
        fsync(descriptor)
        cleared.append(len(cleared) % 2 == 0)
        for path in tmp_path.glob(".partial-*") if cleared[-1] else ():
            path.unlink()

    monkeypatch.setattr(os, "fsync", clearing)
    ru.estimate(Slow(0), store=tmp_path, **RUN)
    ru.estimate(model := Slow(0), store=tmp_path, **RUN)
    assert any(cleared)
    assert sum(model.counts) == 1


def test_samples_are_not_served_once_the_note_of_their_level_is_purged(tmp_path):
    ru.estimate(Slow(0), store=tmp_path, **RUN)
    (tmp_path / "level-1.json").unlink()
    with pytest.raises(ValueError, match=r"damaged.*level 1"):
        ru.estimate(Slow(0), store=tmp_path, **RUN)


def test_a_worker_that_outlives_the_run_does_not_keep_the_lock(tmp_path, monkeypatch):
    workers, flock = [], fcntl.flock

    def inherited(file, operation):
        flock(file, operation)
        if not workers:  # it has the file open, as a forked process would
            command = [sys.executable, "-c", "input()"]
            workers.append(subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[file.fileno()]))

    monkeypatch.setattr(fcntl, "flock", inherited)
    first = ru.estimate(Slow(0), store=tmp_path, **RUN)
    try:
        assert bits(ru.estimate(Slow(0), store=tmp_path, **RUN)) == bits(first)
    finally:
        workers[0].communicate(b"\n")


def test_a_simulator_may_change_the_working_directory(tmp_path, monkeypatch):
    class Wandering(Slow):
        def evaluate(self, level, xi):
            if len(xi):
                os.chdir(tmp_path / "scratch")
            return super().evaluate(level, xi)

    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    ru.estimate(Wandering(0), store="solves", **RUN)
    ru.estimate(model := Slow(0), store=tmp_path / "solves", **RUN)
    assert sum(model.counts) == 1


@pytest.mark.parametrize(
    ("owner", "call", "code"),
    [(Path, "mkdir", errno.EACCES), (Path, "open", errno.EROFS), (os, "fsync", errno.ENOSPC)],
)
def test_a_store_that_cannot_be_opened_for_writing_is_named(tmp_path, monkeypatch, owner, call, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    expected = bits(ru.estimate(Slow(0), **RUN))
    message = re.escape(f"cannot write to the store {tmp_path}: {os.strerror(code)}")
    with monkeypatch.context() as patch:
        patch.setattr(owner, call, refuse)
        with pytest.raises(OSError, match=message):
            ru.estimate(Slow(0), store=tmp_path, **RUN)
    assert bits(ru.estimate(Slow(0), store=tmp_path, **RUN)) == expected
