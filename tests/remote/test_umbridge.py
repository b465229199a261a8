"""UMBridgeModel against the package's own server."""

import pickle
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from remote.server import matrix
from support import answers_of
from toy_models import bits

import ratio_uq as ru
from ratio_uq.remote import servers

DATA = ru.Data([0.8, -0.3], noise_variance=0.25)
XI = np.random.default_rng(0).standard_normal((6, 3))
FEW = {"method": "mc", "samples": 64, "level": 0, "seed": 9}
STORED = 40  # the samples before the first whose ξ starts above 2


@contextmanager
def serving(port=0, error_checks=True):
    command = [sys.executable, Path(__file__).with_name("server.py"), str(port), str(error_checks)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            process.url = f"http://127.0.0.1:{int(process.stdout.readline())}"
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def url():
    with serving() as process:
        yield process.url


@pytest.fixture(scope="module")
def unchecked_url():
    with serving(error_checks=False) as process:
        yield process.url


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(servers, "_FIRST_PAUSE", 0.01)
    monkeypatch.setattr(servers, "_FAILURE_PAUSE", 0.0)


@pytest.fixture
def armed(tmp_path):
    """A fault that names this file lasts for as long as it exists."""
    (path := tmp_path / "armed").touch()
    yield path
    path.unlink(missing_ok=True)


def remote(url, name="plain", config=None, **options):
    configs = [{"level": np.int64(level), **(config or {})} for level in (0, 1)]
    return ru.UMBridgeModel(url, name, configs=configs, costs=[1, 8], qoi_names=["sum"], **options)


class Local:
    levels, qoi_names = 2, ("sum",)

    def dimension(self, level):
        return 2 + level

    def cost(self, level):
        return 8.0**level

    def batch_size(self, level):
        return 16

    def evaluate(self, level, xi):
        return ru.Outputs(*np.hsplit(np.array([matrix(level) @ row for row in xi]), [2]))


def test_a_remote_model_gives_the_bits_of_a_local_one(url):
    model = pickle.loads(pickle.dumps(remote(url)))
    assert (model.derivative, model.gradient) == (None, None)
    assert bits(ru.estimate(model, DATA, samples=[64, 32])) == bits(
        ru.estimate(Local(), DATA, samples=[64, 32])
    )


@pytest.mark.parametrize("name", ["adjoint", "tangent", "both"])
def test_the_servers_derivatives_are_used(url, name):
    model, exact = remote(url, name), matrix(1)[:2]
    for directions in (None, XI[:1].T, XI[:4].T):
        outputs, jacobian = model.derivative(1, XI, directions)
        assert np.hstack(outputs) == pytest.approx(XI @ matrix(1).T)
        assert jacobian == pytest.approx(
            np.tile(exact if directions is None else exact @ directions, (6, 1, 1))
        )
    if name == "tangent":
        assert model.gradient is None
    else:
        assert model.gradient(1, XI, lambda observations: 2 * observations)[1] == pytest.approx(
            2 * XI @ exact.T @ exact
        )


def test_precise_data_get_the_posterior_of_the_closed_form(url):
    data, (sensors, [qoi]) = ru.Data(DATA.y, 1e-4), np.vsplit(matrix(1), [2])
    gain = qoi @ sensors.T @ np.linalg.inv(sensors @ sensors.T + 1e-4 * np.eye(2))
    result = ru.estimate(remote(url, "both"), data, method="qmc", level=1, samples=64, proposal="laplace")
    assert result.ess == pytest.approx(64, rel=1e-3)
    assert result.mean[0] == pytest.approx(gain @ data.y, abs=4 * result.std_error[0])


def test_requests_are_in_flight_together(url):
    assert remote(url, config={"in pairs": True}, in_flight=2, retries=0).evaluate(1, XI).qoi.shape == (6, 1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise", r"sample \d+.*the simulator at .* failed"),
        ("nan", r"sample \d+.*not finite"),
        ("short", "invalid length"),
        ("short unchecked", "wrong size"),
        ("silence", "no answer within 2 s"),
    ],
)
def test_a_fault_ends_the_run_with_its_cause_and_the_store_loses_nothing(
    request, tmp_path, armed, fault, cause
):
    url = request.getfixturevalue("unchecked_url" if "unchecked" in fault else "url")
    log, store = tmp_path / "log", tmp_path / "store"
    config = {"fault": fault.split()[0], "above": 2.0, "while": str(armed), "log": str(log)}
    patience = {"retries": 0, "timeout": 2} if fault == "silence" else {"retries": 1}
    with pytest.raises(ru.SampleError, match=cause):
        ru.estimate(remote(url, config=config, **patience), DATA, store=store, **FEW)
    armed.unlink()
    log.unlink()
    assert bits(ru.estimate(remote(url, config=config), DATA, store=store, **FEW)) == bits(
        ru.estimate(Local(), DATA, **FEW)
    )
    assert (
        len(set(log.read_text().splitlines())) == 64 - STORED + 1
    )  # with the one by which the store knows the model


@pytest.mark.parametrize("fault", ["raise", "short"])
def test_a_passing_fault_is_retried(url, armed, fault):
    model = remote(url, config={"fault": fault, "while": str(armed), "once": True}, in_flight=1)
    assert np.hstack(model.evaluate(1, XI)) == pytest.approx(XI @ matrix(1).T)
    assert not armed.exists()


def test_a_sample_that_fails_has_a_derivative_of_nan(url):
    _, jacobian = remote(url, "adjoint", {"fault": "raise", "above": 0.0}).derivative(1, XI, None)
    assert np.isnan(jacobian).any(axis=(1, 2)).tolist() == (XI[:, 0] > 0).tolist()


def test_a_lost_server_is_not_taken_for_a_point_that_cannot_be_solved(url):
    model = remote(url, "both", {"fault": "short", "above": 1.5}, retries=0)
    with pytest.raises(ru.SampleError, match="invalid length"):
        ru.estimate(model, DATA, proposal="rto", **FEW)


def test_several_servers_share_the_work_and_one_may_die_or_restart(url, tmp_path, armed, monkeypatch):
    expected = bits(ru.estimate(Local(), DATA, **FEW))
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        second, log = stack.enter_context(serving()), tmp_path / "log"
        both = remote([url, second.url], config={"log": str(log)}, in_flight=2, retries=0)
        assert bits(ru.estimate(both, DATA, **FEW)) == expected
        assert len(set(log.read_text().split()[::2])) == 2

        def restart():
            second.wait(60)
            return stack.enter_context(serving(port=second.url.rpartition(":")[2]))

        monkeypatch.setattr(servers, "_LONGEST_PAUSE", 0.3)
        restarted = pool.submit(restart)
        crash = {"fault": "exit", "above": 2.0, "while": str(armed), "once": True}
        assert bits(ru.estimate(remote(second.url, config=crash, retries=200), DATA, **FEW)) == expected
        restarted.result().kill()
        restarted.result().wait()
        assert bits(ru.estimate(both, DATA, **FEW)) == expected


ON_RANKS = """
import json, sys, ratio_uq as ru
from mpi4py import MPI
model = ru.UMBridgeModel(sys.argv[1 + MPI.COMM_WORLD.rank], "plain", qoi_names=["sum"], retries=0, timeout=2)
try:
    ru.estimate(model, samples=64)
except ru.SampleError as error:
    messages = MPI.COMM_WORLD.gather(str(error))
    if messages:
        print(json.dumps(messages))
"""


def test_a_server_that_never_answers_one_rank_is_an_error_on_all(url):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"http://127.0.0.1:{mute.getsockname()[1]}"
        messages = answers_of("-c", ON_RANKS, url, address, ranks=2, timeout=60)
    assert ["gave no answer" in message for message in messages] == [True, True]


def test_a_store_refuses_another_config(url, tmp_path):
    ru.estimate(remote(url, config={"threshold": 1}), store=tmp_path, **FEW)
    with pytest.raises(ValueError, match="another model"):
        ru.estimate(remote(url, config={"threshold": 2}), store=tmp_path, **FEW)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"url": "127.0.0.1:1"}, "url must be"),
        ({"url": []}, "url must be"),
        ({"name": "forward"}, "no model 'forward'; it has 'plain'"),
        ({"qoi_names": "sum"}, "qoi_names must list"),
        ({"qoi_names": list("abcd")}, "each of the 4 qoi_names"),
        ({"configs": [{}, {}]}, "costs must list"),
        ({"configs": {"level": 0}}, "configs must list"),
        ({"configs": [{"file": Path()}]}, "JSON"),
        ({"configs": [{"inputs": [1, 1]}]}, "one input vector"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_bad_arguments_are_refused(url, change, cause):
    with pytest.raises(ValueError, match=cause):
        ru.UMBridgeModel(**{"url": url, "name": "plain", "qoi_names": ["sum"]} | change)


FORKED = """
import json, multiprocessing, sys, numpy as np, ratio_uq as ru
model = ru.UMBridgeModel(sys.argv[1], "plain", qoi_names=["sum"], retries=0, timeout=10)
def wrong_rows(seed):
    xi = np.random.default_rng(seed).standard_normal((40, 2))
    return int((abs(model.evaluate(0, xi).qoi[:, 0] - xi.sum(axis=1)) > 1e-12).sum())
before = wrong_rows(4)  # leaves connections open
with multiprocessing.get_context("fork").Pool(4) as pool:
    print(json.dumps([before, *pool.map(wrong_rows, range(4)), wrong_rows(5)]))
"""


def test_forked_processes_get_the_answers_to_their_own_requests(url):
    assert answers_of("-c", FORKED, url, timeout=60) == [0] * 6


def test_a_time_out_may_be_longer_than_a_socket_allows(url):
    assert np.hstack(remote(url, timeout=1e99).evaluate(1, XI)) == pytest.approx(XI @ matrix(1).T)


def scripted(answer, urls=("a",), retries=5):
    """Servers that open no connection. `answer(url)` gives the status and the text."""

    def request(method, address, **_):
        status, text = answer(address.partition("/")[0])
        return SimpleNamespace(status_code=status, ok=status < 400, content=text.encode())

    found = servers.Servers(urls, 1, 1.0, retries)
    found._session.request = request
    return found


def test_a_simulator_that_fails_on_every_input_does_not_attract_the_retries():
    both = scripted(lambda url: (500, "disk full") if url == "sick" else (200, "[1]"), ["sick", "well"])
    both._busy["well"] = 4
    assert both.solve_all("Evaluate", [{}] * 4, list) == [[1]] * 4


def test_numbers_that_are_not_finite_are_read_and_names_are_left_alone():
    text = r'[["semi-inf", "\\", "a \" nan"], [inf, -inf, nan, -nan]]'
    names, numbers = scripted(lambda _: (200, text)).ask("a", "Info", None, list)
    assert names == ["semi-inf", "\\", 'a " nan']
    np.testing.assert_equal(numbers, [np.inf, -np.inf, np.nan, np.nan])


def test_the_pauses_double_up_to_a_minute_for_any_number_of_retries(monkeypatch):
    monkeypatch.setattr(servers, "_FIRST_PAUSE", 1.0)
    pauses, down = [], scripted(lambda _: (503, "{}"), retries=1100)
    with pytest.raises(ru.SampleError, match="last of 1101 attempts"):
        down._insist(None, "Evaluate", {}, list, SimpleNamespace(wait=pauses.append))
    assert pauses == [0, 1, 2, 4, 8, 16, 32] + [60] * 1093
