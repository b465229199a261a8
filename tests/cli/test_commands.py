"""The commands, called in this process."""

import json

import meshio
import numpy as np
import pytest
from case_examples import TABLES, TEMPLATE_OUTFLOW, write_case

import ratio_uq as ru
from ratio_uq.cli import main
from ratio_uq.runtime import memory


@pytest.fixture
def command(capsys):
    def command(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return command


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(ru, "estimate", lambda *_, **__: pytest.fail("sampling began"), raising=False)


def test_init_writes_a_case_that_gives_the_flow_cells_answer(command, tmp_path):
    assert command("init", tmp_path / "new")[0] == 0
    status, printed, _ = command("run", tmp_path / "new/case.toml", "--json", "--out", tmp_path / "out")
    result = json.loads(printed)
    assert (status, result["names"]) == (0, ["outflow", "centre"])
    assert abs(result["mean"][0] - TEMPLATE_OUTFLOW) < 3 * result["rmse"][0] < 0.03
    assert json.loads((tmp_path / "out/result.json").read_text()) == result
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {
        *("result.json", "result.png", "report.html", "qoi.csv", "fit.csv"),
        *("fields.xdmf", "fields.h5", "fields.png"),
    }
    fields = meshio.read(tmp_path / "out/fields.xdmf")
    assert np.allclose(fields.point_data["pressure_mean"][fields.points[:, 0] == 0], 1)


def test_init_overwrites_nothing(command, tmp_path):
    (tmp_path / "wells.csv").write_text("mine")
    status, _, message = command("init", tmp_path)
    assert (status, "exists already" in message) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.usefixtures("no_sampling")
def test_check_prints_sizes_memory_and_versions(command, tmp_path):
    status, printed, _ = command("check", write_case(tmp_path))
    assert status == 0
    assert ["2", "512", "289", "10"] in [line.split()[:4] for line in printed.splitlines()]
    for expected in ("memory per rank", "dolfinx 0.11", f"ratio_uq {ru.__version__}", "is valid"):
        assert expected in printed


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"run": "tol = 0.1\nsamples = 10"}, "not both"),
        ({"run": "tol = 0.1\nlevel = 3"}, "between 0 and 2"),
        ({"run": 'tol = 0.1\nproposal = "best"'}, "unknown proposal"),
        ({"run": 'tol = 0.1\nlattice = "none.txt"'}, "none.txt"),
        ({"fields": "level = 3"}, "[fields]: level"),
    ],
)
def test_check_finds_what_run_would_refuse(command, tmp_path, tables, cause):
    status, _, message = command("check", write_case(tmp_path, **tables))
    assert (status, cause in message) == (2, True)


def test_a_run_that_does_not_converge_still_writes_its_files(command, tmp_path):
    case = write_case(
        tmp_path,
        observations='file = "wells.csv"\nnoise_sd = 1e-5',
        run=TABLES["run"] + '\nproposal = "prior"',
        qoi=r"""'$\nosuch <&>$' = { flux = "right" }""",
        fields="samples = 256",
    )
    status, printed, message = command("run", case, "--out", tmp_path / "out")
    assert (status, "NOT CONVERGED" in printed, "warning about the fields" in message) == (3, True, True)
    assert json.loads((tmp_path / "out/result.json").read_text())["converged"] is False
    assert len(list((tmp_path / "out").iterdir())) == 8
    assert "NOT CONVERGED" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.usefixtures("no_sampling")
@pytest.mark.parametrize("out", ["wells.csv", "wells.csv/out", "taken"])
def test_an_unwritable_folder_is_found_before_sampling(command, tmp_path, out):
    (tmp_path / "taken/result.json").mkdir(parents=True)
    status, _, message = command("run", write_case(tmp_path), "--out", tmp_path / out)
    assert (status, "cannot write" in message) == (2, True)


def test_the_store_of_the_case_and_of_the_flag(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = write_case(tmp_path / "site", run=TABLES["run"] + '\nstore = "kept"')
    assert command("run", case, "--store", "other")[0] == 0
    assert not (tmp_path / "site/kept").exists()
    assert command("run", case)[0] == 0
    assert {path.parent for path in tmp_path.rglob("store.json")} == {
        tmp_path / "other",
        tmp_path / "site/kept",
    }
    status, _, message = command(
        "run", write_case(tmp_path / "site", pde="dirichlet.left = 2"), "--store", "other"
    )
    assert (status, "another model" in message) == (2, True)


def test_lattice_builds_a_vector_that_a_case_can_use(command, tmp_path):
    assert command("lattice", tmp_path / "z.txt", "--dimension", 10, "--points", 4096, "--decay", 1)[0] == 0
    assert ru.Lattice.read(tmp_path / "z.txt") == ru.Lattice.construct(1 / np.arange(1, 11), max_points=4096)
    shipped, own = (
        json.loads(command("run", write_case(tmp_path, run=TABLES["run"] + line), "--json")[1])
        for line in ("", '\nlattice = "z.txt"')
    )
    assert (
        0 < abs(own["mean"][0] - shipped["mean"][0]) < 4 * np.hypot(*own["std_error"], *shipped["std_error"])
    )
    assert command("lattice", tmp_path / "z.txt", "--points", 1000)[0] == 2


def test_levels_reports_falling_variances(command, tmp_path):
    case = write_case(tmp_path, run=None)
    status, printed, _ = command("levels", case, "--samples", 256, "--json", "--out", tmp_path / "out")
    report = json.loads(printed)
    assert (status, report["consistent"], report["samples"]) == (0, True, 256)
    assert np.all(np.diff(np.ravel(report["variance"])) < 0)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"levels.json", "levels.png"}


def test_levels_that_do_not_fit_are_refused_with_those_that_do(command, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda *_: {"/job": 10**9})

    def attempt(levels, run="tol = 0.1"):
        return command(
            "check", write_case(tmp_path, mesh=f"box = [[0, 0], [1, 1]]\nlevels = {levels}", run=run)
        )

    status, _, message = attempt(11)
    assert (status, "control group /job" in message) == (2, True)
    fitting = int(message.split("Set levels = ")[1].split()[0])
    assert (attempt(fitting)[0], attempt(fitting + 1)[0]) == (0, 2)
    assert attempt(11, "tol = 0.1\nlevel = 1")[0] == 0
    assert attempt(11, "tol = 0.1\nlevel = 10")[0] == 2


def test_many_wells_count_towards_the_memory(command, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda *_: {"/job": 10**9})
    averages = TABLES["observations"] + '\nkind = "average"\nradius = 0.1'
    case = write_case(tmp_path, wells="x,y,value\n" + "0.5,0.5,1\n" * 10_000, observations=averages)
    status, _, message = command("run", case)
    assert (status, "fewer wells" in message) == (2, True)


def test_a_first_level_that_does_not_fit_is_not_built(command, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda *_: {"/job": 10**9})
    monkeypatch.setattr(ru.Domain, "level", lambda *_: pytest.fail("a mesh was built"))
    status, _, message = command(
        "run", write_case(tmp_path, mesh="box = [[0, 0], [1, 1]]\ncells = 4000\nlevels = 1")
    )
    assert (status, "coarser" in message) == (2, True)


@pytest.mark.parametrize(
    ("membership", "folder", "file"),
    [
        ("0::/job/step", "", "memory.max"),
        ("5:cpu:/other\n4:memory:/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_limits_of_control_groups_and_their_ancestors(tmp_path, membership, folder, file):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / folder / "job/step").mkdir(parents=True)
    (tmp_path / folder / "job/step" / file).write_text("max\n")
    (tmp_path / folder / "job" / file).write_text("4096\n")
    assert memory.cgroup_limits(tmp_path / "cgroup", tmp_path) == {"/job": 4096}


def test_files_of_an_earlier_run_do_not_pass_for_this_ones(command, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no more")

    out = tmp_path / "out"
    out.mkdir()
    for name in ("report.html", "result.png", "fields.png", "draws.xdmf"):
        (out / name).write_text("old")
    monkeypatch.setattr(ru, "posterior_fields", fail, raising=False)
    status, _, message = command("run", write_case(tmp_path, fields="samples = 256"), "--out", out)
    assert status == 1
    assert {path.name for path in out.iterdir()} == {"result.json", "qoi.csv", "fit.csv", "draws.xdmf"}
    assert "from an earlier run: draws.xdmf" in message


def test_doubts_about_the_input_reach_the_result_and_the_head_of_the_report(command, tmp_path):
    case = write_case(tmp_path, fields="samples = 256")
    rows = (tmp_path / "wells.csv").read_text().splitlines()
    named = [f"name,{rows[0]}", *(f"Ł{index},{row}" for index, row in enumerate(rows[1:]))]
    (tmp_path / "wells.csv").write_bytes("\n".join(named).encode("cp1250"))
    with pytest.warns(UserWarning, match="not in UTF-8"):
        _, printed, _ = command("run", case, "--json", "--out", tmp_path / "out")
    (note,) = (note for note in json.loads(printed)["notes"] if "not in UTF-8" in note)
    assert note.startswith("About the input: ")
    assert (
        "not in UTF-8" in (tmp_path / "out/report.html").read_text().split("Take note")[1].split("</div>")[0]
    )
