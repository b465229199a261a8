"""The files of a sample store: NumPy archives that are written once and never changed."""

import json
import re
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.runtime.atomic import replacing

PATTERN = "samples-*.npz"
_INDEX = "index.json"


class Record(NamedTuple):
    """Rows `start` to `stop` of a series, as the array `member` of the file `segment`, which has a `version`."""

    series: str
    start: int
    stop: int
    width: int
    version: int
    segment: str
    member: str


def level_of(series: str) -> int | None:
    """The level that its samples were solved on. None for a series of something else, such as a plan."""
    found = re.search(r"/stream\d+\.\d+/level(\d{1,4})$", series)
    return int(found[1]) if found else None


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """The system's own error names a temporary file, or none."""
    try:
        yield
    except OSError as error:
        advice = "What it held before is intact; once it can be written, the same command goes on"
        raise OSError(
            error.errno, f"cannot write to the store {folder}: {error.strerror}. {advice}"
        ) from None


def persistently(write: Callable[[], None]) -> None:
    """A run that starts on a node which does not see this one's lock clears away the file that is being written."""
    for _ in range(2):
        with suppress(FileNotFoundError):
            return write()
    write()


def write_segment(folder: Path, store_id: str, parts: list[tuple[str, int, list[Array]]]) -> None:
    """Each part is a series, its first row's index, and consecutive blocks of rows."""
    records = []
    with (
        replacing(folder / PATTERN.replace("*", uuid.uuid4().hex)) as partial,
        zipfile.ZipFile(partial, "w") as archive,
    ):
        for number, (series, start, blocks) in enumerate(parts):
            shape = sum(map(len, blocks)), blocks[0].shape[1]
            records.append(
                {"array": f"rows{number}", "series": series, "start": start, "stop": start + shape[0]}
            )
            with archive.open(f"rows{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(
                    member, {"descr": "<f8", "fortran_order": False, "shape": shape}
                )
                for block in blocks:
                    member.write(np.ascontiguousarray(block, "<f8").data)
        archive.writestr(_INDEX, json.dumps({"store": store_id, "version": 2, "records": records}))


def verified_records(path: Path, store_id: str) -> list[Record]:
    """The records of a file, once all of it has passed its checksums."""
    try:
        if not path.is_file():
            raise ValueError("it is not a regular file")
        with zipfile.ZipFile(path) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("it is compressed, so its size says nothing of the memory that it needs")
            if (member := archive.testzip()) is not None:
                raise ValueError(f"{member} fails its checksum")
            index = json.loads(archive.read(_INDEX))
            if index["store"] != store_id:
                raise ValueError("it was written for another store")
            if (version := index.get("version", 1)) not in (1, 2):
                raise ValueError(f"it has version {version!r}")
            return [_record(archive, item, version, path.name) for item in index["records"]]
    except Exception as error:  # zipfile has a different exception for each kind of damage
        raise damaged(path, error) from None


def _record(archive: zipfile.ZipFile, item: Any, version: int, segment: str) -> Record:
    series, start, stop, name = item["series"], item["start"], item["stop"], item["array"]
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        (rows, width), _, kind = np.lib.format.read_array_header_1_0(member)
        size = archive.getinfo(f"{name}.npy").file_size - member.tell()
    well_typed = isinstance(series, str) and type(start) is int and type(stop) is int and kind == "<f8"
    if not well_typed or not 0 <= start < stop == start + rows or not 0 < size == 8 * rows * width:
        raise ValueError(f"{name} does not match the index")
    return Record(series, start, stop, width, version, segment, name)


def read_rows(folder: Path, record: Record) -> Array:
    try:
        with np.load(folder / record.segment, allow_pickle=False) as archive:
            rows = archive[record.member]
        if rows.shape != (record.stop - record.start, record.width) or not np.isfinite(rows).all():
            raise ValueError(f"{record.member} does not match the index")
    except Exception as error:
        raise damaged(folder / record.segment, error) from None
    return rows


def damaged(path: Path, cause: object) -> ValueError:
    return ValueError(
        f"the store {path.parent} is damaged: {path.name}: {cause}. Nothing was changed. "
        "Move that file away to go on with the rest."
    )
