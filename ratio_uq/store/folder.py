"""The sample store: a folder of per-sample outputs. docs/how-to/cluster.md describes the format.

Each rank adds whole files under fresh names, so a kill leaves nothing half-written, and the ranks need no more of a
shared file system than an atomic rename. The lock only keeps two runs from doing the same work.
"""

import fcntl
import operator
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, cast

import numpy as np

from ratio_uq.core.model import Array, Model, optional_members
from ratio_uq.core.readings import RawReadings
from ratio_uq.runtime.atomic import PARTIAL_PREFIX
from ratio_uq.runtime.parallel import Team
from ratio_uq.store.identity import description
from ratio_uq.store.manifest import NAME, Manifest
from ratio_uq.store.ownership import Ownership
from ratio_uq.store.recorder import Recorder, is_explained
from ratio_uq.store.segments import PATTERN, Record, damaged, level_of, verified_records, writing_to
from ratio_uq.store.shelf import Shelf

_LOCK = "lock"
_LOCK_PATIENCE = 2.0  # seconds, for a run that was just killed to be gone


class Store:
    """One rank's view. A run must solve through `model`, and tell its user the `notes`."""

    def __init__(
        self, shelf: Shelf, ownership: Ownership, manifest: Manifest, model: Model, raw: RawReadings | None
    ) -> None:
        self._shelf, self._ownership = shelf, ownership
        self._recorder = Recorder(model, raw) if raw else None
        self.model = cast(Model, self._recorder or model)
        self._admitted: set[int] = set()
        self.notes: list[str] = []
        self._from_version_1: Callable[[Array], Array | None] = lambda rows: rows
        if self._recorder and raw and (first := manifest.get("version_1")):
            recorder, known = self._recorder, first["qoi_readings"]
            if None not in raw.origins[: -len(model.qoi_names)] and set(raw.qoi_needs) <= set(known):
                self._from_version_1 = lambda rows: recorder.derived_again(rows, known)
            elif not (raw.code_is_whole and first["model"] == description(model)):
                self._from_version_1 = lambda rows: None
                self.notes.append(
                    "The store's samples from release 0.1 were not used: they hold the values of a Derived "
                    "function that may have changed since. Newer samples serve any function."
                )

    def admit(self, levels: set[int], team: Team) -> None:
        """Collective: check or note what each level does, before any of its rows are read or written."""
        for level in sorted(levels - self._admitted):
            team.on_root(lambda: self._ownership.admit(level))  # noqa: B023
            self._admitted.add(level)

    def read(self, series: str, start: int, stop: int) -> Array | None:
        parts = []
        while start < stop and (rows := self._next_rows(series, start, stop)) is not None:
            parts.append(rows)
            start += len(rows)
        return np.concatenate(parts) if parts else None

    def write(self, series: str, start: int, rows: Array) -> None:
        self._shelf.write(series, start, rows)

    def solve(self, series: Sequence[str], start: int, simulate: Callable[[], list[Array]]) -> list[Array]:
        if self._recorder is None:
            tables = [(rows, rows) for rows in simulate()]
        else:
            with self._recorder.recording():
                tables = [self._recorder.split(rows) for rows in simulate()]
        for name, (_, kept) in zip(series, tables, strict=True):
            self._shelf.write(name, start, kept)
        return [rows for rows, _ in tables]

    def _next_rows(self, series: str, start: int, stop: int) -> Array | None:
        if (rows := self._shelf.read(series, 2, start, stop)) is not None:
            return self._recorder.derived(rows) if self._recorder and level_of(series) is not None else rows
        rows = self._shelf.read(series, 1, start, stop)
        return None if rows is None else self._from_version_1(rows)


@contextmanager
def open_store(folder: Path, model: Model, team: Team) -> Iterator[Store]:
    """Collective. A store that is refused on opening is left as it was."""
    folder = team.each(folder.absolute)  # a simulator may change the working directory
    with ExitStack() as stack:
        raw = _raw_readings(model, team)
        ownership = Ownership(folder, model, raw)

        def claim() -> tuple[Manifest, list[str]]:
            with writing_to(folder):
                _prepare(folder)
                lock = stack.enter_context((folder / _LOCK).open("a"))
            _lock(lock, folder)
            stack.callback(_unlock, lock)
            return ownership.manifest(), sorted(path.name for path in folder.glob(PATTERN))

        found, names = team.on_root(claim)

        def verify() -> list[Record]:
            if not (folder / NAME).exists():
                raise ValueError(
                    f"rank {team.rank} cannot see the store {folder}: put it on a shared file system"
                )
            mine = names[team.rank :: team.size]
            return [record for name in mine for record in verified_records(folder / name, found["id"])]

        records = team.reduce(verify, operator.add)
        _check_widths(folder, records)
        manifest = team.on_root(lambda: ownership.take(found, records))
        team.on_root(lambda: _clear_partial_files(folder))
        shelf = Shelf(folder, manifest["id"], records)
        try:
            yield Store(shelf, ownership, manifest, model, raw)
        except BaseException:
            with suppress(OSError):
                shelf.save()
            raise
        team.each(shelf.save)


def _raw_readings(model: Model, team: Team) -> RawReadings | None:
    if (describe := optional_members(model).raw_readings) is None:
        return None
    raw = team.each(describe)
    return raw if team.on_root(lambda: is_explained(model, raw)) else None


def _prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"the store {folder} must be a folder, but is a file")
    folder.mkdir(parents=True, exist_ok=True)
    others = [name for name in os.listdir(folder) if name != _LOCK and not name.startswith(PARTIAL_PREFIX)]
    if others and not (folder / NAME).exists():
        raise ValueError(f"{folder} holds {min(others)} but no {NAME}: it is not a store, or is damaged")


def _check_widths(folder: Path, records: list[Record]) -> None:
    """A proposal's rows are equally wide on every level."""
    widths: dict[tuple[str, int], int] = {}
    for record in sorted(records):
        if widths.setdefault((record.series.partition("/")[0], record.version), record.width) != record.width:
            raise damaged(
                folder / record.segment, f"the rows of {record.series} are not as wide as the others"
            )


def _clear_partial_files(folder: Path) -> None:
    for path in folder.glob(f"{PARTIAL_PREFIX}*"):
        path.unlink(missing_ok=True)


def _lock(file: IO[str], folder: Path) -> None:
    deadline = time.monotonic() + _LOCK_PATIENCE
    with suppress(OSError):  # the file system offers no locks
        while True:
            with suppress(BlockingIOError):
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if time.monotonic() > deadline:
                raise ValueError(f"the store {folder} is in use: another run is writing to it")
            time.sleep(0.1)


def _unlock(file: IO[str]) -> None:
    """Closing is not enough while a process that the model forked, such as a pool's worker, has the file open."""
    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_UN)
