"""The few kinds of cell that a box or a refined mesh repeats."""

import ctypes
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.linalg.lanes import Indices, Record, address, as_indices
from ratio_uq.mesh.level_mesh import LevelMesh
from ratio_uq.runtime import native

_FEWEST_REPEATS = 4  # cells of a kind, on average; fewer would not repay the search


class Repeats(NamedTuple):
    """Cell i is like the cell `first[kind[i]]`."""

    first: Indices
    kind: Indices


def repeats(level: LevelMesh, marks: Array) -> Repeats | None:
    """Cells are alike if their edges, and their rows of `marks`, are exactly equal. None if too few are."""
    cells, most = level.cells, len(level.cells) // _FEWEST_REPEATS
    if len(marks) != len(cells):
        raise ValueError(f"{len(marks)} rows of marks do not fit {len(cells)} cells")
    arrays = level.mesh.geometry.x, as_indices(cells), np.ascontiguousarray(marks, dtype=np.float64)
    record = Record(*cells.shape, level.shape.dimension, marks.shape[1], *arrays)
    bits = most.bit_length() + 1
    table, first, kind = (np.zeros(size, dtype=np.int32) for size in (1 << bits, most, len(cells)))
    find = native.load(Path(__file__).with_name("repeats.c")).find_repeats
    find.argtypes, find.restype = [ctypes.c_void_p] * 6, ctypes.c_int64
    found = find(record.address, most, bits, *map(address, (table, first, kind)))
    return None if found < 0 else Repeats(first[:found].copy(), kind)
