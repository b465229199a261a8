"""ESRI ASCII grids and GeoTIFF files."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ratio_uq.core.model import Array
from ratio_uq.mesh import limits
from ratio_uq.mesh.gis.degrees import projection_file_is_geographic, warn_of_web_mercator
from ratio_uq.mesh.gis.extra import needing_gis
from ratio_uq.runtime.text import read_text

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEADER_KEYS = "ncols nrows xllcorner yllcorner xllcenter yllcenter cellsize dx dy nodata_value"
_HEADER_LINE = re.compile(rf"\s*({_HEADER_KEYS.replace(' ', '|')})[ \t]+(\S+)[ \t]*\n", re.IGNORECASE)
_USUAL_NO_DATA = -9999.0, -32768.0  # conversions lose or change the declaration, but keep these in the cells
_FLOAT_NO_DATA = 1e30  # the largest float32, however it was rounded in print, is no measurement
_PIXEL_SCALE, _TIE_POINT, _TRANSFORMATION, _GDAL_METADATA, _GDAL_NO_DATA = 33550, 33922, 34264, 42112, 42113


class Cells(NamedTuple):
    """`values` is (rows, columns), north first, with NaN for no data. `corner` is the south-west one."""

    values: Array
    corner: tuple[float, float]
    spacing: tuple[float, float]
    geographic: bool | None


def read_cells(path: Path, band: int | None) -> Cells:
    """The content tells the format, since grids are named .asc, .txt, .grd and more."""
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "there is no such file")
    limits.check_bytes(path.stat().st_size, "it")
    with path.open("rb") as file:
        is_tiff = file.read(4) in _TIFF_MARKS
    if not is_tiff and band not in (None, 1):
        raise ValueError(f"it has one band, so there is no band {band}")
    cells = _read_geotiff(path, band) if is_tiff else _read_ascii(path)
    cells.values[~(np.abs(cells.values) < _FLOAT_NO_DATA) | np.isin(cells.values, _USUAL_NO_DATA)] = np.nan
    return cells


def _read_ascii(path: Path) -> Cells:
    text = read_text(path, limits.MAX_FILE_BYTES)
    words, position = {}, 0
    while line := _HEADER_LINE.match(text, position):
        if line[1].lower() in words:
            raise ValueError(f"its header states {line[1]} twice")
        words[line[1].lower()], position = line[2], line.end()
    if not words:
        raise ValueError(
            "it is no GeoTIFF, and no ESRI ASCII grid, which starts with a line such as ncols 20"
        )
    body = text[position:]
    # Some programs write the decimal mark of their locale. The format has no thousands separator.
    if "." not in body:
        body = body.replace(",", ".")
    header = {key: _numbers([word.replace(",", ".")], f"its {key}")[0] for key, word in words.items()}

    def one_of(*keys: str) -> str:
        given = [key for key in keys if key in header]
        if len(given) != 1:
            raise ValueError(f"its header needs one line with {' or '.join(keys)}")
        return given[0]

    rows, columns = header[one_of("nrows")], header[one_of("ncols")]
    if not (rows >= 1 and columns >= 1 and rows.is_integer() and columns.is_integer()):
        raise ValueError(f"nrows and ncols must be positive whole numbers, not {rows:g} and {columns:g}")
    dx, dy = header[one_of("cellsize", "dx")], header[one_of("cellsize", "dy")]
    x, y = one_of("xllcorner", "xllcenter"), one_of("yllcorner", "yllcenter")
    corner = (header[x] - dx / 2 * (x == "xllcenter"), header[y] - dy / 2 * (y == "yllcenter"))
    lines = [_numbers(line.split(), "a cell") for line in body.split("\n") if line.strip()]
    count = sum(map(len, lines))
    if count != rows * columns:
        raise ValueError(f"it holds {count:,} values, but declares {rows:g} rows of {columns:g}")
    if len(lines) == columns != rows and all(len(line) == rows for line in lines):
        raise ValueError(f"it has {columns:g} rows of {rows:g} values, but declares {rows:g} of {columns:g}")
    values = np.concatenate(lines).reshape(int(rows), int(columns))
    with np.errstate(over="ignore"):  # the cells, but not the header, may have been through single precision
        code = header.get("nodata_value", np.nan)
        values[values == code if code.is_integer() else values.astype("f4") == np.float32(code)] = np.nan
    return Cells(values, corner, (dx, dy), projection_file_is_geographic(path))


def _numbers(words: list[str], what: str) -> Array:
    try:
        return np.array(words, dtype=float)
    except ValueError as error:
        raise ValueError(f"{what} is not a number: {str(error).partition(': ')[2][:40]}") from None


def _read_geotiff(path: Path, band: int | None) -> Cells:
    with needing_gis("A GeoTIFF"):
        import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            limits.check_bytes(8 * max(page.size, int(np.prod(page.chunks, dtype=float))), "its image")
            # tifffile would fill in what is missing. GDAL may leave out blocks that hold no data, but lists them.
            is_short = min(len(page.dataoffsets), len(page.databytecounts)) < np.prod(
                page.chunked, dtype=float
            )
            if is_short or (0 in page.databytecounts and _GDAL_NO_DATA not in page.tags):
                raise ValueError("parts of its image are left out")
            tags = {tag.code: tag.value for tag in page.tags}
            keys = page.geotiff_tags or {}
            values = _band(page, band, tags)
            for other in file.pages[1:8]:  # GDAL keeps a mask in one of the next pages
                if getattr(other, "is_mask", False) and other.shape == values.shape:
                    values[other.asarray() == 0] = np.nan
        west, top, dx, step = _placement(tags, is_point=keys.get("GTRasterTypeGeoKey") == 2)
    except ValueError:
        raise
    except Exception as error:  # a decoder raises whatever the damage happens to cause
        raise ValueError(f"it is damaged ({type(error).__name__}: {error})") from error
    warn_of_web_mercator(f"EPSG:{int(keys.get('ProjectedCSTypeGeoKey', 0))}", str(path))
    geographic = {1: False, 2: True}.get(keys.get("GTModelTypeGeoKey", 0))
    if step > 0:  # the first row is the southernmost
        return Cells(values[::-1], (west, top), (dx, step), geographic)
    return Cells(values, (west, top + step * len(values)), (dx, -step), geographic)


def _band(page: Any, band: int | None, tags: dict[int, Any]) -> Array:
    count = page.samplesperpixel
    if (band is None and count > 1) or (band or 1) > count:
        raise ValueError(f"it has {count} band{'s' * (count > 1)}: choose a band from 1 to {count}")
    index = (band or 1) - 1
    stored = page.asarray(maxworkers=1)
    stored = stored.take(index, axis=page.axes.index("S")) if "S" in page.axes else stored
    if stored.ndim != 2 or stored.dtype.kind not in "biuf":
        raise ValueError(f"its image is no table of real numbers, but {stored.dtype} of shape {stored.shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored.astype(float)
        if _GDAL_NO_DATA in tags:
            code = float(tags[_GDAL_NO_DATA].replace(",", "."))
            values[values == (stored.dtype.type(code) if stored.dtype.kind == "f" else code)] = np.nan
        # Packed integers stand for scale × value + offset.
        items = re.findall(r"<Item ([^<>]*)>([^<]*)<", tags.get(_GDAL_METADATA, ""))
        for role, apply in (("scale", np.multiply), ("offset", np.add)):
            for attributes, number in items:
                if f'role="{role}"' in attributes and f'sample="{index}"' in attributes:
                    values = apply(values, float(number))
    return values


def _placement(tags: dict[int, Any], is_point: bool) -> tuple[float, float, float, float]:
    """The outer corner of the first cell, and the steps in x and y from a cell to the next."""
    if _TRANSFORMATION in tags:
        dx, shear_x, _, x, shear_y, dy, _, y = np.ravel(tags[_TRANSFORMATION])[:8]
        if shear_x or shear_y:
            raise ValueError("its grid is rotated; resample it so that its rows run from west to east")
    elif _PIXEL_SCALE in tags and len(tags.get(_TIE_POINT, ())) == 6:
        column, row, _, x, y, _ = tags[_TIE_POINT]
        dx, dy = tags[_PIXEL_SCALE][0], -tags[_PIXEL_SCALE][1]
        x, y = x - column * dx, y - row * dy
    else:
        raise ValueError("it is a TIFF that does not say where it lies; export it as a GeoTIFF")
    return float(x - is_point * dx / 2), float(y - is_point * dy / 2), float(dx), float(dy)
