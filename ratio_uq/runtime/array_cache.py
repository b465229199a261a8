"""Keep dear arrays beside the compiled code, so that the next run need not compute them. Any entry may vanish."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ratio_uq.runtime.atomic import PARTIAL_PREFIX, replacing
from ratio_uq.runtime.code_cache import cache_directory

type Arrays = tuple[NDArray[np.float64], ...]

MOST_BYTES = 2**29  # of all entries; those that were used longest ago make room
_PREFIX = "arrays-"


def cached_arrays(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """What `compute` gives. `name` must differ wherever that does."""
    path = cache_directory() / f"{_PREFIX}{name}.npz"
    if (found := _read(path)) is not None:
        return found
    arrays = compute()
    if (size := sum(array.nbytes for array in arrays)) <= MOST_BYTES:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            _make_room(path.parent, MOST_BYTES - size)
            with replacing(path) as partial:
                np.savez(partial, *arrays, name=name, count=len(arrays))
    return arrays


def _read(path: Path) -> Arrays | None:
    """None unless the file is whole. Reading a member of a zip file checks its checksum."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as entry:
            if f"{_PREFIX}{entry['name']}" != path.stem:
                return None
            arrays = tuple(entry[f"arr_{index}"] for index in range(entry["count"]))
    except Exception:  # a damaged file can fail in any part of the zip and NumPy readers
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return arrays


def _make_room(folder: Path, room: int) -> None:
    """What a killed process left half written counts too."""
    paths = (*folder.glob(f"{_PREFIX}*.npz"), *folder.glob(f"{PARTIAL_PREFIX}*.npz"))
    for path in sorted(paths, key=lambda path: -path.stat().st_mtime):
        if (room := room - path.stat().st_size) < 0:
            path.unlink(missing_ok=True)
