"""Polygons and lines with their names, from GeoJSON, shapefiles, arrays or objects with `__geo_interface__`."""

import codecs
import io
import json
import os
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapefile

from ratio_uq.core.arguments import real_array
from ratio_uq.core.model import Array
from ratio_uq.mesh import limits
from ratio_uq.mesh.gis.degrees import named_system_is_geographic, projection_file_is_geographic
from ratio_uq.runtime.text import as_label, read_text, warn_of_guessed_names


class Feature(NamedTuple):
    """A line, as one path (n, 2), or a polygon, as its outer ring and then its holes. Rings are closed.

    A polygon that is `clipped` marks a region, and never adds to the site.
    """

    name: str | None
    is_polygon: bool
    paths: list[Array]
    clipped: bool = False


class Layer(NamedTuple):
    """`geographic` tells whether the source declares degrees, and is None if it declares nothing."""

    features: list[Feature]
    geographic: bool | None = None


def read_layer(source: Any, name_field: str, is_polygon: bool) -> Layer:
    """`source` is a file, GeoJSON, an array or a list of such. `is_polygon` says what an array draws."""
    if isinstance(source, str | os.PathLike):
        try:
            return _read_file(Path(source), name_field)
        except (ValueError, OSError) as error:
            raise ValueError(f"{source}: {str(error).removeprefix(f'{source} ')}") from error
    source = getattr(source, "__geo_interface__", source)
    if isinstance(source, Mapping):
        return _from_geojson(source, name_field)
    if isinstance(source, list | tuple) and source and not _is_point(source[0]):
        layers = [read_layer(part, name_field, is_polygon) for part in source]
        return Layer([each for layer in layers for each in layer.features], declared_system(layers))
    return Layer([Feature(None, is_polygon, [_path(source, is_polygon)])])


def declared_system(layers: list[Layer]) -> bool | None:
    """Degrees if any layer says so, and otherwise what any of them says."""
    return max((layer.geographic for layer in layers if layer.geographic is not None), default=None)


def _is_point(item: Any) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and all(np.isscalar(each) for each in item)


def _read_file(path: Path, name_field: str) -> Layer:
    if path.suffix.lower() not in (".geojson", ".json", ".shp"):
        raise ValueError("its name must end in .geojson, .json or .shp")
    if not path.is_file():
        raise ValueError("it is not a regular file" if path.exists() else "there is no such file")
    if path.suffix.lower() == ".shp":
        features = _shapefile_features(path, name_field)
        geographic = projection_file_is_geographic(path)
    else:
        try:
            features, geographic = _from_geojson(json.loads(read_text(path)), name_field)
        except json.JSONDecodeError as error:
            raise ValueError(f"it is not valid JSON: {error}") from None
        except RecursionError:
            raise ValueError("it is nested too deeply") from None
        warn_of_guessed_names(path, (feature.name for feature in features))
    if not any(feature.is_polygon or feature.name for feature in features):
        name = unicodedata.normalize("NFC", path.stem)  # as river.shp holds the river
        features = [feature._replace(name=name) for feature in features]
    return Layer(features, geographic)


def _shapefile_features(path: Path, name_field: str) -> list[Feature]:
    def content(suffix: str) -> bytes | None:
        for part in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
            if part.is_file():
                limits.check_bytes(part.stat().st_size, part.name)
                return part.read_bytes()
        return None

    # Given the bytes, pyshp opens nothing itself.
    parts = {key: io.BytesIO(data) for key in ("shp", "shx", "dbf") if (data := content(f".{key}"))}
    table = content(".dbf") or b""
    cells = table[int.from_bytes(table[8:10], "little") :].replace(b"\0", b" ")
    declared = _declared_encoding(content(".cpg") or b"")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader = shapefile.Reader(**parts, encoding=declared or _guessed_encoding(cells))
            shapes: list[Any] = list(reader.iterShapes())
            records: list[Any] = [{}] * len(shapes)
            if "dbf" in parts:
                records = [row and row.as_dict() for row in reader.iterRecords(deleted_as_None=True)]
            features = [
                {"type": "Feature", "properties": record, "geometry": shape.__geo_interface__}
                for shape, record in zip(shapes, records, strict=True)
                if record is not None and shape.shapeType != shapefile.NULL
            ]
    except Exception as error:  # pyshp raises whatever the damage happens to cause
        raise ValueError(f"it is damaged, or no shapefile ({type(error).__name__}: {error})") from error
    found = _from_geojson({"type": "FeatureCollection", "features": features}, name_field).features
    if not declared:
        warn_of_guessed_names(path, (feature.name for feature in found), cells)
    return found


def _declared_encoding(cpg: bytes) -> str | None:
    """None if the .cpg file names no code page, as when it says "System"."""
    try:
        name = cpg.decode("utf-8-sig").split()[-1]
        name = f"iso8859-{name[4:]}" if name.startswith("8859") else name
        return codecs.lookup(f"cp{name}" if name.isdigit() else name).name
    except (LookupError, ValueError):
        return None


def _guessed_encoding(cells: bytes) -> str:
    try:
        cells.decode()
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _from_geojson(document: Any, name_field: str) -> Layer:
    try:
        system = ((document.get("crs") or {}).get("properties") or {}).get("name", "")
        return Layer(list(_features(document, None, name_field)), named_system_is_geographic(system))
    except (AttributeError, KeyError, TypeError) as error:
        fault = f"a member {error} is missing" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"it is not GeoJSON: {fault}") from None


def _features(item: Any, name: str | None, name_field: str) -> Iterator[Feature]:
    match item["type"]:
        case "FeatureCollection" | "GeometryCollection" as kind:
            for member in item["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _features(member, name, name_field)
        case "Feature":
            if item["geometry"] is not None:
                yield from _features(item["geometry"], _name(item.get("properties"), name_field), name_field)
        case "LineString" | "LinearRing":
            yield Feature(name, False, [_path(item["coordinates"], closed=False)])
        case "Polygon":
            yield Feature(name, True, [_path(ring, closed=True) for ring in item["coordinates"] or [[]]])
        case "MultiLineString" | "MultiPolygon" as kind:
            for part in item["coordinates"]:
                yield from _features({"type": kind[5:], "coordinates": part}, name, name_field)
        case "Point" | "MultiPoint":
            pass  # wells and labels, which have their own tables
        case kind:
            raise ValueError(f"it is not GeoJSON: it has an object of the type {str(kind)[:40]!r}")


def _name(properties: Mapping[str, Any] | None, name_field: str) -> str | None:
    properties = properties or {}
    similar = (value for key, value in properties.items() if key.strip().lower() == name_field.lower())
    value = properties.get(name_field, next(similar, None))
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    # macOS stores an accent apart from its letter, which would make two names that look the same.
    return None if value is None else unicodedata.normalize("NFC", as_label(str(value))) or None


def _path(coordinates: Any, closed: bool) -> Array:
    """(n, 2), without heights and without a point repeated."""
    what = "a polygon" if closed else "a line"
    if hasattr(coordinates, "__array__"):  # such as a table of pandas, which would yield its labels
        coordinates = real_array(coordinates, what).tolist()
    try:
        points = np.array([point[:2] for point in coordinates], dtype=float)
        if max(map(len, coordinates), default=0) > 4:
            points = np.empty(0)
    except (TypeError, ValueError, IndexError, KeyError, OverflowError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not (np.abs(points) < 1e15).all():
        raise ValueError(f"{what} must be a list of finite points [x, y], not {str(coordinates)[:60]}")
    points = np.vstack([points, points[:1]]) if closed else points
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    if len(points) < (4 if closed else 2):
        raise ValueError(f"{what} needs {3 if closed else 2} different points, but has {points.tolist()}")
    return points
