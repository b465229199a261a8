"""Find the header of a delimited file, and cut its rows into cells that line up with it."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from ratio_uq.case.tables.numbers import readings

_WIDE_GAP, _GAP = "  ", " "
_DELIMITERS = ("\t", ";", ",", "|", _WIDE_GAP, _GAP)
_COMMENT = re.compile(r"\s*(#+|%|//|!)")
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|NV|[A-Z/0]+[!?]|#{3,}\s*[,;\t])")
_BLANK = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*')  # an empty row, or a rule under the header
_NUMBERED_NAME = re.compile(r"[^\W\d]\D* \d+")  # such as MW 1
_HEADER_SEARCH_CHARACTERS = 100_000
_MAX_LINE = 100_000


def canonical(name: str) -> str:
    """A column name without letter case, padding, or the difference between a space and an underscore."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").strip(" '").split())


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: tuple[str, ...]

    def find(self, name: str) -> list[int]:
        """The columns with this name, or failing that with this name and a unit in brackets."""
        exact = [canonical(cell) for cell in self.cells]
        bare = [re.sub(r"_?[(\[].*", "", cell) for cell in exact]
        wanted = canonical(name)
        return [i for i, cell in enumerate(exact if wanted in exact else bare) if cell == wanted]


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def find_header(lines: list[str], names: Collection[str], source: str) -> Header:
    """The last line before the numbers that names every column. A comment serves if no other line does."""
    found, found_in_comment = None, False
    closest, closest_rank = None, (-1, False, 0)
    searched = 0
    for number, line in enumerate(lines, start=1):
        _check_length(line, f"{source}, line {number}")
        if (searched := searched + len(line)) > _HEADER_SEARCH_CHARACTERS:
            break
        comment = _COMMENT.match(line)
        if _BLANK.fullmatch(line) or (comment and found and not found_in_comment):
            continue
        text = line[comment.end() :] if comment else line
        headers = [Header(number, d, tuple(_trimmed(_split(text, d)))) for d in _DELIMITERS]
        counts = [sum(bool(header.find(name)) for name in names) for header in headers]
        if len(names) in counts:
            found, found_in_comment = headers[counts.index(len(names))], bool(comment)
        elif not comment and any(_count_numbers(header.cells) >= len(names) for header in headers):
            if found:
                break
            closest_rank = (closest_rank[0], True, _MAX_LINE)
        else:
            for header, count in zip(headers, counts, strict=True):
                # Among lines that match equally well, the one just above the numbers is the likeliest.
                rank = (count, not comment, number if len(header.cells) >= len(names) else 0)
                if rank > closest_rank:
                    closest, closest_rank = header, rank
    if found is None:
        raise ValueError(_no_header(closest, names, source))
    for number, line in enumerate(lines[: found.line - 1], start=1):
        cells = _trimmed(_split(line, found.delimiter))
        if len(cells) == len(found.cells) and all(readings(cells[found.find(name)[0]]) for name in names):
            raise ValueError(f"{source}, line {number}: a row of numbers stands above the header")
    return found


def _no_header(closest: Header | None, names: Collection[str], source: str) -> str:
    if closest is None:
        return f"{source} has no header: its first line must name the columns {', '.join(names)}"
    absent = [name for name in names if not closest.find(name)]
    present = ", ".join(map(repr, closest.cells))[:300]
    return (
        f"{source}, line {closest.line}: no column {', '.join(map(repr, absent))} among {present}; "
        'rename in the file, or where the case names it, as in columns = { x = "easting" }'
    )


def read_rows(lines: list[str], header: Header, used: Collection[int], most: int, source: str) -> list[Row]:
    """The rows below the header, each as wide as it. `used` are the columns that must hold numbers."""
    rows: list[Row] = []
    hashed: list[Row] = []
    names = [canonical(cell) for cell in header.cells]
    remaining = enumerate(lines[header.line :], start=header.line + 1)
    for number, line in remaining:
        where = f"{source}, line {number}"
        _check_length(line, where)
        if _BLANK.fullmatch(line):
            continue
        if _COMMENT.match(line) and not _SPREADSHEET_ERROR.match(line):
            cells = _split(line, header.delimiter)
            named_like_a_well = 0 not in used and re.match(r"\s*#\d", line)
            if named_like_a_well and len(cells) > max(used) and any(readings(cells[i]) for i in used):
                hashed.append(Row(number, cells))
        else:
            cells = _cells(line, (text for _, text in remaining), header, used, where)
            if canonical(cells[0]) != names[0] or list(map(canonical, _trimmed(cells))) != names:
                rows.append(Row(number, cells))  # joined files repeat the header
        if len(rows) + len(hashed) > most:
            raise ValueError(f"{source} has more rows than the limit of {most:,}")
    if rows and hashed:
        raise ValueError(
            f"{source}, line {hashed[0].line}: {hashed[0].cells[0]!r} could name a well or start a comment; "
            "put the name in double quotes, or a space after the #"
        )
    return _aligned(rows or hashed, header, used, source)


def _cells(
    line: str, following: Iterator[str], header: Header, used: Collection[int], where: str
) -> list[str]:
    width = len(header.cells)
    if '"' not in line:
        line = re.sub(
            r"(?<=\d)\s+#(\s[^,;|\t]*|[^\W\d][^,;|\t]*)?$", "", line
        )  # a comment after the last number
    cells = _split(line, header.delimiter, following)
    for cell in cells:
        if "\0" in cell or ("\n" in cell and cell.count(header.delimiter) >= width - 1):
            raise ValueError(f"{where}: a double quote is opened and not closed")
    if len(cells) != width and header.delimiter.isspace() and header.cells[0]:
        # Columns that were lined up by eye have any number of tabs and spaces between them.
        numbered = next(filter(_NUMBERED_NAME.fullmatch, cells), None)
        for gap in (_WIDE_GAP, _GAP):
            pieces = _split(line, gap)
            if len(pieces) == sum(map(bool, header.cells)):
                if numbered and gap == _GAP:  # the number of a name would shift the columns after it
                    if header.delimiter == "\t":
                        return cells
                    if all(i < len(cells) and readings(cells[i]) for i in used):
                        raise ValueError(
                            f"{where}: {numbered!r} could be one cell or two; fill every cell of the row, "
                            "with two or more spaces between cells"
                        )
                return [pieces.pop(0) if name else "" for name in header.cells]
        return _split(line, _GAP) if header.delimiter == _WIDE_GAP and len(cells) < width else cells
    return cells


def _aligned(rows: list[Row], header: Header, used: Collection[int], source: str) -> list[Row]:
    """Only a remark at the end may make a row short or long. Anything else may have shifted the numbers."""
    width = len(header.cells)
    numeric = {
        i for row in rows for i, cell in enumerate(row.cells[:width]) if i not in used and readings(cell)
    }
    last = max({*used, *numeric})
    # A comma within a number pushes its rest into an empty column of remarks, and leaves an empty cell over.
    ends = [row.cells[-1] for row in rows if len(row.cells) == width]
    ends_in_remarks = header.delimiter == "," and ends and not any(map(readings, ends))
    for row in rows:
        count = len(row.cells) if len(row.cells) <= width else max(len(_trimmed(row.cells)), width)
        if ends_in_remarks and len(row.cells) > width and row.cells[width - 1].isdigit():
            count = len(row.cells)
        if count <= last or (count > width and (last == width - 1 or not row.cells[width - 1])):
            cause = "a value is missing" if count < width else "quote any cell that holds the separator"
            if count > width and header.delimiter == ",":
                cause += ", or use semicolons with decimal commas"
            raise ValueError(f"{source}, line {row.line}: {count} cells, but the header has {width}; {cause}")
    return rows


def split_matrix(lines: list[str], size: int, source: str) -> tuple[list[Row], str]:
    """The rows of a table with `size` columns and no header, and its delimiter."""
    content = [
        (number, line)
        for number, line in enumerate(lines, start=1)
        if not _BLANK.fullmatch(line) and not _COMMENT.match(line)
    ]
    if len(content) < size:  # a row that starts with #DIV/0! looks like a comment
        for number, line in enumerate(lines, start=1):
            if error := _SPREADSHEET_ERROR.match(line):
                cell = error[0].strip(" ,;\t")
                raise ValueError(f"{source}, line {number}, column 1: {cell!r} is not a number")
    if len(content) != size:
        raise ValueError(f"{source} has {len(content)} rows, but needs {size}, one per well, and no header")
    # Commas come last: they may be decimal marks.
    first = content[0][1]
    delimiter = next((d for d in ("\t", ";", _GAP) if _has_width(_trimmed(_split(first, d)), size)), ",")
    rows = [Row(number, _trimmed(_split(line, delimiter))) for number, line in content]
    for row in rows:
        if len(row.cells) != size:
            raise ValueError(f"{source}, line {row.line}: {len(row.cells)} cells, but needs {size}")
    return rows, delimiter


def _has_width(cells: list[str], count: int) -> bool:
    return len(cells) == count and not cells[0].endswith(",")


def _split(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """A quoted cell may go on in the `following` lines. One that is never closed ends in a NUL."""
    if delimiter == _WIDE_GAP:
        return [cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())]
    if delimiter == _GAP:
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    more = [] if following is None else itertools.chain(itertools.islice(following, 100), ["\0"])
    lines = (f"{text}\n" for text in itertools.chain([line], more))
    try:
        return [cell.strip() for cell in next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return ["\0"]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _count_numbers(cells: Collection[str]) -> int:
    return sum(bool(readings(cell)) for cell in cells)


def _check_length(line: str, where: str) -> None:
    if len(line) > _MAX_LINE:
        raise ValueError(f"{where}: the line is longer than the limit of {_MAX_LINE:,} characters")
