"""Tables of values at points, such as heads, pumping rates or river stages, and noise covariance files."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ratio_uq.case.tables.numbers import readings, sentinels, to_numbers
from ratio_uq.case.tables.rows import Header, Row, canonical, find_header, read_rows, split_matrix
from ratio_uq.core.model import Array
from ratio_uq.runtime.text import as_label, read_text, warn_of_guessed_names

AXES = ("x", "y", "z")
MAX_WELLS = 100_000
MAX_CORRELATED_WELLS = 2_000
_SUMMARIES = ("total", "totals", "grand_total", "sum", "mean", "average", "median", "min", "max")
_NAME_COLUMNS = ("name", "well", "well_name", "well_id", "id", "station", "borehole")


class Layout(NamedTuple):
    """What a kind of table calls its value, and its optional column of positive numbers."""

    value: str
    width: str | None


MEASURED, DRAWDOWNS = Layout("value", "sd"), Layout("drawdown", "sd")
PUMPED, PLAIN = Layout("rate", "radius"), Layout("value", None)


@dataclass(frozen=True)
class Wells:
    """m rows of a file: `points` is (m, d), and the others have m entries. An absent column is None.

    `widths` holds the standard deviations of measurements, or the radii of pumping wells.
    """

    path: Path
    lines: tuple[int, ...]
    points: Array
    values: Array
    widths: Array | None
    names: tuple[str, ...] | None
    experiments: tuple[str, ...] | None

    def source(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_wells(
    path: Path,
    axes: Sequence[str],
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    genuine: Collection[float] = (),
    layout: Layout = MEASURED,
) -> Wells:
    """Read the columns of the `axes` and the `layout`, and those of names and experiments if they are there.

    `columns` gives the file's names for them. `genuine` lists numbers that only look like missing values.
    """
    columns, dimension = columns or {}, len(axes)
    for role in set(AXES).difference(axes).intersection(columns):
        raise ValueError(
            f"{path}: the mesh is {dimension}D, in {' and '.join(axes)}, so there is no column {role!r} to rename"
        )
    names = {role: columns.get(role, role) for role in [*axes, layout.value]}
    if layout.width and layout.width in columns:
        names[layout.width] = columns[layout.width]
    lines = read_text(path).split("\n")
    header = find_header(lines, list(names.values()), str(path))
    if layout.width and layout.width not in names and header.find(layout.width):
        names[layout.width] = layout.width
    used = _positions(header, names, path)
    rows = read_rows(lines, header, used, MAX_WELLS, str(path))
    table = _numbers(rows, header, used, path, decimal, genuine)
    widths = table[:, -1] if layout.width in names else None
    if widths is not None and widths.min() <= 0:
        row, what = rows[widths.argmin()], "standard deviation" if layout.width == "sd" else layout.width
        raise ValueError(
            f"{path}, line {row.line}, column {header.cells[used[-1]]!r}: a {what} must be positive, "
            f"not {row.cells[used[-1]]}"
        )

    def labels(role: str, usual: Sequence[str]) -> tuple[str, ...] | None:
        wanted = [columns[role]] if role in columns else usual
        found = [i for name in wanted for i in header.find(name) if i not in used]
        if role in columns and not found:
            raise ValueError(
                f"{path}, line {header.line}: no column {columns[role]!r} of text, for the {role}"
            )
        return tuple(_text(row, found[0]) for row in rows) if found else None

    well_names, experiments = labels("name", _NAME_COLUMNS), labels("experiment", ["experiment"])
    warn_of_guessed_names(path, (well_names or ()) + (experiments or ()))
    return Wells(
        path,
        tuple(row.line for row in rows),
        table[:, :dimension],
        table[:, dimension],
        widths,
        well_names,
        experiments,
    )


def _positions(header: Header, names: Mapping[str, str], path: Path) -> list[int]:
    used: list[int] = []
    for role, name in names.items():
        first, *repeats = header.find(name)
        if repeats:
            raise ValueError(f"{path}, line {header.line}: more than one column is named {name!r}")
        if first in used:
            raise ValueError(
                f"{path}: the column {name!r} cannot be both {[*names][used.index(first)]} and {role}"
            )
        used.append(first)
    return used


def _numbers(
    rows: list[Row],
    header: Header,
    used: list[int],
    path: Path,
    decimal: str | None,
    genuine: Collection[float],
) -> Array:
    """The `used` columns, (rows, columns)."""
    if not rows:
        raise ValueError(f"{path} has no rows below its header on line {header.line}")
    if not any(readings(rows[0].cells[column]) for column in used):
        raise ValueError(
            f"{path}, line {rows[0].line}: the row holds no numbers; if it gives units, start it with a #"
        )
    # The label of a summary may stand under the names, after an empty cell under the wells' numbers.
    first, label = next(((i, cell) for i, cell in enumerate(rows[-1].cells) if cell), (0, ""))
    if first not in used and canonical(label).rstrip(":") in _SUMMARIES:
        raise ValueError(f"{path}, line {rows[-1].line}: {label!r} is not a well; remove the row")
    cells = [row.cells[column] for row in rows for column in used]

    def place(cell: int) -> str:
        row, column = divmod(cell, len(used))
        return f"{path}, line {rows[row].line}, column {header.cells[used[column]]!r}"

    table = to_numbers(cells, place, decimal, header.delimiter).reshape(len(rows), len(used))
    coded = np.column_stack([sentinels(column) for column in table.T]) & ~np.isin(table, list(genuine))
    for cell in np.flatnonzero(coded)[:1]:
        raise ValueError(
            f"{place(cell)}: {cells[cell]} looks like a code for a missing value; remove the row or, if the "
            f"number is real, add genuine = [{table.flat[cell]}] where the case names the file"
        )
    return table


def _text(row: Row, column: int) -> str:
    """With accents joined to their letters, as they are typed in a case file."""
    return unicodedata.normalize("NFC", as_label(row.cells[column])) if column < len(row.cells) else ""


def read_covariance(path: Path, size: int, decimal: str | None = None) -> Array:
    """A (size, size) table of numbers with no header."""
    rows, delimiter = split_matrix(read_text(path, 2**27).split("\n"), size, str(path))

    def place(cell: int) -> str:
        return f"{path}, line {rows[cell // size].line}, column {cell % size + 1}"

    cells = [cell for row in rows for cell in row.cells]
    return to_numbers(cells, place, decimal, delimiter).reshape(size, size)
