"""Rasters: which cell a point gets, in each format, and what is refused."""

import pickle

import numpy as np
import pytest
import tifffile

import ratio_uq as ru
from ratio_uq import Domain, Raster

VALUES = np.array([[1.5, 2.0, np.nan], [4.0, 5.0, 6.25]])
CORNER = (500_000.0, 5_400_000.0)
GRID = """ncols 3
nrows 2
xllcorner 500000
yllcorner 5400000
cellsize 10
NODATA_value -1
1.5 2 -1
4 5 6.25
"""


def is_the_example(raster):
    np.testing.assert_array_equal(raster.values, VALUES)
    return (raster.corner, raster.spacing, raster.cell_size) == (CORNER, (10, 10), 10)


def write_tiff(path, values, tie=(500_000, 5_400_020), step=10, model=1, point=1, tags=(), **options):
    keys = [1, 1, 0, 2, 1024, 0, 1, model, 1025, 0, 1, point]
    place = [(33550, "d", 3, (step, step, 0)), (33922, "d", 6, (0, 0, 0, *tie, 0)), (34735, "H", 12, keys)]
    tifffile.imwrite(path, values, extratags=[*place, *tags], **options)
    return path


def test_the_first_row_is_the_northernmost_and_edges_belong_to_cells_with_data():
    raster = Raster.from_array(VALUES, CORNER, 10)
    places = [[5, 15], [25, 5], [0, 0], [30, 0], [0, 20], [20, 15], [25, 10], [30, 10], [20, 20]]
    assert raster(np.add(places, CORNER)).tolist() == [1.5, 6.25, 4, 6.25, 1.5, 2, 6.25, 6.25, 2]
    assert raster([[500_005, 5_400_005, -30]]) == 4
    with pytest.raises(ValueError, match=r"no-data cell inside the domain, at \(500025, 5400010.1\)"):
        raster([[500_025, 5_400_010.1]])
    with pytest.raises(ValueError, match="does not cover the point"):
        raster([[499_999.9, 5_400_005]])


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.upper().replace("\n", "\r\n").replace(" ", "\t "),
        GRID.replace(".", ","),
        GRID.replace("llcorner 500000", "llcenter 500005").replace("llcorner 5400000", "llcenter 5400005"),
        GRID.replace("cellsize 10", "dx 10\ndy 10").replace(" -1\n4 ", "\n-1.0\n4\n"),
        GRID.replace("NODATA_value -1\n", "").replace("-1", "-9999"),
        GRID.replace("-1", "nan"),
        GRID.replace("value -1", "value -3.4028234663852886e+38").replace("-1", "-3.402823e38"),
    ],
)
def test_spellings_of_an_ascii_grid(tmp_path, text):
    (tmp_path / "k.asc").write_bytes(text.encode())
    assert is_the_example(Raster(tmp_path / "k.asc"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GRID.removesuffix("6.25\n"), "holds 5 values, but declares 2 rows of 3"),
        (GRID.replace("ncols 3\nnrows 2", "ncols 2\nnrows 3"), "has 2 rows of 3 values"),
        (GRID.replace("6.25", "dry"), "a cell is not a number: 'dry'"),
        (GRID.replace("cellsize 10\n", ""), "cellsize or dx"),
        (GRID.replace("cellsize 10", "cellsize 0"), "positive"),
        (GRID.replace("5400000", "48.5").replace("500000", "8.9").replace(" 10", " 0.01"), "like degrees"),
        ("x,y,value\n", "no GeoTIFF"),
    ],
)
def test_bad_ascii_grids(tmp_path, text, message):
    (tmp_path / "k.asc").write_text(text)
    with pytest.raises(ValueError, match=f"k.asc: .*{message}"):
        Raster(tmp_path / "k.asc")


def test_kinds_of_geotiff(tmp_path):
    path = tmp_path / "k.tif"
    coded = np.nan_to_num(VALUES, nan=-99.9).astype("f4")
    assert is_the_example(Raster(write_tiff(path, coded, tags=[(42113, "s", 0, "-99.9")], compression="lzw")))
    assert is_the_example(Raster(write_tiff(path, VALUES, tie=(500_005, 5_400_015), point=2, tile=(16, 16))))
    packed = np.nan_to_num((VALUES - 1) * 4, nan=255).astype("u1")
    items = '<Item name="OFFSET" sample="0" role="offset">1</Item>'
    items += '<Item name="SCALE" sample="0" role="scale">0.25</Item>'
    tags = [(42113, "s", 0, "255"), (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]
    assert is_the_example(Raster(write_tiff(path, packed, tags=tags)))
    write_tiff(path, np.stack([2 * VALUES, VALUES]), planarconfig="separate", photometric="minisblack")
    assert is_the_example(Raster(path, band=2))
    with pytest.raises(ValueError, match="2 bands"):
        Raster(path)
    with pytest.raises(ValueError, match="are degrees"):
        Raster(write_tiff(path, VALUES, tie=(0, 2), step=1, model=2))
    with tifffile.TiffFile(write_tiff(path, VALUES, compression="zlib"), mode="r+b") as file:
        file.pages.first.tags["ImageLength"].overwrite(6)
    with pytest.raises(ValueError, match="parts of its image are left out"):
        Raster(path)
    tifffile.imwrite(path, VALUES)
    with pytest.raises(ValueError, match="does not say where it lies"):
        Raster(path)


def test_logarithm_and_filling():
    raster = Raster.from_array(np.ma.masked_equal([[np.e, 0, 0, 0]], 0), [0, 0], [2, 1])
    np.testing.assert_array_equal(raster.filled(2).log().values, [[1, 1, 1, np.nan]])
    with pytest.raises(ValueError, match="row 1, column 2 holds 0"):
        Raster.from_array([[1, 0]], [0, 0], 1).log()


def test_a_gap_that_no_vertex_touches_is_found():
    mesh = Domain.box([[0, 0], [10, 10]], cells=1).level(0)
    values = np.pad(np.ones((10, 10)), 1, constant_values=np.nan)
    Raster.from_array(values, [-1, -1], 1).check_covers(mesh.contains, mesh.vertices)
    values[3, 4] = np.nan
    with pytest.raises(ValueError, match=r"no-data cell inside the domain, at \(3.5, 7.5\)"):
        Raster.from_array(values, [-1, -1], 1).check_covers(mesh.contains, mesh.vertices)


def test_it_is_plain_data_that_does_not_depend_on_its_path(tmp_path):
    (tmp_path / "k.asc").write_text(GRID)
    read = pickle.loads(pickle.dumps(Raster(tmp_path / "k.asc")))
    assert repr(vars(read)) == repr(vars(Raster.from_array(VALUES, CORNER, 10)))
    assert repr(read) != repr(Raster.from_array(VALUES + 1e-12, CORNER, 10))
    with pytest.raises(ValueError, match=r"k\.asc does not cover"):
        read([[0, 0]])


def test_as_the_mean_of_log_k_it_keeps_its_cell_values():
    layers = Raster.from_array([[1000.0, 70.0, 1000.0, 70.0]], [0, 0], [1, 2])
    for mean in (layers.log(), lambda x: np.log(layers(x))):
        model = ru.EllipticModel(
            Domain.box([[0, 0], [4, 2]], cells=[4, 1], levels=2),
            ru.Lognormal(ru.Gaussian(length=2.0), terms=3, mean=mean),
            ru.darcy(dirichlet={"left": 2.0, "right": 0.0}),
            qoi={"effective k": ru.Flux("right")},
        )
        for level in (0, 1):
            found = model.evaluate(level, np.zeros((1, model.dimension(level)))).qoi
            assert found == pytest.approx(2 / (1 / 1000 + 1 / 70), rel=1e-9)


def test_no_data_that_the_file_does_not_declare_as_it_is_stored(tmp_path):
    for code in (-9999, -32768):
        assert is_the_example(Raster(write_tiff(tmp_path / "k.tif", np.nan_to_num(VALUES, nan=code))))
    for declared, stored in (
        ("-999.9", "-999.9000244140625"),
        ("-999.9", "-999.90002"),
        ("-3.4e38", "-9999"),
    ):
        (tmp_path / "k.asc").write_text(GRID.replace("value -1", f"value {declared}").replace("-1", stored))
        assert is_the_example(Raster(tmp_path / "k.asc"))


def test_web_mercator_is_pointed_out(tmp_path):
    (tmp_path / "k.asc").write_text(GRID)
    (tmp_path / "k.prj").write_text('PROJCS["WGS_1984_Web_Mercator_Auxiliary_Sphere",GEOGCS["GCS_WGS_1984"]]')
    with pytest.warns(UserWarning, match="Web Mercator"):
        assert is_the_example(Raster(tmp_path / "k.asc"))
