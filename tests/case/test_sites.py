"""Outlines, rasters, wells, rivers, unknowns and experiments in a case file mean what they mean in Python."""

import json

import meshio
import numpy as np
import pytest
from case_examples import TABLES, load, write_case

import ratio_uq as ru
from ratio_uq.case.inputs import read_inputs
from ratio_uq.case.keys import read_case

CORNERS = [[0, 0], [1, 0], [1, 1], [0, 1]]
RIVER = [[0.5, 0], [0.6, 0.5], [0.5, 1]]
FILES = {
    "pumps.csv": "Well;X;Y;Rate;Radius\nP1;0,3;0,7;2;0,001\n007;0,8;0,4;0,5;0,002\n",
    "tests.csv": "experiment,x,y,rate\nA,0.3,0.7,-2\nB,0.8,0.4,-1\n",
    "falls.csv": "experiment,name,x,y,s\nA,W1,0.8,0.4,0.1\nB,W2,0.3,0.7,0.05\n",
    "stage.csv": "x,y,value\n0.5,1,3\n0.5,0,1\n",
    "b.asc": "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ndx 0.5\ndy 1\n2 3\n",
    "gap.asc": "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ndx 0.5\ndy 1\n2 -9999\n",
    "river.geojson": json.dumps({"type": "LineString", "coordinates": RIVER}),
}
OUTLINE = f"""outline = {CORNERS}
size = 0.4
levels = 2
lines = {{ left = [[0, 0], [0, 1]], right = [[1, 0], [1, 1]], river = "river.geojson" }}"""


@pytest.fixture
def case(tmp_path):
    def write(files=None, **tables):
        for name, content in (FILES | (files or {})).items():
            (tmp_path / name).write_text(content)
        return write_case(tmp_path, **tables)

    return write


def outputs(model, level=0):
    xi = np.random.default_rng(0).standard_normal((4, model.dimension(level)))
    return np.hstack(model.evaluate(level, xi))


def test_a_site_is_the_same_model_as_in_python(case):
    path = case(
        mesh=OUTLINE + "\nregions.clay = { box = [[0, 0], [0.25, 0.25]] }",
        prior='covariance = "gaussian"\nlength = [0.8, 0.4]\nangle = 30\nterms = 4\n'
        'mean = { raster = "b.asc", log = true }',
        pde="""source = [0.1, { region = "clay", value = 2 }]
dirichlet.left = [2, { gradient = [0, 1] }]
wells = [{ file = "pumps.csv", times = -1 }, { at = [0.9, 0.9], rate = 0.25 }]
leaky.river = { leakance = 5, stage = { points = "stage.csv" } }
thickness = { raster = "b.asc", value = 2 }
anisotropy = [1, 0.5]
angle = 10""",
        observations='flux = "river"\nvalue = 1.5\nnoise_sd = 0.5',
        qoi='bore = { point = [0.3, 0.7] }\ndays = { travel_time = [0.2, 0.7], porosity = 0.2, to = "P1", limit = 9 }',
    )
    model, data = load(path)
    wells = [ru.Well([0.3, 0.7], -2, 0.001), ru.Well([0.8, 0.4], -0.5, 0.002), ru.Well([0.9, 0.9], 0.25)]
    raster = ru.Raster(path.parent / "b.asc")
    expected = ru.EllipticModel(
        ru.Domain.outline(
            CORNERS,
            0.4,
            lines={"left": [[0, 0], [0, 1]], "right": [[1, 0], [1, 1]], "river": RIVER},
            regions={"clay": 0.25 * np.array(CORNERS)},
            refine_at=[well.x for well in wells],
        ),
        ru.Lognormal(ru.Gaussian(length=[0.8, 0.4], angle=30), terms=4, mean=raster.log()),
        ru.darcy(
            lambda x: 0.1 + 2 * (x < 0.25).all(axis=1),
            {"left": lambda x: 2 + x[:, 1]},
            wells=wells,
            leaky={"river": (5, lambda x: 1 + 2 * x[:, 1])},
            thickness=lambda x: 2 * raster(x),
            anisotropy=[1, 0.5],
            angle=10,
        ),
        [ru.Flux("river")],
        {"bore": ru.Point([0.3, 0.7]), "days": ru.TravelTime([0.2, 0.7], 0.2, to=wells[0], limit=9)},
    )
    np.testing.assert_allclose(outputs(model, 1), outputs(expected, 1), rtol=1e-8)
    assert (outputs(model)[:, -1] < 9).all()
    assert (data.y, data.noise_variance, data.names) == (1.5, 0.25, ("river",))
    assert model.fingerprint == load(path)[0].fingerprint
    (path.parent / "stage.csv").write_text(FILES["stage.csv"].replace("3", "3.01"))
    assert model.fingerprint != load(path)[0].fingerprint


def test_one_name_is_one_unknown(case):
    model, data = load(
        case(
            unknowns="w = { median = 2, log_sd = 0.3 }\nh = { median = 0, sd = 1 }\nq = { median = -1, sd = 0.1 }\n"
            "mu = { median = 1, sd = 1 }\nv = { median = 1, log_sd = 1 }\ns = { median = 1, log_sd = 1 }",
            prior=TABLES["prior"] + '\nmean = "mu"\nvariance = "v"',
            pde='source = ["w", { times = "w", box = [[0, 0], [0.5, 1]] }]\nwells = { at = [0.4, 0.4], rate = "q" }\n'
            'dirichlet.right = ["h", { gradient = [0, 1] }]',
            noise='scale = "s"',
            qoi='w = { unknown = "w" }\nq = { unknown = "q" }\nh = { unknown = "h" }\n'
            'out = { flux = "right" }\nedge = { point = [1, 0.5] }\nwet = { unknown = "w", above = 2 }',
        )
    )
    assert model.dimension(0) == 5 + 10
    w, q, h, out, edge, wet = outputs(model)[:, 2:].T
    assert np.ptp(w) > 0.1
    np.testing.assert_allclose([out, edge, wet], [1.5 * w + q, h + 0.5, w > 2], atol=1e-9)
    assert data.scale.log_sd == 1


def test_an_unknown_shifts_a_raster_of_log_k(case):
    model, _ = load(
        case(
            unknowns="shift = { median = 0, sd = 1 }",
            prior=TABLES["prior"] + '\nmean = [{ raster = "b.asc", log = true }, "shift"]',
        )
    )
    xi = np.append(0.7, np.zeros(10))[None]
    assert model.evaluate(0, xi).qoi == pytest.approx(np.exp(0.7) * 2 / (1 / 2 + 1 / 3))


def test_drawdowns_are_differences_of_heads_and_reciprocal(case):
    model, data = load(
        case(
            pde=TABLES["pde"] + '\nsource = 3\nleaky.top = { leakance = 1, stage = 4 }\nwells = "tests.csv"',
            experiments="rest = {}\nwet = { source = 5, neumann.left = 0 }",
            observations='file = "falls.csv"\nkind = "drawdown"\ncolumns.drawdown = "s"\nnoise_sd = 0.01',
            qoi="\n".join(
                f'{name} = {{ point = [0.8, 0.4], experiment = "{name}" }}' for name in ("rest", "A")
            )
            + '\nleft = { flux = "left", experiment = "wet" }',
        )
    )
    from_a, from_b, rest, pumped, left = outputs(model).T
    np.testing.assert_allclose([from_a, from_a, left], [rest - pumped, 2 * from_b, 0 * left], atol=1e-9)
    assert from_a.min() > 0
    assert (data.y.tolist(), data.names) == ([0.1, 0.05], ("W1 in A", "W2 in B"))


def test_wells_keep_their_names_and_lines(case):
    wells = "# heads\nID,x,y,value,experiment\n007,0.5,0.5,1,old\n\n,0.2,0.2,1,\n=A1,0.1,0.1,1,x\n"
    data = read_inputs(read_case(case(wells=wells))).data
    assert data.names == ("007", "observation 2", "=A1")
    assert [source.split("/")[-1] for source in data.sources] == [f"wells.csv, line {n}" for n in (3, 5, 6)]


def test_a_section_without_tags_is_named_by_place_and_reads_its_own_axes(case, tmp_path):
    mesh = ru.Domain.box([[0, 0], [1, 1]], 4).level(0)
    meshio.Mesh(np.insert(mesh.vertices, 1, 0.5, axis=1), [("triangle", mesh.cells)]).write(
        tmp_path / "a.xdmf"
    )
    path = case(
        mesh="""file = "a.xdmf"
levels = 1
boundaries = { left = { box = [[0, 0], [1, 0]] }, right = { near = [[0, 1], [1, 1]], within = 0.01 } }
inner.fault = { box = [[0, 0.5], [1, 0.5]] }
regions.clay = { polygon = [[0, 0], [1, 0], [1, 0.5], [0, 0.5]] }""",
        prior='basis = ["clay"]',
        wells="x,y,z,value\n0.1,0.5,0.75,0\n",
    )
    assert np.hstack(load(path)[0].evaluate(0, np.log([[3.0]])))[0] == pytest.approx([0.375, 1.5])


def pde(line):
    return {"pde": f"{TABLES['pde']}\n{line}"}


def stage(table):
    return {"mesh": OUTLINE, "files": {"stage.csv": f"x,y,value\n{table}"}} | pde(
        'leaky.river = { leakance = 1, stage = { points = "stage.csv" } }'
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            pde('source = "rain"'),
            r"pde.source must be a finite number or the name of one of the \[unknowns\]",
        ),
        (
            {"unknowns": "w = { median = 1, sd = 1 }", "qoi": 'w = { unknown = "w" }'},
            "unknowns.w: it has no effect",
        ),
        ({"unknowns": "w = { median = 1 }"}, "exactly one of sd, log_sd"),
        (
            {"unknowns": "w = { median = 1, sd = 1 }", "prior": 'basis = [{ value = 1 }]\nmean = ["w", "w"]'},
            "one unknown plus one number or function",
        ),
        ({"pde": "source = 1"}, "needs 'dirichlet' or 'leaky'"),
        (pde('thickness = { raster = "gap.asc" }'), "gap.asc has a no-data cell inside the domain"),
        (pde("thickness = { value = 1, log = true }"), "pde.thickness.log goes with raster"),
        (pde('source = { points = "stage.csv" }'), "along a named line"),
        (pde("wells = { at = [2, 0], rate = 1 }"), r"well 1: the well at \[2.0, 0.0\] is outside"),
        (pde('wells = "stage.csv"'), "no column 'rate'"),
        (pde('wells = "tests.csv"'), "qoi.outflow: it must name its experiment, one of A, B"),
        (
            pde('wells = "tests.csv"') | {"experiments": "a = {}"},
            "line 2: the experiment 'A' is also spelt 'a'",
        ),
        ({"qoi": 'q = { flux = "left", experiment = "A" }'}, "no experiment 'A'; the case has none"),
        ({"qoi": "q = { drawdown = [0.5, 0.5] }"}, "a drawdown needs wells"),
        ({"qoi": "q = { travel_time = [0.5, 0.5] }"}, "travel_time and porosity go together"),
        ({"qoi": 'q = { travel_time = [0.5, 0.5], porosity = 0.1, to = "rigth" }'}, "did you mean 'right'"),
        ({"observations": 'flux = "left"\nvalue = 1'}, "needs 'noise_sd'"),
        ({"mesh": f"outline = {CORNERS}"}, "an outline needs size"),
        ({"mesh": TABLES["mesh"] + "\nboundaries.gate = { near = [0, 0.5] }"}, "near and within go together"),
        (stage("0.1,0.5,1\n"), r"line 2: the point \[0.1, 0.5\] is 0.49 away from the line 'river'"),
        (stage("0.5,0,1\n0.5,0,2\n"), "line 3: line 2 gives another value"),
    ],
)
def test_a_bad_site_is_refused_with_the_cause(case, tables, message):
    with pytest.raises(ValueError, match=message):
        load(case(**tables))


def test_zones_of_the_mean_of_log_k_are_not_smeared(case):
    model, _ = load(
        case(
            mesh=TABLES["mesh"] + "\nregions.clay = { box = [[0.5, 0], [0.75, 1]] }",
            prior=TABLES["prior"] + '\nmean = { region = "clay", value = -5 }',
        )
    )
    for level in (0, 1):
        outflow = model.evaluate(level, np.zeros((1, model.dimension(level)))).qoi
        assert outflow == pytest.approx(1 / (0.75 + 0.25 * np.exp(5)), rel=1e-9)


def test_maps_of_a_drawdown_are_not_called_a_head(case, tmp_path):
    tables = pde("wells = { at = [0.3, 0.7], rate = -1 }")
    model, _ = load(case(**tables, observations=None, qoi="fall = { drawdown = [0.75, 0.25] }"))
    fields = ru.posterior_fields(model, None, level=0, samples=256)
    assert list(fields.maps.by_name) == ["drawdown", "log k"]
    assert np.nanmin(fields.maps.head.mean) > -1e-9


@pytest.mark.parametrize(
    ("wells", "noted"),
    [
        ('"idle.csv"', True),
        ('{ file = "idle.csv", times = "share" }', True),
        ('[{ file = "idle.csv", times = -1 }, { at = [0.4, 0.4], rate = 1 }]', False),
        ("{ at = [0.4, 0.4], rate = 0 }", False),
    ],
)
def test_positive_rates_are_pointed_out_beside_idle_wells_and_unknowns(case, wells, noted):
    path = case(
        {"idle.csv": "x,y,rate\n0.3,0.7,2\n0.8,0.4,0\n"},
        unknowns="share = { median = 1, log_sd = 0.1 }",
        **pde(f'source = "share"\nwells = {wells}'),
    )
    assert any("adds water" in note for note in read_inputs(read_case(path)).notes) == noted


@pytest.mark.parametrize("refine_at", ["wells", "observations"])
def test_a_well_outside_an_outline_is_named_by_its_line(case, refine_at):
    rows = "0.3,0.7,-2\n8,0.4,-1\n"
    path = case(
        {"far.csv": f"x,y,rate\n{rows}"},
        wells=f"x,y,value\n{rows}",
        mesh=f'{OUTLINE}\nrefine_at = "{refine_at}"',
        **(pde('wells = "far.csv"') if refine_at == "wells" else {}),
    )
    with pytest.raises(ValueError, match=r"\.csv, line 3: the well at \[8.0, 0.4\] is outside"):
        load(path)
