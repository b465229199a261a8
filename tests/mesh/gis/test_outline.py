"""Outlines: the mesh fills the polygon, follows its lines, has good angles, and is the same from every format."""

import json

import numpy as np
import pytest
import shapefile
import shapely
from support import shared

from ratio_uq import Domain

SHELL = [[0, 0], [900, 0], [1000, 600], [400, 700], [0, 500]]
HOLE = [[100, 100], [250, 120], [200, 260]]
LINES = {"lake": [[0, 500], [0, 0]], "rivière": [[600, -50], [640, 300], [700, 650]]}
CLAY = [[300, 300], [800, 350], [500, 500]]
WELLS = [[420.0, 180.0], [820.0, 200.0]]
UTM = np.array([512_345.6, 5_412_345.7])


def feature(kind, coordinates, name=None):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


SITE = collection(
    *(feature("LineString", points, name) for name, points in LINES.items()),
    feature("Polygon", [CLAY], "clay"),
    feature("Polygon", [SHELL, HOLE], "site"),
)


def corners(domain, level=0):
    return domain.level(level).vertices[domain.level(level).cells]


def areas(triangles):
    return np.abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])) / 2


def angles(triangles):
    sides = np.roll(triangles, 1, axis=1) - triangles
    sides /= np.linalg.norm(sides, axis=2, keepdims=True)
    return np.degrees(np.arccos(-(sides * np.roll(sides, 1, axis=1)).sum(axis=2)))


def length(domain, name, level=0):
    mesh = domain.level(level)
    facets = mesh.facets(name)
    mesh.mesh.topology.create_connectivity(1, 0)
    ends = mesh.vertices[mesh.mesh.topology.connectivity(1, 0).array.reshape(-1, 2)[facets]]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


def region_area(domain, name):
    return areas(corners(domain))[domain.level(0).in_region(name, corners(domain).mean(axis=1))].sum()


def test_the_mesh_has_the_area_lines_and_regions_of_the_drawing():
    domain = Domain.outline(SITE, 80, refine_at=WELLS, levels=2)
    assert (set(domain.boundaries), domain.regions) == (set(LINES), ("clay",))
    site = shapely.Polygon(SHELL, [HOLE])
    assert areas(corners(domain, 1)).sum() == pytest.approx(site.area, rel=1e-12)
    assert region_area(domain, "clay") == pytest.approx(shapely.Polygon(CLAY).area, rel=1e-12)
    for name, points in LINES.items():
        assert length(domain, name, 1) == pytest.approx(site.intersection(shapely.LineString(points)).length)
    assert domain.level(0).is_exterior("lake")
    assert not domain.level(0).is_exterior("rivière")


def test_wells_are_vertices_among_cells_of_the_refined_size():
    wells = [*WELLS, [0.0, 222.0]]
    triangles = corners(Domain.outline(SHELL, 100, refine_at=wells, refined_size=2))
    sizes = np.sqrt(areas(triangles) * 4 / np.sqrt(3))
    for well in wells:
        assert 1 < np.median(sizes[(triangles == well).all(axis=2).any(axis=1)]) < 4
    assert 80 < np.quantile(sizes, 0.97) < sizes.max() < 150
    assert angles(triangles).min() >= 24.99
    assert len(triangles) < 1200


@pytest.mark.parametrize("seed", range(8))
def test_random_sites_in_map_coordinates_are_meshed_whole(seed):
    rng = np.random.default_rng(seed)
    turn = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    shell = UTM + rng.uniform(700, 1000, (14, 1)) * np.column_stack([np.cos(turn), np.sin(turn)])
    # The shore starts in the middle of a side, and was written to the centimetre.
    lines = {"shore": np.round([(shell[0] + shell[1]) / 2, *shell[1:4]], 2)}
    lines |= {name: UTM + rng.uniform(-900, 900, (3, 2)) * [[0.3], [1], [1]] for name in ("a", "b")}
    domain = Domain.outline(shell, 150, lines=lines, refine_at=UTM + rng.uniform(-400, 400, (3, 2)))
    site = shapely.Polygon(shell)
    assert areas(corners(domain)).sum() == pytest.approx(site.area, rel=1e-9)
    assert domain.level(0).is_exterior("shore")
    assert length(domain, "shore") == pytest.approx(shapely.LineString(lines["shore"]).length, abs=0.05)
    for name in "ab":
        assert length(domain, name) == pytest.approx(
            site.intersection(shapely.LineString(lines[name])).length, 1e-3
        )
    assert np.quantile(angles(corners(domain)).min(axis=1), 0.1) >= 24.99  # the rest are in sharp corners


def test_every_format_gives_the_same_mesh(tmp_path):
    (tmp_path / "site.geojson").write_text(json.dumps(SITE, ensure_ascii=False), encoding="utf-16")
    with shapefile.Writer(tmp_path / "site") as file:
        file.field("NAME", "C")
        for name, rings in (("site", [SHELL[::-1], HOLE]), ("clay", [CLAY[::-1]])):
            file.poly([[*ring, ring[0]] for ring in rings])
            file.record(name)
    with shapefile.Writer(tmp_path / "water", encoding="cp1252") as file:
        file.field("NAME", "C")
        for name, points in LINES.items():
            file.linez([[[*point, 12.5] for point in points]])
            file.record(name)
    with pytest.warns(UserWarning, match="read as Windows-1252. If the name 'rivière'"):
        Domain.outline([tmp_path / "site.shp", tmp_path / "water.shp"], 500)
    (tmp_path / "water.cpg").write_text("1252")
    domains = [
        Domain.outline(tmp_path / "site.geojson", 120),
        Domain.outline([tmp_path / "site.shp", tmp_path / "water.shp"], 120),
        Domain.outline(str(tmp_path / "site.shp"), 120, lines=tmp_path / "water.shp"),
        Domain.outline(np.array(SHELL), 120, holes=[HOLE], lines=LINES, regions={"clay": CLAY}),
        Domain.outline(
            shapely.Polygon(SHELL, [HOLE]), 120, lines=LINES, regions={"clay": shapely.Polygon(CLAY)}
        ),
    ]
    assert len({domain.fingerprint for domain in domains}) == 1


def test_polygons_that_adjoin_add_up_and_one_that_overlaps_is_clipped():
    west = feature("Polygon", [[[0, 0], [500, 0], [530, 300], [0, 300]]], "sand")
    east = feature("Polygon", [[[500.001, 0], [800, 0], [800, 200], [520.002, 200]]], "silt")
    lens = feature("Polygon", [[[100, 200], [200, 200], [200, 400], [100, 400]]], "lens")
    domain = Domain.outline(collection(lens, east, west), 100)
    found = [region_area(domain, name) for name in ("sand", "silt", "lens")]
    assert found == pytest.approx([515 * 300, 290 * 200, 100 * 100], rel=1e-5)
    assert areas(corners(domain)).sum() == pytest.approx(sum(found[:2]))
    assert domain.boundaries == ("outline",)


def test_a_closed_line_is_no_hole():
    domain = Domain.outline(SHELL, 150, lines={"fence": [*CLAY, CLAY[0]]})
    assert areas(corners(domain)).sum() == pytest.approx(shapely.Polygon(SHELL).area)


def test_a_line_beside_the_outline_is_pointed_out_and_a_tolerance_joins_it():
    lines = {"south": [[100, 0], [400, 0], [600, -3], [800, -2]]}
    with pytest.warns(UserWarning, match="'south' runs outside the outline.*up to 3 away"):
        assert length(Domain.outline(SHELL, 100, lines=lines), "south") == pytest.approx(300)
    assert length(Domain.outline(SHELL, 100, lines=lines, tolerance=4), "south") == pytest.approx(700)


def test_fine_detail_is_pointed_out_and_a_tolerance_drops_it():
    circle = shapely.Point(0, 0).buffer(1000, quad_segs=400)
    with pytest.warns(UserWarning, match="fine detail"):
        Domain.outline(circle, 400)
    assert Domain.outline(circle, 400, tolerance=10).cell_count(0) < 150


DEGREES = [[8.90, 48.50], [8.95, 48.50], [8.95, 48.54]]
CRS84 = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (DEGREES, {"size": 0.01}, "look like degrees of longitude and latitude"),
        ([[0, 0], [1, 0], [0, 1]], {"size": 250}, "look like degrees"),
        (collection(feature("Polygon", [[[0, 0], [9, 0], [0, 9]]]), crs=CRS84), {"size": 2}, "are degrees"),
        ([[0, 0], [400, 400], [400, 0], [0, 400]], {}, r"crosses itself.* at \(200, 200\)"),
        (SHELL, {"holes": [np.add(HOLE, 5000)]}, "hole that lies outside"),
        ([SHELL, np.add(HOLE, 5000)], {}, "2 pieces"),
        (
            SHELL,
            {"lines": {"far": [[2000, 0], [2000, 50]]}},
            "line 'far' lies outside the outline, 1.08e.03 away",
        ),
        (SHELL, {"refine_at": [[180, 4200]]}, r"\(180, 4200\) of refine_at is outside"),
        (SHELL, {"size": 1e-3}, "too small for a site"),
        ([[0, 0], [1, np.nan], [0, 1]], {}, "finite points"),
        (np.transpose(SHELL), {}, "list of finite points"),
        (collection(feature("LineString", SHELL, "rim")), {}, "no polygon"),
        (collection(feature("Polygon", [SHELL]), feature("LineString", CLAY)), {}, "has no 'name'"),
        ({"features": []}, {}, "not GeoJSON"),
        ("absent.geojson", {}, "outline absent.geojson: there is no such file"),
    ],
)
def test_bad_outlines_are_refused_by_cause(source, options, message):
    with pytest.raises(ValueError, match=message):
        Domain.outline(source, **{"size": 100, **options})


def test_lengths_that_look_like_degrees_can_be_declared(tmp_path):
    assert Domain.outline(DEGREES, 0.02, planar=True).dimension == 2
    assert Domain.outline([[0, 0], [1, 0], [1, 1], [0, 1]], 0.5).dimension == 2
    with shapefile.Writer(tmp_path / "site") as file:
        file.field("id", "N")
        file.poly([[[0, 0], [0, 9], [9, 0], [0, 0]]])
        file.record(1)
    (tmp_path / "site.prj").write_text('GEOGCS["GCS_WGS_1984"]')
    with pytest.raises(ValueError, match="are degrees"):
        Domain.outline(tmp_path / "site.shp", 3)


def test_freyberg():
    domain = Domain.outline(shared("freyberg/site.geojson"), 250, refine_at=[[3875, 7875], [3375, 5125]])
    assert (length(domain, "river"), length(domain, "south")) == pytest.approx((9875, 2500))
    assert angles(corners(domain)).min() >= 24.99


def test_holes_that_are_no_polygons_are_not_dropped():
    for holes in (feature("LineString", [*HOLE, HOLE[0]], "pit"), collection()):
        with pytest.raises(ValueError, match="holes must be polygons"):
            Domain.outline(SHELL, 300, holes=holes)


def test_a_zone_that_is_lost_by_a_slight_overlap_is_pointed_out_and_a_tolerance_joins_it():
    west = feature("Polygon", [[[0, 0], [500, 0], [500, 300], [0, 300]]], "sand")
    east = feature("Polygon", [[[498, 0], [900, 0], [900, 300], [498, 300]]], "silt")
    with pytest.warns(UserWarning, match="the polygon 'silt' overlaps the site, so the 99.5% of it"):
        Domain.outline(collection(west, east), 200)
    assert areas(corners(Domain.outline(collection(west, east), 200, tolerance=3))).sum() == pytest.approx(
        27e4
    )


def test_a_code_page_without_a_name_is_guessed(tmp_path):
    with shapefile.Writer(tmp_path / "water", encoding="cp1252") as file:
        file.field("NAME", "C")
        file.line([LINES["lake"]])
        file.record("Süd")
    (tmp_path / "water.cpg").write_text("System")
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        assert Domain.outline(SHELL, 500, lines=tmp_path / "water.shp").boundaries == ("Süd",)


def test_an_accent_stored_apart_from_its_letter_does_not_split_a_line(tmp_path):
    west = feature("LineString", [[0, 0], [300, 0]], "Süd")
    middle = feature("LineString", [[300, 0], [600, 0]], "Su\u0308d")
    east = tmp_path / "Su\u0308d.geojson"
    east.write_text(json.dumps(feature("LineString", [[600, 0], [900, 0]])))
    domain = Domain.outline(SHELL, 500, lines=[collection(west, middle), east])
    assert domain.boundaries == ("Süd",)
    assert length(domain, "Süd") == pytest.approx(900)


def test_web_mercator_is_pointed_out():
    system = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    with pytest.warns(UserWarning, match="Web Mercator"):
        Domain.outline(collection(feature("Polygon", [(SHELL + UTM).tolist()]), crs=system), 500)
