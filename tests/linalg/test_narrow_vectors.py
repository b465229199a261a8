import platform
from pathlib import Path

import pytest
from support import run


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are x86's")
@pytest.mark.parametrize("flag", ["-mno-avx512f", "-mno-avx"])
def test_the_kernels_of_processors_with_narrower_vectors(flag, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", f"cc {flag}")
    monkeypatch.setenv("RATIO_UQ_CACHE", str(tmp_path))
    tests = [str(Path(__file__).with_name(name)) for name in ("test_both_solvers.py", "test_dense.py")]
    outcome = run("-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "not double", *tests)
    assert outcome.returncode == 0, outcome.stdout
    assert list(tmp_path.glob("multigrid_single-*.so"))
