import json

import numpy as np
import pytest
from toy_models import Faulty, Recording, Slow, bits

import ratio_uq as ru
from benchmarks.closed_forms import DifferentiableLinearGaussian, LinearGaussian, measurements

SIGNATURE = 1  # opening a store solves one fixed sample, to recognise the model


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def filled(tmp_path):
    ru.estimate(LinearGaussian(), measurements(), samples=[256, 64], store=tmp_path)
    return tmp_path


@pytest.mark.parametrize("method", ["mc", "mlqmc"])
def test_a_tighter_tolerance_computes_only_what_is_missing(tmp_path, method):
    loose, tight, fresh = Slow(0), Slow(0), Slow(0)
    options = {"method": method, "level": 2}
    ru.estimate(loose, measurements(), tol=0.02, store=tmp_path, **options)
    result = ru.estimate(tight, measurements(), tol=0.006, store=tmp_path, **options)
    assert bits(result) == bits(ru.estimate(fresh, measurements(), tol=0.006, **options))
    assert sum(loose.counts) + sum(tight.counts) == sum(fresh.counts) + 2 * SIGNATURE


def test_a_block_that_is_partly_stored_is_completed(tmp_path):
    ru.estimate(Slow(0), level=1, method="mc", samples=1001, store=tmp_path)
    model = Slow(0)
    result = ru.estimate(model, level=1, method="mc", samples=1500, store=tmp_path)
    assert model.counts[1] == 499
    assert result.mean == pytest.approx(
        ru.estimate(model, level=1, method="mc", samples=1500).mean, rel=1e-13
    )


@pytest.mark.parametrize("data", [None, ru.Data([0.1, 0.2, 0.3], 0.5)])
def test_new_data_need_no_solve(tmp_path, data):
    ru.estimate(Slow(0), measurements(), samples=[2048, 256], store=tmp_path)
    model = Slow(0)
    result = ru.estimate(model, data, samples=[2048, 256], store=tmp_path)
    assert sum(model.counts) == SIGNATURE
    assert bits(result) == bits(ru.estimate(model, data, samples=[2048, 256]))


@pytest.mark.parametrize("options", [{"seed": 1}, {"method": "mlmc"}, {"independent": True}])
def test_other_points_share_the_folder_but_not_the_samples(filled, options):
    arguments = {"model": LinearGaussian(), "data": measurements(), "samples": [256, 64], **options}
    assert bits(ru.estimate(store=filled, **arguments)) == bits(ru.estimate(**arguments))


def test_rto_samples_resume_but_never_serve_other_data(tmp_path):
    class Counted(Recording, DifferentiableLinearGaussian):
        pass

    def run(noise, store):
        model = Counted()
        result = ru.estimate(model, measurements(noise), samples=[2048, 512], proposal="rto", store=store)
        return bits(result), sum(model.counts)

    first, again, other = run(1e-4, tmp_path), run(1e-4, tmp_path), run(1e-5, tmp_path)
    assert first[0] == again[0]
    assert again[1] < 512 < 3072 <= other[1]  # the mode is found again
    assert other[0] == run(1e-5, None)[0]


def test_work_before_a_failure_is_kept(tmp_path):
    healthy, options = Slow(0), {"method": "mc", "level": 1, "samples": 1024}
    ru.estimate(healthy, **options)
    with pytest.raises(ru.SampleError):
        ru.estimate(Faulty(healthy.seen[1][960][0], "raise"), store=tmp_path, **options)
    mended = Slow(0)
    ru.estimate(mended, store=tmp_path, **options)
    assert mended.counts[1] == 64


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (LinearGaussian(drift=0.11), "level 0 differs in observations"),
        (LinearGaussian(bias=lambda level: 0.2), "level 1 differs in qoi"),
        (Slow(0), "fingerprint"),
    ],
)
def test_a_store_from_another_model_is_refused_untouched(filled, model, reason):
    before = contents(filled)
    with pytest.raises(ValueError, match=f"another model.*{reason}"):
        ru.estimate(model, tol=0.1, store=filled)
    assert contents(filled) == before


@pytest.mark.parametrize(
    ("pattern", "damage", "reason"),
    [
        ("*.npz", lambda data: data[:-100], "damaged: samples-"),
        ("*.npz", lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:], "checksum"),
        ("store.json", lambda data: data[:20], "damaged: store.json"),
        ("store.json", lambda data: b"[]", "damaged: store.json"),
        ("store.json", lambda data: data.replace(b'"id": "', b'"id": "0'), "damaged.*checksum"),
        ("level-1.json", lambda data: data.replace(b"0", b"1"), "damaged: level-1.json"),
        ("store.json", lambda data: data.replace(b'"version": 2', b'"version": 3'), "version 3.*upgrade"),
    ],
)
def test_a_damaged_store_is_refused_untouched(filled, pattern, damage, reason):
    path = next(filled.glob(pattern))
    path.write_bytes(damage(path.read_bytes()))
    before = contents(filled)
    with pytest.raises(ValueError, match=reason):
        ru.estimate(LinearGaussian(), tol=0.1, store=filled)
    assert contents(filled) == before


def test_a_folder_of_other_files_is_not_taken_over(tmp_path):
    (tmp_path / "thesis.tex").write_text("")
    with pytest.raises(ValueError, match="not a store"):
        ru.estimate(LinearGaussian(), tol=0.1, store=tmp_path)
    assert list(contents(tmp_path)) == ["thesis.tex"]


def test_the_files_open_with_numpy_alone(tmp_path):
    result = ru.estimate(LinearGaussian(), method="mc", level=0, samples=100, store=tmp_path)
    with np.load(next(tmp_path.glob("samples-*.npz")), allow_pickle=False) as archive:
        [record] = json.loads(archive["index.json"])["records"]
        assert (record["series"], record["start"], record["stop"]) == (
            "prior/random-0/stream0.0/level0",
            0,
            100,
        )
        assert archive[record["array"]][:, -1].mean() == pytest.approx(result.mean[0])


@pytest.mark.parametrize("fingerprint", [(1, 2), b"digest", len])
def test_a_fingerprint_that_cannot_be_stored_is_named_and_claims_no_folder(tmp_path, fingerprint):
    model = Slow(0)
    model.fingerprint = fingerprint
    with pytest.raises(ValueError, match="fingerprint must be a string"):
        ru.estimate(model, samples=[64], store=tmp_path)
    model.fingerprint = 3
    assert bits(ru.estimate(model, samples=[64], store=tmp_path)) == bits(ru.estimate(model, samples=[64]))
