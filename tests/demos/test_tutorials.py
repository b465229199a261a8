"""The numbers of three demos, against exact solutions, balances and other methods."""

import itertools
import runpy

import meshio
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.stats import qmc
from support import ROOT, run

import ratio_uq as ru


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "demos" / f"{name}.py"))


def test_uniform_prior_against_the_exact_solution(demo, capsys):
    results = demo("uniform_prior")["results"]
    # The resistance up to x is the integral of 1/k: Gauss's rule on each quarter, and Sobol points for t.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    x, modes = (np.arange(4)[:, None] + (nodes + 1) / 2) / 4, np.arange(1, 5)
    t = 2 * qmc.Sobol(4, seed=0).random_base2(17) - 1
    k = 1 + np.tensordot(t * 0.45 / modes, np.sin(np.pi * modes[:, None, None] * x), 1)
    resistance = (1 / k @ weights / 8).cumsum(axis=1)
    outflow = 1 / resistance[:, -1]
    misfit = 1 - resistance[:, :3] * outflow[:, None] - [0.80, 0.57, 0.27]
    expected = np.average([outflow, outflow > 1], axis=1, weights=np.exp(-(misfit**2).sum(axis=1) / 0.0018))

    printed = capsys.readouterr().out
    assert len(results) == 4
    for result in results.values():
        assert result.converged
        assert (np.abs(result.mean - expected) < 3 * result.rmse + 2e-4).all()
        assert f"{result.mean[0]:.4f}" in printed


def finite_volume_outflow(k):
    """Through the unit cube along the first axis, for k of shape (n, n, n)."""
    n = len(k)
    step, same = scipy.sparse.csr_array(np.diff(np.eye(n), axis=0)), scipy.sparse.eye_array(n)
    axes = [(step, same, same), (same, step, same), (same, same, step)]
    jump = scipy.sparse.vstack([scipy.sparse.kron(scipy.sparse.kron(a, b), c) for a, b, c in axes]).tocsr()
    faces = np.exp(abs(jump) @ np.log(k).ravel() / 2)
    inlet, outlet = np.zeros((2, *k.shape))
    inlet[0], outlet[-1] = 2 * k[0], 2 * k[-1]
    matrix = jump.T @ (jump * faces[:, None]) + scipy.sparse.diags_array((inlet + outlet).ravel())
    return outlet.ravel() @ scipy.sparse.linalg.cg(matrix, inlet.ravel(), rtol=1e-7)[0] / n


def test_block_against_kriging_and_finite_volumes(demo, tmp_path):
    names = demo("block_3d")
    result, fields, cores = names["result"], names["fields"], np.array(names["cores"])
    assert result.converged
    assert fields.converged

    def kernel(x, y):
        return 0.5 * np.exp(-(((x[:, None] - y) / [0.8, 0.8, 0.4]) ** 2).sum(axis=2))

    def kriging(x):
        gain = np.linalg.solve(kernel(cores, cores) + 0.09 * np.eye(3), kernel(cores, x)).T
        return gain @ [0.9, 0.5, -0.2], kernel(x, x) - gain @ kernel(cores, x)

    mean, covariance = kriging(np.array([[0.8, 0.5, 0.35]]))
    assert result.mean[1] == pytest.approx(mean[0], abs=3 * result.rmse[1] + 0.01)  # and the truncation
    mean, covariance = kriging(fields.log_k_mean.function_space.tabulate_dof_coordinates())
    assert fields.log_k_mean.x.array == pytest.approx(mean, abs=0.06)
    assert fields.log_k_sd.x.array == pytest.approx(np.sqrt(covariance.diagonal()), abs=0.06)

    n = 8
    mean, covariance = kriging((np.array(list(itertools.product(range(n), repeat=3))) + 0.5) / n)
    values, vectors = scipy.linalg.eigh(covariance, subset_by_index=[n**3 - 64, n**3 - 1])
    draws = np.random.default_rng(0).normal(size=(64, 64)) @ (vectors * np.sqrt(values)).T
    pairs = [[finite_volume_outflow(np.exp(u).reshape(n, n, n)) for u in (mean + d, mean - d)] for d in draws]
    pairs = np.mean(pairs, axis=1)
    error = np.hypot(result.std_error[0], pairs.std() / np.sqrt(len(pairs)))
    assert error < 0.025
    assert result.mean[0] == pytest.approx(pairs.mean(), abs=3 * error)
    assert (tmp_path / "block_3d.png").read_bytes().startswith(b"\x89PNG")


def test_aquifer_against_its_water_balance_and_a_markov_chain(demo, tmp_path):
    names = demo("aquifer")
    before, after, fields = names["before"], names["after"], names["fields"]
    assert (before.converged, after.converged, fields.converged) == (True, True, True)

    # All the rain leaves by the lake or the river. The area is that of the mesh's outline.
    sides = [np.linspace(0, 1, n + 1)[:-1] for n in (24, 10)]
    along = np.concatenate([sides[0], np.ones(10), 1 - sides[0], np.zeros(10)])
    across = np.concatenate([np.zeros(24), sides[1], np.ones(24), 1 - sides[1]])
    x, y = (names["valley"](along, across) - [600_000, 5_400_000]).T
    rain = 2e-4 * (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
    assert [before.mean.sum(), after.mean.sum()] == pytest.approx([rain, rain], rel=1e-8)

    # The chain has the model in common with the demo, but neither weights nor a proposal map.
    chain = ru.pcn(names["model"], names["data"], level=0, steps=3000, chains=32)
    first = after.levels[0]
    error = np.hypot(chain.std_error[0], first.std_error[0])
    assert error < 0.15 * np.sqrt(after.variance[0])
    assert first.mean[0] == pytest.approx(chain.mean[0], abs=3 * error)
    assert after.variance[0] == pytest.approx(chain.variance[0], rel=0.3)

    maps = meshio.read(tmp_path / "aquifer.xdmf")
    nearest = np.linalg.norm(maps.points[:, None, :2] - names["wells"], axis=2).argmin(axis=0)
    mean, sd = (maps.point_data[name][nearest] for name in ("pressure_mean", "pressure_sd"))
    truth = ru.synthetic_data(names["model"], noise_variance=1e-12, level=2, seed=1).y[:10]
    assert np.sqrt(np.mean(((mean - truth) / sd) ** 2)) < 2
    assert sd.max() < 0.5  # better than one measurement alone


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aquifer", "uniform_prior", "block_3d"])
def test_demos_print_the_same_under_mpirun(name, tmp_path):
    alone, together = (run(ROOT / "demos" / f"{name}.py", ranks=n, cwd=tmp_path) for n in (None, 3))
    assert (alone.returncode, together.returncode) == (0, 0), alone.stderr + together.stderr
    assert alone.stdout == together.stdout != ""
