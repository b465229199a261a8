"""From the outline of a site to a checked mesh with names."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely

from ratio_uq.core.arguments import positive, real_array
from ratio_uq.core.model import Array
from ratio_uq.mesh.formats.raw import Block, RawMesh
from ratio_uq.mesh.formats.tidy import tidy
from ratio_uq.mesh.gis.degrees import refuse_degrees
from ratio_uq.mesh.gis.drawing import Drawing, draw, place
from ratio_uq.mesh.gis.features import Feature, Layer, declared_system, read_layer
from ratio_uq.mesh.gis.triangulation import Sizes, triangulate
from ratio_uq.mesh.grid import Grid
from ratio_uq.mesh.shapes import Indices

_SNAP = 1e-3  # of the size: more than rounded coordinates are off, and less than anything drawn on purpose
_REFINEMENT = 4  # the size over that at a well, by default
_FINEST = 1e-6  # of the size; below it, rounding shapes the cells at a well
_CROWDED = 20  # times the cells that the sizes ask for; beyond this, detail in the drawing sets the cost
_CELLS_PER_HALVING = 60  # that one well adds each time the size is halved towards it


def mesh_outline(
    source: Any,
    size: float,
    *,
    holes: Any,
    lines: Any,
    regions: Any,
    refine_at: Any,
    refined_size: float | None,
    tolerance: float | None,
    name_field: str,
    planar: bool,
) -> Grid:
    """The arguments are those of `Domain.outline`."""
    size = positive(size, "size")
    fine = size / _REFINEMENT if refined_size is None else positive(refined_size, "refined_size")
    if not _FINEST * size <= fine <= size:
        raise ValueError(f"refined_size must be between {_FINEST * size:g} and size, {size:g}, not {fine:g}")
    simplify = 0.0 if tolerance is None else positive(tolerance, "tolerance")
    layers = [
        _with_holes(read_layer(source, name_field, is_polygon=True), holes, name_field),
        *_named_layers(regions, "regions", name_field),
        *_named_layers(lines, "lines", name_field),
    ]
    features = _in_order([feature for layer in layers for feature in layer.features], name_field)
    corners = np.vstack([f.paths[0] for f in features if f.is_polygon and not f.clipped])
    bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
    refuse_degrees(bounds, declared_system(layers), planar, size)
    snap = simplify or _SNAP * min(size, np.ptp(bounds, axis=0).min())
    try:
        drawing = draw(features, snap, simplify, size)
    except shapely.errors.GEOSException as error:
        raise ValueError(f"its features do not fit together; try another tolerance ({error})") from error
    sizes = Sizes(size, fine, _wells(refine_at, drawing, snap))
    points, triangles, edges = triangulate(drawing, sizes)
    _warn_if_crowded(points[triangles], drawing, sizes)
    return _named_grid(points, triangles, edges, drawing)


def _with_holes(layer: Layer, holes: Any, name_field: str) -> Layer:
    if holes is None or (isinstance(holes, list | tuple) and not holes):
        return layer
    features = list(layer.features)
    polygons = [i for i, feature in enumerate(features) if feature.is_polygon]
    if len(polygons) != 1:
        raise ValueError(f"holes go with one polygon, but there are {len(polygons)}")
    rings = [hole.paths[0] for hole in read_layer(holes, name_field, True).features if hole.is_polygon]
    if not rings:
        raise ValueError("holes must be polygons, but there is none; turn the line around each hole into one")
    features[polygons[0]] = features[polygons[0]]._replace(paths=[*features[polygons[0]].paths, *rings])
    return layer._replace(features=features)


def _named_layers(given: Any, what: str, name_field: str) -> list[Layer]:
    """`given` maps names to shapes, or is a source whose features carry their own names."""
    if given is None:
        return []
    is_polygon = what == "regions"
    by_name = isinstance(given, Mapping) and not isinstance(given.get("type"), str)
    layers = []
    for name, source in given.items() if by_name else [(None, given)]:
        if by_name and not (isinstance(name, str) and name):
            raise ValueError(f"the names of {what} must be text, not {name!r}")
        layer = read_layer(source, name_field, is_polygon)
        features = [f._replace(name=name or f.name, clipped=is_polygon) for f in layer.features]
        if not is_polygon:  # of a polygon, such as a lake, the shore is meant
            features = [Feature(f.name, False, [path]) for f in features for path in f.paths]
        if not features or any(f.is_polygon != is_polygon or f.name is None for f in features):
            raise ValueError(
                f"{what} must be {'polygons' if is_polygon else 'lines'} with names, as in "
                f"{{'{'clay' if is_polygon else 'river'}': points}} or in a file with the field {name_field!r}"
            )
        layers.append(layer._replace(features=features))
    return layers


def _in_order(features: list[Feature], name_field: str) -> list[Feature]:
    """Polygons from large to small, so that the outline is first, and then the lines."""
    polygons = [feature for feature in features if feature.is_polygon]
    lines = [feature for feature in features if not feature.is_polygon]
    if all(polygon.clipped for polygon in polygons):
        raise ValueError("it has no polygon" + "; turn the line around the site into one" * bool(lines))
    for line in lines:
        if line.name is None:
            raise ValueError(
                f"the line that starts at {place(line.paths[0][0])} has no {name_field!r}; name it, or give the "
                "field that holds the names as name_field"
            )
    polygons.sort(key=lambda f: (f.clipped, -shapely.Polygon(f.paths[0]).area))
    return polygons + sorted(lines, key=lambda line: line.name or "")


def _wells(refine_at: Any, drawing: Drawing, snap: float) -> Array:
    try:
        wells = real_array([] if refine_at is None else refine_at, "refine_at")
    except (TypeError, ValueError):
        wells = np.full(1, np.nan)
    wells = wells.reshape(-1, 2) if wells.shape in ((0,), (2,)) else wells
    if wells.ndim != 2 or wells.shape[1] != 2 or not (np.abs(wells) < 1e100).all():
        raise ValueError(f"refine_at must be finite points of the shape (n, 2), not {str(refine_at)[:60]}")
    outside = ~shapely.dwithin(drawing.area, shapely.points(wells), snap)
    if outside.any():
        raise ValueError(f"the point {place(wells[outside][0])} of refine_at is outside the outline")
    return wells


def _warn_if_crowded(corners: Array, drawing: Drawing, sizes: Sizes) -> None:
    asked = (drawing.area.area / sizes.coarse + drawing.area.length) / sizes.coarse * 2
    asked += len(sizes.wells) * _CELLS_PER_HALVING * (1 + np.log2(sizes.coarse / sizes.fine))
    if len(corners) > _CROWDED * max(asked, 100):
        smallest = corners[np.ptp(corners, axis=1).max(axis=1).argmin()].mean(axis=0)
        warnings.warn(
            f"level 0 has {len(corners):,} cells where size asks for about {asked:,.0f}, because the outline has "
            f"fine detail or lines that nearly touch, as at {place(smallest)}. A tolerance simplifies and joins them",
            stacklevel=1,
        )


def _named_grid(points: Array, triangles: Indices, edges: Indices, drawing: Drawing) -> Grid:
    middles, centres = shapely.points(points[edges].mean(axis=1)), points[triangles].mean(axis=1)
    blocks, names = [Block("triangle", 2, triangles, {})], {}
    lines = drawing.lines or {"outline": drawing.area.exterior}
    for dimension, shapes in ((1, lines), (2, drawing.regions)):
        for tag, (name, shape) in enumerate(shapes.items(), start=1):
            shapely.prepare(shape)
            if dimension == 1:
                kind, members = "interval", edges[shapely.dwithin(shape, middles, drawing.rounding)]
            else:
                kind, members = "triangle", triangles[shapely.contains_xy(shape, centres)]
            if not len(members):
                raise ValueError(
                    f"the {'line' if dimension == 1 else 'region'} {name!r} lies outside the outline, "
                    f"{shape.distance(drawing.area):.3g} away. If it is meant to lie on it, give a larger tolerance"
                )
            blocks.append(Block(kind, dimension, members, {"": np.full(len(members), tag)}))
            names[dimension, tag] = name
    return tidy(RawMesh(points, blocks, names), None, None)
