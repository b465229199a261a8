"""Join the polygons and lines of a site into one plane graph, in which segments meet only at their ends."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from ratio_uq.core.model import Array
from ratio_uq.mesh.gis.features import Feature

_MOSTLY = 2 / 3  # of a polygon's area


@dataclass(frozen=True)
class Drawing:
    """`area`, `lines` and `regions` are Shapely's. `segments`, (n, 2, 2), are all that the mesh must follow.

    Points that are less than `rounding` apart differ only by the rounding of their coordinates.
    """

    area: Any
    lines: dict[str, Any]
    regions: dict[str, Any]
    segments: Array
    rounding: float


def draw(features: list[Feature], snap: float, simplify: float, size: float) -> Drawing:
    """The first feature is the outline. A later one moves by up to `snap` to meet the earlier ones.

    A later polygon that adjoins the area adds to it. One that overlaps it is a region only.
    """
    for feature in features:
        _check_polygon(feature)
    rounding = 64 * float(np.spacing(np.abs(np.vstack(features[0].paths)).max()))
    snap = max(snap, rounding)
    features = _joined([_simplified(feature, simplify) for feature in features], snap, rounding)
    polygons = [(f, shapely.make_valid(_geometry(f))) for f in features if f.is_polygon]
    area = polygons[0][1]
    for feature, polygon in polygons[1:]:
        if not feature.clipped and area.intersection(polygon).area <= snap * polygon.length:
            area = area.union(polygon)
    if area.geom_type != "Polygon":
        pieces = shapely.get_parts(area)
        smallest = pieces[shapely.area(pieces).argmin()].representative_point()
        raise ValueError(
            f"it falls into {len(pieces)} pieces, the smallest at {place(smallest.coords[0])}; keep one"
        )
    shapely.prepare(area)
    for feature, polygon in polygons[1:]:
        if not feature.clipped:
            _warn_of_lost_zone(feature, polygon, area)
    lines = _by_name([(f, _geometry(f)) for f in features if not f.is_polygon])
    for name, line in lines.items():
        _warn_of_near_miss(name, line, area, rounding, size)
    noded = shapely.union_all([shapely.LineString(path) for feature in features for path in feature.paths])
    segments = _segments([shapely.get_coordinates(part) for part in shapely.get_parts(noded)])
    segments = segments[shapely.dwithin(area, shapely.points(segments.mean(axis=1)), rounding)]
    # The polygon that is the whole site is no region of it, unless the caller names it as one.
    zones = [(f, polygon) for f, polygon in polygons if f.clipped or not polygon.covers(area)]
    return Drawing(area, lines, _by_name(zones), segments, rounding)


def place(point: Any) -> str:
    return f"({point[0]:.9g}, {point[1]:.9g})"


def _geometry(feature: Feature) -> Any:
    first, *holes = feature.paths
    return shapely.Polygon(first, holes) if feature.is_polygon else shapely.LineString(first)


def _by_name(shapes: list[tuple[Feature, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(feature.name for feature, _ in shapes if feature.name is not None)
    return {name: shapely.union_all([each for f, each in shapes if f.name == name]) for name in names}


def _check_polygon(feature: Feature) -> None:
    if not feature.is_polygon or _geometry(feature).is_valid:
        return
    reason, *point = re.split(r"[\[\]]", shapely.is_valid_reason(_geometry(feature)))
    fault = {
        "Self-intersection": "crosses itself or one of its holes",
        "Ring Self-intersection": "crosses or touches itself",
        "Hole lies outside shell": "has a hole that lies outside it",
    }.get(reason, f"is not valid ({reason.lower()})")
    where = f" at {place([float(x) for x in point[0].split()])}" if point else ""
    raise ValueError(f"the polygon {f'{feature.name!r} ' if feature.name else ''}{fault}{where}")


def _simplified(feature: Feature, tolerance: float) -> Feature:
    """Formats disagree on where a ring starts and which way it turns, so that is settled here too."""
    simple = _geometry(feature).normalize()
    simple = simple.simplify(tolerance) if tolerance else simple
    paths = shapely.get_rings(simple) if feature.is_polygon else [simple]
    return feature._replace(paths=[shapely.get_coordinates(path) for path in paths])


def _joined(features: list[Feature], snap: float, rounding: float) -> list[Feature]:
    """Where two features run together, they come out with the very same vertices."""
    done = features[:1]
    for feature in features[1:]:
        earlier = _segments([path for each in done for path in each.paths])
        low, high = feature.paths[0].min(axis=0) - 2 * snap, feature.paths[0].max(axis=0) + 2 * snap
        earlier = earlier[((earlier.max(axis=1) >= low) & (earlier.min(axis=1) <= high)).all(axis=1)]
        paths = feature.paths
        if len(earlier):
            vertices = np.unique(earlier.reshape(-1, 2), axis=0)
            paths = [_through(moved_onto(path, earlier, snap), vertices, snap) for path in paths]
        if min(map(len, paths)) < (4 if feature.is_polygon else 2):
            raise ValueError(
                f"the feature at {place(feature.paths[0][0])} is smaller than the tolerance, {snap:g}"
            )
        done.append(feature._replace(paths=paths))
    vertices = np.unique(np.vstack([path for each in done for path in each.paths]), axis=0)
    tree = shapely.STRtree(shapely.points(vertices))
    return [each._replace(paths=[_through(p, vertices, rounding, tree) for p in each.paths]) for each in done]


def _segments(paths: list[Array]) -> Array:
    return np.concatenate([np.stack([path[:-1], path[1:]], axis=1) for path in paths])


def moved_onto(points: Array, segments: Array, snap: float) -> Array:
    """Each point goes to the nearest end of a segment within `snap`, or else onto the nearest such segment."""
    moved = points.copy()
    tree = shapely.STRtree(shapely.linestrings(segments))
    which, nearest = tree.query_nearest(shapely.points(points), max_distance=snap, all_matches=False)
    start, step = segments[nearest, 0], segments[nearest, 1] - segments[nearest, 0]
    feet = start + _share(points[which], start, step).clip(0, 1)[:, None] * step
    exact = np.abs(feet - points[which]).max(axis=1) <= 4 * np.spacing(np.abs(segments).max())
    moved[which[~exact]] = feet[~exact]
    ends = segments.reshape(-1, 2)
    distance, nearest = KDTree(ends).query(points)
    moved[distance <= snap] = ends[nearest[distance <= snap]]
    return moved


def _share(points: Array, start: Array, step: Array) -> Array:
    return ((points - start) * step).sum(axis=1) / (step * step).sum(axis=1)


def _through(path: Array, vertices: Array, reach: float, tree: Any = None) -> Array:
    """The path, led through those of the vertices that are within `reach` of one of its segments."""
    path = path[np.append(True, np.diff(path, axis=0).any(axis=1))]
    if len(path) < 2:
        return path
    tree = shapely.STRtree(shapely.points(vertices)) if tree is None else tree
    segment, vertex = tree.query(shapely.linestrings(_segments([path])), "dwithin", distance=reach)
    share = _share(vertices[vertex], path[segment], path[segment + 1] - path[segment])
    between = (share > 0) & (share < 1)
    order = np.argsort(np.append(np.arange(len(path)), (segment + share)[between]), kind="stable")
    path = np.vstack([path, vertices[vertex[between]]])[order]
    return path[np.append(True, np.diff(path, axis=0).any(axis=1))]


def _warn_of_lost_zone(feature: Feature, polygon: Any, area: Any) -> None:
    """One that lies mostly outside was meant to adjoin the site, and drawn a little over its edge."""
    lost = polygon.difference(area).area
    if lost > _MOSTLY * polygon.area:
        name = repr(feature.name) if feature.name else f"at {place(feature.paths[0][0])}"
        warnings.warn(
            f"the polygon {name} overlaps the site, so the {lost / polygon.area:.1%} of it that lie outside are "
            "left out. If it is more of the site, give a tolerance above the width of the overlap",
            stacklevel=1,
        )


def _warn_of_near_miss(name: str, line: Any, area: Any, rounding: float, size: float) -> None:
    """A river may run on beyond the site. A line that runs beside the outline was meant to lie on it."""
    for piece in shapely.get_parts(shapely.line_merge(line.difference(area.buffer(rounding)))):
        points = shapely.points(shapely.get_coordinates(piece.segmentize(piece.length / 64)))
        gap = shapely.distance(area, points).max()
        if rounding < gap < min(size, piece.length / 10):
            warnings.warn(
                f"the line {name!r} runs outside the outline near {place(piece.centroid.coords[0])}, up to "
                f"{gap:.3g} away, and that part is left out. If it belongs on the outline, give a tolerance "
                f"above {gap:.3g}",
                stacklevel=1,
            )
            return
